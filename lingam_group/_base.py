"""The base class of the three estimators, with all the methods that they share.

An estimator is thin. ``fit`` reads the table, runs `_pipeline.fit_table` and stores the `Fit` that
comes back. Every other method checks its arguments, reads any rows through the fit's `Schema`,
and calls a plain function of `_answers` or `_report`. Those return their warnings, and the method
issues them itself, so that they point at the user's line.

A subclass declares its parameters, and says in `_plan` how to search.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from copy import deepcopy
from functools import cache, partial
from inspect import signature
from typing import Any, TypeVar

import networkx as nx
import numpy as np
import pandas as pd
import sklearn
from causallearn.graph.GeneralGraph import GeneralGraph
from lingam.base import _BaseLiNGAM
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import _pipeline, _stored
from ._answers.effect import describe_effect
from ._answers.hidden_scores import hidden_scores_frame
from ._answers.mediation import mediation
from ._answers.questions import (
    check_ends_differ,
    read_mediation_question,
    read_question,
    require_columns,
)
from ._answers.root_causes import root_causes
from ._answers.setting_for import setting_for
from ._answers.stated_mediation import is_split_by_graph, split_by_graph
from ._answers.total_effects import total_effects
from ._answers.what_if import refuse_a_series, what_if
from ._bootstrap import BlockBootstrapResult, run_bootstrap
from ._data import parameters as check
from ._data.centring import Completed
from ._data.design import Design
from ._data.fit import Fit, Messages
from ._data.parameters import RandomState
from ._data.prior import Data
from ._data.schema import read_data
from ._discovery.measures import MeasureParameter
from ._discovery.search import Plan
from ._inference.answer import Effects
from ._inference.edges import group_matrices
from ._inference.effects import study_for
from ._inference.study import UNTESTED_WARNING, residual_p_values
from ._pipeline import Settings
from ._report import export, frames
from ._report.checks.effects import slope_warnings
from ._report.dagitty import dagitty_text
from ._report.dowhy import dowhy_warnings
from ._report.knowledge_tests import knowledge_tests_frame
from ._report.lavaan import lavaan_text
from ._report.results import Effect, Setting, emit_warnings
from ._report.summary import summarise
from ._stored import require_format

_Model = TypeVar("_Model", bound="_BaseGroupLiNGAM")
_IGNORED_Y = (
    "The second argument of fit is y, which is ignored. If it holds each row's group, pass it as "
    "groups=; an outcome belongs among the columns of X."
)


def _lingams_lasso(kind: type, X: np.ndarray, order: list[int], allowed: np.ndarray) -> np.ndarray:
    """Return the ``[to, from]`` coefficients that lingam's adaptive lasso gives along an order.

    ``X`` has shape (n_rows, n_variables), and ``allowed`` is the mask of the edges that may be
    chosen. lingam's routine works through attributes, so it is run on a blank model of the class
    ``kind``.
    """
    blank: Any = object.__new__(kind)
    blank._causal_order = order
    # lingam indexes its scaled table as an array, even if the user asked for data frames.
    with sklearn.config_context(
        assume_finite=True, skip_parameter_validation=True, transform_output="default"
    ):
        blank._estimate_adjacency_matrix(X, prior_knowledge=allowed.astype(int))
    return blank._adjacency_matrix


@cache
def _parameter_names(estimator: type) -> list[str]:
    """Return an estimator's parameters. Reading its signature each time would slow a small fit."""
    return list(signature(estimator).parameters)


def fit_of(
    model: "_BaseGroupLiNGAM", feature: str | None = None, error: type[Exception] = ValueError
) -> Fit:
    """Return the fit that a model holds, or raise scikit-learn's NotFittedError.

    If the fit was stored by a release that lacked what ``feature`` needs, raise ``error``.
    """
    check_is_fitted(model)
    if feature is not None:
        require_format(model._fit, feature, error)
    return model._fit


def _check_deltas(deltas: Any) -> list[float]:
    is_list = isinstance(deltas, Iterable) and not isinstance(deltas, str)
    check.require(is_list, "deltas", deltas, "a list of thresholds, or None")
    thresholds = list(deltas)
    for position, delta in enumerate(thresholds):
        check.check_delta(f"deltas[{position}]", delta)
    return thresholds


class _BaseGroupLiNGAM(_BaseLiNGAM, BaseEstimator):
    """A LiNGAM model whose variables fall into ordered blocks.

    A block is a set of variables that a hidden cause or feedback *ties*, and so has no order.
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
    missing: str
    n_jobs: int | None
    verbose: bool
    _bootstrap_result = BlockBootstrapResult

    @abstractmethod
    def _plan(self) -> Plan:
        """Return how to search for the order, from the subclass's own parameters."""

    def fit(
        self: _Model,
        X: Any,
        y: None = None,
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> _Model:
        """Find the block order of the columns of ``X``, and the edges between blocks.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Numbers, columns of two words, and ordered categories. A list of tables with the same
            columns makes each a group. It is never changed.
        y : None
            Not used; it is there for scikit-learn, and anything but None gets a warning.
        groups : array-like, str or list of str, optional
            Each row's site, person or batch, or the names of the columns that say so, which are
            then no variables. The groups' levels are taken out, so effects are those within one.
        covariates : str, list of str or table, optional
            Columns to adjust every equation for, which are then no variables: numbers, or
            categories of any number of words. None of the variables may act on them.
        interventions : dict, optional
            Maps a group's label, or a table's position in a list, to the columns that an
            experiment set in it.
        clusters : array-like, str or list of str, optional
            Each row's school, village or person, where the rows of one depend on each other.
            Errors, tests and resamples go by clusters, and no levels are taken out. Several keys
            that nest give their combinations; crossed ones, as people and items, two-way errors.
        time : str or array-like, optional
            For `VARGroupLiNGAM`: the numbers or dates that order the rows. By default, an index of
            dates or periods; without one, the rows are in order and evenly spaced.

        Returns
        -------
        self

        Warns
        -----
        GroupLiNGAMWarning
            For each reason to doubt the result; ``summary()`` repeats them.
        """
        settings = self._settings()
        design = Design(groups, covariates, interventions, clusters, time)
        self._fit_to(self._read(X, design, settings), settings)
        if y is not None:
            emit_warnings([_IGNORED_Y])
        emit_warnings(self._messages.warnings)
        return self

    # What was found

    @property
    def blocks_(self) -> list[list[int]]:
        """The blocks, causes first, each in its likeliest inner order."""
        check_is_fitted(self)
        return self._blocks

    @property
    def block_labels_(self) -> np.ndarray:
        """Each variable's position in ``blocks_``."""
        return fit_of(self).graph.labels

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

    @property
    def adjacency_matrices_(self) -> np.ndarray:
        """Each group's own edge weights ``[group, to, from]``, after a fit with groups."""
        fit = fit_of(self)
        if fit.schema.has_groups:
            require_format(fit, "adjacency_matrices_", AttributeError)
        return group_matrices(fit)

    @property
    def block_kinds_(self) -> list[str]:
        """What ties each block, after a fit with ``within_block="resolved"``."""
        kinds = fit_of(self).graph.kinds
        if not kinds:
            raise AttributeError(
                "block_kinds_ needs a model that looked inside its blocks. "
                "Fit again with within_block='resolved'."
            )
        return list(kinds)

    @property
    def direction_confidence_(self) -> np.ndarray:
        """The probability ``[to, from]`` that ``from`` comes first; even where a tie is likely."""
        return fit_of(self, "direction_confidence_", AttributeError).evidence.confidence.copy()

    @property
    def tie_probability_(self) -> np.ndarray:
        """The probability that a hidden cause or feedback ties each pair."""
        return fit_of(self, "tie_probability_", AttributeError).evidence.tie_probability.copy()

    def summary(self, detail: bool = False) -> str:
        """Describe the fit on one screen.

        Parameters
        ----------
        detail : bool
            Give all edges, the evidence that ties each block, the kinds of misfit, the ties that
            were set aside, and for scales the fit indices and reliabilities.

        Returns
        -------
        str
            A verdict on the fit, the blocks, the strongest edges, and each thing to do.
        """
        return summarise(fit_of(self), self._messages, detail)

    def edges(self, detail: bool = False) -> pd.DataFrame:
        """List the edges with their uncertainty, given the graph.

        Parameters
        ----------
        detail : bool
            Add ``confidence``, each edge's entry of ``direction_confidence_``.

        Returns
        -------
        pandas.DataFrame
            ``from`` and ``to`` (names where the data had them), ``weight``, ``standard_error`` and
            ``p_value``. The errors hold under uneven noise and serial rows, and are NaN where
            they cannot be given. They leave out doubt about the graph, which ``bootstrap`` shows.
            A series also has its lagged edges, and a column ``lag``.
        """
        fit = fit_of(self, "edges()")
        if detail:
            require_format(fit, "edges(detail=True)")
        if fit.schema.n_lags:
            return frames.lagged_edges_frame(fit, detail)
        return frames.edges_frame(fit, detail)

    def equations(self, level: float = 0.95, detail: bool = False) -> pd.DataFrame:
        """List each variable's equation, term by term, as a paper's table would.

        Parameters
        ----------
        level : float
            Of the intervals, which are given the graph.
        detail : bool
            Add ``error_kind`` and ``degrees_of_freedom``, as in an `Effect`.

        Returns
        -------
        pandas.DataFrame
            ``to``, ``from`` (a variable, a numeric covariate or a lag), ``weight``,
            ``standard_error``, ``low``, ``high`` and ``p_value``; the weight and its interval in
            standard deviations, as ``standardised``, ``standardised_low`` and
            ``standardised_high``; and the equation's ``r_squared``. Standard deviations and R²
            are those within groups and categories.
        """
        check.check_level(level)
        fit = fit_of(self, "equations()")
        if detail:
            require_format(fit, "equations(detail=True)")
        return frames.equations_frame(fit, level, detail)

    def covariate_weights(self) -> pd.DataFrame:
        """List the weight of each covariate in each equation.

        Returns
        -------
        pandas.DataFrame
            ``covariate``, ``level``, ``to``, ``weight``, ``standard_error`` and ``p_value``. A
            level's weight is its difference from the category's first, and has no error. A number
            that the groups or other covariates fix has the weight NaN.
        """
        return frames.covariates_frame(fit_of(self, "covariate_weights()"))

    def ties(self, detail: bool = False) -> pd.DataFrame:
        """List the pairs that the data tie together, and what became of each.

        Parameters
        ----------
        detail : bool
            Add the ``probability`` that a hidden cause or feedback is behind the tie. It
            is NaN where ``delta`` was a number.

        Returns
        -------
        pandas.DataFrame
            ``first`` and ``second`` (names where the data had them), ``dependence`` in nats,
            ``p_value``, ``kept``, and the ``reason`` for which a tie was dropped. Where the
            exhaustive search refused to order two sets of variables, each is a tuple.
        """
        fit = fit_of(self, "ties()")
        if detail:
            require_format(fit, "ties(detail=True)")
        return frames.ties_frame(fit, detail)

    def test_knowledge(self) -> pd.DataFrame:
        """Return what the fitted rows say of ``prior_knowledge``, worst first.

        Returns
        -------
        pandas.DataFrame
            A row for each statement on a pair that the data can test, with the columns
            ``statement``, ``first``, ``second``, ``size``, ``p_value`` and ``refuted``.

            - ``"no edge"``: ``size`` is the partial correlation, given the parents of ``second``.
              It is refuted at the level 0.01, with Holm's correction over all such rows.
            - ``"direction"``, from ``first`` to ``second``, and ``"no hidden cause"``: ``size`` is
              the dependence of the two residuals, in nats. Curves make them dependent too, so it is
              refuted only if p < 0.05 and a fit without the knowledge objects as well: by a sure
              path the other way, where the linear model fits well, or by a likely tie.

            The p-values are not corrected.
        """
        fit = fit_of(self)
        require_format(fit, "test_knowledge()")
        return knowledge_tests_frame(fit)

    def hidden_causes(self) -> pd.DataFrame:
        """List the sets of variables that may share a cause which is not in the table.

        Returns
        -------
        pandas.DataFrame
            ``cause`` (its declared name, or ``hidden_1`` and so on), ``variable``, and
            ``loading``: the standard deviations that the variable moves for one of the cause. It
            is NaN for two variables, and wherever one cause does not explain the correlations.
            Such a block may as well be a loop; ``within_block="resolved"`` tells the two apart.
        """
        return frames.hidden_causes_frame(fit_of(self, "hidden_causes()"))

    def hidden_edges(self, level: float = 0.95) -> pd.DataFrame:
        """List the edges of the graph in which each scale is replaced by its hidden cause.

        A scale is a block of three or more columns that measure one hidden cause, as declared in
        ``Knowledge(blocks=...)`` or as found. The weights come from one confirmatory fit, so the
        items' noise does not weaken them.

        Parameters
        ----------
        level : float
            Of the intervals, which are given the graph.

        Returns
        -------
        pandas.DataFrame
            ``from`` and ``to``, each a hidden cause or a column; the standardised ``weight`` with
            its ``standard_error``, ``low`` and ``high``; and the ``confidence`` in the direction.
        """
        check.check_level(level)
        fit = fit_of(self, "hidden_edges()")
        edges = frames.hidden_edges_frame(fit, level)
        emit_warnings([frames.path_model_warning(fit)])
        return edges

    def hidden_scores(self, X: Any) -> pd.DataFrame:
        """Estimate each scale's hidden cause in each row, by Bartlett's method.

        Parameters
        ----------
        X : array-like or DataFrame
            Any rows with the items, which are matched by name. Cells may be missing.

        Returns
        -------
        pandas.DataFrame
            A column for each hidden cause, in its standard deviations from the mean of the fitted
            rows. It is NaN where a row has none of the items. Scores keep some of the items' noise,
            so take the weights between causes from ``hidden_edges``.
        """
        return hidden_scores_frame(fit_of(self, "hidden_scores()"), X)

    # Exports

    def to_dagitty(self) -> str:
        """Return the graph as text that dagitty and ``Knowledge.from_graph`` read.

        Returns
        -------
        str
            Covariates, groups and lags are nodes too, and each scale is a latent node. ``<->``
            joins the variables that may share another hidden cause. A warning says what the text
            cannot hold, such as an edge that is unknown.
        """
        text, warnings = dagitty_text(fit_of(self))
        emit_warnings(warnings)
        return text

    def to_lavaan(self, *, lags: bool = False) -> str:
        """Return the model of ``hidden_edges`` as text that lavaan and semopy read.

        Parameters
        ----------
        lags : bool
            For a series, add terms such as ``a_lag1``.

        Returns
        -------
        str
            Covariates and groups are in the equations, as indicators if they have 3 to 20
            categories. Comments define those, and each name that had to be replaced. Warnings say
            what the text cannot hold, and which weights lavaan cannot identify.
        """
        text, warnings = lavaan_text(fit_of(self), lags)
        emit_warnings(warnings)
        return text

    def to_general_graph(
        self,
        node_names: Iterable[object] | None = None,
        within_block: str = "undirected",
        *,
        doubtful: str = "directed",
        lags: bool = False,
    ) -> GeneralGraph:
        """Return the chain graph for causal-learn.

        Parameters
        ----------
        node_names : iterable, optional
            Defaults to a data frame's column names, or else causal-learn's ``X1, X2, ...``.
        within_block : {"undirected", "bidirected", "resolved"}
            The kind of edge inside a block. ``"undirected"`` joins only the members that the data
            join. ``"resolved"``, after such a fit, gives directed edges, both ways for feedback,
            and bidirected ones for NaN pairs. A required edge is always directed.
        doubtful : {"directed", "undirected"}
            The edge where the confidence in a direction is under 0.8.
        lags : bool
            For a series, add nodes such as ``"a (lag 1)"`` with their edges.

        Returns
        -------
        causallearn.graph.GeneralGraph.GeneralGraph
        """
        fit = fit_of(self)
        if doubtful == "undirected":
            require_format(fit, "doubtful='undirected'")
        graph = export.export_general_graph(fit, node_names, within_block, doubtful, lags)
        emit_warnings([export.omitted_lags_warning(fit, lags)])
        emit_warnings([export.omitted_controls_warning(fit)])
        return graph

    def to_networkx(
        self, within_block: str = "omit", *, doubtful: str = "directed", lags: bool = False
    ) -> nx.DiGraph:
        """Return the edges between blocks, and those inside them if they were resolved.

        Parameters
        ----------
        within_block : {"omit", "latent"}
            ``"latent"`` gives each set of variables that may share a hidden cause a parent that is
            not in the data, named ``hidden_1``, ``hidden_2`` and so on, as DoWhy expects.
            Covariates and groups are nodes too, with ``control=True`` and no ``block``. Warnings
            say what the graph cannot hold, such as an edge that is unknown.
        doubtful : {"directed", "undirected"}
            With ``"undirected"``, an edge whose direction has a confidence under 0.8 is there both
            ways, each marked ``doubtful=True``; only the fitted direction has a weight.
        lags : bool
            For a series, add nodes such as ``"a (lag 1)"``, which have a ``lag`` and no ``block``.

        Returns
        -------
        networkx.DiGraph
            Nodes are a data frame's column names, or else column numbers. Each has a ``block``
            attribute, its position in ``blocks_``, and each edge a ``weight``. That is NaN for a
            required edge that is not identified, and for an edge from categories or groups.
        """
        fit = fit_of(self)
        if doubtful == "undirected":
            require_format(fit, "doubtful='undirected'")
        graph = export.export_networkx(fit, within_block, doubtful, lags)
        if within_block == "latent":
            emit_warnings(dowhy_warnings(fit, graph))
        else:
            emit_warnings([export.omitted_controls_warning(fit)])
        emit_warnings([export.omitted_lags_warning(fit, lags)])
        return graph

    # Questions about causes and their effects

    def estimate_total_effect(
        self,
        X: Any,
        from_index: int | str,
        to_index: int | str,
        from_lag: int = 0,
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> float:
        """Estimate how far one variable moves when another is raised by one unit.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted. A data frame's are matched by name.
        from_index, to_index : int or str
            Column positions or names, or the names of hidden causes.
        from_lag : int
            For a series, the steps from the source to the target.
        groups, covariates, interventions, clusters, time : optional
            As in ``fit``. Those of the fit are found again, so they are needed only for other
            rows, whose groups or covariates ``X`` does not name.

        Returns
        -------
        float
            The coefficient of the source, adjusted for the parents of both ends and for what is
            known to be earlier. An instrument or an experiment is used where there is one. The
            effect of a member of a resolved block follows from the fitted edges. With a warning:
            0 if the target comes earlier in the order, and NaN if the effect is not identified.
            A warning also comes if the answer rests on a doubtful direction or tie.
        """
        fit = fit_of(self)
        design = Design(groups, covariates, interventions, clusters, time)
        question, messages = read_question(fit, from_lag, from_index=from_index, to_index=to_index)
        table = fit.schema.read(X, design)
        answer = Effects(fit, study_for(fit, table, question)).answer(question)
        emit_warnings([*messages, *slope_warnings(answer)])
        return answer.estimate.value

    def effect(
        self,
        X: Any,
        cause: int | str,
        outcome: int | str,
        *,
        from_lag: int = 0,
        level: float = 0.95,
        n_sampling: int = 200,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> Effect:
        """Estimate one effect, with intervals and with what it rests on.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted. A data frame's are matched by name.
        cause, outcome : int or str
            Column positions or names, or the names of hidden causes, whose unit is their standard
            deviation.
        from_lag : int
            For a series, the steps from the cause to the outcome.
        level : float
            Of the intervals.
        n_sampling : int
            The resamples whose graphs give ``interval_over_graphs``; 0 skips it.
        groups, covariates, interventions, clusters, time : optional
            As in ``estimate_total_effect``.

        Returns
        -------
        Effect
        """
        fit = fit_of(self)
        design = Design(groups, covariates, interventions, clusters, time)
        check.check_level(level)
        check.check_count("n_sampling", n_sampling, least=0)
        question, messages = read_question(fit, from_lag, cause=cause, outcome=outcome)
        check_ends_differ(question, outcome)
        data = self._read_as_fitted(X, design)
        as_fitted = self._as_fitted()
        effect, caveats = describe_effect(
            fit, data, as_fitted._settings(), question, level, n_sampling, as_fitted._seed()
        )
        emit_warnings([*messages, *caveats])
        return effect

    def total_effects(
        self,
        X: Any,
        *,
        level: float = 0.95,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """List the effect of each variable on each other, given the graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted. A data frame's are matched by name.
        level : float
            Of the intervals.
        groups, covariates, interventions, clusters, time : optional
            As in ``estimate_total_effect``.

        Returns
        -------
        pandas.DataFrame
            ``from``, ``to``, ``estimate``, ``standard_error``, ``low``, ``high`` and ``method``,
            each as from ``effect``. For a series they are the effects within one step.
        """
        fit = fit_of(self)
        check.check_level(level)
        table = fit.schema.read(X, Design(groups, covariates, interventions, clusters, time))
        frame, messages = total_effects(fit, table, level, self.verbose)
        emit_warnings(messages)
        return frame

    def mediation(
        self,
        X: Any,
        cause: int | str,
        outcome: int | str,
        through: int | str | Iterable[int | str],
        *,
        level: float = 0.95,
        detail: bool = False,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Split an effect into the part that passes through some mediators, and the rest.

        It assumes that effects add, and that no hidden cause acts on both a mediator and the
        outcome. Randomising the cause does not ensure that, so a warning says how strong such a
        cause would have to be. Another says if a mediator's effect depends on the cause.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted. A data frame's are matched by name.
        cause, outcome : int or str
            Column positions or names, or the names of scales.
        through : int, str or list of them
            The mediators, which may be scales. A path is indirect if it passes any of them.
        level : float
            Of the intervals, which are given the graph.
        detail : bool
            Add a row for each leg of the path, such as ``"dose -> sleep"`` and ``"sleep -> mood"``.
        groups, covariates, interventions, clusters, time : optional
            As in ``estimate_total_effect``.

        Returns
        -------
        pandas.DataFrame
            The rows ``direct``, ``indirect`` and ``total``, and the columns ``estimate``,
            ``standard_error``, ``low`` and ``high``. What is not identified is NaN, with a warning.
            ``attrs["assumes"]`` holds the assumptions.
        """
        fit = fit_of(self)
        check.check_level(level)
        question, mediators, messages = read_mediation_question(fit, cause, outcome, through)
        table = fit.schema.read(X, Design(groups, covariates, interventions, clusters, time))
        if is_split_by_graph(fit, question, mediators):
            frame, caveats = split_by_graph(fit, table, question, mediators, level, detail)
        else:
            frame, caveats = mediation(fit, table, question, mediators, level, detail)
        emit_warnings([*messages, *caveats])
        return frame

    def what_if(
        self,
        X: Any,
        settings: Mapping[Any, Any],
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Return each row as it would have been, had some columns been held at other values.

        A row keeps its own disturbances. The effects are those that ``effect`` gives on the rows
        that were fitted, so ``X`` may be any rows, or one. Where slopes differ between groups, each
        large group moves by its own. Where the fit found an equation clearly curved, the row
        follows that curve, and not the average slope.

        Parameters
        ----------
        X : array-like, DataFrame or Series
            Rows with the columns that were fitted, which are matched by name. Others are passed on.
        settings : dict
            Maps each column that is held to its value, or to a value for each row.
        groups, covariates : optional
            As in ``fit``, if ``X`` does not have their columns and is not the fitted table. Groups
            are needed where slopes differ, and both are for the probability of a yes or no column.
        interventions, clusters, time : optional
            Not used. A row responds as the system does when no experiment is under way.

        Returns
        -------
        pandas.DataFrame
            NaN where the effect is not identified. A column of words that is moved is given as its
            codes. One of two values is given as the probability of the higher, in view of what the
            row had; if they are not 0 and 1, as the expected value.

        Warns
        -----
        GroupLiNGAMWarning
            For a NaN, a setting outside the fitted data, and whatever ``effect`` warns of.
        """
        design = Design(groups=groups, covariates=covariates)
        frame, messages = what_if(fit_of(self, "what_if"), X, settings, design)
        emit_warnings(messages)
        return frame

    def setting_for(
        self,
        X: Any,
        cause: int | str,
        outcome: int | str,
        target: float,
        *,
        level: float = 0.95,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> Setting:
        """Find the value at which to hold a cause, so that an outcome's mean is a target.

        It is the setting at which ``what_if`` gives that mean: slopes and curves come from the fit,
        and levels from ``X``. Of several, it is the nearest to the cause's mean.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns that were fitted, such as those of one day.
        cause, outcome : int or str
            Column positions or names.
        target : float
            For the outcome's mean over rows like those of ``X``.
        level : float
            Of the interval, which is given the graph.
        groups, covariates, interventions, clusters, time : optional
            As in ``estimate_total_effect``.

        Returns
        -------
        Setting
            A number, with an ``interval``. NaN, with a warning, if the effect is 0 or unknown, or
            if a curve does not reach the target in or near the fitted data.
        """
        fit = fit_of(self)
        refuse_a_series(fit, "setting_for")
        check.check_level(level)
        check.require(check.is_real(target) and np.isfinite(target), "target", target, "a number")
        question, messages = read_question(fit, 0, cause=cause, outcome=outcome)
        require_columns(fit, question, "setting_for")
        check_ends_differ(question, outcome)
        design = Design(groups, covariates, interventions, clusters, time)
        setting, caveats = setting_for(fit, X, design, question, float(target), level)
        emit_warnings([*messages, *caveats])
        return setting

    def root_causes(
        self,
        X: Any,
        odd: Any,
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Rank the variables by how likely each is to be where an incident began.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The usual rows. Columns are matched by name, and cells may be missing. A column that
            was left out of the fit because it never varies here is ranked too.
        odd : array-like, DataFrame or Series
            One odd row, or a period. Unless times say otherwise, those of a series follow ``X``.
        groups, covariates, time : str or list of str, optional
            Columns that both ``X`` and ``odd`` have; by default, those of the fit.
        interventions, clusters : optional
            Not used.

        Returns
        -------
        pandas.DataFrame
            Likeliest first: ``variable``; its own ``z_score``; the ``disturbance_z_score`` of what
            its causes and lags do not explain; and the ``score``, which is the geometric mean of
            their sizes. Over a period, a z-score also counts a change of spread. A variable that
            ``odd`` never shows has NaN, and one that had never varied is infinite once it does.
        """
        design = Design(groups=groups, covariates=covariates, time=time)
        frame, messages = root_causes(fit_of(self, "root_causes"), X, odd, design)
        emit_warnings(messages)
        return frame

    # How far the fit can be trusted

    def get_error_independence_p_values(
        self,
        X: Any,
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> np.ndarray:
        """Test each pair of residuals for independence, with HSIC as lingam does.

        Unknown edges inside a block are left out, so its members are expected to be dependent.
        Above 4,000 rows the kernel is approximated. Only observed cells are tested.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted. A data frame's are matched by name.
        groups, covariates, interventions, clusters, time : optional
            As in ``estimate_total_effect``.

        Returns
        -------
        ndarray of shape (n_features, n_features)
            Symmetric p-values, with zeros on the diagonal.
        """
        fit = fit_of(self)
        design = Design(groups, covariates, interventions, clusters, time)
        p_values = residual_p_values(fit, fit.schema.read(X, design), self.verbose)
        if np.isnan(p_values).any():
            emit_warnings([UNTESTED_WARNING])
        return p_values

    def block_path(
        self,
        X: Any,
        deltas: Iterable[float] | None = None,
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Find the block order for a range of ``delta``, sharing the work between them.

        It needs no earlier ``fit``, and leaves the model as it was.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            As in ``fit``.
        deltas : iterable of float, optional
            By default, 0 and each ``delta`` at which the block order changes, up to a DAG.
        groups, covariates, interventions, clusters, time : optional
            As in ``fit``.

        Returns
        -------
        pandas.DataFrame
            Columns ``delta``, ``n_blocks`` and ``blocks``; each row is what a fit at that
            ``delta`` gives. ``attrs["names"]`` holds the column names.
        """
        if deltas is not None:
            deltas = _check_deltas(deltas)
        settings = self._settings()
        data = self._read(X, Design(groups, covariates, interventions, clusters, time), settings)
        steps = _pipeline.block_path(data, settings, self._seed(), deltas)
        rows = [(delta, len(blocks), blocks) for delta, blocks in steps]
        path = pd.DataFrame(rows, columns=["delta", "n_blocks", "blocks"])
        path.attrs["names"] = data.table.names
        emit_warnings(data.warnings)
        return path

    def bootstrap(
        self,
        X: Any,
        n_sampling: int,
        *,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> BlockBootstrapResult:
        """Refit on resamples of the rows, to see how stable the blocks and edges are.

        Blocks are searched on each resample's distinct rows, since repeated rows look like
        dependence; weights use the whole resample. It needs no earlier ``fit``, and leaves the
        model as it was.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            As in ``fit``.
        n_sampling : int
            The number of resamples.
        groups, covariates, interventions, clusters, time : optional
            As in ``fit``. Whole clusters are drawn, and from ten groups on whole groups; otherwise
            rows within each. Rows that follow one another are drawn in stretches.

        Returns
        -------
        BlockBootstrapResult
            For a series a `VARBootstrapResult`, in whose resamples each row keeps its own past.
        """
        check.check_count("n_sampling", n_sampling)
        settings = self._settings()
        data = self._read(X, Design(groups, covariates, interventions, clusters, time), settings)
        fit_seed = self._seed()
        resample_seed = check.draw_seed(self._random_state())
        result, messages = run_bootstrap(
            self._bootstrap_result, data, settings, n_sampling, fit_seed, resample_seed
        )
        emit_warnings(messages)
        return result

    # The steps of a fit, which a subclass may replace

    def _settings(self) -> Settings:
        """Check the parameters, and return them as the pipeline takes them."""
        check.check_seed(self.random_state)
        return Settings(
            estimator=type(self).__name__,
            plan=self._plan(),
            lasso=partial(_lingams_lasso, type(self)),
            prior_knowledge=self.prior_knowledge,
            softly=self.apply_prior_knowledge_softly,
            measure=self.measure,
            alpha=self.alpha,
            delta=self.delta,
            n_neighbors=self.n_neighbors,
            within_block=self.within_block,
            pruning=self.pruning,
            missing=self.missing,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _random_state(self) -> RandomState:
        """Return what seeds the resamples of ``bootstrap``."""
        return self.random_state

    def _seed(self) -> int:
        """Return the seed of a fit, which repeats even without a ``random_state``."""
        return 0 if self.random_state is None else check.draw_seed(self.random_state)

    def _read(self, X: Any, design: Design, settings: Settings) -> Data:
        """Read a new table and the prior knowledge."""
        table, warnings = read_data(X, design, settings.missing)
        return _pipeline.data_of(table, warnings, settings)

    def _fit_to(self, data: Data, settings: Settings) -> Completed:
        """Fit and store the model. Returns the rows with their gaps filled."""
        fit, messages, completed = _pipeline.fit_table(data, settings, self._seed())
        self._store(fit, messages)
        self._fitted_parameters = self._parameters()
        self.__dict__.pop("feature_names_in_", None)
        labels = data.table.labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, object)
        return completed

    def _store(self, fit: Fit, messages: Messages) -> None:
        """Keep ``fit``, and copies that the user or lingam's tools are free to change."""
        self._fit = fit
        self._messages = messages
        self._blocks = [list(block) for block in fit.graph.blocks]
        self._causal_order = fit.graph.order
        self._adjacency_matrix = fit.graph.adjacency.copy()
        self.n_features_in_ = len(fit.names)
        self.downweighted_rows_ = fit.evidence.downweighted_rows.copy()

    # Answers use the parameters of the fit, whatever ``set_params`` has done since

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters, with a copy of those that can be changed in place."""
        estimator: Any = type(self)
        parameters = {name: getattr(self, name) for name in _parameter_names(estimator)}
        for name in parameters.keys() & {"prior_knowledge", "lingam_model"}:
            parameters[name] = deepcopy(parameters[name])
        return parameters

    def _as_fitted(self: _Model) -> _Model:
        """Return a new model with the parameters that this one had when it was fitted."""
        return type(self)(**self._fitted_parameters)

    def _read_as_fitted(self, X: Any, design: Design) -> Data:
        """Read a table through the fit's schema, with the prior knowledge of the fit."""
        table = fit_of(self).schema.read(X, design)
        return _pipeline.data_of(table, [], self._as_fitted()._settings())

    # For scikit-learn and pickle

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_fit" in state:
            state.update(_stored.pack_estimator(state.pop("_fit"), state.pop("_messages")))
            for name in ("_blocks", "_causal_order", "_adjacency_matrix"):  # `_store` makes these
                del state[name]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        stored = _stored.unpack_estimator(state, type(self).__name__)
        super().__setstate__(state)
        if stored is not None:
            self._store(*stored)
            # Early releases did not keep the parameters of the fit.
            self.__dict__.setdefault("_fitted_parameters", self._parameters())
