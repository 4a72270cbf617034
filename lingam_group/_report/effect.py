"""One effect, and the sentences that describe it."""

import math
from dataclasses import dataclass
from typing import Any

from .._input.names import listing, shown
from .display import Text

_HOW = {
    "adjustment": "It is a regression, adjusted for {}.",
    "instrument": "It is two-stage least squares, adjusted for {}.",
    "experiment": "It comes from the rows in which the cause was set, adjusted for {}.",
    "paths": "It sums the paths through a resolved block, adjusted for {}.",
}


@dataclass(frozen=True, repr=False)
class Effect:
    """How far an outcome moves when a cause is raised by one unit; made by a model's ``effect``.

    It prints as a few sentences.

    Attributes
    ----------
    cause, outcome : str or int
        Column names, or positions where the data had none.
    from_lag : int
        The steps from the cause to the outcome, in a series.
    estimate : float
        As from ``estimate_total_effect``. NaN if the effect is not identified.
    standard_error : float
        Given the graph. Of the kinds that apply, it is the one with the widest interval.
    error_kind : str
        ``"classical"``, ``"HC2"``, ``"Newey-West"`` or ``"CR2"``; in a panel also ``"jackknife"``;
        for an average over groups whose slopes differ, ``"within groups"`` or ``"between groups"``;
        for paths, ``"delta method"``.
    degrees_of_freedom : float
        Of that error, for Student's t.
    interval : tuple of float
        Given the graph. With an instrument it also holds Anderson and Rubin's, and may be infinite.
    interval_over_graphs : tuple of float
        Also covers doubt about the graph; the one to report unless the design fixes the graph. It
        is NaN without resamples, and if most of them leave the effect unidentified.
    level : float
        Of both intervals.
    adjusted_for : list
        The variables that were held fixed, then any covariates and groups.
    method : {"adjustment", "instrument", "experiment", "paths"}
        What identifies the effect.
    share_unidentified, share_reversed : float
        Of the graphs that were drawn, those in which the effect is not identified, and those in
        which the outcome comes before the cause.
    robustness : float
        The partial R² with both cause and outcome that a hidden cause would need in order to
        erase the estimate (Cinelli and Hazlett, 2020). NaN unless ``method`` is ``"adjustment"``.
    is_risk_difference : bool
        Whether the outcome has two values.
    estimate_without_wild_rows : float or None
        None, unless a few extreme rows move the estimate out of the interval that the others give.
    caveats : list of str
        The doubtful directions and ties on which the answer rests.
    """

    cause: Any
    outcome: Any
    estimate: float
    standard_error: float
    interval: tuple[float, float]
    interval_over_graphs: tuple[float, float]
    level: float
    adjusted_for: list
    method: str
    share_unidentified: float
    share_reversed: float
    robustness: float
    is_risk_difference: bool
    caveats: list[str]
    _change: str = ""  # how the cause changes, and what of the outcome moves
    from_lag: int = 0
    error_kind: str = ""
    degrees_of_freedom: float = math.inf
    estimate_without_wild_rows: float | None = None

    def _span(self, interval: tuple[float, float]) -> str:
        return (
            "not available"
            if math.isnan(interval[0])
            else f"{interval[0]:.3g} to {interval[1]:.3g}"
        )

    def _text(self) -> Text:
        if math.isnan(self.estimate):
            return Text("\n".join(self.caveats))
        risk = ", a difference in risk" if self.is_risk_difference else ""
        lines = [
            f"{self._change} by {self.estimate:.3g}{risk}.",
            f"Given the graph, the {100 * self.level:g}% interval is {self._span(self.interval)}.",
        ]
        if not math.isnan(self.share_reversed):
            lines.append(
                f"Allowing for doubt about the graph, it is "
                f"{self._span(self.interval_over_graphs)}. "
                f"The outcome comes first in {self.share_reversed:.0%} of the graphs drawn, and "
                f"the effect is not identified in {self.share_unidentified:.0%}."
            )
        if self.standard_error != 0:
            held = listing(f"'{shown(name)}'" for name in self.adjusted_for)
            lines.append(_HOW[self.method].format(held or "nothing"))
        if self.error_kind:
            degrees = f"{self.degrees_of_freedom:.0f} degrees of freedom"
            kind = (
                f"{self.error_kind}, {degrees}"
                if self.degrees_of_freedom < math.inf
                else self.error_kind
            )
            lines.append(f"Its standard error is {self.standard_error:.3g} ({kind}).")
        if self.robustness > 0:
            lines.append(
                f"To erase it, a hidden cause would have to explain {self.robustness:.1%} of the "
                "variance that is left in both the cause and the outcome."
            )
        return Text("\n".join(lines + self.caveats))

    def __repr__(self) -> str:
        return str(self._text())

    def _repr_html_(self) -> str:
        return self._text()._repr_html_()


Effect.__module__ = "lingam_group"  # so that pickles outlive this private module
