"""Effects over time."""

import numpy as np

from .._data.fit import Fit, Model, Resample
from .._numeric.graphs import reachability, same_block
from .study import Study


def lag_weights(study: Study) -> np.ndarray:
    """Return the [lag - 1, to, from] weights of the plain autoregression, if there are lags."""
    context, rows, size = study.table.controls, study.centred, len(study.table.names)
    if context is None or not context.n_lagged:
        return np.empty((0, size, size))
    weights = np.zeros((size, len(context.names)))
    scales = rows.sample.std
    weights[:, rows.kept_controls] = rows.control_coef * scales[:size, None] / scales[size:]
    return np.array(np.hsplit(weights[:, -context.n_lagged :], context.n_lagged // size))


def adjacency_matrices(fit: Model) -> np.ndarray:
    """Return the [lag, to, from] edges."""
    lagged = fit.equations.control_coef[:, -fit.schema.n_lags * len(fit.names) :]
    return np.array([fit.graph.adjacency, *np.hsplit(lagged, fit.schema.n_lags)])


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


def reached_over_time(fit: Model, first: np.ndarray, n_steps: int) -> np.ndarray:
    """Return the [step, to, from] pairs that edges lead to, from the pairs ``first``."""
    within = reachability((fit.graph.adjacency != 0) | same_block(fit.graph.blocks)) | np.eye(
        len(first), dtype=bool
    )
    return _passed_on(first, within @ (adjacency_matrices(fit)[1:] != 0), n_steps)


def responses(fit: Fit | Resample, n_steps: int) -> np.ndarray:
    """Return how far each [step, to, from] variable has moved, after one was raised for one step.

    No weight is pruned here: a product of pruned edges would give a faint effect no spread.
    """
    assert fit.total_effects is not None  # a series always has them
    first = fit.total_effects + np.eye(len(fit.names))
    moves = _passed_on(np.nan_to_num(first), fit.equations.lag_coef, n_steps)
    return np.where(reached_over_time(fit, np.isnan(first), n_steps), np.nan, moves)


def scaled_responses(fit: Fit | Resample, n_steps: int, cumulative: bool, shock: str) -> np.ndarray:
    """Return the responses, if asked summed over the steps, or to a shock of usual size."""
    moves = responses(fit, n_steps)
    if shock == "sd":
        spreads = fit.moments.std[: len(fit.names)]
        standard = fit.graph.known_weights() * spreads / spreads[:, None]
        # Through a loop, a shock comes back to its own variable within the step.
        feedback = np.linalg.inv(np.eye(len(spreads)) - standard).diagonal()
        moves = moves * spreads * np.sqrt(1 - fit.equations.r_squared) * feedback
    return moves.cumsum(axis=0) if cumulative else moves
