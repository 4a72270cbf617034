"""Edge weights for a known block order. Matrices are [to, from]."""

from typing import NamedTuple

import numpy as np

from .._input.prior import Prior
from .._inside.resolve import Resolution
from .._numeric.graphs import component_labels, flatten, positions_in, same_block
from .._numeric.sample import LARGE_TABLE, Sample
from .._numeric.stepwise import screen_parents
from .._rows.complete import Completed
from .pruning import (
    Lasso,
    by_bic,
    by_lasso,
    by_lasso_on_correlations,
    least_squares,
    least_squares_along,
)
from .uncertainty import standard_errors

_SCREEN_ABOVE = 100  # variables; the lasso on all earlier ones grows with their fourth power
_CLEAR_Z = 3.3


class Pruning(NamedTuple):
    """How each variable's parents are chosen among its candidates."""

    method: str
    lasso: Lasso | None  # lingam's, or None for ours, which chooses the same edges
    rows_are_few: bool
    worth: float  # of one row, beside a complete one of one population
    serial_worth: float  # and beside an independent one, which lingam's lasso does not heed
    n_jobs: int | None
    verbose: bool

    def regress(
        self, sample: Sample, order: list[int], allowed: np.ndarray, required: np.ndarray
    ) -> np.ndarray:
        """Return standardised weights, which keep every ``required`` edge that is allowed."""
        required = required & allowed
        weights = self._prune(sample, order, allowed)
        is_short = (required & (weights == 0)).any(axis=1)
        if is_short.any():
            refitted = least_squares(sample, ((weights != 0) | required) & is_short[:, None])
            weights[is_short] = refitted[is_short]
        return weights

    def _prune(self, sample: Sample, order: list[int], allowed: np.ndarray) -> np.ndarray:
        n_candidates = int(allowed.sum())
        is_screened = self.rows_are_few or (self.method != "none" and len(order) > _SCREEN_ABOVE)
        if is_screened:
            full = screen_parents(sample, allowed)
            allowed = full != 0
        # The base class copies the table several times for each variable.
        is_plain = sample.values.size <= LARGE_TABLE and self.worth == 1
        if self.method == "lasso" and self.lasso and is_plain:
            return by_lasso(sample, order, allowed, self.lasso, self.n_jobs, self.verbose)
        if not is_screened:
            full = least_squares_along(sample, order, allowed) * allowed
        if self.method == "lasso":
            return by_lasso_on_correlations(sample, full, self.worth)
        if self.method == "none":
            return full
        return by_bic(sample, full, n_candidates, self.worth * self.serial_worth)


class Edges(NamedTuple):
    """Weights and their standard errors, in the units of the data."""

    weights: np.ndarray
    errors: np.ndarray | None
    reduced: np.ndarray | None = None  # between blocks, where ``weights`` are along an order


def _beside_known_weights(
    sample: Sample,
    target: int,
    inside: np.ndarray,
    errors: np.ndarray,
    reduced: np.ndarray,
    allowed: np.ndarray,
    required: np.ndarray,
    prunes: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Regress a variable, less the effects of its mates, on earlier blocks; return errors too.

    An error in a mate's weight lets that mate's own causes through, which widens the errors.
    """
    mates = np.flatnonzero(inside)
    contrast = -inside
    contrast[target] = 1
    is_parent = (reduced[[target, *mates]] != 0).any(axis=0) & allowed
    while True:
        parents = np.flatnonzero(is_parent)
        inverse = np.linalg.inv(sample.correlation[np.ix_(parents, parents)])
        with_target = sample.correlation[parents] @ contrast
        weights = inverse @ with_target
        left = contrast @ sample.correlation @ contrast - weights @ with_target
        variances = np.diag(inverse) * left / (sample.n_rows - len(parents) - 1)
        spreads = np.sqrt(variances + errors[mates] ** 2 @ reduced[np.ix_(mates, parents)] ** 2)
        z = np.where(required[parents], np.inf, np.abs(weights) / spreads)
        if not prunes or not len(z) or z.min() > _CLEAR_Z:
            break
        is_parent[parents[z.argmin()]] = False
    row, row_errors = inside.copy(), errors.copy()
    row[parents], row_errors[parents] = weights, spreads
    return row, row_errors


def _add_resolved(
    sample: Sample,
    blocks: list[list[int]],
    resolutions: list[Resolution],
    weights: np.ndarray,
    allowed: np.ndarray,
    prior: Prior,
    pruning: Pruning,
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Turn the reduced form in ``weights`` into direct effects.

    Return the pairs that stay unknown, and the errors of the rows that least squares would bias.
    """
    units = sample.scales[:, None] / sample.scales
    inside, inside_errors = np.zeros((2, *weights.shape))
    for block, found in zip(blocks, resolutions, strict=True):
        own = np.ix_(block, block)
        inside[own], inside_errors[own] = found.weights / units[own], found.errors / units[own]
    is_unknown, inside = np.isnan(inside), np.nan_to_num(inside)
    loops, has_mates = component_labels(inside != 0), inside.any(axis=1)
    is_biased = has_mates & ((np.bincount(loops)[loops] > 1) | is_unknown.any(axis=1))
    # Only beside an unknown edge do those from outside stay in reduced form.
    allowed = np.where(is_unknown.any(axis=1)[:, None], allowed, allowed & prior.allowed)
    is_plain = (has_mates | ((weights != 0) & ~allowed).any(axis=1)) & ~is_biased
    reduced = weights.copy()
    candidates = (allowed | (inside != 0)) & is_plain[:, None]
    refitted = pruning.regress(sample, flatten(blocks), candidates, prior.required)
    weights[is_plain] = refitted[is_plain]

    errors, prunes = {}, pruning.method != "none"
    for target in np.flatnonzero(is_biased):
        weights[target], errors[target] = _beside_known_weights(
            sample,
            target,
            inside[target],
            inside_errors[target],
            reduced,
            allowed[target],
            prior.required[target],
            prunes,
        )
    rough = [block for block, found in zip(blocks, resolutions, strict=True) if found.is_rough]
    errors.update({target: np.nan * units[0] for target in flatten(rough) if target in errors})
    return is_unknown, errors


def estimate_edges(
    completed: Completed,
    blocks: list[list[int]],
    prior: Prior,
    pruning: Pruning,
    within_block: str,
    resolutions: list[Resolution] | None,
    with_errors: bool,
) -> Edges:
    """Regress each variable on the earlier ones that the knowledge allows."""
    sample, order, mates = completed.sample, flatten(blocks), same_block(blocks)
    positions, units = positions_in(order), sample.scales[:, None] / sample.scales
    in_order = prior.allowed_between(blocks) & (positions[:, None] > positions)
    allowed, reduced = in_order & ~mates, None
    weights = pruning.regress(sample, order, allowed, prior.required)
    if within_block == "ordered" and mates.any():
        reduced, follows = weights * units, (in_order & mates).any(axis=1)
        refitted = pruning.regress(sample, order, in_order & follows[:, None], prior.required)
        weights[follows] = refitted[follows]
    is_unknown = mates & (within_block == "nan")
    given: dict[int, np.ndarray] = {}
    if resolutions is not None and mates.any():
        is_unknown, given = _add_resolved(
            sample, blocks, resolutions, weights, allowed, prior, pruning
        )
    errors = None
    if with_errors:
        regressions = weights.copy()
        regressions[list(given)] = 0
        errors = standard_errors(completed, regressions)
        for target, row in given.items():
            errors[target] = row
        errors *= units
    return Edges(np.where(is_unknown, np.nan, weights * units), errors, reduced)
