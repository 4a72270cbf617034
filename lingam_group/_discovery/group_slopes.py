"""Find slopes that differ between groups, and give every group the pooled ones.

In the pooled rows, a slope that differs would look like a hidden cause, or like no edge.

A variable's *innovation* is its pooled residual on all earlier variables of an order, scaled to
variance 1. Over all rows, two innovations are uncorrelated. If all groups have the same slopes,
they are uncorrelated within each group too. So a test of that shows which equations differ, and
taking each group's own slopes out of those innovations leaves rows that follow one model.

There are p variables and n rows, which are centred within their groups. ``group_rows`` lists the
indices of each group's rows, from the largest group down.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numeric.autocorrelation import autocorrelations, count_lags, variance_inflation
from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.sample import Sample
from .climb import guess_order
from .search_rows import rough_order
from .sparse_likelihood import MANY_VARIABLES

# The rows that a group needs in the table to have slopes of its own.
_MIN_GROUP_ROWS = 8
# The level at which slopes clearly differ, for all pairs together.
_CLEAR_LEVEL = 0.001
# The level at which one pair's slopes seem to differ, and are fitted if its equation is.
_SUGGESTIVE_LEVEL = 0.05
# The standard deviation between groups that a standardised slope must exceed to differ clearly.
# Many rows will always show some smaller difference.
_MIN_SLOPE_STD = 0.1
# The rows that a group needs to propose an order.
_MIN_ROWS_TO_ORDER = 100
# The groups, at most, that propose one.
_MAX_PROPOSING_GROUPS = 3


class DifferingSlope(NamedTuple):
    """The slope that differs most in one equation.

    Attributes
    ----------
    cause, effect : int
        The two variables.
    groups : int ndarray of shape (k,)
        The groups that have slopes of their own.
    slopes : ndarray of shape (k,)
        The slope in each of them, in the units of the table.
    """

    cause: int
    effect: int
    groups: np.ndarray
    slopes: np.ndarray


class _Heterogeneity(NamedTuple):
    """How the slopes differ along one order. Matrices are indexed by [later, earlier] position.

    Attributes
    ----------
    innovations : ndarray of shape (p, n)
        The innovation at each position.
    variances : ndarray of shape (p, p)
        The variance between groups of one innovation's slope on another, where it seems to differ,
        and 0 elsewhere.
    is_clear : bool ndarray of shape (p, p)
        Where it clearly differs, and by enough to matter.
    """

    innovations: np.ndarray
    variances: np.ndarray
    is_clear: np.ndarray


def harmonise_slopes(sample: Sample, groups: np.ndarray) -> tuple[Sample, list[DifferingSlope]]:
    """Give every group the pooled slopes, and list the equations in which the slopes differed.

    ``groups``, of shape (n,), holds each row's group, numbered from 0. Small groups are left as
    they are. So is the whole sample if it has very many variables, or too few rows for them.
    """
    counts = np.bincount(groups)
    # The search has one row fewer of each group, as the centring implies it.
    n_large = np.count_nonzero(counts >= _MIN_GROUP_ROWS - 1)
    if n_large < 2 or sample.is_wide or not 1 < sample.n_variables <= MANY_VARIABLES:
        return sample, []
    large_groups = np.argsort(-counts, kind="stable")[:n_large]
    all_group_rows = np.split(np.argsort(groups, kind="stable"), counts.cumsum())
    group_rows = [all_group_rows[group] for group in large_groups]
    if not _slopes_may_differ(sample, group_rows):
        return sample, []

    order = _choose_order(sample, group_rows)
    heterogeneity = _test_heterogeneity(sample, order, group_rows)
    if not heterogeneity.is_clear.any():
        return sample, []

    whitening = sample.whitening(order)
    harmonised = heterogeneity.innovations.copy()
    differing = []
    for position in np.flatnonzero(heterogeneity.is_clear.any(axis=1)):
        slopes = _fit_group_slopes(heterogeneity, position, group_rows)
        for group_slopes, rows in zip(slopes, group_rows, strict=True):
            harmonised[position, rows] -= group_slopes @ heterogeneity.innovations[:, rows]
        differing.append(
            _most_differing_slope(
                sample, order[position], whitening[position], slopes @ whitening, large_groups
            )
        )
    values = np.linalg.solve(whitening, harmonised)
    return sample.with_values(values) or sample, differing


def _slopes_may_differ(sample: Sample, group_rows: list[np.ndarray]) -> bool:
    """Test the slopes along a guessed order and its reverse, which is cheaper than a search.

    Slopes that differ along the true order differ along nearly any, so a guess can clear them.
    """
    guess = guess_order(sample)
    return any(
        _test_heterogeneity(sample, order, group_rows).is_clear.any()
        for order in (guess, guess[::-1])
    )


def _test_heterogeneity(
    sample: Sample, order: list[int], group_rows: list[np.ndarray]
) -> _Heterogeneity:
    """Test whether the product of two innovations has the mean zero in every group.

    For a later innovation u and an earlier one v, with inner sums over the n_g rows of group g::

        Q = Σ_g (Σ u v)² / Σ u² v² · n_g / (n_g + 1)
        W = Σ_g (Σ v²)² / Σ u² v²

    Q is divided by Bartlett's factor for serial rows. With equal slopes in G groups it is about
    chi-square with G - 1 degrees of freedom, however the noise differs between them. W sums the
    precisions of the groups' slopes of u on v. As in a random-effects meta-analysis, the variance
    of the slope between groups is estimated from the excess of Q, as (Q - (G - 1)) / W.
    """
    n_variables = len(order)
    innovations = sample.whitening(order) @ sample.values
    statistics = np.zeros((n_variables, n_variables))
    precisions = np.zeros((n_variables, n_variables))
    for rows in group_rows:
        group = innovations[:, rows]
        products = group @ group.T
        product_variances = np.square(group) @ np.square(group).T + 1e-12
        statistics += products**2 / product_variances * len(rows) / (len(rows) + 1)
        sums_of_squares = np.square(group).sum(axis=1)
        precisions += np.square(sums_of_squares) / product_variances
    autocorrelation = autocorrelations(innovations, count_lags(len(group_rows[0])))
    statistics /= variance_inflation(autocorrelation @ autocorrelation.T)

    dof = len(group_rows) - 1
    is_suggestive = statistics > chdtri(dof, _SUGGESTIVE_LEVEL)
    variances = np.tril((statistics - dof) / precisions * is_suggestive, -1)
    level_per_pair = 2 * _CLEAR_LEVEL / n_variables**2  # there are about p² / 2 pairs
    is_clear = (statistics > chdtri(dof, level_per_pair)) & (variances > _MIN_SLOPE_STD**2)
    return _Heterogeneity(innovations, variances, is_clear)


def _choose_order(sample: Sample, group_rows: list[np.ndarray]) -> list[int]:
    """Return the order of the pooled rows, or of one of the largest groups if that fits better.

    The groups propose orders too because the pooled rows may mislead. The judges are the groups
    with more than three rows for each variable.
    """
    pooled_order = rough_order(sample)
    judges = [rows for rows in group_rows if len(rows) > 3 * sample.n_variables]
    if not judges:
        return pooled_order
    orders = [pooled_order]
    for rows in judges[:_MAX_PROPOSING_GROUPS]:
        if len(rows) < _MIN_ROWS_TO_ORDER:
            continue
        group = sample.with_values(sample.values[:, rows])
        if group is not None:
            orders.append(rough_order(group))
    return min(orders, key=lambda order: _entropy_within_groups(sample, order, judges))


def _entropy_within_groups(sample: Sample, order: list[int], group_rows: list[np.ndarray]) -> float:
    """Return the summed entropy of the innovations, if each group has its own slopes and variances.

    Each group is whitened by itself, and each entropy is then estimated from all groups together.
    """
    whitened = []
    for rows in group_rows:
        group = sample.values[order][:, rows]
        covariance = group @ group.T / len(rows) + 1e-6 * np.eye(len(group))
        whitened.append(np.linalg.solve(np.linalg.cholesky(covariance), group))
    innovations = np.hstack(whitened).astype(np.float32)
    taps = smoothing_taps(innovations.shape[1])
    return sum(entropy(innovation, taps) for innovation in innovations)


def _fit_group_slopes(
    heterogeneity: _Heterogeneity, position: int, group_rows: list[np.ndarray]
) -> np.ndarray:
    """Return each group's slopes of the innovation at ``position`` on the earlier innovations.

    Only the slopes that seem to differ are fitted. They are shrunk toward the pooled slope, 0, by a
    ridge penalty of var(response) / (2 τ²), where τ² is the slope's variance between groups. The
    result has the shape (n_groups, p), and is indexed by position.
    """
    innovations = heterogeneity.innovations
    earlier = heterogeneity.variances[position].nonzero()[0]
    slope_variances = heterogeneity.variances[position, earlier]
    slopes = np.zeros((len(group_rows), len(innovations)))
    for group, rows in enumerate(group_rows):
        predictors = innovations[np.ix_(earlier, rows)]
        response = innovations[position, rows]
        penalty = np.diag(response.var() / 2 / slope_variances + 1e-9)
        gram = predictors @ predictors.T
        slopes[group, earlier] = np.linalg.solve(gram + penalty, predictors @ response)
    return slopes


def _most_differing_slope(
    sample: Sample, effect: int, contrast: np.ndarray, deviations: np.ndarray, groups: np.ndarray
) -> DifferingSlope:
    """Pick the cause whose slope differs most in the equation of ``effect``.

    A slope's standard deviation between groups is weighed by the standard deviation of the cause's
    residual on all other variables, since the slopes of collinear causes vary without much effect.

    Parameters
    ----------
    sample : Sample
    effect : int
    contrast : ndarray of shape (p,)
        The coefficients of the variables in the effect's pooled innovation.
    deviations : ndarray of shape (k, p)
        Each group's slopes of that innovation on the variables.
    groups : int ndarray of shape (k,)
        The numbers of those groups.
    """
    inverse_residual_std = sample.partial_residual_coef.diagonal()
    cause = int((deviations.std(axis=0) / inverse_residual_std).argmax())
    # The pooled slope is -contrast[cause] / contrast[effect].
    slopes = (deviations[:, cause] - contrast[cause]) / contrast[effect]
    slopes *= sample.std[effect] / sample.std[cause]
    return DifferingSlope(cause, effect, groups, slopes)
