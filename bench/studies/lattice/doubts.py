"""What the user of an export should be told."""

from collections.abc import Iterator

from bench.notices import Code, Notice, about, code_of
from bench.studies.fit.result import FitResult
from bench.studies.lattice.thick import Thick

_HARMLESS: set[Code] = {
    "partial-turn",
    "fewer-turns-than-planned",
    "unused-columns",
    "turn-left-out",
    "steps-slipped",
    "no-turn-scatter",
    "orders-chosen",
}
"""These tell how the readings were taken, and leave no doubt about the harmonics."""
_OFF_ORBIT = 2e-3
"""A kick in rad."""


def repeated(result: FitResult) -> Iterator[Notice]:
    """Those of a result's own warnings that bear on its export."""
    harmless = _HARMLESS if result.integrated else _HARMLESS | {"integral-truncated"}
    return (about(result.source, warning) for warning in result.warnings if code_of(warning) not in harmless)


def thin_in_bend(name: str, to: str, whole: str, errors_only: bool) -> Notice:
    cause = "a thin multipole has no bend, so it kicks the beam off its orbit and lacks the bend's focusing"
    if errors_only:
        cause = "the code takes these sector harmonics for straight multipoles"
    if to.startswith("madx"):
        cause += ", a thick SBEND ignores most of them, and MAKETHIN drops them without --relative or --slices"
    return Notice("thin-in-bend", f"{name} is a curved magnet, and {cause}; use --to {whole} for the whole magnet")


def off_orbit(magnet: Thick) -> Iterator[Notice]:
    bends = magnet.strengths.polynomial.item(0, 0)
    if abs(bends - magnet.angle) > _OFF_ORBIT:
        advice = "check --rigidity and its sign" if magnet.curvature else "state magnet.bend_radius to follow the beam"
        text = f"its field bends by {bends:.4g} rad and its reference orbit by {magnet.angle:.4g}; {advice}"
        yield Notice("off-orbit", f"{magnet.strengths.name}: {text}")
