"""A cache of the costs of regressions, in a form that kernels can read and write."""

from typing import NamedTuple

import numpy as np

_SLOTS_PER_VARIABLE = 256
_SALTS = np.random.default_rng(0).integers(1, 2**62, (2**15, 2))


class KnownCosts(NamedTuple):
    """Costs by a hash of the regression: the exclusive or of its variables' salts.

    A variable keeps its salts when others are left out, so a part of a table finds the costs that
    the whole has worked out.
    """

    salts: np.ndarray  # for each variable as the target, and as a parent
    keys: np.ndarray
    costs: np.ndarray

    @classmethod
    def blank(cls, n_variables: int) -> "KnownCosts":
        """Return an empty cache."""
        n_slots = _SLOTS_PER_VARIABLE * n_variables + 1
        return cls(_SALTS[:n_variables], np.zeros(n_slots, np.int64), np.empty(n_slots))

    def among(self, variables: np.ndarray) -> "KnownCosts":
        """Return the same cache, with these variables numbered from 0."""
        return KnownCosts(self.salts.take(variables, 0), self.keys, self.costs)
