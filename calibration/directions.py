"""The pairs from which the score of a direction is fitted, and how much each counts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from known import Known, in_search_numbering, searched_as_in_a_fit

from lingam_group._discovery.directions import direction_terms
from lingam_group._discovery.ties import tie_probabilities
from lingam_group.datasets import make_chain_graph

# What each source of pairs counts in all; within one, each table counts the same.
IMPORTANCE = {
    "real": 12,
    "coarse outcome": 0.5,
    "fits": 1.8,
    "nearly Gaussian": 4.5,
    "flawed": 4,
    "tallies": 0.1,
}


def dense_gaussian_tables(seeds: range) -> Iterator[Known]:
    """Yield graphs whose faint and cancelling edges make sparsity mislead."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        size, n_rows = int(rng.integers(4, 13)), int(rng.choice([300, 1000, 3000]))
        options = {"n_blocks": size, "max_parents": int(rng.integers(2, size)), "noise": "gaussian"}
        data, others = (
            make_chain_graph(size, n_rows, random_state=seed, **options),
            ~np.eye(size, dtype=bool),
        )
        yield Known(
            "nearly Gaussian",
            f"dense {seed}",
            data.X,
            data.coefficients.T != 0,
            others & False,
            others,
        )


def ordered_pairs(table: Known) -> pd.DataFrame | None:
    """Return the terms of each pair whose order is known. All are true, so there is no constant."""
    if not table.before.any() or table.source == "cause hidden":
        return None
    rows, table = in_search_numbering(table)
    rows, tested, _ = searched_as_in_a_fit(rows)
    ties, is_after = tie_probabilities(rows, tested), table.before.T
    terms = direction_terms(rows, tested.order, ties.failed.misfit)
    source = table.source
    if source not in IMPORTANCE:
        source = "flawed" if ties.failed.misfit.severity > 0.2 else "fits"
    about = {".source": source, ".kind": table.source, ".name": table.name, ".outcome": True}
    untied = 1 - ties.failed.probability[is_after]
    pairs = pd.DataFrame({name: term[is_after] for name, term in terms})
    # As in the package, a pair is an even chance as far as a tie is likely.
    about[".least"] = ties.probability[is_after] / 2
    about[".most"] = 1 - about[".least"]
    return pairs.assign(**about, **{".share": untied / table.before.sum()})


def weighted_orders(frames: list[pd.DataFrame]) -> pd.DataFrame:
    pairs = pd.concat(frames, ignore_index=True)
    share = pairs[".share"] / pairs.groupby(".source")[".share"].transform("sum")
    return pairs.assign(**{".importance": share * pairs[".source"].map(IMPORTANCE)})
