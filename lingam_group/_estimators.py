"""The two estimators."""

import math
from typing import Any

import numpy as np

from ._base import _BaseGroupLiNGAM
from ._input.parameters import RandomState, check_choice, check_count, draw_seed, require
from ._input.validation import DegenerateDataError
from ._measures.choice import MeasureParameter, default_delta
from ._numeric.graphs import flatten
from ._order.climb import guess_order
from ._search import Search
from ._search.covering import CoveringSearch, draw_covering, relatedness
from ._search.exhaustive import MOST_VARIABLES, ExhaustiveSearch
from ._search.greedy import greedy_search
from ._search.recursion import Splitter


class GroupLiNGAM(_BaseGroupLiNGAM):
    """Order blocks of variables, leaving together those that cannot be ordered.

    The model is ``x = Bx + e`` with non-Gaussian disturbances that are independent between
    blocks; hidden causes and feedback may act inside a block. Choose it wherever you would run
    ``lingam.DirectLiNGAM``, and `LGroupLiNGAM` when variables outnumber rows.

    Parameters
    ----------
    random_state : int, NumPy generator or None
        Seeds ``bootstrap``, and the noise that breaks ties for ``"knn"``.
    prior_knowledge : array-like of shape (n_features, n_features), optional
        ``[to, from]``: 1 for a path, 0 for none, -1 for unknown, as from
        ``lingam.utils.make_prior_knowledge``. It binds the order and the edges, but two ordered
        variables may still share a block.
    apply_prior_knowledge_softly : bool
        If true, a single 0 removes an edge without forcing the reverse order.
    measure : {"moments", "knn", "kernel"} or callable
        A calibrated test on bounded moments, the paper's mutual information, HSIC, or a function
        ``(A, B) -> float`` of two standardised (n_samples, n_columns) arrays, lower meaning more
        independent. ``"pwling"`` and ``"pwling_fast"`` select ``"moments"``.
    search : {"auto", "greedy", "exhaustive"}
        ``"greedy"`` takes polynomial time and needs ``"moments"``. ``"exhaustive"`` is the paper's
        Algorithm 1, for up to 16 variables. ``"auto"`` is greedy where it can be.
    alpha : float
        Bounds the chance that a true DAG gets any block, for measures with a p-value.
    delta : float, optional
        Dependence to tolerate, in nats: a split stands if it passes the test or its dependence is
        at most this. The default is 0 for ``"moments"`` and ``"kernel"``, otherwise 0.01.
        ``inf`` gives a DAG.
    n_neighbors : int or float, optional
        For ``"knn"``: a count, or a share of the rows. The default is 0.05.
    within_block : {"nan", "zero", "ordered"}
        Entries of ``adjacency_matrix_`` inside a block: unknown, zero, or regressed along
        ``causal_order_`` for tools that need a DAG.
    pruning : {"lasso", "none"}
        lingam's adaptive lasso, or plain least squares.
    n_jobs : int, optional
        joblib workers for the exhaustive search and ``bootstrap``. Results do not depend on it.
    verbose : bool
        Show progress bars.

    Attributes
    ----------
    blocks_ : list of list of int
        Causes first, each block in its likeliest inner order.
    block_labels_ : ndarray of shape (n_features,)
        Each variable's position in ``blocks_``.
    causal_order_ : list of int
        ``blocks_`` joined.
    adjacency_matrix_ : ndarray of shape (n_features, n_features)
        ``B[to, from]``, in the units of ``X``. Edges into a block are in reduced form.
    downweighted_rows_ : ndarray of int
        Positions of the extreme rows that the ``"moments"`` search gave less weight.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column names, if all were strings.

    Examples
    --------
    >>> from lingam_group.datasets import make_paper_example
    >>> model = GroupLiNGAM().fit(make_paper_example(random_state=0).X)
    >>> [sorted(block) for block in model.blocks_]
    [[0, 1], [2], [3, 4]]
    """

    def __init__(
        self,
        random_state: RandomState = None,
        prior_knowledge: Any = None,
        apply_prior_knowledge_softly: bool = False,
        measure: MeasureParameter = "moments",
        *,
        search: str = "auto",
        alpha: float = 0.01,
        delta: float | None = None,
        n_neighbors: float | None = None,
        within_block: str = "nan",
        pruning: str = "lasso",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.random_state = random_state
        self.prior_knowledge = prior_knowledge
        self.apply_prior_knowledge_softly = apply_prior_knowledge_softly
        self.measure = measure
        self.search = search
        self.alpha = alpha
        self.delta = delta
        self.n_neighbors = n_neighbors
        self.within_block = within_block
        self.pruning = pruning
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _is_greedy(self) -> bool:
        return self.search != "exhaustive" and self._uses_moments()

    def _check_search(self, n_variables: int) -> None:
        check_choice("search", self.search, ("auto", "greedy", "exhaustive"))
        if self.search == "greedy" and not self._uses_moments():
            raise ValueError(
                f"search='greedy' cannot use measure={self.measure!r}, as it tests all pairs at "
                "once. Pass measure='moments', or search='exhaustive'."
            )
        if not self._is_greedy() and n_variables > MOST_VARIABLES:
            raise ValueError(
                f"The exhaustive search, which measure={self.measure!r} with "
                f"search={self.search!r} selects, tries every subset and is limited to "
                f"{MOST_VARIABLES} variables; X has {n_variables}. Pass measure='moments' with "
                "search='greedy', or use LGroupLiNGAM, which takes any measure."
            )

    def _check_rows(self, n_variables: int, n_rows: int) -> None:
        if n_rows < n_variables + 2:
            raise DegenerateDataError(
                f"X has too few rows: {n_rows}, where {n_variables} columns need at least "
                f"{n_variables + 2}. Use LGroupLiNGAM, which runs with more variables than rows, "
                "or transpose X if its rows are the variables."
            )

    def _make_search(self, splitter: Splitter, precedes: np.ndarray | None, seed: int) -> Search:
        if not self._is_greedy():
            return ExhaustiveSearch(splitter, self.alpha, precedes)
        sample = splitter.sample
        return greedy_search(sample, guess_order(sample), self.alpha, precedes, self.verbose)


class LGroupLiNGAM(_BaseGroupLiNGAM):
    """Order blocks of many variables by searching small subsets: the paper's Algorithm 2.

    Choose it when variables outnumber rows, or to use ``"knn"``, ``"kernel"`` or your own measure
    on more than 16 variables. It has all the attributes and methods of `GroupLiNGAM`.

    Parameters
    ----------
    random_state : int, NumPy generator or None
        Also seeds the covering.
    prior_knowledge, apply_prior_knowledge_softly, measure, alpha, delta, n_neighbors, \
within_block, pruning, n_jobs, verbose
        As in `GroupLiNGAM`.
    subset_size : int
        Variables in each subset, from 2 to 16: the paper's h.
    n_subsets : int, optional
        The paper's N; there must be enough to hold every variable. By default, one for each
        variable with ``"random"``, and enough to hold each twice with ``"neighbors"``.
    covering : {"neighbors", "random"}
        ``"random"`` is the paper's method, whose blocks come only from contradictory orders.
        ``"neighbors"`` searches subsets of closely related variables, refines their joint order
        by likelihood, and finds blocks by applying ``measure`` to pairs of residuals.

    Examples
    --------
    >>> from lingam_group.datasets import make_chain_graph
    >>> data = make_chain_graph(30, 2000, n_blocks=30, max_parents=2, random_state=0)
    >>> len(LGroupLiNGAM(random_state=0).fit(data.X).blocks_)
    30
    """

    def __init__(
        self,
        random_state: RandomState = None,
        prior_knowledge: Any = None,
        apply_prior_knowledge_softly: bool = False,
        measure: MeasureParameter = "moments",
        *,
        alpha: float = 0.01,
        delta: float | None = None,
        n_neighbors: float | None = None,
        within_block: str = "nan",
        pruning: str = "lasso",
        n_jobs: int | None = None,
        verbose: bool = False,
        subset_size: int = 5,
        n_subsets: int | None = None,
        covering: str = "neighbors",
    ) -> None:
        self.random_state = random_state
        self.prior_knowledge = prior_knowledge
        self.apply_prior_knowledge_softly = apply_prior_knowledge_softly
        self.measure = measure
        self.alpha = alpha
        self.delta = delta
        self.n_neighbors = n_neighbors
        self.within_block = within_block
        self.pruning = pruning
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.subset_size = subset_size
        self.n_subsets = n_subsets
        self.covering = covering

    def _check_search(self, n_variables: int) -> None:
        check_choice("covering", self.covering, ("neighbors", "random"))
        size = self.subset_size
        check_count("subset_size", size, least=2)
        wanted = f"at most {MOST_VARIABLES}, as each subset is searched exhaustively"
        require(size <= MOST_VARIABLES, "subset_size", size, wanted)
        if self.n_subsets is not None:
            check_count("n_subsets", self.n_subsets)
            fewest = math.ceil(n_variables / size)
            wanted = f"at least {fewest}, so that subsets of {size} cover {n_variables} variables"
            require(self.n_subsets >= fewest, "n_subsets", self.n_subsets, wanted)

    def _check_rows(self, n_variables: int, n_rows: int) -> None:
        fewest = min(n_variables, self.subset_size) + 2
        if n_rows < fewest:
            raise DegenerateDataError(
                f"X has too few rows: {n_rows}, where LGroupLiNGAM needs at least {fewest} for "
                f"subset_size={self.subset_size}. Add rows, or lower subset_size."
            )

    def _seed(self) -> int:
        return draw_seed(self.random_state) if self.covering == "random" else super()._seed()

    def _make_search(self, splitter: Splitter, precedes: np.ndarray | None, seed: int) -> Search:
        sample, is_random = splitter.sample, self.covering == "random"
        size = sample.n_variables
        if size <= self.subset_size and (is_random or not self._uses_moments()):
            return ExhaustiveSearch(splitter, self.alpha, precedes)  # one subset omits nothing
        n_subsets = self.n_subsets or (
            size if is_random else math.ceil(2 * size / self.subset_size)
        )
        affinity = None if is_random else relatedness(sample)
        rng = np.random.default_rng(seed)
        subsets = draw_covering(size, self.subset_size, n_subsets, rng, affinity)
        covering = CoveringSearch(splitter, subsets, self.alpha, precedes)
        if is_random:
            return covering
        # One start for every delta, so that a path of block orders shares it.
        start = flatten(covering.at(default_delta(self.measure)).blocks)
        return greedy_search(sample, start, self.alpha, precedes, self.verbose, splitter.measure)
