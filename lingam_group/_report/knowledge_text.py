"""Prior knowledge of any form as the Python source of a `Knowledge`, for the user to add to."""

from typing import Any

import numpy as np

from .._data.knowledge import Knowledge, read_statements
from .._data.table import Table

# The keywords of `Knowledge` that hold (cause, effect) pairs.
_PAIR_KEYWORDS = ("required", "forbidden", "instruments", "paths", "no_paths")


def stated_keywords(knowledge: Any, table: Table, nodes: list) -> dict[str, Any]:
    """Return the arguments of a `Knowledge` that says the same as any form but a whole graph.

    ``nodes`` has each variable's name, or its position if the table had no names.
    """
    if knowledge is None:
        return {}
    if not isinstance(knowledge, Knowledge):
        return _keywords_of_matrices(knowledge, table, nodes)
    keywords = {name: _built_in(value) for name, value in vars(knowledge).items() if value}
    for name in keywords.keys() & set(_PAIR_KEYWORDS):
        keywords[name] = [tuple(pair) for pair in keywords[name]]
    return keywords


def knowledge_source(keywords: dict[str, Any]) -> str:
    """Return the call, on one line. ``repr`` keeps every name from being read as code."""
    arguments = (f"{name}={value!r}" for name, value in keywords.items() if value)
    return f"Knowledge({', '.join(arguments)})"


def _built_in(value: Any) -> Any:
    """Replace NumPy's scalars, whose ``repr`` needs an import, in nested lists and dicts."""
    if isinstance(value, dict):
        return {_built_in(key): _built_in(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_built_in(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _keywords_of_matrices(knowledge: Any, table: Table, nodes: list) -> dict[str, Any]:
    """Restate lingam's matrix, or causal-learn's background knowledge."""
    stated, _ = read_statements(knowledge, table, {})

    def named(mask: np.ndarray) -> list:
        return [nodes[variable] for variable in np.flatnonzero(mask)]

    def pairs(matrix: np.ndarray) -> list[tuple]:
        """List a [to, from] matrix as a cause and all its effects at a time."""
        return [
            (node, named(column))
            for node, column in zip(nodes, matrix.T, strict=True)
            if column.any()
        ]

    # The members of a tier have the same number of variables before them.
    n_earlier = stated.later_tier.sum(axis=1)
    has_tier = (stated.later_tier | stated.later_tier.T).any(axis=1)
    is_denied = stated.no_path | np.eye(len(nodes), dtype=bool)
    is_exogenous = is_denied.all(axis=1)
    is_sink = is_denied.all(axis=0)
    return {
        "tiers": [named(has_tier & (n_earlier == n)) for n in np.unique(n_earlier[has_tier])],
        "exogenous": named(is_exogenous),
        "sinks": named(is_sink),
        "required": pairs(stated.edge),
        "forbidden": pairs(stated.no_edge),
        "paths": pairs(stated.path),
        "no_paths": pairs(stated.no_path & np.outer(~is_exogenous, ~is_sink)),
    }
