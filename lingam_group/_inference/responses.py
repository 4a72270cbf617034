"""Effects over time."""

import numpy as np

from .._data.fit import Fit, require_stored
from .._numeric.graphs import reachability, same_block
from .study import Study


def lag_weights(study: Study) -> np.ndarray | None:
    """Return the [lag - 1, to, from] weights of the plain autoregression, if there are lags."""
    context, rows, size = study.table.controls, study.centred, len(study.table.names)
    if context is None or not context.n_lagged:
        return None
    weights = np.zeros((size, len(context.names)))
    scales = rows.sample.std
    weights[:, rows.kept_controls] = rows.control_coef * scales[:size, None] / scales[size:]
    return np.array(np.hsplit(weights[:, -context.n_lagged :], context.n_lagged // size))


def adjacency_matrices(fit: Fit) -> np.ndarray:
    """Return the [lag, to, from] edges."""
    lagged = require_stored(fit.context_weights, "adjacency_matrices_")[
        :, -fit.n_lags * len(fit.names) :
    ]
    return np.array([fit.adjacency, *np.hsplit(lagged, fit.n_lags)])


def _passed_on(first: np.ndarray, weights: np.ndarray, n_steps: int) -> np.ndarray:
    steps = [first]
    for _ in range(n_steps):
        steps.append(
            np.sum(
                [of_a_lag @ past for of_a_lag, past in zip(weights, steps[::-1], strict=False)],
                axis=0,
                dtype=first.dtype,
            )
        )
    return np.array(steps)


def reached_over_time(fit: Fit, first: np.ndarray, n_steps: int) -> np.ndarray:
    """Return the [step, to, from] pairs that edges lead to, from the pairs ``first``."""
    within = reachability((fit.adjacency != 0) | same_block(fit.blocks)) | np.eye(
        len(first), dtype=bool
    )
    return _passed_on(first, within @ (adjacency_matrices(fit)[1:] != 0), n_steps)


def responses(fit: Fit, n_steps: int) -> np.ndarray:
    """Return how far each [step, to, from] variable has moved, after one was raised for one step.

    No weight is pruned here: a product of pruned edges would give a faint effect no spread.
    """
    first = require_stored(fit.effects, "Responses") + np.eye(len(fit.names))
    moves = _passed_on(np.nan_to_num(first), require_stored(fit.lag_weights, "Responses"), n_steps)
    return np.where(reached_over_time(fit, np.isnan(first), n_steps), np.nan, moves)


def scaled_responses(fit: Fit, n_steps: int, cumulative: bool, shock: str) -> np.ndarray:
    """Return the responses, if asked summed over the steps, or to a shock of usual size."""
    moves = responses(fit, n_steps)
    if shock == "sd":
        spreads = require_stored(fit.spreads, "shock='sd'")[: len(fit.names)]
        standard = fit.known_weights() * spreads / spreads[:, None]
        # Through a loop, a shock comes back to its own variable within the step.
        feedback = np.linalg.inv(np.eye(len(spreads)) - standard).diagonal()
        moves = (
            moves * spreads * np.sqrt(1 - require_stored(fit.explained, "shock='sd'")) * feedback
        )
    return moves.cumsum(axis=0) if cumulative else moves
