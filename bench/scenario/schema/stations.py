"""The `[orbit]` and `[stations]` tables."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bench.limits import MAX_STATIONS
from bench.scenario.schema.quantities import RATIO, Angle, Count, Dimension, Length, PositiveLength
from bench.scenario.schema.section import BadKey, Missing, MissingKeys, Section, Written

RIGIDITY = Dimension("rigidity", '"0.5 T m"', {"Tm": 1.0, "mTm": 1e-3, "Tmm": 1e-3})


class Orbit(Section):
    """The path along which a map or conductors are sliced, integrated and measured."""

    arc_length: PositiveLength | None = Field(
        None, description="The orbit follows `magnet.bend_radius` over this length, and is straight beyond."
    )
    range: tuple[Length, Length] | None = Field(
        None,
        description="The arc lengths between which to integrate, from the magnet's middle. "
        "Absent: all of a map, or well past the ends of the conductors.",
    )
    rigidity: Annotated[float, BeforeValidator(RIGIDITY)] | None = Field(
        None, description="Follow a particle of this p / q in the midplane. It is negative for an electron."
    )
    start: Length = Field(0.0, description="The particle's x at z = 0.")
    angle: Angle = Field(0.0, description="Its angle there from the z axis, toward the bend's centre.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.range and not -1e6 < self.range[0] < self.range[1] < 1e6:
            raise BadKey("range", "must run from the lower arc length to the higher, within 1000 km")
        if self.rigidity == 0:
            raise BadKey("rigidity", "must not be 0")
        if self.rigidity and self.arc_length:
            raise BadKey("arc_length", "does not apply to a tracked orbit; remove it or rigidity")
        if self.rigidity is None and (self.start or self.angle):
            raise MissingKeys([Missing("rigidity", "start and angle belong to a tracked particle")], None)
        return self


class SearchCoil(Section):
    """`[stations.search_coil]`: flat loops in the midplane that follow the orbit, for comparison."""

    width: PositiveLength = Field(description="The width of each loop.")
    offsets: list[Length] = Field(
        min_length=1, max_length=200, description="The distance of each loop's middle from the orbit."
    )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.offsets)) < len(self.offsets):
            raise BadKey("offsets", "holds one offset twice")
        return self


class Stations(Section):
    """Where the probe is placed along the orbit."""

    count: Count | None = Field(
        None, le=MAX_STATIONS, description="The number of stations, evenly spaced about the magnet's middle."
    )
    spacing: PositiveLength | None = Field(
        None, description="The arc length from one to the next. Absent: the probe's ends just meet."
    )
    at: Annotated[list[Length], Field(min_length=1, max_length=MAX_STATIONS)] | None = Field(
        None, description="The arc length of each station, in place of `count`."
    )
    placement: Literal["tangent", "chord"] = Field(
        "tangent", description="The probe's axis touches the orbit in its middle, or meets it at both ends."
    )
    probe_length: PositiveLength | None = Field(
        None,
        description="For `reconstruct`, the length of a probe or a shaft's segment that is known by its K_n alone.",
    )
    segments: dict[str, Length] = Field(
        {},
        description="For `reconstruct`, the name of each segment of an FFMM shaft to the arc length of its middle, "
        "counted from the s in the run's name if runs differ in one.",
    )
    target: Annotated[float, BeforeValidator(RATIO), Field(gt=0, le=0.01)] | None = Field(
        None,
        description="Choose the stations and the probe's length that leave each integral of a reconstruction "
        'this uncertain, such as `"0.05 units"`.',
    )
    build_error: PositiveLength | None = Field(
        None,
        description="For the forecast, how far conductors and poles may lie off their design. "
        "Absent: 0.4 % of `magnet.bore_radius`.",
    )
    screen: bool = Field(True, description="For `reconstruct`, leave out a station that the others contradict.")
    search_coil: SearchCoil | None = Field(None, description="Also measure with a curved search coil.")

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        """Measured stations may tell their own places, and a target chooses them."""
        stands_alone = "spacing" not in table and table.keys() & {
            "placement",
            "probe_length",
            "segments",
            "screen",
            "target",
        }
        if table.get("count") is None and table.get("at") is None and not stands_alone:
            yield Missing("count", "give either count or at")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.count and self.at:
            raise BadKey("count", "give either count or at")
        if self.at and self.spacing:
            raise BadKey("spacing", "goes with count, not with at")
        if any(first >= second for first, second in pairwise(self.at or [])):
            raise BadKey("at", "must increase")
        return self
