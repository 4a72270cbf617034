"""Rows from several sites, people or batches, whose levels are taken out."""

from typing import Any

import numpy as np
import pandas as pd

from .frames import Columns, columns_of, is_polars
from .names import listing, quoted

_MANY_GROUPS = 30  # from here on, groups can stand for independent draws
_REMEDY = "Pass the name of a column of X, a list of names, or one label for each row."


def _named_columns(given: Columns, groups: Any) -> list[int] | None:
    """Return the columns that ``groups`` names, or None if it holds each row's label."""
    is_short = isinstance(groups, list | tuple | pd.Index) and len(groups) != len(given.columns[0])
    if not np.isscalar(groups) and not (is_short and 0 < len(groups) <= len(given.names)):
        return None
    wanted = list(map(str, groups if is_short else [groups]))
    if given.labels is None:
        wanted = [f"x{name}" if name.isdigit() else name for name in wanted]
    if strangers := [repr(name) for name in wanted if name not in given.names]:
        raise ValueError(
            f"groups names {listing(strangers)}, but the columns of X are "
            f"{quoted(given.names, range(len(given.names)))}. {_REMEDY}"
        )
    if set(wanted) == set(given.names):
        raise ValueError("groups names every column of X. Leave some columns as variables.")
    return [given.names.index(name) for name in dict.fromkeys(wanted)]


def _label_columns(groups: Any, n_rows: int) -> list:
    if isinstance(groups, pd.DataFrame) or is_polars(groups):
        keys = columns_of(groups, "groups").columns
    else:
        labels = groups.to_numpy() if hasattr(groups, "to_numpy") else groups
        labels = labels if isinstance(labels, np.ndarray) else np.asarray(labels, object)
        keys = list(labels.T) if labels.ndim == 2 else [labels.ravel()]
    if len(keys[0]) != n_rows:
        raise ValueError(f"groups has {len(keys[0])} labels for {n_rows} rows of X. {_REMEDY}")
    return keys


def take_groups(
    given: Columns, groups: Any
) -> tuple[Columns, tuple[str, ...], np.ndarray | None, np.ndarray]:
    """Return the variables, the columns that were groups, each row's group, and if it has none."""
    n_rows, named = len(given.columns[0]), None
    keys: list = []
    if groups is not None:
        named = _named_columns(given, groups)
        keys = [given.columns[i] for i in named] if named else _label_columns(groups, n_rows)
    if given.table_of_row is not None:
        keys.append(given.table_of_row)
    codes, is_unlabelled = np.zeros(n_rows, int), np.zeros(n_rows, bool)
    for key in keys:
        own, labels = pd.factorize(key)
        own[np.isin(own, [i for i, label in enumerate(labels) if not str(label).strip()])] = -1
        is_unlabelled |= own < 0
        codes = pd.factorize(codes * (len(labels) + 1) + own + 1)[0]
    if not named:
        return given, (), codes if keys else None, is_unlabelled
    return given.without(named), tuple(given.names[i] for i in named), codes, is_unlabelled


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return for each cell the mean of its column in its group, leaving out NaN."""
    means = np.empty_like(values)
    for column, own in zip(values, means, strict=True):
        counts = np.maximum(np.bincount(groups, ~np.isnan(column)), 1)
        own[:] = (np.bincount(groups, np.nan_to_num(column)) / counts)[groups]
    return means


def constant_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the variables that vary between groups alone."""
    left = np.nanmax(np.abs(values - group_means(values, groups)), axis=1)
    rounding = np.bincount(groups).max() * np.spacing(np.nanmax(np.abs(values), axis=1))
    return np.flatnonzero((left <= rounding) & (np.nanmax(values, 1) > np.nanmin(values, 1)))


def are_many(groups: np.ndarray) -> bool:
    """Return whether there are groups enough, allowing for their sizes, to resample them whole."""
    sizes = np.bincount(groups).astype(float)
    return bool(sizes.sum() ** 2 >= _MANY_GROUPS * (sizes @ sizes))


def free_rows(centred: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return all rows but one of each group, which the others imply once they are centred."""
    # The choice is arbitrary, but depends on neither the order of rows and columns nor on signs.
    lots = np.sin(1000 * np.log1p(np.square(centred).sum(axis=0)))
    ranked = np.lexsort((lots, groups))
    return np.sort(ranked[1:][np.diff(groups[ranked]) == 0])
