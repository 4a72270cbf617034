"""From a raw CSV file with gaps, words and sites to a picture.

The file is simulated, so that the answer is known: smoking and exercise act on fitness, fitness on
the pulse, and the pulse on how people rate their sleep. Each clinic has its own levels.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning
from lingam_group.plotting import plot_chain_graph

SLEEP = ["very poor", "poor", "fair", "good", "very good"]


def write_csv(file: Path, n_rows: int = 3000) -> None:
    rng = np.random.default_rng(0)
    clinic, smoker = rng.integers(4, size=n_rows), rng.random(n_rows) < 0.3
    exercise = rng.exponential(2, n_rows) + clinic
    fitness = 30 + 1.5 * exercise - 4 * smoker + rng.uniform(-5, 5, n_rows) - 2 * clinic
    pulse = 95 - 0.8 * fitness + rng.exponential(4, n_rows) + 3 * (clinic % 2)
    sleep = pd.qcut(rng.uniform(-9, 9, n_rows) - pulse, 5, SLEEP)
    table = pd.DataFrame({"smoker": np.where(smoker, "yes", "no"), "exercise": exercise})
    table = table.assign(fitness=fitness, pulse=pulse, sleep=sleep).round(1)
    table = table.mask(rng.random(table.shape) < 0.05)
    table.insert(0, "clinic", np.take(["north", "east", "south", "west"], clinic))
    table.to_csv(file, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for both files")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)
    write_csv(output / "clinics.csv")
    warnings.simplefilter("ignore", GroupLiNGAMWarning)  # the summary repeats them

    table = pd.read_csv(output / "clinics.csv")
    table["sleep"] = pd.Categorical(table["sleep"], SLEEP, ordered=True)
    model = GroupLiNGAM(missing="impute").fit(table, groups="clinic")
    print(model.summary())
    plot_chain_graph(model).figure.savefig(output / "raw_csv.png", dpi=110)


if __name__ == "__main__":
    main()
