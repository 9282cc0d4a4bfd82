"""Running independent tasks on the cores of this machine, with the same results in the same order."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_THREADS = 8
_this_thread = threading.local()


def map_in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """`function` of each task, lazily and in task order, for a `function` that spends its time outside Python.

    If that function maps in threads too, it does so on its own thread alone, since the cores are taken.
    """
    if getattr(_this_thread, "is_in_pool", False):
        yield from map(function, tasks)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    threads = min(cores(), _MOST_THREADS)
    with one_blas_thread(), ThreadPoolExecutor(threads, initializer=_join_pool) as pool:
        flying: deque[Future[Result]] = deque()
        for task in tasks:
            # The context holds the caller's `np.errstate`.
            flying.append(pool.submit(copy_context().run, function, task))
            if len(flying) > 2 * threads:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()


def map_if_several(function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """As `map_in_threads`, but a lone task is spared the milliseconds that threads take to start."""
    return map_in_threads(function, tasks) if len(tasks) > 1 else map(function, tasks)


class _BlasLimit:
    """It holds for the whole process, so the last of the threads that asked for it lifts it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # an abandoned generator may be collected while it is held
        self.holders = 0
        self.in_force = ExitStack()


_blas_limit = _BlasLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The threads of a BLAS spin between its calls, which takes cores from ours, and their number can change a sum."""
    with _blas_limit.lock:
        if not _blas_limit.holders:
            _blas_limit.in_force.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        _blas_limit.holders += 1
    try:
        yield
    finally:
        with _blas_limit.lock:
            _blas_limit.holders -= 1
            if not _blas_limit.holders:
                _blas_limit.in_force.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> "ThreadpoolController":
    """The search takes a millisecond, so it is repeated only when more `modules` have been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def cores() -> int:
    """How many this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _join_pool() -> None:
    _this_thread.is_in_pool = True
