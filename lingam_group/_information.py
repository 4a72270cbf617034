"""The public estimator of mutual information, by nearest neighbours.

This module reads and checks the arguments. `_discovery.measures` does the counting, for::

    I(A, B) = digamma(k) + digamma(n) - mean(digamma(n_A + 1) + digamma(n_B + 1))

over n rows. Here ``n_A`` counts the other rows that are closer to a row in A alone than its k-th
neighbour is in A and B together, by the maximum norm, and ``n_B`` does so in B.

References
----------
Kraskov, A., Stögbauer, H. and Grassberger, P. (2004). Estimating mutual information. Physical
Review E 69, 066138.
"""

from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numba import config

from ._data.degeneracy import find_constant
from ._data.parameters import RandomState, check_n_jobs, check_n_neighbors, draw_seed
from ._data.table import read_table
from ._discovery.measures import count_neighbors, ksg


def mutual_information(
    A: Any,
    B: Any,
    n_neighbors: float | None = None,
    *,
    random_state: RandomState = 0,
    n_jobs: int | None = -1,
) -> float:
    """Estimate mutual information by the method of Kraskov, Stögbauer and Grassberger (2004).

    This is their first estimator, on standardised columns. It is not clipped, so independent
    data can give a value slightly below zero.

    Parameters
    ----------
    A, B : array-like of shape (n_samples,) or (n_samples, n_columns)
        Paired observations.
    n_neighbors : int or float, optional
        A count, or a share of the rows. The default, 0.05, is steady near independence but
        underestimates strong dependence; a count near 5 does the reverse.
    random_state : int, NumPy generator or None
        Seeds the tiny noise that separates tied values.
    n_jobs : int or None
        Threads, counted as in joblib, up to ``NUMBA_NUM_THREADS``. The result does not depend
        on it.

    Returns
    -------
    float
        The estimate, in nats.

    Examples
    --------
    >>> a, noise = np.random.default_rng(0).standard_normal((2, 5000))
    >>> round(mutual_information(a, a + 2 * noise, n_neighbors=20), 1)  # log(5 / 4) / 2
    0.1
    """
    check_n_neighbors(n_neighbors)
    check_n_jobs(n_jobs)
    seed = draw_seed(random_state)
    first = _read_varying_columns(A, "A")
    second = _read_varying_columns(B, "B")
    n_rows = first.shape[1]
    if n_rows != second.shape[1] or n_rows < 2:
        raise ValueError(
            f"A has {n_rows} rows and B has {second.shape[1]}. "
            "Pass the same two or more observations in both."
        )
    k = count_neighbors(n_neighbors, n_rows)
    if len(first) == 0 or len(second) == 0:
        return 0.0  # a constant carries no information
    max_threads = vars(config)["NUMBA_NUM_THREADS"]  # set at run time, so type checkers miss it
    n_threads = min(effective_n_jobs(n_jobs), max_threads)
    return ksg(first, second, k, seed, n_threads)


def _read_varying_columns(data: Any, source: str) -> np.ndarray:
    """Read a table or one column, without its constants. Returns shape (n_columns, n_rows).

    ``source`` is the argument's name, for messages.
    """
    if np.ndim(data) == 1:
        data = data.to_frame() if hasattr(data, "to_frame") else np.asanyarray(data)[:, None]
    values = read_table(data, source).values
    return np.delete(values, find_constant(values), axis=0)
