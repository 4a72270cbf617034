"""The correlations of the columns and the scales' hidden causes, for questions about either.

They come from a confirmatory factor model that assumes nothing about the structure: the items load
on their causes, with the residual covariances that the fit found, and all other nodes correlate
freely. So any regression or two-stage least squares can be run in them, and the items' noise does
not weaken it.

The q nodes are numbered as in `latent.py`: the p variables, and then a hidden cause for each scale.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._data.centring import Centred
from .._data.fit import Fit
from .._data.table import Table
from .._numeric.graphs import submatrix
from .._numeric.sem import Sem, fit_sem
from .latent import Nodes, initial_model
from .latent_errors import standard_errors
from .ordinal import Observed, observe

_STEP = 1e-6  # of a central difference


class Uncertainty(NamedTuple):
    """The standard error of one estimate."""

    stderr: float
    dof: float
    kind: str  # such as "CR2"


@dataclass(frozen=True, eq=False)
class NodeCorrelations:
    """The correlations of all nodes, within groups and given the controls."""

    model: Sem
    observed: Observed
    converged: bool  # if not, the correlations are rough, and their errors mean nothing

    @cached_property
    def correlation(self) -> np.ndarray:
        """The matrix, shape (q, q). The items' entries are those that the model implies."""
        return self.model.covariance / np.outer(self.model.std, self.model.std)

    @cached_property
    def units(self) -> np.ndarray:
        """Each node's standard deviation, shape (q,): in the data's units, or 1 if it is hidden.

        A slope b in ``correlation`` is ``b * units[outcome] / units[cause]`` in those units.
        """
        n_variables = self.model.n_observed
        units = np.ones(len(self.correlation))
        units[:n_variables] = self.observed.rows.partialled.std * self.model.std[:n_variables]
        return units

    def gradient(self, function: Callable[[np.ndarray], float], nodes: Sequence[int]) -> np.ndarray:
        """Return the gradient of a smooth function of ``correlation``, by central differences.

        The function reads only the entries among ``nodes``, and must take the diagonal as it comes,
        like that of a covariance matrix. The result is symmetric, of shape (q, q).
        """
        gradient = np.zeros(self.correlation.shape)
        for i, j in combinations_with_replacement(sorted(set(nodes)), 2):
            step = np.zeros(gradient.shape)
            step[i, j] += _STEP / 2
            step[j, i] += _STEP / 2
            rise = function(self.correlation + step) - function(self.correlation - step)
            gradient[[i, j], [j, i]] = rise / (2 * _STEP)
        return gradient

    def uncertainty(self, gradient: np.ndarray, regressors: Sequence[int]) -> Uncertainty:
        """Return the standard error of a function of ``correlation``, from its gradient.

        A column's unit counts as known, so the error carries over to the units of the data. That of
        a hidden cause is its standard deviation, whose own error is included.

        Parameters
        ----------
        gradient : ndarray of shape (q, q)
            It need not be symmetric.
        regressors : sequence of nodes
            First the node whose variation identifies the estimate (the cause, or its instrument),
            and then those that are held. They give few clusters their degrees of freedom.
        """
        model = self.model
        symmetric = (gradient + gradient.T) / 2
        # Dividing by a hidden cause's standard deviation moves its whole row and column.
        hidden = np.arange(model.n_observed, len(symmetric))
        symmetric[hidden, hidden] -= (symmetric * self.correlation).sum(axis=1)[hidden]
        by_covariance = symmetric / np.outer(model.std, model.std)

        u, v = model.derivatives
        by_parameters = 2 * (u * (by_covariance @ v)).sum(axis=0)
        mixing = model.mixing[:, : model.n_observed]
        is_given = ~np.isin(np.arange(model.n_observed), model.pairs)
        direct = mixing.T @ by_covariance @ mixing * np.outer(is_given, is_given)
        stderr, dof, kinds = standard_errors(
            model, self.observed, by_parameters[None], [regressors], direct[None]
        )
        return Uncertainty(float(stderr[0]), float(dof[0]), str(kinds[0]))


def node_correlations(fit: Fit, table: Table, rows: Centred) -> NodeCorrelations:
    """Fit the scales of ``fit`` to the centred ``rows`` of a table, with the structure left free.

    Each hidden cause is regressed on all ordinary columns and on the causes before it, which
    restricts nothing. The covariances among those columns then have the sample's for their
    estimates, so they are no parameters, and many columns cost little.
    """
    assert fit.latent.path_model is not None
    nodes = Nodes.from_graph(fit.graph, fit.latent.scales)
    observed = observe(table, rows, nodes.scales, nodes.earlier_columns)
    is_path = np.tril(np.outer(nodes.is_hidden, nodes.is_structural), -1)
    model = initial_model(nodes, is_path, np.zeros_like(is_path), observed.correlation)

    columns = np.flatnonzero(nodes.is_structural & ~nodes.is_hidden)
    noise = model.noise.copy()
    noise[np.ix_(columns, columns)] = submatrix(observed.correlation, columns)
    model = replace(model, noise=noise, pairs=model.pairs[~np.isin(model.pairs[:, 0], columns)])
    covariances = fit.latent.path_model.covariances
    model = model.with_pairs(covariances[~nodes.is_structural[covariances[:, 0]]])
    model, converged = fit_sem(model, observed.correlation)
    return NodeCorrelations(model, observed, converged)
