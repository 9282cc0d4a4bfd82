"""Whether the harmonics change along a ramp, so that their mean describes no one current."""

from collections.abc import Sequence

import numpy as np

from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.signals.fourier import flux_harmonics
from bench.signals.measurement import Record
from bench.signals.turns import Block, reduce_blocks

_MATTERS = 0.1 * UNIT
"""The range of a harmonic of the flux, as a share of the main one."""
_HARMONICS = 15
_FEWEST_TURNS = 4
_SMOOTH = 4.0
"""A harmonic moves if its variance is this many times what the steps from turn to turn give; more for few turns."""


def moving_harmonics(records: Sequence[Record]) -> tuple[Notice, ...]:
    """From records whose turns are referred to one current. The one with the most turns decides."""
    record = max(records, key=lambda each: len(each.turns))
    harmonics = min(_HARMONICS, (record.steps - 1) // 2)
    if not harmonics:
        return ()

    def of_sound_turns(block: Block) -> tuple[bool, np.ndarray]:
        return block.forward, flux_harmonics(block.increments[0], harmonics)[:, block.sound[0]]

    by_direction: dict[bool, list[np.ndarray]] = {}
    for forward, piece in reduce_blocks([record], list(record.increments), of_sound_turns):
        by_direction.setdefault(forward, []).append(piece)
    flux = max((np.concatenate(each, axis=1) for each in by_direction.values()), key=np.size)
    turns = flux.shape[1]
    if turns < _FEWEST_TURNS:
        return ()
    channel, main = np.unravel_index(np.abs(flux).mean(axis=1).argmax(), (len(flux), harmonics))
    strength = np.abs(flux[channel, :, main])
    if not strength.all():
        return ()
    shares = flux / strength[:, None]
    steps = np.mean(np.abs(np.diff(shares, 2, axis=1)) ** 2, axis=1) / 6
    moves = shares.var(axis=1) > _SMOOTH * (1 + (12 / turns) ** 3) * steps
    extent = moves * np.hypot(np.ptp(shares.real, axis=1), np.ptp(shares.imag, axis=1))
    extent[:, main] = 0
    if extent.max() < _MATTERS:
        return ()
    text = (
        f"the harmonics move along the ramp, order {extent.max(axis=0).argmax() + 1} by {extent.max() / UNIT:.2g} "
        "units of the main flux: this result is their mean, which holds at no one current, and its uncertainty does "
        "not cover their range; use `coilbench ramp`"
    )
    return (Notice("harmonics-move", text),)
