"""Components and topological orders, against networkx."""

import networkx as nx
import numpy as np
import pytest

from lingam_group._numeric.graphs import component_labels, topological_order


@pytest.mark.parametrize("n_nodes", [1, 12, 150])
def test_components_are_numbered_by_their_first_nodes(n_nodes):
    arcs = np.random.default_rng(0).random((n_nodes, n_nodes)) < 1.5 / n_nodes
    components = sorted(map(sorted, nx.strongly_connected_components(nx.DiGraph(arcs))))
    labels = component_labels(arcs)
    assert [np.flatnonzero(labels == k).tolist() for k in range(labels.max() + 1)] == components


@pytest.mark.parametrize("seed", range(5))
def test_topological_order_takes_the_lowest_key_and_then_the_lowest_node(seed):
    rng = np.random.default_rng(seed)
    shuffled = rng.permutation(15)
    arcs = np.tril(rng.random((15, 15)) < 0.2, -1)[shuffled][:, shuffled]
    keys = rng.integers(5, size=15)
    expected = nx.lexicographical_topological_sort(nx.DiGraph(arcs.T), key=keys.__getitem__)
    assert topological_order(arcs, keys) == list(expected)
