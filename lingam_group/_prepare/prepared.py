"""The steps of preparing a table, in the order in which they are taken."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input.data import Data
from .._input.prior import Prior
from .._numeric.graphs import by_position
from .._numeric.sample import Sample
from .complete import Completed, complete
from .experiments import Experiments, undo_interventions
from .instruments import effects_shown
from .redraw import redraw_gaps
from .rows import Rows, as_given, rows_for_the_search
from .slopes import DifferingSlope, harmonise_slopes


class Prepared(NamedTuple):
    """A table's rows for the search and for the estimates, and what its design shows by itself."""

    completed: Completed
    sample: Sample  # complete, with experiments undone and one slope for all groups
    experiments: Experiments | None
    differing_slopes: list[DifferingSlope]
    # In these, the variables are numbered as ``rows.columns`` lists them.
    rows: Rows
    prior: Prior  # with the orders that experiments and instruments suggest
    known: np.ndarray | None  # those of its constraints that are beyond doubt

    def with_the_design(self, log_odds: np.ndarray, weight: float) -> np.ndarray:
        """Discount log odds for the gaps in each pair, and add those of the experiments."""
        together, columns = self.completed.centred.together, self.rows.columns
        if together is not None:
            log_odds = log_odds * by_position(together, columns)
        if self.experiments is not None:
            log_odds = log_odds + weight * by_position(self.experiments.log_odds, columns)
        return log_odds


def prepare(
    data: Data, is_moments: bool, is_weighed: bool, chosen: np.ndarray | None = None
) -> Prepared:
    """Prepare the table, or its ``chosen`` rows.

    Only the default measure gets arranged rows, and copies and serial rows are allowed for only
    where ties are weighed.
    """
    table, prior, known = data.table, data.prior, data.prior
    completed = complete(table, chosen)
    sample, experiments = completed.searched, None
    differing: list[DifferingSlope] = []
    if table.targets is not None:
        sample, experiments = undo_interventions(sample, table, completed, prior)
        prior, known = (
            prior.with_order(experiments.constraints),
            prior.with_order(experiments.shown),
        )
    elif table.groups is not None:
        sample, differing = harmonise_slopes(sample, table.groups[completed.searched_rows])
    if completed.is_seen is not None and completed.levels is not None:
        sample = redraw_gaps(sample, ~completed.is_seen & ~completed.levels.is_discrete[:, None])
    if prior.instruments.any():
        moved = effects_shown(sample, prior)
        prior, known = prior.with_order(moved), known.with_order(moved)

    if is_moments:
        clusters = None if table.clusters is None else table.clusters[completed.searched_rows]
        rows = rows_for_the_search(sample, is_weighed, completed.levels, clusters)
    else:
        rows = as_given(sample, completed.levels)
    if completed.searched_rows is not None:
        shrunk = rows.shrunk._replace(rows=completed.searched_rows[rows.shrunk.rows])
        rows = replace(rows, shrunk=shrunk)
    constraints = None if known.is_empty else by_position(known.constraints, rows.columns)
    return Prepared(
        completed, sample, experiments, differing, rows, prior.among(rows.columns), constraints
    )
