import numpy as np
import pytest
from lingam_group._search.further import with_further_ties
from lingam_group._search.suspects import Keen


def further(size, edges, tied, surprise, prime=(), alpha=0.01):
    """Return the ties that are added, from pairs listed as (earlier, later)."""

    def table(pairs, values=True):
        cells = np.zeros((size, size), np.asarray(values).dtype)
        cells[tuple(np.array(list(pairs), int).reshape(-1, 2).T)] = values
        return cells

    surprises = table(surprise, list(surprise.values())) + table(tied, 30.0)
    keen = Keen(table(tied), surprises, table(prime, 1.0), table(edges), table([]))
    added = with_further_ties(keen, table(edges), alpha) & ~keen.tied
    return {tuple(pair) for pair in np.argwhere(added).tolist()}


TRIANGLE = [(0, 1), (0, 2), (1, 2)]


@pytest.mark.parametrize(("each", "expected"), [(3.2, set()), (3.4, {(1, 2)})])
def test_a_last_member_joins_at_fishers_threshold(each, expected):
    # Twice the sum is chi-square with 4 degrees, whose 1% point is 13.28.
    assert further(3, TRIANGLE, [(0, 1)], {(0, 2): each - 0.1, (1, 2): each + 0.1}) == expected


def test_a_last_member_needs_a_block_and_slopes_on_all_of_it():
    surprise = {(0, 2): 4.0, (1, 2): 4.0}
    assert not further(3, TRIANGLE, [], surprise)
    assert not further(3, [(0, 1), (1, 2)], [(0, 1)], surprise)


@pytest.mark.parametrize(
    ("prime_mean", "rest_mean", "least", "most"), [(1, 1, 0, 0.1), (4, 1, 4, 20), (4, 4, 0, 0.1)]
)
def test_a_crowd_of_suspects_is_tied_only_if_other_edges_fit(prime_mean, rest_mean, least, most):
    edges = [(2 * i, 2 * i + 1) for i in range(63)]
    tied, prime, rest = edges[:3], edges[3:23], edges[23:]
    rng, counts = np.random.default_rng(0), []
    for _ in range(100):
        surprise = {pair: rng.exponential(prime_mean) for pair in prime}
        surprise |= {pair: rng.exponential(rest_mean) for pair in rest}
        added = further(126, edges, tied, surprise, prime)
        assert added <= set(prime)
        counts.append(len(added))
    assert least <= np.mean(counts) <= most


def test_a_lenient_tie_does_not_swallow_a_long_path():
    surprise = {(0, 4): 4.0, (1, 4): 5.0}
    edges = [(0, 1), (0, 4), (1, 4), (1, 2), (2, 4)]
    assert further(5, edges, [(0, 1)], surprise) == {(1, 4)}
    assert not further(5, [*edges, (2, 3), (3, 4)], [(0, 1)], surprise)
