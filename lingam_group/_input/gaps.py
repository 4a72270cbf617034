"""Missing cells: which rows to leave out, and whether enough is left."""

import numpy as np

from .names import listing, quoted
from .table import Table, row_labels

GAP_REMEDY = (
    "Pass missing='impute' to use every observed cell, or missing='drop' for complete rows."
)
_FEWEST_CELLS = 10
_FEWEST_TOGETHER = 3  # rows; two always lie on a line


def _missing_cells(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the missing cells of the variables and numeric covariates, and their names."""
    if (context := table.context) is None:
        return np.isnan(table.values), table.names
    return np.isnan(np.vstack([table.values, context.numbers])), table.names + context.names


def _missing_labels(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the same for the groups, the clusters and the covariates that are categories."""
    labels = [("groups", table.given_groups), ("clusters", table.given_clusters)]
    if table.context is not None:
        labels += zip(table.context.levels, table.context.categories, strict=True)
    is_gap = {name: codes < 0 for name, codes in labels if codes is not None}
    return np.array([*is_gap.values()], bool).reshape(-1, table.values.shape[1]), [*is_gap]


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


def drop_incomplete(table: Table) -> Table:
    """Leave out each row that has a missing cell or label."""
    cells, names = _missing_cells(table)
    labels, label_names = _missing_labels(table)
    is_gap = np.vstack([cells, labels])
    is_kept = is_gap.sum(axis=0) == 0
    if is_kept.all():
        return table
    where, n_left = _counts(is_gap, names + label_names), int(is_kept.sum())
    if n_left < _fewest_rows(*cells.shape):
        raise ValueError(
            f"missing='drop' leaves only {n_left} of the {len(is_kept)} rows of X, as cells are "
            f"missing: {where}. Drop the emptiest columns, or pass missing='impute'."
        )
    note = (
        f"{len(is_kept) - n_left} of {len(is_kept)} rows were left out for missing cells: {where}."
    )
    return table.keeping(is_kept, note)


def _without_unlabelled(table: Table) -> Table:
    """Leave out the rows that lack a label. Pooled as one more level, they stay confounded."""
    is_gap, names = _missing_labels(table)
    is_kept = is_gap.sum(axis=0) == 0
    if is_kept.all():
        return table
    where = _counts(is_gap, names)
    if is_kept.sum() < _fewest_rows(*table.values.shape):
        raise ValueError(
            f"Only {is_kept.sum()} rows of X have all their labels, which cannot be imputed. They "
            f"are missing: {where}. Fill them in, or fit without those columns."
        )
    note = f"{(~is_kept).sum()} rows were left out, as a label cannot be imputed: {where}."
    return table.keeping(is_kept, note)


def mark_gaps(table: Table) -> Table:
    """Note what is to be imputed."""
    table = _without_unlabelled(table)
    is_empty = np.isnan(table.values).all(axis=0)
    if is_empty.any():
        rows = row_labels(table, np.flatnonzero(is_empty))
        if table.groups is None:
            raise ValueError(
                f"Every cell is missing in these rows of X, counted from 0: {rows}. Nothing can be "
                "imputed from them; drop them, as with X.dropna(how='all')."
            )
        note = f"These rows hold only their group, so were left out: {rows}."
        table = table.keeping(~is_empty, note)

    is_gap, names = _missing_cells(table)
    if not is_gap.any():
        return table
    note = (
        f"{is_gap.sum()} of {is_gap.size} cells ({is_gap.mean():.1%}) were missing, and were "
        f"imputed: {_counts(is_gap, names)}."
    )
    return table._replace(has_gaps=True, notes=(*table.notes, note))
