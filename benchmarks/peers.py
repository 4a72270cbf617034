"""Accuracy and time beside its peers, each on one thread and with its defaults."""

import argparse
import multiprocessing
import warnings
from pathlib import Path

import lingam
import networkx as nx
import numpy as np
import pandas as pd
from common import KINDS, print_header, print_row, seconds, simulate
from matplotlib import pyplot as plt
from others import FAST_PEERS
from threadpoolctl import threadpool_limits

from lingam_group import GroupLiNGAM
from lingam_group.metrics import score_blocks, score_graph

FAST = {"ours": GroupLiNGAM, "DirectLiNGAM": lingam.DirectLiNGAM, **FAST_PEERS}
SLOW = {
    "ours, paper mode": lambda: GroupLiNGAM(measure="knn", pruning="none"),
    "lingam.GroupLiNGAM": lingam.GroupLiNGAM,
    "BottomUpParceLiNGAM": lingam.BottomUpParceLiNGAM,
    "RCD": lingam.RCD,
}
METHODS = FAST | SLOW
# Variables, rows, and for each method the data sets of each kind.
SIZES = [
    (5, 500, dict.fromkeys(FAST, 100) | dict.fromkeys(SLOW, 10)),
    (10, 1000, dict.fromkeys(FAST, 100)),
    (30, 2000, dict.fromkeys(FAST, 10)),
]


def block_order(model: object) -> list:
    """Return the order that a model reports or, for RCD, that its matrix implies."""
    for attribute in ("blocks_", "causal_order_"):
        if hasattr(model, attribute):
            return getattr(model, attribute)
    blocks = nx.condensation(nx.DiGraph(model.adjacency_matrix_.T != 0))  # NaN joins both ways
    return [list(blocks.nodes[block]["members"]) for block in nx.topological_sort(blocks)]


def warm_up() -> None:
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    GroupLiNGAM().fit(simulate("feedback", 20, 500, 0).X)
    for make in FAST.values():
        make().fit(simulate("hidden", 5, 500, 0).X ** 3)
    GroupLiNGAM(measure="knn").fit(simulate("DAG", 3, 100, 0).X)


def run(method: str, kind: str, p: int, n: int, seed: int) -> dict[str, float]:
    data, model = simulate(kind, p, n, seed), METHODS[method]()
    elapsed = seconds(model.fit, data.X)
    return {
        **score_blocks(data, block_order(model)),
        **score_graph(data, model),
        "seconds": elapsed,
    }


def measure(method: str, p: int, n: int, n_runs: int, cap: float) -> list[dict]:
    """Run in a process that can be stopped; return nothing if a fit exceeds ``cap`` seconds."""
    rows = []
    with multiprocessing.Pool(1) as pool:
        pool.apply(warm_up)
        for kind in KINDS:
            for seed in range(n_runs):
                try:
                    scores = pool.apply_async(run, (method, kind, p, n, seed)).get(cap)
                except multiprocessing.TimeoutError:
                    return []
                rows.append({"method": method, "p": p, "kind": kind, **scores})
    return rows


def plot(results: pd.DataFrame, file: Path) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
    for ax, kind in zip(axes, KINDS, strict=True):
        for method, marker in zip(METHODS, "osD^vPX<>", strict=False):
            own = results[(results["method"] == method) & (results["kind"] == kind)]
            means = own.groupby("p")[["seconds", "ordered"]].mean()
            points = means.T.to_numpy()
            ax.plot(*points, linewidth=0.8)
            ax.scatter(*points, 9 * np.sqrt(means.index), marker=marker, alpha=0.8, label=method)
        ax.set(title=kind, xscale="log")
    figure.supxlabel("Seconds for a fit (larger marks: more variables)", size="medium")
    axes[0].set_ylabel("Share of ordered pairs put in order")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, fontsize=9
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=45, help="seconds allowed for one fit")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for results")
    args = parser.parse_args()
    everything = []
    for p, n, methods in SIZES:
        print(f"\n{p} variables, {n} rows: exact; ancestors, precision / recall")
        print_header("method", "data sets", *KINDS, "seconds")
        for method, n_runs in methods.items():
            rows = measure(method, p, n, n_runs, args.cap)
            if not rows:
                print_row(method, n_runs, "", "", "", f"over {args.cap:g}")
                continue
            means = pd.DataFrame(rows).groupby("kind", sort=False).mean(numeric_only=True)
            cells = [
                f"{m.exact:.2f}; {m.ancestor_precision:.2f} / {m.ancestor_recall:.2f}"
                for m in means.itertuples()
            ]
            print_row(method, n_runs, *cells, float(np.mean(means["seconds"])))
            everything += rows
    plot(pd.DataFrame(everything), args.output / "peers.png")
    pd.DataFrame(everything).to_csv(args.output / "peers.csv", index=False)


if __name__ == "__main__":
    main()
