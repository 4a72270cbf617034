"""Rows that follow one another in time, or that are calm and wild in all columns at once."""

import math

import numpy as np

from ..._numeric.entropy import entropy, smoothing_taps
from ..._numeric.sample import Sample, standardise
from ..._numeric.serial import autocorrelations
from ..._order.climb import likeliest_order
from ..._order.innovations import regress_along

_LEAST_AUTOCORRELATION = 0.1
_SLOW_ABOVE = 0.5
_LEAST_Z = 4.0
_MOST_ROWS = 20_000
FEWEST_FOR_SCALE = 4  # variables; with fewer, most pairs may be tied
_MOST_FOR_SCALE = 60
_LEAST_SHARED_SCALE = 0.04  # correlation between the sizes of two innovations
_N_STRETCHES = 25
_LEAST_GAIN = 0.02  # nats for each variable; filtering also magnifies errors of measurement


def _innovations(sample: Sample, order: list[int]) -> np.ndarray:
    return regress_along(sample, order).weights @ sample.values[:, :_MOST_ROWS]


def _without_trend(series: np.ndarray) -> np.ndarray:
    stretches = np.array_split(series, min(_N_STRETCHES, series.shape[1] // 8 + 1), axis=1)
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in stretches])


def is_slow(sample: Sample) -> bool:
    """Return whether most columns follow their last row closely; a look that costs little."""
    return bool((autocorrelations(sample.values[:, :_MOST_ROWS], 1) > _SLOW_ABOVE).mean() > 0.5)


def serial_correlation(sample: Sample, order: list[int]) -> float:
    """Return the innovations' typical lag-1 autocorrelation, or 0 if it is no cause for concern.

    Dependence between rows matters only where both variables of a pair have it.
    """
    if len(order) < 2:
        return 0.0
    innovations = _innovations(sample, order)
    bar = max(_LEAST_AUTOCORRELATION, _LEAST_Z / math.sqrt(innovations.shape[1]))
    lagged = autocorrelations(innovations - innovations.mean(axis=1, keepdims=True), 1)[:, 0]
    if np.sort(lagged)[-2] < bar:
        return 0.0
    # Independent rows that were sorted by a column drift, but are not related to their neighbours.
    steps = np.diff(sample.values[:, :_MOST_ROWS])
    if ((steps >= 0).mean(axis=1) > 0.97).any() or ((steps <= 0).mean(axis=1) > 0.97).any():
        within = autocorrelations(_without_trend(innovations), 1)[:, 0]
        if np.sort(within)[-2] < max(bar, 0.25):
            return 0.0
    return float(np.median(lagged[lagged >= bar]))


def _mean_entropy(sample: Sample, order: list[int]) -> float:
    innovations = standardise(_innovations(sample, order))[0].astype(np.float32)
    taps = smoothing_taps(innovations.shape[1])
    return float(np.mean([entropy(row, taps) for row in innovations]))


def shocks(sample: Sample, order: list[int], correlation: float) -> np.ndarray | None:
    """Return each row less its share of the last, if that is clearly further from Gaussian.

    One filter on every column keeps each linear relation. A sum of past shocks is nearly Gaussian,
    which hides directions that the shocks themselves show.
    """
    values = sample.values[:, 1:] - correlation * sample.values[:, :-1]
    filtered = Sample(standardise(values)[0])
    try:
        gain = _mean_entropy(sample, order) - _mean_entropy(
            filtered, likeliest_order(filtered, order)
        )
    except np.linalg.LinAlgError:  # a trend and its like can leave nothing of their own
        return None
    return values if gain > _LEAST_GAIN else None


def calmed(sample: Sample, order: list[int]) -> Sample:
    """Return each row divided by its likely scale, if most pairs of innovations share one.

    That keeps each linear relation. A shared scale gives flat noise heavy tails, which can turn
    every direction around.
    """
    if len(order) < FEWEST_FOR_SCALE:
        return sample
    innovations = sample.combine(regress_along(sample, order).weights)
    sizes = np.abs(innovations[:: len(order) // _MOST_FOR_SCALE + 1])
    pairs = np.triu_indices(len(sizes), 1)
    bar = max(_LEAST_SHARED_SCALE, 2 / math.sqrt(sample.n_rows))
    if np.quantile(np.corrcoef(sizes)[pairs], 0.25) < bar:
        return sample
    variance = math.log1p(np.median(np.cov(sizes / sizes.mean(axis=1, keepdims=True))[pairs]))
    log_lengths = 0.5 * np.log((innovations**2).mean(axis=0) + 1e-3)
    reliability = min(variance / log_lengths.var(), 1)
    return Sample(standardise(sample.values * np.exp(-reliability * log_lengths))[0])
