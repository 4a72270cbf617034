"""A fit as text for dagitty (Textor et al., 2016), which `Knowledge.from_graph` reads back.

Besides the variables, the nodes are all that the equations were adjusted for (covariates, groups
and lags), and a latent node for each *scale*: a set of items that measure one hidden cause. Two
variables that may share another hidden cause are joined by ``<->``. Matrices are ``[to, from]``.
"""

import numpy as np

from .._data.diagram import BIDIRECTED, DIRECTED, Diagram
from .._data.fit import Fit
from .._data.graph_text import write_dagitty
from .._data.parameters import abridged, format_block, printable, quoted
from .._inference.latent import Nodes
from .._numeric.graphs import comes_after, connected_sets, reachability
from .exported_model import confounded_pairs, controls_of, stated_pairs


def dagitty_text(fit: Fit) -> tuple[str, list[str | None]]:
    """Return the text, and warnings on what it cannot hold."""
    names = [*fit.names, *fit.latent.scales]
    is_edge, is_confounded = _edges_and_hidden_causes(fit)
    order = [*range(len(fit.names), len(names)), *fit.graph.order]

    diagram = Diagram()
    for node in order:
        diagram.add_node(names[node], is_latent=node >= len(fit.names))
    for pairs, kind in ((is_edge, DIRECTED), (is_confounded & comes_after(order), BIDIRECTED)):
        for source, target in np.argwhere(pairs[np.ix_(order, order)].T):
            diagram.add_edge(names[order[source]], kind, names[order[target]])
    for control, targets in _children_of_controls(fit).items():
        for target in targets:
            diagram.add_edge(control, DIRECTED, names[target])

    warnings = [
        _unknown_edges_warning(fit),
        _loop_warning(is_edge, names),
        _names_warning([str(node) for node in diagram.nodes]),
    ]
    return write_dagitty(diagram) + "\n", warnings


def _edges_and_hidden_causes(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges, and the pairs that may share a hidden cause.

    Both have shape (q, q), for the variables and then the scales.
    """
    is_edge = (fit.graph.known_weights() != 0) | fit.knowledge.required
    is_confounded = confounded_pairs(fit)
    model = fit.latent.path_model
    if model is None:
        return is_edge, is_confounded

    # The path model has the loadings and all edges between blocks. An item gives way to its scale.
    nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
    same_block = nodes.block_positions[:, None] == nodes.block_positions
    is_node_edge = (model.coef != 0) | ((nodes.average_pairs(is_edge) > 0) & same_block)
    is_node_confounded = nodes.average_pairs(is_confounded) > 0
    first, second = model.covariances.T
    is_node_confounded[first, second] |= ~same_block[first, second]
    return is_node_edge, is_node_confounded | is_node_confounded.T


def _children_of_controls(fit: Fit) -> dict[str, list[int]]:
    """Return the variables whose equations hold each covariate, lag or grouping, by its name."""
    schema = fit.schema
    order = fit.graph.order
    children = {
        control.name: [
            variable for variable in order if control.coef is None or control.coef[variable]
        ]
        for control in controls_of(fit)
    }
    terms = zip(schema.control_names, fit.equations.control_coef.T, strict=True)
    n_covariates = 0 if schema.covariates is None else len(schema.covariates.numeric_names)
    for name, coef in list(terms)[n_covariates:]:  # the lags
        children[name] = [variable for variable in order if coef[variable] != 0]
    return children


def _unknown_edges_warning(fit: Fit) -> str | None:
    """Return a warning if ``<->`` stands where an edge or a loop may be too."""
    is_unknown = fit.graph.unknown_pairs() & ~stated_pairs(fit)
    is_unknown[fit.latent.items] = False
    unknown_sets = connected_sets(is_unknown, fit.graph.order)
    if not unknown_sets:
        return None
    listed = abridged(format_block(members, fit.names) for members in unknown_sets)
    return (
        f"Any edge or loop within {listed} is unknown, and dagitty has no mark for that. The text "
        "has <->, which says that a hidden cause alone joins them. Add the edges that you know."
    )


def _loop_warning(is_edge: np.ndarray, names: list[str]) -> str | None:
    """Return a warning if the edges form a loop."""
    on_loop = np.flatnonzero(reachability(is_edge).diagonal())
    if not len(on_loop):
        return None
    return (
        f"The graph has a loop through {quoted(names, on_loop)}. dagitty draws it, but its "
        "adjustment sets and tests hold only without loops."
    )


def _names_warning(names: list[str]) -> str | None:
    """Return a warning if dagitty's syntax has no way to write some names."""
    unreadable = [name for name in names if "\\" in name or printable(name) != name]
    if not unreadable:
        return None
    return (
        "dagitty misreads a name with a backslash or a control character, though "
        f"Knowledge.from_graph does not. Rename {abridged(map(repr, unreadable))}."
    )
