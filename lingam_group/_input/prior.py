"""Prior knowledge in lingam's format, read as required orders and forbidden edges."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from .._numeric.graphs import reachability


class Prior(NamedTuple):
    """What the search and the regressions must obey."""

    precedes: np.ndarray | None  # [earlier, later], transitively closed
    allowed: np.ndarray  # [to, from]


def _read_matrix(knowledge: Any, names: Sequence[str]) -> np.ndarray:
    if isinstance(knowledge, pd.DataFrame):
        named = knowledge.rename(index=str, columns=str)
        if sorted(named.index) == sorted(named.columns) == sorted(names):
            knowledge = named.loc[list(names), list(names)]
    remedy = "Build it with lingam.utils.make_prior_knowledge."
    try:
        matrix = np.array(knowledge, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"prior_knowledge is not a matrix of numbers. {remedy}") from error
    if matrix.shape != (len(names), len(names)):
        raise ValueError(
            f"prior_knowledge has shape {matrix.shape}, but X has {len(names)} columns. {remedy}"
        )
    matrix[np.isnan(matrix)] = -1
    strangers = matrix[~np.isin(matrix, (-1, 0, 1))]
    if len(strangers):
        raise ValueError(
            f"prior_knowledge holds {strangers[0]:g}, but may hold only 1 (a path), 0 (no path) "
            f"and -1 (unknown). {remedy}"
        )
    np.fill_diagonal(matrix, 0)
    return matrix


def _soft_orders(no_path: np.ndarray) -> np.ndarray:
    """Put first the variables known to have no cause, and last those known to have no effect."""
    precedes = np.zeros_like(no_path)
    left = np.ones(len(no_path), bool)
    while (sources := left & no_path[:, left].all(axis=1)).any():
        left &= ~sources
        precedes |= np.outer(sources, left)
    sinks = left & no_path[left].all(axis=0)
    return precedes | np.outer(left & ~sinks, sinks)


def read_prior(knowledge: Any, softly: bool, names: Sequence[str]) -> Prior:
    """Read a ``[to, from]`` matrix of 1, 0 and -1 as DirectLiNGAM does."""
    if knowledge is None:
        return Prior(None, ~np.eye(len(names), dtype=bool))
    matrix = _read_matrix(knowledge, names)
    no_path = matrix == 0
    stated = (matrix == 1).T | (_soft_orders(no_path) if softly else no_path & ~no_path.T)
    precedes = reachability(stated)
    if precedes.diagonal().any():
        cycle = nx.find_cycle(nx.DiGraph(stated), int(precedes.diagonal().argmax()))
        steps = [
            f"a path from '{names[a]}' to '{names[b]}'"
            if matrix[b, a] == 1
            else f"no path from '{names[b]}' to '{names[a]}'"
            for a, b in cycle
        ]
        raise ValueError(
            f"prior_knowledge contradicts itself: no order fits {', '.join(steps)}. Each of these "
            "fixes the order of its pair, and together they form a cycle. Set one to -1 (unknown)."
        )
    return Prior(precedes if precedes.any() else None, ~no_path)
