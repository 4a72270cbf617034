"""Checks for columns that are not measurements with noise of their own.

The model gives every variable its own disturbance. A row number, the dummies of one category, a
column computed from others and a lagged copy have none, so their edges mean nothing. Each is found
by a rule of thumb.

As everywhere in the package, a table's ``values`` have shape (n_variables, n_rows).
"""

import re

import numpy as np

from ..._data.parameters import abridged, quoted
from ..._data.table import Table
from ..._numeric.graphs import connected_sets
from ..._numeric.sample import Sample
from .findings import Findings

# The whole name of an ID, such as "Unnamed: 0", "row_no", "patient_id", "subjectId" or "".
_ID_NAME = re.compile(
    r"(?i:unnamed: \d+|index|idx|row.?(names?|num\w*|no|nr)?|(.*[\W_])?id|id[\W_].*|)|.*[a-z]I[Dd]"
)
# Part of the name of a time, which may count the rows and still be a real cause.
_TIME_NAME = re.compile(
    r"(?i)time|date|day|week|month|year|hour|min|sec|quarter|period|trend|step|epoch|trial|^t$"
)
# An ID must hold whole numbers in so many first rows.
_N_SCREENED_ROWS = 20
# A rising column rises evenly if its correlation with the row number is above this.
_EVEN_RISE_CORRELATION = 0.998
# A count of the rows is related to another column if |r| √n is above this.
_TREND_Z = 3.0

# Two independent yes or no columns that are expected to be 1 together in more rows than this would
# hardly ever be so in none.
_MIN_EXPECTED_OVERLAP = 5

# The share of a column's variance that the others may leave, if it is their copy or sum.
_MAX_RESIDUAL_SHARE = 0.02
# The share of that residual variance that rounding must account for.
_MIN_ROUNDING_SHARE = 0.6
# A column with fewer steps between its values is a setting or a rating, not a rounded number.
_MIN_ROUNDING_STEPS = 8
# A smaller difference between two cells, in standard deviations, is floating-point error.
_MIN_STEP = 1e-9
# A column is in a near-combination if its standardised coefficient is above this, as a share of
# the coefficient of the column that is regressed.
_MIN_RELATIVE_COEF = 0.03
# The coefficients of parts of a whole are equal to within this share of the largest.
_EQUAL_COEF_TOLERANCE = 0.05

# Lagged copies are sought only in tables with more rows than this.
_MIN_ROWS_FOR_LAGS = 20
# Candidates for them are matched on windows of so many rows.
_WINDOW_LENGTH = 5


def computed_columns(findings: Findings) -> list[str]:
    """Name the columns that are nonlinear functions of one another, if anything failed a test."""
    structure = findings.found.structure
    # The sets are sought on first use, so a clean fit does not pay for them.
    if not (structure.has_trouble or len(structure.dropped)):
        return []
    column_sets = findings.data.computed_columns
    if not column_sets:
        return []
    listed = abridged(f"({quoted(findings.table.names, columns)})" for columns in column_sets)
    return [
        "In each of these sets, one column is a product, ratio or transform of the rest: "
        f"{listed}. It has no noise of its own, so the edges among them mean nothing, and their "
        "dependence is no hidden cause. Drop one column of each set."
    ]


def id_columns(findings: Findings) -> list[str]:
    """Name the columns that number the rows or identify them."""
    table = findings.table
    sample = findings.found.completed.adjusted
    first_rows = table.values[:, :_N_SCREENED_ROWS]
    is_integer = (first_rows == first_rows.round()).all(axis=1)
    ids = [variable for variable in np.flatnonzero(is_integer) if _is_id(table, sample, variable)]
    if not ids:
        return []
    return [
        f"These look like a row number or an ID, not a measurement: {quoted(table.names, ids)}. "
        "Drop such a column, or read the file with index_col=0; if several rows share an ID, pass "
        "it as groups=."
    ]


def _is_id(table: Table, sample: Sample, variable: int) -> bool:
    """Return whether a column of whole numbers is an ID, by its name or by its values."""
    name = table.names[variable]
    if name in table.codings or _TIME_NAME.search(name):
        return False
    if _ID_NAME.fullmatch(name) and len(np.unique(table.values[variable])) > 2:
        return True
    return _counts_rows(table, variable) and not _acts_as_trend(table, sample, variable)


def _counts_rows(table: Table, variable: int) -> bool:
    """Return whether a column gives each row its own number, consecutive or rising evenly."""
    column = table.values[variable]
    n_rows = len(column)
    rises_evenly = _rises_evenly(column)
    # Years count up too, but not from 0 or 1. Such a count is an ID if the rows were shuffled, or
    # if another column is sorted as well.
    if rises_evenly and column.min() > 1 and _is_only_sorted_column(table, variable):
        return False
    # Rows that were dropped leave holes in a count.
    n_given_rows = table.positions_in_x(np.array([n_rows - 1]))[0] + 1
    is_consecutive = n_rows - 1 <= np.ptp(column) <= n_given_rows
    return (is_consecutive or rises_evenly) and len(np.unique(column)) == n_rows


def _rises_evenly(column: np.ndarray) -> bool:
    """Return whether a column of shape (n_rows,) rises in every row, nearly along a line."""
    if not (column[1:] > column[:-1]).all():
        return False
    return np.corrcoef(column, np.arange(len(column)))[0, 1] > _EVEN_RISE_CORRELATION


def _is_only_sorted_column(table: Table, variable: int) -> bool:
    """Return whether this column is monotonic, and no other is."""
    is_sorted = []
    for column in table.values:
        changes = np.diff(column)
        is_sorted.append(not (changes > 0).any() or not (changes < 0).any())
    return is_sorted[variable] and sum(is_sorted) == 1


def _acts_as_trend(table: Table, sample: Sample, variable: int) -> bool:
    """Return whether a count of the rows correlates with another column, though none is sorted."""
    correlations = np.sort(np.abs(sample.correlation[variable]))
    # The largest is the column's correlation with itself.
    strongest = correlations[-2] if len(correlations) > 1 else correlations[0]
    z_score = strongest * sample.n_rows**0.5
    return z_score > _TREND_Z and _is_only_sorted_column(table, variable)


def dummy_columns(findings: Findings) -> list[str]:
    """Name the yes or no columns that exclude one another, unless all were declared exogenous."""
    table = findings.table
    binary = np.flatnonzero(findings.found.discreteness.is_binary)
    if len(binary) < 2:
        return []

    are_exclusive = _mutually_exclusive(table.values[binary])
    texts = []
    for members in connected_sets(are_exclusive, range(len(binary))):
        columns = binary[members]
        if not findings.data.prior.is_exogenous[columns].all():
            texts.append(f"({quoted(table.names, columns)})")
    if not texts:
        return []
    return [
        f"These are never 1 together, like dummies of one category: {abridged(texts)}. They would "
        "seem to cause each other, and their effects would be wrong. Pass the category, or its "
        "dummies, in covariates=; covariate_weights() then gives their effects."
    ]


def _mutually_exclusive(values: np.ndarray) -> np.ndarray:
    """Return the pairs that are never "yes" together, though independent columns would be.

    ``values`` has shape (k, n_rows), and a column's higher value is "yes". The result is (k, k).
    """
    is_yes = (values == np.nanmax(values, axis=1, keepdims=True)).astype(np.float32)
    overlap = is_yes @ is_yes.T
    n_yes = overlap.diagonal()
    expected_overlap = np.outer(n_yes, n_yes) / values.shape[1]
    return (overlap == 0) & (expected_overlap > _MIN_EXPECTED_OVERLAP)


def nearly_collinear_columns(findings: Findings) -> list[str]:
    """Name the columns that others fix up to rounding, and parts that nearly sum to a constant.

    Let ``Σ_j c_ij x_j`` be the residual of the standardised x_i on all the others, scaled to
    variance 1. The others leave the share ``1 / c_ii²`` of the variance of x_i. If rounding adds
    the variance v_j to x_j, it makes up the share ``Σ_j c_ij² v_j`` of that residual's variance.
    A tight relation that is neither rounding nor a constant sum may be a strong effect.
    """
    sample = findings.found.completed.adjusted
    if sample.is_wide:
        return []
    residual_coef = sample.partial_residual_coef
    suspects = np.flatnonzero(residual_coef.diagonal() ** 2 > 1 / _MAX_RESIDUAL_SHARE)
    if not len(suspects):
        return []

    sorted_values = findings.sorted_values
    rounding_variances = np.array(list(map(_rounding_variance, sorted_values, sample.std)))
    rounding_shares = residual_coef[suspects] ** 2 @ rounding_variances

    messages = []
    is_reported = np.zeros(len(residual_coef), bool)
    for variable, rounding_share in zip(suspects, rounding_shares, strict=True):
        coef = residual_coef[variable]
        members = np.flatnonzero(np.abs(coef) > _MIN_RELATIVE_COEF * coef[variable])
        if len(members) < 2 or is_reported[members].any():
            continue

        if _are_parts_of_a_whole(coef[members] / sample.std[members], sorted_values[members, 0]):
            relation = "follows from the others, as they nearly sum to a constant"
        elif rounding_share > _MIN_ROUNDING_SHARE and len(members) == 2:
            relation = "is a rounded copy of the other"
        elif rounding_share > _MIN_ROUNDING_SHARE:
            relation = "is a sum of the others, but for rounding"
        else:
            continue
        is_reported[members] = True
        messages.append(
            f"Of the columns {quoted(findings.table.names, members)}, one {relation}. It has no "
            "noise of its own, so their edges mean nothing. Drop one of them."
        )
    return messages


def _rounding_variance(sorted_column: np.ndarray, std: float) -> float:
    """Return the variance that rounding adds to a column, as a share of ``std²``.

    It is h² / 12, the variance of a uniform error, for the smallest step h between two values.
    """
    differences = np.diff(sorted_column) / std
    steps = differences[differences > _MIN_STEP]
    if len(steps) < _MIN_ROUNDING_STEPS:
        return 0.0
    return steps.min() ** 2 / 12


def _are_parts_of_a_whole(coef: np.ndarray, minima: np.ndarray) -> bool:
    """Return whether a nearly constant combination is a plain sum of non-negative columns.

    ``coef`` is in the units of the data. It and the columns' ``minima`` have shape (n_members,).
    """
    return np.ptp(coef) < _EQUAL_COEF_TOLERANCE * coef.max() and minima.min() >= 0


def lagged_copies(findings: Findings) -> list[str]:
    """Name the columns that repeat another one row later, as lags made by hand do."""
    values = findings.table.values
    names = findings.table.names
    if values.shape[1] <= _MIN_ROWS_FOR_LAGS:
        return []

    texts = []
    for copy, source in _lag_candidates(values):
        # Two columns that seldom change match at any shift, so compare with no shift.
        mismatch_shifted = (values[copy, 1:] != values[source, :-1]).mean()
        mismatch_unshifted = (values[copy] != values[source]).mean()
        if mismatch_shifted < mismatch_unshifted / 4:
            texts.append(f"{quoted(names, [copy])} of {quoted(names, [source])}")
    if not texts:
        return []
    return [
        f"These columns are the previous row's value: {abridged(texts)}. The search does not know "
        "that the past comes first. Drop them and use VARGroupLiNGAM, which makes the lags itself."
    ]


def _lag_candidates(values: np.ndarray) -> list[tuple[int, int]]:
    """Return the sorted pairs (copy, source) that match, one row apart, on either of two windows.

    Looking the windows up in a dict avoids comparing all pairs of columns.
    """
    pairs = set()
    # The very first cells of a lag are missing or filled in.
    for start in (3, values.shape[1] // 2):
        windows = values[:, start : start + _WINDOW_LENGTH]
        sources = {window[:-1].tobytes(): source for source, window in enumerate(windows)}
        for copy, window in enumerate(windows):
            source = sources.get(window[1:].tobytes())
            if source is not None and source != copy:
                pairs.add((copy, source))
    return sorted(pairs)
