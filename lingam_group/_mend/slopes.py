"""Groups whose slopes differ. Pooled, they would look like a hidden cause or like no edge."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._input.names import listing, quoted
from .._input.table import Table
from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.sample import Sample
from .._numeric.serial import autocorrelations, count_lags, variance_inflation
from .._order.climb import guess_order
from .._order.sparse import MANY_VARIABLES
from . import Mended, rough_order

_FEWEST_ROWS = 8  # in a group, for it to have slopes of its own
_LEVEL = 0.001  # for all pairs together
_LEAST_SPREAD = 0.1  # of a standardised slope between groups; many rows will always show less
_ROWS_TO_ORDER, _N_RIVALS = 100, 3


class _Differences(NamedTuple):
    """Along one order; tables are [later, earlier] positions."""

    order: list[int]
    innovations: np.ndarray
    variances: np.ndarray  # of the slopes between groups, where they seem to differ
    is_clear: np.ndarray


def _differences(sample: Sample, order: list[int], members: list[np.ndarray]) -> _Differences:
    """Test whether the product of two innovations has mean zero in every group."""
    innovations, size = sample.whitening(order) @ sample.values, len(order)
    statistics, noise = np.zeros((2, size, size))
    for rows in members:
        own = innovations[:, rows]
        squares = (own * own) @ (own * own).T + 1e-12
        statistics += (own @ own.T) ** 2 / squares * len(rows) / (len(rows) + 1)
        noise += np.square(np.square(own).sum(axis=1)) / squares
    memory = autocorrelations(innovations, count_lags(len(members[0])))
    statistics, degrees = statistics / variance_inflation(memory @ memory.T), len(members) - 1
    variances = np.tril((statistics - degrees) / noise * (statistics > chdtri(degrees, 0.05)), -1)
    is_clear = (statistics > chdtri(degrees, 2 * _LEVEL / size**2)) & (variances > _LEAST_SPREAD**2)
    return _Differences(order, innovations, variances, is_clear)


def _cost(sample: Sample, order: list[int], members: list[np.ndarray]) -> float:
    """Return the entropy of the innovations, if each group has its own slopes and scales."""
    parts = []
    for rows in members:
        own = sample.values[order][:, rows]
        parts.append(
            np.linalg.solve(
                np.linalg.cholesky(own @ own.T / len(rows) + 1e-6 * np.eye(len(own))), own
            )
        )
    pooled = np.hstack(parts).astype(np.float32)
    return sum(entropy(row, smoothing_taps(len(row))) for row in pooled)


def _best_order(sample: Sample, members: list[np.ndarray]) -> list[int]:
    """Let the largest groups propose orders too, since the pooled rows may mislead."""
    orders, large = (
        [rough_order(sample)],
        [one for one in members if len(one) > 3 * sample.n_variables],
    )
    for rows in large[:_N_RIVALS]:
        if len(rows) >= _ROWS_TO_ORDER:
            orders.append(rough_order(sample.with_values(sample.values[:, rows])))
    return min(orders, key=lambda order: _cost(sample, order, large)) if large else orders[0]


def _own_slopes(found: _Differences, later: int, members: list[np.ndarray]) -> np.ndarray:
    """Return [group, position] slopes on the earlier innovations, shrunk by their spread."""
    earlier, slopes = (
        found.variances[later].nonzero()[0],
        np.zeros((len(members), len(found.order))),
    )
    for own, rows in zip(slopes, members, strict=True):
        causes, effect = found.innovations[np.ix_(earlier, rows)], found.innovations[later, rows]
        ridge = np.diag(effect.var() / 2 / found.variances[later, earlier] + 1e-9)
        own[earlier] = np.linalg.solve(causes @ causes.T + ridge, causes @ effect)
    return slopes


def harmonise_slopes(sample: Sample, groups: np.ndarray, table: Table) -> Mended:
    """Give every group the pooled slopes, and name the equations in which they differ."""
    counts, size = np.bincount(groups), sample.n_variables
    codes = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _FEWEST_ROWS - 1)]
    if len(codes) < 2 or sample.is_wide or not 1 < size <= MANY_VARIABLES:
        return Mended(sample)
    split = np.split(np.argsort(groups, kind="stable"), counts.cumsum())
    members = [split[code] for code in codes]
    # Slopes that differ along the true order differ along nearly any, so a guess can clear them.
    guess = guess_order(sample)
    if not any(_differences(sample, one, members).is_clear.any() for one in (guess, guess[::-1])):
        return Mended(sample)
    found = _differences(sample, _best_order(sample, members), members)
    whitening, mended, texts = sample.whitening(found.order), found.innovations.copy(), []
    for later in np.flatnonzero(found.is_clear.any(axis=1)):
        slopes, effect = _own_slopes(found, later, members), found.order[later]
        for own, rows in zip(slopes, members, strict=True):
            mended[later, rows] -= own @ found.innovations[:, rows]
        by_variable = slopes @ whitening
        cause = int((by_variable.std(axis=0) / sample.dual_weights.diagonal()).argmax())
        own = (by_variable[:, cause] - whitening[later, cause]) / whitening[later, effect]
        own *= sample.scales[effect] / sample.scales[cause]
        low, high = (
            f"{own[i]:.2g} in {quoted(table.group_names, [codes[i]])}"
            for i in (own.argmin(), own.argmax())
        )
        texts.append(
            f"{quoted(table.names, [effect])} on "
            f"{quoted(table.names, [cause])} (from {low} to {high})"
        )
    if not texts:
        return Mended(sample)
    warning = (
        f"These slopes differ between groups: {listing(texts)}. The search allows for that, and "
        "does not take it for a hidden cause. A weight is the groups' average, which can be 0 "
        "where they cancel; adjacency_matrices_ has those of each large group."
    )
    return Mended(
        sample.with_values(np.linalg.solve(whitening, mended)),
        warnings=(warning,),
        slopes_differ=True,
    )
