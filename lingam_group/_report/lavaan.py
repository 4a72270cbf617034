"""A fit as the model syntax of lavaan (Rosseel, 2012), which semopy reads too.

========================  ================================================
``f =~ a + b + c``        the hidden cause f is measured by these items
``y ~ a + b``             y is regressed on its parents
``a ~~ b``                the disturbances of a and b may correlate
``a ~~ 0*b``              they may not
========================  ================================================

The text gives the structure alone, and no estimates. Its q nodes are the variables, and then a
hidden cause for each scale (a set of items that measure one). Matrices are ``[to, from]``.
"""

import re
from itertools import combinations

import numpy as np

from .._data.fit import Fit
from .._data.parameters import abridged

# Words that R reserves.
_R_CONSTANTS = {"NA", "NULL", "TRUE", "FALSE", "Inf", "NaN"}
_R_KEYWORDS = {"if", "else", "for", "in", "while", "repeat", "function", "next", "break"}
# Words that semopy reads as commands.
_SEMOPY_COMMANDS = {"DEFINE", "START", "BOUND", "CONSTRAINT"}
_RESERVED_WORDS = _R_CONSTANTS | _R_KEYWORDS | _SEMOPY_COMMANDS


def lavaan_text(fit: Fit) -> tuple[str, str | None]:
    """Return the text, and a warning if any name had to change."""
    given_names = [*fit.names, *fit.latent.scales]
    names = _identifiers(given_names)
    renamed = {old: new for old, new in zip(given_names, names, strict=True) if old != new}

    coef, is_correlated = _coef_and_correlated_pairs(fit)
    is_path = coef != 0
    is_path[fit.latent.items] = False  # the edges into items are loadings
    hidden_nodes = list(range(len(fit.names), len(names)))
    order = hidden_nodes + fit.graph.order

    lines = _comment_lines(fit, renamed)
    lines += _ordered_lines(fit, names)
    lines += _measurement_lines(fit, coef, names)
    lines += _regression_lines(is_path, order, names)
    lines += _covariance_lines(is_path, is_correlated, hidden_nodes, order, names)
    text = "\n".join(lines) + "\n"
    if not renamed:
        return text, None
    changes = abridged(f"{old!r} to {new!r}" for old, new in renamed.items())
    warning = (
        "lavaan cannot read some names, so the text has others. Rename the columns likewise: "
        f"{changes}."
    )
    return text, warning


def _identifiers(names: list[str]) -> list[str]:
    """Return distinct names that cannot be read as syntax, keeping those that are safe already."""
    identifiers = []
    taken = set(names)
    for name in names:
        identifier = re.sub(r"[^\w.]", "_", name)
        if not identifier[:1].isalpha() or identifier in _RESERVED_WORDS:
            identifier = f"X{identifier}"
        while identifier != name and identifier in taken:
            identifier += "_"
        taken.add(identifier)
        identifiers.append(identifier)
    return identifiers


def _coef_and_correlated_pairs(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients, with any loadings, and the pairs whose disturbances correlate.

    Both have shape (q, q). A pair whose edge is unknown counts as correlated.
    """
    model = fit.latent.path_model
    if model is None:
        coef = fit.graph.known_weights()
        is_correlated = fit.graph.unknown_pairs()
        pairs = fit.graph.correlated
    else:
        coef = model.coef
        is_correlated = np.zeros(coef.shape, bool)
        pairs = model.covariances.tolist()
    for i, j in pairs:
        is_correlated[i, j] = True
        is_correlated[j, i] = True
    return coef, is_correlated


def _comment_lines(fit: Fit, renamed: dict[str, str]) -> list[str]:
    """Return comments on the names that changed, and on the controls, which the model omits."""
    lines = [f"# {new} stands for {old!r}" for old, new in renamed.items()]
    controls = [*fit.schema.control_names, *fit.schema.category_names, *fit.schema.grouped_by]
    if controls:
        lines.append(f"# The fit first took these out of every column: {controls!r}")
    return lines


def _ordered_lines(fit: Fit, names: list[str]) -> list[str]:
    """Return a comment with the argument by which lavaan takes the same items as ordinal."""
    model = fit.latent.path_model
    if model is None or not model.normal_scores:
        return []
    listed = ", ".join(f'"{names[item]}"' for item in model.normal_scores)
    return [f"# Fit with ordered = c({listed})"]


def _measurement_lines(fit: Fit, coef: np.ndarray, names: list[str]) -> list[str]:
    """Return a line with ``=~`` for each scale. ``coef`` has shape (q, q)."""
    lines = []
    for node, items in enumerate(fit.latent.scales.values(), start=len(fit.names)):
        # lavaan fixes the first item's loading at 1, which gives the hidden cause its sign.
        positive_first = sorted(items, key=lambda item: coef[item, node] < 0)
        item_names = [names[item] for item in positive_first]
        lines.append(f"{names[node]} =~ {' + '.join(item_names)}")
    return lines


def _regression_lines(is_path: np.ndarray, order: list[int], names: list[str]) -> list[str]:
    """Return a line with ``~`` for each node that has parents. ``is_path`` has shape (q, q)."""
    lines = []
    for node in order:
        parent_names = [names[parent] for parent in order if is_path[node, parent]]
        if parent_names:
            lines.append(f"{names[node]} ~ {' + '.join(parent_names)}")
    return lines


def _covariance_lines(
    is_path: np.ndarray,
    is_correlated: np.ndarray,
    hidden_nodes: list[int],
    order: list[int],
    names: list[str],
) -> list[str]:
    """Return the lines with ``~~``. Both masks have shape (q, q).

    Unless told not to, lavaan lets the exogenous nodes correlate, and likewise the disturbances of
    the outcomes that predict nothing. So those covariances are fixed at 0 unless the fit has them.
    """
    has_parents = is_path.sum(axis=1) > 0
    has_children = is_path.sum(axis=0) > 0
    is_hidden = np.isin(np.arange(len(names)), hidden_nodes)
    is_exogenous = ~has_parents & (has_children | is_hidden)
    is_sink = has_parents & ~has_children
    lines = []
    for i, j in combinations(order, 2):
        if is_correlated[i, j]:
            lines.append(f"{names[i]} ~~ {names[j]}")
        elif (is_exogenous[i] and is_exogenous[j]) or (is_sink[i] and is_sink[j]):
            lines.append(f"{names[i]} ~~ 0*{names[j]}")
    return lines
