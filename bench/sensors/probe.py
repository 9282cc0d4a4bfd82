"""The winding of a probe, its sensitivities, and its place in the magnet."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bench.arrays import Array, Complex, Float, Int, Real, Scalar, namespace
from bench.pytrees import pytree_of

Wires = Float[Array, "loops 2 2"]
"""For each loop, wire 1 and wire 2, each at (x, y) in m in the probe's frame."""
Insets = Float[Array, "loops"]
"""How far each loop stops short of each end of the probe, in m. A lead that runs on beyond it makes this negative."""
OnLayers = Float[Array, "loops 2 layers"]
"""1 where a wire lies on a layer of the board, and else 0. A wire that stands for many has a share in each."""


class Probe(NamedTuple):
    """Loops of wire along a straight shaft, combined into channels. Every entry may be traced.

    Attributes:
        wires: (loops, 2, 2) in m. Each loop has wire 1 and wire 2, each at (x, y) in the probe's frame.
        turns: (channels, loops), the signed number of turns of each loop in each channel.
        length: the full length in m.

    The probe of a scenario with printed spirals also has `insets`, which `_replace` keeps.
    """

    wires: Wires
    turns: Float[Array, "channels loops"]
    length: Scalar

    def sensitivity(self, orders: int, reference_radius: Scalar) -> Complex[Array, "channels orders"]:
        """K_n in m^2 for n = 1 .. orders, complex (channels, orders).

        In a straight magnet the flux is Re sum (B_n + i A_n) K_n exp(i n theta).
        """
        place = (self.wires[..., 0] + 1j * self.wires[..., 1]) / reference_radius
        xp = namespace(place)
        powers = xp.cumprod(xp.broadcast_to(place[..., None], (*place.shape, orders)), axis=-1)
        spans = (powers[:, 1] - powers[:, 0]) / np.arange(1, orders + 1)
        return self.length * reference_radius * (effective_turns(self) @ spans)


_OF_BOARD = "insets", "on_layers", "by_trace_width"


@pytree_of(*Probe._fields, *_OF_BOARD)
class PrintedProbe(Probe):
    """A probe whose loops are not all of its full length, as the inner traces of a spiral are not.

    As a tuple it has the three entries of any `Probe`, so that programs can unpack it. As a pytree it has more.
    Change a probe by `_replace` or `jax.tree.map`, which keep those; `Probe(*probe)` drops them.

    Attributes:
        on_layers: None if each loop stands for all the layers.
        by_trace_width: times `turns`, their derivative by the width of the traces, which sets the integrators' load.
    """

    insets: Insets
    on_layers: OnLayers | None
    by_trace_width: Float[Array, "channels channels"] | None

    def __new__(
        cls,
        wires: Wires,
        turns: Float[Array, "channels loops"],
        length: Scalar,
        insets: Insets,
        on_layers: OnLayers | None = None,
        by_trace_width: Float[Array, "channels channels"] | None = None,
    ) -> Self:
        probe = super().__new__(cls, wires, turns, length)
        probe.insets, probe.on_layers, probe.by_trace_width = insets, on_layers, by_trace_width
        return probe

    def __getnewargs__(self) -> tuple[Real, ...]:
        return (*self, self.insets)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | {name: getattr(self, name) for name in _OF_BOARD} | changes)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, insets={self.insets!r})"


def with_insets(probe: Probe, insets: Insets | None) -> Probe:
    """The probe with its loops set in from its ends. With None, all have its full length."""
    return Probe(*probe) if insets is None else PrintedProbe(*probe, insets)


def insets_of(probe: Probe) -> Insets | None:
    return probe.insets if isinstance(probe, PrintedProbe) else None


def length_shares(probe: Probe) -> Real:
    """The length of each loop over that of the probe: (loops,), or 1 for all."""
    insets = insets_of(probe)
    return 1.0 if insets is None else 1 - 2 * insets / probe.length


def effective_turns(probe: Probe) -> Float[Array, "channels loops"]:
    """The turns of each loop, times its share of the probe's length."""
    return probe.turns if insets_of(probe) is None else probe.turns * length_shares(probe)


def least_length(probe: Probe) -> float:
    """The length in m at which nothing would be left of the probe's shortest loop."""
    insets = insets_of(probe)
    return 0.0 if insets is None else 2 * float(insets.max())


def of_loops(probe: Probe, loops: Int[np.ndarray, "chosen"]) -> Probe:
    """A probe of some of the loops, which may repeat."""
    chosen = probe._replace(wires=probe.wires[loops], turns=probe.turns[:, loops])
    if not isinstance(chosen, PrintedProbe):
        return chosen
    on_layers = None if chosen.on_layers is None else chosen.on_layers[loops]
    return chosen._replace(insets=chosen.insets[loops], on_layers=on_layers)


class Pose(NamedTuple):
    """Where the probe sits in the magnet, and how its shaft is bent. Lengths in m, angles in rad.

    Each entry is a number, or an array with one value for each angle of rotation.

    Attributes:
        dx, dy, dz: the middle of the probe's axis.
        roll: added to the angle of rotation.
        pitch, yaw: the axis rises toward +y, and turns toward +x, with increasing z.
        sag: how far the middle of the shaft hangs below its ends.
        twist: the angle by which the end at +z leads the end at -z.
    """

    dx: Real = 0.0
    dy: Real = 0.0
    roll: Real = 0.0
    dz: Real = 0.0
    pitch: Real = 0.0
    yaw: Real = 0.0
    sag: Real = 0.0
    twist: Real = 0.0


class Place(NamedTuple):
    """A lateral position: what it adds to the probe's offset (m) and roll (rad), and the gain of its readings.

    For several positions, each entry is an array over them.
    """

    dx: Real = 0.0
    dy: Real = 0.0
    roll: Real = 0.0
    gain: Real = 1.0

    def moved(self, pose: Pose) -> Pose:
        """The probe's pose at this position."""
        return pose._replace(dx=pose.dx + self.dx, dy=pose.dy + self.dy, roll=pose.roll + self.roll)


Places = Float[Array, "positions 4"]
"""A row for each position, with the entries of a `Place`."""
OFFSET = slice(0, 2)
ROLL, GAIN = 2, 3
"""Columns of `Places`."""


def outer_radius(wires: Wires) -> float:
    """The distance in m of the outermost wire from the shaft's axis, whether or not it is in a channel."""
    return float(np.linalg.norm(wires, axis=-1).max())


def coil_radius(probe: Probe) -> Scalar:
    """How far from its axis the probe sees, in m: the outermost wire that is in a channel."""
    xp = namespace(probe)
    connected = xp.any(probe.turns != 0, axis=0)
    return xp.max(xp.linalg.norm(probe.wires, axis=-1) * connected[:, None])


def tangential_loop(radius: Scalar, opening: Scalar) -> Wires:
    """The wires of a loop on a circle, centred on the x axis, wire 1 below it."""
    xp = namespace(radius, opening)
    x, y = radius * xp.cos(opening / 2), radius * xp.sin(opening / 2)
    return xp.array([[[x, -y], [x, y]]])


def radial_loops(inner: Scalar, outer: Scalar, traces: int, pitch: Scalar, heights: Sequence[Scalar]) -> Wires:
    """The wires of nested traces, `pitch` apart, on each layer of a radial board. A radius may be negative."""
    xp = namespace(inner, outer, pitch, heights)
    inward = np.arange(traces)[:, None] * np.array([1, -1])
    x, y = xp.broadcast_arrays(xp.array([inner, outer]) + inward * pitch, xp.array(heights, float)[:, None, None])
    return xp.stack([x, y], axis=-1).reshape(-1, 2, 2)


def rotated(wires: Wires, angle: Scalar) -> Wires:
    """Wires turned counter-clockwise about the shaft's axis."""
    xp = namespace(wires, angle)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return xp.asarray(wires) @ xp.array([[cosine, sine], [-sine, cosine]])


def mirrored(probe: Probe) -> Probe:
    """The winding mirrored in x, as the magnet sees one that was put in from the other end."""
    return probe._replace(wires=probe.wires * np.array([-1.0, 1.0]))
