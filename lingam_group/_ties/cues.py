"""Signs of a hidden cause that need no failed test. ``docs/scores.md`` has each term.

Tables here are symmetric.
"""

import math

import numpy as np

from .._numeric.entropy import smoothing_taps
from .._numeric.sample import Sample
from .._numeric.small import median
from .._order.tolerant import joint_entropies
from .._rows.prepare import Rows
from .._search.merge import Linkage
from .factors import Factors

_QUANTILES = (np.arange(40) + 0.5) / 40
_ENOUGH_ROWS, _ENOUGH_COLUMNS = 4000, 12
_ALIKE = 0.03  # quantiles or correlations that differ by less are as good as equal
_UNRELATED = 0.06  # a correlation
_USUAL_GAP = 0.2  # so that a term is near 0 for an ordinary pair
_POWER = 15.0  # nats of shape, over all rows, at which the test counts as half able to see a tie

Terms = dict[str, np.ndarray]


def power_of(non_gaussianity: np.ndarray, n_rows: int) -> np.ndarray:
    """Return, from 0 to 1, how well the test could see a tie at each variable."""
    return 1 - 1 / (1 + (n_rows * non_gaussianity / _POWER) ** 2)


def passes_with_power(linkage: Linkage, power: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how well each pair passes a test that could have failed it."""
    return np.maximum.outer(power, power) * np.exp(-(linkage.surprise + linkage.surprise.T) / 4)


def are_related(sample: Sample) -> np.ndarray:
    """Return, from 0 to 1, how far each pair correlates at all, as a shared cause would make it."""
    squares = np.square(sample.correlation - np.eye(sample.n_variables))
    return squares / (squares + _UNRELATED**2 + 1 / sample.n_rows)


def _closeness(mean_squares: np.ndarray) -> np.ndarray:
    return np.log(_USUAL_GAP / (np.sqrt(np.maximum(mean_squares, 0)) + _ALIKE))


def _same_shape(sample: Sample) -> np.ndarray:
    """Compare two columns' quantiles, as far as their correlation does not force them to agree."""
    quantiles = np.sort(sample.values)[:, (_QUANTILES * sample.n_rows).astype(int)].astype(float)
    r, own = sample.correlation, np.square(quantiles).sum(axis=1)
    shared = np.where(r < 0, -quantiles @ quantiles[:, ::-1].T, quantiles @ quantiles.T)
    return _closeness((own[:, None] + own - 2 * shared) / len(_QUANTILES)) * (1 - r * r)


def _same_relations(sample: Sample) -> np.ndarray:
    """Compare two columns' correlations with the others, which says more the more there are."""
    size = sample.n_variables
    r = sample.correlation - np.eye(size)
    own = np.square(r).sum(axis=1)
    squares = own[:, None] + own - 2 * r * r - 2 * np.sign(r) * (r @ r)
    return _closeness(squares / max(size - 2, 1)) * math.log(max(min(size, _ENOUGH_COLUMNS) - 1, 1))


def _leads(sample: Sample, factors: Factors, order: list[int]) -> np.ndarray:
    """Return how much more each factor's first member looks like its cause than the others do."""
    leads, taps = np.zeros(sample.n_variables), smoothing_taps(sample.n_rows)
    for loadings in factors.loadings.T[factors.loadings.any(axis=0)]:
        members = [variable for variable in order if loadings[variable]]
        own = np.eye(len(loadings))[members]
        weights = np.concatenate([own, loadings * (1 - own)])  # each member, then its mates' sum
        covariance = weights @ sample.correlation @ weights.T
        scales, pairs = np.sqrt(covariance.diagonal()), np.eye(len(weights), k=len(own), dtype=bool)
        joint = joint_entropies(
            sample.combine(weights / scales[:, None]),
            covariance / scales / scales[:, None],
            pairs | pairs.T,
            taps,
        )
        found = (joint.T - joint)[pairs]
        leads[members[0]] = found[0] - median(found)
    return power_of(np.maximum(leads, 0) / 4, sample.n_rows)


def likeness_terms(rows: Rows, linkage: Linkage) -> Terms:
    """Return the terms for two columns that look like measures of one thing."""
    sample = rows.shrunk.sample.thinned(_ENOUGH_ROWS)
    return {
        "same shape": _same_shape(sample),
        "same relations": _same_relations(sample),
        "edge": 1.0 * (linkage.edges | linkage.edges.T),
        "correlation": np.log(np.abs(sample.correlation) - np.eye(sample.n_variables) + 0.1),
    }


def factor_terms(rows: Rows, linkage: Linkage, power: np.ndarray, factors: Factors) -> Terms:
    """Return the terms for two members of one factor."""
    sample = rows.shrunk.sample.thinned(_ENOUGH_ROWS)
    size, edges, members = sample.n_variables, linkage.edges | linkage.edges.T, factors.members
    r, is_coarse = np.abs(sample.correlation) - np.eye(size), rows.levels.is_coarse
    closest, leads = r.max(axis=1) + 1e-9, _leads(sample, factors, linkage.order)
    gain = factors.gain / max(np.count_nonzero(members.any(axis=0)), 1) / 3
    passes, n_edges = (
        ((one @ members) * members).sum(axis=0)
        for one in (passes_with_power(linkage, power) * edges, edges)
    )
    return {
        "gain": np.full(r.shape, math.asinh(min(max(gain, -10), 100))),
        "columns": np.full(r.shape, math.log(min(size, 2 * _ENOUGH_COLUMNS) / 5)),
        "same relations": _same_relations(sample),
        "correlation": r,
        "closest partners": r / np.maximum.outer(closest, closest),
        "stay mates": 1.0 * factors.stay_mates,
        "both ratings": 1.0 * (is_coarse[:, None] & is_coarse),
        "one leads": np.maximum.outer(leads, leads),
        "members pass": (members * passes / np.maximum(n_edges, 1)) @ members.T,
    }
