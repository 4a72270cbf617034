"""Split the user's table into named columns, whatever container it came in.

A table is an array, a list of rows, or a data frame of pandas, polars, pyarrow or their like. A
list of tables is stacked into one. Each column becomes a NumPy array of shape (n_rows,), or a
``pandas.Categorical`` where the order of its categories has to be kept. `cells` then reads them.

Throughout, ``source`` is the name of the argument, such as "X", for messages.
"""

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
    matrix: np.ndarray | None = None  # the same cells as (n_rows, n_columns), if they came as one
    table_of_row: np.ndarray | None = None  # in a list of tables, the position of each row's table
    joined_index: pd.Index | None = None  # the row labels of those, if all were pandas frames

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    @property
    def index_levels(self) -> dict[str, pd.Index]:
        """The levels of a pandas index, by name.

        An unnamed one is "index", or "level 0" and so on if there are several. A name that a column
        has too gets the suffix " (index)".
        """
        index = self.joined_index if self.row_index is None else self.row_index
        if index is None:
            return {}
        index_levels = {}
        for position, label in enumerate(index.names):
            if label is not None:
                name = str(label)
            elif index.nlevels == 1:
                name = "index"
            else:
                name = f"level {position}"
            if name in self.names:
                name = f"{name} (index)"
            index_levels[name] = index.get_level_values(position)
        return index_levels

    def has(self, names: list[str]) -> bool:
        """Return whether all these are columns or levels of the index."""
        return set(names) <= {*self.names, *self.index_levels}

    def column(self, name: str) -> Column:
        """Return a column, or a level of the index."""
        if name in self.names:
            return self.columns[self.names.index(name)]
        return _from_pandas(self.index_levels[name].to_series())

    def without(self, names: set[str]) -> "Columns":
        """Return the table without these columns. Names that are not columns are ignored."""
        kept = [position for position, name in enumerate(self.names) if name not in names]
        if len(kept) == len(self.names):
            return self
        return self._replace(
            columns=[self.columns[position] for position in kept],
            names=[self.names[position] for position in kept],
            labels=[self.labels[position] for position in kept] if self.labels else self.labels,
            matrix=None,
        )


def split_table(data: Any, source: str) -> Columns:
    """Split one table into its columns. Raises a ValueError if it is empty, or is no table."""
    labels = None
    row_index = None
    matrix = None
    frame = as_narwhals_frame(data)
    if frame is not None:
        labels = frame.columns
        n_rows = len(frame)
        columns = [_from_narwhals(frame[label]) for label in labels]
    elif isinstance(data, pd.DataFrame):
        labels = list(data.columns)
        row_index = data.index
        n_rows = len(data)
        if all(dtype == np.float64 for dtype in data.dtypes):
            matrix = data.to_numpy()
            columns = list(matrix.T)
        else:
            columns = [_from_pandas(series) for _, series in data.items()]
    else:
        matrix = _as_matrix(data, source)
        n_rows = len(matrix)
        columns = list(matrix.T)

    if not columns or not n_rows:
        lacking = "sample" if columns else "feature"
        raise ValueError(
            f"{source} is empty: it has 0 {lacking}(s) (shape={(n_rows, len(columns))}) while a "
            "minimum of 1 is required. Pass at least one column, with rows in it."
        )
    names = default_names(len(columns)) if labels is None else unique_names(labels, source)
    return Columns(columns, names, labels, row_index, matrix)


def as_narwhals_frame(data: Any) -> nw.DataFrame | None:
    """Wrap a frame of polars, pyarrow or their like in narwhals. None for pandas and all else."""
    if isinstance(data, pd.DataFrame | np.ndarray | list):
        return None
    pyarrow = nw.dependencies.get_pyarrow()
    if pyarrow and isinstance(data, pyarrow.RecordBatch):  # which narwhals does not take
        data = pyarrow.Table.from_batches([data])
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def _from_narwhals(series: nw.Series) -> Column:
    """Convert a narwhals series, and keep the order of its categories if they have one."""
    if isinstance(series.dtype, nw.Enum):
        # Early versions of narwhals do not pass the categories on.
        categories = list(series.to_native().dtype.categories)
        return pd.Categorical(series.to_list(), categories, ordered=True)
    if series.dtype.is_integer() and series.null_count():  # as floats, long IDs would run together
        return np.array(series.to_list(), object)
    if series.dtype != nw.Categorical:
        return series.to_numpy()
    if series.implementation.is_polars():  # whose categories have no order but that of the rows
        return np.array(series.to_list(), object)
    # Narwhals' conversion to pandas would drop the order.
    return _from_arrow_dictionary(series.to_native())


def _from_arrow_dictionary(array: Any) -> pd.Categorical:
    """Convert a pyarrow dictionary array.

    An unordered one lists its words as they first appear, which must not decide their codes.
    """
    column = array.to_pandas().array
    if column.ordered:
        return column
    return column.reorder_categories(
        sorted(column.categories, key=lambda word: str(word).casefold())
    )


def _from_pandas(series: pd.Series) -> Column:
    """Convert a pandas series, and keep its categories if it has any."""
    dtype = series.dtype
    is_arrow_category = isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered")
    if is_arrow_category:
        return _from_arrow_dictionary(series.array.__arrow_array__())
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array
    if dtype.kind in "iu" and series.hasnans:  # as floats, long IDs would run together
        return series.to_numpy(object, na_value=None)
    return series.to_numpy()


def _as_matrix(data: Any, source: str) -> np.ndarray:
    """Convert an array-like to an array of shape (n_rows, n_columns). Masked cells become NaN."""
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
    if matrix.dtype.kind in "US":
        # One word among numbers makes NumPy turn every column to text, and hides the culprit.
        return np.asarray(data, object)
    return matrix


def is_list_of_tables(data: Any) -> bool:
    """Return whether ``data`` is a list or tuple of tables, and not of rows."""
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0]
    if isinstance(first, list | tuple):
        first = np.asarray(first, object)
    return len(getattr(first, "shape", ())) == 2


def split_tables(data: Any) -> Columns:
    """Split ``X`` into its columns: one table, or a list of tables that are stacked by name."""
    if not is_list_of_tables(data):
        return split_table(data, "X")
    tables = [split_table(table, f"X[{i}]") for i, table in enumerate(data)]
    first = tables[0]
    for i, table in enumerate(tables):
        unshared = sorted(set(table.names) ^ set(first.names))
        if unshared:
            raise ValueError(
                f"X[{i}] and X[0] differ in the columns {abridged(map(repr, unshared))}. Give "
                "every table the same columns, as data frames with the same names or as arrays."
            )
    columns = [_stack([table.column(name) for table in tables], name) for name in first.names]
    table_of_row = np.repeat(np.arange(len(tables)), [table.n_rows for table in tables])
    indexes = [table.row_index for table in tables if table.row_index is not None]
    joined_index = indexes[0].append(indexes[1:]) if len(indexes) == len(tables) else None
    return Columns(
        columns, first.names, first.labels, table_of_row=table_of_row, joined_index=joined_index
    )


def _stack(parts: list[Column], name: str) -> Column:
    """Join the parts that several tables have of the column ``name``, end to end."""
    category_orders = {
        tuple(part.categories)
        for part in parts
        if isinstance(part, pd.Categorical) and part.ordered
    }
    if len(category_orders) > 1:
        raise ValueError(
            f"Column {abridged([repr(name)])} has different ordered categories in different tables "
            "of X. Give it the same categories in each."
        )
    # A table in which the column is wholly missing says nothing of its type.
    first_observed = next((part for part in parts if not pd.isna(part).all()), parts[0])
    if isinstance(first_observed, pd.Categorical):
        parts = [
            pd.Categorical(part, dtype=first_observed.dtype) if pd.isna(part).all() else part
            for part in parts
        ]
    return _from_pandas(pd.concat(map(pd.Series, parts), ignore_index=True))
