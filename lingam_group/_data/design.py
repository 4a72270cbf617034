"""The design: the five keywords with which a user says how the rows came about.

=================  ===========================================================================
``groups``         sites, people or batches, each of which gets a fixed effect
``covariates``     numbers or categories that every equation is adjusted for
``interventions``  which variables an experiment set, in which groups
``clusters``       rows that depend on each other; errors and resamples go by them
``time``           the order of the rows of a series, which `time.py` counts in steps
=================  ===========================================================================

All but ``interventions`` either name columns of ``X``, which are then no variables, or hold a cell
for each row. This module reads each keyword, and has the few statistics that go by groups. *Codes*
number the labels of the rows from 0 and have shape (n_rows,); values are (n_variables, n_rows).
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Column, is_blank, is_mostly_words
from .frames import Columns, as_narwhals_frame, split_table
from .parameters import abridged, is_integer, quoted, require
from .table import Controls, Table, parse_columns, refuse_faults

# An experiment held its target constant if that varies by less than this share of its shift.
MAX_HELD_VARIATION = 0.1
# From so many groups on they stand for independent draws; fewer are taken as fixed.
_MIN_RANDOM_GROUPS = 10

_REMEDY = "Pass the name of a column or index level, a list of names, or one label for each row."


class Design(NamedTuple):
    """The five keywords, as the user gave them."""

    groups: Any = None
    covariates: Any = None
    interventions: Any = None
    clusters: Any = None
    time: Any = None


# The columns that a keyword gives


class DesignColumns(NamedTuple):
    """The columns that one keyword names or holds; there are none if it was not given."""

    columns: list[Column]
    names: list[str]
    is_named: bool  # whether they are in X, and so can be found again in other rows
    warnings: list[str]

    @property
    def names_in_x(self) -> tuple[str, ...]:
        """The columns of X, or the levels of its index, that these are."""
        return tuple(self.names) if self.is_named else ()


def read_design_columns(given: Columns, value: Any, keyword: str) -> DesignColumns:
    """Return the columns that ``keyword=value`` names in the table ``given``, or holds."""
    if value is None:
        return DesignColumns([], [], True, [])
    if _is_names(value, given):
        names = _find_names(value, given, keyword)
        return DesignColumns([given.column(name) for name in names], names, True, [])

    beside = _split_cells(value, given.row_index, keyword)
    n_labels = len(beside.columns[0])
    if n_labels != given.n_rows:
        raise ValueError(f"{keyword} has {n_labels} labels for {given.n_rows} rows of X. {_REMEDY}")
    return beside


def _is_names(value: Any, given: Columns) -> bool:
    """Return whether ``value`` names columns. A list with a cell for each row does not."""
    if not isinstance(value, list | tuple | set | pd.Index):
        return np.isscalar(value)
    return len(value) != given.n_rows and len(value) <= len(given.names) + len(given.index_levels)


def _find_names(value: Any, given: Columns, keyword: str) -> list[str]:
    """Return each column or index level that ``value`` names, once. An array's go by number."""
    names = [str(value)] if np.isscalar(value) else [str(name) for name in value]
    if given.labels is None:
        names = [f"x{name}" if name.isdigit() else name for name in names]
    unknown = [repr(name) for name in names if not given.has([name])]
    if unknown:
        raise ValueError(
            f"{keyword} names {abridged(unknown)}, but the columns of X are "
            f"{quoted(given.names, range(len(given.names)))}. {_REMEDY}"
        )
    return list(dict.fromkeys(names))


def _split_cells(value: Any, row_index: pd.Index | None, keyword: str) -> DesignColumns:
    """Split a vector or a table that was passed beside X into its columns."""
    warnings: list[str] = []
    if isinstance(value, pd.Series):
        value = pd.DataFrame({value.name or keyword: value})
    if isinstance(value, pd.DataFrame):
        value, warnings = _align_rows(value, row_index, keyword)
    elif isinstance(value, pd.Categorical):  # which has no index to align by
        value = pd.DataFrame({keyword: value})

    if isinstance(value, pd.DataFrame) or as_narwhals_frame(value) is not None:
        table = split_table(value, keyword)
        return DesignColumns(table.columns, table.names, False, warnings)
    cells = value.to_numpy() if hasattr(value, "to_numpy") else value
    if not isinstance(cells, np.ndarray):
        cells = np.asarray(cells, object)
    columns = list(cells.T) if cells.ndim == 2 else [cells.ravel()]
    names = [f"{keyword}[{i}]" for i in range(len(columns))]
    return DesignColumns(columns, names, False, warnings)


def _align_rows(
    frame: pd.DataFrame, row_index: pd.Index | None, keyword: str
) -> tuple[pd.DataFrame, list[str]]:
    """Match rows to those of X by index, as pandas would, or else by position.

    It warns where the user may have meant the other way.
    """
    if row_index is None or frame.index.equals(row_index):
        return frame, []
    matched_by = f"The index of {keyword} differs from that of X, so its rows were matched by"
    if frame.index.is_unique and row_index.isin(frame.index).all():
        aligned = frame.loc[row_index]
        if len(frame) != len(row_index):  # so positions cannot have been meant
            return aligned, []
        remedy = f"To match them by position, pass {keyword} as an array."
        return aligned, [f"{matched_by} index. {remedy}"]
    if frame.index.equals(pd.RangeIndex(len(frame))):  # which only counts the positions
        return frame, []
    remedy = "Check that they are in the same order, and pass an array to confirm it."
    return frame, [f"{matched_by} position. {remedy}"]


def _code_labels(column: Column, sort: bool = False) -> tuple[np.ndarray, list[str]]:
    """Return each row's code, or -1 for a missing or blank label, and each code's label as text.

    Labels are numbered as they first appear. With ``sort`` they are in the order of the categories
    or of the alphabet, so that the first does not depend on the order of the rows.
    """
    codes, labels = pd.factorize(column)
    texts = [str(label) for label in labels]
    kept = np.flatnonzero([not is_blank(text) for text in texts])
    if sort:
        keys = labels.codes if isinstance(labels, pd.Categorical) else np.array(texts)
        kept = kept[np.argsort(keys[kept], kind="stable")]
    new_codes = np.full(len(texts) + 1, -1)  # the last entry serves factorize's code -1
    new_codes[kept] = np.arange(len(kept))
    return new_codes[codes], [texts[code] for code in kept]


def _spelling_warnings(labels: list[str], source: str) -> list[str]:
    """Return a warning if some labels differ only in case, spaces or hyphens."""
    spellings = defaultdict(list)
    for label in labels:
        spaced = re.sub(r"(?<=\D)[\s_-]+(?=\D)", " ", label.strip())
        spellings[unicodedata.normalize("NFKC", spaced).casefold()].append(repr(label))
    listed = abridged(" and ".join(alike) for alike in spellings.values() if len(alike) > 1)
    if not listed:
        return []
    return [
        f"These labels of {source} differ only in case or spacing, and were kept apart: "
        f"{listed}. If they mean the same, spell them alike, as with .str.strip().str.lower()."
    ]


# Groups and clusters


class Grouping(NamedTuple):
    """The groups, or the clusters, of all the rows of X."""

    codes: np.ndarray  # (n_rows,): rows that lack a label have codes beyond those of ``labels``
    is_unlabelled: np.ndarray  # (n_rows,)
    labels: list[tuple[str, ...]]  # each group's label in each of the columns that gave it
    warnings: list[str]

    @property
    def names(self) -> tuple[str, ...]:
        """Each group's labels, joined."""
        return tuple(", ".join(labels) for labels in self.labels)


def combine_labels(columns: list[Column], keyword: str) -> Grouping:
    """Make a group of each combination of labels that occurs, numbered as they first appear."""
    n_rows = len(columns[0])
    codes = np.zeros(n_rows, int)
    is_unlabelled = np.zeros(n_rows, bool)
    warnings = []
    coded_columns = [_code_labels(column) for column in columns]
    for column_codes, labels in coded_columns:
        is_unlabelled |= column_codes < 0
        codes = pd.factorize(codes * (len(labels) + 1) + column_codes + 1)[0]
        warnings += _spelling_warnings(labels, keyword)

    if is_unlabelled.any():  # so that the real groups are numbered from 0, with none skipped
        labelled_first = np.argsort(is_unlabelled, kind="stable")
        codes[labelled_first] = pd.factorize(codes[labelled_first])[0]

    labelled_rows = np.flatnonzero(~is_unlabelled)
    row_of_group = np.empty(codes[labelled_rows].max(initial=-1) + 1, int)  # any one will do
    row_of_group[codes[labelled_rows]] = labelled_rows
    labels_by_column = [
        np.array(labels, object)[column_codes[row_of_group]]
        for column_codes, labels in coded_columns
    ]
    return Grouping(codes, is_unlabelled, list(zip(*labels_by_column, strict=True)), warnings)


def without_decimal_zero(label: str) -> str:
    """Return a group's label with "3" for "3.0", which is what a missing cell makes of integers."""
    return re.sub(r"(?<![^ ])(-?\d+)\.0(?=,|$)", r"\1", label)


def read_groups(groups: DesignColumns, given: Columns) -> Grouping | None:
    """Return the groups, or None if there are none.

    In a list of tables, the position of a row's table is the last of its labels.
    """
    columns = list(groups.columns)
    if given.table_of_row is not None:
        columns.append(given.table_of_row)
    return combine_labels(columns, "groups") if columns else None


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return for each cell the mean of its variable in its group, or 0 if all of those are NaN."""
    means = np.empty_like(values)
    for variable, cells in enumerate(values):
        sums = np.bincount(groups, np.nan_to_num(cells))
        counts = np.maximum(np.bincount(groups, ~np.isnan(cells)), 1)
        means[variable] = (sums / counts)[groups]
    return means


def constant_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the numbers of the variables that vary between groups, but within none."""
    max_deviation = np.nanmax(np.abs(values - group_means(values, groups)), axis=1)
    # Each cell that is added up for a mean may cost one unit in the last place.
    rounding = np.bincount(groups).max() * np.spacing(np.nanmax(np.abs(values), axis=1))
    varies = np.nanmax(values, axis=1) > np.nanmin(values, axis=1)
    return np.flatnonzero((max_deviation <= rounding) & varies)


def are_many_groups(groups: np.ndarray) -> bool:
    """Return whether there are enough groups for errors and resamples to go by them."""
    return np.count_nonzero(np.bincount(groups)) >= _MIN_RANDOM_GROUPS


def are_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Return whether all the rows that share an ``inner`` code share an ``outer`` code too."""
    outer_of_inner = np.zeros(inner.max() + 1, int)
    outer_of_inner[inner] = outer
    return bool((outer_of_inner[inner] == outer).all())


def positions_by_code(codes: np.ndarray) -> list[np.ndarray]:
    """Return the positions that hold each of the codes that occur, from the lowest code up."""
    order = np.argsort(codes, kind="stable")
    boundaries = np.flatnonzero(np.diff(codes[order])) + 1
    return np.split(order, boundaries)


def free_rows(centred: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the numbers of all rows but one of each group.

    The rows of ``centred``, shape (n_variables, n_rows), sum to 0 in each group, so the others
    imply that one. Which it is comes from a hash of each row's length, and so depends on neither
    the order of rows and columns nor their signs.
    """
    hashes = np.sin(1000 * np.log1p(np.square(centred).sum(axis=0)))
    order = np.lexsort((hashes, groups))
    follows_in_group = np.diff(groups[order]) == 0
    return np.sort(order[1:][follows_in_group])


# Covariates


def read_covariates(given: DesignColumns, gap_remedy: str | None) -> tuple[Controls, list[str]]:
    """Return the covariates, and any warnings.

    A column of words is categorical. With just two words it becomes the indicator of the second,
    so that its coefficient gets a standard error. A missing cell raises an error with the advice
    ``gap_remedy``; for None, it is NaN or the code -1.
    """
    n_rows = len(given.columns[0])
    numeric = {}
    category_names = {}
    category_codes = []
    warnings = []
    for name, column in zip(given.names, given.columns, strict=True):
        if not is_mostly_words(column):
            numeric[name] = column
            continue
        codes, categories = _code_labels(column, sort=True)
        quoted_name = abridged([repr(name)])
        warnings += _spelling_warnings(categories, f"the covariate {quoted_name}")
        is_gap = codes < 0
        if gap_remedy and is_gap.any():
            raise ValueError(
                f"The covariate {quoted_name} has {is_gap.sum()} missing "
                f"labels, the first in row {is_gap.argmax()}. {gap_remedy}"
            )
        if len(categories) == 2:
            numeric[f"{name} = {categories[1]}"] = np.where(is_gap, np.nan, codes)
        else:
            category_names[name] = categories
            category_codes.append(codes)

    numbers = np.empty((0, n_rows))
    if numeric:
        parsed = parse_columns(Columns(list(numeric.values()), list(numeric), None), gap_remedy)
        if parsed.faults:
            refuse_faults(parsed, "covariates")
        numbers = parsed.values
    stacked_codes = np.array(category_codes, int).reshape(-1, n_rows)
    return Controls(numbers, list(numeric), stacked_codes, category_names), warnings


# Interventions


def read_targets(
    interventions: Any, grouping: Grouping | None, is_list: bool, table: Table
) -> np.ndarray | None:
    """Return whether an experiment set each [group, variable], or None if it set none.

    Parameters
    ----------
    interventions : dict
        Maps a group's label to the column, or the columns, that were set in it.
    grouping : Grouping or None
        The groups of all the rows of X.
    is_list : bool
        Whether X was a list of tables, so that an integer key is a table's position.
    table : Table
        The rows that were kept.
    """
    wanted = "a dict from a group's label, or a table's position, to the columns set in it"
    require(isinstance(interventions, Mapping), "interventions", interventions, wanted)
    if not interventions:
        return None
    if grouping is None or table.groups is None:
        raise ValueError(
            "interventions names groups, but the rows have none. Pass groups= with the column that "
            "says which experiment a row is from, or pass X as a list of tables."
        )
    n_groups = len(grouping.labels)
    targets = np.zeros((n_groups, len(table.names)), bool)
    for key, columns in interventions.items():
        groups = _groups_matching(key, grouping.labels, is_list)
        if not groups:
            raise ValueError(
                f"interventions names the group {abridged([repr(key)])}, but the groups are "
                f"{quoted(table.group_names, range(n_groups))}. Correct or remove it."
            )
        if columns is None:
            continue
        for column in as_column_list(columns):
            targets[groups, _target_position(column, key, table.names)] = True

    always_set = np.flatnonzero(targets[np.unique(table.groups)].all(axis=0))
    if len(always_set):
        raise ValueError(
            f"interventions sets {quoted(table.names, always_set)} in every group, so no row shows "
            "its own causes. Leave it out of interventions and declare it with "
            "Knowledge(exogenous=...)."
        )
    return targets if targets.any() else None


def as_column_list(columns: Any) -> list[Any]:
    """Return an argument that names one column, or several, as a list."""
    if isinstance(columns, Iterable) and not isinstance(columns, str):
        return list(columns)
    return [columns]


def _groups_matching(key: Any, labels: list[tuple[str, ...]], is_list: bool) -> list[int]:
    """Return the groups that a key of ``interventions`` means: by all their labels, or by one."""
    if is_list and is_integer(key):
        return [group for group, parts in enumerate(labels) if parts[-1] == str(key)]
    spellings = {", ".join(map(str, key))} if isinstance(key, tuple) else {str(key)}
    spellings = {without_decimal_zero(spelling) for spelling in spellings}
    groups = []
    for group, parts in enumerate(labels):
        column_labels = parts[:-1] if is_list else parts  # without the table's position
        if spellings & set(map(without_decimal_zero, [", ".join(parts), *column_labels])):
            groups.append(group)
    return groups


def _target_position(column: Any, key: Any, names: list[str]) -> int:
    """Return the variable that the group ``key`` sets: by its name, or else by its position."""
    if str(column) in names:
        return names.index(str(column))
    if is_integer(column) and 0 <= column < len(names):
        return column
    raise ValueError(
        f"interventions sets {abridged([repr(column)])} in the group "
        f"{abridged([repr(key)])}, but the variables are "
        f"{quoted(names, range(len(names)))}. Correct or remove it."
    )
