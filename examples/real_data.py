"""A first fit of a real table, and the same with a little prior knowledge.

The table ships with scikit-learn: 442 people with diabetes, measured once, and how far their
disease had progressed a year later (Efron, Hastie, Johnstone and Tibshirani, 2004). Nothing in it
can cause age or sex, and nothing in it can follow from the later progression.
"""

import argparse
import warnings
from pathlib import Path

from lingam.utils import make_prior_knowledge
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning
from lingam_group.plotting import plot_chain_graph

NAMES = {
    "age": "age",
    "sex": "sex",
    "bmi": "BMI",
    "bp": "pressure",
    "s3": "HDL",
    "s5": "triglycerides",
    "target": "progression",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    output = parser.parse_args().output
    warnings.simplefilter("ignore", GroupLiNGAMWarning)  # each summary repeats them

    table = load_diabetes(as_frame=True, scaled=False).frame[list(NAMES)].rename(columns=NAMES)
    knowledge = make_prior_knowledge(7, exogenous_variables=[0, 1], sink_variables=[6])
    models = {
        "A first fit": GroupLiNGAM(),
        "Knowing that age and sex come first, and progression last": GroupLiNGAM(0, knowledge),
    }
    figure, axes = plt.subplots(1, 2, figsize=(11, 6.5), layout="constrained")
    for (title, model), ax in zip(models.items(), axes, strict=True):
        print(f"== {title}\n\n{model.fit(table).summary()}\n")
        plot_chain_graph(model, ax, show_weights=False).set_title(title)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "real_data.png", dpi=100)


if __name__ == "__main__":
    main()
