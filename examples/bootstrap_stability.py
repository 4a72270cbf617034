"""How far can a block order be trusted? Refit it on resamples and count."""

import argparse
from pathlib import Path

from matplotlib import pyplot as plt

from lingam_group import GroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.plotting import plot_block_stability, plot_stable_graph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer resamples")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    args = parser.parse_args()

    options = {"block_sizes": [1, 2, 1, 3, 1], "max_parents": 2, "tie": "feedback"}
    data = make_chain_graph(8, 600, shuffle=False, random_state=2, **options)
    n_sampling = 10 if args.quick else 200
    result = GroupLiNGAM(random_state=0, verbose=True).bootstrap(data.X, n_sampling)

    print("truth", data.blocks)
    print(result.summary(), end="\n\n")
    counts = result.get_block_order_counts(n_orders=3)
    for blocks, count in zip(counts["blocks"], counts["count"], strict=True):
        print(f"{count / n_sampling:5.0%}", blocks)

    figure, (graph, left, right) = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")
    plot_stable_graph(result, graph)
    plot_block_stability(result, left)
    plot_block_stability(result, right, kind="precedence")
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "stability.png", dpi=100)


if __name__ == "__main__":
    main()
