"""Print the paper's table for a CSV file: block orders by delta, beside two DAG methods."""

import argparse

import lingam
import pandas as pd

from lingam_group import GroupLiNGAM


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", help="a header line, then a row of numbers for each observation")
    parser.add_argument("--omit", nargs="+", default=[], metavar="COLUMN")
    parser.add_argument("--measure", choices=["knn", "moments", "kernel"], default="knn")
    parser.add_argument("--deltas", nargs="+", type=float, default=[0.5, 0.1, 0.05, 0.01, 0.001])
    args = parser.parse_args()
    try:
        X = pd.read_csv(args.csv).drop(columns=args.omit)
        path = GroupLiNGAM(measure=args.measure, n_jobs=-1).block_path(X, args.deltas)
    except (OSError, KeyError, ValueError) as error:
        parser.error(str(error))

    rows = [
        (type(peer).__name__, [[variable] for variable in peer.fit(X).causal_order_])
        for peer in (lingam.ICALiNGAM(random_state=0), lingam.DirectLiNGAM())
    ]
    rows += [(f"delta = {row.delta:g}", row.blocks) for row in path.itertuples()]
    for label, blocks in rows:
        texts = ("{" + ", ".join(X.columns[sorted(block)]) + "}" for block in blocks)
        print(f"{label:14}", " < ".join(texts))


if __name__ == "__main__":
    main()
