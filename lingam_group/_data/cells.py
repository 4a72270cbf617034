"""One column's cells as floats, or the reason that they are not."""

import decimal
import numbers
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[+-]?[\d.' ]*\d?,\d[\d,.]*([eE][+-]?\d+)?")
_BLANKS = {"", "na", "n/a", "#n/a", "n.a.", "nan", "<na>", "null", "missing"}
_BLANKS |= {"-", "--", ".", "..", "?"}
_BLANK_AMONG_NUMBERS = _BLANKS | {"none", "nil"}  # among words, these two are answers
_SIGNS = {"+", "-"}
_NO_ANSWER = re.compile(
    r"(?i)unknown|refus\w*|declined.*|skipped|dk|(do.?n.?t|do not) know|no (answer|response|data)"
    r"|not (applicable|asked|answered|known|stated|reported|available)|prefer not.*|\W?missing\b.*"
)
_AT = "such as '{cell}' in row {row}"

Column: TypeAlias = np.ndarray | pd.Categorical
Coding = list[str]  # the words that became 0, 1 and so on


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


def _text_fault(column: np.ndarray, words: dict[int, str], has_numbers: bool) -> Fault:
    first, n_kinds = next(iter(words)), len(set(words.values()))
    if all(map(_WITH_COMMA.fullmatch, words.values())):
        remedy = (
            "A comma may be a decimal comma or a thousands separator, so it is not guessed. Read "
            "the file with decimal=',' or thousands=','."
        )
        return _holds("numbers with commas", remedy, column, first)
    remedy = "Correct that cell." if len(words) == 1 else f"Correct those {len(words)} cells."
    if n_kinds > len(words) / 2 > len(column) / 4 or (n_kinds == 1 and not has_numbers):
        remedy = "Convert it to numbers, or drop it."
    elif not has_numbers or len(words) > len(column) / 2:
        remedy = (
            f"It has {n_kinds} different values, where a yes or no column has two. If they are "
            "sites or people, pass groups={column}; to adjust "
            "for them, pass covariates=[{column}]; "
            "if they have an order, make it an ordered category. Do not make dummies of it."
        )
    return _holds("text", remedy, column, first)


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


def _code_two_words(words: dict[int, str], order: list[str], out: np.ndarray) -> Coding | None:
    """Write 0 and 1 if there are two words, whatever their case; ``order`` may rank them."""
    spelt = {word.casefold(): word for word in sorted(set(words.values()), reverse=True)}
    if len(spelt) != 2 or all(map(_WITH_COMMA.fullmatch, spelt)):
        return None
    ranks = {word.casefold(): rank for rank, word in enumerate(order)}
    no, yes = sorted(spelt, key=lambda word: (ranks.get(word, 0), word))
    out[list(words)] = [word.casefold() == yes for word in words.values()]
    return [spelt[no], spelt[yes]]


def _read_objects(
    column: np.ndarray, order: list[str], out: np.ndarray, gap_remedy: str | None
) -> Fault | Coding | None:
    out[:], texts = np.nan, {}
    for row, (cell, is_missing) in enumerate(zip(column, pd.isna(column), strict=True)):
        if isinstance(cell, str | bytes):
            if NUMBER.fullmatch(text := _tidy(cell)):
                out[row] = float(text)
            else:
                texts[row] = text
        elif isinstance(cell, float | int | decimal.Decimal | np.bool_ | numbers.Real):
            out[row] = cell
        elif not is_missing:
            return _type_fault(column, row)
    has_numbers, kinds = not np.isnan(out).all(), set(texts.values())
    blanks = (
        _BLANK_AMONG_NUMBERS if has_numbers else _BLANKS - _SIGNS if kinds >= _SIGNS else _BLANKS
    )
    words = {row: text for row, text in texts.items() if text.lower() not in blanks}
    coding = None if has_numbers else _code_two_words(words, order, out)
    if words and not coding:
        return _text_fault(column, words, has_numbers)
    if gap_remedy and len(words) < len(texts) and not np.isnan(out).all():
        remedy = f"That marks a missing value ({len(texts) - len(words)} in all). {gap_remedy}"
        return _holds("text", remedy, column, min(texts.keys() - words.keys()))
    return coding


def _is_a_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Number | np.bool_) or bool(NUMBER.fullmatch(_tidy(str(cell))))


def is_no_answer(word: str) -> bool:
    """Return whether a word stands for a missing cell."""
    return word.lower() in _BLANKS or bool(_NO_ANSWER.fullmatch(word))


def _are_answers(levels: list[str]) -> np.ndarray:
    """Return which levels are points of a rating. In its middle, "don't know" may be one."""
    blanks = _BLANKS - {"-", "--"} if "+" in levels else _BLANKS
    is_word = np.array([level.lower() not in blanks for level in levels], bool)
    is_plain = is_word & np.array([not _NO_ANSWER.fullmatch(level) for level in levels], bool)
    return is_word & (is_plain.cumsum() > 0) & (is_plain[::-1].cumsum()[::-1] > 0)


def is_mostly_words(column: Column) -> bool:
    """Return whether a column names kinds of rows, and is not numbers with a few flaws."""
    if isinstance(column, pd.Categorical) or column.dtype.kind in "mM":
        return True
    if column.dtype.kind in "biuf":
        return False
    cells = [_tidy(str(cell)) for cell in pd.unique(column[~pd.isna(column)][:5000])]
    cells = [
        cell for cell in cells if cell.lower() not in _BLANKS and cell not in ("True", "False")
    ]
    return (
        sum(not (NUMBER.fullmatch(text) or _WITH_COMMA.fullmatch(text)) for text in cells)
        > len(cells) / 2
    )


def is_blank(label: object) -> bool:
    """Return whether a label is only white space."""
    return not str(label).strip()


def _read(column: Column, out: np.ndarray, gap_remedy: str | None) -> Fault | Coding | None:
    order = []
    if isinstance(column, pd.Categorical):
        order = [_tidy(str(category)) for category in column.categories]
        is_answer = _are_answers(order) if column.ordered else np.ones(len(order), bool)
        is_gap = np.isin(column.codes, np.flatnonzero(~is_answer))
        if gap_remedy and is_gap.any():
            remedy = f"That marks a missing value ({is_gap.sum()} in all). {gap_remedy}"
            return _holds(
                "a level that is no rating", remedy, np.asarray(column), int(is_gap.argmax())
            )
        column = column.remove_categories(column.categories[~is_answer])
        if column.ordered and not all(map(_is_a_number, column.categories)):
            out[:] = np.where(column.codes < 0, np.nan, column.codes)
            return np.compress(is_answer, order).tolist()
        column = np.asarray(column)
    if column.dtype.kind in "biuf":
        out[:] = column
        return None
    if column.dtype.kind not in "OUST":
        return _type_fault(column, 0)
    return _read_objects(column.astype(object), order, out, gap_remedy)


def read_cells(column: Column, out: np.ndarray, gap_remedy: str | None) -> Fault | Coding | None:
    """Write the numbers of ``column`` to ``out``, and return its fault or how words were coded.

    Text counts if it is plainly a number. Without a ``gap_remedy``, a missing cell is NaN.
    """
    reading = _read(column, out, gap_remedy)
    if isinstance(reading, Fault) or np.isfinite(out).all():
        return reading
    is_gap, is_infinite = np.isnan(out), np.isinf(out)
    if is_gap.all():
        return Fault("Column {column} of {source} is empty: all is missing (NaN). Drop it.", 0)
    kinds = [("infinite", "inf", is_infinite, "Correct those cells, or set them to NaN.")]
    if gap_remedy:
        kinds.insert(0, ("missing", "NaN", is_gap, gap_remedy))
    kinds = [kind for kind in kinds if kind[2].any()]
    if not kinds:
        return reading
    counts = ", ".join(
        f"{cells.sum()} {kind} in {{column}} ({text})" for kind, text, cells, _ in kinds
    )
    return Fault(
        f"{{source}} has values that are not finite: {counts}, the first in row {{row}}. "
        + " ".join(kind[3] for kind in kinds),
        min(int(kind[2].argmax()) for kind in kinds),
    )
