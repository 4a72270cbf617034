"""The rows that estimates are made on: all of them, or those of some experimental settings.

Tests of the fitted model's residuals.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._data.centring import Centred, centre, complete, rows_of_groups, stratified
from .._data.design import HELD_WITHIN
from .._data.fit import Fit
from .._data.table import Controls, Table
from .._discovery.measures import hsic_test
from .._numeric.runtime import track
from .._numeric.sample import standardise, standardised


class Study:
    """A table, or a resample of it, centred as a whole and in the parts that are asked for."""

    def __init__(
        self,
        table: Table,
        rows: np.ndarray | None = None,
        centred: Centred | None = None,
        slopes_differ: bool = False,
    ) -> None:
        self.table, self._rows = table, rows
        if centred is None and table.is_plain:
            values = table.values if rows is None else table.values[:, rows]
            centred = Centred(standardised(values), len(values), rows)
        centred = centred or centre(table, rows)[0]
        self.centred = (
            stratified(centred) if slopes_differ and table.groups is not None else centred
        )
        self._parts: dict[tuple, Centred] = {}

    @property
    def is_resample(self) -> bool:
        """Whether the rows were chosen from the table, as those of a bootstrap resample are."""
        return self._rows is not None

    def _rows_of(self, groups: Sequence[int]) -> np.ndarray:
        assert self.table.groups is not None
        rows = np.arange(len(self.table.groups)) if self._rows is None else self._rows
        return rows[np.isin(self.table.groups[rows], groups)]

    @cached_property
    def _slices(self) -> dict[int, slice]:
        return rows_of_groups(self.centred)

    def has_rows_in(self, groups: Sequence[int] | None) -> bool:
        """Return whether any of these groups is there."""
        return groups is None or any(group in self._slices for group in groups)

    def among(self, groups: tuple[int, ...] | None) -> Centred:
        """Return some of the groups, or for None all of them."""
        if groups is None or self._slices.keys() <= set(groups):
            return self.centred
        if groups not in self._parts:
            self._parts[groups] = centre(self.table, self._rows_of(groups))[0]
        return self._parts[groups]

    @cached_property
    def _scatters(self) -> dict[int, np.ndarray]:
        values = self.centred.sample.values
        parts = {group: values[:, rows].astype(float) for group, rows in self._slices.items()}
        return {group: part @ part.T for group, part in parts.items()}

    def moments_among(self, groups: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return those groups' second moments and scales, where possible without their rows."""
        if self.table.has_gaps or self.table.controls is not None:
            sample = self.among(groups).sample
            return sample.correlation, sample.std
        scatter = np.sum([self._scatters[group] for group in groups if group in self._slices], 0)
        return scatter, self.centred.sample.std

    @cached_property
    def plain_groups(self) -> tuple[int, ...]:
        """The groups in which nothing was set."""
        assert self.table.targets is not None
        return tuple(np.flatnonzero(~self.table.targets.any(axis=1)).tolist())

    def was_held(self, cause: int, groups: tuple[int, ...]) -> bool:
        """Return whether an experiment held its target constant, and did not vary it."""
        parts = {
            group: self.table.values[cause, self.centred.rows[self._slices[group]]]
            for group in groups + self.plain_groups
            if group in self._slices and self.centred.rows is not None
        }
        within = max(np.nanstd(cells) for group, cells in parts.items() if group in groups)
        return bool(within <= HELD_WITHIN * np.ptp([np.nanmean(cells) for cells in parts.values()]))

    def across_settings(self, cause: int, groups: tuple[int, ...]) -> Centred:
        """Return those groups and the plain ones, with their levels left in.

        The last column is an instrument: how far the experiment moved the cause.
        """
        if (key := (cause, groups)) in self._parts:
            return self._parts[key]
        table = self.table.taking(self._rows_of(groups + self.plain_groups))
        assert table.groups is not None
        is_set, values = np.isin(table.groups, groups), table.values[cause]
        usual = np.nanmean(values if is_set.all() else values[~is_set])
        moves = np.zeros(len(values))
        for group in groups:
            if (is_member := table.groups == group).any():
                moves[is_member] = np.nanmean(values[is_member]) - usual
        context = table.controls or Controls.empty(len(values))
        context = context._replace(
            numbers=np.vstack([context.numbers, moves]), names=[*context.names, "the experiment"]
        )
        clusters = self.centred.clusters is not None and table.clusters is None
        pooled = table._replace(
            groups=None, controls=context, clusters=table.groups if clusters else table.clusters
        )
        self._parts[key] = centre(pooled)[0]
        return self._parts[key]


_FEWEST_TO_TEST = 20  # rows
UNTESTED = (
    "Some p-values are NaN: too few rows have both variables and all their parents observed. "
    "Drop the emptiest columns."
)


def residual_p_values(fit: Fit, table: Table, verbose: bool) -> np.ndarray:
    """Return HSIC's p-value for each pair of residuals, in the rows where both were observed.

    Imputed cells would make independent residuals look dependent.
    """
    completed = complete(table)
    sample = completed.searched
    weights = np.nan_to_num(fit.graph.adjacency) * sample.std / sample.std[:, None]
    errors = standardise(sample.values - weights @ sample.values)[0]
    is_known = np.ones(errors.shape, bool)
    if completed.is_seen is not None:
        is_known = completed.is_seen & ~((weights != 0) @ ~completed.is_seen)
    if table.targets is not None and table.groups is not None:
        is_known &= ~table.targets[table.groups[completed.searched_rows]].T
    p_values = np.zeros_like(weights)
    pairs = list(itertools.combinations(range(len(errors)), 2))
    for a, b in track(pairs, "pairs", verbose):
        both = errors[[a, b]][:, is_known[a] & is_known[b]]
        is_testable = (
            both.shape[1] >= min(_FEWEST_TO_TEST, sample.n_rows) and np.ptp(both, axis=1).all()
        )
        p_values[a, b] = p_values[b, a] = (
            hsic_test(both[:1], both[1:])[1] if is_testable else np.nan
        )
    return p_values
