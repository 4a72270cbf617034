"""What to say of each instrument: its strength, its effects, and its exclusion."""

import math
from collections.abc import Iterator

import numpy as np

from .._estimate.effects import Estimate, estimate_along, specify
from .._estimate.identification import Identification, Question
from .._estimate.instruments import Instrumented, exclusion_test, first_stage
from .._estimate.study import Study
from .._fit import Fit
from .._input.names import listing, quoted
from .._numeric.graphs import same_block
from . import Findings
from .effects import about_weak_instruments

_LEVEL = 0.01


def _moved_too_early(fit: Fit, study: Study, cause: int) -> str | None:
    """Name what the instruments move, though the graph leaves no way to it through the cause."""
    instruments = tuple(instrument for instrument, variable in fit.instruments if variable == cause)
    treatments = [variable for instrument, variable in fit.instruments if instrument in instruments]
    positions, rows = np.argsort(fit.order), study.centred
    controls = [
        exogenous for exogenous in fit.exogenous if exogenous not in instruments
    ] + rows.context
    earlier = [
        variable
        for variable in np.flatnonzero(positions < positions[treatments].min()).tolist()
        if variable not in fit.exogenous
    ]
    moved = [
        variable
        for variable in earlier
        if exclusion_test(rows, variable, Instrumented((), instruments), controls).p_value
        < _LEVEL / len(earlier)
    ]
    if not moved:
        return None
    return (
        f"The instrument {quoted(fit.names, instruments)} also moves {quoted(fit.names, moved)}, "
        f"which comes before {quoted(fit.names, [cause])}, so the declared exclusion fails. "
        "Effects are adjusted for what prior_knowledge puts earlier, and hold only if that "
        "closes the other path."
    )


def _treatments(findings: Findings) -> Iterator[tuple[int, Instrumented | None, float]]:
    """Yield each instrumented variable, what identifies its effects, and the first stage's F."""
    fit, rows = findings.fit, findings.study.centred
    for cause in dict.fromkeys(variable for _, variable in fit.instruments):
        through = Identification(fit, None).instrumented(cause)
        if through is None:
            yield cause, None, math.nan
        else:
            controls = [
                variable for variable in fit.exogenous if variable not in through.instruments
            ]
            yield cause, through, first_stage(rows, through, controls + rows.context)


def _effects(findings: Findings, cause: int) -> Iterator[tuple[int, Estimate, float | None]]:
    """Yield each neighbour of the cause, the effect on it, and the p-value of the exclusion."""
    fit, study = findings.fit, Study(findings.table, None, findings.study.centred.pooled)
    identification, edges = Identification(fit, None), fit.known_weights() != 0
    is_near = (edges | edges.T | same_block(fit.blocks))[cause]
    is_near[fit.exogenous] = False
    for outcome in np.flatnonzero(is_near).tolist():
        route = identification.route(cause, outcome)
        estimate = estimate_along(fit, study, route, Question(cause, outcome))
        if route.through is None or route.is_zero or np.isnan(estimate.value):
            continue
        (treatments, instruments), p_value = route.through, None
        if len(instruments) > len(treatments):
            rows, regressors, _ = specify(study, route, cause)
            p_value = exclusion_test(
                rows, outcome, route.through, regressors[len(treatments) :]
            ).p_value
        yield outcome, estimate, p_value


def estimates(findings: Findings) -> list[str]:
    """Give each instrument's strength, and the effects that it identifies."""
    names, notes = findings.fit.names, []
    for cause, through, strength in _treatments(findings):
        if through is None:
            continue
        notes.append(
            f"{quoted(names, [cause])} is instrumented by {quoted(names, through.instruments)}: "
            f"first-stage F = {strength:.1f}."
        )
        for outcome, estimate, p_value in _effects(findings, cause):
            tested = "" if p_value is None else f"; test of the exclusion, p = {p_value:.2g}"
            notes.append(
                f"Its total effect on {quoted(names, [outcome])}, by two-stage least squares: "
                f"{estimate.value:.3g} (standard error {estimate.error:.2g}){tested}."
            )
    return notes


def doubts(findings: Findings) -> list[str]:
    """Name the instruments that are too few, too weak, or act by another path."""
    fit = findings.fit
    warnings: list[str | None] = []
    for cause, through, strength in _treatments(findings):
        name = quoted(fit.names, [cause])
        if through is None:
            warnings.append(
                f"The instruments of {name} act on more variables than there are instruments, so "
                "they identify none of its effects, which rest on the graph instead. Add "
                "instruments."
            )
            continue
        warnings.append(about_weak_instruments(fit, through, strength))
        warnings.append(_moved_too_early(fit, findings.study, cause))
        if rejected := listing(
            f"{quoted(fit.names, [outcome])} (p = {p_value:.2g})"
            for outcome, _, p_value in _effects(findings, cause)
            if p_value is not None and p_value < _LEVEL
        ):
            warnings.append(
                f"The instruments of {name} disagree about its effect on {rejected}, so "
                "the exclusion fails: at least one acts by another path. Drop the doubtful one."
            )
    return [*dict.fromkeys(filter(None, warnings))]
