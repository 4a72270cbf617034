"""One column's cells as finite floats, or the reason that they are not."""

import decimal
import numbers
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[+-]?[\d.' ]*\d?,\d[\d,.]*([eE][+-]?\d+)?")
_MISSING_MARKS = {"", "na", "n/a", "#n/a", "n.a.", "nan", "<na>", "null", "none", "nil", "missing"}
_MISSING_MARKS |= {"-", "--", ".", "..", "?"}
_AT = "such as '{cell}' in row {row}"


class Fault(NamedTuple):
    """What makes a column unusable, and the first cell that shows it."""

    template: str  # a message, with places for the column, source, cell and row
    row: int
    cell: object = ""
    is_wrong_type: bool = False


def _holds(what: str, remedy: str, column: np.ndarray, row: int) -> Fault:
    cell = column[row].decode(errors="replace") if isinstance(column[row], bytes) else column[row]
    return Fault(f"Column {{column}} of {{source}} holds {what}, {_AT}. {remedy}", row, cell)


def _tidy(cell: str | bytes) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return text.strip().replace("\N{MINUS SIGN}", "-")


def _text_fault(column: np.ndarray, unread: dict[int, str]) -> Fault:
    commas = [row for row, text in unread.items() if _WITH_COMMA.fullmatch(text)]
    words = [row for row, text in unread.items() if text.lower() not in _MISSING_MARKS]
    if commas and len(commas) == len(words):
        remedy = (
            "A comma may be a decimal comma or a thousands separator, so it is not guessed. Read "
            "the file with decimal=',' or thousands=','."
        )
        return _holds("numbers with commas", remedy, column, commas[0])
    if not words:
        remedy = f"That marks a missing value ({len(unread)} in all). Drop those rows or impute."
        return _holds("text", remedy, column, next(iter(unread)))
    remedy = "Correct that cell." if len(unread) == 1 else f"Correct those {len(unread)} cells."
    if len(unread) > len(column) / 2:
        remedy = "Convert it to numbers, encode it as numbers, or drop it."
    return _holds("text", remedy, column, words[0])


def _type_fault(column: np.ndarray, row: int) -> Fault:
    cell = column[row]
    if column.dtype.kind in "mM" or hasattr(cell, "isoformat") or hasattr(cell, "days"):
        remedy = "Convert it to a number, such as days since a start, or drop it."
        return _holds("dates or times", remedy, column, row)
    is_complex = isinstance(cell, numbers.Complex)
    # These two phrases are the ones that scikit-learn's checks look for.
    rule = (
        "Complex data not supported" if is_complex else "Each argument must be a string or a number"
    )
    remedy = f"{rule}: convert the column to real numbers, or drop it."
    fault = _holds("values that are not real numbers", remedy, column, row)
    return fault._replace(is_wrong_type=not is_complex)


def _read_objects(column: np.ndarray, out: np.ndarray) -> Fault | None:
    unread = {}
    for row, (cell, is_missing) in enumerate(zip(column, pd.isna(column), strict=True)):
        if isinstance(cell, str | bytes):
            text = _tidy(cell)
            if _NUMBER.fullmatch(text):
                out[row] = float(text)
            else:
                unread[row] = text
        elif is_missing:
            out[row] = np.nan
        elif isinstance(cell, float | int | decimal.Decimal | np.bool_ | numbers.Real):
            out[row] = cell
        else:
            return _type_fault(column, row)
    return _text_fault(column, unread) if unread else None


def read_cells(column: np.ndarray, out: np.ndarray) -> Fault | None:
    """Write the numbers of ``column`` to ``out``; text counts if it is plainly a number."""
    if column.dtype.kind in "biuf":
        out[:] = column
    elif column.dtype.kind not in "OUST":
        return _type_fault(column, 0)
    elif fault := _read_objects(column.astype(object), out):
        return fault
    if np.isfinite(out).all():
        return None
    counts = ("missing", "NaN", np.isnan(out).sum()), ("infinite", "inf", np.isinf(out).sum())
    found = ", ".join(
        f"{count} {kind} in {{column}} ({text})" for kind, text, count in counts if count
    )
    return Fault(
        f"{{source}} has values that are not finite: {found}, the first in row {{row}}. "
        "Drop those rows or impute the values.",
        int(np.isfinite(out).argmin()),
    )
