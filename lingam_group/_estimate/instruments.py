"""Checks of an instrument: the strength of its first stage, and its exclusion."""

import numpy as np
from scipy.special import chdtrc

from .._input.names import listing, quoted
from .._numeric.graphs import same_block
from .._rows.complete import Completed
from .fit import Fit
from .regression import regress
from .uncertainty import sandwich_errors

_WEAK_BELOW = 10.0  # Staiger and Stock's (1997) rule for the first stage's F
_LEVEL = 0.01


def instruments_of(fit: Fit, source: int) -> list[int]:
    """Return the instruments that were declared for a variable."""
    return [instrument for instrument, variable in fit.instruments if variable == source]


def _wald(fit: Fit, completed: Completed, contrast: np.ndarray, source: int) -> float:
    """Test whether the instruments predict a sum of variables, by a robust t of their best mix."""
    correlation, roots, own = (
        completed.sample.correlation,
        fit.exogenous,
        instruments_of(fit, source),
    )
    others = [root for root in roots if root not in own]
    on_all, on_others = np.zeros((2, len(contrast)))
    for weights, columns in (on_all, roots), (on_others, others):
        weights[columns] = np.linalg.solve(
            correlation[np.ix_(columns, columns)], correlation[columns] @ contrast
        )
    index = on_all - on_others
    dual = index / max(index @ correlation @ index, 1e-300)
    return float(
        sandwich_errors(completed, (contrast - on_all)[None], dual[None], np.zeros(1, int))[0] ** -2
    )


def first_stage(fit: Fit, completed: Completed, source: int) -> float:
    """Return the F statistic of a variable's instruments."""
    return _wald(fit, completed, np.eye(len(fit.names))[source], source) / len(
        instruments_of(fit, source)
    )


def weak_instruments(fit: Fit, completed: Completed, source: int) -> str | None:
    """Return the warning that a weak first stage is due."""
    if (strength := first_stage(fit, completed, source)) >= _WEAK_BELOW:
        return None
    return (
        f"The instrument {quoted(fit.names, instruments_of(fit, source))} is weak: its first stage "
        f"on {quoted(fit.names, [source])} has F = {strength:.1f}, "
        f"under {_WEAK_BELOW:.0f}. Effects "
        "through it are biased and their intervals too narrow. Find a stronger one, or more rows."
    )


def about_instruments(fit: Fit, completed: Completed) -> tuple[list[str], list[str]]:
    """Return notes and warnings on each instrumented variable."""
    notes, scales = [], completed.sample.scales
    warnings: list[str] = []
    for source in dict.fromkeys(variable for _, variable in fit.instruments):
        own, name = instruments_of(fit, source), quoted(fit.names, [source])
        others = [root for root in fit.exogenous if root not in own]
        notes.append(
            f"{name} is instrumented by {quoted(fit.names, own)}: first-stage "
            f"F = {first_stage(fit, completed, source):.1f}."
        )
        warnings += filter(None, [weak_instruments(fit, completed, source)])
        is_near = (
            (fit.known_weights() != 0)[:, source]
            | (fit.known_weights() != 0)[source]
            | same_block(fit.blocks)[source]
        )
        is_near[fit.exogenous], rejected = False, []
        for target in np.flatnonzero(is_near).tolist():
            found = regress(completed, target, [source, *others], fit.exogenous)
            text = f"{found.weights[0]:.3g} (standard error {found.errors[0]:.2g})"
            if len(own) > 1:
                contrast = np.eye(len(scales))[target]
                contrast[[source, *others]] = (
                    -found.weights * scales[[source, *others]] / scales[target]
                )
                p_value = chdtrc(len(own) - 1, _wald(fit, completed, contrast, source))
                text += f"; test of the exclusion, p = {p_value:.2g}"
                rejected += [f"{quoted(fit.names, [target])} (p = {p_value:.2g})"] * int(
                    p_value < _LEVEL
                )
            notes.append(
                f"Its total effect on {quoted(fit.names, [target])}, "
                f"by two-stage least squares: {text}."
            )
        if rejected:
            warnings.append(
                f"The instruments of {name} disagree about its effect on {listing(rejected)}, so "
                "the exclusion fails: at least one acts by another path. Drop the doubtful one."
            )
    return notes, warnings
