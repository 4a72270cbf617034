"""The one way kernels are compiled.

numba's cache watches only a kernel's own file. So after editing a kernel that another file's
kernels call, delete the ``*.nbi`` files under ``__pycache__``.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMPILING = (
    "lingam_group is compiling its numerical code, which takes about 20 seconds. "
    "The result is cached, so later fits start at once."
)
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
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


def inner(function: _Function) -> _Function:
    """Compile a kernel that only other kernels call, and so needs no entry from Python."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))


class _Notice(event.Listener):
    """Speaks when one kernel is compiled, which numba reports only if it was not cached."""

    def __init__(self, watched: Callable) -> None:
        self._watched = watched

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self._watched:
            print(_COMPILING, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


def announced(compiled: _Function) -> _Function:
    """Tell the user when this kernel, the one that takes longest, is being compiled."""
    event.register("numba:compile", _Notice(compiled))
    return compiled
