"""The estimator for time series."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from . import _pipeline
from ._base import IGNORED_Y, _BaseGroupLiNGAM, fit_of
from ._estimate import effects
from ._estimate.columns import position_of
from ._estimate.identification import Identification
from ._estimate.residuals import residual_p_values
from ._estimate.responses import adjacency_matrices, responses
from ._estimate.study import Study
from ._input import parameters as check
from ._input.parameters import RandomState
from ._input.reading import Design, read_data, without_lone_rows
from ._input.series import with_lags
from ._input.table import Table
from ._measures.choice import MeasureParameter
from ._pipeline import Problem
from ._report import frames
from ._report.warning import warn_of
from ._rows.lags import CRITERIA, choose_lags
from ._search.plans import Plan, WholeTable
from ._series_bootstrap import VARBootstrapResult
from ._settings import Settings

_ROWS_PER_WEIGHT = 1.5


class VARGroupLiNGAM(_BaseGroupLiNGAM):
    """Find lagged edges, and the order of blocks of variables within one step.

    The model is ``x[t] = B0 x[t] + B1 x[t-1] + ... + Bk x[t-k] + e[t]``. Whatever acts faster than
    the sampling, and any hidden cause, may tie variables within a step; those share a block.
    Choose it wherever you would run ``lingam.VARLiNGAM``. It has the attributes and methods of
    `GroupLiNGAM`, which here speak of one step.

    Parameters
    ----------
    lags : int
        The number of lags, or the largest to try.
    criterion : {"bic", "aic", "hqic", "fpe"} or None
        Chooses from 1 to ``lags``; None takes ``lags``. ``"bic"`` also keeps a lag that has a
        single clear weight.
    prune : bool
        False keeps every edge, as ``pruning="none"`` does.
    ar_coefs : array-like of shape (n_lags, n_features, n_features), optional
        Only its number of lags is used, with a warning: weights that are given have no errors.
    lingam_model : GroupLiNGAM or LGroupLiNGAM, optional
        Its parameters replace those below. It is not fitted or changed.
    random_state : int, NumPy generator or None
        Seeds ``bootstrap``.
    prior_knowledge, apply_prior_knowledge_softly, measure, alpha, delta, n_neighbors, \
within_block, pruning, n_jobs, verbose, missing
        As in `GroupLiNGAM`. Knowledge binds the edges within one step, and no lagged edge.

    Attributes
    ----------
    adjacency_matrices_ : ndarray of shape (lags_ + 1, n_features, n_features)
        ``[lag, to, from]``. Edges into a block are in reduced form, except where it was resolved.
    lags_ : int
        The number of lags that was chosen.
    residuals_ : ndarray of shape (n_rows_used, n_features)
        What the past, the groups and the covariates leave of each variable, by unit and time.

    References
    ----------
    Hyvärinen, A., Zhang, K., Shimizu, S. and Hoyer, P. O. (2010). Estimation of a structural vector
    autoregression model using non-Gaussianity. *Journal of Machine Learning Research* 11.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    >>> X[1:, 1] += 0.5 * X[:-1, 0]
    >>> VARGroupLiNGAM(lags=3).fit(X).edges()[["from", "to", "lag"]].values.tolist()
    [[0, 1, 1]]
    """

    def __init__(
        self,
        lags: int = 1,
        criterion: str | None = "bic",
        prune: bool = True,
        ar_coefs: Any = None,
        lingam_model: _BaseGroupLiNGAM | None = None,
        random_state: RandomState = None,
        *,
        prior_knowledge: Any = None,
        apply_prior_knowledge_softly: bool = False,
        measure: MeasureParameter = "moments",
        alpha: float = 0.01,
        delta: float | None = None,
        n_neighbors: float | None = None,
        within_block: str = "nan",
        pruning: str = "lasso",
        n_jobs: int | None = None,
        verbose: bool = False,
        missing: str = "raise",
    ) -> None:
        self.lags = lags
        self.criterion = criterion
        self.prune = prune
        self.ar_coefs = ar_coefs
        self.lingam_model = lingam_model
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

    def fit(  # type: ignore[override]
        self,
        X: Any,
        y: None = None,
        *,
        groups: Any = None,
        time: Any = None,
        covariates: Any = None,
    ) -> "VARGroupLiNGAM":
        """Find the blocks within one step, and the edges from earlier steps.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            One row for each unit and time. It is never changed.
        y : None
            Not used.
        groups : array-like, str or list of str, optional
            Each row's unit, in a panel. No lag crosses from one unit to another.
        time : str or array-like, optional
            The column of numbers or dates that orders the rows; by default they are in order, and
            evenly spaced. No lag crosses a gap in time.
        covariates : str, list of str or table, optional
            As in `GroupLiNGAM`: a trend, say, or the month as a category.

        Returns
        -------
        self
        """
        settings = self._settings()
        problem = self._read(X, Design(groups, covariates, None, time), settings)
        sample = self._fit_to(problem, settings).adjusted
        self._time = time if time is None or np.isscalar(time) else np.array(time)
        self.residuals_ = sample.values.T * sample.scales
        warn_of([IGNORED_Y] * (y is not None))
        warn_of(self._fit.warnings)
        return self

    @property
    def adjacency_matrices_(self) -> np.ndarray:
        """Edge weights ``[lag, to, from]``, in the units of ``X``."""
        return adjacency_matrices(fit_of(self))

    @property
    def lags_(self) -> int:
        """The number of lags that was chosen."""
        return fit_of(self).n_lags

    def edges(self, detail: bool = False) -> pd.DataFrame:
        """List the edges within one step, and then the lagged ones.

        Parameters
        ----------
        detail : bool
            Add ``confidence``, which is 1 for a lagged edge.

        Returns
        -------
        pandas.DataFrame
            As from `GroupLiNGAM`, with ``lag``.
        """
        return frames.lagged_edges_frame(fit_of(self), detail)

    def estimate_total_effect(  # type: ignore[override]
        self,
        X: Any,
        from_index: int | str,
        to_index: int | str,
        from_lag: int = 0,
        *,
        groups: Any = None,
        time: Any = None,
        covariates: Any = None,
    ) -> float:
        """Estimate how far one variable moves when another was raised by one unit, steps ago.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted.
        from_index, to_index : int or str
            Column positions or names.
        from_lag : int
            The steps from cause to outcome.
        groups, time, covariates : optional
            As in ``fit``; those of the fit are found again.

        Returns
        -------
        float
            The coefficient of the source, adjusted for its parents and its past. NaN, with a
            warning, where a block leaves it open.
        """
        fit = fit_of(self)
        check.check_count("from_lag", from_lag, least=0)
        table = self._read_fitted(X, Design(groups, covariates, None, time))
        source, about_source = position_of(fit.names, "from_index", from_index)
        target, about_target = position_of(fit.names, "to_index", to_index)
        if from_lag:
            value, warning = effects.later_effect(fit, table, source, target, from_lag)
        else:
            (value, *_), warning = effects.total_effect(
                Identification(fit, None), Study(table), source, target
            )
        warn_of([about_source, about_target, warning])
        return value

    def estimate_total_effect2(
        self, n_features: int, from_index: int | str, to_index: int | str, from_lag: int = 0
    ) -> float:
        """Return one of the `impulse_responses`, which needs no data.

        Parameters
        ----------
        n_features : int
            Not used; it is there for lingam's signature.
        from_index, to_index, from_lag
            As in ``estimate_total_effect``.

        Returns
        -------
        float
        """
        fit = fit_of(self)
        check.check_count("from_lag", from_lag, least=0)
        source, target = (
            position_of(fit.names, "from_index", from_index)[0],
            position_of(fit.names, "to_index", to_index)[0],
        )
        return float(responses(fit, from_lag)[-1, target, source])

    def impulse_responses(self, n_steps: int = 10) -> pd.DataFrame:
        """List how each variable moves, step by step, after one is raised by one unit for one step.

        Parameters
        ----------
        n_steps : int
            The last step. ``bootstrap`` gives the same with bands.

        Returns
        -------
        pandas.DataFrame
            ``from``, ``to``, ``step`` and ``response``, which is NaN where a block leaves it open.
        """
        check.check_count("n_steps", n_steps, least=0)
        return frames.responses_frame(fit_of(self).nodes, response=responses(fit_of(self), n_steps))

    def get_error_independence_p_values(self, X: Any = None, **design: Any) -> np.ndarray:
        """Test each pair of residuals for independence, as `GroupLiNGAM` does.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            By default the rows that were fitted, with any gaps filled.
        **design
            ``groups`` and ``covariates``, for other rows.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        if X is not None:
            return super().get_error_independence_p_values(X, **design)
        fit = fit_of(self)
        return residual_p_values(
            fit, Table(self.residuals_.T, fit.names, None, None, {}), self.verbose
        )

    def block_path(  # type: ignore[override]
        self,
        X: Any,
        deltas: Iterable[float] | None = None,
        *,
        groups: Any = None,
        time: Any = None,
        covariates: Any = None,
    ) -> pd.DataFrame:
        """Find the blocks within one step for a range of ``delta``, as `GroupLiNGAM` does.

        Parameters
        ----------
        X, groups, time, covariates
            As in ``fit``.
        deltas : iterable of float, optional
            By default, each ``delta`` at which the blocks change.

        Returns
        -------
        pandas.DataFrame
        """
        path, messages = self._trace(X, deltas, Design(groups, covariates, None, time))
        warn_of(messages)
        return path

    def bootstrap(  # type: ignore[override]
        self,
        X: Any,
        n_sampling: int,
        *,
        groups: Any = None,
        time: Any = None,
        covariates: Any = None,
    ) -> VARBootstrapResult:
        """Refit on resamples in which each row keeps its own past.

        The number of lags is chosen once. Rows are drawn in stretches if the residuals are still
        serial, and whole units are drawn from about 30 units on.

        Parameters
        ----------
        X, groups, time, covariates
            As in ``fit``.
        n_sampling : int
            The number of resamples.

        Returns
        -------
        VARBootstrapResult
        """
        result, messages = self._resample(
            VARBootstrapResult, X, n_sampling, Design(groups, covariates, None, time)
        )
        warn_of(messages)
        return result

    def _plan(self) -> Plan:
        return WholeTable(self.measure, "auto")

    def _settings(self) -> Settings:
        check.check_count("lags", self.lags)
        if self.criterion is not None:
            check.check_choice("criterion", self.criterion, CRITERIA)
        inner, wanted = self.lingam_model, "a GroupLiNGAM, an LGroupLiNGAM or None"
        check.require(
            inner is None or isinstance(inner, _BaseGroupLiNGAM), "lingam_model", inner, wanted
        )
        settings = super()._settings() if inner is None else inner._settings()
        return replace(
            settings,
            estimator=type(self).__name__,
            pruning=settings.pruning if self.prune else "none",
        )

    def _read(self, X: Any, design: Design, settings: Settings) -> Problem:
        table, hints = read_data(X, design, settings.missing)
        n_lags = self.lags if self.ar_coefs is None else len(self.ar_coefs)
        if self.ar_coefs is not None:
            hints.append(
                f"ar_coefs sets the number of lags to {n_lags}; its weights were estimated again."
            )
        elif self.criterion is not None and n_lags > 1:
            n_lags = choose_lags(_lagged(table, n_lags), self.criterion)
        return _pipeline.problem_of(_lagged(table, n_lags), hints, settings)

    def _read_fitted(self, X: Any, design: Design) -> Table:
        check.require(
            design.interventions is None,
            "interventions",
            design.interventions,
            "None: a series takes no experiments",
        )
        design = design if design.time is not None else design._replace(time=self._time)
        return _lagged(super()._read_fitted(X, design), self.lags_)


def _lagged(table: Table, n_lags: int) -> Table:
    lagged, size = with_lags(table, n_lags), len(table.names)
    n_rows, needed = (
        lagged.n_free_rows(None) + size * n_lags,
        int(_ROWS_PER_WEIGHT * size * (n_lags + 1)) + 5,
    )
    if n_rows < needed:
        raise ValueError(
            f"With lags={n_lags}, only {max(n_rows, 0)} rows have "
            f"their whole past, and {size} variables need "
            f"{needed}. Lower lags or drop columns; and check groups "
            f"and time, since no lag crosses a unit or a gap."
        )
    return without_lone_rows(lagged) if lagged.factors else lagged
