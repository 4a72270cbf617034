"""What the levels that were taken out add to a regression's hat matrix."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.groups import are_nested
from .._numeric.sample import LARGE_TABLE
from .context import Absorber


class Leverage(NamedTuple):
    """With M taking out the means of ``levels``, I - H = ``share_left`` · M - basis' basis.

    One factor is always exact, through its means. The others are exact through ``basis`` while
    that is small. Beyond that, their leverage is spread evenly, which is exact in a balanced table.
    """

    levels: np.ndarray | None  # numbered from 0
    basis: np.ndarray  # orthonormal, one vector to a row
    share_left: float = 1.0


def _leverage(levels: np.ndarray | None, others: list[np.ndarray], n_rows: int) -> Leverage:
    constant = np.full((int(levels is None), n_rows), n_rows**-0.5)
    n_levels = 1 if levels is None else levels.max() + 1
    n_others = sum(int(codes.max()) for codes in others)
    if not others:
        return Leverage(levels, constant)
    if n_others * n_rows > LARGE_TABLE:
        return Leverage(levels, constant, 1 - n_others / max(n_rows - n_levels, n_others + 1))
    indicators = np.vstack([codes == np.arange(1, codes.max() + 1)[:, None] for codes in others])
    centred = Absorber([] if levels is None else [levels], n_rows).centred(1.0 * indicators)
    roots, axes = np.linalg.eigh(centred @ centred.T)
    is_kept = roots > 1e-8
    basis = axes[:, is_kept].T @ centred / np.sqrt(roots[is_kept, None])
    return Leverage(levels, np.vstack([constant, basis]))


def _most_levels_first(factors: list[np.ndarray]) -> list[np.ndarray]:
    return sorted((pd.factorize(codes)[0] for codes in factors), key=np.max, reverse=True)


def leverage_of_rows(factors: list[np.ndarray], n_rows: int) -> Leverage:
    """Return the leverage for errors that go by rows."""
    factors = _most_levels_first(factors)
    return _leverage(factors[0] if factors else None, factors[1:], n_rows)


def leverage_of_clusters(factors: list[np.ndarray], clusters: np.ndarray) -> Leverage:
    """Return it for errors that go by clusters.

    Levels that lie inside the clusters then need no adjustment (Pustejovsky and Tipton, 2018).
    """
    factors = _most_levels_first(factors)
    nested = next((codes for codes in factors if are_nested(codes, clusters)), None)
    return _leverage(nested, [codes for codes in factors if codes is not nested], len(clusters))
