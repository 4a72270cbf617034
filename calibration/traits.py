"""Scales: related traits, each with a few items, and some with observed causes or outcomes."""

from collections.abc import Iterator

import numpy as np
from known import Known
from worlds import draw_noise, signed_uniform, standardise

from lingam_group.datasets import make_chain_graph


def _table(seed: int) -> Known:
    """Simulate one questionnaire. Its tied pairs are the items of one trait."""
    rng = np.random.default_rng([seed, 1939])
    n_rows = int(np.exp(rng.uniform(np.log(150), np.log(5000))))
    n_items = rng.integers(3, rng.choice([4, 5, 8]), rng.integers(1, 6))
    n_items += len(n_items) == 1  # one factor of three items restricts no correlation
    n_causes = rng.choice([0, 0, 1, 2, 3])
    nodes = draw_noise(rng, n_rows, n_causes + len(n_items), rng.choice([0, 0.5, 1]))
    for cause in np.flatnonzero(rng.random(n_causes) < 0.4):
        nodes[:, cause] = standardise(1.0 * (nodes[:, cause] > np.median(nodes[:, cause])))
    for trait in range(max(n_causes, 1), nodes.shape[1]):
        parents = rng.choice(trait, min(trait, rng.integers(1, 4)), replace=False)
        drive = standardise(nodes[:, parents] @ signed_uniform(rng, 0.5, 1, len(parents)))
        share = rng.random() / 2
        nodes[:, trait] = share**0.5 * drive + (1 - share) ** 0.5 * nodes[:, trait]

    labels = n_causes + np.repeat(np.arange(len(n_items)), n_items)
    loadings = signed_uniform(rng, rng.uniform(0.4, 0.7), 0.9, len(labels))
    errors = draw_noise(rng, n_rows, len(labels), rng.choice([0, 1, 1]))
    items = nodes[:, labels] * loadings + errors * np.sqrt(1 - loadings**2)
    # Real items also load a little on other traits.
    cross_loadings = rng.normal(0, rng.choice([0, 0.08, 0.15]), (len(n_items), len(labels)))
    items = standardise(items + nodes[:, n_causes:] @ cross_loadings)
    others = nodes[:, :n_causes]
    if rng.random() < 0.5:
        items = np.round(items * 1.2 + rng.normal(0, 0.4, len(labels))).clip(-2, rng.integers(2, 5))
        if rng.random() < 0.5:  # only its steps can tell an item from an outcome
            outcome = nodes[:, -1] * rng.uniform(0.3, 0.9) + draw_noise(rng, n_rows, 1, 0.5)[:, 0]
            others = np.c_[others, outcome]
    labels = np.append(-1 - np.arange(others.shape[1]), labels)
    same_trait = labels[:, None] == labels
    tied = same_trait & ~np.eye(len(same_trait), dtype=bool)
    X = np.c_[others, items]
    return Known("scales", f"scales {seed}", X, np.zeros_like(same_trait), tied, ~same_trait)


def tables_of_scales(seeds: range) -> Iterator[Known]:
    """Yield a table for each seed."""
    return map(_table, seeds)


def graphs_without_factors(seeds: range) -> Iterator[Known]:
    """Yield Gaussian DAGs, in which a parent and its children are the likeliest to pass for one."""
    for seed in seeds:
        rng = np.random.default_rng([seed, 1904])
        n_variables = int(rng.integers(4, 40))
        n_rows = int(rng.choice([200, 500, 1000, 3000]))
        options = {
            "n_blocks": n_variables,
            "max_parents": int(rng.integers(1, 6)),
            "noise": "gaussian",
        }
        X = make_chain_graph(n_variables, n_rows, random_state=10_000 + seed, **options).X
        nothing = np.zeros((n_variables, n_variables), bool)
        yield Known(
            "no factor", f"graph {seed}", X, nothing, nothing, ~np.eye(n_variables, dtype=bool)
        )
