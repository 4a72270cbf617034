"""Columns of a series whose gaps were interpolated or filled forward."""

import numpy as np

from .._input.names import listing, quoted
from .._input.table import Table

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
        f"These columns look as if their gaps were filled in: {listing(texts)}. Interpolating or "
        "filling forward mixes the steps, which makes false edges. Set those cells to NaN, and "
        "pass missing='impute'."
    ]
