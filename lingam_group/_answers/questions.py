"""Turn the arguments that name a cause, an outcome and mediators into a checked question.

Each function also returns its warnings, with None for an argument that needs none.
"""

from typing import Any

from .._data.design import as_column_list
from .._data.fit import Fit
from .._data.parameters import check_count, require
from .._data.schema import position_of
from .._inference.identification import Question


def read_question(fit: Fit, from_lag: Any, **ends: Any) -> tuple[Question, list[str | None]]:
    """Resolve the cause and then the outcome, each passed under the name of its parameter."""
    check_count("from_lag", from_lag, least=0)
    require(fit.schema.n_lags or not from_lag, "from_lag", from_lag, "0, or use VARGroupLiNGAM")
    cause_argument, outcome_argument = ends.items()
    cause, cause_warning = position_of(fit.names, *cause_argument)
    outcome, outcome_warning = position_of(fit.names, *outcome_argument)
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
        mediator, warning = position_of(fit.names, "through", column)
        mediators.append(mediator)
        warnings.append(warning)
    check_ends_differ(question, outcome)
    variables = [question.cause, question.outcome, *mediators]
    are_distinct = len(set(variables)) == len(variables)
    wanted = "one or more columns, each once, other than the cause and the outcome"
    require(bool(mediators) and are_distinct, "through", through, wanted)
    return question, mediators, warnings
