"""Every variable's equation, with its context, its instruments and the rows in which it held."""

from typing import NamedTuple

import numpy as np

from .._input.prior import Prior
from .._input.table import Table
from .._inside.resolve import SINGLE, Resolution
from .._numeric.graphs import same_block
from .._rows.complete import Completed
from .adjacency import Edges, Pruning, estimate_edges
from .regression import regress
from .study import Study


class Graph(NamedTuple):
    """What the equations are estimated for."""

    blocks: list[list[int]]
    prior: Prior
    within_block: str
    inside: list[Resolution] | None


class Estimates(NamedTuple):
    """A row for each variable. Sources are the variables, and then the context's numbers."""

    weights: np.ndarray
    errors: np.ndarray
    reduced: np.ndarray  # between blocks, where ``weights`` are along an order
    explained: np.ndarray  # the share of the variance within groups and categories
    levels: np.ndarray  # the weights of each category's levels, one category after another


def _through_instruments(whole: Completed, edges: Edges, graph: Graph, prior: Prior) -> None:
    """Estimate again, by two stages, each equation that holds an instrumented variable."""
    size = len(graph.prior.allowed)
    is_instrumented = prior.instruments.any(axis=0)
    is_inside = (same_block(graph.blocks) & (np.nan_to_num(edges.weights[:size, :size]) != 0)).any(
        axis=1
    )
    for target in np.flatnonzero(~is_inside):
        is_parent = np.nan_to_num(edges.weights[target]) != 0
        is_moved = prior.instruments[:, is_parent].any(axis=1)
        if is_moved.any() and not (is_moved & is_parent).any():
            parents, instruments = (
                is_parent.nonzero()[0],
                np.flatnonzero(is_parent & ~is_instrumented | is_moved),
            )
            found = regress(
                whole, target, parents.tolist(), instruments.tolist(), edges.errors is not None
            )
            edges.weights[target, parents] = found.weights
            if edges.errors is not None:
                edges.errors[target, parents] = found.errors


def _level_weights(table: Table, completed: Completed, contrasts: np.ndarray) -> np.ndarray:
    if table.context is None or not table.context.levels:
        return np.empty((len(contrasts), 0))
    assert completed.effects is not None
    parts = []
    for words, effects in zip(
        table.context.levels.values(), completed.effects[table.groups is not None :], strict=True
    ):
        parts.append(np.full((len(contrasts), len(words)), np.nan))
        first = effects[~np.isnan(effects[:, 0])][0]
        parts[-1][:, : len(effects)] = contrasts @ (effects - first).T
    return np.hstack(parts)


def _on_rows(
    table: Table,
    completed: Completed,
    graph: Graph,
    pruning: Pruning,
    is_due: np.ndarray,
    with_errors: bool,
) -> Estimates:
    """Estimate the equations that are due. Context columns count as blocks that come first."""
    (blocks, prior, within_block, inside), whole, size = graph, completed.whole, len(is_due)
    numbers = np.empty(0, int) if completed.numbers is None else completed.numbers
    n_numbers, n_lagged = (
        (len(table.context.names), table.context.n_lagged) if table.context else (0, 0)
    )
    if not is_due.all():
        prior = prior._replace(allowed=prior.allowed & is_due[:, None])
    if len(numbers):
        prior = prior.with_context(numbers < n_numbers - n_lagged)
        prior.allowed[:size] &= is_due[:, None]
        blocks = [[size + i] for i in range(len(numbers))] + blocks
        inside = inside and [SINGLE] * len(numbers) + inside
    pruning = pruning._replace(
        worth=whole.worth, rows_are_few=pruning.rows_are_few or not whole.sample.is_full_rank
    )
    edges = estimate_edges(whole, blocks, prior, pruning, within_block, inside, with_errors)
    if prior.instruments.any():
        _through_instruments(whole, edges, graph, prior)

    def placed(matrix: np.ndarray | None) -> np.ndarray:
        if matrix is not None and not n_numbers:
            return matrix
        wide = np.full((size, size + n_numbers), np.nan)
        wide[:, np.append(np.arange(size), size + numbers)] = (
            np.nan if matrix is None else matrix[:size]
        )
        return wide

    scales, contrasts = (
        whole.sample.scales,
        np.eye(size, len(edges.weights))
        - np.where(np.isnan(edges.weights), 0, edges.weights)[:size],
    )
    standard = contrasts * scales / scales[:size, None]
    return Estimates(
        placed(edges.weights),
        placed(edges.errors),
        placed(edges.weights if edges.reduced is None else edges.reduced),
        1 - ((standard @ whole.sample.correlation) * standard).sum(axis=1),
        _level_weights(table, completed, contrasts),
    )


def estimate_equations(
    study: Study, graph: Graph, pruning: Pruning, with_errors: bool
) -> Estimates:
    """Estimate each block's equations on the rows in which none of its members was set."""
    table, size = study.table, len(study.table.names)
    if table.targets is None:
        return _on_rows(table, study.completed, graph, pruning, np.ones(size, bool), with_errors)
    holds = ~table.targets.T
    for block in graph.blocks:
        if len(study.rows_of(is_spared := study.is_spared(block))):
            holds[block] = is_spared
    masks, of_variable = np.unique(holds, axis=0, return_inverse=True)
    parts = [
        _on_rows(
            table, study.among(mask), graph, pruning, of_variable.ravel() == number, with_errors
        )
        for number, mask in enumerate(masks)
    ]
    return Estimates._make(
        np.array(field)[of_variable.ravel(), np.arange(size)] for field in zip(*parts, strict=True)
    )
