"""From a DataFrame to a path to a plot, on measurements of cell nuclei.

The Wisconsin diagnostic breast cancer data ship with scikit-learn. They were collected by Wolberg,
Street and Mangasarian.
"""

import argparse
from pathlib import Path

from matplotlib import pyplot as plt
from sklearn.datasets import load_breast_cancer

from lingam_group import GroupLiNGAM
from lingam_group.plotting import plot_block_path, plot_chain_graph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    output = parser.parse_args().output

    X = load_breast_cancer(as_frame=True).data.filter(like="mean ")
    X.columns = X.columns.str.removeprefix("mean ")
    X = X.drop(columns=["perimeter", "area"])  # both are close to functions of the radius

    # Real data are never exactly linear, so the strict test leaves much unordered.
    path = GroupLiNGAM().block_path(X)
    print(path.to_string(), end="\n\n")

    # Take the least tolerance that leaves no block with more than half of the variables.
    largest = path["blocks"].map(lambda blocks: max(map(len, blocks)))
    delta = path["delta"][largest <= X.shape[1] / 2].min()
    model = GroupLiNGAM(delta=delta).fit(X)
    print(model.summary())

    figure, (top, bottom) = plt.subplots(2, 1, figsize=(8, 7.5), layout="constrained")
    plot_block_path(path, top)
    plot_chain_graph(model, bottom, min_strength=0.15).set_title(f"δ = {delta:.3g}")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "real_data.png", dpi=100)


if __name__ == "__main__":
    main()
