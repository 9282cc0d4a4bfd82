"""The [analysis] table: corrections to the raw turns, and the steps of the per-turn analysis."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from bench.limits import MAX_ORDERS
from bench.scenario.schema.quantities import Count, Current, Time
from bench.scenario.schema.section import Section
from bench.signals.lag import LONGEST_LAG


class Analysis(Section):
    """What is done to measured turns before they are fitted, and to each turn by itself."""

    drift: Literal["time", "even"] | None = Field(
        None,
        description="Share the integrator's drift among the steps by their durations, or evenly. "
        "Absent: by time where it is recorded, but evenly in an FFMM run, as that lab does.",
    )
    ramp: StrictBool = Field(True, description="Correct for a changing current, where it is recorded.")
    current_lag: Annotated[Time, Field(ge=-LONGEST_LAG, le=LONGEST_LAG)] | None = Field(
        None,
        description="By how long the field follows a ramping current, as eddy currents make it. "
        "Absent: it is found where the rate of the ramp varies, and else only warned of.",
    )
    plateaus: StrictBool = Field(
        True, description="Give a result for each plateau of the current, and leave out the turns between."
    )
    plateau_tolerance: Annotated[Current, Field(gt=0)] | None = Field(
        None,
        description="How far the current may move in one turn of a plateau. "
        "Absent: 1e-4 of its largest value, or 2 mA, or its noise, whichever is most.",
    )
    plateau_turns: Count = Field(2, description="The fewest turns that make a plateau.")
    normalisation: Literal["normal", "skew"] | None = Field(
        None, description="Whether the main harmonic is B_m or A_m. Absent: as `magnet.skew` or the lab's file says."
    )
    centre_order: Count | None = Field(
        None,
        lt=MAX_ORDERS,
        description="The order that vanishes at the centre, in a lab's file and in the per-turn table. "
        "Absent: one below the main order; a dipole is then not centred.",
    )
    centring: Literal["first-order", "iterated", "none"] = Field(
        "first-order",
        description="Per-turn table: rotate and centre once, repeat both until they settle, or do not centre.",
    )
    rotate: StrictBool = Field(True, description="Per-turn table: turn the frame onto the main field.")
