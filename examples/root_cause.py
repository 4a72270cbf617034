"""From a fault in a plant with a control loop to its cause, and to a setting that makes up for it.

The plant is simulated, so that the answer is known. A controller opens the cooling valve as the
reactor warms. One week the cooler fouls, which warms the reactor by the same amount in every hour.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from lingam_group import GroupLiNGAM
from lingam_group.plotting import plot_root_causes


def simulate(
    n_hours: int, fouling: float = 0, feed_change: float = 0, seed: int = 0
) -> pd.DataFrame:
    """Return hourly means, once the loop has settled."""
    noise = np.random.default_rng(seed).uniform(-1, 1, (6, n_hours))
    feed, air = 50 + feed_change + 10 * noise[0], 15 + 5 * noise[1]
    heating = 150 + 0.8 * feed + 0.5 * air + 3 * noise[2] + fouling
    opening = -240 + 1.5 * noise[3]
    temperature = (heating - 0.5 * opening) / (1 + 0.5 * 1.5)
    table = pd.DataFrame({"feed": feed, "air": air, "temperature": temperature})
    table["valve"] = opening + 1.5 * temperature
    table["impurity"] = -14 + 0.1 * temperature + 0.2 * noise[4]
    table["rejects"] = 10 + 8 * table.impurity + noise[5]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)

    usual, week = simulate(5000), simulate(168, fouling=6, seed=1)
    model = GroupLiNGAM(within_block="resolved", pruning="bic").fit(usual)
    print(model.summary(), end="\n\n")
    ranking = model.root_causes(usual, week)
    print(ranking.round(2).to_string(index=False), end="\n\n")
    plot_root_causes(model, ranking).figure.savefig(output / "root_cause.png", dpi=110)

    target = usual.rejects.mean()
    feed = model.setting_for(week, "feed", "rejects", target)
    print(repr(feed))
    foreseen = model.what_if(week, {"feed": feed}).rejects.mean()
    tried = simulate(5000, fouling=6, feed_change=feed - 50, seed=2).rejects.mean()
    print(f"Rejects are usually {target:.1f}, and were {week.rejects.mean():.1f} that week.")
    print(f"At that feed, what_if foresees {foreseen:.1f}, and the plant gives {tried:.1f}.")


if __name__ == "__main__":
    main()
