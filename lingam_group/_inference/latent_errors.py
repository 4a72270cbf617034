"""Standard errors in a model of scales, by the delta method, for every design.

For a function of the parameters with gradient g, the information J of one row and the score s_t of
row t, that row's influence is ``g' inv(J) s_t``. With ordinal items, its influence on their
distortion is taken off. The influences give the sandwich variance, and its versions for clustered
or autocorrelated rows. The classical variance is ``g' inv(J) g / dof``. As for a regression, each
function gets the widest of the intervals that apply.

Notation: p variables, n rows, m parameters and k functions.

References
----------
Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with multi-stage
samples. Survey Methodology 28.

Louis (1982). Finding the observed information matrix when using the EM algorithm. Journal of the
Royal Statistical Society B 44.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import eigh

from .._data.centring import Centred
from .._data.design import are_nested
from .._data.fixed_effects import Leverage
from .._numeric.sem import Sem
from .ordinal import Observed, quadratic_form
from .regression import StandardErrors, half_widths, widest_from_influence
from .standard_errors import TINY, cr2

# A floor on the share of the information that was observed; less cannot be told from none.
_MIN_OBSERVED_SHARE = 0.1
# About so many entries of the (m, n) scores are computed at once, to bound the memory.
_SCORES_PER_CHUNK = 2_000_000
# The level at which the widths of intervals are compared.
_COMPARISON_LEVEL = 0.95


def standard_errors(
    model: Sem,
    observed: Observed,
    gradients: np.ndarray,
    regressors: Sequence[Sequence[int]],
    direct: np.ndarray | None = None,
) -> StandardErrors:
    """Return the standard errors of k functions of a fitted model.

    Parameters
    ----------
    model : Sem
        Fitted to ``observed``.
    observed : Observed
    gradients : ndarray of shape (k, m)
    regressors : k sequences of nodes
        The regression that each function is most like, with the node whose slope it is first. They
        decide how much each cluster weighs.
    direct : ndarray of shape (k, p, p), optional
        The gradients by those covariances of columns that the model takes as they were observed.
    """
    rows = observed.rows
    score_coef = gradients @ _inverse_information(model, rows)  # (k, m)
    imputations = [x for x in (rows.sample.values, rows.second_imputation) if x is not None]
    influences = np.array([_influence(model, observed, score_coef, x) for x in imputations])
    variance = (score_coef * gradients).sum(axis=1)
    if direct is not None:
        direct_influences, direct_variance = _direct_influence(observed, direct, imputations)
        influences += direct_influences
        variance += direct_variance

    # Scale the influences so that their squares sum to the variance.
    influences -= influences.mean(axis=2, keepdims=True)
    influences /= np.sqrt(rows.sample.n_rows * _sandwich_dof(observed))
    influence = influences.mean(axis=0)
    # The mean of two imputations still holds the noise of drawing them, whose sum of squares is
    # about a quarter of that of their difference.
    excess = np.square(influences[0] - influences[-1]).sum(axis=1) / 4
    errors = widest_from_influence(influence, rows, observed.dof, variance / observed.dof, excess)
    for clusters, leverage in zip(rows.cluster_keys, rows.cluster_leverages, strict=True):
        variance, dof = _bias_reduced(model, rows, influence, regressors, clusters, leverage)
        errors = _wider(errors, np.sqrt(np.maximum(variance - excess, 0)), dof)
    return errors


def _wider(errors: StandardErrors, stderr: np.ndarray, dof: np.ndarray) -> StandardErrors:
    """Take CR2's ``stderr`` and ``dof`` where their interval is wider, or is NaN."""
    widths = half_widths(stderr, dof, _COMPARISON_LEVEL)
    is_wider = np.isnan(widths) | (
        widths > half_widths(errors.stderr, errors.dof, _COMPARISON_LEVEL)
    )
    return StandardErrors(
        np.where(is_wider, stderr, errors.stderr),
        np.where(is_wider, dof, errors.dof),
        np.where(is_wider, "CR2", errors.kinds),
    )


def _sandwich_dof(observed: Observed) -> int:
    """Return the divisor of a sandwich. Groups that lie within clusters do not shrink its sums."""
    rows = observed.rows
    if rows.groups is None or rows.clusters is None or not are_nested(rows.groups, rows.clusters):
        return observed.dof
    return observed.dof + len(np.unique(rows.groups)) - 1


def _influence(
    model: Sem, observed: Observed, score_coef: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the influences of one imputation's rows, up to a constant; shape (k, n)."""
    chunks = [score_coef @ scores for scores in _score_chunks(model, observed.rows, values)]
    influence = np.hstack(chunks)
    if observed.distortion is not None:
        for function, coef in enumerate(score_coef):
            gradient = model.score_matrix(coef, observed.ordinal)
            influence[function] -= observed.distortion.influence(gradient, values)
    return influence


def _direct_influence(
    observed: Observed, direct: np.ndarray, imputations: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the influences ``x' G x`` on some sums of covariances, and ``2 tr(G R G R)``.

    The second is their variance for Gaussian rows. With gaps, both are divided by the share of the
    information that was observed. The shapes are (n_imputations, k, n) and (k,).
    """
    contrasts = observed.rows.partialled.contrasts
    on_columns = contrasts.T @ direct @ contrasts
    influences = np.array([[quadratic_form(g, x) for g in on_columns] for x in imputations])
    products = direct @ observed.correlation
    variance = 2 * np.einsum("kij,kji->k", products, products)
    missing = np.square(influences[0] - influences[-1]).mean(axis=1) / 2
    observed_share = np.maximum(1 - missing / (variance + TINY), _MIN_OBSERVED_SHARE)
    return influences / observed_share[:, None], variance / observed_share


def _inverse_information(model: Sem, rows: Centred) -> np.ndarray:
    """Return the inverse of the information in the observed cells of one row, shape (m, m).

    The observed information is that of complete rows less the missing information, which is the
    variance of the score given the observed cells (Louis, 1982). With the scores s and s' of two
    imputations, that variance is half the mean of ``(s - s')(s - s')ᵀ``.
    """
    if rows.second_imputation is None:
        return model.inverse_information

    first_chunks = _score_chunks(model, rows, rows.sample.values)
    second_chunks = _score_chunks(model, rows, rows.second_imputation)
    scatter = np.zeros(model.information.shape)
    for first_scores, second_scores in zip(first_chunks, second_chunks, strict=True):
        difference = first_scores - second_scores
        scatter += difference @ difference.T
    missing_information = scatter / (2 * rows.sample.n_rows)

    # Subtract along the generalised eigenvectors, where a floor keeps the result positive definite.
    missing_shares, eigenvectors = eigh(missing_information, model.information)
    observed_shares = np.maximum(1 - missing_shares, _MIN_OBSERVED_SHARE)
    return (eigenvectors / observed_shares) @ eigenvectors.T


def _score_chunks(model: Sem, rows: Centred, values: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the gradients of the rows' log-likelihoods, in chunks of shape (m, n_chunk_rows).

    ``values`` is one imputation of ``rows``, of shape (p + n_controls, n).
    """
    contrasts = rows.partialled.contrasts
    n_chunks = rows.sample.n_rows * len(model.information) // _SCORES_PER_CHUNK + 1
    for chunk in np.array_split(values, n_chunks, axis=1):
        yield model.scores(contrasts @ chunk)


def _bias_reduced(
    model: Sem,
    rows: Centred,
    influence: np.ndarray,
    regressors: Sequence[Sequence[int]],
    clusters: np.ndarray,
    leverage: Leverage,
) -> tuple[np.ndarray, np.ndarray]:
    """Return CR2 variances and their degrees of freedom, both of shape (k,).

    A cluster that weighs much in a slope pulls the fit towards itself, which shrinks its influence.
    Each function gets a working regression on the controls and its ``regressors``, where a hidden
    cause is replaced by its prediction from the row. A cluster's influence is enlarged as CR2 would
    enlarge it there, and the degrees of freedom are those of that regression. For a treatment of
    whole clusters and an observed outcome, this is Bell and McCaffrey's estimate.
    """
    predictors = np.linalg.solve(model.implied_covariance, model.covariance[: model.n_observed]).T
    predicted = predictors @ rows.partialled.contrasts @ rows.sample.values
    controls = rows.sample.values[rows.controls]
    variances = np.empty(len(influence))
    dof = np.empty(len(influence))
    for function, nodes in enumerate(regressors):
        # The last vector of the basis is what the others leave of the first regressor.
        basis = np.linalg.qr(np.vstack([controls, predicted[list(nodes)[::-1]]]).T)[0].T
        coordinates = np.eye(len(basis))[-1:]
        working = cr2(basis[-1], basis, coordinates, leverage, clusters)
        enlargement = working.scores[0] / (np.bincount(clusters, basis[-1] ** 2) + TINY)
        cluster_sums = np.bincount(clusters, influence[function])
        variances[function] = np.square(np.maximum(enlargement, 1) * cluster_sums).sum()
        if np.isnan(working.variances[0]) and not rows.clusters_are_groups:
            variances[function] = np.nan  # the clusters are too few to give one
        dof[function] = working.dof[0]
    return variances, dof
