"""Experiments: what they show of the order, and their rows as they would have been without them.

An experiment sets some variables, its *targets*. That replaces their equations and keeps the
others. A *setting* is all the rows in which the same targets were set, and the *plain* rows are
those with none. `undo_interventions` takes these steps:

1. Drop each target that shows no sign of having been set.
2. Put a variable after a target if the experiment clearly moved it.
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
from scipy.stats import ks_2samp

from .._data.centring import Completed
from .._data.design import MAX_HELD_VARIATION
from .._data.fixed_effects import Absorber, regressed_out
from .._data.imputation import fill_with_group_means
from .._data.prior import Prior
from .._data.table import Table
from .._numeric.graphs import comes_after
from .._numeric.sample import Sample
from .climb import climb, guess_order, nearest_allowed_order
from .directions import margins
from .pair_test import Evidence, Tie
from .search_rows import rough_order
from .sparse_likelihood import CorrelationsByEquation, Noise, SparseLikelihood

# The log odds from which the experiments bind the order of a pair.
_MIN_BINDING_LOG_ODDS = 6.0
# The rows that a setting's mean counts for at most, since batches also differ for other reasons.
_MAX_ROWS_FOR_MEAN = 50
# The z-score from which a shift or a correlation is clear.
_CLEAR_Z = 4.0
# The standard deviations that a shift must also come to.
_MIN_SHIFT = 0.2
# The correlation of a residual, with a parent or a target, from which an equation fails.
_MIN_FAILING_CORRELATION = 0.15
# Its correlation with a target from which the two are tied.
_MIN_TIE_CORRELATION = 0.25
# The level of each of the two tests of whether a target was set.
_CHANGE_LEVEL = 0.005
# What is added to a sum of squares, which is zero for a target that was held constant.
_RIDGE = 1e-6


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
    """

    log_odds: np.ndarray
    constraints: np.ndarray
    shown: np.ndarray
    ties: list[Tie]
    shifted: np.ndarray
    unchanged: np.ndarray
    unmoved_targets: list[int]


class _Settings(NamedTuple):
    """The rows, by which variables were set in them.

    Attributes
    ----------
    is_set : bool ndarray of shape (s, p)
        The targets of each setting.
    rows : list of s int ndarrays
        The indices of each setting's rows.
    scatters : ndarray of shape (s, p, p)
        The sums of squares and products within its groups.
    means : ndarray of shape (s, p)
        The mean, over its rows, of the intercepts of their groups.
    """

    is_set: np.ndarray
    rows: list[np.ndarray]
    scatters: np.ndarray
    means: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """The number of rows in each setting, of shape (s,)."""
        return np.array([len(rows) for rows in self.rows])

    @property
    def is_plain(self) -> np.ndarray:
        """Whether each setting has no target, of shape (s,)."""
        return self.is_set.sum(axis=1) == 0

    def pooled_rows(self, is_chosen: np.ndarray) -> np.ndarray:
        """Return the indices of the rows of the settings that ``is_chosen`` marks."""
        return np.concatenate([self.rows[setting] for setting in np.flatnonzero(is_chosen)])

    def std_within(self, setting: int) -> np.ndarray:
        """Return each variable's standard deviation in one setting, kept above 0; shape (p,)."""
        return np.sqrt(self.scatters[setting].diagonal() / len(self.rows[setting])) + 1e-9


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
    declared = _split_into_settings(values, sample.std, table, completed)
    shifted = _find_shifts(declared)
    changed = _find_changed_targets(declared, values)
    settings = declared._replace(is_set=changed)  # a target that did not move says nothing
    is_target = changed.sum(axis=0) > 0

    moved = _find_moved_variables(settings, shifted, _rows_per_cluster(table))
    constraints = prior.with_order(moved).constraints
    likelihood = _maximise_likelihood(sample, settings, constraints)
    log_ratios = margins(likelihood, constraints)
    # A target with no cause in sight is more likely a faint cause of the others than their effect.
    has_parents = likelihood.coef.any(axis=1)
    root_targets_first = np.outer(has_parents, is_target & ~has_parents)
    # The search rates the pairs without a target itself.
    log_odds = log_ratios * (is_target[:, None] | is_target)

    is_parent = likelihood.coef != 0 if sample.is_wide else comes_after(likelihood.order)
    equations = [
        _fit_equation(settings, variable, is_parent[variable].nonzero()[0])
        for variable in range(sample.n_variables)
    ]
    restored = _restore_rows(values, settings, equations)

    is_in_setting = (table.targets[:, None] == declared.is_set).all(axis=2)  # [group, setting]
    experiments = Experiments(
        log_odds=log_odds,
        constraints=(log_ratios > _MIN_BINDING_LOG_ODDS) | root_targets_first,
        shown=log_odds > _MIN_BINDING_LOG_ODDS,
        ties=_find_ties(settings, equations),
        shifted=is_in_setting @ shifted,
        unchanged=is_in_setting @ (declared.is_set & ~changed),
        unmoved_targets=np.flatnonzero(declared.is_set.any(axis=0) & ~is_target).tolist(),
    )
    return sample.with_values(restored) or sample, experiments


def _split_into_settings(
    values: np.ndarray, std: np.ndarray, table: Table, completed: Completed
) -> _Settings:
    """Summarise each setting, after taking the controls out of its ``values`` in place.

    ``std``, of shape (p,), holds the variables' standard deviations in the units of the table.
    """
    table_rows = completed.searched_rows
    assert table_rows is not None
    assert table.targets is not None
    assert table.groups is not None
    groups = table.groups[table_rows]
    is_set, row_settings = np.unique(table.targets[groups], axis=0, return_inverse=True)
    setting_rows = [np.flatnonzero(row_settings == setting) for setting in range(len(is_set))]

    intercepts = completed.centred.group_intercepts / std
    scatters = []
    means = []
    for rows in setting_rows:
        values[:, rows] = _without_controls(values[:, rows], table, table_rows[rows])
        scatters.append(values[:, rows] @ values[:, rows].T)
        means.append(intercepts[groups[rows]].mean(axis=0))
    return _Settings(is_set, setting_rows, np.array(scatters), np.array(means))


def _without_controls(values: np.ndarray, table: Table, table_rows: np.ndarray) -> np.ndarray:
    """Regress the controls out of one setting's ``values``, of shape (p, len(table_rows)).

    Each setting is adjusted by itself, as a target does not follow its covariates where it is set.
    """
    if table.controls is None:
        return values
    setting = table.take_rows(table_rows)
    assert setting.controls is not None
    absorber = Absorber(setting.fixed_effects, len(table_rows))
    controls = absorber.centred(
        fill_with_group_means(setting.controls.numbers, absorber.largest_factor)
    )
    return regressed_out(absorber.centred(values), controls)


def _find_shifts(settings: _Settings) -> np.ndarray:
    """Return whether each [setting, variable] has clearly another mean than in the plain rows.

    In standard deviations of the n₀ plain rows, the shift of a setting with n₁ rows must exceed
    both 4 √(1 / n₁ + 1 / n₀) and 0.2. Without plain rows nothing counts as shifted.
    """
    if not settings.is_plain.any():
        return np.zeros(settings.is_set.shape, bool)
    plain = np.flatnonzero(settings.is_plain).item()
    counts = settings.counts
    shifts = np.abs(settings.means - settings.means[plain]) / settings.std_within(plain)
    stderr = np.sqrt(1 / counts + 1 / counts[plain])
    thresholds = np.maximum(_CLEAR_Z * stderr, _MIN_SHIFT)
    return shifts > thresholds[:, None]


def _find_changed_targets(settings: _Settings, values: np.ndarray) -> np.ndarray:
    """Return the [setting, variable] targets that differ from the rows in which they were not set.

    The reference is the plain rows, if there are any. Two Kolmogorov-Smirnov tests compare the
    target itself, and its residual on the other variables as fitted on the reference.
    """
    uncentred = values.copy()
    for rows, means in zip(settings.rows, settings.means, strict=True):
        uncentred[:, rows] += means[:, None]

    identity = np.eye(len(values))
    is_plain = settings.is_plain
    changed = np.zeros(settings.is_set.shape, bool)
    for setting, target in np.argwhere(settings.is_set).tolist():
        is_reference = is_plain if is_plain.any() else ~settings.is_set[:, target]
        reference_rows = settings.pooled_rows(is_reference)
        scatter = settings.scatters[is_reference].sum(axis=0)
        # A column of the inverse is proportional to the contrast that gives the residual.
        residual_contrast = np.linalg.solve(scatter + _RIDGE * identity, identity[target])
        for contrast in (identity[target], residual_contrast):
            treated = contrast @ uncentred[:, settings.rows[setting]] / contrast[target]
            reference = contrast @ uncentred[:, reference_rows] / contrast[target]
            # Rounded, so that values that were equal before the centring are equal again.
            test = ks_2samp(np.round(treated, 6), np.round(reference, 6), method="asymp")
            if test.pvalue < _CHANGE_LEVEL:
                changed[setting, target] = True
                break
    return changed


def _rows_per_cluster(table: Table) -> float:
    """Return the mean, over the rows, of the size of their cluster; 1 without clusters."""
    if table.clusters is None:
        return 1
    return np.bincount(table.clusters)[table.clusters].mean()


def _find_moved_variables(
    settings: _Settings, shifted: np.ndarray, rows_per_cluster: float
) -> np.ndarray:
    """Return the [variable, target] pairs in which an experiment clearly moved the variable.

    A target that varies at random shows it by a correlation r within its experiment. By Fisher's
    transformation that is clear if artanh |r| · √(m - 3) > 4, for m clusters or independent rows.
    A target that was held constant shows it by a shift, as marked in ``shifted`` of shape (s, p),
    but only if it was the one target of its setting.
    """
    if settings.is_plain.any():
        shifts = settings.means - settings.means[settings.is_plain].mean(axis=0)
    else:
        shifts = np.zeros(settings.means.shape)

    n_variables = settings.is_set.shape[1]
    moved = np.zeros((n_variables, n_variables), bool)
    for setting, n_rows in enumerate(settings.counts):
        is_set = settings.is_set[setting]
        std = settings.std_within(setting)
        dof = max(n_rows / rows_per_cluster - 3, 1)
        min_correlation = np.tanh(_CLEAR_Z / np.sqrt(dof))
        for target in is_set.nonzero()[0]:
            is_held_constant = std[target] < MAX_HELD_VARIATION * abs(shifts[setting, target])
            if not is_held_constant:
                correlations = settings.scatters[setting, target] / n_rows / std / std[target]
                moved[:, target] |= (np.abs(correlations) > min_correlation) & ~is_set
            elif is_set.sum() == 1:
                moved[:, target] |= shifted[setting] & ~is_set
    return moved


def _correlations_by_equation(settings: _Settings) -> CorrelationsByEquation:
    """Return for each equation the correlations over the settings in which its variable is not set.

    The scatter within those settings is added to the scatter of their means. Variables that were
    set in the same settings share one matrix.
    """
    patterns, variable_patterns = np.unique(~settings.is_set.T, axis=0, return_inverse=True)
    counts = settings.counts
    correlations = []
    for is_used in patterns:
        weights = np.minimum(counts, _MAX_ROWS_FOR_MEAN) * is_used
        grand_mean = weights @ settings.means / weights.sum()
        shifts = settings.means - grand_mean
        between = (shifts.T * weights) @ shifts
        scatter = settings.scatters[is_used].sum(axis=0) + between
        scatter += _RIDGE * np.eye(len(scatter))
        norms = np.sqrt(scatter.diagonal())
        correlations.append(scatter / norms / norms[:, None])
    n_rows = patterns @ counts
    return CorrelationsByEquation(np.array(correlations), variable_patterns.ravel(), n_rows)


def _maximise_likelihood(
    sample: Sample, settings: _Settings, constraints: np.ndarray
) -> SparseLikelihood:
    """Return the Gaussian likelihood of the experiments, at the best order of four hill climbs."""
    correlations = _correlations_by_equation(settings)

    def likelihood_at(order: list[int]) -> SparseLikelihood:
        allowed = nearest_allowed_order(order, constraints)
        return SparseLikelihood(sample, allowed, Noise.GAUSSIAN, by_equation=correlations)

    rough = rough_order(sample)
    is_target = settings.is_set.any(axis=0)
    targets_first = np.argsort(~is_target, kind="stable").tolist()
    starts = [rough, rough[::-1], guess_order(sample), targets_first]
    best = min(climb(likelihood_at(start), constraints, patience=3) for start in starts)
    return likelihood_at(best.order)


def _fit_equation(settings: _Settings, variable: int, parents: np.ndarray) -> _Equation:
    """Regress ``variable`` on the indices ``parents``, leaving out the settings where that fails.

    An equation fails where its variable is set. But setting one member of a block changes the
    regressions of the other members too. So it also fails in an experiment of m rows in which its
    residual is correlated with a target or a parent by max(4 / √m, 0.15) or more. Such settings
    are left out one at a time, the worst first, and one always stays.
    """
    is_checked = settings.is_set.copy()
    is_checked[:, parents] = ~settings.is_plain[:, None]
    thresholds = np.maximum(_CLEAR_Z / np.sqrt(settings.counts), _MIN_FAILING_CORRELATION)

    contrast = np.zeros(settings.is_set.shape[1])
    contrast[variable] = 1
    holds = ~settings.is_set[:, variable]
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
    variable_squares = scatters.diagonal(axis1=1, axis2=2) + _RIDGE
    residual_squares = np.abs(products @ contrast + _RIDGE)
    return products / np.sqrt(variable_squares * residual_squares[:, None])


def _restore_rows(
    values: np.ndarray, settings: _Settings, equations: list[_Equation]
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


def _find_ties(settings: _Settings, equations: list[_Equation]) -> list[Tie]:
    """Tie a target to each variable whose residual follows it, though it was set at random.

    For a correlation r over m rows, the dependence is the Gaussian mutual information
    -log(1 - r²) / 2, and m times that stands for minus the log p-value.
    """
    counts = settings.counts
    ties = []
    for variable, equation in enumerate(equations):
        fails_though_not_set = equation.fails & ~settings.is_set[:, variable]
        is_correlated = np.abs(equation.correlations) > _MIN_TIE_CORRELATION
        is_tied = fails_though_not_set[:, None] & settings.is_set & is_correlated
        for setting, target in np.argwhere(is_tied).tolist():
            r_squared = min(equation.correlations[setting, target] ** 2, 0.999)
            dependence = -np.log1p(-r_squared) / 2
            evidence = Evidence(counts[setting] * dependence, dependence)
            ties.append(Tie([target], [variable], evidence))
    return ties
