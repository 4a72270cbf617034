"""The one way from a question to its number: `Effects.answer`.

It asks `identification.py` for a route, which is a zero, a regression or a sum over paths, and
estimates the effect along it. A regression runs on the rows of a table (`effects.py`), or on the
moments that the fit stored (`stored_effects.py`). On the fitted rows both give the same value.

``effect``, ``estimate_total_effect``, ``total_effects``, ``mediation``, ``what_if`` and
``setting_for`` all come here. `all_effects.py` gives a resample the same values, in stacks.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.fit import Fit, Resample
from .effects import NO_EFFECT, UNKNOWN, Estimate, estimate_on_rows
from .identification import Identification, Method, Question, Route
from .paths import path_effects, path_stderr
from .responses import responses
from .stored_effects import StoredMoments
from .study import Study

# Stands for an effect that could be anything, in an interval.
_UNBOUNDED = Estimate(0.0, math.inf)


class Answer(NamedTuple):
    """One effect, and all that it rests on."""

    identification: Identification
    question: Question
    route: Route
    estimate: Estimate  # NaN if the effect is not identified
    alternatives: dict[Route, Estimate]  # along the other routes that the data leave open

    def interval(self, level: float) -> tuple[float, float]:
        """Return the shortest interval that holds that of each route."""
        return span([self.estimate, *self.alternatives.values()], level)


def span(estimates: Sequence[Estimate], level: float) -> tuple[float, float]:
    """Return the shortest interval that holds those of all the estimates.

    It is NaN if the first has none. Any other that has none is passed over.
    """
    lows, highs = zip(*(estimate.interval(level) for estimate in estimates), strict=True)
    if math.isnan(lows[0]):
        return math.nan, math.nan
    return min(lows), max(highs)  # a later NaN loses every comparison


class Effects:
    """The total effects of one fit.

    Parameters
    ----------
    fit : Fit or Resample
    study : Study, optional
        The rows to estimate on, from `study_for`. By default the fit's stored moments serve.
    group : int, optional
        Without ``study``, asks for the slopes of this group, where it has its own.
    """

    def __init__(
        self, fit: Fit | Resample, study: Study | None = None, group: int | None = None
    ) -> None:
        self.fit = fit
        self.has_scales = isinstance(fit, Fit) and fit.latent.path_model is not None
        self._source: Study | StoredMoments
        if study is None:
            assert isinstance(fit, Fit)
            self._source = StoredMoments(fit, group)
            experiments = fit.schema.experiments
        else:
            self._source = study
            experiments = study.table.schema.experiments
        targets = None if experiments is None else experiments.targets
        self.identification: Identification = Identification(fit, targets)

    def answer(self, question: Question) -> Answer:
        """Choose the route to an effect, and estimate it along that and along its alternatives."""
        route = self.identification.route_to(question)
        estimate = self.estimate(route, question)
        alternatives = {}
        if not math.isnan(estimate.value):
            for other in self.identification.alternatives(question, route):
                is_unknown = other.method == Method.PATHS
                alternatives[other] = _UNBOUNDED if is_unknown else self.estimate(other, question)
        return Answer(self.identification, question, route, estimate, alternatives)

    def of(self, cause: int, held: Sequence[int] = ()) -> np.ndarray:
        """Return the value of the cause's effect on every variable, shape (p,).

        ``held`` are variables that are set too. Where they share the cause's instruments, its
        effects are those with them held fixed.
        """
        values = np.empty(len(self.fit.names))
        instrumented = self.identification.instrumented(cause)
        fellows = () if instrumented is None else instrumented.treatments[1:]
        for outcome in range(len(values)):
            question = Question(cause, outcome, held=tuple(held))
            if outcome in held and outcome in fellows:
                values[outcome] = 0
            else:
                route = self.identification.route_to(question)
                values[outcome] = self.estimate(route, question).value
        return values

    def estimate(self, route: Route, question: Question) -> Estimate:
        """Estimate an effect along one route; it is NaN where that does not identify it."""
        if question.cause == question.outcome and not question.lag:
            return Estimate(1.0, 0.0)
        if route.is_zero:
            return NO_EFFECT
        if route.held:
            return UNKNOWN
        if route.method == Method.PATHS:
            return self._sum_over_paths(question)
        if isinstance(self._source, StoredMoments):
            return self._source.estimate(route, question)
        return estimate_on_rows(self._source, route, question)

    @cached_property
    def _path_effects(self) -> np.ndarray:
        """Every pair's sum over paths, shape (p, p)."""
        if isinstance(self._source, StoredMoments):
            return path_effects(self._source.model)
        return path_effects(self.fit)

    def _sum_over_paths(self, question: Question) -> Estimate:
        """Return the sum over paths; with a lag, the impulse response, without a standard error."""
        cause, outcome, lag, _ = question
        if lag:
            return Estimate(float(responses(self.fit, lag)[-1, outcome, cause]))
        value = float(self._path_effects[outcome, cause])
        if math.isnan(value):
            return UNKNOWN
        if value == 0:
            return NO_EFFECT
        return Estimate(value, *path_stderr(self.fit, cause, outcome), kind="delta method")
