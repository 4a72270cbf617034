"""What several keys in ``clusters`` mean, and whether the clusters are enough for an error.

Keys are *nested* if one only divides the other, as classes divide schools. Their combinations are
then the clusters. They are *crossed* if rows that share either depend on each other, as when every
person answers every item. Codes have shape (n_rows,), and values (n_variables, n_rows).
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from .design import DesignColumns, Grouping, are_many_groups, are_nested, combine_labels

# Combinations with fewer rows, on average, are hardly clusters at all.
_MIN_ROWS_PER_COMBINATION = 2
# The level of the test that the rows of a key's label have something in common.
_SHARED_EFFECT_ALPHA = 0.01
# Of a column's range; less variation within a cluster is rounding error.
_ROUNDING = 1e-6


def crossed_keys(clusters: DesignColumns, combined: Grouping, values: np.ndarray) -> np.ndarray:
    """Return the codes of the keys that are crossed, shape (n_keys, n_rows); none if all nest.

    The key with the fewest clusters comes first. ``combined`` holds the keys' combinations.

    Labels that start anew, such as classes A to C in every school, look crossed. Taking them so is
    always valid, but leaves only the degrees of freedom of the key with the fewest labels. So where
    those are few, and the combinations have rows enough, the values decide.
    """
    nested = np.empty((0, len(combined.codes)), int)
    if len(clusters.columns) < 2 or combined.is_unlabelled.all():
        return nested
    is_labelled = ~combined.is_unlabelled
    all_keys = [combine_labels([column], "clusters").codes for column in clusters.columns]

    keys: list[np.ndarray] = []
    for key in sorted(all_keys, key=np.max, reverse=True):
        if not any(are_nested(finer[is_labelled], key[is_labelled]) for finer in keys):
            keys.insert(0, key)
    if len(keys) < 2:
        return nested

    combinations = combined.codes[is_labelled]
    has_rows = len(combinations) >= _MIN_ROWS_PER_COMBINATION * len(np.unique(combinations))
    if has_rows and not are_many_groups(keys[0][is_labelled]):
        means = pd.DataFrame(values.T[is_labelled]).groupby(combinations).mean().to_numpy()
        rows = np.flatnonzero(is_labelled)[np.unique(combinations, return_index=True)[1]]
        if sum(_has_effect(means, key[rows]) for key in keys) < 2:
            return nested
    return np.array(keys)


def _has_effect(means: np.ndarray, key: np.ndarray) -> bool:
    """Return whether the combinations that share a label are alike, by an analysis of variance.

    ``means`` is (n_combinations, n_variables), and ``key`` (n_combinations,).
    """
    frame = pd.DataFrame(means)
    by_label = frame.groupby(key)
    fitted = by_label.transform("mean")
    between_dof = (by_label.count() > 0).sum() - 1
    within_dof = frame.count() - between_dof - 1
    between = (fitted.where(frame.notna()) - frame.mean()).pow(2).sum() / between_dof
    within = (frame - fitted).pow(2).sum() / within_dof
    p_values = fdtrc(between_dof, within_dof, between / within)
    return bool((p_values < _SHARED_EFFECT_ALPHA / means.shape[1]).any())


def are_saturated(values: np.ndarray, clusters: np.ndarray) -> bool:
    """Return whether the columns that vary only between clusters tell all the clusters apart.

    It is so with one cluster in each arm. No residual then shows how much clusters differ.
    """
    n_clusters = np.count_nonzero(np.bincount(clusters))
    if n_clusters > len(values) + 1:
        return False
    by_cluster = pd.DataFrame(values.T).groupby(clusters)
    highest = by_cluster.max()
    lowest = by_cluster.min()
    ranges = highest.max() - lowest.min()
    is_constant_within = (highest - lowest).max() < _ROUNDING * ranges
    levels = ((highest - highest.mean()) / ranges).loc[:, is_constant_within].fillna(0)
    if levels.empty:
        return False
    return bool(np.linalg.matrix_rank(levels.to_numpy(), _ROUNDING) == n_clusters - 1)
