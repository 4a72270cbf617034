"""A first fit of a real table, and the same with a little prior knowledge.

The table ships with statsmodels: 210 travellers, with a row for each of four ways to make their
trip (Greene and Hensher, 1997). The overall cost was worked out from the fare and the time, and
nothing about the trip can cause a traveller's income or the size of the party.
"""

import argparse
import warnings
from pathlib import Path

from matplotlib import pyplot as plt
from statsmodels.datasets import modechoice

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning, Knowledge
from lingam_group.plotting import plot_chain_graph

NAMES = {"hinc": "income", "psize": "party", "invt": "time", "invc": "fare", "gc": "overall cost"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    output = parser.parse_args().output
    warnings.simplefilter("ignore", GroupLiNGAMWarning)  # each summary repeats them

    table = modechoice.load_pandas().data[["mode", *NAMES]].rename(columns=NAMES)
    knowledge = Knowledge(tiers=[["income", "party"], ["time", "fare"]], sinks=["overall cost"])
    models = {"A first fit": GroupLiNGAM(), "With prior knowledge": GroupLiNGAM(0, knowledge)}
    figure, axes = plt.subplots(1, 2, figsize=(11, 7.5), layout="constrained")
    for (title, model), ax in zip(models.items(), axes, strict=True):
        print(f"== {title}\n\n{model.fit(table, groups='mode').summary()}\n")
        plot_chain_graph(model, ax).set_title(title)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "real_data.png", dpi=100)


if __name__ == "__main__":
    main()
