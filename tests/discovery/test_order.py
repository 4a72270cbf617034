import itertools
import math

import numpy as np
import pytest
from helpers import chain, sample_of
from statsmodels.regression.linear_model import OLS

from lingam_group import GroupLiNGAM
from lingam_group._discovery.climb import (
    DenseLikelihood,
    as_matrix,
    guess_order,
    likeliest_order,
    reorder_within,
)
from lingam_group._discovery.directions import margins
from lingam_group._discovery.innovations import regress_along
from lingam_group._discovery.sparse_likelihood import (
    EARLIEST_BEST,
    LATEST_BEST,
    STAY,
    Noise,
    SparseLikelihood,
    repaired_entropy,
    three_entropies,
)
from lingam_group._numeric.entropy import entropy, smoothing_taps
from lingam_group._numeric.nonlinear import basis_of
from lingam_group._numeric.sample import Sample
from lingam_group._numeric.selection import screen_parents
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import count_order_errors, score_blocks


@pytest.fixture
def sample():
    return sample_of(make_chain_graph(7, 800, n_blocks=4, random_state=3).X)


def gains_of(likelihood, variable, draw=STAY):
    size = len(likelihood.order)
    gains = np.empty((size, size))
    likelihood.sweep(np.array([variable]), as_matrix(None, size), gains, np.array([draw]))
    return gains[variable]


def test_givens_swaps_equal_a_fresh_cholesky(sample):
    likelihood = DenseLikelihood(sample, list(range(7)))
    for variable in range(7):
        gains_of(likelihood, variable, (EARLIEST_BEST, LATEST_BEST)[variable % 2])
        values = sample.values[likelihood.order]
        fresh = np.linalg.solve(np.linalg.cholesky(np.corrcoef(values)), values)
        np.testing.assert_allclose(likelihood.innovations, fresh, atol=1e-4)
    assert likelihood.order.tolist() != list(range(7))


@pytest.mark.parametrize("kind", [DenseLikelihood, SparseLikelihood])
@pytest.mark.parametrize("start", [0, 3])
def test_scored_gains_equal_fresh_costs(kind, start):
    sample = sample_of(chain(4) @ np.triu(np.ones((4, 4))))  # every partial correlation is strong
    order = [3, 1, 2, 0]
    likelihood = kind(sample, order)
    gains = gains_of(likelihood, order[start])
    assert np.isfinite(gains).sum() > 2
    for position in np.flatnonzero(np.isfinite(gains)):
        moved = order.copy()
        moved.insert(position, moved.pop(start))
        fresh = likelihood.cost() - kind(sample, moved).cost()
        assert gains[position] == pytest.approx(fresh, abs=3)


@pytest.mark.parametrize("noise", [Noise.ANY_SHAPE, Noise.FLEXIBLE])
def test_parts_of_a_sample_share_its_costs_and_confuse_none(sample, noise):
    for other in Noise:
        SparseLikelihood(sample, list(range(7)), other)
    n_known = np.count_nonzero(sample.known_costs.keys)
    backward = list(range(7))[::-1]
    SparseLikelihood(turned := sample.select(backward), backward, noise)
    assert np.count_nonzero(turned.known_costs.keys) == n_known
    for part in turned, sample.select([6, 4, 0]), sample.thinned(400):
        order = list(range(part.n_variables))
        fresh = SparseLikelihood(Sample(part.values), order, noise).costs
        np.testing.assert_allclose(SparseLikelihood(part, order, noise).costs, fresh, atol=1e-3)


def test_orders_drawn_at_once_equal_those_drawn_sweep_by_sweep():
    sample = sample_of(np.random.default_rng(0).normal(size=(300, 5)).cumsum(axis=1))
    at_once, in_turn = (SparseLikelihood(sample, list(range(5))) for _ in range(2))
    variables, free = np.arange(5), as_matrix(None, 5)
    draws = np.random.default_rng(1).random((20, 5))
    positions, costs = at_once.gibbs_sweeps(variables, free, draws, 30.0)
    assert len(np.unique(positions, axis=0)) > 1
    for own, drawn, cost in zip(draws, positions, costs, strict=True):
        in_turn.sweep(variables, free, np.empty((5, 5)), own)
        assert in_turn.order.argsort().tolist() == drawn.tolist()
        assert in_turn.costs.sum() == pytest.approx(cost)
    assert at_once.cost() == pytest.approx(in_turn.cost())


def test_margins_compare_the_best_single_moves(sample):
    order = [4, 0, 6, 2, 5, 1, 3]
    likelihood = SparseLikelihood(sample, order)
    best = np.full((7, 7), -1e4)  # of the moves of either variable that put the first one first
    for mover in order:
        for position, gain in enumerate(gains_of(likelihood, mover)):
            moved = [variable for variable in order if variable != mover]
            best[moved[:position], mover] = np.maximum(best[moved[:position], mover], gain)
            best[mover, moved[position:]] = np.maximum(best[mover, moved[position:]], gain)
    np.testing.assert_allclose(margins(likelihood, None), best.T - best, atol=1e-6)


def test_edges_have_the_t_statistics_of_least_squares(sample):
    order = [4, 0, 6, 2, 5, 1, 3]
    squares = regress_along(sample, order).t_squared
    for position, target in enumerate(order[1:], 1):
        design = np.c_[sample.values[order[:position]].T, np.ones(sample.n_rows)]
        plain = OLS(sample.values[target], design).fit().tvalues[:-1] ** 2
        np.testing.assert_allclose(squares[target, order[:position]], plain, rtol=1e-6)
        assert not squares[target, order[position:]].any()


def test_the_repaired_entropy_alone_is_the_last_of_the_three(sample):
    (drive, residual), taps = sample.float32[:2], smoothing_taps(sample.n_rows)
    alone = repaired_entropy(residual.copy(), basis_of(drive), taps, drive.copy())
    assert alone == pytest.approx(three_entropies(residual.copy(), drive.copy(), taps)[2])


def test_a_hopeless_move_is_scored_as_far_as_its_first_great_loss():
    sample, order = sample_of(chain(6) @ np.triu(np.ones((6, 6)))), list(range(6))
    whole = gains_of(DenseLikelihood(sample, order), 0)
    cut = gains_of(DenseLikelihood(sample, order, -whole[1:3].mean() / sample.n_rows), 0)
    assert whole[2] < whole[1] < 0
    assert np.isfinite(whole).all()
    assert cut.tolist() == [*whole[:3], -np.inf, -np.inf, -np.inf]


@pytest.mark.parametrize(("noise", "n_rows"), [("gaussian", 1000), ("mixed", 100)])
def test_sparsity_finds_the_graph_where_shapes_say_little(noise, n_rows):
    options = {"n_blocks": 20, "max_parents": 4, "noise": noise}
    n_reversed = n_edges = 0
    for seed in range(8):
        data = make_chain_graph(20, n_rows, random_state=seed, **options)
        order = GroupLiNGAM(pruning="bic").fit(data.X).causal_order_
        n_reversed += count_order_errors(data.adjacency_matrix, order)
        n_edges += np.count_nonzero(data.adjacency_matrix)
    assert n_reversed / n_edges < 0.22  # Gaussian noise leaves some edges open either way


def test_shapes_in_half_the_noise_turn_what_sparsity_leaves_open():
    n_reversed = n_edges = 0
    for seed in range(20):
        weights = make_chain_graph(20, n_blocks=20, max_parents=4, random_state=seed).coefficients
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(20, 1000))
        noise[::2] = rng.laplace(size=(10, 1000))
        X = np.linalg.solve(np.eye(20) - weights, noise).T
        n_reversed += count_order_errors(weights, GroupLiNGAM(pruning="bic").fit(X).causal_order_)
        n_edges += np.count_nonzero(weights)
    assert n_reversed / n_edges < 0.04


@pytest.mark.parametrize(
    ("draw", "closed_form"),
    [("standard_normal", math.log(2 * math.pi * math.e) / 2), ("laplace", 1 + math.log(2) / 2)],
)
def test_entropy_matches_closed_forms(draw, closed_form):
    values = getattr(np.random.default_rng(0), draw)(size=200_000)
    values = (values / values.std()).astype(np.float32)
    assert entropy(values, smoothing_taps(len(values))) == pytest.approx(closed_form, abs=0.02)


def test_search_reaches_the_best_of_all_orders():
    for seed in range(5):
        sample = sample_of(make_chain_graph(5, 1000, n_blocks=5, random_state=seed).X)
        costs = [DenseLikelihood(sample, list(o)).cost() for o in itertools.permutations(range(5))]
        found = likeliest_order(sample, guess_order(sample))
        assert DenseLikelihood(sample, found).cost() < min(costs) + 5


def test_stepwise_weights_are_least_squares_on_the_chosen_parents():
    data = make_chain_graph(20, 2000, n_blocks=20, max_parents=3, shuffle=False, random_state=0)
    sample = sample_of(data.X)
    weights = screen_parents(sample, np.tri(20, k=-1, dtype=bool))
    assert (weights[data.coefficients != 0] != 0).mean() > 0.95
    assert (weights[data.coefficients == 0] != 0).mean() < 0.03
    for target, row in enumerate(weights):
        parents = np.flatnonzero(row)
        plain = np.linalg.lstsq(sample.values[parents].T, sample.values[target], rcond=None)[0]
        np.testing.assert_allclose(row[parents], plain, atol=1e-8)


def test_the_flexible_entropies_equal_plain_regressions():
    drive, noise = sample_of(np.random.default_rng(0).gamma(3, size=(2000, 2))).values
    residual, taps = 0.3 * drive**2 + noise * (1 + 0.4 * np.tanh(drive)), smoothing_taps(2000)
    bend = np.sqrt(1 + drive**2)
    basis = np.c_[np.ones(2000), drive, bend, drive / bend]

    def fitted(values):
        return basis @ np.linalg.lstsq(basis, values, rcond=None)[0]

    def spread_entropy(values):
        return entropy(np.float32((values - values.mean()) / values.std()), taps) + np.log(
            values.std()
        )

    left = residual - fitted(residual)
    scale = np.maximum(fitted(np.abs(left)), 0.25 * np.abs(left).mean())
    expected = [*map(spread_entropy, (residual, left, left / scale))]
    expected[2] += np.log(scale).mean()
    found = three_entropies(np.float32(residual), np.float32(drive), taps)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(("size", "n_rows"), [(220, 2000), (8, 220_000)])
def test_rationed_searches_find_the_planted_blocks(size, n_rows):
    options = {"n_blocks": size * 3 // 4, "max_parents": 2, "tie": "feedback", "noise": "uniform"}
    data = make_chain_graph(size, n_rows, random_state=0, **options)
    scores = score_blocks(data, GroupLiNGAM().fit(data.X).blocks_)
    assert min(scores["ordered"], scores["together"]) > 0.98


def test_reordering_keeps_blocks_that_are_listed_against_the_knowledge():
    sample, constraints = (
        sample_of(make_chain_graph(4, 200, random_state=0).X),
        np.zeros((4, 4), bool),
    )
    constraints[0, 3] = constraints[1, 2] = True
    assert reorder_within(sample, [[0], [1, 2], [3]], constraints) == [[0], [2, 1], [3]]
