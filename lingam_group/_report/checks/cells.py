"""Checks for cells that were used as numbers, but look like stand-ins for missing values.

There are two kinds:

- A *code*, such as -999, 99 or 0, lies at one end of its column, apart from the real values.
- A *filled* cell holds the column's mean or median, so that many of them make a spike there.

Both are found by rules of thumb, one column at a time. A *step* is the difference between two
neighbouring distinct values of a column.
"""

import re

import numpy as np

from ..._data.parameters import abridged, quoted
from ..._data.table import list_rows
from ..._numeric.marginals import tally
from ..._numeric.small_arrays import median
from .findings import Findings

# The numbers that are commonly used as codes.
_CODE_PATTERN = re.compile(
    r"""
    -\d{1,2}            # -1 to -99
    | -?(
        9+\d?           # 9, 98, 999
        | (\d)\2+       # 77, 888
        | -1000+        # -1000, -10000
    )(\.9+)?            # 999.99
    | 0
    """,
    re.VERBOSE,
)
# The codes at one end of a column, such as for "refused", "not known" and "not asked".
_MAX_CODES = 3
# The gap between a code and the nearest real value, in standard deviations and also in steps.
_MIN_GAP = 2.0
# A code in fewer cells must lie further out than the real values' range is wide...
_MIN_CODE_CELLS = 3
# ...and have at least this absolute value.
_MIN_RARE_CODE = 9
# Zeros are real above this share of a column of whole numbers...
_MAX_ZERO_SHARE_INTEGER = 0.1
# ...and above this share of any other column.
_MAX_ZERO_SHARE_CONTINUOUS = 0.3
# A column with fewer steps may be a rating, of which -1 is a point, or a few settings.
_MIN_STEPS = 7

# A spike has at least so many cells...
_MIN_SPIKE_CELLS = 10
# ...and at least this share of its column...
_MIN_SPIKE_SHARE = 0.01
# ...and over so many times the cells of any other value.
_MIN_SPIKE_HEIGHT = 5
# How far a spike may lie from the mean or median of the other cells, in standard deviations.
_CENTRE_TOLERANCE = 0.05
# The same for a spike at 0, from the mean.
_ZERO_TOLERANCE = 1e-4
# With more distinct values than this, a spike may also lie one step away, as a rounded mean does.
_MANY_VALUES = 21

_REMEDY = "If so, set them to NaN and pass missing='impute'."


def missing_value_codes(findings: Findings) -> list[str]:
    """Name values such as -999, -1 or 0 that stand apart from the rest of their column."""
    table = findings.table
    minima, maxima = findings.fit.moments.ranges.T
    texts = []
    for at_low_end, extremes in [(True, minima), (False, maxima)]:
        for variable, extreme in enumerate(extremes.tolist()):
            # This is quicker than the pattern, and rules out most measurements.
            has_few_decimals = extreme == round(extreme, 4)
            if not (has_few_decimals and _is_usual_code(extreme)):
                continue
            if table.names[variable] in table.codings:
                continue
            column = table.values[variable]
            observed = np.sort(column[~np.isnan(column)])
            for code in _codes_at_one_end(observed, at_low_end):
                rows = np.flatnonzero(column == code)
                name = quoted(table.names, [variable])
                first_row = list_rows(table, rows[:1])
                texts.append(f"{code:.12g} in {name} ({len(rows)}, from row {first_row})")
    if not texts:
        return []
    return [
        "These look like codes for missing values, but were used as numbers: "
        f"{abridged(texts)}. {_REMEDY}"
    ]


def _is_usual_code(value: float) -> bool:
    """Return whether a number is one that is commonly used as a code."""
    # Adding 0.0 turns -0.0 into 0.0.
    return bool(_CODE_PATTERN.fullmatch(f"{value + 0.0:.12g}"))


def _codes_at_one_end(column: np.ndarray, at_low_end: bool) -> np.ndarray:
    """Return the codes at one end of a column, the outermost first; there may be none.

    ``column`` has shape (n_observed,), and is sorted. The codes are the fewest outermost values
    that are all usual codes, and together stand apart from the rest.
    """
    values, counts = tally(column)
    if not at_low_end:
        values = values[::-1]
        counts = counts[::-1]
    for n_codes, value in enumerate(values[:_MAX_CODES], start=1):
        if not _is_usual_code(value):
            break
        codes = values[:n_codes]
        n_cells = int(counts[:n_codes].sum())
        rest = column[n_cells:] if at_low_end else column[:-n_cells]
        if len(rest) and _stand_apart(codes, n_cells, rest):
            return codes
    return np.empty(0)


def _stand_apart(codes: np.ndarray, n_cells: int, rest: np.ndarray) -> bool:
    """Return whether some suspected codes are no part of the distribution of the other cells.

    Parameters
    ----------
    codes : ndarray of shape (n_codes,)
        Distinct values, all below ``rest`` or all above it.
    n_cells : int
        The number of cells that hold one of them.
    rest : ndarray of shape (n_observed - n_cells,)
        The column's other cells, sorted.
    """
    values, counts = tally(rest)
    steps = values[1:] - values[:-1]
    is_integer = bool((values == values.round()).all())
    min_steps = 1 if is_integer else _MIN_STEPS  # a few settings can lie anywhere
    if len(steps) < min_steps:
        return False

    lowest = rest[0]
    highest = rest[-1]
    gap = max(lowest - codes.max(), codes.min() - highest)

    is_zero = not codes.any()
    max_zero_share = _MAX_ZERO_SHARE_INTEGER if is_integer else _MAX_ZERO_SHARE_CONTINUOUS
    if is_zero and n_cells > max_zero_share * (n_cells + len(rest)):
        return False

    if n_cells < _MIN_CODE_CELLS:
        return gap > highest - lowest and np.abs(codes).min() >= _MIN_RARE_CODE

    usual_step = median(steps)
    only_codes_are_negative = codes.max() < 0 <= lowest
    if only_codes_are_negative and len(steps) >= _MIN_STEPS:
        # An amount has no negative values, unless they continue its steps and thin out.
        is_tail = gap <= usual_step and n_cells < counts[0] < counts[1]
        return not is_tail
    return gap > _MIN_GAP * max(rest.std(), usual_step)


def mean_filled_cells(findings: Findings) -> list[str]:
    """Name the columns that have a spike at their mean or median."""
    sorted_values = findings.sorted_values
    # A value fills k cells of a sorted column if it equals the cell k - 1 places on.
    offset = _MIN_SPIKE_CELLS - 1
    has_repeated_value = (sorted_values[:, offset:] == sorted_values[:, :-offset]).any(axis=1)

    texts = []
    for variable in np.flatnonzero(has_repeated_value):
        column = sorted_values[variable]
        observed = column[~np.isnan(column)]
        spike = _find_spike(observed)
        if spike is None:
            continue
        value, count = spike
        if _is_central(value, observed):
            name = quoted(findings.table.names, [variable])
            texts.append(f"{value:.6g} in {name} ({count / len(observed):.0%})")
    if not texts:
        return []
    return [
        f"Many cells hold one value at the middle of their column: {abridged(texts)}. They may be "
        "missing cells that were filled with the mean or median, which looks like a hidden cause. "
        f"{_REMEDY}"
    ]


def _find_spike(column: np.ndarray) -> tuple[float, int] | None:
    """Return an inner value that is unnaturally common, and its count; None if there is none.

    ``column`` has shape (n_observed,), and is sorted. The value must be far more common than any
    other, or be the only fraction among whole numbers.
    """
    values, counts = tally(column)
    if len(values) < 3:
        return None

    if np.count_nonzero(counts == 1) > len(counts) / 2:
        candidate = int(counts.argmax())
    else:
        # Where most values repeat, a mean need not be the mode. It shows by lying between steps.
        candidate = int(np.abs(values - column.mean()).argmin())
    value = values[candidate]
    count = int(counts[candidate])

    is_floor_or_ceiling = candidate in (0, len(values) - 1)
    if is_floor_or_ceiling or count < max(_MIN_SPIKE_CELLS, _MIN_SPIKE_SHARE * len(column)):
        return None

    is_other = np.arange(len(values)) != candidate
    is_integer = values == values.round()
    is_only_fraction = not is_integer[candidate] and is_integer[is_other].all()
    if is_only_fraction or count > _MIN_SPIKE_HEIGHT * counts[is_other].max():
        return value, count
    return None


def _is_central(value: float, column: np.ndarray) -> bool:
    """Return whether ``value`` is about the mean or median of the cells that differ from it.

    ``column`` has shape (n_observed,).
    """
    rest = column[column != value]
    if value == 0:
        # True zeros are common, so 0 must be the very mean, as it is after standardising.
        return abs(rest.mean()) < _ZERO_TOLERANCE * rest.std()
    values = np.unique(column)
    usual_step = median(np.diff(values)) if len(values) > _MANY_VALUES else 0
    distance = min(abs(value - rest.mean()), abs(value - median(rest)))
    return distance <= max(_CENTRE_TOLERANCE * rest.std(), usual_step)
