"""Signs that a numeric covariate should have been a category."""

import numpy as np
from scipy.special import fdtrc

from .._input.names import listing, quoted
from .._input.table import Table
from .complete import Completed

_ROWS_PER_LEVEL = 5  # on average; with fewer, levels would be no remedy
_LEVEL = 0.001
_VISIBLE = 0.02  # of a variable's variance


def nonlinear_covariates(table: Table, completed: Completed) -> list[str]:
    """Name the numbers whose levels explain clearly more of some variable than their line does."""
    context, centred = table.context, completed.centred
    if context is None or len(context.names) == context.n_lagged:
        return []
    residuals, texts = completed.adjusted.values, []
    for number in centred.numbers[centred.numbers < len(context.names) - context.n_lagged]:
        cells = context.numbers[number, centred.rows]
        codes = np.unique(cells, return_inverse=True)[1]
        counts = np.bincount(codes)
        if not 2 < len(counts) <= len(cells) / _ROWS_PER_LEVEL:
            continue
        sums = np.array([np.bincount(codes, own) for own in residuals])
        shares = (sums**2 / counts).sum(axis=1) / np.square(residuals).sum(axis=1)
        added, left = len(counts) - 2, max(len(cells) - centred.n_means - len(counts), 1)
        chances = fdtrc(added, left, shares / added / np.maximum(1 - shares, 1e-12) * left)
        is_clear = (chances < _LEVEL / len(shares)) & (shares - added / left > _VISIBLE)
        if is_clear.any():
            variables = quoted(table.names, np.flatnonzero(is_clear))
            texts.append(f"{quoted(context.names, [number])} (for {variables})")
    if not texts:
        return []
    return [
        f"These covariates were adjusted for as straight lines, but their levels explain clearly "
        f"more: {listing(texts)}. What is left can pass for an edge or a hidden cause. Give each "
        "level its own effect, with .astype('category')."
    ]
