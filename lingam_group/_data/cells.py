"""Read one column's cells as floats, or say why they cannot be read.

========================================  =====================================
The column holds                          It is read as
========================================  =====================================
numbers, or text that is plainly numbers  those numbers
two different words, in any case          0 and 1
ordered categories that are not numbers   0, 1, 2 and so on
a marker such as "NA" or "?"              NaN, if missing cells are allowed
anything else                             a `Fault`, which names the remedy
========================================  =====================================

A fault is returned and not raised, so that one error can list every unusable column. A *gap* is a
missing cell. Columns, and the float arrays ``out`` that receive them, have shape (n_rows,).
"""

import decimal
import numbers
import re
from collections import Counter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

Column: TypeAlias = np.ndarray | pd.Categorical
Coding = list[str]  # the words that became 0, 1 and so on

# Stricter than float(), which also takes "1_000" and "nan".
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
# Such as "1,5" or "1,234.5".
_NUMBER_WITH_COMMA = re.compile(r"[+-]?[\d.' ]*\d?,\d[\d,.]*([eE][+-]?\d+)?")
# What a survey records in place of an answer.
_NONRESPONSE = re.compile(
    r"(?i)unknown|refus\w*|declined.*|skipped|dk|(do.?n.?t|do not) know|no (answer|response|data)"
    r"|not (applicable|asked|answered|known|stated|reported|available)|prefer not.*|\W?missing\b.*"
)

# Text that stands for a missing cell, in lower case.
_GAP_WORDS = {"na", "n/a", "#n/a", "n.a.", "nan", "<na>", "null", "missing"}
_GAP_MARKERS = _GAP_WORDS | {"", "-", "--", ".", "..", "?"}
_GAP_MARKERS_AMONG_NUMBERS = _GAP_MARKERS | {"none", "nil"}  # among words, these two are answers

_NUMERIC_KINDS = "biuf"  # NumPy's dtype kinds for booleans, integers and floats
_TIME_KINDS = "mM"  # for durations and dates
_OBJECT_KINDS = "OUST"  # for objects and text
_MAX_STRAY_SHARE = 0.02  # of a column's words; more are a category of their own
_MAX_INSPECTED_CELLS = 5000  # that decide whether a column is mostly words


class Fault(NamedTuple):
    """What makes a column unusable, and the first cell that shows it."""

    template: str  # a message, with the fields {column}, {source}, {cell} and {row} to fill in
    row: int
    cell: object = ""
    is_wrong_type: bool = False  # whether it calls for a TypeError


def read_cells(column: Column, out: np.ndarray, gap_remedy: str | None) -> Fault | Coding | None:
    """Write the numbers of ``column`` to ``out``.

    Parameters
    ----------
    column : ndarray or Categorical of shape (n_rows,)
    out : ndarray of float, shape (n_rows,)
    gap_remedy : str or None
        The advice for a missing cell, which is then a fault. With None, a missing cell is NaN.

    Returns
    -------
    Fault, list of str or None
        The fault if there is one, else the coding if words were coded, else None.
    """
    if isinstance(column, pd.Categorical):
        result = _read_categorical(column, out, gap_remedy)
    else:
        result = _read_array(column, out, gap_remedy)
    if isinstance(result, Fault):
        return result
    return _non_finite_fault(out, gap_remedy) or result


def _read_categorical(
    column: pd.Categorical, out: np.ndarray, gap_remedy: str | None
) -> Fault | Coding | None:
    """Read ordered categories that are not all numbers by their ranks, and others as an array."""
    categories = [_clean_text(str(category)) for category in column.categories]
    is_rating = _is_rating(categories) if column.ordered else np.ones(len(categories), bool)
    is_gap = np.isin(column.codes, np.flatnonzero(~is_rating))
    if gap_remedy and is_gap.any():
        remedy = _gap_marker_remedy(int(is_gap.sum()), gap_remedy)
        first_gap = int(is_gap.argmax())
        out[:] = np.nan
        return _cell_fault("a level that is no rating", remedy, np.asarray(column), first_gap)
    column = column.remove_categories(column.categories[~is_rating])
    if column.ordered and not all(map(_is_number, column.categories)):
        out[:] = np.where(column.codes < 0, np.nan, column.codes)
        return np.compress(is_rating, categories).tolist()
    return _read_array(np.asarray(column), out, gap_remedy, categories)


def _is_rating(categories: list[str]) -> np.ndarray:
    """Return which ordered categories are points of a rating, with shape (n_categories,).

    A marker of a gap never is. A nonresponse such as "don't know" is one only between two answers,
    where it may be the midpoint.
    """
    gap_markers = _GAP_MARKERS
    if "+" in categories:
        gap_markers = gap_markers - {"-", "--"}  # a rating from "--" to "++"
    is_word = np.array([category.lower() not in gap_markers for category in categories], bool)
    is_response = np.array([not _NONRESPONSE.fullmatch(category) for category in categories], bool)
    is_answer = is_word & is_response
    is_from_first_answer = is_answer.cumsum() > 0
    is_up_to_last_answer = is_answer[::-1].cumsum()[::-1] > 0
    return is_word & is_from_first_answer & is_up_to_last_answer


def _read_array(
    column: np.ndarray, out: np.ndarray, gap_remedy: str | None, categories: list[str] | None = None
) -> Fault | Coding | None:
    """Read an array of any dtype. ``categories``, if it came from a categorical, rank its words."""
    if column.dtype.kind in _NUMERIC_KINDS:
        out[:] = column
        return None
    if column.dtype.kind not in _OBJECT_KINDS:
        out[:] = np.nan
        return _type_fault(column, 0)

    column = column.astype(object)
    texts = _read_numbers(column, out)
    if isinstance(texts, Fault):
        return texts
    has_numbers = not np.isnan(out).all()
    gap_markers = _choose_gap_markers(set(texts.values()), has_numbers)
    words = {row: text for row, text in texts.items() if text.lower() not in gap_markers}
    coding = None if has_numbers else _code_two_words(words, categories or [], out)
    if words and not coding:
        return _text_fault(column, words, has_numbers)

    marked_rows = texts.keys() - words.keys()
    is_empty = np.isnan(out).all()  # which has a message of its own
    if gap_remedy and marked_rows and not is_empty:
        remedy = _gap_marker_remedy(len(marked_rows), gap_remedy)
        return _cell_fault("text", remedy, column, min(marked_rows))
    return coding


def _read_numbers(column: np.ndarray, out: np.ndarray) -> dict[int, str] | Fault:
    """Write the numbers among an array of objects to ``out``, and NaN elsewhere.

    Returns the remaining text by its row, or the fault of the first cell of any other type.
    """
    out[:] = np.nan
    texts = {}
    for row, (cell, is_missing) in enumerate(zip(column, pd.isna(column), strict=True)):
        if isinstance(cell, str | bytes):
            text = _clean_text(cell)
            if NUMBER.fullmatch(text):
                out[row] = float(text)
            else:
                texts[row] = text
        elif isinstance(cell, float | int | decimal.Decimal | np.bool_ | numbers.Real):
            out[row] = cell
        elif not is_missing:
            return _type_fault(column, row)
    return texts


def _choose_gap_markers(texts: set[str], has_numbers: bool) -> set[str]:
    """Return the text that stands for a gap, in a column that holds these ``texts``."""
    if has_numbers:
        return _GAP_MARKERS_AMONG_NUMBERS
    if texts >= {"+", "-"}:
        return _GAP_MARKERS - {"-"}  # it means "negative"
    return _GAP_MARKERS


def _code_two_words(words: dict[int, str], categories: list[str], out: np.ndarray) -> Coding | None:
    """Write 0 and 1 to ``out`` if there are two different words, whatever their case.

    ``words`` maps rows to their text. The word that is earlier in ``categories``, or else in the
    alphabet, becomes 0. Returns the two words, or None if they are not two or are both numbers
    with commas.
    """
    # In reverse, so that of several spellings the one that sorts first is kept.
    spellings = {word.casefold(): word for word in sorted(set(words.values()), reverse=True)}
    if len(spellings) != 2 or all(map(_NUMBER_WITH_COMMA.fullmatch, spellings)):
        return None
    ranks = {category.casefold(): rank for rank, category in enumerate(categories)}
    zero, one = sorted(spellings, key=lambda word: (ranks.get(word, 0), word))
    out[list(words)] = [word.casefold() == one for word in words.values()]
    return [spellings[zero], spellings[one]]


def _cell_fault(content: str, remedy: str, column: np.ndarray, row: int) -> Fault:
    """Return the fault "Column ... holds ``content``", with the cell in ``row`` as its example."""
    cell = column[row]
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    example = "such as '{cell}' in row {row}"
    return Fault(f"Column {{column}} of {{source}} holds {content}, {example}. {remedy}", row, cell)


def _gap_marker_remedy(n_gaps: int, gap_remedy: str) -> str:
    """Return the advice for text that stands for a gap."""
    return f"That marks a missing value ({n_gaps} in all). {gap_remedy}"


def _text_fault(column: np.ndarray, words: dict[int, str], has_numbers: bool) -> Fault:
    """Return the fault of text that cannot be coded. ``words`` maps rows to that text."""
    first_row = next(iter(words))
    if all(map(_NUMBER_WITH_COMMA.fullmatch, words.values())):
        remedy = (
            "A comma may be a decimal comma or a thousands separator, so it is not guessed. Read "
            "the file with decimal=',' or thousands=','."
        )
        return _cell_fault("numbers with commas", remedy, column, first_row)

    stray_rows = [] if has_numbers else _rows_beside_two_words(words)
    if stray_rows:
        remedy = (
            f"All but {len(stray_rows)} of its cells hold one of two words, as in a yes or no "
            "column. Correct the others, or drop their rows."
        )
        return _cell_fault("a stray word", remedy, column, stray_rows[0])

    n_words = len(words)
    n_unique = len(set(words.values()))
    is_mostly_text = n_words > len(column) / 2
    is_free_text = is_mostly_text and n_unique > n_words / 2
    is_constant = n_unique == 1 and not has_numbers
    if is_free_text or is_constant:
        remedy = "Convert it to numbers, or drop it."
    elif is_mostly_text or not has_numbers:
        remedy = (
            f"It has {n_unique} different values, where a yes or no column has two. If they are "
            "sites or people, pass groups={column}; to adjust for them, pass "
            "covariates=[{column}]; if they have an order, make it an ordered category. If they "
            "are the arms of a treatment, make a 0 or 1 column for each arm but the control, as "
            "with pandas.get_dummies, and list those in Knowledge(exogenous=...)."
        )
    elif n_words == 1:
        remedy = "Correct that cell."
    else:
        remedy = f"Correct those {n_words} cells."
    return _cell_fault("text", remedy, column, first_row)


def _rows_beside_two_words(words: dict[int, str]) -> list[int]:
    """Return the rows that hold neither of the two commonest words, if they are very few."""
    counts = Counter(word.casefold() for word in words.values())
    usual = dict(counts.most_common(2))
    others = [row for row, word in words.items() if word.casefold() not in usual]
    is_few = len(others) <= min(_MAX_STRAY_SHARE * len(words), min(usual.values()) / 5)
    return others if is_few else []


def _type_fault(column: np.ndarray, row: int) -> Fault:
    """Return the fault of a cell that is neither text nor a real number."""
    cell = column[row]
    if column.dtype.kind in _TIME_KINDS or hasattr(cell, "isoformat") or hasattr(cell, "days"):
        remedy = "Convert it to a number, such as days since a start, or drop it."
        return _cell_fault("dates or times", remedy, column, row)

    is_complex = isinstance(cell, numbers.Complex)
    # These two phrases are the ones that scikit-learn's checks look for.
    if is_complex:
        rule = "Complex data not supported"
    else:
        rule = "Each argument must be a string or a number"
    remedy = f"{rule}: convert the column to real numbers, or drop it."
    fault = _cell_fault("values that are not real numbers", remedy, column, row)
    return fault._replace(is_wrong_type=not is_complex)


def _non_finite_fault(values: np.ndarray, gap_remedy: str | None) -> Fault | None:
    """Return the fault of an empty column, of infinite values, or of gaps that are not allowed."""
    if np.isfinite(values).all():
        return None
    is_gap = np.isnan(values)
    if is_gap.all():
        return Fault("Column {column} of {source} is empty: all is missing (NaN). Drop it.", 0)

    is_infinite = np.isinf(values)
    counts = []
    remedies = []
    first_rows = []
    if gap_remedy and is_gap.any():
        counts.append(f"{is_gap.sum()} missing in {{column}} (NaN)")
        remedies.append(gap_remedy)
        first_rows.append(int(is_gap.argmax()))
    if is_infinite.any():
        counts.append(f"{is_infinite.sum()} infinite in {{column}} (inf)")
        remedies.append("Correct those cells, or set them to NaN.")
        first_rows.append(int(is_infinite.argmax()))
    if not counts:
        return None
    template = (
        f"{{source}} has values that are not finite: {', '.join(counts)}, "
        f"the first in row {{row}}. {' '.join(remedies)}"
    )
    return Fault(template, min(first_rows))


def is_mostly_words(column: Column) -> bool:
    """Return whether a column holds labels, and not numbers with a few flawed cells.

    Categories and times are labels. Text is, if over half of its distinct values are not numbers.
    """
    if isinstance(column, pd.Categorical) or column.dtype.kind in _TIME_KINDS:
        return True
    if column.dtype.kind in _NUMERIC_KINDS:
        return False
    inspected = column[~pd.isna(column)][:_MAX_INSPECTED_CELLS]
    texts = [_clean_text(str(cell)) for cell in pd.unique(inspected)]
    texts = [
        text for text in texts if text.lower() not in _GAP_MARKERS and text not in ("True", "False")
    ]
    n_words = sum(
        not (NUMBER.fullmatch(text) or _NUMBER_WITH_COMMA.fullmatch(text)) for text in texts
    )
    return n_words > len(texts) / 2


def is_no_answer(word: str) -> bool:
    """Return whether a word marks a gap, such as "NA", or a nonresponse, such as "refused"."""
    return word.lower() in _GAP_MARKERS or bool(_NONRESPONSE.fullmatch(word))


def is_blank(label: object) -> bool:
    """Return whether a label is only white space."""
    return not str(label).strip()


def _is_number(cell: Any) -> bool:
    """Return whether a cell is a number, or text that is plainly one."""
    if isinstance(cell, numbers.Number | np.bool_):
        return True
    return bool(NUMBER.fullmatch(_clean_text(str(cell))))


def _clean_text(cell: str | bytes) -> str:
    """Return text without surrounding white space, and with a hyphen for a typeset minus sign."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
    return text.strip().replace("\N{MINUS SIGN}", "-")
