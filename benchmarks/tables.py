"""Order on the calibration's real tables, beside peers; and on any file of cause-effect pairs.

Our own figures on those tables come from ``calibration/refit.py``, which leaves each one out.
"""

import argparse
import runpy
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import print_header, print_row
from others import PAIRWISE_PEERS
from real import METHODS

from lingam_group import GroupLiNGAM

CALIBRATION = Path(__file__).parents[1] / "calibration"
sys.path.append(str(CALIBRATION))
from known import Known  # noqa: E402


def read_pairs(file: Path) -> list[Known]:
    """Read arrays of two columns, the cause first, and turn every other one round."""
    before, tables = np.tri(2, k=-1, dtype=bool).T, []
    for number, (name, X) in enumerate(np.load(file).items()):
        step = 1 if number % 2 else -1
        tables.append(
            Known(
                "pairs",
                name,
                X[:, ::step].astype(float),
                before[::step, ::step],
                before & False,
                before,
            )
        )
    return tables


def relations(model: object, X: np.ndarray) -> np.ndarray:
    """Return 1 where a is put before b, -1 where after, and 0 where they share a block."""
    labels = getattr(model.fit(X), "block_labels_", np.argsort(model.causal_order_))
    return np.sign(labels - labels[:, None])


def orders(make: type, tables: list[Known]) -> str:
    signs = [relations(make(), table.X)[table.before] for table in tables if table.before.any()]
    return "{:.2f} / {:.2f}".format(*np.mean([[(s > 0).mean(), (s < 0).mean()] for s in signs], 0))


def pairwise_orders(favours_first: Callable, tables: list[Known]) -> str:
    """Score a method that sees only the two columns of each known pair."""
    shares = []
    for table in (table for table in tables if table.before.any()):
        scores = np.array([favours_first(*table.X.T[pair]) for pair in np.argwhere(table.before)])
        shares.append([(scores > 0).mean(), (scores < 0).mean()])
    return "{:.2f} / {:.2f}".format(*np.mean(shares, axis=0))


def changes(make: type, tables: list[Known]) -> float:
    """Return the share of related pairs that change when a tenth of the rows go."""
    shares = []
    for _, _, X, *_ in tables:
        related = np.triu(np.abs(np.corrcoef(X.T)) > 0.1, 1)
        fewer = X[np.random.default_rng(len(X)).random(len(X)) > 0.1]
        shares.append((relations(make(), X) != relations(make(), fewer))[related].mean())
    return round(float(np.nanmean(shares)), 2)


def confidence(tables: list[Known]) -> list[str]:
    models = [(GroupLiNGAM(pruning="bic").fit(table.X), table) for table in tables]
    chances = [m.direction_confidence_.T[t.before] for m, t in models if t.before.any()]
    right, wrong = np.mean([[(c >= 0.8).mean(), (c <= 0.2).mean()] for c in chances], axis=0)
    mates = [(m.block_labels_[:, None] == m.block_labels_)[t.tied] for m, t in models]
    found = [own.mean() for own in mates if len(own)] or [np.nan]
    return [f"{share:.2f}" for share in (right + wrong, right / (right + wrong), np.mean(found))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*", type=Path, help=".npz files, the cause first in each")
    warnings.simplefilter("ignore")
    real_tables = runpy.run_path(str(CALIBRATION / "real.py"))["real_tables"]
    suites = {path.name: read_pairs(path) for path in parser.parse_args().pairs}
    suites["seen while fitting"] = [table for table in real_tables() if table.source == "real"]
    print_header("ordered / reversed; changed", *(f"{k} ({len(v)})" for k, v in suites.items()))
    for name, make in METHODS.items():
        print_row(name, *(f"{orders(make, own)}; {changes(make, own)}" for own in suites.values()))
    for name, favours_first in PAIRWISE_PEERS.items():
        print_row(name, *(pairwise_orders(favours_first, tables) for tables in suites.values()))
    print_header("ours", "sure", "of those right", "known ties found")
    for name, tables in suites.items():
        print_row(name, *confidence(tables))


if __name__ == "__main__":
    main()
