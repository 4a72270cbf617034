"""The time of each row of a series, and the lags that follow from it.

Times come from ``time=`` or from the index, as numbers, dates or text. They are counted in *steps*,
where one step is the usual interval between rows. In a panel each group is a *unit* with a series
of its own. No lag crosses from one unit to another, or a gap in time. Times have shape (n_rows,).
"""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .cells import Column, is_mostly_words
from .design import DesignColumns
from .frames import Columns
from .parameters import abridged, lag_names, quoted
from .table import Controls, Table, list_positions

# An interval may be off by this share of a step: months differ, and summer time moves an hour.
_STEP_TOLERANCE = 0.25
# The quantile of the intervals that is first taken as the step. It is low because of gaps.
_STEP_QUANTILE = 0.3
# What pandas infers for an index of times.
_DATE_TYPES = "datetime64", "datetime", "date", "period", "timedelta64", "timedelta"
# The start of a date in text, such as "2024-01", "31.01.24" or "2024Q1".
_DATE_TEXT = re.compile(r"\s*(\d{1,4}[-/]\d{1,2}\b|\d{1,2}\.\d{1,2}\.\d{2}|\d{4}-?Q[1-4])")
# So many labels decide whether an index of text holds dates.
_N_INSPECTED_LABELS = 20
# The formats of dates that are written as integers, by the number of digits.
_QUARTER = r"\d{4}-?[Qq][1-4]"  # such as 2024Q1
_INTEGER_FORMATS = {6: "%Y%m", 8: "%Y%m%d"}
# An integer that starts with an earlier year is no date.
_MIN_YEAR = "1700"

_CONVERT = "Convert it with pandas.to_datetime and its format=, or number the steps."


# What the index says


def design_from_index(given: Columns, groups: Any, time: Any) -> tuple[Any, Any]:
    """Return a series' ``groups`` and ``time``, taken from its index where they are None.

    Of the index levels that neither names, the time is the only one that holds dates, or the only
    one that ``groups`` leaves. If that time repeats, the other levels are the groups. An index that
    leaves the order of the rows in doubt raises a ValueError.
    """
    levels = given.index_levels
    if time is not None and (groups is not None or len(levels) == 1):
        return groups, time
    named = _scalars_in(groups, len(levels)) + _scalars_in(time, len(levels))
    unused = [name for name in levels if name not in named]
    if time is None:
        dated = [name for name in unused if _holds_dates(levels[name])]
        if len(dated) == 1:
            time = dated[0]
            unused.remove(time)
        elif groups is not None and len(levels) > 1 and len(unused) == 1:
            time = unused.pop()

    if len(levels) == 1:
        if time is None and groups is None and given.table_of_row is None:
            _check_index_rises(*next(iter(levels.items())))
        return groups, time
    is_time_in_index = isinstance(time, str) and time in levels
    if unused and groups is None and is_time_in_index:
        if not levels[time].is_unique:
            return unused, time
    elif not unused or time is not None:
        return groups, time
    raise ValueError(
        f"X has an index with the levels {abridged(map(repr, levels))}. Name the unit in "
        "groups= and the step in time=, or pass X.reset_index(drop=True) if it is one series whose "
        "rows are in order."
    )


def _scalars_in(value: Any, max_count: int) -> list[str]:
    """Return as text the first entries of a keyword's value that could be names."""
    entries = value[:max_count] if isinstance(value, list | tuple) else [value]
    return [str(entry) for entry in entries if np.isscalar(entry)]


def _holds_dates(index_level: pd.Index) -> bool:
    if index_level.inferred_type == "string":
        return all(map(_DATE_TEXT.match, index_level[:_N_INSPECTED_LABELS].astype(str)))
    return index_level.inferred_type in _DATE_TYPES


def _check_index_rises(name: str, index: pd.Index) -> None:
    """Refuse a named index that is out of order, since it may be the time or the unit."""
    rises = index.is_monotonic_increasing and index.is_unique
    if index.name is not None and not rises:
        raise ValueError(
            f"The index of X, {name!r}, does not rise from row to row, so the order of the "
            f"steps is unclear. Pass time={name!r} or groups={name!r}, whichever it is; or "
            "X.reset_index(drop=True) if the rows are in order."
        )


# From cells to steps


def read_steps(
    time: DesignColumns, groups: np.ndarray | None, row_index: pd.Index | None
) -> tuple[np.ndarray, list[str]]:
    """Return each row's time in whole steps since the earliest, and any warning.

    An interval counts as one step if it is within `_STEP_TOLERANCE` of the usual one. Any other
    counts as two or more, even if it is shorter, so that no lag crosses it.

    Parameters
    ----------
    time : DesignColumns
        One column, for all the rows of X.
    groups : ndarray of shape (n_rows,), or None
        Each row's unit.
    row_index : pandas.Index or None
        The labels of the rows, for messages.
    """
    name = quoted(time.names, [0])
    if len(time.columns) > 1:
        raise ValueError("time names several columns. Combine them into one of dates or numbers.")
    times = _as_numbers(time.columns[0], name)
    if not np.isfinite(times).all():
        rows = list_positions(np.flatnonzero(~np.isfinite(times)), row_index)
        raise ValueError(f"time column {name} has no time in rows {rows}. Correct or drop them.")

    units = _units(groups, len(times))
    order = np.lexsort((times, units))
    intervals = np.diff(times[order])
    is_within_unit = np.diff(units[order]) == 0
    is_repeated = is_within_unit & (intervals == 0)
    if is_repeated.any():
        raise ValueError(
            f"time column {name} has repeated times, in rows "
            f"{list_positions(order[1:][is_repeated], row_index)}. If several units were observed "
            "at once, pass their column as groups=; otherwise drop or average the repeats."
        )
    if not is_within_unit.any():
        return np.zeros(len(times)), []

    rough_step = np.quantile(intervals[is_within_unit], _STEP_QUANTILE, method="lower")
    is_one_step = is_within_unit & (np.abs(intervals / rough_step - 1) < _STEP_TOLERANCE)
    step = intervals[is_one_step].mean()
    step_counts = np.where(is_one_step, 1, np.maximum(np.rint(intervals / step), 2))
    elapsed = np.append(0, step_counts.cumsum())
    # Each unit starts at its own place in the calendar, so that seasons line up.
    first_of_unit = units[order].searchsorted(units[order])
    start = np.rint((times[order][first_of_unit] - times.min()) / step)
    steps = np.empty(len(times))
    steps[order] = elapsed - elapsed[first_of_unit] + start

    after_gap = np.sort(order[1:][is_within_unit & ~is_one_step])
    if not len(after_gap):
        return steps, []
    return steps, [
        f"The times in {name} are uneven: {len(after_gap)} rows do not come one step after the "
        f"last, namely {list_positions(after_gap, row_index)}. No lag crosses such a gap. If the "
        "spacing does not matter, number the steps; otherwise resample to even times."
    ]


def _units(groups: np.ndarray | None, n_rows: int) -> np.ndarray:
    """Return each row's unit. Without groups there is only one."""
    return np.zeros(n_rows, int) if groups is None else groups


def _as_numbers(column: Column, name: str) -> np.ndarray:
    """Return the times as floats in any one unit of measure, with NaN for a missing one."""
    if (
        isinstance(column, pd.Categorical)
        and column.ordered
        and is_mostly_words(np.asarray(column))
    ):
        return np.where(column.codes < 0, np.nan, column.codes)
    cells = pd.Series(np.asarray(column)).infer_objects()
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy()
    if isinstance(cells.dtype, pd.PeriodDtype):
        return np.where(cells.isna(), np.nan, pd.PeriodIndex(cells).asi8)
    if cells.dtype.kind == "M":
        return _calendar_time(cells)
    if is_mostly_words(cells.to_numpy()):
        return _calendar_time(_dates_from_text(cells, name))
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    dates = _dates_from_integers(numbers)
    return numbers.to_numpy() if dates is None else _calendar_time(dates)


def _calendar_time(dates: pd.Series) -> np.ndarray:
    """Return the time since the first date, in a measure that makes a calendar's steps even.

    That is the date's rank if pandas finds a frequency, else working days if no date is on a
    weekend, else days.
    """
    distinct = pd.DatetimeIndex(dates.dropna().unique()).sort_values()
    if dates.isna().any():  # the caller refuses these, and needs only to know where they are
        return np.where(dates.isna(), np.nan, 0)
    if len(distinct) > 2 and pd.DatetimeIndex(distinct, freq="infer").freq is not None:
        return distinct.searchsorted(dates).astype(float)
    days = ((dates - distinct[0]) / pd.Timedelta(days=1)).to_numpy(float)
    local_dates = dates.dt.tz_localize(None).to_numpy("datetime64[D]")
    if not np.is_busday(local_dates).all():
        return days
    first = local_dates.min()
    time_of_day = days - (local_dates - first).astype(int)
    return time_of_day + np.busday_count(first, local_dates)


def _dates_from_text(cells: pd.Series, name: str) -> pd.Series:
    """Parse dates, and refuse those in which the day and the month could be swapped."""
    texts = cells.astype("string").str.strip()
    if texts.dropna().str.fullmatch(_QUARTER).all():
        return pd.Series(pd.PeriodIndex(texts.fillna("NaT"), freq="Q").to_timestamp())
    iso_dates = _try_to_parse(cells, format="ISO8601")
    if iso_dates is not None:
        return iso_dates
    attempts = [_try_to_parse(cells, dayfirst=dayfirst) for dayfirst in (False, True)]
    readings = [dates for dates in attempts if dates is not None]
    if not readings:
        raise ValueError(
            f"time column {name} holds neither numbers nor dates that pandas can read. {_CONVERT}"
        )
    starts_with_year = cells.dropna().astype(str).str.match(r"\s*\d{4}").all()
    if not readings[0].equals(readings[-1]) and not starts_with_year:
        example = cells[readings[0] != readings[-1]].iloc[0]
        raise ValueError(
            f"In time column {name}, the day and the month could be swapped, as in "
            f"{abridged([repr(example)])}. {_CONVERT}"
        )
    return readings[0]


def _dates_from_integers(numbers: pd.Series) -> pd.Series | None:
    """Read 202401 as a month and 20240131 as a day. None unless every cell is such a date."""
    if not ((numbers % 1 == 0) & numbers.between(1e5, 1e8)).all():
        return None
    texts = numbers.astype(np.int64).astype(str)
    date_format = _INTEGER_FORMATS.get(len(texts.iloc[0]))
    if date_format is None or texts.str[:4].min() < _MIN_YEAR:
        return None
    return _try_to_parse(texts, format=date_format)


def _try_to_parse(cells: pd.Series, **options: Any) -> pd.Series | None:
    """Return ``pandas.to_datetime`` of the cells, or None if it fails."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # on guessing the format
            return pd.to_datetime(cells, utc=True, **options)
    except (ValueError, TypeError):
        return None


# Lags and leads


def with_lags(table: Table, n_lags: int) -> Table:
    """Return the rows whose last ``n_lags`` steps are in the table, sorted by unit and time.

    The variables at lag 1, then at lag 2 and so on, are appended to the numeric controls.
    """
    n_variables, n_rows = table.values.shape
    units = _units(table.groups, n_rows)
    steps = _steps_or_row_numbers(table)
    order = np.lexsort((steps, units))
    ranks = n_lags + _starts_of_runs(units[order], steps[order], n_lags)
    current = table._replace(times=steps).take_rows(order[ranks])
    if not n_lags:
        return current

    lags = [table.values[:, order[ranks - lag]] for lag in range(1, n_lags + 1)]
    covariates = current.controls or Controls.empty(len(ranks))
    controls = covariates._replace(
        numbers=np.vstack([covariates.numbers, *lags]),
        names=covariates.names + lag_names(table.names, n_lags),
        n_lagged=n_variables * n_lags,
    )
    lagged = current._replace(schema=replace(table.schema, n_lags=n_lags), controls=controls)
    return lagged.with_note(
        f"Of {n_rows} rows, {len(ranks)} have their whole past; the rest serve only as that."
    )


def with_lead(table: Table, variable: int, n_steps: int) -> Table:
    """Append a variable's value ``n_steps`` later, to a table that `with_lags` has sorted.

    Rows that have no such later row are left out.
    """
    assert table.times is not None
    rows = _starts_of_runs(_units(table.groups, table.n_rows), table.times, n_steps)
    values = np.vstack([table.values[:, rows], table.values[variable, rows + n_steps]])
    names = [*table.names, f"{table.names[variable]} (later)"]
    return table.take_rows(rows)._replace(values=values, schema=replace(table.schema, names=names))


def _starts_of_runs(units: np.ndarray, steps: np.ndarray, n_steps: int) -> np.ndarray:
    """Return the rows that their unit's next ``n_steps`` steps follow without a gap.

    The rows must be sorted by unit and time.
    """
    starts = np.arange(len(units) - n_steps)
    ends = starts + n_steps
    return starts[(units[starts] == units[ends]) & (steps[ends] - steps[starts] == n_steps)]


def _steps_or_row_numbers(table: Table) -> np.ndarray:
    """Return the times, or else each row's number among the rows that X has for its unit.

    Rows that were left out are counted too, so that they leave a gap.
    """
    if table.times is not None:
        return table.times
    positions = table.positions_in_x(np.arange(table.n_rows))
    if table.schema.groups is None:
        return positions
    units = table.schema.groups.codes
    return pd.Series(units).groupby(units).cumcount().to_numpy()[positions]
