"""What the two estimators share: fitting, and everything that follows from a fit."""

import copy
import itertools
import math
import warnings
from abc import abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import networkx as nx
import numpy as np
import pandas as pd
import sklearn
from causallearn.graph.GeneralGraph import GeneralGraph
from lingam.base import _BaseLiNGAM
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._bootstrap import BlockBootstrapResult, Refit, run_bootstrap
from ._input import parameters as check
from ._input.extremes import Tempered, temper
from ._input.levels import find_levels
from ._input.parameters import RandomState
from ._input.prior import Prior, read_prior
from ._input.table import Table, listing, quoted, read_table
from ._input.validation import checked_sample
from ._measures.choice import (
    MEASURE_NAMES,
    MOMENTS_NAMES,
    MeasureParameter,
    default_delta,
    make_measure,
)
from ._measures.kernel import hsic_test
from ._numeric.graphs import block_labels, flatten
from ._numeric.runtime import one_blas_thread, track
from ._numeric.sample import Sample, standardise
from ._order.innovations import regress_along
from ._results import export as _graph
from ._results.adjacency import ancestor_blocks, estimate_adjacency, same_block
from ._results.diagnostics import GroupLiNGAMWarning, diagnose, row_labels
from ._results.summary import format_block, summarise
from ._search import BlockOrder, Search, distinct_steps
from ._search.merge import Linkage, link
from ._search.recursion import Splitter
from ._search.rivals.case import Case
from ._search.rivals.explain import explain

_Model = TypeVar("_Model", bound="_BaseGroupLiNGAM")


class _Searched(NamedTuple):
    sample: Sample
    tempered: Tempered
    search: Search


def _warn(message: str, stacklevel: int = 3) -> None:
    warnings.warn(message, GroupLiNGAMWarning, stacklevel=stacklevel)


class _BaseGroupLiNGAM(_BaseLiNGAM, BaseEstimator):
    """A LiNGAM model whose variables fall into ordered blocks.

    Fitted state holds only built-in and NumPy types, so that pickles outlive private modules.
    """

    random_state: RandomState
    prior_knowledge: Any
    apply_prior_knowledge_softly: bool
    measure: MeasureParameter
    alpha: float
    delta: float | None
    n_neighbors: float | None
    within_block: str
    pruning: str
    n_jobs: int | None
    verbose: bool

    @abstractmethod
    def _check_search(self, n_variables: int) -> None:
        """Check the subclass's own parameters."""

    @abstractmethod
    def _check_rows(self, n_variables: int, n_rows: int) -> None:
        """Raise a DegenerateDataError if the search needs more rows."""

    @abstractmethod
    def _make_search(self, splitter: Splitter, precedes: np.ndarray | None, seed: int) -> Search:
        """Return the search for the splitter's sample and measure."""

    def fit(self: _Model, X: Any, y: None = None) -> _Model:
        """Find the block order of the columns of ``X``, and the edges between blocks.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Finite numbers. It is never changed.
        y : None
            Ignored.

        Returns
        -------
        self

        Warns
        -----
        GroupLiNGAMWarning
            For each reason to doubt the result; ``summary()`` repeats them.
        """
        table, prior = self._read(X)
        with one_blas_thread():
            sample, tempered, search = self._search(table.values, table.names, prior, self._seed())
            blocks, ties, _ = self._order_of(sample, tempered, search, prior)
            adjacency = self._estimate_edges(sample, blocks, prior, not sample.is_full_rank)
            self._warnings = diagnose(table, tempered, blocks, prior.precedes)

        self._blocks = blocks
        self.n_features_in_ = sample.n_variables
        self.downweighted_rows_ = tempered.rows if self._uses_moments() else tempered.rows[:0]
        self.__dict__.pop("feature_names_in_", None)
        if table.labels is not None and all(isinstance(label, str) for label in table.labels):
            self.feature_names_in_ = np.array(table.names, object)
        self._causal_order, self._adjacency_matrix = flatten(blocks), adjacency
        self._names, self._is_named = table.names, table.labels is not None
        self._n_rows, self._scales = sample.n_rows, sample.scales
        self._ties = [(a, b, float(evidence[0]), float(evidence[1])) for a, b, evidence in ties]
        self._notes = []
        if len(self.downweighted_rows_):
            rows = row_labels(table, self.downweighted_rows_)
            self._notes.append(f"Extreme rows given less weight in the search: {rows}")
        for message in self._warnings:
            _warn(message)
        return self

    @property
    def blocks_(self) -> list[list[int]]:
        """The blocks, causes first, each in its likeliest inner order."""
        check_is_fitted(self)
        return self._blocks

    @property
    def block_labels_(self) -> np.ndarray:
        """Each variable's position in ``blocks_``."""
        return block_labels(self.blocks_)

    @property
    def causal_order_(self) -> list[int]:
        """All variables, causes first: ``blocks_`` joined."""
        check_is_fitted(self)
        return self._causal_order

    @property
    def adjacency_matrix_(self) -> np.ndarray:
        """Edge weights ``B[to, from]``, in the units of ``X``."""
        check_is_fitted(self)
        return self._adjacency_matrix

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            Blocks by name, edges, the evidence that ties each block, and warnings.
        """
        weights = self._between_blocks()
        title = (
            f"{type(self).__name__} (variables: {self.n_features_in_}, rows: {self._n_rows}, "
            f"blocks: {len(self.blocks_)})"
        )
        return summarise(
            title, self._names, self.blocks_, weights, self._ties, self._notes, self._warnings
        )

    def to_general_graph(
        self, node_names: Iterable[object] | None = None, within_block: str = "undirected"
    ) -> GeneralGraph:
        """Return the chain graph for causal-learn.

        Parameters
        ----------
        node_names : iterable, optional
            Defaults to a data frame's column names, or else causal-learn's ``X1, X2, ...``.
        within_block : {"undirected", "bidirected"}
            The edge between each two members of a block.

        Returns
        -------
        causallearn.graph.GeneralGraph.GeneralGraph
        """
        matrix = self._between_blocks(inside=np.nan)
        if node_names is None and self._is_named:
            node_names = self._names
        return _graph.to_general_graph(matrix, node_names, within_block)

    def to_networkx(self) -> nx.DiGraph:
        """Return the edges between blocks.

        Returns
        -------
        networkx.DiGraph
            Nodes are a data frame's column names, or else column numbers. Each has a ``block``
            attribute, its position in ``blocks_``, and each edge a ``weight``.
        """
        weights = self._between_blocks()
        nodes = self._names if self._is_named else range(len(weights))
        return _graph.to_networkx(weights, self.block_labels_, nodes)

    def estimate_total_effect(self, X: Any, from_index: int | str, to_index: int | str) -> float:
        """Estimate how far one variable moves when another is raised by one unit.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted.
        from_index, to_index : int or str
            Column positions or names.

        Returns
        -------
        float
            The coefficient of the source, adjusted for its parents. With a warning: NaN if the
            source shares its block, as that effect is not identified, and otherwise 0 if the
            target comes earlier in the order.
        """
        sample = self._read_fitted(X)
        source = self._position("from_index", from_index)
        target = self._position("to_index", to_index)
        block = self.blocks_[self.block_labels_[source]]
        if len(block) > 1:
            _warn(
                f"The effect of '{self._names[source]}' is not identified, so it is NaN: it shares "
                f"the block {format_block(block, self._names)}, where hidden causes or feedback "
                "may act. Measure the hidden cause, or set delta to accept an order."
            )
            return math.nan
        if self.block_labels_[target] < self.block_labels_[source]:
            _warn(
                f"'{self._names[target]}' is earlier in the causal order than "
                f"'{self._names[source]}', so the effect on it is 0 if that order is right."
            )
            return 0.0
        predictors = [source, *np.flatnonzero(self._adjacency_matrix[source])]
        effect = sample.coefficients([target], predictors)[0, 0]
        return float(effect * sample.scales[target] / sample.scales[source])

    def get_error_independence_p_values(self, X: Any) -> np.ndarray:
        """Test each pair of residuals for independence, with HSIC as lingam does.

        Unknown edges inside a block are left out, so block mates are expected to be dependent.
        Time and memory grow with the square of the rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            Symmetric p-values, with zeros on the diagonal.
        """
        sample = self._read_fitted(X)
        weights = np.nan_to_num(self._adjacency_matrix) * sample.scales / sample.scales[:, None]
        errors = standardise(sample.values - weights @ sample.values)[0]
        p_values = np.zeros_like(weights)
        pairs = list(itertools.combinations(range(len(errors)), 2))
        for a, b in track(pairs, "pairs", self.verbose):
            p_values[a, b] = p_values[b, a] = hsic_test(errors[[a]], errors[[b]])[1]
        return p_values

    def block_path(self, X: Any, deltas: Iterable[float] | None = None) -> pd.DataFrame:
        """Find the block order for a range of ``delta``, sharing the work between them.

        It needs no earlier ``fit``, and leaves the model as it was.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Finite numbers.
        deltas : iterable of float, optional
            By default, 0 and each ``delta`` at which the block order changes, up to a DAG.

        Returns
        -------
        pandas.DataFrame
            Columns ``delta``, ``n_blocks`` and ``blocks``; each row is what a fit at that
            ``delta`` gives. ``attrs["names"]`` holds the column names.
        """
        if deltas is not None:
            is_list = isinstance(deltas, Iterable) and not isinstance(deltas, str)
            check.require(is_list, "deltas", deltas, "a list of thresholds, or None")
            deltas = list(deltas)
            for position, delta in enumerate(deltas):
                check.check_delta(f"deltas[{position}]", delta)
        table, prior = self._read(X)
        with one_blas_thread():
            search = self._search(table.values, table.names, prior, self._seed()).search
            if deltas is None:
                steps = distinct_steps(search)
            else:
                steps = [(float(delta), search.at(delta).blocks) for delta in deltas]
        rows = [(delta, len(blocks), blocks) for delta, blocks in steps]
        path = pd.DataFrame(rows, columns=["delta", "n_blocks", "blocks"])
        path.attrs["names"] = table.names
        return path

    def bootstrap(self, X: Any, n_sampling: int) -> BlockBootstrapResult:
        """Refit on resamples of the rows, to see how stable the blocks and edges are.

        Blocks are searched on each resample's distinct rows, since repeated rows look like
        dependence; weights use the whole resample. It needs no earlier ``fit``, and leaves the
        model as it was.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Finite numbers.
        n_sampling : int
            The number of resamples.

        Returns
        -------
        BlockBootstrapResult
        """
        check.check_count("n_sampling", n_sampling)
        table, prior = self._read(X)
        seed = check.draw_seed(self.random_state)
        with one_blas_thread():
            _, tempered, search = self._search(table.values, table.names, prior, seed)
            for message in diagnose(
                table, tempered, search.at(self._delta()).blocks, prior.precedes
            ):
                _warn(message)
            worker = copy.copy(self).set_params(n_jobs=1, verbose=False)
            refit = partial(worker._refit, table.names, prior)
            return run_bootstrap(refit, table, n_sampling, seed, self.n_jobs, self.verbose)

    def _refit(
        self, names: list[str], prior: Prior, values: np.ndarray, rows: np.ndarray, seed: int
    ) -> Refit:
        distinct, tempered, search = self._search(values[:, np.unique(rows)], names, prior, seed)
        blocks = self._order_of(distinct, tempered, search, prior).blocks
        resample = Sample(*standardise(values[:, rows]))
        adjacency = self._estimate_edges(resample, blocks, prior, not distinct.is_full_rank)
        # A chance edge, which pruning="none" always leaves, should not relate two blocks.
        order = flatten(blocks)
        clear = regress_along(tempered.sample, order).edges.T[np.ix_(*[np.argsort(order)] * 2)]
        ancestors = ancestor_blocks(clear, blocks) & ancestor_blocks(adjacency != 0, blocks)
        return Refit(blocks, adjacency, ancestors)

    def _read(self, X: Any) -> tuple[Table, Prior]:
        """Check every parameter and the data, before any slow work."""
        measure = self.measure
        if not callable(measure):
            is_known = isinstance(measure, str) and measure in MEASURE_NAMES
            wanted = "'moments', 'knn', 'kernel' or a function (A, B) -> float"
            check.require(is_known, "measure", measure, wanted)
        is_level = check.is_real(self.alpha) and 0 < self.alpha < 1
        check.require(is_level, "alpha", self.alpha, "a number strictly between 0 and 1")
        if self.delta is not None:
            check.check_delta("delta", self.delta)
        for name in ("apply_prior_knowledge_softly", "verbose"):
            value = getattr(self, name)
            check.require(
                isinstance(value, int | np.integer | np.bool_), name, value, "True or False"
            )
        check.check_choice("within_block", self.within_block, ("nan", "zero", "ordered"))
        check.check_choice("pruning", self.pruning, ("lasso", "none"))
        check.check_n_neighbors(self.n_neighbors)
        check.check_n_jobs(self.n_jobs)
        check.check_seed(self.random_state)
        table = read_table(X)
        self._check_search(len(table.names))
        softly = self.apply_prior_knowledge_softly
        return table, read_prior(self.prior_knowledge, softly, table.names)

    def _uses_moments(self) -> bool:
        return isinstance(self.measure, str) and self.measure in MOMENTS_NAMES

    def _delta(self) -> float:
        return default_delta(self.measure) if self.delta is None else self.delta

    def _order_of(
        self, sample: Sample, tempered: Tempered, search: Search, prior: Prior
    ) -> BlockOrder:
        found = search.at(self._delta())
        if self.delta is not None or not self._uses_moments():
            return found
        case = Case(tempered.sample, find_levels(sample.values), self.alpha, prior.precedes)
        if isinstance(search, Linkage):
            return explain(case, search).order
        strict = link(case.sample, flatten(found.blocks), self.alpha, prior.precedes)
        explained = explain(case, strict).order
        return explained if len(explained.dropped) else found

    def _seed(self) -> int:
        """Return the seed of a fit, which repeats even without a ``random_state``."""
        return 0 if self.random_state is None else check.draw_seed(self.random_state)

    def _search(self, values: np.ndarray, names: list[str], prior: Prior, seed: int) -> _Searched:
        self._check_rows(*values.shape)
        sample = checked_sample(values, names)
        tempered = temper(sample)
        measure = make_measure(self.measure, self.n_neighbors, sample.n_rows, seed)
        searched = tempered.sample if self._uses_moments() else sample
        splitter = Splitter(searched, measure, self.n_jobs, self.verbose)
        return _Searched(sample, tempered, self._make_search(splitter, prior.precedes, seed))

    def _estimate_edges(
        self, sample: Sample, blocks: list[list[int]], prior: Prior, rows_are_few: bool
    ) -> np.ndarray:
        return estimate_adjacency(
            sample,
            blocks,
            prior.allowed,
            within_block=self.within_block,
            lasso=self._lasso if self.pruning == "lasso" else None,
            rows_are_few=rows_are_few,
            verbose=self.verbose,
        )

    def _lasso(self, X: np.ndarray, order: list[int], allowed: np.ndarray) -> np.ndarray:
        """Run lingam's own estimation, on a copy because it works through attributes."""
        scratch = copy.copy(self)
        scratch._causal_order = order
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            scratch._estimate_adjacency_matrix(X, prior_knowledge=allowed.astype(int))
        return scratch._adjacency_matrix

    def _between_blocks(self, inside: float = 0.0) -> np.ndarray:
        check_is_fitted(self)
        return np.where(same_block(self.blocks_), inside, self._adjacency_matrix)

    def _read_fitted(self, X: Any) -> Sample:
        check_is_fitted(self)
        table = read_table(X)
        are_named = self._is_named and table.labels is not None
        if len(table.names) != self.n_features_in_ or (are_named and table.names != self._names):
            raise ValueError(
                f"X has {len(table.names)} columns ({listing(table.names)}), but the model was "
                f"fitted on {self.n_features_in_} ({listing(self._names)}). "
                "Pass the same columns, in the same order."
            )
        return checked_sample(table.values, self._names)

    def _position(self, parameter: str, column: Any) -> int:
        """Resolve a column. An integer is a position if it can be one, as in lingam."""
        size = self.n_features_in_
        named = self._names.index(str(column)) if str(column) in self._names else None
        if check.is_integer(column) and 0 <= column < size:
            if named not in (None, column):
                _warn(
                    f"{parameter}={column} is taken as a position, that of column "
                    f"'{self._names[column]}'. Pass the text '{column}' for the column so named.",
                    stacklevel=4,
                )
            return int(column)
        wanted = f"a position from 0 to {size - 1}, or one of {quoted(self._names, range(size))}"
        check.require(named is not None, parameter, column, wanted)
        return self._names.index(str(column))
