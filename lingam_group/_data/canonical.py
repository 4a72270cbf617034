"""A canonical form of a sample, the same whatever the order, signs and units that it came in.

The search chooses among equal costs by position, and reads only part of a long table. In the
canonical form, neither can depend on how the user happened to store the data.

Columns are sorted and signed by weighted moments. Rows are sorted by a projection, and then
shuffled by a fixed permutation. Values are (n_variables, n_rows) and standardised.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._numeric.sample import Sample, float64_chunks

_DECIMALS = 9  # moments are rounded to these, so that rounding error decides no order or sign


class CanonicalForm(NamedTuple):
    """A sample in canonical form, and where each of its variables and rows came from."""

    sample: Sample  # in float32; a negative ``std`` marks a column whose sign was flipped
    columns: np.ndarray  # (n_variables,) each variable's position in the given sample
    rows: np.ndarray  # (n_rows,) each row's position in the given sample


def canonical_form(
    sample: Sample, keep_rows: bool, clusters: np.ndarray | None = None
) -> CanonicalForm:
    """Put a sample in canonical form.

    Parameters
    ----------
    sample : Sample
        The standardised variables.
    keep_rows : bool
        Whether the order of the rows means something, as in a series, and so must stay.
    clusters : ndarray of shape (n_rows,), optional
        Each row's cluster. The rows of a cluster are put next to one another.
    """
    values = sample.values
    first_moments, second_moments = _weighted_moments(values)
    sort_keys = (second_moments + np.abs(first_moments)).round(_DECIMALS)
    columns = sort_keys.argsort(kind="stable")
    signs = np.where(first_moments.round(_DECIMALS) < 0, -1.0, 1.0)

    rows = np.arange(sample.n_rows) if keep_rows else _row_order(values, columns, signs)
    if clusters is not None:
        # Numbered by first appearance, since the user's numbering is arbitrary.
        cluster_codes, _ = pd.factorize(clusters[rows])
        rows = rows[cluster_codes.argsort(kind="stable")]

    arranged_values = np.empty(values.shape, np.float32)
    for position, column in enumerate(columns.tolist()):
        arranged_values[position] = values[column].take(rows)
    arranged_values *= signs[columns, None].astype(np.float32)

    arranged = Sample(arranged_values, (sample.std * signs)[columns])
    signed_correlation = sample.correlation * signs * signs[:, None]
    arranged.correlation = signed_correlation[columns[:, None], columns]
    return CanonicalForm(arranged, columns, rows)


def _weighted_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return mean(w x) and mean(w x²) for each variable x, both of shape (n_variables,).

    A row's weight is w = log(1 + its squared length). That length does not depend on the order or
    the signs of the columns, and tells apart even the columns of a designed experiment.
    """
    n_variables, n_rows = values.shape
    first_moments = np.zeros(n_variables)
    second_moments = np.zeros(n_variables)
    for _, chunk in float64_chunks(values):
        squares = chunk * chunk
        weights = np.log1p(squares.sum(axis=0)) / n_rows
        first_moments += chunk @ weights
        second_moments += squares @ weights
    return first_moments, second_moments


def _row_order(values: np.ndarray, columns: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return an order of the rows, shape (n_rows,), that is shuffled but set by their values.

    ``columns`` and ``signs``, both (n_variables,), are the canonical order and signs.
    """
    # With the irrational coefficients sin(1), sin(2), ..., different rows project differently.
    direction = np.sin(columns.argsort() + 1) * signs
    projections = np.concatenate([direction @ chunk for _, chunk in float64_chunks(values)])
    return projections.argsort()[_fixed_permutation(values.shape[1])]


@lru_cache(1)
def _fixed_permutation(n_rows: int) -> np.ndarray:
    """Return a random permutation, shape (n_rows,), that is the same on every call."""
    return np.random.default_rng(0).permutation(n_rows).astype(np.int32)
