"""What a scenario, a calibration and a lab's own file together say about how to analyse a measurement."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bench.errors import InputError
from bench.signals.measurement import LabSetup, Measurement
from bench.signals.per_turn import Steps
from bench.signals.plateaus import Options
from bench.studies.fit.setup import Place, Problem, assumptions, lab_problem, scenario_problem

if TYPE_CHECKING:
    from bench.scenario.scenario import Scenario
    from bench.scenario.schema.settings import Settings

Chosen = TypeVar("Chosen", Options, Steps)


@dataclass
class Plan:
    """Whatever describes the probe sets the assumptions: `[probe]`, `[calibration]`, or else the lab's file."""

    scenario: "Scenario | None" = None
    calibrated: LabSetup | None = None
    _problems: dict[Any, Problem] = field(default_factory=dict)

    @property
    def settings(self) -> "Settings | None":
        return self.scenario.settings if self.scenario else None

    @property
    def has_wires(self) -> bool:
        return bool(self.settings and self.settings.probe)

    @cached_property
    def options(self) -> Options:
        return self._chosen(Options)

    @cached_property
    def steps(self) -> Steps:
        return self._chosen(Steps)

    def _chosen(self, kind: type[Chosen]) -> Chosen:
        return kind(*(getattr(self.settings.analysis, key) for key in kind._fields)) if self.settings else kind()

    def noise(self, problem: Problem) -> np.ndarray | None:
        """The stated noise of each channel, where there is a scenario."""
        stated = self.settings.acquisition.noise if self.settings else None
        return np.array([stated.get(name, 0.0) for name in problem.channels]) if stated else None

    def check(self) -> None:
        """Raise at once for a scenario that no measurement could be fitted with."""
        if self.has_wires or self.calibrated:
            self.problem(Measurement(""))

    def problem(self, measurement: Measurement) -> Problem:
        """The same instance for all measurements that share a problem, so that they are solved together."""
        steps = min((record.steps for record in measurement.records.values()), default=None)
        key: tuple[Any, ...] = (steps,)
        if not self.has_wires and not self.calibrated:
            lab = self._lab_of(measurement)
            key += (lab.reference_radius, lab.main_order, lab.skew, lab.integrated, *lab.sensitivity)
            key += tuple(values.tobytes() for values in lab.sensitivity.values())
        if key not in self._problems:
            self._problems[key] = self._new_problem(measurement, steps)
        return self._problems[key]

    def setup(self, measurement: Measurement) -> LabSetup:
        """The probe by its K_n alone, as the classical analysis takes it."""
        if self.scenario and self.has_wires:
            problem, magnet = self.problem(measurement), self.scenario.magnet
            sensitivity = dict(zip(problem.channels, problem.sensitivity[:, : problem.orders], strict=True))
            lab = LabSetup(magnet.reference_radius, magnet.main_order, magnet.skew, sensitivity, False)
        else:
            lab = self.calibrated or self._lab_of(measurement)
        return _adjusted(lab, self.scenario, measurement.source or "the calibration") if self.scenario else lab

    def _lab_of(self, measurement: Measurement) -> LabSetup:
        if measurement.lab is None:
            needed = (
                "add [probe] or [calibration] to the scenario" if self.scenario else "give a scenario with --scenario"
            )
            raise InputError(f"{measurement.source}: does not describe its probe; {needed}")
        return measurement.lab

    def _new_problem(self, measurement: Measurement, steps: int | None) -> Problem:
        scenario = self.scenario
        if scenario and self.has_wires:
            return scenario_problem(scenario, steps)
        lab = self.setup(measurement)
        problem = lab_problem(lab)
        if scenario is None:
            return problem
        settings = scenario.settings
        if settings.magnet and settings.magnet.bend_radius:
            raise scenario.error("magnet.bend_radius", "a curved magnet needs the probe's wires in [probe], not K_n")
        if any(harmonic >= problem.orders for _, harmonic in assumptions(settings.fit)["zero"]):
            raise scenario.error("fit.zero", f"goes beyond the {problem.orders} orders of the probe's K_n")
        if settings.fit.basis and not settings.magnet:
            raise scenario.error("fit.basis", "needs a [magnet] table")
        if settings.magnet:
            problem = replace(problem, basis=scenario.basis(settings.fit.basis))
        if self.calibrated:
            positions = tuple((name, Place(*p.offset, p.roll, p.gain)) for name, p in scenario.positions.items())
            return replace(problem, positions=positions, notes=(), **assumptions(settings.fit))
        return _lab_with_assumptions(problem, lab, settings)


def _adjusted(lab: LabSetup, scenario: "Scenario", source: str) -> LabSetup:
    """With the scenario's radius, main harmonic and number of orders, where it gives them."""
    settings, magnet = scenario.settings, scenario.settings.magnet
    radius, main = (magnet.reference_radius, magnet.main_order) if magnet else (lab.reference_radius, lab.main_order)
    skew = magnet.skew if magnet and "skew" in magnet.model_fields_set else lab.skew
    skew = settings.analysis.normalisation == "skew" if settings.analysis.normalisation else skew
    known = len(next(iter(lab.sensitivity.values())))
    orders = settings.fit.orders if isinstance(settings.fit.orders, int) else known
    if not main <= orders <= known:
        key = "fit.orders" if isinstance(settings.fit.orders, int) else "magnet.main_order"
        raise scenario.error(key, f"{source} has main order {main}, and K_n up to order {known}")
    if (settings.analysis.centre_order or 0) >= orders or settings.analysis.centre_order == main:
        raise scenario.error("analysis.centre_order", f"must be below {orders}, and not the main order")
    scale = (lab.reference_radius / radius) ** np.arange(orders)
    sensitivity = {name: values[:orders] * scale for name, values in lab.sensitivity.items()}
    return LabSetup(radius, main, skew, sensitivity, lab.integrated)


def _lab_with_assumptions(problem: Problem, lab: LabSetup, settings: "Settings") -> Problem:
    """The standard fit of a lab's file, changed only in the keys that the scenario sets."""
    fit, given, main = settings.fit, assumptions(settings.fit), lab.main_order
    order = settings.analysis.centre_order or main - 1
    free_offset = fit.offset == "free" if "offset" in fit.model_fields_set else order > 0
    free_roll = fit.roll == "free" or "roll" not in fit.model_fields_set
    zero = set(given["zero"]) | ({(int(not lab.skew), main - 1)} if free_roll else set())
    if free_offset and order and all(harmonic == main - 1 for _, harmonic in zero):
        zero |= {(0, order - 1), (1, order - 1)}
    given |= {"free_offset": free_offset, "free_roll": free_roll, "zero": tuple(sorted(zero)), "reference": None}
    return replace(problem, notes=() if free_offset else problem.notes, **given)
