"""Match the nodes of an estimated graph to those of a true one: by name, or else by position.

Names are text. *Default names*, such as ``X1, X2, ...``, are those that a library gives to the
columns of an array. They stand for positions, whatever order the nodes are listed in.
"""

import re
from collections.abc import Iterable

import numpy as np

from .._data.parameters import abridged, check_names
from .import_graph import Claims

# The prefix and the first number of the names that nodes get by default.
_DEFAULT_NAMES = (
    ("X", 1),  # in causal-learn
    ("x", 0),  # in lingam
    ("", 0),  # from an array
)


def find_default_names(names: list[str] | None, count: int) -> list[int] | None:
    """Return where the first ``count`` default names, such as ``X1, X2, ...``, are in ``names``.

    Returns None if one of them is absent, or if the series goes on beyond ``count``. Nodes without
    names are taken to be in order.
    """
    if names is None:
        return list(range(count))
    for prefix, start in _DEFAULT_NAMES:
        expected = [f"{prefix}{number}" for number in range(start, start + count)]
        next_name = f"{prefix}{start + count}"
        if set(expected) <= set(names) and next_name not in names:
            return [names.index(name) for name in expected]
    return None


def with_names(estimate: Claims, given: Iterable[object]) -> Claims:
    """Name the nodes of an estimate after the columns of its table, unless it has those names."""
    names = check_names(given, estimate.n_nodes, "names")
    if estimate.names == names:
        return estimate
    nodes = find_default_names(estimate.names, estimate.n_nodes)
    if nodes is not None:
        return estimate.select(nodes)._replace(names=names)
    other_names = [repr(name) for name in estimate.names or [] if name not in names]
    if other_names:
        raise ValueError(
            f"estimate has names of its own, and names lacks {abridged(other_names)}. Leave names "
            "out, and give the truth's nodes the estimate's names."
        )
    return estimate


def match_nodes(truth: Claims, estimate: Claims) -> tuple[list[int], str | None]:
    """Return the truth's node for each of the estimate's, and a warning if that was a guess."""
    nodes = _match_by_name(truth.names, estimate.names)
    if nodes is not None:
        return nodes, None

    n_features = estimate.n_nodes
    estimate_nodes = find_default_names(estimate.names, n_features)
    true_nodes = find_default_names(truth.names, n_features)
    true_names = truth.names or []
    if estimate_nodes is None and true_nodes is None:
        unmatched = [repr(name) for name in estimate.names or [] if name not in true_names]
        raise ValueError(
            f"truth has no node for {abridged(unmatched)}. Give its nodes the names of the "
            "estimate's, and add those that have no edge."
        )
    if n_features != truth.n_nodes and (truth.names is None or true_nodes is None):
        raise ValueError(
            f"estimate has {n_features} variables, but truth has {truth.n_nodes}. Fit it to the "
            "truth's variables, or give both names, so that the others count as hidden. "
            "Pass names= for an estimate that has none."
        )
    positions = np.argsort(estimate_nodes or range(n_features))
    nodes = np.take(true_nodes or range(n_features), positions).tolist()
    # A truth with default names asks for positions, unless some of them are the estimate's too.
    if true_nodes is not None and set(true_names).isdisjoint(estimate.names or []):
        return nodes, None
    order = abridged(repr(true_names[node]) for node in true_nodes or range(n_features))
    return nodes, (
        "estimate does not have the names of truth's nodes, so its columns are matched by position "
        f"to {order}. The scores are wrong if they had another order. Pass names=, with the "
        "columns of the table that was fitted, or give truth the estimate's names."
    )


def _match_by_name(true_names: list[str] | None, names: list[str] | None) -> list[int] | None:
    """Return where each of ``names`` is in ``true_names``, or None unless all are there."""
    if true_names is None or names is None:
        return None
    for spell in (str, _without_zero_decimals):
        positions = {spell(name): node for node, name in enumerate(true_names)}
        spelled = [spell(name) for name in names]
        if all(name in positions for name in spelled):
            return [positions[name] for name in spelled]
    return None


def _without_zero_decimals(name: str) -> str:
    """Write a whole number such as "10.0" as "10", since as labels the two numbers are equal."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", name)
