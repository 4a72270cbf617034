"""Fills missing cells under a Gaussian model, which is all that the regressions need."""

from typing import NamedTuple

import numpy as np

from .._input.groups import group_means
from .._numeric.gaussian_em import Gaps, fit_covariance
from .._numeric.levels import Levels
from .._numeric.sample import Sample, standardise
from .canonical import arrange
from .context import Absorber


class Imputed(NamedTuple):
    """A table with its gaps drawn twice."""

    covariance: np.ndarray  # of the centred table, over endless draws
    first: np.ndarray
    second: np.ndarray


def roughly_filled(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the table with each gap at its group's mean."""
    return np.where(np.isnan(values), group_means(values, groups), values)


def _draws(
    centred: np.ndarray, gaps: Gaps, covariance: np.ndarray, absorber: Absorber
) -> list[np.ndarray]:
    """Return two draws of what the gaps leave open, tied to the cells and not to their places."""
    arranged = arrange(Sample(*standardise(centred)), keep_rows=False)
    columns, signs = arranged.columns, np.sign(arranged.sample.scales)[:, None]
    factor = signs * np.linalg.cholesky(covariance[np.ix_(columns, columns)] * signs * signs.T)
    rng, draws = np.random.default_rng(0), []
    for _ in range(2):
        whole = np.empty_like(centred)
        whole[np.ix_(columns, arranged.rows)] = factor @ rng.standard_normal(centred.shape)
        expected = whole.copy()
        gaps.expect(expected, absorber.centred(whole), covariance)
        draws.append(whole - expected)
    return draws


def impute(values: np.ndarray, absorber: Absorber) -> Imputed:
    """Estimate the covariance from every observed cell, and draw the others."""
    is_gap, filled = np.isnan(values), roughly_filled(values, absorber.main)
    scales = np.sqrt(np.square(absorber.centred(filled)).sum(axis=1) / (~is_gap).sum(axis=1))[
        :, None
    ]
    filled /= scales
    gaps = Gaps(is_gap, absorber.main)
    covariance = fit_covariance(filled, gaps, absorber.centred, absorber.n_means)
    draws = _draws(absorber.centred(filled), gaps, covariance, absorber)
    first, second = (np.where(is_gap, (filled + draw) * scales, values) for draw in draws)
    free = 1 - absorber.n_means / values.shape[1]
    return Imputed(free * covariance * scales * scales.T, first, second)


def on_own_steps(drawn: np.ndarray, given: np.ndarray, levels: Levels) -> np.ndarray:
    """Move each drawn rating or count to the nearest value that its column has."""
    drawn = drawn.copy()
    for variable in np.flatnonzero(levels.is_discrete):
        steps = np.unique(given[variable, ~np.isnan(given[variable])])
        drawn[variable] = steps[np.searchsorted((steps[1:] + steps[:-1]) / 2, drawn[variable])]
    return drawn
