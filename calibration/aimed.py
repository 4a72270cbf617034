"""The weights of the pair test that is aimed at a hidden cause, from simulated pairs."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from worlds import SHAPES, signed, unit

from lingam_group._discovery.climb import likeliest_order
from lingam_group._discovery.features import (
    SHIFT,
    SKEWED_ABOVE,
    WIDENING,
    features_of,
    score_listed,
)
from lingam_group._discovery.pair_test import judge_scores
from lingam_group._numeric.sample import standardised

PAIR = np.array([[0, 1]])
TIMES_COUNTED = np.array([1, 1, 3] * 4 + [1] * 4)
EASY_FROM = 12  # the neg_log_p at which any weights find the tie
LEAST_WEIGHT = 0.03  # so that no kind of dependence goes unseen


def components(scores: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the 16 sums of squares that the test weighs."""
    shift, widening = (scores[1:] @ moves[[SHIFT, WIDENING]].T).T ** 2
    rest = np.square(scores[1:]).sum(axis=1) - shift - widening
    return np.append(np.c_[shift, widening, rest], scores[0, 1:] ** 2)


def simulate(seed: int) -> tuple[bool, float, np.ndarray]:
    """Return whether a tied pair is skewed, its neg_log_p, and its components."""
    rng = np.random.default_rng(seed)
    n_rows, shapes = int(np.exp(rng.uniform(6, 8))), rng.integers(len(SHAPES), size=3)
    shapes = shapes if rng.random() < 0.6 else shapes[[0, 0, 0]]
    noise = unit(np.transpose([SHAPES[one](rng, n_rows) for one in shapes])) * rng.choice(
        [-1, 1], 3
    )
    X = noise[:, :2] * rng.uniform(0.5, 1.4, 2) + np.outer(noise[:, 2], signed(rng, 0.6, 1.5, 2))
    sample = standardised(X.T)
    features = features_of(sample.combine(sample.whitening(likeliest_order(sample, [0, 1]))))
    scores = score_listed(features, PAIR)
    neg_log_p = judge_scores(features, PAIR, scores)[0, 0]
    return features.skew.sum() > SKEWED_ABOVE, neg_log_p, components(scores[0], features.moves[1])


def _under_the_null(count: int) -> np.ndarray:
    return np.random.default_rng(0).chisquare(TIMES_COUNTED, (count, len(TIMES_COUNTED)))


def _fit(tied: np.ndarray) -> list[float]:
    """Return the weights that best tell these pairs from a hundred times as many untied ones."""
    values = np.vstack([tied, _under_the_null(100 * len(tied))])
    values, outcome = np.c_[values, -np.ones(len(values))], np.arange(len(values)) < len(tied)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = values @ weights
        return (np.logaddexp(0, odds) - outcome * odds).sum(), (expit(odds) - outcome) @ values

    start = np.full(values.shape[1], 0.1)
    weights = minimize(loss, start, jac=True, bounds=[(1e-6, None)] * len(start)).x[:-1]
    return np.maximum(weights / weights.max(), LEAST_WEIGHT).round(2).tolist()


def fit_aimed(count: int) -> dict[str, list[float]]:
    """Fit on so many pairs, and print the power on as many others."""
    is_skewed, neg_log_p, values = map(np.array, zip(*map(simulate, range(2 * count)), strict=True))
    is_seen, weights = np.arange(2 * count) < count, {}
    for name, own in ("symmetric", ~is_skewed), ("skewed", is_skewed):
        weights[name] = _fit(values[own & is_seen & (neg_log_p < EASY_FROM)])
        bar = np.quantile(_under_the_null(200_000) @ weights[name], 0.999)
        aimed = np.mean(values[own & ~is_seen] @ weights[name] > bar)
        omnibus = np.mean(neg_log_p[own & ~is_seen] > np.log(1000))
        print(f"Power at 0.001 on other {name} pairs: aimed {aimed:.2f}, omnibus {omnibus:.2f}")
    return weights
