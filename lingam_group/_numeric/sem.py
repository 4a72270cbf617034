"""Linear structural equation models with hidden nodes, fitted by Gaussian maximum likelihood.

The nodes follow x = B x + e, where the disturbances e have covariance Ψ. So the covariance of the
nodes is C = A Ψ A' with A = inv(I - B). Its block for the observed nodes is Σ, which is fitted to
the sample covariance S by minimising the deviance per row, log det Σ + tr(inv(Σ) S).

The derivative of C by each parameter has the form u v' + v u' for two vectors u and v, from which
the gradient and the information follow. Parameters are always listed with the free entries of B
first, and then those of Ψ.

References
----------
Bollen (1989). Structural Equations with Latent Variables.
Anderson (1965). Iterative procedures for nonlinear integral equations.
Lawless and Singhal (1978). Efficient screening of nonnormal regression models.
Sörbom (1989). Model modification.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .graphs import submatrix
from .sample import cholesky_and_inverse
from .small_arrays import invert, solve

_MAX_STEPS = 200  # of Fisher scoring
_MAX_HALVINGS = 30  # of one step, in search of a lower deviance
_TOLERANCE = 1e-12  # on the gain in log-likelihood per row that a further step promises
_LOOSE_TOLERANCE = _TOLERANCE**0.5  # the same, when the steps run out or none lowers the deviance
_ACCELERATED_GAIN = 1e-2  # the promised gain from which the log-likelihood is about quadratic
_ANDERSON_MEMORY = 5  # the points from which a step is accelerated
_ANDERSON_RIDGE = 1e-4  # relative to the last step; the changes may be collinear
MIN_VARIANCE = 1e-6  # the lower bound on the variance of a disturbance
_RIDGE = 1e-10  # lets a step be taken where a parameter is not identified
_MIN_INFORMATION_SHARE = 1e-4  # that a new parameter must keep beside the others, to be identified
_MIN_VARIANCE_SHARE = 0.8  # that an estimate must keep given those dropped, to need no refit


@dataclass(frozen=True, eq=False)
class Sem:
    """A structural equation model, with the current values of its parameters.

    Attributes
    ----------
    n_observed : int
        The number of observed nodes. They come first, and the hidden nodes last.
    coef : array of shape (n_nodes, n_nodes)
        B, as [to, from].
    noise : array of shape (n_nodes, n_nodes)
        Ψ, the covariance of the disturbances.
    arrows : int array of shape (n_arrows, 2)
        The free entries of B, each as (to, from).
    pairs : int array of shape (n_pairs, 2)
        The free entries of Ψ: two nodes for a covariance, or one node twice for a variance.
    """

    n_observed: int
    coef: np.ndarray
    noise: np.ndarray
    arrows: np.ndarray
    pairs: np.ndarray

    @property
    def parameters(self) -> np.ndarray:
        """The values of the free parameters, of shape (n_parameters,)."""
        targets, sources = self.arrows.T
        first, second = self.pairs.T
        return np.concatenate([self.coef[targets, sources], self.noise[first, second]])

    @property
    def is_at_bound(self) -> np.ndarray:
        """Whether each parameter is a variance that has fallen to 0: a Heywood case."""
        first, second = self.pairs.T
        is_zero_variance = (first == second) & (self.noise[first, second] <= MIN_VARIANCE)
        return np.concatenate([np.zeros(len(self.arrows), bool), is_zero_variance])

    @cached_property
    def mixing(self) -> np.ndarray:
        """A, the response of each node to each disturbance, of shape (n_nodes, n_nodes)."""
        return invert(np.eye(len(self.coef)) - self.coef)

    @cached_property
    def covariance(self) -> np.ndarray:
        """C, the implied covariance of all nodes, of shape (n_nodes, n_nodes)."""
        return self.mixing @ self.noise @ self.mixing.T

    @property
    def implied_covariance(self) -> np.ndarray:
        """Σ, the implied covariance of the observed nodes, of shape (n_observed, n_observed)."""
        return self.covariance[: self.n_observed, : self.n_observed]

    @property
    def std(self) -> np.ndarray:
        """The implied standard deviation of each node, of shape (n_nodes,)."""
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The vectors u and v with ∂C = u v' + v u', as two arrays (n_nodes, n_parameters).

        For B_ij they are column i of A and column j of C. For Ψ_ij they are columns i and j of A,
        and v is halved if i = j.
        """
        targets, sources = self.arrows.T
        first, second = self.pairs.T
        u = self.mixing[:, np.concatenate([targets, first])]
        arrow_v = self.covariance[:, sources]
        pair_v = self.mixing[:, second] / (1 + (first == second))
        return u, np.concatenate([arrow_v, pair_v], axis=1)

    @cached_property
    def _whitening(self) -> np.ndarray:
        """W, the inverse Cholesky factor of Σ, so that inv(Σ) = W' W."""
        return cholesky_and_inverse(self.implied_covariance)[1]

    @cached_property
    def _precision_products(self) -> tuple[np.ndarray, np.ndarray]:
        """inv(Σ) u and inv(Σ) v over the observed nodes, each (n_observed, n_parameters)."""
        precision = self._whitening.T @ self._whitening
        u, v = self.derivatives
        return precision @ u[: self.n_observed], precision @ v[: self.n_observed]

    @cached_property
    def information(self) -> np.ndarray:
        """Fisher's information in one Gaussian row, of shape (n_parameters, n_parameters).

        With P = inv(Σ), entry [k, l] is (u_k' P u_l) (v_k' P v_l) + (u_k' P v_l) (u_l' P v_k).
        A tiny ridge is added to the diagonal.
        """
        u, v = self.derivatives
        precision_u, precision_v = self._precision_products
        u_with_u = u[: self.n_observed].T @ precision_u
        v_with_v = v[: self.n_observed].T @ precision_v
        u_with_v = u[: self.n_observed].T @ precision_v
        return u_with_u * v_with_v + u_with_v * u_with_v.T + _RIDGE * np.eye(u.shape[1])

    @cached_property
    def inverse_information(self) -> np.ndarray:
        """The covariance of the estimates, times the number of rows, if those are Gaussian."""
        return invert(self.information)

    def deviance(self, observed: np.ndarray) -> float:
        """Return log det Σ + tr(inv(Σ) S), or infinity if Σ is not positive definite.

        This is minus twice the log-likelihood per row, up to a constant. ``observed`` is S, of
        shape (n_observed, n_observed).
        """
        try:
            whitening = self._whitening
        except np.linalg.LinAlgError:
            return np.inf
        log_determinant = -2 * np.log(whitening.diagonal()).sum()
        return float(log_determinant + np.vdot(whitening @ observed, whitening))

    def gradient(self, observed: np.ndarray) -> np.ndarray:
        """Return u' inv(Σ) (S - Σ) inv(Σ) v, the gradient of the mean log-likelihood.

        ``observed`` is S, of shape (n_observed, n_observed). The result has shape (n_parameters,).
        """
        precision_u, precision_v = self._precision_products
        residual = observed - self.implied_covariance
        return (precision_u * (residual @ precision_v)).sum(axis=0)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return (u' inv(Σ) x) (v' inv(Σ) x), the score of each row x, up to an added constant.

        ``values`` has shape (n_observed, n_rows), and the result (n_parameters, n_rows).
        """
        precision_u, precision_v = self._precision_products
        return (precision_u.T @ values) * (precision_v.T @ values)

    def score_matrix(self, coef: np.ndarray, nodes: list[int]) -> np.ndarray:
        """Return the symmetric G with ``coef @ scores(x) = x' G x``, in some nodes' rows."""
        precision_u, precision_v = self._precision_products
        matrix = (precision_u[nodes] * coef) @ precision_v.T
        return (matrix + (precision_v[nodes] * coef) @ precision_u.T) / 2

    def regressors(self, parameter: int) -> list[int]:
        """Return the nodes of the regression in which a parameter is the first one's slope.

        For an entry of B they are its source and its target's other parents. A covariance is taken
        as the slope of its second node on its first.
        """
        if parameter >= len(self.arrows):
            return [int(self.pairs[parameter - len(self.arrows), 0])]
        target, source = self.arrows[parameter].tolist()
        parents = self.arrows[self.arrows[:, 0] == target, 1]
        return [source, *parents[parents != source].tolist()]

    def log_std_gradient(self, nodes: np.ndarray) -> np.ndarray:
        """Return u_i v_i / C_ii, the gradient of the log standard deviation of each node i given.

        The shape is (len(nodes), n_parameters).
        """
        u, v = self.derivatives
        return u[nodes] * v[nodes] / self.covariance.diagonal()[nodes, None]

    def after_step(self, step: np.ndarray) -> "Sem":
        """Return the model with ``step``, of shape (n_parameters,), added to its parameters.

        A variance that would fall below the lower bound is set to it.
        """
        n_arrows = len(self.arrows)
        coef = self.coef.copy()
        targets, sources = self.arrows.T
        coef[targets, sources] += step[:n_arrows]

        noise = self.noise.copy()
        first, second = self.pairs.T
        pair_values = noise[first, second] + step[n_arrows:]
        noise[first, second] = pair_values
        noise[second, first] = pair_values
        np.fill_diagonal(noise, np.maximum(noise.diagonal(), MIN_VARIANCE))
        return Sem(self.n_observed, coef, noise, self.arrows, self.pairs)

    def with_pairs(self, pairs: np.ndarray) -> "Sem":
        """Return the model in which these entries of Ψ, of shape (n_pairs, 2), are free too."""
        return replace(self, pairs=np.vstack([self.pairs, pairs]))

    def submodel(self, is_kept: np.ndarray) -> "Sem":
        """Return the submodel with the parameters in a mask (n_parameters,), and the rest at 0."""
        is_kept_arrow, is_kept_pair = np.split(is_kept, [len(self.arrows)])
        coef = self.coef.copy()
        targets, sources = self.arrows[~is_kept_arrow].T
        coef[targets, sources] = 0

        noise = self.noise.copy()
        first, second = self.pairs[~is_kept_pair].T
        noise[first, second] = 0
        noise[second, first] = 0
        arrows = self.arrows[is_kept_arrow]
        pairs = self.pairs[is_kept_pair]
        return Sem(self.n_observed, coef, noise, arrows, pairs)


def fit_sem(model: Sem, observed: np.ndarray) -> tuple[Sem, bool]:
    """Maximise the likelihood by Fisher scoring with step halving.

    Where the model misfits, scoring converges only linearly. So near the maximum each step is first
    tried with Anderson's acceleration.

    Parameters
    ----------
    model : Sem
        The model, with its starting values.
    observed : array of shape (n_observed, n_observed)
        The sample covariance.

    Returns
    -------
    model : Sem
        The model with the fitted values.
    converged : bool
        Whether the last step promised a negligible gain.
    """
    deviance = model.deviance(observed)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_ANDERSON_MEMORY)
    for _ in range(_MAX_STEPS):
        gradient = model.gradient(observed)
        step = _scoring_step(model, gradient)
        promised_gain = step @ gradient
        if promised_gain < _TOLERANCE:
            return model, True
        history.append((model.parameters, step))
        improvement = None
        if len(history) > 1 and promised_gain < _ACCELERATED_GAIN:
            accelerated = _anderson_step(np.array(history), model.information)
            improvement = _first_lower(model, [accelerated], observed, deviance)
        if improvement is None:
            halved = (step / 2**n_halvings for n_halvings in range(_MAX_HALVINGS))
            improvement = _first_lower(model, halved, observed, deviance)
        if improvement is None:
            break
        model, deviance = improvement
    return model, bool(promised_gain < _LOOSE_TOLERANCE)


def _scoring_step(model: Sem, gradient: np.ndarray) -> np.ndarray:
    """Return inv(information) @ gradient, of shape (n_parameters,).

    A variance that is at its bound, and that the gradient would lower further, is held fixed.
    """
    free = (~(model.is_at_bound & (gradient < 0))).nonzero()[0]
    step = np.zeros(len(gradient))
    step[free] = solve(submatrix(model.information, free), gradient[free])
    return step


def _anderson_step(history: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return the step to where the last few scoring steps seem to lead (Anderson, 1965).

    ``history``, of shape (k, 2, n_parameters), holds the parameters θ and the step s at each point.
    With Δ for the changes from one point to the next, the result is ``s - g (Δθ + Δs)`` for the
    last s. The coefficients g make ``s - g Δs`` shortest, as the ``information`` measures length.
    """
    step = history[-1, 1]
    changes = history[1:] - history[:-1]
    step_changes = changes[:, 1]
    weighted = step_changes @ information
    ridge = _ANDERSON_RIDGE * (step @ information @ step) * np.eye(len(changes))
    coef = solve(weighted @ step_changes.T + ridge, weighted @ step)
    return step - coef @ changes.sum(axis=1)


def _first_lower(
    model: Sem, steps: Iterable[np.ndarray], observed: np.ndarray, deviance: float
) -> tuple[Sem, float] | None:
    """Return the model and its deviance after the first of the ``steps`` that lowers that."""
    for step in steps:
        candidate = model.after_step(step)
        candidate_deviance = candidate.deviance(observed)
        if candidate_deviance < deviance:
            return candidate, candidate_deviance
    return None


def modification_indices(model: Sem, observed: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the fall in the deviance that freeing each of some entries of Ψ promises.

    That is the score statistic per row, ``g² / (J_cc - J_cm inv(J_mm) J_mc)``, for the gradient g
    of the candidate c, and the information J in it and in the model's parameters m (Sörbom, 1989).
    It is 0 for a candidate that would not be identified. ``pairs`` has shape (n_pairs, 2).
    """
    n_parameters = len(model.parameters)
    larger = model.with_pairs(pairs)
    own = larger.information.diagonal()[n_parameters:]
    shared = larger.information[n_parameters:, :n_parameters]
    left = own - (shared @ model.inverse_information * shared).sum(axis=1)
    gradient = larger.gradient(observed)[n_parameters:]
    return gradient**2 / np.where(left > _MIN_INFORMATION_SHARE * own, left, np.inf)


def backward_elimination(
    z_scores: np.ndarray, covariance: np.ndarray, threshold: float
) -> np.ndarray:
    """Drop the estimates with z² below ``threshold``, weakest first, as far as needs no refit.

    The other estimates are conditioned on each dropped one being 0 (Lawless and Singhal, 1978).
    That linear update is poor for an estimate that is much correlated with the dropped ones, as is
    that of a collinear parent. So such an estimate is kept, to be judged after a refit.

    Parameters
    ----------
    z_scores : array of shape (n_parameters,)
    covariance : array of shape (n_parameters, n_parameters)
        The sampling covariance of the estimates, of which only the correlations matter.
    threshold : float
        The least z² that is kept.

    Returns
    -------
    is_kept : bool array of shape (n_parameters,)
    """
    std = np.sqrt(np.abs(covariance.diagonal()))
    covariance = covariance / np.outer(std, std)
    is_kept = np.ones(len(z_scores), bool)
    while True:
        variances = covariance.diagonal()  # those already dropped have 0
        candidates = np.flatnonzero(variances > _MIN_VARIANCE_SHARE)
        z_squared = z_scores[candidates] ** 2 / variances[candidates]
        if not (z_squared < threshold).any():
            return is_kept
        weakest = candidates[np.nanargmin(z_squared)]
        slopes = covariance[weakest] / covariance[weakest, weakest]
        z_scores = z_scores - slopes * z_scores[weakest]
        covariance = covariance - np.outer(slopes, covariance[weakest])
        is_kept[weakest] = False
