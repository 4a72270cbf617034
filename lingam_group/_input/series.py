"""Rows that follow one another in time, and their earlier values as context columns."""

import warnings

import numpy as np
import pandas as pd

from .beside import Beside
from .cells import Column, is_mostly_words
from .names import quoted
from .table import Context, Table, row_labels

_OFF_STEP = 0.2  # of a step; clocks jitter, and summer time moves an hour


def _as_numbers(column: Column, name: str) -> np.ndarray:
    """Return times as numbers: months if no two dates share one, and weekdays if all are such."""
    if (
        isinstance(column, pd.Categorical)
        and column.ordered
        and not is_mostly_words(np.asarray(column))
    ):
        column = np.asarray(column)
    if isinstance(column, pd.Categorical) and column.ordered:
        return np.where(column.codes < 0, np.nan, column.codes)
    cells = pd.Series(np.asarray(column)).infer_objects()
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy()
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if not is_mostly_words(cells.to_numpy()):
        return pd.to_numeric(cells, errors="coerce").to_numpy(float)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # on guessing the format
            dates = pd.to_datetime(cells, utc=cells.dtype.kind != "M").dt.tz_localize(None)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"time column {name} holds neither numbers nor dates that pandas can read. Convert it "
            "with pandas.to_datetime and its format=, or number the steps."
        ) from error
    days = ((dates - pd.Timestamp("2001-01-01")) / pd.Timedelta(days=1)).to_numpy(float)  # a Monday
    gaps = np.diff(np.unique(days[~np.isnan(days)]))
    if len(gaps) and gaps.min() > 25 and np.median(gaps) % 7:
        return (12 * dates.dt.year + dates.dt.month).to_numpy(float)
    if len(gaps) and gaps.min() > 0.9 and np.median(gaps) < 2 and (dates.dt.day_of_week < 5).all():
        return days - 2 * (days // 7)
    return days


def read_steps(given: Beside, table: Table) -> tuple[np.ndarray, list[str]]:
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
    usual = np.quantile(gaps[is_within], 0.3, method="lower") if is_within.any() else 1.0
    is_next = np.abs(gaps / usual - 1) < _OFF_STEP
    counted = np.append(0, np.where(is_next, 1, np.maximum(np.rint(gaps / usual), 2)).cumsum())
    # Each unit starts at its own place in the calendar, so that seasons line up.
    first, steps = units[ranked].searchsorted(units[ranked]), np.empty(len(times))
    steps[ranked] = counted - counted[first] + np.rint((times[ranked][first] - times.min()) / usual)
    breaks = ranked[1:][is_within & ~is_next]
    message = (
        f"The times in {name} are uneven: {len(breaks)} rows do not come one step after the last, "
        f"namely {row_labels(table, np.sort(breaks))}. No lag crosses such a gap. If the spacing "
        "does not matter, number the steps; otherwise resample to even times."
    )
    return steps, [message] * bool(len(breaks))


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
    context = table.context or Context.empty(len(places))
    names = [f"{name} (lag {lag})" for lag in range(1, n_lags + 1) for name in table.names]
    note = f"{n_rows - len(places)} rows serve only as the past of others."
    return table._replace(
        context=context._replace(
            numbers=np.vstack([context.numbers, *lagged]),
            names=context.names + names,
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
