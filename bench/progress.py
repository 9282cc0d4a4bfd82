"""Telling a caller how far a long job has come."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

Progress = Callable[[float, str], None]
"""Takes the share of the job that is done, and what is being done now. An exception that it raises ends the job."""


class Stage(NamedTuple):
    """The part of a job from one share of it to another."""

    progress: Progress | None = None
    text: str = ""
    start: float = 0.0
    end: float = 1.0

    def _of_job(self, share: float) -> float:
        return self.start + share * (self.end - self.start)

    def reach(self, share: float) -> None:
        """So much of this stage is done."""
        if self.progress:
            self.progress(self._of_job(share), self.text)

    def part(self, text: str, start: float, end: float) -> "Stage":
        """That from one share of this stage to another."""
        return Stage(self.progress, text, self._of_job(start), self._of_job(end))

    def divided(self, count: int) -> list["Stage"]:
        return [self.part(self.text, number / count, (number + 1) / count) for number in range(count)]

    def begin(self, text: str, start: float, end: float) -> "Stage":
        """A `part` that begins now."""
        part = self.part(text, start, end)
        part.reach(0.0)
        return part

    def ticker(self, expected: int) -> Callable[[], None]:
        """A function to call after each step, of which there are about so many. It never quite ends the stage."""
        steps = itertools.count(1)
        return lambda: self.reach(1 - 0.2 ** (next(steps) / expected))
