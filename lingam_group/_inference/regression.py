"""The one regression, which gives every coefficient and effect its standard error and interval.

`regress` fits by least squares or by two-stage least squares. No one kind of standard error holds
in every design, so each estimate gets the kind that gives the widest 95% interval, among those that
apply:

==============  ==============================================================================
classical, HC2  always
Newey-West      if the residuals are autocorrelated
CR2             if the rows have clusters
two-way         beside that of each key, if the clusters are crossed
panel           in a panel with lags; it allows for the correction of their bias
within groups   in place of all those, if the groups' slopes differ and are averaged
between groups  beside that, if the groups count as a sample
==============  ==============================================================================

`widest_from_influence` does the same for estimates that are no regression coefficients.

Notation: n rows; m columns (the variables, and then the numeric controls); r regressors; and k
estimates, each a weighted sum of the slopes.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from .._data.centring import Centred
from .._data.dependent_rows import are_autocorrelated
from .._data.design import are_many_groups, are_nested
from .._data.fixed_effects import Leverage
from .._numeric.sample import cholesky_and_inverse
from .standard_errors import (
    TINY,
    Variance,
    classical,
    cr1,
    cr2,
    hc2,
    multiway,
    newey_west,
    sandwich,
    variance_from_gaps,
)

# The quantile of Student's t at which the widths of intervals are compared.
_COMPARISON_QUANTILE = 0.975
# That quantile is slow to compute, so it is read off a grid of 1 / dof, to about seven digits.
_INVERSE_DOF = np.linspace(1e-9, 1, 2001)
_QUANTILES = stdtrit(1 / _INVERSE_DOF, _COMPARISON_QUANTILE)
# Stands for infinite degrees of freedom in Student's t.
_MAX_DOF = 1e9


class StandardErrors(NamedTuple):
    """The standard errors of k estimates. Each array has shape (k,)."""

    stderr: np.ndarray
    dof: np.ndarray
    kinds: np.ndarray  # such as "HC2"


class Regression(NamedTuple):
    """Estimates, each with the standard error of its widest interval. Arrays have shape (k,)."""

    coef: np.ndarray
    stderr: np.ndarray
    dof: np.ndarray
    kinds: np.ndarray  # of standard error, such as "HC2"
    partial_correlation: np.ndarray  # of the regressor with the outcome, given the others
    # The kind that assumes least, which joint tests use. Its scores are in the units of ``coef``;
    # its variances are not.
    robust: Variance

    @property
    def p_values(self) -> np.ndarray:
        """The two-sided p-values for coefficients of 0."""
        return p_values(self.coef, self.stderr, self.dof)


# Intervals and tests


def half_widths(stderr: np.ndarray, dof: np.ndarray, level: float) -> np.ndarray:
    """Return the half-widths of Student's t intervals at the confidence ``level``."""
    return stdtrit(np.minimum(dof, _MAX_DOF), (1 + level) / 2) * stderr


def p_values(coef: np.ndarray, stderr: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the p-values of two-sided t-tests for coefficients of 0."""
    return 2 * stdtr(np.minimum(dof, _MAX_DOF), -np.abs(coef) / stderr)


def welch_dof(variances: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the Welch-Satterthwaite degrees of freedom ``(Σ v)² / Σ (v² / dof)``.

    They are those of a sum of independent estimates of variance. Both arrays have one shape, and
    the sums run over axis 0.
    """
    return variances.sum(axis=0) ** 2 / (variances**2 / dof).sum(axis=0)


def _widest(candidates: list[Variance]) -> StandardErrors:
    """Choose for each estimate the candidate with the widest interval; the first, of equals.

    A variance of NaN, which the clusters are too few to give, counts as the widest.
    """
    return _widest_of_each([candidates])[0]


def _widest_of_each(regressions: list[list[Variance]]) -> list[StandardErrors]:
    """Return `_widest` of each regression's candidates, from one comparison of them all."""
    sizes = [len(candidates[0].variances) for candidates in regressions]
    spans = list(map(slice, accumulate(sizes, initial=0), accumulate(sizes)))
    # A regression with fewer candidates than another is padded with intervals of no width.
    shape = max(map(len, regressions)), sum(sizes)
    variances = np.zeros(shape)
    dof = np.ones(shape)
    kinds = np.empty(shape, object)
    for span, candidates in zip(spans, regressions, strict=True):
        for row, candidate in enumerate(candidates):
            variances[row, span] = candidate.variances
            dof[row, span] = candidate.dof
            kinds[row, span] = candidate.kind

    stderr = np.sqrt(variances)
    widths = np.interp(1 / dof, _INVERSE_DOF, _QUANTILES) * stderr
    chosen = widths.argmax(axis=0), np.arange(shape[1])
    stderr = stderr[chosen]
    dof = dof[chosen]
    kinds = kinds[chosen]
    return [StandardErrors(stderr[span], dof[span], kinds[span]) for span in spans]


# Slopes from second moments


def slopes(
    moments: np.ndarray, regressors: Sequence[int], instruments: Sequence[int] | None = None
) -> np.ndarray:
    """Regress every column on the ``regressors``, from the columns' covariances.

    Parameters
    ----------
    moments : ndarray of shape (m, m)
        The covariances, or any multiple of them.
    regressors : sequence of r ints
    instruments : sequence of ints, optional
        Asks for two-stage least squares. They include the regressors that need no instrument.

    Returns
    -------
    ndarray of shape (r, m)
        The slopes, as [regressor, outcome].
    """
    to_basis, coordinates = _orthonormalise(moments, regressors, instruments)
    return coordinates @ to_basis @ moments.take(instruments or regressors, 0)


def _orthonormalise(
    moments: np.ndarray, regressors: Sequence[int], instruments: Sequence[int] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Find an orthonormal basis of the regressors, or of their first-stage fitted values.

    Returns
    -------
    to_basis : ndarray of shape (r, n_instruments)
        Each basis vector's coefficients on the instruments, or without any on the regressors.
    coordinates : ndarray of shape (r, r)
        Turns an outcome's covariances with the basis vectors into its slopes.
    """
    if instruments is None:
        _, whitening = cholesky_and_inverse(moments.take(regressors, 0).take(regressors, 1))
        return whitening, whitening.T
    instrument_moments = moments.take(instruments, 0)
    _, whitening = cholesky_and_inverse(instrument_moments.take(instruments, 1))
    axes, triangle = np.linalg.qr(whitening @ instrument_moments.take(regressors, 1))
    return axes.T @ whitening, np.linalg.inv(triangle)


# The regression


class _Problem(NamedTuple):
    """One regression among standardised columns."""

    outcome: np.ndarray  # (m,): its coefficients on the columns
    regressors: list[int]
    instruments: list[int] | None
    sums: np.ndarray  # (k, r): the weighted sums of the slopes to report
    gradients: np.ndarray | None  # (k, p, c): as in `regress`
    basis: np.ndarray | None = None  # (r, n): the regressors orthonormalised in turn, if at hand


def regress(
    rows: Centred,
    outcome: int | np.ndarray,
    regressors: Sequence[int],
    instruments: Sequence[int] | None = None,
    sums: np.ndarray | None = None,
    gradients: np.ndarray | None = None,
) -> Regression:
    """Regress by least squares or by two-stage least squares, in the units of the data.

    Parameters
    ----------
    rows : Centred
        If they have strata, least squares fits each and averages the slopes.
    outcome : int, or ndarray of shape (m,)
        A column, or the coefficients of a linear combination of the columns.
    regressors : sequence of r ints
    instruments : sequence of ints, optional
        Asks for two-stage least squares. They include the regressors that need no instrument.
    sums : ndarray of shape (k, r), optional
        Each row is a weighted sum of the slopes to report. By default, each slope is reported.
    gradients : ndarray of shape (k, p, c), optional
        If ``outcome`` was worked out from ``rows.panel.coef``, how each estimate depends on that.

    Raises
    ------
    LinAlgError
        If the regressors are collinear, or the rows too few.
    """
    regressors = list(regressors)
    std = rows.sample.std
    # The outcome and each sum are brought to a largest entry of 1, so that no choice of units can
    # overflow a square.
    if isinstance(outcome, np.ndarray):
        outcome_norm = np.abs(outcome * std).max()
        unit_outcome = outcome * std / outcome_norm
    else:
        outcome_norm = std[outcome]
        unit_outcome = np.zeros(len(std))
        unit_outcome[outcome] = 1
    regressor_std = std.take(regressors)
    if sums is None:
        sum_norms = 1 / regressor_std
        unit_sums = np.eye(len(regressors))
    else:
        sum_norms = np.abs(sums / regressor_std).max(axis=1)
        unit_sums = sums / regressor_std / sum_norms[:, None]
    if gradients is not None:
        gradients = gradients / outcome_norm / sum_norms[:, None, None]
    instruments = list(instruments) if instruments else None
    problem = _Problem(unit_outcome, regressors, instruments, unit_sums, gradients)
    if rows.strata and not instruments:
        fitted = _regress_by_stratum(rows, problem)
    else:
        fitted = _regress_pooled(rows, problem)
    return _rescaled(fitted, outcome_norm * sum_norms)


def regress_each(
    rows: Centred, regressors: dict[int, list[int]]
) -> dict[int, tuple[np.ndarray, StandardErrors]]:
    """Return the slopes and errors that `regress` gives each column on its own ``regressors``.

    They are remembered with the rows, since the edges that pruning keeps are asked for again.
    """
    known = rows.fitted_equations
    new = {
        target: columns for target, columns in regressors.items() if (target, *columns) not in known
    }
    for target, result in _regress_each_anew(rows, new).items():
        known[(target, *new[target])] = result
    return {target: known[(target, *columns)] for target, columns in regressors.items()}


def _regress_each_anew(
    rows: Centred, regressors: dict[int, list[int]]
) -> dict[int, tuple[np.ndarray, StandardErrors]]:
    """Work out `regress_each`.

    In a small table the arithmetic costs less than the calls, so the equations share what they can.
    """
    if rows.strata or not regressors:
        fits = {target: regress(rows, target, columns) for target, columns in regressors.items()}
        return {
            target: (fitted.coef, StandardErrors(fitted.stderr, fitted.dof, fitted.kinds))
            for target, fitted in fits.items()
        }

    std = rows.sample.std
    identity = np.eye(len(std))
    # Along a causal order without pruning, each equation's regressors are the first few of the
    # next one's, once the commonest are listed first. Then so are the vectors of their bases.
    counts = Counter(column for columns in regressors.values() for column in columns)
    ranks = {column: rank for rank, (column, _) in enumerate(counts.most_common())}
    longest: list[int] = max(regressors.values(), key=len)
    longest = sorted(longest, key=ranks.__getitem__)
    to_basis, _ = _orthonormalise(rows.second_moments, longest, None)
    longest_basis = _basis(rows, to_basis, longest)

    coefs = []
    variances = []
    for target, columns in regressors.items():
        ranked = sorted(columns, key=ranks.__getitem__)
        basis = longest_basis[: len(ranked)] if ranked == longest[: len(ranked)] else None
        each_slope = identity.take(columns, 0).take(ranked, 1)
        problem = _Problem(identity[target], ranked, None, each_slope, None, basis)
        coef, candidates, _ = _estimate_pooled(rows, problem)
        coefs.append(coef)
        # The scores are let go, as they hold a number for each edge and row.
        variances.append([Variance(each.kind, each.variances, each.dof) for each in candidates])

    results = {}
    for target, coef, errors in zip(regressors, coefs, _widest_of_each(variances), strict=True):
        units = std[target] / std.take(regressors[target])
        stderr, dof, kinds = errors
        results[target] = coef * units, StandardErrors(stderr * units, dof, kinds)
    return results


def _rescaled(fitted: Regression, factors: np.ndarray) -> Regression:
    """Multiply the estimates, their standard errors and scores by ``factors``, shape (k,)."""
    kind, variances, dof, scores = fitted.robust
    if scores.size:
        scores = scores * factors[:, None]
    return Regression(
        fitted.coef * factors,
        fitted.stderr * factors,
        fitted.dof,
        fitted.kinds,
        fitted.partial_correlation,
        Variance(kind, variances, dof, scores),
    )


def _regress_pooled(rows: Centred, problem: _Problem) -> Regression:
    """Fit one set of slopes to all the rows."""
    estimates, candidates, classical_variance = _estimate_pooled(rows, problem)
    partial_correlation = _partial_correlation(estimates, classical_variance)
    return Regression(estimates, *_widest(candidates), partial_correlation, candidates[-1])


def _estimate_pooled(
    rows: Centred, problem: _Problem
) -> tuple[np.ndarray, list[Variance], Variance]:
    """Return the estimates, each kind of variance that applies, and the bare classical one."""
    outcome, regressors, instruments, sums, _, basis = problem
    sample = rows.sample
    dof = sample.n_rows - rows.n_absorbed - len(regressors)
    if dof < 1:
        raise np.linalg.LinAlgError("There are as many regressors as rows.")

    basis_columns = instruments or regressors
    to_basis, coordinates = _orthonormalise(sample.correlation, regressors, instruments)
    coef = coordinates @ (to_basis @ (sample.correlation.take(basis_columns, 0) @ outcome))
    residual_coef = outcome.copy()
    residual_coef[np.array(regressors)] -= coef
    used = residual_coef.nonzero()[0]
    residuals = residual_coef.take(used) @ sample.values.take(used, 0)

    # Imputation and a panel's correction give correlations that are not those of the values. The
    # basis has to be orthonormal in the values, so it takes their own second moments.
    if rows.second_moments is not sample.correlation:
        to_basis, coordinates = _orthonormalise(rows.second_moments, regressors, instruments)
    if basis is None:
        basis = _basis(rows, to_basis, basis_columns)
    coordinates = sums @ coordinates / sample.n_rows**0.5

    classical_variance = classical(residuals, coordinates, dof)
    sandwiches = _sandwich_variances(rows, residuals, basis, coordinates)
    candidates = [classical_variance, *sandwiches]
    extra: np.ndarray | float = 0.0
    if rows.second_imputation is not None:
        influence = _influence(rows.second_moments, problem)
        extra = variance_from_gaps(rows, residual_coef, influence)
        candidates = [_add_variance(candidate, extra) for candidate in candidates]
    if rows.panel is not None:
        influence = _influence(sample.correlation, problem)
        scores = rows.panel.regression_scores(influence, residual_coef, problem.gradients)
        corrected = _panel_variance(scores, rows, sandwiches[-1].dof)
        # The correction magnifies what gaps add, as it does any other error.
        added_share = extra / (sandwiches[0].variances + TINY)
        candidates.append(_add_variance(corrected, added_share * corrected.variances))
    return sums @ coef, candidates, classical_variance


def _basis(rows: Centred, to_basis: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return the vectors of length 1 that `_orthonormalise` describes, shape (r, n)."""
    return (to_basis / rows.sample.n_rows**0.5) @ rows.sample.values.take(columns, 0)


def _influence(moments: np.ndarray, problem: _Problem) -> np.ndarray:
    """Return a, shape (k, m), such that the estimates are ``a @ moments @ outcome``."""
    to_basis, coordinates = _orthonormalise(moments, problem.regressors, problem.instruments)
    influence = np.zeros((len(problem.sums), len(moments)))
    influence[:, problem.instruments or problem.regressors] = problem.sums @ coordinates @ to_basis
    return influence


def _partial_correlation(coef: np.ndarray, variance: Variance) -> np.ndarray:
    """Return ``t / √(t² + dof)``, for each t-statistic under the classical ``variance``."""
    return coef / np.sqrt(coef**2 + variance.dof * variance.variances + TINY)


def _sandwich_variances(
    rows: Centred,
    residuals: np.ndarray,
    basis: np.ndarray,
    coordinates: np.ndarray,
) -> list[Variance]:
    """Return the robust kinds of variance that apply, with the one that assumes least at the end.

    ``residuals`` (n,), ``basis`` (r, n) and ``coordinates`` (k, r) are as in `standard_errors.py`.
    """
    heteroskedastic = hc2(residuals, basis, coordinates, rows.row_leverage)
    serial = []
    if are_autocorrelated(residuals, rows.sample, rows.fixed_effects, rows.clusters):
        serial.append(newey_west(heteroskedastic.scores))
    if rows.clusters is None:
        return [heteroskedastic, *serial]

    clustered = [
        cr2(residuals, basis, coordinates, leverage, clusters)
        for clusters, leverage in zip(rows.cluster_keys, rows.cluster_leverages, strict=True)
    ]
    if rows.clusters_are_groups:
        # Nobody said that the rows of a group depend on each other, so the other kinds may serve.
        clustered = [each._replace(variances=np.nan_to_num(each.variances)) for each in clustered]
    if len(clustered) > 1:
        clustered.append(multiway(clustered, heteroskedastic.scores, rows.cluster_keys))
    return [heteroskedastic, *serial, *clustered]


def _panel_variance(scores: np.ndarray, rows: Centred, dof: np.ndarray) -> Variance:
    """Sum the ``scores`` of a panel's rows, (k, n), by cluster. Few units are no clusters."""
    clustered = _cr1_variances(scores, rows)
    variance = clustered[-1] if clustered else sandwich("panel", scores, dof)
    return variance._replace(kind="panel", dof=dof)


def _cr1_variances(scores: np.ndarray, rows: Centred) -> list[Variance]:
    """Return CR1 for each key of the clusters, and then for all if they are crossed."""
    clustered = [cr1(scores, clusters) for clusters in rows.cluster_keys]
    if len(clustered) > 1:
        clustered.append(multiway(clustered, scores, rows.cluster_keys))
    return clustered


def _add_variance(variance: Variance, extra: np.ndarray | float) -> Variance:
    """Add ``extra``, shape (k,), to the variances, and rescale any scores to match."""
    variances = variance.variances + extra
    if not variance.scores.size:
        return variance._replace(variances=variances)
    ratios = np.sqrt(variances / (variance.variances + TINY))
    return variance._replace(variances=variances, scores=variance.scores * ratios[:, None])


def _regress_by_stratum(rows: Centred, problem: _Problem) -> Regression:
    """Fit each stratum alone, and average the estimates by the strata's shares of the rows.

    This is the mean group estimator of Pesaran and Smith (1995), weighted.
    """
    assert rows.groups is not None
    fits = [_regress_pooled(stratum, problem) for stratum in rows.strata]
    shares = np.array([stratum.sample.n_rows for stratum in rows.strata]) / rows.sample.n_rows
    coef = np.array([fitted.coef for fitted in fits])
    mean_coef = shares @ coef

    variances = np.array([fitted.stderr**2 for fitted in fits]) * shares[:, None] ** 2
    dof = np.array([fitted.dof for fitted in fits])
    candidates = [Variance("within groups", variances.sum(axis=0), welch_dof(variances, dof))]
    groups_are_sampled = rows.clusters is not None and (
        are_many_groups(rows.groups) or are_nested(rows.groups, rows.clusters)
    )
    if groups_are_sampled:
        candidates.append(_between_groups_variance(coef - mean_coef, shares))

    partial_correlation = shares @ [fitted.partial_correlation for fitted in fits]
    return Regression(mean_coef, *_widest(candidates), partial_correlation, candidates[-1])


def _between_groups_variance(deviations: np.ndarray, shares: np.ndarray) -> Variance:
    """Return the variance of a weighted mean of the strata's estimates, from their scatter.

    The mean is a weighted regression on a constant, with one row for each stratum, and this is its
    HC2 variance. ``deviations`` from the mean have shape (n_strata, k), and ``shares`` (n_strata,).
    """
    root_shares = np.sqrt(shares)
    no_fixed_effects = Leverage(None, np.empty((0, len(shares))))
    per_estimate = [
        hc2(root_shares * deviation, root_shares[None], np.ones((1, 1)), no_fixed_effects)
        for deviation in deviations.T
    ]
    variances = np.concatenate([variance.variances for variance in per_estimate])
    dof = np.concatenate([variance.dof for variance in per_estimate])
    return Variance("between groups", variances, dof)


# Other estimates


def widest_from_influence(
    influence: np.ndarray,
    rows: Centred,
    n_free: float,
    classical: np.ndarray | None = None,
    excess: np.ndarray | float = 0.0,
) -> StandardErrors:
    """Return the standard errors of any estimates whose errors are sums over the rows.

    Each gets the widest interval of the plain sandwich, Newey-West for autocorrelated rows, CR1 for
    clusters, and the classical one if that is given.

    Parameters
    ----------
    influence : ndarray of shape (k, n)
        Each row's contribution to the error of each estimate.
    rows : Centred
        Gives the order of the rows and their clusters.
    n_free : float
        The degrees of freedom of the plain sandwich and of the classical variance.
    classical : ndarray of shape (k,), optional
        The variances that a model gives.
    excess : ndarray of shape (k,), or float
        The part of the sums of squares that imputation put there. The sandwiches leave it out.
    """
    dof = np.full(len(influence), float(n_free))
    sandwiches = [Variance("sandwich", np.square(influence).sum(axis=1), dof)]
    is_serial = any(
        are_autocorrelated(scores, rows.sample, rows.fixed_effects, rows.clusters)
        for scores in influence
    )
    if is_serial:
        sandwiches.append(newey_west(influence))
    sandwiches += _cr1_variances(influence, rows)
    if rows.clusters_are_saturated:
        sandwiches.append(Variance("CR1", np.full(len(influence), np.nan), np.ones(len(influence))))

    candidates = [
        variance._replace(variances=np.maximum(variance.variances - excess, 0))
        for variance in sandwiches
    ]
    if classical is not None:
        candidates.append(Variance("classical", classical, dof))
    return _widest(candidates)
