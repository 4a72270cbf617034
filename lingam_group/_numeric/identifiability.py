"""Which coefficients of a linear structural model its covariances identify.

The model is x = B x + e, with Cov(e) = Ω. Given Σ = Cov(x), the matrix Ω = (I - B) Σ (I - B)ᵀ
follows from B, so only the entries of Ω that are fixed at 0 constrain B. A coefficient is locally
identified if no direction in the null space of their Jacobian moves it. The rank of that Jacobian
is the same at almost every value of the parameters, so one random value serves.

References
----------
Bekker, Merckens and Wansbeek (1994), Identification, Equivalent Models, and Computer Algebra.
"""

import numpy as np

from .graphs import reachability

# An eigenvalue of the Jacobian's scaled Gram matrix, or a share of its null space, is 0 below this.
_TOLERANCE = 1e-9


def unidentified_coefficients(is_edge: np.ndarray, is_correlated: np.ndarray) -> np.ndarray:
    """Return the edges whose coefficients the covariances leave open.

    All three masks have shape (n_nodes, n_nodes), as [to, from]. ``is_correlated`` is symmetric,
    and marks the pairs whose disturbances may correlate.
    """
    is_unidentified = np.zeros_like(is_edge)
    # Without a loop or an edge between such a pair, all are identified (Brito and Pearl, 2002).
    if not (is_edge & (is_correlated | reachability(is_edge).T)).any():
        return is_unidentified

    identity = np.eye(len(is_edge))
    draws = np.random.default_rng(0).uniform(0.5, 0.9, (2, *is_edge.shape))
    # Each row sums to less than 1, so that I - B is invertible and Ω is positive definite.
    coef = draws[0] * is_edge / np.maximum(is_edge.sum(axis=1, keepdims=True), 1)
    covariances = np.minimum(draws[1], draws[1].T) * is_correlated
    noise = identity + covariances / max(is_correlated.sum(axis=1).max(), 1)
    with_noise = np.linalg.solve(identity - coef, noise)  # Cov(x, e)

    # The derivative of Ω[i, j] by B[i, k] is -Cov(x_k, e_j). Here is a row for each edge k -> i.
    targets, sources = is_edge.nonzero()
    is_fixed = ~is_correlated & (identity == 0)
    derivatives = with_noise[sources] * is_fixed[targets]
    derivatives[np.abs(derivatives) < _TOLERANCE] = 0
    norms = np.linalg.norm(derivatives, axis=1, keepdims=True)
    derivatives /= np.where(norms > 0, norms, 1)

    # Two edges share the constraints of a common target, or else the one between their targets.
    at_targets = derivatives[:, targets]
    gram = (derivatives @ derivatives.T) * (targets[:, None] == targets) + at_targets * at_targets.T
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    null_share = np.square(eigenvectors[:, eigenvalues < _TOLERANCE]).sum(axis=1)
    is_unidentified[targets, sources] = null_share > _TOLERANCE
    return is_unidentified
