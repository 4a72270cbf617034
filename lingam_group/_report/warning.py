"""The one way that warnings are raised."""

import warnings
from collections.abc import Iterable


class GroupLiNGAMWarning(UserWarning):
    """The data or the result give a reason to doubt the answer.

    Every warning that this package raises has this class, so one filter covers them all.
    """


def warn_of(messages: Iterable[str | None]) -> None:
    """Raise each message that there is, at the line that called the public method."""
    for message in filter(None, messages):
        warnings.warn(message, GroupLiNGAMWarning, stacklevel=3)
