"""What DoWhy needs of a networkx graph beside the edges, and the warnings on what it cannot take.

DoWhy adjusts only for the nodes of its graph, which it matches to the table's columns by name. So
every covariate, grouping and hidden cause has to be a node.
"""

from itertools import count

import networkx as nx
import numpy as np

from .._data.fit import FORMAT_VERSION, Fit
from .._data.parameters import abridged, format_block
from .._numeric.graphs import connected_sets, submatrix
from .exported_model import (
    Control,
    absent_columns_warning,
    confounded_pairs,
    controls_of,
    design_warnings,
    required_inside,
    stated_pairs,
)


def add_hidden_causes(graph: nx.DiGraph, fit: Fit) -> None:
    """Add each hidden cause as a parent of its members, marked as unobserved in DoWhy's way."""
    nodes = fit.nodes
    labels = fit.graph.labels
    for name, members in _hidden_causes(fit).items():
        graph.add_node(name, block=int(labels[members].min()), observed="no")
        for member in members:
            graph.add_edge(name, nodes[member])
            loading = fit.latent.loadings[member]
            if name in fit.latent.causes and not np.isnan(loading):
                graph.edges[name, nodes[member]]["loading"] = float(loading)


def _hidden_causes(fit: Fit) -> dict[str, list[int]]:
    """Return the fit's hidden causes, and one more for each confounded pair that they miss."""
    is_confounded = confounded_pairs(fit)
    is_denied = stated_pairs(fit) & ~is_confounded
    np.fill_diagonal(is_denied, False)
    # One cause for a whole set would join pairs that a stated graph keeps apart.
    causes = {
        name: members
        for name, members in fit.latent.causes.items()
        if name in fit.latent.scales or not submatrix(is_denied, members).any()
    }
    is_missed = is_confounded.copy()
    for members in causes.values():
        is_missed[np.ix_(members, members)] = False
    taken = {*fit.names, *fit.schema.other_names, *fit.latent.causes}
    free_names = (name for number in count(1) if (name := f"hidden_{number}") not in taken)
    return causes | dict(zip(free_names, np.argwhere(np.triu(is_missed)).tolist(), strict=False))


def _shown_controls(fit: Fit) -> list[Control]:
    """Return the controls that get a node.

    The graph of a fit that an earlier release stored gains no node that its table lacked.
    """
    is_current = fit.format_version == FORMAT_VERSION
    return [control for control in controls_of(fit) if is_current or control.is_in_table]


def add_controls(graph: nx.DiGraph, fit: Fit) -> None:
    """Add each covariate and the groups, as a parent of the variables that were adjusted for it."""
    for control in _shown_controls(fit):
        graph.add_node(control.name, control=True)
        for variable, node in enumerate(fit.nodes):
            # Categories have a weight each, and so none for the edge.
            weight = np.nan if control.coef is None else float(control.coef[variable])
            if weight != 0:
                graph.add_edge(control.name, node, weight=weight)


def dowhy_warnings(fit: Fit, graph: nx.DiGraph) -> list[str | None]:
    """Return the warnings for a ``graph`` that has the fit's hidden causes and controls."""
    return [
        _unknown_edges_warning(fit),
        _loop_warning(graph),
        _numbered_nodes_warning(fit),
        absent_columns_warning(_shown_controls(fit)),
        _stored_controls_warning(fit),
        _numbered_groups_warning(fit),
        *design_warnings(fit, "DoWhy"),
    ]


def _unknown_edges_warning(fit: Fit) -> str | None:
    """Return a warning if the graph shows some unknown edges as absent."""
    is_shown = required_inside(fit) | fit.graph.is_instrumented
    is_unknown = fit.graph.unknown_pairs() & ~(is_shown | is_shown.T | stated_pairs(fit))
    unknown_sets = connected_sets(is_unknown, fit.graph.order)
    if not unknown_sets:
        return None
    listed = abridged(format_block(members, fit.names) for members in unknown_sets)
    return (
        f"Any edge within {listed} is unknown, and this graph shows none. DoWhy will therefore "
        "give 0 for the effect of one member on another, and leave out paths through a mate; "
        "those effects are not identified. Add the edges that you know to the graph."
    )


def _loop_warning(graph: nx.DiGraph) -> str | None:
    """Return a warning if the graph has a cycle, as a loop or an undirected edge gives."""
    if nx.is_directed_acyclic_graph(graph):
        return None
    listed = abridged(repr(source) for source, _ in nx.find_cycle(graph))
    return (
        f"The graph has a loop through {listed}, and DoWhy's methods hold only without loops. "
        "The model's own effect() allows for them."
    )


def _stored_controls_warning(fit: Fit) -> str | None:
    """Return a warning if some controls have no node."""
    if len(_shown_controls(fit)) == len(controls_of(fit)):
        return None
    return (
        "This graph leaves out the covariates or groups that were not one column of X, as an "
        "earlier release stored the model. Fit again, or DoWhy will not adjust for them."
    )


def _numbered_nodes_warning(fit: Fit) -> str | None:
    """Return a warning if the nodes are column numbers."""
    if fit.schema.is_named:
        return None
    return (
        "The nodes are integers, as X had no column names, and DoWhy needs text. Fit a data frame, "
        "or rename them with networkx.relabel_nodes."
    )


def _numbered_groups_warning(fit: Fit) -> str | None:
    """Return a warning if the labels of over two groups are numbers."""
    numbered = [
        repr(control.name)
        for control in controls_of(fit)
        if control.is_numeric and len(control.categories) > 2
    ]
    if not numbered:
        return None
    return (
        f"The groups in {abridged(numbered)} are numbered, and DoWhy would fit a line through "
        "their numbers. Give it that column as text or as a category."
    )
