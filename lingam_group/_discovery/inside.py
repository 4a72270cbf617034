"""Which components belong together.

Rotating a block's innovations into groups of components that are independent of one another.

Sharpening the components by maximum likelihood, and how precisely each is then known.

From independent components to one equation for each variable.

Resolves each block, or says why not.

Members of a block that only lie between the ends of its ties.
"""

import math
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from .._data.prior import Prior
from .._numeric.autocorrelation import RowCorrelation
from .._numeric.entropy import best_rotation, smoothing_taps, turn
from .._numeric.graphs import block_labels, component_labels, flatten
from .._numeric.marginals import looks_gaussian
from .._numeric.sample import Sample, standardise
from .pair_test import PairTests, run_pair_tests
from .search_rows import SearchRows
from .structure import Structure
from .tie_tests import COULD_BE_REAL, LIKELY

_LEVEL = 0.01
_LEVEL_FOR_TWO = 0.05  # the pair is known to be tied, so a pass must be more convincing
_TIED_BEFORE = 5.0  # neg_log_p
# What misfit may leave between two independent components: nats, and a share of the block's tie.
_SLIGHT = 0.007
_SHARE_LEFT = {False: 0.08, True: 0.3}


class Unmixed(NamedTuple):
    """Components of variance 1, and how they were made."""

    rotation: np.ndarray  # [component, innovation]
    components: np.ndarray
    before: PairTests  # the innovations, symmetric
    after: PairTests  # the components, symmetric
    has_settled: bool


def group_components(unmixed: Unmixed, has_misfit: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's group, and whether it is one of several that look Gaussian."""
    size = len(unmixed.components)
    level = _LEVEL_FOR_TWO if size == 2 else _LEVEL / (size - 1) / max(size / 10, 1)
    is_linked = unmixed.after.neg_log_p > -math.log(level)
    # A pair that was tied before, and still is somewhat, has not been unmixed.
    is_linked |= (unmixed.before.neg_log_p > _TIED_BEFORE) & (
        unmixed.after.neg_log_p
        > np.maximum(unmixed.before.neg_log_p / 3, -math.log(_LEVEL_FOR_TWO))
    )
    strongest = unmixed.before.dependence.max()
    # In a larger block the strongest tie may lie elsewhere, and says little of this pair.
    tolerance = _SHARE_LEFT[has_misfit] * strongest
    if size > 2:
        tolerance = min(tolerance, 2 * _SLIGHT) if has_misfit else 0
    is_linked &= unmixed.after.dependence > tolerance
    # Any rotation of two Gaussian components is as good as another.
    is_gaussian = looks_gaussian(unmixed.components) & ~is_linked.any(axis=1)
    is_gaussian &= is_gaussian.sum() > 1
    return component_labels(is_linked | np.outer(is_gaussian, is_gaussian)), is_gaussian


_MOST_SWEEPS = 12
_ALL_PAIRS_UP_TO = 12  # components; in a larger block only the dependent pairs are turned
_WORTH_TURNING = 3.0  # neg_log_p
_LEAST_GAIN = 1.0  # nats over all rows; less is noise
_MOST_WORK = 150_000_000  # pairs turned times rows, which bounds the time that one block takes


def _symmetric_tests(values: np.ndarray, row_correlation: RowCorrelation) -> PairTests:
    return PairTests(
        *(table + table.T for table in run_pair_tests(values, row_correlation=row_correlation))
    )


def unmix(innovations: np.ndarray, row_correlation: RowCorrelation) -> Unmixed:
    """Turn pairs to their least total entropy, by Jacobi sweeps, until none gains."""
    size, n_rows = innovations.shape
    components, rotation = innovations.astype(np.float32), np.eye(size)
    taps, turns_left = smoothing_taps(n_rows), _MOST_WORK // n_rows
    before = tests = _symmetric_tests(components, row_correlation)
    has_moved = np.ones(size, bool)
    for _ in range(_MOST_SWEEPS):
        is_due = np.triu(has_moved[:, None] | has_moved, 1)
        if size > _ALL_PAIRS_UP_TO:
            is_due &= tests.neg_log_p > _WORTH_TURNING
        strongest_first = np.argsort(-tests.dependence[is_due], kind="stable")
        pairs = np.argwhere(is_due)[strongest_first[: min(turns_left, 8 * size)]]
        turns_left -= len(pairs)
        has_moved = np.zeros(size, bool)
        for pair in pairs:
            angle, gain = best_rotation(components[pair[0]], components[pair[1]], taps, 4)
            if gain * n_rows > _LEAST_GAIN:
                components[pair] = turn(angle) @ components[pair]
                rotation[pair] = turn(angle) @ rotation[pair]
                has_moved[pair] = True
        if not has_moved.any():
            break
        tests = _symmetric_tests(components, row_correlation)
    return Unmixed(rotation, components, before, tests, turns_left > 0)


_N_STEPS = 3
_LEAST_CONTRAST = 0.03  # two nearly Gaussian components hardly fix their rotation
_LARGEST_STEP = 0.05


def _score_functions(components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit each component's score, minus its log density's slope, on a few smooth features.

    Returns the scores and the Fisher informations, which are 1 for a Gaussian and err low.
    """
    scores, information = np.empty(components.shape), np.empty(len(components))
    for index, u in enumerate(components):
        square = u * u
        bell, root = np.exp(-0.5 * np.minimum(square, 50)), np.sqrt(0.1 + square)
        narrow = np.square(np.square(bell))
        features = np.array([u, bell, u * bell, narrow, u * narrow, u / root])
        slopes = [-u * bell, (1 - square) * bell, -4 * u * narrow, (1 - 4 * square) * narrow]
        mean_slopes = np.array([1, *np.mean(slopes, axis=1), (0.1 / root**3).mean()])
        features -= features.mean(axis=1, keepdims=True)
        ridge = np.diag([0, 1, 1, 1, 1, 1]) * (1e-4 + 1 / len(u))
        weights = np.linalg.solve(features @ features.T / len(u) + ridge, mean_slopes)
        scores[index], information[index] = weights @ features, weights @ mean_slopes
    return scores, np.maximum(information, 1.0)


def sharpen(components: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take Newton steps on the likelihood, without forcing the components to be uncorrelated.

    Returns the matrix that maps them to the new ones, and the variance of the share of each
    [receiver, giver] component that is still in another.
    """
    size, n_rows = components.shape
    components, matrix = components.astype(float), np.eye(size)
    is_apart = labels[:, None] != labels
    for _ in range(_N_STEPS):
        scores, information = _score_functions(components)
        gradient = scores @ components.T / n_rows
        contrast = np.maximum(np.outer(information, information) - 1, _LEAST_CONTRAST)
        leaks = (information * gradient - gradient.T) / contrast
        step = np.eye(size) - np.clip(leaks, -_LARGEST_STEP, _LARGEST_STEP) * is_apart
        components = step @ components
        scales = components.std(axis=1, keepdims=True)
        components, matrix = components / scales, step @ matrix / scales
    return matrix, information / contrast / n_rows * is_apart


def rotation_variances(components: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return those variances for components that were only rotated."""
    information = _score_functions(components.astype(float))[1]
    contrast = np.maximum(np.add.outer(information, information) - 2, _LEAST_CONTRAST)
    return (1 / contrast + 0.25) / components.shape[1] * (labels[:, None] != labels)


_LEAST_Z = 3.3
_MOST_CYCLES = 60
_FORBIDDEN_COST = 30.0
_WORST_CONDITION = 50.0


class Equations(NamedTuple):
    """A block's weights as [to, from], with zeros between members of a group."""

    weights: np.ndarray
    errors: np.ndarray  # standard errors, of the pruned weights too
    groups: np.ndarray  # each variable's group of dependent disturbances
    owners: np.ndarray  # the component that each variable was given

    @property
    def radius(self) -> float:
        """The spectral radius; below 1, the loops settle."""
        return float(np.abs(np.linalg.eigvals(self.weights)).max())


class Demixing(NamedTuple):
    """Components as weighted sums of a block's variables."""

    matrix: np.ndarray  # [component, variable]
    labels: np.ndarray  # each component's group
    leaks: np.ndarray  # variance of the share of one component in another

    @property
    def clear_z(self) -> float:
        """The z-score that an edge needs, which rises with the number of possible edges."""
        return max(_LEAST_Z, math.sqrt(2 * math.log(20 * self.matrix.size)))

    def equations(self, owners: np.ndarray, required: np.ndarray) -> Equations | None:
        """Solve each group's components for its own variables; None if they are singular."""
        groups = self.labels[owners]
        rows, errors = np.empty((2, *self.matrix.shape))
        for group in np.unique(groups):
            in_group = np.flatnonzero(groups == group)
            square = self.matrix[np.ix_(owners[in_group], in_group)]
            reach = np.linalg.norm(self.matrix[:, in_group], axis=0)
            if np.linalg.svd(square / reach, compute_uv=False)[-1] * _WORST_CONDITION < 1:
                return None
            inverse = np.linalg.inv(square)
            rows[in_group] = inverse @ self.matrix[owners[in_group]]
            # A leak changes a row directly, and through the entries that it is divided by.
            moved = self.matrix - self.matrix[:, in_group] @ rows[in_group]
            errors[in_group] = np.sqrt(inverse**2 @ self.leaks[owners[in_group]] @ moved**2)
        is_edge = ((np.abs(rows) > self.clear_z * errors) | required) & (groups[:, None] != groups)
        return Equations(np.where(is_edge, -rows, 0.0), errors, groups, owners)

    def assign(self, allowed: np.ndarray) -> np.ndarray:
        """Give each variable the component that weighs it most, as far as knowledge allows.

        For loops that share no variable, the largest product of weights is the stable solution.
        """
        same_group = self.labels[:, None] == self.labels
        sizes = np.sqrt(same_group @ self.matrix**2)
        is_clear = sizes > self.clear_z * np.sqrt(same_group @ self.leaks @ self.matrix**2)
        is_clear &= same_group.sum(axis=1, keepdims=True) == 1
        is_forbidden = ~allowed & ~np.eye(len(allowed), dtype=bool)
        costs = -np.log(sizes + 1e-12) + _FORBIDDEN_COST * (is_clear @ is_forbidden.T)
        return linear_sum_assignment(costs.T)[1]


def rivals_of(best: Equations, demixing: Demixing, required: np.ndarray) -> list[Equations]:
    """Return the graphs that reverse one loop of ``best``. Each fits exactly as well."""
    rivals = []
    for cycle in islice(nx.simple_cycles(nx.DiGraph(best.weights.T != 0)), _MOST_CYCLES):
        owners = best.owners.copy()
        owners[cycle] = np.roll(owners[cycle], -1)
        rival = demixing.equations(owners, required)
        if rival is not None:
            rivals.append(rival)
    return rivals


_ROWS_PER_MEMBER = 25
_LEAST_ROWS = 100
_MOST_ROWS = 20_000
_MISFIT_LEAK = 0.1  # variance of a leak, for each nat of dependence that is left
_NEARLY_STABLE = 1.05  # spectral radius
_MOST_RIVALLED = 40  # members; checking a rival's stability grows with the cube


class Resolution(NamedTuple):
    """One block's inside. Matrices are [to, from] members."""

    kind: str
    coef: np.ndarray  # NaN where a pair shares a hidden cause or is not resolved
    stderr: np.ndarray
    remark: str | None = None
    is_rough: bool = False  # misfit or serial rows leave ``errors`` good for pruning only


SINGLE = Resolution("single", np.zeros((1, 1)), np.zeros((1, 1)))


def _unresolved(size: int, why: str) -> Resolution:
    unknown = np.where(np.eye(size), 0, np.nan)
    return Resolution("unresolved", unknown, unknown, f"is unresolved: {why}")


def _choose(
    demixing: Demixing, allowed: np.ndarray, required: np.ndarray
) -> tuple[Equations | None, bool]:
    """Return the best graph that obeys the knowledge, and whether another stable one does."""
    best = demixing.equations(demixing.assign(allowed), required)
    if best is None or len(allowed) > _MOST_RIVALLED:
        return best, False
    graphs = [
        g for g in (best, *rivals_of(best, demixing, required)) if not g.weights[~allowed].any()
    ]
    chosen = next((graph for graph in graphs if graph.radius < 1), best)
    return chosen, any(graph.radius < _NEARLY_STABLE for graph in graphs if graph is not chosen)


def _resolve_block(
    group: Sample,
    row_correlation: RowCorrelation,
    has_misfit: bool,
    allowed: np.ndarray,
    required: np.ndarray,
) -> Resolution:
    size = group.n_variables
    whitening = group.whitening(range(size))
    unmixed = unmix(whitening @ group.values, row_correlation)
    if not unmixed.has_settled:
        return _unresolved(size, "it is too large and too dense to take apart")
    labels, is_gaussian = group_components(unmixed, has_misfit)
    if is_gaussian.all():
        return _unresolved(size, "its disturbances look Gaussian, which hides how they mix")
    matrix = unmixed.rotation @ whitening
    if has_misfit:  # it biases the components, which more rows do not mend
        bias = _MISFIT_LEAK * unmixed.after.dependence * (labels[:, None] != labels)
        leaks = rotation_variances(unmixed.components, labels)
    else:
        step, leaks = sharpen(unmixed.components, labels)
        matrix, bias = step @ matrix, np.zeros_like(leaks)
    if row_correlation.is_present:
        leaks *= row_correlation.design_effects(unmixed.components)
    demixing = Demixing(matrix, labels, leaks + bias)
    graph, has_rival = _choose(demixing, allowed, required)
    if graph is None:
        return _unresolved(size, "its hidden causes cannot be told from its edges")
    weights = np.where(allowed, graph.weights, 0.0)
    if np.abs(np.linalg.eigvals(weights)).max() >= 1 and allowed.sum() == size * (size - 1):
        return _unresolved(size, "no stable graph fits it")

    is_unknown = (graph.groups[:, None] == graph.groups) & ~np.eye(size, dtype=bool)
    has_loop = len(np.unique(component_labels(weights != 0))) < size
    if not has_loop and not is_unknown.any():
        return _unresolved(size, "its tie is too faint to show either a loop or a hidden cause")
    remark = (
        "has another stable graph, with a loop reversed, that fits as well" if has_rival else None
    )
    if is_gaussian.any():
        kind, remark = "unresolved", "is partly unresolved: some disturbances look Gaussian"
    elif is_unknown.any() and has_misfit:
        kind = "unresolved"
        remark = "has pairs that a hidden cause may tie, but misfit could hide a loop there"
    else:
        kind = "feedback" if not is_unknown.any() else "both" if has_loop else "hidden cause"
    return Resolution(
        kind,
        np.where(is_unknown, np.nan, weights),
        graph.errors,
        remark,
        has_misfit or row_correlation.is_present,
    )


def _doubted(structure: Structure) -> set[int]:
    """Return the variables whose tie to another block could be real, if all else fits."""
    ties = structure.dropped[structure.dropped["probability"] > COULD_BE_REAL]
    labels = block_labels(structure.blocks)
    ties = ties[labels[ties["first"]] != labels[ties["second"]]]
    doubted = {*ties["first"].tolist(), *ties["second"].tolist()}
    rest = np.setdiff1d(np.arange(len(labels)), ties["second"])
    return set() if structure.misfit.among(rest).is_clear else doubted


def resolve(rows: SearchRows, structure: Structure, prior: Prior) -> list[Resolution]:
    """Return the inside of each block, with weights in the units of the data."""
    has_misfit = structure.misfit.is_clear or bool(rows.discreteness.is_discrete.all())
    sample, blocks, resolutions = rows.sample, structure.blocks, []
    doubted = _doubted(structure)
    for position, block in enumerate(blocks):
        size, earlier = len(block), flatten(blocks[:position]) if len(block) > 1 else []
        if size == 1:
            resolutions.append(SINGLE)
        elif size > 2 and structure.is_alike[block].all():
            unknown = np.where(np.eye(size), 0, np.nan)
            resolutions.append(Resolution("hidden cause", unknown, unknown))
        elif sample.n_rows - 2 * len(earlier) < max(_LEAST_ROWS, _ROWS_PER_MEMBER * size):
            resolutions.append(_unresolved(size, "there are too few rows for a block of its size"))
        elif rows.discreteness.is_binary[block].any():
            resolutions.append(_unresolved(size, "it holds a yes or no column"))
        elif doubted.intersection(block):
            resolutions.append(_unresolved(size, "a hidden cause may tie it to another block"))
        else:
            residuals = sample.values[block] - (
                sample.coefficients(block, earlier) @ sample.values[earlier] if earlier else 0
            )
            values, scales = standardise(residuals[:, :: sample.n_rows // _MOST_ROWS + 1])
            inside = np.ix_(block, block)
            standard = _resolve_block(
                Sample(values),
                rows.row_correlation,
                has_misfit,
                prior.allowed[inside],
                prior.required[inside],
            )
            scales = scales * sample.std[block]
            units = scales[:, None] / scales
            resolutions.append(
                standard._replace(
                    coef=standard.coef * units, stderr=standard.stderr * np.abs(units)
                )
            )
    return resolutions


_LEVEL_UNTIED = 0.05  # high, since it is a pass that gives the member its effects


def untied_members(rows: SearchRows, structure: Structure) -> list[int]:
    """Return the members whose innovations pass the test against those of all their mates."""
    sample, blocks, untied = rows.sample, structure.blocks, []
    for position, block in enumerate(blocks):
        if len(block) < 3 or sample.is_wide:
            continue
        is_free = structure.tie_probability[np.ix_(block, block)].max(axis=1) < LIKELY
        if not is_free[1:-1].any():
            continue
        weights = sample.whitening(flatten(blocks[: position + 1]))[-len(block) :]
        neg_log_p = run_pair_tests(sample.combine(weights), None, rows.row_correlation).neg_log_p
        passes = (neg_log_p + neg_log_p.T).max(axis=1) < math.log((len(block) - 1) / _LEVEL_UNTIED)
        untied += np.compress((is_free & passes)[1:-1], block[1:-1]).tolist()
    return untied
