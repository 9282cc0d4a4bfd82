"""What a fit knows and what it solves for, whether a scenario or a lab's file says so."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bench.fields.basis import UNIT, Basis
from bench.sensors.probe import Probe
from bench.signals.measurement import SINGLE, LabSetup

if TYPE_CHECKING:
    from bench.scenario.scenario import Scenario
    from bench.scenario.schema.fit import Fit

MOST_AUTOMATIC_ORDERS = 30


class Place(NamedTuple):
    """One position: what it adds to the probe's offset (m) and roll (rad), and its gain."""

    dx: float = 0.0
    dy: float = 0.0
    roll: float = 0.0
    gain: float = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit without its data. It compares by identity, so that one instance stands for a batch."""

    basis: Basis
    orders: int
    """How many orders are fitted; with `choose_orders`, the most that are tried."""
    main_order: int
    channels: tuple[str, ...]
    sensitivity: np.ndarray
    """K_n, complex (channels, at least `orders`)."""
    probe: Probe | None = None
    """The wires. Without them the magnet must be straight."""
    integrated: bool = False
    alignment: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """d_x, d_y and roll: known, or where the fit starts."""
    positions: tuple[tuple[str, Place], ...] = ((SINGLE, Place()),)
    reference: str | None = None
    free_offset: bool = False
    free_roll: bool = False
    zero: tuple[tuple[int, int], ...] = ()
    """Indices into the coefficients (2, orders) of those assumed to vanish."""
    offset_prior: float | None = None
    position_prior: float | None = None
    choose_orders: bool = False
    method: str = "joint"
    optimiser: str = "gauss-newton"
    notes: tuple[str, ...] = ()
    """Assumptions that every result repeats."""

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.positions]

    @property
    def places(self) -> np.ndarray:
        """d_x, d_y, roll and gain of each position in the magnet's frame, (positions, 4)."""
        return np.array([place for _, place in self.positions]) + np.array([*self.alignment, 0.0])

    @cached_property
    def home(self) -> int:
        """The position whose coil frame is reported: the reference, or else the one nearest the orbit."""
        if self.reference is not None:
            return self.names.index(self.reference)
        return int(np.argmin(np.hypot(*self.places[:, :2].T)))

    @property
    def coil_radius(self) -> float:
        """How far from its axis the probe sees, in m; the reference radius if only K_n is known."""
        if self.probe is None:
            return float(self.basis.reference_radius)
        return float(np.linalg.norm(self.probe.wires[np.any(self.probe.turns, axis=0)], axis=-1).max())

    def blinded(self) -> "Problem":
        """The same fit started from no misalignment, for a simulation whose scenario states the truth."""
        dx, dy, roll = self.alignment
        offset = (0.0, 0.0) if self.free_offset and not self.offset_prior else (dx, dy)
        positions = tuple((name, Place(place.dx, place.dy)) for name, place in self.positions)
        return replace(
            self,
            alignment=(*offset, 0.0 if self.free_roll else roll),
            positions=self.positions if self.reference is None else positions,
        )


def scenario_problem(scenario: "Scenario", steps: int | None = None) -> Problem:
    """The fit that a scenario asks for. `steps`, those of the data, bounds an automatic choice of orders."""
    fit, magnet, orders = scenario.settings.fit, scenario.magnet, scenario.need("fit.orders")
    steps = steps or scenario.settings.acquisition.steps
    if orders == "auto":
        orders = max(min(MOST_AUTOMATIC_ORDERS, (steps or 1000) // 2 - 2), magnet.main_order)
    basis, pose = scenario.basis(fit.basis, fit.analysis == "straight"), scenario.pose()
    notes = []
    if magnet.bend_radius and fit.analysis == "straight":
        notes.append(f"the bend is ignored; its mean sagitta reads as {scenario.sagitta / 3 * 1e3:.3g} mm of d_x")
    elif magnet.bend_radius and basis.kind in ("circular", "elliptic"):
        notes.append(f"the {basis.kind} basis is off by order R / R_c = {basis.eps:.1e} in a bend; sector is exact")
    elif basis.toroidal and (left_out := (magnet.extent * magnet.curvature) ** 2 / 4 / UNIT) > 0.05:
        notes.append(
            f"the {basis.kind} basis is first order in R / R_c, and in this bend may leave out up to {left_out:.1g} "
            "units of the field; sector is exact"
        )
    if len(scenario.positions) > 1 and fit.reference_position is None and fit.method == "joint":
        notes.append("the positions' gains and rolls are taken as stated; set fit.reference_position to fit them")
    return Problem(
        basis,
        orders,
        magnet.main_order,
        scenario.channels,
        scenario.probe.sensitivity(orders, magnet.reference_radius),
        scenario.probe,
        alignment=(pose.dx, pose.dy, pose.roll),
        positions=tuple((name, Place(*p.offset, p.roll, p.gain)) for name, p in scenario.positions.items()),
        notes=tuple(notes),
        **assumptions(fit),
    )


def assumptions(fit: "Fit") -> dict[str, Any]:
    """The entries of a `Problem` that the `[fit]` table sets."""
    from bench.fields.names import harmonic_index

    return {
        "reference": fit.reference_position,
        "free_offset": fit.offset == "free",
        "free_roll": fit.roll == "free",
        "zero": tuple(sorted({harmonic_index(name) for name in fit.zero})),
        "offset_prior": fit.offset_prior,
        "position_prior": fit.position_prior,
        "choose_orders": fit.orders == "auto",
        "method": fit.method,
        "optimiser": fit.optimiser,
    }


def lab_problem(lab: LabSetup) -> Problem:
    """The standard fit of a lab's file: the centre is where order m - 1 vanishes, and the main field sets the roll."""
    main, sensitivity = lab.main_order, np.array(list(lab.sensitivity.values()), complex)
    centring = ((0, main - 2), (1, main - 2)) if main > 1 else ()
    return Problem(
        Basis("circular", lab.reference_radius),
        sensitivity.shape[1],
        main,
        tuple(lab.sensitivity),
        sensitivity,
        integrated=lab.integrated,
        free_offset=main > 1,
        free_roll=True,
        zero=(*centring, (int(not lab.skew), main - 1)),
        notes=() if main > 1 else ("a dipole has no centre to find: the offset is taken as zero",),
    )
