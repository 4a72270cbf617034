"""Cells that were used as numbers, but look like stand-ins for missing values."""

import re

import numpy as np

from .._input.names import listing, quoted
from .._input.table import Table, row_labels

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
        f"These look like codes for missing values, but were used as numbers: {listing(cells)}."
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
        f"Many cells hold one value at the middle of their column: {listing(cells)}. They may be "
        "missing cells that were filled with the mean or median, which looks like a hidden cause."
    )
    return [f"{message} {_REMEDY}"] if cells else []
