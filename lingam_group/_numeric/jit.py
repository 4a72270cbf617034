"""The one way kernels are compiled."""

import gc
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMPILING = (
    "lingam_group is compiling its numerical code, which takes 15 to 30 seconds. "
    "The result is cached, so later fits start at once."
)

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_ALLOCATORS = {"empty", "zeros", "copy"}
_kernels: set[Callable] = set()


def _options_for(function: Callable) -> dict[str, Any]:
    """Count references only in a kernel that makes arrays, as that is slow to run and compile."""
    return _OPTIONS | {"_nrt": not _ALLOCATORS.isdisjoint(function.__code__.co_names)}


def _sources_of(namespace: dict[str, Any]) -> set[str]:
    """Return the file of a module, and of each whose kernels it may call, however indirectly."""
    imported = (
        value.py_func.__globals__ for value in namespace.values() if isinstance(value, Dispatcher)
    )
    others = (_sources_of(other) for other in imported if other is not namespace)
    return {namespace["__file__"]}.union(*others)


@cache
def _digest(source: str) -> int:
    try:
        return zlib.crc32(Path(source).read_bytes())
    except OSError:  # inside an archive, which nobody edits
        return 0


def _watch_callees(compiled: Callable) -> None:
    """Compile again when a callee changes: the cache holds its code, but watches only one file."""
    if isinstance(compiled, Dispatcher):  # it is not, where compilation is switched off
        stamp = [_digest(source) for source in sorted(_sources_of(compiled.py_func.__globals__))]
        vars(compiled)["_cache"]._cache_file._source_stamp = tuple(stamp)


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use, and cache it on disk wherever numba can write."""
    try:
        compiled = numba.njit(cache=True, **_options_for(function))(function)
    except RuntimeError:  # neither the install folder nor the user's cache is writable
        compiled = numba.njit(**_options_for(function))(function)
    else:
        _watch_callees(compiled)
    _kernels.add(compiled)
    return cast(_Function, compiled)


def part(function: _Function) -> _Function:
    """Write ``function`` into the kernel that calls it, which compiles sooner than two kernels."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """Compile a kernel that only other kernels call, and so needs no entry from Python."""
    options: dict[str, Any] = _options_for(function) | {"no_cpython_wrapper": True}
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


class _PausedCollection(event.Listener):
    """The compiler makes many objects, and each full collection walks every loaded library."""

    def __init__(self) -> None:
        self._paused_for: Dispatcher | None = None

    def on_start(self, started: event.Event) -> None:
        if gc.isenabled() and started.data["dispatcher"] in _kernels:
            self._paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _PausedCollection())


def announced(compiled: _Function) -> _Function:
    """Tell the user when this kernel, the one that takes longest, is being compiled."""
    event.register("numba:compile", _Notice(compiled))
    return compiled
