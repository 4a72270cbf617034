"""Every ordered pair's effect, with its interval."""

from itertools import permutations

import pandas as pd

from .._estimate.effects import study_for, total_effect
from .._estimate.identification import Identification, Question
from .._fit import Fit
from .._input.names import listing
from .._input.table import Table
from .._numeric.runtime import one_blas_thread

_COLUMNS = ["from", "to", "estimate", "standard_error", "low", "high", "method"]


def total_effects(fit: Fit, table: Table, level: float) -> tuple[pd.DataFrame, str | None]:
    """Return a row for each pair, causes in causal order, and a warning if any is NaN."""
    study, nodes = study_for(fit, table, Question(0, 0)), fit.nodes
    identification, rows = Identification(fit, table.targets), []
    with one_blas_thread():
        for cause, outcome in permutations(fit.order, 2):
            estimate = total_effect(identification, study, Question(cause, outcome))
            method = identification.route(cause, outcome).method.value
            interval = estimate.interval(level)
            rows.append(
                (nodes[cause], nodes[outcome], estimate.value, estimate.error, *interval, method)
            )
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    unknown = listing(map(repr, dict.fromkeys(frame["from"][frame.estimate.isna()])))
    return frame, unknown and (
        f"Some effects of {unknown} are not identified, so they are NaN. effect() says why, and "
        "what would identify each."
    )
