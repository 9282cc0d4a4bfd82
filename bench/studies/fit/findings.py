"""What further analyses add to a fit's result. `FitResult.extras` holds them under their JSON keys."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from bench.arrays import Bool, Float
from bench.studies.calibration.record import ProbeCalibration

Extras = dict[str, Any]
NOISE_ONLY, NOISE_AND_IMPERFECTIONS = "noise only", "noise and the stated imperfections"
NOISE_AND_CALIBRATION = "noise and the calibration"
ALL_STATED = "noise, the calibration and the stated imperfections"


class Verdict(NamedTuple):
    """How a result stands to the scenario's limits, and the reasons for anything but a pass."""

    outcome: Literal["pass", "fail", "undecided"]
    reasons: tuple[str, ...]

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        return cls(extras["verdict"], tuple(extras.get("reasons", ()))) if "verdict" in extras else None

    def as_extras(self) -> Extras:
        return {"verdict": self.outcome, "reasons": list(self.reasons)}


class Bucking(NamedTuple):
    """By channel, the main harmonic in the absolute channel over what this one reads of it."""

    ratios: Mapping[str, float]

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        if "bucking_ratios" not in extras:
            return None
        return cls({name: _number(ratio) for name, ratio in extras["bucking_ratios"].items()})

    def as_extras(self) -> Extras:
        return {"bucking_ratios": dict(self.ratios)}


class ChannelGaps(NamedTuple):
    """For each order, how far another channel's reading is from the one that was used, in T; NaN if none reads it."""

    sizes: Float[np.ndarray, "orders"]

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        return cls(np.asarray(extras["channel_gaps"], float)) if "channel_gaps" in extras else None

    def as_extras(self) -> Extras:
        return {"channel_gaps": self.sizes}


class UncertaintyScope(NamedTuple):
    """What a result's uncertainties cover, and which errors that the data showed they were widened for."""

    covers: str
    widened_for: tuple[str, ...] = ()

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        return cls(extras["u_covers"], tuple(extras.get("u_widened_for", ()))) if "u_covers" in extras else None

    def as_extras(self) -> Extras:
        return {"u_covers": self.covers, "u_widened_for": list(self.widened_for)}

    def __str__(self) -> str:
        return f"{self.covers}, widened for {' and '.join(self.widened_for)}" if self.widened_for else self.covers


class ApertureField(NamedTuple):
    """The fitted field in T at points x, y in m over the reference ellipse, and its standard uncertainty `u`."""

    x: Float[np.ndarray, "points"]
    y: Float[np.ndarray, "points"]
    Bx: Float[np.ndarray, "points"]
    By: Float[np.ndarray, "points"]
    u: Float[np.ndarray, "points"]
    extrapolated: Bool[np.ndarray, "points"]
    """Whether the point lies outside the coil's circle at every position."""

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        if "aperture" not in extras:
            return None
        x, y, bx, by, u, extrapolated = (np.asarray(extras["aperture"][name], float) for name in cls._fields)
        return cls(x, y, bx, by, u, extrapolated.astype(bool))

    def as_extras(self) -> Extras:
        return {"aperture": self._asdict()}


class UncertaintyPart(NamedTuple):
    """Standard uncertainties from one kind of cause, in T, m and rad."""

    B: Float[np.ndarray, "orders"]
    A: Float[np.ndarray, "orders"]
    dx: float
    dy: float
    roll: float

    @classmethod
    def of(cls, keys: Extras) -> Self:
        normal, skew = (np.asarray(keys[name], float) for name in "BA")
        return cls(normal, skew, _number(keys["dx"]), _number(keys["dy"]), _number(keys["roll"]))


class UncertaintyParts(NamedTuple):
    """The two parts of each uncertainty, which add in quadrature: from the noise, and from stated imperfections."""

    noise: UncertaintyPart
    systematic: UncertaintyPart

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        if "u_systematic" not in extras:
            return None
        return cls(UncertaintyPart.of(extras["u_noise"]), UncertaintyPart.of(extras["u_systematic"]))

    def as_extras(self) -> Extras:
        return {"u_noise": self.noise._asdict(), "u_systematic": self.systematic._asdict()}


Finding = Verdict | Bucking | ChannelGaps | UncertaintyScope | ApertureField | UncertaintyParts | ProbeCalibration


def _number(value: float | None) -> float:
    """A stored result has null for NaN."""
    return np.nan if value is None else float(value)
