"""Rows that are not independent, as in a time series or a table of families.

The module finds such dependence, and allows for it in three places:

1. The search needs to know what a row is worth beside an independent one, in a series or in
   clusters. In a series it may work on prewhitened rows.
2. A regression needs to know whether its residuals are autocorrelated.
3. The bootstrap draws single rows, runs of rows, whole clusters, or crossed ones.

The difficulty is that sorting a table also makes neighbouring rows alike. In a series the likeness
decays with the lag, and after sorting it does not. Values are (n_variables, n_rows).

References
----------
Owen (2007). The pigeonhole bootstrap.
Politis and White (2004). Automatic block-length selection for the dependent bootstrap.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numeric.autocorrelation import INDEPENDENT, RowCorrelation, autocorrelations
from .._numeric.entropy import entropy, smoothing_taps
from .._numeric.sample import Sample, consecutive_runs, standardise
from .._numeric.small_arrays import median
from .centring import complete
from .clusters import are_saturated
from .design import are_many_groups, positions_by_code
from .table import Table

SERIAL_Z = 3.0  # the z score from which the autocorrelation of residuals counts

_MAX_ROWS = 20_000  # that are read to measure dependence
_FAR_LAG = 10  # rows; sorting and stacking make these as alike as adjacent rows are
_MIN_AUTOCORRELATION = 0.1  # less inflates no variance by more than a fiftieth
_AUTOCORRELATION_Z = 7.5  # two columns of independent rows seldom both reach this z score
_MIN_SORTED_SHARE = 0.97  # of a sorted column's steps, that go one way
_MIN_ENTROPY_GAIN = 0.02  # nats for each variable; prewhitening also magnifies measurement error
_MAX_AUTOCORRELATION = 0.999  # in the formula for the length of a run, which diverges at 1
_MIN_RUNS = 8  # in the resample of a group

_SATURATED_WARNING = (
    "There is only one cluster in each arm, so every resample has the same ones. Their spread says "
    "nothing of how far an arm's effect may be off; that takes more clusters."
)


def measure_serial_correlation(sample: Sample) -> RowCorrelation:
    """Measure the autocorrelation of the rows, or return ``INDEPENDENT``.

    It counts only if two variables have it, because a test of a pair is affected only if both do.
    The measure is the median, over those variables, of the partial residuals' lag-1 correlation.
    """
    if sample.n_variables < 2 or sample.n_rows < 4 * _FAR_LAG:
        return INDEPENDENT
    residuals = _partial_residuals(sample)
    is_serial = _likeness_decays(residuals)
    if is_serial.sum() > 1:
        is_serial &= ~_are_sorted(sample)
    if is_serial.sum() < 2:
        return INDEPENDENT
    typical = median(autocorrelations(residuals[is_serial], 1)[:, 0])
    autocorrelation = max(typical, _autocorrelation_threshold(residuals.shape[1]))
    return _with_effective_share(RowCorrelation(autocorrelation=autocorrelation), residuals)


def measure_cluster_correlation(sample: Sample, clusters: np.ndarray) -> RowCorrelation:
    """Measure the correlation within clusters, in a sample that has each one's rows together.

    ``clusters`` is (n_rows,), numbered from 0.
    """
    cluster_size = float(np.bincount(clusters)[clusters].mean())  # of the average row
    row_correlation = RowCorrelation(cluster_size=cluster_size)
    return _with_effective_share(row_correlation, _partial_residuals(sample))


def _partial_residuals(sample: Sample) -> np.ndarray:
    """Return each variable's residual on all the others, as (n_variables, at most _MAX_ROWS).

    Of a long sample, runs of rows from all over are read. A wide one has too few rows for these
    regressions, so its variables are returned as they are.
    """
    values = consecutive_runs(sample.values, _MAX_ROWS)
    return values if sample.is_wide else sample.partial_residual_coef @ values


def _with_effective_share(row_correlation: RowCorrelation, residuals: np.ndarray) -> RowCorrelation:
    """Set the worth of a row to 1 / (the median design effect over the pairs of ``residuals``)."""
    if len(residuals) < 2:
        return row_correlation
    is_pair = ~np.tri(len(residuals), dtype=bool)
    design_effects = row_correlation.design_effects(residuals)[is_pair]
    return row_correlation._replace(effective_share=1 / median(design_effects))


def _autocorrelation_threshold(n_rows: int) -> float:
    """Return the smallest autocorrelation that both matters and is significant."""
    return max(_MIN_AUTOCORRELATION, _AUTOCORRELATION_Z / math.sqrt(n_rows))


def _likeness_decays(series: np.ndarray) -> np.ndarray:
    """Return whether adjacent rows are clearly more alike than distant ones, shape (n_series,).

    ``series`` is (n_series, n_rows). With d(k) the mean absolute difference at lag k,
    1 - (d(1) / d(_FAR_LAG))² is a robust estimate of the autocorrelation that decays.
    """
    near = _mean_absolute_difference(series, 1)
    far = _mean_absolute_difference(series, _FAR_LAG)
    return near**2 < (1 - _autocorrelation_threshold(series.shape[1])) * far**2


def _mean_absolute_difference(series: np.ndarray, lag: int) -> np.ndarray:
    """Return mean |x[t] - x[t - lag]| for each x of the (n_series, n_rows) ``series``."""
    differences = np.abs(series[:, lag:] - series[:, :-lag])
    return differences.sum(axis=1) / differences.shape[1]


def _are_sorted(sample: Sample) -> np.ndarray:
    """Return whether the rows are sorted by each variable, perhaps within large groups."""
    return sample.monotone_shares >= _MIN_SORTED_SHARE


def prewhiten(sample: Sample, autocorrelation: float) -> Sample:
    """Prewhiten to x[t] - autocorrelation · x[t - 1], if that is clearly further from Gaussian.

    One filter on every column keeps each linear relation. A sum of past shocks is nearly Gaussian,
    which hides directions that the shocks themselves show. If nothing is gained, ``sample`` is
    returned.
    """
    filtered = sample.with_values(sample.values[:, 1:] - autocorrelation * sample.values[:, :-1])
    if filtered is None:
        return sample
    entropy_gain = _mean_entropy(sample) - _mean_entropy(filtered)
    return sample if entropy_gain <= _MIN_ENTROPY_GAIN else filtered


def _mean_entropy(sample: Sample) -> float:
    """Return the mean entropy of the standardised partial residuals, in nats."""
    residuals, _ = standardise(_partial_residuals(sample))
    taps = smoothing_taps(residuals.shape[1])
    return float(np.mean([entropy(residual, taps) for residual in residuals.astype(np.float32)]))


def are_autocorrelated(
    residuals: np.ndarray, sample: Sample, factors: list[np.ndarray], clusters: np.ndarray | None
) -> bool:
    """Return whether a regression's residuals are autocorrelated, and not just from sorting.

    The test is |r| √n ≥ ``SERIAL_Z``, for their correlation r at lag 1.

    Parameters
    ----------
    residuals : ndarray of shape (n_rows,)
    sample : Sample
        The table's columns, by any of which the rows may be sorted.
    factors : list of ndarray of shape (n_rows,)
        The codes of the fixed effects that were taken out of the residuals.
    clusters : ndarray of shape (n_rows,) or None
        Each row's cluster, numbered from 0.
    """
    n_rows = len(residuals)
    if clusters is not None:  # what a cluster shares is no sign of a series
        cluster_means = np.bincount(clusters, residuals) / np.bincount(clusters)
        residuals = residuals - cluster_means[clusters]
        factors = [*factors, clusters]
    sum_of_squares = residuals @ residuals
    if n_rows < 2 * _FAR_LAG or not sum_of_squares:
        return False

    autocorrelation = residuals[1:] @ residuals[:-1] / sum_of_squares
    autocorrelation += max(map(_bias_of_centring, factors), default=0)
    if abs(autocorrelation) * math.sqrt(n_rows) < SERIAL_Z:
        return False

    for sort_key in sample.values[_are_sorted(sample)]:
        # An evenly spaced key is taken for time, unless the residual is part of that column.
        r_squared = (residuals @ sort_key) ** 2 / (sum_of_squares * n_rows)
        if not _is_evenly_spaced(sort_key) or r_squared > autocorrelation / 4:
            return bool(_likeness_decays(residuals[None])[0])
    return True


def _bias_of_centring(factor: np.ndarray) -> float:
    """Return how far taking out the means of ``factor``, (n_rows,), lowers a lag-1 correlation.

    Two residuals in a category of m rows have the covariance -σ²/m. So the bias is the sum of 1/m
    over the adjacent rows that share a category, divided by the degrees of freedom.
    """
    counts = np.bincount(factor)
    shared_categories = factor[1:][factor[1:] == factor[:-1]]
    dof = max(len(factor) - np.count_nonzero(counts), 1)
    return float((1 / counts[shared_categories]).sum()) / dof


def _is_evenly_spaced(column: np.ndarray) -> bool:
    """Return whether every step between distinct values is less than twice the median step."""
    steps = np.diff(np.unique(column))
    return len(steps) > 1 and bool(steps.max() < 2 * median(steps))


class ClusterScheme(NamedTuple):
    """The cluster bootstrap. Each experimental setting keeps its number of clusters."""

    members: list[np.ndarray]  # the rows of each cluster
    settings: list[np.ndarray]  # the clusters of each setting
    warning: str | None = None

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        drawn = [
            clusters[rng.integers(len(clusters), size=len(clusters))] for clusters in self.settings
        ]
        return np.concatenate([self.members[cluster] for cluster in np.concatenate(drawn)])


class CrossedScheme(NamedTuple):
    """The pigeonhole bootstrap (Owen, 2007), which draws the clusters of each key on their own.

    A row is repeated by the product of the times that its clusters were drawn. What rows do not
    share counts up to three times in the variance, so the spread errs on the wide side.
    """

    schemes: list[ClusterScheme]  # of each key
    n_rows: int

    @property
    def warning(self) -> str | None:
        """What the user should be told of the scheme."""
        return next((scheme.warning for scheme in self.schemes if scheme.warning), None)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        counts = [np.bincount(scheme.draw(rng), minlength=self.n_rows) for scheme in self.schemes]
        return np.repeat(np.arange(self.n_rows), np.prod(counts, axis=0))


class RowScheme(NamedTuple):
    """The circular block bootstrap within each group, which draws runs of consecutive rows."""

    members: list[np.ndarray]  # the rows of each group
    block_length: int  # the longest run; 1 gives the ordinary bootstrap

    @property
    def warning(self) -> str | None:
        """What the user should be told of the scheme."""
        if self.block_length == 1:
            return None
        return (
            "Neighbouring rows are alike, so bootstrap drew stretches of up to "
            f"{self.block_length} rows; single ones would understate the spread."
        )

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return the rows of one resample."""
        return np.concatenate([rows[self._draw_runs(rng, len(rows))] for rows in self.members])

    def _draw_runs(self, rng: np.random.Generator, n_rows: int) -> np.ndarray:
        """Return ``n_rows`` positions in a group, in runs that wrap around its end."""
        length = _capped_run_length(self.block_length, n_rows)
        starts = rng.integers(n_rows, size=math.ceil(n_rows / length))
        runs = starts[:, None] + np.arange(length)
        return runs.ravel()[:n_rows] % n_rows


Scheme = ClusterScheme | CrossedScheme | RowScheme


def choose_scheme(table: Table) -> Scheme:
    """Return the bootstrap scheme that keeps whatever dependence the rows have."""
    if table.clusters is not None:
        schemes = [_cluster_scheme(table, key) for key in (table.clusters, *table.crossed_clusters)]
        return CrossedScheme(schemes, table.n_rows) if table.crossed_clusters else schemes[0]
    if table.groups is None:
        members = [np.arange(table.values.shape[1])]
    elif are_many_groups(table.groups) and table.targets is None:  # a setting may be a single group
        return _cluster_scheme(table, table.groups)
    else:
        members = positions_by_code(table.groups)

    autocorrelation = measure_serial_correlation(complete(table).searched).autocorrelation
    n_rows = max(map(len, members))
    length = _optimal_run_length(autocorrelation, n_rows)
    return RowScheme(members, _capped_run_length(length, n_rows))


def _cluster_scheme(table: Table, clusters: np.ndarray) -> ClusterScheme:
    """Return the scheme for ``clusters``, (n_rows,). A setting is a set of intervention targets."""
    members = positions_by_code(clusters)
    if table.targets is None or table.groups is None:
        settings = np.zeros(len(members), int)
    else:
        first_rows = [rows[0] for rows in members]
        targets = table.targets[table.groups[first_rows]]
        _, settings = np.unique(targets, axis=0, return_inverse=True)
    warning = _SATURATED_WARNING if are_saturated(table.values, clusters) else None
    return ClusterScheme(members, positions_by_code(settings.ravel()), warning)


def _optimal_run_length(autocorrelation: float, n_rows: int) -> int:
    """Return the block length of Politis and White (2004) for a first-order autoregression.

    It is (6 n (r / (1 - r²))²)^(1/3), rounded up, for n rows with the autocorrelation r.
    """
    ratio = autocorrelation / (1 - min(autocorrelation, _MAX_AUTOCORRELATION) ** 2)
    return math.ceil((6 * n_rows * ratio**2) ** (1 / 3))


def _capped_run_length(length: int, n_rows: int) -> int:
    """Shorten a run until ``n_rows`` hold ``_MIN_RUNS`` of them, but not below one row."""
    return max(min(length, n_rows // _MIN_RUNS), 1)
