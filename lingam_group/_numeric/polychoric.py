"""Polychoric correlations of ordinal items, by the method of moments, with each row's influence.

An ordinal item is taken as a standard normal *response* z, cut at some thresholds (Olsson, 1979).
Each category is given its *normal score*, the mean of z in it. The standardised score is a step
function of z, with the expansion ``Σ_k b_k h_k(z)`` in the orthonormal Hermite polynomials. By
Mehler's formula, the scores of two items whose responses have the correlation r have the covariance

    s = Σ_k b_ik b_jk r^k = b_i1 b_j1 r + H.

Solving that for r gives the polychoric correlation. For two yes or no items it is the estimate of
maximum likelihood, and otherwise it is very near it. The first term only attenuates, as noise in an
item would, so a factor model allows for it. The *distortion* H is what biases such a model: it is
positive between items that are skewed alike, and negative between those skewed opposite ways.

A continuous column has b_k = 0 beyond k = 1. So its covariance with a score has no distortion, and
is b_i1 times the polyserial correlation (Olsson, Drasgow and Dorans, 1982).

References
----------
Olsson (1979). Maximum likelihood estimation of the polychoric correlation coefficient.
Psychometrika 44.

Olsson, Drasgow and Dorans (1982). The polyserial correlation coefficient. Psychometrika 47.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtri

_N_TERMS = 64  # of Mehler's formula; the rest hardly matters up to a correlation of 0.97
_MAX_CORRELATION = 0.999
_MAX_STEPS = 40  # of Newton's method
_TOLERANCE = 1e-9  # on a covariance


class Margin:
    """The distribution of one ordinal item.

    Parameters
    ----------
    column : ndarray of shape (n_rows,)
        With K distinct values, at least two, and NaN at a gap.

    Attributes
    ----------
    categories : ndarray of shape (K,)
        The distinct values, ascending.
    cumulative : ndarray of shape (K - 1,)
        The share of the observed cells below each threshold.
    scores : ndarray of shape (K,)
        The normal scores, standardised.
    coef : ndarray of shape (n_terms,)
        b_1, b_2 and so on. The first is the correlation of the score with the response.
    coef_influence : ndarray of shape (n_terms, K)
        The influence on ``coef`` of a row in each category, which moves the thresholds.
    """

    def __init__(self, column: np.ndarray) -> None:
        self.categories, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        self.shares = counts / counts.sum()
        self.cumulative = self.shares.cumsum()[:-1]
        thresholds = ndtri(self.cumulative)
        density = np.exp(-(thresholds**2) / 2) / math.sqrt(2 * math.pi)
        means = -np.diff(density, prepend=0, append=0) / self.shares
        self.scores = means / math.sqrt(self.shares @ means**2)

        # A step of 1 at t has b_k = φ(t) h_(k-1)(t) / √k, whose derivative by Φ(t) is -h_k(t).
        hermite = _hermite(thresholds)
        steps = np.diff(self.scores)
        self.coef = hermite[:-1] @ (steps * density) / np.sqrt(np.arange(1, _N_TERMS + 1))
        is_below = np.arange(len(counts)) <= np.arange(len(thresholds))[:, None]
        self.coef_influence = -(hermite[1:] * steps) @ (is_below - self.cumulative[:, None])

    @property
    def rescaled_scores(self) -> np.ndarray:
        """The scores in the item's own units, by regressing the item on them; shape (K,)."""
        slope = self.shares @ (self.categories * self.scores)
        return self.shares @ self.categories + slope * self.scores


def _hermite(points: np.ndarray) -> np.ndarray:
    """Return h_0 to h_(n_terms) at ``points``, shape (n_terms + 1, n_points)."""
    norms = np.sqrt(np.arange(1.0, _N_TERMS + 1)).cumprod()
    polynomials = np.polynomial.hermite_e.hermevander(points, _N_TERMS)
    return (polynomials / np.append(1, norms)).T


class Polychoric:
    """The correlations of the responses behind p items.

    Parameters
    ----------
    margins : list of Margin
    covariance : ndarray of shape (p, p)
        That of the standardised scores, or a part of it, such as that between groups.
    n_rows : int

    Attributes
    ----------
    correlation : ndarray of shape (p, p)
        The r of each entry of ``covariance``.
    distortion : ndarray of shape (p, p)
        H, with 0 on the diagonal.
    distortion_slope : ndarray of shape (p, p)
        The derivative of each entry of H by that of ``covariance``.
    """

    def __init__(self, margins: list[Margin], covariance: np.ndarray, n_rows: int) -> None:
        self._margins = margins
        self._coef = np.array([margin.coef for margin in margins])  # (p, n_terms)
        attenuation = np.outer(self._coef[:, 0], self._coef[:, 0])
        attainable = covariance.clip(*_attainable_range(margins, n_rows))
        self.correlation, slope = _invert_mehler(self._coef, attainable)
        self.distortion = covariance - attenuation * self.correlation
        self.distortion_slope = 1 - attenuation / slope
        np.fill_diagonal(self.distortion, 0)
        np.fill_diagonal(self.distortion_slope, 0)

    @cached_property
    def threshold_influence(self) -> np.ndarray:
        """The influence on H_ij of a row in category c of item i, as [i, j, c].

        With the covariance held fixed and D = 1 - ``distortion_slope``, it is

            D Σ_k r^k b_jk db_ik - r b_j1 db_i1.

        The last axis is padded with zeros, to one more than the most categories of any item.
        """
        n_items = len(self._margins)
        width = max(len(margin.categories) for margin in self._margins) + 1
        influence = np.zeros((n_items, n_items, width))
        for item, margin in enumerate(self._margins):
            powers = np.vander(self.correlation[item], _N_TERMS + 1, increasing=True)[:, 1:]
            terms = powers * self._coef
            weights = terms * (1 - self.distortion_slope[item, :, None])
            weights[:, 0] -= terms[:, 0]
            weights[item] = 0
            influence[item, :, : len(margin.categories)] = weights @ margin.coef_influence
        return influence


def _attainable_range(margins: list[Margin], n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest covariance to accept for each pair, both of shape (p, p).

    A table with empty corners lies on one of Fréchet's bounds, where r would be ±1 however few rows
    were expected there. As is usual, half a row is put into such a corner.
    """
    steps = [np.diff(margin.scores) for margin in margins]
    starts = np.cumsum([0, *map(len, steps[:-1])])
    all_steps = np.concatenate(steps)
    below = np.concatenate([margin.cumulative for margin in margins])

    def covariance_of(both_below: np.ndarray) -> np.ndarray:
        """Sum the covariances of the single steps, by Hoeffding's formula."""
        by_step = (both_below - np.outer(below, below)) * np.outer(all_steps, all_steps)
        return np.add.reduceat(np.add.reduceat(by_step, starts, axis=0), starts, axis=1)

    lowest = covariance_of(np.maximum(np.add.outer(below, below) - 1, 0))
    highest = covariance_of(np.minimum.outer(below, below))
    least_steps = np.minimum.reduceat(all_steps, starts)
    half_row = np.outer(least_steps, least_steps) / (2 * n_rows)
    return np.minimum(lowest + half_row, 0), np.maximum(highest - half_row, 0)


def _invert_mehler(coef: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``Σ_k b_ik b_jk r^k = s_ij`` for every pair, by Newton's method within a bracket.

    ``coef`` is (p, n_terms). Returns r and the derivative of s by r there, both of shape (p, p).
    """
    correlation = np.zeros(covariance.shape)
    slope = np.outer(coef[:, 0], coef[:, 0])
    low = np.full(covariance.shape, -_MAX_CORRELATION)
    high = -low
    gap = covariance.copy()
    for _ in range(_MAX_STEPS):
        is_open = (np.abs(gap) > _TOLERANCE) & (high - low > _TOLERANCE)
        if not is_open.any():
            break
        low = np.where(gap > 0, correlation, low)
        high = np.where(gap < 0, correlation, high)
        newton = correlation + gap / slope
        proposal = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        correlation[is_open] = proposal[is_open]
        first, second = is_open.nonzero()
        implied, slope[is_open] = _mehler(coef, first, second, correlation[is_open])
        gap[is_open] = covariance[is_open] - implied
    return correlation, slope


def _mehler(
    coef: np.ndarray, first: np.ndarray, second: np.ndarray, correlation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariances of some pairs of scores, and their derivatives, by Horner's rule."""
    value = np.zeros(len(correlation))
    slope = np.zeros(len(correlation))
    for term in coef.T[::-1]:
        value += term[first] * term[second]
        slope = slope * correlation + value
        value *= correlation
    # Where the true curve is flat, the truncated series may dip.
    return value, np.maximum(slope, _TOLERANCE)
