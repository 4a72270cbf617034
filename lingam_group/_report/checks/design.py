"""Signs that the covariates, groups or experiments are not as they were declared.

What to say of each instrument: its strength, its effects, and its exclusion.

Signs that lags are not enough for a series.

Columns of a series whose gaps were interpolated or filled forward.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import fdtrc

from ..._data.centring import Completed
from ..._data.fit import Fit
from ..._data.fixed_effects import FEWEST_STEPS, Absorber, regressed_out
from ..._data.parameters import abridged, quoted
from ..._data.table import Table
from ..._inference.effects import Estimate, estimate_along, specify
from ..._inference.identification import Identification, Question
from ..._inference.instruments import Instrumented, exclusion_test, first_stage
from ..._inference.study import Study
from ..._numeric.autocorrelation import autocorrelations
from ..._numeric.graphs import same_block
from .effects import about_weak_instruments
from .findings import Findings

_ROWS_PER_LEVEL = 5  # on average; with fewer, levels would be no remedy
_LEVEL = 0.001
_VISIBLE = 0.02  # of a variable's variance


def nonlinear_covariates(findings: Findings) -> list[str]:
    """Name the numbers whose levels explain clearly more of some variable than their line does."""
    table, completed = findings.table, findings.found.completed
    context, centred = table.controls, completed.centred
    if context is None or len(context.names) == context.n_lagged:
        return []
    residuals, texts = completed.adjusted.values, []
    for number in centred.kept_controls[
        centred.kept_controls < len(context.names) - context.n_lagged
    ]:
        cells = context.numbers[number, centred.rows]
        codes = np.unique(cells, return_inverse=True)[1]
        counts = np.bincount(codes)
        if not 2 < len(counts) <= len(cells) / _ROWS_PER_LEVEL:
            continue
        sums = np.array([np.bincount(codes, row) for row in residuals])
        shares = (sums**2 / counts).sum(axis=1) / np.square(residuals).sum(axis=1)
        added, left = len(counts) - 2, max(len(cells) - centred.n_absorbed - len(counts), 1)
        chances = fdtrc(added, left, shares / added / np.maximum(1 - shares, 1e-12) * left)
        is_clear = (chances < _LEVEL / len(shares)) & (shares - added / left > _VISIBLE)
        if is_clear.any():
            variables = quoted(table.names, np.flatnonzero(is_clear))
            texts.append(f"{quoted(context.names, [number])} (for {variables})")
    if not texts:
        return []
    return [
        f"These covariates were adjusted for as straight lines, but their levels explain clearly "
        f"more: {abridged(texts)}. What is left can pass for an edge or a hidden cause. Give each "
        "level its own effect, with .astype('category')."
    ]


def differing_slopes(findings: Findings) -> list[str]:
    """Name the slopes that differ between groups, with their range."""
    table, texts = findings.table, []
    for cause, effect, groups, weights in findings.found.differing_slopes:
        low, high = (
            f"{weights[end]:.2g} in {quoted(table.group_names, [groups[end]])}"
            for end in (weights.argmin(), weights.argmax())
        )
        texts.append(
            f"{quoted(table.names, [effect])} on {quoted(table.names, [cause])} (from {low} to "
            f"{high})"
        )
    if not texts:
        return []
    return [
        f"These slopes differ between groups: {abridged(texts)}. The search allows for that, and "
        "does not take it for a hidden cause. A weight is the groups' average, which can be 0 "
        "where they cancel; adjacency_matrices_ has those of each large group."
    ]


def _in_groups(table: Table, cells: np.ndarray) -> str:
    return abridged(
        f"{quoted(table.names, [variable])} in group {quoted(table.group_names, [group])}"
        for group, variable in np.argwhere(cells)
    )


def unchanged_targets(findings: Findings) -> list[str]:
    """Name the targets that show no sign of their experiment."""
    experiments = findings.found.experiments
    if experiments is None or not experiments.unchanged.any():
        return []
    return [
        "These were named as set, but neither their level, their spread nor their correlations "
        f"changed: {_in_groups(findings.table, experiments.unchanged)}. Check the labels in "
        "interventions; they were not used to order the variables."
    ]


def moved_upstream(findings: Findings) -> list[str]:
    """Name what an experiment shifted, though it lies in an earlier block than every target."""
    experiments, targets, labels = (
        findings.found.experiments,
        findings.table.targets,
        findings.fit.graph.labels,
    )
    if experiments is None or targets is None:
        return []
    first = np.where(targets, labels, len(labels)).min(axis=1, keepdims=True)
    is_upstream = experiments.shifted & (labels < first) & targets.any(axis=1, keepdims=True)
    if not is_upstream.any():
        return []
    return [
        "Experiments moved variables that the graph puts before their targets: "
        f"{_in_groups(findings.table, is_upstream)}. The experiment may have had other targets, "
        "its batch may differ in other ways, or the order may be wrong. Add any further target to "
        "interventions."
    ]


_LEVEL_INSTRUMENTS = 0.01


def _moved_too_early(fit: Fit, study: Study, cause: int) -> str | None:
    """Name what the instruments move, though the graph leaves no way to it through the cause."""
    instruments = tuple(
        instrument for instrument, variable in fit.knowledge.instruments if variable == cause
    )
    treatments = [
        variable for instrument, variable in fit.knowledge.instruments if instrument in instruments
    ]
    positions, rows = np.argsort(fit.graph.order), study.centred
    controls = [
        exogenous for exogenous in fit.knowledge.exogenous if exogenous not in instruments
    ] + rows.controls
    earlier = [
        variable
        for variable in np.flatnonzero(positions < positions[treatments].min()).tolist()
        if variable not in fit.knowledge.exogenous
    ]
    moved = [
        variable
        for variable in earlier
        if exclusion_test(rows, variable, Instrumented((), instruments), controls).p_value
        < _LEVEL_INSTRUMENTS / len(earlier)
    ]
    if not moved:
        return None
    return (
        f"The instrument {quoted(fit.names, instruments)} also moves {quoted(fit.names, moved)}, "
        f"which comes before {quoted(fit.names, [cause])}, so the declared exclusion fails. "
        "Effects are adjusted for what prior_knowledge puts earlier, and hold only if that "
        "closes the other path."
    )


def _treatments(findings: Findings) -> Iterator[tuple[int, Instrumented | None, float]]:
    """Yield each instrumented variable, what identifies its effects, and the first stage's F."""
    fit, rows = findings.fit, findings.study.centred
    for cause in dict.fromkeys(variable for _, variable in fit.knowledge.instruments):
        through = Identification(fit, None).instrumented(cause)
        if through is None:
            yield cause, None, math.nan
        else:
            controls = [
                variable
                for variable in fit.knowledge.exogenous
                if variable not in through.instruments
            ]
            yield cause, through, first_stage(rows, through, controls + rows.controls)


def _effects(findings: Findings, cause: int) -> Iterator[tuple[int, Estimate, float | None]]:
    """Yield each neighbour of the cause, the effect on it, and the p-value of the exclusion."""
    fit, study = findings.fit, Study(findings.table, None, findings.study.centred.pooled)
    identification, edges = Identification(fit, None), fit.graph.known_weights() != 0
    is_near = (edges | edges.T | same_block(fit.graph.blocks))[cause]
    is_near[fit.knowledge.exogenous] = False
    for outcome in np.flatnonzero(is_near).tolist():
        route = identification.route(cause, outcome)
        estimate = estimate_along(fit, study, route, Question(cause, outcome))
        if route.through is None or route.is_zero or np.isnan(estimate.value):
            continue
        (treatments, instruments), p_value = route.through, None
        if len(instruments) > len(treatments):
            rows, regressors, _ = specify(study, route, cause)
            p_value = exclusion_test(
                rows, outcome, route.through, regressors[len(treatments) :]
            ).p_value
        yield outcome, estimate, p_value


def estimates(findings: Findings) -> list[str]:
    """Give each instrument's strength, and the effects that it identifies."""
    names, notes = findings.fit.names, []
    for cause, through, strength in _treatments(findings):
        if through is None:
            continue
        notes.append(
            f"{quoted(names, [cause])} is instrumented by {quoted(names, through.instruments)}: "
            f"first-stage F = {strength:.1f}."
        )
        for outcome, estimate, p_value in _effects(findings, cause):
            tested = "" if p_value is None else f"; test of the exclusion, p = {p_value:.2g}"
            notes.append(
                f"Its total effect on {quoted(names, [outcome])}, by two-stage least squares: "
                f"{estimate.value:.3g} (standard error {estimate.stderr:.2g}){tested}."
            )
    return notes


def doubts(findings: Findings) -> list[str]:
    """Name the instruments that are too few, too weak, or act by another path."""
    fit = findings.fit
    warnings: list[str | None] = []
    for cause, through, strength in _treatments(findings):
        name = quoted(fit.names, [cause])
        if through is None:
            warnings.append(
                f"The instruments of {name} act on more variables than there are instruments, so "
                "they identify none of its effects, which rest on the graph instead. Add "
                "instruments."
            )
            continue
        warnings.append(about_weak_instruments(fit, through, strength))
        warnings.append(_moved_too_early(fit, findings.study, cause))
        if rejected := abridged(
            f"{quoted(fit.names, [outcome])} (p = {p_value:.2g})"
            for outcome, _, p_value in _effects(findings, cause)
            if p_value is not None and p_value < _LEVEL_INSTRUMENTS
        ):
            warnings.append(
                f"The instruments of {name} disagree about its effect on {rejected}, so "
                "the exclusion fails: at least one acts by another path. Drop the doubtful one."
            )
    return [*dict.fromkeys(filter(None, warnings))]


_UNIT_ROOT = 14.0  # over the steps: how far below 1 a root must lie, by Dickey and Fuller's test
_CLEAR_Z, _VISIBLE_SERIES = 4.5, 0.1
_LEVEL_SERIES = 0.001


def _short_panel(table: Table, length: float) -> list[str]:
    if table.groups is None or length >= FEWEST_STEPS:
        return []
    return [
        f"The panel has only about {length:.0f} usable steps for each unit, and it takes "
        f"{FEWEST_STEPS} to correct the bias of taking out each unit's level (Nickell, 1981). "
        "Lagged weights are therefore too low. Lower lags, or add steps."
    ]


def _unit_roots(
    table: Table, completed: Completed, lag_weights: np.ndarray, length: float
) -> list[str]:
    n_lags, size, _ = lag_weights.shape
    companion = np.vstack(
        [np.hstack(list(lag_weights)), np.eye(size * (n_lags - 1), size * n_lags)]
    )
    roots, vectors = np.linalg.eig(companion)
    is_slow = np.abs(roots) > max(1 - _UNIT_ROOT / length, 0.9)
    if not is_slow.any():
        return []
    shares = np.abs(vectors[:size, is_slow]) / completed.centred.sample.std[:size, None]
    slow = np.flatnonzero((shares > shares.max(axis=0) / 2).any(axis=1))
    return [
        "These wander with no fixed level, as under a unit root or a trend (the largest root is "
        f"{np.abs(roots).max():.3f}): {quoted(table.names, slow)}. Lagged edges and their errors "
        "can then be spurious. Take differences, or pass a trend in covariates=."
    ]


def _trends(table: Table, completed: Completed, steps: np.ndarray) -> list[str]:
    time, factors = steps - steps.mean(), completed.centred.fixed_effects
    if factors:
        time = Absorber(factors, len(steps)).centred(time[None])[0]
    numbers = completed.centred.sample.values[len(table.names) :]
    time = regressed_out(time[None], numbers)[0]
    if time.std() < 1e-4 * steps.std():  # a covariate holds it already
        return []
    z = np.abs(completed.adjusted.values @ time) / time.std() / math.sqrt(len(time))
    if z.max() <= _CLEAR_Z:
        return []
    return [
        f"A trend is left in the residuals of {quoted(table.names, np.flatnonzero(z > _CLEAR_Z))}, "
        "and can look like a hidden cause. Pass the time, as a number, in covariates=."
    ]


def _seasons(table: Table, residuals: np.ndarray, steps: np.ndarray) -> list[str]:
    """Name the residuals whose periodogram has a peak, with its period."""
    sums = np.array([np.bincount(steps, row) for row in residuals])
    length = next_fast_len(4 * sums.shape[1], real=True)
    power = np.abs(rfft(sums.astype(np.float32), length)[:, 12:]) ** 2  # three cycles or more
    if power.shape[1] < 20:
        return []
    heights = power.max(axis=1) / (power.mean(axis=1) + 1e-300)
    periods = length / (12 + power.argmax(axis=1))
    listed = abridged(
        f"{quoted(table.names, [variable])} (every {periods[variable]:.3g} steps)"
        for variable in np.flatnonzero(heights > math.log(power.size / _LEVEL_SERIES))
    )
    if not listed:
        return []
    return [
        f"A season is left in the residuals of {listed}, and can look like a hidden "
        "cause. Pass the month, weekday or hour, as a category, in covariates=."
    ]


def _too_few_lags(table: Table, residuals: np.ndarray, n_lags: int) -> list[str]:
    largest = np.abs(autocorrelations(residuals, n_lags + 2)).max(axis=1)
    left = np.flatnonzero(largest > max(_VISIBLE_SERIES, _CLEAR_Z / math.sqrt(residuals.shape[1])))
    if not len(left):
        return []
    return [
        f"The residuals of {quoted(table.names, left)} still follow their own past. Raise lags."
    ]


def about_the_series(findings: Findings) -> list[str]:
    """Name each thing that the lags leave in the residuals, or cannot bear."""
    table, completed, lag_weights = (
        findings.table,
        findings.found.completed,
        findings.fit.equations.lag_coef,
    )
    if lag_weights is None or table.times is None:
        return []
    times, residuals = table.times[completed.centred.rows], completed.adjusted.values
    if np.ptp(times) > 10 * len(times):
        steps = np.unique(times, return_inverse=True)[1]
    else:
        steps = (times - times.min()).astype(int)
    length = len(steps) if table.groups is None else len(steps) / len(np.unique(table.groups))
    messages = [
        *filled_in_columns(table),
        *_short_panel(table, length),
        *_unit_roots(table, completed, lag_weights, length),
        *_trends(table, completed, steps),
        *_seasons(table, residuals, steps),
    ]
    return messages or _too_few_lags(table, residuals, len(lag_weights))


_FEWEST_CELLS, _LEAST_SHARE = 10, 0.02
_FEWEST_VALUES = 30  # with fewer, a column is a setting or a count, which repeats by nature
_PILE = 5  # times the commonest other difference, as rounding makes zeros too


def _excess_of_zeros(differences: np.ndarray, n_rows: int) -> float:
    """Return the share of rows whose difference is 0, if far more are than rounding explains."""
    differences = differences[np.isfinite(differences)].round(9)
    n_zeros = np.count_nonzero(differences == 0)
    if n_zeros < max(_FEWEST_CELLS, _LEAST_SHARE * n_rows):
        return 0.0
    commonest = np.unique(differences[differences != 0], return_counts=True)[1].max(initial=0)
    return n_zeros / n_rows if n_zeros > _PILE * commonest else 0.0


def _has_straight_runs(values: np.ndarray) -> np.ndarray:
    """Return the columns that are worth a closer look, which few are."""
    steps = np.diff(values)
    ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    is_straight = np.abs(np.diff(steps)) <= 1e-9 * ranges[:, None]
    return np.maximum((steps == 0).sum(axis=1), is_straight.sum(axis=1)) >= _FEWEST_CELLS


def filled_in_columns(table: Table) -> list[str]:
    """Name those columns, in a table whose rows are in the order of time."""
    texts = []
    for variable in np.flatnonzero(_has_straight_runs(table.values)).tolist():
        column = table.values[variable]
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) <= _FEWEST_VALUES:
            continue
        # True zeros, floors and ceilings repeat too.
        is_usual = np.isin(column, [values[0], values[-1], values[counts.argmax()]])
        usable = np.where(is_usual, np.nan, column)
        steps = np.diff(usable) / (values[-1] - values[0])
        bends = np.diff(np.where(steps == 0, np.nan, steps))
        # In ranks, so that rounding to significant digits gives even steps too.
        moves = np.diff(np.where(np.isnan(usable), np.nan, values.searchsorted(column)))
        for how, differences in ("interpolated", bends), ("filled forward", moves):
            if share := _excess_of_zeros(differences, len(column)):
                texts.append(f"{quoted(table.names, [variable])} ({how} in {share:.0%} of rows)")
    if not texts:
        return []
    return [
        f"These columns look as if their gaps were filled in: {abridged(texts)}. Interpolating or "
        "filling forward mixes the steps, which makes false edges. Set those cells to NaN, and "
        "pass missing='impute'."
    ]
