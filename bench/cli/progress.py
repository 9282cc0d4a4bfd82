"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bench.cli.common import note

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress_bar(total: int, label: str) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of items just done."""
    if total < 2 or not sys.stderr.isatty():
        yield _lines(total, label)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


@contextmanager
def share_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A function to call with the share of the work that is done so far."""
    shown = 0
    with progress_bar(100, label) as advance:

        def reach(share: float) -> None:
            nonlocal shown
            if (step := int(100 * share) - shown) > 0:
                shown += step
                advance(step)

        yield reach


@contextmanager
def staged_bar() -> Iterator[Callable[[float, str], None]]:
    """A function to call with the share of the work that is done, and with what is being done now."""
    if not sys.stderr.isatty():
        yield _stage_lines()
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda share, stage: bar.update(task, completed=share, description=stage)


def _stage_lines() -> Callable[[float, str], None]:
    last, due = "", 0.0

    def reach(share: float, stage: str) -> None:
        nonlocal last, due
        if share < 1 and (stage != last or time.monotonic() >= due):
            note(f"{share:4.0%} {stage}")
            last, due = stage, time.monotonic() + _SECONDS_BETWEEN_LINES

    return reach


def _lines(total: int, label: str) -> Callable[[int], None]:
    done = 0
    due = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, due
        done += count
        if done < total and time.monotonic() >= due:
            note(f"{label}: {done} of {total}")
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    return advance
