"""The estimator for time series, a structural vector autoregression with blocks.

It is the ordinary fit of a table in which the earlier values of the variables are controls: they
come first, are not searched, and enter every equation. So this module only chooses the number of
lags, adds them to the table, and gives the answers that run over several steps.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from . import _pipeline
from ._answers.questions import read_question
from ._base import _BaseGroupLiNGAM, fit_of
from ._data import parameters as check
from ._data.centring import Completed
from ._data.design import Design
from ._data.lags import LAG_CRITERIA, choose_lags
from ._data.parameters import RandomState
from ._data.prior import Data
from ._data.reading import lagged
from ._data.schema import Schema, read_data
from ._data.table import Table
from ._discovery.measures import MeasureParameter
from ._discovery.search import Plan, WholeTablePlan
from ._estimators import GroupLiNGAM, LGroupLiNGAM
from ._inference.responses import adjacency_matrices, responses, scaled_responses
from ._inference.study import residual_p_values
from ._pipeline import Settings
from ._report import frames
from ._report.results import emit_warnings
from ._series_bootstrap import VARBootstrapResult


class VARGroupLiNGAM(_BaseGroupLiNGAM):
    """Find lagged edges, and the order of blocks of variables within one step.

    The model is ``x[t] = B0 x[t] + B1 x[t-1] + ... + Bk x[t-k] + e[t]``. Whatever acts faster than
    the sampling, and any hidden cause, may tie variables within a step; those share a block.
    Choose it wherever you would run ``lingam.VARLiNGAM``. It has the attributes and methods of
    `GroupLiNGAM`, which here speak of one step. In a panel, ``groups`` are the units, and no lag
    crosses from one to another or across a gap in ``time``.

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
        Gives the search, the seed and any of the parameters below that are left at their defaults.
        It is not fitted or changed.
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

    _bootstrap_result = VARBootstrapResult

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

    @property
    def adjacency_matrices_(self) -> np.ndarray:
        """Edge weights ``[lag, to, from]``, in the units of ``X``."""
        return adjacency_matrices(fit_of(self))

    @property
    def lags_(self) -> int:
        """The number of lags that was chosen."""
        return fit_of(self).schema.n_lags

    @property
    def _lags(self) -> int:
        """The name under which lingam's users read the number of lags."""
        return self.lags_ if hasattr(self, "_fit") else self.lags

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
        question, messages = read_question(fit, from_lag, from_index=from_index, to_index=to_index)
        emit_warnings(messages)
        return float(responses(fit, from_lag)[-1, question.outcome, question.cause])

    def impulse_responses(
        self, n_steps: int = 10, *, cumulative: bool = False, shock: str = "unit"
    ) -> pd.DataFrame:
        """List how each variable moves, step by step, after one is raised by one unit for one step.

        Parameters
        ----------
        n_steps : int
            The last step. ``bootstrap`` gives the same with bands.
        cumulative : bool
            Sum the responses up to each step, as for the level of a variable given as growth.
        shock : {"unit", "sd"}
            Raise each variable by one unit, or its disturbance by one standard deviation.

        Returns
        -------
        pandas.DataFrame
            ``from``, ``to``, ``step`` and ``response``, which is NaN where a block leaves it open.
        """
        check.check_impulse_response_options(n_steps, cumulative, shock)
        fit = fit_of(self)
        response = scaled_responses(fit, n_steps, cumulative, shock)
        return frames.responses_frame(fit.nodes, response=response)

    def get_error_independence_p_values(self, X: Any = None, **design: Any) -> np.ndarray:
        """Test each pair of residuals for independence, as `GroupLiNGAM` does.

        Parameters
        ----------
        X : array-like or DataFrame, optional
            By default the rows that were fitted, with any gaps filled.
        **design
            As in ``fit``, for other rows.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        if X is not None:
            return super().get_error_independence_p_values(X, **design)
        fit = fit_of(self)
        # The design is already taken out of the residuals, so their table has none.
        residuals = Table(self.residuals_.T, Schema(fit.names, is_named=False, codings={}))
        return residual_p_values(fit, residuals, self.verbose)

    def _plan(self) -> Plan:
        return WholeTablePlan(self.measure, "auto")

    def _inner(self) -> _BaseGroupLiNGAM | None:
        """Return a copy of ``lingam_model`` that also has the parameters which were set here.

        A parameter that is set in both must agree, except that the copy keeps its own seed.
        """
        inner = self.lingam_model
        if inner is None:
            return None
        is_valid = isinstance(inner, GroupLiNGAM | LGroupLiNGAM)
        check.require(is_valid, "lingam_model", inner, "a GroupLiNGAM, an LGroupLiNGAM or None")
        defaults = VARGroupLiNGAM().get_params()
        merged = inner.get_params(deep=False)
        for name, value in self.get_params(deep=False).items():
            if name not in merged or _is_same(value, defaults[name]):
                continue
            if _is_same(merged[name], defaults[name]):
                merged[name] = value
            elif name != "random_state" and not _is_same(merged[name], value):
                raise ValueError(f"{name} is set both here and in lingam_model. Set it in one.")
        return type(inner)(**merged)

    def _random_state(self) -> RandomState:
        inner = self._inner()
        if inner is not None and self.random_state is None:
            return inner.random_state
        return self.random_state

    def _seed(self) -> int:
        inner = self._inner()
        return super()._seed() if inner is None else inner._seed()

    def _settings(self) -> Settings:
        check.check_count("lags", self.lags)
        if self.criterion is not None:
            check.check_choice("criterion", self.criterion, LAG_CRITERIA)
        inner = self._inner()
        settings = super()._settings() if inner is None else inner._settings()
        pruning = settings.pruning if self.prune else "none"
        return replace(settings, estimator=type(self).__name__, pruning=pruning)

    def _read(self, X: Any, design: Design, settings: Settings) -> Data:
        """Read a new series, choose the number of lags, and add them to its controls."""
        table, warnings = read_data(X, design, settings.missing, is_series=True)
        n_lags = self.lags if self.ar_coefs is None else len(self.ar_coefs)
        if self.ar_coefs is not None:
            warnings.append(
                f"ar_coefs sets the number of lags to {n_lags}; its weights were estimated again."
            )
        elif self.criterion is not None and n_lags > 1:
            n_lags = choose_lags(table, n_lags, self.criterion)
        return _pipeline.data_of(lagged(table, n_lags), warnings, settings)

    def _fit_to(self, data: Data, settings: Settings) -> Completed:
        completed = super()._fit_to(data, settings)
        residuals = completed.adjusted
        self.residuals_ = residuals.values.T * residuals.std
        return completed


def _is_same(first: Any, second: Any) -> bool:
    """Compare two values of a parameter, which may be arrays."""
    return first is second or np.array_equal(first, second)
