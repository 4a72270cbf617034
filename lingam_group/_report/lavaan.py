"""A fit as the model syntax of lavaan, which semopy reads too."""

import re
from itertools import combinations

import numpy as np

from .._estimate.hidden import scales_of
from .._estimate.path_model import path_model_of
from .._fit import Fit
from .._input.names import listing

_RESERVED = {"NA", "NULL", "TRUE", "FALSE", "Inf", "NaN", "if", "else", "for", "in", "while"}
_RESERVED |= {"repeat", "function", "next", "break", "DEFINE", "START", "BOUND", "CONSTRAINT"}


def _identifiers(names: list[str]) -> list[str]:
    """Return names that cannot be read as syntax, keeping those that are safe already."""
    identifiers, taken = [], set(names)
    for name in names:
        safe = re.sub(r"[^\w.]", "_", name)
        if not safe[:1].isalpha() or safe in _RESERVED:
            safe = f"X{safe}"
        while safe != name and safe in taken:
            safe += "_"
        taken.add(safe)
        identifiers.append(safe)
    return identifiers


def _graph(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the [to, from] weights, with any loadings, and the pairs whose noise correlates."""
    model = path_model_of(fit)
    if model is None:
        weights, pairs, listed = fit.known_weights(), fit.unknown_pairs(), fit.correlated
    else:
        weights, listed = model.weights, model.covariances.tolist()
        pairs = np.zeros(weights.shape, bool)
    for a, b in listed:
        pairs[a, b] = pairs[b, a] = True
    return weights, pairs


def lavaan_text(fit: Fit) -> tuple[str, str | None]:
    """Return the text, and a warning if any name had to change."""
    (weights, pairs), scales, size = _graph(fit), scales_of(fit), len(fit.names)
    given = [*fit.names, *scales]
    names = _identifiers(given)
    renamed = {old: new for old, new in zip(given, names, strict=True) if old != new}
    lines = [f"# {new} stands for {old!r}" for old, new in renamed.items()]
    if context := [*fit.context_names, *fit.levels, *fit.grouped_by]:
        lines.append(f"# The fit first took these out of every column: {context!r}")

    is_path = weights != 0
    for node, items in enumerate(scales.values(), size):
        # The first item's loading is fixed at 1, which gives the hidden cause its sign.
        listed = sorted(items, key=lambda item: weights[item, node] < 0)
        lines.append(f"{names[node]} =~ {' + '.join(names[item] for item in listed)}")
        is_path[items] = False
    nodes = [*range(size, len(names)), *fit.order]
    for node in nodes:
        if parents := [names[parent] for parent in nodes if is_path[node, parent]]:
            lines.append(f"{names[node]} ~ {' + '.join(parents)}")

    # Unless told not to, lavaan lets the causes that have no cause correlate, and the last effects.
    has_parents, has_children = is_path.any(axis=1), is_path.any(axis=0)
    is_root = ~has_parents & (has_children | (np.arange(len(names)) >= size))
    is_last = has_parents & ~has_children
    for a, b in combinations(nodes, 2):
        if pairs[a, b]:
            lines.append(f"{names[a]} ~~ {names[b]}")
        elif (is_root[a] and is_root[b]) or (is_last[a] and is_last[b]):
            lines.append(f"{names[a]} ~~ 0*{names[b]}")
    warning = (
        "lavaan cannot read some names, so the text has others. Rename the columns likewise: "
        f"{listing(f'{old!r} to {new!r}' for old, new in renamed.items())}."
    )
    return "\n".join(lines) + "\n", warning if renamed else None
