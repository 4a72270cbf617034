"""Experiments: what they show of the order, and their rows as they would have been without them.

An experiment replaces the equations of its targets and keeps the others. So each equation is
scored on the rows in which it held. For the search, a target is then drawn again from its own
equation, and the change is passed on to its effects.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import ks_2samp

from .._data.centring import Completed
from .._data.design import HELD_WITHIN
from .._data.fixed_effects import Absorber, regressed_out
from .._data.imputation import roughly_filled
from .._data.prior import Prior
from .._data.table import Table
from .._numeric.graphs import comes_after
from .._numeric.sample import Sample
from .climb import climb, guess_order, obeying
from .directions import margins
from .pair_test import Evidence, Tie
from .search_rows import rough_order
from .sparse_likelihood import CorrelationsByEquation, Noise, SparseLikelihood

_SHOWN_ODDS = 6.0  # the log odds from which an experiment binds an order
_SHIFT_ROWS = 50  # what a setting's mean counts for, since batches also differ for other reasons
_CLEAR_Z = 4.0
_BROKEN, _TIED = 0.15, 0.25  # correlations of a residual: with any column, and with a target
_CHANGE_LEVEL = 0.005  # for each of two tests
_VISIBLE = 0.2  # standard deviations


class Experiments(NamedTuple):
    """What the experiments show by themselves. Tables of pairs are [to, from]."""

    log_odds: np.ndarray
    constraints: np.ndarray  # for the search
    shown: np.ndarray  # those that are beyond doubt
    ties: list[Tie]
    shifted: np.ndarray  # [group, variable]: its mean is not that of the plain rows
    unchanged: np.ndarray  # [group, variable]: named as set, with no sign of it
    unmoved_targets: list[int]  # which showed none in any group


class _Settings(NamedTuple):
    """The rows, by which variables were set in them."""

    is_set: np.ndarray  # [setting, variable]
    members: list[np.ndarray]
    scatters: np.ndarray  # [setting, variable, variable] sums of products within groups
    means: np.ndarray  # [setting, variable]

    @property
    def counts(self) -> np.ndarray:
        return np.array(list(map(len, self.members)))


def _free_of_context(values: np.ndarray, table: Table, rows: np.ndarray) -> np.ndarray:
    """Adjust one setting's rows on their own, as a target does not follow its covariates there."""
    if table.controls is None:
        return values
    setting = table.taking(rows)
    assert setting.controls is not None
    absorber = Absorber(setting.fixed_effects, len(rows))
    numbers = absorber.centred(roughly_filled(setting.controls.numbers, absorber.main))
    return regressed_out(absorber.centred(values), numbers)


def _settings_of(
    values: np.ndarray, scales: np.ndarray, table: Table, completed: Completed
) -> _Settings:
    assert table.targets is not None and table.groups is not None  # noqa: PT018
    rows = completed.searched_rows
    assert rows is not None
    groups, levels = table.groups[rows], completed.centred.group_intercepts / scales
    is_set, of_row = np.unique(table.targets[groups], axis=0, return_inverse=True)
    members = [np.flatnonzero(of_row == setting) for setting in range(len(is_set))]
    for cells in members:
        values[:, cells] = _free_of_context(values[:, cells], table, rows[cells])
    scatters = np.array([values[:, cells] @ values[:, cells].T for cells in members])
    return _Settings(
        is_set,
        members,
        scatters,
        np.array([levels[groups[cells]].mean(axis=0) for cells in members]),
    )


def _correlations(settings: _Settings) -> CorrelationsByEquation:
    masks, matrix_of = np.unique(~settings.is_set.T, axis=0, return_inverse=True)
    counts, correlations = settings.counts, []
    for mask in masks:
        weights = np.minimum(counts, _SHIFT_ROWS) * mask
        shifts = settings.means - weights @ settings.means / weights.sum()
        scatter = settings.scatters[mask].sum(axis=0) + shifts.T * weights @ shifts
        scatter += 1e-6 * np.eye(len(scatter))
        spreads = np.sqrt(scatter.diagonal())
        correlations.append(scatter / spreads / spreads[:, None])
    return CorrelationsByEquation(np.array(correlations), matrix_of.ravel(), masks @ counts)


def _likeliest(sample: Sample, settings: _Settings, constraints: np.ndarray) -> SparseLikelihood:
    correlations, rough = _correlations(settings), rough_order(sample)

    def likelihood(order: list[int]) -> SparseLikelihood:
        return SparseLikelihood(
            sample, obeying(order, constraints), Noise.GAUSSIAN, by_equation=correlations
        )

    targets_first = np.argsort(~settings.is_set.any(axis=0), kind="stable").tolist()
    starts = rough, rough[::-1], guess_order(sample), targets_first
    return likelihood(
        min(climb(likelihood(start), constraints, patience=3) for start in starts).order
    )


def _equation(settings: _Settings, variable: int, parents: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a variable's contrast, the settings where it fails, and its residual's correlations.

    Setting one member of a block changes the regressions of its mates too.
    """
    contrast, holds = np.eye(settings.is_set.shape[1])[variable], ~settings.is_set[:, variable]
    is_watched = settings.is_set.any(axis=1, keepdims=True) & settings.is_set
    is_watched[:, parents] = settings.is_set.any(axis=1, keepdims=True)
    variances, bars = settings.scatters.diagonal(0, 1, 2), _CLEAR_Z / np.sqrt(settings.counts)
    while True:
        pooled = settings.scatters[holds].sum(axis=0)
        contrast[parents] = -np.linalg.lstsq(
            pooled[np.ix_(parents, parents)], pooled[parents, variable], rcond=1e-10
        )[0]
        shared = settings.scatters @ contrast
        correlations = (
            shared
            * is_watched
            / np.sqrt((variances + 1e-6) * np.abs(shared @ contrast + 1e-6)[:, None])
        )
        excess = holds * np.abs(correlations).max(axis=1) / np.maximum(bars, _BROKEN)
        if excess.max() < 1 or holds.sum() == 1:
            return contrast, ~holds, correlations
        holds[excess.argmax()] = False


def _restored(residuals: np.ndarray, settings: _Settings, fails: np.ndarray) -> np.ndarray:
    """Replace the residuals of each setting's failed equations with some from where those held."""
    restored, rng = residuals.copy(), np.random.default_rng(0)
    sizes = np.square(residuals).sum(axis=0)
    for rows, has_failed in zip(settings.members, fails, strict=True):
        variables = has_failed.nonzero()[0]
        is_joint = not fails[:, variables].any(axis=1).all()  # so that a block keeps its tie
        for some in [variables] if is_joint else variables[:, None]:
            held = np.flatnonzero(~fails[:, some].any(axis=1))
            donors = np.concatenate([settings.members[other] for other in held])
            donors = np.resize(rng.permutation(donors[sizes[donors].argsort()]), len(rows))
            restored[np.ix_(some, rows[sizes[rows].argsort()])] = residuals[np.ix_(some, donors)]
    return restored


def _shifts(settings: _Settings) -> np.ndarray:
    """Return whether each [setting, variable] has clearly another mean than in the plain rows."""
    counts, is_plain = settings.counts, ~settings.is_set.any(axis=1)
    if not is_plain.any():
        return np.zeros(settings.is_set.shape, bool)
    (plain,) = np.flatnonzero(is_plain)
    spreads = np.sqrt(settings.scatters[plain].diagonal() / counts[plain]) + 1e-9
    bars = np.maximum(_CLEAR_Z * np.sqrt(1 / counts + 1 / counts[plain]), _VISIBLE)
    return np.abs(settings.means - settings.means[plain]) / spreads > bars[:, None]


def _shows_the_experiment(settings: _Settings, values: np.ndarray) -> np.ndarray:
    """Return the [setting, variable] targets that differ from the rows in which they were not set.

    Kolmogorov and Smirnov's test compares the target, and its residual on the other variables.
    """
    differs, values = np.zeros(settings.is_set.shape, bool), values.copy()
    for rows, means in zip(settings.members, settings.means, strict=True):
        values[:, rows] += means[:, None]
    is_plain = ~settings.is_set.any(axis=1)
    for setting, target in np.argwhere(settings.is_set).tolist():
        is_usual = is_plain if is_plain.any() else ~settings.is_set[:, target]
        usual = np.concatenate([settings.members[other] for other in np.flatnonzero(is_usual)])
        parts, pooled = (settings.members[setting], usual), settings.scatters[is_usual].sum(axis=0)
        alone = np.eye(len(values))[target]
        for contrast in alone, np.linalg.solve(pooled + 1e-6 * np.eye(len(pooled)), alone):
            samples = (np.round(contrast @ values[:, rows] / contrast[target], 6) for rows in parts)
            if ks_2samp(*samples, method="asymp").pvalue < _CHANGE_LEVEL:
                differs[setting, target] = True
                break
    return differs


def _randomised_results(
    settings: _Settings, shifted: np.ndarray, rows_per_cluster: float
) -> np.ndarray:
    """Return the [variable, target] pairs where an experiment clearly moved the variable.

    A target that varies at random shows it within its experiment, and a constant one by a shift.
    """
    is_plain, moves = ~settings.is_set.any(axis=1), np.zeros((settings.means.shape[1],) * 2, bool)
    usual = settings.means[is_plain].mean(axis=0) if is_plain.any() else settings.means
    for is_set, scatter, count, shifts, has_shifted in zip(
        settings.is_set,
        settings.scatters,
        settings.counts,
        settings.means - usual,
        shifted,
        strict=True,
    ):
        spreads = np.sqrt(scatter.diagonal() / count) + 1e-9
        bar = _CLEAR_Z / np.sqrt(max(count / rows_per_cluster - 3, 1))
        for target in is_set.nonzero()[0]:
            if spreads[target] < HELD_WITHIN * abs(shifts[target]):
                moves[:, target] |= has_shifted & ~is_set & (is_set.sum() == 1)
                continue
            correlations = scatter[target] / count / spreads / spreads[target]
            moves[:, target] |= (np.abs(correlations) > np.tanh(bar)) & ~is_set
    return moves


def _ties_shown(settings: _Settings, fails: np.ndarray, correlations: np.ndarray) -> list[Tie]:
    """Tie a target to each variable whose residual follows it, though it was set at random."""
    is_broken, ties = (fails & ~settings.is_set.T)[:, :, None] & settings.is_set, []
    for mate, setting, target in np.argwhere(is_broken & (np.abs(correlations) > _TIED)).tolist():
        dependence = -np.log1p(-min(correlations[mate, setting, target] ** 2, 0.999)) / 2
        ties.append(
            Tie([target], [mate], Evidence(settings.counts[setting] * dependence, dependence))
        )
    return ties


def undo_interventions(
    sample: Sample, table: Table, completed: Completed, prior: Prior
) -> tuple[Sample, Experiments]:
    """Return the rows as they would have been without the experiments, and what those show."""
    assert table.targets is not None
    values = sample.values.astype(float)
    declared = _settings_of(values, sample.std, table, completed)
    shifted, changed = _shifts(declared), _shows_the_experiment(declared, values)
    settings = declared._replace(is_set=changed)  # a target that did not move says nothing
    is_target = changed.sum(axis=0) > 0

    rows_per_cluster = (
        1 if table.clusters is None else np.bincount(table.clusters)[table.clusters].mean()
    )
    constraints = prior.with_order(
        _randomised_results(settings, shifted, rows_per_cluster)
    ).constraints
    likelihood = _likeliest(sample, settings, constraints)
    ratios = margins(likelihood, constraints)
    # A target with no cause in sight is more likely a faint cause of the others than their effect.
    has_parents = likelihood.coef.any(axis=1)
    suggested = (ratios > _SHOWN_ODDS) | np.outer(has_parents, is_target & ~has_parents)
    log_odds = ratios * (is_target[:, None] | is_target)  # the search rates the other pairs itself

    is_parent = likelihood.coef != 0 if sample.is_wide else comes_after(likelihood.order)
    equations = [
        _equation(settings, variable, row.nonzero()[0]) for variable, row in enumerate(is_parent)
    ]
    contrasts, fails, correlations = map(np.array, zip(*equations, strict=True))
    restored = np.linalg.solve(contrasts, _restored(contrasts @ values, settings, fails.T))

    setting_of_group = (table.targets[:, None] == declared.is_set).all(axis=2)
    return sample.with_values(restored) or sample, Experiments(
        log_odds=log_odds,
        constraints=suggested,
        shown=log_odds > _SHOWN_ODDS,
        ties=_ties_shown(settings, fails, correlations),
        shifted=setting_of_group @ shifted,
        unchanged=setting_of_group @ (declared.is_set & ~changed),
        unmoved_targets=np.flatnonzero(declared.is_set.any(axis=0) & ~is_target).tolist(),
    )
