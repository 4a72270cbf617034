"""The one regression, which gives every weight and effect its error and its interval.

Standard errors of estimates that are no regression weights, from each row's influence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from .._data.centring import Centred
from .._data.dependent_rows import follow_one_another
from .._data.design import are_many, are_nested
from .._data.fixed_effects import Leverage
from .._numeric.sample import cholesky_pair
from .standard_errors import (
    Variance,
    classical,
    cr2,
    hc2,
    jackknife,
    newey_west,
    variance_from_gaps,
)

_COMPARED_AT = 0.975  # the quantile at which one interval is wider than another


class Regression(NamedTuple):
    """Weights in the units of the data, each with the error that gives the widest interval."""

    coef: np.ndarray
    stderr: np.ndarray
    dof: np.ndarray  # of freedom
    kinds: np.ndarray  # of error, as text
    partial_correlation: (
        np.ndarray
    )  # the regressor's correlation with the outcome, given the others
    general: Variance  # of the kind that assumes least, which joint tests use

    @property
    def p_values(self) -> np.ndarray:
        """Two-sided, for a weight of 0."""
        return p_values(self.coef, self.stderr, self.dof)


def half_widths(errors: np.ndarray, degrees: np.ndarray, level: float) -> np.ndarray:
    """Return how far the intervals reach on either side of the estimates."""
    return stdtrit(np.minimum(degrees, 1e9), (1 + level) / 2) * errors


def p_values(weights: np.ndarray, errors: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return the two-sided p-values for weights of 0."""
    return 2 * stdtr(np.minimum(degrees, 1e9), -np.abs(weights) / errors)


def _orthonormalising(
    moments: np.ndarray, regressors: Sequence[int], instruments: Sequence[int] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the [vector, instrument] weights of a basis of the (fitted) regressors.

    Also return the coordinates, which turn an outcome's mean products with it into slopes.
    """
    if instruments is None:
        whitening = cholesky_pair(moments.take(regressors, 0).take(regressors, 1))[1]
        return whitening, whitening.T
    rows = moments.take(instruments, 0)
    whitening = cholesky_pair(rows.take(instruments, 1))[1]
    axes, triangle = np.linalg.qr(whitening @ rows.take(regressors, 1))
    return axes.T @ whitening, np.linalg.inv(triangle)


def slopes(
    moments: np.ndarray, regressors: Sequence[int], instruments: Sequence[int] | None = None
) -> np.ndarray:
    """Return each [regressor, outcome] slope, from the columns' covariances.

    With ``instruments``, which include the regressors that need none, they are two-stage.
    """
    to_basis, coordinates = _orthonormalising(moments, regressors, instruments)
    return coordinates @ to_basis @ moments.take(instruments or regressors, 0)


def widest(candidates: list[Variance]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each weight the error, degrees of freedom and kind of its widest interval."""
    errors = np.sqrt([candidate.variances for candidate in candidates])
    degrees = np.array([candidate.dof for candidate in candidates])
    chosen = (stdtrit(degrees, _COMPARED_AT) * errors).argmax(axis=0)
    kinds = np.array([candidate.kind for candidate in candidates], object)
    cells = chosen, np.arange(len(chosen))
    return errors[cells], degrees[cells], kinds[chosen]


def _widened(errors: Variance, extra: np.ndarray) -> Variance:
    variances = errors.variances + extra
    if not errors.scores.size:
        return errors._replace(variances=variances)
    ratios = np.sqrt(variances / (errors.variances + 1e-300))
    return errors._replace(variances=variances, scores=errors.scores * ratios[:, None])


def _by_cluster(
    values: np.ndarray, outcome: np.ndarray, regressors: list[int], clusters: np.ndarray
) -> np.ndarray:
    """Return each cluster's influence on the least-squares slopes."""
    design, target = values[regressors], outcome @ values
    solver = np.linalg.pinv(design @ design.T, 1e-10, hermitian=True) @ design
    influence = solver * (target - solver @ target @ design)
    return np.array([np.bincount(clusters, row) for row in influence])


def _pooled(
    rows: Centred,
    outcome: np.ndarray,
    regressors: list[int],
    instruments: list[int] | None,
    sums: np.ndarray,
) -> Regression:
    sample, columns = rows.sample, instruments or regressors
    degrees = sample.n_rows - rows.n_absorbed - len(regressors)
    if degrees < 1:
        raise np.linalg.LinAlgError("There are as many regressors as rows.")
    weights = slopes(sample.correlation, regressors, instruments) @ outcome
    residual = outcome.copy()
    residual[regressors] -= weights
    used = residual.nonzero()[0]
    residuals = residual[used] @ sample.values[used]

    to_basis, coordinates = _orthonormalising(rows.second_moments, regressors, instruments)
    basis = (to_basis / sample.n_rows**0.5) @ sample.values[columns]
    coordinates = sums @ coordinates / sample.n_rows**0.5
    plain = classical(residuals, coordinates, degrees)
    by_row = hc2(residuals, basis, coordinates, rows.row_leverage)
    candidates = [plain, by_row]
    if follow_one_another(residuals, sample, rows.fixed_effects, rows.clusters):
        candidates.append(newey_west(by_row.scores))
    if rows.clusters is not None:
        candidates.append(cr2(residuals, basis, coordinates, rows.cluster_leverage, rows.clusters))
    if rows.clusters is not None and rows.halves is not None and not instruments:
        tables = sample.values, rows.halves.values
        whole, halved = (
            sums @ _by_cluster(table, outcome, regressors, rows.clusters) for table in tables
        )
        scores = whole + rows.halves.factor * (whole - halved)
        candidates.insert(2, jackknife(scores, candidates[-1].dof))
    if rows.second_imputation is not None:
        influence = np.zeros((len(sums), sample.n_variables))
        influence[:, columns] = coordinates @ to_basis * sample.n_rows**0.5
        extra = variance_from_gaps(rows, residual, influence)
        candidates = [_widened(candidate, extra) for candidate in candidates]

    weights = sums @ weights
    partial = weights / np.sqrt(weights**2 + degrees * plain.variances + 1e-300)
    return Regression(weights, *widest(candidates), partial, candidates[-1])


def _averaged(rows: Centred, parts: list[Regression]) -> Regression:
    """Average the strata's own weights by their rows (Pesaran and Smith, 1995)."""
    assert rows.groups is not None
    shares = np.array([stratum.sample.n_rows for stratum in rows.strata]) / rows.sample.n_rows
    weights = np.array([part.coef for part in parts])
    mean = shares @ weights
    variances = np.array([part.stderr**2 for part in parts]) * shares[:, None] ** 2
    degrees = np.array([part.dof for part in parts])
    welch = variances.sum(axis=0) ** 2 / (variances**2 / degrees).sum(axis=0)
    candidates = [Variance("within groups", variances.sum(axis=0), welch)]
    if rows.clusters is not None and (
        are_many(rows.groups) or are_nested(rows.groups, rows.clusters)
    ):
        # The mean is a regression on a constant, with one row for each stratum.
        roots = np.sqrt(shares)
        no_levels = Leverage(None, np.empty((0, len(roots))))
        spreads = [
            hc2(roots * deviations, roots[None], np.ones((1, 1)), no_levels)
            for deviations in (weights - mean).T
        ]
        candidates.append(
            Variance(
                "between groups",
                np.concatenate([spread.variances for spread in spreads]),
                np.concatenate([spread.dof for spread in spreads]),
            )
        )
    partial = shares @ [part.partial_correlation for part in parts]
    return Regression(mean, *widest(candidates), partial, candidates[-1])


def regress(
    rows: Centred,
    outcome: int | np.ndarray,
    regressors: Sequence[int],
    instruments: Sequence[int] | None = None,
    sums: np.ndarray | None = None,
) -> Regression:
    """Regress by least squares, or given ``instruments`` by two-stage least squares.

    The ``outcome`` is a column, or weights on the columns. Each row of ``sums`` is a weighted sum
    of the slopes to report; by default, each slope is. Raises a LinAlgError if the regressors are
    collinear, or the rows too few.
    """
    regressors, scales = list(regressors), rows.sample.std
    if isinstance(outcome, np.ndarray):
        standard = outcome * scales
    else:
        standard = np.where(np.arange(len(scales)) == outcome, scales, 0.0)
    sums = (np.eye(len(regressors)) if sums is None else sums) / scales[regressors]
    # Both are brought to size 1, so that no choice of units can overflow a square.
    size, sizes = np.abs(standard).max(), np.abs(sums).max(axis=1)
    data = standard / size, regressors, list(instruments or []) or None, sums / sizes[:, None]
    if rows.strata and not instruments:
        fitted = _averaged(rows, [_pooled(stratum, *data) for stratum in rows.strata])
    else:
        fitted = _pooled(rows, *data)
    units, general = size * sizes, fitted.general
    if general.scores.size:
        general = general._replace(scores=general.scores * units[:, None])
    return fitted._replace(coef=fitted.coef * units, stderr=fitted.stderr * units, general=general)


def widest_from_influence(
    influence: np.ndarray,
    rows: Centred,
    n_free: float,
    classical: np.ndarray | None = None,
    excess: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the errors, degrees of freedom and kinds of the widest intervals that apply.

    An estimate's error is the sum of its row of ``influence``. ``classical`` are the variances
    that a model gives. ``excess`` is the part of the sums of squares that drawing cells put there.
    """
    degrees = np.full(len(influence), float(n_free))
    candidates = [Variance("sandwich", np.square(influence).sum(axis=1), degrees)]
    if any(
        follow_one_another(row, rows.sample, rows.fixed_effects, rows.clusters) for row in influence
    ):
        candidates.append(newey_west(influence))
    if rows.clusters is not None:
        sums = np.array([np.bincount(rows.clusters, row) for row in influence])
        count = sums.shape[1]
        variances = np.square(sums).sum(axis=1) * count / (count - 1)
        candidates.append(Variance("CR1", variances, np.full(len(sums), count - 1.0)))
    candidates = [
        errors._replace(variances=np.maximum(errors.variances - excess, 0)) for errors in candidates
    ]
    if classical is not None:
        candidates.append(Variance("classical", classical, degrees))
    return widest(candidates)
