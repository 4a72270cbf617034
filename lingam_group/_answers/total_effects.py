"""The table of every variable's effect on every other, each as `Effects.answer` gives it."""

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.parameters import abridged
from .._data.table import Table
from .._inference.answer import Effects
from .._inference.effects import study_for
from .._inference.identification import Method, Question
from .._inference.stacked_effects import can_stack, stacked_effects
from .._inference.study import Study
from .._numeric.runtime import one_blas_thread, with_progress_bar
from .._report.checks.effects import slope_warnings

_NUMBERS = ["estimate", "standard_error", "low", "high"]
# From so many variables on, stacking the regressions repays the compilation of its kernel.
_MIN_VARIABLES_TO_STACK = 40
# The effects whose warnings are looked up, and the most warnings that are passed on.
_N_CHECKED = 30
_MAX_WARNINGS = 3


def total_effects(
    fit: Fit, table: Table, level: float, verbose: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each ordered pair, causes in causal order; and the warnings."""
    study = study_for(fit, table, Question(0, 0))  # the same rows serve every effect without a lag
    effects = Effects(fit, study)
    order = np.array(fit.graph.order)
    with one_blas_thread():
        columns = [
            _effects_of(effects, study, cause, level)
            for cause in with_progress_bar(fit.graph.order, "causes", verbose)
        ]
    numbers = np.array([numbers for numbers, _ in columns])  # [position of cause, outcome, number]
    methods = np.array([methods for _, methods in columns])

    positions, outcome_positions = np.nonzero(~np.eye(len(order), dtype=bool))
    causes = order[positions]
    outcomes = order[outcome_positions]
    nodes = pd.Index(fit.nodes)
    frame = pd.DataFrame(numbers[positions, outcomes], columns=_NUMBERS)
    frame.insert(0, "from", nodes[causes])
    frame.insert(1, "to", nodes[outcomes])
    frame["method"] = methods[positions, outcomes].tolist()
    return frame, _unidentified(frame) + _doubts(effects, frame, causes, outcomes)


def _effects_of(
    effects: Effects, study: Study, cause: int, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `_NUMBERS` of a cause's effects, shape (p, 4), and their methods, shape (p,)."""
    p = len(effects.fit.names)
    numbers = np.full((p, len(_NUMBERS)), np.nan)
    methods = np.full(p, Method.ADJUSTMENT.value, object)
    if p >= _MIN_VARIABLES_TO_STACK and can_stack(effects, study, cause):
        numbers = stacked_effects(effects.identification, study.centred, cause, level)
    for outcome in np.flatnonzero(np.isnan(numbers).any(axis=1)).tolist():
        answer = effects.answer(Question(cause, outcome))
        numbers[outcome] = answer.estimate.value, answer.estimate.stderr, *answer.interval(level)
        methods[outcome] = answer.route.method.value
    return numbers, methods


def _unidentified(frame: pd.DataFrame) -> list[str]:
    """Name the causes that have an effect of NaN."""
    causes = dict.fromkeys(frame["from"][frame.estimate.isna()])
    if not causes:
        return []
    return [
        f"Some effects of {abridged(map(repr, causes))} are not identified, so they are NaN. "
        "effect() says why, and what would identify each."
    ]


def _doubts(
    effects: Effects, frame: pd.DataFrame, causes: np.ndarray, outcomes: np.ndarray
) -> list[str]:
    """Return the first warnings that ``effect`` would give, of the effects that a reader will use.

    Those are the ones from instruments and experiments, and then the most significant. ``causes``
    and ``outcomes`` have an entry for each row of ``frame``.
    """
    estimated = frame[frame.estimate.abs() > 0]
    is_designed = estimated.method.isin([Method.INSTRUMENT.value, Method.EXPERIMENT.value])
    priority = (estimated.estimate / estimated.standard_error).abs().mask(is_designed, np.inf)
    messages: dict[str, None] = {}
    for row in priority.sort_values(ascending=False, kind="stable").index[:_N_CHECKED]:
        answer = effects.answer(Question(int(causes[row]), int(outcomes[row])))
        messages |= dict.fromkeys(slope_warnings(answer))
        if len(messages) > _MAX_WARNINGS:
            more = "Other effects in the table have such doubts too; effect() gives those of each."
            return [*list(messages)[:_MAX_WARNINGS], more]
    return list(messages)
