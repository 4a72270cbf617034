"""Rows other than the fitted ones, however few, matched to a fit's columns by name.

The usual rows and the odd ones, read as one table so that they share levels and steps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Coding, Column, Fault, is_no_answer, read_cells
from .frames import Columns, columns_of, columns_of_all, is_list_of_tables
from .parameters import abridged, quoted
from .reading import Design, lagged, read_data
from .table import Table, refuse


def columns_of_rows(rows: Any, source: str = "X") -> Columns:
    """Take apart a table, or one row that is a Series, a dict or a vector."""
    if isinstance(rows, Mapping):
        rows = (
            pd.Series(rows)
            if all(map(pd.api.types.is_scalar, rows.values()))
            else pd.DataFrame(rows)
        )
    if isinstance(rows, pd.Series):
        rows = rows.to_frame().T.infer_objects()
    elif isinstance(rows, np.ndarray | list | tuple) and len(rows) and np.isscalar(rows[0]):
        rows = [rows]
    return columns_of_all(rows) if is_list_of_tables(rows) else columns_of(rows, source)


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns and the design of a fitted table."""

    names: list[str]
    is_named: bool
    codings: dict[str, Coding]  # of the columns of words
    missing: str
    n_lags: int
    grouped_by: tuple[str, ...]  # the columns that gave the groups
    groups: np.ndarray | None  # of each row of X, if groups were given
    group_names: tuple[str, ...]
    clustered_by: tuple[str, ...]
    clusters: np.ndarray | None
    timed_by: tuple[str, ...]
    times: np.ndarray | None
    covariates: dict[str, np.ndarray | None] | None  # with their cells, if X had none
    control_names: list[str]  # the numeric covariates, and then the lags
    category_names: dict[str, list[str]]  # of each covariate that is a category
    interventions: dict[str, list[str]]  # by the groups' names
    checksum: int  # of the cells that those rows held

    @classmethod
    def of(cls, table: Table, missing: str) -> "Schema":
        """Return the schema of a table."""
        controls = table.controls
        targets = (
            [] if table.targets is None else zip(table.group_names, table.targets, strict=True)
        )
        return cls(
            names=table.names,
            is_named=table.labels is not None,
            codings=table.codings,
            missing=missing,
            n_lags=controls.n_lagged // len(table.names) if controls else 0,
            grouped_by=table.grouped_by,
            groups=table.given_groups,
            group_names=table.group_names,
            clustered_by=table.clustered_by,
            clusters=table.given_clusters,
            timed_by=table.timed_by,
            times=table.given_times,
            covariates=table.covariates,
            control_names=controls.names if controls else [],
            category_names=controls.category_names if controls else {},
            interventions={
                name: np.compress(is_set, table.names).tolist()
                for name, is_set in targets
                if is_set.any()
            },
            checksum=table.checksum,
        )

    @property
    def has_groups(self) -> bool:
        """Whether the rows came in groups."""
        return self.groups is not None

    @property
    def control_labels(self) -> list[str]:
        """What every equation is adjusted for."""
        labels = [*(self.covariates or ()), *self.grouped_by]
        if self.groups is not None and not self.grouped_by:
            labels.append("groups")
        return [*labels, "lags"] if self.n_lags else labels


class FittedColumns(NamedTuple):
    """What new rows are matched to."""

    names: list[str]
    is_named: bool
    other_names: list[str]  # of the columns that gave the design

    def positions_in(self, given: Columns, wanted: Sequence[int], source: str) -> list[int]:
        """Return where the ``wanted`` variables are: by name, if both sides have names."""
        names = self.names
        if self.is_named and given.labels is not None:
            if lacking := [variable for variable in wanted if names[variable] not in given.names]:
                raise ValueError(
                    f"{source} lacks the columns {quoted(names, lacking)}, which the model was "
                    "fitted on. Add them, with NaN where they were not measured."
                )
        elif len(given.names) == len(names):
            return list(wanted)
        elif set(given.names) != {*names, *self.other_names}:
            raise ValueError(
                f"{source} has {len(given.names)} columns, and the model was fitted on "
                f"{len(names)}. Pass the same columns, or data frames, which are matched by name."
            )
        return [given.names.index(names[variable]) for variable in wanted]


def code_words(column: Column, name: str, coding: Coding, source: str) -> np.ndarray:
    """Return the codes that the fit gave these words. Numbers are taken as codes."""
    cells = pd.Series(np.asarray(column, object))
    words = cells.map(lambda cell: str(cell).strip().casefold())
    codes = words.map({word.casefold(): code for code, word in enumerate(coding)}).astype(float)
    codes = codes.fillna(pd.to_numeric(cells, errors="coerce").astype(float))
    is_strange = codes.isna() & cells.notna() & ~words.map(is_no_answer)
    if is_strange.any():
        word = abridged([repr(cells[is_strange].iloc[0])])
        raise ValueError(
            f"{source} gives {abridged([repr(name)])} the value {word}, "
            f"but it was fitted with {abridged(map(repr, coding))}. Use one of those."
        )
    return codes.to_numpy()


def read_values(
    given: Columns, positions: list[int], names: list[str], codings: dict[str, Coding], source: str
) -> np.ndarray:
    """Return the [column, row] numbers at those positions, with NaN for a missing cell."""
    values = np.full((len(positions), given.n_rows), np.nan)
    for place, (position, name) in enumerate(zip(positions, names, strict=True)):
        column = given.columns[position]
        if name in codings:
            values[place] = code_words(column, name, codings[name], source)
        elif not pd.isna(column).all() and (read := read_cells(column, values[place], None)):
            words = Fault(
                "Column {column} of {source} holds words. Pass numbers, as in the fit.", 0
            )
            table = Table(values, names, None, given.row_index, {})
            refuse(table, {place: read if isinstance(read, Fault) else words}, source)
    return values


_FEWEST_USUAL = 20  # rows


class Fitted(NamedTuple):
    """How the fitted table was read."""

    columns: FittedColumns
    codings: dict[str, Coding]
    n_lags: int
    design: Mapping[str, list[str]]  # the columns of the groups, covariates and time


class Incident(NamedTuple):
    """One table, whose usual rows come from X."""

    table: Table
    is_odd: np.ndarray
    labels: list[Any] | None  # of the variables, if X has any
    constants: dict[Any, bool]  # the other columns that never varied, and whether they now do
    warnings: list[str]


def _design_columns(fitted: Fitted, usual: Columns, odd: Columns) -> dict[str, pd.Series]:
    columns = {}
    for part, names in fitted.design.items():
        for source, given in ("X", usual), ("odd", odd):
            if not given.has(names):
                raise ValueError(
                    f"{source} lacks {abridged(map(repr, names))}, which gave the {part}. Add that "
                    f"to both X and odd, or name other columns in {part}=."
                )
        for name in names:
            parts = (pd.Series(given.column(name)) for given in (usual, odd))
            columns[name] = pd.concat(parts, ignore_index=True)
    return columns


def _other_columns(
    usual: Columns, odd: Columns, used: set[str]
) -> tuple[dict[Any, bool], list[str]]:
    """Return those that were constant, and a warning that names the rest."""
    if usual.labels is None or odd.labels is None:
        return {}, []
    constants, ignored = {}, []
    for name, label, column in zip(usual.names, usual.labels, usual.columns, strict=True):
        if name in used:
            continue
        values = pd.Series(column).dropna().unique()
        if len(values) == 1 and name in odd.names:
            constants[label] = bool((pd.Series(odd.column(name)).dropna() != values[0]).any())
        else:
            ignored.append(name)
    ignored += [name for name in odd.names if name not in {*used, *usual.names}]
    message = (
        f"These columns were not fitted, so they are not ranked: {abridged(map(repr, ignored))}. "
        "Fit with them too, or leave them out."
    )
    return constants, [message] if ignored else []


def read_incident(fitted: Fitted, X: Any, odd_rows: Any) -> Incident:
    """Read both. Without times, the odd rows of a series are taken to follow the usual ones."""
    names = fitted.columns.names
    usual, odd, everything = columns_of_rows(X), columns_of_rows(odd_rows, "odd"), range(len(names))
    values, used = [], set(fitted.columns.other_names)
    for source, given in ("X", usual), ("odd", odd):
        positions = fitted.columns.positions_in(given, everything, source)
        values.append(read_values(given, positions, names, fitted.codings, source))
        used |= {given.names[position] for position in positions}
    frame = pd.DataFrame(np.hstack(values).T, columns=names)
    frame = frame.assign(**_design_columns(fitted, usual, odd))
    is_odd = np.arange(len(frame)) >= usual.n_rows
    is_kept = ~(is_odd & frame[names].isna().all(axis=1).to_numpy())
    if usual.n_rows < _FEWEST_USUAL:
        raise ValueError(f"X has {usual.n_rows} rows, too few to say what is usual. Pass more.")
    n_odd = np.count_nonzero(is_odd & is_kept)
    if not n_odd:
        raise ValueError("Every cell of odd is missing. Pass at least one value.")

    if "time" in fitted.design:
        steps = frame[fitted.design["time"] + fitted.design.get("groups", [])]
        if steps.duplicated()[is_odd].any():
            raise ValueError("odd repeats a time of X, or its own. Leave the odd rows out of X.")
    table = read_data(frame[is_kept], Design(**fitted.design), "impute", bool(fitted.n_lags))[0]

    def are_odd(table: Table) -> np.ndarray:
        return table.in_given_rows(np.arange(table.values.shape[1])) >= usual.n_rows

    is_odd = are_odd(table)
    is_strange = (~np.isin(codes[is_odd], codes[~is_odd]) for codes in table.fixed_effects)
    if is_odd.sum() < n_odd or any(rows.any() for rows in is_strange):
        raise ValueError(
            "odd has a row whose group or category is missing, or is not in X, so its usual level "
            "is unknown. Add usual rows of it to X, or leave that row out."
        )
    if fitted.n_lags:
        table = lagged(table, fitted.n_lags)
        if not (is_odd := are_odd(table)).any():
            raise ValueError(
                f"No row of odd has its last {fitted.n_lags} steps in X or odd. Begin odd so many "
                "steps earlier."
            )
    labels = None
    if usual.labels is not None and fitted.columns.is_named:
        labels = [usual.labels[usual.names.index(name)] for name in names]
    constants, warnings = _other_columns(usual, odd, used | set(frame.columns))
    return Incident(table, is_odd, labels, constants, warnings)
