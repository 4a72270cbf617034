"""Polychoric correlations of ordinal items, by the method of moments.

Each item has an ordered probit regression, with the noise e (Olsson, 1979; Muthén, 1984). Its
standardised generalised residual is a step function of e, with the expansion ``Σ_k b_k h_k(e)`` in
the Hermite polynomials. By Mehler's formula, the residuals of two items whose noises have the
correlation r have the covariance

    s = Σ_k mean(b_ik b_jk) r^k = mean(b_i1) mean(b_j1) r + H,

where the means are over the rows. Solving that for r gives the polychoric correlation. For two yes
or no items without regressors it is the estimate of maximum likelihood, and otherwise it is very
near it. The first term only attenuates, as noise in an item would, so a factor model allows for it.
The *distortion* H is what biases such a model: it is positive between items that are skewed alike,
and negative between those skewed opposite ways.

A continuous column has b_k = 0 beyond k = 1. So its covariance with a residual has no distortion,
and is b_i1 times the polyserial correlation (Olsson, Drasgow and Dorans, 1982).

References
----------
Muthén (1984). A general structural equation model with dichotomous, ordered categorical, and
continuous latent variable indicators. Psychometrika 49.

Olsson (1979). Maximum likelihood estimation of the polychoric correlation coefficient.
Psychometrika 44.

Olsson, Drasgow and Dorans (1982). The polyserial correlation coefficient. Psychometrika 47.
"""

from typing import NamedTuple

import numpy as np

from .ordered_probit import N_TERMS, OrderedProbit

_MAX_CORRELATION = 0.98
_MAX_STEPS = 40  # of Newton's method
_TOLERANCE = 1e-9  # on a covariance
# The cells whose expansions are held at once, to bound the memory.
_CELLS_PER_CHUNK = 50_000


class Expansions(NamedTuple):
    """The Hermite expansions of p items, averaged over the rows."""

    coef: np.ndarray  # (p, N_TERMS): mean(b_ik)
    products: np.ndarray  # (N_TERMS, p, p): mean(b_ik b_jk)
    gradients: list[np.ndarray]  # each (N_TERMS, n_θ): of an item's ``coef`` by its parameters
    half_row: np.ndarray  # (p, p): what half a row in a corner of a pair's table adds to s


def expand(probits: list[OrderedProbit], n_rows: int) -> Expansions:
    """Return the expansions of some items that were fitted to the same rows."""
    n_items = len(probits)
    rows_differ = any(len(probit.slopes) for probit in probits)
    chunk_size = _CELLS_PER_CHUNK // n_items + 1 if rows_differ else n_rows
    coef = np.zeros((N_TERMS, n_items))
    products = np.zeros((N_TERMS, n_items, n_items))
    gradients = [np.zeros((N_TERMS, len(probit.parameters))) for probit in probits]
    for start in range(0, n_rows, chunk_size):
        share = min(chunk_size, n_rows - start) / n_rows
        parts = [probit.expansion(slice(start, start + chunk_size)) for probit in probits]
        chunk = np.stack(np.broadcast_arrays(*(part[0] for part in parts)), axis=1)
        coef += share * chunk.mean(axis=2)
        products += share / chunk.shape[2] * chunk @ chunk.transpose(0, 2, 1)
        for gradient, part in zip(gradients, parts, strict=True):
            gradient += share * part[1]
    least_steps = [np.median(probit.steps, axis=1).min() for probit in probits]
    return Expansions(
        coef.T, products, gradients, np.outer(least_steps, least_steps) / (2 * n_rows)
    )


class Polychoric:
    """The correlations of the noises behind p items.

    Parameters
    ----------
    expansions : Expansions
    covariance : ndarray of shape (p, p)
        That of the standardised residuals, or a part of it, such as that between groups.

    Attributes
    ----------
    correlation : ndarray of shape (p, p)
        The r of each entry of ``covariance``.
    distortion : ndarray of shape (p, p)
        H, with 0 on the diagonal.
    distortion_slope : ndarray of shape (p, p)
        The derivative of each entry of H by that of ``covariance``.
    """

    def __init__(self, expansions: Expansions, covariance: np.ndarray) -> None:
        self._expansions = expansions
        attenuation = np.outer(expansions.coef[:, 0], expansions.coef[:, 0])
        attainable = covariance.clip(*_attainable_range(expansions))
        self.correlation, slope = _invert_mehler(expansions.products, attainable)
        self.distortion = covariance - attenuation * self.correlation
        self.distortion_slope = 1 - attenuation / slope
        np.fill_diagonal(self.distortion, 0)
        np.fill_diagonal(self.distortion_slope, 0)

    def distortion_gradient(self, item: int) -> np.ndarray:
        """Return the gradient of an item's row of H by its parameters, shape (p, n_θ).

        With the covariance held fixed and D = 1 - ``distortion_slope``, it is

            D Σ_k r^k b_jk ∇b_ik - r b_j1 ∇b_i1,

        where a mean of products is taken as the product of the means.
        """
        powers = np.vander(self.correlation[item], N_TERMS + 1, increasing=True)[:, 1:]
        terms = powers * self._expansions.coef
        weights = terms * (1 - self.distortion_slope[item, :, None])
        weights[:, 0] -= terms[:, 0]
        weights[item] = 0
        return weights @ self._expansions.gradients[item]


def _attainable_range(expansions: Expansions) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and highest covariance to accept for each pair, both of shape (p, p).

    A table with empty corners would give r = ±1, however few rows were expected there. As is usual,
    half a row is put into such a corner.
    """
    powers = np.vander([-_MAX_CORRELATION, _MAX_CORRELATION], N_TERMS + 1, increasing=True)[:, 1:]
    lowest, highest = np.tensordot(powers, expansions.products, 1)
    return np.minimum(lowest + expansions.half_row, 0), np.maximum(highest - expansions.half_row, 0)


def _invert_mehler(products: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``Σ_k products[k] r^(k + 1) = s`` for every pair, by Newton's method within a bracket.

    Returns r and the derivative of s by r there, both of shape (p, p).
    """
    correlation = np.zeros(covariance.shape)
    slope = products[0].copy()
    low = np.full(covariance.shape, -_MAX_CORRELATION)
    high = -low
    gap = covariance.copy()
    for _ in range(_MAX_STEPS):
        is_open = np.abs(gap) > _TOLERANCE
        if not is_open.any():
            break
        low = np.where(gap > 0, correlation, low)
        high = np.where(gap < 0, correlation, high)
        newton = correlation + gap / slope
        proposal = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        correlation[is_open] = proposal[is_open]
        implied, slope[is_open] = _mehler(products, is_open, correlation[is_open])
        gap[is_open] = covariance[is_open] - implied
    return correlation, slope


def _mehler(
    products: np.ndarray, is_chosen: np.ndarray, correlation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariances of the chosen pairs, and their derivatives, by Horner's rule."""
    value = np.zeros(len(correlation))
    slope = np.zeros(len(correlation))
    for term in products[::-1]:
        value += term[is_chosen]
        slope = slope * correlation + value
        value *= correlation
    # Where the true curve is flat, the truncated series may dip.
    return value, np.maximum(slope, _TOLERANCE)
