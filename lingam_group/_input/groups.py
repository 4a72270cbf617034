"""Rows from several sites, people or batches, whose levels are taken out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .beside import code_labels, spelt_twice
from .cells import Column

_MANY_GROUPS = 10  # from here on, groups stand for independent draws; fewer are taken as fixed


class Grouping(NamedTuple):
    """The groups of all the rows of X."""

    codes: np.ndarray
    is_unlabelled: np.ndarray
    labels: list[tuple[str, ...]]  # of each group: one for each column, then its table's position
    warnings: list[str]


def read_groups(keys: list[Column], n_rows: int, parameter: str) -> Grouping:
    """Make a group of each combination of labels that occurs."""
    codes, is_unlabelled = np.zeros(n_rows, int), np.zeros(n_rows, bool)
    coded, warnings = list(map(code_labels, keys)), []
    for row_codes, labels in coded:
        is_unlabelled |= row_codes < 0
        codes = pd.factorize(codes * (len(labels) + 1) + row_codes + 1)[0]
        warnings += spelt_twice(labels, parameter)
    member = np.empty(codes.max() + 1, int)
    member[codes] = np.arange(n_rows)
    parts = (
        np.array([*labels, "no label"], object)[row_codes[member]] for row_codes, labels in coded
    )
    return Grouping(codes, is_unlabelled, list(zip(*parts, strict=True)), warnings)


def group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return for each cell the mean of its column in its group, leaving out NaN."""
    means = np.empty_like(values)
    for column, column_means in zip(values, means, strict=True):
        counts = np.maximum(np.bincount(groups, ~np.isnan(column)), 1)
        column_means[:] = (np.bincount(groups, np.nan_to_num(column)) / counts)[groups]
    return means


def constant_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the variables that vary between groups alone."""
    left = np.nanmax(np.abs(values - group_means(values, groups)), axis=1)
    rounding = np.bincount(groups).max() * np.spacing(np.nanmax(np.abs(values), axis=1))
    return np.flatnonzero((left <= rounding) & (np.nanmax(values, 1) > np.nanmin(values, 1)))


def are_many(groups: np.ndarray) -> bool:
    """Return whether there are groups enough for errors and resamples to go by them."""
    return np.count_nonzero(np.bincount(groups)) >= _MANY_GROUPS


def are_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Return whether all the rows of each ``inner`` level share one ``outer`` level."""
    outer_of = np.zeros(inner.max() + 1, int)
    outer_of[inner] = outer
    return bool((outer_of[inner] == outer).all())


def free_rows(centred: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return all rows but one of each group, which the others imply once they are centred."""
    # The choice is arbitrary, but depends on neither the order of rows and columns nor on signs.
    lots = np.sin(1000 * np.log1p(np.square(centred).sum(axis=0)))
    ranked = np.lexsort((lots, groups))
    return np.sort(ranked[1:][np.diff(groups[ranked]) == 0])
