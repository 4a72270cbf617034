"""Progress bars and thread limits."""

import threading
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")


def track(
    items: Iterable[_Item], label: str, verbose: bool, total: int | None = None
) -> Iterable[_Item]:
    """Return ``items``, behind a progress bar if ``verbose``."""
    return tqdm(items, desc=label, total=total, leave=False) if verbose else items


class _OneBlasThread:
    """Limits BLAS to one thread: faster on small problems, and sums round the same everywhere.

    The limit is global, so it lasts until the last of any nested or concurrent users has left.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()  # scanning the loaded libraries takes longer than a small fit

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._n_users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
