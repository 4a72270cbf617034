"""The regressions of the routes that hold a hidden cause, run in the latent model.

`structural.py` gives the correlations R of the q *nodes* (the variables, and then the hidden cause
of each scale), and the standard error of any function of them. A slope is such a function, so the
items' noise does not weaken it. A hidden cause is in its standard deviations.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.fit import Fit
from .effects import UNKNOWN, Estimate
from .identification import Method, Question, Route
from .instruments import WEAK_INSTRUMENT_F
from .regression import Regression, slopes
from .standard_errors import Variance
from .structural import node_correlations
from .study import Study

NOT_CONVERGED = "the confirmatory fit of the scales did not settle"


class LatentRows:
    """The rows of a study, seen through the scales of a fit."""

    def __init__(self, fit: Fit, study: Study) -> None:
        assert fit.latent.path_model is not None
        self._nodes = node_correlations(fit, study.table, study.centred.pooled)
        self.converged = self._nodes.converged
        self.correlation = self._nodes.correlation
        # An ordinal item moves less than the continuous response behind it.
        self.std = self._nodes.units.copy()
        self.std[: len(fit.names)] *= fit.latent.path_model.attenuation

    def regress(
        self,
        outcome: int | np.ndarray,
        regressors: Sequence[int],
        instruments: Sequence[int] | None = None,
        sums: np.ndarray | None = None,
    ) -> Regression:
        """Do as `regression.regress` does, among the nodes.

        An estimate is ``a' R y`` for a vector a on the regressors or their instruments. With r the
        residual's coefficients, a change of R moves it by ``a' dR r``.
        """
        regressors = list(regressors)
        basis = list(instruments or regressors)
        correlation = self.correlation
        if not isinstance(outcome, np.ndarray):
            outcome = np.eye(len(correlation))[outcome]
        outcome = outcome * self.std
        sums = (np.eye(len(regressors)) if sums is None else sums) / self.std[regressors]

        first_stage = slopes(correlation, basis)[:, regressors]
        weights = np.zeros((len(regressors), len(correlation)))
        gram = correlation[np.ix_(regressors, basis)] @ first_stage
        weights[:, basis] = np.linalg.solve(gram, first_stage.T)
        residual = outcome.copy()
        residual[regressors] -= weights @ correlation @ outcome

        influences = sums @ weights
        coef = influences @ correlation @ outcome
        errors = [self._nodes.uncertainty(np.outer(a, residual), basis) for a in influences]
        stderr, dof, kinds = map(np.array, zip(*errors, strict=True))
        noise = max(residual @ correlation @ residual, 0)
        unit_variances = noise * np.einsum("ki,ij,kj->k", influences, correlation, influences)
        partial_correlation = coef / np.sqrt(coef**2 + unit_variances)
        robust = Variance(kinds[0], stderr**2, dof)
        return Regression(coef, stderr, dof, kinds, partial_correlation, robust)


def estimate_in_latent_model(rows: LatentRows, route: Route, question: Question) -> Estimate:
    """Return the slope of a route's regression, or NaN if these rows cannot give it."""
    if not rows.converged:
        return UNKNOWN._replace(reason=NOT_CONVERGED)
    try:
        return _slope(rows, route, question)
    except np.linalg.LinAlgError:
        return UNKNOWN


def _slope(rows: LatentRows, route: Route, question: Question) -> Estimate:
    """Return the cause's slope. With a weak instrument, no finite interval is claimed for it."""
    regressors, instruments = route.regression(question.cause)
    fitted = rows.regress(question.outcome, regressors, instruments, np.eye(1, len(regressors)))
    estimate = Estimate.of(fitted)
    if route.method == Method.ADJUSTMENT:
        return estimate._replace(partial_correlation=float(fitted.partial_correlation[0]))
    if route.instrumented is None or instruments is None:
        return estimate

    # The first stage's F is the squared z-score of its fitted direction, for each instrument.
    n_excluded = len(route.instrumented.instruments)
    first_stage = slopes(rows.correlation, instruments)[:, question.cause]
    direction = first_stage * rows.std[instruments]
    direction[n_excluded:] = 0
    strength = rows.regress(question.cause, instruments, sums=direction[None])
    f_statistic = float(strength.coef[0] / strength.stderr[0]) ** 2 / n_excluded
    stderr = math.inf if f_statistic < WEAK_INSTRUMENT_F else estimate.stderr
    return estimate._replace(stderr=stderr, first_stage_f=f_statistic)


def with_node_moments(fit: Fit, study: Study) -> Fit:
    """Store the nodes' correlations, if a column that can be set may need a scale held fixed."""
    if fit.latent.path_model is None or len(fit.latent.items) == len(fit.names):
        return fit
    try:
        rows = LatentRows(fit, study)
    except np.linalg.LinAlgError:
        return fit
    if not rows.converged:
        return fit
    return replace(fit, latent=replace(fit.latent, node_moments=(rows.correlation, rows.std)))
