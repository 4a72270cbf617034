import warnings

import numpy as np
import pandas as pd

from lingam_group import GroupLiNGAMWarning
from lingam_group._numeric.sample import Sample, standardise

AWKWARD_NAMES = ["dose: mg", 'the "$x^$"', "<b>&", "温度", 7]


def as_sets(blocks):
    return [set(block) for block in blocks]


def sample_of(X):
    return Sample(*standardise(np.asarray(X).T))


def flat_noise(seed, *shape):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def chain(n_variables=3, n_rows=1000, seed=0):
    """x0 -> x1 -> ..., each with weight 0.8."""
    X = flat_noise(seed, n_rows, n_variables)
    for column in range(1, n_variables):
        X[:, column] += 0.8 * X[:, column - 1]
    return X


def warnings_of(function, *args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args)
    return [str(w.message) for w in caught if w.category is GroupLiNGAMWarning]


def skewed_noise(seed, *shape):
    return np.random.default_rng(seed).exponential(size=shape) - 1


def from_weights(weights, noise):
    """Solve x = Bx + e for (rows, variables) noise."""
    return np.linalg.solve(np.eye(len(weights)) - weights, noise.T).T


def weights_of(size, edges):
    """A [to, from] matrix from {(from, to): weight}."""
    weights = np.zeros((size, size))
    for (source, target), weight in edges.items():
        weights[target, source] = weight
    return weights


DIAMOND = {("a", "b"), ("b", "c"), ("c", "d"), ("a", "d")}


def diamond(seed=0, n_rows=1500):
    """a -> b -> c -> d and a -> d, with weights 0.9, -0.6, 0.7 and 0.5."""
    weights = weights_of(4, {(0, 1): 0.9, (1, 2): -0.6, (2, 3): 0.7, (0, 3): 0.5})
    return pd.DataFrame(from_weights(weights, flat_noise(seed, n_rows, 4)), columns=[*"abcd"])


def edge_set(model):
    return set(map(tuple, model.edges()[["from", "to"]].to_numpy()))


def with_gaps(table, share, seed=0):
    """Every column but the first loses that share of its cells."""
    is_gap = np.random.default_rng([seed, 7]).random(table.shape) < share
    return table.mask(is_gap & (np.arange(table.shape[1]) > 0))
