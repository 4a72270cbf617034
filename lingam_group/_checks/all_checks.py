"""The checks, in the order in which their messages are shown."""

from . import Check, blocks, design, directions, effects, instruments, notes, series, table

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

ADVICE: list[Check] = [notes.skewed_columns]

NOTES: list[Check] = [
    notes.reading,
    notes.unresolved_blocks,
    notes.unknown_errors,
    instruments.estimates,
]

DETAILS: list[Check] = [notes.extreme_rows]
