"""Progress bars, workers and thread limits."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")
_LIMIT_OWNER = threading.Lock()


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
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # scanning the loaded libraries takes longer than a small fit


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread: faster on small problems, and sums round the same everywhere.

    Of nested or concurrent users only the first sets the limit, so that it is the one to lift it.
    """
    if not _LIMIT_OWNER.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _LIMIT_OWNER.release()
