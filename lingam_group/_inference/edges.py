"""Which edges each equation has, given the order of the blocks.

A *block* is a set of variables that a hidden cause or feedback keeps from being ordered. Each
variable is regressed on its candidate parents: the variables of earlier blocks, as far as prior
knowledge and the sparsest graph (`sparsest.py`) allow. `Pruning` then drops some of them, in one of
three ways:

- "lasso": the adaptive lasso (Zou, 2006) with its penalty chosen by BIC, as in lingam;
- "bic": the same, followed by stepwise regression at a threshold that adapts to the graph;
- "none", which does not ask the sparsest graph either.

Where the groups' slopes differ, backward elimination over all strata replaces the first two. Where
rows depend on one another, or groups differ in their noise, each edge must also pass with the
standard error of that design. The edges into a block are its *reduced form*: a parent's effect once
the block has reached equilibrium. Start at `choose_edges`. The last part of the module fits the
chosen edges in each group alone.

Notation: p variables, and m columns, which are the variables and then the numeric controls.
Matrices are [to, from], of shape (m, m) unless it says otherwise.
"""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._data.centring import Centred, group_slices, has_enough_rows, second_moments
from .._data.fit import Fit
from .._data.prior import Prior
from .._discovery.inside import Resolution
from .._numeric.autocorrelation import RowCorrelation
from .._numeric.graphs import comes_after, component_labels, flatten, same_block
from .._numeric.sample import LARGE_TABLE, Sample
from .._numeric.selection import choose_all_parents, lasso_by_bic, screen_parents
from .regression import regress_each

# From data of shape (n_rows, m), an order and the allowed edges, to pruned coefficients.
Lasso = Callable[[np.ndarray, list[int], np.ndarray], np.ndarray]

# With more columns than this, our lasso chooses the same edges as lingam's far sooner.
_MAX_COLUMNS_FOR_LINGAM = 25
# With more columns than this, the candidates are screened first: the work of a lasso on all
# earlier variables grows with the fourth power of their number.
_MAX_COLUMNS_UNSCREENED = 100
# scikit-learn swaps the process's warning filters as it checks input, which threads would garble.
_LINGAM_LASSO_LOCK = threading.Lock()

# The thresholds on the squared t-statistic that pruning="bic" tries.
_THRESHOLDS = np.geomspace(3, 40, 12)
# The probability that an absent edge passes each.
_FALSE_POSITIVE_RATES = chdtrc(1, _THRESHOLDS)
# What an expected false edge costs, where each edge kept gains 1. At 2 the errors would be fewest
# if the count of edges were exact; its noise favours low thresholds, so it takes more.
_FALSE_EDGE_COST = 6
# The fewest degrees of freedom that those t-statistics are given.
_MIN_DOF = 10

# The significance level of an edge across strata, before it is divided by the number of columns.
_STRATIFIED_ALPHA = 0.01


class BlockOrder(NamedTuple):
    """What the search found and the user knows, for which the equations are estimated."""

    blocks: list[list[int]]  # causes first
    prior: Prior
    within_block: str  # "nan", "zero", "ordered" or "resolved"
    inside: list[Resolution] | None  # under "resolved", what was found inside each block


class Pruning(NamedTuple):
    """How each variable's parents are chosen among its candidates."""

    method: str  # "lasso", "bic" or "none"
    lasso: Lasso | None  # lingam's, or None for ours, which chooses the same edges
    rows_are_few: bool  # too few to regress on all the candidates
    row_correlation: RowCorrelation  # in a series or in clusters
    candidates: np.ndarray  # (p, p): the pairs of variables that the sparsest graph leaves open
    scales_differ: bool  # whether some groups are noisier than others

    def fit(
        self, rows: Centred, order: list[int], allowed: np.ndarray, required: np.ndarray
    ) -> np.ndarray:
        """Choose among the ``allowed`` edges, and return their standardised coefficients.

        Every allowed edge must follow the ``order``. Those that are ``required`` too are kept.
        """
        required = required & allowed
        prunes = self.method != "none"
        if prunes:
            allowed = allowed.copy()
            allowed[: rows.n_variables, : rows.n_variables] &= self.candidates
        if rows.strata:
            effective_share = rows.effective_share * self.row_correlation.effective_share
            return _prune_across_strata(rows, allowed, required, prunes, effective_share)

        coef = self._prune(rows, order, allowed)
        lacks_required = (required & (coef == 0)).any(axis=1)
        if lacks_required.any():
            is_edge = (coef != 0) | required
            refitted = _least_squares(rows.sample, is_edge & lacks_required[:, None])
            coef[lacks_required] = refitted[lacks_required]
        rows_are_dependent = rows.clusters is not None or self.row_correlation.is_present
        if prunes and (rows_are_dependent or self.scales_differ):
            return _least_squares(rows.sample, _significant_edges(rows, coef != 0, required))
        return coef

    def _prune(self, rows: Centred, order: list[int], allowed: np.ndarray) -> np.ndarray:
        """Return the standardised coefficients of the edges that ``method`` keeps."""
        sample = rows.sample
        n_candidates = int(allowed.sum())
        effective_share = rows.effective_share
        # lingam's lasso makes no allowance for serial rows, so neither does ours.
        if self.method == "bic" or rows.clusters is not None:
            effective_share *= self.row_correlation.effective_share

        is_wide = self.method != "none" and len(order) > _MAX_COLUMNS_UNSCREENED
        is_screened = self.rows_are_few or not sample.is_full_rank or is_wide
        if is_screened:
            full_coef = screen_parents(sample, allowed)
            allowed = full_coef != 0

        # lingam's own routine is slow. It is worth that only where it gives DirectLiNGAM's matrix,
        # which it does not once the sparsest graph has taken candidates away.
        suits_lingam = (
            (self.candidates | np.eye(len(self.candidates), dtype=bool)).all()
            and sample.values.size <= LARGE_TABLE  # it copies the table for each variable
            and effective_share == 1
            and len(order) <= _MAX_COLUMNS_FOR_LINGAM
        )
        if self.method == "lasso" and self.lasso is not None and suits_lingam:
            with _LINGAM_LASSO_LOCK:
                return self.lasso(sample.values.T, order, allowed)

        if not is_screened:
            full_coef = _least_squares_along(sample, order, allowed) * allowed
        if self.method == "none":
            return full_coef
        is_edge = _lasso_support(sample, full_coef, effective_share)
        if self.method == "lasso":
            return _least_squares(sample, is_edge)
        return _drop_false_edges(sample, is_edge, n_candidates, effective_share)


class Edges(NamedTuple):
    """The edges that were chosen, with their least-squares coefficients in the data's units."""

    coef: np.ndarray
    allowed: np.ndarray  # the candidates
    reduced: np.ndarray  # the reduced form, as if nothing were known inside the blocks
    is_unknown: np.ndarray  # the pairs in the same block that nothing has resolved
    # For resolved blocks: the coefficients inside them, in just those equations that least squares
    # would bias, and the standard errors of all coefficients inside them.
    inside: np.ndarray | None = None
    inside_stderr: np.ndarray | None = None


def choose_edges(rows: Centred, block_order: BlockOrder, pruning: Pruning) -> Edges:
    """Regress each variable on the earlier ones that the knowledge allows, and prune."""
    blocks = block_order.blocks
    prior = block_order.prior
    order = flatten(blocks)
    in_same_block = same_block(blocks)
    std_ratios = rows.sample.std[:, None] / rows.sample.std

    is_forward = prior.allowed_in_reduced_form(blocks) & comes_after(order)
    allowed = is_forward & ~in_same_block
    reduced = std_ratios * pruning.fit(rows, order, allowed, prior.required)
    is_unknown = in_same_block & (block_order.within_block == "nan")
    edges = Edges(coef=reduced, allowed=allowed, reduced=reduced, is_unknown=is_unknown)

    if not in_same_block.any():
        return edges
    if block_order.inside is not None:
        return _with_resolved_blocks(rows, block_order, pruning, edges)
    if block_order.within_block == "ordered":
        # Earlier members of a variable's own block become candidates too.
        gains_candidates = (is_forward & in_same_block).any(axis=1, keepdims=True)
        candidates = is_forward & gains_candidates
        refitted = std_ratios * pruning.fit(rows, order, candidates, prior.required)
        coef = np.where(gains_candidates, refitted, reduced)
        return edges._replace(coef=coef, allowed=is_forward)
    return edges


def _with_resolved_blocks(
    rows: Centred, block_order: BlockOrder, pruning: Pruning, edges: Edges
) -> Edges:
    """Turn the reduced form into direct effects, as far as least squares can.

    It would bias the equation of a variable that has a parent in its block, and that also lies on a
    loop or has an unknown edge. Such an equation keeps its reduced form here, and `Edges.inside`
    has its coefficients inside the block.
    """
    assert block_order.inside is not None
    prior = block_order.prior
    inside = np.zeros(edges.coef.shape)
    inside_stderr = np.zeros(edges.coef.shape)
    for block, resolution in zip(block_order.blocks, block_order.inside, strict=True):
        inside[np.ix_(block, block)] = resolution.coef
        inside_stderr[np.ix_(block, block)] = resolution.stderr
    is_unknown = np.isnan(inside)
    inside = np.nan_to_num(inside)

    components = component_labels(inside != 0)
    is_on_loop = np.bincount(components)[components] > 1
    has_unknown_edge = is_unknown.any(axis=1)
    has_parent_inside = inside.any(axis=1)
    is_biased = has_parent_inside & (is_on_loop | has_unknown_edge)

    # Only beside an unknown edge do the edges from outside stay in reduced form. Elsewhere they are
    # direct effects, which the knowledge may forbid.
    allowed = edges.allowed & (prior.allowed | has_unknown_edge[:, None])
    has_forbidden_edge = ((edges.coef != 0) & ~allowed).any(axis=1)
    is_refitted = (has_parent_inside | has_forbidden_edge) & ~is_biased
    candidates = (allowed | (inside != 0)) & is_refitted[:, None]
    refitted = pruning.fit(rows, flatten(block_order.blocks), candidates, prior.required)

    std = rows.sample.std
    return Edges(
        coef=np.where(is_refitted[:, None], refitted * std[:, None] / std, edges.coef),
        allowed=allowed,
        reduced=edges.reduced,
        is_unknown=is_unknown,
        inside=inside * is_biased[:, None],
        inside_stderr=inside_stderr,
    )


# Least squares and pruning, on standardised columns


def _least_squares(sample: Sample, is_edge: np.ndarray) -> np.ndarray:
    """Regress each variable on the parents that ``is_edge`` gives it."""
    coef = np.zeros(is_edge.shape)
    for target in np.flatnonzero(is_edge.any(axis=1)).tolist():
        parents = is_edge[target].nonzero()[0].tolist()
        coef[target, parents] = sample.coefficients([target], parents)[0]
    return coef


def _least_squares_along(sample: Sample, order: list[int], is_edge: np.ndarray) -> np.ndarray:
    """Return `_least_squares`, but faster where the parents are a prefix of ``order``.

    The residuals of the variables on their predecessors are an orthogonal basis for every prefix,
    so one Cholesky factor serves all those regressions.
    """
    n_parents = is_edge.sum(axis=1)
    in_prefix = np.arange(len(order)) < n_parents[:, None]  # [to, position]
    uses_prefix = (is_edge.take(order, 1) == in_prefix).all(axis=1, keepdims=True)
    whitening = sample.whitening(order)
    basis_coef = sample.correlation @ whitening.T * (in_prefix & uses_prefix)
    return basis_coef @ whitening + _least_squares(sample, is_edge & ~uses_prefix)


def _lasso_support(sample: Sample, full_coef: np.ndarray, effective_share: float) -> np.ndarray:
    """Return the edges that lingam's lasso would keep, from the correlations alone.

    ``full_coef`` holds the least-squares coefficients on all the candidates. ``effective_share`` is
    the worth of one row beside an independent one.
    """
    is_edge = np.zeros(full_coef.shape, bool)
    for target, coef in enumerate(full_coef):
        candidates = coef.nonzero()[0]
        if len(candidates):
            dof = max(sample.n_rows - len(candidates) - 1, 1)
            penalty = math.log(sample.n_rows) / dof / effective_share
            lasso_by_bic(sample.correlation, target, candidates, coef, penalty, is_edge[target])
    return is_edge


def _drop_false_edges(
    sample: Sample, is_edge: np.ndarray, n_candidates: int, effective_share: float
) -> np.ndarray:
    """Drop the edges whose squared t-statistic is under a threshold, and return the coefficients.

    All the equations share the threshold. It is the one that minimises::

        _FALSE_EDGE_COST · (absent candidates + 1) · P(χ²₁ > threshold) - edges kept

    So it is high where all edges are strong, and low where many are faint.
    """
    coef = is_edge.astype(float)
    n_parents = coef.sum(axis=1)
    max_parents = int(n_parents.max()) + 1
    dof = np.maximum(effective_share * sample.n_rows - 1 - n_parents, _MIN_DOF)
    n_absent = n_candidates - n_parents.sum()
    costs = _FALSE_EDGE_COST * (n_absent + 1) * _FALSE_POSITIVE_RATES

    best_coef = coef
    best_loss = math.inf
    for threshold, cost in zip(_THRESHOLDS.tolist(), costs.tolist(), strict=True):
        min_partial_r_squared = threshold / (threshold + dof)
        # This refits ``coef`` in place, among the edges that the last threshold kept.
        choose_all_parents(sample.correlation, coef != 0, min_partial_r_squared, max_parents, coef)
        loss = cost - np.count_nonzero(coef)
        if loss < best_loss:
            best_coef = coef.copy()
            best_loss = loss
        if cost < 1:  # no higher threshold could save as much as one edge
            break
    return best_coef


def _significant_edges(rows: Centred, is_edge: np.ndarray, required: np.ndarray) -> np.ndarray:
    """Drop each equation's weakest parent until all are clear by the errors of `regress`.

    One effective sample size cannot serve every pair: two columns that vary between clusters may
    be worth a row for each cluster, and two others all their rows. The threshold is BIC's,
    t² > log n. A p-value in its place would drop even the strongest edges of two or three clusters.
    """
    min_t = math.sqrt(math.log(rows.sample.n_rows))
    is_kept = is_edge.copy()
    has_rows_for_errors = is_edge.sum(axis=1) < rows.sample.n_rows - rows.n_absorbed
    is_open = has_rows_for_errors & (is_edge & ~required).any(axis=1)
    parents = {target: is_edge[target].nonzero()[0].tolist() for target in is_open.nonzero()[0]}
    while parents:
        for target, (coef, errors) in regress_each(rows, parents).items():
            t_values = np.abs(coef) / errors.stderr
            t_values[required[target].take(parents[target]) | np.isnan(t_values)] = np.inf
            are_clear = t_values.min() > min_t
            if not are_clear:
                is_kept[target, parents[target].pop(t_values.argmin())] = False
            if are_clear or not parents[target]:
                del parents[target]
    return is_kept


def _prune_across_strata(
    rows: Centred, allowed: np.ndarray, required: np.ndarray, prunes: bool, effective_share: float
) -> np.ndarray:
    """Fit each stratum, and return the standardised coefficients averaged by their rows.

    The weakest parent is dropped until each is significant, on average or in the strata together.
    """
    moments = np.array([stratum.sample.correlation for stratum in rows.strata])
    n_rows = np.array([stratum.sample.n_rows for stratum in rows.strata])
    shares = n_rows / n_rows.sum()
    alpha = _STRATIFIED_ALPHA / len(allowed)

    coef = np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)):
        columns = np.append(allowed[target].nonzero()[0], target)
        precision = np.linalg.inv(moments[:, columns[:, None], columns])
        while len(columns) > 1:
            parents = columns[:-1]
            dof = np.maximum(effective_share * n_rows[:, None] - len(columns), 1)
            slopes, variances = _regress_last_column(precision, dof)
            p_values = _stratified_p_values(slopes, variances, dof, shares)
            p_values[required[target, parents]] = 0
            weakest = p_values.argmax()
            if not prunes or p_values[weakest] < alpha:
                coef[target, parents] = shares @ slopes
                break
            precision = _without_column(precision, weakest)
            columns = np.delete(columns, weakest)
    return coef


def _regress_last_column(precision: np.ndarray, dof: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the last column y on the r others in each stratum, from its precision matrix P.

    ``precision`` has shape (n_strata, r + 1, r + 1), and ``dof`` (n_strata, 1).

    Returns
    -------
    slopes : ndarray of shape (n_strata, r)
        ``b_j = -P_yj / P_yy``.
    variances : ndarray of shape (n_strata, r)
        The classical ones, ``(P_jj / P_yy - b_j²) / dof``.
    """
    outcome_precision = precision[:, -1, -1:]
    regressor_precision = precision.diagonal(0, 1, 2)[:, :-1]
    slopes = -precision[:, -1, :-1] / outcome_precision
    variances = (regressor_precision / outcome_precision - slopes**2) / dof
    return slopes, variances


def _stratified_p_values(
    slopes: np.ndarray, variances: np.ndarray, dof: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return each regressor's p-value for a slope of 0 in every stratum, shape (r,).

    It is twice the smaller p-value of two tests. The likelihood ratio ``Σ dof · log(1 + t² / dof)``
    sees slopes that cancel, and the Wald test of the mean slope sees faint ones that agree.
    ``slopes`` and ``variances`` have shape (n_strata, r), and the rows' ``shares`` (n_strata,).
    """
    deviance = (dof * np.log1p(slopes**2 / variances / dof)).sum(axis=0)
    wald = (shares @ slopes) ** 2 / (shares**2 @ variances)
    return 2 * np.minimum(chdtrc(len(shares), deviance), chdtrc(1, wald))


def _without_column(precision: np.ndarray, column: np.integer) -> np.ndarray:
    """Return each stratum's precision matrix of the other columns: a Schur complement."""
    pivot = precision[:, column]
    complement = precision - pivot[:, :, None] * pivot[:, None] / pivot[:, [column], None]
    complement = np.delete(complement, column, axis=1)
    return np.delete(complement, column, axis=2)


# Each group's own coefficients


def group_coefficients(
    rows: Centred, is_term: np.ndarray, is_least_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the chosen equations in each group that has enough rows.

    Parameters
    ----------
    rows : Centred
    is_term : ndarray of shape (p, m)
        Each equation's regressors.
    is_least_squares : ndarray of shape (p,)
        The equations that least squares does not bias.

    Returns
    -------
    groups : ndarray of shape (n_large_groups,)
    coef : ndarray of shape (n_large_groups, n_edges)
        In the units of the data, for the edges among the variables as ``nonzero`` lists them. It is
        NaN where least squares would be biased, or the group does not identify the slope.
    """
    values = rows.sample.values
    std = rows.sample.std
    n_variables = rows.n_variables
    is_edge = is_term[:, :n_variables]
    large = {
        group: span
        for group, span in group_slices(rows).items()
        if has_enough_rows(values[:, span])
    }
    groups = np.array(list(large), int)
    coef = np.full((len(groups), n_variables, n_variables), np.nan)
    if not large:
        return groups, coef[:, is_edge]

    moments = np.array([second_moments(values[:, span]) for span in large.values()])
    for target in np.flatnonzero(is_least_squares & is_edge.any(axis=1)):
        columns = is_term[target].nonzero()[0]
        gram = moments[:, columns[:, None], columns]
        inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
        slopes = (inverse @ moments[:, columns, target, None])[:, :, 0]
        # This diagonal is under 1 for a regressor that is constant or collinear in the group.
        is_unidentified = (inverse @ gram).diagonal(0, 1, 2) < 1 - 1e-4
        slopes[is_unidentified] = np.nan
        slopes *= std[target] / std[columns]
        is_variable = columns < n_variables
        coef[:, target, columns[is_variable]] = slopes[:, is_variable]
    return groups, coef[:, is_edge]


def group_matrices(fit: Fit) -> np.ndarray:
    """Return each group's adjacency matrix, shape (n_groups, p, p).

    A group with too few rows has NaN for every edge.
    """
    if not fit.schema.has_groups:
        raise AttributeError(
            "adjacency_matrices_ needs groups. Fit again with groups=, or with a list of tables."
        )
    adjacency = fit.graph.adjacency
    blank = np.where(adjacency == 0, 0, np.nan)
    matrices = np.repeat(blank[None], len(fit.schema.group_names), axis=0)
    groups = np.asarray(fit.equations.large_groups)
    targets, sources = np.nan_to_num(adjacency).nonzero()
    matrices[groups[:, None], targets, sources] = fit.equations.group_coef
    return matrices
