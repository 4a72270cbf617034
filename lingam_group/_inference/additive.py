"""Fit one equation as an additive model, or as a logistic one for a yes or no variable.

The two forms are::

    y = Σ_k f_k(parent_k) + controls + e        logit P(y) = Σ_k f_k(parent_k) + controls

Each f_k is a natural cubic spline if it is clearly curved, and else a straight line. A *design* has
shape (n_terms, n_rows). Start at `fit_equation`.

References
----------
Mundlak, Y. (1978). On the pooling of time series and cross section data. *Econometrica* 46.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit, fdtrc

from .._data.design import are_many_groups, group_means
from .._data.fixed_effects import Absorber
from .._data.table import Table
from .._numeric.graphs import submatrix
from .._numeric.small_arrays import RIDGE, invert, solve, with_ridge
from .._numeric.splines import N_KNOTS, ROWS_TO_ESTIMATE, choose_knots, spline_terms

# A curve is clear if it explains this share of what a line leaves, and passes tests at this level.
MIN_SHARE = 0.02
ALPHA = 1e-4
# A curve is fitted only with so many rows for each term of its equation.
_MIN_ROWS_PER_TERM = 4
# In a logistic equation, a factor with at most so many categories gets a dummy for each.
_MAX_DUMMIES = 30
# The penalty on the variance of the log odds, which keeps them finite if the classes are separable.
_PENALTY = 0.02
_MAX_NEWTON_STEPS = 25
_TOLERANCE = 0.01  # on the squared Newton decrement: twice the nats that one more step would gain
_MIN_WEIGHT = 1e-6  # of a row in such a step
# Keeps the deleted residual of a row finite if a term fits that row alone.
_MAX_LEVERAGE = 1 - 1e-6


class Levels(NamedTuple):
    """What a logistic equation adds to the terms of its parents, in log odds."""

    intercept: float
    term_means: np.ndarray  # (n_terms,): the parents' terms count by how far they lie from these
    control_coef: np.ndarray  # (c,): of the numeric covariates
    fixed_effects: list[np.ndarray]  # for each of `Table.fixed_effects`, by code; 0 on average


class Curve(NamedTuple):
    """One equation. A fit stores it as a plain tuple."""

    target: int
    group: int | None  # in which it holds, or None for all
    parents: list[int]
    knots: list[np.ndarray]  # of each parent; two make a straight line
    coef: np.ndarray  # (n_terms,): of each parent's `spline_terms` in turn
    covariance: np.ndarray  # of ``coef``, and then of a logistic equation's intercept
    dof: float  # of that covariance
    levels: tuple | None  # the fields of `Levels`; None unless the equation is logistic

    @property
    def curved_parents(self) -> list[int]:
        """The parents that have a spline."""
        return [k for k, knots in zip(self.parents, self.knots, strict=True) if len(knots) > 2]

    def part(self, parent: int, values: np.ndarray) -> np.ndarray:
        """Return one parent's f_k at its ``values``, shape (n_rows,)."""
        index = self.parents.index(parent)
        start = sum(len(knots) - 1 for knots in self.knots[:index])
        terms = spline_terms(values, self.knots[index])
        return self.coef[start : start + len(terms)] @ terms

    def shifted(self, step: np.ndarray) -> "Curve":
        """Return the equation with ``step`` added to the parameters that ``covariance`` is of."""
        curve = self._replace(coef=self.coef + step[: len(self.coef)])
        if self.levels is None:
            return curve
        levels = Levels._make(self.levels)
        return curve._replace(levels=levels._replace(intercept=levels.intercept + step[-1]))


class Problem(NamedTuple):
    """An equation to fit."""

    target: int
    group: int | None
    parents: list[int]  # in the linear model
    suspects: list[int]  # the causes that may have a curve, whether parents or not
    is_binary: bool


class Fitted(NamedTuple):
    """An equation, with what a test of it needs."""

    curve: Curve
    table: Table  # the rows that it was fitted on
    residuals: np.ndarray  # (n_rows,)


class _Terms(NamedTuple):
    """A design, and what each of its terms stands for."""

    design: np.ndarray
    causes: np.ndarray  # (n_terms,): the variable of each term, or -1 for a control
    is_optional: np.ndarray  # (n_terms,): whether it is there only if that variable's curve is

    def select(self, kept: np.ndarray) -> "_Terms":
        """Return the terms at some rising indices."""
        if len(kept) == len(self.causes):
            return self
        return _Terms(self.design[kept], self.causes[kept], self.is_optional[kept])

    def without_tests(self) -> "_Terms":
        """Return the same terms, with none optional."""
        return self._replace(is_optional=np.zeros(len(self.design), bool))

    def with_controls(self, controls: np.ndarray) -> "_Terms":
        """Return the terms, and after them those of ``controls``, shape (n_controls, n_rows)."""
        return _Terms(
            np.vstack([self.design, controls]),
            np.append(self.causes, np.full(len(controls), -1)),
            np.append(self.is_optional, np.zeros(len(controls), bool)),
        )


class _Dependence(NamedTuple):
    """What keeps the rows from counting as independent."""

    n_absorbed: int  # the degrees of freedom of the fixed effects that are not in the design
    effective_share: float
    clusters: np.ndarray | None  # (n_rows,), if there are enough of them for a covariance


class _Solution(NamedTuple):
    """Least squares on the terms that were kept."""

    kept: np.ndarray  # their indices
    coef: np.ndarray
    covariance: np.ndarray
    dof: float
    residuals: np.ndarray


def fit_equation(table: Table, problem: Problem, effective_share: float) -> Fitted | None:
    """Fit an equation on the rows that have all its cells, and in which its variable was not set.

    Returns None if a line serves as well, or if those rows cannot give the equation.
    """
    causes = sorted({*problem.parents, *problem.suspects})
    table = _usable_rows(table, problem.target, causes)
    if table.n_rows < _MIN_ROWS_PER_TERM * (len(causes) + 1):
        return None
    outcome = table.values[problem.target]
    knots = {cause: _knots_of(table.values[cause], cause in problem.suspects) for cause in causes}
    if outcome.min() == outcome.max() or any(ends[0] == ends[-1] for ends in knots.values()):
        return None

    clusters = table.groups if table.clusters is None else table.clusters
    has_clusters = clusters is not None and are_many_groups(clusters)
    dependence = _Dependence(1, effective_share, clusters if has_clusters else None)
    fit_terms = _fit_logistic if problem.is_binary else _fit_additive

    terms = _terms_of(table, knots, problem.parents)
    if table.n_rows < _MIN_ROWS_PER_TERM * len(terms.design):
        terms = terms.select(np.flatnonzero(~terms.is_optional))
    terms, solution, levels = fit_terms(table, terms, outcome, dependence)
    curved = set(terms.causes[terms.is_optional].tolist())
    parents = sorted({*problem.parents, *curved})
    if not (curved or (problem.is_binary and parents)):
        return None
    knots = {cause: knots[cause] if cause in curved else knots[cause][[0, -1]] for cause in parents}

    coarse = [cause for cause in curved if len(knots[cause]) < N_KNOTS]
    finer = {cause: choose_knots(table.values[cause], ROWS_TO_ESTIMATE) for cause in coarse}
    if any(len(finer[cause]) > len(knots[cause]) for cause in coarse):
        knots |= finer
        terms = _terms_of(table, knots, parents).without_tests()
        terms, solution, levels = fit_terms(table, terms, outcome, dependence)

    n_terms = np.count_nonzero(terms.causes >= 0)  # the controls come last
    estimated = [*range(n_terms), -1] if problem.is_binary else list(range(n_terms))
    curve = Curve(
        target=problem.target,
        group=problem.group,
        parents=parents,
        knots=list(knots.values()),
        coef=solution.coef[:n_terms],
        covariance=submatrix(solution.covariance, estimated),
        dof=solution.dof,
        levels=None if levels is None else tuple(levels),
    )
    return Fitted(curve, table, solution.residuals)


def _usable_rows(table: Table, target: int, causes: list[int]) -> Table:
    is_usable = np.ones(table.n_rows, bool)
    if table.has_gaps:
        is_usable &= ~np.isnan(table.values[[target, *causes]]).any(axis=0)
        if table.controls is not None:
            is_usable &= ~np.isnan(table.controls.numbers).any(axis=0)
    if table.targets is not None:
        is_usable &= ~table.targets[table.groups, target]
    return table if is_usable.all() else table.take_rows(np.flatnonzero(is_usable))


def _knots_of(values: np.ndarray, is_suspect: bool) -> np.ndarray:
    return choose_knots(values) if is_suspect else np.array([values.min(), values.max()])


def _terms_of(table: Table, knots: dict[int, np.ndarray], parents: list[int]) -> _Terms:
    """Return the terms of each cause in ``knots``, and then the numeric covariates."""
    design = [spline_terms(table.values[cause], knots[cause]) for cause in knots]
    causes = [cause for cause in knots for _ in knots[cause][1:]]
    is_optional = [
        index > 0 or cause not in parents
        for cause in knots
        for index in range(len(knots[cause]) - 1)
    ]
    terms = _Terms(np.concatenate(design), np.array(causes), np.array(is_optional))
    return terms if table.controls is None else terms.with_controls(table.controls.numbers)


def without_fixed_effects(values: np.ndarray, table: Table) -> tuple[np.ndarray, int]:
    """Take out the table's fixed effects, or else the means; count their degrees of freedom."""
    if not table.fixed_effects:
        return values - values.sum(axis=1, keepdims=True) / table.n_rows, 1
    absorber = Absorber(table.fixed_effects, table.n_rows)
    return absorber.centred(values), absorber.n_absorbed


# Least squares


def _fit_additive(
    table: Table, terms: _Terms, outcome: np.ndarray, dependence: _Dependence
) -> tuple[_Terms, _Solution, Levels | None]:
    """Return the terms that are kept, and their fit. Levels cancel out of a difference."""
    centred, n_absorbed = without_fixed_effects(np.vstack([outcome, terms.design]), table)
    outcome, design = centred[0], centred[1:]
    dependence = dependence._replace(n_absorbed=n_absorbed)
    solution = _keep_clear_curves(terms._replace(design=design), outcome, dependence)
    return terms.select(solution.kept), solution, None


def _keep_clear_curves(terms: _Terms, outcome: np.ndarray, dependence: _Dependence) -> _Solution:
    """Fit by least squares, and drop the weakest curve until all are clear.

    A curve must pass Wald's test twice: with the classical covariance, and with the sandwich, so
    that neither a few rows nor uneven noise can make it.
    """
    gram = with_ridge(terms.design @ terms.design.T)
    products = terms.design @ outcome
    total = outcome @ outcome
    # The cause whose curve each term is part of, or None.
    curve_of = [
        cause if is_optional else None
        for cause, is_optional in zip(terms.causes.tolist(), terms.is_optional, strict=True)
    ]
    kept = list(range(len(gram)))
    while True:
        inverse = invert(submatrix(gram, kept))
        coef = inverse @ products.take(kept)
        design = terms.design if len(kept) == len(gram) else terms.design.take(kept, 0)
        residuals = outcome - coef @ design
        n_free = max(len(outcome) - dependence.n_absorbed - len(coef), 1)
        curves = _spans([curve_of[term] for term in kept])

        # The gain of a curve is the sum of squares that it explains, over that which is left.
        left = residuals @ residuals + RIDGE * total
        gains = {cause: _wald(coef, inverse, tested) / left for cause, tested in curves.items()}
        n_effective = n_free * dependence.effective_share
        unclear = [
            cause
            for cause, gain in gains.items()
            if gain < MIN_SHARE or chdtrc(len(coef[curves[cause]]), gain * n_effective) > ALPHA
        ]
        if not unclear:
            influence, dof = _influence(design, inverse, residuals, n_free, dependence)
            covariance = influence @ influence.T
            unclear = [
                cause
                for cause, tested in curves.items()
                if _robust_p_value(coef, covariance, influence, tested, dof) > ALPHA
            ]
            if not unclear:
                return _Solution(np.array(kept, int), coef, covariance, dof, residuals)
        weakest = min(unclear, key=gains.__getitem__)
        kept = [term for term in kept if curve_of[term] != weakest]


def _spans(curve_of: list[int | None]) -> dict[int, slice]:
    """Return the terms of each curve, which are adjacent, given the curve of each term or None."""
    starts = {cause: curve_of.index(cause) for cause in curve_of if cause is not None}
    return {cause: slice(start, start + curve_of.count(cause)) for cause, start in starts.items()}


def _wald(coef: np.ndarray, covariance: np.ndarray, tested: slice) -> float:
    """Return ``b' inv(V) b`` for some of the coefficients."""
    return float(coef[tested] @ solve(with_ridge(covariance[tested, tested]), coef[tested]))


def _robust_p_value(
    coef: np.ndarray, covariance: np.ndarray, influence: np.ndarray, tested: slice, dof: float
) -> float:
    """Test q coefficients by Hotelling's T², with the sandwich ``covariance`` of the ``influence``.

    A sandwich that rests on a few rows is itself noisy. If row i holds the part c_i of it, with
    Σ c = q, a Wishart matrix with ``q (q + 1) / Σ c²`` degrees of freedom is about as noisy.
    """
    coef = coef[tested]
    influence = influence[tested]
    n_tested = len(coef)
    precision = invert(with_ridge(covariance[tested, tested]))
    parts = np.einsum("ij,ij->j", precision @ influence, influence)
    dof = min(dof, n_tested * (n_tested + 1) / max(parts @ parts, RIDGE))
    n_left = max(dof - n_tested + 1, 1)
    statistic = max(coef @ precision @ coef, 0)
    return float(fdtrc(n_tested, n_left, statistic * n_left / (n_tested * dof)))


def _influence(
    design: np.ndarray,
    inverse: np.ndarray,
    residuals: np.ndarray,
    n_free: int,
    dependence: _Dependence,
) -> tuple[np.ndarray, float]:
    """Return how far each row, or else each cluster, moves the coefficients; and their dof.

    The result, of shape (n_terms, n_rows or n_clusters), times its transpose is the HC3 covariance.
    """
    influence = inverse @ design
    leverage = np.einsum("ij,ij->j", influence, design) + 1 / len(residuals)
    deleted_residuals = residuals / (1 - np.minimum(leverage, _MAX_LEVERAGE))
    if dependence.clusters is None:
        inflation = (n_free + dependence.n_absorbed) / n_free / dependence.effective_share
        influence *= deleted_residuals * np.sqrt(inflation)
        return influence, n_free
    influence *= deleted_residuals
    n_clusters = np.count_nonzero(np.bincount(dependence.clusters))
    n_codes = dependence.clusters.max() + 1
    sums = np.reshape([np.bincount(dependence.clusters, row) for row in influence], (-1, n_codes))
    return sums * np.sqrt(n_clusters / (n_clusters - 1)), n_clusters - 1


# The logistic equation


def _fit_logistic(
    table: Table, terms: _Terms, values: np.ndarray, dependence: _Dependence
) -> tuple[_Terms, _Solution, Levels]:
    """Return the terms that are kept, their fit, and the levels.

    The curves are tested by one weighted least-squares step from the fit without them, which is a
    score test.
    """
    is_yes = values == values.max()
    n_covariates = np.count_nonzero(terms.causes < 0)
    lines = terms.design[(terms.causes >= 0) & ~terms.is_optional]
    factors = [_factor_terms(codes, lines) for codes in table.fixed_effects]
    by_row = [factor[:, codes] for factor, codes in zip(factors, table.fixed_effects, strict=True)]
    terms = terms.with_controls(np.vstack([*by_row, np.ones(table.n_rows)]))
    means = terms.design.mean(axis=1)
    means[-1] = 0
    terms = terms._replace(design=terms.design - means[:, None])

    def working_regression(terms: _Terms, log_odds: np.ndarray) -> _Solution:
        probability = expit(log_odds)
        roots = np.sqrt(np.maximum(probability * (1 - probability), _MIN_WEIGHT))
        outcome = roots * log_odds + (is_yes - probability) / roots
        return _keep_clear_curves(terms._replace(design=terms.design * roots), outcome, dependence)

    coef, log_odds = _maximise_likelihood(terms.design[~terms.is_optional], is_yes)
    solution = working_regression(terms, log_odds)
    terms = terms.select(solution.kept)
    means = means[solution.kept]
    kept = terms
    if terms.is_optional.any():
        coef, log_odds = _maximise_likelihood(terms.design, is_yes)
        terms = terms.without_tests()
        solution = working_regression(terms, log_odds)

    sizes = [np.count_nonzero(terms.causes >= 0), n_covariates, *map(len, factors)]
    _, control_coef, *factor_coef, _ = np.split(coef, np.cumsum(sizes))
    n_terms = sizes[0]
    intercept = coef[-1] - coef[n_terms:] @ means[n_terms:]
    fixed_effects = []
    for part, factor, codes in zip(factor_coef, factors, table.fixed_effects, strict=True):
        effects = part @ factor
        average = effects[codes].mean()
        fixed_effects.append(np.where(np.bincount(codes) > 0, effects - average, 0))
        intercept += average
    solution = solution._replace(coef=coef, residuals=is_yes - expit(log_odds))
    return kept, solution, Levels(float(intercept), means[:n_terms], control_coef, fixed_effects)


def _factor_terms(codes: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Return the terms that stand for a factor, as [term, code].

    A dummy for each of many small categories would bias the slopes. Those are described by their
    means of the parents' ``lines`` instead, as by Mundlak (1978).
    """
    counts = np.bincount(codes)
    if np.count_nonzero(counts) <= _MAX_DUMMIES:
        return (np.flatnonzero(counts)[1:, None] == np.arange(len(counts))).astype(float)
    means = np.zeros((len(lines), len(counts)))
    means[:, codes] = group_means(lines, codes)
    return means


def _maximise_likelihood(design: np.ndarray, is_yes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the log odds of a logistic regression, by Newton's method.

    The terms are centred, but for the last, which is the constant. A step that would lower the
    penalised likelihood is halved.
    """
    penalty = _PENALTY / len(is_yes) * (design @ design.T)
    penalty[-1, -1] = 0
    signs = np.where(is_yes, -1.0, 1.0)

    def cost(coef: np.ndarray) -> float:
        margins = signs * (coef @ design)
        losses = np.maximum(margins, 0) + np.log(1 + np.exp(-np.abs(margins)))
        return float(losses.sum() + coef @ penalty @ coef / 2)

    coef = np.zeros(len(design))
    coef[-1] = np.log(is_yes.mean() / (1 - is_yes.mean()))
    least = cost(coef)
    for _ in range(_MAX_NEWTON_STEPS):
        probability = expit(coef @ design)
        hessian = (design * (probability * (1 - probability))) @ design.T + penalty
        gradient = design @ (is_yes - probability) - penalty @ coef
        step = solve(with_ridge(hessian), gradient)
        if gradient @ step < _TOLERANCE:
            coef += step
            break
        while (lowered := cost(coef + step)) > least:
            step /= 2
        coef += step
        least = lowered
    return coef, coef @ design
