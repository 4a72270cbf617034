"""Cells that were used as numbers, but look like stand-ins for missing values.

Columns that are not measurements of their own: labels, dummies, copies and parts.

Signs that a table is not what it should be.
"""

import re

import numpy as np
import pandas as pd

from ..._data.parameters import abridged, quoted
from ..._data.table import Table, row_labels
from ..._numeric.graphs import connected_sets
from ..._numeric.sample import Sample
from .findings import Findings

_CODE = re.compile(r"-\d{1,2}|-?(9+\d?|(\d)\2+|-1000+)(\.9+)?|0")
_MOST_CODES = 3  # such as for refused, not known and not asked
_FAR = 2.0  # standard deviations, and also steps, between a code and the nearest real value
_FEWEST = 3  # cells; fewer must lie further out than the rest is wide
_MANY_ZEROS = 0.1, 0.3  # shares from which zeros are real, among whole numbers and others
_SHORT_SCALE = 7  # values; -1 may be a point of such a scale
_SPIKE_CELLS, _SPIKE_SHARE, _SPIKE_HEIGHT = 10, 0.01, 5
_CENTRAL, _EXACTLY = 0.05, 1e-4  # standard deviations from the mean or median
_REMEDY = "If so, set them to NaN and pass missing='impute'."


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value + 0.0:.12g}"))


def _stand_apart(codes: np.ndarray, count: int, rest: np.ndarray) -> bool:
    """Return whether ``count`` cells that hold ``codes`` are no part of the sorted ``rest``."""
    steps = np.diff(np.unique(rest, return_counts=True)[0])
    is_whole = bool((rest == rest.round()).all())
    if len(steps) < (1 if is_whole else _SHORT_SCALE):  # a few settings can lie anywhere
        return False
    gap = max(rest[0] - codes.max(), codes.min() - rest[-1])
    if not codes.any():
        if count > _MANY_ZEROS[not is_whole] * (count + len(rest)):
            return False
    elif codes.max() < 0 <= rest[0] and count >= _FEWEST and len(steps) >= _SHORT_SCALE:
        # An amount has no negative values, unless they continue its steps and thin out.
        n_lowest = np.count_nonzero(rest == rest[0])
        is_tail = gap <= np.median(steps) and count < n_lowest < np.count_nonzero(
            rest == rest[n_lowest]
        )
        return not is_tail
    if count < _FEWEST:
        return gap > rest[-1] - rest[0] and np.abs(codes).min() >= 9
    return gap > _FAR * max(rest.std(), np.median(steps))


def _codes_at_one_end(column: np.ndarray, is_low: bool) -> np.ndarray:
    """Return the codes at that end of a sorted column."""
    ends, sizes = (
        listed[:: 1 if is_low else -1][:_MOST_CODES]
        for listed in np.unique(column, return_counts=True)
    )
    for count in range(1, len(ends) + 1):
        if not _is_code(ends[count - 1]):
            break
        n_cells = int(sizes[:count].sum())
        rest = column[n_cells:] if is_low else column[:-n_cells]
        if len(rest) and _stand_apart(ends[:count], n_cells, rest):
            return ends[:count]
    return ends[:0]


def missing_value_codes(table: Table, ranked: np.ndarray) -> list[str]:
    """Name values such as -999, -1 or 0 that stand apart from the rest of their column."""
    cells, extremes = [], ranked[:, [0, -1]].T
    if table.has_gaps or ranked.shape != table.values.shape:
        extremes = np.array([end.reduce(table.values, axis=1) for end in (np.fmin, np.fmax)])
    for is_low, ends in zip((True, False), extremes.tolist(), strict=True):
        for variable, end in enumerate(ends):
            if (
                end == round(end, 4)
                and _is_code(end)
                and table.names[variable] not in table.codings
            ):
                column = table.values[variable]
                for code in _codes_at_one_end(np.sort(column[~np.isnan(column)]), is_low):
                    rows, name = np.flatnonzero(column == code), quoted(table.names, [variable])
                    first = row_labels(table, rows[:1])
                    cells.append(f"{code:.12g} in {name} ({len(rows)}, from row {first})")
    message = (
        f"These look like codes for missing values, but were used as numbers: {abridged(cells)}."
    )
    return [f"{message} {_REMEDY}"] if cells else []


def _filled_value(column: np.ndarray) -> tuple[float, int] | None:
    """Return the commonest value of a sorted column, and its count, if it looks filled in."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 3:
        return None
    # Among coarse values, a mean shows by lying between the steps.
    top = int(
        counts.argmax() if np.median(counts) == 1 else np.abs(values - column.mean()).argmin()
    )
    value, count, others = values[top], int(counts[top]), np.arange(len(values)) != top
    if top in (0, len(values) - 1) or count < max(_SPIKE_CELLS, _SPIKE_SHARE * len(column)):
        return None
    is_between = value != round(value) and (values == values.round())[others].all()
    if not is_between and count <= _SPIKE_HEIGHT * counts[others].max():
        return None
    rest = column[column != value]
    if value == 0:  # a true zero is common, so it must be the very mean, as after standardising
        return (value, count) if abs(rest.mean()) < _EXACTLY * rest.std() else None
    step = np.median(np.diff(values)) if len(values) > 3 * _SHORT_SCALE else 0
    off_centre = min(abs(value - rest.mean()), abs(value - np.median(rest)))
    return (value, count) if off_centre <= max(_CENTRAL * rest.std(), step) else None


def filled_cells(table: Table, ranked: np.ndarray) -> list[str]:
    """Name spikes at the middle of a column. ``ranked`` has some cells of each, sorted."""
    cells, reach = [], _SPIKE_CELLS - 1
    for variable in np.flatnonzero((ranked[:, reach:] == ranked[:, :-reach]).any(axis=1)):
        column = ranked[variable][~np.isnan(ranked[variable])]
        if filling := _filled_value(column):
            share = filling[1] / len(column)
            cells.append(f"{filling[0]:.6g} in {quoted(table.names, [variable])} ({share:.0%})")
    message = (
        f"Many cells hold one value at the middle of their column: {abridged(cells)}. They may be "
        "missing cells that were filled with the mean or median, which looks like a hidden cause."
    )
    return [f"{message} {_REMEDY}"] if cells else []


_ID = re.compile(
    r"(?i:unnamed: \d+|index|idx|row.?(names?|num\w*|no|nr)?|(.*[\W_])?id|id[\W_].*|)|.*[a-z]I[Dd]"
)
_TIME = re.compile(
    r"(?i)time|date|day|week|month|year|hour|min|sec|quarter|period|trend|step|epoch|trial|^t$"
)
_RELATED_Z = 3.0
_EXPECTED_TOGETHER = 5  # rows; two unrelated columns would hardly ever have none
_NEARLY_ALL = 0.02  # the share of a column's variance that a copy or a sum may leave
_FEWEST_STEPS = 8  # fewer values are settings or ratings, not a rounded number
_MOSTLY_ROUNDING = 0.6  # of what is left
_MEMBER_ABOVE = 0.03  # of the largest standardised weight
_EQUAL_WITHIN = 0.05


def _are_sorted(table: Table) -> np.ndarray:
    return np.array(
        [min(np.sum(steps > 0), np.sum(steps < 0)) == 0 for steps in map(np.diff, table.values)]
    )


def _looks_like_a_trend(table: Table, variable: int, sample: Sample) -> bool:
    """Return whether a count of the rows relates to the others, though none of them is sorted."""
    is_sorted = _are_sorted(table)
    strongest = np.sort(np.abs(sample.correlation[variable]))[-2:][0]
    return (
        is_sorted[variable] and sum(is_sorted) == 1 and strongest * sample.n_rows**0.5 > _RELATED_Z
    )


def row_numbers(table: Table, sample: Sample) -> list[str]:
    """Name the columns that number the rows or identify them."""
    labels, starts = [], table.values[:, :20]
    for variable in np.flatnonzero((starts == starts.round()).all(axis=1)):
        name, column = table.names[variable], table.values[variable]
        if name in table.codings or _TIME.search(name):
            continue
        span = table.in_given_rows(np.array([len(column) - 1]))[0] + 1
        rises = (column[1:] > column[:-1]).all()
        rises_evenly = rises and np.corrcoef(column, np.arange(len(column)))[0, 1] > 0.998
        # Years count up too. A count from elsewhere is an ID if the rows were shuffled or sorted.
        may_be_time = column.min() > 1 and rises_evenly and _are_sorted(table).sum() == 1
        counts_rows = (
            len(column) - 1 <= np.ptp(column) <= span or rises_evenly
        ) and not may_be_time
        is_named_so = _ID.fullmatch(name) and len(np.unique(column)) > 2
        is_a_count = counts_rows and len(np.unique(column)) == len(column)
        if is_named_so or (is_a_count and not _looks_like_a_trend(table, variable, sample)):
            labels.append(variable)
    message = (
        f"These look like a row number or an ID, not a measurement: {quoted(table.names, labels)}. "
        "Drop such a column, or read the file with index_col=0; if several rows share an ID, pass "
        "it as groups=."
    )
    return [message] if labels else []


def dummies(table: Table, is_binary: np.ndarray, is_exogenous: np.ndarray) -> list[str]:
    """Name the yes or no columns that exclude one another, unless they were declared causes."""
    variables = np.flatnonzero(is_binary)
    if len(variables) < 2:
        return []
    values = table.values[variables]
    is_yes = (values == np.nanmax(values, axis=1, keepdims=True)).astype(np.float32)
    together = is_yes @ is_yes.T
    expected = np.outer(together.diagonal(), together.diagonal()) / values.shape[1]
    excludes = (together == 0) & (expected > _EXPECTED_TOGETHER)
    sets = [variables[members] for members in connected_sets(excludes, range(len(variables)))]
    listed = abridged(
        f"({quoted(table.names, columns)})" for columns in sets if not is_exogenous[columns].all()
    )
    message = (
        f"These are never 1 together, like dummies of one category: {listed}. They would seem to "
        "cause each other, and their effects would be wrong. Pass the category, or its dummies, "
        "in covariates=; covariate_weights() then gives their effects."
    )
    return [message] if listed else []


def _rounding_variance(ranked: np.ndarray, scale: float) -> float:
    """Return the share of a sorted column's variance that rounding to its steps would add."""
    gaps = (ranked[1:] - ranked[:-1]) / scale
    steps = gaps[gaps > 1e-9]
    return steps.min() ** 2 / 12 if len(steps) >= _FEWEST_STEPS else 0.0


def near_combinations(table: Table, sample: Sample, ranked: np.ndarray) -> list[str]:
    """Name the columns that others fix up to rounding, and parts that nearly sum to a constant."""
    if sample.is_wide:
        return []
    duals = sample.partial_residual_coef
    suspects = np.flatnonzero(duals.diagonal() ** 2 > 1 / _NEARLY_ALL)
    if not len(suspects):
        return []
    rounding = np.array(list(map(_rounding_variance, ranked, sample.std)))
    is_rounding = duals[suspects] ** 2 @ rounding > _MOSTLY_ROUNDING
    messages, named = [], np.zeros(len(duals), bool)
    for variable, is_rounded in zip(suspects, is_rounding, strict=True):
        members = np.flatnonzero(
            np.abs(duals[variable]) > _MEMBER_ABOVE * duals[variable, variable]
        )
        weights = duals[variable, members] / sample.std[members]
        are_parts = (
            np.ptp(weights) < _EQUAL_WITHIN * weights.max() and ranked[members, 0].min() >= 0
        )
        if (is_rounded or are_parts) and len(members) > 1 and not named[members].any():
            named[members] = True
            what = (
                "is a rounded copy of the other"
                if len(members) == 2
                else "is a sum of the others, but for rounding"
            )
            what = (
                "follows from the others, as they nearly sum to a constant" if are_parts else what
            )
            messages.append(
                f"Of the columns {quoted(table.names, members)}, one {what}. It has no noise of "
                "its own, so their edges mean nothing. Drop one of them."
            )
    return messages


def shifted_columns(table: Table) -> list[str]:
    """Name the columns that repeat another one row later, as lags made by hand do."""
    values, pairs = table.values, set()
    if values.shape[1] <= 20:
        return []
    for start in (3, values.shape[1] // 2):
        cells = values[:, start : start + 5]
        earlier = {row[:-1].tobytes(): source for source, row in enumerate(cells)}
        pairs |= {(copy, earlier.get(row[1:].tobytes(), copy)) for copy, row in enumerate(cells)}
    listed = abridged(
        f"{quoted(table.names, [copy])} of {quoted(table.names, [source])}"
        for copy, source in sorted(pairs)
        if copy != source
        and (values[copy, 1:] != values[source, :-1]).mean()
        < (values[copy] != values[source]).mean() / 4
    )
    message = (
        f"These columns are the previous row's value: {listed}. The search does not know that the "
        "past comes first. Drop them and use VARGroupLiNGAM, which makes the lags itself."
    )
    return [message] if listed else []


_MANY_REPEATS = 0.05
_ROWS_TO_RANK = 20_000
_FEW_ROWS = 150


def reading(findings: Findings) -> list[str]:
    """Pass on what came up as the table and the knowledge were read."""
    return findings.data.warnings


def computed_columns(findings: Findings) -> list[str]:
    """Name the columns that are functions of one another, if anything failed a test."""
    structure = findings.found.structure
    if not (structure.has_trouble or len(structure.dropped)) or not findings.data.computed:
        return []
    listed = abridged(
        f"({quoted(findings.table.names, columns)})" for columns in findings.data.computed
    )
    return [
        "In each of these sets, one column is a product, ratio or transform of the rest: "
        f"{listed}. It has no noise of its own, so the edges among them mean nothing, and their "
        "dependence is no hidden cause. Drop one column of each set."
    ]


def repeated_rows(findings: Findings) -> list[str]:
    """Count the rows that copy another, if they are many."""
    table, n_repeats = findings.table, findings.found.count_copies()
    n_rows = table.values.shape[1]
    consequence = "Repeats look like dependence, and can make false blocks"
    if findings.found.skipped_copies:
        consequence = "The search counted each once, but weights and their errors use them all"
    if n_repeats <= _MANY_REPEATS * n_rows:
        return []
    n_exact = n_rows - len(pd.DataFrame(table.values.T).drop_duplicates())
    if n_exact > 0.8 * n_repeats:  # the rest lie close by chance
        n_repeats = n_exact
    return [
        f"{n_repeats} of the {n_rows} rows are repeated copies, or near-copies, of another row. "
        f"{consequence}. Drop them if they are not separate observations; to resample, use "
        "bootstrap()."
    ]


def serial_rows(findings: Findings) -> list[str]:
    """Say that neighbouring rows are alike, unless the table is a series."""
    found = findings.found
    if not found.row_correlation.autocorrelation or findings.table.times is not None:
        return []
    n_rows = found.n_rows
    effective = n_rows * found.row_correlation.effective_share
    remedy = "If they come in groups, pass groups=; if they follow in time, use VARGroupLiNGAM."
    if findings.table.groups is not None:
        remedy = "If they follow in time, use VARGroupLiNGAM."
    if effective > min(_FEW_ROWS, n_rows / 2):
        allowed = (
            "The tests allow for that, but an effect of an earlier row can look like an arrow."
        )
        return [f"Neighbouring rows are alike. {allowed} {remedy}"]
    return [
        f"Neighbouring rows are so alike that the {n_rows} count as about {effective:.0f} "
        f"independent ones, too few to trust an order or to find a block. {remedy}"
    ]


def odd_cells_and_columns(findings: Findings) -> list[str]:
    """Name the cells that stand for gaps, and the columns that are no measurements of their own."""
    table, adjusted = findings.table, findings.found.completed.adjusted
    ranked = np.array(table.values[:, :: table.values.shape[1] // _ROWS_TO_RANK + 1], order="C")
    ranked.sort()
    is_binary = findings.found.discreteness.is_binary
    return [
        *missing_value_codes(table, ranked),
        *filled_cells(table, ranked),
        *row_numbers(table, adjusted),
        *dummies(table, is_binary, findings.data.prior.is_exogenous),
        *near_combinations(table, adjusted, ranked),
        *shifted_columns(table),
    ]
