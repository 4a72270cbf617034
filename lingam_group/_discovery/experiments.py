"""Experiments: what they show of the order, and their rows as they would have been without them.

An experiment acts on some variables, its *targets*, and keeps the equations of the others. A target
that is *set* has its equation replaced; one that is *pushed* keeps its slopes. A *setting* is all
the rows with the same targets, and the *plain* rows are those with none. `undo_interventions` takes
these steps, of which the first two are in `interventions.py`:

1. Drop each target that shows no sign of having been set.
2. Put a variable after a target if the experiment clearly moved it, and before a pushed target
   if it is related to that and yet stayed put.
3. Under those constraints, find the likeliest order by a Gaussian likelihood that scores each
   equation on the rows in which it was not replaced.
4. Fit each equation along that order, and find the settings in which it fails.
5. In those settings, replace its residuals with some from rows in which it held, and pass the
   change on to its effects. All rows then follow one model, and the usual search can use them.

A residual that follows a target that was set at random also shows a *tie*: feedback or a hidden
cause joins the two variables, so that they belong to one block.

There are p variables, n rows and s settings. ``values`` has the shape (p, n), in standard
deviations and centred within groups. Matrices of pairs are [effect, cause].
"""

from typing import NamedTuple

import numpy as np

from .._data.centring import Completed
from .._data.prior import Prior
from .._data.table import Table
from .._numeric.graphs import comes_after
from .._numeric.sample import Sample
from .climb import climb, guess_order, nearest_allowed_order
from .directions import margins
from .interventions import (
    CLEAR_Z,
    RIDGE,
    RowsBySetting,
    find_changed_targets,
    find_responses,
    find_shifts,
    mean_cluster_size,
    split_into_settings,
)
from .pair_test import Evidence, Tie
from .search_rows import rough_order
from .sparse_likelihood import CorrelationsByEquation, Noise, SparseLikelihood

# The log odds from which the experiments bind the order of a pair.
_MIN_BINDING_LOG_ODDS = 6.0
# The rows that a setting's mean counts for at most, since batches also differ for other reasons.
_MAX_ROWS_FOR_MEAN = 50
# The correlation of a residual, with a parent or a target, from which an equation fails.
_MIN_FAILING_CORRELATION = 0.15
# Its correlation with a target from which the two are tied.
_MIN_TIE_CORRELATION = 0.25


class Experiments(NamedTuple):
    """What the experiments show by themselves.

    Attributes
    ----------
    log_odds : ndarray of shape (p, p)
        The log-likelihood ratio of each direction, for pairs with a target. It is 0 for the others.
    constraints : bool ndarray of shape (p, p)
        The orders that the search is to obey.
    shown : bool ndarray of shape (p, p)
        Those of them that are beyond doubt.
    ties : list of Tie
        Each target with a variable whose residual follows it.
    shifted : bool ndarray of shape (n_groups, p)
        Whether a variable's mean, in a group's setting, is clearly not that of the plain rows.
    unchanged : bool ndarray of shape (n_groups, p)
        Whether a variable was named as set in a group, but shows no sign of it.
    unmoved_targets : list of int
        The targets that show no such sign in any group.
    pushed_targets : list of int
        Those that were pushed, and not set, in some group.
    is_target : bool ndarray of shape (n_groups, p)
        Whether a variable was named as set in a group.
    off_target : bool ndarray of shape (n_groups, p)
        Whether a variable shifted in a group without following its targets.
    """

    log_odds: np.ndarray
    constraints: np.ndarray
    shown: np.ndarray
    ties: list[Tie]
    shifted: np.ndarray
    unchanged: np.ndarray
    unmoved_targets: list[int]
    pushed_targets: list[int]
    is_target: np.ndarray
    off_target: np.ndarray

    @property
    def shifted_targets(self) -> list[int]:
        """The targets whose means some experiment on them clearly moved."""
        return np.flatnonzero((self.shifted & self.is_target).any(axis=0)).tolist()

    def side_effects(self, labels: np.ndarray) -> np.ndarray:
        """Return the [group, variable] shifts that the group's targets cannot have caused.

        Beside ``off_target``, they are those in an earlier block than every target. ``labels`` is
        the position of each variable's block, shape (p,).
        """
        first_target = np.where(self.is_target, labels, len(labels)).min(axis=1, keepdims=True)
        has_target = self.is_target.any(axis=1, keepdims=True)
        return self.off_target | (self.shifted & (labels < first_target) & has_target)

    def unreliable_pairs(self, labels: np.ndarray) -> np.ndarray:
        """Return the pairs whose order only experiments with side effects speak for."""
        has_side_effects = self.side_effects(labels).sum(axis=1) > 0
        is_reliable = self.is_target[~has_side_effects].sum(axis=0) > 0
        is_unreliable = self.is_target[has_side_effects].sum(axis=0) > 0
        has_reliable_end = is_reliable[:, None] | is_reliable
        return (is_unreliable[:, None] | is_unreliable) & ~has_reliable_end


class _Equation(NamedTuple):
    """One variable's regression on its parents, over the settings in which it holds.

    Attributes
    ----------
    contrast : ndarray of shape (p,)
        ``contrast @ values`` is the residual.
    fails : bool ndarray of shape (s,)
        The settings in which the equation does not hold.
    correlations : ndarray of shape (s, p)
        In each experiment, the residual's correlations with the targets and the parents. The other
        entries are 0.
    """

    contrast: np.ndarray
    fails: np.ndarray
    correlations: np.ndarray


def undo_interventions(
    sample: Sample, table: Table, completed: Completed, prior: Prior
) -> tuple[Sample, Experiments]:
    """Return the rows as they would have been without the experiments, and what those show.

    ``sample`` holds the rows of ``completed`` that are searched, and ``table`` names the targets.
    """
    assert table.targets is not None
    values = sample.values.astype(float)
    declared = split_into_settings(values, sample.std, table, completed)
    shifted = find_shifts(declared)
    changed = find_changed_targets(declared, values)
    settings = declared._replace(is_set=changed)  # a target that did not move says nothing
    is_target = changed.sum(axis=0) > 0

    responses = find_responses(settings, shifted, mean_cluster_size(table))
    constraints = prior.with_order(responses.moved | responses.stayed.T).constraints
    is_replaced = changed & ~responses.is_pushed
    likelihood = _maximise_likelihood(sample, settings, is_replaced, constraints)
    log_ratios = margins(likelihood, constraints)
    # A target with no cause in sight is more likely a faint cause of the others than their effect.
    has_parents = likelihood.coef.any(axis=1)
    root_targets_first = np.outer(has_parents, is_target & ~has_parents)
    # The search rates the pairs without a target itself.
    log_odds = log_ratios * (is_target[:, None] | is_target)

    is_parent = likelihood.coef != 0 if sample.is_wide else comes_after(likelihood.order)
    equations = [
        _fit_equation(settings, is_replaced, variable, is_parent[variable].nonzero()[0])
        for variable in range(sample.n_variables)
    ]
    restored = _restore_rows(values, settings, equations)

    is_in_setting = (table.targets[:, None] == declared.is_set).all(axis=2)  # [group, setting]
    experiments = Experiments(
        log_odds=log_odds,
        constraints=(log_ratios > _MIN_BINDING_LOG_ODDS) | root_targets_first,
        shown=log_odds > _MIN_BINDING_LOG_ODDS,
        ties=_find_ties(settings, is_replaced, equations),
        shifted=is_in_setting @ shifted,
        unchanged=is_in_setting @ (declared.is_set & ~changed),
        unmoved_targets=np.flatnonzero(declared.is_set.any(axis=0) & ~is_target).tolist(),
        pushed_targets=np.flatnonzero(responses.is_pushed.any(axis=0)).tolist(),
        is_target=table.targets,
        off_target=is_in_setting @ responses.off_target,
    )
    return sample.with_values(restored) or sample, experiments


def _correlations_by_equation(
    settings: RowsBySetting, is_replaced: np.ndarray
) -> CorrelationsByEquation:
    """Return for each equation the correlations over the settings in which it was not replaced.

    The scatter within those settings is added to the scatter of the means of those in which its
    variable was no target at all. Variables that were treated alike share one matrix.
    ``is_replaced`` has the shape (s, p).
    """
    is_usable = np.stack([~is_replaced.T, ~settings.is_set.T], axis=1)  # (p, 2, s)
    patterns, variable_patterns = np.unique(is_usable, axis=0, return_inverse=True)
    counts = settings.counts
    correlations = []
    for is_used, is_mean_used in patterns:
        weights = np.minimum(counts, _MAX_ROWS_FOR_MEAN) * is_mean_used
        grand_mean = weights @ settings.means / weights.sum()
        shifts = settings.means - grand_mean
        between = (shifts.T * weights) @ shifts
        scatter = settings.scatters[is_used].sum(axis=0) + between
        scatter += RIDGE * np.eye(len(scatter))
        norms = np.sqrt(scatter.diagonal())
        correlations.append(scatter / norms / norms[:, None])
    n_rows = patterns[:, 0] @ counts
    return CorrelationsByEquation(np.array(correlations), variable_patterns.ravel(), n_rows)


def _maximise_likelihood(
    sample: Sample, settings: RowsBySetting, is_replaced: np.ndarray, constraints: np.ndarray
) -> SparseLikelihood:
    """Return the Gaussian likelihood of the experiments, at the best order of four hill climbs."""
    correlations = _correlations_by_equation(settings, is_replaced)

    def likelihood_at(order: list[int]) -> SparseLikelihood:
        allowed = nearest_allowed_order(order, constraints)
        return SparseLikelihood(sample, allowed, Noise.GAUSSIAN, by_equation=correlations)

    rough = rough_order(sample)
    is_target = settings.is_set.any(axis=0)
    targets_first = np.argsort(~is_target, kind="stable").tolist()
    starts = [rough, rough[::-1], guess_order(sample), targets_first]
    best = min(climb(likelihood_at(start), constraints, patience=3) for start in starts)
    return likelihood_at(best.order)


def _fit_equation(
    settings: RowsBySetting, is_replaced: np.ndarray, variable: int, parents: np.ndarray
) -> _Equation:
    """Regress ``variable`` on the indices ``parents``, leaving out the settings where that fails.

    An equation fails where it ``is_replaced``. But setting one member of a block changes the
    regressions of the other members too. So it also fails in an experiment of m rows in which its
    residual is correlated with a target or a parent by max(4 / √m, 0.15) or more. Such settings
    are left out one at a time, the worst first, and one always stays.
    """
    is_checked = is_replaced.copy()
    is_checked[:, parents] = ~settings.is_plain[:, None]
    thresholds = np.maximum(CLEAR_Z / np.sqrt(settings.counts), _MIN_FAILING_CORRELATION)

    contrast = np.zeros(settings.is_set.shape[1])
    contrast[variable] = 1
    holds = ~is_replaced[:, variable]
    while True:
        scatter = settings.scatters[holds].sum(axis=0)
        gram = scatter[np.ix_(parents, parents)]
        coef = np.linalg.lstsq(gram, scatter[parents, variable], rcond=1e-10)[0]
        contrast[parents] = -coef
        correlations = _residual_correlations(settings.scatters, contrast) * is_checked
        excess = holds * np.abs(correlations).max(axis=1) / thresholds
        if excess.max() < 1 or holds.sum() == 1:
            return _Equation(contrast, ~holds, correlations)
        holds[excess.argmax()] = False


def _residual_correlations(scatters: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """Return the correlation of the residual c · x with each variable, in each setting.

    For a scatter matrix S that is (S c)_j / √(S_jj · cᵀ S c). The shapes of ``scatters``, of the
    ``contrast`` c and of the result are (s, p, p), (p,) and (s, p).
    """
    products = scatters @ contrast
    variable_squares = scatters.diagonal(axis1=1, axis2=2) + RIDGE
    residual_squares = np.abs(products @ contrast + RIDGE)
    return products / np.sqrt(variable_squares * residual_squares[:, None])


def _restore_rows(
    values: np.ndarray, settings: RowsBySetting, equations: list[_Equation]
) -> np.ndarray:
    """Return ``values`` as they might have been if every equation had held in every setting.

    The residuals of each setting's failed equations are replaced with those of random *donors*,
    rows in which the equations held. Solving the equations then passes the change on.
    """
    contrasts = np.array([equation.contrast for equation in equations])
    fails = np.array([equation.fails for equation in equations]).T  # [setting, variable]
    residuals = contrasts @ values
    restored = residuals.copy()
    # Rows are matched in the order of these, so that the order of the table does not matter.
    squared_norms = np.square(residuals).sum(axis=0)
    rng = np.random.default_rng(0)
    for setting, rows in enumerate(settings.rows):
        recipients = rows[squared_norms[rows].argsort()]
        for variables in _sets_with_one_donor(fails, setting):
            all_hold = fails[:, variables].sum(axis=1) == 0
            donors = settings.pooled_rows(all_hold)
            donors = rng.permutation(donors[squared_norms[donors].argsort()])
            donors = np.resize(donors, len(recipients))  # repeats them if they are too few
            restored[np.ix_(variables, recipients)] = residuals[np.ix_(variables, donors)]
    return np.linalg.solve(contrasts, restored)


def _sets_with_one_donor(fails: np.ndarray, setting: int) -> list[np.ndarray]:
    """Split the variables that fail in ``setting`` into sets that take their residuals together.

    They form one set, so that a block keeps its tie, if some setting has all their equations hold.
    Otherwise each is alone. ``fails`` has the shape (s, p).
    """
    failed = fails[setting].nonzero()[0]
    all_hold = ~fails[:, failed].any(axis=1)
    if all_hold.any():
        return [failed]
    return [np.array([variable]) for variable in failed]


def _find_ties(
    settings: RowsBySetting, is_replaced: np.ndarray, equations: list[_Equation]
) -> list[Tie]:
    """Tie a target to each variable whose residual follows it, though it was set at random.

    For a correlation r over m rows, the dependence is the Gaussian mutual information
    -log(1 - r²) / 2, and m times that stands for minus the log p-value.
    """
    counts = settings.counts
    ties = []
    for variable, equation in enumerate(equations):
        fails_though_not_set = equation.fails & ~settings.is_set[:, variable]
        is_correlated = np.abs(equation.correlations) > _MIN_TIE_CORRELATION
        is_tied = fails_though_not_set[:, None] & is_replaced & is_correlated
        for setting, target in np.argwhere(is_tied).tolist():
            r_squared = min(equation.correlations[setting, target] ** 2, 0.999)
            dependence = -np.log1p(-r_squared) / 2
            evidence = Evidence(counts[setting] * dependence, dependence)
            ties.append(Tie([target], [variable], evidence))
    return ties
