"""Each row's time, from a column or from the index, counted in steps.

Rows that follow one another in time, and their earlier values as context columns.
"""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from .cells import Column, is_mostly_words
from .design import DesignColumns
from .frames import Columns
from .parameters import abridged, lag_names, quoted
from .table import Controls, Table, row_labels

_OFF_STEP = 0.25  # of a step; months differ in length, and summer time moves an hour
_DATE_TYPES = "datetime64", "datetime", "date", "period", "timedelta64", "timedelta"
_DATE_TEXT = re.compile(r"\s*(\d{1,4}[-/]\d{1,2}\b|\d{1,2}\.\d{1,2}\.\d{2}|\d{4}-?Q[1-4])")
_INTEGER_FORMATS = {6: "%Y%m", 8: "%Y%m%d"}  # by the number of digits
_CONVERT = "Convert it with pandas.to_datetime and its format=, or number the steps."


def _holds_dates(level: pd.Index) -> bool:
    if level.inferred_type == "string":
        return all(map(_DATE_TEXT.match, level[:20].astype(str)))
    return level.inferred_type in _DATE_TYPES


def design_from_index(given: Columns, groups: Any, time: Any) -> tuple[Any, Any]:
    """Return a series' ``groups`` and ``time``, with what its index says where they are None."""
    named = [
        str(name)
        for value in (groups, time)
        for name in (value if isinstance(value, list | tuple) else [value])[: len(given.levels)]
        if np.isscalar(name)
    ]
    free = {name: level for name, level in given.levels.items() if name not in named}
    if time is not None and (groups is not None or len(given.levels) == 1):
        return groups, time
    dates = [name for name, level in free.items() if _holds_dates(level)]
    is_last_level = len(free) == 1 < len(given.levels) and groups is not None
    if time is None and (len(dates) == 1 or is_last_level):
        time = (dates or list(free))[0]
        del free[time]

    if len(given.levels) == 1:
        (name, level), *_ = given.levels.items()
        is_in_order = level.is_monotonic_increasing and level.is_unique
        is_unexplained = time is None and groups is None and given.table_of_row is None
        if is_unexplained and level.name is not None and not is_in_order:
            raise ValueError(
                f"The index of X, {name!r}, does not rise from row to row, so the order of the "
                f"steps is unclear. Pass time={name!r} or groups={name!r}, whichever it is; or "
                "X.reset_index(drop=True) if the rows are in order."
            )
        return groups, time
    if free and groups is None and isinstance(time, str) and time in given.levels:
        if not given.levels[time].is_unique:
            return list(free), time
    elif not free or time is not None:
        return groups, time
    raise ValueError(
        f"X has an index with the levels {abridged(map(repr, given.levels))}. Name the unit in "
        "groups= and the step in time=, or pass X.reset_index(drop=True) if it is one series whose "
        "rows are in order."
    )


def _parse(cells: pd.Series, **options: Any) -> pd.Series | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # on guessing the format
            return pd.to_datetime(cells, utc=True, **options)
    except (ValueError, TypeError):
        return None


def _dates_from_text(cells: pd.Series, name: str) -> pd.Series:
    if (dates := _parse(cells, format="ISO8601")) is not None:
        return dates
    readings = [_parse(cells, dayfirst=dayfirst) for dayfirst in (False, True)]
    valid = [dates for dates in readings if dates is not None]
    if not valid:
        raise ValueError(
            f"time column {name} holds neither numbers nor dates that pandas can read. {_CONVERT}"
        )
    starts_with_the_year = cells.dropna().astype(str).str.match(r"\s*\d{4}").all()
    if not valid[0].equals(valid[-1]) and not starts_with_the_year:
        raise ValueError(
            f"In time column {name}, the day and the month could be swapped, as in "
            f"{abridged([repr(cells[valid[0] != valid[-1]].iloc[0])])}. {_CONVERT}"
        )
    return valid[0]


def _dates_from_integers(numbers: pd.Series) -> pd.Series | None:
    """Read 202401 as a month and 20240131 as a day, if every cell is one."""
    if not ((numbers % 1 == 0) & numbers.between(1e5, 1e8)).all():
        return None
    texts = numbers.astype(np.int64).astype(str)
    pattern = _INTEGER_FORMATS.get(len(texts.iloc[0]))
    return _parse(texts, format=pattern) if pattern and texts.str[:4].min() >= "1700" else None


def _elapsed(dates: pd.Series) -> np.ndarray:
    """Return the time since the first date, in any unit that makes a calendar's steps even."""
    distinct = pd.DatetimeIndex(dates.dropna().unique()).sort_values()
    if dates.isna().any():
        return np.where(dates.isna(), np.nan, 0)
    if len(distinct) > 2 and pd.infer_freq(distinct):
        return distinct.searchsorted(dates).astype(float)
    days = ((dates - distinct[0]) / pd.Timedelta(days=1)).to_numpy(float)
    local = dates.dt.tz_localize(None).to_numpy("datetime64[D]")
    if np.is_busday(local).all():  # so weekends are no gaps
        return days - (local - local.min()).astype(int) + np.busday_count(local.min(), local)
    return days


def _as_numbers(column: Column, name: str) -> np.ndarray:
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
        return _elapsed(cells)
    if is_mostly_words(cells.to_numpy()):
        return _elapsed(_dates_from_text(cells, name))
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    dates = _dates_from_integers(numbers)
    return numbers.to_numpy() if dates is None else _elapsed(dates)


def read_steps(given: DesignColumns, table: Table) -> tuple[np.ndarray, list[str]]:
    """Return each row's time in steps, and any warning. The step is the commonest interval."""
    name = quoted(given.names, [0])
    if len(given.columns) > 1:
        raise ValueError("time names several columns. Combine them into one of dates or numbers.")
    times = _as_numbers(given.columns[0], name)
    if not np.isfinite(times).all():
        rows = row_labels(table, np.flatnonzero(~np.isfinite(times)))
        raise ValueError(f"time column {name} has no time in rows {rows}. Correct or drop them.")
    units = np.zeros(len(times), int) if table.groups is None else table.groups
    ranked = np.lexsort((times, units))
    gaps, is_within = np.diff(times[ranked]), np.diff(units[ranked]) == 0
    if (is_repeated := is_within & (gaps == 0)).any():
        raise ValueError(
            f"time column {name} has repeated times, in rows "
            f"{row_labels(table, ranked[1:][is_repeated])}. If several units were observed at "
            "once, pass their column as groups=; otherwise drop or average the repeats."
        )
    if not is_within.any():
        return np.zeros(len(times)), []
    usual = np.quantile(gaps[is_within], 0.3, method="lower")
    is_next = is_within & (np.abs(gaps / usual - 1) < _OFF_STEP)
    usual = gaps[is_next].mean()
    counted = np.append(0, np.where(is_next, 1, np.maximum(np.rint(gaps / usual), 2)).cumsum())
    # Each unit starts at its own place in the calendar, so that seasons line up.
    first, steps = units[ranked].searchsorted(units[ranked]), np.empty(len(times))
    steps[ranked] = counted - counted[first] + np.rint((times[ranked][first] - times.min()) / usual)
    breaks = ranked[1:][is_within & ~is_next]
    if not len(breaks):
        return steps, []
    return steps, [
        f"The times in {name} are uneven: {len(breaks)} rows do not come one step after the last, "
        f"namely {row_labels(table, np.sort(breaks))}. No lag crosses such a gap. If the spacing "
        "does not matter, number the steps; otherwise resample to even times."
    ]


def _steps_of(table: Table) -> np.ndarray:
    """Return the times, or else each row's place among those that X has for its unit."""
    if table.times is not None:
        return table.times
    positions = table.in_given_rows(np.arange(table.values.shape[1]))
    if table.given_groups is None:
        return positions
    return (
        pd.Series(table.given_groups).groupby(table.given_groups).cumcount().to_numpy()[positions]
    )


def with_lags(table: Table, n_lags: int) -> Table:
    """Return the rows whose last ``n_lags`` steps were seen, by unit and time, with those steps."""
    size, n_rows = table.values.shape
    units = np.zeros(n_rows, int) if table.groups is None else table.groups
    steps = _steps_of(table)
    ranked = np.lexsort((steps, units))
    now, past = ranked[n_lags:], ranked[: max(n_rows - n_lags, 0)]
    places = n_lags + np.flatnonzero(
        (units[now] == units[past]) & (steps[now] - steps[past] == n_lags)
    )
    lagged = [table.values[:, ranked[places - lag]] for lag in range(1, n_lags + 1)]
    table = table._replace(times=steps).taking(ranked[places])
    if not n_lags:
        return table
    context = table.controls or Controls.empty(len(places))
    note = f"Of {n_rows} rows, {len(places)} have their whole past; the rest serve only as that."
    return table._replace(
        controls=context._replace(
            numbers=np.vstack([context.numbers, *lagged]),
            names=context.names + lag_names(table.names, n_lags),
            n_lagged=size * n_lags,
        ),
        notes=(*table.notes, note),
    )


def with_lead(table: Table, variable: int, n_steps: int) -> Table:
    """Append a variable's value so many steps later, to a table that `with_lags` has sorted."""
    assert table.times is not None
    units = np.zeros(len(table.times), int) if table.groups is None else table.groups
    now = np.arange(len(units) - n_steps)
    now = now[
        (units[now] == units[now + n_steps])
        & (table.times[now + n_steps] - table.times[now] == n_steps)
    ]
    values = np.vstack([table.values[:, now], table.values[variable, now + n_steps]])
    return table.taking(now)._replace(
        values=values, names=[*table.names, f"{table.names[variable]} (later)"]
    )
