"""Which directions are doubtful, and what to say about them."""

import numpy as np

from .._fit import SURE, Fit
from .._input.names import listing, quoted
from .._numeric.gaussianity import looks_gaussian
from .._numeric.graphs import block_labels
from .._prepare.rows import Rows
from . import Findings

_OPEN_BELOW = 0.7  # confidence; above it, the rest of the graph favours one direction

SETTLE = (
    "Give what you know of the order as prior_knowledge; one known cause often settles several "
    "arrows."
)


def _coarse_columns(fit: Fit, rows: Rows, is_weighed: bool) -> str:
    if not rows.levels.is_coarse.any():
        return ""
    back, edges = np.argsort(rows.columns), fit.clear_edges()
    counts, is_coarse = rows.levels.counts[back], rows.levels.is_coarse[back]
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


def doubtful_directions(findings: Findings) -> list[str]:
    """Return one warning if most edges are doubtful, or else one for each cause of doubt."""
    fit, rows = findings.fit, findings.prepared.rows
    edges = fit.clear_edges()
    doubtful = edges & fit.is_doubtful()
    causes = [
        *filter(
            None,
            [_gaussian_pairs(fit, rows, edges), _coarse_columns(fit, rows, findings.is_weighed)],
        )
    ]
    shown = fit.between_blocks() != 0
    # Edges that chance could have given are always doubtful, and no reason to warn.
    if doubtful.sum() <= edges.sum() / 2 or (shown & fit.is_doubtful()).sum() <= shown.sum() / 2:
        return [f"{cause} {SETTLE}" for cause in causes]
    if fit.grade in ("roughly", "poorly"):
        causes = [f"The linear model fits this table {fit.grade}, which more rows will not mend."]
    return [
        f"Most directions are doubtful: {(shown & fit.is_doubtful()).sum()} of the {shown.sum()} "
        f"edges have a confidence under {SURE}, and summary() lists them. "
        + " ".join([*(causes or ["The data give only weak signs of them."]), SETTLE])
    ]
