"""The checks that a table passes while it is read, and the rules on which rows are kept.

`schema.read_data` runs these steps, in the order in which they stand here:

1. Split ``X`` into the variables and the columns of the design.
2. Read the variables. Refuse what is no table of observations, and point out a file that was read
   with the wrong separator or header.
3. Leave out the rows that cannot be used: those with missing cells or labels, as ``missing=`` says,
   and those that are alone in their group.
4. For a series, add the lags.

A *gap* is a missing cell. Values and masks have shape (n_columns, n_rows).
"""

import re

import numpy as np
import pandas as pd

from .cells import NUMBER
from .degeneracy import describe_redundancies
from .design import Design, DesignColumns, read_design_columns
from .frames import Columns
from .parameters import abridged, quoted
from .table import ParsedColumns, Table, list_positions, list_rows, parse_columns, refuse_faults
from .time import design_from_index, with_lags

GAP_REMEDY = (
    "Pass missing='impute' to use every observed cell, or missing='drop' for complete rows."
)

# No table may be wider, since memory and time grow with the square of the width.
_MAX_COLUMNS = 5000
# Up to this width any number of rows will do.
_MAX_COLUMNS_FOR_ANY_ROWS = 2000
# Beyond it, a table with more columns for each row would take minutes to say nothing.
_MAX_COLUMNS_PER_ROW = 50

# A row of totals is sought in tables with so many rows, and may be off by this share, for rounding.
_MIN_ROWS_FOR_TOTALS = 10
_TOTALS_TOLERANCE = 0.002

# A title, a blank line, the real header and its units all fit in so many rows.
_MAX_HEADER_ROWS = 10
# So many rows below those show whether a column holds numbers.
_N_INSPECTED_ROWS = 50
# The marks at which files are split, and how each is written as pandas' ``sep=``.
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}

# A column needs so many observed cells, however narrow the table.
_MIN_OBSERVED_CELLS = 10
# A pair of columns must be observed together in so many rows; two always lie on a line.
_MIN_ROWS_TOGETHER = 3

# A series needs so many rows for each coefficient of an equation,
_MIN_ROWS_PER_COEF = 1.5
# and so many more.
_MIN_SPARE_ROWS = 5


# 1. The variables and the design


def check_design(design: Design, given: Columns, is_series: bool) -> Design:
    """Refuse a keyword that the estimator cannot take, and fill in what a series' index says."""
    if not is_series:
        if design.time is not None:
            raise ValueError("time= is for a series. Use VARGroupLiNGAM, or leave time out.")
        return design
    if design.interventions is not None:
        raise ValueError("A series takes no interventions. Pass the settings as covariates=.")
    if not given.index_levels:
        return design
    groups, time = design_from_index(given, design.groups, design.time)
    return design._replace(groups=groups, time=time)


def split_off_design(given: Columns, design: Design) -> tuple[Columns, dict[str, DesignColumns]]:
    """Return the columns that are variables, and those of each keyword that gives columns."""
    try:
        parts = {
            keyword: read_design_columns(given, getattr(design, keyword), keyword)
            for keyword in ("groups", "covariates", "time", "clusters")
        }
    except ValueError as error:  # a misread file lacks the column that was named
        advice = _misreading_advice(given, parse_columns(given, None))
        raise ValueError(" ".join([str(error), *advice])) from None

    named_twice = set(parts["groups"].names_in_x) & set(parts["covariates"].names_in_x)
    if named_twice:
        raise ValueError(
            f"groups and covariates both name {abridged(map(repr, named_twice))}. Keep it in "
            "groups alone."
        )
    taken = {name for part in parts.values() for name in part.names_in_x}
    if taken >= set(given.names):
        keywords = " and ".join(keyword for keyword, part in parts.items() if part.names_in_x)
        raise ValueError(f"{keywords} names every column of X. Leave some columns as variables.")
    return given.without(taken), parts


# 2. The cells of the variables


def read_variables(given: Columns, gap_remedy: str | None) -> tuple[ParsedColumns, list[str]]:
    """Return the variables and any warning, or raise one error that names each unusable column."""
    _check_width(len(given.names), given.n_rows)
    _refuse_covariance_matrix(given)
    parsed = parse_columns(given, gap_remedy)
    advice = _misreading_advice(given, parsed)
    if not advice:
        _refuse_totals_row(parsed)
    if parsed.faults:
        if gap_remedy and not advice:
            _refuse_empty_rows(given)
        refuse_faults(parsed, "X", advice or _redundancies_of_usable(parsed))
    return parsed, advice


def _refuse_totals_row(parsed: ParsedColumns) -> None:
    """Refuse a first or last row that holds the sums of the others, as a spreadsheet's may.

    That must hold in two or more columns, and in most of those in which the row has a number.
    """
    n_rows = parsed.values.shape[1]
    if n_rows < _MIN_ROWS_FOR_TOTALS:
        return
    # Columns with a fault count too, as that may be only a cell that such a row left blank.
    values = parsed.values
    with np.errstate(all="ignore"):  # huge or infinite cells simply match nothing
        sums = values.sum(axis=1)
        if np.isnan(sums).any():
            sums = np.nansum(values, axis=1)
        ends = values[:, [0, -1]].T
        # A row of totals doubles each column's sum.
        is_total = np.abs(2 * ends - sums) < _TOTALS_TOLERANCE * np.abs(ends)
    if not is_total.any():
        return
    # In a column of zeros with a single other value, that value is no total.
    is_total &= np.count_nonzero(np.nan_to_num(values), axis=1) > _MIN_ROWS_FOR_TOTALS / 2
    for row, cells, matches in zip((0, n_rows - 1), ends, is_total, strict=True):
        if matches.sum() >= 2 and matches.sum() > np.isfinite(cells).sum() / 2:
            raise ValueError(
                f"Row {list_positions(np.array([row]), parsed.row_index)} of X, counted from 0, "
                "holds the totals of the other rows, and is no observation. Drop it, as with "
                f"X[{'1:' if row == 0 else ':-1'}]."
            )


def _refuse_empty_rows(given: Columns) -> None:
    """Refuse the rows in which no variable has a value, as a spreadsheet's last ones often are."""
    is_empty = np.all([pd.isna(column) for column in given.columns], axis=0)
    if is_empty.any() and not is_empty.all() and len(given.columns) > 1:
        rows = list_positions(np.flatnonzero(is_empty), given.row_index)
        raise ValueError(_empty_rows_message(rows))


def _empty_rows_message(rows: str) -> str:
    return (
        f"Every cell is missing in these rows of X, counted from 0: {rows}. Nothing can be "
        "imputed from them; drop them, as with X.dropna(how='all')."
    )


def _redundancies_of_usable(parsed: ParsedColumns) -> list[str]:
    """Describe the redundant ones among the complete columns, to spare the user a second error."""
    complete = [
        position
        for position, cells in enumerate(parsed.values)
        if position not in parsed.faults and not np.isnan(cells).any()
    ]
    return describe_redundancies(parsed.values[complete], [parsed.names[i] for i in complete])


def _check_width(n_columns: int, n_rows: int) -> None:
    limit = min(max(_MAX_COLUMNS_PER_ROW * n_rows, _MAX_COLUMNS_FOR_ANY_ROWS), _MAX_COLUMNS)
    if n_columns > limit:
        raise ValueError(
            f"X has {n_columns} columns and {n_rows} rows, and the limit for so many rows is "
            f"{limit} columns. Transpose X if its rows are the variables; otherwise select or "
            "combine columns first."
        )


def _refuse_covariance_matrix(given: Columns) -> None:
    """Refuse a square with a positive diagonal that is symmetric, or has just one triangle."""
    n_rows = given.n_rows
    if n_rows < 3 or len(given.columns) not in (n_rows, n_rows + 1):  # one may hold the names
        return
    columns = [
        pd.to_numeric(np.asarray(column, object), errors="coerce")
        for column in given.columns[-n_rows:]
    ]
    square = np.real(np.array(columns))
    square = np.where(np.isnan(square), square.T, square).astype(float)
    upper = np.triu(square, 1)
    lower = np.tril(square, -1).T
    if upper.any() and lower.any():
        is_symmetric = np.allclose(upper, lower, rtol=0.01, atol=0)
    else:
        is_symmetric = bool(upper.any() or lower.any())
    if is_symmetric and (square.diagonal() > 0).all():
        raise ValueError(
            "X is square and symmetric, like a covariance or correlation matrix. The method reads "
            "directions from the shapes of the columns, which such a matrix has lost. Pass the "
            "rows that it was computed from."
        )


def _misreading_advice(given: Columns, parsed: ParsedColumns) -> list[str]:
    """Return a sentence on how to read the file again, if a data frame looks misread."""
    if given.labels is None:
        return []
    separator = _likely_separator(parsed)
    if separator:
        return [
            "The file looks to have been split at the wrong mark. Read it again with "
            f"sep={separator}, and with decimal=',' if its numbers have decimal commas."
        ]
    if _starts_with_header_rows(given, parsed):
        return [
            "The first lines of the file look like a title, names or units, not data. Read it "
            "again with header= set to the line of the names, counted from 0, or with skiprows=."
        ]
    if not parsed.faults and isinstance(given.labels[0], str) and _names_are_a_row(parsed):
        return [
            "The column names look like the first row of data. If the file has no header, read it "
            "again with header=None."
        ]
    return []


def _likely_separator(parsed: ParsedColumns) -> str | None:
    """Return the ``sep=`` that would split the only name, or the first cell that is at fault."""
    is_one_column = len(parsed.names) == 1
    cell = str(parsed.faults[min(parsed.faults)].cell) if parsed.faults else ""
    for mark, separator in _SEPARATORS.items():
        pieces = cell.split() if mark == " " else cell.split(mark)
        if mark in (",", " "):  # common in names and words, so the cell must split into numbers
            splits = is_one_column and _count_numbers(pieces) > 1
        else:
            splits = (is_one_column and mark in parsed.names[0]) or len(pieces) > 2
        if splits:
            return separator
    return None


def _count_numbers(texts: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(text.strip())) for text in texts)


def _starts_with_header_rows(given: Columns, parsed: ParsedColumns) -> bool:
    """Return whether most columns have text above numbers, or lack a name while one has a fault."""
    n_with_header = 0
    for position, fault in parsed.faults.items():
        if isinstance(fault.cell, str) and fault.cell and fault.row < _MAX_HEADER_ROWS:
            below = np.asarray(given.columns[position])[_MAX_HEADER_ROWS:][:_N_INSPECTED_ROWS]
            texts = [cell for cell in below if isinstance(cell, str)]
            n_with_header += _count_numbers(texts) > len(texts) / 2
    # These are the names that pandas and polars give to blank cells of a header.
    n_unnamed = sum(name.startswith(("Unnamed: ", "_duplicated_")) for name in given.names)
    half = len(given.names) / 2
    return n_with_header > half or (bool(parsed.faults) and n_unnamed > half)


def _names_are_a_row(parsed: ParsedColumns) -> bool:
    """Return whether the names are numbers, most of which lie in the range of their column."""
    # A second "1.5" in a header is "1.5.1" in pandas.
    texts = [re.sub(r"(\.\d+)\.\d+$", r"\1", name) for name in parsed.names]
    if not all(map(NUMBER.fullmatch, texts)):
        return False
    numbers = np.array(texts, float)
    low = np.nanmin(parsed.values, axis=1)
    high = np.nanmax(parsed.values, axis=1)
    n_in_range = np.count_nonzero((low <= numbers) & (numbers <= high))
    is_numbering = len(set(np.diff(numbers))) == 1 and "." not in "".join(texts)
    return n_in_range > max(len(numbers) / 2, 1) and not is_numbering


# 3. The rows that are kept


def keep_usable_rows(table: Table) -> Table:
    """Leave out the rows of X that cannot be used, and note what was done and what will be."""
    if table.schema.missing == "drop":
        table = _drop_incomplete_rows(table)
    elif table.schema.missing == "impute":
        table = _drop_unlabelled_rows(table)
        table = _drop_empty_rows(table)
        table = _mark_gaps(table)
    table = _drop_singletons(table)
    if table.clusters is not None and len(np.unique(table.clusters)) < 2:
        raise ValueError(
            "clusters puts every row in one cluster, so no error can be estimated. Pass the "
            "school, site or person of each row, or leave clusters out."
        )
    return _note_design(table)


def _missing_cells(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the mask of the gaps in the variables and numeric covariates, and their names."""
    if table.controls is None:
        return np.isnan(table.values), table.names
    values = np.vstack([table.values, table.controls.numbers])
    return np.isnan(values), table.names + table.controls.names


def _missing_labels(table: Table) -> tuple[np.ndarray, list[str]]:
    """Return the same for the groups, clusters and categorical covariates, in all the rows of X."""
    codes = {}
    if table.schema.groups is not None:
        codes["groups"] = table.schema.groups.codes
    if table.schema.clusters is not None:
        codes["clusters"] = table.schema.clusters.codes
    if table.controls is not None:
        codes.update(zip(table.controls.category_names, table.controls.category_codes, strict=True))
    is_gap = np.array(list(codes.values())) < 0
    return is_gap.reshape(-1, table.n_rows), list(codes)


def _list_gap_counts(is_gap: np.ndarray, names: list[str]) -> str:
    """List the number of gaps in each column that has any, the emptiest first."""
    counts = is_gap.sum(axis=1)
    emptiest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return abridged(f"{counts[i]} in {quoted(names, [i])}" for i in emptiest)


def _min_observed_rows(n_columns: int, n_rows: int) -> int:
    """Return how many rows must be observed: enough for a regression, but at most half of them."""
    return min(max(n_columns + 2, _MIN_OBSERVED_CELLS), n_rows // 2)


def _drop_incomplete_rows(table: Table) -> Table:
    """Leave out each row that has a missing cell or label."""
    is_missing_cell, cell_names = _missing_cells(table)
    is_missing_label, label_names = _missing_labels(table)
    is_gap = np.vstack([is_missing_cell, is_missing_label])
    is_kept = is_gap.sum(axis=0) == 0
    if is_kept.all():
        return table
    counts = _list_gap_counts(is_gap, cell_names + label_names)
    n_kept = int(is_kept.sum())
    if n_kept < _min_observed_rows(*is_missing_cell.shape):
        raise ValueError(
            f"missing='drop' leaves only {n_kept} of the {table.n_rows} rows of X, as cells are "
            f"missing: {counts}. Drop the emptiest columns, or pass missing='impute'."
        )
    n_dropped = table.n_rows - n_kept
    note = f"{n_dropped} of {table.n_rows} rows were left out for missing cells: {counts}."
    return table.keep_rows(is_kept, note)


def _drop_unlabelled_rows(table: Table) -> Table:
    """Leave out the rows that lack a label. Pooled as one more category, they stay confounded."""
    is_gap, names = _missing_labels(table)
    is_kept = is_gap.sum(axis=0) == 0
    if is_kept.all():
        return table
    counts = _list_gap_counts(is_gap, names)
    if is_kept.sum() < _min_observed_rows(*table.values.shape):
        raise ValueError(
            f"Only {is_kept.sum()} rows of X have all their labels, which cannot be imputed. They "
            f"are missing: {counts}. Fill them in, or fit without those columns."
        )
    note = f"{(~is_kept).sum()} rows were left out, as a label cannot be imputed: {counts}."
    return table.keep_rows(is_kept, note)


def _drop_empty_rows(table: Table) -> Table:
    """Leave out the rows that hold only their group. Without groups, an empty row is an error."""
    is_empty = np.isnan(table.values).all(axis=0)
    if not is_empty.any():
        return table
    rows = list_rows(table, np.flatnonzero(is_empty))
    if table.groups is None:
        raise ValueError(_empty_rows_message(rows))
    return table.keep_rows(
        ~is_empty, f"These rows hold only their group, so were left out: {rows}."
    )


def _mark_gaps(table: Table) -> Table:
    """Set ``has_gaps``, and note how many cells are to be imputed."""
    is_gap, names = _missing_cells(table)
    if not is_gap.any():
        return table
    return table._replace(has_gaps=True).with_note(
        f"{is_gap.sum()} of {is_gap.size} cells ({is_gap.mean():.1%}) were missing, and were "
        f"imputed: {_list_gap_counts(is_gap, names)}."
    )


def _drop_singletons(table: Table) -> Table:
    """Leave out each row that is alone in its group or category, which shows nothing within one."""
    if not table.fixed_effects:
        return table
    is_alone = table.is_singleton()
    if is_alone.all():
        if table.groups is not None and np.bincount(table.groups).max() == 1:
            raise ValueError(
                "groups gives each row a group of its own, so nothing varies within one. Pass the "
                "site or person that several rows share, or leave groups out."
            )
        raise ValueError(
            "covariates gives each row a category of its own, which leaves nothing to fit. Drop "
            "IDs and free text from covariates, and pass dates as numbers."
        )
    if not is_alone.any():
        return table
    has_only_groups = table.groups is not None and len(table.fixed_effects) == 1
    kind = "group" if has_only_groups else "group or category"
    note = f"{is_alone.sum()} rows were left out, as each is alone in its {kind}."
    return table.keep_rows(~is_alone, note)


def _note_design(table: Table) -> Table:
    """Add a note each on the groups, the clusters and the covariates."""
    if table.groups is not None:
        n_groups = np.count_nonzero(np.bincount(table.groups))
        table = table.with_note(
            f"The levels of {n_groups} groups were taken out, so effects are those within a group."
        )
    if table.clusters is not None:
        keys = (table.clusters, *table.crossed_clusters)
        counts = " crossed with ".join(str(len(np.unique(key))) for key in keys)
        table = table.with_note(f"Errors, tests and resamples go by {counts} clusters.")
    if table.schema.covariates is not None:
        listed = abridged(map(repr, table.schema.covariates.names))
        table = table.with_note(f"Every equation is adjusted for {listed}.")
    return table


def describe_sparse_columns(values: np.ndarray, names: list[str]) -> list[str]:
    """Return a sentence on the columns, or else the pairs, that have too few cells to impute from.

    ``values`` has shape (n_columns, n_rows), with NaN for a gap. The list is empty if all is well.
    """
    if np.isfinite(values).all():
        return []
    is_observed = (~np.isnan(values)).astype(np.float32)
    n_together = is_observed @ is_observed.T
    n_observed = n_together.diagonal()
    n_needed = _min_observed_rows(*values.shape)
    sparse_columns = np.flatnonzero(n_observed < n_needed)
    if len(sparse_columns):
        listed = abridged(f"{quoted(names, [i])} ({n_observed[i]:.0f})" for i in sparse_columns)
        return [
            f"Too few cells are observed to impute from in {listed}, where it takes {n_needed}. "
            "Drop those columns."
        ]
    sparse_pairs = np.argwhere(np.triu(n_together < _MIN_ROWS_TOGETHER))
    if len(sparse_pairs):
        listed = abridged(f"({quoted(names, pair)})" for pair in sparse_pairs)
        return [
            "These columns are hardly ever observed in the same row, so nothing shows how they "
            f"relate: {listed}. Drop one column of each pair."
        ]
    return []


# 4. The lags of a series


def lagged(table: Table, n_lags: int) -> Table:
    """Return the rows that have their whole past, with it among the controls; refuse too few."""
    n_variables = len(table.names)
    table = with_lags(table, n_lags)
    # The lags are counted among the coefficients, so they are added back here.
    n_rows = table.n_free_rows(None) + n_variables * n_lags
    n_needed = int(_MIN_ROWS_PER_COEF * n_variables * (n_lags + 1)) + _MIN_SPARE_ROWS
    if n_rows < n_needed:
        raise ValueError(
            f"With lags={n_lags}, only {max(n_rows, 0)} rows have their whole past, and "
            f"{n_variables} variables need {n_needed}. Lower lags or drop columns; and check "
            "groups and time, since no lag crosses a unit or a gap."
        )
    return _drop_singletons(table)
