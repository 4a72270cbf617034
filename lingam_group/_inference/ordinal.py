"""The correlations to which a model of scales is fitted, with its ratings taken as ordinal.

Each ordinal item is replaced by its normal scores, and the table is centred as any other is. Then
the distortion that `polychoric.py` describes is taken off the correlations of those items. What is
left is the matrix of polychoric and polyserial correlations, with each item attenuated by a known
factor. An item's noise absorbs that factor, so the paths are those of the responses, and a coarse
item gets the low weight that it deserves. Only the loadings have to be divided by it.

Numeric controls are continuous columns, so they add no distortion. With fixed effects, the
responses' covariance within groups is their total covariance less that between groups, and each of
those two has a distortion of its own.

Notation: p variables, of which o are ordinal items; n rows.
"""

from typing import NamedTuple

import numpy as np

from .._data.centring import Centred, centre
from .._data.table import Table
from .._numeric.graphs import submatrix
from .._numeric.marginals import measure_discreteness
from .._numeric.polychoric import Margin, Polychoric

# An item with more distinct values than a rating from 0 to 10 is taken as continuous.
_MAX_CATEGORIES = 11
# The least share of a score's variance, given the controls, that is put down to its response.
_MIN_RESPONSE_SHARE = 0.05


class Distortion:
    """What coarse categories add to the correlations of the ordinal items, given the controls.

    Parameters
    ----------
    margins : dict
        Of each ordinal item, by its column.
    rows : Centred
        With normal scores for those items.
    filled : ndarray of shape (o, n)
        Those scores with their gaps filled, before centring.
    given : ndarray of shape (o, n)
        The items as they were given, with NaN at a gap.

    Attributes
    ----------
    items : list of o ints
    matrix : ndarray of shape (o, o)
        The distortion of each partial correlation.
    attenuation : ndarray of shape (o,)
        The partial correlation of each score with its response.
    """

    def __init__(
        self, margins: dict[int, Margin], rows: Centred, filled: np.ndarray, given: np.ndarray
    ) -> None:
        self.items = list(margins)
        n_rows = rows.sample.n_rows
        # NaN sorts last, so a gap gets the code after the last category.
        self._codes = np.array(
            [
                margin.categories.searchsorted(x)
                for margin, x in zip(margins.values(), given, strict=True)
            ]
        )

        # From here on, the unit of each score is its total standard deviation.
        within_std = rows.sample.std[self.items, None]
        between = (filled - filled.mean(axis=1, keepdims=True)) / within_std
        between -= rows.sample.values[self.items]
        self._within_std = 1 / np.sqrt(1 + between.var(axis=1, keepdims=True))
        self._between = between * self._within_std
        within = submatrix(rows.sample.correlation, self.items) * (
            self._within_std * self._within_std.T
        )
        total = within + self._between @ self._between.T / n_rows
        # The fixed effects take some of the variance within groups with them.
        self._inflation = n_rows / (n_rows - rows.n_absorbed + 1)
        within *= self._inflation

        np.fill_diagonal(total, 0)  # which needs no solving
        self._total = Polychoric(list(margins.values()), total, n_rows)
        np.fill_diagonal(total, 1)
        self._groups = Polychoric(list(margins.values()), total - within, n_rows)

        partial_variance = (
            within.diagonal() / rows.partialled.contrasts[self.items, self.items] ** 2
        )
        self._std_products = np.sqrt(np.outer(partial_variance, partial_variance))
        self.matrix = (self._total.distortion - self._groups.distortion) / self._std_products

        linear_share = np.array([margin.coef[0] ** 2 for margin in margins.values()])
        from_response = linear_share * (1 - self._groups.correlation.diagonal())
        rounding_share = (within.diagonal() - from_response) / partial_variance
        self.attenuation = np.sqrt((1 - rounding_share).clip(_MIN_RESPONSE_SHARE, 1))

    def influence(self, gradient: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each row's influence on ``sum(gradient * matrix)``, up to an added constant.

        ``gradient`` is symmetric, of shape (o, o). ``values`` is one imputation of the centred
        rows, of shape (n_columns, n). The result has shape (n,).
        """
        gradient = gradient / self._std_products
        within = values[self.items] * self._within_std
        # The covariance between groups is the total one less that within them.
        total_slope = self._total.distortion_slope - self._groups.distortion_slope
        influence = quadratic_form(gradient * total_slope, within + self._between)
        thresholds = np.einsum("ij,ijc->ic", gradient, self._total.threshold_influence)
        if self._inflation > 1:
            within_slope = self._inflation * self._groups.distortion_slope
            influence += quadratic_form(gradient * within_slope, within)
            thresholds -= np.einsum("ij,ijc->ic", gradient, self._groups.threshold_influence)
        return influence + 2 * np.take_along_axis(thresholds, self._codes, axis=1).sum(axis=0)


def quadratic_form(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``x' matrix x`` for each column x of ``values``."""
    return np.einsum("it,it->t", matrix @ values, values)


class Observed(NamedTuple):
    """The rows and the correlations that a model of scales is fitted to."""

    rows: Centred  # with normal scores for the ordinal items
    correlation: np.ndarray  # (p, p): given the controls, and without the distortion
    margins: dict[int, Margin]  # of the ordinal items, by their columns
    distortion: Distortion | None  # None if there is no such item

    @property
    def dof(self) -> int:
        """The rows, less the fixed effects and the controls."""
        return max(self.rows.sample.n_rows - self.rows.n_absorbed - len(self.rows.controls), 1)

    @property
    def attenuation(self) -> np.ndarray:
        """Each variable's correlation with its response, which is 1 unless it is ordinal; (p,)."""
        attenuation = np.ones(len(self.correlation))
        if self.distortion is not None:
            attenuation[self.distortion.items] = self.distortion.attenuation
        return attenuation


def observe(table: Table, rows: Centred, items: list[int]) -> Observed:
    """Return the correlations of the centred ``rows`` of a table, whose scales have these items."""
    given = table.values if rows.rows is None else table.values[:, rows.rows]
    n_unique = measure_discreteness(given[items]).n_unique
    is_ordinal = (n_unique >= 2) & (n_unique <= _MAX_CATEGORIES)
    ordinal = sorted(np.compress(is_ordinal, items).tolist())
    if not ordinal:
        return Observed(rows, rows.partialled.correlation, {}, None)

    margins = {item: Margin(given[item]) for item in ordinal}
    scores = {item: (m.categories, m.rescaled_scores) for item, m in margins.items()}
    scored, filled = centre(table._replace(values=with_scores(table.values, scores)), rows.rows)
    distortion = Distortion(margins, scored, filled[ordinal], table.values[ordinal][:, scored.rows])
    correlation = scored.partialled.correlation.copy()
    correlation[np.ix_(ordinal, ordinal)] -= distortion.matrix
    correlation = _positive_definite(correlation, scored.partialled.correlation)
    return Observed(scored, correlation, margins, distortion)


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
