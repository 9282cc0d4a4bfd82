"""What a fit knows and what it solves for, whether a scenario or a lab's file says so."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from bench.arrays import Bool, Complex, Float, Scalar
from bench.fields.basis import UNIT, Basis
from bench.inference.parameters import Parameter
from bench.notices import Notice
from bench.sensors.corrections import Amounts, Corrections
from bench.sensors.probe import OFFSET, Place, Probe, coil_radius
from bench.sensors.quadrature import sagitta_of
from bench.sensors.sensitivity import signal_harmonics
from bench.signals.measurement import SINGLE, LabSetup
from bench.studies.calibration.request import CalibrationRequest
from bench.studies.fit.alignment import free_gain, free_offset, free_roll

if TYPE_CHECKING:
    from bench.fields.multipoles import Multipoles
    from bench.studies.simulation.bench import Bench

Zeros = tuple[tuple[int, int], ...]
"""Indices into the coefficients (2, orders) of those assumed to vanish."""


@dataclass(frozen=True, eq=False)
class FitSetup:
    """A fit without its data. It compares by identity, so that one instance stands for a batch."""

    basis: Basis
    orders: int
    """How many orders are fitted; with `choose_orders`, the most that are tried."""
    main_order: int
    channels: tuple[str, ...]
    sensitivity: Complex[np.ndarray, "channels known_orders"]
    """K_n, of at least `orders` orders."""
    probe: Probe | None = None
    """The wires. Without them the magnet must be straight."""
    follows_orbit: bool = False
    """Whether the probe is bent along the orbit, as only an ideal one is."""
    integrated: bool = False
    alignment: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """d_x, d_y and roll: known, or where the fit starts."""
    positions: tuple[tuple[str, Place], ...] = ((SINGLE, Place()),)
    reference: str | None = None
    free_offset: bool = False
    free_roll: bool = False
    zero: Zeros = ()
    offset_prior: Scalar | None = None
    position_prior: Scalar | None = None
    choose_orders: bool = False
    method: Literal["joint", "blending"] = "joint"
    optimiser: Literal["gauss-newton", "lbfgs", "adam"] = "gauss-newton"
    skew: bool = False
    stated_units: tuple[tuple[int, complex], ...] = ()
    """Orders with their b_n + i a_n, where the scenario describes the magnet. The fit is not told them."""
    notes: tuple[Notice, ...] = ()
    """Assumptions that every result repeats."""
    bench_in: "Callable[[Multipoles, int], Bench] | None" = None
    """Where imperfections are stated, the bench for one turn in a field, with so many steps unless they are too."""
    calibration_errors: Corrections | None = None
    """Where the probe has been calibrated, one standard deviation of each independent error of that."""
    calibrating: CalibrationRequest | None = None
    """What the fit is to learn of the probe."""

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.positions]

    @property
    def places(self) -> Float[np.ndarray, "positions 4"]:
        """The `Place` of each position in the magnet's frame."""
        return np.array([place for _, place in self.positions]) + np.array([*self.alignment, 0.0])

    @cached_property
    def expected(self) -> dict[int, complex]:
        """By order, the harmonics that the magnet is said to have, as shares of its main field."""
        expected = {self.main_order: 1j if self.skew else 1 + 0j}
        for order, units in self.stated_units:
            expected[order] = expected.get(order, 0) + UNIT * units
        return expected

    @cached_property
    def home(self) -> int:
        """The position whose coil frame is reported: the reference, or else the one nearest the orbit."""
        if self.reference is not None:
            return self.names.index(self.reference)
        return int(np.argmin(np.hypot(*self.places[:, OFFSET].T)))

    @cached_property
    def absolute(self) -> int:
        """The channel that sees the main order best."""
        return int(np.abs(self.sensitivity[:, self.main_order - 1]).argmax())

    @cached_property
    def coil_radius(self) -> float:
        """How far from its axis the probe sees, in m; the reference radius if only K_n is known."""
        return float(self.basis.reference_radius if self.probe is None else coil_radius(self.probe))

    @property
    def sagitta(self) -> float:
        """How far the probe's ends are from the orbit that touches its middle, in m."""
        if self.probe is None or self.follows_orbit:
            return 0.0
        return sagitta_of(self.probe.length, self.basis.curvature)

    @property
    def harmonics(self) -> int:
        """How many harmonics of the signal the model fills."""
        return signal_harmonics(self.orders, self.coil_radius, float(self.basis.curvature))

    @property
    def assumed(self) -> Bool[np.ndarray, "2 orders"]:
        return zero_mask(self.zero, self.orders)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is fitted beside the harmonics."""
        radii = self.coil_radius, self.basis.reference_radius
        free = []
        if self.free_offset:
            free += free_offset(*radii, self.offset_prior)
        if self.free_roll:
            free.append(free_roll(self.main_order))
        for position in enumerate(self.names):
            if self.reference in (None, position[1]):
                continue
            free += [free_roll(self.main_order, position), free_gain(position)]
            if self.position_prior is not None:
                free += free_offset(*radii, self.position_prior, position)
        return tuple(free)

    def blinded(self) -> "FitSetup":
        """The same fit started from no misalignment, for a simulation whose scenario states the truth."""
        dx, dy, roll = self.alignment
        if self.free_offset and self.offset_prior is None:
            dx = dy = 0.0
        if self.free_roll:
            roll = 0.0
        positions = self.positions
        if self.reference is not None:
            positions = tuple((name, Place(place.dx, place.dy)) for name, place in positions)
        return replace(self, alignment=(dx, dy, roll), positions=positions)

    def corrected(self, corrections: Corrections, amounts: Amounts) -> "FitSetup":
        """The same fit with a changed winding."""
        radius = self.basis.reference_radius
        if self.probe is None:
            return replace(self, sensitivity=np.asarray(corrections.of_sensitivity(self.sensitivity, radius, amounts)))
        probe = corrections.of_probe(self.probe, amounts)
        return replace(self, probe=probe, sensitivity=np.asarray(probe.sensitivity(self.sensitivity.shape[1], radius)))

    def with_orders(self, orders: int) -> "FitSetup":
        """The fit once the number of orders has been chosen."""
        return replace(self, orders=orders, choose_orders=False)


def zero_mask(zero: Zeros, orders: int) -> Bool[np.ndarray, "2 orders"]:
    mask = np.zeros((2, orders), bool)
    for row, column in zero:
        mask[row, column : column + 1] = True
    return mask


def lab_fit_setup(lab: LabSetup) -> FitSetup:
    """The standard fit of a lab's file: the centre is where order m - 1 vanishes, and the main field sets the roll."""
    sensitivity = np.array(list(lab.sensitivity.values()), complex)
    main, has_centre = lab.main_order, lab.main_order > 1 and lab.has_centre
    below_main = ((0, main - 2), (1, main - 2)) if has_centre else ()
    partner_of_main = ((int(not lab.skew), main - 1),) if lab.has_roll else ()
    return FitSetup(
        basis=Basis("circular", lab.reference_radius),
        orders=sensitivity.shape[1],
        main_order=main,
        channels=tuple(lab.sensitivity),
        sensitivity=sensitivity,
        integrated=lab.integrated,
        skew=lab.skew,
        free_offset=has_centre,
        free_roll=lab.has_roll,
        zero=(*below_main, *partner_of_main),
    )
