import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, chain, skewed_noise, warnings_of
from traits import SCALES, questionnaire

from lingam_group import GroupLiNGAM, Knowledge, VARGroupLiNGAM

PAIRS = [[4, 5], [0, 1], [2, 3]]


@pytest.mark.parametrize(
    "options",
    [{}, {"delta": 0}, {"delta": np.inf}, {"within_block": "resolved"}, {"measure": "knn"}],
    ids=str,
)
def test_declared_blocks_are_kept_and_ordered(estimator, options):
    model = estimator(0, Knowledge(blocks=PAIRS), **options).fit(chain(6, 500))
    assert as_sets(model.blocks_) == [{0, 1}, {2, 3}, {4, 5}]
    assert model.tie_probability_[0, 1] == 1


def test_resamples_paths_and_series_keep_them_too():
    X, known = chain(6), Knowledge(blocks=PAIRS)
    model = GroupLiNGAM(0, known)
    orders = [*model.bootstrap(X, 3).blocks_, *model.block_path(X).blocks]
    orders.append(VARGroupLiNGAM(prior_knowledge=known).fit(X).blocks_)
    assert all(as_sets(blocks) == [{0, 1}, {2, 3}, {4, 5}] for blocks in orders)


def test_a_tie_with_an_outsider_is_set_aside_and_named():
    hidden, a, b, c = skewed_noise(0, 4, 4000)
    model = GroupLiNGAM(0, Knowledge(blocks=[[0, 1]])).fit(np.c_[a, hidden + b, hidden + c])
    assert sorted(map(sorted, model.blocks_)) == [[0, 1], [2]]
    assert model.ties().reason.tolist() == ["declared block"]
    assert "prior knowledge declares it" in model.summary(detail=True)


def test_the_causes_of_a_declared_scale_are_not_made_a_block():
    tables = (questionnaire(seed, causes=2) for seed in range(5))
    model = GroupLiNGAM(0, Knowledge(blocks=SCALES), pruning="bic")
    assert [len(model.fit(table).blocks_) for table in tables] == [5] * 5


def test_other_statements_take_a_hidden_causes_name():
    known = Knowledge(
        blocks=SCALES, tiers=["health", "mood", "stress"], forbidden=[("health", "mood")]
    )
    edges = GroupLiNGAM(0, known).fit(questionnaire()).hidden_edges()
    assert ("health", "mood") not in edges.set_index(["from", "to"]).index
    assert edges.set_index(["from", "to"]).confidence["mood", "stress"] == 1


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"blocks": [["s0", "s9"]]}, r"'s9'.*no variable"),
        ({"blocks": [["s0", "s1"], ["s1", "s2"]]}, r"'s1'.*two blocks"),
        ({"blocks": {"stress": ["s0", "s1"]}}, r"'stress'.*takes 3 columns.*Add items"),
        ({"blocks": {"s0": ["m0", "m1", "m2"]}}, r"'s0'.*another name"),
        ({"blocks": SCALES, "tiers": ["s0", "s1"]}, r"cuts through.*one tier"),
        ({"blocks": SCALES, "exogenous": ["s0"]}, r"cuts through.*exogenous"),
        ({"blocks": [["s0", "s1"]], "paths": [("s0", "m0"), ("m0", "s1")]}, r"'m0' both before"),
        ({"blocks": ["s0", "s1"]}, r"list of lists"),
    ],
)
def test_bad_blocks_get_an_error_with_the_remedy(known, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM(0, Knowledge(**known)).fit(questionnaire(n_rows=100))


def test_named_scales_are_refused_under_interventions():
    tables = [questionnaire(seed, 200) for seed in range(2)]
    with pytest.raises(ValueError, match="declare it exogenous"):
        GroupLiNGAM(0, Knowledge(blocks=SCALES)).fit(tables, interventions={1: ["s0"]})


@pytest.mark.parametrize(
    ("items", "flaw"),
    [
        (["s0", "s1", "s2", "h0", "h1", "h2"], "among the items"),
        (["s0", "s1", "m0"], "and other columns"),
        (["s0", "s1", "s2", "noise"], "hardly acts on 'noise'"),
    ],
)
def test_a_scale_that_one_cause_does_not_fit_is_named(items, flaw):
    table = questionnaire().assign(noise=pd.Series(skewed_noise(9, 2000)))
    model = GroupLiNGAM(0, Knowledge(blocks={"mixed": items}))
    assert any("'mixed'" in text and flaw in text for text in warnings_of(model.fit, table))
    assert not warnings_of(GroupLiNGAM(0, Knowledge(blocks=SCALES)).fit, questionnaire())


def test_knowledge_keeps_its_blocks():
    known = Knowledge(blocks=SCALES)
    assert pickle.loads(pickle.dumps(known)) == known != Knowledge()
    assert eval(repr(known)) == known
