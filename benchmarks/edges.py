"""Edges beside DirectLiNGAM and LiNG-D; the two prunings; and the cover of intervals."""

import lingam
import numpy as np
from common import KINDS, print_header, print_row, run_parts, seconds, simulate
from flawed import KNOWN
from flawed import simulate as simulate_flawed
from others import LingD

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph

METHODS = {
    "ours, resolved": lambda: GroupLiNGAM(within_block="resolved"),
    "ours, default": GroupLiNGAM,
    "DirectLiNGAM": lingam.DirectLiNGAM,
    "LiNG-D": LingD,
}
N_SETS = 50


def f_score(true: np.ndarray, found: np.ndarray) -> float:
    return 2 * (true & found).sum() / (true.sum() + found.sum())


def pair_marks(matrix: np.ndarray) -> np.ndarray:
    """Code each pair: no edge, one way, the other way, both ways, or a hidden cause."""
    edges = np.nan_to_num(matrix) != 0
    return np.triu(np.where(np.isnan(matrix), 4, edges + 2 * edges.T), 1)


def peers() -> None:
    print_header("F / SHD", *KINDS, "seconds")
    for name, make in METHODS.items():
        cells, times = [], []
        make().fit(simulate("feedback", 4, 300, 0).X)
        for kind in KINDS:
            scores = []
            for seed in range(N_SETS):
                data, model = simulate(kind, 8, 2000, seed, "mixed"), make()
                times.append(seconds(model.fit, data.X))
                is_hidden = np.isnan(data.adjacency_matrix) & (kind == "hidden")
                truth, found = (
                    np.where(is_hidden, np.nan, data.coefficients),
                    model.adjacency_matrix_,
                )
                edges = [(np.nan_to_num(matrix) != 0) & ~is_hidden for matrix in (truth, found)]
                scores.append([f_score(*edges), (pair_marks(truth) != pair_marks(found)).sum()])
            cells.append("{:.2f} / {:.1f}".format(*np.mean(scores, axis=0)))
        print_row(name, *cells, float(np.median(times)))


def pruning() -> None:
    print_header("variables", "rows", "most parents", "lasso, F", "bic, F")
    for p, n, k in [(10, 1000, 3), (10, 1000, 9), (10, 100, 9), (25, 100, 3)]:
        cases = [
            make_chain_graph(p, n, n_blocks=p, max_parents=k, random_state=s) for s in range(60)
        ]
        means = []
        for model in (GroupLiNGAM(), GroupLiNGAM(pruning="bic")):
            found = [np.nan_to_num(model.fit(data.X).adjacency_matrix_) != 0 for data in cases]
            means.append(
                np.mean([*map(f_score, (data.coefficients != 0 for data in cases), found)])
            )
        print_row(p, n, k, *means)


def intervals() -> None:
    print_header("data", "flaw", "true edges with an error", "95% intervals that cover")
    settings = [("DAG", flaw) for flaw in ("none", "uneven noise", "serial rows")]
    for kind, flaw in [*settings, ("feedback", "none")]:
        covered = []
        for seed in range(100):
            data, X = simulate_flawed(KNOWN[flaw], kind, seed)
            edges = GroupLiNGAM(pruning="bic", within_block="resolved").fit(X).edges().dropna()
            true = data.coefficients[edges["to"], edges["from"]]
            covered += list(((edges.weight - true).abs() < 1.96 * edges.standard_error)[true != 0])
        print_row(kind, flaw, len(covered), np.mean(covered))


if __name__ == "__main__":
    run_parts(__doc__, peers, pruning, intervals)
