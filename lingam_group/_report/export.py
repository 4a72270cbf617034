"""Adjacency matrices and fits as the graphs of causal-learn and networkx.

Matrices are ``[to, from]``, as in lingam, unless a comment says otherwise, and NaN marks a pair
whose edge is unknown. There are p variables. A *block* is a set of them that a hidden cause or
feedback ties together, and it is *resolved* if the fit looked for the edges inside it.

causal-learn stores an edge as two marks: ``graph[i, j]`` is the one at node i. So i --> j has a
tail at [i, j] and an arrowhead at [j, i].
"""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from numpy.typing import ArrayLike

from .._data.fit import Fit
from .._data.parameters import abridged, check_choice, check_names, lag_names
from .._inference.responses import adjacency_matrices
from .._numeric.graphs import component_labels, reachability
from .dowhy import add_controls, add_hidden_causes
from .exported_model import controls_of, required_inside, stated_pairs
from .feedback_graph import FeedbackGraph

# For each value of ``within_block``, the mark at both ends of a pair that has no order.
_UNORDERED_MARKS = {
    "undirected": Endpoint.TAIL,
    "bidirected": Endpoint.ARROW,
    "resolved": Endpoint.ARROW,
}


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
    matrix = read_adjacency(adjacency_matrix)
    return _general_graph(matrix, np.zeros(matrix.shape, bool), node_names, within_block)


def _general_graph(
    matrix: np.ndarray, required: np.ndarray, node_names: Iterable[object] | None, within_block: str
) -> GeneralGraph:
    """Do as `to_general_graph` does, but direct the ``required`` edges whatever ``matrix`` has."""
    check_choice("within_block", within_block, list(_UNORDERED_MARKS))
    is_unordered = np.isnan(matrix) | np.isnan(matrix).T
    arcs = (matrix.T != 0) & ~is_unordered  # [from, to], as causal-learn has it
    if within_block != "resolved":
        # An edge lies on a cycle exactly if its ends are in one strongly connected component.
        labels = component_labels(arcs)
        same_component = labels[:, None] == labels
        is_unordered |= (arcs | arcs.T) & same_component
        arcs &= ~is_unordered
    arcs |= required.T
    is_unordered &= ~(required | required.T)
    nodes = [GraphNode(name) for name in _node_names(node_names, len(matrix))]

    # Two marks cannot say that each node acts on the other, so such pairs need a subclass.
    two_way = arcs & arcs.T
    graph = FeedbackGraph(nodes) if two_way.any() else GeneralGraph(nodes)
    for i, j in np.argwhere(np.triu(two_way)):
        graph.add_two_way_pair(nodes[i], nodes[j])
    one_way = arcs & ~two_way
    graph.graph[one_way] = Endpoint.TAIL.value
    graph.graph[one_way.T] = Endpoint.ARROW.value
    graph.graph[is_unordered] = _UNORDERED_MARKS[within_block].value
    # causal-learn's own record of ancestors is right only for a DAG built in topological order.
    graph.dpath[reachability(arcs).T] = 1
    return graph


def _node_names(given: Iterable[object] | None, n_nodes: int) -> list[str]:
    """Return the given names as checked text, or else causal-learn's X1, X2, and so on."""
    if given is None:
        given = [f"X{i + 1}" for i in range(n_nodes)]
    return check_names(given, n_nodes, "node_names")


def export_general_graph(
    fit: Fit, node_names: Iterable[object] | None, within_block: str, doubtful: str, lags: bool
) -> GeneralGraph:
    """Return a fit's graph for causal-learn. The estimators' method documents the options."""
    if node_names is None and fit.schema.is_named:
        node_names = fit.names
    matrix = _matrix_to_export(fit, within_block)
    is_undirected = _undirected_edges(fit, doubtful)
    required = required_inside(fit)
    if lags:
        names = _node_names(node_names, len(fit.names))
        node_names = names + lag_names(names, fit.schema.n_lags)
        # Each lagged variable becomes a node without parents, which is a row of zeros.
        coef = lagged_coef(fit)
        n_lagged = coef.shape[1]
        matrix = np.pad(np.hstack([matrix, coef]), ((0, n_lagged), (0, 0)))
        is_undirected = np.pad(is_undirected, (0, n_lagged))
        required = np.pad(required, (0, n_lagged))
    # The undirected edges are added afterwards, so that they do not count towards ancestors.
    graph = _general_graph(np.where(is_undirected, 0, matrix), required, node_names, within_block)
    graph.graph[is_undirected | is_undirected.T] = Endpoint.TAIL.value
    return graph


def _matrix_to_export(fit: Fit, within_block: str) -> np.ndarray:
    """Return the edges, with NaN for the pairs that are to have no order, shape (p, p)."""
    graph = fit.graph
    if within_block == "resolved":
        if not graph.is_resolved:
            raise ValueError(
                "within_block='resolved' needs a model that looked inside its blocks. "
                "Fit again with within_block='resolved'."
            )
        return graph.adjacency
    matrix = graph.between_blocks(inside=np.nan)
    if within_block == "undirected":
        # A missing line says that other members explain a pair's correlation. A missing
        # bidirected edge would deny the correlation, so there every pair keeps its edge.
        matrix[np.isnan(matrix) & ~graph.joined_inside] = 0
        # An edge that an instrument identified keeps its direction, even inside a block.
        matrix = np.where(graph.is_instrumented.T, 0, matrix)
        matrix = np.where(graph.is_instrumented, graph.adjacency, matrix)
    # A whole graph says which members of a block share a hidden cause.
    matrix[np.isnan(matrix) & stated_pairs(fit) & ~fit.knowledge.hidden] = 0
    return matrix


def _undirected_edges(fit: Fit, doubtful: str) -> np.ndarray:
    """Return the edges between blocks that are to be shown without a direction, shape (p, p)."""
    check_choice("doubtful", doubtful, ("directed", "undirected"))
    is_edge = fit.graph.between_blocks() != 0
    if doubtful == "directed":
        return np.zeros_like(is_edge)
    return is_edge & fit.evidence.is_doubtful()


def lagged_coef(fit: Fit) -> np.ndarray:
    """Return the known lagged edges, with the lags side by side, shape (p, n_lags · p)."""
    if not fit.schema.n_lags:
        raise ValueError("lags=True is for a series. Use VARGroupLiNGAM, or leave lags out.")
    lag_matrices = adjacency_matrices(fit)[1:]
    return np.nan_to_num(np.hstack(list(lag_matrices)))


def export_networkx(fit: Fit, within_block: str, doubtful: str, lags: bool) -> nx.DiGraph:
    """Return a fit's weighted graph for networkx. The estimators' method documents the options."""
    check_choice("within_block", within_block, ("omit", "latent"))
    nodes = fit.nodes
    graph = nx.DiGraph()
    for node, label in zip(nodes, fit.graph.labels.tolist(), strict=True):
        graph.add_node(node, block=label)
    weights = fit.graph.known_weights()
    weights[required_inside(fit) & (weights == 0)] = np.nan
    _add_weighted_edges(graph, weights, nodes, nodes)
    for target, source in np.argwhere(_undirected_edges(fit, doubtful)):
        # A directed graph shows an undirected edge as an arc each way.
        graph.add_edge(nodes[source], nodes[target], doubtful=True)
        graph.add_edge(nodes[target], nodes[source], doubtful=True)
    if within_block == "latent":
        add_hidden_causes(graph, fit)
        add_controls(graph, fit)
    if lags:
        _add_lags(graph, fit)
    return graph


def _add_weighted_edges(graph: nx.DiGraph, coef: np.ndarray, sources: list, targets: list) -> None:
    """Add an edge for each nonzero entry of ``coef``, of shape (len(targets), len(sources))."""
    for source, target in np.argwhere(coef.T):
        graph.add_edge(sources[source], targets[target], weight=float(coef[target, source]))


def _add_lags(graph: nx.DiGraph, fit: Fit) -> None:
    """Add a node for each variable at each lag, and its edges into the present step."""
    coef = lagged_coef(fit)
    lagged_names = lag_names(fit.names, fit.schema.n_lags)
    for position, name in enumerate(lagged_names):
        graph.add_node(name, lag=position // len(fit.names) + 1)
    _add_weighted_edges(graph, coef, lagged_names, fit.nodes)


def omitted_lags_warning(fit: Fit, lags: bool) -> str | None:
    """Return a warning if an exported graph leaves out some lagged edges of a series."""
    if lags or not fit.schema.n_lags:
        return None
    n_edges = np.count_nonzero(lagged_coef(fit))
    if not n_edges:
        return None
    return f"This graph leaves out the {n_edges} lagged edges. Pass lags=True to have them too."


def omitted_controls_warning(fit: Fit) -> str | None:
    """Return a warning if a graph of the variables alone leaves out covariates or groups."""
    controls = controls_of(fit)
    if not controls:
        return None
    listed = abridged(repr(control.name) for control in controls)
    return (
        f"This graph leaves out the covariates and groups ({listed}), so an effect that is worked "
        "out from it is not adjusted for them. to_networkx('latent') and to_dagitty() have them."
    )
