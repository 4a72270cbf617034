import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import chain, flat_noise
from scipy.sparse import csr_array

from lingam_group import GroupLiNGAM, LGroupLiNGAM


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "list": lambda X: X.tolist(),
    "integers": lambda X: X.astype(np.int32),
    "float32": lambda X: X.astype(np.float32),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "nullable": lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "Float64"}),
    "object": lambda X: pd.DataFrame(X).astype(object),
    "index": lambda X: pd.DataFrame(X, index=["same"] * len(X)),
    "polars": pl.DataFrame,
}


def assert_same_fit(model, expected):
    assert model.blocks_ == expected.blocks_
    np.testing.assert_allclose(model.adjacency_matrix_, expected.adjacency_matrix_, rtol=1e-9)


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(estimator, example, container):
    X = (example.X * 1000).round()
    assert_same_fit(estimator().fit(CONTAINERS[container](X)), estimator().fit(X))


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_boolean_columns(estimator, dtype):
    treated = flat_noise(0, 500) > 0
    X = pd.DataFrame({"treated": treated, "y": treated + flat_noise(1, 500)})
    assert_same_fit(estimator().fit(X.astype({"treated": dtype})), estimator().fit(X.astype(float)))


@pytest.mark.parametrize("pruning", ["lasso", "none"])
def test_scales_and_offsets(estimator, example, pruning):
    scales = np.array([1e-9, 1e9, -1, 1e-3, 40])
    plain = estimator(pruning=pruning).fit(example.X)
    moved = estimator(pruning=pruning).fit(np.add(example.X, [0, 1e6, -1e8, 3, 1e7]) * scales)
    assert moved.blocks_ == plain.blocks_
    rescaled = moved.adjacency_matrix_ * scales / scales[:, None]
    np.testing.assert_allclose(rescaled, plain.adjacency_matrix_, atol=1e-6)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda X: [*"uvwx"] * 25, "'new' of X holds text.*groups='new'"),
        (lambda X: pd.Categorical([*"uvwx"] * 25), "'new' of X holds text"),
        (lambda X: [1.5] * 99 + ["n/a"], "'new' of X holds text, such as 'n/a'"),
        (lambda X: pd.date_range("2020", periods=100), "'new' of X holds dates.*Convert"),
        (lambda X: pd.date_range("2020", periods=100, tz="UTC"), "'new' of X holds dates"),
        (lambda X: X.a * 1j, "'new' of X holds values that are not real"),
        (lambda X: X.a.mask(X.index < 3), "3 missing in 'new'.*impute"),
        (lambda X: pd.array([None, *range(99)], "Int64"), "1 missing in 'new'"),
        (lambda X: X.a.mask(X.index < 2, np.inf), "2 infinite in 'new'"),
        (lambda X: 0.1, "constant columns: 'new'.*drop"),
        (lambda X: 3 * X.b + 1, "'new' is a duplicate.* of 'b',.*Drop"),
        (lambda X: X.a - 2 * X.c, "'new' is a linear combination of 'a', 'c',.*Drop"),
    ],
)
def test_bad_columns_are_named(estimator, column, message):
    X = pd.DataFrame(chain(3, 100), columns=[*"abc"])
    with pytest.raises(ValueError, match=message):
        estimator().fit(X.assign(new=column(X)))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.arange(10.0), "1-D"),
        ("data.csv", "is a str, not a table"),
        ({"a": [1, 2, 3]}, "is a dict, not a table"),
        (pl.LazyFrame({"a": [1, 2, 3]}), "is a LazyFrame, not a table"),
        (csr_array(np.eye(5)), "sparse.*toarray"),
        (np.empty((0, 3)), "empty"),
        ([[1, 2], [3]], "differ in length"),
        (chain(3, 3), "too few rows"),
        (np.ma.masked_greater(chain(), 0.99), "missing in 'x0'"),
        (pd.DataFrame(chain(), columns=[*"aba"]), "duplicate names: 'a'"),
        (pl.DataFrame({"a": [1.0, None, 3.0], "b": [1, 2, 4]}), "1 missing in 'a'"),
    ],
)
def test_bad_tables(estimator, X, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(X)


def test_wide_data_point_to_the_other_estimator():
    with pytest.raises(ValueError, match="Use LGroupLiNGAM"):
        GroupLiNGAM().fit(flat_noise(0, 20, 30))


def test_a_duplicate_is_found_in_wide_data():
    X = flat_noise(0, 40, 60)
    X[:, 50] = X[:, 7]
    with pytest.raises(ValueError, match=r"'x50' is a duplicate.*'x7'"):
        LGroupLiNGAM().fit(X)


SHARED = {
    "random_state": [-1, "a"],
    "apply_prior_knowledge_softly": ["yes"],
    "measure": ["hsic", None],
    "alpha": [0, 1, np.nan, "0.1"],
    "delta": [-1, np.nan],
    "n_neighbors": [0, 1.5],
    "within_block": ["undirected"],
    "pruning": [None],
    "n_jobs": [0, 1.5],
    "verbose": ["no"],
}
OWN = {
    GroupLiNGAM: {"search": ["all"]},
    LGroupLiNGAM: {"subset_size": [1, 17, 2.5], "n_subsets": [0, 1], "covering": ["near"]},
}


def test_bad_parameters_are_named(estimator, dag):
    for name, values in (SHARED | OWN[estimator]).items():
        for value in values:
            with pytest.raises(ValueError, match=f"^{name}=.* is not valid. Pass"):
                estimator(**{name: value}).fit(dag.X)


def test_greedy_search_needs_moments():
    with pytest.raises(ValueError, match="search='greedy' cannot use measure='knn'"):
        GroupLiNGAM(measure="knn", search="greedy").fit(chain())
