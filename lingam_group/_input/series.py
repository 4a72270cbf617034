"""Rows that follow one another in time, and their earlier values as context columns."""

import numpy as np
import pandas as pd

from .names import lag_names
from .table import Context, Table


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
    note = f"Of {n_rows} rows, {len(places)} have their whole past; the rest serve only as that."
    return table._replace(
        context=context._replace(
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
