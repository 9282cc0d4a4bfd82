"""Running independent tasks in this process or on a Dask cluster, with the same results in the same order."""

import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

from bench.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")
Value = TypeVar("Value")

_MOST_THREADS = 8
_CONNECT_SECONDS = 10.0
_POLL_SECONDS = 2.0
_IDLE_SECONDS = 120.0
"""How long a scheduler may have no worker at all before the work is given up."""
_this_thread = threading.local()


def map_tasks(
    function: Callable[[Task], Result], tasks: Iterable[Task], scheduler: str | None = None
) -> Iterator[Result]:
    """`function` of each task, lazily and in task order. An exception in `function` is raised here.

    With the address of a Dask `scheduler`, a few tasks for each worker thread are in flight at a time, and
    those of a lost worker run again on another. `function` and the tasks must then pickle. `function` is
    sent to the scheduler once, so put what the tasks share in it, with `functools.partial`.

    Raises:
        InputError: if Dask is not installed, or the scheduler cannot be reached, is lost or has no workers.
    """
    return map(function, tasks) if scheduler is None else _on_cluster(function, tasks, scheduler)


def map_in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """The same on the cores of this machine, for a `function` that spends its time outside Python.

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


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"{address}: a scheduler needs Dask; install coilbench with its extra `cluster`") from None
    if not address.strip():
        # Dask would start a cluster of its own.
        raise InputError("scheduler: the address is empty; expected one like tcp://HOST:8786")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError, AssertionError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(
            f"{address}: cannot reach a Dask scheduler there ({cause}); expected an address like tcp://HOST:8786"
        ) from None


def _call(function: Callable[[Task], Result], packed: Callable[[], Task]) -> Result:
    return function(packed())


def _packed(value: Value) -> Callable[[], Value]:
    """A value that Dask passes on untouched: it would look for tasks and keys inside tuples and lists."""
    return lambda: value


def _on_cluster(function: Callable[[Task], Result], tasks: Iterable[Task], address: str) -> Iterator[Result]:
    with _connect(address) as client:
        # A task, not scattered data, so that the scheduler can make it again when its worker is lost.
        shared = client.submit(_packed(function), pure=False)
        flying: deque[Future[Result]] = deque()
        most_flying = 0
        counted_at = -_POLL_SECONDS
        for task in tasks:
            if time.monotonic() > counted_at + _POLL_SECONDS:
                most_flying = 3 * _threads(client, address) + 2
                counted_at = time.monotonic()
            flying.append(client.submit(_call, shared, _packed(task), pure=False))
            while len(flying) >= most_flying:
                yield _result(client, flying.popleft(), address)
        while flying:
            yield _result(client, flying.popleft(), address)


def _lost(address: str) -> InputError:
    return InputError(f"{address}: the connection to the Dask scheduler was lost")


def _threads(client: "Client", address: str) -> int:
    if client.status != "running":
        raise _lost(address)
    try:
        return sum(client.nthreads().values())
    except OSError:
        raise _lost(address) from None


def _result(client: "Client", future: "Future[Result]", address: str) -> Result:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    idle = 0.0
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except CancelledError:
            raise _lost(address) from None
        except KilledWorker:
            raise InputError(f"{address}: one task ended several workers; give them more memory") from None
        except TimeoutError:
            if future.status == "error":
                return future.result()
        idle = 0.0 if _threads(client, address) else idle + _POLL_SECONDS
        if idle == _POLL_SECONDS:
            logging.getLogger("bench").warning("waiting for a worker to join %s", address)
        if idle >= _IDLE_SECONDS:
            raise InputError(f"{address}: has had no worker for {idle:.0f} s; start one with: dask worker {address}")
