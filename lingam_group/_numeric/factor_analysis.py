"""The arithmetic of Gaussian models with hidden factors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqp3, dgesdd

from .runtime import kernel
from .selection import Workspace, choose_each

_TURNS = 8
_LEAST_UNIQUENESS = 0.05  # so that a loading of 1 does not make one item the whole score
_MOST_STEPS, _SETTLED = 500, 1e-6


@kernel
def expect(
    correlation: np.ndarray, weights: np.ndarray, variances: np.ndarray, joint: np.ndarray
) -> float:
    """Write to ``joint`` the correlations of columns and factors, given the data and a DAG.

    The DAG has [to, from] ``weights`` and noise ``variances``, and lists the factors last. Returns
    its deviance for each row: minus twice the log-likelihood, up to a constant.
    """
    size, total, deviance = len(correlation), len(weights), 0.0
    table = np.zeros((total, total))  # the DAG's precision matrix
    for node in range(total):
        variance = max(variances[node], 1e-9)
        deviance += math.log(variance)
        for a in range(total):
            coefficient = ((a == node) - weights[node, a]) / variance
            for b in range(total if coefficient else 0):
                table[a, b] += coefficient * ((b == node) - weights[node, b])
    # Pivoting on the factors leaves the precision of the columns, the factors' regressions on
    # them, and the covariance of the factors given them.
    for factor in range(size, total):
        pivot, table[factor, factor] = table[factor, factor], 1.0
        deviance += math.log(pivot)
        for b in range(total):
            table[factor, b] /= pivot
        for a in range(total):
            if a != factor:
                ratio, table[a, factor] = table[a, factor], 0.0
                for b in range(total):
                    table[a, b] -= ratio * table[factor, b]
    for a in range(total):
        for b in range(total):
            if max(a, b) < size:
                joint[a, b] = correlation[a, b]
                deviance += table[a, b] * correlation[a, b]
            elif b <= a:
                covariance = table[a, b] if b >= size else 0.0
                for column in range(size):
                    covariance += table[column, a] * joint[b, column]
                joint[a, b] = joint[b, a] = covariance
    for factor in range(size, total):
        scale = 1 / math.sqrt(joint[factor, factor])
        for b in range(total):
            joint[factor, b] *= scale
            joint[b, factor] *= scale
    return deviance


@kernel
def run_em(
    correlation: np.ndarray,
    order: np.ndarray,
    shares: np.ndarray,
    room: Workspace,
    weights: np.ndarray,
    joint: np.ndarray,
) -> float:
    """Choose a DAG along ``order`` for ``joint`` and `expect` anew, once for each of ``shares``."""
    total, deviance = len(joint), 0.0
    allowed, wanted = np.zeros((total, total), np.bool_), np.empty(total, np.bool_)
    variances, bars = np.empty(total), np.empty(total)
    for position in range(total):
        for earlier in range(position):
            allowed[order[position], order[earlier]] = True
    for share in shares:
        for node in range(total):
            bars[node] = -math.expm1(-share)
        choose_each(joint, allowed, bars, room, weights, wanted, variances)
        deviance = expect(correlation, weights, variances, joint)
    return deviance


def toward_varimax(loadings: np.ndarray) -> np.ndarray:
    """Turn the factors so that each column loads mainly on one.

    A few damped steps from the most distinct columns keep each factor whole. The criterion's own
    optimum can split one in two, where there is a weak factor too many.
    """
    size, count = loadings.shape
    if count == 1:
        return loadings
    normed = loadings / np.sqrt(np.square(loadings).sum(axis=1, keepdims=True) + 1e-9)
    target = loadings[dgeqp3(loadings.T)[1][:count] - 1].T
    for _ in range(_TURNS):
        left, _, right, _ = dgesdd(target)
        turned = normed @ (turn := left @ right)
        squares = turned * turned
        target = normed.T @ (turned * (squares + (0.5 - squares.sum(axis=0) / size)))
    return loadings @ turn


def promax(loadings: np.ndarray) -> np.ndarray:
    """Let the factors correlate, so that small loadings vanish (Hendrickson and White, 1964)."""
    normed = loadings / np.sqrt(np.square(loadings).sum(axis=1, keepdims=True) + 1e-9)
    turn = np.linalg.lstsq(normed, normed * np.abs(normed) ** 3, rcond=None)[0]
    return loadings @ turn * np.sqrt(np.linalg.pinv(turn.T @ turn).diagonal())


@kernel
def _refine(covariance: np.ndarray, loadings: np.ndarray) -> None:
    for _ in range(_MOST_STEPS):
        change = 0.0
        for a in range(len(loadings)):
            products, squares, most = 0.0, 1e-12, math.sqrt(max(covariance[a, a], 0))
            for b in range(len(loadings)):
                products += (a != b) * covariance[a, b] * loadings[b]
                squares += (a != b) * loadings[b] * loadings[b]
            best = min(max(products / squares, -most), most)
            change, loadings[a] = max(change, abs(best - loadings[a])), best
        if change < _SETTLED:
            break


def one_factor(covariance: np.ndarray) -> np.ndarray:
    """Return the loadings that give the covariances off the diagonal with least squared error."""
    roots, axes = np.linalg.eigh(covariance)
    _refine(np.ascontiguousarray(covariance), loadings := axes[:, -1] * max(roots[-1], 0) ** 0.5)
    return loadings if loadings.sum() > 0 else -loadings


class OneFactor(NamedTuple):
    """One factor's loadings, and the mean squares of the correlations that it leaves."""

    loadings: np.ndarray
    left_among: float  # its members
    left_across: float  # between them and other columns, on which only the factor should bear


def fit_one_factor(among: np.ndarray, across: np.ndarray) -> OneFactor:
    """Fit the covariances ``among`` some members, and check their [member, other] ones."""
    loadings = one_factor(among)
    inner = (among - np.outer(loadings, loadings))[~np.tri(len(among), dtype=bool)]
    outer = across - np.outer(loadings, loadings @ across) / (loadings @ loadings + 1e-12)
    return OneFactor(
        loadings, float(np.square(inner).mean()), np.square(outer).sum() / max(outer.size, 1)
    )


def one_factor_of(correlation: np.ndarray, members: Sequence[int]) -> OneFactor:
    """Fit one factor to some columns, and check it against all the others."""
    rows = correlation[list(members)]
    return fit_one_factor(rows[:, members], np.delete(rows, members, axis=1))


def score_weights(loadings: np.ndarray) -> np.ndarray:
    """Return the weights of the items in Bartlett's factor score, up to a constant."""
    return loadings / np.maximum(1 - loadings**2, _LEAST_UNIQUENESS)
