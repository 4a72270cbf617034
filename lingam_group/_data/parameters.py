"""Columns' names, and how users' text is shown in a message.

Checks on parameters, with errors that say what would be accepted.
"""

import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

_MOST_LISTED = 10
_BREAKING = ("Cc", "Zl", "Zp")  # control characters, and line and paragraph separators


def printable(text: object) -> str:
    """Return user's text for one line of output, with line breaks and their like spelled out."""
    return "".join(
        repr(character)[1:-1] if unicodedata.category(character) in _BREAKING else character
        for character in str(text)
    )


def abridged(items: Iterable[object]) -> str:
    """Join the first few items for a message."""
    texts = [printable(item) for item in items]
    extra = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {extra} more" if extra > 0 else "")


def quoted(names: Sequence[str], variables: Iterable[int]) -> str:
    """Join the names of ``variables`` for a message."""
    return abridged(f"'{names[variable]}'" for variable in variables)


def default_names(count: int) -> list[str]:
    """Return the names that lingam gives to unnamed columns."""
    return [f"x{i}" for i in range(count)]


def lag_names(names: Sequence[str], n_lags: int) -> list[str]:
    """Return the names of the earlier values, one lag after another."""
    return [f"{name} (lag {lag})" for lag in range(1, n_lags + 1) for name in names]


def unique_names(labels: Iterable[object], source: str) -> list[str]:
    """Return ``labels`` as text, refusing repeats."""
    names = [str(label) for label in labels]
    repeated = [f"'{name}'" for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{source} has duplicate names: {abridged(repeated)}. Give each a name of its own."
        )
    return names


def names_for(given: Iterable[object], count: int, source: str) -> list[str]:
    """Return the names that a user gave for ``count`` variables, as unique text."""
    names = [] if isinstance(given, str) else unique_names(given, source)
    if len(names) != count:
        raise ValueError(
            f"{source} lists {len(names)} names for {count} variables. Pass one name for each."
        )
    return names


def format_block(block: Sequence[int], names: Sequence[str]) -> str:
    """Return a block as ``{a, b}``."""
    return "{" + ", ".join(printable(names[variable]) for variable in block) + "}"


RandomState = int | np.random.RandomState | np.random.Generator | None


def require(is_valid: object, name: str, value: object, wanted: str) -> None:
    """Raise a ValueError unless ``is_valid``."""
    if not is_valid:
        raise ValueError(f"{name}={value!r} is not valid. Pass {wanted}.")


def is_integer(value: object) -> bool:
    """Return whether ``value`` is an integer and not a boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_real(value: object) -> bool:
    """Return whether ``value`` is a real number and not a boolean."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Require one of ``choices``."""
    wanted = "one of " + ", ".join(map(repr, choices))
    require(isinstance(value, str) and value in choices, name, value, wanted)


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Require an integer of at least ``least``."""
    require(is_integer(value) and value >= least, name, value, f"an integer of at least {least}")


def check_delta(name: str, value: Any) -> None:
    """Require a dependence to tolerate."""
    require(is_real(value) and value >= 0, name, value, "a number from 0 to float('inf')")


def check_n_neighbors(value: Any) -> None:
    """Require a count, a share or None."""
    is_valid = value is None or (
        value >= 1 if is_integer(value) else is_real(value) and 0 < value < 1
    )
    wanted = "an integer of at least 1, a share of the rows between 0 and 1, or None"
    require(is_valid, "n_neighbors", value, wanted)


def check_n_jobs(value: Any) -> None:
    """Require what joblib accepts."""
    is_valid = value is None or (is_integer(value) and value != 0)
    require(is_valid, "n_jobs", value, "a number of workers, -1 for all cores, or None")


def check_seed(value: Any) -> None:
    """Require a seed, a generator or None."""
    is_generator = isinstance(value, np.random.RandomState | np.random.Generator)
    is_valid = value is None or is_generator or (is_integer(value) and value >= 0)
    require(is_valid, "random_state", value, "an integer of at least 0, a NumPy generator, or None")


def draw_seed(random_state: RandomState) -> int:
    """Return an integer seed; None draws from NumPy's global generator, as in scikit-learn."""
    check_seed(random_state)
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    require(isinstance(value, int | np.integer | np.bool_), name, value, "True or False")


def check_responses(n_steps: Any, cumulative: Any, shock: Any) -> None:
    """Require the options of impulse responses."""
    check_count("n_steps", n_steps, least=0)
    check_flag("cumulative", cumulative)
    check_choice("shock", shock, ("unit", "sd"))


def check_level(value: Any) -> None:
    """Require the level of an interval."""
    require(
        is_real(value) and 0 < value < 1, "level", value, "a share between 0 and 1, such as 0.95"
    )
