"""Warnings. Each has a code, which programs read, and a text, which is for people and may be reworded."""

from collections.abc import Iterable, Sequence
from typing import Literal, Self

Code = Literal[
    "uncoded",
    "error",
    "no-measurement",
    # Reading a file
    "partial-turn",
    "fewer-turns-than-planned",
    "unused-columns",
    "closing-flux-inferred",
    "angular-offset-not-applied",
    "main-harmonic-guessed",
    "lab-table-disagrees",
    "untested-format",
    "wrong-steps",
    "current-uncertain",
    "time-uncertain",
    "channels-swapped",
    "readings-rounded",
    "numbered-from-zero",
    # Screening and correcting the turns
    "turn-left-out",
    "no-sound-turn",
    "steps-slipped",
    "spikes-not-removed",
    "dead-channel",
    "no-turn-scatter",
    "plateau",
    "lag-corrected",
    "lag-suspected",
    "not-proportional",
    "ramp-corrected",
    "ramp-not-corrected",
    "ramp-left-out",
    "harmonics-move",
    # The fit
    "no-stated-uncertainty",
    "offset-undetermined",
    "roll-undetermined",
    "position-undetermined",
    "harmonics-undetermined",
    "not-converged",
    "channels-disagree",
    "weak-main-field",
    "large-roll",
    "orders-chosen",
    "bend-ignored",
    "basis-approximate",
    "positions-as-stated",
    "positions-apart",
    "positions-misplaced",
    "extrapolated",
    "blending-truncated",
    "poor-fit",
    "signal-beyond-orders",
    # Doubts about a result
    "wrong-signal",
    "other-order-dominates",
    "large-skew",
    "field-too-large",
    "far-centre",
    # Calibration
    "calibration-undetermined",
    "calibration-relative",
    "calibration-incomplete",
    # Reversals
    "positions-disagree",
    "repeatability-assumed",
    "repeatability-exceeded",
    "currents-differ",
    # Campaigns and exports
    "near-limit",
    "names-disagree",
    "too-few-magnets",
    "orders-not-exported",
    "thin-in-bend",
    "field-approximated",
    "off-orbit",
    "length-not-used",
    # Uncertainty, validation and the balanced length
    "imperfections-left-out",
    "imperfections-exceeded",
    "nothing-varies",
    "orders-fixed",
    "draws-failed",
    "linear-untrusted",
    "coil-blind",
    "coil-not-radial",
    # Maps, conductors and stations
    "count-differs",
    "scale-not-applied",
    "scale-repeats-unit",
    "components-missing",
    "components-swapped",
    "map-misfit",
    "plane-missing",
    "points-off-grid",
    "interpolation-uncertain",
    "divergence-or-curl",
    "few-nodes",
    "skew-from-midplane",
    "circuit-open",
    "aperture-reduced",
    "origin-off-centre",
    "main-field-differs",
    "integral-truncated",
    "field-unexplained",
    "expansion-uncertain",
    # Reconstructions
    "station-missing",
    "station-left-out",
    "point-left-out",
    "outside-bore",
    "bore-assumed",
    "design-differs",
    "design-scaled",
    "design-uncertain",
    "fringe-not-covered",
    "readings-scatter",
    "alignment-not-fitted",
    "stations-apart",
    # Designs
    "target-missed",
    "target-below-floor",
    "bucking-missed",
    "coil-ends-overlap",
    "probe-blind",
    "other-harmonics-worse",
    "search-unsettled",
    "monte-carlo-disagrees",
    "tolerances-unconfirmed",
    "source-too-rough",
]

MISFITS: frozenset[Code] = frozenset({"poor-fit", "signal-beyond-orders", "positions-misplaced"})
"""The warnings that say that the model does not describe the signal."""


class Notice(str):
    """The text of a warning, with its `code`. It is a `str` in every other way."""

    code: Code

    def __new__(cls, code: Code, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[Code, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(warning: str) -> Code:
    """The code of a warning. One that a user's own program made as a plain string has none."""
    return warning.code if isinstance(warning, Notice) else "uncoded"


def as_notice(warning: str) -> Notice:
    return warning if isinstance(warning, Notice) else Notice("uncoded", warning)


def about(subject: str, warning: str) -> Notice:
    """The same warning, with what it concerns in front: "position left: ..."."""
    return Notice(code_of(warning), f"{subject}: {warning}" if subject else warning)


def listed(parts: Sequence[str], conjunction: str = "and") -> str:
    """'a, b and c'."""
    return f" {conjunction} ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def first_few(items: Iterable[object], most: int = 8) -> str:
    """'a, b, c and 4 more'."""
    names = list(map(str, items))
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
