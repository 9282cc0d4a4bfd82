"""A scenario with some of its numbers replaced by JAX arrays, and what it then predicts.

The numbers go into the scenario's tables unchecked, and the usual code builds the bench from those. Whatever sets
the shape of a computation, such as the number of nodes, is taken from the scenario as it was stated.
"""

import dataclasses
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from bench.arrays import Real
from bench.errors import InputError, suggestion
from bench.fields.basis import Basis, Kind
from bench.fields.convert import convert
from bench.fields.field import Field
from bench.precision import jax, jnp
from bench.scenario.conductors import conductors_of
from bench.scenario.experiment import analysis_of, bench_of, unsampled_bench
from bench.scenario.fit import check_differentiable_fit, fit_setup
from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Coil
from bench.studies.simulation.sampling import sampled, with_room_to_grow
from bench.studies.uncertainty.prediction import Prediction, predicted

_OF_THE_BENCH = re.compile(r"(magnet|probe|positions|imperfections|acquisition\.noise|fit)\b")
_OF_CONDUCTORS = re.compile(r"magnet\.(conductors|bend_radius)\b")
_OF_MAP_LAYOUT = re.compile(r"magnet\.map\.(origin|yaw|roll|within|degree|add)\b")
_LAYOUT = "says how the map's file is laid out, so nothing can be differentiated by it; change it with load_scenario"
_NOT_CONTINUOUS = "is no continuous number, so nothing can be differentiated by it; change it with load_scenario"


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Traced(Scenario):
    stated: Scenario

    def basis(self, kind: Kind | None = None, straight: bool = False) -> Basis:
        return replace(
            self.stated.basis(kind, straight),
            reference_radius=self.magnet.reference_radius,
            curvature=0.0 if straight else self.magnet.curvature,
            semi_axes=self.magnet.semi_axes,
        )


def prediction_of(scenario: Scenario, numbers: Mapping[str, Real]) -> Prediction:
    check_differentiable_fit(scenario, "for a prediction")
    traced = _with_numbers(scenario, numbers)
    fit = scenario.settings.fit
    with jax.ensure_compile_time_eval():  # A map or conductors are sampled for these, even under the user's jit.
        stated = sampled(with_room_to_grow(bench_of(scenario), _imperfections_in(numbers)), scenario.magnet.curvature)
        stated_analysis = analysis_of(scenario)
    bench = unsampled_bench(traced, traced.field, stated.steps, stated.turns)
    bench = replace(bench, samples=stated.samples, quadrature=stated.quadrature)

    priors = traced.settings.fit
    setup = replace(fit_setup(scenario), offset_prior=priors.offset_prior, position_prior=priors.position_prior)
    basis = traced.basis(fit.basis, straight=fit.analysis == "straight")
    analysis = replace(stated_analysis, basis=basis, alignment=setup.parameters)
    if scenario.source is None:
        analysis = replace(analysis, truth=convert(traced.coefficients, traced.basis(), basis, setup.orders))
    return predicted(bench, analysis, setup.assumed)


def _imperfections_in(numbers: Mapping[str, Real]) -> set[str]:
    return {found[1] for key in numbers if (found := re.match(r"imperfections\.(\w+)", key))}


def _with_numbers(scenario: Scenario, numbers: Mapping[str, Real]) -> Scenario:
    settings = scenario.settings
    for key, value in numbers.items():
        if not _OF_THE_BENCH.match(key) and key not in ("acquisition.steps", "acquisition.turns"):
            raise scenario.error(key, "is not a number of the magnet, the probe, its imperfections or the fit")
        if _lays_out_map(scenario, key):
            raise scenario.error(key, _LAYOUT)
        try:
            settings = _replaced(settings, re.findall(r"[^.\[\]]+", key), value)
        except InputError as error:
            raise scenario.error(key, str(error)) from None
    traced = _Traced(scenario.name, settings, stated=scenario)
    traced = replace(traced, calibration=scenario.calibration, corrections=scenario.corrections)
    return replace(traced, source=_source(traced, numbers.keys()))


def _lays_out_map(scenario: Scenario, key: str) -> bool:
    if scenario.mapped is None:
        return False
    if key == "magnet.bend_radius":
        return scenario.mapped.follows_bend
    return bool(_OF_MAP_LAYOUT.match(key))


def _source(traced: _Traced, changed: Collection[str]) -> Field | None:
    """The stated map or conductors, made anew if any of their numbers has changed. No file is read again."""
    stated = traced.stated
    if stated.mapped is not None and "magnet.map.scale" in changed:
        return stated.mapped.field.scaled(traced.need("magnet.map.scale") / stated.need("magnet.map.scale"))
    if stated.magnet.conductors is not None and any(map(_OF_CONDUCTORS.match, changed)):
        return conductors_of(traced, stated)
    return stated.source


def _replaced(table: Any, keys: list[str], value: Real) -> Any:
    """A part of the settings with a value in place of what the keys lead to."""
    if not keys:
        return _shaped_like(table, value)
    if isinstance(table, list) and len(table) == 1 and not keys[0].isdigit():
        return [_replaced(table[0], keys, value)]  # one imperfection is written without a list
    key, *rest = keys
    entries = _entries(table)
    if key not in entries:
        raise InputError(f"there is no '{key}'; {suggestion(key, entries) if entries else 'state it in the scenario'}")
    old = entries[key]
    if key == "order" or (type(old) is int and not (isinstance(table, Coil) and table.pitch is None)):
        raise InputError(_NOT_CONTINUOUS)
    entries[key] = _replaced(old, rest, value)
    if isinstance(table, BaseModel):
        return table.model_copy(update={key: entries[key]})
    return entries if isinstance(table, dict) else type(table)(entries.values())


def _entries(table: Any) -> dict[str, Any]:
    if isinstance(table, BaseModel | dict):
        return dict(table)
    return {str(index): entry for index, entry in enumerate(table)} if isinstance(table, list | tuple) else {}


def _shaped_like(old: Any, value: Real) -> Any:
    """An array as the nested pairs and lists that the settings hold. One number stands for each entry of a pair."""
    if old is None or (isinstance(old, list) and not old):
        raise InputError("is not stated in the scenario; state it there first, with a value to start from")
    if isinstance(old, list) and len(old) == 1 and isinstance(old[0], BaseModel):
        return _replaced(old, ["value"], value)  # a bare imperfection is short for its value
    if isinstance(value, str):
        raise InputError(f"expected a number in SI units, got {value!r}")
    array = jnp.asarray(value, float)
    if isinstance(old, list | tuple):
        if array.shape[:1] not in ((), (len(old),)):
            raise InputError(f"expected one number or {len(old)}, got an array of {array.shape}")
        return type(old)(_shaped_like(part, array[k] if array.ndim else array) for k, part in enumerate(old))
    if type(old) not in (int, float):
        raise InputError(_NOT_CONTINUOUS)
    if np.ndim(array):
        raise InputError(f"expected one number, got an array of {array.shape}")
    return array
