"""Questionnaires with a planted truth."""

import numpy as np
import pandas as pd

LOADINGS = np.array([0.8, 0.7, -0.6, 0.7])
SCALES = {name: [f"{name[0]}{item}" for item in range(4)] for name in ("stress", "mood", "health")}


def questionnaire(seed=0, n_rows=2000, n_items=4, n_traits=3, causes=0):
    """Observed causes act on stress by 0.4 each; it acts on mood, and that on health, by 0.5."""
    rng = np.random.default_rng(seed)
    columns = {f"c{number}": rng.exponential(size=n_rows) - 1 for number in range(causes)}
    pull, share = 0.4 * sum(columns.values()), 0.16 * causes
    for items in list(SCALES.values())[:n_traits]:
        trait = pull + (1 - share) ** 0.5 * (rng.exponential(size=n_rows) - 1)
        for item, loading in zip(items[:n_items], LOADINGS, strict=False):
            columns[item] = loading * trait + (1 - loading**2) ** 0.5 * rng.normal(size=n_rows)
        pull, share = 0.5 * trait, 0.25
    return pd.DataFrame(columns)
