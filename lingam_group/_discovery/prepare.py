"""The steps of preparing a table."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._data.centring import Completed, complete
from .._data.prior import Data, Prior
from .._numeric.graphs import submatrix
from .._numeric.sample import Sample
from .experiments import Experiments, undo_interventions
from .group_slopes import DifferingSlope, harmonise_slopes
from .redraw import redraw_gaps
from .search_rows import SearchRows, as_given, rows_for_the_search

_CLEAR, _SUGGESTIVE = 0.003, 0.05  # p-values


def _chi_squares(sample: Sample, instruments: list[int], controls: list[int]) -> np.ndarray:
    """Test whether the instruments predict each variable, given the controls."""
    everyone = range(sample.n_variables)
    without, given = (
        1 - (sample.coefficients(everyone, columns) * sample.correlation[:, columns]).sum(axis=1)
        for columns in (controls, instruments + controls)
    )
    degrees = sample.n_rows - len(instruments) - len(controls) - 1
    return degrees * (without - given) / np.maximum(given, 1e-12)


def effects_shown(sample: Sample, prior: Prior) -> np.ndarray:
    """Return constraints: whatever an instrument moves lies after its treatment.

    A cause of the treatment is unrelated to the instrument until the treatment is held fixed, and
    an effect only once it is. So where the evidence is faint, those two are compared.
    """
    constraints = np.zeros_like(prior.instruments)
    for treatment in np.flatnonzero(prior.instruments.any(axis=1)).tolist():
        is_instrument = prior.instruments[treatment]
        instruments = np.flatnonzero(is_instrument).tolist()
        controls = np.flatnonzero(prior.is_exogenous & ~is_instrument).tolist()
        is_treatment = prior.instruments[:, is_instrument].any(axis=1)
        moved = _chi_squares(sample, instruments, controls)
        left = _chi_squares(sample, instruments, controls + np.flatnonzero(is_treatment).tolist())
        bars = np.clip(
            left, chdtri(len(instruments), _SUGGESTIVE), chdtri(len(instruments), _CLEAR)
        )
        constraints[:, treatment] = (moved > bars) & ~prior.is_exogenous & ~is_treatment
    return constraints


class Prepared(NamedTuple):
    """A table's rows for the search and for the estimates, and what its design shows by itself."""

    completed: Completed
    sample: Sample  # complete, with experiments undone and one slope for all groups
    experiments: Experiments | None
    differing_slopes: list[DifferingSlope]
    # In these, the variables are numbered as ``rows.columns`` lists them.
    rows: SearchRows
    prior: Prior  # with the orders that experiments and instruments suggest
    known: np.ndarray | None  # those of its constraints that are beyond doubt

    def with_the_design(self, log_odds: np.ndarray, weight: float) -> np.ndarray:
        """Discount log odds for the gaps in each pair, and add those of the experiments."""
        together, columns = self.completed.centred.jointly_observed, self.rows.columns
        if together is not None:
            log_odds = log_odds * submatrix(together, columns)
        if self.experiments is not None:
            log_odds = log_odds + weight * submatrix(self.experiments.log_odds, columns)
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
    if completed.is_seen is not None and completed.discreteness is not None:
        sample = redraw_gaps(
            sample, ~completed.is_seen & ~completed.discreteness.is_discrete[:, None]
        )
    if prior.instruments.any():
        moved = effects_shown(sample, prior)
        prior, known = prior.with_order(moved), known.with_order(moved)

    if is_moments:
        clusters = None if table.clusters is None else table.clusters[completed.searched_rows]
        rows = rows_for_the_search(sample, is_weighed, completed.discreteness, clusters)
    else:
        rows = as_given(sample, completed.discreteness)
    if completed.searched_rows is not None:
        shrunk = rows.shrunk._replace(rows=completed.searched_rows[rows.shrunk.rows])
        rows = replace(rows, shrunk=shrunk)
    constraints = None if known.is_empty else submatrix(known.constraints, rows.columns)
    return Prepared(
        completed, sample, experiments, differing, rows, prior.among(rows.columns), constraints
    )
