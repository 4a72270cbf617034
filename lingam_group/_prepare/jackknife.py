"""The half-panel jackknife (Dhaene and Jochmans, 2015).

Taking out each unit's mean biases lagged weights by about c / T in a panel of T steps (Nickell,
1981). With a mean for each half of a unit the bias doubles, which shows how large it is.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.table import Table
from .._numeric.sample import Sample
from .context import Absorber

FEWEST_STEPS = 4  # so that each half varies


class Halves(NamedTuple):
    """A panel centred by half units. A corrected weight is b + ``factor`` · (b - that of these)."""

    values: np.ndarray
    factor: float


def _slopes(values: np.ndarray, size: int) -> np.ndarray:
    moments = (values @ values.T).astype(float)
    return moments[:size, size:] @ np.linalg.pinv(moments[size:, size:], 1e-10, hermitian=True)


def jackknifed(table: Table, sample: Sample, is_lag: np.ndarray) -> tuple[Sample, Halves] | None:
    """Return the sample with the correlations that give the corrected weights, if any unit splits.

    Every later regression reads those correlations, and so is corrected too.
    """
    assert table.groups is not None
    size, by_unit = len(table.names), pd.Series(table.times).groupby(table.groups)
    can_split = by_unit.transform("nunique") >= FEWEST_STEPS
    is_late = ((table.times > by_unit.transform("median")) & can_split).to_numpy()
    if not is_late.any():
        return None
    absorber = Absorber([2 * table.groups + is_late, *table.factors[1:]], sample.n_rows)
    factor = by_unit.ngroups / len(np.unique(table.groups[is_late]))
    halves = Halves(absorber.centred(sample.values), factor)

    among = sample.correlation[size:, size:]
    change = factor * (_slopes(sample.values, size) - _slopes(halves.values, size)) * is_lag
    # The covariates are fitted again beside the corrected lags.
    change[:, ~is_lag] = -np.linalg.solve(among[~is_lag][:, ~is_lag], among[~is_lag] @ change.T).T
    plain = sample.coefficients(range(size), range(size, sample.n_variables))
    weights = plain + change
    covariance = sample.correlation.copy()
    covariance[:size, :size] += (
        weights @ among @ weights.T - plain @ among @ plain.T + change @ among @ change.T
    )
    covariance[:size, size:] = weights @ among
    covariance[size:, :size] = covariance[:size, size:].T

    spreads = np.sqrt(covariance.diagonal())
    corrected = Sample(sample.values / spreads[:, None], sample.scales * spreads)
    corrected.correlation = covariance / np.outer(spreads, spreads)
    return corrected, halves._replace(values=halves.values / spreads[:, None])
