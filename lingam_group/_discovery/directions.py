"""The log odds of each causal direction, and the order of the blocks that agrees best with them.

The log odds are a weighted sum of nine terms, whose weights were fitted by logistic regression
and are listed in ``docs/scores.md``. The terms are of three kinds:

- Four *regularities* that real tables show more often than not, though no model implies them. Each
  lies between -1 and 1.
- Four terms from the likelihood of the order that the search found. They count as far as the model
  fits, and can then outweigh the regularities.
- One from the colliders of the sparsest graph, which takes over as far as the model does not fit.

Notation
--------
Matrices have shape (n_variables, n_variables). Terms and log odds are antisymmetric, and a positive
entry [b, a] speaks for a before b. In a matrix of constraints, a true entry [b, a] requires that.

n
    The number of rows.
m, f
    Two ratings from 0 to 1 of the *misfit*, or how badly the linear model fits. m is its severity.
    f is how far it goes beyond what *repairs* explain, which allow for curves and uneven noise.
    f is 0 if m is, but it is no part of m and can exceed it.
ordinal
    Said of a discrete column with so few values (at most 9) that they hide the shape of its noise.
move
    Taking one variable to another position in the order. The search *climbs* by such moves.
block
    A set of variables that hidden causes or feedback join.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logit

from .._data.fit import SURE
from .._numeric.entropy import add_jitter, smoothing_taps, unstandardised_entropy
from .._numeric.graphs import block_labels, comes_after, submatrix
from .._numeric.marginals import Discreteness, count_distinct
from .._numeric.nonlinear import curve_basis
from .._numeric.runtime import allocating_kernel, kernel
from .._numeric.sample import Sample
from .._numeric.weights import DIRECTION
from .climb import constraint_matrix, nearly_gaussian, sample_orders, sparsest_order
from .greedy import closest_pairs, without_shared_scale
from .innovations import regress_along
from .pair_test import Misfit
from .search_rows import SearchRows
from .sparse_likelihood import STAY, Noise, SparseLikelihood, flexible_entropy

# Callers clip the log odds to this, so that only what was given as known has a confidence of 1.
MAX_LOG_ODDS = 7.0

# Constants inside the regularities. At a gap of one unit, a term is tanh(1), about three quarters.
_LOG_CORRELATION_UNIT = 0.6
_ENTROPY_UNIT = 0.05  # nats
_NEGLIGIBLE_CORRELATION = 0.05  # a correlation this small is as good as none

# Constants inside the likelihood terms.
_MAX_CELLS = 2_000_000  # rows times columns; more would only firm up the faintest edges
_MARGIN_NOISE = 3.0  # nats that the noise of the entropies adds to a margin
_ABANDONED_MOVE_LOSS = 1e4  # nats; stands for a move that was not followed to its end
_MAX_SAMPLED_LOG_ODDS = 4.0  # no more can be read from the orders that are drawn
_NULL_SHAPE_GAIN = 0.5  # about what chance gives a Gaussian residual
_MAX_SHAPE_GAIN = 6.0  # a cap, so that no one variable speaks for the table
_HALF_SHAPE_GAIN = 0.3  # the mean gain beyond chance at which the likelihood counts half
_HALF_CHECKS_LIKELIHOOD = 20_000  # the n (n_edges + 1)² at which "likelihood" counts half
_HALF_CHECKS_CLIMB = 500_000  # likewise for "climbed_order"

# Constants inside the term of the colliders.
_COLLIDER_ROWS = 4000  # more would only let misfit add faint edges
_COLLIDER_UNIT = 5.0  # nats

_MIN_GAIN = 1e-6  # in the summed scores, for which a block or a variable is moved

# The terms are yielded one at a time with their names, as each can be a large matrix.
NamedTerms = Iterator[tuple[str, np.ndarray]]


def direction_log_odds(
    rows: SearchRows, order: list[int], misfit: Misfit, fits: bool, known: np.ndarray | None = None
) -> np.ndarray:
    """Return the log odds that a comes before b, as entry [b, a].

    Parameters
    ----------
    rows : SearchRows
    order : list of int
        The order that the search found.
    misfit : Misfit
        Of the equations along that order.
    fits : bool
        Whether the model passed a test with power. If not, the odds of a pair with an ordinal
        column are squashed by a tanh, so that their probability stays below `SURE`.
    known : ndarray of shape (n_variables, n_variables), optional
        Constraints. Those that ``order`` obeys bind the moves that the likelihood terms try.
    """
    constraints = None if known is None else known & comes_after(order)
    log_odds = np.zeros((len(order), len(order)))
    for name, term in direction_terms(rows, order, misfit, constraints):
        log_odds += DIRECTION[name] * term
    if fits:
        return log_odds
    limit = 0.99 * logit(SURE)
    squashed = limit * np.tanh(log_odds / limit)
    return np.where(_neither_ordinal(rows.discreteness), log_odds, squashed)


def direction_terms(
    rows: SearchRows, order: list[int], misfit: Misfit, constraints: np.ndarray | None = None
) -> NamedTerms:
    """Yield the terms of the score ``DIRECTION``, leaving out those that m and f would make 0."""
    yield from _regularity_terms(rows, order, misfit)
    yield from _likelihood_terms(rows, order, misfit, constraints)
    if misfit.unexplained_misfit:
        sample = rows.shrunk.sample.subsample(_COLLIDER_ROWS)
        yield "colliders", misfit.unexplained_misfit * _colliders(sample, order, constraints)


def _neither_ordinal(discreteness: Discreteness) -> np.ndarray:
    """Return whether neither column of each pair is ordinal."""
    is_ordinal = discreteness.is_ordinal
    return ~(is_ordinal[:, None] | is_ordinal)


# The regularities


def _regularity_terms(rows: SearchRows, order: list[int], misfit: Misfit) -> NamedTerms:
    """Yield the four regularities.

    Those that read a column's distribution skip the ordinal columns. Otherwise every yes or no
    outcome would pass for a cause.
    """
    sample = rows.raw_subsample
    neither_ordinal = _neither_ordinal(rows.discreteness)
    yield "lower_min_correlation", _lower_min_correlation(rows.shrunk.sample)
    yield "lower_kurtosis", _lower_kurtosis(sample) * neither_ordinal
    yield "fewer_unique_values", _fewer_unique_values(sample) * neither_ordinal
    if misfit.severity:
        # Each pair costs two regressions, so only edges and the most correlated are compared.
        edges = regress_along(sample, order).edges
        is_close = closest_pairs(sample, ~rows.discreteness.is_ordinal)
        is_compared = (is_close | edges | edges.T) & neither_ordinal
        gain = _pairwise_entropy_gain(sample, rows.discreteness, is_compared)
        yield "pairwise_entropy_gain", misfit.severity * gain


def _lower_first(values: np.ndarray, unit: float = 1.0) -> np.ndarray:
    """Return ``tanh((values[b] - values[a]) / unit)``, which speaks for the lower value first."""
    return np.tanh((values[:, None] - values) / unit)


def _lower_min_correlation(sample: Sample) -> np.ndarray:
    """Favour the column with the lower ``log(0.05 + its smallest absolute correlation)``.

    Causes can be unrelated to one another, while their effect is related to them all.
    """
    smallest = np.abs(sample.correlation).min(axis=1)
    return _lower_first(np.log(smallest + _NEGLIGIBLE_CORRELATION), _LOG_CORRELATION_UNIT)


def _lower_kurtosis(sample: Sample) -> np.ndarray:
    """Favour the column with the lower log kurtosis.

    Causes are often set or bounded, and effects have longer tails.
    """
    squares = sample.values * sample.values
    # The columns are standardised, so this is n times the kurtosis, and n cancels.
    fourth_power_sums = np.einsum("ij,ij->i", squares, squares).astype(float)
    return _lower_first(np.log(fourth_power_sums))


def _fewer_unique_values(sample: Sample) -> np.ndarray:
    """Favour the column with the lower log of its number of distinct values.

    Causes are often set in steps, or counted.
    """
    return _lower_first(np.log(count_distinct(sample.values)))


def _pairwise_entropy_gain(
    sample: Sample, discreteness: Discreteness, is_compared: np.ndarray
) -> np.ndarray:
    """Favour the direction in which a pair, taken alone, is better fitted.

    The model is a location-scale one: the effect's mean and spread may both be curves of the cause.
    With ``H(a -> b) = H(a) + H(noise of b given a)``, entry [b, a] is
    ``tanh((H(b -> a) - H(a -> b)) / 0.05)``. It is 0 outside the symmetric mask ``is_compared``.
    """
    entropies = np.zeros(is_compared.shape)  # [effect, cause]
    taps = smoothing_taps(sample.n_rows)
    _fill_pair_entropies(
        sample.float32, sample.correlation, discreteness.steps, is_compared, taps, entropies
    )
    return np.tanh((entropies.T - entropies) / _ENTROPY_UNIT)


@allocating_kernel
def _fill_pair_entropies(
    values: np.ndarray,
    correlation: np.ndarray,
    steps: np.ndarray,
    is_compared: np.ndarray,
    taps: np.ndarray,
    entropies: np.ndarray,
) -> None:
    """Write ``H(a -> b)`` to the entries [b, a] of ``entropies`` that are compared."""
    n_variables, n_rows = values.shape
    series = np.empty(n_rows, np.float32)
    scratch = np.empty(n_rows, np.float32)
    for cause in range(n_variables):
        for i in range(n_rows):
            series[i] = values[cause, i]
        # A discrete column is jittered over its step, so that it has a density and an entropy.
        add_jitter(series, steps[cause])
        cause_entropy = unstandardised_entropy(series, taps, scratch)
        basis = curve_basis(values[cause])
        for effect in range(n_variables):
            if is_compared[effect, cause]:
                slope = np.float32(correlation[effect, cause])
                for i in range(n_rows):
                    series[i] = values[effect, i] - slope * values[cause, i]
                add_jitter(series, steps[effect])
                noise_entropy = flexible_entropy(series, basis, taps, scratch)
                entropies[effect, cause] = cause_entropy + noise_entropy


# The likelihood terms


def _likelihood_terms(
    rows: SearchRows, order: list[int], misfit: Misfit, constraints: np.ndarray | None
) -> NamedTerms:
    """Yield the four terms that come from the likelihood of the whole order.

    Let M be the `margins` under a model of the noise, times ``3 / _margin_noise``. Let
    ``c = n (n_edges + 1)²`` measure how much the table has been checked, w be `_non_gaussianity`,
    and ``agreed(x)`` be `_agreed` of x and `_sampled_log_odds`, so at most 4 in size. Then::

        likelihood          = (1 - f) w agreed(M_entropy c / (c + 20,000))
        sparsity            = (1 - f) agreed(M_Gaussian)
        climbed_order       = ±(1 - f) _trust_in_order
        flexible_likelihood = m asinh(M_flexible)

    The noise has any shape in M_entropy, and in M_flexible its mean and scale may also vary with
    the parents. The ± is plus where ``order`` puts a before b. For a pair with an ordinal column,
    the first term is 0, and the last has 1 - f in place of m.
    """
    discreteness = _discreteness_for_likelihood(rows.discreteness, misfit)
    neither_ordinal = _neither_ordinal(discreteness)
    sample = _sample_for_likelihood(rows, order, misfit, discreteness)
    noise = _margin_noise(rows, misfit, sample.n_rows)
    explained = 1 - misfit.unexplained_misfit

    def discounted_margins(likelihood: SparseLikelihood) -> np.ndarray:
        return margins(likelihood, constraints) * _MARGIN_NOISE / noise

    if explained:
        # A table that passes few tests on few rows may yet be far from the model.
        n_checks = sample.n_rows * (misfit.n_edges.sum() + 1) ** 2
        likelihood = SparseLikelihood(sample, order)
        trust = explained * _non_gaussianity(likelihood, ~discreteness.is_discrete)
        entropy_margins = discounted_margins(likelihood)
        entropy_margins *= n_checks / (n_checks + _HALF_CHECKS_LIKELIHOOD)
        sampled = _sampled_log_odds(likelihood, constraints)
        yield "likelihood", trust * _agreed(entropy_margins, sampled) * neither_ordinal

        # With Gaussian noise, orders differ mainly in the number of edges that they need.
        gaussian_margins = discounted_margins(SparseLikelihood(sample, order, Noise.GAUSSIAN))
        yield "sparsity", explained * _agreed(gaussian_margins, sampled)

        is_after = comes_after(order)
        signs = 1.0 * is_after - is_after.T
        yield "climbed_order", explained * _trust_in_order(n_checks, misfit.severity) * signs

    if misfit.severity or not neither_ordinal.all():
        flexible_margins = discounted_margins(
            SparseLikelihood(sample, order, Noise.FLEXIBLE, discreteness)
        )
        weights = np.where(neither_ordinal, misfit.severity, explained)
        yield "flexible_likelihood", weights * np.arcsinh(flexible_margins)


def _discreteness_for_likelihood(discreteness: Discreteness, misfit: Misfit) -> Discreteness:
    """Treat every column as continuous, if all are discrete and yet the model fits.

    They are then exact sums of discrete noise, and the search treats them in the same way.
    """
    if discreteness.is_discrete.all() and not misfit.is_clear:
        return Discreteness(np.zeros_like(discreteness.n_unique), np.zeros_like(discreteness.steps))
    return discreteness


def _sample_for_likelihood(
    rows: SearchRows, order: list[int], misfit: Misfit, discreteness: Discreteness
) -> Sample:
    """Choose the rows for the margins. Under misfit, take out a scale that all columns share."""
    n_variables = len(order)
    if misfit.severity <= 0.5:
        sample = rows.sample.subsample(max(_MAX_CELLS // n_variables, 2 * n_variables + 1))
    else:
        sample = rows.subsample  # misfit is bias, which more rows do not lessen
    if misfit.severity and not discreteness.is_discrete.any():
        sample = without_shared_scale(sample, order)
    return sample


def _margin_noise(rows: SearchRows, misfit: Misfit, n_rows: int) -> np.ndarray:
    """Return the margin that could be an accident, in nats, as a symmetric matrix.

    It is 3, or more if the rows are serially correlated, plus the bias that misfit may give: n
    times the dependence beyond chance in the equations of a and b.
    """
    bias = n_rows * np.add.outer(misfit.dependence, misfit.dependence)
    return _MARGIN_NOISE / rows.row_correlation.effective_share + bias


def _non_gaussianity(likelihood: SparseLikelihood, is_continuous: np.ndarray) -> float:
    """Rate from 0 to 1 how clearly the residuals of the continuous columns are not Gaussian.

    The rating is ``g / (g + 0.3)``, where g is the mean of their capped shape gains beyond chance.
    A *shape gain* is the log-likelihood that a residual gains by not being taken as Gaussian, in
    units of sampling error.
    """
    gains = np.minimum(likelihood.shape_gains()[is_continuous], _MAX_SHAPE_GAIN)
    mean_gain = (gains - _NULL_SHAPE_GAIN).sum() / max(len(gains), 1)
    mean_gain = max(mean_gain, 0)
    return mean_gain / (mean_gain + _HALF_SHAPE_GAIN)


def _trust_in_order(n_checks: float, severity: float) -> float:
    """Return ``1 - (1 - m²) 500,000 / (c + 500,000)``, for c checks.

    The order that the search found is trusted after many checks, or where the misfit is severe.
    The term is multiplied by 1 - f too, so that misfit must be one that repairs explain.
    """
    doubt = _HALF_CHECKS_CLIMB / (n_checks + _HALF_CHECKS_CLIMB) * (1 - severity**2)
    return 1 - doubt


def margins(likelihood: SparseLikelihood, constraints: np.ndarray | None) -> np.ndarray:
    """Return the penalised log-likelihood ratio of a before b against b before a, as entry [b, a].

    Each of the two is maximised over the orders that one move of a or of b reaches from the order
    of ``likelihood``, without breaking the ``constraints``. The penalty is on the number of edges.
    """
    order = likelihood.order
    n_variables = len(order)
    gains = np.empty((n_variables, n_variables))
    no_moves = np.full(n_variables, STAY)  # every move is scored, and none is made
    likelihood.sweep(order, constraint_matrix(constraints, n_variables), gains, no_moves)
    np.maximum(gains, -_ABANDONED_MOVE_LOSS, out=gains)  # [variable, new position]

    # Entry [v, k] is the best gain of moving v to a position of at most k, or of at least k.
    best_up_to = np.maximum.accumulate(gains, axis=1)
    best_from = np.maximum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
    ratios = np.zeros((n_variables, n_variables))
    _fill_margins(order, best_up_to, best_from.copy(), ratios)
    return ratios


@kernel
def _fill_margins(
    order: np.ndarray, best_up_to: np.ndarray, best_from: np.ndarray, ratios: np.ndarray
) -> None:
    """Write the best gain with each pair in ``order``, less the best with it reversed.

    Take the pair at positions i < j. It stays in order if the earlier moves to at most j - 1, or
    the later to at least i + 1. It is reversed if the earlier moves to at least j, or the later to
    at most i.
    """
    for j, later in enumerate(order):
        for i, earlier in enumerate(order[:j]):
            in_order = max(best_up_to[earlier, j - 1], best_from[later, i + 1])
            in_reverse = max(best_from[earlier, j], best_up_to[later, i])
            ratios[later, earlier] = in_order - in_reverse
            ratios[earlier, later] = in_reverse - in_order


def _sampled_log_odds(likelihood: SparseLikelihood, constraints: np.ndarray | None) -> np.ndarray:
    """Return the log odds of each direction among orders drawn by their likelihood, within ±4.

    A Gaussian chain can be reversed as a whole at no cost, which no single move shows. Where no
    noise is nearly Gaussian nothing is drawn, and the present order gets the full 4.
    """
    is_after = comes_after(likelihood.order)
    counts = np.zeros(is_after.shape, np.int16)
    for positions, _ in sample_orders(likelihood, nearly_gaussian(likelihood), constraints):
        is_after_in_draws = positions[:, :, None] > positions[:, None]  # [draw, b, a]
        counts += is_after_in_draws.sum(axis=0, dtype=np.int16)
    if not counts.any():
        return np.where(is_after, _MAX_SAMPLED_LOG_ODDS, -_MAX_SAMPLED_LOG_ODDS)
    log_odds = np.log((counts + 0.5) / (counts.T + 0.5))
    return log_odds.clip(-_MAX_SAMPLED_LOG_ODDS, _MAX_SAMPLED_LOG_ODDS)


def _agreed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return whichever of two log odds is nearer to 0, or 0 where their signs differ."""
    lower = np.minimum(second, 0)
    upper = np.maximum(second, 0)
    return np.minimum(np.maximum(first, lower), upper)


# The colliders


def _colliders(sample: Sample, order: list[int], constraints: np.ndarray | None) -> np.ndarray:
    """Favour the arrows that the sparsest Gaussian graph compels, by ``tanh(|M| / 5)``.

    M is the pair's margin in that graph. Two causes that are unrelated until their effect is held
    fixed show so in the correlations, even where curves and noisy gauges spoil the entropies.
    """
    likelihood = SparseLikelihood(
        sample, sparsest_order(sample, order, constraints), Noise.GAUSSIAN
    )
    is_compelled = compelled_edges(likelihood.coef != 0)
    strength = np.tanh(np.abs(margins(likelihood, constraints)) / _COLLIDER_UNIT)
    return strength * (1.0 * is_compelled - is_compelled.T)


def compelled_edges(edges: np.ndarray) -> np.ndarray:
    """Return the edges of a DAG, as [to, from], whose direction its colliders settle.

    They are those of each a → c ← b in which a and b are not joined, and those that follow by
    the first two rules of Meek (1995): turning them would make a new collider, or a cycle.
    """
    is_apart = ~(edges | edges.T | np.eye(len(edges), dtype=bool))
    apart = is_apart.astype(np.float32)  # products of floats are far quicker
    is_compelled = edges & (edges @ apart > 0)
    while True:
        compelled = is_compelled.astype(np.float32)
        would_collide = apart @ compelled.T > 0
        would_cycle = compelled @ compelled > 0
        is_new = edges & ~is_compelled & (would_collide | would_cycle)
        if not is_new.any():
            return is_compelled
        is_compelled |= is_new


# From scores to an order


def orient(
    blocks: list[list[int]], scores: np.ndarray, constraints: np.ndarray | None = None
) -> list[list[int]]:
    """Order the blocks, and the members of each, to agree best with the scores.

    Parameters
    ----------
    blocks : list of list of int
        All the variables, in the order to start from.
    scores : ndarray of shape (n_variables, n_variables)
        Entry [b, a] is what putting a before b gains, and the reverse loses.
    constraints : ndarray of shape (n_variables, n_variables), optional
        These outweigh any scores.

    Returns
    -------
    list of list of int
        The same blocks, at a local maximum of the sum of the scores that they follow.
    """
    membership = np.eye(len(blocks))[block_labels(blocks)]  # (n_variables, n_blocks)
    block_scores = membership.T @ scores @ membership
    np.fill_diagonal(block_scores, 0)
    block_constraints = None
    if constraints is not None:
        block_constraints = membership.T @ constraints @ membership > 0
    block_order = _best_order(block_scores, block_constraints)
    return [_order_members(blocks[index], scores, constraints) for index in block_order]


def _order_members(
    block: list[int], scores: np.ndarray, constraints: np.ndarray | None
) -> list[int]:
    """Return the members of ``block`` in their best order. The matrices are over all variables."""
    if len(block) == 1:
        return list(block)
    member_constraints = None if constraints is None else submatrix(constraints, block)
    member_order = _best_order(submatrix(scores, block), member_constraints)
    return [block[index] for index in member_order]


def _best_order(scores: np.ndarray, constraints: np.ndarray | None) -> list[int]:
    """Start from 0, 1, 2, ... and move one node at a time to its best position, until none gains.

    This is local search by insertion for the linear ordering problem. Both matrices have shape
    (n_nodes, n_nodes).
    """
    if constraints is not None:
        dominant_score = np.abs(scores).sum() + 1
        scores = scores + dominant_score * (1.0 * constraints - constraints.T)
    order = list(range(len(scores)))
    while True:
        # All nodes that could gain are found at once, since usually none can. A node's total is
        # the sum of its scores with the nodes before it, which is 0 in the first position.
        totals = submatrix(scores, order).cumsum(axis=1)
        best_totals = np.maximum(totals.max(axis=1), 0)
        can_gain = best_totals > totals.diagonal() + _MIN_GAIN
        if not can_gain.any():
            return order
        for node in np.compress(can_gain, order).tolist():
            position = order.index(node)
            gains = _insertion_gains(scores[node, order], position)
            # Half the threshold, so that rounding cannot leave a node marked and never moved.
            if gains.max() > _MIN_GAIN / 2:
                del order[position]
                order.insert(int(gains.argmax()), node)


def _insertion_gains(scores: np.ndarray, position: int) -> np.ndarray:
    """Return the gain of moving the node at ``position`` to each position, of shape (n_nodes,).

    ``scores[k]`` is what the node gains by coming after the node at position k.
    """
    total_after = np.cumsum(scores)
    total_before = total_after - scores
    # Moving forward puts the node after the one now at the target, and moving back before it.
    is_forward = np.arange(len(scores)) > position
    return np.where(is_forward, total_after, total_before) - total_after[position]
