"""Whitened features of each variable, and the z-scores of their products.

These are the ingredients of the independence tests in `pair_test`.

A variable u has mean 0 and variance 1. With the bell g = exp(-u² / 2), its six *raw features* are

    u,  g,  u g,  g⁴,  u g⁴,  1.

The middle four are bounded, so that a few rows cannot decide a test. Two sets of four features are
made from them. Each set takes out the mean and a multiple of u, and is then whitened:

    P(u)  takes out cov(f, u) u from each f, so it is uncorrelated with u. Together, u and P(u)
          act like the Hermite polynomials of degrees 1 to 5, and we call them by those degrees.
    G(u)  takes out mean(f') u, so it has no mean slope. If u is a residual on an earlier variable,
          the error of that regression then does not reach the products of G(u) with the regressor.

For an earlier variable with the features f = (u, P(u)), and a later one with h = (v, P(v)),

    z_ij = Σ f_i h_j / sqrt(max(Σ (f_i h_j)², n)),    summed over the n rows.

For i = 0, G(v) stands in for P(v), and the plain correlation z_00 is set to 0. Under independence
the other 24 are close to independent standard normals.

Data are held as (n_variables, n_rows). The kernels work in single precision, and keep their sums in
separate scalars so that the loops over rows vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.autocorrelation import RowCorrelation, fill_autocorrelations, variance_inflation
from .._numeric.runtime import allocating_kernel, inline_kernel, inner_kernel, kernel
from .._numeric.sample import consecutive_runs

# Raw feature k is u ** _POWERS[k] * g ** _RATES[k].
_POWERS = (1, 0, 1, 0, 1, 0)
_RATES = (0, 1, 1, 4, 4, 0)

# Three small changes of u, which index the response of a feature f's mean.
SHIFT = 0  # a constant is added: mean(f')
WIDENING = 1  # independent noise is added: mean(f'')
STRETCH = 2  # u is multiplied by a constant: mean(u f')

# A pair is skewed if its two `Features.skew` add up to more. 2% of symmetric pairs do.
SKEW_THRESHOLD = 8.0

# Rows in one chunk: they stay in the cache, and their sums in single precision stay accurate.
_ROWS_AT_ONCE = 512
# Variables whose features are held together, so that they stay in the cache.
VARIABLES_AT_ONCE = 64
# Rows from which autocorrelations are estimated.
_MAX_AUTOCORRELATION_ROWS = 20_000

# A floor on log g. It keeps the powers of g clear of subnormal numbers, which are slow.
_MIN_EXPONENT = np.float32(-8)
# The Taylor coefficients 1 / (16^k k!) of exp(x / 16).
_TAYLOR_COEF = tuple(np.float32(1 / np.prod(np.arange(1, k + 1) * 16.0)) for k in range(7))

# Keeps whitening from blowing up features that a discrete variable makes collinear.
_RIDGE = 1e-4
# These three bound the damping in `_whiten`, as any more of it costs power on smooth noise.
_MIN_REGRESSORS = 2
_MAX_REGRESSORS = 20
_MIN_PRECISION = 40
# The limits on the squared mean curvature of P and of G, as shares of the precision.
_CURVATURE_SHARES = (0.7, 0.2)

# The columns of the (4, 12) array in which four features are whitened. Their covariance is first.
_SLOPE = 4  # each feature's mean(f')
_CURVATURE = 5  # its mean(f'')
_COEF = 6  # the first of its six coefficients on the raw features


class Features(NamedTuple):
    """Variables, and the maps from their raw features to whitened ones.

    Attributes
    ----------
    values : float32 array, shape (n_variables, n_rows)
        The variables.
    transform : float32 array, shape (n_variables, 9, 6)
        The coefficients of u, the four P(u) and the four G(u) on the raw features.
    skew : array, shape (n_variables,)
        The squared z-score of mean(u g), which is 0 for a symmetric variable.
    responses : array, shape (n_variables, 3, 5)
        How the means of u and P(u) respond to `SHIFT`, `WIDENING` and `STRETCH`. The first two
        responses are made orthonormal.
    """

    values: np.ndarray
    transform: np.ndarray
    skew: np.ndarray
    responses: np.ndarray

    def autocorrelations(
        self, row_correlation: RowCorrelation, count: int | None = None
    ) -> np.ndarray:
        """Return the autocorrelations of u and P(u), for the first ``count`` variables or all.

        They start at lag 1, are multiplied by ``row_correlation.scale``, and have the shape
        (count, 5, n_lags).
        """
        values = np.ascontiguousarray(
            consecutive_runs(self.values[:count], _MAX_AUTOCORRELATION_ROWS)
        )
        n_variables, n_rows = values.shape
        correlations = np.empty((n_variables, 5, row_correlation.n_lags(n_rows)))
        workspace = np.empty((6, n_rows), np.float32)
        _fill_feature_autocorrelations(values, self.transform, workspace, correlations)
        return row_correlation.autocorrelation_multiplier * correlations


# Evaluating features


@kernel
def _fill_bell(u: np.ndarray, g: np.ndarray) -> None:
    """Write exp(max(-u² / 2, -8)) to the first ``len(u)`` entries of ``g``.

    It is the 16th power of a Taylor series, which vectorises where ``exp`` would not.
    """
    c0, c1, c2, c3, c4, c5, c6 = _TAYLOR_COEF
    for i in range(len(u)):
        x = np.float32(-0.5) * u[i] * u[i]
        x = x if x > _MIN_EXPONENT else _MIN_EXPONENT
        root = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6)))))
        root *= root
        root *= root
        root *= root
        g[i] = root * root


@kernel
def _fill_features(u: np.ndarray, g: np.ndarray, transform: np.ndarray, out: np.ndarray) -> None:
    """Write ``transform`` times the raw features of ``u`` to the top left of ``out``.

    Parameters
    ----------
    u : array, shape (n_rows,)
    g : array, shape (at least n_rows,)
        Workspace for the bell.
    transform : array, shape (n_features, 6)
    out : array, shape (at least n_features, at least n_rows)
    """
    _fill_bell(u, g)
    for k in range(len(transform)):
        on_u = transform[k, 0]
        on_g = transform[k, 1]
        on_ug = transform[k, 2]
        on_g4 = transform[k, 3]
        on_ug4 = transform[k, 4]
        constant = transform[k, 5]
        for i in range(len(u)):
            g2 = g[i] * g[i]
            g4 = g2 * g2
            odd = u[i] * (on_u + on_ug * g[i] + on_ug4 * g4)
            even = constant + on_g * g[i] + on_g4 * g4
            out[k, i] = odd + even


# Whitening


def whitened_features(values: np.ndarray, n_regressors: np.ndarray | None = None) -> Features:
    """Find the whitened features of each variable.

    Parameters
    ----------
    values : array, shape (n_variables, n_rows)
        Residuals with mean 0 and variance 1.
    n_regressors : int array, shape (n_variables,), optional
        How many variables each was regressed on. By default, on all those before it.
    """
    values = np.ascontiguousarray(values, np.float32)
    n_variables = len(values)
    if n_regressors is None:
        n_regressors = np.arange(n_variables)
    transform = np.zeros((n_variables, 9, 6), np.float32)
    skew = np.empty(n_variables)
    responses = np.zeros((n_variables, 3, 5))
    _fit_features(values, n_regressors, transform, skew, responses)
    return Features(values, transform, skew, responses)


@allocating_kernel
def _fit_features(
    values: np.ndarray,
    n_regressors: np.ndarray,
    transform: np.ndarray,
    skew: np.ndarray,
    responses: np.ndarray,
) -> None:
    """Fill the last three arrays of `Features`; ``transform`` and ``responses`` start as zeros.

    One pass over a variable's rows gives ``moments[rate, power]`` = mean(g^rate u^power), and all
    else follows from those.
    """
    n_rows = values.shape[1]
    bell = np.empty((_ROWS_AT_ONCE,), np.float32)
    moments = np.empty((9, 4), np.float64)
    raw_responses = np.empty((3, 6), np.float64)
    system = np.empty((4, 12), np.float64)
    undamped = np.empty((4, 6), np.float64)
    for variable in range(len(values)):
        for rate in range(9):
            for power in range(4):
                moments[rate, power] = 0
        for start in range(0, n_rows, _ROWS_AT_ONCE):
            u = values[variable, start : start + _ROWS_AT_ONCE]
            _fill_bell(u, bell)
            _add_moments(u, bell, moments)
        for rate in range(9):
            for power in range(4):
                moments[rate, power] /= n_rows
        _fill_raw_responses(moments, raw_responses)

        # A residual's estimation error, which others share, has a variance near 1 / precision.
        # Where noise takes few values, whitening would magnify it until it passed for dependence.
        n_effective = min(max(n_regressors[variable], _MIN_REGRESSORS), _MAX_REGRESSORS)
        precision = max(n_rows / n_effective, _MIN_PRECISION)

        transform[variable, 0, 0] = 1
        for kind in range(2):  # P, and then G
            _fill_system(moments, raw_responses, kind == 1, system)
            # The second pass overwrites the first, so the variance of u g is that in G.
            skew[variable] = n_rows * moments[1, 1] * moments[1, 1] / system[1, 1]
            _whiten(system, undamped, math.sqrt(precision), precision * _CURVATURE_SHARES[kind])
            for i in range(4):
                for raw in range(6):
                    transform[variable, 1 + 4 * kind + i, raw] = system[i, _COEF + raw]
        _fill_responses(transform[variable], raw_responses, responses[variable])


@kernel
def _add_moments(u: np.ndarray, g: np.ndarray, sums: np.ndarray) -> None:
    """Add Σ g^rate u^power to ``sums[rate, power]``, of shape (9, 4).

    Only those rates are filled that a product of two raw features, or a derivative, can have.
    """
    for rate in (0, 1, 2, 4, 5, 8):
        sum0 = sum1 = sum2 = sum3 = np.float32(0)
        for i in range(len(u)):
            g2 = g[i] * g[i]
            g4 = g2 * g2
            g_to_rate = g[i] if rate & 1 else np.float32(1)
            g_to_rate *= g2 if rate == 2 else np.float32(1)
            g_to_rate *= g4 if rate > 2 else np.float32(1)
            g_to_rate *= g4 if rate == 8 else np.float32(1)
            sum0 += g_to_rate
            sum1 += g_to_rate * u[i]
            sum2 += g_to_rate * u[i] * u[i]
            sum3 += g_to_rate * u[i] * u[i] * u[i]
        sums[rate, 0] += sum0
        sums[rate, 1] += sum1
        sums[rate, 2] += sum2
        sums[rate, 3] += sum3


@inline_kernel
def _fill_raw_responses(moments: np.ndarray, raw_responses: np.ndarray) -> None:
    """Write the means of f', f'' and u f' for each raw feature f, with shape (3, 6).

    For f = u^k g^r, with k = 0 or 1,

        f' = k g^r - r u f,    f'' = r (r u² - 2k - 1) f,    u f' = (k - r u²) f.
    """
    for raw in range(6):
        k = _POWERS[raw]
        r = _RATES[raw]
        mean_f = moments[r, k]
        mean_u2_f = moments[r, k + 2]
        raw_responses[SHIFT, raw] = k * moments[r, 0] - r * moments[r, k + 1]
        raw_responses[WIDENING, raw] = r * (r * mean_u2_f - (2 * k + 1) * mean_f)
        raw_responses[STRETCH, raw] = k * mean_f - r * mean_u2_f


@inline_kernel
def _fill_system(
    moments: np.ndarray, raw_responses: np.ndarray, remove_slope: bool, system: np.ndarray
) -> None:
    """Describe the four features f - mean(f) - c u, which `_whiten` turns into P(u) or G(u).

    For G(u), with ``remove_slope``, c is mean(f'). For P(u) it is mean(u f). Each row of
    ``system``, of shape (4, 12), gets a feature's covariances with the four, its mean slope, its
    mean curvature and its coefficients on the raw features.
    """
    for i in range(4):
        bounded = i + 1  # among the raw features
        power = _POWERS[bounded]
        rate = _RATES[bounded]
        c = raw_responses[SHIFT, bounded] if remove_slope else moments[rate, power + 1]
        system[i, _SLOPE] = raw_responses[SHIFT, bounded] - c
        system[i, _CURVATURE] = raw_responses[WIDENING, bounded]
        for raw in range(6):
            system[i, _COEF + raw] = raw == bounded
        system[i, _COEF] = -c
        system[i, _COEF + 5] = -moments[rate, power]
    for i in range(4):
        for j in range(4):
            covariance = _RIDGE * (i == j)
            for a in range(6):
                for b in range(6):
                    mean_product = moments[_RATES[a] + _RATES[b], _POWERS[a] + _POWERS[b]]
                    covariance += system[i, _COEF + a] * system[j, _COEF + b] * mean_product
            system[i, j] = covariance


@inline_kernel
def _whiten(
    system: np.ndarray, undamped: np.ndarray, max_slope: float, max_curvature: float
) -> None:
    """Whiten the four features of ``system`` in place, with damping.

    Let C be their covariance, s their mean slopes and c their mean curvatures. Once whitened, the
    slopes have the sum of squares s' C⁻¹ s. To hold that to ``max_slope``, and likewise the
    curvatures to ``max_curvature``, we whiten by C + a s s' + b c c'. The penalty is

        a = 1 / max_slope - 1 / max(s' C⁻¹ s, max_slope),

    and b follows in the same way from C + a s s'. ``undamped`` is workspace of shape (4, 6).
    """
    for i in range(4):
        for column in range(6):
            undamped[i, column] = system[i, column]
    _solve_cholesky_factor(undamped)
    slope = cross = curvature = 0.0
    for i in range(4):
        slope += undamped[i, _SLOPE] * undamped[i, _SLOPE]
        cross += undamped[i, _SLOPE] * undamped[i, _CURVATURE]
        curvature += undamped[i, _CURVATURE] * undamped[i, _CURVATURE]
    slope_penalty = 1 / max_slope - 1 / max(slope, max_slope)
    curvature -= slope_penalty * cross * cross / (1 + slope_penalty * slope)  # Sherman-Morrison
    curvature_penalty = 1 / max_curvature - 1 / max(curvature, max_curvature)
    for i in range(4):
        for j in range(4):
            system[i, j] += slope_penalty * system[i, _SLOPE] * system[j, _SLOPE]
            system[i, j] += curvature_penalty * system[i, _CURVATURE] * system[j, _CURVATURE]
    _solve_cholesky_factor(system)


@inner_kernel
def _solve_cholesky_factor(system: np.ndarray) -> None:
    """Multiply ``system`` = [C, B] in place by L⁻¹, where C = L L' is its leading square.

    Only the columns of B hold a meaningful result.
    """
    for i in range(len(system)):
        inverse_pivot = 1 / math.sqrt(system[i, i])
        for column in range(system.shape[1]):
            system[i, column] *= inverse_pivot
        for later in range(i + 1, len(system)):
            for column in range(system.shape[1]):
                system[later, column] -= system[i, later] * system[i, column]


@inline_kernel
def _fill_responses(
    transform: np.ndarray, raw_responses: np.ndarray, responses: np.ndarray
) -> None:
    """Write the responses of u and P(u) to ``responses``, which is zeros of shape (3, 5).

    ``transform`` has shape (9, 6), and ``raw_responses`` (3, 6).
    """
    for change in range(3):
        for k in range(5):
            for raw in range(6):
                responses[change, k] += transform[k, raw] * raw_responses[change, raw]
    # Gram-Schmidt. The pass for the shift leaves the projection that the widening then loses.
    projection = 0.0
    for change in range(2):
        squared_norm = 1e-30
        for k in range(5):
            responses[change, k] -= projection * responses[SHIFT, k]
            squared_norm += responses[change, k] * responses[change, k]
        for k in range(5):
            responses[change, k] /= math.sqrt(squared_norm)
            projection += responses[SHIFT, k] * responses[WIDENING, k]


# The z-scores of products


def product_z_scores(features: Features, pairs: np.ndarray) -> np.ndarray:
    """Return the z-scores of the products of two variables' features, as if rows were independent.

    Parameters
    ----------
    features : Features
    pairs : int array, shape (n_pairs, 2)
        The earlier and the later variable of each pair.

    Returns
    -------
    array, shape (n_pairs, 5, 5)
        The module's z_ij, as [pair, earlier variable's feature, later variable's feature].
    """
    n_variables = len(features.values)
    n_slots = min(n_variables, VARIABLES_AT_ONCE)
    slots = np.empty(n_variables, np.int64)
    table = np.empty((n_slots, 9, _ROWS_AT_ONCE), np.float32)
    sums = np.zeros((len(pairs), 5, 10))
    scores = np.empty((len(pairs), 5, 5))
    _fill_z_scores(features.values, features.transform, pairs, slots, table, sums, scores)
    return scores


@allocating_kernel
def _fill_z_scores(
    values: np.ndarray,
    transform: np.ndarray,
    pairs: np.ndarray,
    slots: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Write the z-scores, with one pass over the rows for each batch of pairs.

    Parameters
    ----------
    values, transform : arrays
        As in `Features`.
    pairs : int array, shape (n_pairs, 2)
    slots : int array, shape (n_variables,)
        Workspace for each variable's place in ``table``, or -1 if it is not in the batch.
    table : array, shape (n_slots, 9, _ROWS_AT_ONCE)
        Workspace for the features of the batch's variables, on one chunk of rows.
    sums : array of zeros, shape (n_pairs, 5, 10)
        Workspace for the sums of `_add_products`.
    scores : array, shape (n_pairs, 5, 5)
        The result.
    """
    n_rows = values.shape[1]
    bell = np.empty((_ROWS_AT_ONCE,), np.float32)
    batch_start = 0
    while batch_start < len(pairs):
        # Take as many pairs as the table has room for.
        batch_stop = batch_start
        n_used = 0
        for variable in range(len(slots)):
            slots[variable] = -1
        while batch_stop < len(pairs):
            earlier_is_new = slots[pairs[batch_stop, 0]] < 0
            later_is_new = slots[pairs[batch_stop, 1]] < 0
            if n_used + earlier_is_new + later_is_new > len(table):
                break
            for side in range(2):
                if slots[pairs[batch_stop, side]] < 0:
                    slots[pairs[batch_stop, side]] = n_used
                    n_used += 1
            batch_stop += 1

        for start in range(0, n_rows, _ROWS_AT_ONCE):
            n_chunk_rows = min(_ROWS_AT_ONCE, n_rows - start)
            for variable in range(len(slots)):
                if slots[variable] >= 0:
                    u = values[variable, start : start + n_chunk_rows]
                    _fill_features(u, bell, transform[variable], table[slots[variable]])
            for pair in range(batch_start, batch_stop):
                earlier = slots[pairs[pair, 0]]
                later = slots[pairs[pair, 1]]
                _add_products(table, earlier, later, n_chunk_rows, sums[pair])
        batch_start = batch_stop

    for pair in range(len(pairs)):
        for i in range(5):
            for j in range(5):
                # With the larger of the expected and the observed variance, no few rows decide.
                variance = max(sums[pair, i, j + 5], n_rows)
                scores[pair, i, j] = sums[pair, i, j] / math.sqrt(variance)
        scores[pair, 0, 0] = 0


@kernel
def _add_products(
    table: np.ndarray, earlier: int, later: int, n_rows: int, sums: np.ndarray
) -> None:
    """Add Σ f_i h_j to ``sums[i, j]``, and Σ (f_i h_j)² to ``sums[i, 5 + j]``.

    The features f and h are in the slots ``earlier`` and ``later`` of ``table``, of shape
    (n_slots, 9, at least n_rows).
    """
    for i in range(5):
        # The earlier variable's P meets the later one's features 0 to 4, which are u and P. The
        # variable itself meets 4 to 8: one that z_00 discards, and then G.
        offset = 0 if i else 4
        sum0 = sum1 = sum2 = sum3 = sum4 = np.float32(0)
        squares0 = squares1 = squares2 = squares3 = squares4 = np.float32(0)
        for row in range(n_rows):
            f = table[earlier, i, row]
            product0 = f * table[later, offset, row]
            product1 = f * table[later, offset + 1, row]
            product2 = f * table[later, offset + 2, row]
            product3 = f * table[later, offset + 3, row]
            product4 = f * table[later, offset + 4, row]
            sum0 += product0
            sum1 += product1
            sum2 += product2
            sum3 += product3
            sum4 += product4
            squares0 += product0 * product0
            squares1 += product1 * product1
            squares2 += product2 * product2
            squares3 += product3 * product3
            squares4 += product4 * product4
        totals = (sum0, sum1, sum2, sum3, sum4, squares0, squares1, squares2, squares3, squares4)
        for k in range(10):
            sums[i, k] += totals[k]


# Correlated rows


def z_score_std(autocorrelations: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each z-score where rows are correlated.

    By Bartlett's formula it is sqrt(1 + 2 Σ_k r_f(k) r_h(k)), here at least 1, where r_f and r_h
    are the autocorrelations of the two features.

    Parameters
    ----------
    autocorrelations : array, shape (n_variables, 5, n_lags)
        Those of the features of each variable.
    pairs : int array, shape (n_pairs, 2)

    Returns
    -------
    array, shape (n_pairs, 5, 5)
    """
    earlier = autocorrelations[pairs[:, 0]]
    later = autocorrelations[pairs[:, 1]]
    return np.sqrt(variance_inflation(earlier @ later.transpose(0, 2, 1)))


@kernel
def _fill_feature_autocorrelations(
    values: np.ndarray, transform: np.ndarray, workspace: np.ndarray, out: np.ndarray
) -> None:
    """Write the autocorrelations of u and P(u) to ``out``, of shape (n_variables, 5, n_lags).

    ``workspace``, of shape (6, n_rows), holds one variable's five features and then its bell.
    """
    for variable in range(len(values)):
        _fill_features(values[variable], workspace[5], transform[variable][:5], workspace)
        for k in range(5):
            # These may be only some of the rows on which the features were centred.
            series = workspace[k]
            total = np.float32(0)
            for i in range(len(series)):
                total += series[i]
            for i in range(len(series)):
                series[i] -= total / np.float32(len(series))
        fill_autocorrelations(workspace, out[variable])
