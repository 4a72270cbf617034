"""Simulated data with a known block order."""

import contextlib
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.utils.DAG2CPDAG import dag2cpdag

from ._data.parameters import RandomState, check_choice, check_count, draw_seed, is_real, require
from ._numeric.graphs import (
    ancestor_blocks,
    block_labels,
    ordered_components,
    reachability,
    same_block,
)
from ._report.export import to_general_graph

__all__ = ["ChainGraphData", "make_chain_graph", "make_confounded_graph", "make_paper_example"]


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
    loadings : ndarray of shape (n_features, n_hidden) or None
        The weights of the hidden causes in ``e``.
    """

    X: np.ndarray
    blocks: list[list[int]]
    coefficients: np.ndarray
    loadings: np.ndarray | None = None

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

    def to_general_graph(self, kind: str = "chain") -> GeneralGraph:
        """Return the truth as a causal-learn graph, with the nodes ``X1, X2, ...``.

        Parameters
        ----------
        kind : {"chain", "dag", "cpdag", "pag"}
            What a perfect `GroupLiNGAM` would give, with bidirected edges inside blocks; the DAG,
            with hidden causes as the further nodes ``L1, L2, ...``; its equivalence class, as a
            perfect PC or GES would give; or what a perfect FCI would. The last three need a
            truth without loops, and ``"cpdag"`` one without hidden causes.

        Returns
        -------
        causallearn.graph.GeneralGraph.GeneralGraph
        """
        check_choice("kind", kind, ("chain", "dag", "cpdag", "pag"))
        if kind == "chain":
            return to_general_graph(self.adjacency_matrix, None, "bidirected")
        size = len(self.coefficients)
        weights = np.hstack(
            [self.coefficients, np.empty((size, 0)) if self.loadings is None else self.loadings]
        )
        ancestors = reachability(self.coefficients != 0)
        require(not ancestors.diagonal().any(), "kind", kind, "'chain', as the truth has a loop")
        require(
            kind != "cpdag" or weights.shape[1] == size,
            "kind",
            kind,
            "'pag', as the truth has hidden causes",
        )
        if kind == "pag":
            sources = np.hstack([np.eye(size), weights[:, size:]])
            return _perfect_fci(
                np.linalg.solve(np.eye(size) - self.coefficients, sources), ancestors
            )
        names = [f"X{i + 1}" if i < size else f"L{i + 1 - size}" for i in range(weights.shape[1])]
        dag = to_general_graph(np.pad(weights, [(0, len(names) - size), (0, 0)]), names)
        return dag if kind == "dag" else dag2cpdag(dag)


def _perfect_fci(mixing: np.ndarray, ancestors: np.ndarray) -> GeneralGraph:
    """Run FCI on rows that have exactly the true covariance, so that no test errs."""
    noise = np.random.default_rng(0).normal(size=(mixing.shape[1] + 100, mixing.shape[1]))
    rows = np.linalg.qr(noise - noise.mean(axis=0))[0] @ mixing.T
    with contextlib.redirect_stdout(io.StringIO()):  # it prints as it orients
        graph = fci(rows, alpha=1 - 1e-7, show_progress=False)[0]
    # causal-learn's rules now and then set a mark that the truth denies; a circle claims nothing.
    is_wrong = graph.graph == np.where(ancestors.T, Endpoint.ARROW.value, Endpoint.TAIL.value)
    graph.graph[is_wrong] = Endpoint.CIRCLE.value
    return graph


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
    coefficients, loadings = np.zeros((n_features, n_features)), np.zeros((n_features, len(blocks)))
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
            loadings[block, position] = draws.signed(len(block), 0.7, 1.5)
            values[block] += loadings[block, position][:, None] * draws.noise(1)
        else:
            # Gains below 1 keep the loop stable.
            coefficients[block, np.roll(block, 1)] = draws.signed(len(block), 0.4, 0.85)
            loop = np.eye(len(block)) - coefficients[np.ix_(block, block)]
            values[block] = np.linalg.solve(loop, values[block])
    return ChainGraphData(values.T.copy(), blocks, coefficients, loadings[:, loadings.any(axis=0)])


def make_confounded_graph(
    n_features: int = 8,
    n_samples: int = 1000,
    *,
    n_hidden: int = 2,
    hidden_on: Sequence[Sequence[int]] | None = None,
    degree: float = 2.5,
    noise: str = "mixed",
    random_state: RandomState = None,
) -> ChainGraphData:
    """Simulate a random DAG with hidden causes of any pairs, as benchmarks of FCI and RCD do.

    Unlike `make_chain_graph`, this does not start from blocks. A hidden cause of two distant
    variables makes one block of them and of all that lies between.

    Parameters
    ----------
    n_features, n_samples : int
        The numbers of variables and of rows.
    n_hidden : int
        The number of hidden causes, each of a random pair. 0 gives a DAG.
    hidden_on : list of lists of int, optional
        The columns that each hidden cause acts on, in place of ``n_hidden``.
    degree : float
        The mean number of edges at a variable.
    noise, random_state
        As in `make_chain_graph`.

    Returns
    -------
    ChainGraphData

    Examples
    --------
    >>> make_confounded_graph(4, 100, hidden_on=[[0, 3]], degree=0, random_state=0).loadings.shape
    (4, 1)
    """
    check_count("n_features", n_features, least=2)
    check_count("n_hidden", n_hidden, least=0)
    require(is_real(degree) and degree >= 0, "degree", degree, "a number of at least 0")
    draws = _Draws(n_samples, noise, random_state)
    rng, order = draws.rng, draws.rng.permutation(n_features).tolist()
    if hidden_on is None:
        hidden_on = [rng.choice(n_features, 2, replace=False).tolist() for _ in range(n_hidden)]
    loadings, coefficients = (
        np.zeros((n_features, len(hidden_on))),
        np.zeros((n_features, n_features)),
    )
    for of_a_cause, members in zip(loadings.T, hidden_on, strict=True):
        is_valid = np.ndim(members) == 1 and len(set(members)) > 1 and set(members) <= set(order)
        require(is_valid, "hidden_on", hidden_on, "lists of two or more column numbers")
        of_a_cause[list(members)] = draws.signed(len(members), 0.7, 1.5)
    sources = draws.noise(n_features + len(hidden_on))
    values = (
        sources[:n_features] * rng.uniform(0.5, 1.5, (n_features, 1))
        + loadings @ sources[n_features:]
    )
    for position, child in enumerate(order):
        parents = np.array(order[:position], int)[rng.random(position) < degree / (n_features - 1)]
        coefficients[child, parents] = draws.signed(len(parents), 0.5, 1.2) / values[parents].std(
            axis=1
        )
        values[child] += coefficients[child] @ values
    blocks = ordered_components((coefficients != 0) | ((loadings != 0) @ (loadings != 0).T), order)
    return ChainGraphData(values.T.copy(), list(map(sorted, blocks)), coefficients, loadings)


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
    return ChainGraphData(values.T.copy(), [[0, 1], [2], [3, 4]], coefficients, hidden_loadings)
