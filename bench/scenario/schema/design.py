"""The `[design]` table."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, StrictFloat, model_validator

from bench.limits import MAX_ORDERS
from bench.scenario.schema.board import BoardKeys
from bench.scenario.schema.imperfections import Pair
from bench.scenario.schema.magnet import HarmonicName
from bench.scenario.schema.quantities import Count, Length, PositiveLength, Voltage
from bench.scenario.schema.section import BadKey, Missing, Section, Written, in_order, written

Freedom = Literal["length", "radii", "openings", "angles", "wires", "turns", "pitch", "layers", "positions"]
WINDING: tuple[Freedom, ...] = ("radii", "openings", "angles", "wires", "pitch", "layers")
"""The freedoms that move wires."""
_BOUNDED_BY: dict[Freedom, tuple[str, ...]] = {
    "length": ("length",),
    "turns": ("total_turns",),
    "layers": ("total_turns", "layers", "layer_spacing"),
    "positions": ("bore",),
}
_NOT_FOR_A_BOARD = {
    **dict.fromkeys(("vary", "keep", "starts"), "which chooses the whole probe"),
    "position_count": "which measures at one position",
    "constraints.core_radius": "whose board passes through the axis",
    "constraints.wire_spacing": "which takes design.board.trace_width and clearance",
    "constraints.layer_spacing": "which takes design.board.thickness or dielectrics",
    **dict.fromkeys(("constraints.buck", "constraints.bucking_ratio"), "whose equal coils buck the main field exactly"),
}
_MOST_POSITIONS = 9
_IN_ORDER = in_order("[least, most]")

Target = Annotated[StrictFloat, Field(ge=1e-9, le=1e9)]
Orders = Annotated[list[Annotated[Count, Field(le=MAX_ORDERS)]], Field(min_length=1)]


class Constraints(Section):
    """`[design.constraints]`: what must hold in the answer. One that is absent does not apply."""

    length: Annotated[tuple[PositiveLength, PositiveLength], _IN_ORDER] | None = Field(
        None, description="The shortest and the longest full length."
    )
    bore: Pair | None = Field(
        None, description="The radius of the bore, or its horizontal and vertical half axis. It follows the orbit."
    )
    bore_shape: Literal["ellipse", "rectangle"] = Field("ellipse", description="The outline of the bore.")
    clearance: Length = Field(0.0, ge=0, description="The gap to keep between the shaft and the bore.")
    shaft_radius: PositiveLength | None = Field(
        None, description="All wires lie within it, and it must clear the bore. Absent: the outermost wire must."
    )
    core_radius: PositiveLength | None = Field(None, description="No wire lies nearer to the axis than this.")
    wire_spacing: PositiveLength | None = Field(
        None, description="The least distance between the centres of two traces, or of two bundles of wire."
    )
    total_turns: Count | None = Field(
        None, le=10**6, description="The most turns in all coils together, counted on every layer."
    )
    layers: Count | None = Field(None, le=64, description="The most layers of the printed board.")
    layer_spacing: PositiveLength | None = Field(
        None, description="The distance between layers, where their number varies."
    )
    integrator_range: dict[str, Annotated[Voltage, Field(gt=0)]] = Field(
        {}, description="By channel, the largest voltage. Needs `imperfections.turn_time`."
    )
    buck: dict[str, Orders] = Field(
        {}, description="By channel, the orders that it must not see, as in `{ compensated = [1, 2] }`."
    )
    bucking_ratio: StrictFloat = Field(
        1e4, ge=1, le=1e7, description="The least ratio on paper of an unbucked channel's K_n to the bucked one's."
    )

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        for key, needed in (("bore_shape", "bore"), ("bucking_ratio", "buck")):
            if key in table and table.get(needed) in (None, {}):
                yield Missing(needed, f"{key} needs it")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bore is not None and min(self.bore) <= 0:
            raise BadKey("bore", "must be greater than 0")
        return self


class Design(Section):
    """What `coilbench design` optimises."""

    goal: Literal["balance", "error", "tolerances", "board"] = Field(
        description='`"balance"`: the length at which curvature feeds down as much as `offset_tolerance` does. '
        '`"error"`: the probe with the least total error. `"tolerances"`: the loosest that meet the targets. '
        '`"board"`: a whole printed probe from `[magnet]` alone, with the files to order it.'
    )
    offset_tolerance: PositiveLength | None = Field(
        None, description="The offset that curvature may match, and that the bore must leave room for."
    )
    targets: dict[HarmonicName, Target] = Field(
        {}, description="The total error allowed in each chosen harmonic, in units, as in `{ b3 = 0.1 }`."
    )
    field_target: Target | None = Field(
        None, description="The total error allowed in the field, in units: the root mean square around the ellipse."
    )
    vary: list[Freedom] = Field([], description='What the goal `"error"` may change.')
    keep: list[str] = Field(
        [], description='Coils that stay as they are; for the goal `"tolerances"`, imperfections that do.'
    )
    position_count: Annotated[tuple[Count, Count], _IN_ORDER] | None = Field(
        None, description="The least and the most lateral positions to try. Absent: as many as the scenario has."
    )
    starts: Count | None = Field(
        None,
        le=200,
        description="Descents to make: from the scenario's probe, and from random ones. "
        "Absent: 8, or 3 for one or two variables.",
    )
    constraints: Constraints = Field(default_factory=Constraints)
    board: BoardKeys = Field(default_factory=BoardKeys)

    @property
    def moves_wires(self) -> bool:
        """Whether the search changes where in the magnet's cross-section the wires pass."""
        return bool({*WINDING, "positions"} & set(self.vary))

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        goal, vary = table.get("goal"), table.get("vary")
        if goal == "balance" and table.get("offset_tolerance") is None:
            yield Missing("offset_tolerance")
        if goal in ("error", "tolerances") and not table.get("targets") and table.get("field_target") is None:
            yield Missing("targets", "give errors in units, as in { b3 = 0.1 }, or a field_target")
        has_clearance = written(table, "constraints.clearance") is not None
        if goal != "board" and has_clearance and written(table, "constraints.bore") is None:
            yield Missing("constraints.bore", "clearance needs it")
        if goal == "error" and not vary:
            yield Missing("vary", 'say what may change, as in ["length"]')
        if goal == "error" and isinstance(vary, list | tuple):
            for freedom in get_args(Freedom):
                yield from _unbounded(freedom, table) if freedom in vary else ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.goal == "balance":
            unused = self.model_fields_set - {"goal", "offset_tolerance"}
            for key in Design.model_fields:
                if key in unused:
                    raise BadKey(key, 'has no effect on the goal "balance"; set goal = "error"')
            return self
        if len({name.lower() for name in self.targets}) < len(self.targets):
            raise BadKey("targets", "a harmonic is given twice")
        if self.goal == "board":
            self._check_board()
        if self.goal == "tolerances" and self.vary:
            raise BadKey("vary", 'has no effect on the goal "tolerances", which leaves the probe as it is')
        if self.position_count and "positions" not in self.vary:
            raise BadKey("position_count", 'needs "positions" in vary')
        if self.position_count and self.position_count[1] > _MOST_POSITIONS:
            raise BadKey("position_count", f"at most {_MOST_POSITIONS} positions can be tried")
        return self

    def _check_board(self) -> None:
        stated = {*self.model_fields_set, *(f"constraints.{key}" for key in self.constraints.model_fields_set)}
        for key, reason in _NOT_FOR_A_BOARD.items():
            if key in stated:
                raise BadKey(key, f'has no effect on the goal "board", {reason}; remove it')


def _unbounded(freedom: Freedom, design: Written) -> Iterator[Missing]:
    """The absent constraints without which a search could go on for ever in this freedom."""
    keys = list(_BOUNDED_BY.get(freedom, ()))
    if freedom in WINDING:
        keys.append("wire_spacing")
        if written(design, "constraints.bore") is None:
            keys.append("shaft_radius")
    for key in keys:
        if written(design, f"constraints.{key}") is None:
            other = ", or a bore" if key == "shaft_radius" else ""
            yield Missing(f"constraints.{key}", f'to vary "{freedom}" needs it{other}')
