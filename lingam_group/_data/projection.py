"""A user's diagram as statements on the variables of one table.

Each node is one of four things: a variable; a control (a covariate, the groups or a lag), which
enters every equation anyway; a *scale*, which is a latent node that three or more variables
measure; or any other latent node. Those last are removed by the *latent projection* (Verma and
Pearl, 1990): a path through latent nodes becomes an edge, and a latent fork a hidden cause.

Matrices are boolean and indexed [to, from]. There are p variables and q nodes.
"""

from collections import Counter
from collections.abc import Hashable
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from .._numeric.graphs import reachability
from .diagram import BIDIRECTED, DIRECTED, UNDIRECTED, Diagram
from .parameters import abridged, quoted
from .table import Table

MIN_ITEMS = 3  # of a scale; two items have one correlation, which cannot fix two loadings
MAX_LATENT_NODES = 1000
# The name of the node for groups that came without one.
GROUP_NODE = "group"


class Projection(NamedTuple):
    """What a diagram says of the variables, as (p, p) matrices. A scale's edges are its items'."""

    in_graph: np.ndarray  # the diagram names both, so it has all that joins them
    directed: np.ndarray
    undirected: np.ndarray  # symmetric
    hidden: np.ndarray  # symmetric: a hidden cause acts on both
    same_scale: np.ndarray  # symmetric
    scales: dict[str, list[int]]


def project(diagram: Diagram, table: Table) -> Projection:
    """Match the nodes to the table, or raise a ValueError that says which cannot be."""
    variables = _find_variables(diagram, table)
    scales = _find_scales(diagram, variables) if table.targets is None else {}
    numbers = {node: number for number, node in enumerate(diagram.nodes)}

    # [variable, node]. An item stands for its scale, and so not for itself.
    stands_for = np.zeros((len(table.names), len(numbers)), bool)
    for node, variable in variables.items():
        stands_for[variable, numbers[node]] = True
    for node, items in scales.items():
        stands_for[items] = False
        stands_for[items, numbers[node]] = True

    def matrix(kind: str) -> np.ndarray:
        edges = np.zeros((len(numbers), len(numbers)), bool)
        for first, second in diagram.pairs(kind):
            edges[numbers[second], numbers[first]] = True
        return edges if kind == DIRECTED else edges | edges.T

    def among_variables(edges: np.ndarray) -> np.ndarray:
        return _product(stands_for, edges, stands_for.T)

    is_latent = np.array([diagram.nodes[node] and node not in scales for node in numbers])
    is_control = np.array([not (diagram.nodes[node] or node in variables) for node in numbers])
    directed, hidden = _latent_projection(matrix(DIRECTED), matrix(BIDIRECTED), is_latent)
    _refuse_edges_into_controls(directed, is_control, stands_for.sum(axis=0) > 0, list(numbers))
    # Adjusting for a control relates whatever shares hidden causes with it, as it is a collider.
    through_controls = reachability(hidden & is_control)
    hidden |= _product(through_controls, hidden)

    is_named = stands_for.any(axis=1)
    same_node = among_variables(np.eye(len(numbers), dtype=bool))
    return Projection(
        in_graph=np.outer(is_named, is_named),
        directed=among_variables(directed) & ~same_node,
        undirected=among_variables(matrix(UNDIRECTED)),
        hidden=among_variables(hidden) & ~same_node,
        same_scale=same_node,
        scales={str(node): items for node, items in scales.items()},
    )


def _product(*matrices: np.ndarray) -> np.ndarray:
    """Return the product of boolean matrices; in floats, which BLAS multiplies sooner."""
    return np.linalg.multi_dot([matrix.astype(np.float32) for matrix in matrices]) > 0


def _latent_projection(
    directed: np.ndarray, bidirected: np.ndarray, is_latent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (q, q) edges and hidden causes, once paths through latent nodes count too."""
    # A path of zero or more edges, each of which leaves a latent node.
    leads_to = reachability(directed & is_latent) | np.eye(len(directed), dtype=bool)
    shares_a_source = bidirected | np.diag(is_latent)
    return _product(leads_to, directed), _product(leads_to, shares_a_source, leads_to.T)


def _find_variables(diagram: Diagram, table: Table) -> dict[Hashable, int]:
    """Return the position of each node that is a variable: by its name, or else by its number."""
    positions = {name: position for position, name in enumerate(table.names)}
    if table.labels is None:  # an array's columns may also have causal-learn's names
        positions |= {f"X{position + 1}": position for position in range(len(table.names))}
    controls = {*table.other_names, *table.schema.control_names}
    if table.groups is not None:
        controls.add(group_node(table.names + table.other_names))

    if sum(diagram.nodes.values()) > MAX_LATENT_NODES:
        raise ValueError(f"The graph has over {MAX_LATENT_NODES:,} latent nodes. Use <-> for some.")
    variables = {}
    for node, is_latent in diagram.nodes.items():
        name = str(node)
        if is_latent and (name in positions or name in controls):
            raise ValueError(
                f"The graph marks {abridged([repr(node)])} as latent, but it is a column of X. "
                "Drop the column or the mark."
            )
        if is_latent or (name in controls and name not in positions):
            continue
        if name in positions:
            variables[node] = positions[name]
        elif isinstance(node, int) and 0 <= node < len(table.names):
            variables[node] = node
        else:
            raise ValueError(_unknown_node_message(node, table.names))

    counts = Counter(variables.values())
    if repeated := [variable for variable, count in counts.items() if count > 1]:
        raise ValueError(f"The graph has two nodes for {quoted(table.names, repeated)}. Keep one.")
    return variables


def group_node(taken: list[str]) -> str:
    """Return a name for the node of groups that came without one, which is not ``taken``."""
    name = GROUP_NODE
    while name in taken:
        name += "_"
    return name


def _unknown_node_message(node: Hashable, names: list[str]) -> str:
    """Say that a node is no column, and suggest the closest name if one is close."""
    closest = get_close_matches(str(node), names, 1)
    guess = f" Did you mean {abridged(map(repr, closest))}?" if closest else ""
    return (
        f"The graph has the node {abridged([repr(node)])}, which is no column of X. The variables "
        f"are {quoted(names, range(len(names)))}.{guess} If it was not measured, mark it as "
        "latent: [latent] in dagitty's text, or latent=True in networkx."
    )


def _find_scales(diagram: Diagram, variables: dict[Hashable, int]) -> dict[Hashable, list[int]]:
    """Return the items of each latent node that has enough: its children with no other edge."""
    degrees = Counter(node for first, _, second in diagram.edges for node in (first, second))
    items: dict[Hashable, list[int]] = {}
    for parent, child in diagram.pairs(DIRECTED):
        if diagram.nodes[parent] and child in variables and degrees[child] == 1:
            items.setdefault(parent, []).append(variables[child])
    return {node: members for node, members in items.items() if len(members) >= MIN_ITEMS}


def _refuse_edges_into_controls(
    directed: np.ndarray, is_control: np.ndarray, is_modelled: np.ndarray, nodes: list[Hashable]
) -> None:
    """Refuse a variable that acts on a control, since adjusting for it would bias the effects."""
    edges = np.argwhere(directed & np.outer(is_control, is_modelled))
    if len(edges):
        control, variable = (abridged([repr(nodes[number])]) for number in edges[0])
        raise ValueError(
            f"In the graph {variable} acts on {control}, but no variable may act on a covariate, "
            f"a group or a lag. Pass {control} as an ordinary column, or remove that edge."
        )
