"""Step 1 of the search: rows of one plain linear model, and the orders that the design shows.

Gaps are filled and controls partialled out. Then experiments are undone, or slopes and noise that
differ between groups made equal, and the rows are arranged for the search. There are p variables,
and every matrix is ``[to, from]``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._data.centring import Completed, complete
from .._data.prior import Data, Prior
from .._numeric.graphs import submatrix
from .._numeric.sample import Sample
from .._numeric.weights import DIRECTION
from .experiments import Experiments, undo_interventions
from .group_scales import equalise_scales
from .group_slopes import DifferingSlope, harmonise_slopes
from .measures import is_moments
from .redraw import redraw_gaps
from .search import Searcher
from .search_rows import SearchRows, prepare_search_rows, untouched_search_rows

# An instrument clearly moves a variable under the first p-value, and may do so under the second.
_CLEAR_P_VALUE = 0.003
_SUGGESTIVE_P_VALUE = 0.05


class Prepared(NamedTuple):
    """A table's rows for the search and for the estimates, and what its design shows by itself."""

    # In these five, the variables are numbered as in the table.
    completed: Completed
    sample: Sample  # complete, with experiments undone, and one slope and scale for all groups
    experiments: Experiments | None
    differing_slopes: list[DifferingSlope]
    scales_differ: bool  # whether some groups were noisier than others
    # In these three, they are numbered as ``rows.columns`` lists them.
    rows: SearchRows
    prior: Prior  # with the orders that experiments and instruments suggest
    known: np.ndarray | None  # (p, p): those of its constraints that are beyond doubt

    @property
    def shown_orders(self) -> np.ndarray | None:
        """The (p, p) orders that experiments put beyond doubt, numbered as in the search."""
        if self.experiments is None:
            return None
        return submatrix(self.experiments.shown, self.rows.columns)

    def with_the_design(self, log_odds: np.ndarray) -> np.ndarray:
        """Return the (p, p) log odds of each direction, allowing for gaps and experiments.

        A pair's odds are multiplied by the share of rows in which both were observed. The
        experiments' log odds are Gaussian likelihood ratios, and get the weight of that term.
        """
        columns = self.rows.columns
        jointly_observed = self.completed.centred.jointly_observed
        if jointly_observed is not None:
            log_odds = log_odds * submatrix(jointly_observed, columns)
        if self.experiments is not None:
            shown = submatrix(self.experiments.log_odds, columns)
            log_odds = log_odds + DIRECTION["sparsity"] * shown
        return log_odds


def prepare(
    data: Data, searcher: Searcher, weighs_ties: bool, chosen: np.ndarray | None = None
) -> Prepared:
    """Prepare the table, or its ``chosen`` rows.

    Repeated and serial rows are allowed for only by a search that ``weighs_ties``. With a number
    for ``delta``, the test takes the rows as they are.
    """
    table = data.table
    searcher.plan.check_rows(len(table.names), table.n_free_rows(chosen))
    completed = complete(table, chosen)
    sample = completed.searched
    suggested = data.prior
    certain = data.prior

    experiments = None
    differing_slopes: list[DifferingSlope] = []
    if table.targets is not None:
        sample, experiments = undo_interventions(sample, table, completed, data.prior)
        suggested = data.prior.with_order(experiments.constraints)
        certain = data.prior.with_order(experiments.shown)
    elif table.groups is not None:
        sample, differing_slopes = harmonise_slopes(sample, table.groups[completed.searched_rows])
    equalised = equalise_scales(sample, table, completed)
    scales_differ = equalised is not sample
    sample = equalised

    if completed.is_observed is not None and completed.discreteness is not None:
        is_continuous = ~completed.discreteness.is_discrete[:, None]
        sample = redraw_gaps(sample, ~completed.is_observed & is_continuous)

    if suggested.instruments.any():
        after_treatment = _orders_from_instruments(sample, suggested)
        suggested = suggested.with_order(after_treatment)
        certain = certain.with_order(after_treatment)

    # Only the default measure gets arranged rows; another may rely on their order or signs.
    if is_moments(searcher.measure):
        clusters = None if table.clusters is None else table.clusters[completed.searched_rows]
        rows = prepare_search_rows(sample, weighs_ties, completed.discreteness, clusters)
    else:
        rows = untouched_search_rows(sample, completed.discreteness)
    if completed.searched_rows is not None:  # so that extreme rows are numbered as in the table
        shrunk = rows.shrunk._replace(rows=completed.searched_rows[rows.shrunk.rows])
        rows = replace(rows, shrunk=shrunk)

    known = None if certain.is_empty else submatrix(certain.constraints, rows.columns)
    prior = suggested.permuted(rows.columns)
    return Prepared(
        completed, sample, experiments, differing_slopes, scales_differ, rows, prior, known
    )


def _residual_variances(sample: Sample, regressors: list[int]) -> np.ndarray:
    """Return 1 - R² of each variable on the ``regressors``, shape (p,)."""
    coef = sample.coefficients(range(sample.n_variables), regressors)
    return 1 - (coef * sample.correlation[:, regressors]).sum(axis=1)


def _wald_statistics(sample: Sample, instruments: list[int], controls: list[int]) -> np.ndarray:
    """Test whether the instruments predict each variable, given the controls.

    Returns dof * (RSS without them - RSS with them) / (RSS with them), shape (p,). Under the null
    it is about chi-square, with a degree of freedom for each instrument.
    """
    restricted = _residual_variances(sample, controls)
    full = _residual_variances(sample, instruments + controls)
    dof = sample.n_rows - len(instruments) - len(controls) - 1
    return dof * (restricted - full) / np.maximum(full, 1e-12)


def _orders_from_instruments(sample: Sample, prior: Prior) -> np.ndarray:
    """Return (p, p) constraints: whatever an instrument moves comes after its treatment.

    An effect of the treatment correlates with the instrument, and no longer does given the
    treatment. For a cause of the treatment it is the reverse. So where the evidence is only
    suggestive, it must be stronger without the treatment than with it.
    """
    constraints = np.zeros_like(prior.instruments)
    for treatment in np.flatnonzero(prior.instruments.any(axis=1)).tolist():
        is_instrument = prior.instruments[treatment]
        is_treatment = prior.instruments[:, is_instrument].any(axis=1)
        instruments = np.flatnonzero(is_instrument).tolist()
        treatments = np.flatnonzero(is_treatment).tolist()
        controls = np.flatnonzero(prior.is_exogenous & ~is_instrument).tolist()

        marginal = _wald_statistics(sample, instruments, controls)
        given_treatments = _wald_statistics(sample, instruments, controls + treatments)
        suggestive = chdtri(len(instruments), _SUGGESTIVE_P_VALUE)
        clear = chdtri(len(instruments), _CLEAR_P_VALUE)
        is_moved = marginal > np.clip(given_treatments, suggestive, clear)
        constraints[:, treatment] = is_moved & ~prior.is_exogenous & ~is_treatment
    return constraints
