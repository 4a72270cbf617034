"""Error rates: of the test, the warnings, the bootstrap and the coverings."""

import warnings
from functools import cache

import numpy as np
from common import KINDS, print_header, print_row, run_parts, simulate

from lingam_group import GroupLiNGAM, GroupLiNGAMWarning, LGroupLiNGAM
from lingam_group.datasets import make_chain_graph
from lingam_group.metrics import score_blocks

NOISES = "power", "uniform", "laplace", "exponential", "lognormal", "student", "mixed", "gaussian"
PLAIN_DELTA = {"moments": 0, "knn": None}  # every failed test is a tie


def fit(X: np.ndarray) -> tuple[list[list[int]], str]:
    """Return the blocks and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GroupLiNGAMWarning)
        blocks = GroupLiNGAM(pruning="none").fit(X).blocks_
    return blocks, " ".join(str(warning.message) for warning in caught)


def level() -> None:
    @cache
    def fits(kind: str, p: int) -> list[list[tuple]]:
        return [[fit(simulate(kind, p, 1000, s, noise).X) for s in range(400)] for noise in NOISES]

    print_header("share of 400 data sets", *NOISES)
    for p in (10, 25):
        shares = (np.mean([len(blocks) < p for blocks, _ in own]) for own in fits("DAG", p))
        print_row(f"a block in a DAG, {p} variables", *shares)
    for kind in KINDS:
        shares = (np.mean([bool(text) for _, text in own]) for own in fits(kind, 10))
        print_row(f"any warning, {kind}", *shares)


def power() -> None:
    def exact(kind: str, n: int, noise: str) -> float:
        cases = (simulate(kind, 10, n, seed, noise) for seed in range(100))
        return np.mean([score_blocks(data, fit(data.X)[0])["exact"] for data in cases])

    row_counts = (500, 1000, 2000, 5000)
    print_header("exact, 100 data sets", "noise", *(f"{n} rows" for n in row_counts))
    for kind in KINDS:
        for noise in ("power", "exponential"):
            print_row(kind, noise, *(exact(kind, n, noise) for n in row_counts))


def mistyped(X: np.ndarray, seed: int) -> np.ndarray:
    rng, X = np.random.default_rng(seed), X.copy()
    X[rng.choice(len(X), 3, replace=False), rng.integers(X.shape[1], size=3)] *= 30
    return X


def faults() -> None:
    def clean(seed: int) -> np.ndarray:
        return simulate("DAG", 10, 1000, seed).X

    def rated(seed: int) -> np.ndarray:
        return np.digitize(clean(seed)[:, 0], [-0.5, 0.5])

    def one_loop(seed: int) -> np.ndarray:
        return make_chain_graph(4, n_blocks=1, tie="feedback", random_state=seed).X

    cases = [
        ("Gaussian noise", "look Gaussian", lambda s: simulate("DAG", 10, 1000, s, "gaussian").X),
        ("a three-point rating", "few distinct", lambda s: np.c_[clean(s)[:, 1:], rated(s)]),
        ("a tenth of the rows twice", "repeated", lambda s: clean(s)[np.arange(1100) % 1000]),
        ("three cells times 30", "Wild rows", lambda s: mistyped(clean(s), s)),
        ("one loop through all", "in one block", one_loop),
    ]
    print_header("fault", "warned, of 200")
    for label, phrase, make in cases:
        print_row(label, np.mean([phrase in fit(make(seed))[1] for seed in range(200)]))
    print_header("three cells times 30", "same blocks, of 200")
    for kind in KINDS:
        same = []
        for seed in range(200):
            X = simulate(kind, 10, 1000, seed).X
            before, after = (set(map(frozenset, fit(Y)[0])) for Y in (X, mistyped(X, seed)))
            same.append(before == after)
        print_row(kind, np.mean(same))


def bootstrap() -> None:
    print_header("measure", "data", "fit", "bootstrap", "plain refits")
    for measure, p in [("moments", 10), ("knn", 4)]:
        model = GroupLiNGAM(0, measure=measure, delta=PLAIN_DELTA[measure], pruning="none")
        for kind in ("DAG", "feedback"):
            shares = []
            for data in (simulate(kind, p, 1000, seed) for seed in range(20)):
                result = model.bootstrap(data.X, 20)
                plain = [model.fit(data.X[rows]).blocks_ for rows in result.resampled_indices_]
                groups = [model.fit(data.X).blocks_], result.blocks_, plain
                shares.append(
                    [np.mean([score_blocks(data, b)["exact"] for b in g]) for g in groups]
                )
            print_row(measure, f"{kind}, {p} variables", *np.mean(shares, axis=0))


def covering() -> None:
    print_header("covering", "measure", "DAG: ordered", "feedback: ordered", "feedback: together")
    for name, n_subsets in [("random", 50), ("random", 300), ("neighbors", None)]:
        for measure in ("moments", "knn"):
            options = {"covering": name, "n_subsets": n_subsets, "measure": measure}
            model, means = (
                LGroupLiNGAM(0, delta=PLAIN_DELTA[measure], pruning="none", **options),
                [],
            )
            for kind, keys in [("DAG", ["ordered"]), ("feedback", ["ordered", "together"])]:
                cases = [simulate(kind, 50, 1000, seed) for seed in range(20)]
                scores = [score_blocks(data, model.fit(data.X).blocks_) for data in cases]
                means += [np.mean([score[key] for score in scores]) for key in keys]
            print_row(f"{name}, N = {n_subsets or 'default'}", measure, *means)


if __name__ == "__main__":
    run_parts(__doc__, level, power, faults, bootstrap, covering)
