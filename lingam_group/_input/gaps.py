"""Missing cells: which rows to leave out, and whether enough is left."""

import numpy as np

from .covariates import with_a_level_for_gaps
from .names import listing, quoted
from .table import Table, row_labels

GAP_REMEDY = (
    "Pass missing='impute' to use every observed cell, or missing='drop' for complete rows."
)
_FEWEST_CELLS = 10
_FEWEST_TOGETHER = 3  # rows; two always lie on a line


def _gaps_of(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the missing cells of the variables and covariates, and those columns' names."""
    if (context := table.context) is None:
        return np.isnan(table.values), table.names
    is_gap = np.vstack([np.isnan(table.values), np.isnan(context.numbers), context.categories < 0])
    return is_gap, [*table.names, *context.names, *context.levels]


def _counts(is_gap: np.ndarray, names: list[str]) -> str:
    counts = is_gap.sum(axis=1)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return listing(f"{counts[i]} in {quoted(names, [i])}" for i in worst)


def _fewest_rows(size: int, n_rows: int) -> int:
    """Return how many of a table's rows must be observed, for a column or for all at once."""
    return min(max(size + 2, _FEWEST_CELLS), n_rows // 2)


def check_enough(values: np.ndarray, names: list[str]) -> list[str]:
    """Return a sentence on the columns, or else the pairs, that have too little to impute from."""
    if np.isfinite(values).all():
        return []
    is_seen = (~np.isnan(values)).astype(np.float32)
    together, fewest = is_seen @ is_seen.T, _fewest_rows(*values.shape)
    if len(sparse := np.flatnonzero(together.diagonal() < fewest)):
        listed = listing(f"{quoted(names, [i])} ({together[i, i]:.0f})" for i in sparse)
        return [
            f"Too few cells are observed to impute from in {listed}, where it takes {fewest}. "
            "Drop those columns."
        ]
    if len(apart := np.argwhere(np.triu(together < _FEWEST_TOGETHER))):
        listed = listing(f"({quoted(names, pair)})" for pair in apart)
        return [
            f"These columns are hardly ever observed in the same row, so nothing shows how they "
            f"relate: {listed}. Drop one column of each pair."
        ]
    return []


def drop_incomplete(table: Table, is_unlabelled: np.ndarray) -> Table:
    """Leave out each row that has a missing cell or no group."""
    is_gap, names = _gaps_of(table)
    is_kept = ~is_gap.any(axis=0) & ~is_unlabelled
    if is_kept.all():
        return table
    causes = [
        _counts(is_gap, names),
        f"{is_unlabelled.sum()} in groups" * bool(is_unlabelled.any()),
    ]
    where, n_left = ", ".join(filter(None, causes)), int(is_kept.sum())
    if n_left < _fewest_rows(*is_gap.shape):
        raise ValueError(
            f"missing='drop' leaves only {n_left} of the {len(is_kept)} rows of X, as cells are "
            f"missing: {where}. Drop the emptiest columns, or pass missing='impute'."
        )
    note = (
        f"{len(is_kept) - n_left} of {len(is_kept)} rows were left out for missing cells: {where}."
    )
    return table.keeping(is_kept, note)


def mark_gaps(table: Table, is_unlabelled: np.ndarray) -> Table:
    """Note what is to be imputed."""
    is_empty = np.isnan(table.values).all(axis=0)
    rows = row_labels(table, np.flatnonzero(is_empty))
    if (is_empty & (is_unlabelled | (table.groups is None))).any():
        raise ValueError(
            f"Every cell is missing in these rows of X, counted from 0: {rows}. Nothing can be "
            "imputed from them; drop them, as with X.dropna(how='all')."
        )
    if is_empty.any():
        table = table.keeping(
            ~is_empty, f"These rows hold only their group, so were left out: {rows}."
        )
    notes = list(table.notes)
    if table.context is not None and (count := (table.context.categories < 0).sum()):
        notes.append(f"{count} missing labels of covariates count as one more level.")
        table = table._replace(context=with_a_level_for_gaps(table.context))
    is_gap, names = _gaps_of(table)
    if is_gap.any():
        notes.append(
            f"{is_gap.sum()} of {is_gap.size} cells ({is_gap.mean():.1%}) were missing, and were "
            f"imputed: {_counts(is_gap, names)}."
        )
    if is_unlabelled.any():
        notes.append(f"{is_unlabelled.sum()} rows with a missing label form a group of their own.")
    return table._replace(has_gaps=bool(is_gap.any()), notes=tuple(notes))
