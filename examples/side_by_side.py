"""Score GroupLiNGAM, DirectLiNGAM, PC and FCI on the same data, with causal-learn's metrics.

The truth is a chain graph. PC and FCI answer in other kinds of graph, and SHD counts each of their
undecided edge ends as an error, so the adjacency scores are the fairer ones for them.
"""

import argparse
import contextlib
import io

import lingam
import numpy as np
import pandas as pd
from causallearn.graph.AdjacencyConfusion import AdjacencyConfusion
from causallearn.graph.ArrowConfusion import ArrowConfusion
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.SHD import SHD
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc

from lingam_group import GroupLiNGAM, to_general_graph
from lingam_group.datasets import make_chain_graph

METHODS = {
    "GroupLiNGAM": lambda X: GroupLiNGAM().fit(X).to_general_graph(),
    "DirectLiNGAM": lambda X: to_general_graph(lingam.DirectLiNGAM().fit(X).adjacency_matrix_),
    "PC": lambda X: pc(X, show_progress=False).G,
    "FCI": lambda X: fci(X, show_progress=False)[0],
}
SETTINGS = {
    "DAG": {"n_blocks": 8},
    "hidden causes": {"n_blocks": 5, "tie": "hidden"},
    "feedback": {"n_blocks": 5, "tie": "feedback"},
}


def score(truth: GeneralGraph, graph: GeneralGraph) -> dict[str, float]:
    adjacencies, arrows = AdjacencyConfusion(truth, graph), ArrowConfusion(truth, graph)
    with np.errstate(invalid="ignore"):  # a graph without arrows has no precision
        return {
            "SHD": SHD(truth, graph).get_shd(),
            "adj. precision": adjacencies.get_adj_precision(),
            "adj. recall": adjacencies.get_adj_recall(),
            "arrow precision": arrows.get_arrows_precision(),
            "arrow recall": arrows.get_arrows_recall(),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one data set for each setting")
    n_runs = 1 if parser.parse_args().quick else 20
    rows = []
    for setting, options in SETTINGS.items():
        for run in range(n_runs):
            data = make_chain_graph(8, 2000, max_parents=2, random_state=run, **options)
            truth = to_general_graph(data.adjacency_matrix)
            for method, find_graph in METHODS.items():
                with contextlib.redirect_stdout(io.StringIO()):  # FCI prints its edges
                    graph = find_graph(data.X)
                rows.append({"setting": setting, "method": method, **score(truth, graph)})
    print(pd.DataFrame(rows).groupby(["setting", "method"], sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
