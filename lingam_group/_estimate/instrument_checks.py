"""What to say of each instrument: its strength, its effects, and its exclusion."""

import numpy as np

from .._input.names import listing, quoted
from .._numeric.graphs import same_block
from .effects import about_weak_instruments, estimate_along, specify
from .fit import Fit
from .identification import Identification, Question
from .instruments import Instrumented, exclusion_test, first_stage
from .study import Study

_LEVEL = 0.01


def _moved_too_early(fit: Fit, study: Study, cause: int) -> str | None:
    """Name what the instruments move, though the graph leaves no way to it through the cause."""
    own = tuple(instrument for instrument, variable in fit.instruments if variable == cause)
    treatments = [variable for instrument, variable in fit.instruments if instrument in own]
    positions, rows = np.argsort(fit.order), study.centred
    controls = [one for one in fit.exogenous if one not in own] + rows.context
    earlier = [
        variable
        for variable in np.flatnonzero(positions < positions[treatments].min()).tolist()
        if variable not in fit.exogenous
    ]
    moved = [
        variable
        for variable in earlier
        if exclusion_test(rows, variable, Instrumented((), own), controls).p_value
        < _LEVEL / len(earlier)
    ]
    if not moved:
        return None
    return (
        f"The instrument {quoted(fit.names, own)} also moves {quoted(fit.names, moved)}, which "
        f"comes before {quoted(fit.names, [cause])}, so the declared exclusion fails. Effects are "
        "adjusted for what prior_knowledge puts earlier, and hold only if that closes the other "
        "path."
    )


def about_instruments(fit: Fit, study: Study) -> tuple[list[str], list[str]]:
    """Return notes and warnings on each instrumented variable."""
    notes: list[str] = []
    warnings: list[str | None] = []
    if not fit.instruments:
        return [], []
    identification, names = Identification(fit, None), fit.names
    edges = fit.known_weights() != 0
    is_near = edges | edges.T | same_block(fit.blocks)
    is_near[:, fit.exogenous] = False
    for cause in dict.fromkeys(variable for _, variable in fit.instruments):
        through, name = identification.instrumented(cause), quoted(names, [cause])
        if through is None:
            warnings.append(
                f"The instruments of {name} act on more variables than there are instruments, so "
                "they identify none of its effects, which rest on the graph instead. Add "
                "instruments."
            )
            continue
        rows = study.centred
        controls = [one for one in fit.exogenous if one not in through.instruments] + rows.context
        strength = first_stage(rows, through, controls)
        notes.append(
            f"{name} is instrumented by {quoted(names, through.instruments)}: first-stage "
            f"F = {strength:.1f}."
        )
        warnings += [
            about_weak_instruments(fit, through, strength),
            _moved_too_early(fit, study, cause),
        ]

        rejected = []
        for outcome in np.flatnonzero(is_near[cause]).tolist():
            route = identification.route(cause, outcome)
            estimate = estimate_along(fit, study, route, Question(cause, outcome))
            if route.through is None or route.is_zero or np.isnan(estimate.value):
                continue
            text = f"{estimate.value:.3g} (standard error {estimate.error:.2g})"
            treatments, instruments = route.through
            if len(instruments) > len(treatments):
                rows, regressors, _ = specify(study, route, cause)
                test = exclusion_test(rows, outcome, route.through, regressors[len(treatments) :])
                text += f"; test of the exclusion, p = {test.p_value:.2g}"
                if test.p_value < _LEVEL:
                    rejected.append(f"{quoted(names, [outcome])} (p = {test.p_value:.2g})")
            notes.append(
                f"Its total effect on {quoted(names, [outcome])}, by two-stage least squares: "
                f"{text}."
            )
        if rejected:
            warnings.append(
                f"The instruments of {name} disagree about its effect on {listing(rejected)}, so "
                "the exclusion fails: at least one acts by another path. Drop the doubtful one."
            )
    return notes, [*dict.fromkeys(filter(None, warnings))]
