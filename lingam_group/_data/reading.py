"""Signs that a file was read with the wrong separator or header.

Missing cells: which rows to leave out, and whether enough is left.

From what the user passes as ``X``, and says of its design, to a table.
"""

import re
import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import NUMBER, Fault
from .degeneracy import redundancies
from .design import (
    DesignColumns,
    Grouping,
    pack_covariates,
    read_covariates,
    read_design_columns,
    read_groups,
    read_targets,
)
from .frames import Columns, columns_of_all
from .parameters import abridged, quoted
from .table import Table, parse_table, refuse, row_labels
from .time import design_from_index, read_steps, with_lags

_TOP_ROWS = 10  # a title, a blank line, the real header and its units all fit in these
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}


def _separator(given: Columns, faults: dict[int, Fault]) -> str | None:
    """Return the mark that should have split the header."""
    is_alone, header = len(given.names) == 1, max(given.names, key=len)
    cell = str(faults[min(faults)].cell) if faults else ""
    for mark, spelt in _SEPARATORS.items():
        cells = cell.split() if mark == " " else cell.split(mark)
        if mark in ", ":  # common in names and words, so the cells must split into numbers
            is_split = (
                is_alone and sum(bool(NUMBER.fullmatch(piece.strip())) for piece in cells) > 1
            )
        else:
            is_split = (mark in header and is_alone) or (mark in cell and len(cells) > 2)
        if is_split:
            return spelt
    return None


def _has_text_on_top_alone(column: np.ndarray) -> bool:
    below = [cell for cell in column[_TOP_ROWS : 6 * _TOP_ROWS] if isinstance(cell, str)]
    return sum(bool(NUMBER.fullmatch(cell.strip())) for cell in below) > len(below) / 2


def _names_are_a_row(table: Table) -> bool:
    """Return whether the names are numbers that could belong to their columns."""
    texts = [re.sub(r"(\.\d+)\.\d+$", r"\1", name) for name in table.names]  # as pandas repeats one
    if not all(map(NUMBER.fullmatch, texts)):
        return False
    numbers = np.array(texts, float)
    low, high = np.nanmin(table.values, axis=1), np.nanmax(table.values, axis=1)
    is_numbering = len(set(np.diff(numbers))) == 1 and "." not in "".join(texts)
    n_cells = np.count_nonzero((low <= numbers) & (numbers <= high))
    return n_cells > max(len(numbers) / 2, 1) and not is_numbering


def misreading(given: Columns, table: Table, faults: dict[int, Fault]) -> list[str]:
    """Return a sentence on how to read the file again, if it looks misread."""
    if given.labels is None:
        return []
    if mark := _separator(given, faults):
        return [
            f"The file looks to have been split at the wrong mark. Read it again with sep={mark}, "
            "and with decimal=',' if its numbers have decimal commas."
        ]
    on_top = [
        position
        for position, fault in faults.items()
        if isinstance(fault.cell, str) and fault.cell and fault.row < _TOP_ROWS
        if _has_text_on_top_alone(np.asarray(given.columns[position]))
    ]
    n_unnamed = sum(name.startswith(("Unnamed: ", "_duplicated_")) for name in given.names)
    if len(on_top) > len(given.names) / 2 or (faults and n_unnamed > len(given.names) / 2):
        return [
            "The first lines of the file look like a title, names or units, not data. Read it "
            "again with header= set to the line of the names, counted from 0, or with skiprows=."
        ]
    if not faults and isinstance(given.labels[0], str) and _names_are_a_row(table):
        return [
            "The column names look like the first row of data. If the file has no header, read it "
            "again with header=None."
        ]
    return []


def refuse_a_covariance_matrix(given: Columns) -> None:
    """Raise a ValueError if the numbers form a symmetric square, or one triangle of it."""
    size = len(given.columns[0])
    if size < 3 or not size <= len(given.columns) <= size + 1:  # one column may hold the names
        return
    cells = [
        pd.to_numeric(np.asarray(column, object), errors="coerce")
        for column in given.columns[-size:]
    ]
    square = np.real(np.array(cells))
    square = np.where(np.isnan(square), square.T, square).astype(float)
    above, below = np.triu(square, 1), np.tril(square, -1).T
    is_mirrored = np.allclose(above, below, rtol=0.01, atol=0) or not (above.any() and below.any())
    if is_mirrored and (above.any() or below.any()) and (square.diagonal() > 0).all():
        raise ValueError(
            "X is square and symmetric, like a covariance or correlation matrix. The method reads "
            "directions from the shapes of the columns, which such a matrix has lost. Pass the "
            "rows that it was computed from."
        )


GAP_REMEDY = (
    "Pass missing='impute' to use every observed cell, or missing='drop' for complete rows."
)
_FEWEST_CELLS = 10
_FEWEST_TOGETHER = 3  # rows; two always lie on a line


def _missing_cells(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the missing cells of the variables and numeric covariates, and their names."""
    if (context := table.controls) is None:
        return np.isnan(table.values), table.names
    return np.isnan(np.vstack([table.values, context.numbers])), table.names + context.names


def _missing_labels(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the same for the groups, the clusters and the covariates that are categories."""
    labels = [("groups", table.given_groups), ("clusters", table.given_clusters)]
    if table.controls is not None:
        labels += zip(table.controls.category_names, table.controls.category_codes, strict=True)
    is_gap = {name: codes < 0 for name, codes in labels if codes is not None}
    return np.array([*is_gap.values()], bool).reshape(-1, table.values.shape[1]), [*is_gap]


def _counts(is_gap: np.ndarray, names: list[str]) -> str:
    counts = is_gap.sum(axis=1)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return abridged(f"{counts[i]} in {quoted(names, [i])}" for i in worst)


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
        listed = abridged(f"{quoted(names, [i])} ({together[i, i]:.0f})" for i in sparse)
        return [
            f"Too few cells are observed to impute from in {listed}, where it takes {fewest}. "
            "Drop those columns."
        ]
    if len(apart := np.argwhere(np.triu(together < _FEWEST_TOGETHER))):
        listed = abridged(f"({quoted(names, pair)})" for pair in apart)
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


_BESIDE = "groups", "covariates", "time", "clusters"
_ROWS_PER_WEIGHT = 1.5
MOST_COLUMNS = 5000  # memory and time grow with their square
_ALWAYS_ALLOWED, _COLUMNS_PER_ROW = 2000, 50  # a wider table would take minutes to say nothing


class Design(NamedTuple):
    """What the user says of how the rows came about."""

    groups: Any = None
    covariates: Any = None
    interventions: Any = None
    clusters: Any = None
    time: Any = None


def without_lone_rows(table: Table) -> Table:
    """Leave out each row that is alone in its group or category, which shows nothing within one."""
    is_alone = table.is_alone()
    if is_alone.all() and table.groups is not None and np.bincount(table.groups).max() == 1:
        raise ValueError(
            "groups gives each row a group of its own, so nothing varies within one. Pass the "
            "site or person that several rows share, or leave groups out."
        )
    if is_alone.all():
        raise ValueError(
            "covariates gives each row a category of its own, which leaves nothing to fit. Drop "
            "IDs and free text from covariates, and pass dates as numbers."
        )
    if not is_alone.any():
        return table
    kind = (
        "group" if len(table.fixed_effects) == (table.groups is not None) else "group or category"
    )
    return table.keeping(
        ~is_alone, f"{is_alone.sum()} rows were left out, as each is alone in its {kind}."
    )


def _noted(table: Table) -> Table:
    notes = list(table.notes)
    if table.groups is not None:
        count = np.count_nonzero(np.bincount(table.groups))
        notes.append(
            f"The levels of {count} groups were taken out, so effects are those within a group."
        )
    if table.clusters is not None:
        notes.append(
            f"Errors, tests and resamples go by {len(np.unique(table.clusters))} clusters."
        )
    if table.covariates:
        notes.append(f"Every equation is adjusted for {abridged(map(repr, table.covariates))}.")
    return table._replace(notes=tuple(notes))


def _check_width(size: int, n_rows: int) -> None:
    most = min(max(_COLUMNS_PER_ROW * n_rows, _ALWAYS_ALLOWED), MOST_COLUMNS)
    if size > most:
        raise ValueError(
            f"X has {size} columns and {n_rows} rows, and the limit for so many rows is {most} "
            "columns. Transpose X if its rows are the variables; otherwise select or combine "
            "columns first."
        )


def _checked(design: Design, given: Columns, is_series: bool) -> Design:
    """Refuse what the estimator cannot take, and let a series' index speak."""
    if not is_series:
        if design.time is not None:
            raise ValueError("time= is for a series. Use VARGroupLiNGAM, or leave time out.")
        return design
    if design.interventions is not None:
        raise ValueError("A series takes no interventions. Pass the settings as covariates=.")
    if not given.levels:
        return design
    groups, time = design_from_index(given, design.groups, design.time)
    return design._replace(groups=groups, time=time)


def _take_apart(given: Columns, design: Design) -> tuple[Columns, list[DesignColumns]]:
    """Return the variables, and the columns for groups, covariates, time and clusters."""
    try:
        parts = [read_design_columns(given, getattr(design, name), name) for name in _BESIDE]
    except ValueError as error:  # a misread file lacks the column that was named
        hints = misreading(given, *parse_table(given, None))
        raise ValueError(" ".join([str(error), *hints])) from None
    if both := set(parts[0].names_in_x) & set(parts[1].names_in_x):
        raise ValueError(
            f"groups and covariates both name {abridged(map(repr, both))}. Keep it in groups alone."
        )
    taken = {name for part in parts for name in part.names_in_x}
    if taken >= set(given.names):
        used = " and ".join(
            name for name, part in zip(_BESIDE, parts, strict=True) if part.names_in_x
        )
        raise ValueError(f"{used} names every column of X. Leave some columns as variables.")
    return given.without(taken), parts


def _read_variables(given: Columns, gap_remedy: str | None) -> tuple[Table, list[str]]:
    """Raise one error that names every column that cannot be used."""
    _check_width(len(given.names), len(given.columns[0]))
    refuse_a_covariance_matrix(given)
    table, faults = parse_table(given, gap_remedy)
    hints = misreading(given, table, faults)
    if faults:
        readable = [i for i in range(len(table.names)) if i not in faults]
        readable = [i for i in readable if not np.isnan(table.values[i]).any()]
        others = redundancies(table.values[readable], [table.names[i] for i in readable])
        refuse(table, faults, "X", hints or others)
    return table, hints


def _codes(grouping: Grouping, parameter: str, table: Table, missing: str) -> np.ndarray:
    """Return each row's code, or -1 where it has no label and may be left out."""
    is_unlabelled = grouping.is_unlabelled
    if missing == "raise" and is_unlabelled.any():
        raise ValueError(
            f"{parameter} has {is_unlabelled.sum()} missing labels, the first in row "
            f"{row_labels(table, [int(is_unlabelled.argmax())])}. Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    return np.where(is_unlabelled, -1, grouping.codes).astype(np.int32)


def _check_clusters(clusters: np.ndarray) -> None:
    if len(np.unique(clusters)) < 2:
        raise ValueError(
            "clusters puts every row in one cluster, so no error can be estimated. Pass the "
            "school, site or person of each row, or leave clusters out."
        )


def read_data(
    X: Any, design: Design, missing: str, is_series: bool = False
) -> tuple[Table, list[str]]:
    """Return the table, and any warning on how it was read."""
    given = columns_of_all(X)
    given, (groups, covariates, time, clusters) = _take_apart(
        given, _checked(design, given, is_series)
    )
    gap_remedy, is_list = GAP_REMEDY if missing == "raise" else None, given.table_of_row is not None
    table, hints = _read_variables(given, gap_remedy)
    hints += groups.warnings + covariates.warnings + time.warnings + clusters.warnings
    n_rows = table.values.shape[1]
    labels: list[tuple[str, ...]] = []
    if keys := [key for key in (*groups.columns, given.table_of_row) if key is not None]:
        grouping = read_groups(keys, n_rows, "groups")
        labels = grouping.labels
        hints += grouping.warnings
        table = table._replace(
            groups=grouping.codes,
            grouped_by=groups.names_in_x,
            given_groups=_codes(grouping, "groups", table, missing),
            group_names=tuple(map(", ".join, labels)),
        )
    if clusters.columns:
        grouping = read_groups(clusters.columns, n_rows, "clusters")
        hints += grouping.warnings
        table = table._replace(
            clusters=grouping.codes,
            clustered_by=clusters.names_in_x,
            given_clusters=_codes(grouping, "clusters", table, missing),
        )
    if covariates.columns:
        context, warnings = read_covariates(covariates, gap_remedy)
        table = table._replace(controls=context, covariates=pack_covariates(covariates, context))
        hints += warnings
    if time.columns:
        times, warnings = read_steps(time, table)
        table = table._replace(times=times, given_times=times, timed_by=time.names_in_x)
        hints += warnings
    if missing != "raise":
        table = (drop_incomplete if missing == "drop" else mark_gaps)(table)
    if table.fixed_effects:
        table = without_lone_rows(table)
    if table.clusters is not None:
        _check_clusters(table.clusters)
    if design.interventions is not None:
        table = table._replace(targets=read_targets(design.interventions, labels, is_list, table))
    if keys or clusters.columns or covariates.columns or time.columns:
        table = table._replace(checksum=zlib.crc32(np.nan_to_num(table.values).tobytes()))
    return _noted(table), hints


def lagged(table: Table, n_lags: int) -> Table:
    """Return the rows that have their whole past, with that past as their context."""
    table, size = with_lags(table, n_lags), len(table.names)
    n_rows, needed = (
        table.n_free_rows(None) + size * n_lags,
        int(_ROWS_PER_WEIGHT * size * (n_lags + 1)) + 5,
    )
    if n_rows < needed:
        raise ValueError(
            f"With lags={n_lags}, only {max(n_rows, 0)} rows have "
            f"their whole past, and {size} variables need "
            f"{needed}. Lower lags or drop columns; and check groups "
            f"and time, since no lag crosses a unit or a gap."
        )
    return without_lone_rows(table) if table.fixed_effects else table
