"""Adds the ties that the design shows to a block order, and takes out those that it explains."""

import numpy as np

from .._numeric.graphs import flatten, ordered_components, same_block
from .._numeric.sample import Sample
from .._order.regressions import regress_along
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


def without_ties_at(found: BlockOrder, sample: Sample, is_computed: np.ndarray) -> BlockOrder:
    """Set aside every tie of the columns that are functions of one another."""
    if not is_computed.any():
        return found
    assert found.tie_probability is not None
    mates, is_free = same_block(found.blocks), np.outer(~is_computed, ~is_computed)
    is_kept = [not is_computed[tie.first + tie.second].any() for tie in found.ties]
    kept = [tie for tie, keep in zip(found.ties, is_kept, strict=True) if keep]
    records = [
        (tie.first[0], tie.second[0], *tie.evidence, Reason.COMPUTED, 0.0)
        for tie, keep in zip(found.ties, is_kept, strict=True)
        if not keep
    ]
    dropped = np.append(found.dropped, np.array(records, DROPPED_TIE))
    dropped["reason"][is_computed[dropped["first"]] & is_computed[dropped["second"]]] = (
        Reason.COMPUTED
    )
    is_untouched = ~(mates & ~is_free).any(axis=1)
    links = _links(kept, len(mates)) | (mates & is_untouched[:, None])
    return _rebuilt(found, sample, links)._replace(
        ties=kept, dropped=dropped, tie_probability=found.tie_probability * is_free
    )
