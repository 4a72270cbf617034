"""Each variable regressed on its candidate parents. Matrices are [to, from], standardised.

Each group's own weights, and the choice of edges where the groups' slopes differ.

Which edges each equation has, for a known block order. Matrices are [to, from].
"""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._data.centring import Centred, has_rows_enough, rows_of_groups, second_moments
from .._data.fit import Fit
from .._data.prior import Prior
from .._discovery.inside import Resolution
from .._numeric.graphs import component_labels, flatten, positions_in, same_block
from .._numeric.sample import LARGE_TABLE, Sample
from .._numeric.selection import choose_all_parents, lasso_by_bic, screen_parents

# From (rows, variables) data, an order and the allowed edges, to pruned weights.
Lasso = Callable[[np.ndarray, list[int], np.ndarray], np.ndarray]

_BARS = np.geomspace(3, 40, 12)  # squared t-statistics to try
_PASSING = chdtrc(1, _BARS)  # the chance that an absent edge passes each
# What an edge that chance is expected to give costs, beside each edge kept. At 2 the errors would
# be fewest if the count of edges were exact; its noise favours low bars, so it takes more.
_CHANCE_EDGE_COST = 6
# scikit-learn swaps the process's warning filters as it checks input, which threads would garble.
_ONE_LASSO_AT_A_TIME = threading.Lock()


def least_squares(sample: Sample, allowed: np.ndarray) -> np.ndarray:
    """Keep every candidate."""
    weights = np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)).tolist():
        parents = allowed[target].nonzero()[0].tolist()
        weights[target, parents] = sample.coefficients([target], parents)[0]
    return weights


def least_squares_along(sample: Sample, order: list[int], allowed: np.ndarray) -> np.ndarray:
    """Do the same from one Cholesky factor, wherever a variable may use a prefix of the order."""
    in_prefix = np.arange(len(order)) < allowed.sum(axis=1)[:, None]
    has_prefix = (allowed.take(order, 1) == in_prefix).all(axis=1, keepdims=True)
    whitening = sample.whitening(order)  # the innovations of a prefix are a basis for it
    weights = (sample.correlation @ whitening.T * (in_prefix & has_prefix)) @ whitening
    return weights + least_squares(sample, allowed & ~has_prefix)


def _lasso_supports(sample: Sample, full: np.ndarray, effective_share: float) -> np.ndarray:
    """Return the edges that lingam's lasso keeps, from the ``full`` least-squares weights."""
    chosen, n_rows = np.zeros(full.shape, bool), sample.n_rows
    for target, row in enumerate(full):
        parents = row.nonzero()[0]
        if len(parents):
            price = math.log(n_rows) / max(n_rows - len(parents) - 1, 1) / effective_share
            lasso_by_bic(sample.correlation, target, parents, row, price, chosen[target])
    return chosen


def by_bic(
    sample: Sample, full: np.ndarray, n_candidates: int, effective_share: float
) -> np.ndarray:
    """Choose parents by BIC along the adaptive lasso's path, then drop any that chance explains.

    The bar for that rises until it takes more edges than chance would give, so it is high where
    all edges are strong and low where many are faint. ``effective_share`` is the worth of one row
    beside an independent one.
    """
    weights = _lasso_supports(sample, full, effective_share).astype(float)
    counts, best, least = weights.sum(axis=1), weights, math.inf
    degrees, n_absent = (
        np.maximum(effective_share * sample.n_rows - 1 - counts, 10),
        n_candidates - counts.sum(),
    )
    costs, limit = _CHANCE_EDGE_COST * (n_absent + 1) * _PASSING, int(counts.max()) + 1
    for bar, cost in zip(_BARS.tolist(), costs.tolist(), strict=True):
        choose_all_parents(sample.correlation, weights != 0, bar / (bar + degrees), limit, weights)
        if (loss := cost - np.count_nonzero(weights)) < least:
            best, least = weights.copy(), loss
        if cost < 1:  # no higher bar could save as much as one edge
            break
    return best


def by_lasso_on_correlations(
    sample: Sample, full: np.ndarray, effective_share: float = 1.0
) -> np.ndarray:
    """Return what `by_lasso` does, without a pass over the rows."""
    return least_squares(sample, _lasso_supports(sample, full, effective_share))


def by_lasso(sample: Sample, order: list[int], allowed: np.ndarray, lasso: Lasso) -> np.ndarray:
    """Prune by lingam's adaptive lasso."""
    with _ONE_LASSO_AT_A_TIME:
        return lasso(sample.values.T, order, allowed)


_LEVEL = 0.01  # divided by the number of variables


def choose_edges_jointly(
    rows: Centred, allowed: np.ndarray, required: np.ndarray, prunes: bool
) -> np.ndarray:
    """Fit each stratum, and return the average standardised [to, from] weights.

    The weakest parent is dropped until each one is clear, on average or in the strata together.
    """
    moments = np.array([stratum.sample.correlation for stratum in rows.strata])
    counts = np.array([stratum.sample.n_rows for stratum in rows.strata])
    shares, weights = counts / counts.sum(), np.zeros(allowed.shape)
    for target in np.flatnonzero(allowed.any(axis=1)):
        columns = np.append(allowed[target].nonzero()[0], target)
        precision = np.linalg.inv(moments[:, columns[:, None], columns])
        while len(columns) > 1:
            of_target, across = precision[:, -1, -1:], precision[:, -1, :-1]
            degrees = rows.effective_share * counts[:, None] - len(columns)
            slopes = -across / of_target
            variances = (precision.diagonal(0, 1, 2)[:, :-1] / of_target - slopes**2) / degrees
            deviance = (degrees * np.log1p(slopes**2 / variances / degrees)).sum(axis=0)
            of_mean = (shares @ slopes) ** 2 / (shares**2 @ variances)
            p_values = 2 * np.minimum(chdtrc(len(counts), deviance), chdtrc(1, of_mean))
            p_values[required[target, columns[:-1]]] = 0
            weakest = p_values.argmax()
            if not prunes or p_values[weakest] < _LEVEL / len(allowed):
                weights[target, columns[:-1]] = shares @ slopes
                break
            pivot = precision[:, weakest]
            precision = precision - pivot[:, :, None] * pivot[:, None] / pivot[:, [weakest], None]
            precision = np.delete(np.delete(precision, weakest, 1), weakest, 2)
            columns = np.delete(columns, weakest)
    return weights


def group_weights(
    rows: Centred, is_term: np.ndarray, is_least_squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups that are large enough, and a row for each with its own edges' weights.

    ``is_term`` marks each equation's [to, column] regressors. An edge is NaN where least squares
    would bias it, and where a regressor does not vary in that group.
    """
    values, scales, size = rows.sample.values, rows.sample.std, rows.n_variables
    slices = rows_of_groups(rows)
    groups = np.array([g for g, span in slices.items() if has_rows_enough(values[:, span])], int)
    weights = np.full((len(groups), size, size), np.nan)
    moments = np.array([second_moments(values[:, slices[group]]) for group in groups.tolist()])
    for target in np.flatnonzero(
        is_least_squares & is_term[:, :size].any(axis=1) & bool(len(groups))
    ):
        columns = is_term[target].nonzero()[0]
        among = moments[:, columns[:, None], columns]
        inverse = np.linalg.pinv(among, 1e-10, hermitian=True)
        slopes = (inverse @ moments[:, columns, target, None])[:, :, 0]
        slopes[(inverse @ among).diagonal(0, 1, 2) < 1 - 1e-4] = np.nan
        slopes *= scales[target] / scales[columns]
        weights[:, target, columns[columns < size]] = slopes[:, columns < size]
    return groups, weights[:, is_term[:, :size]]


def group_matrices(fit: Fit) -> np.ndarray:
    """Return each [group, to, from] weight; a group with too few rows has NaN for every edge."""
    if not fit.schema.has_groups:
        raise AttributeError(
            "adjacency_matrices_ needs groups. Fit again with groups=, or with a list of tables."
        )
    weights = fit.equations.group_coef
    targets, sources = np.nan_to_num(fit.graph.adjacency).nonzero()
    matrices = np.repeat(
        np.where(fit.graph.adjacency == 0, 0, np.nan)[None], len(fit.schema.group_names), 0
    )
    matrices[np.asarray(fit.equations.large_groups)[:, None], targets, sources] = weights
    return matrices


_MOST_FOR_LINGAM = 25  # variables; beyond them, our lasso chooses the same edges far sooner
_SCREEN_ABOVE = 100  # variables; the lasso on all earlier ones grows with their fourth power


class BlockOrder(NamedTuple):
    """What the equations are estimated for."""

    blocks: list[list[int]]
    prior: Prior
    within_block: str
    inside: list[Resolution] | None


class Pruning(NamedTuple):
    """How each variable's parents are chosen among its candidates."""

    method: str
    lasso: Lasso | None  # lingam's, or None for ours, which chooses the same edges
    rows_are_few: bool
    effective_share: float  # of a row that depends on others, beside an independent one

    def regress(
        self, rows: Centred, order: list[int], allowed: np.ndarray, required: np.ndarray
    ) -> np.ndarray:
        """Return standardised weights, which keep every ``required`` edge that is allowed."""
        required = required & allowed
        if rows.strata:
            return choose_edges_jointly(rows, allowed, required, self.method != "none")
        weights = self._prune(rows, order, allowed)
        is_short = (required & (weights == 0)).any(axis=1)
        if is_short.any():
            refitted = least_squares(rows.sample, ((weights != 0) | required) & is_short[:, None])
            weights[is_short] = refitted[is_short]
        return weights

    def _prune(self, rows: Centred, order: list[int], allowed: np.ndarray) -> np.ndarray:
        sample, n_candidates, share = rows.sample, int(allowed.sum()), rows.effective_share
        if self.method == "bic" or rows.clusters is not None:  # lingam's lasso heeds no series
            share *= self.effective_share
        is_screened = self.rows_are_few or not sample.is_full_rank
        is_screened |= self.method != "none" and len(order) > _SCREEN_ABOVE
        if is_screened:
            full = screen_parents(sample, allowed)
            allowed = full != 0
        # The base class copies the table several times for each variable.
        is_plain = sample.values.size <= LARGE_TABLE and share == 1
        if self.method == "lasso" and self.lasso and is_plain and len(order) <= _MOST_FOR_LINGAM:
            return by_lasso(sample, order, allowed, self.lasso)
        if not is_screened:
            full = least_squares_along(sample, order, allowed) * allowed
        if self.method == "lasso":
            return by_lasso_on_correlations(sample, full, share)
        if self.method == "none":
            return full
        return by_bic(sample, full, n_candidates, share)


class Edges(NamedTuple):
    """The edges that were chosen, with their least-squares weights in the units of the data."""

    coef: np.ndarray
    allowed: np.ndarray  # the candidates
    reduced: np.ndarray  # between blocks, as if nothing were known inside them
    is_unknown: np.ndarray  # the pairs of block mates that nothing has resolved
    # Where least squares would bias an equation: the weights of its mates, and their errors.
    inside: np.ndarray | None = None
    inside_stderr: np.ndarray | None = None


def _with_resolved(rows: Centred, graph: BlockOrder, pruning: Pruning, edges: Edges) -> Edges:
    """Turn the reduced form into direct effects, as far as least squares can."""
    blocks, prior, scales = graph.blocks, graph.prior, rows.sample.std
    inside, errors = np.zeros((2, *edges.coef.shape))
    for block, resolution in zip(blocks, graph.inside or [], strict=True):
        within = np.ix_(block, block)
        inside[within], errors[within] = resolution.coef, resolution.stderr
    is_unknown, inside = np.isnan(inside), np.nan_to_num(inside)
    loops, has_mates = component_labels(inside != 0), inside.any(axis=1)
    is_biased = has_mates & ((np.bincount(loops)[loops] > 1) | is_unknown.any(axis=1))
    # Only beside an unknown edge do those from outside stay in reduced form.
    allowed = edges.allowed & (prior.allowed | is_unknown.any(axis=1)[:, None])
    is_plain = (has_mates | ((edges.coef != 0) & ~allowed).any(axis=1)) & ~is_biased
    candidates = (allowed | (inside != 0)) & is_plain[:, None]
    refitted = pruning.regress(rows, flatten(blocks), candidates, prior.required)
    weights = np.where(is_plain[:, None], refitted * scales[:, None] / scales, edges.coef)
    return Edges(weights, allowed, edges.reduced, is_unknown, inside * is_biased[:, None], errors)


def choose_edges(rows: Centred, graph: BlockOrder, pruning: Pruning) -> Edges:
    """Regress each variable on the earlier ones that the knowledge allows, and prune."""
    blocks, prior, scales = graph.blocks, graph.prior, rows.sample.std
    order, mates, units = flatten(blocks), same_block(blocks), scales[:, None] / scales
    positions = positions_in(order)
    in_order = prior.allowed_between(blocks) & (positions[:, None] > positions)
    allowed = in_order & ~mates
    reduced = units * pruning.regress(rows, order, allowed, prior.required)
    edges = Edges(reduced, allowed, reduced, mates & (graph.within_block == "nan"))
    if not mates.any():
        return edges
    if graph.inside is not None:
        return _with_resolved(rows, graph, pruning, edges)
    if graph.within_block == "ordered":
        follows = (in_order & mates).any(axis=1, keepdims=True)
        refitted = units * pruning.regress(rows, order, in_order & follows, prior.required)
        return edges._replace(coef=np.where(follows, refitted, reduced), allowed=in_order)
    return edges
