"""Keep BLAS to one thread while the core works: its matrices are small, and threads only fight."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")

_lock = threading.Lock()
_holders: list[list[tuple[Any, int]]] = []  # each holds the counts that the first of them found


@functools.cache
def find_libraries() -> list[Any]:
    """The search deadlocks if another thread is loading a library, so a window makes it first."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be found too)

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _limit() -> list[tuple[Any, int]]:
    """Returns each library that had more than one thread, and how many."""
    found = [(each, threads) for each in find_libraries() if (threads := each.num_threads) != 1]
    for library, _ in found:
        library.set_num_threads(1)
    return found


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last thread leaves."""
    with _lock:
        _holders.append(_holders[0] if _holders else _limit())
    try:
        yield
    finally:
        with _lock:
            found = _holders.pop()
            if not _holders:
                for library, threads in found:
                    library.set_num_threads(threads)


def on_one_blas_thread(items: Iterator[Item]) -> Iterator[Item]:
    """`items`, each made under the limit, which does not hold while the caller uses them."""
    while True:
        with one_blas_thread():
            try:
                item = next(items)
            except StopIteration:
                return
        yield item
