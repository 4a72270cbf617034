"""The checks of a fit, in the order in which their messages are shown."""

from ..._data.fit import Messages
from . import data, design, effects, graph
from .findings import Check, Findings

WARNINGS: list[Check] = [
    data.reading,
    data.computed_columns,
    data.repeated_rows,
    data.odd_cells_and_columns,
    design.nonlinear_covariates,
    data.serial_rows,
    design.unchanged_targets,
    design.differing_slopes,
    design.about_the_series,
    design.moved_upstream,
    design.doubts,
    graph.wild_rows,
    graph.one_block,
    graph.ill_fitting_scales,
    effects.knowledge_against_ties,
    graph.doubtful_directions,
]

ADVICE: list[Check] = [graph.skewed_columns]

NOTES: list[Check] = [
    graph.reading,
    graph.unresolved_blocks,
    graph.unknown_errors,
    design.estimates,
]

DETAILS: list[Check] = [graph.extreme_rows]


def run_checks(findings: Findings) -> Messages:
    """Run every check of a fit."""

    def run(checks: list[Check]) -> list[str]:
        return [message for check in checks for message in check(findings)]

    return Messages(run(WARNINGS), run(ADVICE), run(NOTES), run(DETAILS))
