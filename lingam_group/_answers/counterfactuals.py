"""What each row would have been, had some variables been held at other values.

A row keeps its own disturbances. With the total effects T[to, from], and 1 on their diagonal,
holding the set S moves it by::

    R (new - old),    R = T[:, S] inv(T[S, S])

R holds the *responses*. The inverse takes out what one held variable does to another, and what
comes back through a loop. Then, in causal order, each curved equation that the change reaches
replaces its variable's shift by ``f(new parents) - f(old parents)``, and the difference is passed
on along the edges.

A yes or no variable is yes if its own disturbance, which is uniform, lies under its probability p.
So where p becomes q, a row is then yes with the probability::

    min(q / p, 1)  if it was yes,        max((q - p) / (1 - p), 0)  if it was no.

That is q on average, and leaves a row as it was if nothing changes.

Values and shifts have shape (n_variables, n_rows), and responses (n_variables, n_held).

References
----------
Pearl, J. (2009). *Causality*, sections 7.1 and 9.2.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._data.any_rows import UNKNOWN_CODE, Rows
from .._data.fit import Fit
from .._inference.additive import Curve, Levels
from .._inference.answer import Effects
from .._inference.identification import Method
from .._inference.paths import products_along_paths, reached_by_unknown_edges
from .._inference.regression import slopes
from .._inference.stored_effects import StoredMoments
from .._numeric.graphs import positions_in, reachability

# A standardised response up to this size is rounding error.
_MAX_ROUNDING = 1e-12
# Both values of so many yes or no variables are followed into later equations. Each doubles the
# work, so any further ones enter by their probability.
_MAX_BRANCHINGS = 5
# Keeps the probability of what was observed from being 0.
_MIN_PROBABILITY = 1e-12


class Mechanism:
    """How the rows of one group, or of all, respond to the ``held`` variables.

    Attributes
    ----------
    effects : Effects
    responses : ndarray of shape (n_variables, n_held)
    is_unidentified : ndarray of shape (n_variables,)
        The variables whose response is unknown.
    is_reached : ndarray of shape (n_variables,)
        The held ones, and those to which an edge or a curve may pass the change. Any other has at
        most a faint response, which pruning left out of the graph.
    is_changed : ndarray of shape (n_variables,)
        The variables that respond at all.
    curves : list of Curve
        The equations that the change passes through, in causal order.
    """

    def __init__(self, fit: Fit, held: list[int], effects: Effects, group: int | None) -> None:
        self.fit = fit
        self.held = held
        self.effects = effects
        model = StoredMoments(fit, group).model
        self.responses, self.is_unidentified = _responses(
            effects, held, products_along_paths(model)
        )
        std = fit.moments.residual_std
        self._responds = np.abs(self.responses) * std[held] > _MAX_ROUNDING * std[:, None]
        self._responds[held] = np.eye(len(held), dtype=bool)

        self._coef = model.graph.known_weights().copy()
        self._coef[held] = 0
        usable = self._usable_curves(group)
        is_arc = self._coef != 0
        for curve in usable:
            is_arc[curve.target, curve.parents] = True
        is_arc[:, held] |= fit.graph.unknown_pairs()[:, held] & self._responds
        is_arc[held] = False
        self._leads_to = reachability(is_arc) | np.eye(len(is_arc), dtype=bool)
        self.is_reached = self._leads_to[:, held].any(axis=1)
        self.curves = [curve for curve in usable if self._is_needed(curve)]

        self.is_changed = self._responds.any(axis=1) | self.is_unidentified
        self.is_changed |= self._leads_to[:, [curve.target for curve in self.curves]].any(axis=1)
        if self.curves:
            ratios = std[:, None] / std
            self._passed_on = np.linalg.inv(np.eye(len(std)) - self._coef / ratios) * ratios
            self._passed_on *= reachability(self._coef != 0) | np.eye(len(std), dtype=bool)

    def _usable_curves(self, group: int | None) -> list[Curve]:
        """Return the group's equations in causal order, but for those that a setting breaks.

        That of a block's member is the block's reduced form, which holds only while all of the
        block is free.
        """
        fit = self.fit
        stored = [] if fit.curves is None else map(Curve._make, fit.curves.equations)
        labels = fit.graph.labels
        curves = [
            curve
            for curve in stored
            if curve.group in (None, group)
            and labels[curve.target] not in labels[self.held]
            and not self.is_unidentified[[curve.target, *curve.parents]].any()
        ]
        positions = positions_in(fit.graph.order)
        return sorted(curves, key=lambda curve: positions[curve.target])

    def _is_needed(self, curve: Curve) -> bool:
        """Return whether the change meets a bend. If it does not, the linear effects serve."""
        bent = curve.curved_parents if curve.levels is None else curve.parents
        return bool(self.is_reached[bent].any())

    def curves_on_the_way(self, outcome: int) -> list[Curve]:
        """Return those of `curves` on which the outcome depends."""
        return [curve for curve in self.curves if self._leads_to[outcome, curve.target]]

    def with_curves(self, curves: list[Curve]) -> "Mechanism":
        """Return the same mechanism with these equations in place of `curves`."""
        other = copy.copy(self)
        other.curves = curves
        return other

    def move(self, rows: Rows, new_values: np.ndarray) -> np.ndarray:
        """Return the rows' values under the settings ``new_values``, shape (n_held, n_rows).

        A value is NaN if it is not identified, or if a cell that it needs is missing.
        """
        changes = new_values - rows.values[self.held]
        shifts = self.responses @ np.nan_to_num(changes)
        shifts[self._responds @ np.isnan(changes)] = np.nan
        shifts = self._follow(self.curves, rows, shifts, _MAX_BRANCHINGS)
        values = rows.values + shifts

        logistic = [curve.target for curve in self.curves]
        for variable in [] if self.fit.curves is None else self.fit.curves.binary:
            if self.is_changed[variable] and variable not in (*logistic, *self.held):
                values[variable] = self._shift_probability(variable, rows, shifts[variable])
        values[self.is_unidentified] = np.nan
        values[self.held] = new_values
        return values

    def _follow(
        self, curves: list[Curve], rows: Rows, shifts: np.ndarray, n_branchings: int
    ) -> np.ndarray:
        """Return the ``shifts`` once the ``curves`` have corrected them, one after the other."""
        for position, curve in enumerate(curves):
            target = curve.target
            change = self._change_of_terms(curve, rows, shifts)
            if curve.levels is None:
                shifts = self._with_shift(shifts, target, change)
                continue

            no, yes = self.fit.moments.ranges[target]
            log_odds = _log_odds(self.fit, curve, rows)
            was_yes = (rows.values[target] - no) / (yes - no)
            was_yes = np.where(np.isnan(was_yes), expit(log_odds), was_yes)
            is_yes = _probability_given_outcome(was_yes, expit(log_odds), expit(log_odds + change))
            is_yes = np.where(change == 0, was_yes, is_yes)

            later = curves[position + 1 :]
            is_affected = self._leads_to[:, target]
            if n_branchings and any(is_affected[other.target] for other in later):
                # A curve's mean over yes and no is not its value at their mean.
                if_no, if_yes = (
                    self._follow(
                        later, rows, self._with_shift(shifts, target, shift), n_branchings - 1
                    )
                    for shift in (np.array([[0], [1]]) - was_yes) * (yes - no)
                )
                if_no[is_affected] += is_yes * (if_yes - if_no)[is_affected]
                return if_no
            shifts = self._with_shift(shifts, target, (is_yes - was_yes) * (yes - no))
        return shifts

    def _change_of_terms(self, curve: Curve, rows: Rows, shifts: np.ndarray) -> np.ndarray:
        """Return ``Σ_k f_k(new parent) - f_k(old parent)``, shape (n_rows,)."""
        change = np.zeros(shifts.shape[1])
        for parent in np.compress(self.is_reached[curve.parents], curve.parents).tolist():
            old = rows.values[parent]
            if parent not in curve.curved_parents:  # a line's slope is the same anywhere
                old = np.zeros(len(old))
            difference = curve.part(parent, old + shifts[parent]) - curve.part(parent, old)
            change += np.where(shifts[parent] == 0, 0, difference)
        return change

    def _with_shift(self, shifts: np.ndarray, variable: int, shift: np.ndarray) -> np.ndarray:
        """Return ``shifts`` with another for one variable, and the difference passed on."""
        is_affected = self._passed_on[:, variable] != 0
        corrected = shifts.copy()
        difference = shift - shifts[variable]
        corrected[is_affected] += np.outer(self._passed_on[is_affected, variable], difference)
        return corrected

    def _shift_probability(self, variable: int, rows: Rows, shift: np.ndarray) -> np.ndarray:
        """Move a yes or no variable by a linear effect, as where an instrument identifies that.

        The probability before the shift is its linear prediction from the held variables.
        """
        fit = self.fit
        assert fit.curves is not None
        means = fit.curves.means
        std = fit.moments.residual_std
        coef = (
            slopes(fit.moments.correlation, self.held)[:, variable] * std[variable] / std[self.held]
        )
        predicted = (
            means[variable] + coef @ np.nan_to_num(rows.values[self.held].T - means[self.held]).T
        )

        no, yes = fit.moments.ranges[variable]
        before = np.clip((predicted - no) / (yes - no), 0, 1)
        after = np.clip(before + shift / (yes - no), 0, 1)
        was_yes = (rows.values[variable] - no) / (yes - no)
        return no + (yes - no) * _probability_given_outcome(was_yes, before, after)


def _responses(
    effects: Effects, held: list[int], along_known_edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return R, and the mask of the variables whose response is unknown.

    An unknown edge does no harm if it ends at another held variable. There the effects
    ``along_known_edges``, shape (n_variables, n_variables), stand in.
    """
    fit = effects.fit
    assert isinstance(fit, Fit)
    total: np.ndarray = np.empty((len(fit.names), len(held)))
    for column, cause in enumerate(held):
        instrumented = effects.identification.instrumented(cause)
        sharing = () if instrumented is None else instrumented.treatments[1:]
        total[:, column] = effects.of(cause, [other for other in sharing if other in held])
    is_unknown = np.isnan(total)
    is_harmless = is_unknown & ~reached_by_unknown_edges(fit.graph, held, held)
    # An item's edges stand for those of its hidden cause, which setting the item does not move.
    is_harmless &= ~np.isin(held, fit.latent.items)
    for outcome, column in np.argwhere(is_harmless).tolist():
        route = effects.identification.route(held[column], outcome)
        is_harmless[outcome, column] = route.method == Method.PATHS
    is_unidentified = (is_unknown & ~is_harmless).any(axis=1)
    # An effect that is known in total cannot be split, if its part through a held variable is not.
    is_known_effect = ~is_unknown & (total != 0)
    is_unidentified |= (is_known_effect & (is_known_effect @ is_unknown[held])).any(axis=1)
    is_unidentified[held] = False

    total = np.where(is_unknown, along_known_edges[:, held], total)
    # The inverse is taken in standard deviations, so that the columns' units cannot spoil it.
    std_ratio = fit.moments.residual_std[:, None] / fit.moments.residual_std[held]
    standardised = total / std_ratio
    return standardised @ np.linalg.inv(standardised[held]) * std_ratio, is_unidentified


def _log_odds(fit: Fit, curve: Curve, rows: Rows) -> np.ndarray:
    """Return each row's log odds under a logistic equation; NaN where a term is not known.

    A group or category that was not fitted gets the average level.
    """
    assert curve.levels is not None
    levels = Levels._make(curve.levels)
    log_odds = sum(curve.part(parent, rows.values[parent]) for parent in curve.parents)
    log_odds += levels.intercept - curve.coef @ levels.term_means
    if lacks_design(fit, rows):
        return np.full_like(log_odds, np.nan)

    factors = [] if rows.groups is None else [rows.groups]
    if rows.covariates is not None:
        log_odds += levels.control_coef @ rows.covariates.numbers
        factors.extend(rows.covariates.category_codes)
    for codes, effects in zip(factors, levels.fixed_effects, strict=True):
        is_fitted = (codes != UNKNOWN_CODE) & (codes < len(effects))
        log_odds[is_fitted] += effects[codes[is_fitted]]
    return log_odds


def lacks_design(fit: Fit, rows: Rows) -> list[str]:
    """Return the keywords that the fit had, and whose cells are not known for these rows."""
    found = {"groups": rows.groups, "covariates": rows.covariates}
    return [key for key, cells in found.items() if cells is None and key in fit.schema.row_design]


def _probability_given_outcome(
    was_yes: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Return each row's probability of yes, given its outcome, once ``before`` became ``after``."""
    falls = np.maximum(before - after, 0) / np.maximum(before, _MIN_PROBABILITY)
    rises = np.maximum(after - before, 0) / np.maximum(1 - before, _MIN_PROBABILITY)
    return was_yes * (1 - falls) + (1 - was_yes) * rises


class Part(NamedTuple):
    """The rows that share a mechanism."""

    is_member: np.ndarray  # (n_rows,): among all the rows
    rows: Rows
    mechanism: Mechanism


def split_by_mechanism(fit: Fit, rows: Rows, held: list[int], pooled: Effects) -> list[Part]:
    """Give each large group its own mechanism if slopes differ, and all other rows the average."""
    own_group = np.full(rows.values.shape[1], UNKNOWN_CODE)
    if fit.equations.slopes_differ and len(fit.equations.large_groups):
        if rows.groups is None:
            raise ValueError(
                "The fitted slopes differ between groups, so each row's group is needed. Pass "
                "groups=."
            )
        is_large = np.isin(rows.groups, fit.equations.large_groups)
        own_group[is_large] = rows.groups[is_large]

    parts = []
    for code in np.unique(own_group).tolist():
        group = None if code == UNKNOWN_CODE else code
        effects = pooled if group is None else Effects(fit, group=group)
        is_member = own_group == code
        parts.append(Part(is_member, rows.take(is_member), Mechanism(fit, held, effects, group)))
    return parts


def move_rows(parts: list[Part], new_values: np.ndarray) -> np.ndarray:
    """Return the values of all the rows under the settings, of shape (n_held, n_rows)."""
    values = np.empty((len(parts[0].rows.values), new_values.shape[1]))
    for is_member, rows, mechanism in parts:
        values[:, is_member] = mechanism.move(rows, new_values[:, is_member])
    return values
