"""Total effects, and what else follows from the edges."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from .._input.names import format_block, quoted
from .._input.prior import Prior
from .._numeric.graphs import ancestor_blocks, flatten, reachability, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .caveats import caveat
from .fit import Fit

_RELATED_Z = 3.3


def clear_ancestors(sample: Sample, blocks: list[list[int]], adjacency: np.ndarray) -> np.ndarray:
    """Return whether one variable's block descends from another's, by edges that pass a t-test.

    A chance edge, which ``pruning="none"`` always leaves, should not relate two blocks.
    """
    order = flatten(blocks)
    clear = regress_along(sample, order).edges.T
    return ancestor_blocks(clear, blocks) & ancestor_blocks(adjacency != 0, blocks)


def related_without_an_edge(
    sample: Sample, blocks: list[list[int]], prior: Prior
) -> list[list[int]]:
    """Return the pairs that are related though no edge may join them, as by a hidden cause."""
    if prior.is_empty:
        return []
    order, allowed = flatten(blocks), prior.allowed_between(blocks)
    related = regress_along(sample, order).edges & ~same_block(blocks)
    z = np.abs(sample.correlation) * math.sqrt(sample.n_rows)
    roots = np.triu(np.outer(prior.is_exogenous, prior.is_exogenous) & (z > _RELATED_Z), 1)
    return np.argwhere((related & ~allowed.T & ~(roots | roots.T)) | roots).tolist()


def inert_members(blocks: list[list[int]], prior: Prior) -> list[int]:
    """Return the members of blocks from which prior knowledge allows no edge to any mate."""
    if prior.is_empty:
        return []
    shared = (block for block in blocks if len(block) > 1)
    return [v for block in shared for v in block if not prior.allowed[block, v].any()]


def _unidentified(fit: Fit, source: int) -> np.ndarray:
    """Return the targets that ``source`` may reach along an edge of unknown weight."""
    unknown = fit.unknown_pairs()
    reached = unknown[source] & (source not in fit.exogenous + fit.inert)
    arcs = (fit.known_weights() != 0) | unknown
    arcs[source] = False  # setting the source cuts the edges into it
    while (more := arcs[:, reached].any(axis=1) & ~reached).any():
        reached = reached | more
    return reached


def total_effects(fit: Fit) -> np.ndarray:
    """Return the effect of setting each variable, or NaN where it is not identified."""
    effects = _along_paths(fit)
    return effects if fit.no_paths is None else np.where(fit.no_paths, 0.0, effects)


def _along_paths(fit: Fit) -> np.ndarray:
    weights, identity = np.nan_to_num(fit.adjacency), np.eye(len(fit.names))
    if fit.kinds is None:
        # Substitution, unlike a general inverse, leaves exact zeros where there is no path.
        in_order, effects = np.ix_(fit.order, fit.order), np.empty_like(weights)
        effects[in_order] = solve_triangular(identity - weights[in_order], identity, lower=True)
        effects -= identity
        is_reached = same_block(fit.blocks) | ancestor_blocks(weights != 0, fit.blocks)
        is_open = same_block(fit.blocks).sum(axis=0) > 0
        is_open[fit.exogenous + fit.inert] = False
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


def _adjusted(fit: Fit, sample: Sample, source: int, target: int) -> tuple[float, str | None]:
    """Regress the target on a source that is alone in its block, or cannot act within it."""
    adjusted = np.nan_to_num(fit.adjacency[source]) != 0
    adjusted[fit.exogenous] |= source in fit.exogenous
    partners, warning = [a + b - source for a, b in fit.correlated if source in (a, b)], None
    partners += np.flatnonzero(fit.unknown_pairs()[source] & (source in fit.inert)).tolist()
    if partners:  # a hidden cause acts through them, so adjust for all that the source cannot reach
        arcs = (fit.known_weights() != 0) | fit.unknown_pairs()
        arcs[:, fit.inert] &= ~fit.unknown_pairs()[:, fit.inert]
        arcs[fit.exogenous] = False
        is_reached = reachability(arcs)[:, source]
        if not is_reached[target]:
            return 0.0, None
        adjusted |= ~is_reached & (sample.n_rows > 2 * len(adjusted))
        adjusted[partners] |= ~is_reached[partners]
        if confounded := [partner for partner in partners if is_reached[partner]]:
            warning = (
                f"{quoted(fit.names, [source])} stays related to {quoted(fit.names, confounded)}, "
                "though prior_knowledge allows no edge. A hidden cause of both would bias this "
                "effect; measure it, or check that knowledge."
            )
    adjusted[source] = False
    weight = sample.coefficients([target], [source, *np.flatnonzero(adjusted)])[0, 0]
    effect = float(weight * sample.scales[target] / sample.scales[source])
    return effect, warning or caveat(fit, source, target)


def total_effect(fit: Fit, sample: Sample, source: int, target: int) -> tuple[float, str | None]:
    """Return one effect as ``sample`` shows it, and the warning that is due, if any."""
    if fit.no_paths is not None and fit.no_paths[target, source]:
        return 0.0, None
    labels, is_exogenous = fit.labels, source in fit.exogenous
    block, (cause, outcome) = (
        fit.blocks[labels[source]],
        (quoted(fit.names, [v]) for v in (source, target)),
    )
    is_member = len(block) > 1 and not is_exogenous and source not in fit.inert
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
        return effect, warning if math.isnan(effect) else caveat(fit, source, target)
    return _adjusted(fit, sample, source, target)
