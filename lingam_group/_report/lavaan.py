"""A fit as the model syntax of lavaan (Rosseel, 2012), which semopy reads too.

========================  ================================================
``f =~ a + b + c``        the hidden cause f is measured by these items
``y ~ a + b``             y is regressed on its parents
``a ~~ b``                the disturbances of a and b may correlate
``a ~~ 0*b``              they may not
========================  ================================================

The text gives the structure alone, and no estimates. Its q nodes are the p variables, then a hidden
cause for each scale (a set of items that measure one), and then the *regressors*, which stand for
covariates, groups and lags. Matrices are ``[to, from]``.
"""

import unicodedata
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._data.fit import Fit
from .._data.parameters import abridged, quoted
from .._inference.latent import Nodes
from .._numeric.identifiability import unidentified_coefficients
from .export import lagged_coef, omitted_lags_warning
from .exported_model import (
    Control,
    absent_columns_warning,
    confounded_pairs,
    controls_of,
    design_warnings,
    required_inside,
)

# Words that R reserves.
_R_CONSTANTS = {"NA", "NULL", "TRUE", "FALSE", "Inf", "NaN"}
_R_TYPED_NA = {"NA_integer_", "NA_real_", "NA_character_", "NA_complex_"}
_R_KEYWORDS = {"if", "else", "for", "in", "while", "repeat", "function", "next", "break"}
# Words that semopy reads as commands.
_SEMOPY_COMMANDS = {"DEFINE", "START", "BOUND", "CONSTRAINT"}
_RESERVED_WORDS = _R_CONSTANTS | _R_TYPED_NA | _R_KEYWORDS | _SEMOPY_COMMANDS
# The most categories that are written as indicators, each of which adds a term to every equation.
_MAX_CATEGORIES = 20


class _Regressor(NamedTuple):
    """A numeric column that has no equation of its own."""

    name: str
    children: np.ndarray  # (p,): the variables whose equations hold it
    definition: str = ""  # how to make the column, if the table does not have it


def lavaan_text(fit: Fit, lags: bool) -> tuple[str, list[str | None]]:
    """Return the text, and warnings on what it cannot hold or needs of the table."""
    controls = controls_of(fit)
    regressors = _control_regressors(controls, len(fit.names))
    if lags:
        regressors += _lag_regressors(fit)
    given_names = [*fit.names, *fit.latent.scales, *(regressor.name for regressor in regressors)]
    definitions = [""] * (len(given_names) - len(regressors))
    definitions += [regressor.definition for regressor in regressors]
    names = _identifiers(given_names)
    made = {name: text for name, text in zip(names, definitions, strict=True) if text}
    renamed = {
        new: old
        for old, new in zip(given_names, names, strict=True)
        if old != new and new not in made
    }

    is_path, is_correlated = _paths_and_correlated_pairs(fit, regressors)
    first_regressor = len(names) - len(regressors)
    order = [*range(len(fit.names), first_regressor), *fit.graph.order]
    statements = _measurement_lines(fit, names)
    statements += _regression_lines(is_path, [*order, *range(first_regressor, len(names))], names)
    statements += _covariance_lines(fit, is_path, is_correlated, order, names)

    lines = [f"# {new} stands for {old!r}" for new, old in renamed.items()]
    lines += [f"# {name} is {definition}" for name, definition in made.items()]
    lines += _ordered_lines(fit, names)
    lines += statements
    lines += _variance_lines(fit, is_path | is_correlated, names)
    warnings = [
        _renamed_warning(renamed),
        _made_columns_warning(made),
        absent_columns_warning(controls),
        _words_warning(fit, controls),
        _many_categories_warning(controls),
        omitted_lags_warning(fit, lags),
        *design_warnings(fit, "lavaan"),
        _identification_warning(is_path, is_correlated, given_names),
        None if statements else "The model has no edge, so the text has only the variances.",
    ]
    return "\n".join(lines) + "\n", warnings


# The nodes and their names


def _control_regressors(controls: list[Control], n_variables: int) -> list[_Regressor]:
    """Return the controls as lavaan takes them: over two categories need indicators."""
    regressors = []
    everywhere = np.ones(n_variables, bool)
    for name, coef, categories, *_ in controls:
        if len(categories) <= 2:
            children = everywhere if coef is None else np.abs(coef) > 0
            regressors.append(_Regressor(name, children))
        elif len(categories) <= _MAX_CATEGORIES:
            for category in categories[1:]:
                definition = f"1 where {name!r} is {category!r}, and otherwise 0"
                regressors.append(_Regressor(f"{name}_{category}", everywhere, definition))
    return [regressor for regressor in regressors if regressor.children.any()]


def _lag_regressors(fit: Fit) -> list[_Regressor]:
    """Return each variable at each lag at which it has an edge."""
    regressors = []
    for position, coef in enumerate(lagged_coef(fit).T):
        name = fit.names[position % len(fit.names)]
        lag = position // len(fit.names) + 1
        if coef.any():
            regressors.append(_Regressor(f"{name}_lag{lag}", coef != 0, f"{name!r} at lag {lag}"))
    return regressors


def _identifiers(names: list[str]) -> list[str]:
    """Return distinct names that cannot be read as syntax, keeping those that are safe already."""
    identifiers: dict[str, None] = {}
    given = set(names)
    for name in names:
        # NFKC writes a raised or lowered digit as a plain one, so that CO₂ becomes CO2.
        normalised = unicodedata.normalize("NFKC", name)
        identifier = "".join(
            character if character.isalpha() or character in "0123456789." else "_"
            for character in normalised
        )
        if not identifier[:1].isalpha() or identifier in _RESERVED_WORDS:
            identifier = f"X{identifier}"
        while identifier in identifiers or (identifier != name and identifier in given):
            identifier += "_"
        identifiers[identifier] = None
    return list(identifiers)


def _paths_and_correlated_pairs(
    fit: Fit, regressors: list[_Regressor]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges other than loadings, and the pairs whose disturbances correlate.

    Both have shape (q, q). A pair whose edge is unknown counts as correlated. The fit takes the
    controls out of every variable, so they act on the items and not on the scales.
    """
    is_path = (fit.graph.known_weights() != 0) | required_inside(fit)
    is_correlated = confounded_pairs(fit)
    is_in_model: np.ndarray = np.ones(len(fit.names), bool)
    model = fit.latent.path_model
    if model is not None:
        # The path model has all the edges between blocks, and none inside them.
        nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
        same_block = nodes.block_positions[:, None] == nodes.block_positions
        is_path = (model.coef != 0) | ((nodes.average_pairs(is_path) > 0) & same_block)
        is_path[fit.latent.items] = False
        np.fill_diagonal(is_path, False)
        is_correlated = np.zeros_like(is_path)
        is_correlated[tuple(model.covariances.T)] = True
        is_correlated |= is_correlated.T
        # Its chi-square leaves out the variables that are joined to nothing, so the text does too.
        is_in_model = _are_named(fit, is_path | is_correlated)[: len(fit.names)]

    first_regressor = len(is_path)
    is_path = np.pad(is_path, (0, len(regressors)))
    for node, regressor in enumerate(regressors, start=first_regressor):
        is_path[: len(fit.names), node] = regressor.children & is_in_model
    return is_path, np.pad(is_correlated, (0, len(regressors)))


def _are_named(fit: Fit, is_joined: np.ndarray) -> np.ndarray:
    """Return whether each node is an item, or in a pair of the square mask ``is_joined``."""
    is_named = (is_joined | is_joined.T).sum(axis=1) > 0
    is_named[fit.latent.items] = True
    return is_named


# The lines


def _ordered_lines(fit: Fit, names: list[str]) -> list[str]:
    """Return a comment with the argument by which lavaan takes the same items as ordinal."""
    model = fit.latent.path_model
    if model is None or not model.normal_scores:
        return []
    listed = ", ".join(f'"{names[item]}"' for item in model.normal_scores)
    return [f"# Fit with ordered = c({listed})"]


def _measurement_lines(fit: Fit, names: list[str]) -> list[str]:
    """Return a line with ``=~`` for each scale."""
    model = fit.latent.path_model
    if model is None:
        return []
    lines = []
    for node, items in enumerate(fit.latent.scales.values(), start=len(fit.names)):
        # lavaan fixes the first item's loading at 1, which gives the hidden cause its sign.
        positive_first = sorted(items, key=lambda item: model.coef[item, node] < 0)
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
    fit: Fit, is_path: np.ndarray, is_correlated: np.ndarray, order: list[int], names: list[str]
) -> list[str]:
    """Return the lines with ``~~`` among the nodes in ``order``. Both masks have shape (q, q).

    Unless told not to, lavaan lets the exogenous nodes correlate, and likewise the disturbances of
    the outcomes that predict nothing. So those covariances are fixed at 0 unless the fit has them.
    """
    has_parents = is_path.sum(axis=1) > 0
    has_children = is_path.sum(axis=0) > 0
    is_hidden = np.arange(len(names)) >= len(fit.names)
    is_exogenous = ~has_parents & (has_children | is_hidden)
    is_sink = has_parents & ~has_children
    is_sink[fit.latent.items] = False
    lines = []
    for i, j in combinations(order, 2):
        if is_correlated[i, j]:
            lines.append(f"{names[i]} ~~ {names[j]}")
        elif (is_exogenous[i] and is_exogenous[j]) or (is_sink[i] and is_sink[j]):
            lines.append(f"{names[i]} ~~ 0*{names[j]}")
    return lines


def _variance_lines(fit: Fit, is_joined: np.ndarray, names: list[str]) -> list[str]:
    """Give its variance to each variable that no other line names, unless there are scales."""
    if fit.latent.scales:
        return []
    is_named = _are_named(fit, is_joined)
    return [f"{names[node]} ~~ {names[node]}" for node in fit.graph.order if not is_named[node]]


# The warnings


def _renamed_warning(renamed: dict[str, str]) -> str | None:
    """Return a warning if some names changed. ``renamed`` has each old name by its new one."""
    if not renamed:
        return None
    changes = abridged(f"{old!r} to {new!r}" for new, old in renamed.items())
    return (
        "lavaan cannot read some names, so the text has others. Rename the columns likewise: "
        f"{changes}."
    )


def _made_columns_warning(made: dict[str, str]) -> str | None:
    """Return a warning if the text has indicators or lags."""
    if not made:
        return None
    return (
        "lavaan makes no indicators of categories or groups, and no lags. Add these columns to the "
        f"table, as the comments in the text define them: {abridged(made)}."
    )


def _words_warning(fit: Fit, controls: list[Control]) -> str | None:
    """Return a warning if the text names some columns that hold words."""
    names = list(fit.schema.codings)
    names += [
        control.name
        for control in controls
        if not control.is_numeric and len(control.categories) <= 2
    ]
    if not names:
        return None
    return (
        f"lavaan needs numbers for the words in {abridged(map(repr, names))}. Code them as 0, 1 "
        "and so on, in any order that summary() gives."
    )


def _many_categories_warning(controls: list[Control]) -> str | None:
    """Return a warning if some controls have too many categories to be written."""
    omitted = [
        f"{control.name!r} ({len(control.categories)})"
        for control in controls
        if len(control.categories) > _MAX_CATEGORIES
    ]
    if not omitted:
        return None
    return (
        f"The text leaves out the groups or categories of {abridged(omitted)}, as they are over "
        f"{_MAX_CATEGORIES}. Take their means out of every column first, or lavaan's weights will "
        "not be adjusted for them."
    )


def _identification_warning(
    is_path: np.ndarray, is_correlated: np.ndarray, names: list[str]
) -> str | None:
    """Return a warning if the covariances, which are all that lavaan uses, leave a weight open."""
    is_open = unidentified_coefficients(is_path, is_correlated)
    if not is_open.any():
        return None
    listed = abridged(
        f"{quoted(names, [source])} -> {quoted(names, [target])}"
        for source, target in np.argwhere(is_open.T)
    )
    return (
        f"lavaan cannot identify the weights of {listed}, as it uses only covariances, and these "
        "edges lie in or lead into a loop or a pair with a hidden cause. Its estimates of them "
        "are arbitrary. Add an instrument, or fix a weight in the text."
    )
