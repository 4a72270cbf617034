"""What the benchmarks share."""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np

from lingam_group.datasets import ChainGraphData, make_chain_graph

KINDS = ("DAG", "hidden", "feedback")


def simulate(kind: str, p: int, n: int, seed: int, noise: str = "power") -> ChainGraphData:
    """Return a DAG, or a chain graph with three blocks for every five variables."""
    shape = {"n_blocks": p} if kind == "DAG" else {"n_blocks": round(0.6 * p), "tie": kind}
    return make_chain_graph(p, n, max_parents=3, noise=noise, random_state=seed, **shape)


def seconds(function: Callable, *args: object, repeats: int = 1) -> float:
    """Return the median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*args)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def print_row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def print_header(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        by_name[name]()
