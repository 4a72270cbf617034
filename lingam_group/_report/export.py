"""Adjacency matrices as causal-learn and networkx graphs.

A fit as the model syntax of lavaan, which semopy reads too.
"""

import re
from collections.abc import Iterable
from itertools import combinations

import networkx as nx
import numpy as np
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from numpy.typing import ArrayLike

from .._data.fit import Fit
from .._data.parameters import abridged, check_choice, format_block, lag_names, names_for
from .._inference.responses import adjacency_matrices
from .._numeric.graphs import component_labels, connected_sets, reachability
from .feedback_graph import FeedbackGraph

_ENDPOINTS = {"undirected": Endpoint.TAIL, "bidirected": Endpoint.ARROW, "resolved": Endpoint.ARROW}


def read_adjacency(adjacency_matrix: ArrayLike) -> np.ndarray:
    """Return a float copy of a square matrix, with its diagonal cleared."""
    remedy = "Pass a square matrix B[to, from], such as a model's adjacency_matrix_."
    try:
        matrix = np.array(adjacency_matrix, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"adjacency_matrix is not a matrix of numbers. {remedy}") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"adjacency_matrix has shape {matrix.shape}. {remedy}")
    np.fill_diagonal(matrix, 0)
    return matrix


def to_general_graph(
    adjacency_matrix: ArrayLike,
    node_names: Iterable[object] | None = None,
    within_block: str = "undirected",
) -> GeneralGraph:
    """Convert any lingam adjacency matrix to a causal-learn graph.

    Parameters
    ----------
    adjacency_matrix : array-like of shape (n_variables, n_variables)
        ``B[to, from]``. A non-zero entry is a directed edge. A NaN entry, or an edge on a
        directed cycle, joins two variables that have no order.
    node_names : iterable, optional
        Unique names, used as text. The default is causal-learn's ``X1, X2, ...``. Its metrics
        match nodes by name.
    within_block : {"undirected", "bidirected", "resolved"}
        The edge between two variables that have no order. ``"resolved"`` keeps the edges of a
        cycle directed, and makes NaN pairs bidirected.

    Returns
    -------
    causallearn.graph.GeneralGraph.GeneralGraph

    Examples
    --------
    >>> nan = float("nan")
    >>> graph = to_general_graph([[0, nan, 0], [nan, 0, 0], [0, 0.8, 0]])
    >>> [str(edge) for edge in graph.get_graph_edges()]
    ['X1 --- X2', 'X2 --> X3']
    """
    check_choice("within_block", within_block, list(_ENDPOINTS))
    matrix = read_adjacency(adjacency_matrix)
    unknown = np.isnan(matrix) | np.isnan(matrix).T
    arcs = (matrix.T != 0) & ~unknown
    if within_block != "resolved":
        labels = component_labels(arcs)
        unknown |= (arcs | arcs.T) & (labels[:, None] == labels)
        arcs &= ~unknown
    if node_names is None:
        node_names = [f"X{i + 1}" for i in range(len(matrix))]
    nodes = [GraphNode(name) for name in names_for(node_names, len(matrix), "node_names")]

    two_way = arcs & arcs.T
    graph = FeedbackGraph(nodes) if two_way.any() else GeneralGraph(nodes)
    for a, b in np.argwhere(np.triu(two_way)):
        graph.add_two_way_pair(nodes[a], nodes[b])
    one_way = arcs & ~two_way
    graph.graph[one_way], graph.graph[one_way.T] = Endpoint.TAIL.value, Endpoint.ARROW.value
    graph.graph[unknown] = _ENDPOINTS[within_block].value
    # causal-learn's own record of ancestors is right only for a DAG built in topological order.
    graph.dpath[reachability(arcs).T] = 1
    return graph


def _undirected(fit: Fit, doubtful: str) -> np.ndarray:
    """Return the [to, from] edges that are to be shown without a direction."""
    check_choice("doubtful", doubtful, ("directed", "undirected"))

    return (
        (fit.graph.between_blocks() != 0) & fit.evidence.is_doubtful() & (doubtful == "undirected")
    )


def _lagged_weights(fit: Fit) -> np.ndarray:
    """Return the [to, from] weights of the lags, side by side."""
    if not fit.schema.n_lags:
        raise ValueError("lags=True is for a series. Use VARGroupLiNGAM, or leave lags out.")
    return np.nan_to_num(np.hstack(list(adjacency_matrices(fit)[1:])))


def about_lags(fit: Fit, lags: bool) -> str | None:
    """Return the warning that a graph without a series' lagged edges is due."""
    if lags or not fit.schema.n_lags or not (count := np.count_nonzero(_lagged_weights(fit))):
        return None
    return f"This graph leaves out the {count} lagged edges. Pass lags=True to have them too."


def general_graph_of(
    fit: Fit, node_names: Iterable[object] | None, within_block: str, doubtful: str, lags: bool
) -> GeneralGraph:
    """Return a fit's graph for causal-learn."""
    if node_names is None and fit.schema.is_named:
        node_names = fit.names
    if within_block == "resolved" and not fit.graph.is_resolved:
        raise ValueError(
            "within_block='resolved' needs a model that looked inside its blocks. "
            "Fit again with within_block='resolved'."
        )
    matrix = (
        fit.graph.adjacency
        if within_block == "resolved"
        else fit.graph.between_blocks(inside=np.nan)
    )
    if within_block == "undirected":
        matrix = np.select(
            [fit.graph.is_instrumented, fit.graph.is_instrumented.T],
            [fit.graph.adjacency, 0],
            matrix,
        )
    is_open = _undirected(fit, doubtful)
    if lags:
        size = len(fit.names)
        names = [f"X{i + 1}" for i in range(size)] if node_names is None else node_names
        names = names_for(names, size, "node_names")
        node_names, lagged = names + lag_names(names, fit.schema.n_lags), _lagged_weights(fit)
        matrix = np.pad(np.hstack([matrix, lagged]), ((0, lagged.shape[1]), (0, 0)))
        is_open = np.pad(is_open, (0, lagged.shape[1]))
    graph = to_general_graph(np.where(is_open, 0, matrix), node_names, within_block)
    graph.graph[is_open | is_open.T] = Endpoint.TAIL.value
    return graph


def networkx_of(fit: Fit, within_block: str, doubtful: str, lags: bool) -> nx.DiGraph:
    """Return the weighted graph of a fit's edges, with each node's block."""
    check_choice("within_block", within_block, ("omit", "latent"))
    weights, nodes, labels, graph = (
        fit.graph.known_weights(),
        fit.nodes,
        fit.graph.labels,
        nx.DiGraph(),
    )
    for node, label in zip(nodes, labels.tolist(), strict=True):
        graph.add_node(node, block=label)
    for source, target in np.argwhere(weights.T):
        graph.add_edge(nodes[source], nodes[target], weight=float(weights[target, source]))
    for target, source in np.argwhere(_undirected(fit, doubtful)):
        graph.add_edges_from(
            [(nodes[source], nodes[target]), (nodes[target], nodes[source])], doubtful=True
        )
    if within_block == "latent":
        _add_latents(graph, fit)
    if lags:
        lagged, past = _lagged_weights(fit), lag_names(fit.names, fit.schema.n_lags)
        for number, name in enumerate(past):
            graph.add_node(name, lag=number // len(nodes) + 1)
        for source, target in np.argwhere(lagged.T):
            graph.add_edge(past[source], nodes[target], weight=float(lagged[target, source]))
    return graph


def about_latents(fit: Fit) -> str | None:
    """Return the warning that the graph with latent parents is due, if any."""
    groups = connected_sets(fit.graph.unknown_pairs(), fit.graph.order)
    listed = abridged(format_block(members, fit.names) for members in groups)
    return (
        None
        if not listed
        else (
            f"Any edge within {listed} is unknown, and this graph shows none. DoWhy will therefore "
            "give 0 for the effect of one member on another, and leave out paths through a mate; "
            "those effects are not identified. Add the edges that you know to the graph."
        )
    )


def _add_latents(graph: nx.DiGraph, fit: Fit) -> None:
    nodes, loadings = fit.nodes, fit.latent.loadings
    for name, members in fit.latent.causes.items():
        graph.add_node(name, block=int(fit.graph.labels[members[0]]), observed="no")
        for member in members:
            graph.add_edge(name, nodes[member])
            if not np.isnan(loadings[member]):
                graph.edges[name, nodes[member]]["loading"] = float(loadings[member])


_RESERVED = {"NA", "NULL", "TRUE", "FALSE", "Inf", "NaN", "if", "else", "for", "in", "while"}
_RESERVED |= {"repeat", "function", "next", "break", "DEFINE", "START", "BOUND", "CONSTRAINT"}


def _identifiers(names: list[str]) -> list[str]:
    """Return names that cannot be read as syntax, keeping those that are safe already."""
    identifiers, taken = [], set(names)
    for name in names:
        safe = re.sub(r"[^\w.]", "_", name)
        if not safe[:1].isalpha() or safe in _RESERVED:
            safe = f"X{safe}"
        while safe != name and safe in taken:
            safe += "_"
        taken.add(safe)
        identifiers.append(safe)
    return identifiers


def _graph(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the [to, from] weights, with any loadings, and the pairs whose noise correlates."""
    model = fit.latent.path_model
    if model is None:
        weights, pairs, listed = (
            fit.graph.known_weights(),
            fit.graph.unknown_pairs(),
            fit.graph.correlated,
        )
    else:
        weights, listed = model.coef, model.covariances.tolist()
        pairs = np.zeros(weights.shape, bool)
    for a, b in listed:
        pairs[a, b] = pairs[b, a] = True
    return weights, pairs


def lavaan_text(fit: Fit) -> tuple[str, str | None]:
    """Return the text, and a warning if any name had to change."""
    (weights, pairs), scales, size = _graph(fit), fit.latent.scales, len(fit.names)
    given = [*fit.names, *scales]
    names = _identifiers(given)
    renamed = {old: new for old, new in zip(given, names, strict=True) if old != new}
    lines = [f"# {new} stands for {old!r}" for old, new in renamed.items()]
    if context := [*fit.schema.control_names, *fit.schema.category_names, *fit.schema.grouped_by]:
        lines.append(f"# The fit first took these out of every column: {context!r}")

    is_path = weights != 0
    for node, items in enumerate(scales.values(), size):
        # The first item's loading is fixed at 1, which gives the hidden cause its sign.
        listed = sorted(items, key=lambda item: weights[item, node] < 0)
        lines.append(f"{names[node]} =~ {' + '.join(names[item] for item in listed)}")
        is_path[items] = False
    nodes = [*range(size, len(names)), *fit.graph.order]
    for node in nodes:
        if parents := [names[parent] for parent in nodes if is_path[node, parent]]:
            lines.append(f"{names[node]} ~ {' + '.join(parents)}")

    # Unless told not to, lavaan lets the causes that have no cause correlate, and the last effects.
    has_parents, has_children = is_path.any(axis=1), is_path.any(axis=0)
    is_root = ~has_parents & (has_children | (np.arange(len(names)) >= size))
    is_last = has_parents & ~has_children
    for a, b in combinations(nodes, 2):
        if pairs[a, b]:
            lines.append(f"{names[a]} ~~ {names[b]}")
        elif (is_root[a] and is_root[b]) or (is_last[a] and is_last[b]):
            lines.append(f"{names[a]} ~~ 0*{names[b]}")
    warning = (
        "lavaan cannot read some names, so the text has others. Rename the columns likewise: "
        f"{abridged(f'{old!r} to {new!r}' for old, new in renamed.items())}."
    )
    return "\n".join(lines) + "\n", warning if renamed else None
