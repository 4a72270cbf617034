"""From what the user passes as ``X``, and says of its design, to a table."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from .beside import Beside, read_beside
from .covariates import pack_covariates, read_covariates
from .frames import Columns, columns_of_all
from .gaps import GAP_REMEDY, drop_incomplete, mark_gaps
from .groups import Grouping, read_groups
from .interventions import read_targets
from .misread import misreading, refuse_a_covariance_matrix
from .names import listing
from .series import with_lags
from .table import Table, parse_table, refuse, row_labels
from .times import design_from_index, read_steps
from .validation import redundancies

_BESIDE = "groups", "covariates", "time", "clusters"
_ROWS_PER_WEIGHT = 1.5
MOST_COLUMNS = 5000  # memory and time grow with their square
_ALWAYS_ALLOWED, _COLUMNS_PER_ROW = 2000, 50  # a wider table would take minutes to say nothing


class Design(NamedTuple):
    """What the user says of how the rows came about."""

    groups: Any = None
    covariates: Any = None
    interventions: Any = None
    clusters: Any = None
    time: Any = None


def without_lone_rows(table: Table) -> Table:
    """Leave out each row that is alone in its group or category, which shows nothing within one."""
    is_alone = table.is_alone()
    if is_alone.all() and table.groups is not None and np.bincount(table.groups).max() == 1:
        raise ValueError(
            "groups gives each row a group of its own, so nothing varies within one. Pass the "
            "site or person that several rows share, or leave groups out."
        )
    if is_alone.all():
        raise ValueError(
            "covariates gives each row a category of its own, which leaves nothing to fit. Drop "
            "IDs and free text from covariates, and pass dates as numbers."
        )
    if not is_alone.any():
        return table
    kind = "group" if len(table.factors) == (table.groups is not None) else "group or category"
    return table.keeping(
        ~is_alone, f"{is_alone.sum()} rows were left out, as each is alone in its {kind}."
    )


def _noted(table: Table) -> Table:
    notes = list(table.notes)
    if table.groups is not None:
        count = np.count_nonzero(np.bincount(table.groups))
        notes.append(
            f"The levels of {count} groups were taken out, so effects are those within a group."
        )
    if table.clusters is not None:
        notes.append(
            f"Errors, tests and resamples go by {len(np.unique(table.clusters))} clusters."
        )
    if table.covariates:
        notes.append(f"Every equation is adjusted for {listing(map(repr, table.covariates))}.")
    return table._replace(notes=tuple(notes))


def _check_width(size: int, n_rows: int) -> None:
    most = min(max(_COLUMNS_PER_ROW * n_rows, _ALWAYS_ALLOWED), MOST_COLUMNS)
    if size > most:
        raise ValueError(
            f"X has {size} columns and {n_rows} rows, and the limit for so many rows is {most} "
            "columns. Transpose X if its rows are the variables; otherwise select or combine "
            "columns first."
        )


def _checked(design: Design, given: Columns, is_series: bool) -> Design:
    """Refuse what the estimator cannot take, and let a series' index speak."""
    if not is_series:
        if design.time is not None:
            raise ValueError("time= is for a series. Use VARGroupLiNGAM, or leave time out.")
        return design
    if design.interventions is not None:
        raise ValueError("A series takes no interventions. Pass the settings as covariates=.")
    if not given.levels:
        return design
    groups, time = design_from_index(given, design.groups, design.time)
    return design._replace(groups=groups, time=time)


def _take_apart(given: Columns, design: Design) -> tuple[Columns, list[Beside]]:
    """Return the variables, and the columns for groups, covariates, time and clusters."""
    try:
        parts = [read_beside(given, getattr(design, name), name) for name in _BESIDE]
    except ValueError as error:  # a misread file lacks the column that was named
        hints = misreading(given, *parse_table(given, None))
        raise ValueError(" ".join([str(error), *hints])) from None
    if both := set(parts[0].names_in_x) & set(parts[1].names_in_x):
        raise ValueError(
            f"groups and covariates both name {listing(map(repr, both))}. Keep it in groups alone."
        )
    taken = {name for part in parts for name in part.names_in_x}
    if taken >= set(given.names):
        used = " and ".join(
            name for name, part in zip(_BESIDE, parts, strict=True) if part.names_in_x
        )
        raise ValueError(f"{used} names every column of X. Leave some columns as variables.")
    return given.without(taken), parts


def _read_variables(given: Columns, gap_remedy: str | None) -> tuple[Table, list[str]]:
    """Raise one error that names every column that cannot be used."""
    _check_width(len(given.names), len(given.columns[0]))
    refuse_a_covariance_matrix(given)
    table, faults = parse_table(given, gap_remedy)
    hints = misreading(given, table, faults)
    if faults:
        readable = [i for i in range(len(table.names)) if i not in faults]
        readable = [i for i in readable if not np.isnan(table.values[i]).any()]
        others = redundancies(table.values[readable], [table.names[i] for i in readable])
        refuse(table, faults, "X", hints or others)
    return table, hints


def _codes(grouping: Grouping, parameter: str, table: Table, missing: str) -> np.ndarray:
    """Return each row's code, or -1 where it has no label and may be left out."""
    is_unlabelled = grouping.is_unlabelled
    if missing == "raise" and is_unlabelled.any():
        raise ValueError(
            f"{parameter} has {is_unlabelled.sum()} missing labels, the first in row "
            f"{row_labels(table, [int(is_unlabelled.argmax())])}. Fill them in, or pass "
            "missing='drop' to leave those rows out."
        )
    return np.where(is_unlabelled, -1, grouping.codes).astype(np.int32)


def _check_clusters(clusters: np.ndarray) -> None:
    if len(np.unique(clusters)) < 2:
        raise ValueError(
            "clusters puts every row in one cluster, so no error can be estimated. Pass the "
            "school, site or person of each row, or leave clusters out."
        )


def read_data(
    X: Any, design: Design, missing: str, is_series: bool = False
) -> tuple[Table, list[str]]:
    """Return the table, and any warning on how it was read."""
    given = columns_of_all(X)
    given, (groups, covariates, time, clusters) = _take_apart(
        given, _checked(design, given, is_series)
    )
    gap_remedy, is_list = GAP_REMEDY if missing == "raise" else None, given.table_of_row is not None
    table, hints = _read_variables(given, gap_remedy)
    hints += groups.warnings + covariates.warnings + time.warnings + clusters.warnings
    n_rows = table.values.shape[1]
    labels: list[tuple[str, ...]] = []
    if keys := [key for key in (*groups.columns, given.table_of_row) if key is not None]:
        grouping = read_groups(keys, n_rows, "groups")
        labels = grouping.labels
        hints += grouping.warnings
        table = table._replace(
            groups=grouping.codes,
            grouped_by=groups.names_in_x,
            given_groups=_codes(grouping, "groups", table, missing),
            group_names=tuple(map(", ".join, labels)),
        )
    if clusters.columns:
        grouping = read_groups(clusters.columns, n_rows, "clusters")
        hints += grouping.warnings
        table = table._replace(
            clusters=grouping.codes,
            clustered_by=clusters.names_in_x,
            given_clusters=_codes(grouping, "clusters", table, missing),
        )
    if covariates.columns:
        context, warnings = read_covariates(covariates, gap_remedy)
        table = table._replace(context=context, covariates=pack_covariates(covariates, context))
        hints += warnings
    if time.columns:
        times, warnings = read_steps(time, table)
        table = table._replace(times=times, given_times=times, timed_by=time.names_in_x)
        hints += warnings
    if missing != "raise":
        table = (drop_incomplete if missing == "drop" else mark_gaps)(table)
    if table.factors:
        table = without_lone_rows(table)
    if table.clusters is not None:
        _check_clusters(table.clusters)
    if design.interventions is not None:
        table = table._replace(targets=read_targets(design.interventions, labels, is_list, table))
    if keys or clusters.columns or covariates.columns or time.columns:
        table = table._replace(checksum=zlib.crc32(np.nan_to_num(table.values).tobytes()))
    return _noted(table), hints


def lagged(table: Table, n_lags: int) -> Table:
    """Return the rows that have their whole past, with that past as their context."""
    table, size = with_lags(table, n_lags), len(table.names)
    n_rows, needed = (
        table.n_free_rows(None) + size * n_lags,
        int(_ROWS_PER_WEIGHT * size * (n_lags + 1)) + 5,
    )
    if n_rows < needed:
        raise ValueError(
            f"With lags={n_lags}, only {max(n_rows, 0)} rows have "
            f"their whole past, and {size} variables need "
            f"{needed}. Lower lags or drop columns; and check groups "
            f"and time, since no lag crosses a unit or a gap."
        )
    return without_lone_rows(table) if table.factors else table
