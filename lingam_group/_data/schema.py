"""The schema of a table, and the reading of rows by it.

`read_data` reads ``X`` and its design for the first time, and gives a `Table` with its `Schema`:
the names of the variables, the codes of their words, and a small record for each keyword of the
design. The fit stores that schema, and reads through it whatever a method is given later:

- `Schema.read` takes a whole table, with the checks of a fit.
- `Schema.read_rows` takes any rows, however few.

Both match columns by name where both sides have names, and ignore any others.

A keyword that the caller leaves out is found again by one rule. If it named columns and ``X`` has
them, they are used. Otherwise its stored cells are, provided that ``X`` holds the very rows that
were fitted.

The records hold built-in and NumPy types alone, so that `_stored.py` can write them as plain dicts.
Their arrays have shape (n_rows,), for all the rows of ``X``, even those that were left out.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .cells import Coding, Column, Fault, is_no_answer, read_cells
from .clusters import crossed_keys
from .design import (
    Design,
    DesignColumns,
    Grouping,
    combine_labels,
    read_covariates,
    read_groups,
    read_targets,
)
from .frames import Columns, is_list_of_tables, split_table, split_tables
from .parameters import abridged, is_integer, lag_names, quoted, require
from .reading import (
    GAP_REMEDY,
    check_design,
    keep_usable_rows,
    lagged,
    read_variables,
    split_off_design,
)
from .table import Controls, ParsedColumns, Table, list_positions, refuse_faults
from .time import read_steps

_UNEXPECTED_WORDS = Fault(
    "Column {column} of {source} holds words. Pass numbers, as in the fit.", row=0
)


@dataclass(frozen=True, eq=False)
class RowLabels:
    """What ``groups`` or ``clusters`` gave."""

    columns: tuple[str, ...]  # of X or its index; none if the labels came beside X
    codes: np.ndarray  # -1 for a row without a label
    names: tuple[str, ...] = ()  # of each code; those of clusters are not kept
    crossed: tuple[np.ndarray, ...] = ()  # the codes of each key, if clusters are crossed

    def as_argument(self) -> np.ndarray:
        """Return a value of the keyword that gives the fitted rows these labels again."""
        if self.crossed:
            labels = np.array(self.crossed, object).T
            labels[self.codes < 0] = None
            return labels
        names = self.names or range(self.codes.max() + 1)
        return np.array([*names, None], object)[self.codes]


@dataclass(frozen=True, eq=False)
class Times:
    """What ``time`` gave."""

    columns: tuple[str, ...]  # of X or its index; none if the times came beside X
    steps: np.ndarray | None  # None if stored format 4 kept only the column's name

    def as_argument(self) -> np.ndarray | None:
        """Return a value of the keyword that gives the fitted rows these times again."""
        return self.steps


@dataclass(frozen=True, eq=False)
class Covariates:
    """What ``covariates`` gave."""

    columns: tuple[str, ...]  # of X or its index; none if the covariates came beside X
    cells: dict[str, np.ndarray]  # of those beside X: floats, or a categorical one's integer codes
    numeric_names: list[str]
    category_names: dict[str, list[str]]  # the categories of each categorical covariate

    @property
    def names(self) -> list[str]:
        """The names of all the covariates."""
        return list(self.columns or self.cells)

    def as_argument(self) -> pd.DataFrame | None:
        """Return a value of the keyword that gives the same again, or None if X held the cells."""
        if not self.cells:
            return None
        columns: dict[str, Column] = dict(self.cells)
        for name, cells in self.cells.items():
            if cells.dtype.kind != "f":
                columns[name] = pd.Categorical.from_codes(cells, range(cells.max() + 1))
        return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class Experiments:
    """What ``interventions`` gave."""

    targets: np.ndarray  # (n_groups, n_variables): whether the variable was set in that group
    # (n_groups, 2, n_variables): each group's means and standard deviations, by which a table in a
    # list is known again. None before stored format 6.
    profiles: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Schema:
    """The variables of a table and its design. A keyword that was not given has None."""

    names: list[str]
    is_named: bool  # False for an array, whose names are made up
    codings: dict[str, Coding]  # of the variables that were given as words
    missing: str = "raise"  # the estimator's parameter
    n_lags: int = 0
    groups: RowLabels | None = None
    covariates: Covariates | None = None
    experiments: Experiments | None = None
    clusters: RowLabels | None = None
    time: Times | None = None
    checksum: int = 0  # of the values, to recognise the fitted rows; 0 if there is no need or none

    @property
    def row_design(self) -> dict[str, RowLabels | Times | Covariates]:
        """The record of each keyword that was given and has a cell for each row."""
        records = {
            "groups": self.groups,
            "clusters": self.clusters,
            "time": self.time,
            "covariates": self.covariates,
        }
        return {keyword: record for keyword, record in records.items() if record is not None}

    @property
    def other_names(self) -> list[str]:
        """The names of the columns that gave the design, and of any covariates beside X."""
        names: list[str] = []
        for record in self.row_design.values():
            names += record.names if isinstance(record, Covariates) else record.columns
        return names

    @property
    def has_groups(self) -> bool:
        """Whether the rows came in groups."""
        return self.groups is not None

    @property
    def grouped_by(self) -> tuple[str, ...]:
        """The columns of X that gave the groups."""
        return () if self.groups is None else self.groups.columns

    @property
    def group_names(self) -> tuple[str, ...]:
        """The name of each group."""
        return () if self.groups is None else self.groups.names

    @cached_property
    def interventions(self) -> dict[str, list[str]]:
        """The names of the variables that were set, by the name of each group that has any."""
        if self.experiments is None:
            return {}
        return {
            group: np.compress(is_set, self.names).tolist()
            for group, is_set in zip(self.group_names, self.experiments.targets, strict=True)
            if is_set.any()
        }

    @cached_property
    def control_names(self) -> list[str]:
        """The names of the numeric covariates, and then of the lags."""
        covariates = [] if self.covariates is None else self.covariates.numeric_names
        return covariates + lag_names(self.names, self.n_lags)

    @property
    def category_names(self) -> dict[str, list[str]]:
        """The categories of each categorical covariate."""
        return {} if self.covariates is None else self.covariates.category_names

    @property
    def control_labels(self) -> list[str]:
        """What every equation is adjusted for, in a few words."""
        labels = [] if self.covariates is None else self.covariates.names
        if self.groups is not None:
            labels += self.groups.columns or ["groups"]
        if self.n_lags:
            labels.append("lags")
        return labels

    # Whole tables

    def read(self, X: Any, design: Design) -> Table:
        """Read a table with the same variables, and treat its gaps, design and lags as before."""
        table = self.read_without_lags(X, design)
        return lagged(table, self.n_lags) if self.n_lags else table

    def read_without_lags(self, X: Any, design: Design) -> Table:
        """Do as `read` does, but keep every row of a series and add no lags."""
        table = self._read_with_stored_design(X, design)
        self._check_same_variables(table.schema)
        if design.interventions is None and self.interventions and is_list_of_tables(X):
            self._check_same_experiments(table.schema)
        return table._replace(schema=replace(table.schema, names=self.names))

    def _name_columns(self, given: Columns, design: Design) -> Design:
        """Fill in each keyword that was left out with the columns it named, if they are there."""
        for keyword, record in self.row_design.items():
            columns = list(record.columns)
            if getattr(design, keyword) is None and columns and given.has(columns):
                design = design._replace(**{keyword: columns})
        return design

    def _read_with_stored_design(self, X: Any, design: Design) -> Table:
        """Read ``X`` with the keywords that are given, and find the others again."""
        given = split_tables(X)
        design = self._name_columns(given, design)
        if design.interventions is None and self.interventions:
            design = design._replace(interventions=self.interventions)
        stored = {
            keyword: _with_row_index(record.as_argument(), given.row_index)
            for keyword, record in self.row_design.items()
            if getattr(design, keyword) is None
        }
        is_series = bool(self.n_lags)
        names = self.names if self.is_named and given.labels is not None else None
        if all(cells is not None and len(cells) == given.n_rows for cells in stored.values()):
            table, _ = read_data(X, design._replace(**stored), self.missing, is_series, names)
            if not stored or self.checksum in (table.schema.checksum, 0):
                return table
        if list(stored) == ["groups"] and is_list_of_tables(X):  # whose tables are its groups
            return read_data(X, design, self.missing, is_series, names)[0]
        arguments = ", ".join(f"{keyword}=" for keyword in stored)
        raise ValueError(
            f"The model was fitted with {' and '.join(stored)}, and X does not hold the same rows, "
            f"so theirs are not known. Pass {arguments} here too."
        )

    def _check_same_variables(self, other: "Schema") -> None:
        """Refuse a table whose number of columns, or whose codes of words, differ from these."""
        if len(other.names) != len(self.names):
            raise ValueError(
                f"X has {len(other.names)} columns ({abridged(other.names)}), but the model was "
                f"fitted on {len(self.names)} ({abridged(self.names)}). "
                "Pass the same columns, in the same order, or data frames, which are matched by "
                "name."
            )
        for name, words in other.codings.items():
            fitted_words = self.codings.get(name, words)
            if list(map(str.casefold, words)) != list(map(str.casefold, fitted_words)):
                raise ValueError(
                    f"Column {abridged([repr(name)])} has the values {abridged(words)}, but was "
                    f"fitted with {abridged(fitted_words)}. Pass the same categories, in the same "
                    "order."
                )

    def _check_same_experiments(self, other: "Schema") -> None:
        """Refuse a list of tables if one is most like a fitted table that had other targets.

        The fit knew its experiments by their positions in the list, which a new list need not keep.
        """
        assert self.experiments is not None
        assert other.experiments is not None
        if other.checksum == self.checksum:
            return
        fitted = self.experiments.profiles
        if fitted is not None and other.experiments.profiles is not None:
            units = np.fmax.reduce(fitted[:, 1]) + np.nanstd(fitted[:, 0], axis=0)
            nearest = [
                np.nansum(np.square((fitted - profile) / units), axis=(1, 2)).argmin()
                for profile in other.experiments.profiles
            ]
            if np.array_equal(self.experiments.targets[nearest], other.experiments.targets):
                return
        raise ValueError(
            "The model was fitted with interventions, by the tables' positions, and those in X "
            "do not look like the same tables in the same order. Pass interventions= here too."
        )

    # Any rows

    def read_rows(
        self, given: Columns, source: str, variables: Sequence[int] | None = None
    ) -> tuple[np.ndarray, list[int]]:
        """Find some variables among the columns of any rows, and read their cells.

        Parameters
        ----------
        given : Columns
            As from `split_rows`. Other columns may be there too, and cells may be missing.
        source : str
            The name of the argument, for messages.
        variables : sequence of int, optional
            By default all of them.

        Returns
        -------
        values : ndarray of shape (len(variables), n_rows)
            With NaN for a missing cell.
        positions : list of int
            Of those variables among the columns of ``given``.
        """
        if variables is None:
            variables = range(len(self.names))
        positions = self._match_columns(given, variables, source)
        values = [
            self.read_column(variable, given.columns[position], source, given.row_index)
            for variable, position in zip(variables, positions, strict=True)
        ]
        return np.array(values), positions

    def _match_columns(self, given: Columns, variables: Sequence[int], source: str) -> list[int]:
        """Return the positions of the variables: by name if both sides have names."""
        if self.is_named and given.labels is not None:
            _require_columns(given, [self.names[variable] for variable in variables], source)
        elif len(given.names) == len(self.names):
            return list(variables)
        elif set(given.names) != {*self.names, *self.other_names}:
            raise ValueError(
                f"{source} has {len(given.names)} columns, and the model was fitted on "
                f"{len(self.names)}. Pass the same columns, or data frames, which are matched by "
                "name."
            )
        return [given.names.index(self.names[variable]) for variable in variables]

    def read_column(
        self, variable: int, column: Column, source: str, row_index: pd.Index | None = None
    ) -> np.ndarray:
        """Return one variable's cells as floats, with words coded as before and NaN for a gap."""
        name = self.names[variable]
        if name in self.codings:
            return _apply_coding(column, name, self.codings[name], source)
        values = np.full(len(column), np.nan)
        if pd.isna(column).all():
            return values
        result = read_cells(column, values, None)
        if result:
            fault = result if isinstance(result, Fault) else _UNEXPECTED_WORDS
            refuse_faults(ParsedColumns(values[None], [name], row_index, {}, {0: fault}), source)
        return values


def _require_columns(given: Columns, names: list[str], source: str) -> None:
    """Refuse a table that lacks any of the fitted columns ``names``."""
    absent = [position for position, name in enumerate(names) if name not in given.names]
    if absent:
        raise ValueError(
            f"{source} lacks the columns {quoted(names, absent)}, which the model was fitted on. "
            "Add them, with NaN where they were not measured."
        )


def _select_columns(given: Columns, names: list[str]) -> Columns:
    """Return just these columns of a data frame, in this order."""
    if given.names == names:
        return given
    _require_columns(given, names, "X")
    assert given.labels is not None
    positions = [given.names.index(name) for name in names]
    return given._replace(
        columns=[given.columns[position] for position in positions],
        names=names,
        labels=[given.labels[position] for position in positions],
        matrix=None,
    )


def _with_row_index(cells: Any, row_index: pd.Index | None) -> Any:
    """Give a stored frame the index of X, so that its rows are matched by position."""
    if isinstance(cells, pd.DataFrame) and row_index is not None and len(cells) == len(row_index):
        return cells.set_axis(row_index)
    return cells


def _apply_coding(column: Column, name: str, coding: Coding, source: str) -> np.ndarray:
    """Return the code of each word, in any case. Numbers are taken as codes."""
    cells = pd.Series(np.asarray(column, object))
    words = cells.map(lambda cell: str(cell).strip().casefold())
    code_of_word = {word.casefold(): code for code, word in enumerate(coding)}
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    codes = words.map(code_of_word).astype(float).fillna(numbers)
    is_unknown = codes.isna() & cells.notna() & ~words.map(is_no_answer)
    if is_unknown.any():
        word = abridged([repr(cells[is_unknown].iloc[0])])
        raise ValueError(
            f"{source} gives {abridged([repr(name)])} the value {word}, "
            f"but it was fitted with {abridged(map(repr, coding))}. Use one of those."
        )
    return codes.to_numpy()


def split_rows(rows: Any, source: str = "X") -> Columns:
    """Split a table into its columns, or one row that is a Series, a dict or a vector."""
    if isinstance(rows, Mapping):
        is_one_row = all(map(pd.api.types.is_scalar, rows.values()))
        rows = pd.Series(rows) if is_one_row else pd.DataFrame(rows)
    if isinstance(rows, pd.Series):
        rows = rows.to_frame().T.infer_objects()
    elif isinstance(rows, np.ndarray | list | tuple) and len(rows) and np.isscalar(rows[0]):
        rows = [rows]
    return split_tables(rows) if is_list_of_tables(rows) else split_table(rows, source)


def position_of(names: list[str], parameter: str, column: Any) -> tuple[int, str | None]:
    """Return the variable that an argument names, and any warning.

    As in lingam an integer is a position if it can be one, even if a column has it as its name.
    """
    is_name = str(column) in names
    if is_integer(column) and 0 <= column < len(names):
        warning = None
        if is_name and names.index(str(column)) != column:
            warning = (
                f"{parameter}={column} is taken as a position, that of column "
                f"{quoted(names, [column])}. Pass the text '{column}' for the column so named."
            )
        return int(column), warning
    wanted = f"a position from 0 to {len(names) - 1}, or one of {quoted(names, range(len(names)))}"
    require(is_name, parameter, column, wanted)
    return names.index(str(column)), None


# The first reading, which makes the schema


def read_data(
    X: Any, design: Design, missing: str, is_series: bool = False, names: list[str] | None = None
) -> tuple[Table, list[str]]:
    """Read ``X`` and its design, in the steps of `reading.py`.

    Parameters
    ----------
    X : table or list of tables
    design : Design
    missing : {"raise", "drop", "impute"}
    is_series : bool
        Whether the rows follow one another in time. The lags are added later, by `reading.lagged`.
    names : list of str, optional
        The variables to take from a data frame. By default, all that the design does not name.

    Returns
    -------
    table : Table
        The rows that can be used, with the schema.
    warnings : list of str
        On how it was read.
    """
    given = split_tables(X)
    design = check_design(design, given, is_series)
    given, parts = split_off_design(given, design)
    if names is not None:
        for keyword, part in parts.items():
            if taken := [name for name in part.names_in_x if name in names]:
                raise ValueError(
                    f"{keyword} names {abridged(map(repr, taken))}, which the model was fitted on "
                    "as a variable. Leave it out there, or fit again."
                )
        given = _select_columns(given, names)
    gap_remedy = GAP_REMEDY if missing == "raise" else None
    variables, warnings = read_variables(given, gap_remedy)
    for part in parts.values():
        warnings += part.warnings

    records: dict[str, Any] = {}  # the fields of the schema
    arrays: dict[str, Any] = {}  # and those of the table
    grouping = read_groups(parts["groups"], given)
    if grouping is not None:
        codes = _label_codes(grouping, "groups", given, missing)
        records["groups"] = RowLabels(parts["groups"].names_in_x, codes, grouping.names)
        arrays["groups"] = grouping.codes
        warnings += grouping.warnings
    if parts["clusters"].columns:
        clustering = combine_labels(parts["clusters"].columns, "clusters")
        codes = _label_codes(clustering, "clusters", given, missing)
        keys = crossed_keys(parts["clusters"], clustering, variables.values)
        records["clusters"] = RowLabels(parts["clusters"].names_in_x, codes, crossed=tuple(keys))
        arrays["clusters"] = keys[0] if len(keys) else clustering.codes
        arrays["crossed_clusters"] = tuple(keys[1:])
        warnings += clustering.warnings
    if parts["covariates"].columns:
        controls, covariate_warnings = read_covariates(parts["covariates"], gap_remedy)
        records["covariates"] = _record_covariates(parts["covariates"], controls)
        arrays["controls"] = controls
        warnings += covariate_warnings
    if parts["time"].columns:
        steps, time_warnings = read_steps(parts["time"], arrays.get("groups"), given.row_index)
        records["time"] = Times(parts["time"].names_in_x, steps)
        arrays["times"] = steps
        warnings += time_warnings

    schema = Schema(given.names, given.labels is not None, variables.codings, missing, **records)
    table = Table(variables.values, schema, given.labels, given.row_index, **arrays)
    table = keep_usable_rows(table)

    # The last two fields depend on the rows that were kept.
    targets = None
    if design.interventions is not None:
        is_list = given.table_of_row is not None
        targets = read_targets(design.interventions, grouping, is_list, table)
    experiments = None if targets is None else Experiments(targets, _profiles(table))
    checksum = zlib.crc32(np.nan_to_num(table.values).tobytes()) if records else 0
    schema = replace(schema, experiments=experiments, checksum=checksum)
    return table._replace(schema=schema), warnings


def _profiles(table: Table) -> np.ndarray:
    """Return each group's means and standard deviations, shape (n_groups, 2, n_variables)."""
    by_group = pd.DataFrame(table.values.T).groupby(table.groups)
    groups = range(len(table.group_names))
    return np.stack([by_group.mean().reindex(groups), by_group.std().reindex(groups)], axis=1)


def _label_codes(grouping: Grouping, keyword: str, given: Columns, missing: str) -> np.ndarray:
    """Return each row's code, with -1 for a missing label unless ``missing`` refuses those."""
    unlabelled = np.flatnonzero(grouping.is_unlabelled)
    if missing == "raise" and len(unlabelled):
        raise ValueError(
            f"{keyword} has {len(unlabelled)} missing labels, the first in row "
            f"{list_positions(unlabelled[:1], given.row_index)}. Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    return np.where(grouping.is_unlabelled, -1, grouping.codes).astype(np.int32)


def _record_covariates(given: DesignColumns, controls: Controls) -> Covariates:
    """Keep what it takes to find the covariates again: their names in X, or else their cells."""
    cells = {}
    if not given.is_named:
        names = [*controls.names, *controls.category_names]
        columns = [*controls.numbers.copy(), *controls.category_codes.astype(np.int32)]
        cells = dict(zip(names, columns, strict=True))
    return Covariates(given.names_in_x, cells, controls.names, controls.category_names)
