"""Pruning the lagged edges of a panel by their own standard errors.

The usual pruning takes each coefficient to have the variance of least squares. In a short panel a
corrected one has several times that, so too many false lagged edges are kept.
"""

import math

import numpy as np

from .._data.centring import Centred
from .regression import regress


def drop_unclear_lags(rows: Centred, coef: np.ndarray) -> np.ndarray:
    """Drop the lagged edges that BIC would not keep, ``t² < log n``, the weakest first.

    A variable's own past stays. Its coefficient has the widest interval of all, and yet is seldom
    0; without it the rest of the equation would be biased.

    Parameters
    ----------
    rows : Centred
        Those of a panel, with m columns.
    coef : ndarray of shape (m, m)
        The least-squares equations, as [to, from] in the units of the data.

    Returns
    -------
    ndarray of shape (m, m)
        The equations, fitted again where they lost a term.
    """
    assert rows.panel is not None
    sources = rows.panel.lagged_variables
    threshold = math.sqrt(math.log(rows.sample.n_rows))
    coef = coef.copy()
    for target in range(rows.n_variables):
        parents = np.flatnonzero(coef[target])
        may_go = (sources >= 0) & (sources != target)
        if not may_go[parents].any() or len(parents) >= rows.sample.n_rows - rows.n_absorbed:
            continue
        coef[target] = 0
        while len(parents):
            fitted = regress(rows, target, parents.tolist())
            t_values = np.abs(fitted.coef) / fitted.stderr
            is_unclear = may_go[parents] & (t_values < threshold)
            if not is_unclear.any():
                coef[target, parents] = fitted.coef
                break
            parents = np.delete(parents, np.where(is_unclear, t_values, np.inf).argmin())
    return coef
