import itertools
import math

import numpy as np
import pytest
from helpers import chain, sample_of

from lingam_group._numeric.entropy import entropy, smoothing_taps
from lingam_group._numeric.stepwise import screen_parents
from lingam_group._order.climb import guess_order, likeliest_order
from lingam_group._order.dense import DenseLikelihood
from lingam_group._order.sparse import SparseLikelihood
from lingam_group.datasets import make_chain_graph


@pytest.fixture
def sample():
    return sample_of(make_chain_graph(7, 800, n_blocks=4, random_state=3).X)


def test_givens_swaps_equal_a_fresh_cholesky(sample):
    likelihood = DenseLikelihood(sample, list(range(7)))
    for start, stop in np.random.default_rng(0).integers(7, size=(30, 2)).tolist():
        likelihood.move(start, stop)
        values = sample.values[likelihood.order]
        fresh = np.linalg.solve(np.linalg.cholesky(np.corrcoef(values)), values)
        np.testing.assert_allclose(likelihood.innovations, fresh, atol=1e-4)


@pytest.mark.parametrize("kind", [DenseLikelihood, SparseLikelihood])
@pytest.mark.parametrize(("start", "stop"), [(0, 3), (3, 0)])
def test_scored_gains_equal_fresh_costs(kind, start, stop):
    sample = sample_of(chain(4) @ np.triu(np.ones((4, 4))))  # every partial correlation is strong
    order = [1, 0, 2, 3]
    likelihood, gains = kind(sample, order), np.zeros(4)
    likelihood.score(start, stop, gains)
    for position in range(4):
        moved = order.copy()
        moved.insert(position, moved.pop(start))
        fresh = likelihood.cost() - kind(sample, moved).cost()
        assert gains[position] == pytest.approx(fresh, abs=3)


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
