"""The tests of prior knowledge as a data frame, and as lines of the summary."""

import numpy as np
import pandas as pd

from .._data.fit import STATEMENT_TEST, Fit


def knowledge_tests_frame(fit: Fit) -> pd.DataFrame:
    """Return a row for each statement that was tested, worst first; none without knowledge."""
    tests = fit.knowledge_tests
    records = np.empty(0, STATEMENT_TEST) if tests is None else tests.statements
    nodes = np.array(fit.nodes, object)
    frame = pd.DataFrame(records)
    frame["first"] = nodes[records["first"]].tolist()
    frame["second"] = nodes[records["second"]].tolist()
    return frame


def refutation_verdict(fit: Fit) -> str:
    """Return a sentence that counts the refuted statements, or "" if there are none."""
    n_refuted = len(fit.refuted_statements)
    if fit.knowledge_tests is None or not n_refuted:
        return ""
    n_tested = len(fit.knowledge_tests.statements)
    return f"The data refute the prior knowledge, in {n_refuted} of {n_tested} tests."


def graph_fit_line(fit: Fit) -> str:
    """Return the chi-square test and the SRMR of a whole graph, or "" if there is none."""
    indices = {} if fit.knowledge_tests is None else fit.knowledge_tests.indices
    if not indices:
        return ""
    dof = indices["degrees_of_freedom"]
    test = f"chi-square {indices['chi_square']:.1f} on {dof:.0f} degrees of freedom"
    if dof:
        test += ", p < 0.001" if indices["p_value"] < 0.001 else f", p = {indices['p_value']:.2g}"
    return f"The stated graph: {test}, SRMR {indices['SRMR']:.3f}."
