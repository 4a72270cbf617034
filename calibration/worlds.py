"""Simulated tables with a known graph: many structures, noises, sizes and kinds of flaw."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from known import Known
from scipy.signal import lfilter
from scipy.sparse.csgraph import connected_components

Rng = np.random.Generator


def standardise(values: np.ndarray) -> np.ndarray:
    """Give each column mean 0 and variance 1."""
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)


def signed_uniform(rng: Rng, low: float, high: float, count: int | None = None) -> np.ndarray:
    """Draw magnitudes uniformly between ``low`` and ``high``, each with a random sign."""
    return rng.uniform(low, high, count) * rng.choice([-1, 1], count)


def _warped_normal(rng: Rng, n_rows: int) -> np.ndarray:
    z = rng.normal(size=n_rows)
    return np.copysign(np.abs(z) ** rng.choice([0.55, 0.7, 0.8, 1.25, 1.5, 1.9]), z)


SHAPES: list[Callable[[Rng, int], np.ndarray]] = [
    _warped_normal,
    lambda rng, n_rows: rng.random(n_rows),
    lambda rng, n_rows: rng.laplace(size=n_rows),
    lambda rng, n_rows: rng.gamma(rng.uniform(0.8, 5), size=n_rows),
    lambda rng, n_rows: rng.lognormal(0, rng.uniform(0.3, 0.8), n_rows),
    lambda rng, n_rows: rng.standard_t(rng.uniform(3, 6), n_rows),
    lambda rng, n_rows: rng.beta(rng.uniform(0.7, 2), rng.uniform(1, 5), n_rows),
    lambda rng, n_rows: (
        rng.normal(size=n_rows) + rng.uniform(3, 5) * (rng.random(n_rows) < rng.uniform(0.3, 0.5))
    ),
]


def draw_noise(rng: Rng, n_rows: int, count: int, gaussian: float) -> np.ndarray:
    """Return columns of one shape or of many, of which a share is Gaussian."""
    shapes = rng.integers(len(SHAPES), size=count if rng.random() < 0.6 else 1)
    columns = [
        rng.normal(size=n_rows) if rng.random() < gaussian else SHAPES[shape](rng, n_rows)
        for shape in np.resize(shapes, count)
    ]
    return standardise(np.transpose(columns)) * rng.choice([-1, 1], count)


# Mechanisms join a variable's parents, each times its weight, and its noise. Every flaw has a
# strength from 0.3 to 1.


def _uneven(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    z = standardise(parts.sum(axis=1)) * rng.choice([-1, 1])
    forms = np.exp(0.45 * z.clip(-2.5, 2.5)), 1 + 0.8 * z / np.hypot(1, z), (3 + z).clip(0.5) / 3
    return parts.sum(axis=1) + noise * forms[rng.integers(3)] ** strength


def _curved(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    drive = parts.sum(axis=1)
    z = standardise(drive if rng.random() < 0.7 else parts[:, 0]) * rng.choice([-1, 1])
    forms = np.maximum(z, 0), np.tanh(z), np.exp(0.5 * z.clip(-3, 3)), np.hypot(1, z)
    curve = (
        signed_uniform(rng, 0.3, 0.5) * strength * drive.std() * standardise(forms[rng.integers(4)])
    )
    return drive + curve + noise


def _interacting(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    product = standardise(np.tanh(standardise(parts[:, 0])) * standardise(parts[:, -1]))
    return parts.sum(axis=1) + signed_uniform(rng, 0.3, 0.5) * strength * product + noise


def _pooled(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    n_sites = 2 + len(noise) % 5  # the same for every variable of a table
    slopes, scales = 1 + 0.45 * strength * rng.uniform(-1, 1, (2, n_sites))
    site = np.arange(len(noise)) % n_sites
    return parts.sum(axis=1) * slopes[site] + noise * scales[site]


def _multiplied(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = parts.sum(axis=1) + noise
    return total.std() * standardise(np.exp(0.6 * strength * standardise(total).clip(-4, 4)))


def _yes_or_no(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = parts.sum(axis=1) + noise
    return (
        standardise(total > np.quantile(total, rng.uniform(0.2, 0.8)))
        if rng.random() < 0.4
        else total
    )


def _counted(rng: Rng, strength: float, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    total = standardise(parts.sum(axis=1) + 0.5 * noise).clip(-3, 3)
    return 1.4 * standardise(rng.poisson(rng.uniform(0.3, 8) * np.exp(0.6 * total)))


def _far_from_linear(rng: Rng, parts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return an outcome that saturates, multiplies, has a bottleneck, or is on a bent scale."""
    drive = standardise(parts.sum(axis=1))
    first, last = standardise(parts[:, [0, -1]]).T
    total = standardise(drive + noise * rng.uniform(0.5, 1.3))
    shift = rng.uniform(-0.8, 0.8)
    means = (
        np.tanh(rng.uniform(1, 3) * (drive + shift)),
        np.maximum(drive + shift, 0),
        (first + rng.uniform(0.7, 2)) * (last + rng.uniform(0.7, 2)),
        parts.min(axis=1),
    )
    scales = np.tanh(total + shift), np.exp(0.8 * total.clip(-4, 4)), total * np.abs(total)
    forms = [*(standardise(mean) + noise * rng.uniform(0.3, 0.9) for mean in means), *scales]
    return forms[rng.integers(len(forms))]


# Changes to the disturbances, before they act.


def _shared_scale(rng: Rng, strength: float, noise: np.ndarray) -> np.ndarray:
    z = rng.normal(size=(len(noise), 1))
    return noise * np.exp(0.5 * strength * (z if rng.random() < 0.6 else standardise(z > 0.5)))


def _serial(rng: Rng, strength: float, noise: np.ndarray) -> np.ndarray:
    poles = [1, -0.95 * strength**0.4]
    if rng.random() < 0.4:
        return standardise(lfilter([1], poles, noise, axis=0))
    ranks = lfilter([1], poles, rng.normal(size=noise.shape), axis=0).argsort(0).argsort(0)
    return np.take_along_axis(np.sort(noise, axis=0), ranks, axis=0)


def _few_valued(rng: Rng, strength: float, noise: np.ndarray) -> np.ndarray:
    cuts = np.quantile(noise, rng.uniform(0.1, 0.9, rng.integers(1, 4)), axis=0)
    return standardise((noise > cuts[:, None]).sum(axis=0))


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
    X[:, column] = standardise(forms[rng.integers(len(forms))])
    return X


def _bent_scales(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    return standardise(
        np.exp(X.clip(-4, 4) * strength * signed_uniform(rng, 0.05, 0.45, X.shape[1]))
    )


def _stray_cells(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    return np.where(rng.random(X.shape) < 0.02 * strength, rng.permuted(X, axis=0), X)


def _sluggish(rng: Rng, strength: float, X: np.ndarray) -> np.ndarray:
    """Read each column through an instrument that lags by its own amount, and errs."""
    lags = (rng.uniform(0.4, 0.8) + 0.15 * strength * rng.uniform(-1, 1, X.shape[1])).tolist()
    read = [lfilter([1], [1, -lag], column) for lag, column in zip(lags, X.T, strict=True)]
    return _mismeasured(rng, strength / 2, standardise(np.transpose(read)))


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


def _structure(rng: Rng, kind: str, n_variables: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the loops, and the sets of variables that share a hidden cause."""
    if kind == "dense hidden causes":
        counts = rng.integers(2, 5, rng.integers(1, 4)).clip(max=n_variables - 1)
        hidden = [rng.choice(n_variables, count, replace=False) for count in counts]
        loop = rng.integers(n_variables - 1) + np.arange(2)
        loops = [loop] if rng.random() < 0.4 else []
        return loops, hidden
    if kind == "one block":
        return (
            ([np.arange(n_variables)], []) if rng.random() < 0.6 else ([], [np.arange(n_variables)])
        )
    loop_share = rng.choice([0, 0, 0.5, 1])
    tied_share = rng.choice([0, 0.25, 0.35, 0.5]) if n_variables > 2 else 0.5
    tied_share = {"items": rng.choice([0.4, 0.9]), "nearly Gaussian": 0}.get(kind, tied_share)
    loops = []
    hidden = []
    start = 0
    while start < n_variables - 1:
        count = rng.choice([2, 2, 2, 3, 3, 4]) if rng.random() < tied_share else 1
        count += rng.integers(4) * (count > 1 and kind == "items")
        members = np.arange(start, min(start + count, n_variables))
        if count > 1:
            if rng.random() < loop_share and kind != "items":
                loops.append(members)
            else:
                hidden.append(members)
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


def _tallies(rng: Rng, n_variables: int, n_rows: int) -> World:
    """Return counts of events, each of which sets off later ones; the first are often zero."""
    X = np.empty((n_rows, n_variables))
    edges = np.zeros((n_variables, n_variables), bool)
    for variable in range(n_variables):
        parents = rng.choice(variable, min(variable, rng.choice([1, 1, 2])), replace=False)
        edges[parents, variable] = True
        base_rate = rng.gamma(rng.uniform(0.2, 2), rng.uniform(0.1, 1) if variable else 2, n_rows)
        shares = rng.uniform(0.4, 1.3, len(parents)) / max(len(parents), 1)
        X[:, variable] = rng.poisson(base_rate + X[:, parents] @ shares)
    return World("tallies", X, edges, np.zeros_like(edges))


def _questionnaire(rng: Rng, n_rows: int) -> World:
    """Return ratings of related traits, with side loadings, twin items and a style of answering."""
    count = rng.integers(2, 7)
    scales = np.repeat(np.arange(count), rng.integers(3, 8, count))
    n_variables = len(scales)
    mess = rng.uniform(0.3, 1)
    traits = standardise(
        rng.normal(size=(n_rows, count)) + rng.normal(0, rng.random(), (n_rows, 1))
    )
    loadings = np.eye(count)[scales].T * signed_uniform(rng, 0.45, 1.3, n_variables)
    X = traits @ (loadings + rng.normal(0, 0.2 * mess, loadings.shape))
    X += rng.normal(size=X.shape) + rng.normal(0, 0.4 * mess, (n_rows, 1))
    for twins in rng.integers(n_variables - 1, size=n_variables // 5):
        X[:, twins : twins + 2] += rng.normal(0, 0.6 * mess, (n_rows, 1))
    X = np.round(standardise(X) * 1.3 + rng.normal(0, 0.7, n_variables)).clip(
        -2, rng.integers(1, 5)
    )
    return World(
        "questionnaire", X, np.zeros((n_variables, n_variables), bool), scales[:, None] == scales
    )


def make_world(kind: str, seed: int) -> World:
    """Return one table of that kind."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    n_variables = (
        2 if kind == "two columns" else int(rng.choice([3, 4, 5, 6, 7, 8, 8, 10, 12, 16, 24]))
    )
    if kind == "one block":
        n_variables = int(rng.integers(3, 6))
    if kind == "wild tails":
        n_variables = int(rng.integers(3, 9))
    n_rows = int(np.exp(rng.triangular(np.log(100), np.log(3000), np.log(20_000))))
    if kind == "tallies":
        return _tallies(rng, min(n_variables, 8), n_rows)
    if kind == "questionnaire":
        return _questionnaire(rng, n_rows)
    loops, hidden = _structure(rng, kind, n_variables)
    flaws = _flaws_of(rng, kind)
    strength = rng.uniform(0.3, 1)
    gaussian = rng.choice({"nearly Gaussian": [0.5, 1], "items": [0, 0.5, 1]}.get(kind, [0]))
    noise = draw_noise(rng, n_rows, n_variables + len(hidden), gaussian)
    if kind == "skewed throughout":  # as amounts are; a hidden cause then looks most like a curve
        noise = standardise(rng.gamma(rng.uniform(0.6, 2.5), size=noise.shape))
    if kind == "wild tails":  # under which a true tie is as large as a real table's misfit
        z = rng.normal(size=noise.shape)
        if rng.random() < 0.4:
            noise = standardise(np.exp(z * rng.uniform(0.6, 1)))
        else:
            noise = standardise(z**3 + z * rng.random())
    for flaw in flaws:
        if flaw.disturb:
            noise = flaw.disturb(rng, strength, noise)
    X = noise[:, :n_variables] * rng.uniform(0.5, 1.4, n_variables)
    causes = noise[:, n_variables:]

    edges = np.zeros((n_variables, n_variables), bool)
    shares_a_cause = np.zeros((n_variables, n_variables), bool)
    max_parents = rng.choice([1, 2, 2, 3, 3, 6])
    flawed_share = rng.choice([0.3, 1, 1, 1])

    def parents_of(members: np.ndarray | int, first: int) -> np.ndarray:
        count = min(rng.integers(1, max_parents + 1), first) * (rng.random() < 0.93)
        parents = rng.choice(first, count, replace=False)
        edges[np.ix_(parents, np.atleast_1d(members))] = True
        parts = standardise(X[:, parents]) * signed_uniform(rng, 0.4, 1, count)
        return parts * rng.uniform(0.5, 1.5) / max(parts.sum(axis=1).std(), 1e-9)

    for variable in range(n_variables):
        loop = next((loop for loop in loops if variable in loop), [variable])
        its_causes = [index for index, members in enumerate(hidden) if variable in members]
        shared = causes[:, its_causes] @ signed_uniform(rng, 0.6, 1.5, len(its_causes))
        if kind == "items" and its_causes:  # the causes act on the hidden thing, not on its items
            members = hidden[its_causes[0]]
            if variable == members[0]:
                causes[:, its_causes[0]] += parents_of(members, variable).sum(axis=1)
                loading = rng.uniform(0.6, 2)
            X[:, variable] = standardise(X[:, variable])
            X[:, variable] += (
                standardise(causes[:, its_causes[0]]) * loading * signed_uniform(rng, 0.8, 1.2)
            )
            continue
        first = (
            hidden[its_causes[0]][0] if its_causes and kind != "dense hidden causes" else variable
        )
        parts = parents_of(variable, loop[0] if rng.random() < 0.3 else min(first, loop[0]))
        joins = [flaw.join for flaw in flaws if flaw.join and rng.random() < flawed_share]
        if joins and parts.size:
            X[:, variable] = joins[rng.integers(len(joins))](rng, strength, parts, X[:, variable])
        else:
            X[:, variable] += parts.sum(axis=1)
        X[:, variable] += shared
        if len(loop) > 1 and variable == loop[-1]:
            ring = np.roll(np.diag(signed_uniform(rng, 0.3, 0.85, len(loop))), 1, axis=1)
            edges[np.ix_(loop, loop)] = ring != 0
            X[:, loop] = X[:, loop] @ np.linalg.inv(np.eye(len(loop)) - ring)
    for members in hidden:
        shares_a_cause[np.ix_(members, members)] = True
    for flaw in flaws:
        if flaw.record:
            X = flaw.record(rng, strength, standardise(X))
    if kind == "one bad outcome":
        parents = rng.choice(n_variables, min(rng.integers(1, 5), n_variables), replace=False)
        parts = standardise(X[:, parents]) * signed_uniform(rng, 0.4, 1, len(parents))
        X = np.c_[X, _far_from_linear(rng, parts, draw_noise(rng, n_rows, 1, 0.2)[:, 0])]
        edges = np.pad(edges, (0, 1))
        shares_a_cause = np.pad(shares_a_cause, (0, 1))
        edges[parents, -1] = True
    is_exact_pair = n_variables == 2 and not flaws
    return World("two exact columns" if is_exact_pair else kind, X, edges, shares_a_cause)


def simulated_tables(rounds: range) -> Iterator[Known]:
    """Yield `KINDS` tables for each round. Their true pairs are the edges, and the blocks."""
    for kind, count in KINDS.items():
        for seed in range(rounds.start * count, rounds.stop * count):
            world = make_world(kind, seed)
            same_block = world.same_block
            tied = same_block & ~np.eye(len(same_block), dtype=bool)
            yield Known(
                world.kind, f"{kind} {seed}", world.X, world.edges & ~same_block, tied, ~same_block
            )
