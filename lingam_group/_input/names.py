"""Columns' names, and how users' text is shown in a message."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

_MOST_LISTED = 10
_BREAKING = ("Cc", "Zl", "Zp")  # control characters, and line and paragraph separators


def shown(text: object) -> str:
    """Return user's text for one line of output, with line breaks and their like spelled out."""
    return "".join(
        repr(character)[1:-1] if unicodedata.category(character) in _BREAKING else character
        for character in str(text)
    )


def listing(items: Iterable[object]) -> str:
    """Join the first few items for a message."""
    texts = [shown(item) for item in items]
    extra = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {extra} more" if extra > 0 else "")


def quoted(names: Sequence[str], variables: Iterable[int]) -> str:
    """Join the names of ``variables`` for a message."""
    return listing(f"'{names[variable]}'" for variable in variables)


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
            f"{source} has duplicate names: {listing(repeated)}. Give each a name of its own."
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
    return "{" + ", ".join(shown(names[variable]) for variable in block) + "}"
