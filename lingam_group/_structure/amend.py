"""Adds the ties that the design shows, and takes out those that it explains."""

import numpy as np

from .._independence import Tie
from .._independence.misfit import Misfit
from .._numeric.graphs import flatten, ordered_components, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .._prepare.prepared import Prepared
from .._search import DROPPED_TIE, Reason
from . import Structure

_TOO_SEVERE = 0.5
_SHOWN = 0.99  # the probability given to a tie that follows from the design


def links_of(ties: list[Tie], size: int) -> np.ndarray:
    """Return the pairs that the ties join, as a symmetric table."""
    links = np.zeros((size, size), bool)
    for tie in ties:
        links[np.ix_(tie.first, tie.second)] = True
    return links | links.T


def _blocks_of(structure: Structure, sample: Sample, links: np.ndarray) -> list[list[int]]:
    order = flatten(structure.blocks)
    return ordered_components(regress_along(sample, order).edges | links, order)


def with_ties(structure: Structure, sample: Sample, ties: list[Tie]) -> Structure:
    """Join the ends of each tie, with whatever lies between them."""
    if not ties:
        return structure
    links, dropped = links_of(ties, sample.n_variables), structure.dropped
    others = [tie for tie in structure.ties if not links[tie.first[0], tie.second[0]]]
    return structure._replace(
        blocks=_blocks_of(structure, sample, links | same_block(structure.blocks)),
        ties=others + [tie._replace(probability=_SHOWN) for tie in ties],
        dropped=dropped[~links[dropped["first"], dropped["second"]]],
        tie_probability=np.where(links, _SHOWN, structure.tie_probability),
    )


def without_ties_at(
    structure: Structure, sample: Sample, is_marked: np.ndarray, reason: Reason
) -> Structure:
    """Set aside every tie of the marked variables."""
    if not is_marked.any():
        return structure
    kept, records = [], []
    for tie in structure.ties:
        if is_marked[tie.first + tie.second].any():
            records.append((tie.first[0], tie.second[0], *tie.evidence, reason, 0.0))
        else:
            kept.append(tie)
    dropped = np.append(structure.dropped, np.array(records, DROPPED_TIE))
    dropped["reason"][is_marked[dropped["first"]] & is_marked[dropped["second"]]] = reason
    mates, is_free = same_block(structure.blocks), np.outer(~is_marked, ~is_marked)
    is_untouched = ~(mates & ~is_free).any(axis=1)
    links = links_of(kept, len(mates)) | (mates & is_untouched[:, None])
    return structure._replace(
        blocks=_blocks_of(structure, sample, links),
        ties=kept,
        dropped=dropped,
        tie_probability=structure.tie_probability * is_free,
    )


def ties_of_experiments(prepared: Prepared, misfit: Misfit) -> list[Tie]:
    """Return the ties that experiments show, numbered as in the search.

    A curve, too, changes a slope where its cause is moved. So where the model clearly fails,
    neither that nor a failed test ties a target, and its shifts alone place it.
    """
    if prepared.experiments is None or misfit.severity > _TOO_SEVERE:
        return []
    back = prepared.rows.columns.argsort()
    return [
        tie._replace(first=back[tie.first].tolist(), second=back[tie.second].tolist())
        for tie in prepared.experiments.ties
    ]


def with_experiments(structure: Structure, prepared: Prepared, targets: np.ndarray) -> Structure:
    """List those ties, or where the model fails set aside every tie of a target."""
    rows = prepared.rows
    if structure.misfit.severity > _TOO_SEVERE:
        is_target = targets[:, rows.columns].sum(axis=0) > 0
        return without_ties_at(structure, rows.sample, is_target, Reason.EXPERIMENT)
    return with_ties(structure, rows.sample, ties_of_experiments(prepared, structure.misfit))
