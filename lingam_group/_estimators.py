"""The two estimators for tables whose rows are no series.

They differ only in how they search for the order: `GroupLiNGAM` in the whole table, and
`LGroupLiNGAM` in small subsets of its variables. Their methods are in `_base.py`.
"""

from typing import Any

from ._base import _BaseGroupLiNGAM
from ._data.parameters import RandomState, draw_seed
from ._discovery.measures import MeasureParameter
from ._discovery.search import CoveringPlan, Plan, WholeTablePlan


class GroupLiNGAM(_BaseGroupLiNGAM):
    """Order blocks of variables, leaving together those that cannot be ordered.

    The model is ``x = Bx + e`` with non-Gaussian disturbances that are independent between
    blocks; hidden causes and feedback may act inside a block. Choose it wherever you would run
    ``lingam.DirectLiNGAM``, and `LGroupLiNGAM` when variables outnumber rows.

    Parameters
    ----------
    random_state : int, NumPy generator or None
        Seeds ``bootstrap``, and the noise that breaks ties for ``"knn"``.
    prior_knowledge : Knowledge, array-like or BackgroundKnowledge, optional
        A `Knowledge`; or a matrix ``[to, from]`` with 1 for a path, 0 for none and -1 for unknown,
        as from ``lingam.utils.make_prior_knowledge``; or causal-learn's tiers and edges.
        It binds the order and the edges. Two ordered variables may still share a block, unless
        only one of them is exogenous.
    apply_prior_knowledge_softly : bool
        If true, a single 0 removes an edge without turning the order.
    measure : {"moments", "knn", "kernel"} or callable
        A calibrated test on bounded moments, the paper's mutual information, HSIC, or a function
        ``(A, B) -> float`` of two standardised (n_samples, n_columns) arrays, lower meaning more
        independent. ``"pwling"`` and ``"pwling_fast"`` select ``"moments"``.
    search : {"auto", "greedy", "exhaustive"}
        ``"greedy"`` takes polynomial time and needs ``"moments"``. ``"exhaustive"`` is the paper's
        Algorithm 1, for up to 16 variables. ``"auto"`` is greedy where it can be.
    alpha : float
        Bounds the probability that the test ties any pair of a true DAG, for measures with a
        p-value.
    delta : float, optional
        By default, with ``"moments"``, each tie is weighed against ordinary misfit; see
        ``ties``. A number is the dependence to tolerate instead, in nats: 0 is the strict test
        and ``inf`` gives a DAG. The default is 0 for ``"kernel"``, and 0.01 for other measures.
    n_neighbors : int or float, optional
        For ``"knn"``: a count, or a share of the rows. The default is 0.05.
    within_block : {"nan", "resolved", "zero", "ordered"}
        Entries of ``adjacency_matrix_`` inside a block: unknown; estimated, loops included, with
        NaN only for hidden causes and what cannot be resolved; zero; or regressed along
        ``causal_order_`` for tools that need a DAG.
    pruning : {"lasso", "bic", "none"}
        lingam's adaptive lasso; a much faster lasso of our own, after which stepwise regression
        drops faint edges; or plain least squares.
    n_jobs : int, optional
        joblib workers for the exhaustive search and ``bootstrap``. Results do not
        depend on it.
    verbose : bool
        Show progress bars.
    missing : {"raise", "drop", "impute"}
        Refuse missing cells, leave out the rows that have any, or use every observed cell.
        ``"impute"`` assumes that whether a cell is missing depends only on observed cells.

    Attributes
    ----------
    blocks_ : list of list of int
        Causes first, each block in its likeliest inner order.
    block_labels_ : ndarray of shape (n_features,)
        Each variable's position in ``blocks_``.
    causal_order_ : list of int
        ``blocks_`` joined.
    adjacency_matrix_ : ndarray of shape (n_features, n_features)
        ``B[to, from]``, in the units of ``X``. Edges into a block are in reduced form, except
        where it was resolved.
    adjacency_matrices_ : ndarray of shape (n_groups, n_features, n_features)
        After a fit with groups or a list of tables, each group's own weights, in the order in which
        the groups first appear. They are NaN in a group that has too few rows.
    direction_confidence_ : ndarray of shape (n_features, n_features)
        ``[to, from]``: the probability that ``from`` comes before ``to``, pulled toward a half as
        far as a tie is likely. From 0.8 a direction is called sure. NaN on the diagonal and in a
        block.
    tie_probability_ : ndarray of shape (n_features, n_features)
        Symmetric: the probability that a hidden cause or feedback ties a pair.
    block_kinds_ : list of str
        With ``within_block="resolved"``, for each block: ``"single"``, ``"feedback"``,
        ``"hidden cause"``, ``"both"`` or ``"unresolved"``.
    downweighted_rows_ : ndarray of int
        Positions of the extreme rows that the ``"moments"`` search gave less weight.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column names, if all were strings.

    References
    ----------
    Kawahara, Y., Bollen, K., Shimizu, S. and Washio, T. (2010). GroupLiNGAM: Linear non-Gaussian
    acyclic models for sets of variables. arXiv:1006.5041.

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
        missing: str = "raise",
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
        self.missing = missing

    def _plan(self) -> Plan:
        return WholeTablePlan(self.measure, self.search)


class LGroupLiNGAM(_BaseGroupLiNGAM):
    """Order blocks of many variables by searching small subsets: the paper's Algorithm 2.

    Choose it when variables outnumber rows, or to use ``"knn"``, ``"kernel"`` or your own measure
    on more than 16 variables. It has all the attributes and methods of `GroupLiNGAM`.

    Parameters
    ----------
    random_state : int, NumPy generator or None
        Also seeds the covering.
    prior_knowledge, apply_prior_knowledge_softly, measure, alpha, delta, n_neighbors, \
within_block, pruning, n_jobs, verbose, missing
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

    References
    ----------
    Kawahara, Y., Bollen, K., Shimizu, S. and Washio, T. (2010). GroupLiNGAM: Linear non-Gaussian
    acyclic models for sets of variables. arXiv:1006.5041.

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
        missing: str = "raise",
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
        self.missing = missing
        self.subset_size = subset_size
        self.n_subsets = n_subsets
        self.covering = covering

    def _plan(self) -> Plan:
        return CoveringPlan(self.measure, self.subset_size, self.n_subsets, self.covering)

    def _seed(self) -> int:
        if self.covering == "random":  # which is new on each fit, unless it is seeded
            return draw_seed(self.random_state)
        return super()._seed()
