"""Checks on declared instruments, and the effects that they identify.

A *treatment* is a variable that an instrument was declared to act on. Two-stage least squares gives
its effects under three conditions:

- There are instruments enough for the treatments that share them.
- They are strong, by the first stage's F (Staiger and Stock, 1997).
- They reach an outcome only through the treatments. This *exclusion* can be tested in two cases: an
  instrument must not predict a variable that comes before its treatments, and instruments that
  outnumber their treatments must agree on the effect (Hansen's J test).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._data.centring import Centred
from ..._data.fit import Fit
from ..._data.parameters import abridged, quoted
from ..._inference.effects import Estimate, estimate_on_rows, specify_regression
from ..._inference.identification import Identification, Question
from ..._inference.instruments import WEAK_INSTRUMENT_F, Instrumented, exclusion_test, first_stage_f
from ..._inference.study import Study
from ..._numeric.graphs import same_block
from .findings import Findings

# The level of both tests of the exclusion.
_EXCLUSION_ALPHA = 0.01


class _InstrumentedEffect(NamedTuple):
    """A treatment's effect on one outcome, by two-stage least squares."""

    outcome: int
    estimate: Estimate
    is_direct: bool  # other treatments, on which this one may act, are held fixed
    exclusion_p_value: float | None  # None unless the instruments outnumber the treatments


def instrumented_effects(findings: Findings) -> list[str]:
    """Give the strength of each treatment's instruments, and the effects that they identify."""
    fit = findings.fit
    notes = []
    for cause, through in _treatments(fit):
        if through is None:
            continue
        f_statistic = _first_stage_f(fit, findings.study.centred, through)
        instruments = quoted(fit.names, through.instruments)
        notes.append(
            f"{quoted(fit.names, [cause])} is instrumented by {instruments}: "
            f"first-stage F = {f_statistic:.1f}."
        )
        for outcome, estimate, is_direct, p_value in _effects_on_neighbours(findings, cause):
            test = "" if p_value is None else f"; test of the exclusion, p = {p_value:.2g}"
            kind = "direct" if is_direct else "total"
            notes.append(
                f"Its {kind} effect on {quoted(fit.names, [outcome])}, by two-stage least "
                f"squares: {estimate.value:.3g} (standard error {estimate.stderr:.2g}){test}."
            )
    return notes


def instrument_assumptions(findings: Findings) -> list[str]:
    """Name the instruments that are too few, too weak, or act by another path."""
    fit = findings.fit
    rows = findings.study.centred
    warnings: list[str | None] = []
    for cause, through in _treatments(fit):
        if through is None:
            warnings.append(
                f"The instruments of {quoted(fit.names, [cause])} act on more variables than there "
                "are instruments, so they identify none of its effects, which rest on the graph "
                "instead. Add instruments."
            )
            continue
        warnings.append(weak_instrument_warning(fit, through, _first_stage_f(fit, rows, through)))
        warnings.append(_earlier_variable_warning(fit, rows, cause))
        warnings.append(_disagreement_warning(findings, cause))
    distinct = dict.fromkeys(warning for warning in warnings if warning)
    return list(distinct)


def weak_instrument_warning(fit: Fit, through: Instrumented, f_statistic: float) -> str | None:
    """Return a warning if the first stage of the first treatment in ``through`` has a low F."""
    if f_statistic >= WEAK_INSTRUMENT_F:
        return None
    if len(through.treatments) > 1:
        consequence = "Effects through it are biased, and their intervals too narrow."
    else:
        # One treatment gets Anderson and Rubin's interval, which stays valid.
        consequence = "Effects through it are biased, and their intervals may be infinite."
    return (
        f"The instrument {quoted(fit.names, through.instruments)} is weak: its first stage on "
        f"{quoted(fit.names, through.treatments[:1])} has F = {f_statistic:.1f}, under "
        f"{WEAK_INSTRUMENT_F:.0f}. {consequence} Find a stronger one, or more rows."
    )


def _earlier_variable_warning(fit: Fit, rows: Centred, cause: int) -> str | None:
    """Name the variables that the cause's instruments predict, though they precede all treatments.

    The graph leaves no path to them through a treatment. Each is tested given the other exogenous
    variables and the controls, with Bonferroni's correction.
    """
    declared = fit.knowledge.instruments
    instruments = tuple(instrument for instrument, treatment in declared if treatment == cause)
    treatments = [treatment for instrument, treatment in declared if instrument in instruments]

    positions = np.argsort(fit.graph.order)
    is_earlier = positions < positions[treatments].min()
    is_earlier[fit.knowledge.exogenous] = False
    earlier = np.flatnonzero(is_earlier).tolist()

    controls = _controls_beside(fit, rows, instruments)
    without_treatments = Instrumented((), instruments)
    predicted = []
    for variable in earlier:
        test = exclusion_test(rows, variable, without_treatments, controls)
        if test.p_value < _EXCLUSION_ALPHA / len(earlier):
            predicted.append(variable)
    if not predicted:
        return None
    return (
        f"The instrument {quoted(fit.names, instruments)} also moves "
        f"{quoted(fit.names, predicted)}, which comes before {quoted(fit.names, [cause])}, so the "
        "declared exclusion fails. Effects are adjusted for what prior_knowledge puts earlier, and "
        "hold only if that closes the other path."
    )


def _disagreement_warning(findings: Findings, cause: int) -> str | None:
    """Name the outcomes for which the cause's instruments give different effects."""
    names = findings.fit.names
    rejected = [
        f"{quoted(names, [outcome])} (p = {p_value:.2g})"
        for outcome, _, _, p_value in _effects_on_neighbours(findings, cause)
        if p_value is not None and p_value < _EXCLUSION_ALPHA
    ]
    if not rejected:
        return None
    return (
        f"The instruments of {quoted(names, [cause])} disagree about its effect on "
        f"{abridged(rejected)}, so the exclusion fails: at least one acts by another path. Drop "
        "the doubtful one."
    )


def _treatments(fit: Fit) -> Iterator[tuple[int, Instrumented | None]]:
    """Yield each treatment once, with what identifies its effects, or None if nothing does."""
    for cause in dict.fromkeys(treatment for _, treatment in fit.knowledge.instruments):
        yield cause, Identification(fit, None).instrumented(cause)


def _controls_beside(fit: Fit, rows: Centred, instruments: tuple[int, ...]) -> list[int]:
    """Return the exogenous variables other than ``instruments``, and then the numeric controls."""
    exogenous = [variable for variable in fit.knowledge.exogenous if variable not in instruments]
    return exogenous + rows.controls


def _first_stage_f(fit: Fit, rows: Centred, through: Instrumented) -> float:
    """Return the first stage's F, given the other exogenous variables and the controls."""
    return first_stage_f(rows, through, _controls_beside(fit, rows, through.instruments))


def _effects_on_neighbours(findings: Findings, cause: int) -> Iterator[_InstrumentedEffect]:
    """Yield the effects that the instruments identify, on the cause's neighbours in the graph.

    A neighbour shares an edge or a block with the cause, and is not exogenous.
    """
    fit = findings.fit
    study = Study(findings.table, None, findings.study.centred.pooled)
    identification = Identification(fit, None)

    edges = fit.graph.known_weights() != 0
    is_neighbour = (edges | edges.T | same_block(fit.graph.blocks))[cause]
    is_neighbour[fit.knowledge.exogenous] = False

    for outcome in np.flatnonzero(is_neighbour).tolist():
        route = identification.route(cause, outcome)
        if route.instrumented is None or route.is_zero:
            continue
        estimate = estimate_on_rows(fit, study, route, Question(cause, outcome))
        if np.isnan(estimate.value):
            continue
        n_treatments = len(route.instrumented.treatments)
        p_value = None
        if len(route.instrumented.instruments) > n_treatments:
            rows, regressors, _ = specify_regression(study, route, cause)
            controls = regressors[n_treatments:]
            p_value = exclusion_test(rows, outcome, route.instrumented, controls).p_value
        yield _InstrumentedEffect(outcome, estimate, bool(route.held), p_value)
