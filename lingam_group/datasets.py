"""Simulated data with a known block order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ._input.parameters import RandomState, check_choice, check_count, draw_seed, require
from ._numeric.graphs import ancestor_blocks, block_labels, same_block

__all__ = ["ChainGraphData", "make_chain_graph", "make_paper_example"]


def _power(rng: np.random.Generator, size: int) -> np.ndarray:
    # Uniform over the paper's two intervals, [0.5, 0.8] and [1.2, 2.0].
    exponent = rng.uniform(0.5, 1.6)
    gaussian = rng.standard_normal(size)
    return np.copysign(np.abs(gaussian) ** (exponent + 0.4 * (exponent > 0.8)), gaussian)


_SHAPES: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "power": _power,
    "uniform": lambda rng, size: rng.random(size),
    "laplace": lambda rng, size: rng.laplace(0, 1, size),
    "exponential": lambda rng, size: rng.standard_exponential(size),
    "lognormal": lambda rng, size: rng.lognormal(0, 0.8, size),
    "student": lambda rng, size: rng.standard_t(3, size),
    "gaussian": lambda rng, size: rng.standard_normal(size),
}
_MIXED = [shape for shape in _SHAPES if shape != "gaussian"]


@dataclass(frozen=True, eq=False)
class ChainGraphData:
    """A simulated data set and its truth. Matrices are indexed ``[to, from]``.

    Attributes
    ----------
    X : ndarray of shape (n_samples, n_features)
        The observations.
    blocks : list of list of int
        The true blocks, in one valid order.
    coefficients : ndarray of shape (n_features, n_features)
        ``B`` in ``x = Bx + e``, with the edges inside blocks.
    """

    X: np.ndarray
    blocks: list[list[int]]
    coefficients: np.ndarray

    @property
    def adjacency_matrix(self) -> np.ndarray:
        """What a perfect fit would give: NaN inside blocks, and the reduced form between them."""
        mates = same_block(self.blocks)
        matrix = self.coefficients * ~mates
        for block in self.blocks:
            inner = np.eye(len(block)) - self.coefficients[np.ix_(block, block)]
            matrix[block] = np.linalg.solve(inner, matrix[block])
        return np.where(mates, np.nan, np.where(np.abs(matrix) > 1e-12, matrix, 0.0))

    @property
    def ancestors(self) -> np.ndarray:
        """Whether the block of ``from`` must come before that of ``to``."""
        return ancestor_blocks(self.coefficients != 0, self.blocks)


class _Draws:
    """The random ingredients of one simulation."""

    def __init__(self, n_samples: int, noise: str, random_state: RandomState) -> None:
        check_count("n_samples", n_samples, least=2)
        check_choice("noise", noise, [*_SHAPES, "mixed"])
        self.rng = np.random.default_rng(draw_seed(random_state))
        self._n_samples = n_samples
        self._shapes = _MIXED if noise == "mixed" else [noise]

    def noise(self, count: int) -> np.ndarray:
        """Return ``count`` independent rows with mean 0 and variance 1."""
        shapes = self.rng.choice(self._shapes, count)
        rows = np.array([_SHAPES[shape](self.rng, self._n_samples) for shape in shapes])
        return (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)

    def signed(self, count: int, low: float, high: float) -> np.ndarray:
        """Return ``count`` numbers of either sign, with sizes from ``low`` to ``high``."""
        return np.copysign(self.rng.uniform(low, high, count), self.rng.random(count) - 0.5)


def _choose_sizes(
    n_features: int,
    n_blocks: int | None,
    block_sizes: Sequence[int] | None,
    rng: np.random.Generator,
) -> list[int]:
    if block_sizes is not None:
        require(n_blocks is None, "n_blocks", n_blocks, "None when block_sizes is given")
        require(np.ndim(block_sizes) == 1, "block_sizes", block_sizes, "a list of sizes")
        for position, size in enumerate(block_sizes):
            check_count(f"block_sizes[{position}]", size)
        wanted = f"sizes that add up to n_features={n_features}"
        require(sum(block_sizes) == n_features, "block_sizes", block_sizes, wanted)
        return list(block_sizes)
    if n_blocks is None:
        n_blocks = int(rng.integers(n_features)) + 1
    check_count("n_blocks", n_blocks)
    require(n_blocks <= n_features, "n_blocks", n_blocks, f"at most n_features={n_features}")
    return (1 + rng.multinomial(n_features - n_blocks, np.full(n_blocks, 1 / n_blocks))).tolist()


def make_chain_graph(
    n_features: int = 10,
    n_samples: int = 1000,
    *,
    n_blocks: int | None = None,
    block_sizes: Sequence[int] | None = None,
    max_parents: int | None = None,
    tie: str = "hidden",
    noise: str = "power",
    shuffle: bool = True,
    random_state: RandomState = None,
) -> ChainGraphData:
    """Simulate a random chain graph, as in Kawahara et al. (2010).

    The standard deviation that a variable owes to its parents in earlier blocks, and that of its
    own disturbance, are each drawn from [0.5, 1.5].

    Parameters
    ----------
    n_features, n_samples : int
        The numbers of variables and of rows.
    n_blocks : int, optional
        ``n_features`` gives a DAG. By default it is drawn from 1 to ``n_features``.
    block_sizes : sequence of int, optional
        The size of each block, causes first, in place of ``n_blocks``.
    max_parents : int, optional
        Each variable outside the first block has from 1 to this many parents in earlier blocks.
        By default it is drawn from 1 to ``n_features``.
    tie : {"hidden", "feedback", "mixed"}
        What joins a block: one hidden cause of all its members, a loop through them, or either.
    noise : str
        ``"power"`` is the paper's ``sign(z) |z|^q``. The others are ``"uniform"``, ``"laplace"``,
        ``"exponential"``, ``"lognormal"``, ``"student"`` (3 degrees), ``"mixed"`` (any of these
        for each variable), and ``"gaussian"``, which no LiNGAM method can order.
    shuffle : bool
        Permute the columns, so that their order gives nothing away.
    random_state : int, NumPy generator or None
        The seed.

    Returns
    -------
    ChainGraphData

    Examples
    --------
    >>> make_chain_graph(4, 100, block_sizes=[1, 2, 1], shuffle=False, random_state=0).blocks
    [[0], [1, 2], [3]]
    """
    check_count("n_features", n_features)
    check_choice("tie", tie, ("hidden", "feedback", "mixed"))
    draws = _Draws(n_samples, noise, random_state)
    rng = draws.rng
    sizes = _choose_sizes(n_features, n_blocks, block_sizes, rng)
    if max_parents is None:
        max_parents = int(rng.integers(n_features)) + 1
    check_count("max_parents", max_parents)

    columns = rng.permutation(n_features) if shuffle else np.arange(n_features)
    blocks = [sorted(part.tolist()) for part in np.split(columns, np.cumsum(sizes)[:-1])]
    labels = block_labels(blocks)
    values = draws.noise(n_features) * rng.uniform(0.5, 1.5, (n_features, 1))
    coefficients = np.zeros((n_features, n_features))
    for position, block in enumerate(blocks):
        earlier = np.flatnonzero(labels < position)
        for child in block if position else []:
            parents = rng.permutation(earlier)[: rng.integers(min(max_parents, len(earlier))) + 1]
            weights = draws.signed(len(parents), 0.5, 1.5) / values[parents].std(axis=1)
            weights *= rng.uniform(0.5, 1.5) / np.std(weights @ values[parents])
            coefficients[child, parents] = weights
            values[child] += weights @ values[parents]
        if len(block) == 1:
            continue
        if tie == "hidden" or (tie == "mixed" and rng.random() < 0.5):
            values[block] += draws.signed(len(block), 0.7, 1.5)[:, None] * draws.noise(1)
        else:
            # Gains below 1 keep the loop stable.
            coefficients[block, np.roll(block, 1)] = draws.signed(len(block), 0.4, 0.85)
            loop = np.eye(len(block)) - coefficients[np.ix_(block, block)]
            values[block] = np.linalg.solve(loop, values[block])
    return ChainGraphData(values.T.copy(), blocks, coefficients)


def make_paper_example(
    n_samples: int = 2000, *, noise: str = "uniform", random_state: RandomState = None
) -> ChainGraphData:
    """Simulate the five-variable example of Kawahara et al. (2010), {1, 2} < {3} < {4, 5}.

    Columns 0 and 1 share one hidden cause, and columns 3 and 4 another. The paper gives the graph
    but no weights; those used here are fixed.

    Parameters
    ----------
    n_samples : int
        The number of rows.
    noise : str
        As in `make_chain_graph`.
    random_state : int, NumPy generator or None
        The seed.

    Returns
    -------
    ChainGraphData
    """
    coefficients = np.array(
        [
            [0.0, 0.0, 0.0, 0.0, 0.0],
            [0.3, 0.0, 0.0, 0.0, 0.0],
            [0.0, 0.8, 0.0, 0.0, 0.0],
            [0.0, -0.7, 0.9, 0.0, 0.0],
            [0.8, 0.0, 0.0, -0.4, 0.0],
        ]
    )
    hidden_loadings = np.array([[1.0, 0], [-1.6, 0], [0, 0], [0, 1.0], [0, 1.7]])
    sources = _Draws(n_samples, noise, random_state).noise(7)
    disturbances = sources[:5] + hidden_loadings @ sources[5:]
    values = np.linalg.solve(np.eye(5) - coefficients, disturbances)
    return ChainGraphData(values.T.copy(), [[0, 1], [2], [3, 4]], coefficients)
