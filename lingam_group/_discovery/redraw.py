"""Draw missing cells again, under the fitted graph and each equation's own noise.

The first imputation is Gaussian, and a Gaussian draw in a skewed column looks like a hidden cause.
These draws look like the rest of the column.

Under the model x = B x + e, a row has the density Π_j f_j(e_j), where e = (I - B) x and f_j is the
density of the j-th disturbance. A cell enters its own equation and those of its children. Each
round estimates B from the table as it stands. Then some Metropolis-Hastings sweeps, with each f_j
estimated from the current residuals, move the missing cells.

``values`` has the shape (p, n), for p variables and n rows.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._data.canonical import canonical_form
from .._numeric.sample import Sample, standardise
from .climb import guess_order, likeliest_order
from .search_rows import shrink_outliers
from .sparse_likelihood import SparseLikelihood

# The times that the graph is fitted.
_N_ROUNDS = 4
# The sweeps over the missing cells after each fit.
_SWEEPS_PER_ROUND = 3
# The equations that propose a value for each cell in a sweep: those that pin it down best.
_MAX_PROPOSALS = 3
# The bins of a density's histogram.
_N_BINS = 200
# Their edges, in units of the bin width.
_BIN_EDGES = np.arange(_N_BINS + 1)
# How far the histogram extends beyond the residuals at each end, on its transformed scale.
_MARGIN = 0.3


def redraw_gaps(sample: Sample, is_gap: np.ndarray) -> Sample:
    """Return ``sample`` with the cells that ``is_gap``, of shape (p, n), marks drawn again.

    A sample with too few rows for the regressions is returned as it is.
    """
    if sample.is_wide or not is_gap.any():
        return sample
    # In this arrangement the draws do not depend on how the table is stored.
    arranged = canonical_form(sample, keep_rows=False)
    cells = np.ix_(arranged.columns, arranged.rows)
    is_gap = is_gap[cells]
    values = arranged.sample.values.astype(float)

    rng = np.random.default_rng(0)
    order = guess_order(arranged.sample)
    for _ in range(_N_ROUNDS):
        shrunk = shrink_outliers(Sample(*standardise(values))).sample
        order = likeliest_order(shrunk, order)
        standardised_coef = SparseLikelihood(shrunk, order).coef
        coef = standardised_coef * shrunk.std[:, None] / shrunk.std
        contrasts = np.eye(sample.n_variables) - coef
        for _ in range(_SWEEPS_PER_ROUND):
            _metropolis_sweep(values, contrasts, is_gap, rng)

    redrawn = np.empty_like(values)
    signs = np.sign(arranged.sample.std)  # negative for a column that the arrangement turned over
    redrawn[cells] = values * signs[:, None]
    return sample.with_values(redrawn) or sample


def _metropolis_sweep(
    values: np.ndarray, contrasts: np.ndarray, is_gap: np.ndarray, rng: np.random.Generator
) -> None:
    """Move each missing cell of ``values`` in place, by a few Metropolis-Hastings steps.

    One of the equations that hold the cell proposes the value that gives it a residual drawn from
    its own density. That density cancels from the acceptance ratio, which leaves
    Π f_j(new residual) / f_j(old residual) over the cell's other equations.

    Parameters
    ----------
    values : ndarray of shape (p, n)
    contrasts : ndarray of shape (p, p)
        I - B, so that ``contrasts @ values`` are the residuals.
    is_gap : bool ndarray of shape (p, n)
        The cells to move.
    rng : Generator
    """
    all_residuals = contrasts @ values
    all_densities = [_Density(residuals) for residuals in all_residuals]
    residual_std = all_residuals.std(axis=1)
    for variable in np.flatnonzero(is_gap.any(axis=1)):
        rows = is_gap[variable].nonzero()[0]
        # The arrays below are indexed by the equations that hold this variable.
        equations = contrasts[:, variable].nonzero()[0]
        slopes = contrasts[equations, variable]
        residuals = all_residuals[np.ix_(equations, rows)]
        densities = [all_densities[equation] for equation in equations]
        proposal_std = residual_std[equations] / np.abs(slopes)

        for proposer in np.argsort(proposal_std)[:_MAX_PROPOSALS]:
            drawn = densities[proposer].draw(rng, len(rows))
            steps = (drawn - residuals[proposer]) / slopes[proposer]
            # A step is accepted if log(ratio) - log(uniform) > 0, and -log(uniform) is exponential.
            acceptance = rng.standard_exponential(len(rows))
            for other, density in enumerate(densities):
                if other != proposer:
                    moved = residuals[other] + slopes[other] * steps
                    acceptance += density.log_density(moved) - density.log_density(residuals[other])
            steps *= acceptance > 0
            values[variable, rows] += steps
            residuals += slopes[:, None] * steps
        all_residuals[np.ix_(equations, rows)] = residuals


class _Density:
    """The density of ``residuals``, of shape (n,), as a smoothed histogram.

    The histogram is that of arcsinh((residual - median) / scale), where the scale is about half
    the interquartile range. That is linear at the centre and logarithmic far out, so one bin width
    serves heavy tails too. It is smoothed by a Gaussian kernel of bandwidth 0.6 n ** -0.3.
    """

    def __init__(self, residuals: np.ndarray) -> None:
        lower_quartile, median, upper_quartile = np.quantile(residuals, [0.25, 0.5, 0.75])
        self._median = median
        # The quartiles coincide if most residuals are equal.
        self._scale = max(upper_quartile - lower_quartile, 0.05 * residuals.std()) / 2
        transformed = np.arcsinh((residuals - median) / self._scale)
        self._start = transformed.min() - _MARGIN
        self._bin_width = (np.ptp(transformed) + 2 * _MARGIN) / _N_BINS

        counts = _linear_binning((transformed - self._start) / self._bin_width)
        bandwidth = 0.6 * len(residuals) ** -0.3
        smoothed = gaussian_filter1d(counts, bandwidth / self._bin_width) + 1e-4
        self._log_counts = np.log(smoothed)
        self._cdf = np.append(0, smoothed.cumsum() / smoothed.sum())  # at the edges of the bins

    def log_density(self, residuals: np.ndarray) -> np.ndarray:
        """Return the log density at each of ``residuals``, up to a constant.

        Outside the histogram it falls by one for each further bin width.
        """
        scaled = (residuals - self._median) / self._scale
        coordinates = (np.arcsinh(scaled) - self._start) / self._bin_width
        log_counts = np.interp(coordinates - 0.5, _BIN_EDGES[:-1], self._log_counts)
        log_jacobian = -np.log1p(scaled**2) / 2
        bins_outside = np.abs(coordinates - coordinates.clip(0, _N_BINS))
        return log_counts + log_jacobian - bins_outside

    def draw(self, rng: np.random.Generator, n_draws: int) -> np.ndarray:
        """Draw residuals, by inverting the distribution function."""
        coordinates = np.interp(rng.random(n_draws), self._cdf, _BIN_EDGES)
        return self._median + self._scale * np.sinh(self._start + self._bin_width * coordinates)


def _linear_binning(coordinates: np.ndarray) -> np.ndarray:
    """Return the count in each bin, of values that are given in bin widths from the first edge.

    Each value is shared between the two nearest bin centres, so that rounding error cannot move it
    from one bin to another.
    """
    lower_bins, upper_shares = np.divmod(coordinates - 0.5, 1)
    bins = np.append(lower_bins, lower_bins + 1).astype(int).clip(0, _N_BINS - 1)
    shares = np.append(1 - upper_shares, upper_shares)
    return np.bincount(bins, weights=shares, minlength=_N_BINS)
