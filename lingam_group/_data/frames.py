"""Arrays, lists, data frames and lists of tables, taken apart into columns."""

from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from .cells import Column
from .parameters import abridged, default_names, unique_names


class Columns(NamedTuple):
    """A table whose cells have not been read yet."""

    columns: list[Column]
    names: list[str]
    labels: list[Any] | None  # a data frame's column labels, as given
    row_index: pd.Index | None = None  # a pandas frame's row labels
    matrix: np.ndarray | None = None  # the same cells, if they came as one array
    table_of_row: np.ndarray | None = None  # if a list of tables was joined
    joined_index: pd.Index | None = None  # of those tables, if all were pandas frames

    @property
    def levels(self) -> dict[str, pd.Index]:
        """The levels of a pandas index, by their names or else as "index" or "level 0"."""
        index = self.joined_index if self.row_index is None else self.row_index
        if index is None:
            return {}
        levels = {}
        for number, name in enumerate(index.names):
            default = "index" if index.nlevels == 1 else f"level {number}"
            name = default if name is None else str(name)
            levels[f"{name} (index)" if name in self.names else name] = index.get_level_values(
                number
            )
        return levels

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    def has(self, names: list[str]) -> bool:
        """Return whether all these are columns or levels of the index."""
        return set(names) <= {*self.names, *self.levels}

    def column(self, name: str) -> Column:
        """Return a column, or a level of the index."""
        if name in self.names:
            return self.columns[self.names.index(name)]
        return from_pandas(self.levels[name].to_series())

    def without(self, names: set[str]) -> "Columns":
        """Return the other columns."""
        positions = [position for position, name in enumerate(self.names) if name in names]

        def rest(items: list) -> list:
            return [item for position, item in enumerate(items) if position not in positions]

        if not positions:
            return self
        labels = self.labels and rest(self.labels)
        return self._replace(
            columns=rest(self.columns), names=rest(self.names), labels=labels, matrix=None
        )


def as_frame(data: Any) -> nw.DataFrame | None:
    """Return ``data`` through narwhals, if it is a frame of polars, pyarrow or their like."""
    if isinstance(data, pd.DataFrame | np.ndarray | list):
        return None
    pyarrow = nw.dependencies.get_pyarrow()
    if pyarrow and isinstance(data, pyarrow.RecordBatch):  # which narwhals does not take
        data = pyarrow.Table.from_batches([data])
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def _from_narwhals(series: nw.Series) -> Column:
    if isinstance(series.dtype, nw.Enum):
        levels = list(series.to_native().dtype.categories)  # early narwhals does not pass them on
        return pd.Categorical(series.to_list(), levels, ordered=True)
    if series.dtype != nw.Categorical:
        return series.to_numpy()
    if series.implementation.is_polars():  # whose categories have no order but that of the rows
        return np.array(series.to_list(), object)
    return from_pandas(series.to_native().to_pandas())  # narwhals' own would drop their order


def from_pandas(series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "ordered"):
        series = series.array.__arrow_array__().to_pandas()  # as a category, which keeps its order
    return series.array if isinstance(series.dtype, pd.CategoricalDtype) else series.to_numpy()


def _as_matrix(data: Any, source: str) -> np.ndarray:
    if issparse(data):
        raise ValueError(f"{source} is a sparse matrix. Pass dense data: {source}.toarray().")
    if np.ma.isMaskedArray(data):
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    try:
        matrix = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {source} differ in length. Give every row one value for each column."
        ) from error
    if matrix.ndim == 0:
        raise ValueError(
            f"{source} is a {type(data).__name__}, not a table. Pass an array, a list of rows or a "
            "data frame that is in memory."
        )
    if matrix.ndim != 2:
        raise ValueError(
            f"{source} is {matrix.ndim}-D, with shape {matrix.shape}. Pass a 2-D table with a row "
            "for each observation and a column for each variable. Reshape your data with "
            "reshape(-1, 1) for one column."
        )
    # One word among numbers makes NumPy turn every column to text, which would hide the culprit.
    return np.asarray(data, object) if matrix.dtype.kind in "US" else matrix


def columns_of(data: Any, source: str) -> Columns:
    """Take one table apart, or raise a ValueError if it is none."""
    labels, index, matrix = None, None, None
    if isinstance(data, pd.DataFrame):
        labels, index = list(data.columns), data.index
        is_plain = all(dtype == np.float64 for dtype in data.dtypes)
        matrix, n_rows = data.to_numpy() if is_plain else None, len(data)
        columns = [from_pandas(c) for _, c in data.items()] if matrix is None else list(matrix.T)
    elif (frame := as_frame(data)) is not None:
        labels, n_rows = frame.columns, len(frame)
        columns = [_from_narwhals(frame[label]) for label in labels]
    else:
        matrix = _as_matrix(data, source)
        columns, n_rows = list(matrix.T), len(matrix)
    if not columns or not n_rows:
        lacking = "sample" if columns else "feature"
        raise ValueError(
            f"{source} is empty: it has 0 {lacking}(s) (shape={(n_rows, len(columns))}) while a "
            "minimum of 1 is required. Pass at least one column, with rows in it."
        )
    names = default_names(len(columns)) if labels is None else unique_names(labels, source)
    return Columns(columns, names, labels, index, matrix)


def _stacked(parts: list[Column], name: str) -> Column:
    orders = {tuple(p.categories) for p in parts if isinstance(p, pd.Categorical) and p.ordered}
    if len(orders) > 1:
        raise ValueError(
            f"Column {abridged([repr(name)])} has different ordered categories in different tables "
            "of X. Give it the same categories in each."
        )
    # A table in which the column is wholly missing says nothing of its type.
    typed = next((part for part in parts if not pd.isna(part).all()), parts[0])
    if isinstance(typed, pd.Categorical):
        parts = [
            pd.Categorical(part, dtype=typed.dtype) if pd.isna(part).all() else part
            for part in parts
        ]
    return from_pandas(pd.concat(map(pd.Series, parts), ignore_index=True))


def is_list_of_tables(data: Any) -> bool:
    """Return whether ``data`` holds tables, and not rows."""
    if not isinstance(data, list | tuple) or not data:
        return False
    first = np.asarray(data[0], object) if isinstance(data[0], list | tuple) else data[0]
    return len(getattr(first, "shape", ())) == 2


def columns_of_all(data: Any) -> Columns:
    """Take apart one table, or a list of tables with the same columns."""
    if not is_list_of_tables(data):
        return columns_of(data, "X")
    first, *_ = tables = [columns_of(table, f"X[{i}]") for i, table in enumerate(data)]
    for i, table in enumerate(tables):
        if odd := sorted(set(table.names) ^ set(first.names)):
            raise ValueError(
                f"X[{i}] and X[0] differ in the columns {abridged(map(repr, odd))}. Give every "
                "table the same columns, as data frames with the same names or as arrays."
            )
    columns = [
        _stacked([table.columns[table.names.index(name)] for table in tables], name)
        for name in first.names
    ]
    table_of_row = np.repeat(np.arange(len(tables)), [len(table.columns[0]) for table in tables])
    indexes = [table.row_index for table in tables if table.row_index is not None]
    joined = indexes[0].append(indexes[1:]) if len(indexes) == len(tables) else None
    return Columns(
        columns, first.names, first.labels, table_of_row=table_of_row, joined_index=joined
    )
