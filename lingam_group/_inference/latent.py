"""The path model: a confirmatory fit of the scales, and of the paths among their hidden causes.

A *scale* is a set of items that measure one hidden cause. Regressions among the items' scores are
attenuated by the items' noise, so the paths are estimated in a structural equation model (Bollen,
1989),

    v = B v + e,      cov(e) = Ψ.

Its q nodes v are the p variables, and then a hidden cause for each scale. The items depend on their
cause alone. All other nodes are *structural*, and a *path* is an edge between two of those.

`fit_path_model` takes these steps:

1. Set up every path that the fitted order and prior knowledge allow.
2. Maximise the Gaussian likelihood of the variables' correlations, given the controls.
3. Drop the paths that BIC would not keep, and fit again.
4. Standardise, with standard errors by the delta method, and give the usual indices of fit.

Matrices are ``[to, from]``. A model has m free parameters: its ``arrows``, which are entries of B,
and then its ``pairs``, which are entries of Ψ.

References
----------
Bollen (1989), Structural Equations with Latent Variables. Wiley.

Louis (1982), Finding the observed information matrix when using the EM algorithm. Journal of the
Royal Statistical Society B 44.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc

from .._data.centring import Centred
from .._data.fit import Graph, Model, PathModel
from .._data.prior import Prior
from .._numeric.factor_analysis import one_factor_loadings, score_weights
from .._numeric.graphs import flatten, same_block, submatrix
from .._numeric.sem import Sem, backward_elimination, fit_sem
from .regression import widest_from_influence
from .study import Study

# The largest absolute starting value of a loading, which leaves each item some noise.
_MAX_INITIAL_LOADING = 0.95
# The smallest starting value of a structural node's residual variance.
_MIN_INITIAL_VARIANCE = 0.05
# A floor on the share of the information that was observed; less cannot be told from none.
_MIN_OBSERVED_SHARE = 0.1
# About so many entries of the (m, n_rows) scores are computed at once, to bound the memory.
_SCORES_PER_CHUNK = 2_000_000


class Nodes(NamedTuple):
    """How the p variables of a fit map to the q nodes of its path model."""

    scales: list[list[int]]  # the items of each; the cause of scale k is node p + k
    variable_nodes: np.ndarray  # (p,): the structural node of each variable: itself, or its cause
    block_positions: np.ndarray  # (q,): the position of each node's block in the causal order

    @classmethod
    def from_graph(cls, graph: Graph, named_scales: dict[str, list[int]]) -> "Nodes":
        """Return the nodes of a graph with those scales."""
        scales = list(named_scales.values())
        n_variables = len(graph.adjacency)
        variable_nodes = np.arange(n_variables)
        for node, items in enumerate(scales, start=n_variables):
            variable_nodes[items] = node
        # A hidden cause stands in the block of its items.
        first_items = [items[0] for items in scales]
        block_positions = graph.labels[[*range(n_variables), *first_items]]
        return cls(scales, variable_nodes, block_positions)

    @property
    def is_structural(self) -> np.ndarray:
        """Whether each node is a hidden cause or an ordinary column, and no item; shape (q,)."""
        return ~np.isin(np.arange(len(self.block_positions)), flatten(self.scales))

    @property
    def is_hidden(self) -> np.ndarray:
        """Whether each node is a hidden cause, shape (q,)."""
        return np.arange(len(self.block_positions)) >= len(self.variable_nodes)

    def average_pairs(self, table: np.ndarray) -> np.ndarray:
        """Turn a (p, p) matrix over the variables into a (q, q) one over the nodes.

        A hidden cause gets the mean over its items, and the items themselves get 0. NaN counts
        as 0. For a mask, an entry is positive if any of the pairs behind it is true.
        """
        membership = np.eye(len(self.block_positions))[self.variable_nodes]  # (p, q)
        membership /= np.maximum(membership.sum(axis=0), 1)
        return membership.T @ np.nan_to_num(table.astype(float)) @ membership


def fit_path_model(
    fit: Model,
    scales: dict[str, list[int]],
    study: Study,
    prior: Prior,
    prunes: bool,
    effective_share: float,
) -> PathModel:
    """Fit the scales and the paths among them.

    Parameters
    ----------
    fit : Model
        Gives the order of the blocks, and the edges among ordinary columns.
    scales : dict
        The items of each scale, by its name.
    study : Study
        The rows to fit.
    prior : Prior
        Says which paths are forbidden, and which are required.
    prunes : bool
        Whether to drop the paths that BIC would not keep.
    effective_share : float
        The share of the rows that BIC counts, which is below 1 if they are correlated.
    """
    rows = study.centred
    correlation = rows.partialled.correlation
    nodes = Nodes.from_graph(fit.graph, scales)
    n_rows = rows.sample.n_rows * rows.effective_share

    model, converged = fit_sem(full_model(fit, nodes, prior, correlation), correlation)
    if prunes:
        model = _prune(model, nodes, prior, n_rows * effective_share)
        model, converged = fit_sem(model, correlation)

    coef = model.coef * model.std / model.std[:, None]
    stderr = np.full(coef.shape, np.nan)
    dof = np.full(coef.shape, np.nan)
    is_path = nodes.is_structural[model.arrows[:, 0]]
    if converged and is_path.any():
        targets, sources = model.arrows[is_path].T
        gradients = _standardised_coef_gradients(model, np.flatnonzero(is_path))
        path_stderr, path_dof, _ = delta_method(model, gradients, rows)
        stderr[targets, sources] = path_stderr
        dof[targets, sources] = path_dof

    is_covariance = model.pairs[:, 0] != model.pairs[:, 1]
    is_zero_variance = model.is_at_bound[len(model.arrows) :]
    return PathModel(
        coef=coef,
        stderr=stderr,
        dof=dof,
        covariances=model.pairs[is_covariance],
        indices=_fit_indices(model, correlation, n_rows),
        reliabilities=_reliabilities(coef, nodes.scales, correlation),
        means=np.nanmean(study.table.values, axis=1),
        std=np.nanstd(study.table.values, axis=1),
        converged=converged,
        without_noise=model.pairs[is_zero_variance, 0].tolist(),
    )


def full_model(fit: Model, nodes: Nodes, prior: Prior, correlation: np.ndarray) -> Sem:
    """Return the model with every candidate path, at its starting values.

    The loadings start from one factor for each scale, and the paths from regressions among the
    factor scores. Each scale's largest loading stays fixed, which sets the unit of its cause.
    ``correlation`` is that of the variables, of shape (p, p).
    """
    n_variables = len(fit.names)
    is_path, is_covariance = _candidate_parameters(fit, nodes, prior)
    n_nodes = len(is_path)
    is_free = is_path.copy()
    coef = np.zeros((n_nodes, n_nodes))
    noise_variances = np.ones(n_nodes)
    # The weights of the variables in each node's score. A variable is its own score.
    score_coef = np.eye(n_nodes, n_variables)

    for node, items in enumerate(nodes.scales, start=n_variables):
        loadings = _initial_loadings(correlation, items)
        coef[items, node] = loadings
        noise_variances[items] = 1 - loadings**2
        free_items = np.delete(items, np.abs(loadings).argmax())
        is_free[free_items, node] = True
        score_coef[node, items] = score_weights(loadings)

    score_covariance = score_coef @ correlation @ score_coef.T
    score_variances = score_covariance.diagonal()
    std_products = np.sqrt(np.outer(score_variances, score_variances))
    score_correlation = score_covariance / (std_products + 1e-300)
    for target in np.flatnonzero(is_path.any(axis=1)):
        parents = np.flatnonzero(is_path[target])
        with_target = score_correlation[parents, target]
        slopes = np.linalg.lstsq(submatrix(score_correlation, parents), with_target, rcond=None)[0]
        coef[target, parents] = slopes
        noise_variances[target] = max(1 - slopes @ with_target, _MIN_INITIAL_VARIANCE)

    free_pairs = np.argwhere(is_covariance | np.eye(n_nodes, dtype=bool))
    return Sem(n_variables, coef, np.diag(noise_variances), np.argwhere(is_free), free_pairs)


def _candidate_parameters(fit: Model, nodes: Nodes, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Return the paths that may be there, and the pairs whose disturbances may correlate.

    Ordinary columns keep the edges that the fit gave them. A hidden cause gets every path along the
    order that prior knowledge allows, and a covariance in place of each that it forbids. Nodes that
    share a block, or stay correlated without an edge, get a covariance too.

    Returns
    -------
    is_path : ndarray of bool, shape (q, q)
    is_covariance : ndarray of bool, shape (q, q)
        Each pair once, above the diagonal.
    """
    are_structural = np.outer(nodes.is_structural, nodes.is_structural)
    is_forward = are_structural & (nodes.block_positions[:, None] > nodes.block_positions)
    has_hidden_end = nodes.is_hidden[:, None] | nodes.is_hidden
    is_allowed = nodes.average_pairs(prior.allowed) > 0
    has_edge = nodes.average_pairs(fit.graph.between_blocks() != 0) > 0
    is_path = is_forward & np.where(has_hidden_end, is_allowed, has_edge)

    are_related = same_block(fit.graph.blocks)
    for i, j in fit.graph.correlated:
        are_related[i, j] = True
        are_related[j, i] = True
    is_covariance = are_structural & (nodes.average_pairs(are_related) > 0) & ~is_path & ~is_path.T
    is_covariance |= is_forward & has_hidden_end & ~is_allowed
    return is_path, np.triu(is_covariance | is_covariance.T, 1)


def _initial_loadings(correlation: np.ndarray, items: list[int]) -> np.ndarray:
    """Return one factor's loadings on ``items``, shape (n_items,).

    The sign of a factor is arbitrary. It is chosen so that most loadings are positive, or the first
    one if as many are negative.
    """
    loadings = one_factor_loadings(submatrix(correlation, items))
    signs = np.sign(loadings)
    if signs.sum() + signs[0] / 2 < 0:
        loadings = -loadings
    return loadings.clip(-_MAX_INITIAL_LOADING, _MAX_INITIAL_LOADING)


def _prune(model: Sem, nodes: Nodes, prior: Prior, n_rows: float) -> Sem:
    """Drop the paths, and the covariances between blocks, that BIC would not keep.

    Backward elimination drops a parameter if its squared z-score is below log(n_rows). Loadings and
    required paths stay. The result is not refitted, and is ``model`` itself if the pruned model's
    covariance would not be positive definite.
    """
    targets, sources = model.arrows.T
    is_required = nodes.average_pairs(prior.required)[targets, sources] > 0
    is_optional_path = nodes.is_structural[targets] & ~is_required
    first, second = model.pairs.T
    is_between_blocks = nodes.block_positions[first] != nodes.block_positions[second]
    is_optional = np.append(is_optional_path, is_between_blocks)  # (m,)

    inverse_information = np.linalg.inv(model.information)
    covariance = submatrix(inverse_information, np.flatnonzero(is_optional)) / n_rows
    threshold = math.log(max(n_rows, 2))
    is_kept = ~is_optional
    is_kept[is_optional] = backward_elimination(
        model.parameters[is_optional], covariance, threshold
    )
    pruned = model.submodel(is_kept)
    return pruned if np.isfinite(pruned.deviance(model.implied_covariance)) else model


def _standardised_coef_gradients(model: Sem, arrows: np.ndarray) -> np.ndarray:
    """Return the gradients of some standardised coefficients, shape (len(arrows), m).

    ``arrows`` are positions in ``model.arrows``. The coefficient b of an edge from j to i is
    standardised as ``b s_j / s_i``, where s are the standard deviations that the model implies. So
    its gradient is ``(∇b + b (∇log s_j - ∇log s_i)) s_j / s_i``.
    """
    targets, sources = model.arrows[arrows].T
    gradients = model.log_std_gradient(sources) - model.log_std_gradient(targets)
    gradients *= model.coef[targets, sources, None]
    gradients[np.arange(len(arrows)), arrows] += 1
    gradients *= (model.std[sources] / model.std[targets])[:, None]
    return gradients


def delta_method(
    model: Sem, gradients: np.ndarray, rows: Centred
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the standard errors of k functions of a fitted model's parameters.

    For a function with gradient g, the information J of one row and the score s_t of row t, that
    row's influence is ``g' inv(J) s_t``. The influences give the sandwich variance, and its
    versions for clustered or autocorrelated rows. The classical variance is ``g' inv(J) g / dof``.
    As for a regression, each function gets the widest of the intervals that apply.

    Parameters
    ----------
    model : Sem
        Fitted to the correlations of ``rows``.
    gradients : ndarray of shape (k, m)
    rows : Centred

    Returns
    -------
    stderr : ndarray of shape (k,)
    dof : ndarray of shape (k,)
    kinds : ndarray of shape (k,)
        The name of the variance that was widest.
    """
    n_rows = rows.sample.n_rows
    dof = max(n_rows - rows.n_absorbed - len(rows.controls), 1)
    score_coef = gradients @ _inverse_information(model, rows)  # (k, m)

    def row_influence(values: np.ndarray) -> np.ndarray:
        """Return the (k, n_rows) influences, scaled so that their squares sum to the variance."""
        chunks = [score_coef @ scores for scores in _score_chunks(model, rows, values)]
        uncentred = np.hstack(chunks)
        return (uncentred - uncentred.mean(axis=1, keepdims=True)) / np.sqrt(n_rows * dof)

    influence = row_influence(rows.sample.values)
    imputation_variance = np.zeros(len(gradients))
    if rows.second_imputation is not None:
        # The mean of two imputations still holds the noise of drawing them, whose sum of squares is
        # about a quarter of that of their difference.
        second_influence = row_influence(rows.second_imputation)
        imputation_variance = np.square(influence - second_influence).sum(axis=1) / 4
        influence = (influence + second_influence) / 2
    classical_variance = (score_coef * gradients).sum(axis=1) / dof
    return widest_from_influence(influence, rows, dof, classical_variance, imputation_variance)


def _inverse_information(model: Sem, rows: Centred) -> np.ndarray:
    """Return the inverse of the information in the observed cells of one row, shape (m, m).

    The observed information is that of complete rows less the missing information, which is the
    variance of the score given the observed cells (Louis, 1982). With the scores s and s' of two
    imputations, that variance is half the mean of ``(s - s')(s - s')ᵀ``.
    """
    if rows.second_imputation is None:
        return np.linalg.inv(model.information)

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

    ``values`` is one imputation of ``rows``, of shape (p + n_controls, n_rows).
    """
    contrasts = rows.partialled.contrasts
    n_chunks = rows.sample.n_rows * len(model.information) // _SCORES_PER_CHUNK + 1
    for chunk in np.array_split(values, n_chunks, axis=1):
        yield model.scores(contrasts @ chunk)


def _fit_indices(model: Sem, correlation: np.ndarray, n_rows: float) -> dict[str, float]:
    """Return the usual indices of fit, for Gaussian rows. Columns that nothing joins are left out.

    For k columns with observed correlations R and implied covariance Σ,

        χ² = n (log|Σ| + tr(inv(Σ) R) - k - log|R|),  on d = k (k + 1) / 2 - n_parameters dof.

    The null model of independent columns has χ₀² = -n log|R|, on d₀ = k (k - 1) / 2. Then

        CFI = 1 - max(χ² - d, 0) / max(χ₀² - d₀, χ² - d, 0),
        TLI = (χ₀² / d₀ - χ² / d) / (χ₀² / d₀ - 1),
        RMSEA = √(max(χ² - d, 0) / (d n)),

    and SRMR is the root mean square of the lower triangle of R - Σ, with the diagonal. The p-value,
    TLI and RMSEA are NaN unless d > 0.
    """
    has_covariance = model.noise != np.diag(model.noise.diagonal())
    is_link = (model.coef != 0) | has_covariance
    is_joined = (is_link | is_link.T).any(axis=1)
    joined = np.flatnonzero(is_joined[: model.n_observed])
    observed = submatrix(correlation, joined)
    implied = submatrix(model.implied_covariance, joined)

    n_joined = len(joined)
    # Each column that is left out takes one parameter with it, its variance.
    n_parameters = len(model.parameters) - (model.n_observed - n_joined)
    dof = n_joined * (n_joined + 1) // 2 - n_parameters
    null_dof = n_joined * (n_joined - 1) // 2

    null_chi_square = -n_rows * np.linalg.slogdet(observed)[1]
    deviance = np.linalg.slogdet(implied)[1] + np.linalg.solve(implied, observed).trace()
    chi_square = max(n_rows * (deviance - n_joined) + null_chi_square, 0)
    noncentrality = max(chi_square - dof, 0)

    indices = dict.fromkeys(["p_value", "TLI", "RMSEA"], math.nan)
    if dof > 0:
        null_ratio = null_chi_square / null_dof
        indices["p_value"] = chdtrc(dof, chi_square)
        indices["TLI"] = (null_ratio - chi_square / dof) / (null_ratio - 1)
        indices["RMSEA"] = math.sqrt(noncentrality / (dof * n_rows))
    indices["chi_square"] = chi_square
    indices["degrees_of_freedom"] = dof
    indices["CFI"] = 1 - noncentrality / max(null_chi_square - null_dof, noncentrality, 1e-300)
    indices["SRMR"] = np.sqrt(np.square(observed - implied)[np.tril_indices(n_joined)].mean())
    return {name: float(value) for name, value in indices.items()}


def _reliabilities(
    coef: np.ndarray, scales: list[list[int]], correlation: np.ndarray
) -> list[tuple[float, float]]:
    """Return McDonald's omega and Cronbach's alpha for the sum of each scale's standardised items.

    ``coef`` is the standardised B, of shape (q, q). Items with a negative loading are reversed
    first. For k items with loadings λ, whose sum has the variance V,

        omega = (Σ|λ|)² / ((Σ|λ|)² + Σ(1 - λ²)),      alpha = k / (k - 1) (1 - k / V).
    """
    reliabilities = []
    for node, items in enumerate(scales, start=len(correlation)):
        loadings = coef[items, node]
        common_variance = np.abs(loadings).sum() ** 2
        unique_variance = (1 - loadings**2).sum()
        omega = common_variance / (common_variance + unique_variance)

        n_items = len(items)
        signs = np.sign(loadings)
        sum_variance = signs @ submatrix(correlation, items) @ signs
        alpha = n_items / (n_items - 1) * (1 - n_items / sum_variance)
        reliabilities.append((float(omega), float(alpha)))
    return reliabilities
