"""What the exports must hold beside the weighted edges, and the warnings for what they cannot.

Another program repeats a fit's estimates only if it adjusts for the same *controls* (covariates and
groups), keeps the edges that were stated, and allows for the same hidden causes.

There are p variables, and matrices are ``[to, from]``.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.fit import Fit
from .._data.parameters import abridged, quoted
from .._data.projection import group_node
from .._numeric.graphs import same_block


class Control(NamedTuple):
    """A covariate or the groups, as one column of the user's table."""

    name: str
    coef: np.ndarray | None  # (p,): in each equation; None for categories, which are in them all
    categories: tuple[str, ...]  # empty for a covariate that has a single weight
    is_numeric: bool  # its cells are numbers, as the labels of groups may be
    is_in_table: bool  # False if X had no such column


def controls_of(fit: Fit) -> list[Control]:
    """Return the covariates and then the groups. Lags are not among them."""
    schema = fit.schema
    controls = []
    if schema.covariates is not None:
        covariates = schema.covariates
        is_in_table = bool(covariates.columns)
        for position, term in enumerate(covariates.numeric_names):
            name = _column_of_term(term, covariates.names)
            coef = fit.equations.control_coef[:, position]
            controls.append(Control(name, coef, (), name == term, is_in_table))
        for name, categories in covariates.category_names.items():
            controls.append(Control(name, None, tuple(categories), False, is_in_table))
    if len(schema.group_names) > 1:
        # Several columns give a group for each combination, which none of them stands for.
        is_in_table = len(schema.grouped_by) == 1
        name = schema.grouped_by[0] if is_in_table else group_node(fit.names + schema.other_names)
        is_numeric = pd.to_numeric(pd.Series(schema.group_names), errors="coerce").notna().all()
        controls.append(Control(name, None, schema.group_names, bool(is_numeric), is_in_table))
    return controls


def _column_of_term(term: str, columns: list[str]) -> str:
    """Return the covariate behind a term, which is "sex = male" for a column of two words."""
    if term in columns:
        return term
    return max((name for name in columns if term.startswith(f"{name} = ")), key=len, default=term)


def required_inside(fit: Fit) -> np.ndarray:
    """Return the required edges inside blocks, shape (p, p). They may have no weight."""
    return fit.knowledge.required & same_block(fit.graph.blocks)


def stated_pairs(fit: Fit) -> np.ndarray:
    """Return the pairs of which a whole graph gives every edge and hidden cause, shape (p, p)."""
    in_graph = np.isin(np.arange(len(fit.names)), fit.knowledge.graph_variables)
    return np.outer(in_graph, in_graph)


def confounded_pairs(fit: Fit) -> np.ndarray:
    """Return the pairs whose disturbances the fit lets correlate; symmetric, of shape (p, p)."""
    # Two-stage least squares allows for a hidden cause, whether or not the data showed one.
    is_allowed = fit.graph.unknown_pairs() | fit.graph.is_instrumented
    is_confounded = (is_allowed & ~stated_pairs(fit)) | fit.knowledge.hidden
    for first, second in fit.graph.correlated:
        is_confounded[first, second] = True
    return is_confounded | is_confounded.T


def absent_columns_warning(controls: list[Control]) -> str | None:
    """Return a warning if an export names some controls that were no column of X."""
    absent = [repr(control.name) for control in controls if not control.is_in_table]
    if not absent:
        return None
    return (
        f"The export names {abridged(absent)}, for covariates or groups that were not one column "
        "of X. Add them to the table under those names."
    )


def design_warnings(fit: Fit, program: str) -> list[str]:
    """Say which parts of the design ``program`` is not told of, and how its results will differ."""
    schema = fit.schema
    warnings = []
    if schema.clusters is not None:
        warnings.append(
            f"The export cannot hold the clusters. {program} will take the rows as independent, "
            "and its standard errors may be too small, unless you give it the clusters yourself."
        )
    if schema.interventions:
        targets = dict.fromkeys(name for names in schema.interventions.values() for name in names)
        warnings.append(
            f"The export cannot hold the experiments on {abridged(map(repr, targets))}. Where a "
            f"variable was set, its usual causes do not act on it, but {program} will pool those "
            "rows with the rest. Give it only the groups in which nothing was set."
        )
    if fit.equations.slopes_differ:
        warnings.append(
            f"The export cannot say that slopes differ between groups. {program} will fit one "
            "slope for all, which need not be the average that this fit gives."
        )
    if fit.graph.is_instrumented.any():
        treatments = quoted(fit.names, np.flatnonzero(fit.graph.is_instrumented.any(axis=0)))
        warnings.append(
            f"The export cannot say that the effects of {treatments} came from instruments, by "
            f"two-stage least squares. It has the instruments' edges; {program} will agree only "
            "as far as its method uses them likewise."
        )
    return warnings
