"""A measurement of several arrangements, from its turns to its result."""

from dataclasses import replace

from bench.errors import InputError
from bench.notices import about, code_of
from bench.scenario.plan import Plan
from bench.scenario.position_files import SAME_CURRENT
from bench.scenario.reversals import reversal_plan
from bench.signals.labels import Labels
from bench.signals.measurement import Measurement
from bench.studies.fit.matching import position_names, spectra_of
from bench.studies.fit.result import FitResult
from bench.studies.reversals.fit import fit_reversal


def reversal_fit(plan: Plan, measurement: Measurement) -> FitResult:
    assert plan.scenario is not None
    reversal, positions = reversal_plan(plan.scenario), plan.scenario.settings.positions
    setup = plan.fit_setup(measurement)
    setup = replace(
        setup,
        positions=tuple((name, position.place) for name, position in positions.items()),
        notes=tuple(note for note in setup.notes if code_of(note) != "positions-as-stated"),
    )
    spectra, warnings = [], list(measurement.warnings)
    for own, in_data in zip(setup.positions, position_names(measurement, setup), strict=True):
        name = own[0]
        part = _at_current(plan.parts(_only(measurement, in_data)), name, positions[name].current)
        spectra += spectra_of(part, replace(setup, positions=(own,)), plan.noise(setup))
        warnings += [about(f"position {name}", warning) for warning in part.warnings]
    current = positions[reversal.names[reversal.home]].current
    metadata = ({} if current is None else {"current": current}) | measurement.metadata
    result = fit_reversal(reversal, setup, replace(measurement, warnings=tuple(warnings), metadata=metadata), spectra)
    at_home = replace(setup, positions=(setup.positions[reversal.home],))
    return plan.completed(result, [spectra[reversal.home]], at_home)


def _only(measurement: Measurement, name: str) -> Measurement:
    if name in measurement.tables:
        return Measurement(measurement.source, tables={name: measurement.tables[name]})
    return Measurement(measurement.source, {name: measurement.records[name]})


def _at_current(parts: list[Measurement], name: str, current: float | None) -> Measurement:
    """Of the plateaus of a position, the one at its stated current."""
    if len(parts) == 1:
        return parts[0]
    levels = [Labels.of(part.metadata).current or 0.0 for part in parts]
    tolerance = SAME_CURRENT * max(map(abs, levels))
    matching = [
        part
        for part, level in zip(parts, levels, strict=True)
        if current is not None and abs(level - current) < tolerance
    ]
    if len(matching) != 1:
        listed = ", ".join(f"{level:z.6g}" for level in levels)
        cause = f"has plateaus at {listed} A; positions.{name}.current must pick just one of them"
        raise InputError(f"{parts[0].source}: position {name}: {cause}")
    return matching[0]
