"""The dense and the sparse likelihood of an order, against plain computations."""

import math

import numpy as np
import pytest
from helpers import chain, sample_of

from lingam_group._discovery.climb import (
    DenseLikelihood,
    constraint_matrix,
)
from lingam_group._discovery.directions import margins
from lingam_group._discovery.sparse_likelihood import (
    EARLIEST_BEST,
    LATEST_BEST,
    STAY,
    Noise,
    SparseLikelihood,
    flexible_entropy,
    nested_entropies,
)
from lingam_group._numeric.entropy import entropy, smoothing_taps
from lingam_group._numeric.nonlinear import curve_basis
from lingam_group._numeric.sample import Sample
from lingam_group._numeric.selection import screen_parents
from lingam_group.datasets import make_chain_graph


@pytest.fixture
def sample():
    return sample_of(make_chain_graph(7, 800, n_blocks=4, random_state=3).X)


def gains_of(likelihood, variable, draw=STAY):
    n_variables = len(likelihood.order)
    gains = np.empty((n_variables, n_variables))
    likelihood.sweep(
        np.array([variable]), constraint_matrix(None, n_variables), gains, np.array([draw])
    )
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
    n_known = np.count_nonzero(sample.cost_cache.keys)
    backward = list(range(7))[::-1]
    turned = sample.select(backward)
    SparseLikelihood(turned, backward, noise)
    assert np.count_nonzero(turned.cost_cache.keys) == n_known
    for part in turned, sample.select([6, 4, 0]), sample.subsample(400):
        order = list(range(part.n_variables))
        fresh = SparseLikelihood(Sample(part.values), order, noise).costs
        np.testing.assert_allclose(SparseLikelihood(part, order, noise).costs, fresh, atol=1e-3)


def test_orders_drawn_at_once_equal_those_drawn_sweep_by_sweep():
    sample = sample_of(np.random.default_rng(0).normal(size=(300, 5)).cumsum(axis=1))
    at_once, in_turn = (SparseLikelihood(sample, list(range(5))) for _ in range(2))
    variables = np.arange(5)
    free = constraint_matrix(None, 5)
    draws = np.random.default_rng(1).random((20, 5))
    positions, costs = at_once.gibbs_sweeps(variables, free, draws, 30.0)
    assert len(np.unique(positions, axis=0)) > 1
    for sweep_draws, drawn, cost in zip(draws, positions, costs, strict=True):
        in_turn.sweep(variables, free, np.empty((5, 5)), sweep_draws)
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


def test_the_repaired_entropy_alone_is_the_last_of_the_three(sample):
    drive, residual = sample.float32[:2]
    taps = smoothing_taps(sample.n_rows)
    alone = flexible_entropy(residual.copy(), curve_basis(drive), taps, drive.copy())
    assert alone == pytest.approx(nested_entropies(residual.copy(), drive.copy(), taps)[2])


def test_a_hopeless_move_is_scored_as_far_as_its_first_great_loss():
    sample = sample_of(chain(6) @ np.triu(np.ones((6, 6))))
    order = list(range(6))
    whole = gains_of(DenseLikelihood(sample, order), 0)
    cut = gains_of(DenseLikelihood(sample, order, -whole[1:3].mean() / sample.n_rows), 0)
    assert whole[2] < whole[1] < 0
    assert np.isfinite(whole).all()
    assert cut.tolist() == [*whole[:3], -np.inf, -np.inf, -np.inf]


@pytest.mark.parametrize(
    ("draw", "closed_form"),
    [("standard_normal", math.log(2 * math.pi * math.e) / 2), ("laplace", 1 + math.log(2) / 2)],
)
def test_entropy_matches_closed_forms(draw, closed_form):
    values = getattr(np.random.default_rng(0), draw)(size=200_000)
    values = (values / values.std()).astype(np.float32)
    assert entropy(values, smoothing_taps(len(values))) == pytest.approx(closed_form, abs=0.02)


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
    residual = 0.3 * drive**2 + noise * (1 + 0.4 * np.tanh(drive))
    taps = smoothing_taps(2000)
    bend = np.sqrt(1 + drive**2)
    basis = np.c_[np.ones(2000), drive, bend, drive / bend]

    def fitted(values):
        return basis @ np.linalg.lstsq(basis, values, rcond=None)[0]

    def unscaled_entropy(values):
        return entropy(np.float32((values - values.mean()) / values.std()), taps) + np.log(
            values.std()
        )

    straightened = residual - fitted(residual)
    scale = np.maximum(fitted(np.abs(straightened)), 0.25 * np.abs(straightened).mean())
    expected = [*map(unscaled_entropy, (residual, straightened, straightened / scale))]
    expected[2] += np.log(scale).mean()
    found = nested_entropies(np.float32(residual), np.float32(drive), taps)
    np.testing.assert_allclose(found, expected, atol=1e-3)
