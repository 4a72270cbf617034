"""Which directions are doubtful, and what to say about them."""

import numpy as np

from .._estimate.confirmatory import Nodes
from .._fit import SURE, Fit
from .._input.names import listing, quoted
from .._numeric.gaussianity import looks_gaussian
from .._numeric.graphs import block_labels, flatten
from .._prepare.rows import Rows
from . import Findings

_OPEN_BELOW = 0.7  # confidence; above it, the rest of the graph favours one direction

_SETTLE = "Give what you know of the order as prior_knowledge."


def _coarse_columns(fit: Fit, rows: Rows, is_weighed: bool) -> str:
    if not rows.levels.is_coarse.any():
        return ""
    back, edges = np.argsort(rows.columns), fit.clear_edges()
    counts, is_coarse = rows.levels.counts[back], rows.levels.is_coarse[back]
    is_coarse[flatten(fit.scale_items)] = False  # they are ordered by their scores
    if is_weighed:  # steps are allowed for, which orders a yes or no column against a fine one
        is_coarse &= (counts > 2) | (edges | edges.T)[:, is_coarse].any(axis=1)
    listed = listing(f"'{fit.names[i]}' ({counts[i]})" for i in np.flatnonzero(is_coarse))
    consequence = (
        "The search allows for the steps, but they hide much of what shows a direction."
        if is_weighed
        else "Such a column cannot be a linear effect plus independent noise, so it tends to be "
        "put first or into a block; the default delta and measure allow for that."
    )
    return listed and f"Some columns have very few distinct values: {listed}. {consequence}"


def _gaussian_pairs(fit: Fit, rows: Rows, edges: np.ndarray) -> str:
    """Name the edges that could go either way, and whose two residuals could be Gaussian."""
    assert fit.confidence is not None
    is_open = edges & (fit.confidence < _OPEN_BELOW)
    is_open[flatten(fit.scale_items)] = is_open[:, flatten(fit.scale_items)] = False
    if not is_open.any():
        return ""
    are_apart = ~(edges | edges.T | np.eye(len(edges), dtype=bool))
    is_open &= edges.astype(np.float32) @ are_apart == 0  # a collider shows its direction
    sample, columns = rows.some, rows.columns
    weights = (
        fit.between_blocks()[np.ix_(columns, columns)] * sample.scales / sample.scales[:, None]
    )
    residuals = sample.combine(np.eye(len(columns)) - weights)
    is_gaussian = looks_gaussian(residuals / residuals.std(axis=1, keepdims=True))[
        np.argsort(columns)
    ]
    is_gaussian &= np.bincount(labels := block_labels(fit.blocks))[labels] == 1
    pairs = np.argwhere((is_open & np.outer(is_gaussian, is_gaussian)).T)
    listed = listing(f"({quoted(fit.names, pair)})" for pair in pairs)
    return listed and (
        f"The residuals of these related pairs both look Gaussian: {listed}. Neither the shape of "
        "their noise nor the rest of the graph shows their direction."
    )


def _count_doubtful(fit: Fit, edges: np.ndarray) -> tuple[int, int]:
    """Count the doubtful edges, and all. Those between two nodes of the path model count as one."""
    is_doubtful = fit.is_doubtful()
    if fit.scale_items:
        assert fit.hidden_confidence is not None
        nodes = Nodes.of(fit)
        edges, is_doubtful = nodes.means(edges) > 0, nodes.means(fit.hidden_confidence) < SURE
    return int((edges & is_doubtful).sum()), int(edges.sum())


def doubtful_directions(findings: Findings) -> list[str]:
    """Say why directions are doubtful, unless the user has already given what is known of them."""
    fit, rows, prior = findings.fit, findings.prepared.rows, findings.data.prior
    if prior.constraints.any() or prior.no_paths.any():
        return []
    edges = fit.clear_edges()
    causes = [_gaussian_pairs(fit, rows, edges), _coarse_columns(fit, rows, findings.is_weighed)]
    causes = list(filter(None, causes))
    # Edges that chance could have given are always doubtful, and no reason to warn.
    counts = _count_doubtful(fit, edges), _count_doubtful(fit, fit.between_blocks() != 0)
    if all(n_doubtful > n_edges / 2 for n_doubtful, n_edges in counts):
        if fit.grade in ("roughly", "poorly"):
            causes = ["The model misfits, which more rows will not mend."]
        causes.insert(0, "Most directions are doubtful.")
    return [" ".join([*causes, _SETTLE])] if causes else []
