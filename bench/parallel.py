"""Running independent tasks in this process or on a Dask cluster, with the same results in the same order."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

from bench.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

Task = TypeVar("Task")
Result = TypeVar("Result")
Value = TypeVar("Value")

_CONNECT_SECONDS = 10.0
_POLL_SECONDS = 2.0
_IDLE_SECONDS = 120.0
"""How long a scheduler may have no worker at all before the work is given up."""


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
