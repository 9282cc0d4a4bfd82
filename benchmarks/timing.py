"""What the benchmarks share: timing, peak memory and the line that sets a figure beside its target."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "8182a34"


class Timing(NamedTuple):
    first: float
    """Seconds of the first call, with imports and compilation."""
    best: float
    """Seconds of the quickest later call."""
    result: Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds and result of one call. `work` must wait for JAX, as np.asarray does."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def race(jobs: dict[str, Callable[[], Any]], rounds: int = 3) -> dict[str, Timing]:
    """Each job once to warm up, then in turn for `rounds`, so that a busy moment hits all alike."""
    firsts = {name: timed(work) for name, work in jobs.items()}
    later = [{name: timed(work)[0] for name, work in jobs.items()} for _ in range(rounds)]
    timings = {name: Timing(first, min(each[name] for each in later), out) for name, (first, out) in firsts.items()}
    for name, timing in timings.items():
        print(f"  {name:34} {timing.best:9.4f} s; first call {timing.first:.2f} s")
    return timings


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder in which Python imports that release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        yield Path(folder)


class Usage(NamedTuple):
    """What a whole process took, and what it printed."""

    seconds: float
    processor_seconds: float
    gigabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.processor_seconds:.2f} s of the processor, {self.gigabytes:.2f} GB"


def usage_of(command: Sequence[str], **options: Any) -> Usage:
    """The command must succeed. The options are those of `subprocess.Popen`."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
    with process.stdout:
        output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    gigabytes = usage.ru_maxrss * (1 if os.uname().sysname == "Darwin" else 1024) / 1e9
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, gigabytes, output)


def peak_memory(command: Sequence[str]) -> tuple[float, float]:
    """Seconds and peak resident GB of a command, which must succeed."""
    usage = usage_of(command)
    return usage.seconds, usage.gigabytes


def run_coilbench(code: Path, folder: str, *arguments: str) -> Usage:
    """A command of the release in `code`. It works in `folder`, and keeps its caches there."""
    settings = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    settings |= {"PYTHONPATH": str(code), "XDG_CACHE_HOME": folder}
    return usage_of([sys.executable, "-m", "bench", *arguments], cwd=folder, env=settings, stderr=subprocess.DEVNULL)


def verdict(what: str, figure: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    """Print a figure beside its target. A miss is reported and is no error."""
    met = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    print(f"  {what}: {figure:.3g} (target {target}: {'met' if met else 'MISSED'})")
