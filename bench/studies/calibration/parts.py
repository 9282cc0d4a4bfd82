"""The numbers that can be learnt of a probe, and what each does to its winding."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from bench.arrays import Float, Int
from bench.sensors.corrections import Corrections
from bench.sensors.probe import Wires

Kind = Literal["winding_offset", "channel_gain", "coil_area", "coil_radius"]
KINDS: tuple[Kind, ...] = get_args(Kind)
FACTORS: tuple[Kind, ...] = ("channel_gain", "coil_area")
"""These multiply. The others are lengths."""
OF_COILS: tuple[Kind, ...] = ("coil_area", "coil_radius")
AXES = ("x", "y")
_WORDS = {
    "winding_offset": "the winding's offset in",
    "channel_gain": "the gain of channel",
    "coil_area": "the area of coil",
    "coil_radius": "the radius of coil",
}
_ASSUMED = {"winding_offset": 0.05, "channel_gain": 0.05, "coil_area": 0.02, "coil_radius": 0.02}
"""The standard deviation of a part that has no stated prior. That of a length is a share of the probe's radius."""
_ON_AXIS = 1e-3
"""A coil whose middle is nearer the axis than this share of the probe's radius has no outward direction."""


class Part(NamedTuple):
    """One number, such as the area of one coil."""

    kind: Kind
    member: str
    """An axis, a channel or a coil."""

    @classmethod
    def named(cls, name: str) -> "Part":
        """From "coil_area.B". A bare kind has no member."""
        head, _, member = name.partition(".")
        for kind in KINDS:
            if head == kind:
                return cls(kind, member)
        raise ValueError(f"{name!r:.40} is no part of a calibration")

    @property
    def name(self) -> str:
        return f"{self.kind}.{self.member}"

    @property
    def in_words(self) -> str:
        return f"{_WORDS[self.kind]} {self.member}"


class Winding(NamedTuple):
    """A probe as it was drawn. One that is known only by its K_n has no coils."""

    channels: tuple[str, ...]
    radius: float
    """How far from its axis it sees, in m."""
    coils: tuple[str, ...] = ()
    coil_of_loop: Int[np.ndarray, "loops"] = np.zeros(1, int)
    wires: Wires | None = None

    def members(self, kind: Kind) -> tuple[str, ...]:
        return self.coils if kind in OF_COILS else self.channels if kind == "channel_gain" else AXES

    def assumed_size(self, kind: Kind) -> float:
        return _ASSUMED[kind] * (1.0 if kind in FACTORS else self.radius)

    def corrections(self, parts: Sequence[Part]) -> Corrections:
        """The gain of a channel that this probe does not read has no effect."""
        shape = len(parts), len(self.coil_of_loop)
        effects = Corrections(*map(np.zeros, ((*shape, 2), shape, (len(parts), len(self.channels)))))
        shifts, areas, gains = map(np.asarray, effects)
        for row, (kind, member) in enumerate(parts):
            is_member = np.array([name == member for name in self.members(kind)])
            if kind == "winding_offset":
                shifts[row] = is_member
            elif kind == "channel_gain":
                gains[row] = is_member
            elif kind == "coil_area":
                areas[row] = is_member[self.coil_of_loop]
            else:
                shifts[row] = (is_member[:, None] * self._outward())[self.coil_of_loop]
        return effects

    def _outward(self) -> Float[np.ndarray, "coils 2"]:
        """From the axis to the middle of each coil. A coil on the axis moves as the outermost does."""
        wires = np.asarray(self.wires)
        middles = np.array([wires[self.coil_of_loop == coil].mean(axis=(0, 1)) for coil in range(len(self.coils))])
        distances = np.linalg.norm(middles, axis=1)
        on_axis = distances < _ON_AXIS * self.radius
        middles[on_axis] = wires[0, 1] - wires[0, 0] if on_axis.all() else middles[distances.argmax()]
        return np.asarray(middles / np.linalg.norm(middles, axis=1, keepdims=True))
