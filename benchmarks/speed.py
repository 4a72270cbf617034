"""Time beside a peer, in one run. Only ``startup`` counts compilation."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import lingam
import numpy as np
from common import print_header, print_row, run_parts, seconds, simulate
from scipy.spatial import KDTree
from scipy.special import digamma

from lingam_group import GroupLiNGAM, mutual_information


def fit() -> None:
    GroupLiNGAM().fit(simulate("feedback", 20, 500, 0).X)
    print_header("variables", "DirectLiNGAM, s", "default, s", "ratio", "no pruning, s", "ratio")
    for p, repeats in [(10, 15), (50, 3), (100, 1)]:
        X = simulate("feedback", p, 1000, 0).X
        peer = seconds(lingam.DirectLiNGAM().fit, X, repeats=repeats)
        lasso, plain = (
            seconds(GroupLiNGAM(pruning=pruning).fit, X, repeats=max(repeats, 3))
            for pruning in ("lasso", "none")
        )
        print_row(p, peer, lasso, peer / lasso, plain, peer / plain)


def bootstrap() -> None:
    X = simulate("DAG", 20, 1000, 0).X
    GroupLiNGAM().fit(X)
    peer = seconds(lingam.DirectLiNGAM().bootstrap, X, 100)
    print_header("100 resamples", "seconds", "ratio")
    print_row("DirectLiNGAM", peer, 1.0)
    for label, n_jobs in [("one core", 1), ("all cores, starting workers", -1), ("all cores", -1)]:
        ours = seconds(GroupLiNGAM(0, n_jobs=n_jobs).bootstrap, X, 100)
        print_row(label, ours, peer / ours)


def paper() -> None:
    model = GroupLiNGAM(measure="knn", pruning="none")
    model.fit(simulate("DAG", 3, 100, 0).X)
    print_header("variables", "lingam.GroupLiNGAM, s", "paper mode, s", "ratio")
    X = simulate("feedback", 7, 1000, 0).X
    peer, ours = seconds(lingam.GroupLiNGAM().fit, X), seconds(model.fit, X)
    print_row(7, peer, ours, peer / ours)
    print_row(10, "not run", seconds(model.fit, simulate("feedback", 10, 1000, 0).X), "")


def information_by_tree(A: np.ndarray, B: np.ndarray, k: int) -> float:
    A, B = A / A.std(axis=0), B / B.std(axis=0)
    joint = np.hstack([A, B])
    radii = np.nextafter(KDTree(joint).query(joint, [k + 1], p=np.inf)[0][:, 0], 0)
    counts = [KDTree(M).query_ball_point(M, radii, p=np.inf, return_length=True) for M in (A, B)]
    return digamma(k) + digamma(len(A)) - digamma(counts).sum() / len(A)


def information() -> None:
    print_header("rows", "k", "columns", "k-d tree, s", "ours, s", "ratio", "difference, nats")
    ours = partial(mutual_information, n_jobs=1)
    for n, k, width in [(1000, 50, 5), (50_000, 5, 1)]:
        A, noise = np.random.default_rng(0).standard_normal((2, n, width))
        arguments = A, A + 2 * noise, k
        difference = abs(ours(*arguments) - information_by_tree(*arguments))
        tree, own = (seconds(f, *arguments, repeats=7) for f in (information_by_tree, ours))
        print_row(n, k, f"{width} + {width}", tree, own, tree / own, difference)


STARTUP = """
import time
marks = [time.perf_counter()]
import lingam
marks.append(time.perf_counter())
import lingam_group
marks.append(time.perf_counter())
lingam_group.GroupLiNGAM().fit(lingam_group.datasets.make_chain_graph(20, random_state=0).X)
marks.append(time.perf_counter())
print(*(later - earlier for earlier, later in zip(marks, marks[1:])))
"""


def startup() -> None:
    print_header("process", "import lingam, s", "import lingam_group, s", "first fit, s")
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for label in ("first, compiling", "later"):
            times = subprocess.check_output([sys.executable, "-c", STARTUP], env=environment)
            print_row(label, *map(float, times.split()))


if __name__ == "__main__":
    run_parts(__doc__, fit, bootstrap, paper, information, startup)
