"""Score GroupLiNGAM beside DirectLiNGAM, PC, FCI, BOSS and FLOP, with causal-learn's metrics.

SHD counts the pairs whose edge differs from the true graph's. PC, BOSS and FLOP answer with an
equivalence class, which leaves edges undirected that their assumptions cannot turn. So on DAGs
"class SHD" compares every answer's class with the true one. FLOP joins if flopsearch is installed.
"""

import argparse
import contextlib
import io
import random
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import lingam
import numpy as np
import pandas as pd
from causallearn.graph.AdjacencyConfusion import AdjacencyConfusion
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.SHD import SHD
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc
from causallearn.search.PermutationBased.BOSS import boss
from causallearn.utils.DAG2CPDAG import dag2cpdag

from lingam_group import GroupLiNGAM, to_general_graph
from lingam_group.datasets import make_chain_graph

Case = tuple[np.ndarray, np.ndarray]  # a table, and its true [to, from] matrix


def flop(X: np.ndarray) -> GeneralGraph:
    import flopsearch

    marks = flopsearch.flop(np.ascontiguousarray(X), 2.0, restarts=50).T  # 2 is undirected
    return to_general_graph(np.where(marks == 2, np.nan, marks))


METHODS: dict[str, Callable[[np.ndarray], GeneralGraph]] = {
    "GroupLiNGAM": lambda X: GroupLiNGAM().fit(X).to_general_graph(),
    "DirectLiNGAM": lambda X: to_general_graph(lingam.DirectLiNGAM().fit(X).adjacency_matrix_),
    "PC": lambda X: pc(X, show_progress=False).G,
    "FCI": lambda X: fci(X, show_progress=False)[0],
    "BOSS": lambda X: boss(X, verbose=False),
    **({"FLOP": flop} if find_spec("flopsearch") else {}),
}
ANSWER_WITH_A_CLASS = "PC", "BOSS", "FLOP"


def dag(seed: int, n_rows: int, gaussian: float, size: int = 8, most_parents: int = 2) -> Case:
    """Return a DAG in which that share of the disturbances is Gaussian."""
    data = make_chain_graph(
        size, n_rows, n_blocks=size, max_parents=most_parents, noise="mixed", random_state=seed
    )
    mixing, rng = np.eye(size) - data.coefficients, np.random.default_rng(seed)
    noise, chosen = data.X @ mixing.T, rng.permutation(size)[: round(gaussian * size)]
    noise[:, chosen] = rng.normal(size=(n_rows, len(chosen))) * noise[:, chosen].std(axis=0)
    return np.linalg.solve(mixing, noise.T).T, data.coefficients


def tied(seed: int, tie: str) -> Case:
    data = make_chain_graph(8, 2000, n_blocks=5, max_parents=2, tie=tie, random_state=seed)
    return data.X, data.adjacency_matrix


SETTINGS: dict[str, Callable[[int], Case]] = {
    "DAG": lambda seed: dag(seed, 2000, gaussian=0),
    "half Gaussian": lambda seed: dag(seed, 2000, gaussian=0.5),
    "Gaussian": lambda seed: dag(seed, 2000, gaussian=1),
    "100 rows": lambda seed: dag(seed, 100, gaussian=0),
    "hidden causes": lambda seed: tied(seed, "hidden"),
    "feedback": lambda seed: tied(seed, "feedback"),
}


def class_of(graph: GeneralGraph) -> GeneralGraph:
    """Return a DAG's equivalence class; a graph with a block is left as it is."""
    return graph if (graph.graph + graph.graph.T).any() else dag2cpdag(graph)


def score(method: str, X: np.ndarray, matrix: np.ndarray) -> dict[str, float]:
    random.seed(0)  # for BOSS
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():  # FCI prints
        warnings.simplefilter("ignore")
        truth, graph = to_general_graph(matrix), METHODS[method](X / X.std(axis=0))
    adjacencies, by_class = AdjacencyConfusion(truth, graph), np.nan
    if method != "FCI" and not np.isnan(matrix).any():
        own = graph if method in ANSWER_WITH_A_CLASS else class_of(graph)
        by_class = SHD(class_of(truth), own).get_shd()
    return {
        "SHD": SHD(truth, graph).get_shd(),
        "class SHD": by_class,
        "adj. precision": adjacencies.get_adj_precision(),
        "adj. recall": adjacencies.get_adj_recall(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one data set for each setting")
    n_runs = 1 if parser.parse_args().quick else 20
    rows = [
        {"setting": setting, "method": method, **score(method, *make(seed))}
        for setting, make in SETTINGS.items()
        for seed in range(n_runs)
        for method in METHODS
    ]
    print(pd.DataFrame(rows).groupby(["setting", "method"], sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
