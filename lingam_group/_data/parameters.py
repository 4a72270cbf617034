"""Check the user's arguments, and show the user's names in messages.

A failed check raises a ValueError of one form, which says what would be accepted::

    n_steps=-1 is not valid. Pass an integer of at least 0.

In a check, ``name`` or ``source`` is the argument's name as the user knows it.
"""

import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

RandomState = int | np.random.RandomState | np.random.Generator | None

_MAX_LISTED = 10  # items that a message lists before it counts the rest
# Unicode's categories of control characters, line separators and paragraph separators.
_LINE_BREAKING_CATEGORIES = ("Cc", "Zl", "Zp")


# Checks on any argument


def require(is_valid: object, name: str, value: object, wanted: str) -> None:
    """Raise a ValueError unless ``is_valid``. ``wanted`` completes the sentence "Pass ..."."""
    if not is_valid:
        raise ValueError(f"{name}={value!r} is not valid. Pass {wanted}.")


def is_integer(value: object) -> bool:
    """Return whether ``value`` is an integer and not a boolean."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def is_real(value: object) -> bool:
    """Return whether ``value`` is a real number and not a boolean."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_proper_fraction(value: Any) -> bool:
    """Return whether ``value`` is a real number strictly between 0 and 1."""
    return is_real(value) and 0 < value < 1


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Require one of ``choices``."""
    wanted = "one of " + ", ".join(map(repr, choices))
    require(isinstance(value, str) and value in choices, name, value, wanted)


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Require an integer of at least ``least``."""
    require(is_integer(value) and value >= least, name, value, f"an integer of at least {least}")


def check_flag(name: str, value: Any) -> None:
    """Require True or False. Any integer is accepted for them."""
    require(isinstance(value, int | np.integer | np.bool_), name, value, "True or False")


# Checks on particular arguments


def check_delta(name: str, value: Any) -> None:
    """Require a dependence to tolerate, in nats: a number from 0 to infinity."""
    require(is_real(value) and value >= 0, name, value, "a number from 0 to float('inf')")


def check_level(value: Any) -> None:
    """Require a confidence level."""
    require(_is_proper_fraction(value), "level", value, "a share between 0 and 1, such as 0.95")


def check_n_neighbors(value: Any) -> None:
    """Require a count of neighbours, a share of the rows, or None."""
    is_count = is_integer(value) and value >= 1
    is_valid = value is None or is_count or _is_proper_fraction(value)
    wanted = "an integer of at least 1, a share of the rows between 0 and 1, or None"
    require(is_valid, "n_neighbors", value, wanted)


def check_n_jobs(value: Any) -> None:
    """Require what joblib accepts: an integer other than 0, or None."""
    is_valid = value is None or (is_integer(value) and value != 0)
    require(is_valid, "n_jobs", value, "a number of workers, -1 for all cores, or None")


def check_impulse_response_options(n_steps: Any, cumulative: Any, shock: Any) -> None:
    """Require valid options for impulse responses."""
    check_count("n_steps", n_steps, least=0)
    check_flag("cumulative", cumulative)
    check_choice("shock", shock, ("unit", "sd"))


def check_seed(value: Any) -> None:
    """Require a seed, a NumPy generator or None."""
    is_generator = isinstance(value, np.random.RandomState | np.random.Generator)
    is_valid = value is None or is_generator or (is_integer(value) and value >= 0)
    require(is_valid, "random_state", value, "an integer of at least 0, a NumPy generator, or None")


def draw_seed(random_state: RandomState) -> int:
    """Return an integer seed: ``random_state`` itself, or one draw from it.

    None draws from NumPy's global generator, as in scikit-learn.
    """
    check_seed(random_state)
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))


# The names of variables


def default_names(count: int) -> list[str]:
    """Return the names that lingam gives to unnamed columns: ``x0, x1, ...``."""
    return [f"x{i}" for i in range(count)]


def lag_names(names: Sequence[str], n_lags: int) -> list[str]:
    """Return names such as "a (lag 1)": every variable at lag 1, then at lag 2, and so on."""
    return [f"{name} (lag {lag})" for lag in range(1, n_lags + 1) for name in names]


def unique_names(labels: Iterable[object], source: str) -> list[str]:
    """Return ``labels`` as text. Raises a ValueError if two are then the same."""
    names = [str(label) for label in labels]
    repeated = [f"'{name}'" for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{source} has duplicate names: {abridged(repeated)}. Give each a name of its own."
        )
    return names


def check_names(given: Iterable[object], count: int, source: str) -> list[str]:
    """Return the user's names as text, after checking that there are ``count`` different ones."""
    # A single string would otherwise pass as a list of its letters.
    names = [] if isinstance(given, str) else unique_names(given, source)
    if len(names) != count:
        raise ValueError(
            f"{source} lists {len(names)} names for {count} variables. Pass one name for each."
        )
    return names


# The user's text in messages


def printable(text: object) -> str:
    """Return text for one line of output, with line breaks and control characters escaped."""
    line = str(text)
    return line if line.isprintable() else "".join(map(_escape, line))


def _escape(character: str) -> str:
    """Return the escape sequence of a character that could break a line, or else the character."""
    if unicodedata.category(character) in _LINE_BREAKING_CATEGORIES:
        return repr(character)[1:-1]
    return character


def abridged(items: Iterable[object]) -> str:
    """Join the first few items with commas, and count the rest, as in "a, b and 3 more"."""
    texts = [printable(item) for item in items]
    listed = ", ".join(texts[:_MAX_LISTED])
    n_omitted = len(texts) - _MAX_LISTED
    return f"{listed} and {n_omitted} more" if n_omitted > 0 else listed


def quoted(names: Sequence[str], variables: Iterable[int]) -> str:
    """Join the names of ``variables``, each in quotes, as `abridged` does."""
    return abridged(f"'{names[variable]}'" for variable in variables)


def format_block(block: Sequence[int], names: Sequence[str]) -> str:
    """Return the names of a set of variables as ``{a, b}``."""
    return "{" + ", ".join(printable(names[variable]) for variable in block) + "}"
