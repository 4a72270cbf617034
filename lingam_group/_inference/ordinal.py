"""The correlations to which a model of scales is fitted, with its ratings taken as ordinal.

Each ordinal item is replaced by the working response of an ordered probit regression on the columns
that come before its scale, so that those may be skewed or binary. The table is then centred as any
other is, and the distortion that `polychoric.py` describes is taken off the items' correlations.

What is left is the matrix of polychoric and polyserial correlations, with each item attenuated by a
known factor. An item's noise absorbs that factor, so the paths are those of the responses, and a
coarse item gets the low weight that it deserves. Only the loadings have to be divided by it.

With fixed effects, the covariance within groups is the total covariance less that between groups,
and each of those two has a distortion of its own.

Notation: p variables, of which o are ordinal items; m columns, which are the variables and then the
controls; n rows.
"""

from typing import NamedTuple

import numpy as np

from .._data.centring import Centred, centre
from .._data.fit import CLEAR_Z
from .._data.table import Table
from .._numeric.marginals import measure_discreteness
from .._numeric.ordered_probit import OrderedProbit, fit_ordered_probit
from .._numeric.polychoric import Polychoric, expand

# An item with more distinct values than a rating from 0 to 10 is taken as continuous.
_MAX_CATEGORIES = 11
# The most regressors of an item. The rest count as part of its normal noise.
_MAX_REGRESSORS = 10
# The least share of a working response's variance that is put down to the response.
_MIN_RESPONSE_SHARE = 0.05


class _Item(NamedTuple):
    """An ordinal item's regression."""

    column: int
    probit: OrderedProbit
    unit: float  # of its noise, in the units of the data
    slopes: np.ndarray  # (m,): in the units of the data


class Distortion:
    """What coarse categories add to the correlations of the ordinal items, given the controls.

    Parameters
    ----------
    items : list of o _Item
    rows : Centred
        With the working responses for those items.
    filled : ndarray of shape (o, n)
        Those responses with their gaps filled, before centring.

    Attributes
    ----------
    columns : list of o ints
    matrix : ndarray of shape (o, o)
        The distortion of each partial correlation.
    attenuation : ndarray of shape (o,)
        The partial correlation of each working response with the response.
    """

    def __init__(self, items: list[_Item], rows: Centred, filled: np.ndarray) -> None:
        self.columns = [item.column for item in items]
        sample = rows.sample
        n_rows = sample.n_rows

        # Split the items' residuals into the parts within and between groups, of total variance 1.
        std = sample.std[self.columns, None]
        slopes = np.array([item.slopes for item in items]) * sample.std / std
        contrasts = np.eye(len(sample.std))[self.columns] - slopes
        between = (filled - filled.mean(axis=1, keepdims=True)) / std - sample.values[self.columns]
        within_variance = (contrasts @ sample.correlation * contrasts).sum(axis=1)
        residual_std = np.sqrt(within_variance + between.var(axis=1))
        self._contrasts = contrasts / residual_std[:, None]
        self._between = between / residual_std[:, None]
        within = self._contrasts @ sample.correlation @ self._contrasts.T
        total = within + self._between @ self._between.T / n_rows
        # The fixed effects take some of the variance within groups with them.
        self._inflation = n_rows / (n_rows - rows.n_absorbed + 1)
        within *= self._inflation

        expansions = expand([item.probit for item in items], n_rows)
        self._groups = Polychoric(expansions, total - within)
        np.fill_diagonal(total, 0)  # which needs no solving
        self._total = Polychoric(expansions, total)

        # From the units of the residuals to those of the partial correlations.
        to_partial = residual_std * rows.partialled.contrasts[self.columns, self.columns]
        self._conversion = np.outer(to_partial, to_partial) / self._inflation
        self.matrix = (self._total.distortion - self._groups.distortion) * self._conversion
        from_noise = expansions.coef[:, 0] ** 2 * (1 - self._groups.correlation.diagonal())
        rounding_share = (within.diagonal() - from_noise) * self._conversion.diagonal()
        self.attenuation = np.sqrt((1 - rounding_share).clip(_MIN_RESPONSE_SHARE, 1))

        partialled = rows.partialled.contrasts @ sample.values
        with_residuals = rows.partialled.contrasts @ sample.correlation @ self._contrasts.T
        with_residuals *= to_partial
        with_residuals[self.columns] -= self.matrix
        self._parameter_gradients = []
        for k, item in enumerate(items):
            # An error in a regression's parameters does three things. The error of rounding comes
            # to depend on the regressors, the residual is stretched, and the distortion changes.
            to_item = item.unit / rows.partialled.std[item.column]
            gradient = to_item * partialled @ item.probit.rounding_gradient.T / n_rows
            stretch = expansions.gradients[k][0] / expansions.coef[k, 0]
            gradient += np.outer(with_residuals[:, k], stretch)
            change = self._total.distortion_gradient(k) - self._groups.distortion_gradient(k)
            gradient[self.columns] += change * self._conversion[k, :, None]
            self._parameter_gradients.append(gradient)
        self._parameter_influence = np.vstack([item.probit.influence for item in items])

    def influence(self, gradient: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return what to take off each row's influence on a function of the correlations, (n,).

        ``gradient`` has the ordinal items' rows of the function's symmetric gradient, shape (o, p).
        ``values`` is one imputation of the centred rows, of shape (m, n).
        """
        by_parameters = [
            row @ matrix for row, matrix in zip(gradient, self._parameter_gradients, strict=True)
        ]
        influence = 2 * np.concatenate(by_parameters) @ self._parameter_influence

        # The covariance between groups is the total one less that within them.
        among_items = gradient[:, self.columns] * self._conversion
        within = self._contrasts @ values
        total_slope = self._total.distortion_slope - self._groups.distortion_slope
        influence += quadratic_form(among_items * total_slope, within + self._between)
        if self._inflation > 1:
            within_slope = self._inflation * self._groups.distortion_slope
            influence += quadratic_form(among_items * within_slope, within)
        return influence


def quadratic_form(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``x' matrix x`` for each column x of ``values``."""
    return np.einsum("it,it->t", matrix @ values, values)


class Observed(NamedTuple):
    """The rows and the correlations that a model of scales is fitted to."""

    rows: Centred  # with the working responses for the ordinal items
    correlation: np.ndarray  # (p, p): given the controls, and without the distortion
    distortion: Distortion | None = None  # None if no item is ordinal

    @property
    def ordinal(self) -> list[int]:
        """The items that are ordinal."""
        return [] if self.distortion is None else self.distortion.columns

    @property
    def dof(self) -> int:
        """The rows, less the fixed effects and the controls."""
        return max(self.rows.sample.n_rows - self.rows.n_absorbed - len(self.rows.controls), 1)

    @property
    def attenuation(self) -> np.ndarray:
        """Each variable's correlation with its response, which is 1 unless it is ordinal; (p,)."""
        attenuation = np.ones(len(self.correlation))
        if self.distortion is not None:
            attenuation[self.ordinal] = self.distortion.attenuation
        return attenuation


def observe(
    table: Table, rows: Centred, scales: list[list[int]], earlier: list[list[int]]
) -> Observed:
    """Return the correlations of the centred ``rows`` of a table.

    ``scales`` has the items of each scale, and ``earlier`` the ordinary columns before it.
    """
    if rows.rows is not None:
        table = table.take_rows(rows.rows)
    values = table.values.copy()
    items = []
    for members, columns in zip(scales, earlier, strict=True):
        n_unique = measure_discreteness(values[members]).n_unique
        regressors = _regressors(rows, members, [*columns, *rows.controls])
        design = rows.sample.values[regressors].astype(float)
        for column in np.compress((n_unique > 1) & (n_unique <= _MAX_CATEGORIES), members).tolist():
            probit = fit_ordered_probit(values[column], design)
            values[column], unit = probit.working_response(values[column])
            slopes = np.zeros(len(rows.sample.std))
            slopes[regressors] = unit * probit.slopes / rows.sample.std[regressors]
            items.append(_Item(column, probit, unit, slopes))
    if not items:
        return Observed(rows, rows.partialled.correlation)

    items.sort(key=lambda item: item.column)
    ordinal = [item.column for item in items]
    working, filled = centre(table._replace(values=values))
    distortion = Distortion(items, working, filled[ordinal])
    correlation = working.partialled.correlation.copy()
    correlation[np.ix_(ordinal, ordinal)] -= distortion.matrix
    correlation = _positive_definite(correlation, working.partialled.correlation)
    return Observed(working, correlation, distortion)


def _regressors(rows: Centred, items: list[int], candidates: list[int]) -> list[int]:
    """Return the ``candidates`` that most clearly correlate with a scale's items.

    A weak cause leaves a response normal whatever its own shape, and would only cost time.
    """
    mean_squares = np.square(rows.sample.correlation[candidates][:, items]).mean(axis=1)
    strongest = np.argsort(-mean_squares, kind="stable")[:_MAX_REGRESSORS]
    return [candidates[k] for k in strongest if rows.sample.n_rows * mean_squares[k] > CLEAR_Z**2]


def with_scores(values: np.ndarray, scores: dict[int, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return a copy of ``values``, (p, n), with each ordinal item's categories turned to scores.

    ``scores`` has the categories and their scores, by the item's column. A value that is no
    category is interpolated, and NaN stays.
    """
    scored = values.copy()
    for item, (categories, item_scores) in scores.items():
        scored[item] = np.interp(values[item], categories, item_scores)
    return scored


def _positive_definite(correlation: np.ndarray, uncorrected: np.ndarray) -> np.ndarray:
    """Raise the eigenvalues of ``correlation`` to at least half the least one of ``uncorrected``.

    Correlations that are estimated pair by pair need not make a positive definite matrix.
    """
    floor = np.linalg.eigvalsh(uncorrected)[0] / 2
    eigenvalues, axes = np.linalg.eigh(correlation)
    raised = correlation + (axes * np.maximum(floor - eigenvalues, 0)) @ axes.T
    std = np.sqrt(raised.diagonal())
    return raised / np.outer(std, std)
