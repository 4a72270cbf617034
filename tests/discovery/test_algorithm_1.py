"""The paper's Algorithm 1, with every measure."""

import numpy as np
import pytest
from helpers import as_sets, chain, flat_noise, sample_of

from lingam_group import GroupLiNGAM, mutual_information
from lingam_group.datasets import make_chain_graph, make_paper_example


@pytest.mark.parametrize("measure", ["moments", "knn", "kernel", mutual_information])
def test_every_measure_finds_a_loop(measure):
    X = flat_noise(0, 600, 3)
    X[:, 1] += X[:, 0]
    X[:, 1:] = X[:, 1:] @ np.linalg.inv([[1, -0.8], [0.8, 1]])
    model = GroupLiNGAM(measure=measure, search="exhaustive", pruning="none").fit(X)
    assert as_sets(model.blocks_) == [{0}, {1, 2}]
    assert "dependence" in model.summary(detail=True)


def test_paper_method_on_the_paper_example():
    X = make_paper_example(3000, noise="exponential", random_state=0).X
    model = GroupLiNGAM(measure="knn", pruning="none").fit(X)
    assert as_sets(model.blocks_) == [{0, 1}, {2}, {3, 4}]


def plain_group_search(X, variables, delta):
    """Algorithm 1 with a fresh regression for every subset; X holds the columns of `variables`."""
    size = len(variables)
    cuts = []
    for bits in range(1, 2**size - 1):
        inside = (bits >> np.arange(size)) % 2 == 1
        rest = X[:, ~inside]
        rest = rest - X[:, inside] @ np.linalg.lstsq(X[:, inside], rest, rcond=None)[0]
        cuts.append((mutual_information(X[:, inside], rest), bits, inside, rest))
    if not cuts or min(cuts)[0] > delta:
        return [set(variables)]
    *_, inside, rest = min(cuts)
    first = plain_group_search(X[:, inside], variables[inside], delta)
    return first + plain_group_search(rest, variables[~inside], delta)


@pytest.mark.parametrize("seed", range(4))
def test_equals_a_plain_algorithm_1(seed):
    X = make_chain_graph(5, 400, n_blocks=3, tie="feedback", random_state=seed).X
    expected = plain_group_search(X - X.mean(axis=0), np.arange(5), 0.01)
    assert as_sets(GroupLiNGAM(measure="knn").fit(X).blocks_) == expected


def test_residuals_from_the_covariance_equal_a_regression(dag):
    sample = sample_of(dag.X)
    targets = sample.values[[0, 4]].T
    predictors = sample.values[[1, 2, 5]].T
    plain = targets - predictors @ np.linalg.lstsq(predictors, targets, rcond=None)[0]
    found = sample.residuals([0, 4], [1, 2, 5]).values
    np.testing.assert_allclose(found.T, plain / plain.std(axis=0), atol=1e-9)


def test_level_on_true_dags():
    model = GroupLiNGAM(search="exhaustive", pruning="none")
    assert sum(len(model.fit(chain(4, 500, seed)).blocks_) < 4 for seed in range(100)) <= 3


def test_a_callable_sees_every_subset_once():
    shapes = []

    def refuse(A, B):
        shapes.append((A.shape, B.shape))
        return 1.0

    assert len(GroupLiNGAM(measure=refuse).fit(chain(4, 50)).blocks_) == 1
    assert len(shapes) == 2**4 - 2
    assert set(shapes) == {((50, size), (50, 4 - size)) for size in (1, 2, 3)}


@pytest.mark.parametrize("value", [np.nan, None, [0.1, 0.2]])
def test_a_callable_must_return_a_number(value):
    with pytest.raises(ValueError, match="measure returned"):
        GroupLiNGAM(measure=lambda A, B: value).fit(chain())


@pytest.mark.parametrize("measure", ["moments", "knn"])
def test_workers_do_not_change_the_result(example, measure):
    one, two = (
        GroupLiNGAM(measure=measure, search="exhaustive", n_jobs=n).fit(example.X) for n in (1, 2)
    )
    assert one.summary(detail=True) == two.summary(detail=True)


def test_refused_above_sixteen_variables():
    with pytest.raises(ValueError, match=r"16 variables; X has 17.*greedy.*LGroupLiNGAM"):
        GroupLiNGAM(measure="knn").fit(flat_noise(0, 100, 17))
