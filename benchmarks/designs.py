"""Experiments beside permscore and gnies, where they are installed; and covariates at scale."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
from common import print_header, print_row, run_parts, seconds, simulate

from lingam_group import GroupLiNGAM, to_general_graph
from lingam_group.metrics import score_graph

N_SETS, SIZE, N_ROWS = 20, 8, 500
SETTINGS = {
    "DAG": ("DAG", "mixed"),
    "Gaussian DAG": ("DAG", "gaussian"),
    "hidden causes": ("hidden", "mixed"),
    "feedback": ("feedback", "mixed"),
}


def ours(tables: list[np.ndarray], targets: list[int]) -> GroupLiNGAM:
    return GroupLiNGAM(pruning="bic").fit(tables, interventions=dict(enumerate(targets, 1)))


def by_permscore(tables: list[np.ndarray], targets: list[int]) -> np.ndarray:
    import permscore

    return permscore.fit(tables).graph.T  # it finds the targets itself


def by_gnies(tables: list[np.ndarray], targets: list[int]) -> object:
    import gnies

    marks = gnies.fit(tables, known_targets=set(targets), approach="rank")[1].T
    return to_general_graph(np.where(marks * marks.T, np.nan, marks))


METHODS = {
    "ours": ours,
    "ours, plain table alone": lambda tables, _: GroupLiNGAM(pruning="bic").fit(tables[0]),
}
METHODS |= {
    name: fit for name, fit in [("permscore", by_permscore), ("gnies", by_gnies)] if find_spec(name)
}


def study(kind: str, noise: str, seed: int) -> tuple:
    """Return the truth, a plain table and one for each of three targets, and those targets."""
    data, rng, identity = (
        simulate(kind, SIZE, 4 * N_ROWS, seed, noise),
        np.random.default_rng(seed),
        np.eye(SIZE),
    )
    targets, tables = rng.permutation(SIZE)[:3].tolist(), [data.X[:N_ROWS]]
    for own, target in zip(
        np.split(data.X @ (identity - data.coefficients).T, 4)[1:], targets, strict=True
    ):
        own[:, target] = data.X[:, target].std() * rng.normal(1, 1.5, N_ROWS)
        tables.append(
            np.linalg.solve(identity - data.coefficients * (1 - identity[target])[:, None], own.T).T
        )
    return data, tables, targets


def experiments() -> None:
    print_header("ancestors, precision / recall", *SETTINGS, "seconds")
    for name, fit in METHODS.items():
        cells = []
        for setting in SETTINGS.values():
            studies = [study(*setting, seed) for seed in range(N_SETS)]
            means = pd.DataFrame(
                [score_graph(data, fit(*given)) for data, *given in studies]
            ).mean()
            cells.append(f"{means.ancestor_precision:.2f} / {means.ancestor_recall:.2f}")
        print_row(name, *cells, seconds(fit, *studies[0][1:], repeats=3))


def covariates() -> None:
    rng, X = np.random.default_rng(0), simulate("DAG", 6, 1_000_000, 0).X
    firm, day = rng.integers(10_000, size=len(X)), rng.integers(300, size=len(X))
    shifted = X + rng.normal(size=(10_000, 6))[firm] + rng.normal(size=(300, 6))[day]
    model = GroupLiNGAM(pruning="bic").fit(X[:1000])
    print_header("a million rows", "seconds")
    print_row("no covariates", seconds(model.fit, X))
    adjusted = seconds(lambda: model.fit(shifted, groups=day, covariates=pd.Categorical(firm)))
    print_row("300 groups and a category of 10,000 levels", adjusted)


if __name__ == "__main__":
    run_parts(__doc__, experiments, covariates)
