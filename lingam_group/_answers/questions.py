"""Turn the arguments that name a cause, an outcome and mediators into a checked question.

A scale's name stands for its hidden cause, which is numbered after the columns. Each function
also returns its warnings, with None for an argument that needs none.
"""

from typing import Any

from .._data.design import as_column_list
from .._data.fit import Fit
from .._data.parameters import abridged, check_count, require
from .._data.schema import position_of
from .._inference.identification import Question


def read_question(fit: Fit, from_lag: Any, **ends: Any) -> tuple[Question, list[str | None]]:
    """Resolve the cause and then the outcome, each passed under the name of its parameter."""
    check_count("from_lag", from_lag, least=0)
    require(fit.schema.n_lags or not from_lag, "from_lag", from_lag, "0, or use VARGroupLiNGAM")
    cause_argument, outcome_argument = ends.items()
    cause, cause_warning = _node_of(fit, *cause_argument)
    outcome, outcome_warning = _node_of(fit, *outcome_argument)
    are_columns = max(cause, outcome) < len(fit.names)
    require(are_columns or not from_lag, "from_lag", from_lag, "0 for a hidden cause")
    return Question(cause, outcome, from_lag), [cause_warning, outcome_warning]


def check_ends_differ(question: Question, outcome: Any) -> None:
    """Refuse the effect of a variable on itself within one step. ``outcome`` is as it was given."""
    is_itself = question.cause == question.outcome and not question.lag
    require(not is_itself, "outcome", outcome, "another column than the cause")


def read_mediation_question(
    fit: Fit, cause: Any, outcome: Any, through: Any
) -> tuple[Question, list[int], list[str | None]]:
    """Resolve the two ends and the mediators, all of which must differ."""
    question, warnings = read_question(fit, 0, cause=cause, outcome=outcome)
    mediators = []
    for column in as_column_list(through):
        mediator, warning = _node_of(fit, "through", column)
        mediators.append(mediator)
        warnings.append(warning)
    check_ends_differ(question, outcome)
    variables = [question.cause, question.outcome, *mediators]
    are_distinct = len(set(variables)) == len(variables)
    wanted = "one or more columns, each once, other than the cause and the outcome"
    require(bool(mediators) and are_distinct, "through", through, wanted)

    # To pass through all the items of a scale is to pass through what they measure.
    for node, items in enumerate(fit.latent.scales.values(), len(fit.names)):
        if set(items) <= set(mediators) and node not in variables:
            mediators = [mediator for mediator in mediators if mediator not in items] + [node]
    return question, mediators, warnings


def require_columns(fit: Fit, question: Question, method: str) -> None:
    """Refuse a question about a hidden cause, for a method that moves or reads cells."""
    if max(question.cause, question.outcome) >= len(fit.names):
        raise ValueError(
            f"{method} needs columns, but a hidden cause has no cells. Use effect() for it."
        )


def _node_of(fit: Fit, parameter: str, end: Any) -> tuple[int, str | None]:
    """Return the node of a scale's name, or of a column's name or position, and any warning."""
    if not isinstance(end, str) or end in fit.names or end not in fit.latent.causes:
        return position_of(fit.names, parameter, end)
    if end in fit.knowledge.scales and fit.schema.interventions:
        raise ValueError(
            f"{parameter} is the scale {abridged([repr(end)])}, but a fit with interventions has "
            "no scales. Pass the arms as a column instead, with Knowledge(exogenous=...)."
        )
    if end not in fit.latent.scales:
        raise ValueError(
            f"{parameter} is {abridged([repr(end)])}, whose columns are no scale, so nothing "
            "measures it. If they are its items, declare them in Knowledge(blocks={...})."
        )
    return len(fit.names) + list(fit.latent.scales).index(end), None
