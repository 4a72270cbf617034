"""Splits a total effect into the part that passes through some mediators, and the rest.

With cause x, k mediators m and outcome y, one regression gives the mediators' coefficients b in

    y = b'm + (terms in x and in the other parents of m and y).

The indirect effect is then the effect of x on b'm, and the direct effect that of x on y - b'm
(sequential g-estimation; Vansteelandt, 2009). Both take the route of the total effect: adjustment,
an instrument or an experiment. With a the effects of x on m, the indirect effect is a'b, and a and
b are the *legs* of the path.

References
----------
MacKinnon, Lockwood and Williams (2004). Confidence limits for the indirect effect: distribution of
the product and resampling methods. Multivariate Behavioral Research 39.

Sobel (1982). Asymptotic confidence intervals for indirect effects in structural equation models.
Sociological Methodology 13.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred
from .._data.design import are_many_groups, are_nested
from .._numeric.graphs import submatrix
from .effects import Estimate
from .latent_effects import LatentRows
from .regression import Regression, regress, slopes, welch_dof

# The draws of a product's distribution. They place its 95% limits to about 0.01 standard errors.
_N_DRAWS = 100_000
# Stands for infinite degrees of freedom.
_MAX_DOF = 1e9


class Mediated(NamedTuple):
    """The columns of one split."""

    outcome: int
    mediators: list[int]
    regressors: list[int]  # those of the total effect, the cause first
    instruments: list[int] | None
    confounders: list[int]  # the other parents of the mediators and of the outcome

    @property
    def outcome_regressors(self) -> list[int]:
        """The regressors that give b, the mediators first."""
        return list(dict.fromkeys([*self.mediators, *self.regressors, *self.confounders]))


class Split(NamedTuple):
    """The three effects and the legs."""

    direct: Estimate
    indirect: Estimate
    total: Estimate
    first_legs: list[Estimate]  # a
    second_legs: list[Estimate]  # b
    partial_correlation: float  # of the mediators with the outcome, given the other regressors
    products: np.ndarray | None  # draws of a'b; None for an average over groups, which needs none

    def indirect_interval(self, level: float) -> tuple[float, float]:
        """Return the interval of the indirect effect, which as a product is skewed."""
        if self.products is None:
            return self.indirect.interval(level)
        low, high = np.quantile(self.products, [(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)


def split_effect(rows: Centred | LatentRows, columns: Mediated) -> Split:
    """Estimate the split. If ``rows`` have strata, it is the average of each stratum's own.

    The product of the average legs is not the average of their products, so each stratum is split
    alone. Raises a LinAlgError as `regress` does.
    """
    if isinstance(rows, LatentRows):
        return _split(rows.regress, rows.correlation, rows.std, columns, draws=True)
    std = rows.sample.std
    if not rows.strata:
        return _split(partial(regress, rows), rows.sample.correlation, std, columns, draws=True)
    splits = [
        _split(partial(regress, stratum), stratum.sample.correlation, std, columns, draws=False)
        for stratum in rows.strata
    ]
    average = partial(_average, rows)
    shares = _shares(rows)
    return Split(
        direct=average([split.direct for split in splits]),
        indirect=average([split.indirect for split in splits]),
        total=average([split.total for split in splits]),
        first_legs=list(map(average, zip(*(split.first_legs for split in splits), strict=True))),
        second_legs=list(map(average, zip(*(split.second_legs for split in splits), strict=True))),
        partial_correlation=float(shares @ [split.partial_correlation for split in splits]),
        products=None,
    )


def _split(
    run: Callable[..., Regression],
    correlation: np.ndarray,
    std: np.ndarray,
    columns: Mediated,
    draws: bool,
) -> Split:
    """Split the effect in one sample, whose regressions ``run`` fits as `regress` does.

    The variance of a'b is that at a fixed b, plus that at a fixed a (Sobel). The latter is part of
    the direct effect's variance too. ``correlation`` and ``std`` are those of the sample's columns.
    """
    outcome, mediators, regressors, instruments, _ = columns
    outcome_regressors = columns.outcome_regressors
    k = len(mediators)

    def effect_on(combination: int | np.ndarray) -> Estimate:
        return Estimate.of(run(combination, regressors, instruments, np.eye(1, len(regressors))))

    each_mediator = np.eye(k, len(outcome_regressors))
    first_legs = [effect_on(mediator) for mediator in mediators]
    second_legs = [
        Estimate.of(run(outcome, outcome_regressors, None, weights[None]))
        for weights in each_mediator
    ]
    a = np.array([leg.value for leg in first_legs])
    at_fixed_a = run(outcome, outcome_regressors, None, a[None] @ each_mediator)
    mediated = np.zeros(len(std))
    mediated[mediators] = [leg.value for leg in second_legs]

    products = None
    if draws:
        # The legs' errors are correlated as the classical ones are.
        residuals = np.eye(len(std))[mediators]
        residuals[:, regressors] -= slopes(correlation, regressors, instruments)[:, mediators].T
        precision = np.linalg.inv(submatrix(correlation, outcome_regressors))
        rng = np.random.default_rng(0)
        a_draws = _draw(first_legs, residuals @ correlation @ residuals.T, rng)
        products = (a_draws * _draw(second_legs, precision[:k, :k], rng)).sum(axis=1)
    return Split(
        direct=_with_error_of(effect_on(np.eye(len(std))[outcome] - mediated), at_fixed_a),
        indirect=_with_error_of(effect_on(mediated), at_fixed_a),
        total=effect_on(outcome),
        first_legs=first_legs,
        second_legs=second_legs,
        partial_correlation=float(at_fixed_a.partial_correlation[0]),
        products=products,
    )


def _draw(legs: list[Estimate], shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw k estimates from Student's t, correlated as the covariance ``shape`` is; (draws, k)."""
    values, stderr, dof = np.array([leg[:3] for leg in legs]).T
    root = np.linalg.cholesky(shape) / np.sqrt(shape.diagonal())[:, None]
    normal = rng.standard_normal((_N_DRAWS, len(legs))) @ root.T
    fewest = np.fmin(dof.min(), _MAX_DOF)
    return values + stderr * normal / np.sqrt(rng.chisquare(fewest, (_N_DRAWS, 1)) / fewest)


def _with_error_of(estimate: Estimate, other: Regression) -> Estimate:
    """Add the variance of the first estimate of an independent regression."""
    variances = np.square([estimate.stderr, other.stderr[0]])
    dof = welch_dof(variances, np.array([estimate.dof, other.dof[0]]))
    return Estimate(estimate.value, math.sqrt(variances.sum()), float(dof))


def _shares(rows: Centred) -> np.ndarray:
    """Return each stratum's share of the rows."""
    return np.array([stratum.sample.n_rows for stratum in rows.strata]) / rows.sample.n_rows


def _average(rows: Centred, estimates: Sequence[Estimate]) -> Estimate:
    """Average the strata's estimates by their shares s, with the errors that `regress` would give.

    If the groups are a sample, the variance is at least ``Σ s² (estimate - mean)² / (1 - s)``.
    """
    assert rows.groups is not None
    values, stderr, dof = np.array([estimate[:3] for estimate in estimates]).T
    shares = _shares(rows)
    mean = float(shares @ values)
    variances = np.square(shares * stderr)
    within = Estimate(mean, math.sqrt(variances.sum()), float(welch_dof(variances, dof)))
    if rows.clusters is None:
        return within
    if not (are_many_groups(rows.groups) or are_nested(rows.groups, rows.clusters)):
        return within
    scatter = np.square(shares * (values - mean)) / (1 - shares)
    between = Estimate(mean, math.sqrt(scatter.sum()), 1 / float(shares @ shares) - 1)
    return max(within, between, key=lambda estimate: estimate.interval(0.95)[1])
