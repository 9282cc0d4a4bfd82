"""What a calibrating fit cannot tell apart, in words, and what would help."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.notices import Notice, listed
from bench.studies.calibration.parts import Kind, Part

_OPEN = 0.1
"""A number is undetermined if this share of its variance is due to what was merely assumed."""
_NEGLIGIBLE = 1e-3
"""But not if its uncertainty is below this share of the size that is assumed for it."""
_TIED = 0.05
"""The correlation from which two undetermined numbers are named together."""
_HELP: dict[Kind, str] = {
    "winding_offset": "a second channel that sees the main order of a quadrupole or a higher magnet",
    "channel_gain": "a strong harmonic that the channel shares with another",
    "coil_area": "channels that read the coils one by one, in a dipole or at several [positions]",
    "coil_radius": "channels that read the coils one by one, at several [positions] in a quadrupole",
}
_ALIKE: tuple[set[Kind], ...] = ({"coil_area", "channel_gain"}, {"coil_radius", "winding_offset"})
"""Kinds of which one can undo the other in any magnet."""


class Errors(NamedTuple):
    """Of one number: what each assumption adds to it, its whole uncertainty, and a large error of it."""

    assumed: Float[np.ndarray, "assumptions"]
    uncertainty: float
    large: float

    @property
    def open(self) -> bool:
        share = np.sum(self.assumed**2) > _OPEN * self.uncertainty**2
        return bool(share and self.uncertainty > _NEGLIGIBLE * self.large)


def _groups(errors: Mapping[str, Errors]) -> list[list[str]]:
    """The numbers that move together along the directions that the data do not see."""
    names = list(errors)
    directions = np.array([each.assumed / np.linalg.norm(each.assumed) for each in errors.values()])
    tied = np.abs(directions @ directions.T) > _TIED
    for _ in names:
        tied = tied @ tied
    return [[names[index] for index in np.flatnonzero(row)] for row in dict.fromkeys(map(tuple, tied))]


def inseparable(of_parts: Mapping[Part, Errors], of_magnet: Mapping[str, Errors]) -> Iterator[Notice]:
    """A warning for each group of undetermined parts. `of_magnet` has the main field and the alignment, in words."""
    parts = {part.in_words: part for part, errors in of_parts.items() if errors.open}
    if not parts:
        return
    errors = {words: of_parts[part] for words, part in parts.items()}
    errors |= {words: each for words, each in of_magnet.items() if each.open}
    for first, *others in _groups(errors):
        if first not in parts:
            continue
        problem = f"cannot separate {first} from {listed(others)}" if others else f"do not determine {first}"
        kinds = {parts[name].kind for name in (first, *others) if name in parts}
        advice = _advice(kinds, with_magnet=bool(set(others) & set(of_magnet)))
        yield Notice("calibration-undetermined", f"the data {problem}. {advice}, or state fit.calibration_prior")


def _advice(kinds: set[Kind], with_magnet: bool) -> str:
    for alike in _ALIKE:
        if alike <= kinds:
            return f"Keep only one of {listed(sorted(alike))} in fit.calibrate"
    needed = kinds - {"coil_area"} if "coil_radius" in kinds else kinds
    helps = [text for kind, text in _HELP.items() if kind in needed]
    if with_magnet:
        helps.append("a reference magnet (magnet.u_main_field) at a known offset and roll")
    return f"That needs {'; or '.join(helps)}. Or else name fewer parts in fit.calibrate"


def relative(held: Sequence[Part]) -> Iterator[Notice]:
    for part in held:
        text = (
            f"the data cannot separate {part.in_words} from the main field, so it is taken as drawn, and each other "
            f"{part.kind} is relative to it; a reference magnet (magnet.main_field and magnet.u_main_field) gives both"
        )
        yield Notice("calibration-relative", text)
