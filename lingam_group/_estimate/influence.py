"""Standard errors of estimates that are no regression weights, from each row's influence."""

import numpy as np

from .._prepare.centred import Centred
from .._prepare.row_correlation import follow_one_another
from .regression import widest
from .standard_errors import Errors, newey_west


def widest_from_influence(
    influence: np.ndarray,
    rows: Centred,
    n_free: float,
    classical: np.ndarray | None = None,
    excess: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the errors, degrees of freedom and kinds of the widest intervals that apply.

    An estimate's error is the sum of its row of ``influence``. ``classical`` are the variances
    that a model gives. ``excess`` is the part of the sums of squares that drawing cells put there.
    """
    degrees = np.full(len(influence), float(n_free))
    candidates = [Errors("sandwich", np.square(influence).sum(axis=1), degrees)]
    if any(follow_one_another(row, rows.sample, rows.factors, rows.clusters) for row in influence):
        candidates.append(newey_west(influence))
    if rows.clusters is not None:
        sums = np.array([np.bincount(rows.clusters, row) for row in influence])
        count = sums.shape[1]
        variances = np.square(sums).sum(axis=1) * count / (count - 1)
        candidates.append(Errors("CR1", variances, np.full(len(sums), count - 1.0)))
    candidates = [
        errors._replace(variances=np.maximum(errors.variances - excess, 0)) for errors in candidates
    ]
    if classical is not None:
        candidates.append(Errors("classical", classical, degrees))
    return widest(candidates)
