"""Simulated tables with a known graph: many structures, noises, sizes and kinds of flaw."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from known import Known
from scipy.signal import lfilter
from scipy.sparse.csgraph import connected_components

Rng = np.random.Generator


def unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)


def signed(rng: Rng, low: float, high: float, count: int | None = None) -> np.ndarray:
    return rng.uniform(low, high, count) * rng.choice([-1, 1], count)


def _warped_normal(rng: Rng, n: int) -> np.ndarray:
    z = rng.normal(size=n)
    return np.copysign(np.abs(z) ** rng.choice([0.55, 0.7, 0.8, 1.25, 1.5, 1.9]), z)


SHAPES: list[Callable[[Rng, int], np.ndarray]] = [
    _warped_normal,
    lambda rng, n: rng.random(n),
    lambda rng, n: rng.laplace(size=n),
    lambda rng, n: rng.gamma(rng.uniform(0.8, 5), size=n),
    lambda rng, n: rng.lognormal(0, rng.uniform(0.3, 0.8), n),
    lambda rng, n: rng.standard_t(rng.uniform(3, 6), n),
    lambda rng, n: rng.beta(rng.uniform(0.7, 2), rng.uniform(1, 5), n),
    lambda rng, n: rng.normal(size=n) + rng.uniform(3, 5) * (rng.random(n) < rng.uniform(0.3, 0.5)),
]


def draw_noise(rng: Rng, n: int, count: int, gaussian: float) -> np.ndarray:
    """Return columns of one shape or of many, of which a share is Gaussian."""
    shapes = rng.integers(len(SHAPES), size=count if rng.random() < 0.6 else 1)
    columns = [
        rng.normal(size=n) if rng.random() < gaussian else SHAPES[shape](rng, n)
        for shape in np.resize(shapes, count)
    ]
    return unit(np.transpose(columns)) * rng.choice([-1, 1], count)


# Mechanisms join a variable's parents, each times its weight, and its noise. Every flaw has a
# strength from 0.3 to 1.


def _uneven(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    z = unit(parts.sum(axis=1)) * rng.choice([-1, 1])
    forms = np.exp(0.45 * z.clip(-2.5, 2.5)), 1 + 0.8 * z / np.hypot(1, z), (3 + z).clip(0.5) / 3
    return parts.sum(axis=1) + noise * forms[rng.integers(3)] ** strength


def _curved(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    drive = parts.sum(axis=1)
    z = unit(drive if rng.random() < 0.7 else parts[:, 0]) * rng.choice([-1, 1])
    forms = np.maximum(z, 0), np.tanh(z), np.exp(0.5 * z.clip(-3, 3)), np.hypot(1, z)
    return (
        drive
        + signed(rng, 0.3, 0.5) * strength * drive.std() * unit(forms[rng.integers(4)])
        + noise
    )


def _interacting(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    product = unit(np.tanh(unit(parts[:, 0])) * unit(parts[:, -1]))
    return parts.sum(axis=1) + signed(rng, 0.3, 0.5) * strength * product + noise


def _pooled(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    n_sites = 2 + len(noise) % 5  # the same for every variable of a table
    slopes, scales = 1 + 0.45 * strength * rng.uniform(-1, 1, (2, n_sites))
    site = np.arange(len(noise)) % n_sites
    return parts.sum(axis=1) * slopes[site] + noise * scales[site]


def _multiplied(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = parts.sum(axis=1) + noise
    return total.std() * unit(np.exp(0.6 * strength * unit(total).clip(-4, 4)))


def _yes_or_no(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = parts.sum(axis=1) + noise
    return unit(total > np.quantile(total, rng.uniform(0.2, 0.8))) if rng.random() < 0.4 else total


def _counted(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = unit(parts.sum(axis=1) + 0.5 * noise).clip(-3, 3)
    return 1.4 * unit(rng.poisson(rng.uniform(0.3, 8) * np.exp(0.6 * total)))


def _far_from_linear(rng: Rng, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return an outcome that saturates, multiplies, has a bottleneck, or is on a bent scale."""
    drive, (first, last) = unit(parts.sum(axis=1)), unit(parts[:, [0, -1]]).T
    total, shift = unit(drive + noise * rng.uniform(0.5, 1.3)), rng.uniform(-0.8, 0.8)
    means = (
        np.tanh(rng.uniform(1, 3) * (drive + shift)),
        np.maximum(drive + shift, 0),
        (first + rng.uniform(0.7, 2)) * (last + rng.uniform(0.7, 2)),
        parts.min(axis=1),
    )
    scales = np.tanh(total + shift), np.exp(0.8 * total.clip(-4, 4)), total * np.abs(total)
    forms = [*(unit(mean) + noise * rng.uniform(0.3, 0.9) for mean in means), *scales]
    return forms[rng.integers(len(forms))]


# Changes to the disturbances, before they act.


def _shared_scale(rng: Rng, strength: float, noise: np.ndarray) -> np.ndarray:
    z = rng.normal(size=(len(noise), 1))
    return noise * np.exp(0.5 * strength * (z if rng.random() < 0.6 else unit(z > 0.5)))


def _serial(rng: Rng, strength: float, noise: np.ndarray) -> np.ndarray:
    poles = [1, -0.95 * strength**0.4]
    if rng.random() < 0.4:
        return unit(lfilter([1], poles, noise, axis=0))
    ranks = lfilter([1], poles, rng.normal(size=noise.shape), axis=0).argsort(0).argsort(0)
    return np.take_along_axis(np.sort(noise, axis=0), ranks, axis=0)


def _few_valued(rng: Rng, strength: float, noise: np.ndarray) -> np.ndarray:
    cuts = np.quantile(noise, rng.uniform(0.1, 0.9, rng.integers(1, 4)), axis=0)
    return unit((noise > cuts[:, None]).sum(axis=0))


# Changes to the finished table, whose columns are standardised.


def _mismeasured(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    errors = strength * rng.uniform(0.25, 0.45, X.shape[1]) * rng.choice([1, 1, 1, 2])
    return X + errors * rng.normal(size=X.shape)


def _rated(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    top = rng.integers(2, 6)
    is_rated = rng.random(X.shape[1]) < rng.choice([0.4, 1])
    return np.where(is_rated, np.round(X * top / rng.uniform(2, 3)).clip(-top, top), X)


def _censored(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    sides = rng.choice([-1, 1], X.shape[1])
    bounded = sides * np.maximum(sides * X, np.quantile(sides * X, 0.25 * strength, axis=0))
    return np.where(rng.random(X.shape[1]) < rng.choice([0.5, 1]), bounded, X)


def _one_bad_column(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    column = rng.integers(X.shape[1])
    z = X[:, column].clip(-4, 4)
    forms = np.exp(z), np.maximum(z, -0.3), z * np.abs(z), np.tanh(1.5 * z), np.round(z)
    X[:, column] = unit(forms[rng.integers(len(forms))])
    return X


def _bent_scales(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    return unit(np.exp(X.clip(-4, 4) * strength * signed(rng, 0.05, 0.45, X.shape[1])))


def _stray_cells(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    return np.where(rng.random(X.shape) < 0.02 * strength, rng.permuted(X, axis=0), X)


def _sluggish(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    """Read each column through an instrument that lags by its own amount, and errs."""
    lags = (rng.uniform(0.4, 0.8) + 0.15 * strength * rng.uniform(-1, 1, X.shape[1])).tolist()
    read = [lfilter([1], [1, -lag], column) for lag, column in zip(lags, X.T, strict=True)]
    return _mismeasured(rng, strength / 2, unit(np.transpose(read)))


class Flaw(NamedTuple):
    """A way in which a table departs from the model, at one of three stages."""

    join: Callable | None = None
    disturb: Callable | None = None
    record: Callable | None = None


FLAWS = {
    "uneven noise": Flaw(join=_uneven),
    "curves": Flaw(join=_curved),
    "interactions": Flaw(join=_interacting),
    "pooled sites": Flaw(join=_pooled),
    "effects multiply": Flaw(join=_multiplied),
    "yes or no": Flaw(join=_yes_or_no),
    "counts": Flaw(join=_counted),
    "shared scale": Flaw(disturb=_shared_scale),
    "serial rows": Flaw(disturb=_serial),
    "few-valued noise": Flaw(disturb=_few_valued),
    "errors of measurement": Flaw(record=_mismeasured),
    "ratings": Flaw(record=_rated),
    "floors and ceilings": Flaw(record=_censored),
    "one bad column": Flaw(record=_one_bad_column),
    "bent scales": Flaw(record=_bent_scales),
    "stray cells": Flaw(record=_stray_cells),
    "sluggish sensors": Flaw(disturb=_shared_scale, record=_sluggish),
}
# Each kind of table, and how many of it there are in one round.
KINDS = {
    "exact": 8,
    "dense hidden causes": 3,
    "two columns": 3,
    "one block": 2,
    "nearly Gaussian": 4,
    "items": 4,
    "tallies": 1,
    **dict.fromkeys(FLAWS, 1),
    "curves": 3,
    "ratings": 4,
    "one bad column": 2,
    "errors of measurement": 2,
    "several flaws": 3,
    "noisy sensors": 2,
    "questionnaire": 1,
    "skewed throughout": 3,
    "wild tails": 3,
    "one bad outcome": 4,
}


class World(NamedTuple):
    """A table and its truth. Matrices are [from, to]."""

    kind: str
    X: np.ndarray
    edges: np.ndarray
    shares_a_cause: np.ndarray

    @property
    def same_block(self) -> np.ndarray:
        labels = connected_components(self.edges | self.shares_a_cause, connection="strong")[1]
        return labels[:, None] == labels


def _structure(rng: Rng, kind: str, size: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the loops, and the sets of variables that share a hidden cause."""
    if kind == "dense hidden causes":
        counts = rng.integers(2, 5, rng.integers(1, 4)).clip(max=size - 1)
        hidden = [rng.choice(size, count, replace=False) for count in counts]
        return [rng.integers(size - 1) + np.arange(2)] * (rng.random() < 0.4), hidden
    if kind == "one block":
        return ([np.arange(size)], []) if rng.random() < 0.6 else ([], [np.arange(size)])
    loop_share = rng.choice([0, 0, 0.5, 1])
    tied_share = rng.choice([0, 0.25, 0.35, 0.5]) if size > 2 else 0.5
    tied_share = {"items": rng.choice([0.4, 0.9]), "nearly Gaussian": 0}.get(kind, tied_share)
    loops, hidden, start = [], [], 0
    while start < size - 1:
        count = rng.choice([2, 2, 2, 3, 3, 4]) if rng.random() < tied_share else 1
        count += rng.integers(4) * (count > 1 and kind == "items")
        members = np.arange(start, min(start + count, size))
        if count > 1:
            (loops if rng.random() < loop_share and kind != "items" else hidden).append(members)
        start += count
    return loops, hidden


def _flaws_of(rng: Rng, kind: str) -> list[Flaw]:
    if kind in FLAWS:
        return [FLAWS[kind]]
    if kind == "noisy sensors":
        return [FLAWS[name] for name in ("shared scale", "curves", "errors of measurement")]
    count = {"several flaws": 3, "two columns": rng.integers(2), "items": rng.integers(3)}
    if kind == "items" and rng.random() < 0.4:
        return [FLAWS["ratings"]]
    if kind == "two columns" and rng.random() < 0.3:
        return [FLAWS["uneven noise"]]
    return [FLAWS[name] for name in rng.choice(list(FLAWS), count.get(kind, 0), replace=False)]


def _tallies(rng: Rng, size: int, n_rows: int) -> World:
    """Return counts of events, each of which sets off later ones; the first are often zero."""
    X, edges = np.empty((n_rows, size)), np.zeros((size, size), bool)
    for variable in range(size):
        parents = rng.choice(variable, min(variable, rng.choice([1, 1, 2])), replace=False)
        edges[parents, variable] = True
        own = rng.gamma(rng.uniform(0.2, 2), rng.uniform(0.1, 1) if variable else 2, n_rows)
        shares = rng.uniform(0.4, 1.3, len(parents)) / max(len(parents), 1)
        X[:, variable] = rng.poisson(own + X[:, parents] @ shares)
    return World("tallies", X, edges, np.zeros_like(edges))


def _questionnaire(rng: Rng, n_rows: int) -> World:
    """Return ratings of related traits, with side loadings, twin items and a style of answering."""
    scales = np.repeat(np.arange(count := rng.integers(2, 7)), rng.integers(3, 8, count))
    size, mess = len(scales), rng.uniform(0.3, 1)
    traits = unit(rng.normal(size=(n_rows, count)) + rng.normal(0, rng.random(), (n_rows, 1)))
    loadings = np.eye(count)[scales].T * signed(rng, 0.45, 1.3, size)
    X = traits @ (loadings + rng.normal(0, 0.2 * mess, loadings.shape))
    X += rng.normal(size=X.shape) + rng.normal(0, 0.4 * mess, (n_rows, 1))
    for twins in rng.integers(size - 1, size=size // 5):
        X[:, twins : twins + 2] += rng.normal(0, 0.6 * mess, (n_rows, 1))
    X = np.round(unit(X) * 1.3 + rng.normal(0, 0.7, size)).clip(-2, rng.integers(1, 5))
    return World("questionnaire", X, np.zeros((size, size), bool), scales[:, None] == scales)


def make_world(kind: str, seed: int) -> World:
    """Return one table of that kind."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    size = 2 if kind == "two columns" else int(rng.choice([3, 4, 5, 6, 7, 8, 8, 10, 12, 16, 24]))
    size = int(rng.integers(3, 6)) if kind == "one block" else size
    size = int(rng.integers(3, 9)) if kind == "wild tails" else size
    n_rows = int(np.exp(rng.triangular(np.log(100), np.log(3000), np.log(20_000))))
    if kind == "tallies":
        return _tallies(rng, min(size, 8), n_rows)
    if kind == "questionnaire":
        return _questionnaire(rng, n_rows)
    loops, hidden = _structure(rng, kind, size)
    flaws, strength = _flaws_of(rng, kind), rng.uniform(0.3, 1)
    gaussian = rng.choice({"nearly Gaussian": [0.5, 1], "items": [0, 0.5, 1]}.get(kind, [0]))
    noise = draw_noise(rng, n_rows, size + len(hidden), gaussian)
    if kind == "skewed throughout":  # as amounts are; a hidden cause then looks most like a curve
        noise = unit(rng.gamma(rng.uniform(0.6, 2.5), size=noise.shape))
    if kind == "wild tails":  # under which a true tie is as large as a real table's misfit
        z = rng.normal(size=noise.shape)
        noise = unit(
            np.exp(z * rng.uniform(0.6, 1)) if rng.random() < 0.4 else z**3 + z * rng.random()
        )
    for flaw in flaws:
        noise = flaw.disturb(rng, strength, noise) if flaw.disturb else noise
    X, causes = noise[:, :size] * rng.uniform(0.5, 1.4, size), noise[:, size:]

    edges, shares = np.zeros((2, size, size), bool)
    most_parents, flawed_share = rng.choice([1, 2, 2, 3, 3, 6]), rng.choice([0.3, 1, 1, 1])

    def parents_of(members: np.ndarray | int, first: int) -> np.ndarray:
        count = min(rng.integers(1, most_parents + 1), first) * (rng.random() < 0.93)
        parents = rng.choice(first, count, replace=False)
        edges[np.ix_(parents, np.atleast_1d(members))] = True
        parts = unit(X[:, parents]) * signed(rng, 0.4, 1, count)
        return parts * rng.uniform(0.5, 1.5) / max(parts.sum(axis=1).std(), 1e-9)

    for variable in range(size):
        loop = next((loop for loop in loops if variable in loop), [variable])
        own = [index for index, members in enumerate(hidden) if variable in members]
        shared = causes[:, own] @ signed(rng, 0.6, 1.5, len(own))
        if kind == "items" and own:  # the causes act on the hidden thing, not on its items
            members = hidden[own[0]]
            if variable == members[0]:
                causes[:, own[0]] += parents_of(members, variable).sum(axis=1)
                loading = rng.uniform(0.6, 2)
            X[:, variable] = unit(X[:, variable])
            X[:, variable] += unit(causes[:, own[0]]) * loading * signed(rng, 0.8, 1.2)
            continue
        first = hidden[own[0]][0] if own and kind != "dense hidden causes" else variable
        parts = parents_of(variable, loop[0] if rng.random() < 0.3 else min(first, loop[0]))
        joins = [flaw.join for flaw in flaws if flaw.join and rng.random() < flawed_share]
        if joins and parts.size:
            X[:, variable] = joins[rng.integers(len(joins))](rng, strength, parts, X[:, variable])
        else:
            X[:, variable] += parts.sum(axis=1)
        X[:, variable] += shared
        if len(loop) > 1 and variable == loop[-1]:
            ring = np.roll(np.diag(signed(rng, 0.3, 0.85, len(loop))), 1, axis=1)
            edges[np.ix_(loop, loop)] = ring != 0
            X[:, loop] = X[:, loop] @ np.linalg.inv(np.eye(len(loop)) - ring)
    for members in hidden:
        shares[np.ix_(members, members)] = True
    for flaw in flaws:
        X = flaw.record(rng, strength, unit(X)) if flaw.record else X
    if kind == "one bad outcome":
        parents = rng.choice(size, min(rng.integers(1, 5), size), replace=False)
        parts = unit(X[:, parents]) * signed(rng, 0.4, 1, len(parents))
        X = np.c_[X, _far_from_linear(rng, parts, draw_noise(rng, n_rows, 1, 0.2)[:, 0])]
        edges, shares = np.pad(edges, (0, 1)), np.pad(shares, (0, 1))
        edges[parents, -1] = True
    is_exact_pair = size == 2 and not flaws
    return World("two exact columns" if is_exact_pair else kind, X, edges, shares)


def simulated_tables(rounds: range) -> Iterator[Known]:
    """Yield `KINDS` tables for each round. Their true pairs are the edges, and the blocks."""
    for kind, count in KINDS.items():
        for seed in range(rounds.start * count, rounds.stop * count):
            world = make_world(kind, seed)
            same = world.same_block
            tied = same & ~np.eye(len(same), dtype=bool)
            yield Known(world.kind, f"{kind} {seed}", world.X, world.edges & ~same, tied, ~same)
