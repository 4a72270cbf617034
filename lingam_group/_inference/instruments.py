"""Instrumental variables: which to use, their tests, and an interval that survives a weak one.

A *treatment* is a variable with a declared instrument. `regression.py` does the two-stage least
squares itself. Every test here uses the regression's most robust covariance: HC2, Newey-West or
CR2. There are p variables, and q instruments in one test.

References
----------
Anderson and Rubin (1949). Estimation of the parameters of a single equation in a complete system
of stochastic equations. Annals of Mathematical Statistics 20.

Sanderson and Windmeijer (2016). A weak instrument F-test in linear IV models with multiple
endogenous variables. Journal of Econometrics 190.

Staiger and Stock (1997). Instrumental variables regression with weak instruments. Econometrica 65.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank
from scipy.special import fdtrc

from .._data.centring import Centred
from .._numeric.graphs import reachability
from .regression import regress
from .standard_errors import Variance, newey_west

# Staiger and Stock's rule of thumb: instruments are weak if the first stage's F is under this.
WEAK_INSTRUMENT_F = 10.0
# The grid on which the Anderson-Rubin test is inverted. The tangents cover the whole real line.
_ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 401)


class Instrumented(NamedTuple):
    """Treatments whose effects some instruments identify together."""

    treatments: tuple[int, ...]
    instruments: tuple[int, ...]


def find_instruments(declared: np.ndarray, cause: int, outcome: int | None) -> Instrumented | None:
    """Return the instruments that identify an effect of ``cause``, or None if there are none.

    Instruments that act on the cause alone give its total effect. Failing those, shared ones give
    its effect with the other variables that they act on held fixed. The cause is the first of the
    treatments.

    Parameters
    ----------
    declared : ndarray of shape (p, p)
        The [treatment, instrument] pairs that the user declared.
    cause : int
    outcome : int or None
        Its own instruments are left out, since they act on it directly.
    """
    if outcome is not None:
        declared = declared & ~declared[outcome]
    has_one_treatment = declared.sum(axis=0) == 1
    is_used = declared[cause] & has_one_treatment
    if not is_used.any():
        # Take every instrument that a chain of shared treatments links to one of the cause's.
        is_linked = reachability(declared.T @ declared)
        is_used = is_linked[declared[cause]].any(axis=0)
    if not is_used.any():
        return None

    moved = np.flatnonzero(declared[:, is_used].any(axis=1)).tolist()
    treatments = [cause, *(variable for variable in moved if variable != cause)]
    # The rank condition: each treatment has to be matched to an instrument of its own.
    first_stage_pattern = csr_array(declared[treatments][:, is_used])
    if structural_rank(first_stage_pattern) < len(treatments):
        return None
    return Instrumented(tuple(treatments), tuple(np.flatnonzero(is_used).tolist()))


class WaldTest(NamedTuple):
    """A robust Wald test, as an F statistic."""

    statistic: float
    n_restrictions: int
    dof: float  # of the denominator

    @property
    def p_value(self) -> float:
        """The probability of so large a statistic, if the restrictions hold."""
        return float(fdtrc(self.n_restrictions, self.dof, self.statistic))


def _standardised_column(rows: Centred, column: int) -> np.ndarray:
    """Return the coefficients on the columns that pick out one, divided by its std."""
    coef = np.zeros(rows.sample.n_variables)
    coef[column] = 1
    return coef / rows.sample.std[column]


def _regress_on_instruments(
    rows: Centred, outcome: np.ndarray, instruments: Sequence[int], controls: Sequence[int]
) -> tuple[np.ndarray, Variance]:
    """Regress a linear combination of the columns on the standardised instruments and controls.

    Returns the instruments' coefficients, shape (q,), and their robust variance.
    """
    regressors = [*instruments, *controls]
    per_std = np.eye(len(instruments), len(regressors)) * rows.sample.std[regressors]
    fitted = regress(rows.pooled, outcome, regressors, sums=per_std)
    return fitted.coef, fitted.robust


def exclusion_test(
    rows: Centred, outcome: int, instrumented: Instrumented, controls: Sequence[int]
) -> WaldTest:
    """Test that the instruments act on the outcome only through the treatments (Hansen's J).

    Let g be the instruments' coefficients on the two-stage residual, V their covariance and Π the
    first-stage coefficients. The statistic is ``min_b (g - Π'b)' V⁻¹ (g - Π'b)``, divided by the
    number of instruments beyond the number of treatments.
    """
    treatments = list(instrumented.treatments)
    instruments = list(instrumented.instruments)
    exogenous = [*instruments, *controls]

    residual_coef = _standardised_column(rows, outcome)
    if treatments:
        fitted = regress(rows, residual_coef, [*treatments, *controls], exogenous)
        residual_coef[treatments] -= fitted.coef[: len(treatments)]
    coef, variance = _regress_on_instruments(rows, residual_coef, instruments, controls)
    precision = np.linalg.pinv(variance.scores @ variance.scores.T, hermitian=True)

    if treatments:
        # Two-stage least squares is not the minimum unless the noise is homoskedastic.
        first_coef = rows.sample.coefficients(treatments, exogenous)[:, : len(instruments)]
        weighted = first_coef @ precision
        step = np.linalg.solve(weighted @ first_coef.T, weighted @ coef)
        coef -= step @ first_coef
    n_restrictions = len(instruments) - len(treatments)
    statistic = float(coef @ precision @ coef) / n_restrictions
    return WaldTest(statistic, n_restrictions, variance.dof.min())


def first_stage_f(rows: Centred, instrumented: Instrumented, controls: Sequence[int]) -> float:
    """Return the first-stage F statistic of the first treatment, given any other treatments.

    It is `exclusion_test` with that treatment as the outcome (Sanderson and Windmeijer).
    """
    cause, *other_treatments = instrumented.treatments
    others = Instrumented(tuple(other_treatments), instrumented.instruments)
    return exclusion_test(rows, cause, others, controls).statistic


class AndersonRubin(NamedTuple):
    """Anderson and Rubin's test of an effect, which is valid however weak the instruments are.

    An effect b is accepted if the instruments do not predict ``outcome - b · treatment``. A fit
    stores these fields as a plain tuple, so their order is part of the stored format.
    """

    coef: np.ndarray  # (2, q): of the instruments, on the standardised outcome and treatment
    covariance: np.ndarray  # (2q, 2q): of ``coef.ravel()``
    dof: float
    units: float  # the outcome's std over the treatment's

    def p_value(self, effect: float) -> float:
        """Return the p-value of one value of the effect, in the units of the data."""
        return self._contrast_p_value(1, effect / self.units)

    def _contrast_p_value(self, outcome_weight: float, treatment_weight: float) -> float:
        """Test that the instruments do not predict a weighted difference of outcome and treatment.

        The effect that is tested is the ratio of the two weights, so it may be infinite.
        """
        n_instruments = self.coef.shape[1]
        contrast = np.kron([outcome_weight, -treatment_weight], np.eye(n_instruments))
        coef = contrast @ self.coef.ravel()
        precision = np.linalg.pinv(contrast @ self.covariance @ contrast.T, hermitian=True)
        statistic = coef @ precision @ coef / n_instruments
        return WaldTest(statistic, n_instruments, self.dof).p_value

    def widen(self, low: float, high: float, level: float) -> tuple[float, float]:
        """Return the shortest interval that holds the given one and every accepted effect.

        The effects are searched as ``middle + half_width · tan(angle)``, which is dense in the
        given interval and still includes infinity.
        """
        middle = (low + high) / 2 / self.units
        half_width = (high - low) / 2 / self.units

        def margin(angle: float) -> float:
            """Return the p-value less the significance level: positive for an accepted effect."""
            cos = math.cos(angle)
            sin = math.sin(angle)
            return self._contrast_p_value(cos, middle * cos + half_width * sin) - (1 - level)

        def boundary_after(index: int) -> float:
            """Return the effect at which the verdict changes, between a grid point and the next."""
            angle = brentq(margin, _ANGLES[index], _ANGLES[index + 1])
            return self.units * (middle + half_width * math.tan(angle))

        if margin(math.pi / 2) > 0:
            return -math.inf, math.inf
        accepted = np.flatnonzero([margin(angle) > 0 for angle in _ANGLES])
        if not len(accepted):
            return low, high
        return min(low, boundary_after(accepted[0] - 1)), max(high, boundary_after(accepted[-1]))


def anderson_rubin(
    rows: Centred, outcome: int, instrumented: Instrumented, controls: Sequence[int]
) -> AndersonRubin | None:
    """Return the Anderson-Rubin test of a single treatment's effect, or None for several."""
    if len(instrumented.treatments) > 1:
        return None
    (treatment,) = instrumented.treatments
    fits = [
        _regress_on_instruments(
            rows, _standardised_column(rows, column), instrumented.instruments, controls
        )
        for column in (outcome, treatment)
    ]
    variances = [variance for _, variance in fits]
    if variances[0].kind != variances[1].kind:
        # Only one residual is autocorrelated, but a joint covariance needs scores of one kind.
        variances = [
            newey_west(variance.scores) if variance.kind == "HC2" else variance
            for variance in variances
        ]
    scores = np.vstack([variance.scores for variance in variances])
    return AndersonRubin(
        coef=np.array([coef for coef, _ in fits]),
        covariance=scores @ scores.T,
        dof=float(min(variance.dof.min() for variance in variances)),
        units=float(rows.sample.std[outcome] / rows.sample.std[treatment]),
    )
