"""From evidence to a probability for each tie, and so to blocks."""

import numpy as np
from scipy.special import expit

from .._input.rows import Rows
from .._measures import Evidence
from .._numeric.graphs import by_variable, component_labels
from .._search import BlockOrder, EdgeTests, Reason, Tie, dropped_ties
from .._search.merge import Linkage, link
from . import weights
from .evidence import Terms, gather

_NEVER_SLIGHT = 0.04  # nats; a larger tie is put down to the misfit that it most resembles

Scored = tuple[np.ndarray, np.ndarray]  # (earlier, later) pairs, and each one's probability


def _score(terms: Terms, table: dict[str, float]) -> Scored:
    odds = np.full(len(terms.pairs), table["constant"])
    return terms.pairs, expit(
        sum((table[name] * term for name, term in terms.values.items()), odds)
    )


def _reasons(rows: Rows, linkage: Linkage, is_tied: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Name the misfit that best accounts for each [earlier, later] pair of positions."""
    assert linkage.shapes is not None
    dependence, shapes = linkage.tests.dependence, linkage.shapes
    is_discrete = rows.levels.is_discrete[linkage.order]
    cases = {
        Reason.SERIAL_ROWS: ~is_tied & rows.serial,
        Reason.REPEATED_ROWS: ~is_tied & (rows.n_copies > 0),
        Reason.DISCRETE: is_discrete[:, None] | is_discrete,
        Reason.SHARED_SCALE: shapes.beyond_scale < dependence / 2,
        Reason.SLIGHT: (left > dependence / 2) & (dependence < _NEVER_SLIGHT),
        Reason.CURVE: shapes.is_shifted,
    }
    return np.select(list(cases.values()), list(map(int, cases)), Reason.UNEVEN_NOISE)


def _standing(edges: np.ndarray, chance: np.ndarray, caution: float) -> np.ndarray:
    """Return the likely ties, less those whose odds are under the pairs they tie, to that power."""
    kept = chance > 0.5
    if caution <= 0:
        return kept
    arcs, n_tied = edges.copy(), len(edges)
    for a, b in np.argwhere(kept)[np.argsort(-chance[kept], kind="stable")].tolist():
        wider = arcs.copy()
        wider[a, b] = wider[b, a] = True
        count = np.square(np.bincount(component_labels(wider))).sum()
        kept[a, b] = chance[a, b] > (1 - chance[a, b]) * ((count - n_tied) / 2) ** caution
        if kept[a, b]:
            arcs, n_tied = wider, count
    return kept


def decide(edges: np.ndarray, dependent: Scored, items: Scored) -> tuple[np.ndarray, np.ndarray]:
    """Return each [earlier, later] pair's probability, and whether its tie stands.

    Where most ties are misfit, more is asked of one whose block would take in more.
    """
    chance = np.zeros(edges.shape)
    for pairs, own in (dependent, items):
        chance[tuple(pairs.T)] = np.maximum(chance[tuple(pairs.T)], own)
    return chance, _standing(edges, chance, 0.5 - dependent[1].mean() if len(dependent[1]) else 0)


def weigh_ties(rows: Rows, strict: Linkage, linkage: Linkage, alpha: float) -> BlockOrder:
    """Return the blocks along ``linkage``, when each tie stands that is more likely real than not.

    The ties of the ``strict`` search are listed too, though a better order may have mended them.
    """
    evidence, order = gather(rows, linkage, alpha), linkage.order
    suspects = evidence.suspects
    chance, kept = decide(
        linkage.regressions.edges,
        _score(evidence.dependent, weights.DEPENDENT),
        _score(evidence.items, weights.ITEMS),
    )
    assert linkage.shapes is not None
    left, examined = np.triu(linkage.shapes.beyond_scale, 1), tuple(evidence.dependent.pairs.T)
    left[examined] = np.minimum(left[examined], evidence.repaired)
    tests = EdgeTests(linkage.edges, linkage.surprise, linkage.dependence, by_variable(left, order))
    chance[suspects.tied & (chance == 0)] = np.nan  # there were too many to weigh
    chance, kept, failed = (by_variable(table, order) for table in (chance, kept, suspects.tied))
    surprise = np.maximum(by_variable(np.triu(suspects.surprise, 1), order), linkage.surprise)
    ties = [
        Tie([a], [b], Evidence(surprise[a, b], linkage.dependence[a, b]), chance[a, b])
        for a, b in np.argwhere(kept).tolist()
    ]
    if rows.serial or rows.n_copies:
        strict = link(rows.tempered.sample, strict.order, alpha)
    as_strict, as_keen = (
        strict.tied & ~(kept | kept.T),
        (failed | (chance > 0.5)) & ~(kept | strict.tied | strict.tied.T),
    )
    dropped = as_strict | as_keen
    if not dropped.any():
        return BlockOrder(linkage.blocks(kept), ties, tests=tests)
    reasons = by_variable(np.triu(_reasons(rows, linkage, suspects.tied, left), 1), order)
    records = dropped_ties(
        dropped,
        np.where(as_strict, strict.surprise, surprise),
        np.where(as_strict, strict.dependence, linkage.dependence),
        (reasons + reasons.T)[dropped],
    )
    records["probability"] = (chance + chance.T)[dropped]
    return BlockOrder(linkage.blocks(kept), ties, records, tests=tests)
