import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group._numeric.graphs import reachability
from lingam_group.datasets import make_chain_graph

quick = settings(max_examples=80, deadline=None, derandomize=True, database=None)

tables = st.builds(
    make_chain_graph,
    st.integers(1, 6),
    st.integers(12, 200),
    tie=st.just("mixed"),
    noise=st.sampled_from(["mixed", "gaussian"]),
    random_state=st.integers(0, 10**6),
).map(lambda data: data.X)

shared = {
    "random_state": st.just(0),
    "measure": st.sampled_from(["moments", "knn"]),
    "alpha": st.sampled_from([0.01, 0.6]),
    "delta": st.sampled_from([None, 0, 0.05, np.inf]),
    "within_block": st.sampled_from(["nan", "zero", "ordered"]),
    "pruning": st.sampled_from(["lasso", "bic", "none"]),
}
models = st.builds(GroupLiNGAM, search=st.sampled_from(["auto", "exhaustive"]), **shared) | (
    st.builds(
        LGroupLiNGAM,
        subset_size=st.integers(2, 4),
        covering=st.sampled_from(["neighbors", "random"]),
        **shared,
    )
)


@quick
@given(models, tables)
def test_blocks_partition_edges_point_forward_and_data_stay(model, X):
    before = X.copy()
    model.fit(X)
    np.testing.assert_array_equal(X, before)
    assert sorted(v for block in model.blocks_ for v in block) == list(range(X.shape[1]))
    order, labels = model.causal_order_, model.block_labels_
    assert not np.triu(np.nan_to_num(model.adjacency_matrix_)[np.ix_(order, order)]).any()
    assert not np.isnan(model.adjacency_matrix_[labels[:, None] != labels]).any()


@quick
@given(models, tables, st.booleans(), st.integers(0, 10**6))
def test_prior_knowledge_is_obeyed_and_unchanged(model, X, softly, seed):
    # Some facts about an arbitrary order, which the data will mostly dispute.
    rng, size = np.random.default_rng(seed), X.shape[1]
    ranks = rng.permutation(size)
    knowledge = np.where(rng.random((size, size)) < 0.35, ranks[:, None] > ranks, -1)
    mutual = rng.random((size, size)) < 0.08
    knowledge[mutual | mutual.T] = 0
    knowledge[(knowledge == 0) & reachability(knowledge == 1)] = -1  # or it contradicts itself
    before = knowledge.copy()
    model.set_params(prior_knowledge=knowledge, apply_prior_knowledge_softly=softly).fit(X)

    np.testing.assert_array_equal(knowledge, before)
    positions = np.argsort(model.causal_order_)
    is_after = positions[:, None] > positions
    assert is_after[knowledge == 1].all()
    assert not np.nan_to_num(model.adjacency_matrix_)[knowledge == 0].any()
    is_exogenous = ((knowledge == 0) | np.eye(size, dtype=bool)).all(axis=1)
    labels = model.block_labels_
    assert (labels[is_exogenous][:, None] < labels[~is_exogenous]).all()


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([GroupLiNGAM, LGroupLiNGAM]),
    st.sampled_from(["exact", "bent", "ratings", "counts", "gaps", "groups"]),
    st.integers(2, 7),
    st.integers(0, 10**6),
)
def test_the_order_signs_and_units_of_columns_and_rows_change_nothing(estimator, kind, size, seed):
    rng = np.random.default_rng(seed)
    X = make_chain_graph(size, 400, tie="mixed", noise="mixed", random_state=seed).X
    X = (X / X.std(axis=0)).clip(-4, 4)
    X = {
        "bent": np.exp(X / 2),
        "ratings": (1.3 * X).round().clip(-2, 2),
        "counts": rng.poisson(np.exp(0.5 + X / 2)),
        "gaps": np.where((rng.random(X.shape) < 0.1) & (np.arange(size) > 0), np.nan, X),
    }.get(kind, X)
    columns, rows = rng.permutation(size), rng.permutation(400)
    other = (6 + X * rng.choice([-1, 0.1, -250], size))[np.ix_(rows, columns)]
    groups = [rng.integers(40, size=400)] if kind == "groups" else []
    model = estimator(missing="impute", pruning="bic")
    blocks = model.fit(X, groups=next(iter(groups), None)).blocks_
    chances = model.direction_confidence_[np.ix_(columns, columns)]
    model.fit(other, groups=groups[0][rows] if groups else None)
    assert [columns[block].tolist() for block in model.blocks_] == blocks
    np.testing.assert_allclose(model.direction_confidence_, chances, atol=0.01)
