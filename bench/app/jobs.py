"""Orders as jobs that the page can follow and cancel.

Each view has a worker process, which keeps what it has compiled from one order to the next. So a long design does not
slow the sliders, a job can be cancelled even while it compiles, and no file can bring the server down.
"""

import itertools
import multiprocessing
import shutil
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Literal, get_args

from bench.app.orders import Order, View
from bench.app.worker import serve_orders

State = Literal["running", "done", "failed", "cancelled"]
_JOBS_KEPT = 50
"""In each view. The files of older ones are deleted."""


@dataclass
class Job:
    number: int
    order: Order
    inputs: Path
    out: Path
    state: State = "running"
    share: float = 0.0
    stage: str = ""
    answer: Any = None
    """What the task returned, or the message of its failure."""
    ended: threading.Event = field(default_factory=threading.Event)

    def end(self, state: State, answer: Any = None) -> None:
        if not self.ended.is_set():
            self.answer = answer
            self.state = state
            self.ended.set()


class _Worker:
    """Does one job at a time, in a process that starts when it is first needed, and again after it has ended."""

    def __init__(self) -> None:
        self._queue = ThreadPoolExecutor(1)
        self._lock = threading.Lock()
        self._current: Job | None = None
        self._running: tuple[BaseProcess, Connection] | None = None

    def submit(self, job: Job) -> None:
        self._queue.submit(self._do, job)

    def cancel(self, job: Job) -> None:
        with self._lock:
            if job is self._current and self._running:
                self._running[0].kill()
            job.end("cancelled")

    def close(self) -> None:
        """Its jobs have been cancelled."""
        self._queue.shutdown()
        self._stop_process()

    def _do(self, job: Job) -> None:
        try:
            with self._lock:
                if job.ended.is_set():
                    return
                self._current = job
                pipe = self._pipe()
            pipe.send((job.order, job.inputs, job.out))
            state, answer = pipe.recv()
            while state == "running":
                job.share, job.stage = answer
                state, answer = pipe.recv()
        except (EOFError, OSError):
            state, answer = "failed", "the computation was stopped from outside, perhaps for lack of memory"
            self._stop_process()
        with self._lock:
            self._current = None
            if job.state == "cancelled":
                self._stop_process()
            job.end(state, answer)

    def _pipe(self) -> Connection:
        if self._running and not self._running[0].is_alive():
            self._stop_process()
        if self._running is None:
            context = multiprocessing.get_context("spawn")
            near, far = context.Pipe()
            process = context.Process(target=serve_orders, args=(far,), daemon=True)
            with far:
                process.start()
            self._running = process, near
        return self._running[1]

    def _stop_process(self) -> None:
        running, self._running = self._running, None
        if running:
            process, pipe = running
            process.kill()
            process.join()
            pipe.close()


class Jobs:
    """The recent jobs of every view."""

    def __init__(self, root: Path) -> None:
        root.mkdir()
        self._root = root
        self._numbers = itertools.count(1)
        self._workers = {view: _Worker() for view in get_args(View)}
        self._recent: dict[View, deque[int]] = {view: deque() for view in get_args(View)}
        self._jobs: dict[int, Job] = {}

    def start(self, order: Order, inputs: Path | None) -> Job:
        """Without `inputs`, the job works in the folder of its results."""
        number = next(self._numbers)
        out = self._root / str(number)
        out.mkdir()
        job = self._jobs[number] = Job(number, order, inputs or out, out)
        recent = self._recent[order.view]
        recent.append(number)
        if len(recent) > _JOBS_KEPT:
            oldest = self._jobs.pop(recent.popleft())
            self.cancel(oldest)
            shutil.rmtree(oldest.out, ignore_errors=True)
        self._workers[order.view].submit(job)
        return job

    def find(self, number: int) -> Job | None:
        return self._jobs.get(number)

    def cancel(self, job: Job) -> None:
        self._workers[job.order.view].cancel(job)

    def close(self) -> None:
        for job in list(self._jobs.values()):
            self.cancel(job)
        for worker in self._workers.values():
            worker.close()
