"""The `[design.board]` table."""

import math
from typing import Self

from pydantic import Field, model_validator

from bench.scenario.schema.quantities import Length, PositiveLength, Resistivity
from bench.scenario.schema.section import BadKey, Section

_LARGEST_RULE = 0.02
_SMALLEST_RULE = 1e-6
_UNBOUNDED = ("longest", "resistivity", "shaft_wall", "layout", "dielectrics")


class BoardKeys(Section):
    """`[design.board]`: the board maker's rules, and how the board is held. The defaults are those of an ordinary
    multilayer board. The other goals take the room for a via from here."""

    trace_width: PositiveLength = Field(0.15e-3, description="The narrowest track.")
    clearance: PositiveLength = Field(0.15e-3, description="The least gap between two pieces of copper.")
    edge_clearance: PositiveLength = Field(0.3e-3, description="The least gap between copper and the board's edge.")
    via_diameter: PositiveLength = Field(0.6e-3, description="Of a via's copper. Every via goes through the board.")
    via_drill: PositiveLength = Field(0.3e-3, description="The diameter of a via's hole.")
    pad_diameter: PositiveLength = Field(1.1e-3, description="Of a pad, to which a wire is soldered.")
    pad_drill: PositiveLength = Field(0.6e-3, description="The diameter of a pad's hole.")
    annular_ring: PositiveLength = Field(0.15e-3, description="The least width of copper round a hole.")
    hole_spacing: PositiveLength = Field(0.5e-3, description="The least gap between two holes.")
    dowel_diameter: PositiveLength = Field(2e-3, description="Of the two holes that locate the board on the shaft.")
    thickness: PositiveLength = Field(1.6e-3, description="Over the outer copper. The layers are evenly spaced in it.")
    copper_thickness: PositiveLength = Field(35e-6, description="Of every layer.")
    dielectrics: list[PositiveLength] | None = Field(
        None,
        max_length=31,
        description="The maker's own stack-up, in place of `thickness`: the gaps between the layers of copper, from "
        "the top. It sets the number of layers, which must be even.",
    )
    longest: PositiveLength = Field(0.6, description="The longest side of a board that the maker takes.")
    resistivity: Resistivity = Field(17.2e-9, description="Of the copper, at `acquisition.temperature`.")
    shaft_wall: Length = Field(0.5e-3, ge=0, description="How far the shaft reaches beyond the board's corners.")
    layout: str | None = Field(
        None, description="The one layout to design, by its name in the report. Absent: the best of the known ones."
    )

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        sizes = [(key, size) for key, size in self if key not in _UNBOUNDED]
        for key, size in [*sizes, *(("dielectrics", gap) for gap in self.dielectrics or ())]:
            if not _SMALLEST_RULE <= size <= _LARGEST_RULE:
                raise BadKey(key, f"is {size:g} m, and must lie between 1 um and 20 mm; a bare number is in metres")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for kind in ("via", "pad"):
            ring = (getattr(self, f"{kind}_diameter") - getattr(self, f"{kind}_drill")) / 2
            if ring < self.annular_ring - 1e-12:
                cause = f"leave a ring of {1e3 * ring:.3g} mm, where {1e3 * self.annular_ring:.3g} mm is asked for"
                raise BadKey(
                    f"{kind}_diameter", f"{kind}_diameter, {kind}_drill and annular_ring conflict: they {cause}"
                )
        if self.trace_width > min(self.via_diameter, self.pad_diameter):
            raise BadKey("trace_width", "conflicts with via_diameter and pad_diameter: a track must not be wider")
        if self.dielectrics is not None:
            if len(self.dielectrics) % 2 == 0:
                raise BadKey("dielectrics", f"gives {len(self.dielectrics) + 1} layers; their number must be even")
            if not math.isclose(self.thickness, BoardKeys.model_fields["thickness"].default):
                raise BadKey("thickness", "follows from dielectrics; keep one of them")
        return self
