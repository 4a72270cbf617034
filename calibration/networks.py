"""Networks without hidden causes or loops, that the linear model fits badly throughout.

Their edges are often strong, so that a cause and its effect look as alike as two readings of one
thing do. No pair is tied, and a block among them is always false.
"""

from collections.abc import Callable, Iterator

import numpy as np
from known import Known
from worlds import Rng, draw_noise, signed_uniform, standardise

SIZES = [5, 6, 8, 10, 12, 15, 20, 30, 50]


def _draw_edges(rng: Rng, n_variables: int) -> np.ndarray:
    """Return a DAG as [from, to]. In a third of them, a variable with children attracts more."""
    mean_parents = rng.uniform(1, 2.5)
    attraction = rng.choice([0, 0, 2])
    edges = np.zeros((n_variables, n_variables), bool)
    for variable in range(1, n_variables):
        n_parents = min(rng.binomial(5, mean_parents / 5), variable)
        odds = 1.0 + attraction * edges[:variable].sum(axis=1)
        edges[rng.choice(variable, n_parents, replace=False, p=odds / odds.sum()), variable] = True
    return edges


def _straight(rng: Rng, parent: np.ndarray) -> np.ndarray:
    return parent


def _wavy(rng: Rng, parent: np.ndarray) -> np.ndarray:
    """Return a random smooth function, which need not be monotone."""
    frequencies = rng.normal(0, rng.uniform(0.4, 1.2), 6)
    phases = rng.uniform(0, 2 * np.pi, 6)
    return np.cos(np.outer(parent, frequencies) + phases) @ rng.normal(size=6)


def _saturating(rng: Rng, parent: np.ndarray) -> np.ndarray:
    """Return a dose-response curve, with its own threshold and steepness."""
    return np.tanh(rng.uniform(0.4, 1.5) * (parent - rng.uniform(-1, 1)))


def _on_a_bent_scale(rng: Rng, values: np.ndarray) -> np.ndarray:
    """Return a random increasing function of standardised ``values``."""
    knots = np.linspace(-4, 4, 7)
    slopes = np.exp(rng.normal(0, 0.6, len(knots)))
    return np.interp(values, knots, slopes.cumsum()) + 0.1 * values


# For each kind: the form of an edge, the share of the variables that are on a bent scale, and the
# range of the standard deviation of a gauge's error, relative to that of its variable.
KINDS: dict[str, tuple[Callable, float, tuple[float, float]]] = {
    "wavy network": (_wavy, 0, (0, 0.1)),
    "saturating network": (_saturating, 0, (0, 0.3)),
    "bent network": (_straight, 0.8, (0, 0.1)),
    "noisy network": (_straight, 0, (0.2, 0.7)),
}


def make_network(kind: str, seed: int) -> Known:
    """Simulate one network of that kind. Only its edges count, as those are what a block loses."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed, 1921])
    form, bent_share, error_range = KINDS[kind]
    n_variables = int(rng.choice(SIZES))
    n_rows = int(np.exp(rng.uniform(np.log(300), np.log(4000))))
    edges = _draw_edges(rng, n_variables)
    noise_std = np.exp(rng.uniform(np.log(0.2), np.log(1.3)))
    X = draw_noise(rng, n_rows, n_variables, rng.choice([0, 0, 0.5, 1]))
    for variable in range(n_variables):
        parts = [standardise(form(rng, parent)) for parent in X.T[edges[:, variable]]]
        if parts:
            drive = standardise(signed_uniform(rng, 0.4, 1, len(parts)) @ parts)
            noise = X[:, variable] * noise_std * rng.uniform(0.6, 1.5)
            X[:, variable] = standardise(drive + noise)
        if rng.random() < bent_share:
            X[:, variable] = standardise(_on_a_bent_scale(rng, X[:, variable]))
    error_std = rng.uniform(*error_range) * rng.uniform(0.7, 1.3, n_variables)
    X += error_std * rng.normal(size=X.shape)
    return Known(kind, f"{kind} {seed}", X, edges, np.zeros_like(edges), edges | edges.T)


def networks(seeds: range) -> Iterator[Known]:
    """Yield a network of each kind for each seed."""
    return (make_network(kind, seed) for kind in KINDS for seed in seeds)
