"""The value of a cause at which an outcome's mean would be a target."""

import math

import numpy as np

from .._checks.effects import about_the_effect
from .._checks.settings import outside_the_data
from .._estimate.effects import Estimate, study_for, total_effect
from .._estimate.identification import Identification, Question
from .._estimate.influence import widest_from_influence
from .._estimate.regression import half_widths
from .._fit import Fit
from .._input.names import quoted
from .._input.table import Table
from .._prepare.centred import Centred, centre
from .._report.setting import Setting


def _reach_of_the_mean(values: np.ndarray, rows: Centred, level: float) -> float:
    influence = (values - values.mean())[None] / math.sqrt(len(values) * (len(values) - 1))
    errors, degrees, _ = widest_from_influence(influence, rows, len(values) - 1)
    return float(half_widths(errors, degrees, level)[0])


def _fieller(gap: float, gap_reach: float, slope: Estimate, level: float) -> tuple[float, float]:
    """Return the interval of ``gap / slope`` (Fieller, 1954); endless if the slope may be 0."""
    reach = max(abs(end - slope.value) for end in slope.interval(level))
    square = slope.value**2 - reach**2
    if math.isnan(reach):
        return math.nan, math.nan
    if square <= 0:
        return -math.inf, math.inf
    root = math.sqrt((gap * reach) ** 2 + square * gap_reach**2)
    return (gap * slope.value - root) / square, (gap * slope.value + root) / square


def setting_for(
    fit: Fit, table: Table, question: Question, target: float, level: float
) -> tuple[Setting, list[str | None]]:
    """Return the setting, and the warnings."""
    (cause, outcome, _), study = question, study_for(fit, table, question)
    identification = Identification(fit, table.targets)
    slope = total_effect(identification, study, question)
    messages = [about_the_effect(identification, study, question, slope.value)]
    value, interval = math.nan, (math.nan, math.nan)
    if slope.value == 0:
        messages.append(
            f"In the fitted graph {quoted(fit.names, [cause])} does not act on "
            f"{quoted(fit.names, [outcome])}, so no setting reaches the target, and it is NaN."
        )
    elif not math.isnan(slope.value):
        rows, values = centre(table)
        causes, outcomes = values[[cause, outcome]]
        if table.groups is not None and rows.clusters is None:  # their levels are fixed
            left = rows.sample.values[[outcome, cause]] * rows.sample.scales[[outcome, cause], None]
        else:
            left = np.array([outcomes, causes])
        gap, start = target - outcomes.mean(), causes.mean()
        gap_reach = _reach_of_the_mean(left[0] - slope.value * left[1], rows, level)
        low, high = _fieller(gap, gap_reach, slope, level)
        value, interval = start + gap / slope.value, (float(start + low), float(start + high))
        bounds = np.nanmin(table.values[cause]), np.nanmax(table.values[cause])
        messages.append(outside_the_data(fit.names[cause], np.array([value]), *bounds))
    setting = Setting(value, interval, level, fit.nodes[cause], fit.nodes[outcome], target)
    return setting, messages
