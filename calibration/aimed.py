"""The weights of the pair test that is aimed at a hidden cause, from simulated pairs.

Its statistic is a weighted sum of 16 sums of squared z-scores. A logistic regression that tells
tied pairs from independent ones gives the weights, for symmetric and for skewed pairs apart.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from worlds import SHAPES, signed_uniform, standardise

from lingam_group._discovery.climb import likeliest_order
from lingam_group._discovery.features import (
    SHIFT,
    SKEW_THRESHOLD,
    WIDENING,
    product_z_scores,
    whitened_features,
)
from lingam_group._discovery.pair_test import omnibus_test
from lingam_group._numeric.sample import standardised_sample

PAIR = np.array([[0, 1]])
DOF = np.array([1, 1, 3] * 4 + [1] * 4)  # of each sum of squares
EASY_NEG_LOG_P = 12  # the neg_log_p at which any weights find the tie
MIN_WEIGHT = 0.03  # so that no kind of dependence goes unseen


def components(scores: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return the 16 sums of squares that the test weighs."""
    shift, widening = (scores[1:] @ moves[[SHIFT, WIDENING]].T).T ** 2
    rest = np.square(scores[1:]).sum(axis=1) - shift - widening
    return np.append(np.c_[shift, widening, rest], scores[0, 1:] ** 2)


def simulate(seed: int) -> tuple[bool, float, np.ndarray]:
    """Return whether a tied pair is skewed, its neg_log_p, and its components."""
    rng = np.random.default_rng(seed)
    n_rows = int(np.exp(rng.uniform(6, 8)))
    shapes = rng.integers(len(SHAPES), size=3)
    if rng.random() >= 0.6:
        shapes = shapes[[0, 0, 0]]
    noise = standardise(np.transpose([SHAPES[shape](rng, n_rows) for shape in shapes]))
    noise = noise * rng.choice([-1, 1], 3)
    X = noise[:, :2] * rng.uniform(0.5, 1.4, 2) + np.outer(
        noise[:, 2], signed_uniform(rng, 0.6, 1.5, 2)
    )
    sample = standardised_sample(X.T)
    order = likeliest_order(sample, [0, 1])
    features = whitened_features(sample.combine(sample.whitening(order)))
    scores = product_z_scores(features, PAIR)
    neg_log_p = omnibus_test(features, PAIR, scores)[0, 0]
    return (
        features.skew.sum() > SKEW_THRESHOLD,
        neg_log_p,
        components(scores[0], features.responses[1]),
    )


def _under_the_null(count: int) -> np.ndarray:
    return np.random.default_rng(0).chisquare(DOF, (count, len(DOF)))


def _fit(tied: np.ndarray) -> list[float]:
    """Return the weights that best tell these pairs from a hundred times as many untied ones."""
    values = np.vstack([tied, _under_the_null(100 * len(tied))])
    values = np.c_[values, -np.ones(len(values))]
    outcome = np.arange(len(values)) < len(tied)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = values @ weights
        return (np.logaddexp(0, log_odds) - outcome * log_odds).sum(), (
            expit(log_odds) - outcome
        ) @ values

    start = np.full(values.shape[1], 0.1)
    weights = minimize(loss, start, jac=True, bounds=[(1e-6, None)] * len(start)).x[:-1]
    return np.maximum(weights / weights.max(), MIN_WEIGHT).round(2).tolist()


def fit_aimed(count: int) -> dict[str, list[float]]:
    """Fit on so many pairs, and print the power on as many others."""
    simulated = [simulate(seed) for seed in range(2 * count)]
    is_skewed, neg_log_p, values = map(np.array, zip(*simulated, strict=True))
    is_training = np.arange(2 * count) < count
    weights = {}
    for name, is_kind in ("symmetric", ~is_skewed), ("skewed", is_skewed):
        weights[name] = _fit(values[is_kind & is_training & (neg_log_p < EASY_NEG_LOG_P)])
        threshold = np.quantile(_under_the_null(200_000) @ weights[name], 0.999)
        aimed = np.mean(values[is_kind & ~is_training] @ weights[name] > threshold)
        omnibus = np.mean(neg_log_p[is_kind & ~is_training] > np.log(1000))
        print(f"Power at 0.001 on other {name} pairs: aimed {aimed:.2f}, omnibus {omnibus:.2f}")
    return weights
