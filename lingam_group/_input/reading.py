"""From what the user passes as ``X`` and ``groups`` to a table."""

from typing import Any

import numpy as np

from .frames import columns_of_all
from .gaps import GAP_REMEDY, drop_incomplete, mark_gaps
from .groups import take_groups
from .misread import misreading
from .table import Table, parse_table, refuse, row_labels
from .validation import redundancies

MOST_COLUMNS = 5000  # memory and time grow with their square
_ALWAYS_ALLOWED, _COLUMNS_PER_ROW = 2000, 50  # a wider table would take minutes to say nothing


def _without_lone_rows(table: Table) -> Table:
    """Leave out each row that is alone in its group, which shows nothing within one."""
    assert table.groups is not None
    sizes = np.bincount(table.groups)
    n_lone = int((sizes == 1).sum())
    if n_lone == len(sizes):
        raise ValueError(
            "groups gives each row a group of its own, so nothing varies within one. Pass the "
            "site or person that several rows share, or leave groups out."
        )
    if n_lone:
        note = f"{n_lone} rows were left out, as each is alone in its group."
        table = table.keeping(sizes[table.groups] > 1, note)
    count = len(sizes) - n_lone
    note = f"The levels of {count} groups were taken out, so effects are those within a group."
    return table._replace(notes=(*table.notes, note))


def _check_width(size: int, n_rows: int) -> None:
    most = min(max(_COLUMNS_PER_ROW * n_rows, _ALWAYS_ALLOWED), MOST_COLUMNS)
    if size > most:
        raise ValueError(
            f"X has {size} columns and {n_rows} rows, and the limit for so many rows is {most} "
            "columns. Transpose X if its rows are the variables; otherwise select or combine "
            "columns first."
        )


def read_data(X: Any, groups: Any, missing: str) -> tuple[Table, list[str]]:
    """Return the table, and any warning that its file was misread.

    One error names every column that cannot be used.
    """
    given = columns_of_all(X)
    try:
        given, grouped_by, codes, is_unlabelled = take_groups(given, groups)
    except ValueError as error:  # a misread file lacks the column that was named
        raise ValueError(
            " ".join([str(error), *misreading(given, *parse_table(given, None))])
        ) from None
    _check_width(len(given.names), len(is_unlabelled))
    table, faults = parse_table(given, GAP_REMEDY if missing == "raise" else None)
    hints = misreading(given, table, faults)
    if faults:
        readable = [i for i in range(len(table.names)) if i not in faults]
        readable = [i for i in readable if not np.isnan(table.values[i]).any()]
        others = redundancies(table.values[readable], [table.names[i] for i in readable])
        refuse(table, faults, "X", hints or others)
    if codes is not None:
        given_groups = np.where(is_unlabelled & (missing == "drop"), -1, codes).astype(np.int32)
        table = table._replace(groups=codes, grouped_by=grouped_by, given_groups=given_groups)
    if missing == "raise" and is_unlabelled.any():
        raise ValueError(
            f"groups has {is_unlabelled.sum()} missing labels, the first in row "
            f"{row_labels(table, [int(is_unlabelled.argmax())])}. Pass missing='drop' to leave "
            "those rows out, or missing='impute' to make them a group of their own."
        )
    if missing != "raise":
        table = (drop_incomplete if missing == "drop" else mark_gaps)(table, is_unlabelled)
    return table if codes is None else _without_lone_rows(table), hints
