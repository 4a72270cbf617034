"""Selection of a variable's parents from the correlation matrix, by two methods.

Stepwise regression adds and drops one parent at a time, by its partial R². It can start from an
earlier result, so it is cheap enough for the inner loop of the search over causal orders.

The adaptive lasso (Zou, 2006) is followed along its piecewise linear path (Efron et al., 2004),
and an information criterion picks one point of the path.

All variables are standardised, and ``correlation`` has shape (n_variables, n_variables). Matrices
of coefficients are indexed [to, from].

References
----------
Efron, Hastie, Johnstone and Tibshirani (2004). Least angle regression.
Zou (2006). The adaptive lasso and its oracle properties.
"""

import math
from typing import NamedTuple

import numpy as np

from .runtime import allocating_kernel, inline_kernel, inner_kernel, kernel
from .sample import Sample

_MAX_PARENTS = 40  # of one variable in stepwise regression, however many rows there are
_MIN_ROWS_PER_PARENT = 5  # limits the parents further in a small sample
_MIN_VARIANCE = 1e-10  # a residual variance up to this counts as 0
_MIN_LASSO_PENALTY = 1.2e-7  # the penalty at which scikit-learn's path ends
_MAX_LASSO_STEPS = 500  # linear pieces of the path that are followed


def parent_limit(sample: Sample) -> int:
    """Return the largest number of parents that stepwise regression may give one variable."""
    return max(1, min(_MAX_PARENTS, sample.n_rows // _MIN_ROWS_PER_PARENT))


class Workspace(NamedTuple):
    """Reusable buffers for one stepwise regression, so that it allocates nothing.

    The regression is held as a Cholesky factorisation. The *innovation* of the i-th parent is its
    residual on the parents before it, scaled to variance 1.

    Attributes
    ----------
    parents : int array of shape (max_parents,)
        The current parents, at the front.
    covariances : array of shape (max_parents + 2, n_variables)
        Row i holds the covariance of innovation i with each variable. The last two rows hold each
        variable's partial covariance with the target and its partial variance, given the parents.
    inverse_factor : array of shape (max_parents, max_parents)
        The inverse Cholesky factor: row i gives innovation i as a combination of the parents.
    """

    parents: np.ndarray
    covariances: np.ndarray
    inverse_factor: np.ndarray


def allocate_workspace(n_variables: int, max_parents: int) -> Workspace:
    """Allocate the buffers to choose up to ``max_parents`` parents among ``n_variables``."""
    return Workspace(
        parents=np.empty(max_parents, int),
        covariances=np.empty((max_parents + 2, n_variables)),
        inverse_factor=np.empty((max_parents, max_parents)),
    )


@inline_kernel
def _factorise_parent(
    correlation: np.ndarray,
    i: int,
    parent: int,
    covariances: np.ndarray,
    inverse_factor: np.ndarray,
) -> None:
    """Fill row ``i`` of two arrays of `Workspace` for ``parent``, given the rows before it.

    This is one step of Gram-Schmidt, carried out on the correlations.
    """
    n_variables = len(correlation)
    partial_variance = 1.0
    for earlier in range(i):
        partial_variance -= covariances[earlier, parent] * covariances[earlier, parent]
    inverse_std = 1 / math.sqrt(partial_variance)

    row = covariances[i]
    for j in range(n_variables):
        row[j] = inverse_std * correlation[parent, j]
    inverse_factor[i, i] = inverse_std
    for earlier in range(i):
        loading = inverse_std * covariances[earlier, parent]
        inverse_factor[i, earlier] = 0.0
        for j in range(n_variables):
            row[j] -= loading * covariances[earlier, j]
        for j in range(earlier + 1):
            inverse_factor[i, j] -= loading * inverse_factor[earlier, j]


@inner_kernel
def choose_parents(
    correlation: np.ndarray,
    target: int,
    allowed: np.ndarray,
    min_partial_r2: float,
    buffers: Workspace,
    coef: np.ndarray,
    wanted: np.ndarray,
) -> float:
    """Choose the parents of ``target`` by stepwise regression, and return the residual variance.

    Each step drops the weakest parent if its partial R², given the other parents, is below
    ``min_partial_r2``. Otherwise it adds the strongest allowed variable whose partial R² is above
    that. Full buffers prevent adding, but not dropping. The regression ends when neither is
    possible, or after four steps for each parent that the buffers can hold.

    Parameters
    ----------
    correlation : array of shape (n_variables, n_variables)
    target : int
    allowed : bool array of shape (n_variables,)
        The candidates, which must exclude ``target``.
    min_partial_r2 : float
    buffers : Workspace
        Overwritten. Its size limits the number of parents.
    coef : array of shape (n_variables,)
        Its nonzero allowed entries are the parents to start from. It receives the least-squares
        coefficients of the chosen parents, and 0 elsewhere. The start must fit in the buffers and
        must not be collinear: neither is checked.
    wanted : bool array of shape (n_variables,)
        Receives whether each variable, allowed or not, would be worth adding to the result.
        So it shows which variables would change the result if they became allowed. The entry of
        ``target`` itself means nothing.
    """
    parents, covariances, inverse_factor = buffers
    n_variables = len(correlation)
    max_parents = len(parents)
    partial_covariance = covariances[max_parents]
    partial_variance = covariances[max_parents + 1]

    n_parents = 0
    for j in range(n_variables):
        if coef[j] != 0 and allowed[j]:
            parents[n_parents] = j
            n_parents += 1
        coef[j] = 0

    # These count the leading parents whose work still holds, so that a step redoes only the rest.
    n_factorised = 0
    n_partialled = 0
    for steps_remaining in range(4 * max_parents, -1, -1):
        for i in range(n_factorised, n_parents):
            _factorise_parent(correlation, i, parents[i], covariances, inverse_factor)
        n_factorised = n_parents
        variance = 1 + _MIN_VARIANCE  # stays positive in an exact fit
        for i in range(n_parents):
            variance -= covariances[i, target] * covariances[i, target]

        # Backward step. Dropping a parent raises the residual variance by coef² / VIF, where the
        # variance inflation factor is on the diagonal of the inverse of the parents' correlations.
        weakest = -1
        min_loss = variance * min_partial_r2 / (1 - min_partial_r2)
        for j in range(n_parents):
            slope = 0.0
            inflation = 0.0
            for i in range(j, n_parents):
                slope += inverse_factor[i, j] * covariances[i, target]
                inflation += inverse_factor[i, j] * inverse_factor[i, j]
            coef[parents[j]] = slope
            loss = slope * slope / inflation
            if loss < min_loss:
                weakest = j
                min_loss = loss
        if steps_remaining and weakest >= 0:
            coef[parents[weakest]] = 0
            n_parents -= 1
            parents[weakest] = parents[n_parents]
            n_factorised = weakest
            n_partialled = 0
            continue

        # Partial the parents out of every variable.
        if n_partialled == 0:
            for j in range(n_variables):
                partial_covariance[j] = correlation[target, j]
                partial_variance[j] = 1.0
        for i in range(n_partialled, n_parents):
            loading = covariances[i, target]
            for j in range(n_variables):
                partial_covariance[j] -= loading * covariances[i, j]
                partial_variance[j] -= covariances[i, j] * covariances[i, j]
        n_partialled = n_parents

        # Forward step. Adding a variable lowers the residual variance by its squared partial
        # covariance over its partial variance. The first loop has no branch, so it vectorises.
        min_gain = variance * min_partial_r2
        for j in range(n_variables):
            is_not_collinear = partial_variance[j] > _MIN_VARIANCE
            squared_covariance = partial_covariance[j] * partial_covariance[j]
            wanted[j] = is_not_collinear & (squared_covariance > min_gain * partial_variance[j])
        strongest = -1
        max_gain = 0.0
        for j in range(n_variables):
            if wanted[j] & allowed[j]:
                gain = partial_covariance[j] * partial_covariance[j] / partial_variance[j]
                if gain > max_gain:
                    strongest = j
                    max_gain = gain
        if not steps_remaining or strongest < 0 or n_parents == max_parents:
            break
        parents[n_parents] = strongest
        n_parents += 1
    return variance


@kernel
def choose_parents_of_each(
    correlation: np.ndarray,
    allowed: np.ndarray,
    min_partial_r2: np.ndarray,
    buffers: Workspace,
    coef: np.ndarray,
    wanted: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Run `choose_parents` with each variable as the target, in buffers that the caller provides.

    Parameters
    ----------
    correlation, allowed, min_partial_r2, coef : arrays
        As in `choose_all_parents`.
    buffers : Workspace
        Overwritten.
    wanted : bool array of shape (n_variables,)
        Overwritten.
    variances : array of shape (n_variables,)
        Receives the residual variances.
    """
    for target in range(len(coef)):
        threshold = min_partial_r2[target]
        variances[target] = choose_parents(
            correlation, target, allowed[target], threshold, buffers, coef[target], wanted
        )


def choose_all_parents(
    correlation: np.ndarray,
    allowed: np.ndarray,
    min_partial_r2: np.ndarray,
    max_parents: int,
    coef: np.ndarray,
) -> None:
    """Choose the parents of every variable by stepwise regression.

    Parameters
    ----------
    correlation : array of shape (n_variables, n_variables)
    allowed : bool array of shape (n_variables, n_variables)
        The candidate edges, as [to, from].
    min_partial_r2 : array of shape (n_variables,)
        For each target, the partial R² that a parent needs.
    max_parents : int
        The limit for each target. The start must not exceed it.
    coef : array of shape (n_variables, n_variables)
        Holds the regressions to start from, as [to, from], and receives the result.
    """
    n_variables = len(coef)
    buffers = allocate_workspace(n_variables, max_parents)
    wanted = np.empty(n_variables, bool)
    variances = np.empty(n_variables)
    choose_parents_of_each(correlation, allowed, min_partial_r2, buffers, coef, wanted, variances)


def screen_parents(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    """Return the coefficients of the ``allowed`` edges that stepwise regression keeps.

    An edge must raise the Gaussian log-likelihood, -(n / 2) log(1 - partial R²), by log p, for n
    rows and p variables (at least 3). That allows for the number of candidates. ``allowed`` and
    the result are [to, from], of shape (n_variables, n_variables).
    """
    edge_penalty = math.log(max(sample.n_variables, 3))
    min_partial_r2 = np.full(sample.n_variables, -math.expm1(-2 * edge_penalty / sample.n_rows))
    coef = np.zeros(allowed.shape)
    allowed = np.ascontiguousarray(allowed)
    choose_all_parents(sample.correlation, allowed, min_partial_r2, parent_limit(sample), coef)
    return coef


@inline_kernel
def _grow_inverse(inverse: np.ndarray, n_active: int, column: np.ndarray) -> None:
    """Add one variable to the inverse of a correlation matrix, by the block inversion formula.

    The inverse is ``inverse[:n_active, :n_active]``, and gains a row and a column in place.
    ``column[:n_active]`` holds the new variable's correlations with the others.
    """
    slopes = np.empty(n_active)
    partial_variance = 1.0
    for i in range(n_active):
        slope = 0.0
        for j in range(n_active):
            slope += inverse[i, j] * column[j]
        slopes[i] = slope
        partial_variance -= slope * column[i]
    for i in range(n_active):
        for j in range(n_active):
            inverse[i, j] += slopes[i] * slopes[j] / partial_variance
        inverse[i, n_active] = inverse[n_active, i] = -slopes[i] / partial_variance
    inverse[n_active, n_active] = 1 / partial_variance


@inline_kernel
def _shrink_inverse(inverse: np.ndarray, n_active: int, slot: int) -> None:
    """Remove the variable in ``slot`` from ``inverse[:n_active, :n_active]``, in place.

    The last variable takes its slot.
    """
    for i in range(n_active):
        if i != slot:
            ratio = inverse[i, slot] / inverse[slot, slot]
            for j in range(n_active):
                inverse[i, j] -= ratio * inverse[slot, j]
    for i in range(n_active):
        inverse[slot, i] = inverse[n_active - 1, i]
    for i in range(n_active):
        inverse[i, slot] = inverse[i, n_active - 1]


@allocating_kernel
def lasso_by_bic(
    correlation: np.ndarray,
    target: int,
    candidates: np.ndarray,
    full_coef: np.ndarray,
    price: float,
    chosen: np.ndarray,
) -> None:
    """Choose the parents of ``target`` by the adaptive lasso.

    With least-squares coefficients b, the coefficients β at each penalty λ minimise::

        var(y - X β) / 2 + λ Σ_j |β_j| / |b_j|

    On the active set, where β is nonzero, the covariance c_j of a candidate with the residual has
    |b_j c_j| = λ. As λ falls, β moves linearly until a candidate enters or leaves that set. Of
    these knots, the one is chosen with the least::

        var(y - X β) + price · var(y - X b) · (number of nonzero β)

    Parameters
    ----------
    correlation : array of shape (n_variables, n_variables)
    target : int
    candidates : int array of shape (n_candidates,)
    full_coef : array of shape (n_variables,)
        b, from the regression on all candidates, indexed by variable.
    price : float
        The cost of a parent, as a share of the full regression's residual variance. For n rows
        and k candidates, log(n) / (n - k - 1) gives BIC, with the noise variance fixed at its
        unbiased estimate from that regression.
    chosen : bool array of shape (n_variables,)
        Must be all False on entry, since nothing is written if no knot improves on the empty
        model. Receives whether each candidate is a parent.
    """
    n_candidates = len(candidates)
    vectors = np.empty((6, n_candidates))  # one allocation serves all six
    full_size = vectors[0]  # |b|, the reciprocal of Zou's adaptive weight
    residual_covariance = vectors[1]  # c
    coef = vectors[2]  # β
    coef_rate = vectors[3]  # the rise of β as λ falls by 1, for each slot of the active set
    covariance_rate = vectors[4]  # the fall of c as λ falls by 1
    column = vectors[5]  # the correlations of an entering candidate with the active set
    inverse = np.empty((n_candidates, n_candidates))  # of the correlations of the active set
    active = np.empty(n_candidates, np.int64)
    is_active = np.empty(n_candidates, np.bool_)

    # The path starts at the penalty at which the first candidate enters.
    full_variance = 1.0
    penalty = 0.0
    changing = 0  # the candidate that enters or leaves at the current knot
    for j in range(n_candidates):
        full_size[j] = abs(full_coef[candidates[j]])
        residual_covariance[j] = correlation[target, candidates[j]]
        coef[j] = 0.0
        is_active[j] = False
        full_variance -= full_coef[candidates[j]] * residual_covariance[j]
        entry_penalty = full_size[j] * abs(residual_covariance[j])
        if entry_penalty > penalty:
            penalty = entry_penalty
            changing = j

    # A literal 0 would make numba compile the helpers a second time, for that value alone.
    n_active = n_candidates - n_candidates
    min_criterion = 1.0  # that of the empty model
    parent_cost = price * full_variance
    for _ in range(_MAX_LASSO_STEPS):
        # Once this bound is passed, even the full regression's variance could not pay for the
        # parents. Three are not counted, as a heuristic margin for parents that may yet leave.
        criterion_bound = full_variance + parent_cost * (n_active - 3)
        if penalty < _MIN_LASSO_PENALTY or criterion_bound > min_criterion:
            break

        # Update the active set.
        if is_active[changing]:
            slot = 0
            while active[slot] != changing:
                slot += 1
            _shrink_inverse(inverse, n_active, slot)
            n_active -= 1
            active[slot] = active[n_active]
        else:
            for i in range(n_active):
                column[i] = correlation[candidates[changing], candidates[active[i]]]
            _grow_inverse(inverse, n_active, column)
            active[n_active] = changing
            n_active += 1
        is_active[changing] = not is_active[changing]

        # Find the direction of the next linear piece.
        for j in range(n_candidates):
            covariance_rate[j] = 0.0
        for i in range(n_active):
            coef_rate[i] = 0.0
            for j in range(n_active):
                coef_rate[i] += inverse[i, j] * residual_covariance[active[j]] / penalty
            row = correlation[candidates[active[i]]]
            for j in range(n_candidates):
                covariance_rate[j] += coef_rate[i] * row[candidates[j]]

        # Find the next knot: the least fall of λ at which |b c| of an inactive candidate meets λ,
        # or an active coefficient meets 0. The lower limit keeps the last change from being undone.
        step = penalty
        min_step = 1e-9 * penalty
        for j in range(n_candidates):
            if not is_active[j]:
                for sign in (-1.0, 1.0):
                    gap = penalty - sign * full_size[j] * residual_covariance[j]
                    closing_rate = 1 - sign * full_size[j] * covariance_rate[j]
                    entry_step = gap / closing_rate
                    if min_step < entry_step < step:
                        step = entry_step
                        changing = j
        for i in range(n_active):
            exit_step = -coef[active[i]] / coef_rate[i]
            if min_step < exit_step < step:
                step = exit_step
                changing = active[i]

        # Move to the knot. There var(y - X β) = 1 - Σ_j β_j (cov(y, x_j) + c_j).
        for i in range(n_active):
            coef[active[i]] += step * coef_rate[i]
        if step < penalty and is_active[changing]:
            coef[changing] = 0.0  # exactly, despite rounding
        penalty -= step
        criterion = 1.0
        for j in range(n_candidates):
            residual_covariance[j] -= step * covariance_rate[j]
            if coef[j] != 0:
                explained = coef[j] * (correlation[target, candidates[j]] + residual_covariance[j])
                criterion += parent_cost - explained
        if criterion < min_criterion:
            min_criterion = criterion
            for j in range(n_candidates):
                chosen[candidates[j]] = coef[j] != 0
