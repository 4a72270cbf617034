"""Columns that describe the rows and are no variables: named in X, or given beside it.

Rows from several sites, people or batches, whose levels are taken out.

Columns to adjust for: numbers, and categories of any number of words.

Which columns an experiment set, in which groups.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Column, is_blank, is_mostly_words
from .frames import Columns, as_frame, columns_of
from .parameters import abridged, is_integer, quoted, require
from .table import Controls, Table, parse_table, refuse

_REMEDY = "Pass the name of a column or index level, a list of names, or one label for each row."


class DesignColumns(NamedTuple):
    """The columns that one parameter gives."""

    columns: list[Column]
    names: list[str]
    is_named: bool  # so that they can be found in X again
    warnings: list[str]

    @property
    def names_in_x(self) -> tuple[str, ...]:
        """The columns of X, or the levels of its index, that these are."""
        return tuple(self.names) if self.is_named else ()


def _names_in(given: Columns, value: Any, parameter: str) -> list[str] | None:
    """Return the columns or levels that ``value`` names, or None if it has a cell for each row."""
    is_list = isinstance(value, list | tuple | set | pd.Index)
    is_short = is_list and given.n_rows != len(value) <= len(given.names) + len(given.levels)
    if not np.isscalar(value) and not is_short:
        return None
    wanted = list(map(str, value if is_short else [value]))
    if given.labels is None:
        wanted = [f"x{name}" if name.isdigit() else name for name in wanted]
    if strangers := [repr(name) for name in wanted if not given.has([name])]:
        raise ValueError(
            f"{parameter} names {abridged(strangers)}, but the columns of X are "
            f"{quoted(given.names, range(len(given.names)))}. {_REMEDY}"
        )
    return list(dict.fromkeys(wanted))


def _aligned(
    frame: pd.DataFrame, index: pd.Index | None, parameter: str
) -> tuple[pd.DataFrame, list[str]]:
    """Match rows by their index, as pandas would; say so wherever position disagrees."""
    if index is None or frame.index.equals(index):
        return frame, []
    differs = f"The index of {parameter} differs from that of X, so its rows were matched by"
    if frame.index.is_unique and index.isin(frame.index).all():
        remedy = f"index. To match them by position, pass {parameter} as an array."
        return frame.loc[index], [f"{differs} {remedy}"] if len(frame) == len(index) else []
    remedy = "position. Check that they are in the same order, and pass an array to confirm it."
    is_counted = frame.index.equals(pd.RangeIndex(len(frame)))
    return frame, [] if is_counted else [f"{differs} {remedy}"]


def read_design_columns(given: Columns, value: Any, parameter: str) -> DesignColumns:
    """Return the columns that ``value`` names or holds."""
    names = [] if value is None else _names_in(given, value, parameter)
    if names is not None:
        return DesignColumns(list(map(given.column, names)), names, True, [])
    warnings: list[str] = []
    if isinstance(value, pd.Series | pd.Categorical):
        is_indexed = isinstance(value, pd.Series)
        value = pd.DataFrame({getattr(value, "name", None) or parameter: value})
        given = given if is_indexed else given._replace(row_index=None)
    if isinstance(value, pd.DataFrame):
        value, warnings = _aligned(value, given.row_index, parameter)
    if isinstance(value, pd.DataFrame) or as_frame(value) is not None:
        columns, names, *_ = columns_of(value, parameter)
    else:
        cells = value.to_numpy() if hasattr(value, "to_numpy") else value
        cells = cells if isinstance(cells, np.ndarray) else np.asarray(cells, object)
        columns = list(cells.T) if cells.ndim == 2 else [cells.ravel()]
        names = [f"{parameter}[{i}]" for i in range(len(columns))]
    if len(columns[0]) != (n_rows := len(given.columns[0])):
        raise ValueError(
            f"{parameter} has {len(columns[0])} labels for {n_rows} rows of X. {_REMEDY}"
        )
    return DesignColumns(columns, names, False, warnings)


def code_labels(column: Column, sort: bool = False) -> tuple[np.ndarray, list[str]]:
    """Return each row's code, or -1 for no label, and the labels as text."""
    codes, labels = pd.factorize(column)
    texts = list(map(str, labels))
    is_real = ~np.array([*map(is_blank, texts), True])
    ranked = np.flatnonzero(is_real)
    if sort:  # so that the first level does not depend on the order of the rows
        keys = labels.codes if isinstance(labels, pd.Categorical) else np.array(texts)
        ranked = ranked[np.argsort(keys[ranked], kind="stable")]
    renumbered = np.full(len(is_real), -1)
    renumbered[ranked] = np.arange(len(ranked))
    return renumbered[codes], [texts[code] for code in ranked]


def spelt_twice(labels: list[str], parameter: str) -> list[str]:
    """Name the labels that differ only in case, spaces or hyphens."""
    spellings = defaultdict(list)
    for label in labels:
        plain = re.sub(r"(?<=\D)[\s_-]+(?=\D)", " ", label.strip())
        spellings[unicodedata.normalize("NFKC", plain).casefold()].append(repr(label))
    listed = abridged(" and ".join(same) for same in spellings.values() if len(same) > 1)
    message = (
        f"These labels of {parameter} differ only in case or spacing, and were kept apart: "
        f"{listed}. If they mean the same, spell them alike, as with .str.strip().str.lower()."
    )
    return [message] if listed else []


_MANY_GROUPS = 10  # from here on, groups stand for independent draws; fewer are taken as fixed


class Grouping(NamedTuple):
    """The groups of all the rows of X."""

    codes: np.ndarray
    is_unlabelled: np.ndarray
    labels: list[tuple[str, ...]]  # of each group: one for each column, then its table's position
    warnings: list[str]


def read_groups(keys: list[Column], n_rows: int, parameter: str) -> Grouping:
    """Make a group of each combination of labels that occurs."""
    codes, is_unlabelled = np.zeros(n_rows, int), np.zeros(n_rows, bool)
    coded, warnings = list(map(code_labels, keys)), []
    for row_codes, labels in coded:
        is_unlabelled |= row_codes < 0
        codes = pd.factorize(codes * (len(labels) + 1) + row_codes + 1)[0]
        warnings += spelt_twice(labels, parameter)
    member = np.empty(codes.max() + 1, int)
    member[codes] = np.arange(n_rows)
    parts = (
        np.array([*labels, "no label"], object)[row_codes[member]] for row_codes, labels in coded
    )
    return Grouping(codes, is_unlabelled, list(zip(*parts, strict=True)), warnings)


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return for each cell the mean of its column in its group, leaving out NaN."""
    means = np.empty_like(values)
    for column, column_means in zip(values, means, strict=True):
        counts = np.maximum(np.bincount(groups, ~np.isnan(column)), 1)
        column_means[:] = (np.bincount(groups, np.nan_to_num(column)) / counts)[groups]
    return means


def constant_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the variables that vary between groups alone."""
    left = np.nanmax(np.abs(values - group_means(values, groups)), axis=1)
    rounding = np.bincount(groups).max() * np.spacing(np.nanmax(np.abs(values), axis=1))
    return np.flatnonzero((left <= rounding) & (np.nanmax(values, 1) > np.nanmin(values, 1)))


def are_many(groups: np.ndarray) -> bool:
    """Return whether there are groups enough for errors and resamples to go by them."""
    return np.count_nonzero(np.bincount(groups)) >= _MANY_GROUPS


def are_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Return whether all the rows of each ``inner`` level share one ``outer`` level."""
    outer_of = np.zeros(inner.max() + 1, int)
    outer_of[inner] = outer
    return bool((outer_of[inner] == outer).all())


def free_rows(centred: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return all rows but one of each group, which the others imply once they are centred."""
    # The choice is arbitrary, but depends on neither the order of rows and columns nor on signs.
    lots = np.sin(1000 * np.log1p(np.square(centred).sum(axis=0)))
    ranked = np.lexsort((lots, groups))
    return np.sort(ranked[1:][np.diff(groups[ranked]) == 0])


def read_covariates(given: DesignColumns, gap_remedy: str | None) -> tuple[Controls, list[str]]:
    """Return the covariates, and any warning. A category has the code -1 where it is missing."""
    n_rows, columns, levels, codes, warnings = len(given.columns[0]), {}, {}, [], []
    for name, column in zip(given.names, given.columns, strict=True):
        if not is_mostly_words(column):
            columns[name] = column
            continue
        row_codes, words = code_labels(column, sort=True)
        warnings += spelt_twice(words, f"the covariate {abridged([repr(name)])}")
        if gap_remedy and (row_codes < 0).any():
            raise ValueError(
                f"The covariate {abridged([repr(name)])} has {(row_codes < 0).sum()} missing "
                f"labels, the first in row {(row_codes < 0).argmax()}. {gap_remedy}"
            )
        if len(words) == 2:  # as a number, its weight gets a standard error
            columns[f"{name} = {words[1]}"] = np.where(row_codes < 0, np.nan, row_codes)
        else:
            levels[name] = words
            codes.append(row_codes)
    numbers = np.empty((0, n_rows))
    if columns:
        table, faults = parse_table(Columns([*columns.values()], [*columns], None), gap_remedy)
        if faults:
            refuse(table, faults, "covariates")
        numbers = table.values
    return Controls(numbers, [*columns], np.array(codes, int).reshape(-1, n_rows), levels), warnings


def pack_covariates(given: DesignColumns, context: Controls) -> dict[str, np.ndarray | None]:
    """Return what it takes to find the covariates again: their names, or else their cells."""
    if given.is_named:
        return dict.fromkeys(given.names)
    cells = [*context.numbers.copy(), *context.category_codes.astype(np.int32)]
    return dict(zip([*context.names, *context.category_names], cells, strict=True))


def unpack_covariates(packed: dict[str, np.ndarray | None]) -> list[str] | pd.DataFrame:
    """Return a value for ``covariates`` that gives the same again."""
    stored = {name: cells for name, cells in packed.items() if cells is not None}
    if not stored:
        return list(packed)
    return pd.DataFrame(
        {
            name: cells
            if cells.dtype.kind == "f"
            else pd.Categorical.from_codes(cells, range(cells.max() + 1))
            for name, cells in stored.items()
        }
    )


# A target that varies by less than this share of its shift was held constant.
HELD_WITHIN = 0.1


def _groups_called(key: Any, labels: list[tuple[str, ...]], is_list: bool) -> list[int]:
    if is_list and is_integer(key):
        return [group for group, parts in enumerate(labels) if parts[-1] == str(key)]
    spellings = {", ".join(map(str, key))} if isinstance(key, tuple) else {str(key)}
    if is_integer(key):
        spellings.add(f"{key}.0")
    return [
        g
        for g, parts in enumerate(labels)
        if spellings & {", ".join(parts), *parts[: len(parts) - is_list]}
    ]


def read_targets(
    interventions: Any, labels: list[tuple[str, ...]], is_list: bool, table: Table
) -> np.ndarray | None:
    """Return whether each [group, variable] was set, or None if none was."""
    wanted = "a dict from a group's label, or a table's position, to the columns set in it"
    require(isinstance(interventions, Mapping), "interventions", interventions, wanted)
    if not interventions:
        return None
    if table.groups is None:
        raise ValueError(
            "interventions names groups, but the rows have none. Pass groups= with the column that "
            "says which experiment a row is from, or pass X as a list of tables."
        )
    names, targets = table.names, np.zeros((len(labels), len(table.names)), bool)
    for key, columns in interventions.items():
        if not (groups := _groups_called(key, labels, is_list)):
            raise ValueError(
                f"interventions names the group {abridged([repr(key)])}, but the groups are "
                f"{quoted(table.group_names, range(len(labels)))}. Correct or remove it."
            )
        is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
        for column in columns if is_several else [] if columns is None else [columns]:
            is_position = (
                str(column) not in names and is_integer(column) and 0 <= column < len(names)
            )
            if not is_position and str(column) not in names:
                raise ValueError(
                    f"interventions sets {abridged([repr(column)])} in the group "
                    f"{abridged([repr(key)])}, but the variables are "
                    f"{quoted(names, range(len(names)))}. Correct or remove it."
                )
            targets[groups, column if is_position else names.index(str(column))] = True
    if len(always := np.flatnonzero(targets[np.unique(table.groups)].all(axis=0))):
        raise ValueError(
            f"interventions sets {quoted(names, always)} in every group, so no row shows its own "
            "causes. Leave it out of interventions and declare it with Knowledge(exogenous=...)."
        )
    return targets if targets.any() else None
