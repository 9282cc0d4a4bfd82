"""The `[imperfections]` table: how the real bench differs from the one that the fit assumes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, StrictFloat, WrapValidator, model_validator

from bench.arrays import namespace
from bench.errors import suggestion
from bench.scenario.schema.magnet import Magnet
from bench.scenario.schema.probe import Probe
from bench.scenario.schema.quantities import Angle, Flux, Length, Point, Ratio, Time, Voltage
from bench.scenario.schema.section import BadKey, Missing, Section, Written
from bench.sensors.imperfections import TRANSVERSE

Quantity = TypeVar("Quantity")
OF_COILS = ("wire_position", "coil_area", "winding_section")
OF_CHANNELS = ("integrator_offset", "integrator_gain")
_NEED_AN_ORDER = ("transverse_vibration", "torsional_vibration", "speed_ripple", "current_ripple")
_LARGEST = 0.5
"""No imperfection reaches this share of what it changes, or this many radians."""


def _both(value: Any, handler: Any) -> Any:
    return handler(value if isinstance(value, list | tuple) else [value, value])


Pair = Annotated[Point, WrapValidator(_both)]


def _array(quantity: object) -> np.ndarray:
    return namespace(quantity).asarray(0.0 if quantity is None else quantity)


class Error(Section, Generic[Quantity]):
    """One imperfection: a value, a distribution, or a distribution about a value."""

    value: Quantity | None = Field(None, description="The fixed part. A bare quantity is short for this.")
    sigma: Quantity | None = Field(None, description="The standard deviation of a normal distribution.")
    half_width: Quantity | None = Field(None, description="The half width of a uniform distribution.")
    per: Literal["probe", "position", "turn"] | None = Field(
        None,
        description='Drawn once for the `"probe"`, anew at each `"position"`, or anew for each `"turn"`. '
        'Absent: `"probe"`, but `"turn"` for `encoder_jitter`.',
    )
    on: str | None = Field(None, description="The one coil or channel that it applies to. Absent: each.")

    @property
    def mean(self) -> np.ndarray:
        return _array(self.value)

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation."""
        return _array(self.half_width) / np.sqrt(3) if self.sigma is None else _array(self.sigma)

    @property
    def reach(self) -> float:
        """The size that it will hardly exceed."""
        return float(np.max(np.abs(self.mean) + 3 * self.spread))

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if self.sigma is not None and self.half_width is not None:
            raise BadKey("half_width", "give sigma or half_width, not both")
        if self.value is None and self.sigma is None and self.half_width is None:
            raise ValueError("give a value, a sigma or a half_width")
        if np.any(self.spread < 0):
            raise BadKey("half_width" if self.sigma is None else "sigma", "must not be negative")
        return self


class Oscillation(Error[Quantity], Generic[Quantity]):
    """An imperfection that goes as amplitude * cos(order * theta + phase). The amplitude is the quantity."""

    order: Annotated[StrictFloat, Field(gt=0, le=10_000)] | None = Field(
        None, description="Cycles in a turn. Only `encoder_eccentricity` may leave it out, and then has 1."
    )
    phase: Angle | None = Field(None, description="The phase at step 0. Absent: unknown, and drawn uniformly.")


def _several(model: Any) -> Any:
    """A list of tables, for which one table or one bare quantity may stand."""

    def validate(given: Any, handler: Any) -> Any:
        if isinstance(given, list) and any(isinstance(entry, dict) for entry in given):
            return handler(given)
        return [model.model_validate(given if isinstance(given, dict) else {"value": given})]

    return Annotated[list[model], Field(max_length=50), WrapValidator(validate)]


if TYPE_CHECKING:
    Lengths = list[Error[Any]]
    Pairs = list[Error[Any]]
    Angles = list[Error[Any]]
    Ratios = list[Error[Any]]
    Voltages = list[Error[Any]]
    PairWaves = list[Oscillation[Any]]
    AngleWaves = list[Oscillation[Any]]
    RatioWaves = list[Oscillation[Any]]
else:
    Lengths, Pairs, Angles, Ratios, Voltages = (
        _several(Error[quantity]) for quantity in (Length, Pair, Angle, Ratio, Voltage)
    )
    PairWaves, AngleWaves, RatioWaves = (_several(Oscillation[quantity]) for quantity in (Pair, Angle, Ratio))


class Imperfections(Section):
    """What the fit does not know. Each is a quantity, a table such as `{ sigma = "10 um" }`, or a list of tables."""

    wire_position: Pairs = Field([], description="(x, y) of each side of each coil, in the probe's frame.")
    coil_area: Ratios = Field([], description="The relative error of each coil's area.")
    winding_section: Pairs = Field(
        [], description="The size of each coil's bundle of wires, in the coil's plane and across it."
    )
    winding_offset: Pairs = Field([], description="(x, y) of all coils together on the shaft, in the probe's frame.")
    layer_registration: Pairs = Field(
        [],
        description="(x, y) of each layer of the printed coils, in the probe's frame. "
        "On a board at angle 0, x is the layer's registration and y the error of its height in the stack.",
    )
    board_scale: Ratios = Field([], description="The relative error of all the winding's sizes together.")
    etching: Lengths = Field(
        [],
        description="The error of the width of all printed traces. It changes their resistance, and so the load. "
        "Uneven etching moves the traces, and belongs in `wire_position`.",
    )
    offset: Pairs = Field([], description="Added to `probe.offset`.")
    roll: Angles = Field([], description="Added to `probe.roll`.")
    pitch: Angles = Field([], description="The axis rises toward +y with z.")
    yaw: Angles = Field([], description="The axis turns toward +x with z.")
    axial_position: Lengths = Field([], description="The z of the probe's middle.")
    sag: Lengths = Field([], description="How far the middle of the shaft hangs below its ends.")
    twist: Angles = Field([], description="The angle by which the end at +z leads the other.")
    transverse_vibration: PairWaves = Field([], description="The axis moves in the magnet's (x, y).")
    torsional_vibration: AngleWaves = Field([], description="The coils lead the encoder.")
    encoder_eccentricity: AngleWaves = Field(
        [], description="The angle's error: the disc's eccentricity over its radius."
    )
    encoder_jitter: Angles = Field([], description="The error of each trigger's angle, drawn for each step.")
    speed_ripple: RatioWaves = Field(
        [], description="The relative speed. It acts through `integrator_offset` and `current_ripple`."
    )
    current_ripple: RatioWaves = Field([], description="The relative field, periodic in time.")
    integrator_offset: Voltages = Field([], description="Each channel's offset voltage. Needs `turn_time`.")
    integrator_gain: Ratios = Field([], description="The relative error of each channel's gain.")
    bend_radius: Lengths = Field([], description="The true bend radius less `magnet.bend_radius`.")
    quantisation: dict[str, Flux] = Field({}, description="By channel, the resolution of one step's reading.")
    turn_time: Time | None = Field(None, gt=0, description="The time that one turn takes.")

    def entries(self) -> Iterator[tuple[str, str, Error[Any]]]:
        """Each stated imperfection: its key, its place for messages, and its table."""
        for key, stated in self:
            for index, entry in enumerate(stated if isinstance(stated, list) else ()):
                yield key, f"{key}[{index}]" if len(stated) > 1 else key, entry

    @property
    def stated(self) -> bool:
        return any(self.entries()) or any(self.quantisation.values())

    def reach(self, *keys: str) -> float:
        """The size that these imperfections together will hardly exceed."""
        return sum(entry.reach for key, _, entry in self.entries() if key in keys)

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        for key in _NEED_AN_ORDER:
            yield from _without_order(key, table.get(key, []))
        if table.get("integrator_offset", []) != [] and table.get("turn_time") is None:
            yield Missing("turn_time", "integrator_offset needs it")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, place, entry in self.entries():
            if entry.on is not None and key not in OF_COILS + OF_CHANNELS:
                raise BadKey(f"{place}.on", f"applies only to {', '.join(OF_COILS + OF_CHANNELS)}")
            if key == "encoder_jitter" and entry.value is not None:
                raise BadKey(place, 'has no fixed value; write it like { sigma = "10 urad" }')
            if isinstance(entry, Oscillation):
                _check_order(key, place, entry)
        return self

    def check(self, probe: Probe, magnet: Magnet) -> None:
        """Refuse names that the probe does not have, and sizes that suggest a missing unit."""
        names = [(f"quantisation.{name}", name, "channel") for name in self.quantisation]
        for key, place, entry in self.entries():
            if entry.on is not None:
                names.append((f"{place}.on", entry.on, "coil" if key in OF_COILS else "channel"))
        for place, name, kind in names:
            if name not in (known := probe.coils if kind == "coil" else probe.channels):
                raise BadKey(f"imperfections.{place}", f"no {kind} '{name}'; {suggestion(name, known)}")
        if self.bend_radius and (magnet.bend_radius is None or magnet.has_source):
            raise BadKey("imperfections.bend_radius", "needs a curved magnet that is given by its harmonics")
        if self.layer_registration and not any(coil.pitch for coil in probe.coils.values()):
            raise BadKey("imperfections.layer_registration", "needs a printed coil, which is one with a pitch")
        scales = dict.fromkeys(TRANSVERSE, max(probe.radius, magnet.extent)) | {
            "etching": min(coil.trace_width or np.inf for coil in probe.coils.values()),
            "axial_position": 4 * probe.length,
            "bend_radius": magnet.bend_radius or 0.0,
            "integrator_offset": np.inf,
        }
        for key, _, _ in self.entries():
            if self.reach(key) > (limit := _LARGEST * scales.get(key, 1.0)):
                raise BadKey(
                    f"imperfections.{key}",
                    f"reaches {self.reach(key):.3g} in SI units (value and three standard deviations), "
                    f"beyond the limit of {limit:.3g}; check its unit",
                )


def _without_order(key: str, given: object) -> Iterator[Missing]:
    entries = given if isinstance(given, list) and all(isinstance(entry, dict) for entry in given) else [given]
    for index, entry in enumerate(entries):
        if not isinstance(entry, dict) or entry.get("order") is None:
            place = f"{key}[{index}]" if len(entries) > 1 else key
            yield Missing(f"{place}.order", "give the cycles in a turn, as in { value = ..., order = 2 }")


def _check_order(key: str, place: str, entry: Oscillation[Any]) -> None:
    if entry.order is None:
        return
    if key == "transverse_vibration" and (entry.order % 1 or entry.order > 200):
        raise BadKey(f"{place}.order", f"must be a whole number up to 200, got {entry.order:g}")
    if entry.order % 1 and (entry.per != "turn" or entry.phase is not None):
        raise BadKey(f"{place}.order", 'is not whole, so its phase moves on: set per = "turn" and no phase')
