"""Progress bars, workers and thread limits."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")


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
    if effective_n_jobs(n_jobs) == 1:
        return [function(*task) for task in track(tasks, label, verbose)]
    # The bar follows tasks as they are handed out, since not every back end can stream results.
    calls = (delayed(function)(*task) for task in track(tasks, label, verbose))
    return Parallel(n_jobs, prefer=prefer)(calls)


@cache
def _blas_libraries() -> list[Any]:
    """Scan the loaded libraries once, as that takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    # From threadpoolctl 3.8 the public setter ignores all threads but the one that last set a
    # limit, and the fit that ends last need not be the one that began first.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _SharedLimit:
    """The process has one BLAS limit: the first user in sets it, and the last one out lifts it."""

    def __init__(self) -> None:
        self._lock, self._n_users = threading.Lock(), 0
        self._before: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                self._before = [library.get_num_threads() for library in _blas_libraries()]
                for library in _blas_libraries():
                    _set_threads(library, 1)
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                for library, count in zip(_blas_libraries(), self._before, strict=True):
                    _set_threads(library, count)


_BLAS_LIMIT = _SharedLimit()


def one_blas_thread() -> _SharedLimit:
    """Limit BLAS to one thread: faster on small problems, and sums round the same everywhere."""
    return _BLAS_LIMIT
