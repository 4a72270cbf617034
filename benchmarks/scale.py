"""Time, peak memory and accuracy of large fits. Memory is read as Linux reports it."""

import argparse
import multiprocessing
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import print_header, print_row, seconds, simulate

from lingam_group import GroupLiNGAM, LGroupLiNGAM
from lingam_group.metrics import score_blocks

SHAPES = {
    "variables": [(1000, 10_000)],
    "rows": [(20, 100_000), (20, 1_000_000)],
    "wide": [(500, 200)],
}


def run(file: Path) -> tuple[float, float, list]:
    """Fit a stored table."""
    warnings.simplefilter("ignore")
    X = np.load(file)
    estimator = GroupLiNGAM if len(X) > X.shape[1] else LGroupLiNGAM
    estimator().fit(simulate("feedback", 20, 500, 0).X ** 3)
    model = estimator()
    elapsed = seconds(model.fit, X)
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if "HWM" in line
    )
    return elapsed, int(peak.split()[1]) / 1e6, model.blocks_


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=list(SHAPES))
    args = parser.parse_args()
    print_header("variables", "rows", "table", "seconds", "GB", "ordered", "together")
    for p, n in (shape for name in args.only for shape in SHAPES[name]):
        data = simulate("feedback", p, n, 0)
        wild = np.random.default_rng(0).choice([1.0, 1.0, 2.0], (n, 1))
        for label, X in [("exact", data.X), ("shared scale", data.X * wild)][: 1 + (p * n >= 1e7)]:
            with tempfile.TemporaryDirectory() as folder:
                np.save(file := Path(folder, "table.npy"), X)
                # A process for each fit, so that the peak is its own.
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    elapsed, gigabytes, blocks = pool.apply(run, (file,))
            scores = score_blocks(data, blocks)
            accuracy = (f"{scores[key]:.3f}" for key in ("ordered", "together"))
            print_row(p, n, label, elapsed, gigabytes, *accuracy)


if __name__ == "__main__":
    main()
