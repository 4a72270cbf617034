"""Independent component analysis of one block, in which some components may stay dependent.

The input is the block's innovations: each member's residual on all variables before it, scaled to
variance 1. They are uncorrelated, so the independent components are a rotation of them.

1. `unmix` finds the rotation of least total entropy, by Jacobi sweeps over pairs.
2. `group_components` puts the components that are still dependent into groups. A hidden cause
   leaves such a group, since there are then more sources than variables.
3. `refine` improves the components by maximum likelihood, and says how precise they are.
   `rotation_variance` says the same of components that were only rotated.

Precision is stated as the variance of the *crosstalk* ``c[i, j]``: the weight of true source j in
estimated component i. Arrays of data have shape (n_components, n_rows).

References
----------
Pham, D. T. and Garat, P. (1997). Blind separation of mixture of independent sources through a
quasi-maximum likelihood approach. IEEE Transactions on Signal Processing 45, 1712-1725.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.autocorrelation import RowCorrelation
from .._numeric.entropy import best_rotation, rotation_matrix, smoothing_taps
from .._numeric.graphs import component_labels
from .._numeric.marginals import looks_gaussian
from .pair_test import PairTests, run_pair_tests

# Rotation
_MAX_SWEEPS = 12  # passes over the pairs
_MAX_PAIRS_PER_COMPONENT = 8  # rotations that one sweep tries, for each component
_MAX_COMPONENTS_FOR_ALL_PAIRS = 12  # in a larger block only the dependent pairs are rotated
_DEPENDENT_NEG_LOG_P = 3.0  # -log p above which a pair of such a block counts as dependent
_N_HALVINGS = 4  # times that the search for an angle halves its step
_MIN_GAIN = 1.0  # fall in entropy, in nats over all rows, below which a rotation is noise
_MAX_WORK = 150_000_000  # rotations tried times rows, which bounds the time that one block takes

# Grouping
_ALPHA = 0.01  # significance level of the tests of one component against the others
_ALPHA_FOR_PAIR = 0.05  # for a pair that is known to be tied, a pass must be more convincing
_TIED_NEG_LOG_P = 5.0  # -log p above which two innovations were clearly dependent
_TOLERATED_SHARE = 0.08  # of the strongest dependence before rotation, that may remain after it
_TOLERATED_SHARE_UNDER_MISFIT = 0.3  # the same, where misfit keeps true components dependent
_MAX_MISFIT_DEPENDENCE = 0.014  # nats that are put down to misfit, among three or more components

# Maximum likelihood
_N_NEWTON_STEPS = 3  # a fixed number, since the rotation is already close
_MAX_STEP = 0.05  # crosstalk that one Newton step may remove
_MIN_CURVATURE = 0.03  # of the likelihood; two nearly Gaussian components hardly fix their rotation


class Unmixed(NamedTuple):
    """Components of variance 1, and how they were made."""

    rotation: np.ndarray  # [component, innovation]
    components: np.ndarray  # float32, shape (n_components, n_rows)
    tests_before: PairTests  # of the innovations, as symmetric matrices
    tests_after: PairTests  # of the components, as symmetric matrices
    is_within_budget: bool  # False if the limit on work was reached


def unmix(innovations: np.ndarray, row_correlation: RowCorrelation) -> Unmixed:
    """Rotate the innovations to their least total entropy.

    A sweep rotates one pair after another by its best angle. Sweeps end when no pair gains, or
    after `_MAX_SWEEPS`.

    Parameters
    ----------
    innovations : ndarray of shape (n_components, n_rows)
        Uncorrelated, with mean 0 and variance 1.
    row_correlation : RowCorrelation
        The serial correlation that the tests of independence allow for.
    """
    n_components, n_rows = innovations.shape
    components = innovations.astype(np.float32)
    rotation = np.eye(n_components)
    taps = smoothing_taps(n_rows)
    budget = _MAX_WORK // n_rows
    tests_before = _test_all_pairs(components, row_correlation)
    tests = tests_before
    has_moved = np.ones(n_components, bool)
    for _ in range(_MAX_SWEEPS):
        max_pairs = min(budget, _MAX_PAIRS_PER_COMPONENT * n_components)
        pairs = _pairs_to_rotate(tests, has_moved)[:max_pairs]
        budget -= len(pairs)
        has_moved = np.zeros(n_components, bool)
        for pair in pairs:
            angle, gain = best_rotation(
                components[pair[0]], components[pair[1]], taps, _N_HALVINGS, grid_stride=1
            )
            if gain * n_rows > _MIN_GAIN:
                givens = rotation_matrix(angle)
                components[pair] = givens @ components[pair]
                rotation[pair] = givens @ rotation[pair]
                has_moved[pair] = True
        if not has_moved.any():
            break
        tests = _test_all_pairs(components, row_correlation)
    return Unmixed(rotation, components, tests_before, tests, is_within_budget=budget > 0)


def _test_all_pairs(components: np.ndarray, row_correlation: RowCorrelation) -> PairTests:
    """Test each pair for independence. Returns symmetric (n_components, n_components) matrices."""
    lower = run_pair_tests(components, row_correlation=row_correlation)
    return PairTests(lower.neg_log_p + lower.neg_log_p.T, lower.dependence + lower.dependence.T)


def _pairs_to_rotate(tests: PairTests, has_moved: np.ndarray) -> np.ndarray:
    """Return the pairs for the next sweep, most dependent first, with shape (n_pairs, 2).

    ``has_moved``, of shape (n_components,), marks the components that the last sweep changed.
    """
    is_candidate = np.triu(has_moved[:, None] | has_moved, 1)
    if len(has_moved) > _MAX_COMPONENTS_FOR_ALL_PAIRS:
        is_candidate &= tests.neg_log_p > _DEPENDENT_NEG_LOG_P
    strongest_first = np.argsort(-tests.dependence[is_candidate], kind="stable")
    return np.argwhere(is_candidate)[strongest_first]


def group_components(unmixed: Unmixed, has_misfit: bool) -> tuple[np.ndarray, np.ndarray]:
    """Group the components that the rotation could not separate.

    Returns
    -------
    groups : ndarray of int, shape (n_components,)
        Components that a chain of dependent pairs connects have the same number.
    is_gaussian : ndarray of bool, shape (n_components,)
        The independent components that look Gaussian, if there are several. They form one group,
        because any rotation of them is as good as another.
    """
    is_dependent = _fails_test(unmixed)
    is_dependent &= unmixed.tests_after.dependence > _tolerated_dependence(unmixed, has_misfit)
    is_gaussian = looks_gaussian(unmixed.components) & ~is_dependent.any(axis=1)
    if is_gaussian.sum() == 1:
        is_gaussian[:] = False
    groups = component_labels(is_dependent | np.outer(is_gaussian, is_gaussian))
    return groups, is_gaussian


def _fails_test(unmixed: Unmixed) -> np.ndarray:
    """Return the pairs that are significantly dependent, shape (n_components, n_components)."""
    n_components = len(unmixed.components)
    if n_components == 2:
        alpha = _ALPHA_FOR_PAIR
    else:
        # Bonferroni's correction for one component's pairs, and stricter beyond 10 components.
        alpha = _ALPHA / (n_components - 1) / max(n_components / 10, 1)
    neg_log_p_before = unmixed.tests_before.neg_log_p
    neg_log_p = unmixed.tests_after.neg_log_p
    is_significant = neg_log_p > -math.log(alpha)

    # A pair that was dependent before, and keeps a third of that evidence, has not been unmixed.
    was_dependent = neg_log_p_before > _TIED_NEG_LOG_P
    keeps_evidence = neg_log_p > np.maximum(neg_log_p_before / 3, -math.log(_ALPHA_FOR_PAIR))
    return is_significant | (was_dependent & keeps_evidence)


def _tolerated_dependence(unmixed: Unmixed, has_misfit: bool) -> float:
    """Return the dependence, in nats, up to which two components count as independent."""
    share = _TOLERATED_SHARE_UNDER_MISFIT if has_misfit else _TOLERATED_SHARE
    tolerance = share * unmixed.tests_before.dependence.max()
    if len(unmixed.components) <= 2:
        return tolerance
    # In a larger block the strongest dependence may lie elsewhere, and says little of this pair.
    return min(tolerance, _MAX_MISFIT_DEPENDENCE) if has_misfit else 0.0


def in_different_groups(groups: np.ndarray) -> np.ndarray:
    """Return the (n, n) mask of the pairs whose ``groups``, of shape (n,), differ."""
    return groups[:, None] != groups


def refine(components: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take Newton steps on the likelihood, without forcing the components to be uncorrelated.

    Let component ``y[i]`` have the score ``psi[i]`` and the Fisher information ``I[i]``, and let
    ``G[i, j] = mean(psi[i] * y[j])``. Between groups, a step estimates and removes the crosstalk::

        c[i, j] = (I[j] G[i, j] - G[j, i]) / (I[i] I[j] - 1)
        var(c[i, j]) = I[j] / (I[i] I[j] - 1) / n_rows

    Parameters
    ----------
    components : ndarray of shape (n_components, n_rows)
    groups : ndarray of int, shape (n_components,)

    Returns
    -------
    transform : ndarray of shape (n_components, n_components)
        ``transform @ components`` are the refined components, of variance 1.
    crosstalk_variance : ndarray of shape (n_components, n_components)
        Zero inside a group.
    """
    n_components, n_rows = components.shape
    components = components.astype(float)
    transform = np.eye(n_components)
    is_between_groups = in_different_groups(groups)
    for _ in range(_N_NEWTON_STEPS):
        scores, information = _estimate_scores(components)
        gradient = scores @ components.T / n_rows
        curvature = np.maximum(np.outer(information, information) - 1, _MIN_CURVATURE)
        crosstalk = (information * gradient - gradient.T) / curvature
        step = np.eye(n_components) - np.clip(crosstalk, -_MAX_STEP, _MAX_STEP) * is_between_groups
        components = step @ components
        std = components.std(axis=1, keepdims=True)
        components = components / std
        transform = step @ transform / std
    return transform, information / curvature / n_rows * is_between_groups


def rotation_variance(components: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the variance of the crosstalk between components that were only rotated.

    With ``I`` for the Fisher information, it is zero inside a group and otherwise::

        var(c[i, j]) = (1 / (I[i] + I[j] - 2) + 1 / 4) / n_rows

    The first term is the error of the angle. The second comes from forcing the sample correlation
    to zero. Shapes are as in `refine`.
    """
    n_rows = components.shape[1]
    _, information = _estimate_scores(components.astype(float))
    curvature = np.maximum(np.add.outer(information, information) - 2, _MIN_CURVATURE)
    return (1 / curvature + 0.25) / n_rows * in_different_groups(groups)


def _estimate_scores(components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate each component's score function ``psi = -(log density)'`` by least squares.

    Integration by parts gives ``E[psi f] = E[f']`` for a smooth function f. So the regression of
    psi on a basis f needs no density (Pham and Garat, 1997)::

        coef = inv(cov(f) + ridge) @ mean(f')

    Returns
    -------
    scores : ndarray of shape (n_components, n_rows)
        The fitted psi at each row.
    information : ndarray of shape (n_components,)
        The Fisher information ``E[psi^2]``, which is 1 for a Gaussian and otherwise larger. The
        estimate errs low, because the basis is small.
    """
    n_components, n_rows = components.shape
    scores = np.empty(components.shape)
    information = np.empty(n_components)
    # The linear term, which is a Gaussian's whole score, is not penalised.
    ridge = np.diag([0, 1, 1, 1, 1, 1]) * (1e-4 + 1 / n_rows)
    for index, component in enumerate(components):
        basis, mean_derivatives = _score_basis(component)
        coef = np.linalg.solve(basis @ basis.T / n_rows + ridge, mean_derivatives)
        scores[index] = coef @ basis
        information[index] = coef @ mean_derivatives
    return scores, np.maximum(information, 1.0)


def _score_basis(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate six smooth functions of a standardised variable ``u`` of shape (n_rows,).

    With ``g = exp(-u^2 / 2)`` they are ``u, g, u g, g^4, u g^4`` and ``u / sqrt(0.1 + u^2)``.

    Returns
    -------
    basis : ndarray of shape (6, n_rows)
        Their values, centred.
    mean_derivatives : ndarray of shape (6,)
    """
    square = u * u
    bell = np.exp(-0.5 * np.minimum(square, 50))
    narrow_bell = np.square(np.square(bell))
    smooth_abs = np.sqrt(0.1 + square)
    basis = np.array([u, bell, u * bell, narrow_bell, u * narrow_bell, u / smooth_abs])
    basis -= basis.mean(axis=1, keepdims=True)
    bell_derivatives = [
        -u * bell,
        (1 - square) * bell,
        -4 * u * narrow_bell,
        (1 - 4 * square) * narrow_bell,
    ]
    sign_derivative = 0.1 / smooth_abs**3
    mean_derivatives = np.array([1, *np.mean(bell_derivatives, axis=1), sign_derivative.mean()])
    return basis, mean_derivatives
