"""Progress bars, workers and thread limits."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import LibController, ThreadpoolController
from tqdm import tqdm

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
