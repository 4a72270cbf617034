"""Simulated data with a known block order.

Every simulation draws from the linear model::

    x = B x + e,    e = u + L h

where the disturbances ``u`` and the hidden causes ``h`` are all independent, and ``L`` holds the
loadings. A *block* is a set of variables that hidden causes or feedback loops join, so that they
have no causal order. Edges between blocks point forward. Matrices are indexed ``[to, from]``.

References
----------
Kawahara, Y., Bollen, K., Shimizu, S. and Washio, T. (2010). GroupLiNGAM: Linear non-Gaussian
acyclic models for sets of variables. arXiv:1006.5041.
"""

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

_STD_RANGE = (0.5, 1.5)  # the paper's, for a disturbance and for the joint effect of the parents
_CHAIN_EFFECT_RANGE = (0.5, 1.5)  # of one parent's standard deviation, before the sum is rescaled
_DAG_EFFECT_RANGE = (0.5, 1.2)  # of one parent's standard deviation, in `make_confounded_graph`
_LOADING_RANGE = (0.7, 1.5)  # of a hidden cause on one variable
_LOOP_COEF_RANGE = (0.4, 0.85)  # of an edge on a loop; below 1, which keeps the loop stable
_ROUNDING_ERROR = 1e-12  # a reduced-form coefficient up to this size is zero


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
        """What a perfect fit would give: NaN inside blocks, and the reduced form between them.

        The reduced form of the edges into a block K is ``inv(I - B[K, K]) @ B[K, parents]``.
        """
        is_within_block = same_block(self.blocks)
        reduced_form = self.coefficients * ~is_within_block
        for block in self.blocks:
            reduced_form[block] = _equilibrium(self.coefficients, block, reduced_form[block])
        reduced_form = np.where(np.abs(reduced_form) > _ROUNDING_ERROR, reduced_form, 0.0)
        return np.where(is_within_block, np.nan, reduced_form)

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

        ancestors = reachability(self.coefficients != 0)
        require(not ancestors.diagonal().any(), "kind", kind, "'chain', as the truth has a loop")
        loadings = _loading_matrix(self)
        if kind == "pag":
            return _perfect_fci(_mixing_matrix(self), ancestors)
        if kind == "cpdag":
            require(loadings.shape[1] == 0, "kind", kind, "'pag', as the truth has hidden causes")
        dag = _dag_with_hidden_nodes(self.coefficients, loadings)
        return dag if kind == "dag" else dag2cpdag(dag)


def _equilibrium(coef: np.ndarray, block: list[int], inputs: np.ndarray) -> np.ndarray:
    """Return ``inv(I - B[K, K]) @ inputs`` for the block K, with an input row for each member."""
    return np.linalg.solve(np.eye(len(block)) - coef[np.ix_(block, block)], inputs)


def _loading_matrix(truth: ChainGraphData) -> np.ndarray:
    """Return ``L``, of shape (n_features, n_hidden), even if there is no hidden cause."""
    if truth.loadings is None:
        return np.empty((len(truth.coefficients), 0))
    return truth.loadings


def _mixing_matrix(truth: ChainGraphData) -> np.ndarray:
    """Return ``inv(I - B) @ [I, L]``, the weights of the sources ``u`` and ``h`` in ``x``.

    Its shape is (n_features, n_features + n_hidden).
    """
    identity = np.eye(len(truth.coefficients))
    direct_effects = np.hstack([identity, _loading_matrix(truth)])
    return np.linalg.solve(identity - truth.coefficients, direct_effects)


def _share_a_hidden_cause(loadings: np.ndarray) -> np.ndarray:
    """Return the (n_features, n_features) mask of the pairs that load on one hidden cause."""
    is_loaded = loadings != 0
    return is_loaded @ is_loaded.T


def _dag_with_hidden_nodes(coef: np.ndarray, loadings: np.ndarray) -> GeneralGraph:
    """Return the DAG over the variables ``X1, X2, ...`` and the hidden causes ``L1, L2, ...``."""
    n_features, n_hidden = loadings.shape
    names = [f"X{i + 1}" for i in range(n_features)] + [f"L{i + 1}" for i in range(n_hidden)]
    # A hidden cause has no parents, so its row is zero.
    matrix = np.pad(np.hstack([coef, loadings]), [(0, n_hidden), (0, 0)])
    return to_general_graph(matrix, names)


def _perfect_fci(mixing: np.ndarray, ancestors: np.ndarray) -> GeneralGraph:
    """Run FCI on rows whose correlations are exactly the true ones, so that no test errs.

    Parameters
    ----------
    mixing : ndarray of shape (n_features, n_sources)
        As from `_mixing_matrix`.
    ancestors : ndarray of bool, shape (n_features, n_features)
        Whether a directed path leads ``[to, from]``.
    """
    n_sources = mixing.shape[1]
    noise = np.random.default_rng(0).normal(size=(n_sources + 100, n_sources))
    uncorrelated_sources, _ = np.linalg.qr(noise - noise.mean(axis=0))
    rows = uncorrelated_sources @ mixing.T
    with contextlib.redirect_stdout(io.StringIO()):  # it prints as it orients
        # A true independence has a p-value of 1, up to rounding.
        pag, _ = fci(rows, alpha=1 - 1e-7, show_progress=False)
    # causal-learn's rules now and then set a mark that the truth denies; a circle claims nothing.
    wrong_marks = np.where(ancestors.T, Endpoint.ARROW.value, Endpoint.TAIL.value)
    pag.graph[pag.graph == wrong_marks] = Endpoint.CIRCLE.value
    return pag


def _power_noise(rng: np.random.Generator, n_samples: int) -> np.ndarray:
    """Draw the paper's ``sign(z) |z|^q``, for Gaussian z and q in [0.5, 0.8] or [1.2, 2.0]."""
    exponent = rng.uniform(0.5, 1.6)
    if exponent > 0.8:
        exponent += 0.4  # skip the exponents near 1, which give nearly Gaussian noise
    gaussian = rng.standard_normal(n_samples)
    return np.copysign(np.abs(gaussian) ** exponent, gaussian)


_DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "power": _power_noise,
    "uniform": lambda rng, n_samples: rng.random(n_samples),
    "laplace": lambda rng, n_samples: rng.laplace(0, 1, n_samples),
    "exponential": lambda rng, n_samples: rng.standard_exponential(n_samples),
    "lognormal": lambda rng, n_samples: rng.lognormal(0, 0.8, n_samples),
    "student": lambda rng, n_samples: rng.standard_t(3, n_samples),
    "gaussian": lambda rng, n_samples: rng.standard_normal(n_samples),
}
_NON_GAUSSIAN = [name for name in _DISTRIBUTIONS if name != "gaussian"]


class _Sampler:
    """Draws the noise and the coefficients of one simulation, from one random stream."""

    def __init__(self, n_samples: int, noise: str, random_state: RandomState) -> None:
        check_count("n_samples", n_samples, least=2)
        check_choice("noise", noise, [*_DISTRIBUTIONS, "mixed"])
        self.rng = np.random.default_rng(draw_seed(random_state))
        self._n_samples = n_samples
        self._distributions = _NON_GAUSSIAN if noise == "mixed" else [noise]

    def sources(self, n_sources: int) -> np.ndarray:
        """Return independent noise of mean 0 and variance 1, with shape (n_sources, n_samples)."""
        names = self.rng.choice(self._distributions, n_sources)
        noise = np.array([_DISTRIBUTIONS[name](self.rng, self._n_samples) for name in names])
        return (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)

    def disturbance_std(self, n_features: int) -> np.ndarray:
        """Return a standard deviation for each disturbance, with shape (n_features, 1)."""
        return self.rng.uniform(*_STD_RANGE, (n_features, 1))

    def coef(self, count: int, magnitude_range: tuple[float, float]) -> np.ndarray:
        """Return ``count`` numbers of random sign, whose magnitudes are uniform in the range."""
        magnitudes = self.rng.uniform(*magnitude_range, count)
        return np.copysign(magnitudes, self.rng.random(count) - 0.5)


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
    sampler = _Sampler(n_samples, noise, random_state)
    rng = sampler.rng
    if block_sizes is None:
        block_sizes = _draw_block_sizes(n_features, n_blocks, rng)
    else:
        _check_block_sizes(block_sizes, n_features, n_blocks)
    if max_parents is None:
        max_parents = int(rng.integers(n_features)) + 1
    check_count("max_parents", max_parents)

    columns = rng.permutation(n_features) if shuffle else np.arange(n_features)
    block_starts = np.cumsum(list(block_sizes))[:-1]
    blocks = [sorted(members.tolist()) for members in np.split(columns, block_starts)]
    labels = block_labels(blocks)

    # Each variable starts as its disturbance, and gains its causes when its block is reached.
    values = sampler.sources(n_features) * sampler.disturbance_std(n_features)
    coef = np.zeros((n_features, n_features))
    loadings = np.zeros((n_features, len(blocks)))
    for position, block in enumerate(blocks):
        if position > 0:
            earlier = np.flatnonzero(labels < position)
            for child in block:
                parents, parent_coef = _draw_parents(sampler, values, earlier, max_parents)
                coef[child, parents] = parent_coef
                values[child] += parent_coef @ values[parents]
        if len(block) == 1:
            continue
        if tie == "hidden" or (tie == "mixed" and rng.random() < 0.5):
            block_loadings = sampler.coef(len(block), _LOADING_RANGE)
            loadings[block, position] = block_loadings
            values[block] += block_loadings[:, None] * sampler.sources(1)
        else:
            coef[block, np.roll(block, 1)] = sampler.coef(len(block), _LOOP_COEF_RANGE)
            values[block] = _equilibrium(coef, block, values[block])
    has_hidden_cause = loadings.any(axis=0)
    return ChainGraphData(values.T.copy(), blocks, coef, loadings[:, has_hidden_cause])


def _check_block_sizes(block_sizes: Sequence[int], n_features: int, n_blocks: int | None) -> None:
    """Require positive sizes that add up to ``n_features``, and no ``n_blocks`` beside them."""
    require(n_blocks is None, "n_blocks", n_blocks, "None when block_sizes is given")
    require(np.ndim(block_sizes) == 1, "block_sizes", block_sizes, "a list of sizes")
    for position, block_size in enumerate(block_sizes):
        check_count(f"block_sizes[{position}]", block_size)
    expected = f"sizes that add up to n_features={n_features}"
    require(sum(block_sizes) == n_features, "block_sizes", block_sizes, expected)


def _draw_block_sizes(n_features: int, n_blocks: int | None, rng: np.random.Generator) -> list[int]:
    """Give each block one variable, and each remaining variable to a random block."""
    if n_blocks is None:
        n_blocks = int(rng.integers(n_features)) + 1
    check_count("n_blocks", n_blocks)
    require(n_blocks <= n_features, "n_blocks", n_blocks, f"at most n_features={n_features}")
    n_extra_members = rng.multinomial(n_features - n_blocks, np.full(n_blocks, 1 / n_blocks))
    return (1 + n_extra_members).tolist()


def _draw_parents(
    sampler: _Sampler, values: np.ndarray, candidates: np.ndarray, max_parents: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one variable's parents, and coefficients whose joint effect has a std in `_STD_RANGE`.

    ``values`` has shape (n_features, n_samples), and ``candidates`` numbers some of its rows.
    Returns the parents and their coefficients, each of shape (n_parents,).
    """
    shuffled = sampler.rng.permutation(candidates)
    n_parents = sampler.rng.integers(min(max_parents, len(candidates))) + 1
    parents = shuffled[:n_parents]
    coef = sampler.coef(len(parents), _CHAIN_EFFECT_RANGE) / values[parents].std(axis=1)
    coef *= sampler.rng.uniform(*_STD_RANGE) / np.std(coef @ values[parents])
    return parents, coef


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
    sampler = _Sampler(n_samples, noise, random_state)
    rng = sampler.rng
    order = rng.permutation(n_features).tolist()
    if hidden_on is None:
        hidden_on = [rng.choice(n_features, 2, replace=False).tolist() for _ in range(n_hidden)]
    loadings = _draw_loadings(sampler, hidden_on, n_features)

    sources = sampler.sources(n_features + len(hidden_on))
    disturbances = sources[:n_features] * sampler.disturbance_std(n_features)
    values = disturbances + loadings @ sources[n_features:]
    coef = np.zeros((n_features, n_features))
    edge_probability = degree / (n_features - 1)
    for position, child in enumerate(order):
        earlier = np.array(order[:position], int)
        parents = earlier[rng.random(position) < edge_probability]
        effects = sampler.coef(len(parents), _DAG_EFFECT_RANGE)
        coef[child, parents] = effects / values[parents].std(axis=1)
        values[child] += coef[child] @ values

    # With a hidden cause drawn as an edge each way, the blocks are the cycles.
    components = ordered_components((coef != 0) | _share_a_hidden_cause(loadings), order)
    blocks = [sorted(members) for members in components]
    return ChainGraphData(values.T.copy(), blocks, coef, loadings)


def _draw_loadings(
    sampler: _Sampler, hidden_on: Sequence[Sequence[int]], n_features: int
) -> np.ndarray:
    """Check ``hidden_on``, and draw its loadings, of shape (n_features, n_hidden)."""
    columns = set(range(n_features))
    loadings = np.zeros((n_features, len(hidden_on)))
    for cause, children in enumerate(hidden_on):
        is_valid = np.ndim(children) == 1 and len(set(children)) > 1 and set(children) <= columns
        require(is_valid, "hidden_on", hidden_on, "lists of two or more column numbers")
        loadings[list(children), cause] = sampler.coef(len(children), _LOADING_RANGE)
    return loadings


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
    coef = np.array(
        [
            [0.0, 0.0, 0.0, 0.0, 0.0],
            [0.3, 0.0, 0.0, 0.0, 0.0],
            [0.0, 0.8, 0.0, 0.0, 0.0],
            [0.0, -0.7, 0.9, 0.0, 0.0],
            [0.8, 0.0, 0.0, -0.4, 0.0],
        ]
    )
    loadings = np.array([[1.0, 0], [-1.6, 0], [0, 0], [0, 1.0], [0, 1.7]])
    n_features, n_hidden = loadings.shape
    sources = _Sampler(n_samples, noise, random_state).sources(n_features + n_hidden)
    disturbances = sources[:n_features] + loadings @ sources[n_features:]
    values = np.linalg.solve(np.eye(n_features) - coef, disturbances)
    return ChainGraphData(values.T.copy(), [[0, 1], [2], [3, 4]], coef, loadings)
