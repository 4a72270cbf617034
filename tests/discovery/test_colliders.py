"""The colliders of the sparsest graph speak for directions where the linear model fails."""

import numpy as np

from lingam_group import GroupLiNGAM
from lingam_group._discovery.directions import compelled_edges
from lingam_group._numeric.weights import DIRECTION


def dag(*arrows):
    edges = np.zeros((5, 5), bool)
    for source, target in arrows:
        edges[target, source] = True
    return edges


def test_a_chain_and_a_triangle_compel_nothing():
    assert not compelled_edges(dag((0, 1), (1, 2), (2, 3))).any()
    assert not compelled_edges(dag((0, 1), (1, 2), (0, 2))).any()


def test_a_collider_compels_what_lies_below_it_and_not_what_lies_above():
    below = (1, 3), (2, 3), (3, 4)
    assert (compelled_edges(dag((0, 1), *below)) == dag(*below)).all()


def test_an_edge_that_could_only_be_turned_into_a_cycle_is_compelled():
    edges = dag((0, 2), (1, 2), (2, 3), (0, 3))
    assert (compelled_edges(edges) == edges).all()


def test_colliders_raise_the_confidence_in_true_arrows_under_misfit(monkeypatch):
    rng = np.random.default_rng(0)
    a, b, c, *noise = rng.normal(size=(5, 2000))
    first = a + b + 0.7 * a * b + 0.5 * noise[0]
    second = first + c + 0.5 * first * c + 0.5 * noise[1]
    X = np.c_[a, b, c, first, second]

    def confidence():
        return GroupLiNGAM().fit(X).direction_confidence_[[3, 3, 4, 4], [0, 1, 2, 3]]

    with_colliders = confidence()
    monkeypatch.setitem(DIRECTION, "colliders", 0)
    assert (with_colliders > confidence()).all()
