"""The one way kernels are compiled.

numba's cache watches only a kernel's own file. So after editing a kernel that another file's
kernels call, delete the ``*.nbi`` files under ``__pycache__``.

Progress bars, workers and thread limits.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from joblib import Parallel, delayed, effective_n_jobs
from numba.core import event
from threadpoolctl import LibController, ThreadpoolController
from tqdm import tqdm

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


_Item = TypeVar("_Item")
_LIMIT_LOCK = threading.Lock()


def track(items: Iterable[_Item], label: str, verbose: bool) -> Iterable[_Item]:
    """Return ``items``, behind a progress bar if ``verbose``."""
    return tqdm(items, desc=label, leave=False) if verbose else items


def spread(
    function: Callable[..., _Item],
    tasks: Sequence[tuple],
    n_jobs: int | None,
    label: str,
    verbose: bool,
    prefer: str | None = None,
) -> list[_Item]:
    """Call ``function`` with each task's arguments, on whichever joblib back end is active."""
    if n_jobs == 1 or effective_n_jobs(n_jobs) == 1:
        return [function(*task) for task in track(tasks, label, verbose)]
    # The bar follows tasks as they are handed out, since not every back end can stream results.
    calls = (delayed(function)(*task) for task in track(tasks, label, verbose))
    return Parallel(n_jobs, prefer=prefer)(calls)


@cache
def _blas_libraries() -> list[LibController]:
    """Scan the loaded libraries once, as that takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread: faster on small problems, and sums round the same everywhere.

    A library's limit may hold for the process or for one thread. So that it leaks in neither case,
    only a caller that finds it above one sets it, and that caller restores it.
    """
    limits = []
    try:
        with _LIMIT_LOCK:
            for library in _blas_libraries():
                if (count := library.get_num_threads()) != 1:
                    limits.append((library, count))
                    library.set_num_threads(1)
        yield
    finally:
        with _LIMIT_LOCK:
            for library, count in limits:
                library.set_num_threads(count)
