"""A sparse graph with hidden factors, fitted to compete with the sparse graph without them.

Only correlations are read, so this works with any noise, ratings included. The factors are nodes
like the columns: they may have parents, and may be related to one another.

1. Exploratory factor analysis with a promax rotation chooses the factors and their first loadings.
2. EM fits a sparse Gaussian DAG over columns and factors, choosing the edges anew at each M step.
   Its cost is minus the log-likelihood, plus ``max(log(n) / 2, log(p)) + 1`` for each edge, with
   n rows and p columns.
3. The same cost is computed for the DAG over the columns alone.

A factor's *members* are the columns whose main loading is on it, and together they form a *scale*.
Loadings are standardised and have shape (n_variables, n_factors). A matrix over all nodes lists the
columns first and the factors last, and is indexed [to, from].

References
----------
Johnstone, I. M. (2001). On the distribution of the largest eigenvalue in principal components
analysis. Annals of Statistics, 29, 295-327.

Jolliffe, I. T. (1972). Discarding variables in a principal component analysis. I: Artificial data.
Applied Statistics, 21, 160-173.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numeric.factor_analysis import damped_varimax, expectation_step, promax, run_em
from .._numeric.sample import Sample
from .._numeric.selection import allocate_workspace, parent_limit
from .climb import sparsest_order

_MAX_ROWS = 3000  # that count as evidence; more would only make each graph take on faint edges
_MIN_MEMBERS = 3  # of a factor
_MIN_LOADING = 0.3  # of a member, in absolute value
_MIN_EIGENVALUE = 0.7  # there are no more factors than eigenvalues above this (Jolliffe, 1972)
_TRACY_WIDOM_99 = 2.02  # the 99th percentile of that law
_MAX_COMMUNALITY = 0.9  # the share of a column's variance that factors may explain at the start
_MIN_UNIQUENESS = 1e-3  # the share that is always left to its noise in the first E step
_CLEAR_Z = 3.0  # standard errors from which a correlation, or a gap between two, is not chance

# For each step of each stage of EM, the share of variance that an edge must explain. Starting with
# strong edges alone keeps a factor from converging to a blend of itself and a neighbour.
_STAGES = (
    [0.1] * 5,
    [0.03] * 5 + [0.0],
    [0.0] * 5,
)
_STAGES_WITHOUT_FACTORS = ([0.0],)  # nothing is hidden, so one step is enough


class Factors(NamedTuple):
    """The factors that were found, and how well the graph with them fits."""

    gain: float  # the cost of the graph without factors less that of the graph with them, in nats
    # (n_variables, n_factors), with only each member's main loading. They are those of the first
    # stage of EM, in which the factors come first and only strong edges count.
    loadings: np.ndarray

    @property
    def scales(self) -> list[list[int]]:
        """The members of each factor that has any."""
        return [np.flatnonzero(column).tolist() for column in self.loadings.T if column.any()]

    @property
    def same_factor(self) -> np.ndarray:
        """Whether two different columns are members of one factor; a symmetric matrix."""
        is_member = self.loadings != 0
        return (is_member @ is_member.T) & ~np.eye(len(is_member), dtype=bool)


def fit_factors(sample: Sample, order: list[int]) -> Factors | None:
    """Look for factors, and compare the graph that has them with the graph that does not.

    Both searches start from ``order``. Returns None if the table has too few columns, or if no
    factor has three members.
    """
    n_variables = sample.n_variables
    max_factors = n_variables // _MIN_MEMBERS
    if not max_factors:
        return None
    start = _exploratory_loadings(sample, max_factors)
    if not start.size:
        return None

    # The members are known after the first stage, so the others are run only if there are any.
    stages = _em_stages(sample, order, start)
    _, coef = next(stages)
    loadings = _drop_uncorrelated_members(_main_loadings(coef, n_variables), sample)
    if not loadings.any():
        return None
    later_costs = [cost for cost, _ in stages]

    no_loadings = np.empty((n_variables, 0))
    cost_without_factors, _ = next(_em_stages(sample, order, no_loadings))
    return Factors(cost_without_factors - later_costs[-1], loadings)


def _exploratory_loadings(sample: Sample, max_factors: int) -> np.ndarray:
    """Return the factors that have three markers, from the promax solution with the most such.

    A *marker* is a column that loads over 0.3 on a factor, and has most of its common variance from
    it. A factor too many has no markers, whereas BIC would take it for the sake of any slight
    misfit. Of two solutions with as many marked factors, the smaller is taken.

    The unrotated loadings are Jöreskog's start. With S the diagonal matrix of each column's
    residual standard deviation on all the others, and V and λ the leading eigenvectors and
    eigenvalues of ``S⁻¹ R S⁻¹``, they are ``S V √(λ - mean of the other eigenvalues)``.
    """
    n_large = np.count_nonzero(np.linalg.eigvalsh(sample.correlation) > _MIN_EIGENVALUE)
    residual_std = _residual_std(sample)
    rescaled = sample.correlation / residual_std / residual_std[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(rescaled)  # the largest come last

    best = np.empty((sample.n_variables, 0))
    for n_factors in _numbers_to_try(min(n_large, max_factors)):
        if n_factors < best.shape[1]:
            break
        noise = eigenvalues[:-n_factors]
        if eigenvalues[-n_factors] < _largest_by_chance(noise, sample.n_rows):
            continue
        excess = eigenvalues[-n_factors:] - noise.mean()
        unrotated = residual_std[:, None] * eigenvectors[:, -n_factors:] * np.sqrt(excess + 1e-6)
        loadings = promax(damped_varimax(unrotated[:, ::-1]))
        has_markers = _count_markers(loadings) >= _MIN_MEMBERS
        if has_markers.sum() >= best.shape[1]:
            best = loadings[:, has_markers]

    communality = np.square(best).sum(axis=1, keepdims=True)
    return best / np.sqrt(np.maximum(communality / _MAX_COMMUNALITY, 1))


def _residual_std(sample: Sample) -> np.ndarray:
    """Return each column's residual standard deviation on all the others, of shape (n_variables,).

    Where rows are too few for that regression, it is on the most correlated column alone.
    """
    if not sample.is_wide:
        return 1 / sample.partial_residual_coef.diagonal()
    r_squared = np.square(sample.correlation - np.eye(sample.n_variables)).max(axis=1)
    return np.sqrt(np.maximum(1 - r_squared, _MIN_UNIQUENESS))


def _largest_by_chance(noise: np.ndarray, n_rows: int) -> float:
    """Return how large sampling error could make one of the m eigenvalues that are ``noise``.

    With ``r = √n + √m``, the largest of m equal eigenvalues is about their mean times
    ``r (r + T (1 / √n + 1 / √m)^⅓) / n``, where T has the Tracy-Widom law (Johnstone, 2001). A
    factor below that is made of error, and among many columns it would split a true factor in two.
    """
    roots = np.sqrt([n_rows, len(noise)])
    margin = _TRACY_WIDOM_99 * np.cbrt((1 / roots).sum())
    return noise.mean() * roots.sum() * (roots.sum() + margin) / n_rows


def _numbers_to_try(max_factors: int) -> Iterator[int]:
    """Count down from ``max_factors`` to 1, by a tenth at a time but by at least 1.

    A few factors too many do no harm, so a wide table need not be rotated for every number.
    """
    n_factors = max_factors
    while n_factors > 0:
        yield n_factors
        n_factors -= max(n_factors // 10, 1)


def _count_markers(loadings: np.ndarray) -> np.ndarray:
    """Count the markers of each factor. Returns shape (n_factors,)."""
    squares = np.square(loadings)
    communality = squares.sum(axis=1, keepdims=True)
    threshold = np.maximum(communality / 2, _MIN_LOADING**2)
    return (squares > threshold).sum(axis=0)


def _em_stages(
    sample: Sample, order: list[int], start: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Fit the DAG over columns and factors by EM, one stage at a time.

    In the first stage the factors come before all columns. Each later stage begins with a search
    for the sparsest order, in which columns may move before them.

    Parameters
    ----------
    sample : Sample
    order : list of int
        The order of the columns to start from.
    start : ndarray of shape (n_variables, n_factors)
        The loadings to start from. With no factors, there is only one stage.

    Yields
    ------
    cost : float
        Minus the log-likelihood plus the penalty on the edges, in nats.
    coef : ndarray of shape (n_nodes, n_nodes)
        The DAG's coefficients. The next stage overwrites them.
    """
    n_variables, n_factors = start.shape
    n_nodes = n_variables + n_factors
    n_rows = _effective_n_rows(sample)
    # Among many columns, BIC's price alone would let the best of them pay by chance.
    edge_penalty = max(math.log(n_rows) / 2, math.log(n_variables)) + 1
    node_order = [*range(n_variables, n_nodes), *order]
    scratch = allocate_workspace(n_nodes, parent_limit(sample))

    # The first E step, under independent factors, fills in the correlations of all the nodes.
    coef = np.zeros((n_nodes, n_nodes))
    coef[:n_variables, n_variables:] = start
    noise_variances = np.maximum(1 - (coef**2).sum(axis=1), _MIN_UNIQUENESS)
    node_correlation = np.zeros((n_nodes, n_nodes))
    expectation_step(sample.correlation, coef, noise_variances, node_correlation)
    coef[:] = 0

    stages = _STAGES if n_factors else _STAGES_WITHOUT_FACTORS
    for stage, stage_shares in enumerate(stages):
        # An edge that explains a share s gains about n s / 2 nats, which must pay its penalty.
        min_shares = np.maximum(stage_shares, 2 * edge_penalty / n_rows)
        if stage > 0 or not n_factors:
            # With this many rows, an edge of the stage's first share would just pay.
            equivalent_n_rows = round(2 * edge_penalty / min_shares[0])
            completed = Sample.from_correlation(node_correlation, equivalent_n_rows)
            node_order = sparsest_order(completed, node_order)
        deviance = run_em(
            sample.correlation, np.array(node_order), min_shares, scratch, coef, node_correlation
        )
        yield n_rows * deviance / 2 + edge_penalty * np.count_nonzero(coef), coef


def _effective_n_rows(sample: Sample) -> int:
    """Return the number of rows that count as evidence."""
    return min(sample.n_rows, _MAX_ROWS)


def _main_loadings(coef: np.ndarray, n_variables: int) -> np.ndarray:
    """Read each column's largest loading off the DAG, among the factors with three members.

    ``coef`` has shape (n_nodes, n_nodes), and the result (n_variables, n_factors).
    """
    strong = coef * (np.abs(coef) > _MIN_LOADING)
    factor_to_column = strong[:n_variables, n_variables:]
    column_to_factor = strong[n_variables:, :n_variables].T
    # Correlations cannot tell a factor's only parent from one more member.
    has_one_parent = (column_to_factor != 0).sum(axis=0) == 1
    loadings = factor_to_column + column_to_factor * has_one_parent

    n_members = (_keep_largest(loadings) != 0).sum(axis=0)
    # A column whose factor is too small falls back on its next largest loading.
    return _keep_largest(loadings * (n_members >= _MIN_MEMBERS)).clip(-1, 1)


def _keep_largest(loadings: np.ndarray) -> np.ndarray:
    """Set to 0 all of each column's loadings but the largest in absolute value."""
    magnitudes = np.abs(loadings)
    return loadings * (magnitudes == magnitudes.max(axis=1, keepdims=True))


def _drop_uncorrelated_members(loadings: np.ndarray, sample: Sample) -> np.ndarray:
    """Drop both of two members that are uncorrelated, though their loadings imply otherwise.

    They are causes of the factor, which EM does not find, as both would have to move at once. A
    factor that is left with fewer than three members loses those too.
    """
    threshold = _CLEAR_Z / math.sqrt(_effective_n_rows(sample))
    implied = loadings @ loadings.T
    is_uncorrelated = np.abs(sample.correlation) < threshold
    differs_from_implied = np.abs(implied - sample.correlation) > threshold
    contradicts_factor = is_uncorrelated & differs_from_implied & (implied != 0)
    kept = loadings * ~contradicts_factor.any(axis=1, keepdims=True)
    return kept * (np.count_nonzero(kept, axis=0) >= _MIN_MEMBERS)
