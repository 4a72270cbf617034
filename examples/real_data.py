"""From a DataFrame to a summary and a plot, on measurements of cell nuclei.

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

    model = GroupLiNGAM().fit(X)
    print(model.summary())

    # The path shows what the strict test says, and how its blocks come apart.
    figure, (top, bottom) = plt.subplots(
        2, 1, figsize=(8, 9), height_ratios=(3, 2), layout="constrained"
    )
    plot_chain_graph(model, top, min_strength=0.15).set_title("The default fit")
    plot_block_path(GroupLiNGAM().block_path(X), bottom)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "real_data.png", dpi=100)


if __name__ == "__main__":
    main()
