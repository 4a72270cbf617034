"""Linear structural equation models with hidden nodes, fitted by maximum likelihood.

The nodes' covariance is ``A Ψ A'`` with ``A = inv(I - B)``. Its derivative by each parameter has
the form ``u v' + v u'``, from which the gradient and the information follow (Bollen, 1989).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

_MOST_STEPS, _MOST_HALVINGS = 200, 30
_SETTLED = 1e-12  # the gain in log-likelihood for each row that a further step promises
_LEAST_VARIANCE = 1e-6
_RIDGE = 1e-10  # lets a step be taken where a parameter is not identified


@dataclass(frozen=True, eq=False)
class Sem:
    """A model and the values of its parameters. Tables are [to, from]; hidden nodes come last."""

    n_observed: int
    coef: np.ndarray
    noise: np.ndarray  # the covariance of the disturbances
    arrows: np.ndarray  # rows of (to, from): the weights that are free
    pairs: np.ndarray  # rows of two nodes, or of one twice: the free entries of ``noise``

    @cached_property
    def mixing(self) -> np.ndarray:
        """Each node's response to each disturbance."""
        return np.linalg.inv(np.eye(len(self.coef)) - self.coef)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of all nodes that the model implies."""
        return self.mixing @ self.noise @ self.mixing.T

    @property
    def std(self) -> np.ndarray:
        """Each node's standard deviation."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def implied(self) -> np.ndarray:
        """The covariance of the observed nodes."""
        return self.covariance[: self.n_observed, : self.n_observed]

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The [node, parameter] tables u and v, for the arrows and then the pairs."""
        (targets, sources), (first, second) = self.arrows.T, self.pairs.T
        u = self.mixing[:, np.append(targets, first)]
        of_pairs = self.mixing[:, second] / (1 + (first == second))
        return u, np.hstack([self.covariance[:, sources], of_pairs])

    @cached_property
    def _whitened(self) -> tuple[np.ndarray, np.ndarray]:
        """The observed rows of u and v, times the inverse of the implied covariance."""
        factor, (u, v) = cho_factor(self.implied), self.derivatives
        return cho_solve(factor, u[: self.n_observed]), cho_solve(factor, v[: self.n_observed])

    @cached_property
    def information(self) -> np.ndarray:
        """Fisher's information in one Gaussian row."""
        u, v = (table[: self.n_observed] for table in self.derivatives)
        white_u, white_v = self._whitened
        across = u.T @ white_v
        return (u.T @ white_u) * (v.T @ white_v) + across * across.T + _RIDGE * np.eye(u.shape[1])

    def deviance(self, observed: np.ndarray) -> float:
        """Return minus twice the log-likelihood of a row, up to a constant."""
        try:
            factor = cho_factor(self.implied)
        except np.linalg.LinAlgError:
            return np.inf
        return float(2 * np.log(factor[0].diagonal()).sum() + cho_solve(factor, observed).trace())

    def gradient(self, observed: np.ndarray) -> np.ndarray:
        """Return the derivatives of the mean log-likelihood."""
        white_u, white_v = self._whitened
        return (white_u * ((observed - self.implied) @ white_v)).sum(axis=0)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return those of each row, as [parameter, row], up to a constant."""
        white_u, white_v = self._whitened
        return (white_u.T @ values) * (white_v.T @ values)

    def log_std_gradient(self, nodes: np.ndarray) -> np.ndarray:
        """Return the [node, parameter] derivatives of the log standard deviations."""
        u, v = self.derivatives
        return u[nodes] * v[nodes] / self.covariance.diagonal()[nodes, None]

    def moved(self, step: np.ndarray) -> "Sem":
        """Return the model with ``step`` added to its parameters, and no negative variance."""
        weights, noise = self.coef.copy(), self.noise.copy()
        weights[tuple(self.arrows.T)] += step[: len(self.arrows)]
        first, second = self.pairs.T
        noise[first, second] = noise[second, first] = (
            noise[first, second] + step[len(self.arrows) :]
        )
        np.fill_diagonal(noise, np.maximum(noise.diagonal(), _LEAST_VARIANCE))
        return replace(self, coef=weights, noise=noise)

    def keeping(self, is_kept: np.ndarray) -> "Sem":
        """Return the model with the other parameters fixed at 0."""
        of_arrows, of_pairs = np.split(is_kept, [len(self.arrows)])
        weights, noise = self.coef.copy(), self.noise.copy()
        weights[tuple(self.arrows[~of_arrows].T)] = 0
        first, second = self.pairs[~of_pairs].T
        noise[first, second] = noise[second, first] = 0
        return Sem(self.n_observed, weights, noise, self.arrows[of_arrows], self.pairs[of_pairs])

    @property
    def parameters(self) -> np.ndarray:
        """The values of the arrows, and then of the pairs."""
        return np.append(self.coef[tuple(self.arrows.T)], self.noise[tuple(self.pairs.T)])

    @property
    def is_at_bound(self) -> np.ndarray:
        """Whether each parameter is a variance that has fallen to 0: a Heywood case."""
        is_variance = np.append(np.zeros(len(self.arrows), bool), np.equal(*self.pairs.T))
        return is_variance & (self.parameters <= _LEAST_VARIANCE)


def fit_sem(model: Sem, observed: np.ndarray) -> tuple[Sem, bool]:
    """Climb from the model's values by Fisher scoring; also return whether that settled."""
    deviance = model.deviance(observed)
    for _ in range(_MOST_STEPS):
        gradient = model.gradient(observed)
        is_free = ~(model.is_at_bound & (gradient < 0))
        step = np.zeros(len(gradient))
        step[is_free] = np.linalg.solve(
            model.information[np.ix_(is_free, is_free)], gradient[is_free]
        )
        if step @ gradient < _SETTLED:
            return model, True
        for halvings in range(_MOST_HALVINGS):
            moved = model.moved(step / 2**halvings)
            if (lower := moved.deviance(observed)) < deviance:
                model, deviance = moved, lower
                break
        else:
            break
    return model, bool(step @ gradient < _SETTLED**0.5)


def backward_elimination(estimates: np.ndarray, covariance: np.ndarray, least: float) -> np.ndarray:
    """Return which estimates stay, as that with the lowest squared z under ``least`` goes in turn.

    The others are adjusted by their covariance with it, in place of a refit (Lawless and Singhal,
    1978).
    """
    is_kept = np.ones(len(estimates), bool)
    while is_kept.any():
        squares = np.where(
            is_kept, estimates**2 / np.maximum(covariance.diagonal(), 1e-300), np.inf
        )
        weakest = squares.argmin()
        if squares[weakest] >= least:
            break
        slopes = covariance[weakest] / covariance[weakest, weakest]
        estimates = estimates - slopes * estimates[weakest]
        covariance = covariance - np.outer(slopes, covariance[weakest])
        is_kept[weakest] = False
    return is_kept
