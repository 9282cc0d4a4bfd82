"""What runs in a worker process."""

import os
import signal
import traceback
from contextlib import chdir, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from pkgutil import resolve_name

from bench.app.orders import Order, Task, Work
from bench.errors import InputError

_TASKS: dict[Task, str] = {
    "example": "bench.app.examples:write_example",
    "open": "bench.app.opening:open_upload",
    "inspect": "bench.app.opening:inspect_one",
    "analyse": "bench.app.analyse:analyse",
    "explore": "bench.app.explore:explore",
    "board": "bench.app.explore:design_board",
    "along": "bench.app.along:reconstruct",
}
"""By name, so that a worker imports only what its view needs."""


def serve_orders(pipe: Connection) -> None:
    """Until the server goes away. Each order gets any number of `running` messages, and then `done` or `failed`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is for the server, which then ends its workers.
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send(_carry_out(pipe, *pipe.recv()))


def _carry_out(pipe: Connection, order: Order, inputs: Path, out: Path) -> tuple[str, object]:
    work = Work(order, out, progress=lambda share, stage: pipe.send(("running", (float(share), stage))))
    try:
        task = resolve_name(_TASKS[order.task])
        with chdir(inputs):
            return "done", task(work)
    except InputError as error:
        return "failed", str(error).replace(f"{inputs}{os.sep}", "")
    except BrokenPipeError:
        raise
    except Exception as error:
        traceback.print_exc()
        return "failed", f"coilbench has a fault here, of which the terminal has the details: {error!r}"
