"""DAGs with Gaussian noise or few rows, beside the searches that use sparsity alone.

SHD counts the pairs whose edge is wrong. PC, BOSS and FLOP answer with an equivalence class, so
every answer's class is compared with the true one. FLOP joins if flopsearch is installed.
"""

import contextlib
import io
import random
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import lingam
import numpy as np
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.SHD import SHD
from causallearn.search.ConstraintBased.PC import pc
from causallearn.search.PermutationBased.BOSS import boss
from causallearn.utils.DAG2CPDAG import dag2cpdag
from common import print_header, print_row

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
    "bic": lambda X: GroupLiNGAM(pruning="bic").fit(X).to_general_graph(),
    "BOSS": lambda X: boss(X, verbose=False),
    **({"FLOP": flop} if find_spec("flopsearch") else {}),
}
ANSWER_WITH_A_CLASS = "PC", "BOSS", "FLOP"


def dag(seed: int, n_rows: int, gaussian: float, size: int = 20, most_parents: int = 4) -> Case:
    """Return a DAG in which that share of the disturbances is Gaussian."""
    data = make_chain_graph(
        size, n_rows, n_blocks=size, max_parents=most_parents, noise="mixed", random_state=seed
    )
    mixing, rng = np.eye(size) - data.coefficients, np.random.default_rng(seed)
    noise, chosen = data.X @ mixing.T, rng.permutation(size)[: round(gaussian * size)]
    noise[:, chosen] = rng.normal(size=(n_rows, len(chosen))) * noise[:, chosen].std(axis=0)
    return np.linalg.solve(mixing, noise.T).T, data.coefficients


N_SETS = 10
# Rows, and the share of Gaussian disturbances.
SETTINGS = {"Gaussian": (1000, 1), "half Gaussian": (1000, 0.5), "100 rows": (100, 0)}


def class_of(graph: GeneralGraph) -> GeneralGraph:
    """Return a DAG's equivalence class; a graph with a block is left as it is."""
    return graph if (graph.graph + graph.graph.T).any() else dag2cpdag(graph)


def class_errors(method: str, X: np.ndarray, matrix: np.ndarray) -> int:
    random.seed(0)  # for BOSS
    with contextlib.redirect_stdout(io.StringIO()):
        graph = METHODS[method](X / X.std(axis=0))
    own = graph if method in ANSWER_WITH_A_CLASS else class_of(graph)
    return SHD(class_of(to_general_graph(matrix)), own).get_shd()


def main() -> None:
    warnings.simplefilter("ignore")
    cases = [[dag(seed, *one) for seed in range(N_SETS)] for one in SETTINGS.values()]
    print(f"True edges: {np.mean([np.count_nonzero(matrix) for _, matrix in cases[0]]):.0f}")
    print_header("SHD between classes", *SETTINGS)
    for method in METHODS:
        print_row(method, *(np.mean([class_errors(method, *one) for one in own]) for own in cases))


if __name__ == "__main__":
    main()
