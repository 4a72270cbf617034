"""The ordered probit regression of one ordinal item.

The item is a *response* ``β'w + e``, cut at the thresholds τ into K categories. The r regressors w
may have any distribution, and the noise e is standard normal. The parameters θ are τ and then β.

A row's *generalised residual* u is the mean of e given its category and w (Gourieroux, Monfort,
Renault and Trognon, 1987). Its variance R is also its covariance with e, so the *working response*

    β'w + u / R

is the response plus some error of rounding. At the estimates, that error is uncorrelated with w.
Without regressors, u is the category's normal score.

References
----------
Gourieroux, Monfort, Renault and Trognon (1987). Generalised residuals. Journal of Econometrics 34.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

N_TERMS = 64  # of the Hermite expansion; the rest hardly matters up to a correlation of 0.98
_MAX_STEPS = 30  # of Fisher scoring
_MAX_HALVINGS = 20  # of one step
_TOLERANCE = 1e-6  # on the gain in log-likelihood that a further step promises
# The precision of a vague prior on each standardised slope. It keeps a slope finite where a
# regressor separates the categories.
_PRIOR_PRECISION = 0.2
_MIN_PROBABILITY = 1e-12
_MAX_DEVIATE = 6.0  # beyond which the normal distribution's tail is lost to rounding


def normal_scores(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's categories, and the mean of a standard normal response in each."""
    categories, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    shares = counts / counts.sum()
    density = _density(ndtri(shares.cumsum()[:-1]))
    return categories, -np.diff(density, prepend=0, append=0) / shares


class OrderedProbit:
    """The model at some parameters. `fit_ordered_probit` gives those of maximum likelihood.

    Parameters
    ----------
    is_in : ndarray of bool, shape (K, n)
        Each row's category. A row with a gap has none.
    regressors : ndarray of shape (r, n)
    parameters : ndarray of shape (K - 1 + r,)
    """

    def __init__(self, is_in: np.ndarray, regressors: np.ndarray, parameters: np.ndarray) -> None:
        self._is_in = is_in
        self._is_observed = is_in.any(axis=0)
        self._regressors = regressors
        self.parameters = parameters
        thresholds, self.slopes = np.split(parameters, [len(is_in) - 1])
        self._index = self.slopes @ regressors

        # The thresholds of e in each row, and what follows from them for each category.
        self._cuts = (thresholds[:, None] - self._index).clip(-_MAX_DEVIATE, _MAX_DEVIATE)
        self._density = _density(self._cuts)
        probabilities = np.diff(ndtr(self._cuts), axis=0, prepend=0, append=1)
        self._probabilities = np.maximum(probabilities, _MIN_PROBABILITY)
        self._residuals = -np.diff(self._density, axis=0, prepend=0, append=0) / self._probabilities
        self._precision = np.append(np.zeros(len(thresholds)), [_PRIOR_PRECISION] * len(regressors))

    @cached_property
    def log_posterior(self) -> float:
        """The log-likelihood plus the log of the vague prior, up to a constant."""
        penalty = self._precision @ self.parameters**2 / 2
        return float(np.log(self._probabilities[self._is_in]).sum() - penalty)

    def _by_parameters(self, by_cuts: np.ndarray) -> np.ndarray:
        """Turn derivatives by each row's thresholds, (K - 1, n), into those by θ, (n_θ, n)."""
        return np.vstack([by_cuts, -by_cuts.sum(axis=0) * self._regressors])

    def _mean_gradient(self, by_category: np.ndarray) -> np.ndarray:
        """Return the gradient by θ of each row's expectation of fixed values of shape (K, n)."""
        return self._by_parameters(-np.diff(by_category, axis=0) * self._density)

    @cached_property
    def scores(self) -> np.ndarray:
        """The gradient of each row's log-likelihood, shape (n_θ, n)."""
        return self._mean_gradient(self._is_in / self._probabilities)

    @cached_property
    def information(self) -> np.ndarray:
        """Fisher's information in all the observed rows, with the prior; shape (n_θ, n_θ)."""
        information = np.diag(self._precision + _MIN_PROBABILITY)
        for indicator, probability in zip(
            np.eye(len(self._is_in)), self._probabilities, strict=True
        ):
            gradient = self._mean_gradient(indicator[:, None])
            information += (gradient * self._is_observed / probability) @ gradient.T
        return information

    @property
    def scoring_step(self) -> tuple[np.ndarray, float]:
        """The step of Fisher scoring, and twice the gain that it promises."""
        gradient = self.scores.sum(axis=1) - self._precision * self.parameters
        step = np.linalg.solve(self.information, gradient)
        return step, float(step @ gradient)

    @property
    def influence(self) -> np.ndarray:
        """The influence on θ of each row, were there no gaps; shape (n_θ, n)."""
        return np.linalg.solve(self.information / self._is_observed.sum(), self.scores)

    @cached_property
    def reliability(self) -> float:
        """R, the variance of the generalised residual."""
        return float((self._probabilities * self._residuals**2).sum(axis=0).mean())

    def working_response(self, column: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the working response in the units of the item's ``column``, and their factor.

        That factor is the slope of the item on its response. A gap stays NaN.
        """
        residual = (self._residuals * self._is_in).sum(axis=0)
        index = self._index[self._is_observed]
        expected = index + residual[self._is_observed]
        unit = np.cov(column[self._is_observed], expected, bias=True)[0, 1] / (1 + index.var())
        response = unit * (self._index + residual / self.reliability)
        return np.where(self._is_observed, response, np.nan), float(unit)

    @property
    def rounding_gradient(self) -> np.ndarray:
        """The gradient by the true θ of each row's mean error of rounding, shape (n_θ, n)."""
        gradient = self._mean_gradient(self._residuals) / self.reliability
        gradient[len(self._cuts) :] -= self._regressors
        return gradient

    @cached_property
    def steps(self) -> np.ndarray:
        """The rises of the standardised residual u / √R at the thresholds, shape (K - 1, n)."""
        return np.diff(self._residuals, axis=0) / math.sqrt(self.reliability)

    def expansion(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Expand the standardised residual of some rows as ``Σ_k b_k h_k(e)``, from k = 1.

        The h_k are the orthonormal Hermite polynomials. A step of 1 at t has the coefficients
        ``b_k = φ(t) h_(k-1)(t) / √k``, whose derivatives by t are ``-φ(t) h_k(t)``.

        Returns
        -------
        coef : ndarray of shape (N_TERMS, n_rows)
            Without regressors all rows are alike, and there is one column.
        gradient : ndarray of shape (N_TERMS, n_θ)
            That of the rows' mean ``coef`` by the true θ.
        """
        if not len(self.slopes):
            rows = slice(1)
        cuts = self._cuts[:, rows]
        terms = np.zeros((N_TERMS + 1, *cuts.shape))  # step · φ(t) h_k(t)
        terms[0] = self.steps[:, rows] * self._density[:, rows]
        for k in range(N_TERMS):
            terms[k + 1] = (cuts * terms[k] - math.sqrt(k) * terms[k - 1]) / math.sqrt(k + 1)
        sums = terms.sum(axis=1)
        by_thresholds = -terms[1:].mean(axis=2)
        by_slopes = sums[1:] @ self._regressors[:, rows].T / cuts.shape[1]
        coef = sums[:-1] / np.sqrt(np.arange(1, N_TERMS + 1))[:, None]
        return coef, np.hstack([by_thresholds, by_slopes])


def fit_ordered_probit(column: np.ndarray, regressors: np.ndarray) -> OrderedProbit:
    """Fit a column of shape (n,), with NaN at a gap, on standardised regressors of shape (r, n)."""
    is_in = np.unique(column[~np.isnan(column)])[:, None] == column
    thresholds = ndtri(is_in.sum(axis=1).cumsum()[:-1] / is_in.sum())
    model = OrderedProbit(is_in, regressors, np.append(thresholds, np.zeros(len(regressors))))
    for _ in range(_MAX_STEPS):
        step, promised_gain = model.scoring_step
        if promised_gain < _TOLERANCE:
            break
        steps = (step / 2**n_halvings for n_halvings in range(_MAX_HALVINGS))
        trials = (OrderedProbit(is_in, regressors, model.parameters + step) for step in steps)
        better = next((x for x in trials if x.log_posterior > model.log_posterior), None)
        if better is None:
            break
        model = better
    return model


def _density(deviates: np.ndarray) -> np.ndarray:
    """Return the standard normal density."""
    return np.exp(-(deviates**2) / 2) / math.sqrt(2 * math.pi)
