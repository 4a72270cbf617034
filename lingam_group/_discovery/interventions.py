"""What each experiment did to the variables, judged from their means and covariances alone.

An experiment acts on some variables, its *targets*. A *setting* is all the rows with the same
targets, and the *plain* rows are those with none. A target may have been

- *set*, so that it no longer follows its causes (a hard intervention);
- *pushed*, so that it still follows them, with another mean or noise (a soft intervention); or
- left unchanged, if the experiment failed.

An experiment may also have moved more than its targets. All of this is read off before any graph is
fitted. There are p variables, n rows and s settings. ``values`` has the shape (p, n), in standard
deviations and centred within groups. Matrices of pairs are [effect, cause].
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import ks_2samp

from .._data.centring import Completed
from .._data.design import MAX_HELD_VARIATION
from .._data.fixed_effects import Absorber, regressed_out
from .._data.imputation import fill_with_group_means
from .._data.table import Table

# The z-score from which a shift or a correlation is clear.
CLEAR_Z = 4.0
# The standard deviations that a shift must also come to.
_MIN_SHIFT = 0.2
# Under this z-score, a mean, a variance or a slope counts as unchanged.
_UNCHANGED_Z = 3.0
# The level of each of the two tests of whether a target was set.
_CHANGE_LEVEL = 0.005
# What is added to a sum of squares, which is zero for a target that was held constant.
RIDGE = 1e-6


class RowsBySetting(NamedTuple):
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


def split_into_settings(
    values: np.ndarray, std: np.ndarray, table: Table, completed: Completed
) -> RowsBySetting:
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
    return RowsBySetting(is_set, setting_rows, np.array(scatters), np.array(means))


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


def find_shifts(settings: RowsBySetting) -> np.ndarray:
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
    thresholds = np.maximum(CLEAR_Z * stderr, _MIN_SHIFT)
    return shifts > thresholds[:, None]


def find_changed_targets(settings: RowsBySetting, values: np.ndarray) -> np.ndarray:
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
        residual_contrast = np.linalg.solve(scatter + RIDGE * identity, identity[target])
        for contrast in (identity[target], residual_contrast):
            treated = contrast @ uncentred[:, settings.rows[setting]] / contrast[target]
            reference = contrast @ uncentred[:, reference_rows] / contrast[target]
            # Rounded, so that values that were equal before the centring are equal again.
            test = ks_2samp(np.round(treated, 6), np.round(reference, 6), method="asymp")
            if test.pvalue < _CHANGE_LEVEL:
                changed[setting, target] = True
                break
    return changed


def mean_cluster_size(table: Table) -> float:
    """Return the mean, over the rows, of the size of their cluster; 1 without clusters."""
    if table.clusters is None:
        return 1
    return np.bincount(table.clusters)[table.clusters].mean()


class Responses(NamedTuple):
    """How the variables responded to the experiments.

    Attributes
    ----------
    is_pushed : bool ndarray of shape (s, p)
        The targets that still follow their causes, seen or hidden.
    moved : bool ndarray of shape (p, p)
        The [variable, target] pairs in which an experiment clearly moved the variable.
    stayed : bool ndarray of shape (p, p)
        Those in which a variable is related to the target, and yet stayed put while it moved.
    off_target : bool ndarray of shape (s, p)
        The variables that shifted without following a target that varied.
    """

    is_pushed: np.ndarray
    moved: np.ndarray
    stayed: np.ndarray
    off_target: np.ndarray


def find_responses(
    settings: RowsBySetting, shifted: np.ndarray, rows_per_cluster: float
) -> Responses:
    """Tell the targets that were set from those that were pushed, and find what each moved.

    A target that was set, and varies at random, moved whatever correlates with it within its
    experiment. One that was held constant or pushed moved whatever ``shifted``, of shape (s, p),
    if it was the one target of its setting.
    """
    n_settings, n_variables = settings.is_set.shape
    is_pushed = np.zeros((n_settings, n_variables), bool)
    off_target = np.zeros((n_settings, n_variables), bool)
    moved = np.zeros((n_variables, n_variables), bool)
    stayed = np.zeros((n_variables, n_variables), bool)
    plain = None
    if settings.is_plain.any():
        plain = _moments(settings, int(settings.is_plain.argmax()), rows_per_cluster)

    for setting in np.flatnonzero(~settings.is_plain).tolist():
        is_set = settings.is_set[setting]
        treated = _moments(settings, setting, rows_per_cluster)
        shifts = np.zeros(n_variables) if plain is None else treated.means - plain.means
        is_held = is_set & (settings.std_within(setting) < MAX_HELD_VARIATION * np.abs(shifts))
        varied = np.flatnonzero(is_set & ~is_held)
        # A shift can be put down to the targets' slopes only if they all varied.
        is_unexplained = np.zeros(n_variables, bool)
        if plain is not None and not is_held.any():
            is_unexplained = _has_unexplained_shift(treated, plain, varied) & ~is_set

        z_scores = {target: treated.correlation_z(target) * ~is_set for target in varied.tolist()}
        follows_a_target = np.any([z > _UNCHANGED_Z for z in z_scores.values()], axis=0)
        off_target[setting] = is_unexplained & shifted[setting] & ~follows_a_target

        for target, z in z_scores.items():
            # Where other variables were moved too, a shift says nothing of how the target was.
            if plain is not None and not off_target[setting].any():
                shows_push = (z > _UNCHANGED_Z) & _shows_a_push(
                    treated, plain, target, is_unexplained
                )
                stayed_put = _stayed_put(treated, plain)
                stayed[:, target] |= shows_push & stayed_put
                # A push too slight to show would still make the target's causes look moved.
                may_be_cause = (z > CLEAR_Z) & stayed_put
                may_be_pushed = may_be_cause.any() and _keeps_its_slopes(treated, plain, target)
                is_pushed[setting, target] = shows_push.any() or may_be_pushed
            if not is_pushed[setting, target]:
                moved[:, target] |= z > CLEAR_Z

        if is_set.sum() == 1:
            for target in np.flatnonzero(is_held | is_pushed[setting]).tolist():
                moved[:, target] |= shifted[setting] & ~is_set
    return Responses(is_pushed, moved, stayed & ~moved, off_target)


class _Moments(NamedTuple):
    """The means (p,) and covariance (p, p) of one setting, from m clusters or independent rows."""

    means: np.ndarray
    covariance: np.ndarray
    n_independent: float

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of the covariance."""
        return self.covariance.diagonal()

    def correlation_z(self, target: int) -> np.ndarray:
        """Return Fisher's artanh |r| · √(m - 3) for each variable's correlation with the target."""
        correlations = self.covariance[target] / np.sqrt(self.variances * self.variances[target])
        fisher_z = np.arctanh(np.minimum(np.abs(correlations), 1 - 1e-12))
        return fisher_z * np.sqrt(max(self.n_independent - 3, 1))

    def slopes(self, target: int, on_target: bool) -> tuple[np.ndarray, np.ndarray]:
        """Regress each variable on the target alone, or the target on each variable alone.

        Returns the slopes cov(x, y) / var(x) and their variances (var(y) / var(x) - slope²) / m.
        """
        x_variance = self.variances[target] if on_target else self.variances
        y_variance = self.variances if on_target else self.variances[target]
        slopes = self.covariance[target] / x_variance
        return slopes, np.maximum(y_variance / x_variance - slopes**2, RIDGE) / self.n_independent


def _moments(settings: RowsBySetting, setting: int, rows_per_cluster: float) -> _Moments:
    n_rows = len(settings.rows[setting])
    scatter = settings.scatters[setting]
    covariance = (scatter + RIDGE * np.eye(len(scatter))) / n_rows
    return _Moments(settings.means[setting], covariance, n_rows / rows_per_cluster)


def _has_unexplained_shift(treated: _Moments, plain: _Moments, targets: np.ndarray) -> np.ndarray:
    """Return whether each variable's mean is clearly not where setting the targets would put it.

    If the targets t were set at random, the slopes b of a variable v on them are its total effects,
    and its mean moves by b'Δt, in a loop or beside a hidden cause too. With u = v - b't,

        var(Δv - b'Δt) = var₁(u) (1 + Δt' inv(cov₁(t)) Δt) / m₁ + var₀(u) / m₀,

    where 1 stands for the experiment and 0 for the plain rows.
    """
    shifts = treated.means - plain.means
    precision = np.linalg.inv(treated.covariance[np.ix_(targets, targets)])
    contrasts = np.eye(len(shifts))
    contrasts[:, targets] -= treated.covariance[:, targets] @ precision
    treated_variances = (contrasts @ treated.covariance * contrasts).sum(axis=1)
    plain_variances = (contrasts @ plain.covariance * contrasts).sum(axis=1)
    leverage = 1 + shifts[targets] @ precision @ shifts[targets]
    variances = (
        treated_variances * leverage / treated.n_independent + plain_variances / plain.n_independent
    )
    thresholds = np.maximum(
        CLEAR_Z * np.sqrt(np.maximum(variances, 0)), _MIN_SHIFT * np.sqrt(plain.variances)
    )
    return np.abs(contrasts @ shifts) > thresholds


def _slope_change_z(treated: _Moments, plain: _Moments, target: int, on_target: bool) -> np.ndarray:
    """Return the z-score of the change in each slope that `_Moments.slopes` gives."""
    treated_slopes, treated_variances = treated.slopes(target, on_target)
    plain_slopes, plain_variances = plain.slopes(target, on_target)
    return np.abs(treated_slopes - plain_slopes) / np.sqrt(treated_variances + plain_variances)


def _variance_change_z(treated: _Moments, plain: _Moments) -> np.ndarray:
    """Return the z-score of the change in each variable's log variance.

    The variance of a log variance is taken as 8 / m, as for exponential noise; Gaussian has 2 / m.
    """
    stderr = np.sqrt(8 / treated.n_independent + 8 / plain.n_independent)
    return np.abs(np.log(treated.variances / plain.variances)) / stderr


def _stayed_put(treated: _Moments, plain: _Moments) -> np.ndarray:
    """Return whether each variable kept its mean and its variance."""
    stderr = np.sqrt(plain.variances * (1 / treated.n_independent + 1 / plain.n_independent))
    mean_z = np.abs(treated.means - plain.means) / stderr
    return (mean_z < _UNCHANGED_Z) & (_variance_change_z(treated, plain) < _UNCHANGED_Z)


def _keeps_its_slopes(treated: _Moments, plain: _Moments, target: int) -> bool:
    """Return whether no slope between the target and another variable clearly changed."""
    changes = [_slope_change_z(treated, plain, target, on_target) for on_target in (False, True)]
    return bool(np.max(changes) < CLEAR_Z)


def _shows_a_push(
    treated: _Moments, plain: _Moments, target: int, is_unexplained: np.ndarray
) -> np.ndarray:
    """Return the variables whose response a push of the target explains, and setting it does not.

    A push leaves the target's slope on each of its causes as it was. If it moves the target's mean,
    a cause or a confounded effect then has a shift that ``is_unexplained``. If it adds noise, a
    cause stays put, while its own slope on the target changes.
    """
    still_follows = _slope_change_z(treated, plain, target, on_target=False) < _UNCHANGED_Z
    is_attenuated = _slope_change_z(treated, plain, target, on_target=True) > CLEAR_Z
    has_other_noise = _variance_change_z(treated, plain)[target] > _UNCHANGED_Z
    shows_noise = has_other_noise & is_attenuated & _stayed_put(treated, plain)
    return still_follows & (is_unexplained | shows_noise)
