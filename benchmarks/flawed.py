"""Order and blocks beside DirectLiNGAM, where the linear model only nearly holds."""

import re
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import lingam
import numpy as np
from common import print_header, print_row, run_parts
from scipy.signal import lfilter

from lingam_group import GroupLiNGAM
from lingam_group.datasets import ChainGraphData, make_chain_graph

N_ROWS, N_SETS = 3000, 30


def unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0)


class Flaw(NamedTuple):
    """Changes to the disturbances, to how each joins its parents' effects, and to the table."""

    disturb: Callable = lambda rng, E: E
    join: Callable = lambda rng, effects, e: effects.sum(axis=1) + e
    record: Callable = lambda rng, X: X


def interaction(rng: np.random.Generator, effects: np.ndarray, e: np.ndarray) -> np.ndarray:
    product = unit(effects[:, 0] * effects[:, 1]) if effects.shape[1] > 1 else 0
    return effects.sum(axis=1) + e + 0.3 * e.std() * product


def imputed(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    return np.where(rng.random(X.shape) < 0.03, X.mean(axis=0), X)


def selected(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    return X[unit(X[:, -1]) + rng.normal(size=len(X)) > -1.2]


def heaped(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    return np.where(rng.random(X.shape) < 0.4, np.round(unit(X)), unit(X))


# Kinds of misfit like those that the weights were fitted on.
KNOWN = {
    "none": Flaw(),
    "uneven noise": Flaw(
        join=lambda _, d, e: d.sum(1) + e * np.exp(0.3 * unit(d.sum(1)).clip(-2, 2))
    ),
    "curves": Flaw(join=lambda _, d, e: d.sum(1) + e + 0.2 * d.sum(1).std() * abs(unit(d.sum(1)))),
    "shared scale": Flaw(disturb=lambda rng, E: E * rng.choice([1, 1, 2], (len(E), 1))),
    "serial rows": Flaw(disturb=lambda _, E: lfilter([1], [1, -0.8], E, axis=0)),
    "seven-point ratings": Flaw(record=lambda _, X: np.round(1.2 * unit(X)).clip(-3, 3)),
    "interactions": Flaw(join=interaction),
}
# Kinds that the weights never saw.
UNSEEN = {
    "slopes drift": Flaw(join=lambda _, d, e: d.sum(1) * np.linspace(0.6, 1.4, len(e)) + e),
    "3% mean-imputed": Flaw(record=imputed),
    "selection on an outcome": Flaw(record=selected),
    "heaped answers": Flaw(record=heaped),
    "1% garbage rows": Flaw(
        record=lambda rng, X: np.vstack([unit(X), rng.normal(0, 2, (len(X) // 100, X.shape[1]))])
    ),
}
# Outcomes of two standardised columns and noise. The weights never saw the last three kinds.
OUTCOMES = {
    "a product": lambda a, b, e: a + b + a * b + e,
    "stretched": lambda a, b, e: np.exp(unit(a + b + e).clip(-4, 4)),
    "a wave": lambda a, b, e: np.sin(1.5 * unit(a + b)) + 0.3 * e,
    "a rank": lambda a, b, e: (a + b + e).argsort().argsort(),
    "a distance": lambda a, b, e: np.abs(unit(a + b + e) + 0.7),
}


def simulate(flaw: Flaw, kind: str, seed: int) -> tuple[ChainGraphData, np.ndarray]:
    """Return the truth, and its table made again with the flaw on the edges between blocks."""
    shape = {"n_blocks": 8} if kind == "DAG" else {"n_blocks": 6, "tie": kind}
    data = make_chain_graph(
        8, N_ROWS, max_parents=2, noise="mixed", shuffle=False, random_state=seed, **shape
    )
    rng, weights, X = np.random.default_rng(seed), data.coefficients, np.zeros_like(data.X)
    errors = flaw.disturb(rng, data.X - data.X @ weights.T)
    for block in data.blocks:
        for variable in block:
            parents = np.setdiff1d(np.flatnonzero(weights[variable]), block)
            effects, error = X[:, parents] * weights[variable, parents], errors[:, variable]
            X[:, variable] = flaw.join(rng, effects, error) if len(parents) else error
        inside = np.eye(len(block)) - weights[np.ix_(block, block)]
        X[:, block] = np.linalg.solve(inside, X[:, block].T).T
    return data, flaw.record(rng, X)


def shares(data: ChainGraphData, order: list, columns: np.ndarray) -> list[float]:
    """Return the shares of pairs that are in order, reversed, and rightly kept together."""
    labels, true_labels = np.empty((2, len(columns)))
    for position, block in enumerate(order):
        labels[columns[block]] = position
    for position, block in enumerate(data.blocks):
        true_labels[block] = position
    signs, mates = (
        np.sign(labels[:, None] - labels),
        np.triu(true_labels[:, None] == true_labels, 1),
    )
    ordered = signs[data.ancestors]
    return [(ordered > 0).mean(), (ordered < 0).mean(), (signs[mates] == 0).mean()]


def table(flaws: dict[str, Flaw]) -> None:
    print_header("flaw", "ours", "loops kept", "hidden causes kept", "delta=0", "DirectLiNGAM")
    for name, flaw in flaws.items():
        found = np.empty((3, N_SETS, 3, 3))
        for k, kind in enumerate(("DAG", "feedback", "hidden")):
            for seed in range(N_SETS):
                data, X = simulate(flaw, kind, seed)
                columns = np.random.default_rng(seed).permutation(X.shape[1])
                X = X[:, columns]
                orders = [GroupLiNGAM(delta=d, pruning="none").fit(X).blocks_ for d in (None, 0)]
                orders.append(lingam.DirectLiNGAM().fit(X).causal_order_)
                found[k, seed] = [shares(data, order, columns) for order in orders]
        ours, strict, direct = (f"{m[0]:.2f} / {m[1]:.2f}" for m in found.mean(axis=(0, 1)))
        kept = (f"{share:.2f}" for share in found[1:, :, 0, 2].mean(axis=1))
        print_row(name, ours, *kept, strict, direct)


def known() -> None:
    table(KNOWN)


def unseen() -> None:
    table(UNSEEN)


def with_outcomes(form: Callable, count: int, seed: int) -> tuple[ChainGraphData, np.ndarray]:
    """Return a linear DAG of six variables, and its table with ``count`` flawed outcomes."""
    data = make_chain_graph(6, N_ROWS, n_blocks=6, max_parents=2, noise="mixed", random_state=seed)
    rng, X, made = np.random.default_rng(seed), unit(data.X), []
    for _ in range(count):
        a, b = X.T[rng.choice(6, 2, replace=False)]
        made.append(form(a, b * np.sign(a @ b), rng.uniform(-1.7, 1.7, N_ROWS)))
    return data, np.column_stack([X, *made])


def outcomes() -> None:
    print_header("outcome", "count", "ours", "DirectLiNGAM", "just those are named")
    for (name, form), count in product(OUTCOMES.items(), (1, 2)):
        found, is_named = [], []
        for data, X in (with_outcomes(form, count, seed) for seed in range(2 * N_SETS)):
            model = GroupLiNGAM(pruning="bic").fit(X)
            effects, causes = data.ancestors.nonzero()
            ranks = model.block_labels_, np.argsort(lingam.DirectLiNGAM().fit(X).causal_order_)
            gaps = [rank[effects] - rank[causes] for rank in ranks]
            found.append([[(gap > 0).mean(), (gap < 0).mean()] for gap in gaps])
            section = model.summary().partition("fit the model badly: ")[2].split("\n")[0]
            is_named.append({*map(int, re.findall(r"x(\d+)", section))} == {*range(6, 6 + count)})
        ours, direct = (f"{right:.2f} / {wrong:.2f}" for right, wrong in np.mean(found, axis=0))
        print_row(name, count, ours, direct, float(np.mean(is_named)))


if __name__ == "__main__":
    run_parts(__doc__, known, unseen, outcomes)
