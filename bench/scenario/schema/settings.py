"""A whole scenario, and the checks that span its tables."""

import math
from collections.abc import Iterator
from typing import Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from bench.errors import suggestion
from bench.fields.names import harmonic_index
from bench.scenario.schema.analysis import Analysis
from bench.scenario.schema.calibration import Calibration
from bench.scenario.schema.design import Design
from bench.scenario.schema.fit import Fit
from bench.scenario.schema.imperfections import Imperfections
from bench.scenario.schema.input import Input
from bench.scenario.schema.limits import Limits
from bench.scenario.schema.magnet import ELLIPTIC_BASES, Magnet
from bench.scenario.schema.probe import Acquisition, Position, Probe
from bench.scenario.schema.reversals import Reversals, check_position_files, check_reversal
from bench.scenario.schema.section import BadKey, Missing, Section, Written, written
from bench.scenario.schema.sensors import Sensors
from bench.scenario.schema.stations import Orbit, Stations
from bench.scenario.schema.uncertainty import Uncertainty

SCENARIO_VERSION = 1
_ELECTRICAL_NEEDS = {
    "acquisition.input_resistance": ("resistance", ()),
    "acquisition.temperature": ("resistance", ("acquisition.steps", "imperfections.turn_time")),
    "imperfections.etching": ("trace_width", ("acquisition.input_resistance",)),
}
"""What each of these keys needs of every coil, and beside."""


class Settings(Section):
    """Every table is optional here; `needs.py` says which of them each command needs."""

    format_version: int = Field(1, strict=True, ge=1, description="The version of the scenario format.")
    description: str = Field("", description="A line about the scenario, shown in lists and reports.")
    magnet: Magnet | None = None
    probe: Probe | None = None
    calibration: Calibration | None = None
    positions: dict[str, Position] = Field({}, max_length=200)
    reversals: Reversals | None = None
    acquisition: Acquisition = Field(default_factory=Acquisition)
    imperfections: Imperfections = Field(default_factory=Imperfections)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    input: Input = Field(default_factory=Input)
    analysis: Analysis = Field(default_factory=Analysis)
    fit: Fit = Field(default_factory=Fit)
    limits: Limits | None = None
    design: Design | None = None
    orbit: Orbit = Field(default_factory=Orbit)
    stations: Stations | None = None
    sensors: Sensors = Field(default_factory=Sensors)
    _reversed_without_wires: bool = PrivateAttr(False)

    @property
    def probe_reversed(self) -> bool:
        """`probe.reversed`, whatever describes the probe."""
        return self.probe.reversed if self.probe else self._reversed_without_wires

    @property
    def is_reversal(self) -> bool:
        """Whether the positions are arrangements that separate the magnet from the bench."""
        return bool(self.reversals) or any(not each.is_home or each.current for each in self.positions.values())

    @property
    def has_position_files(self) -> bool:
        return any(position.file for position in self.positions.values())

    @model_validator(mode="wrap")
    @classmethod
    def _only_reversed(cls, tables: object, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """A `[probe]` with no other key than `reversed` leaves the probe to `[calibration]` or to a lab's file."""
        probe = tables.get("probe") if isinstance(tables, dict) else None
        if not (isinstance(tables, dict) and isinstance(probe, dict) and list(probe) == ["reversed"]):
            return handler(tables)
        if not isinstance(probe["reversed"], bool):
            raise BadKey("probe.reversed", f"must be true or false, got {probe['reversed']!r:.60}")
        settings = handler(tables | {"probe": None})
        settings._reversed_without_wires = probe["reversed"]
        return settings

    @property
    def sensitivities(self) -> Calibration | None:
        """`[calibration]`, if it gives the probe by its K_n."""
        return self.calibration if self.calibration and self.calibration.file else None

    @property
    def farthest_offset(self) -> float:
        """The largest distance of the probe's axis from the orbit, in m."""
        x, y = self.probe.offset if self.probe else (0.0, 0.0)
        offsets = [position.offset for position in self.positions.values()]
        return max((math.hypot(x + dx, y + dy) for dx, dy in offsets), default=math.hypot(x, y))

    @model_validator(mode="after")
    def _geometry(self) -> Self:
        if self.magnet is None or self.probe is None or self.magnet.bend_radius is None:
            return self
        bend, radius = self.magnet.bend_radius, self.probe.radius
        if radius > 0.4 * bend:
            raise BadKey("probe.coils", f"a wire {radius:g} m from the axis does not fit a bend_radius of {bend:g} m")
        if self.farthest_offset + radius > 0.4 * bend:
            key = "positions" if self.positions else "probe.offset"
            raise BadKey(key, f"an offset of {self.farthest_offset:g} m does not fit a bend_radius of {bend:g} m")
        sagitta = math.hypot(bend, self.probe.length / 2) - bend
        if sagitta > min(3 * max(self.magnet.extent, radius), 0.2 * bend):
            raise BadKey(
                "probe.length",
                f"with a bend_radius of {bend:g} m, the ends of a straight probe {self.probe.length:g} m long "
                f"are {sagitta:.3g} m from the orbit, far outside the aperture",
            )
        return self

    @model_validator(mode="after")
    def _scales(self) -> Self:
        """Millimetres written as a bare number, where no bend radius shows them up."""
        if self.probe and self.probe.length > 100:
            raise BadKey("probe.length", f"is {self.probe.length:g} m; a bare number is in metres")
        if self.magnet and self.probe and not 0.01 < self.probe.radius / self.magnet.reference_radius < 100:
            raise BadKey(
                "magnet.reference_radius",
                f"is {self.magnet.reference_radius:g} m, but probe.coils reach {self.probe.radius:g} m from the "
                "axis; a bare number is in metres",
            )
        return self

    @model_validator(mode="after")
    def _noisy_channels(self) -> Self:
        for channel in self.acquisition.noise:
            if self.probe and channel not in self.probe.channels:
                cause = f"no such channel; {suggestion(channel, self.probe.channels)}"
                raise BadKey(f"acquisition.noise.{channel}", cause)
        return self

    @model_validator(mode="after")
    def _load(self) -> Self:
        designs_probe = self.design is not None and self.design.goal == "board"
        if self.acquisition.input_resistance and self.probe is None and not designs_probe:
            raise BadKey("acquisition.input_resistance", "needs the coils in [probe], each with its resistance")
        return self

    @model_validator(mode="after")
    def _positions(self) -> Self:
        distinct = {name.strip().lower() for name in self.positions} - {""}
        if len(distinct) < len(self.positions):
            raise BadKey("positions", "names must not be empty, and must differ by more than letter case")
        reference = self.fit.reference_position
        if reference is not None:
            if reference not in self.positions:
                hint = suggestion(reference, self.positions) if self.positions else "there is no [positions] table"
                raise BadKey("fit.reference_position", f"no position '{reference}'; {hint}")
            position = self.positions[reference]
            if position.gain != 1 or position.roll != 0:
                raise BadKey(f"positions.{reference}", "the reference position has gain 1 and roll 0 by definition")
        return self

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        basis = written(table, "fit.basis")
        if basis in ELLIPTIC_BASES and "magnet" in table and written(table, "magnet.semi_axes") is None:
            yield Missing("magnet.semi_axes", f"fit.basis {basis} needs it")
        coils = written(table, "probe.coils")
        for key, (of_coils, others) in _ELECTRICAL_NEEDS.items():
            if written(table, key) in (None, []) or not isinstance(coils, dict):
                continue
            needed = [*(f"probe.coils.{name}.{of_coils}" for name in coils), *others]
            yield from (Missing(each, f"{key} needs it") for each in needed if written(table, each) is None)

    @model_validator(mode="after")
    def _reversal(self) -> Self:
        check_position_files(self.positions)
        if self.is_reversal:
            check_reversal(self.positions, self.fit, self.imperfections)
        return self

    @model_validator(mode="after")
    def _imperfections(self) -> Self:
        if self.probe and self.magnet:
            self.imperfections.check(self.probe, self.magnet)
        return self

    @model_validator(mode="after")
    def _orders(self) -> Self:
        orders, steps = self.fit.orders, self.acquisition.steps
        if isinstance(orders, int):
            if steps and steps <= 2 * orders:
                cause = f"{steps} steps cannot resolve fit.orders = {orders}; that needs at least {2 * orders + 1}"
                raise BadKey("acquisition.steps", cause)
            if self.magnet and orders < self.magnet.main_order:
                raise BadKey("fit.orders", f"must be at least magnet.main_order ({self.magnet.main_order})")
            for name in self.fit.zero:
                _, column = harmonic_index(name)
                if column >= orders:
                    raise BadKey("fit.zero", f"{name} is beyond fit.orders = {orders}")
        for name in self.fit.zero:
            if self.magnet and harmonic_index(name) == (int(self.magnet.skew), self.magnet.main_order - 1):
                raise BadKey("fit.zero", f"{name} is the main harmonic (see magnet.main_order and magnet.skew)")
        return self
