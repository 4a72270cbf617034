"""Experiments order what one table cannot, and identify an effect inside a loop.

The data are simulated and Gaussian, so their shapes show nothing. A signal activates a kinase, the
kinase and its inhibitor drive each other, and the inhibitor slows growth.
"""

import warnings

import numpy as np
import pandas as pd

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning

NAMES = ["signal", "kinase", "inhibitor", "growth"]
WEIGHTS = np.array([[0, 0, 0, 0], [0.8, 0, -0.3, 0], [0, 0.9, 0, 0], [0, 0, -0.7, 0]])


def run(rng: np.random.Generator, target: str | None = None) -> pd.DataFrame:
    noise, weights = rng.normal(size=(4, 1000)), WEIGHTS.copy()
    if target:
        noise[NAMES.index(target)], weights[NAMES.index(target)] = rng.uniform(0, 4, 1000), 0
    return pd.DataFrame(np.linalg.solve(np.eye(4) - weights, noise).T, columns=NAMES)


def main() -> None:
    warnings.simplefilter("ignore", GroupLiNGAMWarning)  # the summary repeats them

    rng = np.random.default_rng(0)
    tables = [run(rng), run(rng, "kinase"), run(rng, "inhibitor")]
    print("== The plain table alone", GroupLiNGAM().fit(tables[0]).summary(), sep="\n\n")

    model = GroupLiNGAM(0).fit(tables, interventions={1: ["kinase"], 2: ["inhibitor"]})
    print("\n== With two experiments", model.summary(), sep="\n\n", end="\n\n")
    print(model.effect(tables, "kinase", "growth", n_sampling=30))
    print("The truth is -0.63.")


if __name__ == "__main__":
    main()
