"""Tests of independence by the Hilbert-Schmidt independence criterion (HSIC).

`hsic_test` is lingam's test of two sets of variables, which are called its *sides* and have the
shape (n_variables, n_rows). `pairwise_p_values` gives the same test for all pairs of single
variables, and builds each variable's Gram matrix once for all its pairs.

References
----------
Gretton, Fukumizu, Teo, Song, Schölkopf and Smola (2007). A kernel statistical test of
independence. Advances in Neural Information Processing Systems 20.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from lingam.hsic import get_kernel_width, hsic_test_gamma
from scipy.stats import gamma
from sklearn.kernel_approximation import Nystroem

# lingam takes its kernel width from so many first rows.
_ROWS_FOR_WIDTH = 100
# A random choice of those rows seldom moves the width by this factor.
_MAX_WIDTH_RATIO = 1.5
# lingam holds about eight matrices with the square of this many cells.
MAX_EXACT_ROWS = 4000
# The Nyström features of one side: so many for each variable, up to a limit.
_RANK_PER_VARIABLE = 30
_MAX_RANK = 150
# The rows whose Nyström features are held together.
_ROWS_AT_ONCE = 4000
# The entries of Gram matrices that are held together, few enough to stay in the cache.
_ENTRIES_AT_ONCE = 100_000


def hsic_test(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Return HSIC and its p-value, for two arrays of shape (n_variables, n_rows).

    The test is lingam's, with Gaussian kernels and the gamma approximation of Gretton et al.
    (2007). Long tables get `low_rank_hsic`.
    """
    first, second = _with_typical_first_rows(first, second)
    n_rows = first.shape[1]
    if n_rows <= MAX_EXACT_ROWS:
        statistic, p_value = hsic_test_gamma(first.T, second.T)
    else:
        statistic, p_value = low_rank_hsic(first, second)
    return float(statistic) / n_rows, float(p_value)


def pairwise_p_values(values: np.ndarray) -> np.ndarray:
    """Return the p-value of `hsic_test` for each pair of p variables, shape (p, p).

    ``values`` has shape (p, n_rows), and holds no constant. The diagonal means nothing.
    """
    n_variables, n_rows = values.shape
    sides = values[:, None]
    shuffled = _shuffled_rows(n_rows)
    is_typical, has_width = _compare_widths(list(sides), shuffled)

    def test_together(some: np.ndarray) -> np.ndarray:
        if n_rows <= MAX_EXACT_ROWS:
            return _exact_p_values(some)
        return _low_rank_tests(list(some[:, None]))[1]

    # Each pair gets the order of the rows that `_with_typical_first_rows` would give it.
    p_values = np.zeros((n_variables, n_variables))
    if (has_width & ~is_typical).any() and has_width.sum() > 1:
        p_values[np.ix_(has_width, has_width)] = test_together(values[has_width][:, shuffled])
    if is_typical.sum() > 1:
        p_values[np.ix_(is_typical, is_typical)] = test_together(values[is_typical])
    for i, j in np.argwhere(np.triu(~np.outer(has_width, has_width), 1)):
        p_values[i, j] = hsic_test(sides[i], sides[j])[1]
        p_values[j, i] = p_values[i, j]
    return p_values


def _exact_p_values(values: np.ndarray) -> np.ndarray:
    """Return the p-value of lingam's ``hsic_test_gamma`` for each pair of ``values``, (p, n).

    With the centred Gram matrices K and L of a pair, the statistic is ``Σ K_ij L_ij / n``. Its null
    distribution is taken as a gamma with (Gretton et al., theorems 3 and 4)::

        mean     = (1 - μ_K) (1 - μ_L)
        variance = 2 (n - 4) (n - 5) / ((n - 1)² (n - 2) (n - 3)) · Σ_{i≠j} K_ij² L_ij²

    where μ is the mean of the uncentred matrix off its diagonal.
    """
    n_variables, n = values.shape
    widths = np.array([_kernel_width(variable[None]) for variable in values])
    scaled = values / widths[:, None]
    row_means = np.hstack([gram.mean(axis=2) for _, gram in _gram_rows(scaled)])
    means = row_means.mean(axis=1)
    offsets = row_means - means[:, None] / 2  # centring takes two of these from each entry

    products = np.zeros((n_variables, n_variables))
    squared_products = np.zeros((n_variables, n_variables))
    for rows, gram in _gram_rows(scaled):
        gram -= offsets[:, rows, None]
        gram -= offsets[:, None, :]
        entries = gram.reshape(n_variables, -1)
        products += entries @ entries.T
        entries *= entries
        squared_products += entries @ entries.T
    squared_diagonal = np.square(1 - 2 * offsets)
    squared_products -= squared_diagonal @ squared_diagonal.T

    off_diagonal_means = (n * means - 1) / (n - 1)
    mean = np.outer(1 - off_diagonal_means, 1 - off_diagonal_means)
    variance = 2 * (n - 4) * (n - 5) * squared_products / ((n - 1) ** 2 * (n - 2) * (n - 3))
    return _gamma_p_values(products / n, mean, variance)


def _gram_rows(scaled: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slices of the rows i, each with ``exp(-(x_i - x_j)² / 2)`` as [variable, i, j].

    ``scaled`` has shape (p, n). No whole Gram matrix is held, so the memory grows only with p n.
    """
    step = _ENTRIES_AT_ONCE // scaled.size + 1
    for start in range(0, scaled.shape[1], step):
        rows = slice(start, start + step)
        gram = scaled[:, rows, None] - scaled[:, None, :]
        gram *= gram
        gram *= -0.5
        yield rows, np.exp(gram, out=gram)


def _gamma_p_values(statistic: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the upper tail of the gamma distribution that has this mean and variance."""
    return gamma.sf(statistic, mean**2 / variance, scale=variance / mean)


def low_rank_hsic(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Approximate what lingam's ``hsic_test_gamma`` returns, in time linear in the rows."""
    statistics, p_values = _low_rank_tests([first, second])
    return statistics[0, 1], p_values[0, 1]


def _low_rank_tests(sides: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the statistic and the p-value of each pair of ``sides``, both (n_sides, n_sides).

    Let C_11, C_12 and C_22 be the covariances of two sides' Nyström features. The statistic is
    n ‖C_12‖², in the Frobenius norm. Its p-value is that of a gamma distribution with the mean
    tr(C_11) tr(C_22) and the variance 2 ‖C_11‖² ‖C_22‖².
    """
    n_rows = sides[0].shape[1]
    maps = [_fit_nystroem(side) for side in sides]
    ranks = np.array([len(feature_map.components_) for feature_map in maps])
    sums = np.zeros(ranks.sum())
    products = np.zeros((len(sums), len(sums)))
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        features = np.hstack(
            [each.transform(side[:, rows].T) for each, side in zip(maps, sides, strict=True)]
        )
        sums += features.sum(axis=0)
        products += features.T @ features
    covariance = products / n_rows - np.outer(sums, sums) / n_rows**2

    starts = ranks.cumsum() - ranks
    squared_norms = np.add.reduceat(np.add.reduceat(covariance**2, starts), starts, axis=1)
    traces = np.add.reduceat(covariance.diagonal(), starts)
    statistics = n_rows * squared_norms
    variance = 2 * np.outer(squared_norms.diagonal(), squared_norms.diagonal())
    return statistics, _gamma_p_values(statistics, np.outer(traces, traces), variance)


def _fit_nystroem(side: np.ndarray) -> Nystroem:
    """Fit lingam's Gaussian kernel on landmarks from the first rows and evenly spaced ones."""
    step = side.shape[1] // MAX_EXACT_ROWS + 1
    candidates = np.hstack([side[:, :_ROWS_FOR_WIDTH], side[:, ::step]])
    points = np.unique(candidates.T, axis=0)
    rank = min(_RANK_PER_VARIABLE * len(side), _MAX_RANK, len(points))
    width = _kernel_width(side)
    approximation = Nystroem(gamma=0.5 / width**2, n_components=rank, random_state=0)
    # Arrays, even if the user has asked scikit-learn for data frames.
    return approximation.set_output(transform="default").fit(points)


def _kernel_width(side: np.ndarray) -> float:
    """Return the kernel width that lingam takes from the first rows, or 0 if they are all equal."""
    first_rows = side[:, :_ROWS_FOR_WIDTH]
    if not np.ptp(first_rows, axis=1).any():
        return 0.0
    return float(get_kernel_width(first_rows.T))


def _shuffled_rows(n_rows: int) -> np.ndarray:
    """Return the one random order of the rows that every test uses."""
    return np.random.default_rng(0).permutation(n_rows)


def _compare_widths(
    sides: Sequence[np.ndarray], shuffled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each side's first rows give a typical width, and the ``shuffled`` ones any."""
    typical = np.array([_kernel_width(side[:, shuffled[:_ROWS_FOR_WIDTH]]) for side in sides])
    given = np.array([_kernel_width(side) for side in sides])
    is_typical = np.maximum(typical, given) < _MAX_WIDTH_RATIO * np.minimum(typical, given)
    return is_typical, typical > 0


def _with_typical_first_rows(
    first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Shuffle the rows if the first ones would give an untypical kernel width, as after sorting."""
    sides = (first, second)
    shuffled = _shuffled_rows(first.shape[1])
    is_typical, has_width = _compare_widths(sides, shuffled)
    if is_typical.all():
        return first, second
    if not has_width.all():
        # A side is nearly all one value. With its extremes among the first rows, it has a width.
        extremes = [find(side[0]) for side in sides for find in (np.argmin, np.argmax)]
        is_extreme = np.isin(shuffled, extremes)
        shuffled = np.concatenate([shuffled[is_extreme], shuffled[~is_extreme]])
    return first[:, shuffled], second[:, shuffled]
