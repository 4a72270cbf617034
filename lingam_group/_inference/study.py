"""The rows that estimates are made on: all of them, or those of some experimental settings.

Under experiments each group of rows is one setting, in which some variables (its *targets*) were
set from outside. A group without targets is *observational*. `Study` centres each selection of
groups when it is first asked for. `residual_p_values` tests a fit's residuals on a table's rows.

Notation: p variables, and m columns, which are the variables and then the numeric controls.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._data.centring import Centred, centre, complete, group_slices, stratified
from .._data.design import MAX_HELD_VARIATION
from .._data.fit import Fit
from .._data.table import Controls, Table
from .._numeric.hsic import MAX_EXACT_ROWS, pairwise_p_values
from .._numeric.runtime import with_progress_bar
from .._numeric.sample import standardise, standardised_sample

# A pair of residuals is tested if it is observed in this many rows, or in all of a shorter table.
_MIN_ROWS_TO_TEST = 20
# The warning for a pair that is not.
UNTESTED_WARNING = (
    "Some p-values are NaN: too few rows have both variables and all their parents observed. "
    "Drop the emptiest columns."
)
# The residuals in one batch of those tests. A long table's approximation needs far more memory.
_MAX_BATCH = 256
_MAX_BATCH_IF_LONG = 32


class Study:
    """A table, or a resample of it, centred as a whole and in the parts that are asked for.

    Parameters
    ----------
    table : Table
    rows : ndarray of ints, optional
        The rows to use, with any repeats. By default, all of them.
    centred : Centred, optional
        Those rows, if the caller has centred them already.
    slopes_differ : bool
        Whether the groups' slopes differ, so that the rows are split into strata.
    """

    def __init__(
        self,
        table: Table,
        rows: np.ndarray | None = None,
        centred: Centred | None = None,
        slopes_differ: bool = False,
    ) -> None:
        if centred is None:
            centred = _centre_rows(table, rows)
        if slopes_differ and table.groups is not None:
            centred = stratified(centred)
        self.table = table
        self.centred = centred
        self._rows = rows
        self._selections: dict[tuple[int, ...], Centred] = {}
        self._pooled_experiments: dict[tuple[int, tuple[int, ...]], Centred] = {}

    @property
    def is_resample(self) -> bool:
        """Whether the rows were chosen from the table, as those of a bootstrap resample are."""
        return self._rows is not None

    # Selections of groups

    @cached_property
    def _slices(self) -> dict[int, slice]:
        """The rows of ``centred`` in each group that has any."""
        return group_slices(self.centred)

    def _table_rows(self, groups: Sequence[int]) -> np.ndarray:
        """Return the positions in the table of this study's rows in ``groups``."""
        assert self.table.groups is not None
        rows = np.arange(len(self.table.groups)) if self._rows is None else self._rows
        return rows[np.isin(self.table.groups[rows], groups)]

    def has_rows_in(self, groups: Sequence[int] | None) -> bool:
        """Return whether any of these groups has rows. None stands for all groups."""
        return groups is None or any(group in self._slices for group in groups)

    def select_groups(self, groups: tuple[int, ...] | None) -> Centred:
        """Return the centred rows of these groups. None stands for all groups."""
        if groups is None or self._slices.keys() <= set(groups):
            return self.centred
        if groups not in self._selections:
            self._selections[groups], _ = centre(self.table, self._table_rows(groups))
        return self._selections[groups]

    @cached_property
    def _scatter_matrices(self) -> dict[int, np.ndarray]:
        """Each group's sums of products of the standardised columns, shape (m, m)."""
        matrices = {}
        for group, span in self._slices.items():
            values = self.centred.sample.values[:, span].astype(float)
            matrices[group] = values @ values.T
        return matrices

    def group_moments(self, groups: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return what the slopes in these groups need; where possible, without a pass over rows.

        Returns
        -------
        moments : ndarray of shape (m, m)
            A multiple of the covariances of the columns, each divided by its ``std``.
        std : ndarray of shape (m,)
        """
        # Imputations and the fixed effects of covariates depend on which rows are there.
        if self.table.has_gaps or self.table.controls is not None:
            sample = self.select_groups(groups).sample
            return sample.correlation, sample.std
        matrices = [self._scatter_matrices[group] for group in groups if group in self._slices]
        return np.sum(matrices, axis=0), self.centred.sample.std

    # Experiments

    def groups_not_setting(self, variables: Sequence[int]) -> tuple[int, ...]:
        """Return the groups in which none of these variables was set."""
        assert self.table.targets is not None
        sets_any = self.table.targets[:, list(variables)].any(axis=1)
        return tuple(np.flatnonzero(~sets_any).tolist())

    @cached_property
    def _observational_groups(self) -> tuple[int, ...]:
        """The groups in which nothing was set."""
        return self.groups_not_setting(range(len(self.table.names)))

    def was_held_constant(self, cause: int, groups: tuple[int, ...]) -> bool:
        """Return whether the experiments in ``groups`` held the cause constant.

        They did if its largest std within one of them is at most `MAX_HELD_VARIATION` times the
        range of its means, over those groups and the observational ones.
        """
        assert self.centred.rows is not None
        values = {
            group: self.table.values[cause, self.centred.rows[self._slices[group]]]
            for group in groups + self._observational_groups
            if group in self._slices
        }
        max_std = max(np.nanstd(cells) for group, cells in values.items() if group in groups)
        means = [np.nanmean(cells) for cells in values.values()]
        return bool(max_std <= MAX_HELD_VARIATION * np.ptp(means))

    def pool_experiments(self, cause: int, groups: tuple[int, ...]) -> Centred:
        """Return the rows of ``groups`` and of the observational ones, with their means left in.

        Of a cause that was held constant or pushed, only what differs between groups is random. The
        last column is an instrument for it: how far each row's experiment moved its mean. Raises a
        LinAlgError if that does not vary, as with one experiment and no observational group.
        """
        key = cause, groups
        if key in self._pooled_experiments:
            return self._pooled_experiments[key]

        table = self.table.take_rows(self._table_rows(groups + self._observational_groups))
        shifts = _mean_shifts(table, cause, groups)
        controls = table.controls or Controls.empty(len(shifts))
        controls = controls._replace(
            numbers=np.vstack([controls.numbers, shifts]), names=[*controls.names, "the experiment"]
        )
        clusters = table.clusters
        if clusters is None and self.centred.clusters is not None:  # the groups served as clusters
            clusters = table.groups
        pooled, _ = centre(table._replace(groups=None, controls=controls, clusters=clusters))
        if len(controls.names) - 1 not in pooled.kept_controls:
            raise np.linalg.LinAlgError("No rows show the cause at another value.")
        self._pooled_experiments[key] = pooled
        return pooled


def _centre_rows(table: Table, rows: np.ndarray | None) -> Centred:
    """Centre some rows, or all; a table without gaps or a design only needs standardising."""
    if not table.is_plain:
        centred, _ = centre(table, rows)
        return centred
    values = table.values if rows is None else table.values[:, rows]
    return Centred(standardised_sample(values), len(values), rows)


def _mean_shifts(table: Table, cause: int, groups: tuple[int, ...]) -> np.ndarray:
    """Return for each row the cause's mean in its group less the baseline; 0 outside ``groups``.

    The baseline is the mean outside ``groups``, or the overall mean if no row lies outside them.
    """
    assert table.groups is not None
    values = table.values[cause]
    is_set = np.isin(table.groups, groups)
    baseline = np.nanmean(values if is_set.all() else values[~is_set])
    shifts = np.zeros(len(values))
    for group in groups:
        in_group = table.groups == group
        if in_group.any():
            shifts[in_group] = np.nanmean(values[in_group]) - baseline
    return shifts


def residual_p_values(fit: Fit, table: Table, verbose: bool) -> np.ndarray:
    """Return the p-value of HSIC's test of independence for each pair of residuals, shape (p, p).

    A residual counts in the rows where its variable was not set, and was observed along with all
    its parents: imputed cells would make independent residuals look dependent. The p-value is NaN
    where too few rows remain, or a residual is constant in them. The diagonal is 0.
    """
    completed = complete(table)
    sample = completed.searched
    coef = np.nan_to_num(fit.graph.adjacency) * sample.std / sample.std[:, None]
    residuals = standardise(sample.values - coef @ sample.values)[0]

    is_usable = np.ones(residuals.shape, bool)
    if completed.is_observed is not None:
        lacks_a_parent = (coef != 0) @ ~completed.is_observed
        is_usable = completed.is_observed & ~lacks_a_parent
    if table.targets is not None and table.groups is not None:
        is_usable &= ~table.targets[table.groups[completed.searched_rows]].T

    min_rows = min(_MIN_ROWS_TO_TEST, sample.n_rows)
    p_values = np.full(coef.shape, np.nan)
    for first, second in with_progress_bar(_pairs_of_batches(is_usable), "pairs", verbose):
        variables = np.union1d(first, second)
        values = residuals[variables][:, is_usable[first[0]] & is_usable[second[0]]]
        if values.shape[1] < min_rows:
            continue
        varies = np.ptp(values, axis=1) > 0
        tested = np.full((len(variables), len(variables)), np.nan)
        tested[np.ix_(varies, varies)] = pairwise_p_values(values[varies])
        wanted = tested[np.ix_(variables.searchsorted(first), variables.searchsorted(second))]
        p_values[np.ix_(first, second)] = wanted
        p_values[np.ix_(second, first)] = wanted.T
    np.fill_diagonal(p_values, 0)
    return p_values


def _pairs_of_batches(is_usable: np.ndarray) -> list[tuple[list[int], list[int]]]:
    """Batch the variables that have the same usable rows, (p, n), and pair the batches.

    Every pair of variables lies across one pair of batches. A batch is also paired with itself.
    """
    by_rows = defaultdict(list)
    for variable, rows in enumerate(is_usable):
        by_rows[rows.tobytes()].append(variable)
    size = _MAX_BATCH if is_usable.shape[1] <= MAX_EXACT_ROWS else _MAX_BATCH_IF_LONG
    batches = [
        variables[start : start + size]
        for variables in by_rows.values()
        for start in range(0, len(variables), size)
    ]
    own_pairs = [(batch, batch) for batch in batches if len(batch) > 1]
    return own_pairs + list(itertools.combinations(batches, 2))
