"""DAGs with Gaussian noise or few rows, beside the searches that use sparsity alone."""

import sys
from pathlib import Path

import numpy as np
from common import print_header, print_row

from lingam_group import GroupLiNGAM

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from side_by_side import METHODS, dag, score

N_SETS = 10
# Rows, and the share of Gaussian disturbances.
SETTINGS = {
    "Gaussian": (1000, 1),
    "half Gaussian": (1000, 0.5),
    "not Gaussian": (1000, 0),
    "100 rows": (100, 0),
}


def main() -> None:
    METHODS["bic"] = lambda X: GroupLiNGAM(pruning="bic").fit(X).to_general_graph()
    cases = [[dag(seed, *one, 20, 4) for seed in range(N_SETS)] for one in SETTINGS.values()]
    print(f"True edges: {np.mean([np.count_nonzero(matrix) for _, matrix in cases[0]]):.0f}")
    print_header("SHD / class SHD", *SETTINGS)
    for method in (name for name in METHODS if name != "FCI"):
        means = [np.mean([[*score(method, *c).values()] for c in own], axis=0) for own in cases]
        print_row(method, *(f"{mean[0]:.1f} / {mean[1]:.1f}" for mean in means))


if __name__ == "__main__":
    main()
