"""Missing cells and groups, beside other ways to treat them."""

from collections.abc import Callable

import lingam
import numpy as np
from common import print_header, print_row, run_parts, seconds, simulate
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from lingam_group import GroupLiNGAM
from lingam_group.metrics import score_blocks

N_SETS = 20


def ours(**options: str) -> GroupLiNGAM:
    return GroupLiNGAM(pruning="bic", **options)


def with_gaps(X: np.ndarray, share: float, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng([seed, 1]).random(X.shape) < share, np.nan, X)


def cell(fit: Callable, cases: list[tuple]) -> str:
    """Return the share with exactly the true blocks, and the F score of the edges."""
    scores = []
    for data, *arguments in cases:
        try:
            model = fit(*arguments)
        except ValueError:  # too few complete rows
            scores.append([0, 0])
            continue
        matrix = getattr(model, "adjacency_matrix_", None)
        if isinstance(
            model, lingam.MultiGroupDirectLiNGAM
        ):  # one for each group; take the majority
            matrix = np.mean(np.not_equal(model.adjacency_matrices_, 0), axis=0) > 0.5
        found, true = np.nan_to_num(matrix) != 0, np.nan_to_num(data.adjacency_matrix) != 0
        exact = score_blocks(data, getattr(model, "blocks_", model.causal_order_))["exact"]
        scores.append([exact, 2 * (found & true).sum() / (found.sum() + true.sum())])
    return "{:.2f} / {:.2f}".format(*np.mean(scores, axis=0))


def missing() -> None:
    def imputed(draws: bool) -> Callable:
        imputer = IterativeImputer(sample_posterior=draws, random_state=0)
        return lambda X: ours().fit(imputer.fit_transform(X))

    methods = {
        'missing="impute"': ours(missing="impute").fit,
        'missing="drop"': ours(missing="drop").fit,
        "IterativeImputer, then ours": imputed(draws=False),
        "the same, drawing": imputed(draws=True),
        "mLiNGAM": lambda X: lingam.mLiNGAM().fit(X),
    }
    settings = [("DAG", 10, 0.1), ("hidden", 10, 0.1), ("feedback", 10, 0.1), ("DAG", 20, 0.15)]
    print_header("exact / F", *(f"{kind}, {p}, {share:.0%}" for kind, p, share in settings))
    suites = []
    for kind, p, share in settings:
        tables = [simulate(kind, p, 2000, seed, "mixed") for seed in range(N_SETS)]
        suites.append([(data, with_gaps(data.X, share, i)) for i, data in enumerate(tables)])
    for name, fit in methods.items():
        print_row(name, *(cell(fit, cases[: 5 if name == "mLiNGAM" else None]) for cases in suites))


def groups() -> None:
    def split(X: np.ndarray, sites: np.ndarray) -> list[np.ndarray]:
        return [X[sites == site] for site in range(4)]

    methods = {
        "groups=": lambda X, sites: ours().fit(X, groups=sites),
        "pooled": lambda X, _: ours().fit(X),
        "MultiGroupDirectLiNGAM": lambda *one: lingam.MultiGroupDirectLiNGAM().fit(split(*one)),
    }
    suites: dict[str, list] = {"DAG": [], "hidden": [], "feedback": []}
    for kind, cases in suites.items():
        for seed in range(N_SETS):
            data, rng = simulate(kind, 10, 2000, seed, "mixed"), np.random.default_rng(seed)
            sites, levels = rng.integers(4, size=2000), rng.normal(size=(4, 10))
            cases.append((data, data.X + levels[sites] * data.X.std(axis=0), sites))
    print_header("four sites: exact / F", *suites)
    for name, fit in methods.items():
        print_row(name, *(cell(fit, cases) for cases in suites.values()))


def time() -> None:
    print_header("50 variables, rows", "complete, s", "10% imputed, s", "IterativeImputer alone, s")
    ours(missing="impute").fit(with_gaps(simulate("feedback", 10, 500, 0).X, 0.1, 0))
    for n in (10_000, 40_000):
        X = simulate("DAG", 50, n, 0).X
        gappy, fit = with_gaps(X, 0.1, 0), ours(missing="impute").fit
        print_row(n, seconds(fit, X), seconds(fit, gappy), seconds(IterativeImputer().fit, gappy))


if __name__ == "__main__":
    run_parts(__doc__, missing, groups, time)
