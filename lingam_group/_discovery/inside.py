"""The edges inside each block, for ``within_block="resolved"``.

A *block* is a set of variables that the search could not order, because *ties* join them: pairs
that share a hidden cause or lie on a feedback loop. With earlier blocks regressed out, a block is::

    (I - B) x = e

The disturbances ``e`` fall into independent groups, of one variable each except where a hidden
cause joins several. So the independent components of ``x`` are the rows of ``I - B``, up to their
order, their scale, and any mixing inside a group. This extends LiNG-D to hidden causes:

1. `ica` finds the components and their groups.
2. The Hungarian method gives each variable one component.
3. Each group's components are solved for the group's variables, which gives ``B`` between groups.
   A coefficient without a large z-score is set to zero.
4. Reversing a loop gives a graph that fits exactly as well, so a stable one is chosen.

Where a step cannot be trusted, the block is "unresolved", with the reason. *Misfit* is dependence
that remains across the whole table because the linear model is not exact.

`untied_members` answers a smaller question, for any ``within_block``: which members are in a block
only because they lie between the ends of a tie.

Matrices of edges are [to, from], with shape (n_members, n_members).

References
----------
Lacerda, G., Spirtes, P., Ramsey, J. and Hoyer, P. O. (2008). Discovering cyclic causal models by
independent components analysis. Uncertainty in Artificial Intelligence.
"""

import math
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from .._data.prior import Prior
from .._numeric.autocorrelation import RowCorrelation
from .._numeric.graphs import block_labels, component_labels, flatten
from .._numeric.sample import Sample, standardise
from . import ica
from .pair_test import run_pair_tests
from .search_rows import SearchRows
from .structure import Structure
from .tie_tests import LIKELY_TIE, POSSIBLE_TIE

_MIN_ROWS = 100  # to resolve any block
_MIN_ROWS_PER_MEMBER = 25  # to resolve a larger one
_MAX_ROWS = 20_000  # a longer table is thinned evenly
_CROSSTALK_VARIANCE_PER_NAT = 0.1  # under misfit, for the dependence left between two components
_MIN_Z = 3.3  # z-score that an edge needs in a small block
_FORBIDDEN_COST = 30.0  # of an assignment that implies a forbidden edge, in units of -log(weight)
_MAX_CONDITION = 50.0  # 1 / least singular value, above which a group's equations are singular
_MAX_REVERSED_LOOPS = 60  # loops whose reversal is tried
_MAX_MEMBERS_TO_REVERSE = 40  # checking a graph's stability takes time cubic in the members
_NEARLY_STABLE_RADIUS = 1.05  # spectral radius below which a second graph is reported
_UNTIED_ALPHA = 0.05  # significance level; high, since it is a pass that gives a member its effects


class Resolution(NamedTuple):
    """What was found inside one block."""

    kind: str  # "single", "feedback", "hidden cause", "both" or "unresolved"
    coef: np.ndarray  # NaN where a pair shares a hidden cause or is not resolved
    stderr: np.ndarray
    remark: str | None = None  # for the summary, to follow the block's name
    # Misfit or serial correlation leaves ``stderr`` good for pruning only. Clusters do not, as
    # their design effect is in it.
    has_rough_stderr: bool = False


SINGLE = Resolution("single", np.zeros((1, 1)), np.zeros((1, 1)))


class _Equations(NamedTuple):
    """One candidate for ``B``, from one assignment of components to variables."""

    coef: np.ndarray  # pruned, and zero between the members of a group
    stderr: np.ndarray  # of the pruned coefficients too
    groups: np.ndarray  # each variable's group of dependent disturbances, shape (n_members,)
    assignment: np.ndarray  # each variable's component, shape (n_members,)


class _Unmixing(NamedTuple):
    """The independent components ``W @ x`` of a block's standardised variables."""

    matrix: np.ndarray  # W, as [component, variable]
    groups: np.ndarray  # each component's group, shape (n_members,)
    crosstalk_variance: np.ndarray  # [i, j]: of the weight of true source j in component i

    @property
    def z_threshold(self) -> float:
        """The z-score that an edge needs: ``sqrt(2 log(20 n_members^2))``, or `_MIN_Z` if more."""
        return max(_MIN_Z, math.sqrt(2 * math.log(20 * self.matrix.size)))


def resolve_blocks(rows: SearchRows, structure: Structure, prior: Prior) -> list[Resolution]:
    """Return the inside of each block, with coefficients in the units of the data."""
    has_misfit = structure.misfit.is_clear or bool(rows.discreteness.is_discrete.all())
    tied_outside = _possibly_tied_across_blocks(structure)
    resolutions = []
    for position, block in enumerate(structure.blocks):
        n_members = len(block)
        if n_members == 1:
            resolutions.append(SINGLE)
            continue
        earlier = flatten(structure.blocks[:position])
        n_usable_rows = rows.sample.n_rows - 2 * len(earlier)
        if n_members > 2 and structure.is_alike[block].all():
            resolution = _without_coef("hidden cause", n_members)
        elif n_usable_rows < max(_MIN_ROWS, _MIN_ROWS_PER_MEMBER * n_members):
            resolution = _unresolved(n_members, "there are too few rows for a block of its size")
        elif rows.discreteness.is_binary[block].any():
            resolution = _unresolved(n_members, "it holds a yes or no column")
        elif tied_outside.intersection(block):
            resolution = _unresolved(n_members, "a hidden cause may tie it to another block")
        else:
            resolution = _resolve_block(rows, block, earlier, prior, has_misfit)
        resolutions.append(resolution)
    return resolutions


def _possibly_tied_across_blocks(structure: Structure) -> set[int]:
    """Return the ends of the ties between blocks that were set aside but could be real.

    The set is empty if the other variables clearly misfit too, as misfit then explains the ties.
    """
    labels = block_labels(structure.blocks)
    ties = structure.dropped[structure.dropped["probability"] > POSSIBLE_TIE]
    ties = ties[labels[ties["first"]] != labels[ties["second"]]]
    others = np.setdiff1d(np.arange(len(labels)), ties["second"])
    if structure.misfit.among(others).is_clear:
        return set()
    return {*ties["first"].tolist(), *ties["second"].tolist()}


def _without_coef(kind: str, n_members: int, remark: str | None = None) -> Resolution:
    """Return a resolution in which every edge is unknown (NaN)."""
    unknown = np.where(np.eye(n_members), 0, np.nan)
    return Resolution(kind, unknown, unknown, remark)


def _unresolved(n_members: int, reason: str) -> Resolution:
    """Return a resolution that abstains, and says why."""
    return _without_coef("unresolved", n_members, f"is unresolved: {reason}")


def _resolve_block(
    rows: SearchRows, block: list[int], earlier: list[int], prior: Prior, has_misfit: bool
) -> Resolution:
    """Regress the ``earlier`` variables out of a block, resolve it, and restore the units."""
    sample = rows.sample
    residuals = sample.values[block]
    if earlier:
        residuals = residuals - sample.coefficients(block, earlier) @ sample.values[earlier]
    stride = sample.n_rows // _MAX_ROWS + 1
    standardised, residual_std = standardise(residuals[:, ::stride])
    in_block = np.ix_(block, block)
    resolution = _resolve_standardised(
        Sample(standardised),
        rows.row_correlation,
        has_misfit,
        prior.allowed[in_block],
        prior.required[in_block],
    )
    std = residual_std * sample.std[block]
    units = std[:, None] / std
    return resolution._replace(
        coef=resolution.coef * units, stderr=resolution.stderr * np.abs(units)
    )


def _resolve_standardised(
    members: Sample,
    row_correlation: RowCorrelation,
    has_misfit: bool,
    allowed: np.ndarray,
    required: np.ndarray,
) -> Resolution:
    """Run steps 1 to 4 on a block's standardised residuals.

    ``allowed`` and ``required`` mask the edges that prior knowledge permits and demands.
    """
    n_members = members.n_variables
    whitening = members.whitening(range(n_members))
    unmixed = ica.unmix(whitening @ members.values, row_correlation)
    if not unmixed.is_within_budget:
        return _unresolved(n_members, "it is too large and too dense to take apart")
    groups, is_gaussian = ica.group_components(unmixed, has_misfit)
    if is_gaussian.all():
        return _unresolved(n_members, "its disturbances look Gaussian, which hides how they mix")

    unmixing = _estimate_unmixing(unmixed, whitening, groups, row_correlation, has_misfit)
    equations, has_alternative = _choose_equations(unmixing, allowed, required)
    if equations is None:
        return _unresolved(n_members, "its hidden causes cannot be told from its edges")
    coef = np.where(allowed, equations.coef, 0.0)
    is_unconstrained = allowed.sum() == n_members * (n_members - 1)
    if _spectral_radius(coef) >= 1 and is_unconstrained:
        return _unresolved(n_members, "no stable graph fits it")

    is_unknown = ~ica.in_different_groups(equations.groups) & ~np.eye(n_members, dtype=bool)
    has_unknown = bool(is_unknown.any())
    has_loop = len(np.unique(component_labels(coef != 0))) < n_members
    if not has_loop and not has_unknown:
        reason = "its tie is too faint to show either a loop or a hidden cause"
        return _unresolved(n_members, reason)

    remark = None
    if is_gaussian.any():
        kind = "unresolved"
        remark = "is partly unresolved: some disturbances look Gaussian"
    elif has_unknown and has_misfit:
        kind = "unresolved"
        remark = "has pairs that a hidden cause may tie, but misfit could hide a loop there"
    else:
        kind = _name_kind(has_loop, has_hidden_cause=has_unknown)
        if has_alternative:
            remark = "has another stable graph, with a loop reversed, that fits as well"
    return Resolution(
        kind,
        np.where(is_unknown, np.nan, coef),
        equations.stderr,
        remark,
        has_misfit or row_correlation.autocorrelation > 0,
    )


def _name_kind(has_loop: bool, has_hidden_cause: bool) -> str:
    """Return the kind of a block that has a loop, a hidden cause or both."""
    if has_loop and has_hidden_cause:
        return "both"
    return "feedback" if has_loop else "hidden cause"


def _estimate_unmixing(
    unmixed: ica.Unmixed,
    whitening: np.ndarray,
    groups: np.ndarray,
    row_correlation: RowCorrelation,
    has_misfit: bool,
) -> _Unmixing:
    """Express the components in the variables, and estimate their precision.

    ``whitening``, as [innovation, variable], gave the input of the rotation in ``unmixed``.
    """
    matrix = unmixed.rotation @ whitening
    if has_misfit:
        variance = ica.rotation_variance(unmixed.components, groups)
    else:
        transform, variance = ica.refine(unmixed.components, groups)
        matrix = transform @ matrix
    if row_correlation.is_present:
        variance *= row_correlation.design_effects(unmixed.components)
    if has_misfit:
        # Misfit biases the components, which more rows do not mend.
        squared_bias = _CROSSTALK_VARIANCE_PER_NAT * unmixed.tests_after.dependence
        variance = variance + squared_bias * ica.in_different_groups(groups)
    return _Unmixing(matrix, groups, variance)


def _choose_equations(
    unmixing: _Unmixing, allowed: np.ndarray, required: np.ndarray
) -> tuple[_Equations | None, bool]:
    """Choose among the best assignment's graph and those that reverse one of its loops.

    Returns
    -------
    equations : _Equations or None
        The first graph that is stable and has only ``allowed`` edges, or else the best
        assignment's. None if that assignment is singular.
    has_alternative : bool
        Whether another graph has only allowed edges, and is stable or nearly so.
    """
    best = _solve_equations(unmixing, _assign_components(unmixing, allowed), required)
    if best is None or len(allowed) > _MAX_MEMBERS_TO_REVERSE:
        return best, False
    equivalent = [best, *_reverse_each_loop(best, unmixing, required)]
    candidates = [graph for graph in equivalent if not graph.coef[~allowed].any()]
    stable = (graph for graph in candidates if _spectral_radius(graph.coef) < 1)
    chosen = next(stable, best)
    others = (graph for graph in candidates if graph is not chosen)
    has_alternative = any(_spectral_radius(graph.coef) < _NEARLY_STABLE_RADIUS for graph in others)
    return chosen, has_alternative


def _spectral_radius(coef: np.ndarray) -> float:
    """Return the largest modulus of an eigenvalue. Below 1, the loops reach an equilibrium."""
    return float(np.abs(np.linalg.eigvals(coef)).max())


def _assign_components(unmixing: _Unmixing, allowed: np.ndarray) -> np.ndarray:
    """Return each variable's component, shape (n_members,), by the Hungarian method.

    It maximises the product of the weights that the variables have in their components, as far as
    knowledge allows. For loops that share no variable, that is the stable solution. Components
    may be mixed at will inside a group, so a weight is the norm over the component's group.
    """
    same_group = ~ica.in_different_groups(unmixing.groups)
    squares = unmixing.matrix**2
    weights = np.sqrt(same_group @ squares)
    stderr = np.sqrt(same_group @ unmixing.crosstalk_variance @ squares)

    # A lone component's significant weights become edges into the variable that gets it.
    is_alone = same_group.sum(axis=1, keepdims=True) == 1
    is_significant = (weights > unmixing.z_threshold * stderr) & is_alone
    is_forbidden = ~allowed & ~np.eye(len(allowed), dtype=bool)
    breaks_knowledge = is_significant @ is_forbidden.T

    costs = -np.log(weights + 1e-12) + _FORBIDDEN_COST * breaks_knowledge
    _, assignment = linear_sum_assignment(costs.T)
    return assignment


def _solve_equations(
    unmixing: _Unmixing, assignment: np.ndarray, required: np.ndarray
) -> _Equations | None:
    """Solve each group's components for its variables, and prune. None if a group is singular.

    For a group with the variables K and the components C, and crosstalk of variance V::

        A = inv(W[C, K])
        (I - B)[K] = A @ W[C]
        var(B[K]) = A^2 @ V[C] @ (W - W[:, K] @ (I - B)[K])^2

    The variance is by the delta method, and its squares are elementwise. An edge stays if it is
    significant or ``required``.
    """
    matrix = unmixing.matrix
    groups = unmixing.groups[assignment]
    identity_minus_coef = np.empty(matrix.shape)
    stderr = np.empty(matrix.shape)
    for group in np.unique(groups):
        variables = np.flatnonzero(groups == group)
        components = assignment[variables]
        pivot = matrix[np.ix_(components, variables)]
        column_norms = np.linalg.norm(matrix[:, variables], axis=0)
        singular_values = np.linalg.svd(pivot / column_norms, compute_uv=False)
        if singular_values[-1] * _MAX_CONDITION < 1:
            return None
        inverse = np.linalg.inv(pivot)
        identity_minus_coef[variables] = inverse @ matrix[components]
        # Crosstalk changes a row directly, and through the entries that it is divided by.
        sensitivity = matrix - matrix[:, variables] @ identity_minus_coef[variables]
        variance = inverse**2 @ unmixing.crosstalk_variance[components] @ sensitivity**2
        stderr[variables] = np.sqrt(variance)
    is_significant = np.abs(identity_minus_coef) > unmixing.z_threshold * stderr
    is_edge = (is_significant | required) & ica.in_different_groups(groups)
    return _Equations(np.where(is_edge, -identity_minus_coef, 0.0), stderr, groups, assignment)


def _reverse_each_loop(
    equations: _Equations, unmixing: _Unmixing, required: np.ndarray
) -> list[_Equations]:
    """Return the graphs that reverse one loop of ``equations``. Each fits exactly as well."""
    loops = nx.simple_cycles(nx.DiGraph(equations.coef.T != 0))
    graphs = []
    for loop in islice(loops, _MAX_REVERSED_LOOPS):
        # Each variable on the loop takes the component of its child.
        assignment = equations.assignment.copy()
        assignment[loop] = np.roll(assignment[loop], -1)
        graph = _solve_equations(unmixing, assignment, required)
        if graph is not None:
            graphs.append(graph)
    return graphs


def untied_members(rows: SearchRows, structure: Structure) -> list[int]:
    """Return the members of blocks that only lie between the ends of a tie.

    Such a member is neither first nor last in its block, and has no likely tie in it. Also its
    innovation, the residual on all earlier variables, passes the test of independence against
    that of every other member, with Bonferroni's correction.
    """
    sample = rows.sample
    untied = []
    for position, block in enumerate(structure.blocks):
        n_members = len(block)
        if n_members < 3 or sample.is_wide:
            continue
        has_no_likely_tie = structure.tie_probability[np.ix_(block, block)].max(axis=1) < LIKELY_TIE
        if not has_no_likely_tie[1:-1].any():
            continue
        order = flatten(structure.blocks[: position + 1])
        innovations = sample.combine(sample.whitening(order)[-n_members:])
        neg_log_p = run_pair_tests(innovations, None, rows.row_correlation).neg_log_p
        threshold = math.log((n_members - 1) / _UNTIED_ALPHA)
        passes = (neg_log_p + neg_log_p.T).max(axis=1) < threshold
        is_untied = has_no_likely_tie & passes
        untied += np.compress(is_untied[1:-1], block[1:-1]).tolist()
    return untied
