"""Imputation of missing cells ("gaps") under a Gaussian model with fixed effects.

The regressions need only a covariance matrix, so a Gaussian model is enough. The covariance is
estimated from every observed cell by the EM algorithm. Each gap is then drawn twice from its
distribution given the observed cells; the two draws show how much the gaps leave uncertain.

Values are (n_columns, n_rows), with NaN at a gap. Σ is the covariance of a row about its fixed
effects, and P its inverse.

References
----------
Dempster, Laird and Rubin (1977). Maximum likelihood from incomplete data via the EM algorithm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numeric.marginals import Discreteness
from .._numeric.sample import Sample, cholesky_and_inverse, standardise
from .canonical import canonical_form
from .design import group_means
from .fixed_effects import Absorber

_MAX_ITERATIONS = 300  # of EM
_TOLERANCE = 0.02  # standard errors; the last iteration must move the average column no further
_RIDGE = 1e-9  # added to each variance, which is about 1
_WIDE_RIDGE = 0.2  # the same where rows are few, and the likelihood would have no maximum
_GROUP_RIDGE = 1e-7  # for a group that lacks a whole column, whose mean is not identified
_MAX_JOINT_ROWS = 30  # of a group whose gaps are filled jointly
_MAX_JOINT_GAPS = 80  # of such a group
_BATCH_ENTRIES = 2_000_000  # of the conditional covariance matrices that are held at once


class Imputed(NamedTuple):
    """A table with its gaps drawn twice."""

    covariance: np.ndarray  # (n_columns, n_columns) of the centred table, expected over draws
    first: np.ndarray  # (n_columns, n_rows)
    second: np.ndarray  # (n_columns, n_rows)


def impute(values: np.ndarray, absorber: Absorber) -> Imputed:
    """Estimate the covariance from every observed cell, and draw the other cells twice.

    ``values`` is (n_columns, n_rows), and ``absorber`` holds the fixed effects of its rows.
    """
    is_gap = np.isnan(values)
    filled = fill_with_group_means(values, absorber.largest_factor)
    sum_of_squares = np.square(absorber.centred(filled)).sum(axis=1)
    n_observed = (~is_gap).sum(axis=1)
    std = np.sqrt(sum_of_squares / n_observed)[:, None]
    filled /= std

    gaps = Gaps(is_gap, absorber.largest_factor)
    covariance = fit_covariance(filled, gaps, absorber.centred, absorber.n_absorbed)
    noises = _conditional_noises(absorber.centred(filled), gaps, covariance, absorber)
    first, second = (np.where(is_gap, (filled + noise) * std, values) for noise in noises)

    # EM divides by the degrees of freedom, but the moments of a sample divide by its rows.
    dof_share = 1 - absorber.n_absorbed / values.shape[1]
    return Imputed(dof_share * covariance * std * std.T, first, second)


def fill_with_group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return a copy of ``values`` with each gap at its column's mean in its group.

    ``values`` is (n_columns, n_rows), and ``groups`` is (n_rows,).
    """
    return np.where(np.isnan(values), group_means(values, groups), values)


def round_to_observed(
    imputed: np.ndarray, observed: np.ndarray, discreteness: Discreteness
) -> np.ndarray:
    """Round each imputed rating or count to the nearest value that was observed in its column.

    ``imputed`` is ``observed`` with its gaps filled. Both are (n_variables, n_rows).
    """
    rounded = imputed.copy()
    for variable in np.flatnonzero(discreteness.is_discrete):
        column = observed[variable]
        support = np.unique(column[~np.isnan(column)])
        midpoints = (support[1:] + support[:-1]) / 2
        rounded[variable] = support[np.searchsorted(midpoints, imputed[variable])]
    return rounded


class Gaps:
    """The missing cells of a table whose groups each have their own means, and the E step of EM.

    Gaps are filled in sets, each from its joint conditional distribution. A set is usually the gaps
    of one row. But a gap in a small group leaves that group's mean uncertain too, so all the gaps
    of such a group are one set, as in restricted maximum likelihood.

    Parameters
    ----------
    is_gap : ndarray of shape (n_columns, n_rows)
    groups : ndarray of shape (n_rows,)
        Each row's group, numbered from 0.
    """

    def __init__(self, is_gap: np.ndarray, groups: np.ndarray) -> None:
        self._group_sizes = np.bincount(groups)[groups]  # for each row

        # These have an entry for each gap.
        rows, columns = is_gap.T.nonzero()
        gap_groups = groups[rows]
        has_few_gaps = np.bincount(gap_groups)[gap_groups] <= _MAX_JOINT_GAPS
        has_few_rows = self._group_sizes[rows] <= _MAX_JOINT_ROWS
        # Sets that are groups are numbered after those that are rows.
        sets = np.where(has_few_gaps & has_few_rows, len(groups) + gap_groups, rows)

        self._batches = [(rows[batch], columns[batch]) for batch in _batch_by_set_size(sets)]

    def expect(self, values: np.ndarray, centred: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Move each gap to its conditional mean given the other cells: the E step.

        Let M take out the group means, so that M[r, s] = δ_rs - 1/m in a group of m rows. The cells
        (row r, column j) and (s, k) have the joint precision Q = P[j, k] M[r, s]. The gaps of a set
        have the conditional covariance Q⁻¹, and move by -Q⁻¹ times their entries of P @ centred.

        Parameters
        ----------
        values : ndarray of shape (n_columns, n_rows)
            The table with any numbers in its gaps. It is changed in place.
        centred : ndarray of shape (n_columns, n_rows)
            The same less its fixed effects.
        covariance : ndarray of shape (n_columns, n_columns)
            The current Σ.

        Returns
        -------
        ndarray of shape (n_columns, n_columns)
            What the gaps' conditional covariance adds to the expected centred cross products.
        """
        n_columns = len(values)
        n_entries = n_columns * n_columns
        precision = np.linalg.inv(covariance)
        gradient = precision @ centred
        correction = np.zeros(n_entries)
        for rows, columns in self._batches:
            # Each of these matrices is (n_sets, set_size, set_size).
            entries = n_columns * columns[:, :, None] + columns[:, None]  # of a flattened Σ
            is_same_row = rows[:, :, None] == rows[:, None]
            centring = is_same_row - 1 / self._group_sizes[rows[:, :1, None]]
            ridge = _GROUP_RIDGE * np.eye(rows.shape[1])
            gap_covariance = np.linalg.inv(precision.take(entries) * (centring + ridge))

            shifts = np.einsum("rij,rj->ri", gap_covariance, gradient[columns, rows])
            values[columns, rows] -= shifts
            centred_covariance = gap_covariance * centring
            correction += np.bincount(entries.ravel(), centred_covariance.ravel(), n_entries)
        return correction.reshape(n_columns, n_columns)


def _batch_by_set_size(sets: np.ndarray) -> list[np.ndarray]:
    """Stack the sets of gaps that are equally large, so that one call inverts all their matrices.

    ``sets`` is (n_gaps,) and numbers each gap's set. Each batch is (n_sets, set_size), and holds
    positions in ``sets``.
    """
    order = np.argsort(sets, kind="stable")
    set_sizes = np.bincount(sets)[sets[order]]
    batches: list[np.ndarray] = []
    for set_size in np.unique(set_sizes).tolist():
        stacked = order[set_sizes == set_size].reshape(-1, set_size)
        sets_per_batch = _BATCH_ENTRIES // set_size**2 + 1
        batches += np.split(stacked, np.arange(sets_per_batch, len(stacked), sets_per_batch))
    return batches


def fit_covariance(
    values: np.ndarray, gaps: Gaps, centre: Callable[[np.ndarray], np.ndarray], n_means: int
) -> np.ndarray:
    """Estimate Σ by EM, starting from the identity.

    The M step is Σ = E[centred @ centred.T] / (n_rows - n_means) + ridge · I.

    Parameters
    ----------
    values : ndarray of shape (n_columns, n_rows)
        Columns of variance about 1, with starting values in their gaps. The gaps are moved in
        place to their conditional means.
    gaps : Gaps
    centre : callable
        Returns such a table less its fixed effects.
    n_means : int
        The degrees of freedom that ``centre`` takes.

    Returns
    -------
    ndarray of shape (n_columns, n_columns)
    """
    n_columns, n_rows = values.shape
    identity = np.eye(n_columns)
    ridge = _WIDE_RIDGE if n_rows <= 2 * n_columns else _RIDGE
    dof = max(n_rows - n_means, 1)
    threshold = _TOLERANCE * (n_columns / n_rows) ** 0.5

    covariance = identity
    centred = centre(values)
    for _ in range(_MAX_ITERATIONS):
        previous = covariance
        correction = gaps.expect(values, centred, previous)
        centred = centre(values)
        covariance = (centred @ centred.T + correction) / dof + ridge * identity
        if _relative_change(previous, covariance) < threshold:
            break
    return covariance


def _relative_change(previous: np.ndarray, covariance: np.ndarray) -> float:
    """Return the Frobenius norm of L⁻¹ (covariance - previous) L⁻ᵀ, where covariance = L Lᵀ.

    Unlike the largest entry, this norm does not depend on the order of the columns.
    """
    _, whitening = cholesky_and_inverse(covariance)
    return float(np.linalg.norm(whitening @ (covariance - previous) @ whitening.T))


def _conditional_noises(
    centred: np.ndarray, gaps: Gaps, covariance: np.ndarray, absorber: Absorber
) -> list[np.ndarray]:
    """Return two draws of the gaps' deviations from their conditional means.

    A whole table is drawn from N(0, Σ), and its conditional means are subtracted, which leaves 0
    in the observed cells. The random numbers are dealt in the canonical form of ``centred``, so a
    cell's draw does not depend on where it is stored. ``centred`` and each draw are
    (n_columns, n_rows).
    """
    arranged = canonical_form(Sample(*standardise(centred)), keep_rows=False)
    columns = arranged.columns
    signs = np.sign(arranged.sample.std)[:, None]
    canonical_covariance = covariance[np.ix_(columns, columns)] * signs * signs.T
    cholesky = signs * np.linalg.cholesky(canonical_covariance)

    rng = np.random.default_rng(0)
    noises = []
    for _ in range(2):
        simulated = np.empty_like(centred)
        simulated[np.ix_(columns, arranged.rows)] = cholesky @ rng.standard_normal(centred.shape)
        expected = simulated.copy()
        gaps.expect(expected, absorber.centred(simulated), covariance)
        noises.append(simulated - expected)
    return noises
