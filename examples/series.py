"""Quarterly growth of the American economy, 1959 to 2009: lagged edges and responses.

The series ship with statsmodels, and come from the Federal Reserve Bank of St. Louis. Output is by
definition a sum that holds consumption and investment, so within a quarter it should come last.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from statsmodels.datasets import macrodata

from lingam_group import GroupLiNGAMWarning, VARGroupLiNGAM
from lingam_group.plotting import plot_impulse_responses, plot_lag_graph

NAMES = {
    "realdpi": "income",
    "realcons": "consumption",
    "realinv": "investment",
    "realgdp": "output",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the plot")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", GroupLiNGAMWarning)  # the summary repeats them

    levels = macrodata.load_pandas().data[list(NAMES)].rename(columns=NAMES)
    growth = 100 * np.log(levels).diff().dropna()  # in percent; the levels have unit roots
    model = VARGroupLiNGAM(lags=4, random_state=0).fit(growth)
    print(model.summary())
    plot_lag_graph(model).figure.savefig(output / "series_graph.png", dpi=100)

    responses = model.bootstrap(growth, 200).impulse_responses(6)
    chosen = responses["from"].isin(["income", "consumption"]) & (responses["to"] != "income")
    axes = plot_impulse_responses(responses[chosen])
    axes[0, 0].figure.savefig(output / "series_responses.png", dpi=100)


if __name__ == "__main__":
    main()
