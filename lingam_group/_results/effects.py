"""Total effects, and what else follows from the edges."""

import itertools
import math

import numpy as np
from scipy.linalg import solve_triangular

from .._measures.kernel import hsic_test
from .._numeric.graphs import ancestor_blocks, flatten, same_block
from .._numeric.runtime import track
from .._numeric.sample import Sample, standardise
from .._order.innovations import regress_along
from .fit import Fit
from .summary import format_block


def clear_ancestors(sample: Sample, blocks: list[list[int]], adjacency: np.ndarray) -> np.ndarray:
    """Return whether one variable's block descends from another's, by edges that pass a t-test.

    A chance edge, which ``pruning="none"`` always leaves, should not relate two blocks.
    """
    order = flatten(blocks)
    clear = regress_along(sample, order).edges.T[np.ix_(*[np.argsort(order)] * 2)]
    return ancestor_blocks(clear, blocks) & ancestor_blocks(adjacency != 0, blocks)


def total_effects(fit: Fit) -> np.ndarray:
    """Return inv(I - B) less the diagonal, with NaN where a block member may have an effect."""
    weights, mates = np.nan_to_num(fit.adjacency), same_block(fit.blocks)
    in_order = np.ix_(fit.order, fit.order)
    identity = np.eye(len(weights))
    effects = np.empty_like(weights)
    # Substitution, unlike a general inverse, leaves exact zeros where there is no path.
    effects[in_order] = solve_triangular(identity - weights[in_order], identity, lower=True)
    effects -= identity
    effects[(mates | ancestor_blocks(weights != 0, fit.blocks)) & mates.any(axis=0)] = np.nan
    return effects


def total_effect(fit: Fit, sample: Sample, source: int, target: int) -> tuple[float, str | None]:
    """Return one effect as ``sample`` shows it, and the warning that is due, if any."""
    labels, names = fit.labels, fit.names
    block = fit.blocks[labels[source]]
    if len(block) > 1:
        return math.nan, (
            f"The effect of '{names[source]}' is not identified, so it is NaN: it shares "
            f"the block {format_block(block, names)}, where hidden causes or feedback "
            "may act. Measure the hidden cause, or set delta to accept an order."
        )
    if labels[target] < labels[source]:
        return 0.0, (
            f"'{names[target]}' is earlier in the causal order than "
            f"'{names[source]}', so the effect on it is 0 if that order is right."
        )
    predictors = [source, *np.flatnonzero(fit.adjacency[source])]
    effect = sample.coefficients([target], predictors)[0, 0]
    return float(effect * sample.scales[target] / sample.scales[source]), None


def residual_p_values(fit: Fit, sample: Sample, verbose: bool) -> np.ndarray:
    """Return HSIC's p-value for each pair of residuals."""
    weights = np.nan_to_num(fit.adjacency) * sample.scales / sample.scales[:, None]
    errors = standardise(sample.values - weights @ sample.values)[0]
    p_values = np.zeros_like(weights)
    pairs = list(itertools.combinations(range(len(errors)), 2))
    for a, b in track(pairs, "pairs", verbose):
        p_values[a, b] = p_values[b, a] = hsic_test(errors[[a]], errors[[b]])[1]
    return p_values
