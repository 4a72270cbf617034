"""One arrangement of a table, whatever the order, signs and units that it came in.

The search breaks ties by position and reads long tables in part. On this arrangement, none of
that can depend on how the user happened to store the data.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._numeric.sample import Sample, in_double


class Arranged(NamedTuple):
    """A sample, and where each of its variables and rows came from."""

    sample: Sample  # in single precision; a negative scale marks a column that was turned over
    columns: np.ndarray
    rows: np.ndarray


@lru_cache(1)
def _shuffle(n_rows: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n_rows).astype(np.int32)


def arrange(sample: Sample, keep_rows: bool, clusters: np.ndarray | None = None) -> Arranged:
    """Sort and sign the columns by their own statistics; unless ``keep_rows``, the rows too.

    The rows of each of the ``clusters`` are put together.
    """
    values, n_rows = sample.values, sample.n_rows
    # A row's length is blind to order and signs, and tells apart even the columns of a design.
    leans, reaches = np.zeros((2, len(values)))
    for _, some in in_double(values):
        squares = some * some
        weights = np.log1p(squares.sum(axis=0)) / n_rows
        leans += some @ weights
        reaches += squares @ weights
    columns = (reaches + np.abs(leans)).round(9).argsort(kind="stable")
    signs = np.where(leans.round(9) < 0, -1.0, 1.0)

    if keep_rows:
        rows = np.arange(n_rows)
    else:
        direction = np.sin(columns.argsort() + 1) * signs  # no two rows will tie
        keys = np.concatenate([direction @ some for _, some in in_double(values)])
        rows = keys.argsort()[_shuffle(n_rows)]
        del keys
    if clusters is not None:
        rows = rows[pd.factorize(clusters[rows])[0].argsort(kind="stable")]
    arranged = np.empty(values.shape, np.float32)
    for target, column in zip(arranged, columns.tolist(), strict=True):
        target[:] = values[column].take(rows)
    arranged *= signs[columns, None].astype(np.float32)
    result = Sample(arranged, (sample.std * signs)[columns])
    result.correlation = (sample.correlation * signs * signs[:, None])[columns[:, None], columns]
    return Arranged(result, columns, rows)
