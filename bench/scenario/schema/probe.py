"""The `[probe]`, `[positions]` and `[acquisition]` tables."""

import math
import re
from collections.abc import Collection, Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from bench.arrays import Float, Int, is_traced, namespace
from bench.errors import suggestion
from bench.limits import MAX_LOOPS, MAX_STEPS, MAX_TURNS
from bench.scenario.schema.quantities import (
    Angle,
    Count,
    Current,
    Flux,
    Length,
    Point,
    PositiveLength,
    Ratio,
    Resistance,
    Temperature,
)
from bench.scenario.schema.section import BadKey, Missing, Section, Written
from bench.sensors import probe as windings
from bench.sensors.circuit import Circuit
from bench.sensors.spiral import Spiral

_FORMS = {
    "wires": ("wires",),
    "radial": ("inner_radius", "outer_radius"),
    "tangential": ("radius", "opening"),
}
_NEEDS = {"via_pitch": ("pitch", "layers", "lead"), "lead": ("via_pitch",), "trace_width": ("pitch",)}
_ONE_FORM = "give one of: wires; inner_radius and outer_radius; radius and opening"
_TERM = re.compile(r"\s*([-+])\s*(?:(\d+(?:\.\d*)?)\s*\*\s*)?(\w+)\s*")
_COLUMNS = ("position", "turn", "step")


class Coil(Section):
    """One coil: given by its wires, as a radial coil (wound or printed), or as a tangential one."""

    turns: Count = Field(le=10**6, description="Turns of each loop; on a printed board, traces on each layer.")
    wires: list[Point] | None = Field(
        None,
        description="(x, y) of wire 1 and wire 2 in the probe's frame. Further pairs are loops in series.",
    )
    inner_radius: Length | None = Field(None, description="Radial coil: wire 1. Negative is across the axis.")
    outer_radius: Length | None = Field(None, description="Radial coil: wire 2.")
    pitch: PositiveLength | None = Field(
        None,
        description="Printed radial coil: each trace lies this far inside the one before, at both sides and both ends.",
    )
    layers: list[Length] | None = Field(
        None, min_length=1, description="Printed radial coil: the height of each layer. Absent: one, at 0."
    )
    via_pitch: PositiveLength | None = Field(
        None,
        description="Printed radial coil: the distance between its vias. With it, the coil is the true spiral that "
        '`design.goal = "board"` draws, and its track passes through `layers` in their order.',
    )
    lead: PositiveLength | None = Field(
        None, description="With `via_pitch`: the distance from the end of the outermost trace to the pads."
    )
    trace_width: PositiveLength | None = Field(
        None, description="Printed radial coil: the width of its copper, which `imperfections.etching` changes."
    )
    radius: PositiveLength | None = Field(None, description="Tangential coil: the radius of both wires.")
    opening: Angle | None = Field(None, description="Tangential coil: the angle between the wires.")
    angle: Angle = Field(0.0, description="Turns the whole coil counter-clockwise on the shaft.")
    resistance: Resistance | None = Field(
        None, description="It acts through `acquisition.input_resistance` and `acquisition.temperature`."
    )

    @property
    def spiral(self) -> Spiral | None:
        """The coil with its vias and leads, if it states them."""
        if self.via_pitch is None:
            return None
        sizes = self.inner_radius, self.outer_radius, self.turns, self.pitch, self.layers, self.via_pitch, self.lead
        return Spiral._make(sizes)

    def loops(self) -> tuple[windings.Wires, int]:
        """The wires in m, and the turns of each loop. The numbers may be traced."""
        turns = self.turns
        if spiral := self.spiral:
            wires, turns = spiral.wires, 1
        elif self.wires is not None:
            wires = namespace(self.wires).array(self.wires).reshape(-1, 2, 2)
        elif self.radius is not None and self.opening is not None:
            wires = windings.tangential_loop(self.radius, self.opening)
        else:
            assert self.inner_radius is not None and self.outer_radius is not None
            traces, pitch, turns = (1, 0.0, self.turns) if self.pitch is None else (self.turns, self.pitch, 1)
            wires = windings.radial_loops(self.inner_radius, self.outer_radius, traces, pitch, self.layers or [0.0])
        return windings.rotated(wires, self.angle), turns

    def insets(self) -> windings.Insets:
        """How far each of the `loops` stops short of each end of the probe, in m."""
        if self.pitch is None:
            return np.zeros(len(self.loops()[0]))
        if spiral := self.spiral:
            return spiral.insets
        return np.tile(np.arange(self.turns), len(self.layers or [0.0])) * self.pitch

    def wire_layers(self) -> Int[np.ndarray, "loops 2"]:
        """For a printed coil, the place in `layers` of each wire of its `loops`."""
        if spiral := self.spiral:
            return spiral.wire_layers
        return np.arange(len(self.layers or [0.0])).repeat(2 * self.turns).reshape(-1, 2)

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        forms = [keys for keys in _FORMS.values() if any(table.get(key) is not None for key in keys)]
        if not forms:
            yield Missing("wires", _ONE_FORM)
        elif len(forms) == 1:
            yield from (Missing(key) for key in forms[0] if table.get(key) is None)
        for key, needed in _NEEDS.items():
            if table.get(key) is not None:
                yield from (Missing(other, f"{key} needs it") for other in needed if table.get(other) is None)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(any(getattr(self, key) is not None for key in keys) for keys in _FORMS.values()) > 1:
            raise ValueError(_ONE_FORM)
        for key in ("pitch", "layers"):
            if getattr(self, key) is not None and self.inner_radius is None:
                raise BadKey(key, "applies only to a coil with inner_radius and outer_radius")
        return self

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.wires is not None:
            if not self.wires or len(self.wires) % 2 or len(self.wires) > 2 * MAX_LOOPS:
                raise BadKey("wires", f"expected two wires for each of 1 to {MAX_LOOPS} loops, got {len(self.wires)}")
            if any(first == second for first, second in zip(self.wires[::2], self.wires[1::2], strict=True)):
                raise BadKey("wires", "the two wires of a loop are at the same place")
        if self.opening is not None and not 0 < self.opening < 2 * math.pi:
            raise BadKey("opening", f'must lie between 0 and "360 deg", got {self.opening:g} rad')
        if self.inner_radius is not None and self.outer_radius is not None:
            width = self.outer_radius - self.inner_radius
            if width <= 0:
                raise BadKey("outer_radius", f"must be larger than inner_radius ({self.inner_radius:g} m)")
            if self.pitch and 2 * (self.turns - 1) * self.pitch >= width:
                raise BadKey("pitch", f"{self.turns} nested traces do not fit between the two radii")
            if self.pitch and self.turns * len(self.layers or [0]) > MAX_LOOPS:
                raise BadKey("turns", f"more than {MAX_LOOPS} traces")
        if self.via_pitch and len(self.layers or ()) % 2:
            raise BadKey(
                "layers", "must be an even number with via_pitch: the spiral winds in on one and out on the next"
            )
        if self.trace_width and self.pitch and self.trace_width >= self.pitch:
            raise BadKey("trace_width", f"must be less than the pitch ({self.pitch:g} m)")
        return self


def channel_weights(expression: str, coils: Collection[str]) -> dict[str, float]:
    """The signed weight of each coil in a sum such as "A - 2 * B + C"."""
    text = expression.replace("\u2212", "-").strip()
    text = text if text.startswith(("+", "-")) else "+" + text
    if _TERM.sub("", text):
        raise ValueError(f'expected a signed sum of coils such as "A - B", got {expression!r}')
    weights = dict.fromkeys(coils, 0.0)
    for sign, factor, coil in _TERM.findall(text):
        if coil not in weights:
            raise ValueError(f"there is no coil '{coil}'; {suggestion(coil, coils)}")
        weights[coil] += float(sign + (factor or "1"))
    if not any(weights.values()):
        raise ValueError(f"{expression!r} cancels to nothing")
    return weights


class Probe(Section):
    """The rotating probe and where it sits."""

    length: PositiveLength = Field(description="The full length; of a printed coil, that of its outermost trace.")
    coils: dict[str, Coil] = Field(min_length=1, description="The coils, by name.")
    channels: dict[str, Annotated[str, Field(max_length=2000)]] = Field(
        min_length=1, description='Each a signed sum of coils, such as `"A - B - C + D"` or `"A - 2 * B"`.'
    )
    offset: Point = Field((0.0, 0.0), description="(d_x, d_y) of the probe's axis in the magnet's frame.")
    roll: Angle = Field(0.0, description="The probe's angle in the magnet's frame when the encoder reads 0.")
    reversed: StrictBool = Field(
        False,
        description="The probe was put in from the other end. Results, `offset` and `roll` stay in the magnet's frame. "
        "With `[calibration]` or a lab's file, this is the table's only key.",
    )

    def build(self) -> windings.Probe:
        """The winding as arrays: the loops of each coil in turn, and a row of turns for each channel."""
        wires, turns = zip(*(coil.loops() for coil in self.coils.values()), strict=True)
        xp = namespace(wires, turns)
        coil_of_loop = np.repeat(np.arange(len(wires)), [len(own) for own in wires])
        probe = windings.Probe(xp.concatenate(wires), (self.weights * xp.array(turns))[:, coil_of_loop], self.length)
        if all(coil.pitch is None for coil in self.coils.values()):
            return probe
        insets = [coil.insets() for coil in self.coils.values()]
        return windings.PrintedProbe(*probe, namespace(insets).concatenate(insets), self.on_layers)

    @property
    def on_layers(self) -> Float[np.ndarray, "loops 2 layers"]:
        """Printed coils share a layer where they have one height and one angle. Layers are counted as they come."""
        numbers: dict[object, int] = {}
        of_wires = []
        for coil in self.coils.values():
            if coil.pitch is None:
                of_wires.append(np.full((len(coil.loops()[0]), 2), -1))
                continue
            places = [(coil.angle, height) for height in coil.layers or [0.0]]
            keys = [
                index if any(map(is_traced, place)) else tuple(map(float, place)) for index, place in enumerate(places)
            ]
            own = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
            of_wires.append(own[coil.wire_layers()])
        return 1.0 * (np.concatenate(of_wires)[..., None] == np.arange(len(numbers)))

    @property
    def circuit(self) -> Circuit:
        """For coils that all state their resistance."""
        resistances = [coil.resistance for coil in self.coils.values()]
        widths = [coil.trace_width for coil in self.coils.values()]
        xp = namespace(resistances, widths)
        all_printed = all(width is not None for width in widths)
        return Circuit(self.weights, xp.array(resistances), xp.array(widths) if all_printed else None)

    @property
    def weights(self) -> Float[np.ndarray, "channels coils"]:
        """The signed weight of each coil in each channel."""
        return np.array([list(channel_weights(text, self.coils).values()) for text in self.channels.values()])

    @property
    def radius(self) -> float:
        """The distance of the outermost wire from the shaft's axis, in m."""
        return max(windings.outer_radius(coil.loops()[0]) for coil in self.coils.values())

    @model_validator(mode="after")
    def _traces_fit(self) -> Self:
        for name, coil in self.coils.items():
            if coil.pitch is not None and (ends := 2 * coil.insets().max()) >= self.length:
                cause = f"the {coil.turns} nested traces of coil {name} do not fit into {self.length:g} m"
                raise BadKey("length", f"{cause}: at a pitch of {coil.pitch:g} m their ends take up {ends:g} m")
        return self

    @model_validator(mode="after")
    def _channels(self) -> Self:
        taken = list(_COLUMNS)
        for name, expression in self.channels.items():
            if not name.strip() or name.strip().lower() in taken:
                raise BadKey(f"channels.{name}", f"the name must differ from {', '.join(taken)}")
            taken.append(name.strip().lower())
            try:
                channel_weights(expression, self.coils)
            except ValueError as error:
                raise BadKey(f"channels.{name}", str(error)) from None
        return self


class Position(Section):
    """One lateral position of the probe, or one arrangement of a reversal."""

    offset: Point = Field((0.0, 0.0), description="Added to `probe.offset`.")
    roll: Angle = Field(0.0, description="Added to `probe.roll`.")
    gain: Ratio = Field(1.0, gt=0, description="Multiplies every reading at this position.")
    file: str | None = Field(
        None,
        min_length=1,
        description="Which of the files given to `fit` holds this position: its name, or the end of its path, "
        "with `*` for any text. Absent: one file holds all positions.",
    )
    magnet_turn: Angle = Field(0.0, description="Reversal: the magnet was turned about its axis, from +x toward +y.")
    magnet_reversed: StrictBool = Field(
        False, description="Reversal: the magnet was turned end for end about the vertical, before any `magnet_turn`."
    )
    probe_reversed: StrictBool = Field(
        False, description="Reversal: the probe was put in from the opposite end to that which `[probe]` says."
    )
    current: Current | None = Field(
        None, description="Reversal: the magnet's current, with its sign. Absent: the same at all positions."
    )
    background: StrictBool = Field(False, description="Reversal: the magnet was taken away.")

    @property
    def is_home(self) -> bool:
        """Whether the magnet is powered and nothing is turned but by `roll`."""
        return self.current != 0 and not (
            self.magnet_turn or self.magnet_reversed or self.probe_reversed or self.background
        )

    @property
    def place(self) -> windings.Place:
        return windings.Place(*self.offset, self.roll, self.gain)


class Acquisition(Section):
    """The encoder and the integrator."""

    steps: Count | None = Field(None, le=MAX_STEPS, description="Encoder steps in a turn.")
    turns: Count | None = Field(None, le=MAX_TURNS, description="Turns to simulate at each position.")
    noise: dict[str, Flux] = Field(
        {},
        description="By channel, the standard deviation of one step's reading. "
        "A fit uses it only where the turns show no scatter, as with a single turn.",
    )
    input_resistance: Resistance | None = Field(
        None, description="Of each integrator, which then loads the coils. Needs the `resistance` of every coil."
    )
    temperature: Temperature | None = Field(
        None,
        description="Of the coils, whose thermal noise then adds to `noise`. "
        "Needs the `resistance` of every coil, `steps` and `imperfections.turn_time`.",
    )
    seed: Annotated[int, Field(strict=True)] = Field(0, ge=0, description="Seeds the simulated noise.")
