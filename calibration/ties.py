"""Fit the weights that judge ties, on simulated tables alone, and score each kind left out."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from fitting import fit_weights, log_loss, log_odds, write_weights
from joblib import Parallel, delayed
from scipy.special import expit
from worlds import KINDS, make_world, roster

from lingam_group import GroupLiNGAM
from lingam_group._input.rows import prepare
from lingam_group._input.validation import DegenerateDataError, checked_sample
from lingam_group._numeric.graphs import (
    block_labels,
    component_labels,
    ordered_components,
    reachability,
)
from lingam_group._pipeline import order_and_test
from lingam_group._ties.evidence import Leftovers, Terms, gather
from lingam_group._ties.weigh import decide

# How much each kind counts beyond its number of tables. A table that fits must keep its ties, a
# table of two columns has few, and nearly every real table has errors of measurement.
IMPORTANCE = {
    "exact": 15,
    "dense hidden causes": 10,
    "two exact columns": 60,
    "two columns": 10,
    "errors of measurement": 15,
    "uneven noise": 6,
    "noisy sensors": 6,
    "shared scale": 4,
    "several flaws": 3,
    "pooled sites": 3,
    "ratings": 3,
}
# How much more a true tie counts amid the flaws that most resemble one, which else would hide it.
TRUE_TIES = {"uneven noise": 3, "ratings": 3, "shared scale": 2}
CROWDING = 0.2  # a false tie counts for its table's number of ties, to minus this power
TRUE_ITEMS = 3  # the importance of two items that belong together
FALSE_ITEMS_IN_A_FIT = 60  # and of two that do not, where the model holds: that spends the level
ABOUT = ["table", "kind", "a", "b", "is_true", "matters", "is_tested"]


class Examined(NamedTuple):
    """One table's truth and evidence, by position in the order found."""

    kind: str
    edges: np.ndarray
    same_block: np.ndarray
    precedes: np.ndarray
    leftovers: Leftovers
    dependent: pd.DataFrame
    items: pd.DataFrame


def examine(kind: str, X: np.ndarray, same: np.ndarray, links: np.ndarray) -> Examined | None:
    try:
        rows = prepare(checked_sample(X.T, [""] * X.shape[1]), allow_for_dependence=True)
    except DegenerateDataError:
        return None
    settings = GroupLiNGAM()._settings()
    linkage = order_and_test(rows, settings, seed=0)[1]
    evidence, edges = gather(rows, linkage, settings.alpha), linkage.regressions.edges
    in_order = np.ix_(*[rows.columns[linkage.order]] * 2)
    same, precedes = same[in_order], (reachability(links) & ~same)[in_order]

    def frame(terms: Terms) -> pd.DataFrame:
        # A true tie matters only if the stronger ones have not made its block already.
        (a, b), joined, matters = terms.pairs.T, edges.copy(), ~same[tuple(terms.pairs.T)]
        for index in np.argsort(-linkage.tests.dependence[a, b]):
            if same[a[index], b[index]]:
                labels = component_labels(joined)
                matters[index] = labels[a[index]] != labels[b[index]]
                joined[a[index], b[index]] = joined[b[index], a[index]] = True
        about = {"a": a, "b": b, "is_true": same[a, b], "matters": matters}
        return pd.DataFrame(about | terms.values).assign(is_tested=evidence.suspects.tied.any())

    parts = frame(evidence.dependent), frame(evidence.items)
    return Examined(kind, edges, same, precedes, evidence.leftovers, *parts)


def examine_world(kind: str, seed: int) -> Examined | None:
    world = make_world(kind, seed)
    return examine(world.kind, world.X, world.same_block, world.edges | world.shares_a_cause)


def stack(tables: list[Examined], part: str) -> pd.DataFrame:
    frames = {(i, t.kind): getattr(t, part) for i, t in enumerate(tables) if len(getattr(t, part))}
    return pd.concat(frames, names=["table", "kind"]).reset_index(["table", "kind"])


def training_sets(tables: list[Examined]) -> dict[str, tuple[pd.DataFrame, np.ndarray]]:
    """Return the pairs of each score, and how much each counts."""
    dependent, items = stack(tables, "dependent"), stack(tables, "items")
    counts = dependent.groupby("table").a.transform("size")
    of_dependent = dependent.kind.map(IMPORTANCE).fillna(1) * dependent.matters
    of_dependent *= np.where(
        dependent.is_true, dependent.kind.map(TRUE_TIES).fillna(1), counts**-CROWDING
    )
    fits = items.kind.isin(["exact", "dense hidden causes"]) | ~items.is_tested
    of_false = np.where(fits, FALSE_ITEMS_IN_A_FIT, 1)
    # Other true ties are the test's to find.
    of_items = np.where(items.is_true, TRUE_ITEMS * (items.kind == "items"), of_false)
    return {"DEPENDENT": (dependent, of_dependent.to_numpy()), "ITEMS": (items, of_items)}


def fit(pairs: pd.DataFrame, importance: np.ndarray) -> dict[str, float]:
    return fit_weights(pairs.drop(columns=ABOUT), pairs.is_true, importance)


def block_scores(table: Examined, scored: list[pd.DataFrame]) -> dict[str, float]:
    """Return the shares of ordered pairs in order, and of tied pairs together."""
    parts = ((one[["a", "b"]].to_numpy(), one.odds.to_numpy()) for one in scored)
    kept = decide(table.edges, table.leftovers, *parts)[1]
    size = len(kept)
    labels = block_labels(ordered_components(table.edges | kept | kept.T, range(size)))
    together, is_pair = labels[:, None] == labels, ~np.eye(size, dtype=bool)
    ordered = (labels[:, None] < labels)[table.precedes]
    tied = together[table.same_block & is_pair]
    return {
        "ordered": ordered.mean() if len(ordered) else np.nan,
        "together": tied.mean() if len(tied) else np.nan,
        "exact": float(ordered.all() and (together == table.same_block).all()),
    }


def left_out(pairs: pd.DataFrame, importance: np.ndarray) -> pd.DataFrame:
    """Score each kind with weights that were fitted without it, and say what each term is worth."""
    odds = np.empty(len(pairs))
    for kind in pairs.kind.unique():
        own = (pairs.kind == kind).to_numpy()
        rest = ~own
        if not importance[rest & pairs.is_true].any():  # only one kind holds items: halve it
            own_half = own & (pairs.table % 2 == 0).to_numpy()
            odds[own_half] = log_odds(pairs[own_half], fit(pairs[~own_half], importance[~own_half]))
            own, rest = own & ~own_half, rest | own_half
        odds[own] = log_odds(pairs[own], fit(pairs[rest], importance[rest]))

    def loss(without: list[str]) -> float:
        weights = fit(pairs.drop(columns=without), importance)
        return log_loss(log_odds(pairs, weights), pairs.is_true, importance)

    costs = {term: loss([term]) - loss([]) for term in pairs.columns.difference(ABOUT, sort=False)}
    print(f"\nLog loss {loss([]):.4f}, and its rise without each term:")
    print(pd.Series(costs).round(4).to_string())
    scored = pairs[ABOUT].assign(odds=odds, all=importance, true=importance * pairs.is_true)
    bands = pd.cut(expit(scored.odds), [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
    sums = scored.groupby(bands, observed=True)[["true", "all"]].sum()
    print("Share true, by the probability given:", (sums["true"] / sums["all"]).round(2), sep="\n")
    return scored


def report(tables: list[Examined], sets: dict[str, tuple[pd.DataFrame, np.ndarray]]) -> None:
    parts = [left_out(*one) for one in sets.values()]
    by_table = [dict(list(part.groupby("table"))) for part in parts]
    scores = [
        block_scores(table, [own.get(index, parts[0][:0]) for own in by_table])
        for index, table in enumerate(tables)
    ]
    kinds = [table.kind for table in tables]
    print(pd.DataFrame(scores, kinds).groupby(level=0, sort=False).mean().round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200, help=f"of {sum(KINDS.values())} tables")
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    args = parser.parse_args()
    found = Parallel(-1)(delayed(examine_world)(*one) for one in roster(args.rounds))
    tables = [table for table in found if table is not None]
    sets = training_sets(tables)
    weights = {name: fit(*one) for name, one in sets.items()}
    print(f"{len(tables)} tables", *weights.values(), sep="\n")
    if args.write:
        write_weights("_ties/weights.py", "ties.py", weights)
    report(tables, sets)


if __name__ == "__main__":
    main()
