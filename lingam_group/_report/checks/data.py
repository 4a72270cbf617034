"""Checks on how the table was read, and on its rows.

The method takes the rows for independent draws from one distribution. These checks name the rows
that repeat one another, resemble their neighbours, or lie far from the rest. The search has already
found them, so little is computed here.
"""

import numpy as np
import pandas as pd

from ..._data.parameters import printable
from ..._data.table import list_rows
from ..._numeric.marginals import tally
from .findings import Findings

# Repeated rows are reported above this share of all rows.
_MAX_REPEATED_SHARE = 0.05
# Exact repeats count as copies if independent columns would repeat at most this share of the rows.
# It is far lower, since related columns repeat together more often.
_MAX_CHANCE_SHARE = 1e-4
# A row that occurs more often than this is a common value.
_MAX_OCCURRENCES = 8
# If more than this share of the repeats are exact, the others lie close by chance.
_MOSTLY_EXACT = 0.8
# Autocorrelated rows are too few if they count as at most so many, and as at most half of all.
_FEW_EFFECTIVE_ROWS = 150


def input_warnings(findings: Findings) -> list[str]:
    """Pass on the warnings that came up as the table and the knowledge were read."""
    return findings.data.warnings


def input_notes(findings: Findings) -> list[str]:
    """Say which rows were left out, and how words were coded as numbers."""
    table = findings.table
    notes = list(table.notes)
    for name, words in table.codings.items():
        coded = ", ".join(f"{printable(word)} = {code}" for code, word in enumerate(words))
        notes.append(f"'{printable(name)}' is coded as {coded}.")
    return notes


def repeated_rows(findings: Findings) -> list[str]:
    """Count the rows that copy another, exactly or nearly, if they are many."""
    values = findings.table.values
    n_rows = values.shape[1]
    n_repeats = findings.found.count_copies()
    were_found = n_repeats > _MAX_REPEATED_SHARE * n_rows
    if not were_found:
        n_repeats = _count_unlikely_repeats(findings)
    if n_repeats <= _MAX_REPEATED_SHARE * n_rows:
        return []

    n_exact = n_rows - len(_occurrences(values))
    if were_found and n_exact > _MOSTLY_EXACT * n_repeats:
        n_repeats = n_exact

    if were_found and findings.found.skipped_copies:
        consequence = "The search counted each once, but weights and their errors use them all"
    else:
        consequence = "Repeats look like dependence, and can make false blocks"
    return [
        f"{n_repeats} of the {n_rows} rows are repeated copies, or near-copies, of another row. "
        f"{consequence}. Drop them if they are not separate observations; to resample, use "
        "bootstrap()."
    ]


def _count_unlikely_repeats(findings: Findings) -> int:
    """Count the rows that equal an earlier one, if they are many and rounding cannot explain that.

    The search looks for copies in a few columns only, and so misses them where those are rounded.
    Two independent rows agree in column j with probability c_j = Σ (share of a value)², so chance
    would repeat about n · Π c_j of the rows. Ratings are left out of the product, as some people
    give one answer throughout. A row that occurs very often is a common value, and no copy.
    """
    cells = findings.sorted_values
    n_rows = findings.table.values.shape[1]
    is_repeat = cells[:, 1:] == cells[:, :-1]
    if not is_repeat.any(axis=1).all():
        return 0
    occurrences = _occurrences(findings.table.values)
    n_repeats = int((occurrences[occurrences <= _MAX_OCCURRENCES] - 1).sum())
    if n_repeats <= _MAX_REPEATED_SHARE * n_rows:
        return 0
    chance_share = float(n_rows)
    for column in cells[~findings.found.discreteness.is_discrete]:
        _, counts = tally(np.fmin(column, np.inf))  # which makes the gaps one more value
        chance_share *= np.square(counts / len(column)).sum()
    return n_repeats if chance_share <= _MAX_CHANCE_SHARE else 0


def _occurrences(values: np.ndarray) -> np.ndarray:
    """Return how often each distinct row occurs in ``values``, of shape (p, n)."""
    # Rows are compared by a hash of 64 bits. Adding 0 turns -0 into 0, so equal cells hash alike.
    cell_hashes = pd.util.hash_array(np.add(values, 0, dtype=float).ravel()).reshape(values.shape)
    column_hashes = pd.util.hash_array(np.arange(1, len(values) + 1)) | np.uint64(1)
    return tally(np.sort(column_hashes @ cell_hashes))[1]


def autocorrelated_rows(findings: Findings) -> list[str]:
    """Say that neighbouring rows are alike, unless the table was given as a series."""
    table = findings.table
    row_correlation = findings.found.row_correlation
    if not row_correlation.autocorrelation or table.times is not None:
        return []

    if table.groups is None:
        remedy = "If they come in groups, pass groups=; if they follow in time, use VARGroupLiNGAM."
    else:
        remedy = "If they follow in time, use VARGroupLiNGAM."

    n_rows = findings.found.n_rows
    n_effective = n_rows * row_correlation.effective_share
    if n_effective > min(_FEW_EFFECTIVE_ROWS, n_rows / 2):
        return [
            "Neighbouring rows are alike. The tests allow for that, but an effect of an earlier "
            f"row can look like an arrow. {remedy}"
        ]
    return [
        f"Neighbouring rows are so alike that the {n_rows} count as about {n_effective:.0f} "
        f"independent ones, too few to trust an order or to find a block. {remedy}"
    ]


def outlying_rows(findings: Findings) -> list[str]:
    """Name the extreme rows that heavy tails cannot explain."""
    outliers = findings.found.outliers()
    if not len(outliers):
        return []
    return [
        f"Wild rows, counted from 0: {list_rows(findings.table, outliers)}. These outliers "
        "lie far from the pattern of the rest and may be mistyped. The 'moments' search limits "
        "their influence, but the coefficients use them in full. Correct or drop them."
    ]


def downweighted_rows(findings: Findings) -> list[str]:
    """List all the extreme rows that the search shrank, whether outliers or not."""
    rows = findings.found.downweighted_rows
    if not len(rows):
        return []
    return [f"Extreme rows given less weight in the search: {list_rows(findings.table, rows)}"]
