"""The ties that a study's design shows or explains, whatever the shape of the noise.

A *tie* is a pair of variables that a hidden cause or feedback joins. An experiment or an instrument
can show one that the test of independence missed. A column that was computed from others fails that
test with no hidden cause, so its ties are dropped.

There are p variables, numbered as in the search, and every matrix is (p, p) and ``[to, from]``.
"""

import numpy as np

from .._data.prior import Data, Prior
from .._numeric.graphs import flatten, ordered_components, same_block
from .._numeric.sample import Sample
from .constraints import relist
from .innovations import regress_along
from .pair_test import Evidence, Misfit, Tie
from .prepare import Prepared
from .structure import Structure, tied_pairs
from .tested_order import DROPPED_TIE, Reason

# Beyond this severity of misfit, on its scale from 0 to 1, an experiment shows no tie.
_MAX_SEVERITY = 0.5
# The probability that is given to a tie which follows from the design.
_DESIGN_PROBABILITY = 0.99


def with_design_ties(structure: Structure, data: Data, prepared: Prepared) -> Structure:
    """Drop the ties that computed columns explain; add those of experiments and instruments."""
    sample = prepared.rows.sample
    columns = prepared.rows.columns
    amended = structure
    if structure.has_trouble and data.computed_columns:
        is_computed = np.isin(columns, flatten(data.computed_columns))
        amended = _without_ties_at(amended, sample, is_computed, Reason.COMPUTED)

    if data.table.targets is not None and structure.misfit.severity > _MAX_SEVERITY:
        is_target = data.table.targets[:, columns].sum(axis=0) > 0
        amended = _without_ties_at(amended, sample, is_target, Reason.EXPERIMENT)
    amended = _with_ties(amended, sample, ties_of_experiments(prepared, structure.misfit))

    shown = _ties_of_instruments(sample, prepared.prior, amended.blocks)
    amended = _with_ties(amended, sample, shown)
    return structure if amended is structure else relist(amended, sample, prepared.prior)


def ties_of_experiments(prepared: Prepared, misfit: Misfit) -> list[Tie]:
    """Return the ties between a target and each variable whose slope changed when it was set.

    A curve, too, changes a slope where its cause is moved. So where the model clearly fails,
    neither that nor a failed test ties a target, and the shifts that it causes alone place it.
    """
    if prepared.experiments is None or misfit.severity > _MAX_SEVERITY:
        return []
    in_search = prepared.rows.columns.argsort()
    return [
        tie._replace(first=in_search[tie.first].tolist(), second=in_search[tie.second].tolist())
        for tie in prepared.experiments.ties
    ]


def _ties_of_instruments(sample: Sample, prior: Prior, blocks: list[list[int]]) -> list[Tie]:
    """Tie a treatment to each later variable whose regression still needs its instrument.

    In z -> t -> y, the instrument z has no edge to y. If it has a clear coefficient given t, then t
    is a collider, between z and a hidden cause of y or y itself. That cannot be so where t is known
    not to act on y.
    """
    if not prior.instruments.any():
        return []
    regressions = regress_along(sample, flatten(blocks))
    in_same_block = same_block(blocks)
    ties = {}
    for instrument, treatment in np.argwhere(prior.instruments.T).tolist():
        is_treatment = prior.instruments[:, instrument]
        is_exempt = is_treatment | prior.no_paths[:, treatment] | in_same_block[treatment]
        is_tied = regressions.edges[:, instrument] & ~prior.is_exogenous & ~is_exempt
        for outcome in np.flatnonzero(is_tied).tolist():
            t_squared = regressions.t_squared[outcome, instrument]
            # For Gaussian variables, -log p is about t² / 2, and the information t² / 2n.
            evidence = Evidence(t_squared / 2, min(t_squared / sample.n_rows / 2, 1))
            ties[treatment, outcome] = Tie([treatment], [outcome], evidence)
    return list(ties.values())


def _blocks_under(structure: Structure, sample: Sample, is_tied: np.ndarray) -> list[list[int]]:
    """Return the cycles that the symmetric ``is_tied`` forms with the edges along the order."""
    order = flatten(structure.blocks)
    return ordered_components(regress_along(sample, order).edges | is_tied, order)


def _with_ties(structure: Structure, sample: Sample, ties: list[Tie]) -> Structure:
    """Join the ends of each tie in one block, with whatever lies between them."""
    if not ties:
        return structure
    is_tied = tied_pairs(ties, sample.n_variables)
    others = [tie for tie in structure.ties if not is_tied[tie.first[0], tie.second[0]]]
    dropped = structure.dropped
    return structure._replace(
        blocks=_blocks_under(structure, sample, is_tied | same_block(structure.blocks)),
        ties=others + [tie._replace(probability=_DESIGN_PROBABILITY) for tie in ties],
        dropped=dropped[~is_tied[dropped["first"], dropped["second"]]],
        tie_probability=np.where(is_tied, _DESIGN_PROBABILITY, structure.tie_probability),
    )


def _without_ties_at(
    structure: Structure, sample: Sample, is_marked: np.ndarray, reason: Reason
) -> Structure:
    """Set aside every tie of the marked variables, and split the blocks that rested on those."""
    if not is_marked.any():
        return structure
    kept = []
    records = []
    for tie in structure.ties:
        if is_marked[tie.first + tie.second].any():
            records.append((tie.first[0], tie.second[0], *tie.evidence, reason, 0.0))
        else:
            kept.append(tie)
    dropped = np.append(structure.dropped, np.array(records, DROPPED_TIE))
    dropped["reason"][is_marked[dropped["first"]] & is_marked[dropped["second"]]] = reason

    # A block without a marked member stays whole, even if no listed tie holds it together.
    in_same_block = same_block(structure.blocks)
    neither_marked = np.outer(~is_marked, ~is_marked)
    is_untouched = ~(in_same_block & ~neither_marked).any(axis=1)
    is_tied = tied_pairs(kept, sample.n_variables) | (in_same_block & is_untouched[:, None])
    return structure._replace(
        blocks=_blocks_under(structure, sample, is_tied),
        ties=kept,
        dropped=dropped,
        tie_probability=structure.tie_probability * neither_marked,
    )
