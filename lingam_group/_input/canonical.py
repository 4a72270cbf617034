"""One arrangement of a table, whatever the order, signs and units that it came in.

The search breaks ties by position and reads long tables in part. On this arrangement, none of
that can depend on how the user happened to store the data.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._numeric.sample import Sample


class Arranged(NamedTuple):
    """A sample, and where each of its variables and rows came from."""

    sample: Sample  # in single precision; a negative scale marks a column that was turned over
    columns: np.ndarray
    rows: np.ndarray


@lru_cache(1)
def _shuffle(n_rows: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n_rows).astype(np.int32)


def arrange(sample: Sample, keep_rows: bool) -> Arranged:
    """Sort and sign the columns by their own statistics; unless ``keep_rows``, the rows too."""
    values, n_rows = sample.values, sample.n_rows
    # A row's length is blind to order and signs, and tells apart even the columns of a design.
    weights = np.log1p(np.einsum("ij,ij->j", values, values))
    leans = values @ weights / n_rows
    reaches = np.einsum("ij,ij,j->i", values, values, weights) / n_rows
    columns = np.argsort((reaches + np.abs(leans)).round(9), kind="stable")
    signs = np.where(leans.round(9) < 0, -1.0, 1.0)

    rows = np.arange(n_rows)
    if not keep_rows:
        direction = np.empty(len(columns))
        direction[columns] = np.sin(np.arange(1, len(columns) + 1))  # no two rows will tie
        rows = np.argsort(direction * signs @ values)[_shuffle(n_rows)]
    arranged = np.empty(values.shape, np.float32)
    for target, column in zip(arranged, columns.tolist(), strict=True):
        np.multiply(values[column].take(rows), signs[column], out=target, casting="same_kind")
    result = Sample(arranged, (sample.scales * signs)[columns])
    result.correlation = (sample.correlation * signs * signs[:, None])[columns[:, None], columns]
    return Arranged(result, columns, rows)
