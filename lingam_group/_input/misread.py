"""Signs that a file was read with the wrong separator or header."""

import re

import numpy as np
import pandas as pd

from .cells import NUMBER, Fault
from .frames import Columns
from .table import Table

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
