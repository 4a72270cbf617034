"""Innovations with a duller explanation taken out: a curve, uneven noise, or steps.

A variable's drive is the standardised linear fit of its parents.
"""

from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..._input.levels import Levels, dither
from ..._numeric.graphs import by_variable
from ..._numeric.logistic import logistic_odds
from ..._numeric.sample import Sample
from ..._order.innovations import regress_along

_LEAST_SCALE = 0.25  # of the mean
_KNOTS = np.linspace(0.1, 0.9, 5)  # quantiles
_MOST_BENT_PARENTS = 6


class Repair(Enum):
    """What is fitted to an innovation, and removed."""

    NONE = auto()
    CURVE = auto()  # two terms for the mean, in the drive
    SCALE = auto()  # three terms for the scale, in the drive
    PLAIN = auto()  # one term for the mean and two for the scale: too few to mimic a hidden cause
    FLEXIBLE = auto()  # a broken line in the drive and in each parent, for mean and scale


def unit(values: np.ndarray) -> np.ndarray:
    """Return one variable with mean 0 and variance 1, or zeros if it is constant."""
    centred = values - values.mean()
    return centred / max(np.sqrt(centred @ centred / len(centred)), 1e-12)


def _fitted(terms: np.ndarray, target: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    weighted = terms if weights is None else terms * weights
    gram = weighted @ terms.T
    gram.flat[:: len(gram) + 1] += 1e-7 * gram[0, 0]  # columns with few values repeat terms
    return np.linalg.solve(gram, weighted @ target) @ terms


def _location_scale(
    innovation: np.ndarray, mean_terms: np.ndarray, scale_terms: np.ndarray
) -> np.ndarray:
    def scale_of(residual: np.ndarray) -> np.ndarray:
        sizes = np.abs(residual)
        return np.maximum(_fitted(scale_terms, sizes), _LEAST_SCALE * sizes.mean() + 1e-12)

    first_scale = scale_of(innovation - _fitted(mean_terms, innovation))
    residual = innovation - _fitted(mean_terms, innovation, first_scale**-2)
    return residual / scale_of(residual)


def _broken_line(values: np.ndarray) -> np.ndarray:
    return np.maximum(values - np.unique(np.quantile(values, _KNOTS))[:, None], 0)


class Innovations:
    """The innovations of an order, by variable, each as a repair leaves it."""

    def __init__(self, sample: Sample, order: list[int], levels: Levels, serial: bool) -> None:
        self.sample, self.levels, self.serial = sample, levels, serial
        weights, edges = regress_along(sample, order, serial)[:2]
        self.positions = np.argsort(order)
        self._weights, self.edges = weights[self.positions], by_variable(edges, order)
        self._drives: dict[int, np.ndarray] = {}

    @cached_property
    def values(self) -> np.ndarray:
        """The innovations, with steps allowed for and nothing else."""
        values = self._weights @ self.sample.values
        for variable, noise in dither(self.levels, self.sample.n_rows).items():
            values[variable] = unit(values[variable] + self._weights[variable, variable] * noise)
        for variable in np.flatnonzero(self.is_logistic):
            values[variable] = self._logistic_residual(variable, self._parents(variable))
        return values

    @cached_property
    def is_logistic(self) -> np.ndarray:
        """Whether each variable is a yes or no effect, of which only the mean can be tested."""
        return self.levels.is_binary & self.edges.any(axis=0)

    def drive(self, variable: int) -> np.ndarray:
        """Return the standardised linear fit of the parents; zeros if there are none."""
        if variable not in self._drives:
            parents = np.flatnonzero(self.edges[:, variable]).tolist()
            weights = self.sample.coefficients([variable], parents)[0] if parents else np.empty(0)
            self._drives[variable] = unit(weights @ self.sample.values[parents])
        return self._drives[variable]

    def repaired(self, variable: int, repair: Repair) -> np.ndarray:
        """Return one innovation, standardised, after ``repair``."""
        innovation = self.values[variable]
        if repair is Repair.NONE or not self.edges[:, variable].any():
            return innovation
        parents, drive = self._parents(variable), self.drive(variable)
        one, bend = np.ones_like(drive), np.sqrt(1 + drive * drive)
        smooth = np.array([one, drive, drive / bend, bend])
        if repair is Repair.FLEXIBLE:
            strongest = np.argsort(-np.abs(parents @ drive))[:_MOST_BENT_PARENTS]
            terms = np.vstack([one, parents, *map(_broken_line, [drive, *parents[strongest]])])
            mean_terms = scale_terms = terms
        else:
            first = {Repair.CURVE: 2, Repair.PLAIN: 3, Repair.SCALE: 4}[repair]
            mean_terms = np.vstack([one, parents, smooth[first:]])
            scale_terms = smooth[:3] if repair is Repair.PLAIN else smooth
        if self.levels.is_binary[variable]:
            return self._logistic_residual(variable, np.vstack([mean_terms[1:], smooth[2]]))
        if repair is Repair.CURVE:
            return unit(innovation - _fitted(mean_terms, innovation))
        return unit(_location_scale(innovation, mean_terms, scale_terms))

    def _parents(self, variable: int) -> np.ndarray:
        return self.sample.values[self.edges[:, variable]]

    def _logistic_residual(self, variable: int, predictors: np.ndarray) -> np.ndarray:
        outcome = self.sample.values[variable] > 0
        return unit(outcome - expit(logistic_odds(outcome, predictors)))
