"""What the likelihood says of the order of blocks, once the members of each are unmixed.

An order of single variables takes a block's innovations for independent, which misleads it about
faint edges. Mixtures of the members whose innovations are independent form a plain DAG again.
"""

from itertools import combinations

import numpy as np

from .._numeric.entropy import smoothing_taps
from .._numeric.graphs import flatten, positions_in, same_block
from .._numeric.rotation import best_rotation, turn
from .._numeric.sample import Sample
from .climb import climb
from .dense import DenseLikelihood
from .regressions import regress_along
from .sparse import MANY_VARIABLES

_AMPLE_ROWS = 100  # for each variable; with so many, hardly an edge is faint
_LARGEST_BLOCK = 6  # to unmix; the work grows with the square of its members
_BY_CHANCE = 4.0  # a squared t-statistic


def has_faint_edges(sample: Sample, n_blocks: int) -> bool:
    """Return whether some variables share a block, and unmixing them is worth its time."""
    size = sample.n_variables
    return n_blocks < size <= MANY_VARIABLES and 2 * size < sample.n_rows < _AMPLE_ROWS * size


def _unmixed(sample: Sample, blocks: list[list[int]]) -> Sample:
    order, taps = flatten(blocks), smoothing_taps(sample.n_rows)
    weights = sample.whitening(order)[positions_in(order)]
    innovations, mixing = sample.combine(weights), np.eye(len(order))
    for block in (block for block in blocks if 1 < len(block) <= _LARGEST_BLOCK):
        for a, b in list(combinations(block, 2)) * min(len(block) - 1, 2):
            rotation = turn(best_rotation(innovations[a], innovations[b], taps, 3)[0])
            innovations[[a, b]], weights[[a, b]] = (
                rotation @ one[[a, b]] for one in (innovations, weights)
            )
        mixing[np.ix_(block, block)] = weights[np.ix_(block, block)]
    return sample.with_values(mixing @ sample.values)


def worth_once_unmixed(sample: Sample, blocks: list[list[int]], edges: np.ndarray) -> np.ndarray:
    """Return what each [earlier, later] direction is worth.

    The ``edges`` between variables that are alone in their blocks keep their directions.
    """
    unmixed, is_alone = _unmixed(sample, blocks), ~same_block(blocks).any(axis=1)
    likelihood = DenseLikelihood(unmixed, flatten(blocks))
    squares = regress_along(
        unmixed, climb(likelihood, edges & np.outer(is_alone, is_alone)).order
    ).squares
    assert squares is not None
    worth = np.maximum(squares - _BY_CHANCE, 0)
    return worth - worth.T
