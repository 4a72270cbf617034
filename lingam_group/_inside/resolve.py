"""Resolves each block, or says why not."""

from typing import NamedTuple

import numpy as np

from .._input.prior import Prior
from .._numeric.graphs import block_labels, component_labels, flatten
from .._numeric.sample import Sample, standardise
from .._numeric.serial import (
    RowCorrelation,
)
from .._prepare.rows import Rows
from .._structure import Structure
from .._ties import COULD_BE_REAL
from .equations import Demixing, Equations, rivals_of
from .groups import group_components
from .precision import rotation_variances, sharpen
from .unmix import unmix

_ROWS_PER_MEMBER = 25
_LEAST_ROWS = 100
_MOST_ROWS = 20_000
_MISFIT_LEAK = 0.1  # variance of a leak, for each nat of dependence that is left
_NEARLY_STABLE = 1.05  # spectral radius
_MOST_RIVALLED = 40  # members; checking a rival's stability grows with the cube


class Resolution(NamedTuple):
    """One block's inside. Matrices are [to, from] members."""

    kind: str
    weights: np.ndarray  # NaN where a pair shares a hidden cause or is not resolved
    errors: np.ndarray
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


def resolve(rows: Rows, structure: Structure, prior: Prior) -> list[Resolution]:
    """Return the inside of each block, with weights in the units of the data."""
    has_misfit = structure.misfit.is_clear or bool(rows.levels.is_discrete.all())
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
        elif rows.levels.is_binary[block].any():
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
            scales = scales * sample.scales[block]
            units = scales[:, None] / scales
            resolutions.append(
                standard._replace(
                    weights=standard.weights * units, errors=standard.errors * np.abs(units)
                )
            )
    return resolutions
