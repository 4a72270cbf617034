"""Order and edges on tables whose graph is known. docs/benchmarks.md says where each comes from."""

import argparse
import re
import warnings
from pathlib import Path

import lingam
import networkx as nx
import numpy as np
import pandas as pd
from common import print_header, print_row
from others import FAST_PEERS

from lingam_group import GroupLiNGAM
from lingam_group.metrics import score_graph

METHODS = {
    "ours": GroupLiNGAM,
    "delta=0": lambda: GroupLiNGAM(delta=0),
    "DirectLiNGAM": lingam.DirectLiNGAM,
    **FAST_PEERS,
}
Case = tuple[np.ndarray, nx.DiGraph]


def read_case(table: Path, graph: Path) -> Case:
    """Read a CSV file, and a graph in Tetrad's text format."""
    frame, truth = pd.read_csv(table), nx.DiGraph()
    truth.add_nodes_from(range(frame.shape[1]))
    for ends in re.findall(r"(\S+) --> (\S+)", graph.read_text()):
        truth.add_edge(*map(frame.columns.get_loc, ends))
    return frame.to_numpy(float), truth


def read_networks(file: Path, prefix: str = "") -> list[Case]:
    """Read the arrays NAME that start with ``prefix``, with [to, from] graphs as NAME.edges."""
    stored = dict(np.load(file))
    names = [name for name in stored if name.startswith(prefix) and f"{name}.edges" in stored]
    return [(stored[name].astype(float), nx.DiGraph(stored[f"{name}.edges"].T)) for name in names]


def shares(model: object, truth: nx.DiGraph) -> tuple[float, float]:
    """Return the shares of ordered pairs that are in order, and reversed."""
    labels = getattr(model, "block_labels_", np.argsort(model.causal_order_))
    pairs = [(a, b) for a in truth for b in nx.descendants(truth, a) - nx.ancestors(truth, a)]
    steps = np.array([labels[b] - labels[a] for a, b in pairs])
    return (steps > 0).mean(), (steps < 0).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the files that this script names")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    X, truth = read_case(folder / "sachs_log.csv", folder / "sachs_graph.txt")
    tunnel = read_case(folder / "light_tunnel.csv.gz", folder / "light_tunnel_graph.txt")
    networks = read_networks(folder / "fmri.npz")
    suites = {
        "Light tunnel": [tunnel],
        "fMRI, six networks": networks,
        "Sachs, one condition": [(X[:853], truth)],
        "Sachs, all rows": [(X, truth)],
    }
    print_header("ordered / reversed", *METHODS)
    for name, cases in suites.items():
        found = [[shares(make().fit(X), truth) for X, truth in cases] for make in METHODS.values()]
        print_row(name, *(f"{m[0]:.2f} / {m[1]:.2f}" for m in np.mean(found, axis=1)))

    print_header("edges", "method", "adjacency precision", "recall", "ancestor precision", "recall")
    scored = METHODS | {"ours, bic": lambda: GroupLiNGAM(pruning="bic")}
    for name in ("Light tunnel", "Sachs, one condition"):
        ((X, truth),) = suites[name]
        for method, make in scored.items():
            scores = list(score_graph(truth, make().fit(X)).values())
            print_row(name, method, *scores[:4])

    for file in ("fmri.npz", "fmri_more.npz"):
        claims = []
        for X, truth in read_networks(folder / file):
            graph = GroupLiNGAM(within_block="resolved").fit(X).to_networkx()
            loops = nx.condensation(truth).graph["mapping"]
            claims += [truth.has_edge(a, b) for a, b in graph.edges if loops[a] == loops[b]]
        print(
            f"\n{file}: {len(claims)} edges claimed inside true loops, {sum(claims)} of them true"
        )


if __name__ == "__main__":
    main()
