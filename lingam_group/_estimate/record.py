"""The fields of a fit that only record what it was given."""

from typing import Any

import numpy as np

from .._input.prior import Prior
from .._input.table import Table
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


def of_the_rows(study: Study, missing: str) -> dict[str, Any]:
    """Return what it takes to read the same rows again, and to standardise weights."""
    table, completed, size = study.table, study.completed, len(study.table.names)
    spreads = np.full(size + (len(table.context.names) if table.context else 0), np.nan)
    numbers = np.empty(0, int) if completed.numbers is None else completed.numbers
    spreads[np.append(np.arange(size), size + numbers)] = completed.whole.sample.scales
    return {
        "missing": missing,
        "codings": table.codings,
        "grouped_by": table.grouped_by,
        "groups": table.given_groups,
        "group_names": table.group_names,
        "covariates": table.covariates,
        "checksum": table.checksum,
        "spreads": spreads,
        "n_clusters": 0 if completed.clusters is None else int(completed.clusters.max()) + 1,
    }
