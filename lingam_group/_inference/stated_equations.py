"""The equations inside the blocks of a graph that the user stated whole.

`_numeric/mixed_graphs.py` says which regression identifies each. The graph does not speak of the
controls, or of the variables that it leaves free. Those that act on the block enter every stage of
that regression, and stay if they are clear or required.

Matrices are [to, from], over the variables and then the numeric controls.
"""

from typing import NamedTuple

import numpy as np

from .._data.centring import Centred
from .._data.fit import CLEAR_Z
from .._data.prior import Prior
from .._numeric.mixed_graphs import Identified
from .instruments import AndersonRubin, Instrumented, anderson_rubin
from .regression import regress, slopes


class Equation(NamedTuple):
    """One equation with its standard errors. Each array has an entry for each of ``sources``."""

    sources: list[int]
    coef: np.ndarray
    stderr: np.ndarray
    dof: np.ndarray
    kinds: np.ndarray
    treatments: tuple[int, ...] = ()  # the sources that were instrumented
    anderson_rubin: AndersonRubin | None = None


def fit_stated_equation(
    rows: Centred,
    target: int,
    regression: Identified,
    block: list[int],
    reduced: np.ndarray,
    prior: Prior,
    prunes: bool,
) -> Equation:
    """Estimate the equation of a member of ``block``, given the edges of the ``reduced`` form."""
    acts_on_block = (reduced[block] != 0).any(axis=0)
    others = np.flatnonzero(acts_on_block & ~prior.is_in_graph).tolist()
    equation = _fit(rows, target, regression, block, others, others)
    if not (prunes and others):
        return equation
    is_clear = np.abs(equation.coef) > CLEAR_Z * equation.stderr
    is_kept = is_clear | prior.required[target, equation.sources]
    kept = [other for other in others if is_kept[equation.sources.index(other)]]
    return _fit(rows, target, regression, block, kept, others)


def _fit(
    rows: Centred,
    target: int,
    regression: Identified,
    block: list[int],
    kept: list[int],
    others: list[int],
) -> Equation:
    """Fit the stated parents and ``kept``, a subset of the ``others`` that act on the block."""
    parents, treatments, instruments, adjusted, _ = regression
    if adjusted:
        inside = [parent for parent in parents if parent in block]
        outside = [parent for parent in parents if parent not in block]
        return _fit_in_two_steps(
            rows, target, inside, outside + kept, [*outside, *adjusted, *others]
        )

    controls = [parent for parent in parents if parent not in treatments] + kept
    sources = [*treatments, *controls]
    fitted = regress(rows, target, sources, [*instruments, *controls] if treatments else None)
    test = None
    if treatments:
        test = anderson_rubin(rows, target, Instrumented(treatments, instruments), controls)
    return Equation(sources, fitted.coef, fitted.stderr, fitted.dof, fitted.kinds, treatments, test)


def _fit_in_two_steps(
    rows: Centred, target: int, inside: list[int], outside: list[int], adjusted: list[int]
) -> Equation:
    """Estimate the parents ``inside`` the block given ``adjusted``, and then those ``outside``.

    The second step regresses ``target - b @ inside`` on the parents outside. With G the slopes of
    ``inside`` on those, an error in b moves its result by G. The two steps are uncorrelated, so
    that adds the variance of ``G @ b``, which the first regression gives as a weighted sum.
    """
    regressors = [*inside, *adjusted]
    first = regress(rows, target, regressors, sums=np.eye(len(inside), len(regressors)))
    if not outside:
        return Equation(inside, first.coef, first.stderr, first.dof, first.kinds)

    std = rows.sample.std
    remainder = np.zeros(len(std))
    remainder[target] = 1
    remainder[inside] = -first.coef
    second = regress(rows, remainder, outside)

    sums = np.zeros((len(outside), len(regressors)))
    standardised = slopes(rows.sample.correlation, outside)[:, inside]
    sums[:, : len(inside)] = standardised * std[inside] / std[outside, None]
    propagated = regress(rows, target, regressors, sums=sums).stderr
    return Equation(
        sources=[*inside, *outside],
        coef=np.append(first.coef, second.coef),
        stderr=np.append(first.stderr, np.hypot(second.stderr, propagated)),
        dof=np.append(first.dof, second.dof),
        kinds=np.append(first.kinds, second.kinds),
    )
