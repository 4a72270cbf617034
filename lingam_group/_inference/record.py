"""Gathers what the search and the regressions found into the records of `_data/fit.py`.

There are p variables, and every matrix is ``[to, from]``.
"""

from dataclasses import replace

import numpy as np

from .._data.fit import Equations, Evidence, Graph, Latent, Model, Moments, StatedKnowledge
from .._data.prior import Prior
from .._data.schema import Schema
from .._discovery.discover import Discovery
from .._numeric.graphs import comes_after, flatten
from .edges import BlockOrder, group_coefficients
from .effects import clearly_pushed
from .equations import EquationEstimates
from .hidden_causes import find_scales, loadings_beside_parents, name_hidden_causes
from .identification import inert_members
from .latent import fit_path_model
from .responses import lag_coefficients
from .stored_effects import group_covariances
from .study import Study


def record_model(
    schema: Schema, found: Discovery, study: Study, order: BlockOrder, estimates: EquationEstimates
) -> Model:
    """Return the graph and its equations."""
    equations = _equations(study, estimates, bool(found.differing_slopes))
    return Model(
        schema=schema,
        knowledge=_stated_knowledge(order.prior, flatten(order.blocks)),
        moments=_moments(found, study, equations),
        graph=_graph(found, study, order, estimates),
        equations=equations,
    )


def _stated_knowledge(prior: Prior, order: list[int]) -> StatedKnowledge:
    return StatedKnowledge(
        exogenous=np.flatnonzero(prior.is_exogenous).tolist(),
        no_paths=prior.no_paths & ~np.eye(len(prior.no_paths), dtype=bool),
        instruments=np.argwhere(prior.instruments.T).tolist(),
        has_loop=prior.has_a_loop,
        blocks=[block.members for block in prior.blocks],
        scales={block.name: block.members for block in prior.blocks if block.name is not None},
        required=prior.required_along(order),
        hidden=prior.hidden,
        graph_variables=np.flatnonzero(prior.is_in_graph).tolist(),
    )


def _moments(found: Discovery, study: Study, equations: Equations) -> Moments:
    centred = study.centred
    std = np.full(equations.stderr.shape[1], np.nan)
    std[centred.table_columns] = centred.sample.std
    lowest = np.fmin.reduce(study.table.values, axis=1)
    highest = np.fmax.reduce(study.table.values, axis=1)
    by_group = None
    if equations.slopes_differ and len(equations.large_groups):
        by_group = group_covariances(centred, equations.large_groups)
    return Moments(
        n_rows=centred.sample.n_rows,
        std=std,
        residual_std=found.completed.adjusted.std,
        correlation=found.completed.adjusted.correlation.copy(),
        ranges=np.column_stack([lowest, highest]),
        group_covariances=by_group,
    )


def _graph(
    found: Discovery, study: Study, order: BlockOrder, estimates: EquationEstimates
) -> Graph:
    n_variables = len(estimates.coef)
    adjacency = estimates.coef[:, :n_variables]
    is_ordered_inside = order.within_block == "ordered" and len(order.blocks) < n_variables
    suspects = [] if found.experiments is None else found.experiments.pushed_targets
    return Graph(
        blocks=order.blocks,
        adjacency=adjacency,
        reduced=estimates.reduced[:, :n_variables] if is_ordered_inside else adjacency,
        kinds=[resolution.kind for resolution in order.inside or []],
        is_instrumented=estimates.is_instrumented,
        joined_inside=found.skeleton.joined_inside,
        untied=found.untied,
        pushed=clearly_pushed(study, estimates.reduced, suspects),
        shifted=[] if found.experiments is None else found.experiments.shifted_targets,
        inert=inert_members(order.blocks, order.prior),
        correlated=found.correlated_pairs(order.prior),
    )


def _equations(study: Study, estimates: EquationEstimates, slopes_differ: bool) -> Equations:
    rows = study.centred
    lag_coef = lag_coefficients(study)
    large_groups = np.empty(0, int)
    group_coef = np.empty((0, 0))
    # A unit of a panel has too few steps for coefficients of its own.
    if rows.groups is not None and not len(lag_coef) and not study.is_resample:
        is_term = np.nan_to_num(estimates.coef[:, rows.table_columns]) != 0
        large_groups, group_coef = group_coefficients(rows, is_term, estimates.is_least_squares)
    tests = {target: tuple(test) for target, test in enumerate(estimates.anderson_rubin) if test}
    return Equations(
        control_coef=estimates.coef[:, rows.n_variables :],
        category_coef=estimates.category_coef,
        lag_coef=lag_coef,
        r_squared=estimates.r_squared,
        # A resample works out a few errors in order to prune, and they describe no real sample.
        stderr=np.full_like(estimates.stderr, np.nan) if study.is_resample else estimates.stderr,
        dof=estimates.dof,
        error_kinds=estimates.kinds,
        anderson_rubin=tests,
        slopes_differ=slopes_differ,
        large_groups=large_groups,
        group_coef=group_coef,
    )


def _even_where_overruled(confidence: np.ndarray, is_forward: np.ndarray) -> np.ndarray:
    """Set the confidence to 0.5 where the global order contradicts the pairwise log odds.

    Both arrays are (p, p), and ``is_forward`` marks the pairs to check. A confidence of 0 comes
    from prior knowledge, and stays.
    """
    is_overruled = is_forward & (confidence < 0.5) & (confidence > 0)
    return np.where(is_overruled | is_overruled.T, 0.5, confidence)


def _with_stated_hidden_causes(model: Model) -> Model:
    """Count as correlated the pairs behind which a whole graph states a hidden cause."""
    if not model.knowledge.hidden.any():
        return model
    pairs = np.argwhere(model.knowledge.hidden).tolist()
    return replace(model, graph=replace(model.graph, correlated=model.graph.correlated + pairs))


def record_latent(
    model: Model, found: Discovery, study: Study, prior: Prior, prunes: bool
) -> Latent:
    """Name the hidden causes, and fit the path model of those that scales measure."""
    correlation = found.sample.correlation
    share = found.row_correlation.effective_share
    scale_items = find_scales(model, correlation, found.structure, share)
    causes, scales = name_hidden_causes(_with_stated_hidden_causes(model), scale_items)
    others = [members for name, members in causes.items() if name not in scales]
    loadings = loadings_beside_parents(model, others, correlation, found.structure)
    path_model = None
    if scales:
        path_model = fit_path_model(model, scales, study, prior, prunes, share)
        for node, items in enumerate(scales.values(), len(model.names)):
            loadings[items] = path_model.coef[items, node]
    confidence = found.confidence(prior, items_as_causes=True)
    confidence = _even_where_overruled(confidence, comes_after(model.graph.order))
    return Latent(causes, scales, loadings, confidence, path_model)


def record_evidence(
    model: Model, latent: Latent, found: Discovery, study: Study, prior: Prior
) -> Evidence:
    """Return the ties, the confidence in each direction, and how well the model fits."""
    structure = found.structure
    is_edge = np.abs(model.graph.adjacency) > 0  # False for an unknown edge, which is NaN
    # Items fail the test of independence by sharing their cause, which is no flaw.
    flaws = structure.flaws.copy()
    flaws[latent.items] = -1
    return Evidence(
        verdict=structure.verdict,
        confidence=_even_where_overruled(found.confidence(prior, items_as_causes=False), is_edge),
        tie_probability=structure.tie_probability,
        ties=[(tie.first, tie.second, *map(float, tie.evidence)) for tie in structure.ties],  # type: ignore[misc]
        kept_probability=np.array([tie.probability for tie in structure.ties], float),
        dropped_ties=structure.dropped,
        flaws=flaws,
        downweighted_rows=study.table.positions_in_x(found.downweighted_rows),
        unmoved_targets=[] if found.experiments is None else found.experiments.unmoved_targets,
    )
