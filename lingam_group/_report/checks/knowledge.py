"""Checks of the user's prior knowledge: what the data refute, and what a graph leaves unknown."""

import numpy as np

from ..._data.fit import Fit
from ..._data.parameters import abridged, quoted
from ..._discovery.stated_graph import identify_equations
from ..._inference.instruments import Instrumented, first_stage_f
from .effects import knowledge_against_ties
from .findings import Findings
from .instruments import weak_instrument_warning


def refuted_statements(findings: Findings) -> list[str]:
    """Name the statements that the data refute, by their kind, with the worst first."""
    fit = findings.fit
    refuted = fit.refuted_statements
    if not len(refuted):
        return []
    directions = refuted[refuted["statement"] == "direction"]
    missing = refuted[refuted["statement"] == "no edge"]
    confounded = refuted[refuted["statement"] == "no hidden cause"]

    sentences = ["The data refute some of prior_knowledge, which the fit obeys all the same."]
    if len(directions):
        listed = abridged(_arrow(fit, test["first"], test["second"]) for test in directions)
        sentences.append(f"These directions seem to be backwards: {listed}.")
    if len(missing):
        largest_first = missing[np.argsort(-np.abs(missing["size"]), kind="stable")]
        listed = abridged(f"({_pair(fit, test)}: {test['size']:.2f})" for test in largest_first)
        sentences.append(
            "It allows no edge where these partial correlations show one, or a hidden cause: "
            f"{listed}."
        )
    if len(confounded):
        listed = abridged(f"({_pair(fit, test)})" for test in confounded)
        sentences.append(
            f"It rules out a hidden cause or feedback, which is likely behind {listed}."
        )
    sentences.append(
        "Weights and effects that rest on these may be wrong. test_knowledge() lists every test; "
        "correct the worst statement first, as one fault can fail several."
    )
    return [" ".join(sentences)]


def _pair(fit: Fit, test: np.void) -> str:
    return quoted(fit.names, [test["first"], test["second"]])


def _arrow(fit: Fit, source: int, target: int) -> str:
    return f"{quoted(fit.names, [source])} -> {quoted(fit.names, [target])}"


def ties_behind_known_edges(findings: Findings) -> list[str]:
    """Run `knowledge_against_ties`, unless the tests of the knowledge have spoken for it."""
    if findings.data.prior.has_graph:
        return _free_columns_tied_to_graph(findings)
    if "direction" in findings.fit.refuted_statements["statement"]:
        return []
    return knowledge_against_ties(findings)


def _free_columns_tied_to_graph(findings: Findings) -> list[str]:
    """Name the columns that a graph leaves free, and that the data put in a block with its own."""
    objections = findings.found.objections
    assert objections is not None
    in_graph = findings.data.prior.is_in_graph
    free, named = (objections.is_parted & np.outer(~in_graph, in_graph)).nonzero()
    if not len(free):
        return []
    names = findings.fit.names
    return [
        f"The data put {quoted(names, np.unique(free))} in a block with "
        f"{quoted(names, np.unique(named))}, as a hidden cause or feedback would. The graph was "
        "obeyed instead, so the edges of the former may be false. Add those columns to the graph."
    ]


def unidentified_edges(findings: Findings) -> list[str]:
    """Name the edges of a whole graph whose weights neither it nor the data's shape identifies."""
    fit = findings.fit
    if not findings.data.prior.has_graph:
        return []
    is_unknown = fit.knowledge.required & np.isnan(fit.graph.adjacency)
    if not is_unknown.any():
        return []
    listed = abridged(_arrow(fit, source, target) for source, target in np.argwhere(is_unknown.T))
    targets = quoted(fit.names, np.flatnonzero(is_unknown.any(axis=1)))
    return [
        f"The weights of these edges of the graph could not be identified, and are NaN: {listed}. "
        f"A hidden cause or a loop acts beside them, so the other weights into {targets} include "
        "what passes along them. Add an instrument: a cause of such an edge's start alone."
    ]


def weak_instruments_of_graph(findings: Findings) -> list[str]:
    """Warn where the variables that a whole graph offers as instruments are weak."""
    fit = findings.fit
    rows = findings.study.centred
    messages = []
    for regression in identify_equations(fit.graph.blocks, findings.data.prior).values():
        if regression is None:
            continue
        parents, treatments, instruments, *_ = regression
        controls = [*(parent for parent in parents if parent not in treatments), *rows.controls]
        for treatment in treatments:
            others = [other for other in treatments if other != treatment]
            instrumented = Instrumented((treatment, *others), instruments)
            f_statistic = first_stage_f(rows, instrumented, controls)
            messages.append(weak_instrument_warning(fit, instrumented, f_statistic))
    return [message for message in dict.fromkeys(messages) if message]
