"""Columns that have no noise of their own, and so cannot be variables of the model.

Constant, duplicate and collinear columns are refused: `check_variation`, `checked_sample`. Columns
that are a nonlinear function of others, such as a product or a logarithm, leave the regressions
well defined but would be mistaken for a hidden cause. `computed_sets` finds them.

Values are (n_variables, n_rows).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._numeric.marginals import average_ranks
from .._numeric.sample import Sample, cholesky_and_inverse, standardise, standardised_sample
from .._numeric.selection import screen_parents
from .._numeric.small_arrays import invert, solve
from .design import constant_within
from .parameters import quoted
from .table import Table, as_one_message

# For constant and collinear columns:
_MAX_CONSTANT_ULPS = 4  # the range of a constant, in units in the last place
_MAX_CONSTANT_STD = 1e-12  # of a constant, relative to its first value
_MIN_RESIDUAL_SHARE = 1e-10  # of a variance; below this, regressions are mostly rounding error
_MIN_COLLINEAR_COEF = 1e-5  # of a member of a linear combination, relative to the largest

# For computed columns:
_MAX_COLUMNS = 60  # a wider table is not searched
_MAX_ROWS = 600  # a longer table is subsampled
_MIN_ROWS = 30  # fewer would fit a relation by accident
_MIN_ROWS_PER_COLUMN = 3  # for the same reason
_OUTLIER_Z = 4.0  # rows beyond this are left out, as one outlier would fit any relation
_ROUNDING_SHARE = 1e-3  # the share of a variance that rounding may leave of an exact relation
_MIN_MEMBER_COEF = 0.05  # of a member of a relation, relative to the largest standardised one
_MIN_POSITIVE_SHARE = 0.7  # of the cells of a column whose logarithm is tried
_MIN_STEP_AGREEMENT = 0.8  # between the signs of two columns' steps from row to row
_MIN_RANK_CORRELATION = 1 - _ROUNDING_SHARE / 20  # of a column with its monotone transform
_MIN_PRODUCT_VARIANCE = 1e-12  # a product with less is constant
_LOG_RIDGE = 1e-9  # makes the correlations of the logarithms invertible
_PRODUCT_RIDGE = 1e-10  # the same for those of the columns, on which products are regressed
_TINY = 1e-300  # added to a divisor that may be 0


class DegenerateDataError(ValueError):
    """Data that a different draw of rows might not make degenerate."""


def find_constant(values: np.ndarray) -> np.ndarray:
    """Return the variables whose observed cells vary by no more than rounding error."""
    lowest = np.fmin.reduce(values, axis=1)
    highest = np.fmax.reduce(values, axis=1)
    magnitude = np.maximum(np.abs(lowest), np.abs(highest))
    return np.flatnonzero(highest - lowest <= _MAX_CONSTANT_ULPS * np.spacing(magnitude))


def check_variation(values: np.ndarray, names: Sequence[str], groups: np.ndarray | None) -> None:
    """Refuse columns whose observed cells are constant, in the table or within each group.

    ``values`` may have gaps, and ``groups`` is (n_rows,).
    """
    faults = []
    constant = find_constant(values)
    if len(constant):
        faults.append(_constant_message(names, constant))
    if groups is not None:
        group_constant = constant_within(values, groups)
        if len(group_constant):
            faults.append(
                "These columns are constant within every group: "
                f"{quoted(names, group_constant)}. Taking out the groups' levels leaves nothing of "
                "them. To study such a column, as in a trial that randomised whole schools, pass "
                "the groups as clusters= instead; otherwise drop it."
            )
    if faults:
        raise DegenerateDataError(as_one_message(faults))


def checked_sample(values: np.ndarray, names: Sequence[str]) -> Sample:
    """Standardise complete ``values``, refusing constant, duplicate and collinear columns."""
    sample, faults = _standardise_and_diagnose(values, names)
    if faults:
        raise DegenerateDataError(as_one_message(faults))
    return sample


def describe_redundancies(values: np.ndarray, names: Sequence[str]) -> list[str]:
    """Describe the constant, duplicate and collinear columns, if there are more than three rows."""
    if values.shape[1] <= 3:
        return []
    _, faults = _standardise_and_diagnose(values, names)
    return faults


def _standardise_and_diagnose(values: np.ndarray, names: Sequence[str]) -> tuple[Sample, list[str]]:
    """Return the varying columns standardised, and a message on each redundancy."""
    sample = standardised_sample(values)
    faults = []

    # Only a column whose std is tiny beside its values can be constant, so the rest are not read.
    suspects = np.flatnonzero(sample.std <= _MAX_CONSTANT_STD * np.abs(values[:, 0]))
    constant = suspects[find_constant(values[suspects])] if len(suspects) else suspects
    if len(constant):
        faults.append(_constant_message(names, constant))
        values = np.delete(values, constant, axis=0)
        names = [name for variable, name in enumerate(names) if variable not in constant]
        sample = standardised_sample(values)

    for members in _collinear_sets(sample):
        faults.append(_collinear_message(values, names, members))
    return sample, faults


def _collinear_sets(sample: Sample) -> Iterator[np.ndarray]:
    """Yield sets of variables of which the last is a linear combination of the others.

    That last variable is then set aside, so that each redundancy is found once.
    """
    remaining = np.arange(sample.n_variables)
    while len(remaining) > 1:
        contrast = _vanishing_contrast(sample, remaining)
        if contrast is None:
            return
        members = remaining[_large_coefficients(contrast, _MIN_COLLINEAR_COEF)]
        yield members
        remaining = remaining[remaining != members[-1]]


def _vanishing_contrast(sample: Sample, variables: np.ndarray) -> np.ndarray | None:
    """Return coefficients, one for each of ``variables``, whose sum has no variance; or None."""
    identity = np.eye(len(variables))
    correlation = sample.correlation.take(variables, 0).take(variables, 1)
    if sample.is_full_rank:
        _, contrasts = cholesky_and_inverse(correlation + 0.01 * _MIN_RESIDUAL_SHARE * identity)
        # Entry [i, j] is the variance inflation factor of variable j among variables 0 to i.
        inflation = (contrasts**2).cumsum(axis=0)
        vanishes = inflation.max(axis=1) > 1 / _MIN_RESIDUAL_SHARE
    else:
        # Some combination always fits so few rows, so only sparse ones mean anything.
        is_allowed = identity == 0
        contrasts = identity - screen_parents(sample.select(variables.tolist()), is_allowed)
        residual_variances = ((contrasts @ correlation) * contrasts).sum(axis=1)
        vanishes = residual_variances < _MIN_RESIDUAL_SHARE
    return contrasts[vanishes.argmax()] if vanishes.any() else None


def _large_coefficients(coef: np.ndarray, min_share: float) -> np.ndarray:
    """Return the positions in the vector ``coef`` at which |coef| > min_share · max |coef|."""
    magnitudes = np.abs(coef)
    return np.flatnonzero(magnitudes > min_share * magnitudes.max())


def _constant_message(names: Sequence[str], constant: np.ndarray) -> str:
    """Name every one of the ``constant`` variables, however many there are."""
    listed = ", ".join(quoted(names, [variable]) for variable in constant)
    return (
        f"X has constant columns: {listed}. A constant has no causes or effects to find; drop them."
    )


def _collinear_message(values: np.ndarray, names: Sequence[str], members: np.ndarray) -> str:
    """Say that the last of ``members`` is a linear combination of the others, and what to do."""
    *others, last = members
    if len(others) == 1:
        relation = "a duplicate, up to scale and offset,"
    else:
        relation = "a linear combination"
    if len(others) > 1 and np.isin(values[members], (0, 1)).all():
        remedy = "They look like dummies of one category; pass that, or them, in covariates=."
    else:
        remedy = "Drop one of these columns."
    return (
        f"Column {quoted(names, [last])} is {relation} of {quoted(names, others)}, "
        f"so it has no noise of its own. {remedy}"
    )


def computed_sets(table: Table) -> list[list[int]]:
    """Return the minimal sets of columns of which one is a nonlinear function of the others.

    The functions that are tried are products of powers, monotone transforms, and products of two
    columns. Nothing is found in a table with too many columns or too few complete rows.
    """
    step = table.values.shape[1] // _MAX_ROWS + 1
    values = table.values[:, ::step]
    if table.has_gaps:
        values = values.compress(~np.isnan(values).any(axis=0), axis=1)
    if len(values) > _MAX_COLUMNS or _has_too_few_rows(values):
        return []
    values = values / (np.abs(values).max(axis=1, keepdims=True) + _TINY)
    values = _without_outliers(values)

    z_scores = _z_scores(values)
    correlation = z_scores @ z_scores.T / values.shape[1]
    candidates = [
        *_log_linear_sets(values),
        *_monotone_pairs(values),
        *_product_sets(z_scores, correlation),
    ]
    # A relation that is linear as well is a precise measurement, or is reported as collinear.
    nonlinear = [columns for columns in candidates if not _is_nearly_linear(correlation, columns)]
    minimal = {
        tuple(sorted(columns))
        for columns in nonlinear
        if len(columns) > 1 and not any(other < columns for other in nonlinear)
    }
    return [list(columns) for columns in sorted(minimal)]


def _has_too_few_rows(values: np.ndarray) -> bool:
    """Return whether an exact relation among these columns could be an accident."""
    n_columns, n_rows = values.shape
    return n_rows < max(_MIN_ROWS, _MIN_ROWS_PER_COLUMN * n_columns)


def _without_outliers(values: np.ndarray) -> np.ndarray:
    """Leave out the rows that have an outlier in any column, if enough rows remain."""
    is_inlier = (np.abs(_z_scores(values)) < _OUTLIER_Z).all(axis=0)
    if is_inlier.sum() > _MIN_ROWS_PER_COLUMN * len(values):
        return values.compress(is_inlier, axis=1)
    return values


def _z_scores(values: np.ndarray) -> np.ndarray:
    """Standardise each variable. A constant becomes 0."""
    z_scores, std = standardise(values)
    z_scores[std == 0] = 0
    return z_scores


def _is_nearly_linear(correlation: np.ndarray, columns: set[int]) -> bool:
    """Return whether some linear combination of ``columns`` vanishes up to rounding."""
    positions = list(columns)
    smallest_eigenvalue = np.linalg.eigvalsh(correlation[np.ix_(positions, positions)])[0]
    return bool(smallest_eigenvalue <= _ROUNDING_SHARE / 2)


def _log_linear_sets(values: np.ndarray) -> list[set[int]]:
    """Find products, ratios and powers of positive columns, whose logarithms are collinear."""
    is_positive = values > 0
    columns = np.flatnonzero(is_positive.sum(axis=1) > _MIN_POSITIVE_SHARE * values.shape[1])
    if len(columns) < 2:
        return []
    positive = values[columns].compress(is_positive[columns].all(axis=0), axis=1)
    if _has_too_few_rows(positive):
        return []

    logs = _z_scores(np.log(positive))
    correlation = logs @ logs.T / logs.shape[1]
    precision = invert(correlation + _LOG_RIDGE * np.eye(len(logs)))
    # Row j of the precision is the contrast of j's residual on the rest, over that one's variance.
    is_explained = precision.diagonal() > 1 / _ROUNDING_SHARE
    varies = logs.any(axis=1)
    return [
        set(columns[_large_coefficients(contrast, _MIN_MEMBER_COEF)].tolist())
        for contrast in precision[is_explained & varies]
    ]


def _monotone_pairs(values: np.ndarray) -> list[set[int]]:
    """Find pairs with a rank correlation of nearly ±1, such as a column and its logarithm."""
    # Comparing the signs of the steps is far quicker than ranking, and rules out most tables.
    step_signs = np.sign(values[:, 1:] - values[:, :-1])
    agreement = np.abs(step_signs @ step_signs.T)
    steps_agree = agreement >= _MIN_STEP_AGREEMENT * agreement.diagonal()
    if not np.triu(steps_agree, 1).any():
        return []

    ranks = _z_scores(average_ranks(values))
    is_monotone = np.abs(ranks @ ranks.T) / values.shape[1] > _MIN_RANK_CORRELATION
    return [set(pair) for pair in np.argwhere(np.triu(is_monotone, 1)).tolist()]


def _product_sets(z_scores: np.ndarray, correlation: np.ndarray) -> list[set[int]]:
    """Find squares and products of two columns, of any sign, that are linear in the columns.

    Each product is regressed on all the columns, and counts if R² is 1 up to rounding. Its set is
    the two columns and those that explain it. ``z_scores`` is (n_variables, n_rows), and
    ``correlation`` is (n_variables, n_variables).
    """
    n_variables, n_rows = z_scores.shape
    is_pair = np.tri(n_variables, dtype=bool)
    pairs = np.argwhere(is_pair)
    products = z_scores[pairs[:, 0]] * z_scores[pairs[:, 1]]  # (n_pairs, n_rows)
    mean_squares = np.einsum("ij,ij->i", products, products) / n_rows
    variances = mean_squares - correlation[is_pair] ** 2  # a product's mean is the correlation

    covariances = z_scores @ products.T / n_rows  # (n_variables, n_pairs)
    coef = solve(correlation + _PRODUCT_RIDGE * np.eye(n_variables), covariances)
    explained_variances = (coef * covariances).sum(axis=0)
    is_explained = explained_variances > (1 - _ROUNDING_SHARE) * variances

    sets = []
    for product in np.flatnonzero(is_explained & (variances > _MIN_PRODUCT_VARIANCE)):
        pair = set(pairs[product].tolist())
        regressors = set(_large_coefficients(coef[:, product], _MIN_MEMBER_COEF).tolist())
        if regressors - pair:
            sets.append(pair | regressors)
    return sets
