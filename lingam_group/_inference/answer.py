"""The one way from a question to its number: `Effects.answer`.

It asks `identification.py` for a route, which is a zero, a regression or a sum over paths, and
estimates the effect along it. A regression runs on the rows of a table (`effects.py`), or on the
moments that the fit stored (`stored_effects.py`). On the fitted rows both give the same value.

Where a fit has scales, routes run among its nodes (`node_graph.py`), in which a hidden cause stands
for its items. A regression that holds a hidden cause is run in the latent model
(`latent_effects.py`).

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
from .latent_effects import LatentRows, estimate_in_latent_model
from .node_graph import NodeIdentification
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
        self._study = study
        self._group = group
        experiments = (fit.schema if study is None else study.table.schema).experiments
        targets = None if experiments is None else experiments.targets
        self.identification: Identification = Identification(fit, targets)

        self._among_nodes = None
        if isinstance(fit, Fit) and fit.latent.path_model is not None:
            if targets is not None:
                raise ValueError(
                    "The model has scales, which cannot be fitted under experiments. Leave out "
                    "interventions=, or fit again with them."
                )
            can_estimate = study is not None or fit.latent.node_moments is not None
            self._among_nodes = NodeIdentification(fit) if can_estimate else None

    @property
    def has_scales(self) -> bool:
        """Whether routes run among the nodes."""
        return self._among_nodes is not None

    def answer(self, question: Question) -> Answer:
        """Choose the route to an effect, and estimate it along that and along its alternatives."""
        identification = self._identification_for(question)
        route = identification.route_to(question)
        estimate = self.estimate(route, question)
        alternatives = {}
        if not math.isnan(estimate.value):
            for other in identification.alternatives(question, route):
                is_unknown = other.method == Method.PATHS
                alternatives[other] = _UNBOUNDED if is_unknown else self.estimate(other, question)
        return Answer(identification, question, route, estimate, alternatives)

    def _identification_for(self, question: Question) -> Identification:
        """Return the routes among the nodes, unless the path model has nothing to say.

        It has nothing on lags, on the edges inside a block, or on what an item does to a column.
        """
        nodes = self._among_nodes
        cause, outcome, lag, _ = question
        if nodes is None or lag:
            return self.identification
        if max(cause, outcome) >= len(self.fit.names):
            return nodes
        is_item = nodes.node_of(cause) != cause
        if is_item or nodes.route_to(question).method == Method.PATHS:
            return self.identification
        return nodes

    def holds_a_hidden_cause(self, route: Route, question: Question) -> bool:
        """Return whether a hidden cause is an end of the question or enters the regression."""
        regressors, instruments = route.regression(question.cause)
        return max(question.outcome, *regressors, *instruments or []) >= len(self.fit.names)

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
                route = self._identification_for(question).route_to(question)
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
        if not self.holds_a_hidden_cause(route, question):
            if self._study is None:
                return self._stored.estimate(route, question)
            return estimate_on_rows(self.fit, self._study, route, question)
        if self._study is not None:
            return estimate_in_latent_model(self.latent, route, question)
        return self._stored_nodes.estimate(route, question)

    @cached_property
    def latent(self) -> LatentRows:
        """The rows, seen through the scales."""
        assert isinstance(self.fit, Fit)
        assert self._study is not None
        return LatentRows(self.fit, self._study)

    @cached_property
    def _stored(self) -> StoredMoments:
        assert isinstance(self.fit, Fit)
        return StoredMoments(self.fit, self._group)

    @cached_property
    def _stored_nodes(self) -> StoredMoments:
        assert self._among_nodes is not None
        return StoredMoments(self._among_nodes.fit, None)

    @cached_property
    def _path_effects(self) -> np.ndarray:
        """Every pair's sum over paths, shape (p, p)."""
        return path_effects(self.fit if self._study is not None else self._stored.model)

    def _sum_over_paths(self, question: Question) -> Estimate:
        """Return the sum over paths; with a lag, the impulse response, without a standard error."""
        cause, outcome, lag, _ = question
        if lag:
            return Estimate(float(responses(self.fit, lag)[-1, outcome, cause]))
        if self._among_nodes is not None and max(cause, outcome) >= len(self.fit.names):
            # The path model has no edges inside a block, so the effect is unknown if it is not 0.
            has_no_path = path_effects(self._among_nodes.fit)[outcome, cause] == 0
            return NO_EFFECT if has_no_path else UNKNOWN
        value = float(self._path_effects[outcome, cause])
        if math.isnan(value):
            return UNKNOWN
        if value == 0:
            return NO_EFFECT
        return Estimate(value, *path_stderr(self.fit, cause, outcome), kind="delta method")
