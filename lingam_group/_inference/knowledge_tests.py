"""Tests of the user's prior knowledge against the data.

"no edge"
    The later variable of the pair is regressed on its parents and on the earlier one, whose slope
    should be 0. The standard error is that of every other regression, so it allows for the design.
    Holm's method corrects for all these tests together.
"direction" and "no hidden cause"
    Either statement makes the pair's residuals independent. A failed test cannot tell which is
    wrong, or whether the model is merely not linear. So it refutes a statement only if the search
    without knowledge objects to that statement too; see `_discovery/objections.py`.

A whole graph also gets the likelihood ratio test of path analysis (Bollen, 1989).

There are p variables, and matrices are (p, p) and ``[to, from]``.
"""

import math

import numpy as np
from scipy.special import chdtrc

from .._data.centring import Centred
from .._data.fit import STATEMENT_TEST, Graph, KnowledgeTests, Latent, Model
from .._data.prior import Prior
from .._discovery.discover import Discovery
from .._discovery.objections import Objections
from .._discovery.stated_graph import identify_equations
from .._numeric.graphs import comes_after, flatten
from .._numeric.mixed_graphs import Identified
from .._numeric.sem import Sem, fit_sem
from .regression import p_values, regress, slopes
from .study import Study

# The probability that any true "no edge" is refuted.
_FAMILY_ALPHA = 0.01
# The level of the test of independence, where the search without knowledge objects too.
_OBJECTION_ALPHA = 0.05
# Beyond so many pairs, those that the classical test already passes keep its p-value. The design's
# could only be higher, and takes a pass over the rows for each pair.
_MAX_REGRESSIONS = 500
# A graph with blocks gets no chi-square beyond so many parameters: the time grows with their cube.
_MAX_PARAMETERS = 1500
# An eigenvalue of the information under this is its ridge, in a direction that is not identified.
_RANK_TOLERANCE = 1e-8


def run_knowledge_tests(
    model: Model, latent: Latent, found: Discovery, study: Study, prior: Prior
) -> KnowledgeTests | None:
    """Test every statement that the data can test. Returns None without knowledge."""
    if found.objections is None:
        return None
    records = np.concatenate(
        [
            _test_missing_edges(model.graph, latent.items, study, prior),
            _test_by_shape(found.objections, model.graph),
        ]
    )
    worst_first = np.lexsort((-np.abs(records["size"]), records["p_value"], ~records["refuted"]))
    indices = _fit_indices(model.graph, latent, found, study, prior) if prior.has_graph else {}
    return KnowledgeTests(records[worst_first], indices)


def _records(statement: str, pairs: np.ndarray) -> np.ndarray:
    """Return a record, without its results, for each of the pairs that a matrix marks."""
    second, first = pairs.nonzero()
    records = np.zeros(len(first), STATEMENT_TEST)
    records["statement"] = statement
    records["first"] = first
    records["second"] = second
    return records


# Directions and hidden causes


def _test_by_shape(objections: Objections, graph: Graph) -> np.ndarray:
    """Return the records of "direction" and of "no hidden cause"."""
    fails = objections.p_value < _OBJECTION_ALPHA
    is_unconfounded = objections.is_unconfounded & comes_after(graph.order)
    parts = []
    for statement, is_stated, is_opposed in [
        ("direction", objections.has_direction, objections.is_reversed),
        ("no hidden cause", is_unconfounded, objections.is_tied),
    ]:
        records = _records(statement, is_stated)
        records["size"] = objections.dependence[is_stated]
        records["p_value"] = objections.p_value[is_stated]
        records["refuted"] = (is_opposed & fails)[is_stated]
        parts.append(records)
    return np.concatenate(parts)


# Missing edges


def _test_missing_edges(graph: Graph, items: list[int], study: Study, prior: Prior) -> np.ndarray:
    """Return the records of "no edge". Their size is the partial correlation."""
    regressions = identify_equations(graph.blocks, prior)
    given, is_missing = _implied_independences(graph, regressions, prior)
    # Items measure their cause with noise, so they do not screen it off.
    is_missing[given[:, items].any(axis=1)] = False
    records = np.append(
        _test_partial_correlations(study, given, is_missing),
        _test_exclusions(study, regressions, given & ~prior.in_graph),
    )
    records = records[~np.isnan(records["p_value"])]
    records["refuted"] = _holm(records["p_value"], _FAMILY_ALPHA)
    return records


def _implied_independences(
    graph: Graph, regressions: dict[int, Identified | None], prior: Prior
) -> tuple[np.ndarray, np.ndarray]:
    """Return each variable's regressors, and the forbidden edges that they make uncorrelated.

    The regressors are its parents. A member of a block takes the parents of the whole block, as in
    the reduced form, unless least squares gives its own equation; ``regressions`` says where.
    """
    is_forward = comes_after(graph.order)
    is_earlier = graph.labels[:, None] > graph.labels
    is_parent = ((graph.between_blocks() != 0) | prior.required) & is_earlier
    given = np.zeros_like(is_parent)
    for block in graph.blocks:
        given[block] = is_parent[block].any(axis=0)
    is_missing = is_earlier & ~prior.allowed_in_reduced_form(graph.blocks)

    for member, regression in regressions.items():
        if regression is not None and not regression.treatments:
            given[member] &= ~prior.in_graph[member]
            given[member, [*regression.parents, *regression.adjusted]] = True
            is_earlier[member, list(regression.uncorrelated)] = True
            is_missing[member] = is_earlier[member] & ~prior.allowed[member]
    is_missing &= ~(given | prior.hidden | prior.required.T)
    is_missing &= is_forward | ~is_missing.T  # each pair once

    # Exogenous variables may be correlated, unless a graph says otherwise.
    is_missing &= prior.in_graph | ~np.outer(prior.is_exogenous, prior.is_exogenous)
    # A declared instrument has tests of its own, which allow for a hidden cause.
    is_missing[:, prior.instruments.any(axis=0)] = False
    return given, is_missing


def _test_partial_correlations(study: Study, given: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Test each of the ``pairs``, given what that matrix lists for its ``to``."""
    size, p_value = _classical_tests(study, given, pairs)
    pairs = pairs & ~np.isnan(p_value)
    records = _records("no edge", pairs)
    records["size"] = size[pairs]
    records["p_value"] = p_value[pairs]
    records = records[records["p_value"].argsort(kind="stable")]
    for rank, record in enumerate(records):
        if rank >= _MAX_REGRESSIONS and record["p_value"] > _FAMILY_ALPHA:
            break
        _test_slope(study, record, given[record["second"]].nonzero()[0].tolist())
    return records


def _test_exclusions(
    study: Study, regressions: dict[int, Identified | None], free_parents: np.ndarray
) -> np.ndarray:
    """Test each instrument of a stated equation, where the others are enough to identify it."""
    is_spare = np.zeros_like(free_parents)
    for member, regression in regressions.items():
        if regression is not None and len(regression.instruments) > len(regression.treatments):
            is_spare[member, list(regression.instruments)] = True
    records = _records("no edge", is_spare)
    for record in records:
        regression = regressions[record["second"]]
        assert regression is not None
        parents = regression.parents + free_parents[record["second"]].nonzero()[0].tolist()
        exogenous = [parent for parent in parents if parent not in regression.treatments]
        _test_slope(study, record, parents, [*regression.instruments, *exogenous])
    return records


def _test_slope(
    study: Study, record: np.void, given: list[int], instruments: list[int] | None = None
) -> None:
    """Write into a record the test of its first variable's slope in the equation of its second."""
    second = int(record["second"])
    rows = _rows_of_equation(study, second)
    regressors = [int(record["first"]), *given, *rows.controls]
    if instruments is not None:
        instruments = [*instruments, *rows.controls]
    try:
        fitted = regress(rows, second, regressors, instruments, sums=np.eye(1, len(regressors)))
    except np.linalg.LinAlgError:
        record["p_value"] = math.nan
    else:
        record["size"] = fitted.partial_correlation[0]
        record["p_value"] = fitted.p_values[0]


def _rows_of_equation(study: Study, variable: int) -> Centred:
    """Return the rows in which no experiment set the variable."""
    if study.table.targets is None:
        return study.centred
    return study.select_groups(study.groups_not_setting([variable]))


def _classical_tests(
    study: Study, given: np.ndarray, is_missing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the partial correlations r and the p-values of ``t = r √(dof / (1 - r²))``.

    Both are NaN where the rows are too few, or what is given fixes the earlier variable.
    """
    size = np.full(given.shape, np.nan)
    p_value = np.full(given.shape, np.nan)
    for target in np.flatnonzero(is_missing.any(axis=1)).tolist():
        rows = _rows_of_equation(study, target)
        regressors = [*given[target].nonzero()[0].tolist(), *rows.controls]
        dof = rows.sample.n_rows - rows.n_absorbed - len(regressors) - 1
        if dof < 1:
            continue
        moments = rows.sample.correlation
        covariances = moments[target]
        variances = moments.diagonal()
        if regressors:
            coef = slopes(moments, regressors)
            covariances = covariances - moments[target, regressors] @ coef
            variances = variances - (moments[regressors] * coef).sum(axis=0)
        sources = np.flatnonzero(is_missing[target])
        with np.errstate(divide="ignore", invalid="ignore"):
            r = covariances[sources] / np.sqrt(variances[sources] * variances[target])
            p_value[target, sources] = p_values(r, np.sqrt((1 - r**2) / dof), np.array(dof))
        size[target, sources] = r
    return size, p_value


def _holm(p_value: np.ndarray, alpha: float) -> np.ndarray:
    """Return which tests Holm's (1979) step-down method rejects, at the familywise ``alpha``."""
    ranking = p_value.argsort()
    levels = alpha / np.arange(len(p_value), 0, -1)
    is_rejected = np.empty(len(p_value), bool)
    is_rejected[ranking] = np.logical_and.accumulate(p_value[ranking] < levels)
    return is_rejected


# The graph as a whole


def _fit_indices(
    graph: Graph, latent: Latent, found: Discovery, study: Study, prior: Prior
) -> dict[str, float]:
    """Return the chi-square test of the fitted graph and its SRMR; empty if they cannot be had.

    For the sample correlations S and those Σ that the graph implies at its maximum likelihood::

        chi-square = n (log det Σ + tr(inv(Σ) S) - log det S - p)

    where n is the effective number of rows. SRMR is the root mean square of S - Σ, over the pairs
    and the diagonal. With scales, both are those of the path model.
    """
    if latent.path_model is not None:
        names = "chi_square", "degrees_of_freedom", "p_value", "SRMR"
        return {name: latent.path_model.indices[name] for name in names}
    if not found.is_full_rank:
        return {}
    rows = study.centred
    observed = (
        rows.partialled.correlation if found.experiments is None else found.sample.correlation
    )
    fitted = _maximum_likelihood(graph, prior, observed)
    if fitted is None:
        return {}

    model, n_identified = fitted
    n_variables = len(observed)
    n_rows = rows.sample.n_rows * rows.effective_share * found.row_correlation.effective_share
    discrepancy = model.deviance(observed) - np.linalg.slogdet(observed)[1] - n_variables
    chi_square = float(n_rows * max(discrepancy, 0))
    dof = n_variables * (n_variables + 1) // 2 - n_identified
    residuals = (observed - model.implied_covariance)[np.tril_indices(n_variables)]
    return {
        "chi_square": chi_square,
        "degrees_of_freedom": float(dof),
        "p_value": float(chdtrc(dof, chi_square)) if dof else math.nan,
        "SRMR": float(np.sqrt(np.mean(residuals**2))),
    }


def _maximum_likelihood(graph: Graph, prior: Prior, observed: np.ndarray) -> tuple[Sem, int] | None:
    """Fit the graph to the correlations, and count the parameters that they identify.

    Without blocks that is least squares. With them, Fisher scoring starts from least squares on the
    earlier parents, and the count is the rank of the information. Returns None if it fails.
    """
    n_variables = len(observed)
    order = flatten(graph.blocks)
    is_edge = np.where(prior.in_graph, prior.required_along(order), graph.known_weights() != 0)
    is_correlated = np.where(prior.in_graph, prior.hidden, graph.unknown_pairs())

    coef = np.zeros(observed.shape)
    for target, is_parent in enumerate(is_edge & comes_after(order)):
        parents = is_parent.nonzero()[0].tolist()
        if parents:
            coef[target, parents] = slopes(observed, parents)[:, target]
    noise = np.diag(1 - (coef * observed).sum(axis=1))
    pairs = np.argwhere(np.triu(is_correlated) | np.eye(n_variables, dtype=bool))
    model = Sem(n_variables, coef, noise, np.argwhere(is_edge), pairs)
    n_parameters = len(model.parameters)
    if len(graph.blocks) == n_variables:
        return model, n_parameters
    if n_parameters > _MAX_PARAMETERS:
        return None
    model, converged = fit_sem(model, observed)
    if not converged:
        return None
    return model, int(np.linalg.matrix_rank(model.information, _RANK_TOLERANCE, hermitian=True))
