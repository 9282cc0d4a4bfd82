"""A differentiable virtual rotating-coil bench for accelerator magnets.

The names in `__all__` are the public interface. Each is loaded on first use, so importing this is quick.
"""

from importlib import import_module
from typing import Any

_PUBLIC = {
    # The commands, and their parts.
    "load_scenario": "api.scenarios",
    "load_results": "api.export",
    "run": "api.run",
    "simulate": "api.simulate",
    "fit": "api.fit",
    "fit_batch": "api.fit",
    "fit_campaign": "api.campaign",
    "analyse_turns": "api.fit",
    "flux_harmonics": "signals.fourier",
    "validate": "api.validate",
    "design": "api.design",
    "uncertainty": "api.uncertainty",
    "sweep": "api.uncertainty",
    "export": "api.export",
    "expand": "api.expand",
    "stations": "api.stations",
    # What they take and return.
    "Scenario": "scenario.scenario",
    "Measurement": "signals.measurement",
    "Record": "signals.measurement",
    "FitResult": "studies.fit.result",
    "Failure": "studies.fit.result",
    "Uncertainty": "studies.uncertainty.result",
    "InputError": "errors",
    # The forward model.
    "Basis": "fields.basis",
    "Multipoles": "fields.multipoles",
    "Segments": "fields.conductors",
    "Rings": "fields.conductors",
    "convert": "fields.convert",
    "recentre": "fields.recentre",
    "Probe": "sensors.probe",
    "Pose": "sensors.probe",
    "Quadrature": "sensors.quadrature",
    "flux": "sensors.flux",
    "signal": "sensors.flux",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    return getattr(import_module(f"bench.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
