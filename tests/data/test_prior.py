import lingam
import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, chain
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM, LGroupLiNGAM

SEARCHES = {
    "greedy": GroupLiNGAM,
    "exhaustive": lambda **options: GroupLiNGAM(search="exhaustive", **options),
    "knn": lambda **options: GroupLiNGAM(measure="knn", **options),
    "neighbors": lambda **options: LGroupLiNGAM(0, subset_size=3, **options),
    "random": lambda **options: LGroupLiNGAM(0, subset_size=3, covering="random", **options),
}


@pytest.fixture(params=SEARCHES)
def fit(request):
    def fit_chain(softly=False, **facts):
        knowledge = make_prior_knowledge(4, **facts)
        before = knowledge.copy()
        model = SEARCHES[request.param](
            prior_knowledge=knowledge, apply_prior_knowledge_softly=softly, within_block="ordered"
        ).fit(chain(4))
        np.testing.assert_array_equal(knowledge, before)
        return model

    return fit_chain


@pytest.mark.slow
@pytest.mark.parametrize("softly", [False, True])
def test_paths_sources_and_sinks_bind_against_the_data(fit, softly):
    order = fit(softly, paths=[(3, 1)]).causal_order_
    assert order.index(3) < order.index(1)
    assert fit(softly, exogenous_variables=[2]).causal_order_[0] == 2
    assert fit(softly, sink_variables=[0]).causal_order_[-1] == 0


@pytest.mark.parametrize("softly", [False, True])
def test_a_forbidden_edge_does_not_come_back(fit, softly):
    assert fit(softly, no_paths=[(0, 1)]).adjacency_matrix_[1, 0] == 0


@pytest.mark.parametrize("softly", [False, True])
def test_mutual_no_paths_remove_both_edges(fit, softly):
    matrix = fit(softly, no_paths=[(1, 2), (2, 1)]).adjacency_matrix_
    assert matrix[1, 2] == matrix[2, 1] == 0


def test_only_a_hard_zero_forces_the_reverse_order(estimator):
    knowledge = make_prior_knowledge(3, no_paths=[(0, 1)])
    hard, soft = (estimator(0, knowledge, softly).fit(chain()) for softly in (False, True))
    assert hard.causal_order_.index(1) < hard.causal_order_.index(0)
    assert soft.causal_order_ == [0, 1, 2]


def test_true_knowledge_gives_direct_lingams_matrix(estimator):
    knowledge = make_prior_knowledge(4, exogenous_variables=[0], no_paths=[(3, 1)])
    ours = estimator(prior_knowledge=knowledge).fit(chain(4))
    theirs = lingam.DirectLiNGAM(prior_knowledge=knowledge).fit(chain(4))
    np.testing.assert_allclose(ours.adjacency_matrix_, theirs.adjacency_matrix_)


def test_knowledge_does_not_hide_a_dependence(estimator, example):
    model = estimator(prior_knowledge=make_prior_knowledge(5, paths=[(0, 1)])).fit(example.X)
    assert model.blocks_[0] == [0, 1]
    assert as_sets(model.blocks_[1:]) == [{2}, {3, 4}]


@pytest.mark.parametrize("length", [2, 3, 5])
@pytest.mark.parametrize("softly", [False, True])
def test_a_cycle_of_paths_is_a_known_loop(estimator, length, softly):
    knowledge = make_prior_knowledge(6, paths=[(i, (i + 1) % length) for i in range(length)])
    model = estimator(0, knowledge, softly).fit(chain(6))
    assert as_sets(model.blocks_) == [set(range(length))] + [{v} for v in range(length, 6)]
    assert "prior knowledge states a loop" in model.summary(detail=True)


@pytest.mark.parametrize("length", [3, 5])
def test_a_contradiction_names_its_statements(estimator, length):
    steps = [(i, i + 1) for i in range(length - 1)]
    knowledge = make_prior_knowledge(6, paths=steps, no_paths=[(0, length - 1)])
    with pytest.raises(ValueError, match="contradicts itself") as error:
        estimator(0, knowledge).fit(pd.DataFrame(chain(6), columns=list("abcdef")))
    assert [name for name in "abcdef" if f"'{name}'" in str(error.value)] == list("abcdef"[:length])


def test_a_denied_indirect_path_is_a_contradiction(estimator):
    knowledge = make_prior_knowledge(3, paths=[(0, 1), (1, 2)], no_paths=[(0, 2)])
    with pytest.raises(ValueError, match="no path from 'x0' to 'x2'"):
        estimator(prior_knowledge=knowledge).fit(chain())


def test_a_labelled_matrix_is_matched_by_name():
    knowledge = pd.DataFrame(make_prior_knowledge(3, exogenous_variables=[0]), [*"cab"], [*"cab"])
    model = GroupLiNGAM(prior_knowledge=knowledge).fit(pd.DataFrame(chain(), columns=[*"abc"]))
    assert model.causal_order_[0] == 2


@pytest.mark.parametrize("knowledge", [np.zeros((2, 2)), np.full((3, 3), 2), "x0 first"])
def test_malformed_knowledge(estimator, knowledge):
    with pytest.raises(ValueError, match=r"prior_knowledge .*make_prior_knowledge"):
        estimator(prior_knowledge=knowledge).fit(chain())
