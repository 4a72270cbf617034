"""The result of a bootstrap of a series."""

from collections.abc import Sequence
from typing import Any

import lingam
import numpy as np
import pandas as pd

from ._bootstrap import BlockBootstrapResult
from ._data.fit import Fit, Resample
from ._data.parameters import check_count, check_level, check_responses, require
from ._data.schema import position_of
from ._inference.responses import adjacency_matrices, reached_over_time, responses, scaled_responses
from ._report.frames import responses_frame
from ._report.results import warn_of
from ._stored import from_dict, migrate_series_bootstrap, to_dict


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
        names = whole.names
        n_lags, itself = fits[0].schema.n_lags, np.eye(len(names), dtype=bool)
        assert self._has_path is not None
        reached = (
            reached_over_time(fit, has_path | itself, n_lags)
            for fit, has_path in zip(fits, self._has_path, strict=True)
        )
        self._has_path = np.array([np.hstack(list(by_step)) for by_step in reached])
        self._adjacency_matrices = np.array(
            [np.hstack(list(adjacency_matrices(fit))) for fit in fits]
        )
        self._total_effects = np.array([np.hstack(list(responses(fit, n_lags))) for fit in fits])
        self._total_effects[:, :, : len(names)] -= itself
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
        now, size, nodes = (
            super().edges(level),
            len(self.names_),
            np.array(self._stability().nodes, object),
        )
        now.insert(2, "lag", 0)
        lagged = self.adjacency_matrices_[:, :, size:]
        shares = (np.abs(lagged) > 0).mean(axis=0)
        targets, columns = shares.nonzero()
        if not len(targets):
            return now
        weights = self._weights()[:, targets, size + columns]
        past = pd.DataFrame(
            {
                "from": nodes[columns % size].tolist(),
                "to": nodes[targets].tolist(),
                "lag": columns // size + 1,
            }
        )
        past = past.assign(
            forward=shares[targets, columns],
            backward=0.0,
            same_block=0.0,
            absent=1 - shares[targets, columns],
        )
        past["weight"], past["low"], past["high"] = np.nanquantile(
            weights, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0
        )
        past = past.sort_values(["lag", "absent"], kind="stable")
        return pd.concat([part for part in (now, past) if len(part)], ignore_index=True)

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
        check_responses(n_steps, cumulative, shock)
        check_level(level)
        options = n_steps, cumulative, shock
        drawn = np.array(
            [scaled_responses(from_dict(Resample, fit), *options) for fit in self._fits]
        )
        is_known = np.isfinite(drawn).mean(axis=0) >= 0.5
        quantiles = np.full((3, *drawn.shape[1:]), np.nan)
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        quantiles[:, is_known] = np.nanquantile(drawn[:, is_known], shares, axis=0)
        line, low, high = quantiles
        if self._whole is not None:
            line = scaled_responses(from_dict(Fit, self._whole), *options)
            low, high = np.where(line < low, line, low), np.where(line > high, line, high)
        return responses_frame(self._stability().nodes, response=line, low=low, high=high)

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
        source, about_source = position_of(self.names_, "from_index", from_index)
        target, about_target = position_of(self.names_, "to_index", to_index)
        require(
            (source, from_lag) != (target, to_lag),
            "to_index",
            to_index,
            "another variable or lag than the first",
        )
        warn_of([about_source, about_target])
        count, size, width = self.adjacency_matrices_.shape
        unrolled = np.zeros((count, size * (from_lag + 1), size * from_lag + width))
        for start in range(0, unrolled.shape[1], size):
            unrolled[:, start : start + size, start : start + width] = self.adjacency_matrices_
        ends = source + size * from_lag, target + size * to_lag
        return self._paths(
            unrolled[:, :, : unrolled.shape[1]],
            *ends,
            min_causal_effect,
            f"from {from_index!r} to {to_index!r}",
        )
