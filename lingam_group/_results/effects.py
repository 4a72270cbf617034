"""Total effects, and what else follows from the edges."""

import itertools
import math

import numpy as np
from scipy.linalg import solve_triangular

from .._input.prior import Prior
from .._input.table import listing, quoted
from .._measures.kernel import hsic_test
from .._numeric.graphs import ancestor_blocks, by_variable, flatten, reachability, same_block
from .._numeric.runtime import track
from .._numeric.sample import Sample, standardise
from .._order.innovations import regress_along
from .fit import SURE, Fit
from .summary import format_block

_RELATED_Z = 3.3


def clear_ancestors(sample: Sample, blocks: list[list[int]], adjacency: np.ndarray) -> np.ndarray:
    """Return whether one variable's block descends from another's, by edges that pass a t-test.

    A chance edge, which ``pruning="none"`` always leaves, should not relate two blocks.
    """
    order = flatten(blocks)
    clear = by_variable(regress_along(sample, order).edges, order).T
    return ancestor_blocks(clear, blocks) & ancestor_blocks(adjacency != 0, blocks)


def correlated_roots(sample: Sample, prior: Prior) -> list[list[int]]:
    """Return the pairs of exogenous variables that are related, which takes a hidden cause."""
    roots = np.flatnonzero(prior.is_exogenous)
    z = np.abs(sample.correlation[np.ix_(roots, roots)]) * math.sqrt(sample.n_rows)
    return roots[np.argwhere(np.triu(z > _RELATED_Z, 1))].tolist()


def _unidentified(fit: Fit, source: int) -> np.ndarray:
    """Return the targets that ``source`` may reach along an edge of unknown weight."""
    unknown = fit.unknown_pairs()
    reached = unknown[source] & (source not in fit.exogenous)
    arcs = (fit.known_weights() != 0) | unknown
    arcs[source] = False  # setting the source cuts the edges into it
    while (more := arcs[:, reached].any(axis=1) & ~reached).any():
        reached = reached | more
    return reached


def total_effects(fit: Fit) -> np.ndarray:
    """Return the effect of setting each variable, or NaN where it is not identified."""
    weights, identity = np.nan_to_num(fit.adjacency), np.eye(len(fit.names))
    if fit.kinds is None:
        # Substitution, unlike a general inverse, leaves exact zeros where there is no path.
        in_order, effects = np.ix_(fit.order, fit.order), np.empty_like(weights)
        effects[in_order] = solve_triangular(identity - weights[in_order], identity, lower=True)
        effects -= identity
        is_reached = same_block(fit.blocks) | ancestor_blocks(weights != 0, fit.blocks)
        is_open = same_block(fit.blocks).sum(axis=0) > 0
        is_open[fit.exogenous] = False
        return np.where(is_reached & is_open, np.nan, effects)
    units = fit.scales[:, None] / fit.scales
    responses = np.linalg.inv(identity - weights / units)
    # Setting a variable also stops its own change from coming back to it through a loop.
    effects = (
        responses / responses.diagonal() * units * (reachability(weights != 0) & (identity == 0))
    )
    for source in np.flatnonzero(fit.unknown_pairs().any(axis=0)):
        effects[_unidentified(fit, source), source] = np.nan
    return effects


def _doubts(fit: Fit, source: int, target: int) -> str | None:
    """Name the doubtful directions that decide what the effect of ``source`` is adjusted for."""
    edges = fit.clear_edges()
    beside = edges & (np.arange(len(edges)) != source)  # paths that do not leave the source
    beside[source] = False
    leads = reachability(beside)[target] | (np.arange(len(edges)) == target)
    matters = np.zeros_like(edges)
    matters[source], matters[:, source] = edges[source] & leads, edges[:, source] & leads
    matters[target, source] = reachability(edges)[target, source]
    listed = listing(
        f"{quoted(fit.names, [a])} -> {quoted(fit.names, [b])} ({fit.confidence[b, a]:.2f})"
        for b, a in np.argwhere(matters & fit.is_doubtful())
        if fit.confidence is not None
    )
    return listed and (
        f"The effect of {quoted(fit.names, [source])} on {quoted(fit.names, [target])} rests on "
        f"directions whose confidence is under {SURE}: {listed}. If one is the other way round, "
        "so that a cause was taken for an effect, the number is wrong. Give what you know of them "
        "as prior_knowledge."
    )


def total_effect(fit: Fit, sample: Sample, source: int, target: int) -> tuple[float, str | None]:
    """Return one effect as ``sample`` shows it, and the warning that is due, if any."""
    labels, is_exogenous = fit.labels, source in fit.exogenous
    block, (cause, outcome) = (
        fit.blocks[labels[source]],
        (quoted(fit.names, [v]) for v in (source, target)),
    )
    is_member = len(block) > 1 and not is_exogenous
    if is_member and fit.kinds is None:
        return math.nan, (
            f"The effect of {cause} is not identified, so it is NaN: it shares the block "
            f"{format_block(block, fit.names)}, where hidden causes or feedback may act. Fit with "
            "within_block='resolved', measure the hidden cause, or set delta to accept an order."
        )
    if source == target:
        return 1.0, None
    if target in fit.exogenous and is_exogenous:
        return 0.0, None
    if labels[target] < labels[source]:
        doubt = ", which is doubtful" * bool(fit.is_doubtful()[source, target])
        return 0.0, (
            f"{outcome} is earlier in the causal order than {cause}, so the effect on it is 0 if "
            f"that order is right{doubt}."
        )
    if is_member:  # adjusting for parents would not do in a loop or beside a hidden cause
        effect = float(total_effects(fit)[target, source])
        mates = quoted(fit.names, np.flatnonzero(fit.unknown_pairs()[source]))
        warning = (
            f"The effect of {cause} on {outcome} is not identified, so it is NaN: it may pass "
            f"through {mates}, with which {cause} shares a hidden cause or an unresolved tie."
        )
        return effect, warning if math.isnan(effect) else _doubts(fit, source, target)
    parents = fit.exogenous if is_exogenous else np.flatnonzero(fit.adjacency[source]).tolist()
    weight = sample.coefficients([target], [source, *(v for v in parents if v != source)])[0, 0]
    return float(weight * sample.scales[target] / sample.scales[source]), _doubts(
        fit, source, target
    )


def residual_p_values(fit: Fit, sample: Sample, verbose: bool) -> np.ndarray:
    """Return HSIC's p-value for each pair of residuals."""
    weights = np.nan_to_num(fit.adjacency) * sample.scales / sample.scales[:, None]
    errors = standardise(sample.values - weights @ sample.values)[0]
    p_values = np.zeros_like(weights)
    pairs = list(itertools.combinations(range(len(errors)), 2))
    for a, b in track(pairs, "pairs", verbose):
        p_values[a, b] = p_values[b, a] = hsic_test(errors[[a]], errors[[b]])[1]
    return p_values
