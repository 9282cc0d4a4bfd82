"""What the raw readings of a table say of the way that the scenario has them read."""

from collections.abc import Iterator

import numpy as np

from bench.formats.signals.readings import SIGNAL
from bench.formats.signals.repetition import wrong_steps
from bench.formats.signals.running_sum import noise_accumulates, starts_at_zero
from bench.formats.signals.turns import Turns
from bench.notices import Notice
from bench.scenario.schema.input import Input
from bench.signals.measurement import Evidence


def _loudest(turns: Turns) -> str:
    """The role of the channel with the largest swing."""
    return max((role for role in turns.values if role.startswith(SIGNAL)), key=lambda role: turns.values[role][0].std())


def cut_wrongly(turns: Turns, mapping: Input) -> Iterator[Notice]:
    """A warning if the rows were cut into turns by a count that is not the signal's."""
    if not turns.unmarked:
        return
    role = _loudest(turns)
    steps = turns.values[role].shape[1]
    if "direction" in turns.unmarked:
        alternates = bool(np.ptp(turns.unmarked["direction"][: 2 * steps]))
    else:
        alternates = mapping.direction == "alternating"
    is_steady = "current" not in turns.unmarked
    if warning := wrong_steps(turns.unmarked[role], steps, mapping.signal == "flux", alternates, is_steady):
        yield warning


def evidence_of(turns: Turns, mapping: Input) -> Evidence:
    readings = turns.values[_loudest(turns)]
    counted_steps = readings.shape[1] if turns.unmarked else None
    if mapping.signal == "flux":
        return Evidence(mapping.signal, counted_steps)
    return Evidence(mapping.signal, counted_steps, noise_accumulates(readings), starts_at_zero(readings[0]))
