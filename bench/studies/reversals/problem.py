"""A reversal as a `Problem`: the ordinary fit's unknowns, those of the bench, and the errors of each mounting."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.fields.convert import from_other_end
from bench.inference.parameters import Parameter, Prior
from bench.inference.problem import Observation, Problem
from bench.sensors.arrangements import Geometry
from bench.sensors.channel_choice import classical_channels
from bench.sensors.probe import mirrored
from bench.sensors.sensitivity import as_pairs
from bench.sensors.turned_coil import TurnedCoil
from bench.studies.fit.alignment import COIL
from bench.studies.fit.coil_problem import coil_problem, free_coefficients
from bench.studies.fit.diagnose import lacking_zeros
from bench.studies.fit.general import coil_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup
from bench.studies.reversals.plan import Part, Repeatability, ReversalPlan
from bench.studies.reversals.symmetry import IdealBench, Masks, Separation

Sigma = Float[np.ndarray, "positions channels orders"]
"""The uncertainty of each part of each harmonic of the flux, in V s."""
LOOSE = Repeatability(offset=50e-6, roll=5e-4, field=1e-3)
"""What is assumed, with a warning, of a repeatability that is not stated."""
UNKNOWNS_OF: dict[Part, tuple[str, ...]] = {
    "remanent": ("remanent",),
    "stray": ("stray",),
    "false_harmonics": ("false_harmonics", "false_in_quadrature"),
}
"""The leaves of a `TurnedCoil` behind each part, in their order of precedence."""


@dataclass(frozen=True)
class Reversal:
    """The data of all positions, with the `setup` and the result of the ordinary fit of the home position `alone`."""

    plan: ReversalPlan
    setup: FitSetup
    observed: Observed
    alone: FitResult

    @cached_property
    def ideal(self) -> IdealBench:
        main = np.zeros(self.setup.orders, complex)
        main[self.setup.main_order - 1] = 1j if self.skew else 1
        return IdealBench(self.plan.arrangements, main)

    @property
    def skew(self) -> bool:
        normal, skew = np.abs(self.alone.coefficients[:, self.setup.main_order - 1])
        return bool(skew > normal)

    @cached_property
    def visible(self) -> Bool[np.ndarray, "2 orders"]:
        """The orders that the probe measures."""
        return np.tile(np.isfinite(self.alone.coefficients).all(axis=0), (2, 1))

    @cached_property
    def sigma(self) -> Sigma:
        """Finite for the channel of the labs' rule, the same at all positions: each has its own side bands."""
        setup, sigma = self.setup, self.observed.first(self.setup.orders).sigma[0]
        everywhere = np.isfinite(sigma).all(axis=0)
        chosen = classical_channels(setup.sensitivity[:, : setup.orders], setup.main_order, everywhere)
        return np.where(chosen & self.visible[0], sigma, np.inf)

    @property
    def absolute(self) -> int:
        """The channel that gives the main field."""
        return int(self.sigma[self.plan.home, :, self.setup.main_order - 1].argmin())

    @cached_property
    def main_seen(self) -> Complex[np.ndarray, "positions"]:
        """The main flux that was measured, over that with nothing turned."""
        flux, home = self.observed.flux[0, :, self.absolute, self.setup.main_order - 1], self.plan.home
        return np.asarray(flux / flux[home] * self.main_expected[home])

    @property
    def main_expected(self) -> Complex[np.ndarray, "positions"]:
        return np.asarray(self.ideal.main_seen() * self.plan.arrangements.gain)

    @property
    def centred(self) -> bool:
        """Whether vanishing harmonics say where the magnet's centre is."""
        return self.setup.free_offset and not lacking_zeros(len(self.setup.zero), True, self.setup.free_roll)

    @cached_property
    def separation(self) -> Separation:
        setup, row, column = self.setup, int(self.skew), self.setup.main_order - 1
        harmonics = self.visible & ~setup.assumed
        harmonics[1 - row, column] &= not setup.free_roll
        harmonics[:, column - 1 : column] &= not self.centred
        wanted = {"coefficients": harmonics} | dict.fromkeys(("dx", "dy", "roll"), np.array(True))
        if self.centred:
            wanted |= dict.fromkeys(("centre_x", "centre_y"), np.array(True))
        if setup.free_roll:
            wanted["magnet_roll"] = np.array(True)
        sought = {name: self.visible for part in UNKNOWNS_OF if part in self.plan.sought for name in UNKNOWNS_OF[part]}
        every = {name: self.visible for names in UNKNOWNS_OF.values() for name in names}
        return Separation(self.ideal, wanted | sought, every)

    @property
    def fitted(self) -> Masks:
        """What the symmetry allows, and whatever the ordinary fit finds by other means."""
        ordinary = {parameter.name: np.array(True) for parameter in self.setup.parameters}
        return {**self.separation.fitted, **ordinary, "coefficients": self.visible & ~self.setup.assumed}

    def problem(self, repeatability: Repeatability, sigma: Sigma) -> Problem:
        readings = as_pairs(self.observed.first(self.setup.orders).flux[0])
        observation = Observation(self._coil, readings, np.stack([sigma] * 2, axis=-1))
        parameters = *self._unknowns(), *self._errors(repeatability)
        return coil_problem(self.setup.basis, np.nan_to_num(self.alone.coefficients), observation, parameters)

    @cached_property
    def mirrored_setup(self) -> FitSetup:
        """With the probe's forward twin, for the positions at which it faces the magnet's other end."""
        probe = self.setup.probe and mirrored(self.setup.probe)
        return replace(self.setup, sensitivity=-from_other_end(self.setup.sensitivity), probe=probe)

    @cached_property
    def _coil(self) -> TurnedCoil:
        setup, plan = self.setup, self.plan
        faces_other_end = plan.arrangements.in_magnet(Geometry()).reversed.any()
        dx, dy, roll = self.alone.alignment[:3]
        if setup.offset_prior is not None:  # A prior is centred on where the fit starts.
            dx, dy, _ = setup.alignment
        nothing = np.zeros((2, setup.orders))
        return TurnedCoil(
            coil=coil_of(setup),
            mirrored_coil=coil_of(self.mirrored_setup) if faces_other_end else None,
            arrangements=plan.arrangements,
            pose=Geometry(dx, dy, roll),
            remounting=np.zeros((plan.mounting.shape[1], 3)),
            mounting=plan.mounting,
            field_errors=np.zeros(len(plan.names)),
            false_harmonics=nothing,
            false_in_quadrature=nothing,
            main_seen=as_pairs(self.main_seen),
            remanent=nothing,
            stray=nothing,
        )

    def _unknowns(self) -> Iterator[Parameter]:
        setup = self.setup
        ordinary = {parameter.name: parameter for parameter in setup.parameters}
        for name, mask in self.fitted.items():
            if name in ordinary:
                yield ordinary[name]
            elif name in Geometry._fields and mask:
                step = 0.3 / setup.main_order if name.endswith("roll") else 0.2 * setup.coil_radius
                yield Parameter((COIL, "pose", name), name=name, largest_step=step)
            elif name == "coefficients":
                yield free_coefficients(mask)
            elif mask.any():
                yield replace(free_coefficients(mask), leaf=(COIL, name), name=name)

    def _errors(self, repeatability: Repeatability) -> Iterator[Parameter]:
        """Each is named by its entry of the `Repeatability`."""
        leaves: dict[str, tuple[str, tuple[tuple[int, ...], ...]]] = {}
        if self.plan.remounted:
            each = tuple(range(self.plan.mounting.shape[1]))
            leaves["offset"] = "remounting", (each * 2, (0,) * len(each) + (1,) * len(each))
            leaves["roll"] = "remounting", (each, (2,) * len(each))
        if len(powered := np.flatnonzero(self.plan.arrangements.excitation)) > 1:
            leaves["field"] = "field_errors", (tuple(powered.tolist()),)
        for key, (leaf, index) in leaves.items():
            prior = Prior(getattr(repeatability, key) or getattr(LOOSE, key))
            yield Parameter((COIL, leaf), "fitted", prior, index=index, name=f"{key}_repeatability")
