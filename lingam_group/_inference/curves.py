"""Find the equations that a straight line would get wrong, which a fit keeps for ``what_if``.

They are those that are clearly curved, and those of yes or no variables. The graph, the weights and
the effects stay linear.

One cheap screen of all pairs finds the *suspects*: the causes of which a curve explains some of a
linear equation's residual. `additive.py` then fits each equation, and tests its suspects together.
Values have shape (n_variables, n_rows), and matrices are [to, from]. Start at `fit_curves`.
"""

import math

import numpy as np
from scipy.special import chdtrc

from .._data.design import group_means
from .._data.fit import SURE, Curves, Evidence, Latent, Model
from .._data.prior import Prior
from .._numeric.graphs import same_block
from .._numeric.sample import cholesky_and_inverse
from .._numeric.small_arrays import with_ridge
from .._numeric.splines import N_KNOTS, choose_knots, spline_terms
from .additive import (
    ALPHA,
    MIN_SHARE,
    Fitted,
    Problem,
    fit_equation,
    without_fixed_effects,
)
from .study import Study

# An equation has at most so many curves.
_MAX_CURVES = 3
# Where slopes differ, a group of so many rows gets equations of its own, if one equation for all
# groups fails a test at this level.
_MIN_GROUP_ROWS = 100
_GROUP_ALPHA = 1e-3
# A longer table is thinned to about so many rows, for the screen and for the equations.
_MAX_SCREENED_ROWS = 1000
_MAX_ROWS = 50_000
# It is thinned in runs of rows, so that small groups stay whole.
_RUN_LENGTH = 20
# The floor on a sum of squares that is divided by.
_TINY = 1e-300


def fit_curves(
    model: Model,
    evidence: Evidence,
    latent: Latent,
    study: Study,
    prior: Prior,
    effective_share: float,
) -> Curves | None:
    """Return the curved and the logistic equations, or None if lines serve for every variable.

    ``effective_share`` is the effective number of rows over their number, given their dependence.
    """
    if model.schema.n_lags:  # a series is asked no question of settings
        return None
    table = study.table
    is_binary = _is_binary(table.values, model.moments.ranges)
    is_binary[model.knowledge.exogenous] = False
    may_be_curved = _misfit_pairs(evidence)
    if not (may_be_curved.any() or is_binary.any()):
        return None

    is_parent, is_candidate = _possible_terms(model, evidence, latent.items, prior)
    is_candidate &= may_be_curved
    rows = np.arange(table.n_rows) if study.centred.rows is None else study.centred.rows

    def fit_in(group: int | None, is_wanted: np.ndarray, positions: np.ndarray) -> list[Fitted]:
        """Fit some equations at some positions among the centred rows."""
        screened = positions[_thinned(len(positions), _MAX_SCREENED_ROWS)]
        shares = _screen(model, study, screened, is_candidate & is_wanted[:, None])
        kept = rows[positions[_thinned(len(positions), _MAX_ROWS)]]
        part = table if table.is_plain and len(kept) == table.n_rows else table.take_rows(kept)
        is_needed = shares.any(axis=1) | (is_wanted & is_binary & is_parent.any(axis=1))
        equations = []
        for target in np.flatnonzero(is_needed).tolist():
            strongest = np.argsort(-shares[target])[:_MAX_CURVES]
            suspects = strongest[shares[target, strongest] > 0].tolist()
            parents = np.flatnonzero(is_parent[target]).tolist()
            problem = Problem(target, group, parents, suspects, bool(is_binary[target]))
            equations.append(fit_equation(part, problem, effective_share))
        return [equation for equation in equations if equation is not None]

    is_wanted = np.ones(len(is_binary), bool)
    fitted = fit_in(None, is_wanted, np.arange(len(rows)))
    if model.equations.slopes_differ:
        # Groups that lie on different stretches of one curve have different slopes too.
        fitted = [equation for equation in fitted if not _differs_by_group(equation)]
        is_wanted[[equation.curve.target for equation in fitted]] = False
        groups = study.centred.groups
        assert groups is not None
        for group in np.flatnonzero(np.bincount(groups) >= _MIN_GROUP_ROWS).tolist():
            fitted += fit_in(group, is_wanted, np.flatnonzero(groups == group))

    if not (fitted or is_binary.any()):
        return None
    return Curves(
        equations=[tuple(equation.curve) for equation in fitted],
        binary=np.flatnonzero(is_binary).tolist(),
        means=np.nanmean(table.values, axis=1) if table.has_gaps else table.values.mean(axis=1),
    )


def _is_binary(values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Return whether each variable has only its lowest and its highest value."""
    is_binary = np.ones(len(values), bool)
    for n_rows in _RUN_LENGTH, None:  # the first few rows rule most variables out
        cells = values[is_binary, :n_rows]
        is_between = (cells > ranges[is_binary, :1]) & (cells < ranges[is_binary, 1:])
        is_binary[is_binary] = ~is_between.any(axis=1)
        if not is_binary.any():
            break
    return is_binary


def _misfit_pairs(evidence: Evidence) -> np.ndarray:
    """Return the pairs at which the search has not shown that a line fits, shape (p, p).

    The verdict is on the edges alone. A U shape has none, and shows as a tie that was set aside.
    """
    fits_well = evidence.verdict == "well" and not (evidence.flaws >= 0).any()
    is_misfit = np.full(evidence.confidence.shape, not fits_well)
    is_misfit[evidence.dropped_ties["first"], evidence.dropped_ties["second"]] = True
    return is_misfit | is_misfit.T


def _possible_terms(
    model: Model, evidence: Evidence, items: list[int], prior: Prior
) -> tuple[np.ndarray, np.ndarray]:
    """Return the [to, from] masks of the parents, and of the causes that may have a curve.

    A U shape may have no slope, and so no edge. So a variable that is surely earlier may have a
    curve too. An equation that least squares would bias has neither; that includes any with
    one of the ``items`` of a scale, which stands for its hidden cause only with error.
    """
    graph = model.graph
    is_edge = graph.known_weights() != 0
    is_endogenous = ((is_edge & same_block(graph.blocks)) | graph.is_instrumented).any(axis=1)
    is_endogenous |= is_edge[:, items].any(axis=1)
    is_endogenous[items] = True
    is_parent = is_edge & ~is_endogenous[:, None]
    is_earlier = (graph.labels[:, None] > graph.labels) & (evidence.confidence >= SURE)
    is_earlier[:, items] = False
    return is_parent, is_parent | (is_earlier & prior.allowed & ~is_endogenous[:, None])


def _thinned(n_rows: int, limit: int) -> np.ndarray:
    """Return the mask of evenly spaced runs of rows, of which there are at most about ``limit``."""
    return np.arange(n_rows) // _RUN_LENGTH % math.ceil(n_rows / limit) == 0


# The screen


def _screen(model: Model, study: Study, positions: np.ndarray, is_pair: np.ndarray) -> np.ndarray:
    """Return the share of each residual that a curve of each cause explains, beyond its line.

    The result is [to, from], as is the mask ``is_pair`` of those to look at. It is 0 where a clear
    curve is out of the question. ``positions`` are among the centred rows.
    """
    shares = np.zeros(is_pair.shape)
    causes = np.flatnonzero(is_pair.any(axis=0))
    if not len(causes):
        return shares
    centred = study.centred
    table = study.table.take_rows(positions if centred.rows is None else centred.rows[positions])

    std = centred.sample.std
    coef = np.concatenate([model.graph.known_weights(), model.equations.control_coef], axis=1)
    contrasts = np.eye(len(coef), len(std)) - coef.take(centred.table_columns, 1)
    contrasts[np.isnan(contrasts)] = 0
    residuals = (contrasts * std / std[: len(coef), None]) @ centred.sample.values.take(
        positions, 1
    )
    if table.targets is not None:
        residuals[table.targets[table.groups].T] = 0

    terms = np.zeros((len(causes), N_KNOTS - 1, table.n_rows))
    for basis, cells in zip(terms, table.values[causes], strict=True):
        is_observed = ~np.isnan(cells)
        knots = choose_knots(cells[is_observed]) if is_observed.any() else cells[:0]
        if len(knots) > 2:
            if not is_observed.all():
                cells = np.where(is_observed, cells, knots[len(knots) // 2])
            basis[: len(knots) - 1] = spline_terms(cells, knots)
    terms = without_fixed_effects(terms.reshape(-1, table.n_rows), table)[0].reshape(terms.shape)

    # On an orthonormal basis that begins with the line, squared coordinates are sums of squares.
    whitening = [cholesky_and_inverse(gram)[1] for gram in with_ridge(terms @ terms.swapaxes(1, 2))]
    explained = np.square(whitening @ (terms @ residuals.T))
    left = np.maximum(np.square(residuals).sum(axis=1) - explained[:, 0], _TINY)
    shares[:, causes] = (explained[:, 1:].sum(axis=1) / left).T
    # The other parents may hide some of a curve here, so half of what is asked later will do.
    least = max(MIN_SHARE, -2 * math.log(ALPHA) / centred.sample.n_rows) / 2
    by_chance = (N_KNOTS - 2) / table.n_rows
    return shares * (is_pair & (shares > least + by_chance))


def _differs_by_group(equation: Fitted) -> bool:
    """Return whether the groups' own slopes explain some of what one equation for all leaves.

    This is a score test. With the residuals r, and a parent x less its mean in a group,
    ``(Σ r x)² / Σ (r x)²`` over that group is about chi-square with one degree of freedom.
    """
    groups = equation.table.groups
    assert groups is not None
    parents = equation.table.values[equation.curve.parents]
    statistic = 0.0
    dof = 0
    for scores in (parents - group_means(parents, groups)) * equation.residuals:
        variances = np.bincount(groups, scores**2)
        statistic += (np.bincount(groups, scores) ** 2 / np.maximum(variances, _TINY)).sum()
        dof += np.count_nonzero(variances)
    return bool(chdtrc(dof, statistic) < _GROUP_ALPHA)
