"""Ordinal items with a planted truth."""

import numpy as np
import pandas as pd
from scipy.stats import norm

# The share of the rows below each threshold.
CEILING = [0.02, 0.07, 0.2, 0.5]
FLOOR = [0.55, 0.8, 0.92, 0.98]
EVEN = [0.1, 0.3, 0.65, 0.9]
LOADING = 0.75


def rated(trait, noises, prefix, shares):
    """An item for each row of noise; continuous if ``shares`` is None."""
    responses = LOADING * trait + (1 - LOADING**2) ** 0.5 * noises
    if shares is not None:
        responses = np.digitize(responses, norm.ppf(shares)) + 1.0
    return pd.DataFrame(responses.T).add_prefix(prefix)


def two_scales(rng, n_rows, first=CEILING, second=FLOOR, shift=0.0, shared=0.0):
    """f acts on h by 0.5. Both get ``shift``, and like items' noises correlate by ``shared``."""
    f, disturbance = rng.normal(size=(2, n_rows))
    h = 0.5 * f + 0.75**0.5 * disturbance
    f_noises, h_noises = rng.normal(size=(2, 4, n_rows))
    h_noises = shared * f_noises + (1 - shared**2) ** 0.5 * h_noises
    return rated(f + shift, f_noises, "f", first).join(rated(h + shift, h_noises, "h", second))


def survey():
    """Ratings and yes or no items, a skewed cause of their traits, and an outcome."""
    rng = np.random.default_rng(0)
    x = rng.exponential(size=3000) - 1
    f = 0.5 * x + 0.75**0.5 * rng.normal(size=3000)
    h = 0.5 * f + 0.75**0.5 * rng.normal(size=3000)
    table = rated(f, rng.normal(size=(4, 3000)), "f", CEILING)
    table = table.join(rated(h, rng.normal(size=(4, 3000)), "h", [0.8]))
    return table.assign(x=x, y=0.4 * h + rng.normal(size=3000))
