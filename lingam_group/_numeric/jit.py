"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use, and cache it on disk wherever numba can write."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def part(function: _Function) -> _Function:
    """Write ``function`` into the kernel that calls it, which compiles sooner than two kernels."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
