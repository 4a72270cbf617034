"""What is found among a few columns is found among many, and no arrow is surer for the width."""

import numpy as np
import pytest

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group._data.fit import SURE
from lingam_group.datasets import make_chain_graph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def factor_table(n_variables, n_factors, n_rows):
    """Return Gaussian items of independent factors, and the factor of each."""
    rng = np.random.default_rng(n_variables)
    labels = np.arange(n_variables) % n_factors
    signal = rng.normal(size=(n_rows, n_factors))[:, labels] * rng.uniform(0.7, 1, n_variables)
    return signal + 0.6 * rng.normal(size=signal.shape), labels


def same(labels):
    return labels[:, None] == labels


@pytest.mark.parametrize(
    ("n_variables", "n_factors", "n_rows"),
    [
        pytest.param(101, 5, 500, id="over 100 columns"),
        pytest.param(60, 15, 1000, id="many factors"),
        pytest.param(130, 1, 400, id="one factor, which sampling error must not split"),
        pytest.param(210, 2, 450, id="too many members for any edge to be clear"),
        pytest.param(90, 3, 150, id="under two rows for each column"),
    ],
)
def test_each_factor_makes_one_block(n_variables, n_factors, n_rows):
    X, labels = factor_table(n_variables, n_factors, n_rows)
    model = GroupLiNGAM(0).fit(X)
    assert (same(model.block_labels_) == same(labels)).all()
    assert not (model.direction_confidence_ >= SURE).any()


def test_factors_are_found_with_more_columns_than_rows():
    X, labels = factor_table(150, 3, 100)
    model = LGroupLiNGAM(0).fit(X)
    assert (same(model.block_labels_) == same(labels)).mean() > 0.97


def test_a_small_gaussian_scale_is_found_beside_a_large_graph_that_fits():
    graph = make_chain_graph(70, 1000, n_blocks=70, max_parents=2, noise="uniform", random_state=0)
    items, _ = factor_table(6, 1, 1000)
    model = GroupLiNGAM(0, pruning="bic").fit(np.c_[items, graph.X])
    assert list(range(6)) in [sorted(block) for block in model.blocks_]


def test_floors_are_allowed_for_among_over_200_columns():
    rng = np.random.default_rng(0)
    causes = rng.uniform(-1, 1, (1000, 101))
    X = np.c_[causes, causes + rng.uniform(-1, 1, causes.shape)]
    model = GroupLiNGAM(0, pruning="bic").fit(np.maximum(X, np.quantile(X, 0.25, axis=0)))
    confidence = model.direction_confidence_[101:, :101].diagonal()
    assert np.mean(confidence >= SURE) > 0.8
    assert not (confidence <= 1 - SURE).any()
