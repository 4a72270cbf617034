"""Two-stage least squares: which instruments to use, their tests, and a weak one's interval."""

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

WEAK_BELOW = 10.0  # Staiger and Stock's (1997) rule for the first stage's F
_ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 401)


class Instrumented(NamedTuple):
    """Variables whose effects some instruments identify together."""

    treatments: tuple[int, ...]
    instruments: tuple[int, ...]


def instrumented(declared: np.ndarray, cause: int, outcome: int | None) -> Instrumented | None:
    """Return what identifies an effect, given which [treatment, instrument] pairs were declared.

    Instruments that act on the cause alone give its total effect. Shared ones give its effect with
    the other variables that they act on held fixed.
    """
    if outcome is not None:
        declared = declared & ~declared[outcome]
    is_used = declared[cause] & (declared.sum(axis=0) == 1)
    if not is_used.any():
        shares_a_treatment = reachability(declared.T @ declared)
        is_used = shares_a_treatment[declared[cause]].any(axis=0)
    if not is_used.any():
        return None
    moved = np.flatnonzero(declared[:, is_used].any(axis=1)).tolist()
    treatments = [cause, *(variable for variable in moved if variable != cause)]
    if structural_rank(csr_array(declared[treatments][:, is_used])) < len(treatments):
        return None
    return Instrumented(tuple(treatments), tuple(np.flatnonzero(is_used).tolist()))


class WaldTest(NamedTuple):
    """A robust F test."""

    statistic: float
    n_restrictions: int
    dof: float

    @property
    def p_value(self) -> float:
        """The chance of so large a statistic."""
        return float(fdtrc(self.n_restrictions, self.dof, self.statistic))


def _on_instruments(
    rows: Centred, outcome: int | np.ndarray, instruments: Sequence[int], controls: Sequence[int]
) -> tuple[np.ndarray, Variance]:
    """Return the instruments' standardised weights, and their errors."""
    regressors = [*instruments, *controls]
    sums = (np.eye(len(regressors)) * rows.sample.std[regressors])[: len(instruments)]
    fitted = regress(rows.pooled, outcome, regressors, sums=sums)
    return fitted.coef, fitted.general


def _standardised(rows: Centred, column: int) -> np.ndarray:
    return np.eye(1, rows.sample.n_variables, column)[0] / rows.sample.std[column]


def exclusion_test(
    rows: Centred, outcome: int, through: Instrumented, controls: Sequence[int]
) -> WaldTest:
    """Test that the instruments reach the outcome only through the treatments (Hansen's J).

    With a treatment as the outcome, this is its first stage's F, given any other treatments
    (Sanderson and Windmeijer, 2016).
    """
    treatments, instruments = list(through.treatments), list(through.instruments)
    residual = _standardised(rows, outcome)
    if treatments:
        fitted = regress(rows, residual, [*treatments, *controls], [*instruments, *controls])
        residual[treatments] -= fitted.coef[: len(treatments)]
    weights, errors = _on_instruments(rows, residual, instruments, controls)
    precision = np.linalg.pinv(errors.scores @ errors.scores.T, hermitian=True)
    if treatments:
        first = rows.sample.coefficients(treatments, [*instruments, *controls])
        first = first[:, : len(instruments)]
        weights -= np.linalg.solve(first @ precision @ first.T, first @ precision @ weights) @ first
    count = len(instruments) - len(treatments)
    return WaldTest(float(weights @ precision @ weights) / count, count, errors.dof.min())


def first_stage(rows: Centred, through: Instrumented, controls: Sequence[int]) -> float:
    """Return the F statistic for how far the instruments move the first treatment."""
    cause, *others = through.treatments
    rest = Instrumented(tuple(others), through.instruments)
    return exclusion_test(rows, cause, rest, controls).statistic


class AndersonRubin(NamedTuple):
    """Anderson and Rubin's (1949) test of an effect, valid however weak the instruments.

    An effect is accepted if the instruments do not predict what it leaves of the outcome.
    """

    coef: np.ndarray  # of the instruments: on the standardised outcome, and on the treatment
    covariance: np.ndarray  # of those weights, one row after the other
    dof: float
    units: float  # of the effect

    def _p_value_along(self, outcome: float, treatment: float) -> float:
        count = self.coef.shape[1]
        contrast = np.kron([outcome, -treatment], np.eye(count))
        left = contrast @ self.coef.ravel()
        precision = np.linalg.pinv(contrast @ self.covariance @ contrast.T, hermitian=True)
        return WaldTest(left @ precision @ left / count, count, self.dof).p_value

    def p_value(self, effect: float) -> float:
        """Return the p-value of one value of the effect."""
        return self._p_value_along(1, effect / self.units)

    def widen(self, low: float, high: float, level: float) -> tuple[float, float]:
        """Return the least interval that holds the given one and every accepted effect."""
        middle, reach = (low + high) / 2 / self.units, (high - low) / 2 / self.units

        def excess(angle: float) -> float:  # the effect is middle + reach · tan(angle)
            cos, sin = math.cos(angle), math.sin(angle)
            return self._p_value_along(cos, middle * cos + reach * sin) - (1 - level)

        if excess(math.pi / 2) > 0:
            return -math.inf, math.inf
        accepted = np.flatnonzero([excess(angle) > 0 for angle in _ANGLES])
        if not len(accepted):
            return low, high
        first, last = accepted[[0, -1]]
        ends = (brentq(excess, *_ANGLES[[i, i + 1]]) for i in (first - 1, last))
        lower, upper = (self.units * (middle + reach * math.tan(end)) for end in ends)
        return min(low, lower), max(high, upper)


def anderson_rubin(
    rows: Centred, outcome: int, through: Instrumented, controls: Sequence[int]
) -> AndersonRubin | None:
    """Return the test, which takes a single treatment."""
    if len(through.treatments) > 1:
        return None
    (treatment,) = through.treatments
    fits = [
        _on_instruments(rows, _standardised(rows, column), through.instruments, controls)
        for column in (outcome, treatment)
    ]
    errors = [of_a_fit for _, of_a_fit in fits]
    if errors[0].kind != errors[1].kind:  # only one of the two residuals is serial
        errors = [
            newey_west(of_a_fit.scores) if of_a_fit.kind == "HC2" else of_a_fit
            for of_a_fit in errors
        ]
    scores, scales = np.vstack([of_a_fit.scores for of_a_fit in errors]), rows.sample.std
    return AndersonRubin(
        np.array([weights for weights, _ in fits]),
        scores @ scores.T,
        float(min(of_a_fit.dof.min() for of_a_fit in errors)),
        float(scales[outcome] / scales[treatment]),
    )
