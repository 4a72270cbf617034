"""From evidence to a probability for each tie, and so to blocks."""

import numpy as np
from scipy.special import expit

from .._input.rows import Rows
from .._measures import Evidence
from .._numeric.graphs import by_variable, component_labels, count_mates
from .._numeric.small import pairs_of, upper
from .._search import BlockOrder, EdgeTests, Reason, Tie, beyond_chance, dropped_ties
from .._search.merge import Linkage, link
from . import weights
from .evidence import Leftovers, Terms, gather

_NEVER_SLIGHT = 0.04  # nats; a larger tie is put down to the misfit that it most resembles
_FOREIGN = 0.005  # nats left on the other edges that take one from a tie's log odds
_UNMIXED = 0.05  # and as many nats left on the pair itself, which a true hidden cause can reach

Scored = tuple[np.ndarray, np.ndarray]  # (earlier, later) pairs, and each one's log odds


def _score(terms: Terms, table: dict[str, float]) -> Scored:
    odds = np.full(len(terms.pairs), table["constant"])
    return terms.pairs, sum((table[name] * term for name, term in terms.values.items()), odds)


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
    is_likely = chance > 0.5
    kept = is_likely & (chance >= (1 - chance) * (edges.size / 2) ** caution)
    pending = is_likely & ~kept
    if not pending.any():
        return kept
    arcs = edges | kept | kept.T
    labels = component_labels(arcs)
    for a, b in pairs_of(pending)[(-chance[pending]).argsort(kind="stable")].tolist():
        if labels[a] != labels[b]:
            wider = arcs.copy()
            wider[a, b] = wider[b, a] = True
            merged = component_labels(wider)
            n_more = count_mates(merged) - count_mates(labels)
            if chance[a, b] <= (1 - chance[a, b]) * n_more**caution:
                continue
            arcs, labels = wider, merged
        kept[a, b] = True
    return kept


def decide(
    edges: np.ndarray, leftovers: Leftovers, dependent: Scored, items: Scored
) -> tuple[np.ndarray, np.ndarray]:
    """Return each [earlier, later] pair's probability, and whether its tie stands.

    The weights were fitted on flaws that repairs mostly explain, so a failed test counts for less
    where much is left over. And the more of the dependence is misfit, the more is asked of a tie
    whose block would take in more.
    """
    if not len(dependent[0]) + len(items[0]):
        return np.zeros(edges.shape), np.zeros(edges.shape, bool)
    odds = np.full(edges.shape, -np.inf)
    odds[tuple(dependent[0].T)] = dependent[1]
    is_misfit = edges & (odds < 0)
    own = beyond_chance(leftovers.repaired, leftovers.n_rows) * is_misfit
    on_others = (own.sum() - own) / (is_misfit.sum() - is_misfit + 1)
    on_pair = beyond_chance(leftovers.rotated, leftovers.n_rows, _UNMIXED)
    chance = expit(odds - (on_others / _FOREIGN + on_pair / _UNMIXED) ** 2)
    failed = tuple(dependent[0].T)
    caution = (1 - chance[failed]) @ leftovers.whole[failed] / (leftovers.whole[failed].sum() or 1)
    alike = tuple(items[0].T)
    chance[alike] = np.maximum(chance[alike], expit(items[1]))
    return chance, _standing(edges, chance, caution)


def weigh_ties(rows: Rows, strict: Linkage, linkage: Linkage, alpha: float) -> BlockOrder:
    """Return the blocks along ``linkage``, when each tie stands that is more likely real than not.

    The ties of the ``strict`` search are listed too, though a better order may have mended them.
    """
    evidence, order = gather(rows, linkage, alpha), np.array(linkage.order)
    is_pair = upper(len(order))
    suspects, left = evidence.suspects, evidence.leftovers.repaired
    chance, kept = decide(
        linkage.regressions.edges,
        evidence.leftovers,
        _score(evidence.dependent, weights.DEPENDENT),
        _score(evidence.items, weights.ITEMS),
    )
    tests = EdgeTests(linkage.edges, linkage.surprise, linkage.dependence, by_variable(left, order))
    chance[suspects.tied & (chance == 0)] = np.nan  # there were too many to weigh
    chance, kept, failed = (by_variable(table, order) for table in (chance, kept, suspects.tied))
    surprise = np.maximum(by_variable(suspects.surprise * is_pair, order), linkage.surprise)
    ties = [
        Tie([a], [b], Evidence(surprise[a, b], linkage.dependence[a, b]), chance[a, b])
        for a, b in pairs_of(kept).tolist()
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
    reasons = by_variable(_reasons(rows, linkage, suspects.tied, left) * is_pair, order)
    records = dropped_ties(
        dropped,
        np.where(as_strict, strict.surprise, surprise),
        np.where(as_strict, strict.dependence, linkage.dependence),
        (reasons + reasons.T)[dropped],
    )
    records["probability"] = (chance + chance.T)[dropped]
    return BlockOrder(linkage.blocks(kept), ties, records, tests=tests)
