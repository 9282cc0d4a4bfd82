"""The `[reversals]` table, and the checks of the keys that a reversal adds to `[positions]`."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from bench.scenario.schema.fit import Fit
from bench.scenario.schema.imperfections import Imperfections
from bench.scenario.schema.probe import Position
from bench.scenario.schema.quantities import Angle, PositiveLength, Ratio
from bench.scenario.schema.section import BadKey, Section
from bench.studies.reversals.plan import Part


class Reversals(Section):
    """How to fit positions at which the magnet or the probe was turned, or the current changed."""

    separate: list[Part] | None = Field(
        None,
        description="What to tell from the magnet's harmonics. Absent: the false harmonics if anything was turned, and "
        "the remanent and stray fields if the current was changed.",
    )
    offset_repeatability: PositiveLength | None = Field(
        None,
        description="The standard deviation of the offset, in x and in y, from one mounting to the next. "
        "Absent: 50 um, with a warning.",
    )
    roll_repeatability: Annotated[Angle, Field(gt=0)] | None = Field(
        None, description="The same for the roll. Absent: 0.5 mrad, with a warning."
    )
    field_repeatability: Annotated[Ratio, Field(gt=0)] | None = Field(
        None,
        description="The relative standard deviation of the main field from one position to the next. "
        "Absent: 0.1 %, with a warning.",
    )


def check_position_files(positions: Mapping[str, Position]) -> None:
    _all_or_none(positions, "file")


def _all_or_none(positions: Mapping[str, Position], key: str) -> None:
    without = [name for name, position in positions.items() if getattr(position, key) is None]
    if 0 < len(without) < len(positions):
        raise BadKey(f"positions.{without[0]}.{key}", "missing; give it for every position, or for none")


def check_reversal(positions: Mapping[str, Position], fit: Fit, imperfections: Imperfections) -> None:
    if len(positions) < 2:
        cause = "a reversal needs at least two; for one measurement from the other end, set probe.reversed"
        raise BadKey("positions", cause)
    if not any(position.is_home for position in positions.values()):
        raise BadKey("positions", "one must have the magnet powered and nothing turned: the turns are counted from it")
    _all_or_none({name: position for name, position in positions.items() if not position.background}, "current")
    for name, position in positions.items():
        if position.background and (position.magnet_turn or position.magnet_reversed or position.current):
            raise BadKey(f"positions.{name}.background", "has no magnet that could be turned or carry a current")
    for key in ("reference_position", "method", "optimiser"):
        if getattr(fit, key) != Fit.model_fields[key].default:
            raise BadKey(f"fit.{key}", "does not apply to a reversal, which fits its positions as [reversals] says")
    if fit.calibrate:
        cause = "does not apply to a reversal; calibrate from one measurement, and name that in calibration.corrections"
        raise BadKey("fit.calibrate", cause)
    if imperfections.bend_radius:
        raise BadKey("imperfections.bend_radius", "cannot be allowed for in a reversal")
