"""The autoregression of a panel, by bias-corrected moments.

Taking out a unit's mean puts a share of each disturbance into its earlier rows. So the residuals
correlate with the lags, and least squares is off by about 1.5 / T in T steps, however many units
there are (Nickell, 1981). That correlation is a known function of the coefficients. Breitung,
Kripfganz and Hayakawa (2022) add it back, and solve::

    Σ_t e_t w_t' + Σ_i Σ_d k_id E_i Z_d' = 0

Notation: p variables, L lags, c controls (covariates and lags), m = p + c columns and n rows.

- w_t holds the controls, and ``e_t = y_t - B w_t`` the residuals, both less their fixed effects.
- E_i is the sum of ``e_t e_t'`` over unit i.
- Z_d, of shape (c, p), is how the controls respond to a disturbance d steps earlier: Ψ_(d - l) for
  lag l, where Ψ are the impulse responses, and 0 for a covariate.
- ``k_id = n_i(d) / (n_i² - n_i(0))``, if the unit has n_i rows, of which n_i(d) pairs lie d steps
  apart. For T steps in a row it is ``(T - d) / (T (T - 1))``. Counting the pairs also covers gaps,
  and the repeated rows of a resample.

Nothing is assumed of how a unit started, and units may differ in their noise.

References
----------
Breitung, Kripfganz and Hayakawa (2022). Bias-corrected method of moments estimators for dynamic
panel data models. Econometrics and Statistics 24.

Nickell (1981). Biases in dynamic models with fixed effects. Econometrica 49.
"""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from .._numeric.sample import Sample
from .design import positions_by_code
from .table import Table

# From so many steps on, the bias of a lag's coefficient is under 0.01.
_LONG_UNIT = 200
# Responses are followed for so many steps. Where a unit is longer, its bias is small.
_MAX_DISTANCE = 100
_MAX_ITERATIONS = 300
# Of a step of the coefficients, in units in which the controls and residuals are white.
_TOLERANCE = 1e-9
# The series for the inverse Jacobian has at most so many terms, times the fourth root of n...
_TERMS_PER_FOURTH_ROOT = 2.0
# ...and ends once a term changes it by less than this share.
_SERIES_TOLERANCE = 1e-4
_DIFFERENCE_STEP = 0.01  # of a second difference, in standard errors
_PINV_CUTOFF = 1e-10  # relative to the largest eigenvalue
_TINY = 1e-300  # added to a divisor that may be 0


def is_panel(table: Table) -> bool:
    """Return whether a table has lags, and more than one unit."""
    return bool(table.schema.n_lags) and table.groups is not None and bool(np.ptp(table.groups))


def has_long_units(units: np.ndarray) -> bool:
    """Return whether a unit, on average, has the steps to be fitted as a series of its own."""
    return len(units) >= _LONG_UNIT * len(np.unique(units))


def companion_matrix(lag_coef: np.ndarray) -> np.ndarray:
    """Return ``[[A_1, ..., A_L], [I, 0]]``, of shape (L p, L p), for A of shape (L, p, p)."""
    n_lags, n_variables, _ = lag_coef.shape
    shift = np.eye(n_variables * (n_lags - 1), n_variables * n_lags)
    return np.vstack([np.hstack(list(lag_coef)), shift])


class Panel:
    """The corrected regression of a panel's variables on their controls.

    Parameters
    ----------
    table : Table
        With lags. Its groups are the units.
    sample : Sample
        Its variables and then its controls, less their fixed effects.
    kept_controls : ndarray of shape (c,)
        Which of the table's controls are in ``sample``.

    Attributes
    ----------
    coef : ndarray of shape (p, c)
        B, in the units of ``sample``.
    lagged_variables : ndarray of shape (m,)
        The variable of which each column is a lag, or -1.
    corrected : Sample
        The same rows with the correlations that B implies, standardised anew. Every later
        regression reads that matrix, and so is corrected too.
    """

    def __init__(self, table: Table, sample: Sample, kept_controls: np.ndarray) -> None:
        assert table.groups is not None
        assert table.times is not None
        assert table.controls is not None
        self._sample = sample
        self._n_variables = p = len(table.names)
        self._n_lags = table.schema.n_lags
        self._units = pd.factorize(table.groups)[0]
        self._clock = _clock(self._units, table.times)

        # Where each lag among the controls stands in [A_1, ..., A_L].
        lag_numbers = kept_controls - (len(table.controls.names) - table.controls.n_lagged)
        self._is_lag = lag_numbers >= 0
        lags, sources = np.divmod(
            lag_numbers[self._is_lag], table.controls.n_lagged // self._n_lags
        )
        self._lag_positions = lags * p + sources
        self.lagged_variables = np.full(sample.n_variables, -1)
        self.lagged_variables[p:][self._is_lag] = sources
        # A variable and its lag were standardised apart. This turns the first into the second.
        self._lag_scales = sample.std[sources] / sample.std[p:][self._is_lag]

        # Units that were seen at the same steps have the same k, and are summed once.
        self._weights, patterns = np.unique(
            _pair_weights(self._units, self._clock), axis=0, return_inverse=True
        )
        self._pattern_rows = positions_by_code(patterns.ravel()[self._units])
        self._weighted_moments = self._weigh_moments()

        self._control_moments = sample.correlation[p:, p:]
        self._control_precision = np.linalg.pinv(self._control_moments, hermitian=True)
        self.coef = self._solve()
        self.corrected = self._corrected_sample()

    # The estimate

    def _weigh_moments(self) -> np.ndarray:
        """Return ``Σ_i k_id Σ_t x_t x_t' / n`` over all the columns x, as [d - 1, m, m]."""
        n_columns, n_rows = self._sample.values.shape
        moments = np.zeros((self._weights.shape[1], n_columns, n_columns))
        for weights, rows in zip(self._weights, self._pattern_rows, strict=True):
            values = self._sample.values[:, rows].astype(float)
            moments += weights[:, None, None] * (values @ values.T / n_rows)
        return moments

    def _residual_coef(self, coef: np.ndarray) -> np.ndarray:
        """Return ``[I, -B]``, shape (p, m), which turns the columns into the residuals."""
        return np.hstack([np.eye(self._n_variables), -coef])

    def _responses(self, coef: np.ndarray, n_steps: int) -> np.ndarray:
        """Return Ψ_0 to Ψ_(n_steps - 1) stacked with their L - 1 forerunners, as [step, L p, p]."""
        p = self._n_variables
        lag_coef = np.zeros((p, self._n_lags * p))
        lag_coef[:, self._lag_positions] = coef[:, self._is_lag] * self._lag_scales
        companion = companion_matrix(np.array(np.hsplit(lag_coef, self._n_lags)))
        states = [np.eye(len(companion), p)]
        for _ in range(n_steps - 1):
            states.append(companion @ states[-1])
        return np.array(states)

    def _as_controls(self, states: np.ndarray) -> np.ndarray:
        """Turn `_responses` into Z_1, Z_2 and so on, as [d - 1, c, p]."""
        responses = np.zeros((len(states), len(self._is_lag), self._n_variables))
        responses[:, self._is_lag] = states[:, self._lag_positions] * self._lag_scales[:, None]
        return responses

    def _mean_moment(self, coef: np.ndarray) -> np.ndarray:
        """Return the left side of the equation over n, shape (p, c)."""
        residual_coef = self._residual_coef(coef)
        noise = residual_coef @ self._weighted_moments @ residual_coef.T
        responses = self._as_controls(self._responses(coef, len(noise)))
        bias = np.tensordot(noise, responses, axes=([0, 2], [0, 2]))
        return residual_coef @ self._sample.correlation[:, self._n_variables :] + bias

    def _residual_covariance(self, coef: np.ndarray) -> np.ndarray:
        """Return ``Σ e_t e_t' / n``, shape (p, p)."""
        residual_coef = self._residual_coef(coef)
        return residual_coef @ self._sample.correlation @ residual_coef.T

    def _solve(self) -> np.ndarray:
        """Start from least squares, and take off the bias that the last estimate implies.

        The equation has several roots, and this finds the consistent one, which is the nearest.
        In a short panel it may have none. The steps then shrink and grow again, and the point at
        which they were shortest is the nearest to a root.
        """
        p = self._n_variables
        coef = self._sample.correlation[:p, p:] @ self._control_precision
        best_coef = coef
        shortest = math.inf
        for _ in range(_MAX_ITERATIONS):
            moment = self._mean_moment(coef)
            step = moment @ self._control_precision
            precision = np.linalg.pinv(self._residual_covariance(coef), _PINV_CUTOFF, True)
            squared_length = np.sum(precision @ moment * step)
            if not squared_length < shortest:  # which also stops at an overflow
                break
            best_coef = coef
            shortest = squared_length
            if shortest < _TOLERANCE**2:
                break
            coef = coef + step
        return best_coef

    def _corrected_sample(self) -> Sample:
        """Return the rows, with the moments they would have if e and w were uncorrelated."""
        p = self._n_variables
        from_controls = np.vstack([self.coef, np.eye(self.coef.shape[1])])
        covariance = from_controls @ self._control_moments @ from_controls.T
        covariance[:p, :p] += self._residual_covariance(self.coef)
        std = np.sqrt(covariance.diagonal())
        corrected = Sample(self._sample.values / std[:, None], self._sample.std * std)
        corrected.correlation = covariance / np.outer(std, std)
        return corrected

    # Its errors

    @cached_property
    def _residuals(self) -> np.ndarray:
        """e, shape (p, n)."""
        return self._residual_coef(self.coef) @ self._sample.values

    @cached_property
    def _control_responses(self) -> np.ndarray:
        """Z at the estimate, as [d - 1, c, p]."""
        return self._as_controls(self._responses(self.coef, self._weights.shape[1]))

    @cached_property
    def _bias_derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The two factors in the derivative of the bias, each as [d - 1, p, c].

        Let M_d be ``Σ_i k_id E_i / n``. The gradient in B of ``Σ_d tr(M_d Λ Z_d)`` is
        ``Σ_d V_d' U_d - (V_d + V_d') P_d`` with ``V_d = Λ Z_d``. Here ``U_d = Σ_j M_(d+j) Z_j'``
        comes from the responses, and P_d, which is M_d for ``e w'``, from the residuals.
        """
        residual_coef = self._residual_coef(self.coef)
        with_columns = residual_coef @ self._weighted_moments
        noise = with_columns @ residual_coef.T
        through_responses = [
            np.tensordot(noise[d:], self._control_responses[:-d], axes=([0, 2], [0, 2]))
            for d in range(1, len(noise) + 1)
        ]
        return np.array(through_responses), with_columns[:, :, self._n_variables :]

    @cached_property
    def _noise(self) -> np.ndarray:
        """The covariance of e, shape (p, p)."""
        return self._residual_covariance(self.coef)

    def _variances(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the variance of ``e' Λ w`` for each Λ of (k, p, c), if e and w are independent."""
        return (self._noise @ multipliers @ self._control_moments * multipliers).sum(axis=(1, 2))

    def _through_inverse_jacobian(self, gradients: np.ndarray) -> np.ndarray:
        """Turn gradients in B into gradients in the mean moment. Both are (k, p, c).

        An error in the moment moves B, which moves the bias, which moves B again. The sum of those
        rounds diverges where the equation is about to lose its root, as the Jacobian is singular
        there. The estimate's error does not: it is of the order n^(-1/4), not n^(-1/2). So the
        number of rounds is of the order n^(1/4), and none may be larger than the last.
        """
        through_responses, through_residuals = self._bias_derivatives
        term = gradients @ self._control_precision
        total = term
        for _ in range(math.ceil(_TERMS_PER_FOURTH_ROOT * self._sample.n_rows**0.25)):
            forms = term[:, None] @ self._control_responses  # V, as [estimate, d - 1, p, p]
            change = np.tensordot(forms, through_responses - through_residuals, ([1, 2], [0, 1]))
            change -= np.tensordot(forms, through_residuals, ([1, 3], [0, 1]))
            next_term = change @ self._control_precision
            growth = np.sqrt(self._variances(next_term) / (self._variances(term) + _TINY))
            term = next_term / np.maximum(growth, 1)[:, None, None]
            total = total + term
            if (self._variances(term) <= _SERIES_TOLERANCE**2 * self._variances(total)).all():
                break
        return total

    def _coef_scores(self, gradients: np.ndarray) -> np.ndarray:
        """Return each row's part in the errors of k functions of B, from gradients (k, p, c).

        The shape is (k, n). Only their sums over a unit have the mean 0.
        """
        multipliers = self._through_inverse_jacobian(gradients)
        controls = self._sample.values[self._n_variables :]
        scores = np.empty((len(gradients), self._sample.n_rows))
        for weights, rows in zip(self._weights, self._pattern_rows, strict=True):
            residuals = self._residuals[:, rows]
            responses = np.tensordot(weights, self._control_responses, 1)
            instruments = controls[:, rows] + responses @ residuals
            for row_scores, multiplier in zip(scores, multipliers, strict=True):
                row_scores[rows] = np.einsum("ij,ij->j", residuals, multiplier @ instruments)
        return scores / self._sample.n_rows

    def regression_scores(
        self, influence: np.ndarray, residual: np.ndarray, gradients: np.ndarray | None = None
    ) -> np.ndarray:
        """Return each row's part in the errors of a regression on `corrected`, shape (k, n).

        An error δR in its correlations moves an estimate by ``influence @ δR @ residual``. R is
        made of three things: B, and the second moments of e and of w.

        Parameters
        ----------
        influence : ndarray of shape (k, m)
        residual : ndarray of shape (m,)
            Both are coefficients on the columns of `corrected`.
        gradients : ndarray of shape (k, p, c), optional
            In `coef`, for estimates that depend on it through their outcome too.
        """
        p = self._n_variables
        rescaling = self._sample.std / self.corrected.std
        factors = np.vstack([influence, residual]) * rescaling
        on_residuals = factors[:, :p]
        on_controls = factors[:, p:] + on_residuals @ self.coef

        with_controls = self._residual_coef(self.coef) @ self._sample.correlation[:, p:]
        moved = on_controls @ self._control_moments - on_residuals @ with_controls
        total = (
            on_residuals[:-1, :, None] * moved[-1] + on_residuals[-1, :, None] * moved[:-1, None]
        )
        if gradients is not None:
            total = total + gradients

        from_residuals = on_residuals @ self._residuals
        from_controls = on_controls @ self._sample.values[p:]
        products = from_residuals[:-1] * from_residuals[-1] + from_controls[:-1] * from_controls[-1]
        return products / self._sample.n_rows + self._coef_scores(total)

    def forecast(self, outcome: int, n_steps: int) -> np.ndarray:
        """Return how an outcome responds ``n_steps`` later to each variable, shape (p,).

        It is a row of the reduced form's Ψ, in the units of the data.
        """
        return self._forecast(self.coef, outcome, n_steps)

    def _forecast(self, coef: np.ndarray, outcome: int, n_steps: int) -> np.ndarray:
        """Return `forecast` for any B."""
        std = self._sample.std[: self._n_variables]
        return self._responses(coef, n_steps + 1)[-1, outcome] * std[outcome] / std

    def forecast_gradient(self, outcome: int, n_steps: int, shock: np.ndarray) -> np.ndarray:
        """Return the gradient in `coef` of ``forecast(outcome, n_steps) @ shock``, shape (p, c).

        It follows from ``δΨ_h = Σ_d Ψ_(h - d) δB Z_d``, for d from 1 to h.
        """
        std = self._sample.std[: self._n_variables]
        states = self._responses(self.coef, n_steps)
        moved_controls = self._as_controls(states) @ (shock / std)
        return std[outcome] * states[::-1, outcome].T @ moved_controls

    def forecast_curvature(
        self, outcome: int, n_steps: int, shock: np.ndarray, stderr: float
    ) -> float:
        """Return the curvature a of the score statistic for ``θ = forecast(...) @ shock``.

        Let m be the mean moment, and Λ the gradient of θ through its inverse Jacobian, so that
        ``θ + <Λ, m>`` is flat at the estimate. The score statistic of a value d standard errors
        above the estimate is ``-<Λ, m> / stderr = d - a d² / 2``, to second order. So a is the
        second derivative of that sum in d, over ``stderr``.

        B moves along ``Cov(e) Λ``, the least-squares step for the error in m that moves θ most.
        It makes only its share of the move in θ, as ``stderr`` also holds the shock's own error.
        """
        if not 0 < stderr < math.inf:
            return 0.0
        shock = shock / stderr  # which puts θ in standard errors
        gradient = self.forecast_gradient(outcome, n_steps, shock)
        multipliers = self._through_inverse_jacobian(gradient[None])[0]
        direction = self._noise @ multipliers
        slope = np.sum(gradient * direction)
        if not slope > 0:
            return 0.0
        unit_scores = np.bincount(self._units, self._coef_scores(gradient[None])[0])
        share = min(np.square(unit_scores).sum(), 1)
        step = _DIFFERENCE_STEP * share * direction / slope

        def lagrangian(coef: np.ndarray) -> float:
            effect = self._forecast(coef, outcome, n_steps) @ shock
            return float(effect + np.sum(multipliers * self._mean_moment(coef)))

        ends = lagrangian(self.coef + step) + lagrangian(self.coef - step)
        return (ends - 2 * lagrangian(self.coef)) / _DIFFERENCE_STEP**2

    def design_effect(self, lag: int) -> float:
        """Return how many times the classical variance a lag's coefficients have, and at least 1.

        It is the mean over each variable's coefficient on its own past. The variance is that for
        equal noise in all units, or that from the units' own moments if it is larger.
        """
        p = self._n_variables
        lags, sources = np.divmod(self._lag_positions, p)
        is_chosen = lags == lag - 1
        if not is_chosen.any():
            return 1.0
        sources = sources[is_chosen]
        columns = np.flatnonzero(self._is_lag)[is_chosen]
        gradients = np.zeros((len(columns), *self.coef.shape))
        gradients[np.arange(len(columns)), sources, columns] = 1

        classical = self._variances(gradients @ self._control_precision)
        variances = self._variances(self._through_inverse_jacobian(gradients))
        by_unit = [np.bincount(self._units, scores) for scores in self._coef_scores(gradients)]
        n_free_rows = len(self._units) - len(by_unit[0])
        robust = n_free_rows * np.square(by_unit).sum(axis=1)
        return float(max(np.mean(variances / classical), np.mean(robust / classical), 1))

    def residual_autocorrelations(self, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Return those of lags 1 to ``max_lag`` within units, and their standard errors.

        Both are [variable, lag - 1]. What centring alone puts there, ``-Σ_i k_id E_i``, is taken
        off. The errors allow for units that differ in their noise. No row may be repeated.
        """
        residuals = self._residuals
        residual_coef = self._residual_coef(self.coef)
        noise = residual_coef @ self._weighted_moments[:max_lag] @ residual_coef.T
        sums = len(self._clock) * noise.diagonal(0, 1, 2).T
        stderr = np.empty(sums.shape)
        clock = pd.Index(self._clock)
        for lag in range(1, len(noise) + 1):
            later = clock.get_indexer(clock + lag)
            products = residuals[:, later >= 0] * residuals[:, later[later >= 0]]
            sums[:, lag - 1] += products.sum(axis=1)
            stderr[:, lag - 1] = np.linalg.norm(products, axis=1)
        sums_of_squares = np.square(residuals).sum(axis=1, keepdims=True)
        return sums / sums_of_squares, stderr / sums_of_squares


def _clock(units: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Put all the rows on one scale of steps, on which units lie over `_MAX_DISTANCE` apart."""
    order = np.lexsort((times, units))
    intervals = np.minimum(np.diff(times[order]), _MAX_DISTANCE + 1)
    intervals[np.diff(units[order]) != 0] = _MAX_DISTANCE + 1
    clock = np.zeros(len(units), int)
    clock[order[1:]] = intervals.cumsum()
    return clock


def _pair_weights(units: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Return k_id as [unit, d - 1], up to the largest distance that a unit has."""
    steps, first_rows, counts = np.unique(clock, return_index=True, return_counts=True)
    unit_of_step = units[first_rows]
    n_rows = np.bincount(unit_of_step, counts)
    n_distinct_pairs = n_rows**2 - np.bincount(unit_of_step, counts**2)

    spans = pd.Series(steps).groupby(unit_of_step).agg(["min", "max"])
    max_distance = int(np.clip((spans["max"] - spans["min"]).max(), 1, _MAX_DISTANCE))
    n_pairs = np.zeros((len(n_rows), max_distance))
    for offset in range(1, max_distance + 1):
        distances = steps[offset:] - steps[:-offset]
        first = np.flatnonzero(distances <= max_distance)
        cells = unit_of_step[first] * max_distance + distances[first] - 1
        products = counts[first] * counts[first + offset]
        n_pairs += np.bincount(cells, products, n_pairs.size).reshape(n_pairs.shape)
    return n_pairs / np.maximum(n_distinct_pairs, 1)[:, None]
