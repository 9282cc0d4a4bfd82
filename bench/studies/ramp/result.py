"""What the analysis of a ramp returns. A number that the data do not determine is NaN here, and null in JSON."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.fields.basis import UNIT, Basis
from bench.notices import Notice
from bench.signals.labels import Labels
from bench.studies.fit.result import Status

Law = Literal["exponential", "logarithmic", "either", "neither"]
_BRANCHES = {1: "rising", -1: "falling", 0: "steady"}
CLEAR_FIELD = 30.0
"""A main field must be this many times its uncertainty to be divided by."""

_PerTurn = Float[np.ndarray, "turns"]
_Harmonics = Float[np.ndarray, "turns 2 orders"]


class Turns(NamedTuple):
    """Each turn at the instant of its middle, in SI units. Without a clock, time is counted in turns."""

    number: Int[np.ndarray, "turns"]
    time: _PerTurn
    """From the start of the first turn."""
    current: _PerTurn
    ramp_rate: _PerTurn
    """0 on a plateau."""
    coefficients: _Harmonics
    """(B_n, A_n); NaN for a turn with a fault."""
    uncertainty: _Harmonics
    alignment: Float[np.ndarray, "turns 6"]
    """dx, dy, roll, u_dx, u_dy and u_roll."""
    fault: np.ndarray
    """Why a turn has no result, or only a part of one; empty if it is sound."""

    @property
    def branch(self) -> np.ndarray:
        """Whether the current, with its sign, is "rising", "falling" or "steady"."""
        return np.array([_BRANCHES[sign] for sign in np.sign(self.ramp_rate).astype(int).tolist()], object)

    @property
    def sound(self) -> Bool[np.ndarray, "turns"]:
        return np.asarray(self.fault == "")


class EddyLag(NamedTuple):
    """By how many s the main field follows the current."""

    seconds: float = math.nan
    u_seconds: float = math.nan
    apparent: float = math.nan
    """The lag if all that is not proportional to the current were one: remanence and hysteresis are in it."""
    reason: str = ""
    """Why `seconds` is not determined."""


class Decay(NamedTuple):
    """How one coefficient moves on a plateau: by amplitude (1 - exp(-t / tau)), or by amplitude ln(1 + t / tau).

    t counts from the start of the plateau's first turn. Amplitude and tau are NaN unless the data fix them and the law.
    """

    harmonic: str
    """Such as "B3"."""
    law: Law
    change: float
    """From the first turn fitted to the last, in T or T m."""
    u_change: float
    amplitude: float = math.nan
    u_amplitude: float = math.nan
    time_constant: float = math.nan
    u_time_constant: float = math.nan


class Plateau(NamedTuple):
    """A stretch of steady current."""

    first_turn: int
    last_turn: int
    start: float
    duration: float
    current: float
    main_field: float
    """Its mean; NaN if it is too weak to give units."""
    decays: tuple[Decay, ...] | None
    """Of the coefficients that move; None if the turns are too few to tell."""


@dataclass(frozen=True)
class Ramp:
    """The harmonics of each turn of a run, with the lag of the field and its decay on each plateau."""

    source: str
    status: Status
    warnings: tuple[Notice, ...]
    basis: Basis
    main_order: int
    skew: bool
    integrated: bool
    timed: bool
    """Whether the file has a clock. If not, times and rates are counted in turns."""
    turns: Turns
    noise: dict[str, float]
    """By channel, the standard deviation of one step's reading in V s."""
    metadata: dict[str, Any]
    stated_lag: float = 0.0
    """`analysis.current_lag`, in s."""
    lag: EddyLag = EddyLag()  # noqa: RUF009
    plateaus: tuple[Plateau, ...] = ()

    @property
    def labels(self) -> Labels:
        return Labels.of(self.metadata)

    @property
    def main(self) -> _PerTurn:
        """B_m of each turn, or A_m of a skew magnet."""
        return self.turns.coefficients[:, int(self.skew), self.main_order - 1]

    @property
    def u_main(self) -> _PerTurn:
        return self.turns.uncertainty[:, int(self.skew), self.main_order - 1]

    @property
    def transfer_function(self) -> _PerTurn:
        """The main field over the current, or over that of a stated lag earlier; NaN near zero current."""
        current = self.turns.current - self.stated_lag * self.turns.ramp_rate
        return self.main / np.where(np.abs(current) > 1e-3 * np.abs(current).max(), current, np.nan)

    def in_units(self, values: _Harmonics | None = None) -> _Harmonics:
        """The coefficients, or other `values`, in 1e-4 of each turn's `main`; NaN where that is too weak."""
        values = self.turns.coefficients if values is None else values
        main = np.where(np.abs(self.main) > CLEAR_FIELD * self.u_main, self.main, np.nan)
        return np.asarray(values * self.basis.shares(values.shape[-1]) / (UNIT * main[:, None, None]))

    @property
    def uncertainty_in_units(self) -> _Harmonics:
        return np.abs(self.in_units(self.turns.uncertainty))
