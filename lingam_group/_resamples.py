"""Refitting on resamples."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ._fit import Fit
from ._input.data import Data
from ._input.validation import DegenerateDataError
from ._numeric.runtime import spread
from ._pipeline import fit_resample
from ._prepare.resampling import Scheme, choose_scheme
from ._settings import Settings

_MOST_DRAWS = 200


class Draw(NamedTuple):
    """One resample's fit."""

    fit: Fit
    rows: Any  # what ``keep`` made of their positions in X
    faults: list[str]  # why earlier draws were discarded


def _draw(
    data: Data,
    settings: Settings,
    scheme: Scheme,
    keep: Callable | None,
    seed: np.random.SeedSequence,
) -> Draw:
    rng = np.random.default_rng(seed)
    faults: list[str] = []
    while len(faults) < _MOST_DRAWS:
        rows = scheme.draw(rng)
        try:
            fit = fit_resample(data, settings, int(rng.integers(2**31)), rows, keep is not None)
        except DegenerateDataError as error:
            faults.append(str(error))
        else:
            return Draw(fit, keep and keep(data.table.in_given_rows(rows)), faults)
    raise ValueError(
        f"bootstrap drew {_MOST_DRAWS} degenerate resamples in a row; each keeps only about 63% "
        f"of the rows. In the last one: {faults[-1]}"
    )


def fit_resamples(
    data: Data, settings: Settings, n_sampling: int, seed: int, keep: Callable | None = None
) -> tuple[list[Draw], list[str]]:
    """Fit resamples, each from its own seed so that workers do not matter; return any warnings.

    Only if there is a function to ``keep`` their rows are all their total effects worked out too.
    """
    scheme, worker = choose_scheme(data.table), replace(settings, n_jobs=1, verbose=False)
    seeds = np.random.SeedSequence(seed).spawn(n_sampling)
    tasks = [(data, worker, scheme, keep, child_seed) for child_seed in seeds]
    draws = spread(_draw, tasks, settings.n_jobs, "bootstrap", settings.verbose)
    messages = [*filter(None, [scheme.warning])]
    if faults := [fault for draw in draws for fault in draw.faults]:
        messages.append(f"{len(faults)} degenerate resamples were redrawn. In one: {faults[0]}")
    return draws, messages
