"""Whole fits of real tables, each with weights that were fitted without it."""

import numpy as np
import pandas as pd
from known import Known

from lingam_group import GroupLiNGAM
from lingam_group._data.fit import SURE

BANDS = [0, 0.1, 0.3, 0.5, 0.7, 1]  # of the probability of a tie


def known_pairs(table: Known) -> pd.DataFrame:
    """Return what a default fit says of each known pair."""
    model = GroupLiNGAM(pruning="bic").fit(table.X)
    a, b = (table.before & table.apart | np.triu(table.tied)).nonzero()
    labels = model.block_labels_
    positions = np.argsort(model.causal_order_)
    is_tied = table.tied[a, b]
    confidence = np.nan_to_num(model.direction_confidence_[b, a], nan=0.5)
    results = {
        "in order": labels[a] < labels[b],
        "reversed": labels[a] > labels[b],
        "one block": labels[a] == labels[b],
        "flat order": positions[a] < positions[b],
        "sure": np.maximum(confidence, 1 - confidence) >= SURE,
        "sure and right": confidence >= SURE,
        "probability": model.tie_probability_[a, b],
    }
    share = 1 / np.where(is_tied, is_tied.sum(), (~is_tied).sum())
    truth = np.where(is_tied, "tied", "ordered")
    return pd.DataFrame(results, dtype=float).assign(source=table.source, truth=truth, share=share)


def report(frames: list[pd.DataFrame]) -> None:
    """Print shares of the known pairs, in which each table counts once."""
    pairs = pd.concat(frames, ignore_index=True)
    scores = pairs.columns[:6]
    kinds = [pairs.source, pairs.truth]
    counts = pairs.share.groupby(kinds).sum()
    means = pairs[scores].mul(pairs.share, axis=0).groupby(kinds).sum().div(counts, axis=0)
    means["sure and right"] /= means.sure
    is_tied = means.index.get_level_values(1) == "tied"
    means.loc[is_tied, scores.drop(["one block", "sure"])] = np.nan  # a tied pair has no true order
    means = means.rename(columns={"sure and right": "of those right"})
    print(means.assign(tables=counts).round(3).to_string())

    real = pairs[pairs.source == "real"]
    bands = pd.cut(real.probability, BANDS, include_lowest=True)
    tied = (real.share * (real.truth == "tied")).groupby(bands).sum()
    total = real.share.groupby(bands).sum()
    print("\nShare of the known pairs that are tied, by tie_probability_:")
    print((tied / total).round(2).to_string())
