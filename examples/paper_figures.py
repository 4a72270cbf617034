"""Redraw the three simulation figures of Kawahara et al. (2010).

1: estimated against true coefficients for Algorithm 1.  2: the same for Algorithm 2.
3: order errors on DAGs, beside ICA-LiNGAM and DirectLiNGAM.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import lingam
import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning, LGroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import count_order_errors

PAPER = {"measure": "knn", "pruning": "none", "random_state": 0}


def scatter(ax: Axes, title: str, models: dict, shape: tuple[int, int], n_runs: int) -> None:
    """Plot the entries that lie between blocks both in the truth and in the estimate."""
    cases = [make_chain_graph(*shape, tie="feedback", random_state=run) for run in range(n_runs)]
    true = np.array([case.adjacency_matrix for case in cases])
    identified = np.isfinite(true) & ~np.eye(shape[0], dtype=bool)
    for label, model in models.items():
        found = np.array([model.fit(case.X).adjacency_matrix_ for case in cases])
        shown = identified & np.isfinite(found)
        fit = np.corrcoef(true[shown], found[shown])[0, 1]
        print(
            f"{title}, {label}: correlation {fit:.2f} "
            f"on {shown.sum() / identified.sum():.0%} of the entries between blocks"
        )
        size = 8 if shape[0] < 20 else 2
        ax.scatter(true[shown], found[shown], size, alpha=0.6, lw=0, label=label, rasterized=True)
    ax.axline((0, 0), slope=1, color="gray", linewidth=0.6, zorder=0)
    ax.set(title=title, xlim=(-2.5, 2.5), ylim=(-2.5, 2.5), aspect="equal")


def scatter_grid(panels: list[tuple[str, dict, tuple[int, int]]], n_runs: int) -> Figure:
    figure, axes = plt.subplots(1, 4, figsize=(11, 3.4), sharey=True, layout="constrained")
    for ax, panel in zip(axes, panels, strict=True):
        scatter(ax, *panel, n_runs)
    axes[0].legend(loc="upper left", markerscale=2.5, fontsize=8)
    axes[0].set_ylabel("Estimated coefficient")
    figure.supxlabel("True coefficient", size="medium")
    return figure


def algorithm_1(quick: bool) -> Figure:
    models = {"paper": GroupLiNGAM(**PAPER, n_jobs=-1), "default": GroupLiNGAM(pruning="none")}
    shapes = (
        itertools.product((4, 5), (200, 300)) if quick else itertools.product((5, 10), (500, 1000))
    )
    panels = [(f"p = {p}, n = {n}", models, (p, n)) for p, n in shapes]
    return scatter_grid(panels, 3 if quick else 10)


def algorithm_2(quick: bool) -> Figure:
    sizes, subset_sizes, n_rows = ((10, 14), (3, 4), 300) if quick else ((50, 100), (5, 8), 1000)
    panels = []
    for p, h in itertools.product(sizes, subset_sizes):
        covering = {"covering": "random", "n_subsets": 6 if quick else 50, "n_jobs": -1}
        models = {
            "paper": LGroupLiNGAM(**PAPER, **covering, subset_size=h),
            "default": LGroupLiNGAM(0, pruning="none", subset_size=h),
        }
        panels.append((f"p = {p}, h = {h}", models, (p, n_rows)))
    return scatter_grid(panels, 2 if quick else 10)


def order_errors(quick: bool) -> Figure:
    sizes, row_counts, n_runs = (
        ((3, 4), (100, 300), 2) if quick else ((6, 10), (200, 500, 1000), 31)
    )
    models = {
        "paper": GroupLiNGAM(**PAPER, delta=np.inf, n_jobs=-1),
        "default": GroupLiNGAM(pruning="none", delta=np.inf),
        "ICA-LiNGAM": lingam.ICALiNGAM(random_state=0),
        "DirectLiNGAM": lingam.DirectLiNGAM(),
    }
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for ax, p in zip(axes, sizes, strict=True):
        for index, (label, model) in enumerate(models.items()):
            errors = np.zeros((len(row_counts), n_runs))
            for (row, n), run in itertools.product(enumerate(row_counts), range(n_runs)):
                case = make_chain_graph(p, n, n_blocks=p, random_state=run)
                order = model.fit(case.X).causal_order_
                errors[row, run] = count_order_errors(case.coefficients, order)
            medians, means = np.median(errors, axis=1), errors.mean(axis=1)
            print(f"p = {p}, {label}, n = {row_counts}: median {medians}, mean {means.round(2)}")
            places = np.arange(len(row_counts)) + 0.2 * (index - 1.5)
            ax.bar(places, means, 0.19, label=label)
            ax.plot(places, medians, "k_", ms=14, clip_on=False, label="median" * (index == 3))
        ax.set_xticks(range(len(row_counts)), map(str, row_counts))
        ax.set(title=f"p = {p}", xlabel="Rows", ylabel="Order errors (bars: mean)")
    axes[0].legend(fontsize=8)
    return figure


FIGURES = {"1": algorithm_1, "2": algorithm_2, "3": order_errors}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--quick", action="store_true", help="a few small cases")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plots")
    args = parser.parse_args()
    for category in (GroupLiNGAMWarning, ConvergenceWarning):
        warnings.simplefilter("ignore", category)
    args.output.mkdir(parents=True, exist_ok=True)
    for number in args.figures:
        draw = FIGURES[number]
        draw(args.quick).savefig(args.output / f"paper_{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main()
