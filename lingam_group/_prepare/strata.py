"""Groups that are large enough for a regression of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._input.groups import are_nested
from .._numeric.sample import Sample
from .centred import Centred

_ROWS_PER_COLUMN = 3
_LONG_PANEL = 200  # steps, at which the bias of a lagged weight is under 0.01
_LEAST_EIGENVALUE = 1e-8  # of the second moments; a column may be constant in one group


def rows_of_groups(centred: Centred) -> dict[int, slice]:
    """Return the rows of each group."""
    assert centred.groups is not None
    codes, starts, counts = np.unique(centred.groups, return_index=True, return_counts=True)
    return dict(zip(codes.tolist(), map(slice, starts, starts + counts), strict=True))


def second_moments(values: np.ndarray) -> np.ndarray:
    """Return the mean products of a (columns, rows) table."""
    values = values.astype(float, copy=False)
    return values @ values.T / values.shape[1]


def has_rows_enough(values: np.ndarray) -> bool:
    """Return whether each column of a (columns, rows) table can be regressed on the others."""
    return values.shape[1] > _ROWS_PER_COLUMN * (len(values) + 1)


def _stands_alone(values: np.ndarray) -> bool:
    return has_rows_enough(values) and bool(
        np.linalg.eigvalsh(second_moments(values))[0] > _LEAST_EIGENVALUE
    )


def _stratum(centred: Centred, rows: np.ndarray) -> Centred:
    assert centred.groups is not None
    sample = Sample(centred.sample.values[:, rows], centred.sample.scales)
    sample.correlation = second_moments(sample.values)
    groups, clusters = centred.groups[rows], None
    if centred.clusters is not None and not are_nested(groups, centred.clusters[rows]):
        clusters = pd.factorize(centred.clusters[rows])[0]
    return Centred(
        sample,
        centred.n_variables,
        factors=[groups],
        n_means=round(centred.n_means * len(rows) / centred.sample.n_rows) or 1,
        groups=groups,
        clusters=clusters,
        redrawn=None if centred.redrawn is None else centred.redrawn[:, rows],
    )


def stratified(centred: Centred) -> Centred:
    """Make a stratum of each large group, and one of all the small ones."""
    assert centred.groups is not None
    if centred.halves is not None and centred.sample.n_rows < _LONG_PANEL * centred.n_means:
        return centred  # a unit's own lagged weights would be biased
    if centred.clusters is not None and not are_nested(centred.clusters, centred.groups):
        return centred  # the groups' estimates would depend on one another
    values, everyone = centred.sample.values, np.arange(centred.sample.n_rows)
    large: list[np.ndarray] = []
    small = [everyone[:0]]
    for rows in rows_of_groups(centred).values():
        (large if _stands_alone(values[:, rows]) else small).append(everyone[rows])
    rest = np.concatenate(small)
    if _stands_alone(values[:, rest]):
        large.append(rest)
    elif large:
        large.sort(key=len)
        large[0] = np.sort(np.append(large[0], rest))
    if len(large) < 2:
        return centred
    return replace(centred, strata=tuple(_stratum(centred, rows) for rows in large))
