"""Signs that a table is not what it should be."""

import numpy as np
import pandas as pd

from .._input import odd_cells, odd_columns
from .._input.computed import shifted_columns
from .._input.table import Table
from .complete import Completed
from .copies import find_copies
from .covariate_checks import nonlinear_covariates
from .prepare import Rows

_MANY_REPEATS = 0.05
_ROWS_TO_RANK = 20_000
_FEW_ROWS = 150


def _repeated_rows(table: Table, completed: Completed, rows: Rows, ranked: np.ndarray) -> list[str]:
    n_rows = table.values.shape[1]
    n_repeats = rows.n_copies
    consequence = "The search counted each once, but weights and their errors use them all"
    if n_repeats and table.targets is not None:  # undoing the experiments makes copies of its own
        n_repeats = len(find_copies(completed.searched, rows.levels.among(rows.columns.argsort())))
    if n_repeats is None:
        share_distinct = (ranked[:, 1:] > ranked[:, :-1]).mean(axis=1).max()
        may_repeat = share_distinct < 1 - _MANY_REPEATS * ranked.shape[1] / n_rows
        n_repeats = len(find_copies(rows.shrunk.sample, rows.levels)) if may_repeat else 0
        consequence = "Repeats look like dependence, and can make false blocks"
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


def _serial_rows(table: Table, rows: Rows) -> list[str]:
    n_rows = rows.shrunk.sample.n_rows
    effective = n_rows * rows.row_correlation.effective_share
    remedy = "If they come in groups, pass groups=; if they follow in time, use VARGroupLiNGAM."
    if (
        not rows.row_correlation.autocorrelation or table.times is not None
    ):  # a series has checks of its own
        return []
    if effective > min(_FEW_ROWS, n_rows / 2):
        allowed = (
            "The tests allow for that, but an effect of an earlier row can look like an arrow."
        )
        return [f"Neighbouring rows are alike. {allowed} {remedy}"]
    return [
        f"Neighbouring rows are so alike that the {n_rows} count as about {effective:.0f} "
        f"independent ones, too few to trust an order or to find a block. {remedy}"
    ]


def about_the_table(
    table: Table, completed: Completed, rows: Rows, is_exogenous: np.ndarray
) -> list[str]:
    """Return a message for each sign that the table is not what it should be."""
    step, is_binary = table.values.shape[1] // _ROWS_TO_RANK + 1, rows.levels.is_binary
    ranked = np.array(table.values[:, ::step], order="C")
    ranked.sort()
    return [
        *_repeated_rows(table, completed, rows, ranked),
        *odd_cells.missing_value_codes(table, ranked),
        *odd_cells.filled_cells(table, ranked),
        *odd_columns.row_numbers(table, completed.adjusted),
        *odd_columns.dummies(table, is_binary[np.argsort(rows.columns)], is_exogenous),
        *odd_columns.near_combinations(table, completed.adjusted, ranked),
        *shifted_columns(table),
        *nonlinear_covariates(table, completed),
        *_serial_rows(table, rows),
    ]
