"""Natural cubic splines: cubic between the knots, smooth at them, and straight beyond the ends.

References
----------
Harrell, F. E. (2015). *Regression Modeling Strategies*, section 2.4.
"""

import numpy as np

from .runtime import kernel

# The quantiles of the knots, from the coarsest set to the finest. That is Harrell's five and the
# extremes, so that a curve may go on bending in a long tail.
_QUANTILES = [
    np.array([0, 1 / 3, 2 / 3, 1]),
    np.array([0, 0.2, 0.5, 0.8, 1]),
    np.array([0, 0.05, 0.275, 0.5, 0.725, 0.95, 1]),
]
N_KNOTS = len(_QUANTILES[-1])
# The rows between two knots. A test has more power with fewer knots, and an estimate less bias with
# more.
ROWS_TO_TEST = 25
ROWS_TO_ESTIMATE = 7


def choose_knots(values: np.ndarray, min_rows: int = ROWS_TO_TEST) -> np.ndarray:
    """Return at most `N_KNOTS` rising knots among complete ``values``, shape (n_rows,).

    They are the finest set that leaves ``min_rows`` between any two, or else the coarsest.
    Where repeated values make knots coincide, they are spread over the distinct values instead.
    """
    ascending = np.sort(values)
    quantiles = _QUANTILES[0]
    for finer in _QUANTILES[1:]:
        if finer[1] * len(values) >= min_rows:  # the first stretch is the shortest
            quantiles = finer
    knots = ascending[(quantiles * (len(ascending) - 1)).astype(int)]
    if (knots[1:] > knots[:-1]).all():
        return knots
    distinct = ascending[np.append(True, ascending[1:] > ascending[:-1])]
    if len(distinct) <= N_KNOTS:
        return distinct
    return distinct[np.arange(len(knots)) * (len(distinct) - 1) // (len(knots) - 1)]


def spline_terms(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the basis of a spline with K >= 2 knots, less its constant; shape (K - 1, n_rows).

    Values u and knots t are scaled so that the ends are 0 and 1. The first term is u, so two knots
    give a straight line. Each of the others is the second divided difference of ``max(u - t, 0)³``
    over three neighbouring knots. It is 0 below them and has the slope 3 above them, which keeps
    the basis well conditioned where a skewed variable crowds its knots together.
    """
    width = knots[-1] - knots[0]
    terms = np.empty((len(knots) - 1, len(values)))
    terms[0] = (values - knots[0]) / width
    if len(knots) > 2:
        _fill_cubic_terms(((knots - knots[0]) / width).astype(float), terms)
    return terms


@kernel
def _fill_cubic_terms(knots: np.ndarray, terms: np.ndarray) -> None:
    """Fill the rest of `spline_terms`, given the first term u and the scaled ``knots``."""
    for term in range(1, len(terms)):
        low = knots[term - 1]
        middle = knots[term]
        high = knots[term + 1]
        for row in range(terms.shape[1]):
            # Beyond the last knot the cubes would cancel, so their line is added in their place.
            inside = min(terms[0, row], 1.0)
            low_cube = max(inside - low, 0.0) ** 3
            middle_cube = max(inside - middle, 0.0) ** 3
            high_cube = max(inside - high, 0.0) ** 3
            lower_difference = (middle_cube - low_cube) / (middle - low)
            upper_difference = (high_cube - middle_cube) / (high - middle)
            second_difference = (upper_difference - lower_difference) / (high - low)
            terms[term, row] = second_difference + 3 * (terms[0, row] - inside)
