"""Signs that a table is not what it should be."""

import numpy as np
import pandas as pd

from .._input.names import listing, quoted
from .._prepare.copies import find_copies
from . import Findings, odd_cells, odd_columns

_MANY_REPEATS = 0.05
_ROWS_TO_RANK = 20_000
_FEW_ROWS = 150


def reading(findings: Findings) -> list[str]:
    """Pass on what came up as the table and the knowledge were read."""
    return findings.data.warnings


def computed_columns(findings: Findings) -> list[str]:
    """Name the columns that are functions of one another, if anything failed a test."""
    structure = findings.structure
    if not (structure.has_trouble or len(structure.dropped)) or not findings.data.computed:
        return []
    listed = listing(
        f"({quoted(findings.table.names, columns)})" for columns in findings.data.computed
    )
    return [
        "In each of these sets, one column is a product, ratio or transform of the rest: "
        f"{listed}. It has no noise of its own, so the edges among them mean nothing, and their "
        "dependence is no hidden cause. Drop one column of each set."
    ]


def repeated_rows(findings: Findings) -> list[str]:
    """Count the rows that copy another, if they are many."""
    table, rows = findings.table, findings.prepared.rows
    n_rows, n_repeats = table.values.shape[1], rows.n_copies
    consequence = "The search counted each once, but weights and their errors use them all"
    if n_repeats and table.targets is not None:  # undoing the experiments makes copies of its own
        searched = findings.prepared.completed.searched
        n_repeats = len(find_copies(searched, rows.levels.among(rows.columns.argsort())))
    if n_repeats is None:
        n_repeats = len(find_copies(rows.shrunk.sample, rows.levels))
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


def serial_rows(findings: Findings) -> list[str]:
    """Say that neighbouring rows are alike, unless the table is a series."""
    rows = findings.prepared.rows
    if not rows.row_correlation.autocorrelation or findings.table.times is not None:
        return []
    n_rows = rows.shrunk.sample.n_rows
    effective = n_rows * rows.row_correlation.effective_share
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
    table, rows, adjusted = (
        findings.table,
        findings.prepared.rows,
        findings.prepared.completed.adjusted,
    )
    ranked = np.array(table.values[:, :: table.values.shape[1] // _ROWS_TO_RANK + 1], order="C")
    ranked.sort()
    is_binary = rows.levels.is_binary[rows.columns.argsort()]
    return [
        *odd_cells.missing_value_codes(table, ranked),
        *odd_cells.filled_cells(table, ranked),
        *odd_columns.row_numbers(table, adjusted),
        *odd_columns.dummies(table, is_binary, findings.data.prior.is_exogenous),
        *odd_columns.near_combinations(table, adjusted, ranked),
        *odd_columns.shifted_columns(table),
    ]
