"""Wrong edges on six public suites of networks, beside DirectLiNGAM, PC, GES and FLOP.

The folder holds these files, and docs/benchmarks.md says where each comes from:

  fmri.npz, fmri_more.npz      arrays NAME (rows by variables) and NAME.edges ([to, from])
  networks.npz                 likewise, with names that start with syntren, curved or warped
  sachs_log.csv, sachs_graph.txt                a table, and its graph in Tetrad's text format
  light_tunnel.csv.gz, light_tunnel_graph.txt   likewise

Each method runs with its defaults. FLOP joins in if flopsearch is installed.
"""

import argparse
import hashlib
import json
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import lingam
import networkx as nx
import numpy as np
import pandas as pd
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.search.ConstraintBased.PC import pc
from causallearn.search.ScoreBased.GES import ges
from common import print_header, print_row
from real import Case, read_case, read_networks

from lingam_group import GroupLiNGAM
from lingam_group.metrics import score_graph

# A method turns a table into a matrix [to, from], with NaN for an edge that has no direction.
Method = Callable[[np.ndarray], np.ndarray]

SACHS_FIRST_CONDITION = 853  # rows
TITLES = {
    "errors": "errors for each true edge (the empty graph has 1)",
    "adjacency": "F score of joined pairs",
    "arrows": "F score of arrows",
}


def as_matrix(graph: GeneralGraph) -> np.ndarray:
    marks = graph.graph  # [node, neighbour]: the mark at the node
    is_arrow = (marks == Endpoint.ARROW.value) & (marks == Endpoint.TAIL.value).T
    is_undirected = (marks != 0) & ~(is_arrow | is_arrow.T)
    return np.where(is_undirected, np.nan, is_arrow)


def flop(X: np.ndarray) -> np.ndarray:
    """Run FLOP (Wienöbst, Henckel and Weichwald, 2025) with the settings of its README."""
    import flopsearch

    standardised = (X - X.mean(axis=0)) / X.std(axis=0)
    codes = flopsearch.flop(standardised, 2.0, restarts=50).T  # 1 is an arrow, and 2 undirected
    return np.where(codes == 2, np.nan, codes)


OURS: dict[str, Method] = {
    "ours": lambda X: as_matrix(GroupLiNGAM().fit(X).to_general_graph()),
    "ours, as a DAG": lambda X: GroupLiNGAM(within_block="ordered").fit(X).adjacency_matrix_,
}
PEERS: dict[str, Method] = {
    "DirectLiNGAM": lambda X: lingam.DirectLiNGAM().fit(X).adjacency_matrix_,
    "PC": lambda X: as_matrix(pc(X, show_progress=False).G),
    "GES": lambda X: as_matrix(ges(X)["G"]),
}
if find_spec("flopsearch"):
    PEERS["FLOP"] = flop


def cached(name: str, method: Method, file: Path) -> Method:
    """Return a method that keeps its graphs in a JSON file, under a hash of each table."""

    def look_up_or_run(X: np.ndarray) -> np.ndarray:
        stored = json.loads(file.read_text()) if file.exists() else {}
        key = f"{name} {hashlib.sha256(X.tobytes()).hexdigest()}"
        if key not in stored:
            stored[key] = np.sign(method(X)).tolist()
            file.write_text(json.dumps(stored))
        return np.array(stored[key])

    return look_up_or_run


def read_suites(folder: Path) -> dict[str, list[Case]]:
    proteins, pathways = read_case(folder / "sachs_log.csv", folder / "sachs_graph.txt")
    return {
        "fMRI": read_networks(folder / "fmri.npz") + read_networks(folder / "fmri_more.npz"),
        "SynTReN": read_networks(folder / "networks.npz", "syntren"),
        "Gaussian processes": read_networks(folder / "networks.npz", "curved"),
        "Post-nonlinear": read_networks(folder / "networks.npz", "warped"),
        "Sachs": [(proteins[:SACHS_FIRST_CONDITION], pathways), (proteins, pathways)],
        "Light tunnel": [
            read_case(folder / "light_tunnel.csv.gz", folder / "light_tunnel_graph.txt")
        ],
    }


def f_score(is_true: np.ndarray, is_found: np.ndarray) -> float:
    return 2 * (is_true & is_found).sum() / (is_true.sum() + is_found.sum())


def score(truth: nx.DiGraph, found: np.ndarray) -> dict[str, float]:
    """Score every pair, as papers do; `score_graph`'s precisions pass over some beside a loop."""
    true_arrows = nx.to_numpy_array(truth, range(len(found))).T != 0
    np.fill_diagonal(true_arrows, False)
    true_pairs = np.triu(true_arrows | true_arrows.T)
    found_pairs = np.triu((found != 0) | (found.T != 0))
    return {
        "errors": score_graph(true_arrows, found)["shd"] / true_pairs.sum(),
        "adjacency": f_score(true_pairs, found_pairs),
        "arrows": f_score(true_arrows, np.nan_to_num(found) != 0),
    }


def print_table(title: str, means: pd.DataFrame, is_lower_better: bool) -> None:
    """Print a row for each suite and their mean, with the best method of each row in bold."""
    rows = pd.concat([means, means.mean().to_frame("Mean of the suites").T]).round(2)
    print_header(title, *rows.columns)
    for suite, values in rows.iterrows():
        best = values.min() if is_lower_better else values.max()
        print_row(suite, *(f"**{v:.2f}**" if v == best else f"{v:.2f}" for v in values))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds the files above")
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the peers' graphs")
    parser.add_argument("--only", nargs="+", choices=OURS | PEERS, help="the methods to score")
    args = parser.parse_args()
    try:
        suites = read_suites(args.folder)
    except FileNotFoundError as error:
        parser.error(f"{error.filename} is missing. --help lists the files of the folder.")
    methods = OURS | PEERS
    if args.cache:
        methods |= {name: cached(name, method, args.cache) for name, method in PEERS.items()}
    chosen = args.only or list(methods)

    warnings.simplefilter("ignore")
    scores = pd.DataFrame(
        {"method": name, "suite": suite, **score(truth, methods[name](X))}
        for name in chosen
        for suite, cases in suites.items()
        for X, truth in cases
    )
    for column, title in TITLES.items():
        means = scores.pivot_table(column, index="suite", columns="method", sort=False)
        print_table(title, means, is_lower_better=column == "errors")


if __name__ == "__main__":
    main()
