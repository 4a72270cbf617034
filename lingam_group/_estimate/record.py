"""The fields of a fit that only record what it was given."""

from typing import Any

import numpy as np

from .._input.prior import Prior
from .._input.table import Table
from .equations import Equations
from .group_weights import group_weights
from .study import Study


def of_the_design(table: Table, prior: Prior) -> dict[str, Any]:
    """Return what the effects need to know."""
    size, context = len(table.names), table.context
    targets = [] if table.targets is None else zip(table.group_names, table.targets, strict=True)
    return {
        "exogenous": np.flatnonzero(prior.is_exogenous).tolist(),
        "no_paths": None if prior.is_empty else prior.no_paths.T & ~np.eye(size, dtype=bool),
        "has_known_loop": bool((prior.paths & prior.paths.T).any()),
        "instruments": np.argwhere(prior.instruments).tolist(),
        "interventions": {
            name: np.compress(own, table.names).tolist() for name, own in targets if own.any()
        },
        "context_names": context.names if context else [],
        "levels": context.levels if context else {},
        "n_lags": context.n_lagged // size if context else 0,
    }


def spreads_of(study: Study) -> np.ndarray:
    """Return the standard deviations of the variables and numbers, within their levels."""
    table, rows, size = study.table, study.centred, len(study.table.names)
    spreads = np.full(size + (len(table.context.names) if table.context else 0), np.nan)
    spreads[np.append(np.arange(size), size + rows.numbers)] = rows.sample.scales
    return spreads


def of_the_rows(study: Study, missing: str) -> dict[str, Any]:
    """Return what it takes to read the same rows again."""
    table, rows = study.table, study.centred
    return {
        "missing": missing,
        "codings": table.codings,
        "grouped_by": table.grouped_by,
        "groups": table.given_groups,
        "group_names": table.group_names,
        "clusters": table.given_clusters,
        "clustered_by": table.clustered_by,
        "times": table.given_times,
        "timed_by": table.timed_by,
        "covariates": table.covariates,
        "checksum": table.checksum,
        "n_clusters": 0 if rows.clusters is None else int(rows.clusters.max()) + 1,
    }


def of_the_groups(study: Study, equations: Equations) -> dict[str, Any]:
    """Return each large group's own weights."""
    rows = study.centred
    if rows.groups is None or (study.table.context and study.table.context.n_lagged):
        return {}
    columns = np.append(np.arange(rows.n_variables), rows.n_variables + rows.numbers)
    is_term = np.nan_to_num(equations.weights[:, columns]) != 0
    groups, weights = group_weights(rows, is_term, equations.is_least_squares)
    return {"large_groups": groups, "group_weights": weights}
