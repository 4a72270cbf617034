"""Adds the ties that the design shows to a block order, and takes out those that it explains."""

from collections.abc import Iterable

import numpy as np

from .._numeric.graphs import flatten, ordered_components, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
from .._rows.prepare import Rows
from .._search import DROPPED_TIE, BlockOrder, Reason, Tie

_SHOWN = 0.99  # the probability given to a tie that follows from the design


def _links(ties: list[Tie], size: int) -> np.ndarray:
    links = np.zeros((size, size), bool)
    for tie in ties:
        links[np.ix_(tie.first, tie.second)] = True
    return links | links.T


def _rebuilt(found: BlockOrder, sample: Sample, links: np.ndarray) -> BlockOrder:
    order = flatten(found.blocks)
    return found._replace(
        blocks=ordered_components(regress_along(sample, order).edges | links, order)
    )


def with_ties(found: BlockOrder, sample: Sample, ties: list[Tie]) -> BlockOrder:
    """Join the ends of each tie, with whatever lies between them."""
    if not ties:
        return found
    assert found.tie_probability is not None
    links = _links(ties, sample.n_variables)
    is_new = ~links[found.dropped["first"], found.dropped["second"]]
    return _rebuilt(found, sample, links | same_block(found.blocks))._replace(
        ties=[tie for tie in found.ties if not links[tie.first[0], tie.second[0]]]
        + [tie._replace(probability=_SHOWN) for tie in ties],
        dropped=found.dropped[is_new],
        tie_probability=np.where(links, _SHOWN, found.tie_probability),
    )


def without_ties_at(
    found: BlockOrder, sample: Sample, is_marked: np.ndarray, reason: Reason
) -> BlockOrder:
    """Set aside every tie of the marked variables."""
    if not is_marked.any():
        return found
    assert found.tie_probability is not None
    mates, is_free = same_block(found.blocks), np.outer(~is_marked, ~is_marked)
    is_kept = [not is_marked[tie.first + tie.second].any() for tie in found.ties]
    kept = [tie for tie, keep in zip(found.ties, is_kept, strict=True) if keep]
    records = [
        (tie.first[0], tie.second[0], *tie.evidence, reason, 0.0)
        for tie, keep in zip(found.ties, is_kept, strict=True)
        if not keep
    ]
    dropped = np.append(found.dropped, np.array(records, DROPPED_TIE))
    dropped["reason"][is_marked[dropped["first"]] & is_marked[dropped["second"]]] = reason
    is_untouched = ~(mates & ~is_free).any(axis=1)
    links = _links(kept, len(mates)) | (mates & is_untouched[:, None])
    return _rebuilt(found, sample, links)._replace(
        ties=kept, dropped=dropped, tie_probability=found.tie_probability * is_free
    )


def with_experiments(
    found: BlockOrder, rows: Rows, targets: np.ndarray, ties: Iterable[Tie]
) -> BlockOrder:
    """Add the ``ties`` that experiments show, which are numbered as in the table.

    A curve, too, changes a slope where its cause is moved. So where the model clearly fails,
    neither that nor a failed test ties a target, and its shifts alone place it.
    """
    if found.misfit is not None and found.misfit.share > 0.5:
        return without_ties_at(
            found, rows.sample, targets[:, rows.columns].sum(axis=0) > 0, Reason.EXPERIMENT
        )
    back = rows.columns.argsort()
    own = [
        tie._replace(first=back[tie.first].tolist(), second=back[tie.second].tolist())
        for tie in ties
    ]
    return with_ties(found, rows.sample, own)
