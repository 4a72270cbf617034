"""The check that the clusters are enough for a standard error."""

import math

import numpy as np

from ..._data.parameters import quoted
from .findings import Findings

TOO_FEW_CLUSTERS = (
    "With only one cluster in each arm, an effect cannot be told from the difference between the "
    "clusters, so its standard error and interval are NaN. It takes more clusters; more rows in "
    "each do not help."
)

CLUSTERED_KINDS = "CR1", "CR2", "two-way", "panel"


def lacks_clusters(stderr: float, kind: str) -> bool:
    """Return whether an estimate has no standard error because the clusters are too few."""
    return math.isnan(stderr) and kind in CLUSTERED_KINDS


def one_cluster_in_each_arm(findings: Findings) -> list[str]:
    """Say that the clusters are too few, and name any terms that therefore lack an error."""
    if findings.study.centred.clusters is None and findings.table.groups is None:
        return []
    fit = findings.fit
    equations = fit.equations
    lacks_stderr = np.isnan(equations.stderr) & np.isin(equations.error_kinds, CLUSTERED_KINDS)
    sources = np.flatnonzero(lacks_stderr.any(axis=0))
    if len(sources):
        listed = quoted([*fit.names, *fit.schema.control_names], sources)
        return [f"The weights of {listed} have no standard error. {TOO_FEW_CLUSTERS}"]
    return [TOO_FEW_CLUSTERS] if findings.study.centred.clusters_are_saturated else []
