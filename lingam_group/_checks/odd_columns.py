"""Columns that are not measurements of their own: labels, dummies, copies and parts."""

import re

import numpy as np

from .._input.names import listing, quoted
from .._input.table import Table
from .._numeric.graphs import joined_groups
from .._numeric.sample import Sample

_ID = re.compile(
    r"(?i:unnamed: \d+|index|idx|row.?(names?|num\w*|no|nr)?|(.*[\W_])?id|id[\W_].*|)|.*[a-z]I[Dd]"
)
_TIME = re.compile(
    r"(?i)time|date|day|week|month|year|hour|min|sec|quarter|period|trend|step|epoch|trial|^t$"
)
_RELATED_Z = 3.0
_EXPECTED_TOGETHER = 5  # rows; two unrelated columns would hardly ever have none
_NEARLY_ALL = 0.02  # the share of a column's variance that a copy or a sum may leave
_FEWEST_STEPS = 8  # fewer values are settings or ratings, not a rounded number
_MOSTLY_ROUNDING = 0.6  # of what is left
_MEMBER_ABOVE = 0.03  # of the largest standardised weight
_EQUAL_WITHIN = 0.05


def _are_sorted(table: Table) -> np.ndarray:
    return np.array(
        [min(np.sum(steps > 0), np.sum(steps < 0)) == 0 for steps in map(np.diff, table.values)]
    )


def _looks_like_a_trend(table: Table, variable: int, sample: Sample) -> bool:
    """Return whether a count of the rows relates to the others, though none of them is sorted."""
    is_sorted = _are_sorted(table)
    strongest = np.sort(np.abs(sample.correlation[variable]))[-2:][0]
    return (
        is_sorted[variable] and sum(is_sorted) == 1 and strongest * sample.n_rows**0.5 > _RELATED_Z
    )


def row_numbers(table: Table, sample: Sample) -> list[str]:
    """Name the columns that number the rows or identify them."""
    labels, starts = [], table.values[:, :20]
    for variable in np.flatnonzero((starts == starts.round()).all(axis=1)):
        name, column = table.names[variable], table.values[variable]
        if name in table.codings or _TIME.search(name):
            continue
        span = table.in_given_rows(np.array([len(column) - 1]))[0] + 1
        rises = (column[1:] > column[:-1]).all()
        rises_evenly = rises and np.corrcoef(column, np.arange(len(column)))[0, 1] > 0.998
        # Years count up too. A count from elsewhere is an ID if the rows were shuffled or sorted.
        may_be_time = column.min() > 1 and rises_evenly and _are_sorted(table).sum() == 1
        counts_rows = (
            len(column) - 1 <= np.ptp(column) <= span or rises_evenly
        ) and not may_be_time
        is_named_so = _ID.fullmatch(name) and len(np.unique(column)) > 2
        is_a_count = counts_rows and len(np.unique(column)) == len(column)
        if is_named_so or (is_a_count and not _looks_like_a_trend(table, variable, sample)):
            labels.append(variable)
    message = (
        f"These look like a row number or an ID, not a measurement: {quoted(table.names, labels)}. "
        "Drop such a column, or read the file with index_col=0; if several rows share an ID, pass "
        "it as groups=."
    )
    return [message] if labels else []


def dummies(table: Table, is_binary: np.ndarray, is_exogenous: np.ndarray) -> list[str]:
    """Name the yes or no columns that exclude one another, unless they were declared causes."""
    variables = np.flatnonzero(is_binary)
    if len(variables) < 2:
        return []
    values = table.values[variables]
    is_yes = (values == np.nanmax(values, axis=1, keepdims=True)).astype(np.float32)
    together = is_yes @ is_yes.T
    expected = np.outer(together.diagonal(), together.diagonal()) / values.shape[1]
    excludes = (together == 0) & (expected > _EXPECTED_TOGETHER)
    sets = [variables[members] for members in joined_groups(excludes, range(len(variables)))]
    listed = listing(
        f"({quoted(table.names, columns)})" for columns in sets if not is_exogenous[columns].all()
    )
    message = (
        f"These are never 1 together, like dummies of one category: {listed}. They would seem to "
        "cause each other, and their effects would be wrong. Pass the category, or its dummies, "
        "in covariates=; covariate_weights() then gives their effects."
    )
    return [message] if listed else []


def _rounding_variance(ranked: np.ndarray, scale: float) -> float:
    """Return the share of a sorted column's variance that rounding to its steps would add."""
    gaps = (ranked[1:] - ranked[:-1]) / scale
    steps = gaps[gaps > 1e-9]
    return steps.min() ** 2 / 12 if len(steps) >= _FEWEST_STEPS else 0.0


def near_combinations(table: Table, sample: Sample, ranked: np.ndarray) -> list[str]:
    """Name the columns that others fix up to rounding, and parts that nearly sum to a constant."""
    if sample.is_wide:
        return []
    duals = sample.dual_weights
    suspects = np.flatnonzero(duals.diagonal() ** 2 > 1 / _NEARLY_ALL)
    if not len(suspects):
        return []
    rounding = np.array(list(map(_rounding_variance, ranked, sample.scales)))
    is_rounding = duals[suspects] ** 2 @ rounding > _MOSTLY_ROUNDING
    messages, named = [], np.zeros(len(duals), bool)
    for variable, is_rounded in zip(suspects, is_rounding, strict=True):
        members = np.flatnonzero(
            np.abs(duals[variable]) > _MEMBER_ABOVE * duals[variable, variable]
        )
        weights = duals[variable, members] / sample.scales[members]
        are_parts = (
            np.ptp(weights) < _EQUAL_WITHIN * weights.max() and ranked[members, 0].min() >= 0
        )
        if (is_rounded or are_parts) and len(members) > 1 and not named[members].any():
            named[members] = True
            what = (
                "is a rounded copy of the other"
                if len(members) == 2
                else "is a sum of the others, but for rounding"
            )
            what = (
                "follows from the others, as they nearly sum to a constant" if are_parts else what
            )
            messages.append(
                f"Of the columns {quoted(table.names, members)}, one {what}. It has no noise of "
                "its own, so their edges mean nothing. Drop one of them."
            )
    return messages


def shifted_columns(table: Table) -> list[str]:
    """Name the columns that repeat another one row later, as lags made by hand do."""
    values, pairs = table.values, set()
    if values.shape[1] <= 20:
        return []
    for start in (3, values.shape[1] // 2):
        cells = values[:, start : start + 5]
        earlier = {row[:-1].tobytes(): source for source, row in enumerate(cells)}
        pairs |= {(copy, earlier.get(row[1:].tobytes(), copy)) for copy, row in enumerate(cells)}
    listed = listing(
        f"{quoted(table.names, [copy])} of {quoted(table.names, [source])}"
        for copy, source in sorted(pairs)
        if copy != source
        and (values[copy, 1:] != values[source, :-1]).mean()
        < (values[copy] != values[source]).mean() / 4
    )
    message = (
        f"These columns are the previous row's value: {listed}. The search does not know that the "
        "past comes first. Drop them and use VARGroupLiNGAM, which makes the lags itself."
    )
    return [message] if listed else []
