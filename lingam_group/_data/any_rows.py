"""Read any rows, however few, with as much of the fit's design as can be found for them.

A keyword that the caller leaves out is found as for a whole table: in the columns that it named, or
else in its stored cells, if these are the rows that were fitted. What cannot be found is None,
since only some answers need it.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cells import Column
from .design import Design, DesignColumns, read_design_columns, read_groups, without_decimal_zero
from .frames import Columns
from .schema import Covariates, Schema
from .table import Controls, parse_columns, refuse_faults

# The code of a group or category that the fit did not have, or of a missing label.
UNKNOWN_CODE = -1


class Rows(NamedTuple):
    """Rows in the fit's own numbering of variables, groups and categories."""

    values: np.ndarray  # (n_variables, n_rows), with NaN for a missing cell
    groups: np.ndarray | None = None  # (n_rows,)
    covariates: Controls | None = None

    def take(self, is_kept: np.ndarray) -> "Rows":
        """Return the rows of a mask."""
        return Rows(
            self.values[:, is_kept],
            None if self.groups is None else self.groups[is_kept],
            None if self.covariates is None else self.covariates.take_rows(is_kept),
        )


def find_groups(
    schema: Schema, given: Columns, values: np.ndarray, design: Design
) -> np.ndarray | None:
    """Return the code of each row's group. ``values`` are the variables of ``given``."""
    record = schema.groups
    if record is None:
        return None
    columns = _design_columns(given, design.groups, "groups", record.columns)
    grouping = read_groups(columns, given)
    if grouping is not None:
        fitted = {without_decimal_zero(name): code for code, name in enumerate(record.names)}
        matches = [fitted.get(without_decimal_zero(name), UNKNOWN_CODE) for name in grouping.names]
        # The last entry serves the rows that lack a label.
        positions = np.where(grouping.is_unlabelled, -1, grouping.codes)
        return np.array([*matches, UNKNOWN_CODE])[positions]
    return record.codes if _are_fitted(schema, values, len(record.codes)) else None


def find_covariates(
    schema: Schema, given: Columns, values: np.ndarray, design: Design
) -> Controls | None:
    """Return the covariates, coded as in the fit. ``values`` are the variables of ``given``."""
    record = schema.covariates
    if record is None:
        return None
    columns = _design_columns(given, design.covariates, "covariates", record.columns)
    if columns.columns:
        return _code_covariates(record, dict(zip(columns.names, columns.columns, strict=True)))
    if not record.cells or not _are_fitted(schema, values, len(record.cells[record.names[0]])):
        return None
    numbers = [record.cells[name] for name in record.numeric_names]
    codes = [record.cells[name] for name in record.category_names]
    return _as_controls(record, numbers, codes, given.n_rows)


def _design_columns(
    given: Columns, value: Any, keyword: str, fitted_names: tuple[str, ...]
) -> DesignColumns:
    names = list(fitted_names)
    if value is None and names and given.has(names):
        return DesignColumns([given.column(name) for name in names], names, True, [])
    return read_design_columns(given, value, keyword)


def _are_fitted(schema: Schema, values: np.ndarray, n_fitted: int) -> bool:
    """Return whether ``values`` are those of the ``n_fitted`` rows that the fit was given."""
    if values.shape[1] != n_fitted:
        return False
    if schema.missing == "drop":
        values = values[:, ~np.isnan(values).any(axis=0)]
    return schema.checksum in (zlib.crc32(np.nan_to_num(values).tobytes()), 0)


def _code_covariates(record: Covariates, columns: dict[str, Column]) -> Controls | None:
    """Code the ``columns`` as the fit did. Returns None if a fitted covariate is not among them."""
    numeric = {name: columns[name] for name in record.numeric_names if name in columns}
    codes = {}
    for name, column in columns.items():
        cells = pd.Series(np.asarray(column, object))
        if name in record.category_names:
            codes[name] = pd.Index(record.category_names[name]).get_indexer(cells.map(str))
        # A covariate of two words became the indicator of the second, named "column = word".
        for fitted in record.numeric_names:
            if fitted.startswith(f"{name} = ") and fitted not in columns:
                is_second = f"{name} = " + cells.map(str) == fitted
                numeric[fitted] = np.where(cells.isna(), np.nan, is_second)
    if len(numeric) < len(record.numeric_names) or len(codes) < len(record.category_names):
        return None

    n_rows = len(next(iter(columns.values())))
    numbers = np.full((len(numeric), n_rows), np.nan)
    for row, name in zip(numbers, record.numeric_names, strict=True):
        if not pd.isna(numeric[name]).all():
            parsed = parse_columns(Columns([numeric[name]], [name], None), None)
            if parsed.faults:
                refuse_faults(parsed, "covariates")
            row[:] = parsed.values[0]
    return _as_controls(record, numbers, [codes[name] for name in record.category_names], n_rows)


def _as_controls(record: Covariates, numbers: Any, codes: Any, n_rows: int) -> Controls:
    return Controls(
        np.reshape(numbers, (-1, n_rows)),
        record.numeric_names,
        np.array(codes, int).reshape(-1, n_rows),
        record.category_names,
    )
