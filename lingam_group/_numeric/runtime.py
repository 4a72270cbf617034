"""Progress bars and thread limits."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")
_LIMIT_OWNER = threading.Lock()


def track(
    items: Iterable[_Item], label: str, verbose: bool, total: int | None = None
) -> Iterable[_Item]:
    """Return ``items``, behind a progress bar if ``verbose``."""
    return tqdm(items, desc=label, total=total, leave=False) if verbose else items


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
