"""What the data leave undetermined, and which assumption would help."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool
from bench.fields.names import harmonic_names
from bench.inference.parameters import Parameter
from bench.notices import Notice
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup


class Undetermined(NamedTuple):
    """Which parts of the alignment that all positions share cannot be found. It is true if either cannot."""

    offset: bool
    roll: bool

    def __bool__(self) -> bool:
        return self.offset or self.roll

    @classmethod
    def among(cls, parameters: Iterable[Parameter]) -> "Undetermined":
        names = {parameter.name for parameter in parameters}
        return cls(offset=bool(names & {"dx", "dy"}), roll="roll" in names)


def lacking_zeros(zeros: int, offset_needs_zeros: bool, free_roll: bool) -> Undetermined:
    """What no data could determine, with so many harmonics assumed to vanish.

    A shifted or turned field is another field of as many orders, so each free parameter needs a harmonic that
    vanishes. A bend breaks that symmetry only at order R / R_c, far too weakly to rely on.
    """
    spare = zeros - 2 * offset_needs_zeros
    if spare < 0:
        return Undetermined(offset=True, roll=free_roll and not zeros)
    return Undetermined(offset=False, roll=free_roll and spare < 1)


def too_few_assumptions(setup: FitSetup) -> Undetermined:
    return lacking_zeros(len(setup.zero), setup.free_offset and setup.offset_prior is None, setup.free_roll)


def alignment_advice(main_order: int, undetermined: Undetermined) -> list[Notice]:
    """Why the common offset or roll is undetermined, and which assumption would determine it."""
    advice = []
    if undetermined.offset:
        below = main_order - 1
        hint = f'["b{below}", "a{below}"]' if below else 'high even orders, such as ["b10", "a10"]'
        text = (
            "dx and dy are not determined, so the harmonics are about the stated offset. That needs a harmonic that "
            f"vanishes just below one that is well measured (fit.zero = {hint}), a prior (fit.offset_prior), "
            'or fit.offset = "known"'
        )
        advice.append(Notice("offset-undetermined", text))
    if undetermined.roll:
        text = (
            "roll is not determined, so the harmonics are at the stated roll. That needs a main field and a vanishing "
            f'partner to it (add "a{main_order}" to fit.zero, or "b{main_order}" in a skew magnet), '
            'or fit.roll = "known"'
        )
        advice.append(Notice("roll-undetermined", text))
    return advice


def without_freedoms(setup: FitSetup, held: Undetermined) -> FitSetup:
    """The fit with an undetermined offset or roll held where it was stated."""

    def still_zero(column: int) -> bool:
        """Harmonics that were only there to define the angle or the centre are no longer zero."""
        return not (held.roll if column == setup.main_order - 1 else held.offset)

    return replace(
        setup,
        free_offset=setup.free_offset and not held.offset,
        free_roll=setup.free_roll and not held.roll,
        zero=tuple((row, column) for row, column in setup.zero if still_zero(column)),
    )


def marked_as_held(result: FitResult, held: Undetermined) -> FitResult:
    """The result of that fit, with no value for what was held, and with advice."""
    alignment = result.alignment
    if held.offset:
        alignment = alignment._replace(dx=np.nan, dy=np.nan, u_dx=np.nan, u_dy=np.nan)
    if held.roll:
        alignment = alignment._replace(roll=np.nan, u_roll=np.nan)
    advice = alignment_advice(result.main_order, held)
    return replace(result, status="unidentifiable", warnings=(*advice, *result.warnings), alignment=alignment)


def position_advice(setup: FitSetup, undetermined: Iterable[Parameter]) -> list[Notice]:
    """A line for each position whose gain or roll is undetermined."""
    entries: dict[str, list[str]] = {}
    for parameter in undetermined:
        position, _, entry = parameter.name.rpartition(".")
        if position:
            entries.setdefault(position, []).append(entry)
    return [
        Notice(
            "position-undetermined",
            f"the {' and '.join(names)} of position '{position}' cannot be tied to '{setup.reference}': "
            "add a position between them, or fit fewer orders",
        )
        for position, names in entries.items()
    ]


def harmonic_advice(selected: Bool[np.ndarray, "2*orders"]) -> Notice:
    return Notice(
        "harmonics-undetermined",
        f"{harmonic_names(selected)} cannot be determined, since the probe does not see them or cannot tell them "
        "apart: add a channel or position that does, lower fit.orders, or list them in fit.zero",
    )
