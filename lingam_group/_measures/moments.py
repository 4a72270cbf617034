"""The pair test, extended to two sets of variables."""

import math

import numpy as np

from .._numeric.sample import Sample
from . import Evidence
from .pairs import run_pair_tests


def _innovations(values: np.ndarray) -> np.ndarray:
    if len(values) == 1:
        return values
    return Sample(values).whitening(range(len(values))) @ values


def moments(first: np.ndarray, residuals: np.ndarray, serial: bool = False) -> Evidence:
    """Whiten each side, and report its most dependent pair with a Bonferroni p-value."""
    tests = run_pair_tests(_innovations(first), _innovations(residuals), serial)
    # Left below zero when the corrected p-value exceeds one, so that clean cuts can be ranked.
    surprise = tests.surprise.max() - math.log(tests.surprise.size)
    return Evidence(float(surprise), float(tests.dependence.max()))
