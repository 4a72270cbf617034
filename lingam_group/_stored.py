"""How fits are pickled, and the one place where earlier formats are migrated.

A record is stored as a nested dict of built-in and NumPy types, so that a pickle names none of the
private modules. The formats are:

=======  ========================================================================================
1        attributes of the estimator, with no version number
2 to 5   one flat dict, to which each release added fields
6        the nested records of `_data/fit.py`
=======  ========================================================================================

Migration gives whole records, with NaN for what a format lacked. `require_format` keeps those
placeholders from ever being reported.
"""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args

import numpy as np

from ._data.fit import (
    FORMAT_VERSION,
    Equations,
    Evidence,
    Fit,
    Graph,
    Latent,
    Messages,
    Model,
    Moments,
    PathModel,
    Resample,
    StatedKnowledge,
)
from ._data.schema import Covariates, Experiments, RowLabels, Schema, Times
from ._discovery.tested_order import DROPPED_TIE
from ._inference.hidden_causes import name_hidden_causes
from ._numeric.graphs import same_block

_Record = TypeVar("_Record")
_Flat = dict[str, Any]  # a fit in one of the formats 1 to 5

# The first format that holds what each of these needs.
_FIRST_FORMAT = {
    "edges()": 2,
    "ties()": 2,
    "direction_confidence_": 3,
    "doubtful='undirected'": 3,
    "edges(detail=True)": 3,
    "min_confidence": 3,
    "root_causes": 3,
    "ties(detail=True)": 3,
    "covariate_weights()": 4,
    "equations()": 4,
    "hidden_causes()": 4,
    "tie_probability_": 4,
    "adjacency_matrices_": 5,
    "equations(detail=True)": 5,
    "hidden_edges()": 5,
    "hidden_scores()": 5,
    "what_if": 5,
    "test_knowledge()": 6,
}

# The attributes of format 1, and the fields of format 2 that they became.
_FORMAT_1_ATTRIBUTES = {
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
# The fields of format 5's path model that have other names now.
_PATH_MODEL_FIELDS = {
    "weights": "coef",
    "errors": "stderr",
    "degrees": "dof",
    "spreads": "std",
    "is_settled": "converged",
}


def require_format(fit: Fit, feature: str, error: type[Exception] = ValueError) -> None:
    """Raise ``error`` if the fit was stored by a release that lacked what ``feature`` needs."""
    if fit.format_version < _FIRST_FORMAT[feature]:
        raise error(
            f"{feature} needs results that were not kept by the release that fitted this model. "
            "Call fit again on the same data."
        )


def to_dict(record: Any) -> dict[str, Any]:
    """Return a record, and every record in it, as a dict. The arrays are not copied."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {
        name: to_dict(value) if is_dataclass(value) else value for name, value in values.items()
    }


def from_dict(kind: type[_Record], stored: dict[str, Any]) -> _Record:
    """Return the record of that class which `to_dict` was given."""
    values = dict(stored)
    for field in fields(kind):  # type: ignore[arg-type]
        for candidate in (field.type, *get_args(field.type)):  # the latter for ``Record | None``
            if not (isinstance(candidate, type) and is_dataclass(candidate)):
                continue
            if stored[field.name] is not None:
                values[field.name] = from_dict(candidate, stored[field.name])
    return kind(**values)


def pack_estimator(fit: Fit, messages: Messages) -> dict[str, Any]:
    """Return the entries of an estimator's state that store its fit."""
    return {
        "_stored_version": FORMAT_VERSION,
        "_stored_fit": to_dict(fit),
        "_stored_messages": to_dict(messages),
    }


def unpack_estimator(state: dict[str, Any], estimator: str) -> tuple[Fit, Messages] | None:
    """Take the fit out of an estimator's ``state``, in any format. None if it was not fitted."""
    state.setdefault("missing", "raise")  # a parameter since format 3
    version = state.pop("_stored_version", 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade lingam-group."
        )
    if version == FORMAT_VERSION:
        fit = from_dict(Fit, state.pop("_stored_fit"))
        return fit, from_dict(Messages, state.pop("_stored_messages"))

    if "_stored_fit" in state:
        flat = state.pop("_stored_fit") | _times_beside(state.pop("_time", None))
    elif "_blocks" in state:
        flat = {field: state.pop(name) for name, field in _FORMAT_1_ATTRIBUTES.items()}
        flat["estimator"] = estimator
    else:
        return None
    flat = _without_nones(flat)
    messages = Messages(
        flat["warnings"], flat.get("advice", []), flat["notes"], flat.get("details", [])
    )
    return _migrate_fit(flat, version), messages


def migrate_bootstrap(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a bootstrap result with today's attributes.

    None stands for what the release that made it did not keep.
    """
    absent = dict.fromkeys(["_has_path", "_unpruned", "_scales", "_confidence"])
    return absent | {"_is_named": True} | state


def migrate_series_bootstrap(state: dict[str, Any]) -> dict[str, Any]:
    """Do the same for the bootstrap of a series, which also stores the model of each resample."""
    state = {"_whole": None} | migrate_bootstrap(state)  # format 4 lacked the whole table's fit
    if "schema" in state["_fits"][0]:
        return state
    state["_fits"] = [to_dict(_migrate_resample(_without_nones(flat))) for flat in state["_fits"]]
    if state["_whole"] is not None:
        state["_whole"] = to_dict(_migrate_fit(_without_nones(state["_whole"]), 5))
    return state


def _without_nones(flat: _Flat) -> _Flat:
    """Drop the fields that were not filled in, so that they are treated as absent ones."""
    return {name: value for name, value in flat.items() if value is not None}


def _times_beside(time: Any) -> _Flat:
    """Return the fields for a series' ``time``, which format 4 kept beside the fit."""
    if time is None:
        return {}
    return {"timed_by": (str(time),)} if np.isscalar(time) else {"times": time}


def _migrate_fit(flat: _Flat, version: int) -> Fit:
    model = _migrate_model(flat)
    return Fit(
        **vars(model),
        estimator=flat["estimator"],
        evidence=_migrate_evidence(flat),
        latent=_migrate_latent(flat, model),
        total_effects=flat.get("effects"),
        format_version=version,
    )


def _migrate_resample(flat: _Flat) -> Resample:
    model = _migrate_model(flat)
    return Resample(
        **vars(model),
        unpruned=flat.get("unpruned", _unknown(*model.equations.stderr.shape)),
        ancestors=flat["ancestors"],
        total_effects=flat["effects"],
    )


def _unknown(*shape: int) -> np.ndarray:
    return np.full(shape, np.nan)


def _migrate_model(flat: _Flat) -> Model:
    n_variables = len(flat["names"])
    no_pairs = np.zeros((n_variables, n_variables), bool)
    knowledge = StatedKnowledge(
        exogenous=flat.get("exogenous", []),
        no_paths=flat.get("no_paths", no_pairs),
        instruments=flat.get("instruments", []),
        has_loop=flat.get("has_known_loop", False),
        blocks=flat.get("declared_blocks", []),
        scales=flat.get("named_scales", {}),
        required=no_pairs,
        hidden=no_pairs,
        graph_variables=[],
    )
    moments = Moments(
        n_rows=flat["n_rows"],
        std=flat["spreads" if "spreads" in flat else "scales"],  # the same without controls
        residual_std=flat["scales"],
        correlation=flat.get("correlation", _unknown(n_variables, n_variables)),
        ranges=flat.get("ranges", _unknown(n_variables, 2)),
    )
    graph = Graph(
        blocks=flat["blocks"],
        adjacency=flat["adjacency"],
        reduced=flat["reduced" if "reduced" in flat else "adjacency"],
        kinds=flat.get("kinds", []),
        is_instrumented=flat.get("is_instrumented", no_pairs),
        joined_inside=same_block(flat["blocks"]),
        untied=flat.get("untied", []),
        inert=flat.get("inert", []),
        correlated=flat.get("correlated", []),
    )
    return Model(_migrate_schema(flat), knowledge, moments, graph, _migrate_equations(flat))


def _migrate_schema(flat: _Flat) -> Schema:
    groups = None
    if "groups" in flat:
        groups = RowLabels(flat.get("grouped_by", ()), flat["groups"], flat.get("group_names", ()))
    clusters = None
    if "clusters" in flat:
        clusters = RowLabels(flat.get("clustered_by", ()), flat["clusters"])
    time = None
    if flat.get("timed_by") or "times" in flat:
        time = Times(flat.get("timed_by", ()), flat.get("times"))
    return Schema(
        names=flat["names"],
        is_named=flat["is_named"],
        codings=flat.get("codings", {}),
        missing=flat.get("missing", "raise"),
        n_lags=flat.get("n_lags", 0),
        groups=groups,
        covariates=_migrate_covariates(flat),
        experiments=_migrate_experiments(flat),
        clusters=clusters,
        time=time,
        checksum=flat.get("checksum", 0),
    )


def _migrate_covariates(flat: _Flat) -> Covariates | None:
    stored = flat.get("covariates")  # the cells by name, with None for a column of X
    if not stored:
        return None
    control_names = flat.get("context_names", [])
    n_numeric = len(control_names) - flat.get("n_lags", 0) * len(flat["names"])
    return Covariates(
        columns=tuple(name for name, cells in stored.items() if cells is None),
        cells={name: cells for name, cells in stored.items() if cells is not None},
        numeric_names=control_names[:n_numeric],
        category_names=flat.get("levels", {}),
    )


def _migrate_experiments(flat: _Flat) -> Experiments | None:
    stored = flat.get("interventions")  # the names of the targets, by the name of their group
    if not stored:
        return None
    targets = [
        [name in stored.get(group, ()) for name in flat["names"]] for group in flat["group_names"]
    ]
    return Experiments(np.array(targets))


def _shared_dof(flat: _Flat, n_controls: int) -> np.ndarray:
    """Return the degrees of freedom before format 5, one number for all the terms of an equation.

    That is n - 1 - (number of terms), and at most the number of clusters less 1.
    """
    n_terms = np.count_nonzero(np.nan_to_num(flat["adjacency"]), axis=1) + n_controls
    n_clusters = flat.get("n_clusters", 0)
    dof = np.clip(flat["n_rows"] - 1.0 - n_terms, 1, n_clusters - 1 if n_clusters else None)
    return np.repeat(dof[:, None], len(dof) + n_controls, axis=1)


def _migrate_equations(flat: _Flat) -> Equations:
    n_variables = len(flat["names"])
    n_controls = len(flat.get("context_names", []))
    edge_stderr = flat.get("errors", _unknown(n_variables, n_variables))
    control_stderr = flat.get("context_errors", _unknown(n_variables, n_controls))
    stderr = np.hstack([edge_stderr, control_stderr])
    return Equations(
        control_coef=flat.get("context_weights", _unknown(n_variables, 0)),
        category_coef=flat.get("level_weights", _unknown(n_variables, 0)),
        lag_coef=flat.get("lag_weights", _unknown(0, n_variables, n_variables)),
        r_squared=flat.get("explained", _unknown(n_variables)),
        stderr=stderr,
        dof=flat.get("degrees", _shared_dof(flat, n_controls)),
        error_kinds=flat.get("error_kinds", np.full(stderr.shape, "", object)),
        anderson_rubin=flat.get("anderson_rubin", {}),
        slopes_differ=flat.get("slopes_differ", False),
        large_groups=flat.get("large_groups", np.empty(0, int)),
        group_coef=flat.get("group_weights", _unknown(0, 0)),
    )


def _migrate_dropped_ties(stored: np.ndarray) -> np.ndarray:
    """Rename the fields, which kept their order. Format 2 lacked the last, the probability."""
    records = np.empty(len(stored), DROPPED_TIE)
    records["probability"] = np.nan
    for name, stored_name in zip(DROPPED_TIE.names or (), stored.dtype.names or (), strict=False):
        records[name] = stored[stored_name]
    return records


def _migrate_evidence(flat: _Flat) -> Evidence:
    n_variables = len(flat["names"])
    dropped = _migrate_dropped_ties(flat.get("dropped_ties", np.empty(0, DROPPED_TIE)))
    # Before format 4, only the ties that were listed had a probability.
    listed = np.zeros((n_variables, n_variables))
    listed[dropped["first"], dropped["second"]] = np.nan_to_num(dropped["probability"])
    return Evidence(
        verdict=flat.get("grade", "unknown"),
        confidence=flat.get("confidence", _unknown(n_variables, n_variables)),
        tie_probability=flat.get("tie_probability", np.maximum(listed, listed.T)),
        ties=flat["ties"],
        kept_probability=flat.get("tie_probabilities", _unknown(len(flat["ties"]))),
        dropped_ties=dropped,
        flaws=flat.get("flaws", np.full(n_variables, -1)),
        downweighted_rows=flat["downweighted_rows"],
        unmoved_targets=flat.get("unmoved_targets", []),
    )


def _migrate_latent(flat: _Flat, model: Model) -> Latent:
    n_variables = len(flat["names"])
    causes, scales = name_hidden_causes(model, flat.get("scale_items", []))
    loadings = flat.get("loadings", _unknown(n_variables)).copy()
    path_model = None
    if "path_model" in flat:
        stored = flat["path_model"].items()
        path_model = PathModel(
            **{_PATH_MODEL_FIELDS.get(name, name): x for name, x in stored},
            noise_correlations=_unknown(len(flat["path_model"]["covariances"])),
            normal_scores={},
            attenuation=np.ones(n_variables),
            common_correlation=_unknown(n_variables, n_variables),
        )
        for node, items in enumerate(scales.values(), n_variables):
            loadings[items] = path_model.coef[items, node]
    confidence = flat.get("hidden_confidence", _unknown(n_variables, n_variables))
    return Latent(causes, scales, loadings, confidence, path_model)
