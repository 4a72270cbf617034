"""The pairs from which the score of a direction is fitted, and how much each counts."""

from collections.abc import Iterator

import networks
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
    **dict.fromkeys(networks.KINDS, 0.5),
}


def dense_gaussian_tables(seeds: range) -> Iterator[Known]:
    """Yield graphs whose faint and cancelling edges make sparsity mislead."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        n_variables = int(rng.integers(4, 13))
        n_rows = int(rng.choice([300, 1000, 3000]))
        options = {
            "n_blocks": n_variables,
            "max_parents": int(rng.integers(2, n_variables)),
            "noise": "gaussian",
        }
        data = make_chain_graph(n_variables, n_rows, random_state=seed, **options)
        before = data.coefficients.T != 0
        tied = np.zeros((n_variables, n_variables), bool)
        apart = ~np.eye(n_variables, dtype=bool)
        yield Known("nearly Gaussian", f"dense {seed}", data.X, before, tied, apart)


def ordered_pairs(table: Known) -> pd.DataFrame | None:
    """Return the terms of each pair whose order is known. All are true, so there is no constant."""
    if not table.before.any() or table.source == "cause hidden":
        return None
    rows, table = in_search_numbering(table)
    rows, tested, _ = searched_as_in_a_fit(rows)
    ties = tie_probabilities(rows, tested)
    is_after = table.before.T
    terms = direction_terms(rows, tested.order, ties.failed.misfit)
    source = table.source
    if source not in IMPORTANCE:
        source = "flawed" if ties.failed.misfit.severity > 0.2 else "fits"
    about = {".source": source, ".kind": table.source, ".name": table.name, ".outcome": True}
    untied = 1 - ties.failed.probability[is_after]
    pairs = pd.DataFrame({name: term[is_after] for name, term in terms})
    # As in the package, the probability is drawn toward a half as far as a tie is likely.
    about[".lower"] = ties.probability[is_after] / 2
    about[".upper"] = 1 - about[".lower"]
    return pairs.assign(**about, **{".share": untied / table.before.sum()})


def weighted_orders(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the tables' pairs, and share each source's importance out among its pairs."""
    pairs = pd.concat(frames, ignore_index=True)
    share = pairs[".share"] / pairs.groupby(".source")[".share"].transform("sum")
    return pairs.assign(**{".importance": share * pairs[".source"].map(IMPORTANCE)})
