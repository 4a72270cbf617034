import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import (
    DIAMOND,
    as_sets,
    diamond,
    edge_set,
    flat_noise,
    from_weights,
    weights_of,
    with_gaps,
)
from lingam.utils import make_prior_knowledge

from lingam_group import GroupLiNGAM, Knowledge


def in_groups(table, count, seed=0):
    rng = np.random.default_rng(seed)
    groups = rng.integers(count, size=len(table))
    return table + 2 * rng.normal(size=(count, table.shape[1]))[groups], groups


TABLE, SITES = in_groups(diamond(), 3)
NAMED = TABLE.assign(site=np.take(["x", "y", "z"], SITES))


def test_every_way_to_give_groups_gives_the_same_fit(estimator):
    expected = estimator(pruning="bic").fit(TABLE, groups=SITES)
    assert edge_set(expected) == DIAMOND
    assert "3 groups" in expected.summary()
    parts = [TABLE[site == SITES] for site in range(3)]
    for X, groups in [
        (NAMED, "site"),
        (TABLE, NAMED.site),
        (TABLE, NAMED.site.tolist()),
        (TABLE.assign(u=SITES > 0, v=SITES > 1), ["u", "v"]),
        (pl.DataFrame(NAMED.to_dict("list")), "site"),
        (np.c_[TABLE, SITES], 4),
        ([parts[0], parts[1][[*"dcba"]], parts[2]], None),
        (tuple(part.to_numpy() for part in parts), None),
    ]:
        model = estimator(pruning="bic").fit(X, groups=groups)
        np.testing.assert_allclose(model.adjacency_matrix_, expected.adjacency_matrix_)
        effect = pickle.loads(pickle.dumps(model)).estimate_total_effect(X, 0, 2)
        assert effect == pytest.approx(-0.54, abs=0.06)


def test_weights_and_errors_equal_those_of_a_regression_on_dummies():
    import statsmodels.formula.api as formulas

    for count, kind in [(4, "HC1"), (200, "cluster")]:
        table, groups = in_groups(diamond()[["a", "b"]], count)
        table = table.assign(g=groups).groupby("g").filter(lambda part: len(part) > 1)
        options = {"groups": table.g, "use_correction": False} if kind == "cluster" else None
        plain = formulas.ols("b ~ a + C(g)", table).fit(cov_type=kind, cov_kwds=options)
        edge = GroupLiNGAM().fit(table, groups="g").edges().iloc[0]
        assert edge.weight == pytest.approx(plain.params["a"])
        assert edge.standard_error == pytest.approx(plain.bse["a"], rel=0.01)


def test_pairs_of_rows_make_no_false_block():
    model, twins = GroupLiNGAM(pruning="none"), np.arange(1500) // 2
    assert sum(len(model.fit(diamond(seed), groups=twins).blocks_) == 4 for seed in range(30)) >= 28


def test_the_bootstrap_draws_whole_groups_if_many_and_within_them_if_few():
    many = np.arange(1500) // 10
    for rows in GroupLiNGAM(0).bootstrap(TABLE, 2, groups=many).resampled_indices_:
        counts = np.bincount(rows, minlength=1500).reshape(-1, 10)
        assert (counts == counts[:, :1]).all()
        assert not counts.all()
    for rows in GroupLiNGAM(0).bootstrap(NAMED, 2, groups="site").resampled_indices_:
        assert np.bincount(SITES[rows]).tolist() == np.bincount(SITES).tolist()


def test_groups_work_with_gaps_knowledge_and_resolved_blocks():
    weights = weights_of(4, {(0, 1): 1, (1, 2): 0.6, (2, 1): -0.5, (2, 3): 0.8})
    table, groups = in_groups(pd.DataFrame(from_weights(weights, flat_noise(0, 6000, 4))), 5)
    knowledge = make_prior_knowledge(4, exogenous_variables=[0])
    model = GroupLiNGAM(0, knowledge, within_block="resolved", missing="impute", pruning="bic")
    model.fit(with_gaps(table, 0.04), groups=groups)
    assert as_sets(model.blocks_) == [{0}, {1, 2}, {3}]
    np.testing.assert_allclose(model.adjacency_matrix_, weights, atol=0.1)
    assert model.block_path(with_gaps(table, 0.04), [0.02], groups=groups).n_blocks[0] == 3


def test_a_missing_label_follows_missing_and_lone_rows_are_counted():
    table = NAMED.astype({"site": object})
    table.loc[:19, "site"], table.loc[20, "site"] = None, "lone"
    with pytest.raises(ValueError, match=r"20 missing labels.*missing='drop'"):
        GroupLiNGAM().fit(table, groups="site")
    dropped, kept = (
        GroupLiNGAM(missing=m).fit(table, groups="site").summary() for m in ("drop", "impute")
    )
    assert all(
        text in dropped for text in ["rows: 1479", "20 in 'groups'", "3 groups", "1 rows were left"]
    )
    assert all(text in kept for text in ["rows: 1479", "3 groups", "20 rows were left out"])


def test_effects_on_other_rows_need_their_groups():
    model = GroupLiNGAM().fit(TABLE, groups=SITES)
    with pytest.raises(ValueError, match="Pass groups= here too"):
        model.estimate_total_effect(TABLE[::-1], "a", "b")
    effect = model.estimate_total_effect(TABLE[::-1], "a", "b", groups=SITES[::-1])
    assert effect == pytest.approx(model.estimate_total_effect(TABLE, "a", "b"))


@pytest.mark.parametrize(
    ("X", "groups", "message"),
    [
        (NAMED, None, "3 different values.*groups='site'"),
        (NAMED, "Site", "groups names 'Site', but the columns"),
        (TABLE, SITES[1:], "1499 labels for 1500 rows"),
        (TABLE, np.arange(1500), "a group of its own"),
        (TABLE.assign(height=0.1 * SITES + 7), SITES, "constant within every group: 'height'"),
        ([TABLE, TABLE[[*"abc"]]], None, r"X\[1\] and X\[0\] differ in the columns 'd'"),
    ],
)
def test_faults_are_named(X, groups, message):
    with pytest.raises(ValueError, match=message):
        GroupLiNGAM().fit(X, groups=groups)


@pytest.mark.parametrize("first_label", [0, 2**60])
def test_a_missing_label_makes_no_group_and_changes_no_other(first_label):
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 900))
    site = np.arange(900) % 3
    labels = pd.array([None, *(first_label + site[1:]).tolist()], "Int64")
    table = pd.DataFrame({"x": x, "y": (2.0 * site - 1) * x + 0.3 * noise, "site": labels})
    given = [table] if first_label else [table, table.astype({"site": float})]
    for fitted in given:
        model = GroupLiNGAM(0, Knowledge(exogenous="x"), missing="drop").fit(fitted, groups="site")
        assert model.adjacency_matrices_[:, 1, 0] == pytest.approx([1, 3, -1], abs=0.1)
        row = table[2:3].astype({"site": np.int64})
        moved = model.what_if(row, {"x": row.x + 0.1}).y - row.y
        assert moved.item() == pytest.approx(0.3, abs=0.02)
