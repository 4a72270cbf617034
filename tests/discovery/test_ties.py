import lingam
import numpy as np
import pandas as pd
import pytest
from helpers import as_sets, chain, flat_noise, skewed_noise, warnings_of
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM, Knowledge, LGroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks

N = 3000
PARENTS = {1: [0], 2: [0], 3: [1, 2], 4: [3], 5: [2]}


def tree(seed, add=np.add, noise=None):
    """A DAG on six variables, each formed by ``add`` from its parents' drive and its noise."""
    X = flat_noise(seed, N, 6) * 1.7 if noise is None else noise
    for child, parents in PARENTS.items():
        drive = X[:, parents].sum(axis=1)
        X[:, child] = add(drive / drive.std(), X[:, child])
    return X


def drifting(seed):
    drift = lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=(N, 6)), axis=0)
    return tree(seed, noise=drift.argsort(axis=0).argsort(axis=0) / N * 3.4 - 1.7)


def shared_scale(seed):
    return tree(seed) * np.random.default_rng(seed).lognormal(0, 0.4, (N, 1))


def near_copies(seed):
    rng = np.random.default_rng(seed)
    return tree(seed)[rng.integers(N // 2, size=N)] + rng.normal(0, 1e-3, (N, 6))


FLAWS = {
    "uneven noise": lambda seed: tree(seed, lambda d, e: d + e * (1 + 0.45 * np.tanh(d))),
    "curve": lambda seed: tree(seed, lambda d, e: d + 0.15 * d**2 + e),
    "shared scale": shared_scale,
    "serial rows": drifting,
    "repeated rows": near_copies,
    "discrete": lambda seed: np.round(0.9 * tree(seed, noise=skewed_noise(seed, N, 6))),
}


def is_true_order(model):
    labels = model.block_labels_
    return all((labels[parents] < labels[child]).all() for child, parents in PARENTS.items())


@pytest.mark.slow
@pytest.mark.parametrize("reason", FLAWS)
def test_each_flaw_is_named_and_does_not_hide_the_order(estimator, reason):
    tables = [FLAWS[reason](seed) for seed in range(10)]
    models = [estimator(0, pruning="bic").fit(X) for X in tables]
    assert sum(map(is_true_order, models)) >= 8
    assert sum(is_true_order(estimator(0, delta=0, pruning="bic").fit(X)) for X in tables) <= 2
    ties = pd.concat([model.ties() for model in models])
    assert ties.groupby("reason").dependence.sum().idxmax() == reason
    assert f"\n  {reason}, " in models[0].summary(detail=True)


@pytest.mark.parametrize("tie", ["hidden", "feedback"])
def test_a_true_tie_outlives_the_misfit_around_it(tie):
    n_right = 0
    for seed in range(10):
        X = FLAWS["uneven noise"](seed)
        extra = flat_noise(seed + 50, N, 3) * 1.7
        pair = extra[:, :2] + X[:, [4, 5]]
        if tie == "hidden":
            pair += 1.2 * extra[:, 2:]
        else:
            pair = pair @ np.linalg.inv([[1, -0.7], [0.6, 1]])
        blocks = as_sets(GroupLiNGAM(pruning="bic").fit(np.c_[X, pair]).blocks_)
        n_right += {6, 7} in blocks and len(blocks) == 7
    assert n_right >= 7


def test_a_hidden_cause_is_kept_where_every_column_is_a_rating():
    n_kept = 0
    for seed in range(20):
        X = tree(seed)
        extra = flat_noise(seed + 50, N, 3) * 1.7
        X = np.c_[X, extra[:, :2] + X[:, [4, 5]] + 1.2 * extra[:, 2:]]
        n_kept += {6, 7} in as_sets(GroupLiNGAM(pruning="none").fit(np.round(X / X.std(0))).blocks_)
    assert n_kept >= 14


def test_what_a_shared_scale_leaves_in_many_rows_ties_no_more_than_the_loops():
    options = {"n_blocks": 12, "max_parents": 3, "tie": "feedback"}
    for seed in range(3):
        data = make_chain_graph(20, 30_000, random_state=seed, **options)
        X = data.X * np.random.default_rng(seed).choice([1, 1, 2], (30_000, 1))
        scores = score_blocks(data, GroupLiNGAM(pruning="none").fit(X).blocks_)
        assert min(scores["ordered"], scores["together"]) > 0.93


@pytest.mark.parametrize("n_rows", [400, 3000])
@pytest.mark.parametrize("search", ["greedy", "exhaustive"])
def test_a_funnel_of_two_columns_is_ordered(n_rows, search):
    n_right = 0
    for seed in range(10):
        cause = np.random.default_rng(seed).gamma(4, 1, n_rows)
        effect = 0.6 * cause + 0.3 * (1 + cause) * flat_noise(seed + 1, n_rows)
        n_right += GroupLiNGAM(search=search).fit(np.c_[effect, cause]).blocks_ == [[1], [0]]
    assert n_right >= 8


def test_yes_or_no_columns_are_ordered_as_causes_and_effects(estimator):
    a, b, c, d = skewed_noise(0, 4, N)
    passed = (d > 0) + a + b + np.random.default_rng(1).logistic(size=N) > 0
    X = np.c_[d > 0, (d > 0) + a, passed, 2 * passed + c]
    model = estimator()
    assert model.fit(X).blocks_ == [[0], [1], [2], [3]]
    assert "discrete" in set(model.ties().reason)


def test_rare_two_valued_noise_holds_the_level():
    weights = np.linalg.inv(np.eye(5) - np.eye(5, k=-1) * 0.83)
    tables = ((flat_noise(seed, 300, 5) > 0.8) @ weights.T for seed in range(100))
    right = [
        GroupLiNGAM(pruning="none").fit(X).blocks_ == [[0], [1], [2], [3], [4]] for X in tables
    ]
    assert np.mean(right) >= 0.96


def test_counts_with_many_zeros_are_ordered_and_not_called_copies():
    rng = np.random.default_rng(0)
    first = rng.poisson(3, N) * (rng.random(N) < 0.4)
    second = rng.poisson(0.3 + first)
    model = GroupLiNGAM()
    messages = warnings_of(model.fit, np.c_[rng.poisson(0.3 + second), second, first])
    assert not any("repeat" in message for message in messages)
    assert model.causal_order_ == [2, 1, 0]


def test_lingams_time_series_bootstrap_keeps_the_order():
    np.random.seed(1)  # noqa: NPY002, as lingam resamples from the global state
    found = []

    class Recording(GroupLiNGAM):
        def fit(self, X):
            found.append(len(super().fit(X).blocks_))
            return self

    lingam.VARLiNGAM(lingam_model=Recording(), prune=False).bootstrap(chain(3, 1000), 20)
    assert np.mean(np.equal(found, 3)) >= 0.85


def test_shocks_show_the_order_of_a_slow_series():
    tables = [lfilter([1], [1, -0.9], tree(seed), axis=0) for seed in range(6)]
    assert sum(is_true_order(GroupLiNGAM(pruning="bic").fit(X)) for X in tables) >= 5


def test_sorted_rows_are_not_taken_for_a_series(example):
    model = GroupLiNGAM().fit(example.X[np.argsort(example.X[:, 4])])
    assert as_sets(model.blocks_) == [{0, 1}, {2}, {3, 4}]


def test_clean_data_gain_power_over_the_strict_test():
    options = {"n_blocks": 7, "max_parents": 3}
    cases = [make_chain_graph(10, 1000, random_state=seed, **options) for seed in range(100)]
    default, strict = (
        np.mean([score_blocks(case, model.fit(case.X).blocks_)["exact"] for case in cases])
        for model in (GroupLiNGAM(pruning="none"), GroupLiNGAM(delta=0, pruning="none"))
    )
    assert default > strict + 0.03


def test_a_skewed_hidden_cause_is_seldom_taken_for_a_curve():
    options = {"n_blocks": 6, "max_parents": 3, "noise": "exponential"}
    cases = [make_chain_graph(10, 1000, random_state=seed, **options) for seed in range(50)]
    model = GroupLiNGAM(pruning="none")
    assert (
        np.mean([score_blocks(case, model.fit(case.X).blocks_)["together"] for case in cases])
        > 0.97
    )


def test_ties_lists_the_strict_ties_with_their_fate():
    X = pd.DataFrame(FLAWS["uneven noise"](0), columns=[*"abcdef"])
    default = GroupLiNGAM().fit(X).ties()
    strict = GroupLiNGAM(delta=0).fit(X).ties()
    assert list(default) == ["first", "second", "dependence", "p_value", "kept", "reason"]
    assert strict.kept.all()
    assert set(map(frozenset, strict.iloc[:, :2].to_numpy())) <= set(
        map(frozenset, default.iloc[:, :2].to_numpy())
    )
    limit = strict.dependence.median()
    tolerant = GroupLiNGAM(delta=limit).fit(X).ties()
    assert (tolerant.kept == (tolerant.dependence > limit)).all()
    assert set(tolerant.reason[~tolerant.kept]) == {"delta"}
    assert GroupLiNGAM().fit(chain()).ties().shape == (0, 6)


def test_the_bootstrap_and_the_random_covering_hear_rivals_too():
    X = FLAWS["uneven noise"](0)
    assert GroupLiNGAM(0, pruning="bic").bootstrap(X, 10).get_precedence_probabilities()[4, 0] > 0.8
    assert is_true_order(LGroupLiNGAM(0, covering="random", subset_size=6).fit(X))


@pytest.mark.parametrize("transform", [lambda z: z**3, lambda z: np.exp(0.7 * z)])
def test_a_hidden_cause_with_heavy_tails_stands_among_few_columns(transform):
    n_found = 0
    for seed in range(10):
        hidden, a, b, parent = transform(np.random.default_rng(seed).normal(size=(4, 3000)))
        X = np.c_[hidden + a + parent, hidden + b, parent]
        n_found += as_sets(GroupLiNGAM(pruning="bic").fit(X).blocks_) == [{2}, {0, 1}]
    assert n_found >= 7


def test_turning_loops_keeps_a_known_order_even_against_the_data():
    for seed in range(5):
        data = make_chain_graph(20, 800, n_blocks=12, tie="feedback", random_state=seed)
        effect, cause = np.argwhere(np.abs(data.adjacency_matrix) > 0)[0].tolist()
        known = Knowledge(tiers=[[effect], [cause]])
        labels = GroupLiNGAM(pruning="none", prior_knowledge=known).fit(data.X).block_labels_
        assert labels[effect] <= labels[cause]


def test_large_graphs_with_loops_are_nearly_exact():
    options = {"n_blocks": 36, "max_parents": 3, "tie": "feedback"}
    cases = [make_chain_graph(60, 1000, random_state=seed, **options) for seed in range(20)]
    model = GroupLiNGAM(pruning="none")
    scores = pd.DataFrame([score_blocks(case, model.fit(case.X).blocks_) for case in cases])
    assert scores.exact.sum() >= 12
    assert scores.ordered.mean() > 0.99
