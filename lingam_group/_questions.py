"""The questions that every fitted estimator answers: effects, settings and root causes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from . import _pipeline
from ._answers.effect import describe_effect
from ._answers.hidden_effect import describe_hidden_effect, names_a_hidden_cause
from ._answers.mediation import mediation
from ._answers.root_causes import root_causes
from ._answers.setting_for import setting_for
from ._answers.total_effects import total_effects
from ._answers.what_if import refuse_a_series, what_if
from ._base import _BaseGroupLiNGAM, fit_of
from ._checks.effects import about_the_effect
from ._estimate import effects
from ._estimate.columns import position_of, read_fitted, read_question
from ._estimate.identification import Identification
from ._input import parameters as check
from ._input.data import Data
from ._input.reading import Design
from ._report.effect import Effect
from ._report.setting import Setting
from ._report.warning import warn_of

_ANOTHER = "another column than the cause"


class _QuestionedLiNGAM(_BaseGroupLiNGAM):
    """A model whose fitted graph can be asked about causes and their effects."""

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
            Data with the columns that were fitted.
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
            NaN if the effect is not identified, and otherwise 0 if the target comes earlier in the
            order. A warning also comes if the answer rests on a doubtful direction or tie.
        """
        fit, design = fit_of(self), Design(groups, covariates, interventions, clusters, time)
        ends = {"from_index": from_index, "to_index": to_index}
        if names_a_hidden_cause(fit, from_index, to_index):
            effect = describe_hidden_effect(
                fit, self._read_fitted(X, design), ends, from_lag, 0.95, 0
            )
            warn_of(effect.caveats)
            return effect.estimate
        question, messages = read_question(fit, from_lag, **ends)
        table = read_fitted(fit, X, design)
        study = effects.study_for(fit, table, question)
        identification = Identification(fit, table.targets)
        value = effects.total_effect(identification, study, question).value
        warn_of([*messages, about_the_effect(identification, study, question, value)])
        return value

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
            Data with the columns that were fitted.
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
        fit, fitted = fit_of(self), self._as_fitted()
        design = Design(groups, covariates, interventions, clusters, time)
        check.check_level(level)
        check.check_count("n_sampling", n_sampling, least=0)
        ends = {"cause": cause, "outcome": outcome}
        if names_a_hidden_cause(fit, cause, outcome):
            data = self._read_fitted(X, design)
            effect = describe_hidden_effect(fit, data, ends, from_lag, level, n_sampling)
            warn_of(effect.caveats)
            return effect
        question, messages = read_question(fit, from_lag, **ends)
        is_itself = question.cause == question.outcome and not from_lag
        check.require(not is_itself, "outcome", outcome, _ANOTHER)
        effect, caveats = describe_effect(
            fit,
            self._read_fitted(X, design),
            fitted._settings(),
            question,
            level,
            n_sampling,
            fitted._seed(),
        )
        warn_of([*messages, *caveats])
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
            Data with the columns that were fitted.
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
        table = read_fitted(fit, X, Design(groups, covariates, interventions, clusters, time))
        frame, message = total_effects(fit, table, level)
        warn_of([message])
        return frame

    def mediation(
        self,
        X: Any,
        cause: int | str,
        outcome: int | str,
        through: int | str | Iterable[int | str],
        *,
        level: float = 0.95,
        groups: Any = None,
        covariates: Any = None,
        interventions: Any = None,
        clusters: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Split an effect into the part that passes through some mediators, and the rest.

        It assumes that effects add, and that no hidden cause acts on both a mediator and the
        outcome. Randomising the cause does not ensure that, so a warning says how strong such a
        cause would have to be.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted.
        cause, outcome : int or str
            Column positions or names.
        through : int, str or list of them
            The mediators. A path is indirect if it passes any of them.
        level : float
            Of the intervals, which are given the graph.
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
        question, messages = read_question(fit, 0, cause=cause, outcome=outcome)
        columns = (
            list(through)
            if isinstance(through, Iterable) and not isinstance(through, str)
            else [through]
        )
        resolved = [position_of(fit.names, "through", column) for column in columns]
        mediators = [position for position, _ in resolved]
        check.require(question.cause != question.outcome, "outcome", outcome, _ANOTHER)
        are_distinct = len({question.cause, question.outcome, *mediators}) == len(mediators) + 2 > 2
        wanted = "one or more columns, each once, other than the cause and the outcome"
        check.require(are_distinct, "through", through, wanted)
        table = read_fitted(fit, X, Design(groups, covariates, interventions, clusters, time))
        frame, caveats = mediation(fit, table, question, mediators, level)
        warn_of([*messages, *(message for _, message in resolved), *caveats])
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
        large group moves by its own.

        Parameters
        ----------
        X : array-like, DataFrame or Series
            Rows with the columns that were fitted, which are matched by name. Others are passed on.
        settings : dict
            Maps each column that is held to its value, or to a value for each row.
        groups : optional
            As in ``fit``; needed only where slopes differ, and ``X`` does not name the groups.
        covariates, interventions, clusters, time : optional
            Not used, since a setting leaves them as they were.

        Returns
        -------
        pandas.DataFrame
            NaN where a block leaves the answer open. A column of words that is moved is given as
            its codes, which for two words are probabilities.

        Warns
        -----
        GroupLiNGAMWarning
            For a NaN, a setting outside the fitted data, and a doubtful arrow at a setting.
        """
        frame, messages = what_if(fit_of(self), X, settings, groups)
        warn_of(messages)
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

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Data with the columns that were fitted.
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
            A number, with an ``interval``. NaN, with a warning, if the effect is 0 or unknown.
        """
        fit = fit_of(self)
        refuse_a_series(fit, "setting_for")
        check.check_level(level)
        check.require(check.is_real(target) and np.isfinite(target), "target", target, "a number")
        question, messages = read_question(fit, 0, cause=cause, outcome=outcome)
        check.require(question.cause != question.outcome, "outcome", outcome, _ANOTHER)
        table = read_fitted(fit, X, Design(groups, covariates, interventions, clusters, time))
        setting, caveats = setting_for(fit, table, question, float(target), level)
        warn_of([*messages, *caveats])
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
        frame, messages = root_causes(fit_of(self), X, odd, design)
        warn_of(messages)
        return frame

    def _read_fitted(self, X: Any, design: Design) -> Data:
        table = read_fitted(fit_of(self), X, design)
        return _pipeline.data_of(table, [], self._as_fitted()._settings())
