"""The state that a pickled estimator holds, in this version and in earlier ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._data.fit import Fit
from ._discovery.tested_order import DROPPED_TIE

VERSION = 5

# Version 1 had no number, and spread its results over these attributes.
_VERSION_1 = {
    "_names": "names",
    "_is_named": "is_named",
    "_n_rows": "n_rows",
    "_scales": "scales",
    "_blocks": "blocks",
    "_adjacency_matrix": "adjacency",
    "_ties": "ties",
    "downweighted_rows_": "downweighted_rows",
    "_notes": "notes",
    "_warnings": "warnings",
}


def pack(fit: Fit) -> dict[str, Any]:
    """Return the entries that store ``fit``."""
    return {"_stored_version": VERSION, "_stored_fit": fit.as_dict()}


def _renamed(stored: np.ndarray) -> np.ndarray:
    """Return dropped ties under today's names. Version 2 had no probability, which came last."""
    records = np.empty(len(stored), DROPPED_TIE)
    records["probability"] = np.nan
    for name, old_name in zip(DROPPED_TIE.names or (), stored.dtype.names or (), strict=False):
        records[name] = stored[old_name]
    return records


def _migrated(fit: Fit, time: Any) -> Fit:
    """Add what follows from an earlier format, which kept ``time`` beside the fit."""
    if time is not None:
        fit = replace(fit, timed_by=(str(time),)) if np.isscalar(time) else replace(fit, times=time)
    if fit.dropped_ties is not None and fit.dropped_ties.dtype != DROPPED_TIE:
        fit = replace(fit, dropped_ties=_renamed(fit.dropped_ties))
    if fit.errors is None or fit.degrees is not None:
        return fit
    # Before version 5, all the errors of one equation had the same degrees of freedom.
    counts = np.count_nonzero(np.nan_to_num(fit.adjacency), axis=1) + len(fit.context_names)
    degrees = np.clip(fit.n_rows - 1.0 - counts, 1, fit.n_clusters - 1 if fit.n_clusters else None)
    width = len(fit.names) + len(fit.context_names)
    return replace(fit, degrees=np.repeat(degrees[:, None], width, axis=1))


def unpack(state: dict[str, Any], estimator: str) -> Fit | None:
    """Take the fit out of ``state``, if the estimator was fitted."""
    version = state.pop("_stored_version", 1)
    if version > VERSION:
        raise ValueError(
            f"This model was stored in format {version}, but this release reads up to {VERSION}. "
            "Upgrade lingam-group."
        )
    if "_stored_fit" in state:
        return _migrated(Fit(**state.pop("_stored_fit")), state.pop("_time", None))
    if "_blocks" in state:
        return Fit(estimator, **{field: state.pop(old) for old, field in _VERSION_1.items()})
    return None
