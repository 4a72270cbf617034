"""A setting that reaches a target."""

import math
from typing import Any

from .._input.names import shown


class Setting(float):
    """The value of a cause at which an outcome's mean is a target; made by ``setting_for``.

    It is a number, so it can be passed to ``what_if``, and in a console it shows as a sentence.

    Attributes
    ----------
    estimate : float
        The same number. NaN if the effect is 0, or is not identified.
    interval : tuple of float
        Given the graph. It is infinite where the data cannot tell the effect from 0.
    level : float
        Of the interval.
    cause, outcome : str or int
        Column names, or positions where the data had none.
    target : float
    """

    def __new__(cls, estimate: float, *_: Any) -> "Setting":
        return super().__new__(cls, estimate)

    def __init__(
        self,
        estimate: float,
        interval: tuple[float, float],
        level: float,
        cause: Any,
        outcome: Any,
        target: float,
    ) -> None:
        self.estimate = float(estimate)
        self.interval = interval
        self.level = level
        self.cause = cause
        self.outcome = outcome
        self.target = target

    def __repr__(self) -> str:
        goal = f"the mean of '{shown(self.outcome)}' to {self.target:.4g}"
        if math.isnan(self):
            return f"No setting of '{shown(self.cause)}' is known to bring {goal}."
        low, high = self.interval
        return (
            f"Holding '{shown(self.cause)}' at {self.estimate:.4g} brings {goal}. Given the graph, "
            f"the {100 * self.level:g}% interval is {low:.4g} to {high:.4g}."
        )


Setting.__module__ = "lingam_group"  # so that pickles outlive this private module
