"""What an instrument shows of the order, with any noise."""

import numpy as np
from scipy.special import chdtri

from .._input.prior import Prior
from .._numeric.sample import Sample

_CLEAR, _SUGGESTIVE = 0.003, 0.05  # p-values


def _chi_squares(sample: Sample, instruments: list[int], controls: list[int]) -> np.ndarray:
    """Test whether the instruments predict each variable, given the controls."""
    everyone = range(sample.n_variables)
    without, given = (
        1 - (sample.coefficients(everyone, columns) * sample.correlation[:, columns]).sum(axis=1)
        for columns in (controls, instruments + controls)
    )
    degrees = sample.n_rows - len(instruments) - len(controls) - 1
    return degrees * (without - given) / np.maximum(given, 1e-12)


def effects_shown(sample: Sample, prior: Prior) -> np.ndarray:
    """Return constraints: whatever an instrument moves lies after its treatment.

    A cause of the treatment is unrelated to the instrument until the treatment is held fixed, and
    an effect only once it is. So where the evidence is faint, those two are compared.
    """
    constraints = np.zeros_like(prior.instruments)
    for treatment in np.flatnonzero(prior.instruments.any(axis=1)).tolist():
        is_instrument = prior.instruments[treatment]
        instruments = np.flatnonzero(is_instrument).tolist()
        controls = np.flatnonzero(prior.is_exogenous & ~is_instrument).tolist()
        is_treatment = prior.instruments[:, is_instrument].any(axis=1)
        moved = _chi_squares(sample, instruments, controls)
        left = _chi_squares(sample, instruments, controls + np.flatnonzero(is_treatment).tolist())
        bars = np.clip(
            left, chdtri(len(instruments), _SUGGESTIVE), chdtri(len(instruments), _CLEAR)
        )
        constraints[:, treatment] = (moved > bars) & ~prior.is_exogenous & ~is_treatment
    return constraints
