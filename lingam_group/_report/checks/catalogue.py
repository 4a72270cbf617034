"""The checks of a fit, in the order in which their messages are shown.

There is one list for each field of `Messages`. To add a check, write a function that takes the
`Findings` and returns a list of messages, and name it in one of these lists.
"""

from ..._data.fit import Messages
from . import (
    cells,
    clusters,
    columns,
    data,
    design,
    directions,
    graph,
    instruments,
    knowledge,
    series,
)
from .findings import Check, Findings

# Raised as warnings.
WARNINGS: list[Check] = [
    data.input_warnings,
    columns.computed_columns,
    data.repeated_rows,
    cells.missing_value_codes,
    cells.mean_filled_cells,
    columns.id_columns,
    columns.dummy_columns,
    columns.nearly_collinear_columns,
    columns.lagged_copies,
    design.nonlinear_covariates,
    data.autocorrelated_rows,
    clusters.one_cluster_in_each_arm,
    design.unchanged_targets,
    design.differing_slopes,
    series.series_assumptions,
    design.shifts_before_targets,
    instruments.instrument_assumptions,
    data.outlying_rows,
    knowledge.refuted_statements,
    knowledge.unidentified_edges,
    knowledge.weak_instruments_of_graph,
    graph.single_block,
    graph.ill_fitting_scales,
    knowledge.ties_behind_known_edges,
    directions.doubtful_directions,
]

# Suggestions that fall short of a warning.
ADVICE: list[Check] = [directions.directions_to_state, directions.skewed_columns]

# Facts about the fit that ask for no action.
NOTES: list[Check] = [
    data.input_notes,
    design.redundant_covariates,
    graph.unresolved_blocks,
    graph.edges_without_stderr,
    instruments.instrumented_effects,
]

# Notes for the detailed summary alone.
DETAILS: list[Check] = [data.downweighted_rows]


def run_checks(findings: Findings) -> Messages:
    """Run every check of a fit."""
    return Messages(
        warnings=_collect(WARNINGS, findings),
        advice=_collect(ADVICE, findings),
        notes=_collect(NOTES, findings),
        details=_collect(DETAILS, findings),
    )


def _collect(checks: list[Check], findings: Findings) -> list[str]:
    """Return the messages of ``checks``, in order."""
    return [message for check in checks for message in check(findings)]
