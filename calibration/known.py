"""Reads real tables whose order is partly known.

A folder holds ``NAME.csv.gz`` for each table, and ``truth.json``. That maps each name to any of
``tiers`` (lists of columns, earlier ones first), ``before`` (pairs, the earlier first) and ``tied``
(lists of columns that share a hidden cause or a loop).
"""

import json
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

RELATED_ABOVE = 0.1  # a known pair that hardly correlates has no arrow to get right


class KnownTable(NamedTuple):
    """Complete rows of numbers, and [a, b] tables of the known pairs that are related."""

    name: str
    X: np.ndarray
    before: np.ndarray
    tied: np.ndarray


def _read(name: str, file: Path, truth: dict) -> KnownTable:
    frame = pd.read_csv(file)
    words = frame.columns.difference(frame.select_dtypes("number").columns)
    for column in words:
        kinds = sorted(frame[column].dropna().unique())
        frame[column] = frame[column].map({kinds[0]: 0, kinds[1]: 1} if len(kinds) == 2 else {})
    frame = frame.dropna(axis=1, how="all").dropna().astype(float)
    # Files tend to list causes first, which must help no method.
    frame = frame.iloc[:, np.random.default_rng(len(frame)).permutation(frame.shape[1])]

    def marked(pairs: list) -> np.ndarray:
        table = pd.DataFrame(False, frame.columns, frame.columns)
        for a, b in pairs:
            if {a, b} <= set(frame):
                table.loc[a, b] = abs(frame[a].corr(frame[b])) > RELATED_ABOVE
        return table.to_numpy()

    ordered = [pair for two in combinations(truth.get("tiers", []), 2) for pair in product(*two)]
    mates = [pair for columns in truth.get("tied", []) for pair in combinations(columns, 2)]
    before = marked(ordered + truth.get("before", []))
    return KnownTable(name, frame.to_numpy(), before, marked(mates))


def read_folder(folder: Path) -> list[KnownTable]:
    truths = json.loads((folder / "truth.json").read_text())
    return [_read(name, folder / f"{name}.csv.gz", truth) for name, truth in truths.items()]
