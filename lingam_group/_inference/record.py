"""Gathers what the stages found into the Fit that is stored and reported."""

from typing import Any

import numpy as np

from .._data.fit import Fit
from .._data.prior import Prior
from .._data.table import Table
from .._discovery.prepare import Prepared
from .._discovery.structure import Structure
from .._numeric.graphs import comes_after, flatten
from .edges import BlockOrder, group_weights
from .equations import EquationEstimates
from .identification import inert_members, related_without_an_edge
from .responses import lag_weights
from .study import Study


def _of_the_design(table: Table, prior: Prior) -> dict[str, Any]:
    """Return what the effects need to know."""
    size, context = len(table.names), table.controls
    targets = [] if table.targets is None else zip(table.group_names, table.targets, strict=True)
    return {
        "exogenous": np.flatnonzero(prior.is_exogenous).tolist(),
        "no_paths": None if prior.is_empty else prior.no_paths & ~np.eye(size, dtype=bool),
        "declared_blocks": [block.members for block in prior.blocks],
        "named_scales": {name: members for members, name in prior.blocks if name is not None},
        "has_known_loop": prior.has_a_loop,
        "instruments": np.argwhere(prior.instruments.T).tolist(),
        "interventions": {
            name: np.compress(is_set, table.names).tolist()
            for name, is_set in targets
            if is_set.any()
        },
        "context_names": context.names if context else [],
        "levels": context.category_names if context else {},
        "n_lags": context.n_lagged // size if context else 0,
    }


def _of_the_rows(study: Study, missing: str) -> dict[str, Any]:
    """Return what it takes to read the same rows again."""
    table, clusters = study.table, study.centred.clusters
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
        "n_clusters": 0 if clusters is None else int(clusters.max()) + 1,
    }


def _outweighed(confidence: np.ndarray, is_forward: np.ndarray) -> np.ndarray:
    """Where the order of the rest overruled a pair's own odds, the pair is an even chance."""
    is_overruled = is_forward & (confidence < 0.5) & (confidence > 0)
    return np.where(is_overruled | is_overruled.T, 0.5, confidence)


def _of_the_evidence(
    prepared: Prepared, structure: Structure, prior: Prior, is_edge: np.ndarray
) -> dict[str, Any]:
    """Return the ties, and how sure each direction is."""
    shown = None if prepared.experiments is None else prepared.experiments.log_odds
    of_causes = structure.confidence(prior, shown, of_items=False)
    return {
        "ties": [(tie.first, tie.second, *map(float, tie.evidence)) for tie in structure.ties],
        "tie_probabilities": np.array([tie.probability for tie in structure.ties], float),
        "dropped_ties": structure.dropped,
        "tie_probability": structure.tie_probability,
        "confidence": _outweighed(structure.confidence(prior, shown), is_edge),
        "hidden_confidence": _outweighed(of_causes, comes_after(flatten(structure.blocks))),
        "flaws": structure.flaws,
    }


def _of_the_errors(study: Study, equations: EquationEstimates) -> dict[str, Any]:
    """Return the errors of the weights, and each large group's own weights."""
    rows, size = study.centred, study.centred.n_variables
    fields = {
        "errors": equations.stderr[:, :size],
        "context_errors": equations.stderr[:, size:],
        "degrees": equations.dof,
        "error_kinds": equations.kinds,
        "anderson_rubin": {
            to: tuple(test) for to, test in enumerate(equations.anderson_rubin) if test
        },
    }
    if rows.groups is not None and not (study.table.controls and study.table.controls.n_lagged):
        is_term = np.nan_to_num(equations.coef[:, rows.sources]) != 0
        fields["large_groups"], fields["group_weights"] = group_weights(
            rows, is_term, equations.is_least_squares
        )
    return fields


def record_fit(
    estimator: str,
    missing: str,
    prepared: Prepared,
    structure: Structure,
    study: Study,
    graph: BlockOrder,
    equations: EquationEstimates,
    is_whole: bool,
) -> Fit:
    """Return the fit, less what is worked out from it. A resample has no errors or evidence."""
    table, prior, centred, size = study.table, graph.prior, study.centred, len(study.table.names)
    spreads = np.full(equations.coef.shape[1], np.nan)
    spreads[centred.sources] = centred.sample.std
    is_along_an_order = graph.within_block == "ordered" and len(graph.blocks) < size
    details: dict[str, Any] = {"ties": [], "unpruned": equations.unpruned}
    if is_whole:
        is_edge = np.nan_to_num(equations.coef[:, :size]) != 0
        details = _of_the_evidence(prepared, structure, prior, is_edge)
        details |= _of_the_errors(study, equations) | _of_the_rows(study, missing)
        details["correlation"] = prepared.completed.adjusted.correlation.copy()
        ends = np.fmin.reduce(table.values, axis=1), np.fmax.reduce(table.values, axis=1)
        details["ranges"] = np.transpose(ends)
    return Fit(
        estimator=estimator,
        names=table.names,
        is_named=table.labels is not None,
        n_rows=centred.sample.n_rows,
        scales=prepared.completed.adjusted.std,
        spreads=spreads,
        blocks=graph.blocks,
        kinds=None if graph.inside is None else [block.kind for block in graph.inside],
        untied=graph.untied,
        inert=inert_members(graph.blocks, prior),
        correlated=related_without_an_edge(prepared.rows, graph.blocks, prior),
        adjacency=equations.coef[:, :size],
        reduced=equations.reduced[:, :size] if is_along_an_order else None,
        is_instrumented=equations.is_instrumented if prior.instruments.any() else None,
        context_weights=equations.coef[:, size:],
        level_weights=equations.category_coef,
        lag_weights=lag_weights(study),
        explained=equations.r_squared,
        grade=structure.verdict,
        unmoved_targets=[]
        if prepared.experiments is None
        else prepared.experiments.unmoved_targets,
        slopes_differ=bool(prepared.differing_slopes),
        downweighted_rows=table.in_given_rows(np.sort(prepared.rows.downweighted)),
        notes=[],
        warnings=[],
        **_of_the_design(table, prior),
        **details,
    )
