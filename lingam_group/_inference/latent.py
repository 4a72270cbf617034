"""The path model: a confirmatory fit of the scales, and of the paths among their hidden causes.

A *scale* is a set of items that measure one hidden cause. Regressions among the items' scores are
attenuated by the items' noise, so the paths are estimated in a structural equation model (Bollen,
1989),

    v = B v + e,      cov(e) = Ψ.

Its q nodes v are the p variables, and then a hidden cause for each scale. The items depend on their
cause alone. All other nodes are *structural*, and a *path* is an edge between two of those.

`fit_path_model` takes these steps:

1. Work out the variables' correlations given the controls, with ratings taken as ordinal.
2. Set up every path that the fitted order and prior knowledge allow, and maximise the Gaussian
   likelihood of those correlations.
3. Free the residual covariances of items that BIC clearly asks for.
4. Drop the paths that BIC would not keep, refitting on the way.
5. Standardise, with standard errors by the delta method, and give the usual indices of fit.

Matrices are ``[to, from]``. A model has m free parameters: its ``arrows``, which are entries of B,
and then its ``pairs``, which are entries of Ψ.

References
----------
Bollen (1989), Structural Equations with Latent Variables. Wiley.
"""

from typing import NamedTuple

import numpy as np

from .._data.fit import Graph, Model, PathModel
from .._data.prior import Prior
from .._numeric.factor_analysis import one_factor_loadings, score_weights
from .._numeric.graphs import flatten, same_block, submatrix
from .._numeric.ordered_probit import normal_scores
from .._numeric.sem import MIN_VARIANCE, Sem, fit_sem
from .fit_indices import fit_indices, scale_reliabilities
from .latent_errors import standard_errors
from .ordinal import observe, with_scores
from .respecification import free_residual_covariances, prune
from .study import Study

# The largest absolute starting value of a loading, which leaves each item some noise.
_MAX_INITIAL_LOADING = 0.95
# The smallest starting value of a structural node's residual variance.
_MIN_INITIAL_VARIANCE = 0.05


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
        is_structural = np.ones(len(self.block_positions), bool)
        is_structural[flatten(self.scales)] = False
        return is_structural

    @property
    def is_hidden(self) -> np.ndarray:
        """Whether each node is a hidden cause, shape (q,)."""
        return np.arange(len(self.block_positions)) >= len(self.variable_nodes)

    @property
    def earlier_columns(self) -> list[list[int]]:
        """For each scale, the ordinary columns that come before it."""
        is_column = self.is_structural & ~self.is_hidden
        return [
            np.flatnonzero(is_column & (self.block_positions < position)).tolist()
            for position in self.block_positions[self.is_hidden]
        ]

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
    nodes = Nodes.from_graph(fit.graph, scales)
    observed = observe(study.table, study.centred, nodes.scales, nodes.earlier_columns)
    correlation = observed.correlation
    n_rows = observed.rows.sample.n_rows * observed.rows.effective_share
    n_independent = n_rows * effective_share

    model = initial_model(nodes, *_candidate_parameters(fit, nodes, prior), correlation)
    model, converged = fit_sem(model, correlation)
    if converged:
        may_covary = _may_covary(nodes, prior)
        model = free_residual_covariances(
            model, correlation, may_covary, nodes.variable_nodes, n_independent
        )
    model = prune(model, observed, _optional_parameters(model, nodes, prior, prunes), n_independent)
    model, converged = fit_sem(model, correlation)

    stderr = np.full(model.coef.shape, np.nan)
    dof = np.full(model.coef.shape, np.nan)
    paths = np.flatnonzero(nodes.is_structural[model.arrows[:, 0]])
    if converged and len(paths):
        targets, sources = model.arrows[paths].T
        gradients = _standardised_coef_gradients(model, paths)
        errors = standard_errors(model, observed, gradients, list(map(model.regressors, paths)))
        stderr[targets, sources] = errors.stderr
        dof[targets, sources] = errors.dof

    # An ordinal item's loading and noise are reported for its response, as lavaan does.
    attenuation = np.append(observed.attenuation, np.ones(len(scales)))
    score_coef = model.coef * model.std / model.std[:, None]
    coef = score_coef / attenuation[:, None]
    coef[~nodes.is_structural] = coef[~nodes.is_structural].clip(-1, 1)
    noise_variances = model.noise.diagonal() - (1 - attenuation**2) * model.std**2
    noise_std = np.sqrt(np.maximum(noise_variances, MIN_VARIANCE))

    covariances = model.pairs[model.pairs[:, 0] != model.pairs[:, 1]]
    noise_correlation = (model.noise / np.outer(noise_std, noise_std)).clip(-1, 1)
    scores = {item: normal_scores(study.table.values[item]) for item in observed.ordinal}
    scored = with_scores(study.table.values, scores)
    std = np.nanstd(scored, axis=1)
    return PathModel(
        coef=coef,
        stderr=stderr,
        dof=dof,
        covariances=covariances,
        indices=fit_indices(model, correlation, n_rows),
        reliabilities=scale_reliabilities(
            score_coef, nodes.scales, study.centred.partialled.correlation
        ),
        means=np.nanmean(scored, axis=1),
        std=std,
        converged=converged,
        without_noise=np.flatnonzero(noise_variances <= MIN_VARIANCE).tolist(),
        noise_correlations=noise_correlation[tuple(covariances.T)],
        normal_scores=scores,
        attenuation=np.where(np.isin(np.arange(len(std)), observed.ordinal), std, 1.0),
        common_correlation=_common_correlation(model, nodes, correlation),
    )


def initial_model(
    nodes: Nodes, is_path: np.ndarray, is_covariance: np.ndarray, correlation: np.ndarray
) -> Sem:
    """Return the model with some paths and covariances, both (q, q), at its starting values.

    The loadings start from one factor for each scale, and the paths from regressions among the
    factor scores. Each scale's largest loading stays fixed, which sets the unit of its cause.
    ``correlation`` is that of the variables, of shape (p, p).
    """
    n_variables = len(correlation)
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


def _may_covary(nodes: Nodes, prior: Prior) -> np.ndarray:
    """Return the pairs of items that may share more than their causes, shape (p, p).

    Within a scale, that takes the user's word that it is one. A scale that was found has only its
    fit to speak for it.
    """
    causes = nodes.variable_nodes
    is_item = nodes.is_hidden[causes]
    may_covary = np.outer(is_item, is_item) & ((causes[:, None] != causes) | prior.is_item)
    np.fill_diagonal(may_covary, False)
    return may_covary


def _optional_parameters(model: Sem, nodes: Nodes, prior: Prior, prunes: bool) -> np.ndarray:
    """Return the parameters that are kept only if they are clear, as a mask of shape (m,).

    They are the residual covariances of items. If ``prunes``, they are also the paths that are not
    required, and the covariances between blocks.
    """
    targets, sources = model.arrows.T
    is_required = nodes.average_pairs(prior.required)[targets, sources] > 0
    is_optional_path = nodes.is_structural[targets] & ~is_required
    first, second = model.pairs.T
    is_between_items = (first != second) & ~nodes.is_structural[first]
    is_between_blocks = nodes.block_positions[first] != nodes.block_positions[second]
    return np.append(is_optional_path & prunes, is_between_items | (is_between_blocks & prunes))


def _common_correlation(model: Sem, nodes: Nodes, correlation: np.ndarray) -> np.ndarray:
    """Return ``correlation``, of shape (p, p), less the residual covariances of the items."""
    items = flatten(nodes.scales)
    residual = submatrix(model.noise, items)
    common = correlation.copy()
    common[np.ix_(items, items)] -= residual - np.diag(residual.diagonal())
    return common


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
