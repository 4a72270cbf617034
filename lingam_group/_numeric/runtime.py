"""How the numerical code is run: compilation, progress bars, parallel workers and BLAS threads.

Every function that numba compiles, called a *kernel*, gets its options from a decorator here.

A compiled kernel holds the code of the kernels that it calls, but numba checks only the kernel's
own file before it reuses its cache. pip leaves that cache behind on an upgrade. So the cache lives
in a folder that is named for the source of *all* the kernels.
"""

import hashlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar, cast

import numba
from joblib import Parallel, delayed, effective_n_jobs
from numba.core import event
from numba.extending import register_jitable
from platformdirs import user_cache_path
from threadpoolctl import LibController, ThreadpoolController
from tqdm import tqdm

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")

_PACKAGE = Path(__file__).parents[1]
_NUMBA_CONFIG: Any = numba.config  # whose settings appear only at run time
_COMPILATION_MESSAGE = (
    "lingam_group is compiling its numerical code, which takes about 15 seconds. "
    "The result is cached, so later fits start at once."
)
_NUMBA_OPTIONS: dict[str, Any] = {
    "nogil": True,  # so that threads can run kernels side by side
    "error_model": "numpy",  # division by zero gives infinity or NaN, and raises nothing
    # Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_BLAS_LIMIT_LOCK = threading.Lock()  # makes reading and setting a thread limit one step


@cache
def _source_digest() -> str:
    """Return a hash of every module that has a kernel; none reads a constant from any other."""
    sources = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]
    with_kernels = [source for source in sources if b"@kernel" in source or b"_kernel" in source]
    return hashlib.sha256(b"".join(with_kernels)).hexdigest()[:16]


def _cache_folder() -> Path | None:
    """Return a writable folder for these kernels alone, or None if there is none.

    It lies where numba would put its cache: under ``NUMBA_CACHE_DIR``, beside the package, or in
    the user's cache folder.
    """
    parents = [_NUMBA_CONFIG.CACHE_DIR, _PACKAGE / "__pycache__", user_cache_path("lingam_group")]
    for parent in filter(None, parents):
        folder = Path(parent, f"kernels-{_source_digest()}")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return folder
    return None


_CACHE_FOLDER = _cache_folder()


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use. Both Python and other kernels may call the result.

    It may make no array, nor be given one back by a kernel that it calls. In return numba counts
    no references to its arrays, which would take longer than a small regression does.
    """
    return _compile(function, allocates=False)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that makes arrays."""
    return _compile(function, allocates=True)


def _compile(function: _Function, allocates: bool) -> _Function:
    """Wrap ``function`` for numba, with a cache on disk if a folder can be written."""
    options = {**_NUMBA_OPTIONS, "_nrt": allocates}  # numba's run time, which manages memory
    # In a frozen program the source is no file, and numba has nothing to check a cache against.
    if _CACHE_FOLDER is None or not Path(function.__code__.co_filename).is_file():
        return cast(_Function, numba.njit(**options)(function))
    # numba reads this setting as it decorates, so other packages' caches stay where they were.
    users_setting = _NUMBA_CONFIG.CACHE_DIR
    _NUMBA_CONFIG.CACHE_DIR = str(_CACHE_FOLDER)
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    finally:
        _NUMBA_CONFIG.CACHE_DIR = users_setting


def inner_kernel(function: _Function) -> _Function:
    """Compile a `kernel` only for the kernels that call it, which saves compile time."""
    return cast(_Function, register_jitable(_nrt=False, **_NUMBA_OPTIONS)(function))


def inline_kernel(function: _Function) -> _Function:
    """Inline ``function`` into the kernel that calls it, which compiles sooner than two kernels."""
    return cast(_Function, numba.njit(inline="always", **_NUMBA_OPTIONS)(function))


class _CompilationListener(event.Listener):
    """Prints a message when one kernel is compiled. numba sends no event if it was cached."""

    def __init__(self, watched: Callable) -> None:
        self._watched = watched

    def on_start(self, started: event.Event) -> None:
        """Print the message if the kernel being compiled is the watched one."""
        if started.data["dispatcher"] is self._watched:
            print(_COMPILATION_MESSAGE, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        """Do nothing; numba requires the method."""


def announced(compiled: _Function) -> _Function:
    """Tell the user on stderr when this kernel is compiled. Meant for the slowest one alone."""
    event.register("numba:compile", _CompilationListener(compiled))
    return compiled


def with_progress_bar(items: Iterable[_Item], label: str, verbose: bool) -> Iterable[_Item]:
    """Return ``items``, wrapped in a progress bar named ``label`` if ``verbose``."""
    return tqdm(items, desc=label, leave=False) if verbose else items


def parallel_map(
    function: Callable[..., _Item],
    tasks: Sequence[tuple],
    n_jobs: int | None,
    label: str,
    verbose: bool,
    prefer: str | None = None,
) -> list[_Item]:
    """Return ``[function(*task) for task in tasks]``, computed on the active joblib back end.

    ``n_jobs`` and ``prefer`` are those of `joblib.Parallel`. If ``verbose``, a progress bar named
    ``label`` is shown.
    """
    if n_jobs == 1 or effective_n_jobs(n_jobs) == 1:
        return [function(*task) for task in with_progress_bar(tasks, label, verbose)]
    # The bar follows tasks as they are handed out, since not every back end can stream results.
    calls = (delayed(function)(*task) for task in with_progress_bar(tasks, label, verbose))
    return Parallel(n_jobs, prefer=prefer)(calls)


@cache
def _blas_libraries() -> list[LibController]:
    """Return the loaded BLAS libraries. The scan takes longer than a small fit, so it is cached."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread: faster on small problems, and sums round the same everywhere.

    A library's limit may hold for the process or for one thread. So that it leaks in neither case,
    only a caller that finds it above one sets it, and that caller restores it.
    """
    previous_limits = []
    try:
        with _BLAS_LIMIT_LOCK:
            for library in _blas_libraries():
                n_threads = library.get_num_threads()
                if n_threads != 1:
                    previous_limits.append((library, n_threads))
                    library.set_num_threads(1)
        yield
    finally:
        with _BLAS_LIMIT_LOCK:
            for library, n_threads in previous_limits:
                library.set_num_threads(n_threads)
