import dense_reference as dense
import numpy as np
import pandas as pd
import pytest
from helpers import chain, flat_noise, skewed_noise
from lingam.utils import make_prior_knowledge
from scipy.signal import lfilter
from scipy.stats import t

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group._inference import edges as edges_module
from lingam_group.datasets import make_chain_graph


def test_errors_equal_those_of_their_definition():
    X = pd.DataFrame(chain(3) * [1, 100, 0.01], columns=[*"abc"])
    edges = GroupLiNGAM(pruning="none").fit(X).edges().query("to == 'c'")
    assert list(edges) == ["from", "to", "weight", "standard_error", "p_value"]
    for edge, names in zip(edges.itertuples(), ["ab", "ba"], strict=True):
        coef, stderr, dof = dense.widest(X.c, dense.design_of(X, names))
        expected = coef, stderr, 2 * t.sf(abs(coef) / stderr, dof)
        assert (edge.weight, edge.standard_error, edge.p_value) == pytest.approx(expected)


def autocorrelated(noise):
    return lfilter([1], [1, -0.85], noise)


@pytest.mark.slow
@pytest.mark.parametrize(
    "disturb",
    [
        lambda a, b: (a, b),
        lambda a, b: (a, b * (0.2 + np.abs(a))),
        lambda a, b: (autocorrelated(a), autocorrelated(b)),
    ],
    ids=["plain", "uneven", "serial"],
)
def test_intervals_cover(disturb):
    model = GroupLiNGAM(0, make_prior_knowledge(2, exogenous_variables=[0]), delta=np.inf)
    model.set_params(pruning="none")
    covered = []
    for seed in range(400):
        cause, noise = disturb(*flat_noise(seed, 2, 1500))
        edge = model.fit(np.c_[cause, cause + noise]).edges().iloc[0]
        covered.append(abs(edge.weight - 1) < 1.96 * edge.standard_error)
    assert 0.92 < np.mean(covered) < 0.975


@pytest.mark.parametrize(
    ("n_variables", "n_rows", "parents"), [(10, 60, 9), (20, 2000, 15), (15, 5000, 2)]
)
def test_the_lasso_on_correlations_equals_lingams(monkeypatch, n_variables, n_rows, parents):
    for seed in range(4):
        X = make_chain_graph(n_variables, n_rows, max_parents=parents, random_state=seed).X
        monkeypatch.setattr(edges_module, "LARGE_TABLE", np.inf)
        expected = GroupLiNGAM().fit(X).adjacency_matrix_
        monkeypatch.setattr(edges_module, "LARGE_TABLE", 0)
        np.testing.assert_allclose(GroupLiNGAM().fit(X).adjacency_matrix_, expected, rtol=1e-6)


@pytest.mark.parametrize(("power", "n_calls"), [(1, 1), (3, 0)])
def test_lingams_own_lasso_runs_only_where_the_model_fits(monkeypatch, power, n_calls):
    calls = []
    lingams = GroupLiNGAM._estimate_adjacency_matrix

    def counted(*arguments, **keywords):
        calls.append(None)
        return lingams(*arguments, **keywords)

    monkeypatch.setattr(GroupLiNGAM, "_estimate_adjacency_matrix", counted)
    GroupLiNGAM().fit(chain(5) ** power)
    assert len(calls) == n_calls


def test_workers_share_the_lasso_without_changing_it():
    X = make_chain_graph(30, 500, random_state=0).X
    one, two = (GroupLiNGAM(n_jobs=n_jobs).fit(X).adjacency_matrix_ for n_jobs in (1, 2))
    np.testing.assert_allclose(one, two, rtol=1e-12)


@pytest.mark.parametrize(
    ("n_variables", "n_rows", "parents"), [(25, 300, 2), (10, 1000, 9), (40, 30, 2)]
)
def test_bic_finds_edges_as_well_as_the_lasso(n_variables, n_rows, parents):
    scores = {"lasso": [], "bic": []}
    for seed in range(6):
        data = make_chain_graph(
            n_variables, n_rows, n_blocks=n_variables, max_parents=parents, random_state=seed
        )
        X = data.X * 10.0 ** (np.arange(n_variables) % 13 - 6)
        true = data.adjacency_matrix != 0
        for pruning, f1_scores in scores.items():
            found = np.nan_to_num(LGroupLiNGAM(0, pruning=pruning).fit(X).adjacency_matrix_) != 0
            f1_scores.append(2 * (found & true).sum() / (found.sum() + true.sum()))
    assert np.mean(scores["bic"]) >= np.mean(scores["lasso"]) - 0.01  # it drops a few faint edges


def test_a_latent_parent_stands_for_each_tie():
    hidden, a, b, c = skewed_noise(0, 4, 5000)
    X = pd.DataFrame({"hidden_1": hidden + a, "b": hidden + b, "c": hidden + b + c})
    model = GroupLiNGAM().fit(X)
    graph = model.to_networkx(within_block="latent")
    assert set(graph.edges) == {("hidden_2", "hidden_1"), ("hidden_2", "b"), ("b", "c")}
    assert set(model.to_networkx().edges) == {("b", "c")}
    with pytest.raises(ValueError, match="within_block='nan' is not valid"):
        model.to_networkx("nan")


def some_in_clusters(rng):
    schools = np.repeat(np.arange(30), 40)
    return rng.normal(size=(30, 3))[schools] + rng.normal(size=(1200, 3)), {"clusters": schools}


def some_serial(rng):
    return lfilter([1], [1, -0.95], rng.normal(size=(1200, 3)), axis=0), {}


@pytest.mark.parametrize("pruning", ["lasso", "bic"])
@pytest.mark.parametrize("make_columns", [some_in_clusters, some_serial])
def test_edges_are_chosen_with_the_errors_of_the_design(make_columns, pruning):
    """Three unrelated columns have dependent rows, and stand beside a chain that has none."""
    n_false = []
    for seed in range(10):
        unrelated, design = make_columns(np.random.default_rng(seed))
        X = np.column_stack([chain(5, 1200, seed), unrelated])
        is_edge = GroupLiNGAM(pruning=pruning).fit(X, **design).adjacency_matrix_ != 0
        assert is_edge.diagonal(-1)[:4].all()
        n_false.append(is_edge[5:, 5:].sum())
    assert np.mean(n_false) < 0.3


def test_two_clusters_leave_the_clear_edges():
    model = GroupLiNGAM().fit(chain(4, 600), clusters=np.arange(600) // 300)
    assert model.adjacency_matrix_.diagonal(-1).all()
