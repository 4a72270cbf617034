"""Weighs each tie: whether a hidden cause or feedback is behind it, or only misfit."""

import numpy as np

LIKELY = 0.5  # the probability from which a tie stands
COULD_BE_REAL = 0.1  # the probability of a tie that was set aside

Terms = dict[str, np.ndarray]  # of a fitted score, by name


def log_odds_of(terms: Terms, weights: dict[str, float]) -> np.ndarray:
    """Return the log odds that a logistic regression gives."""
    return weights["constant"] + np.sum([weights[name] * term for name, term in terms.items()], 0)
