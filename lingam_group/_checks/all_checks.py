"""The checks, in the order in which their messages are shown."""

from collections.abc import Callable

from . import Findings, blocks, design, directions, effects, instruments, notes, series, table

Check = Callable[[Findings], list[str]]

WARNINGS: list[Check] = [
    table.reading,
    table.computed_columns,
    table.repeated_rows,
    table.odd_cells_and_columns,
    design.nonlinear_covariates,
    table.serial_rows,
    design.unchanged_targets,
    design.differing_slopes,
    series.about_the_series,
    design.moved_upstream,
    instruments.doubts,
    blocks.wild_rows,
    blocks.one_block,
    blocks.ill_fitting_scales,
    effects.knowledge_against_ties,
    directions.doubtful_directions,
]

NOTES: list[Check] = [
    notes.reading,
    notes.extreme_rows,
    notes.unresolved_blocks,
    notes.skewed_columns,
    notes.unknown_errors,
    instruments.estimates,
]
