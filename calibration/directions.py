"""Fit the weights of the confidence in a direction, and score them on tables left out."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from fitting import fit_weights, log_loss, log_odds, write_weights
from joblib import Parallel, delayed
from known import KnownTable, read_folder
from scipy.special import expit
from worlds import make_world, roster

from lingam_group import GroupLiNGAM
from lingam_group._confidence.terms import Misfit, direction_terms, gauge_misfit
from lingam_group._confidence.turn import turned
from lingam_group._input.rows import prepare
from lingam_group._input.validation import DegenerateDataError, checked_sample
from lingam_group._numeric.graphs import block_labels, flatten
from lingam_group._pipeline import order_and_test
from lingam_group._results.fit import SURE
from lingam_group._ties.weigh import weigh_ties
from lingam_group.datasets import make_chain_graph

# What each source of pairs counts in all; within one, each table counts the same. The terms for
# misfit should follow real tables, so flawed simulations count little.
IMPORTANCE = {"real": 3, "coarsened": 0.5, "fits": 1.8, "nearly Gaussian": 2.5, "flawed": 0.5}
# Quantiles at which an outcome is cut, so that few values are never a sign of a cause.
COARSENINGS = [0.5], [0.25], [0.1, 0.3, 0.7, 0.9], [0.2, 0.5, 0.8]
N_FOLDS = 10


class Examined(NamedTuple):
    """One table's blocks and evidence, and its true [earlier, later] pairs."""

    source: str
    name: str
    before: np.ndarray
    blocks: list[list[int]]
    misfit: Misfit
    terms: dict[str, np.ndarray]


def examine(source: str, name: str, X: np.ndarray, before: np.ndarray) -> Examined | None:
    try:
        rows = prepare(checked_sample(X.T, [""] * X.shape[1]), allow_for_dependence=True)
    except DegenerateDataError:
        return None
    settings = GroupLiNGAM()._settings()
    found = weigh_ties(rows, *order_and_test(rows, settings, seed=0), settings.alpha)
    misfit = gauge_misfit(found, rows.sample)
    terms = dict(direction_terms(rows, flatten(found.blocks), misfit, None))
    if source == "fits" and misfit.share > 0.2:
        source = "flawed"
    return Examined(source, name, before[np.ix_(*[rows.columns] * 2)], found.blocks, misfit, terms)


def examine_world(kind: str, seed: int) -> Examined | None:
    world, source = make_world(kind, seed), kind if kind == "nearly Gaussian" else "fits"
    return examine(source, f"{kind} {seed}", world.X, world.edges & ~world.same_block)


def examine_gaussian(seed: int) -> Examined | None:
    """Dense Gaussian graphs, whose faint and cancelling edges make sparsity mislead."""
    rng = np.random.default_rng(seed)
    size, n_rows = int(rng.integers(4, 13)), int(rng.choice([300, 1000, 3000]))
    options = {"n_blocks": size, "max_parents": int(rng.integers(2, size)), "noise": "gaussian"}
    data = make_chain_graph(size, n_rows, random_state=seed, **options)
    return examine("nearly Gaussian", f"dense {seed}", data.X, data.coefficients.T != 0)


def examine_coarsened(table: KnownTable, quantiles: list[float]) -> Examined | None:
    outcome = (table.before.sum(axis=0) * ~table.before.any(axis=1)).argmax()
    X, is_outcome = table.X.copy(), np.arange(len(table.before)) == outcome
    X[:, outcome] = (X[:, [outcome]] > np.quantile(X[:, outcome], quantiles)).sum(axis=1)
    return examine("coarsened", table.name, X, table.before & is_outcome)


def known_pairs(tables: list[Examined]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the terms of each true pair, and what else is known of it."""
    terms, about = [], []
    for table in tables:
        labels, count = block_labels(table.blocks), table.before.sum()
        terms.append(pd.DataFrame({name: t[table.before] for name, t in table.terms.items()}))
        is_open = (labels[:, None] != labels)[table.before]
        fields = {"source": table.source, "name": table.name, "share": 1 / count}
        about.append(pd.DataFrame({**fields, "is_open": is_open}))
    pairs = pd.concat(about, ignore_index=True)
    pairs["share"] /= pairs.groupby("source").share.transform("sum")
    pairs["importance"] = pairs.share * pairs.source.map(IMPORTANCE) * pairs.is_open
    pairs["fold"] = pd.factorize(pairs.name)[0] % N_FOLDS  # a table and its coarsenings share one
    return pd.concat(terms, ignore_index=True).fillna(0), pairs


def fit(terms: pd.DataFrame, importance: pd.Series) -> dict[str, float]:
    """Each pair is shown both ways round, so the score has no constant."""
    outcome = np.repeat([True, False], len(terms))
    return fit_weights(pd.concat([terms, -terms]), outcome, np.tile(importance, 2), constant=False)


def left_out(terms: pd.DataFrame, pairs: pd.DataFrame) -> tuple[list[dict], pd.Series]:
    """Return each fold's weights, fitted without it, and the odds that they give its pairs."""
    folds = [pairs.fold == fold for fold in range(N_FOLDS)]
    weights = [fit(terms[~own], pairs.importance[~own]) for own in folds]
    odds = pd.concat([log_odds(terms[own], w) for own, w in zip(folds, weights, strict=True)])
    return weights, odds.sort_index() * pairs.is_open


def honesty(pairs: pd.DataFrame) -> pd.Series:
    chance, share = expit(pairs.odds), pairs.share / pairs.share.sum()
    right, wrong = share @ (chance >= SURE), share @ (chance <= 1 - SURE)
    accuracy = share @ (np.sign(pairs.odds) + 1) / 2
    return pd.Series(
        {
            "sure": right + wrong,
            "of those right": right / max(right + wrong, 1e-9),
            "mean confidence": share @ np.maximum(chance, 1 - chance),
            "right": accuracy,
        }
    )


def shares_in_order(table: Examined, weights: dict[str, float]) -> dict[str, object]:
    odds = sum(weights[name] * term for name, term in table.terms.items())
    scores: dict[str, object] = {"source": table.source}
    for name, blocks in [
        ("as found", table.blocks),
        ("turned", turned(table.blocks, odds, table.misfit)),
    ]:
        labels = block_labels(blocks)
        scores[name] = (labels[:, None] < labels)[table.before].mean()
    return scores


def report(tables: list[Examined], terms: pd.DataFrame, pairs: pd.DataFrame) -> None:
    weights, odds = left_out(terms, pairs)
    pairs = pairs.assign(odds=odds)
    print("\nWith a tenth of the tables left out in turn:")
    print(pairs.groupby("source").apply(honesty).round(2))
    real = pairs[(pairs.source == "real") & pairs.is_open]
    bands = pd.cut(expit(real.odds.abs()), [0.5, 0.6, 0.7, 0.8, 0.9, 1], include_lowest=True)
    by_band = real.groupby(bands, observed=True).apply(honesty)[["mean confidence", "right"]]
    print(by_band.assign(share=real.share.groupby(bands, observed=True).sum()).round(2))
    folds = dict(zip(pairs.name, pairs.fold, strict=True))
    turns = pd.DataFrame([shares_in_order(table, weights[folds[table.name]]) for table in tables])
    print(f"\nPairs in order:\n{turns.groupby('source').mean().round(3)}")

    def loss(without: list[str]) -> float:
        return log_loss(left_out(terms.drop(columns=without), pairs)[1], True, pairs.importance)

    whole = loss([])
    print(f"\nLog loss {whole:.4f}, and its rise without each term:")
    print(pd.Series({term: loss([term]) - whole for term in terms}).round(4).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="of real tables; see known.py")
    parser.add_argument("--rounds", type=int, default=60, help="of simulated tables")
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    args = parser.parse_args()
    real = [table for folder in args.folders for table in read_folder(folder)]
    tasks = [delayed(examine)("real", *table[:3]) for table in real]
    tasks += [delayed(examine_coarsened)(table, cuts) for table in real for cuts in COARSENINGS]
    tasks += [delayed(examine_world)(*one) for one in roster(args.rounds, first_round=1000)]
    tasks += [delayed(examine_gaussian)(seed) for seed in range(10 * args.rounds)]
    tables = [table for table in Parallel(-1)(tasks) if table and table.before.any()]
    terms, pairs = known_pairs(tables)
    weights = fit(terms, pairs.importance)
    print(pd.Series([table.source for table in tables]).value_counts().to_dict(), weights, sep="\n")
    if args.write:
        write_weights("_confidence/weights.py", "directions.py", {"DIRECTION": weights})
    report(tables, terms, pairs)


if __name__ == "__main__":
    main()
