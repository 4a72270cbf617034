"""Find the value at which to hold a cause, so that an outcome's mean is a target.

Let m(s) be the outcome's mean in the rows that ``what_if`` gives for the setting s. The answer
solves m(s) = target, so the two agree: slopes come from the fit, and levels from the rows. Along
straight lines, with x the cause's mean::

    setting = x + (target - m(x)) / total effect

Along a curve the root is sought. The interval holds the settings at which m(s) is within its
*margin*, half the width of its own interval, of the target.

References
----------
Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal Statistical
Society B* 16.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._data.centring import Centred, centre
from .._data.design import Design, group_means
from .._data.fit import Fit
from .._data.parameters import quoted
from .._data.schema import split_rows
from .._data.table import Table
from .._inference.additive import Curve
from .._inference.answer import Answer, Effects
from .._inference.effects import study_for
from .._inference.identification import Question
from .._inference.regression import half_widths, widest_from_influence
from .._report.checks import settings as checks
from .._report.checks.effects import effect_warnings
from .._report.results import Setting
from .counterfactuals import Part, move_rows, split_by_mechanism
from .what_if import read_any_rows, row_warnings

# A root is bracketed by so many evenly spaced settings, and as many quantiles of the cause.
_N_SETTINGS = 33
# It is sought beyond the fitted data by at most this share of their range.
_MAX_EXTRAPOLATION = 0.5
# The step of a numerical derivative, in standard errors.
_STEP = 0.01
# The first stored format that has the moments from which effects are solved.
_FORMAT_WITH_MOMENTS = 5


class _Problem(NamedTuple):
    """The question, and the rows that it is asked about."""

    fit: Fit
    table: Table
    parts: list[Part]
    question: Question
    target: float
    level: float

    def outcomes_at(self, setting: float) -> np.ndarray:
        """Return the outcome in each row of X under a setting; NaN where a cell is missing."""
        settings = np.full((1, len(self.parts[0].is_member)), setting)
        return move_rows(self.parts, settings)[self.question.outcome]

    def mean_at(self, setting: float) -> float:
        """Return m(setting)."""
        return float(np.nanmean(self.outcomes_at(setting)))

    @property
    def curves(self) -> list[Curve]:
        """The equations between the cause and the outcome, each once."""
        on_the_way = [
            part.mechanism.curves_on_the_way(self.question.outcome) for part in self.parts
        ]
        by_key = {(curve.target, curve.group): curve for curves in on_the_way for curve in curves}
        return list(by_key.values())

    @property
    def cause_range(self) -> np.ndarray:
        """The cause's lowest and highest value in the fit; for an old one, in X."""
        fitted = self.fit.moments.ranges[self.question.cause]
        cells = self.table.values[self.question.cause]
        return np.where(np.isnan(fitted), [np.nanmin(cells), np.nanmax(cells)], fitted)


class _Line(NamedTuple):
    """The linear effect, averaged over the rows."""

    centre: float  # the cause's mean
    slope: float
    margin: float  # of the slope
    centre_margin: float  # what the errors of the groups' own slopes add to that of m(centre)


class _Solution(NamedTuple):
    value: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    warning: str | None = None


def setting_for(
    fit: Fit, X: Any, design: Design, question: Question, target: float, level: float
) -> tuple[Setting, list[str | None]]:
    """Return the setting with its interval, and the warnings. Without an effect it is NaN."""
    cause = question.cause
    outcome = question.outcome
    has_moments = fit.format_version >= _FORMAT_WITH_MOMENTS
    table = _read_for_levels(fit, X, design) if has_moments else fit.schema.read(X, design)
    rows, _ = read_any_rows(fit, split_rows(X), design)
    effects = Effects(fit, None if has_moments else study_for(fit, table, question))
    parts = split_by_mechanism(fit, rows, [cause], effects)
    problem = _Problem(fit, table, parts, question, target, level)

    answer = effects.answer(question)
    warnings: list[str | None] = [*effect_warnings(answer)]
    solution = _Solution()
    if not math.isnan(answer.estimate.value):
        is_lost = np.isnan(problem.outcomes_at(problem.cause_range.mean()))
        # The mean is that of the rows which have the outcome, so a few that lack it need no word.
        warnings += row_warnings(fit, rows, parts, np.full((1, len(is_lost)), is_lost.all()))
        if not is_lost.all():
            solution = _solve(problem, _average_line(problem, ~is_lost, answer))
    warnings.append(solution.warning)
    value = solution.value
    warnings.append(checks.extrapolation(fit.names[cause], np.array([value]), problem.cause_range))
    setting = Setting(value, solution.interval, level, fit.nodes[cause], fit.nodes[outcome], target)
    return setting, warnings


def _read_for_levels(fit: Fit, X: Any, design: Design) -> Table:
    """Read ``X`` with the fit's design or, if it lacks some, with what the error of a mean needs.

    That is the clusters. Any other fault of ``X`` is raised by the second reading.
    """
    try:
        return fit.schema.read(X, design)
    except ValueError:
        schema = replace(fit.schema, groups=None, covariates=None, experiments=None)
    return schema.read(X, design)


def _average_line(problem: _Problem, is_used: np.ndarray, pooled: Answer) -> _Line:
    """Average the slopes of the rows in the mask ``is_used``. Those of groups are independent."""
    question = problem.question
    terms = []
    for is_member, rows, mechanism in problem.parts:
        causes = rows.values[question.cause, is_used[is_member]]
        causes = causes[~np.isnan(causes)]
        if not len(causes):
            continue
        answer = mechanism.effects.answer(question)
        margin = _slope_margin(answer, problem.level)
        if math.isnan(margin) and answer.estimate.value == pooled.estimate.value:
            margin = _margin_on_rows(problem)
        terms.append((len(causes), causes.mean(), answer.estimate.value, margin))
    counts, means, slopes, margins = np.reshape(terms, (-1, 4)).T
    shares = counts / counts.sum()
    centre = float(shares @ means)
    centre_margin = np.linalg.norm(shares * np.nan_to_num(margins, posinf=0) * (means - centre))
    margin = float(np.linalg.norm(shares * margins))
    return _Line(centre, float(shares @ slopes), margin, float(centre_margin))


def _slope_margin(answer: Answer, level: float) -> float:
    return max(abs(end - answer.estimate.value) for end in answer.interval(level))


def _margin_on_rows(problem: _Problem) -> float:
    """Return the slope's margin as the rows of X give it, where the fit's moments give none."""
    if not problem.table.schema.row_design.keys() >= problem.fit.schema.row_design.keys():
        return math.nan
    study = study_for(problem.fit, problem.table, problem.question)
    return _slope_margin(Effects(problem.fit, study).answer(problem.question), problem.level)


def _solve(problem: _Problem, line: _Line) -> _Solution:
    fit = problem.fit
    if problem.curves:
        return _solve_along_curves(problem, line)
    if line.slope == 0:
        return _Solution(
            warning=f"In the fitted graph {quoted(fit.names, [problem.question.cause])} does not "
            f"act on {quoted(fit.names, [problem.question.outcome])}, so no setting reaches the "
            "target, and it is NaN."
        )

    value = line.centre + (problem.target - problem.mean_at(line.centre)) / line.slope
    if fit.curves is not None and problem.question.outcome in fit.curves.binary:
        # Probabilities stop at 0 and 1, so m is not quite straight.
        settings = np.union1d(_trial_settings(problem), [2 * value - line.centre])
        found = _nearest_root(problem, cache(problem.mean_at), settings, line.centre)
        if math.isnan(found.value):
            return found
        value = found.value
    shortfall = (value - line.centre) * line.slope
    margin = math.hypot(_level_margin(problem, line.centre), line.centre_margin)
    low, high = _fieller_interval(shortfall, margin, line.slope, line.margin)
    return _Solution(value, (line.centre + low, line.centre + high))


def _fieller_interval(
    numerator: float, numerator_margin: float, slope: float, slope_margin: float
) -> tuple[float, float]:
    """Return Fieller's interval for the ratio a / b of two estimates, taken as uncorrelated.

    With the half-widths m_a and m_b of their intervals, its ends are::

        (a b -+ sqrt(a^2 m_b^2 + (b^2 - m_b^2) m_a^2)) / (b^2 - m_b^2)

    It is infinite if the slope b may be 0.
    """
    if math.isnan(slope_margin):
        return math.nan, math.nan
    denominator = slope**2 - slope_margin**2
    if denominator <= 0:
        return -math.inf, math.inf
    product = numerator * slope
    root = math.sqrt((numerator * slope_margin) ** 2 + denominator * numerator_margin**2)
    return (product - root) / denominator, (product + root) / denominator


def _level_margin(problem: _Problem, setting: float) -> float:
    """Return the margin that m(setting) has because the rows of X are a sample."""
    table = problem.table
    outcomes = problem.outcomes_at(setting)[table.positions_in_x(np.arange(table.n_rows))]
    centred, _ = centre(table, np.flatnonzero(~np.isnan(outcomes)))
    outcomes = outcomes[centred.rows]
    if centred.groups is not None and centred.clusters is None:
        # A few groups are taken as fixed, so only what varies within them adds to the error.
        outcomes = outcomes - group_means(outcomes[None], centred.groups)[0]
    return _margin_of_mean(outcomes, centred, problem.level)


def _margin_of_mean(values: np.ndarray, centred: Centred, level: float) -> float:
    """Return half the width of the interval for the mean of ``values``, shape (n_rows,).

    The error allows for whatever clusters and serial correlation the rows of ``centred`` have.
    """
    n_rows = len(values)
    influence = (values - values.mean())[None] / math.sqrt(n_rows * (n_rows - 1))
    stderr, dof, _ = widest_from_influence(influence, centred, n_rows - 1)
    return float(half_widths(stderr, dof, level)[0])


# Along curves


def _solve_along_curves(problem: _Problem, line: _Line) -> _Solution:
    """Find the root. Its interval ends at the nearest settings that miss by the margin."""
    mean_at = cache(problem.mean_at)
    settings = _trial_settings(problem)
    found = _nearest_root(problem, mean_at, settings, line.centre)
    value = found.value
    if math.isnan(value):
        return found

    curves = problem.curves
    margins = [_level_margin(problem, value)]
    margins += [_curve_margin(problem, curve, value) for curve in curves]
    if not _is_direct(problem):
        # The straight stretches of the way have errors too, which that of the whole line covers.
        margins.append(line.margin * abs(value - line.centre))
    margin = math.hypot(*margins)
    if math.isnan(margin):
        return found

    ends = [
        *_roots(mean_at, settings, problem.target - margin),
        *_roots(mean_at, settings, problem.target + margin),
    ]
    low = max((end for end in ends if end <= value), default=-math.inf)
    high = min((end for end in ends if end >= value), default=math.inf)
    return found._replace(interval=(low, high))


def _is_direct(problem: _Problem) -> bool:
    """Return whether the outcome's own equation is all that lies between it and the cause."""
    cause = problem.question.cause
    for part in problem.parts:
        curves = part.mechanism.curves_on_the_way(problem.question.outcome)
        if [curve.target for curve in curves] != [problem.question.outcome]:
            return False
        parents = curves[0].parents
        if np.compress(part.mechanism.is_reached[parents], parents).tolist() != [cause]:
            return False
    return True


def _trial_settings(problem: _Problem) -> np.ndarray:
    """Return rising settings, close enough together to bracket each root."""
    lowest, highest = problem.cause_range
    shares = np.linspace(0, 1, _N_SETTINGS)
    quantiles = np.nanquantile(problem.table.values[problem.question.cause], shares)
    shares = np.append(shares, [-_MAX_EXTRAPOLATION, 1 + _MAX_EXTRAPOLATION])
    return np.union1d(lowest + shares * (highest - lowest), quantiles)


def _roots(mean_at: Callable[[float], float], settings: np.ndarray, mean: float) -> list[float]:
    """Return where m crosses ``mean``, at most once between two neighbouring ``settings``."""
    is_above = np.array([mean_at(setting) > mean for setting in settings.tolist()])
    crossings = np.flatnonzero(is_above[1:] != is_above[:-1])
    return [
        brentq(lambda setting: mean_at(setting) - mean, low, high, xtol=1e-12 * (high - low))
        for low, high in zip(settings[crossings], settings[crossings + 1], strict=True)
    ]


def _nearest_root(
    problem: _Problem, mean_at: Callable[[float], float], settings: np.ndarray, centre: float
) -> _Solution:
    """Return the root nearest to the cause's mean, ``centre``, within the data if any is."""
    names = problem.fit.names
    cause = quoted(names, [problem.question.cause])
    lowest, highest = problem.cause_range
    roots = _roots(mean_at, settings, problem.target)
    if not roots:
        means = [mean_at(setting) for setting in settings.tolist() if lowest <= setting <= highest]
        return _Solution(
            warning=f"No setting of {cause} in or near the data reaches the target, so it is NaN. "
            f"Within the data, the mean of {quoted(names, [problem.question.outcome])} can be "
            f"brought to between {min(means):.4g} and {max(means):.4g}."
        )
    roots = [root for root in roots if lowest <= root <= highest] or roots
    nearest, *others = sorted(roots, key=lambda root: abs(root - centre))
    if not others:
        return _Solution(nearest)
    listed = ", ".join(f"{root:.4g}" for root in others)
    return _Solution(
        nearest,
        warning=f"The curve turns, so the target is also reached with {cause} at {listed}. The "
        "setting nearest to its mean is given.",
    )


def _curve_margin(problem: _Problem, curve: Curve, setting: float) -> float:
    """Return the margin that one equation's coefficients give m(setting), by the delta method."""
    variances, axes = np.linalg.eigh(curve.covariance)
    mean = problem.mean_at(setting)
    derivatives = []
    for direction in (axes * np.sqrt(np.maximum(variances, 0))).T:
        moved = curve.shifted(_STEP * direction)
        parts = [_with_curve(part, moved) for part in problem.parts]
        derivatives.append((problem._replace(parts=parts).mean_at(setting) - mean) / _STEP)
    stderr = np.array(np.linalg.norm(derivatives))
    return float(half_widths(stderr, np.array(curve.dof), problem.level))


def _with_curve(part: Part, new: Curve) -> Part:
    """Return the rows with one equation replaced, if they have it."""
    curves = [
        new if (curve.target, curve.group) == (new.target, new.group) else curve
        for curve in part.mechanism.curves
    ]
    return part._replace(mechanism=part.mechanism.with_curves(curves))
