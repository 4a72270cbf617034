"""The result of a bootstrap of a series, which adds lagged edges and impulse responses.

Notation: p variables and L lags. A matrix over the lags has shape (p, (L + 1) · p), as
``[to, from]``, and its column ``lag · p + j`` is variable j so many steps earlier.

Pickles name this module, its class and the attributes, so none of those can be renamed.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import lingam
import numpy as np
import pandas as pd

from ._bootstrap import BlockBootstrapResult, list_paths
from ._data.fit import Fit, Resample
from ._data.parameters import check_count, check_impulse_response_options, check_level, require
from ._data.schema import position_of
from ._inference.responses import adjacency_matrices, reached_over_time, responses, scaled_responses
from ._report.frames import responses_frame, stack_frames
from ._report.results import emit_warnings
from ._report.stability import median_and_interval
from ._stored import from_dict, migrate_series_bootstrap, to_dict

# A response has a band only if at least this share of the resamples identify it.
_MIN_IDENTIFIED_SHARE = 0.5


class VARBootstrapResult(BlockBootstrapResult, lingam.VARBootstrapResult):
    """The result of `VARGroupLiNGAM`'s ``bootstrap``.

    It has the methods of `BlockBootstrapResult`, for the blocks within one step. As in lingam,
    ``adjacency_matrices_`` and ``total_effects_`` put the lags side by side: the source
    ``lag * n_features + column`` is that column so many steps earlier.
    """

    _whole: dict | None  # the fit of all the rows; None if an earlier release stored the result

    def __init__(
        self, whole: Fit, fits: list[Resample], rows: Sequence[np.ndarray], n_redrawn: int
    ) -> None:
        super().__init__(whole, fits, rows, n_redrawn)
        n_variables = len(whole.names)
        n_lags = fits[0].schema.n_lags
        identity = np.eye(n_variables, dtype=bool)

        # The base class has set these three arrays for one step. Extend them over the lags.
        assert self._has_path is not None
        self._has_path = _side_by_side(
            reached_over_time(fit, has_path | identity, n_lags)
            for fit, has_path in zip(fits, self._has_path, strict=True)
        )
        self._adjacency_matrices = _side_by_side(adjacency_matrices(fit) for fit in fits)
        self._total_effects = _side_by_side(responses(fit, n_lags) for fit in fits)
        # The response at step 0 includes the shock itself, which is no effect.
        self._total_effects[:, :, :n_variables] -= identity

        # As plain dicts, so that pickles do not name the classes of the records.
        self._fits = [to_dict(fit) for fit in fits]
        self._whole = to_dict(whole)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migrate_series_bootstrap(state))

    def edges(self, level: float = 0.95) -> pd.DataFrame:
        """List the pairs within one step as `BlockBootstrapResult` does, and then the lagged edges.

        Parameters
        ----------
        level : float
            The share of an edge's weights that the interval holds.

        Returns
        -------
        pandas.DataFrame
            The same columns, and ``lag``. A lagged edge is listed if any resample has it.
        """
        instantaneous = super().edges(level)
        instantaneous.insert(2, "lag", 0)

        n_variables = len(self.names_)
        is_lagged_edge = np.abs(self.adjacency_matrices_[:, :, n_variables:]) > 0
        shares = is_lagged_edge.mean(axis=0)  # (p, L · p)
        targets, columns = shares.nonzero()
        if not len(targets):
            return instantaneous
        lag_index, sources = np.divmod(columns, n_variables)
        forward = shares[targets, columns]
        coef = self._unpruned_coef()[:, targets, n_variables + columns]
        median, low, high = median_and_interval(coef, level)
        nodes = np.array(self._nodes(), object)
        lagged = pd.DataFrame(
            {
                "from": nodes[sources].tolist(),
                "to": nodes[targets].tolist(),
                "lag": lag_index + 1,
                "forward": forward,
                "backward": 0.0,
                "same_block": 0.0,
                "absent": 1 - forward,
                "weight": median,
                "low": low,
                "high": high,
            }
        )
        return stack_frames(instantaneous, lagged.sort_values(["lag", "absent"], kind="stable"))

    def impulse_responses(
        self,
        n_steps: int = 10,
        level: float = 0.95,
        *,
        cumulative: bool = False,
        shock: str = "unit",
    ) -> pd.DataFrame:
        """List the responses to raising one variable by one unit for one step, with bands.

        Parameters
        ----------
        n_steps : int
            The last step.
        level : float
            The share of resamples that a band holds, at each step on its own.
        cumulative, shock
            As in the model's ``impulse_responses``.

        Returns
        -------
        pandas.DataFrame
            ``from``, ``to``, ``step``, the model's own ``response``, ``low`` and ``high``. A band
            is NaN where a block leaves the response open in most resamples.
        """
        check_impulse_response_options(n_steps, cumulative, shock)
        check_level(level)
        resamples = (from_dict(Resample, stored) for stored in self._fits)
        draws = np.array(  # (n_resamples, n_steps + 1, p, p)
            [scaled_responses(resample, n_steps, cumulative, shock) for resample in resamples]
        )
        has_band = np.isfinite(draws).mean(axis=0) >= _MIN_IDENTIFIED_SHARE
        quantiles = np.full((3, *has_band.shape), np.nan)
        quantiles[:, has_band] = median_and_interval(draws[:, has_band], level)
        median, low, high = quantiles
        if self._whole is None:
            return responses_frame(self._nodes(), response=median, low=low, high=high)

        response = scaled_responses(from_dict(Fit, self._whole), n_steps, cumulative, shock)
        # Widen the band to hold the response. A NaN in either leaves the band as it is.
        low = np.where(response < low, response, low)
        high = np.where(response > high, response, high)
        return responses_frame(self._nodes(), response=response, low=low, high=high)

    def get_paths(  # type: ignore[override]
        self,
        from_index: int | str,
        to_index: int | str,
        from_lag: int = 0,
        to_lag: int = 0,
        min_causal_effect: float | None = None,
    ) -> dict[str, list]:
        """Count the directed paths between two variables at two times.

        Parameters
        ----------
        from_index, to_index : int or str
            Column positions or names.
        from_lag, to_lag : int
            How many steps ago each end lies.
        min_causal_effect : float, optional
            Leave out edges that are no larger than this.

        Returns
        -------
        dict
            ``path`` (its nodes are ``lag * n_features + column``), ``effect`` and ``probability``.
        """
        check_count("to_lag", to_lag, least=0)
        check_count("from_lag", from_lag, least=to_lag)
        source, source_warning = position_of(self.names_, "from_index", from_index)
        target, target_warning = position_of(self.names_, "to_index", to_index)
        n_variables = len(self.names_)
        source_node = source + n_variables * from_lag
        target_node = target + n_variables * to_lag
        wanted = "another variable or lag than the first"
        require(source_node != target_node, "to_index", to_index, wanted)
        emit_warnings([source_warning, target_warning])
        unrolled = _unroll(self.adjacency_matrices_, from_lag)
        ends = f"from {from_index!r} to {to_index!r}"
        return list_paths(unrolled, source_node, target_node, min_causal_effect, ends)


def _side_by_side(stacks: Iterable[np.ndarray]) -> np.ndarray:
    """Join each resample's array, (L + 1, p, p), into one of (n_resamples, p, (L + 1) · p)."""
    return np.array([np.hstack(list(stack)) for stack in stacks])


def _unroll(matrices: np.ndarray, max_lag: int) -> np.ndarray:
    """Return each resample's graph over all the variables at lags 0 to ``max_lag``.

    Every step has the same edges, so the matrix is block Toeplitz. Edges from before ``max_lag``
    are left out.

    Parameters
    ----------
    matrices : ndarray of shape (n_resamples, p, (L + 1) · p)
        The edges into one step.
    max_lag : int
        The earliest step.

    Returns
    -------
    ndarray of shape (n_resamples, (max_lag + 1) · p, (max_lag + 1) · p)
    """
    n_resamples, n_variables, n_sources = matrices.shape
    n_nodes = n_variables * (max_lag + 1)
    unrolled = np.zeros((n_resamples, n_nodes, n_variables * max_lag + n_sources))
    for start in range(0, n_nodes, n_variables):
        unrolled[:, start : start + n_variables, start : start + n_sources] = matrices
    return unrolled[:, :, :n_nodes]
