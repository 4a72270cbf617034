"""A hidden cause that DirectLiNGAM gets wrong and GroupLiNGAM gets right.

Nobody recorded the weather, which drives both ice cream sales and visits to the pool.
"""

import argparse

import lingam
import numpy as np
import pandas as pd

from lingam_group import GroupLiNGAM
from lingam_group.plotting import plot_chain_graph


def simulate(n_rows: int = 2000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    weather, holidays, *noise = rng.exponential(size=(6, n_rows))
    ice_cream = 0.8 * holidays + 1.2 * weather + noise[0]
    pool_visits = 0.6 * holidays + weather + noise[1]
    return pd.DataFrame(
        {
            "holidays": holidays,
            "ice cream": ice_cream,
            "pool visits": pool_visits,
            "litter": 0.7 * ice_cream + noise[2],
            "cinema visits": 0.9 * holidays - 0.5 * pool_visits + noise[3],
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="also draw the graph")
    plot = parser.parse_args().plot
    X = simulate()
    print("The truth: neither of ice cream and pool visits causes the other.\n")

    direct = pd.DataFrame(lingam.DirectLiNGAM().fit(X).adjacency_matrix_, X.columns, X.columns)
    for cause, effect in [("ice cream", "pool visits"), ("pool visits", "ice cream")]:
        if weight := direct.loc[effect, cause]:
            print(f"DirectLiNGAM reports {cause} -> {effect}: {weight:.2f}\n")

    model = GroupLiNGAM().fit(X)
    print(model.summary())
    if plot:
        plot_chain_graph(model).figure.savefig(plot, dpi=130)


if __name__ == "__main__":
    main()
