"""Rows that resemble their neighbours, as in a time series or a table of families.

How the bootstrap draws rows: one by one, in runs, or by whole clusters.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation, autocorrelations
from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.sample import Sample, standardise, stretches
from .centring import complete
from .design import are_many
from .table import Table

_FAR_LAG = 10  # rows; sorting and stacking make these as alike as next neighbours are
_LEAST_MEMORY = 0.1  # less widens no variance by more than a fiftieth
_MEMORY_Z = 7.5  # over the root of the rows; chance seldom gives two columns that much
SERIAL_Z = 3.0
_SORTED_ABOVE = 0.97  # share of a column's steps that go one way
_ENOUGH_ROWS = 20_000
_LEAST_GAIN = 0.02  # nats for each variable; filtering also magnifies errors of measurement


def _own_parts(sample: Sample) -> np.ndarray:
    """Return what each variable does not owe to the others, in stretches from all over."""
    values = stretches(sample.values, _ENOUGH_ROWS)
    return values if sample.is_wide else sample.partial_residual_coef @ values


def are_sorted(sample: Sample) -> np.ndarray:
    """Return whether the rows are sorted by each variable, perhaps within large groups."""
    steps = np.diff(stretches(sample.values, _ENOUGH_ROWS))
    return np.maximum((steps >= 0).mean(axis=1), (steps <= 0).mean(axis=1)) >= _SORTED_ABOVE


def fades(series: np.ndarray) -> np.ndarray:
    """Return whether next neighbours in each series are clearly more alike than further ones."""
    steps = (np.abs(series[:, lag:] - series[:, :-lag]) for lag in (1, _FAR_LAG))
    near, far = (step.sum(axis=1) / step.shape[1] for step in steps)
    return near**2 < (1 - _memory_bar(series.shape[1])) * far**2


def _bias_of_centring(codes: np.ndarray) -> float:
    sizes = np.bincount(codes)
    neighbours = codes[1:][codes[1:] == codes[:-1]]
    return float((1 / sizes[neighbours]).sum()) / max(len(codes) - np.count_nonzero(sizes), 1)


def follow_one_another(
    residuals: np.ndarray, sample: Sample, factors: list[np.ndarray], clusters: np.ndarray | None
) -> bool:
    """Return whether residuals follow their neighbours, and not just from sorting.

    The means of ``factors`` were taken out of them.
    """
    n_rows = len(residuals)
    if clusters is not None:  # what a cluster shares is no sign of a series
        residuals = residuals - (np.bincount(clusters, residuals) / np.bincount(clusters))[clusters]
        factors = [*factors, clusters]
    total = residuals @ residuals
    if n_rows < 2 * _FAR_LAG or not total:
        return False
    lag_one = residuals[1:] @ residuals[:-1] / total
    # Taking out a mean makes its rows' residuals correlate a little negatively.
    lag_one += max(map(_bias_of_centring, factors), default=0)
    if abs(lag_one) * math.sqrt(n_rows) < SERIAL_Z:
        return False
    for key in sample.values[are_sorted(sample)]:
        # Sorting by a clock is the order of time, unless the residual is part of that column.
        steps = np.diff(np.unique(key))
        is_clock = len(steps) > 1 and steps.max() < 2 * np.median(steps)
        if not is_clock or (residuals @ key) ** 2 / (total * n_rows) > lag_one / 4:
            return bool(fades(residuals[None])[0])
    return True


def _memory_bar(n_rows: int) -> float:
    return max(_LEAST_MEMORY, _MEMORY_Z / math.sqrt(n_rows))


def find_serial_rows(sample: Sample) -> RowCorrelation:
    """Measure the likeness of neighbours, if two variables have it; a test needs it in both."""
    if sample.n_variables < 2 or sample.n_rows < 4 * _FAR_LAG:
        return INDEPENDENT
    parts = _own_parts(sample)
    remembers, bar = fades(parts), _memory_bar(parts.shape[1])
    if remembers.sum() > 1:
        remembers &= ~are_sorted(sample)
    if remembers.sum() < 2:
        return INDEPENDENT
    lag_one = max(np.median(autocorrelations(parts[remembers], 1)[:, 0]), bar)
    return _with_effective_share(RowCorrelation(autocorrelation=lag_one), parts)


def in_clusters(sample: Sample, clusters: np.ndarray) -> RowCorrelation:
    """Measure the likeness within clusters, in a sample that has each one's rows together."""
    size = float(np.bincount(clusters)[clusters].mean())
    return _with_effective_share(RowCorrelation(cluster_size=size), _own_parts(sample))


def _with_effective_share(row_correlation: RowCorrelation, parts: np.ndarray) -> RowCorrelation:
    """Add what a row is worth to the typical pair of variables."""
    if len(parts) < 2:
        return row_correlation
    design_effects = row_correlation.design_effects(parts)[~np.tri(len(parts), dtype=bool)]
    return row_correlation._replace(effective_share=1 / np.median(design_effects))


def _mean_entropy(sample: Sample) -> float:
    parts = standardise(_own_parts(sample))[0].astype(np.float32)
    return float(np.mean([entropy(row, smoothing_taps(len(row))) for row in parts]))


def shocks(sample: Sample, autocorrelation: float) -> Sample:
    """Return each row less its share of the last, if that is clearly further from Gaussian.

    One filter on every column keeps each linear relation. A sum of past shocks is nearly Gaussian,
    which hides directions that the shocks themselves show.
    """
    filtered = sample.with_values(sample.values[:, 1:] - autocorrelation * sample.values[:, :-1])
    if filtered is None or _mean_entropy(sample) - _mean_entropy(filtered) <= _LEAST_GAIN:
        return sample
    return filtered


_FEWEST_RUNS = 8


def _split_by(codes: np.ndarray) -> list[np.ndarray]:
    """Return the positions that hold each code."""
    ranked = np.argsort(codes, kind="stable")
    return np.split(ranked, np.flatnonzero(np.diff(codes[ranked])) + 1)


class ClusterScheme(NamedTuple):
    """Whole clusters are drawn, as many from each experimental setting as it had."""

    members: list[np.ndarray]  # the rows of each cluster
    settings: list[np.ndarray]  # the clusters of each setting
    warning: None = None

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        chosen = [some[rng.integers(len(some), size=len(some))] for some in self.settings]
        return np.concatenate([self.members[cluster] for cluster in np.concatenate(chosen)])


class RowScheme(NamedTuple):
    """Rows are drawn within each group, by the circular block bootstrap."""

    members: list[np.ndarray]  # the rows of each group
    block_length: int

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        return np.concatenate([rows[self._runs(rng, len(rows))] for rows in self.members])

    def _runs(self, rng: np.random.Generator, n_rows: int) -> np.ndarray:
        length = max(min(self.block_length, n_rows // _FEWEST_RUNS), 1)
        starts = rng.integers(n_rows, size=math.ceil(n_rows / length))
        return (starts[:, None] + np.arange(length)).ravel()[:n_rows] % n_rows

    @property
    def warning(self) -> str | None:
        """What the user should be told of it."""
        if self.block_length == 1:
            return None
        return (
            "Neighbouring rows are alike, so bootstrap drew stretches of up to "
            f"{self.block_length} rows; single ones would understate the spread."
        )


Scheme = ClusterScheme | RowScheme


def _by_clusters(table: Table, clusters: np.ndarray) -> ClusterScheme:
    members = _split_by(clusters)
    settings = np.zeros(len(members), int)
    if table.targets is not None and table.groups is not None:
        groups = table.groups[[rows[0] for rows in members]]
        settings = np.unique(table.targets[groups], axis=0, return_inverse=True)[1].ravel()
    return ClusterScheme(members, _split_by(settings))


def choose_scheme(table: Table) -> Scheme:
    """Return the scheme that keeps whatever dependence the rows have."""
    if table.clusters is not None:
        return _by_clusters(table, table.clusters)
    members = [np.arange(table.values.shape[1])]
    if table.groups is not None:
        if are_many(table.groups) and table.targets is None:  # a setting may be a single group
            return _by_clusters(table, table.groups)
        members = _split_by(table.groups)
    memory, longest = (
        find_serial_rows(complete(table).searched).autocorrelation,
        max(map(len, members)),
    )
    # Politis and White's (2004) length, for a first-order autoregression.
    best = (6 * longest * (memory / (1 - min(memory, 0.999) ** 2)) ** 2) ** (1 / 3)
    return RowScheme(members, max(min(math.ceil(best), longest // _FEWEST_RUNS), 1))
