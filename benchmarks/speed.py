"""Time beside a peer, in one run. Only ``startup`` counts compilation."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product

import lingam
import numpy as np
from common import print_header, print_row, run_parts, seconds, simulate
from others import FAST_PEERS
from scipy.spatial import KDTree
from scipy.special import digamma

from lingam_group import GroupLiNGAM, mutual_information
from lingam_group.datasets import make_chain_graph

# Variables, data sets, and how many of those DirectLiNGAM has time for.
FIT_SIZES = [(5, 30, 30), (10, 30, 30), (50, 10, 1), (100, 5, 0)]


def fit() -> None:
    ours = {name: partial(GroupLiNGAM, pruning=name) for name in ("lasso", "bic", "none")}
    methods = {**ours, **FAST_PEERS, "DirectLiNGAM": lingam.DirectLiNGAM}
    for make, power in product(methods.values(), (1, 3)):
        make().fit(simulate("feedback", 30, 500, 0).X ** power)
    print_header("variables", "graph", *methods, "fastest peer / bic")
    for (p, n_sets, n_slow), kind in product(FIT_SIZES, ("DAG", "feedback")):
        runs = {name: [] for name in methods}
        # The methods take turns, so that a slow spell of the machine falls on them all.
        for seed, (name, make) in product(range(n_sets), methods.items()):
            if name != "DirectLiNGAM" or seed < n_slow:
                X = simulate(kind, p, 1000, seed).X
                runs[name].append(seconds(make().fit, X, repeats=3 if p <= 10 else 1))
        times = {name: float(np.median(own)) for name, own in runs.items() if own}
        fastest = min(time for name, time in times.items() if name not in ours)
        print_row(p, kind, *(times.get(name, "") for name in methods), fastest / times["bic"])


def resolving() -> None:
    print_header("100 variables, 10,000 rows", "default, s", "resolved, s")
    models = [GroupLiNGAM(pruning="bic", within_block=kind) for kind in ("nan", "resolved")]
    models[1].fit(simulate("feedback", 20, 500, 0).X)
    one_loop = make_chain_graph(100, 10_000, n_blocks=1, tie="feedback", random_state=0)
    for label, data in [("60 blocks", simulate("mixed", 100, 10_000, 0)), ("one loop", one_loop)]:
        print_row(label, *(seconds(model.fit, data.X) for model in models))


def bootstrap() -> None:
    X = simulate("DAG", 20, 1000, 0).X
    peer = seconds(lingam.DirectLiNGAM().bootstrap, X, 30)
    print_header("30 resamples, one core", "seconds", "ratio")
    print_row("DirectLiNGAM", peer, 1.0)
    for pruning in ("lasso", "bic"):
        ours = seconds(GroupLiNGAM(0, pruning=pruning).fit(X).bootstrap, X, 30)
        print_row(pruning, ours, peer / ours)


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
X = lingam_group.datasets.make_chain_graph(20, random_state=0).X
lingam_group.GroupLiNGAM().fit(X)
marks.append(time.perf_counter())
lingam_group.GroupLiNGAM().fit(X**3)
marks.append(time.perf_counter())
print(*(later - earlier for earlier, later in zip(marks, marks[1:])))
"""


def startup() -> None:
    print_header(
        "process", "import lingam, s", "import lingam_group, s", "first fit, s", "misfit, s"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for label in ("first, compiling", "later"):
            times = subprocess.check_output([sys.executable, "-c", STARTUP], env=environment)
            print_row(label, *map(float, times.split()))


if __name__ == "__main__":
    run_parts(__doc__, fit, resolving, bootstrap, paper, information, startup)
