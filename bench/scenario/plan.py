"""What a scenario, a calibration and a lab's own file together say about how to analyse a measurement.

A lab's file needs no scenario, so the schema is imported only where there is one.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bench.errors import InputError
from bench.notices import code_of
from bench.signals.measurement import LabSetup, Measurement
from bench.signals.other_end import mirrored_lab, read_backward
from bench.signals.per_turn import Steps, turn_table
from bench.signals.plateaus import Options, prepare
from bench.signals.spectra import Spectrum
from bench.studies.campaign.verdict import judged
from bench.studies.fit.channels import with_bucking
from bench.studies.fit.matching import Noise
from bench.studies.fit.result import FitResult, with_coil_frame_reversed
from bench.studies.fit.setup import FitSetup, lab_fit_setup

if TYPE_CHECKING:
    from bench.scenario.scenario import Scenario
    from bench.scenario.schema.settings import Settings

Chosen = TypeVar("Chosen", Options, Steps)


@dataclass
class Plan:
    """A campaign's `Procedure`. Whatever describes the probe sets the assumptions: `[probe]`, `[calibration]`, or
    else the lab's file."""

    scenario: "Scenario | None" = None
    calibrated: LabSetup | None = None
    _setups: dict[Hashable, FitSetup] = field(default_factory=dict)

    @property
    def settings(self) -> "Settings | None":
        return self.scenario.settings if self.scenario else None

    @property
    def has_wires(self) -> bool:
        return bool(self.settings and self.settings.probe)

    @property
    def probe_reversed(self) -> bool:
        return bool(self.settings and self.settings.probe_reversed)

    @property
    def is_reversal(self) -> bool:
        return bool(self.settings and self.settings.is_reversal)

    @property
    def joins_files(self) -> bool:
        """Whether all the files together are one measurement."""
        return bool(self.settings and self.settings.has_position_files)

    @cached_property
    def options(self) -> Options:
        return self._chosen(Options)

    @cached_property
    def steps(self) -> Steps:
        return self._chosen(Steps)

    def _chosen(self, kind: type[Chosen]) -> Chosen:
        return kind(*(getattr(self.settings.analysis, key) for key in kind._fields)) if self.settings else kind()

    def check(self) -> None:
        """Raise at once for a scenario that no measurement could be fitted with."""
        if self.has_wires or self.calibrated:
            self.fit_setup(Measurement(""))

    def noise(self, setup: FitSetup) -> Noise | None:
        stated = self.settings.acquisition.noise if self.settings else None
        if self.scenario and self.has_wires and self.scenario.settings.acquisition.temperature:
            stated = dict(zip(self.scenario.channels, self.scenario.noise, strict=True))
        return np.array([stated.get(name, 0.0) for name in setup.channels]) if stated else None

    def parts(self, measurement: Measurement) -> list[Measurement]:
        return prepare(self.whole(measurement), self.options)

    def whole(self, measurement: Measurement) -> Measurement:
        """All its turns, as a probe that is not reversed would have read them."""
        stated = self.settings.acquisition.steps if self.settings else None
        for record in measurement.records.values():
            if self.scenario and stated not in (None, record.steps):
                cause = f"is {stated}, but {measurement.source} has {record.steps} a turn"
                raise self.scenario.error("acquisition.steps", cause)
        if self.settings and self.settings.magnet and measurement.warnings:  # its main order overrides the reader's
            kept = tuple(each for each in measurement.warnings if code_of(each) != "other-order-dominates")
            measurement = replace(measurement, warnings=kept)
        return self._forward(measurement)

    def check_per_turn(self) -> None:
        if self.scenario and self.is_reversal:
            cause = "describe a reversal, which the analysis of single turns cannot undo; analyse each file by itself"
            raise self.scenario.error("positions", cause)

    def turn_table(self, measurement: Measurement, width: int = 0) -> Iterator[dict[str, np.ndarray]]:
        self.check_per_turn()
        return turn_table(self._forward(measurement), self.setup(measurement), self.options, self.steps, width)

    def _forward(self, measurement: Measurement) -> Measurement:
        return read_backward(measurement) if self.probe_reversed else measurement

    def completed(self, result: FitResult, spectra: Sequence[Spectrum], setup: FitSetup) -> FitResult:
        result = with_bucking(result, spectra[setup.home], setup)
        if self.probe_reversed:
            result = with_coil_frame_reversed(result)
        return judged(result, self.settings.limits) if self.settings and self.settings.limits else result

    def fit_setup(self, measurement: Measurement) -> FitSetup:
        steps = min((record.steps for record in measurement.records.values()), default=None)
        key: tuple[Hashable, ...] = (steps,)
        if not self.has_wires and not self.calibrated:
            lab = self._lab_of(measurement)
            key += (lab.reference_radius, lab.main_order, lab.skew, lab.integrated, lab.has_centre, lab.has_roll)
            key += tuple(lab.sensitivity)
            key += tuple(values.tobytes() for values in lab.sensitivity.values())
        if key not in self._setups:
            # A worker's threads share the plan. Were one to replace another's setup, that one's batch would split.
            self._setups.setdefault(key, self._new_fit_setup(measurement, steps))
        return self._setups[key]

    def _new_fit_setup(self, measurement: Measurement, steps: int | None) -> FitSetup:
        if self.scenario is None:
            return lab_fit_setup(self._lab_of(measurement))
        from bench.scenario.calibration import with_calibration
        from bench.scenario.fit import calibrated_fit_setup, changed_lab_fit_setup, fit_setup

        if not self.has_wires:
            build = calibrated_fit_setup if self.calibrated else changed_lab_fit_setup
            setup = build(self.setup(measurement), self.scenario)
            return with_calibration(setup, self.scenario, self.calibrated or self._lab_of(measurement))
        setup = with_calibration(fit_setup(self.scenario, steps), self.scenario)
        if self.scenario.settings.imperfections.stated:
            from bench.scenario.experiment import with_stated_imperfections

            return with_stated_imperfections(setup, self.scenario)
        return setup

    def setup(self, measurement: Measurement) -> LabSetup:
        """The probe by its K_n alone, as the classical analysis takes it."""
        if self.scenario is None:
            return self._lab_of(measurement)
        from bench.scenario.calibration import corrected_lab
        from bench.scenario.fit import adjusted

        if self.has_wires:
            fit, magnet = self.fit_setup(measurement), self.scenario.magnet
            sensitivity = dict(zip(fit.channels, fit.sensitivity, strict=True))
            lab = LabSetup(magnet.reference_radius, magnet.main_order, magnet.skew, sensitivity, integrated=False)
        else:
            lab = corrected_lab(self.scenario, self.calibrated or self._lab_of(measurement))
            lab = mirrored_lab(lab) if self.probe_reversed else lab
        return adjusted(lab, self.scenario, measurement.source or "the calibration")

    def _lab_of(self, measurement: Measurement) -> LabSetup:
        if measurement.lab is None:
            needed = (
                "add [probe] or [calibration] to the scenario" if self.scenario else "give a scenario with --scenario"
            )
            raise InputError(f"{measurement.source}: does not describe its probe; {needed}")
        return measurement.lab
