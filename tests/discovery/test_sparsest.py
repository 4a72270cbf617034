import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import flat_noise, skewed_noise

from lingam_group import GroupLiNGAM, Knowledge, LGroupLiNGAM, VARGroupLiNGAM
from lingam_group._discovery.separation import without_separated_pairs
from lingam_group._numeric.sample import standardised_sample


def joined(matrix):
    """Return the pairs that have a nonzero entry either way."""
    is_edge = np.asarray(matrix) != 0
    return {tuple(pair) for pair in np.argwhere(np.triu(is_edge | is_edge.T, 1)).tolist()}


def exported(model, **options):
    return joined(model.to_general_graph(**options).graph)


def curved_hub(seed, n_rows=1500):
    """Column 0 acts on each of the other four through a curve."""
    hub, *noise = np.random.default_rng(seed).uniform(size=(5, n_rows))
    curves = hub**3, hub**4, np.sqrt(hub), np.tanh(4 * hub)
    return np.column_stack([hub, *(np.array(curves) + 0.3 * np.array(noise))])


HUB_EDGES = {(0, 1), (0, 2), (0, 3), (0, 4)}


@pytest.mark.parametrize("estimator", [GroupLiNGAM, LGroupLiNGAM, VARGroupLiNGAM])
def test_the_effects_of_one_curved_cause_are_not_joined(estimator):
    n_errors = [len(exported(estimator().fit(curved_hub(seed))) ^ HUB_EDGES) for seed in range(6)]
    assert np.mean(n_errors) <= 0.5


def test_resamples_are_as_sparse():
    result = GroupLiNGAM(0, within_block="ordered").bootstrap(curved_hub(0), 10)
    n_false = [len(joined(matrix) - HUB_EDGES) for matrix in result.adjacency_matrices_]
    assert np.mean(n_false) < 0.5


def test_without_pruning_every_edge_stays():
    model = GroupLiNGAM(pruning="none", within_block="ordered").fit(curved_hub(0))
    assert len(joined(model.adjacency_matrix_)) == 10


def test_few_gaussian_rows_give_few_false_edges():
    chain = {(column, column + 1) for column in range(14)}
    n_errors = []
    for seed in range(8):
        X = np.random.default_rng(seed).normal(size=(100, 15))
        for column in range(1, 15):
            X[:, column] += 0.8 * X[:, column - 1]
        n_errors.append(len(exported(GroupLiNGAM().fit(X)) ^ chain))
    assert np.mean(n_errors) < 1  # it is 3 among all the earlier columns


def with_a_faint_edge(X, slope):
    """Append a treatment, and an outcome on which it has this standardised slope."""
    treatment, noise = skewed_noise(1, 2, len(X))
    return np.column_stack([X, treatment, slope * treatment + noise])


def test_a_faint_edge_stays_under_misfit_only_if_its_order_is_stated():
    X = with_a_faint_edge(curved_hub(0, 4000), 0.1)
    assert GroupLiNGAM().fit(X).adjacency_matrix_[6, 5] == 0
    for known in Knowledge(tiers=[5, 6]), Knowledge(sinks=6), Knowledge(required=[(5, 6)]):
        weight = GroupLiNGAM(0, known).fit(X).adjacency_matrix_[6, 5]
        assert weight == pytest.approx(0.1, abs=0.04)


def test_a_table_that_fits_well_keeps_an_edge_that_only_bic_would_pay_for():
    X = with_a_faint_edge(skewed_noise(0, 2000, 3).cumsum(axis=1), 0)
    X[:, 4] += (0.072 - np.corrcoef(X[:, 3], X[:, 4])[0, 1]) * X[:, 3]  # t² is 10, log n is 7.6
    assert (3, 4) in exported(GroupLiNGAM().fit(X))


def test_slight_misfit_leaves_a_long_table_its_faint_edges():
    X = skewed_noise(0, 60_000, 3)
    X *= np.exp(0.12 * flat_noise(2, len(X), 1))  # a scale that the disturbances share
    X = X.cumsum(axis=1)
    model = GroupLiNGAM(pruning="bic").fit(with_a_faint_edge(X, 0.08))
    assert model._fit.evidence.verdict == "roughly"
    assert (3, 4) in exported(model)


def test_a_block_is_exported_with_the_pairs_that_the_data_join():
    table = pd.DataFrame(skewed_noise(0, 2000, 4).cumsum(axis=1), columns=[*"abcd"])
    model = GroupLiNGAM(0, Knowledge(blocks=[[*"abcd"]])).fit(table)
    assert np.isnan(model.adjacency_matrix_).sum() == 12
    assert exported(model) == {(0, 1), (1, 2), (2, 3)}
    assert len(exported(model, within_block="bidirected")) == 6


def test_a_tie_without_correlation_is_still_exported():
    first, second = skewed_noise(0, 2, 3000)
    model = GroupLiNGAM().fit(np.column_stack([first + second, first - second]))
    assert len(model.blocks_) == 1
    assert exported(model) == {(0, 1)}


def pairs_after_testing(values, edges):
    is_edge = nx.to_numpy_array(nx.DiGraph(edges), range(len(values))).T > 0
    return joined(
        without_separated_pairs(standardised_sample(np.array(values)), is_edge, price=0.01)
    )


def test_a_common_cause_takes_the_place_of_an_edge_even_if_it_is_no_parent():
    values = curved_hub(0).T[:3]
    assert pairs_after_testing(values, [(0, 1), (0, 2), (1, 2)]) == {(0, 1), (0, 2)}
    assert pairs_after_testing(values, [(0, 1), (1, 2)]) == {(0, 1), (0, 2)}


@pytest.mark.parametrize("copied", [0, 1])
def test_a_near_copy_of_one_end_does_not_separate_a_pair(copied):
    cause, noise, error = flat_noise(0, 3, 2000)
    values = [cause, 0.6 * cause + noise]
    values.append(values[copied] + 0.05 * error)
    assert pairs_after_testing(values, [(0, 1), (copied, 2)]) == {(0, 1), (copied, 2)}
