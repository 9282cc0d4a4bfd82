"""A scenario's imperfections and noise as parameters of the rotating coil. Its numbers may be traced."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real, namespace
from bench.inference.distributions import Distribution, Scope
from bench.inference.parameters import Parameter
from bench.inference.propagation import standard_uncertainty
from bench.scenario.calibration import CALIBRATED_AS, parts_calibrated
from bench.scenario.scenario import Scenario
from bench.scenario.schema.imperfections import OF_CHANNELS, OF_COILS, Error, Oscillation
from bench.sensors.corrections import CalibrationError
from bench.sensors.imperfections import Geometry, Wave
from bench.studies.calibration.parts import AXES, Part
from bench.studies.simulation.bench import CALIBRATION, NOISE, QUANTISATION, distribution

_SHAPES = {
    "wire_position": (2, 2),
    **dict.fromkeys(("winding_section", "winding_offset", "offset", "transverse_vibration"), (2,)),
}
"""Of the imperfections that have parts in x and y."""
_BACKWARD = {
    **dict.fromkeys(("wire_position", "winding_offset", "layer_registration"), np.array([-1.0, 1.0])),
    **dict.fromkeys(("torsional_vibration", "encoder_eccentricity", "encoder_jitter"), np.array(-1.0)),
}
"""The factor on what is stated in the probe's own frame, for the forward twin of a reversed probe."""


class Imperfections(NamedTuple):
    """As a `Bench` takes them."""

    parameters: tuple[Parameter, ...]
    waves: dict[str, tuple[Wave, ...]]


def imperfections_of(scenario: Scenario, steps: int) -> Imperfections:
    """The stated imperfections, then the noise, then the linear stand-in for quantisation."""
    parameters: list[Parameter] = []
    waves: dict[str, tuple[Wave, ...]] = {}
    for key, _, entry in scenario.settings.imperfections.entries():
        earlier = sum(parameter.name == key for parameter in parameters)
        prior = _distribution(scenario, key, entry, steps, stream=earlier)
        leaf: tuple[str, ...] = ("geometry" if key in Geometry._fields else "readout", key)
        index = None
        if isinstance(entry, Oscillation):
            phase = 0.0 if entry.phase is None else entry.phase
            if scenario.settings.probe_reversed:  # The twin's angle runs against the encoder's.
                phase = -phase
            waves[key] = (*waves.get(key, ()), Wave(entry.order or 1.0, np.zeros((2, *prior.mean.shape)), phase))
            leaf += (str(earlier), "amplitudes")
            index = None if prior.random_phase else (0,)
        random = _present(prior.sigma) or (prior.random_phase and _present(prior.mean))
        parameters.append(Parameter(leaf, "uncertain" if random else "known", prior, index=index, name=key))
    parameters += _white(NOISE, "turn", scenario.noise, steps)
    parameters += _rounding(scenario.noise, quanta(scenario), steps)
    return Imperfections(tuple(parameters), waves)


def calibration_error(scenario: Scenario) -> tuple[CalibrationError | None, tuple[Parameter, ...]]:
    """The errors of the scenario's calibration, and the parameter that draws them, if it has one."""
    if scenario.calibration is None or scenario.corrections is None:
        return None, ()
    causes = scenario.corrections.combined(scenario.calibration.root)
    count = len(causes.gains)
    error = CalibrationError(causes.mirrored() if scenario.settings.probe_reversed else causes, np.zeros(count))
    prior = Distribution(np.ones(count), np.zeros(count))
    return error, (Parameter(("geometry", "calibration", "amounts"), "uncertain", prior, name=CALIBRATION),)


def not_calibrated(imperfections: Iterable[Parameter], scenario: Scenario) -> tuple[Parameter, ...]:
    """Without what `fit.calibrate` names, and without an earlier calibration. Those are the fit's priors."""
    calibrated = parts_calibrated(scenario)
    kept = []
    for imperfection in imperfections:
        prior = distribution(imperfection)
        if (kind := CALIBRATED_AS.get(imperfection.name)) and prior.per == "probe":
            of_probe = "probe.coils" if imperfection.name in OF_COILS else "probe.channels"
            members = AXES if kind == "winding_offset" else scenario.need(of_probe)
            stays = np.array([Part(kind, name) not in calibrated for name in members])
            imperfection = replace(
                imperfection, prior=replace(prior, sigma=prior.sigma * stays, mean=prior.mean * stays)
            )
        kept.append(imperfection)
    return tuple(each for each in kept if each.name != CALIBRATION)


def quanta(scenario: Scenario) -> Float[np.ndarray, "channels"]:
    """Each channel's resolution in V s; 0 if it has none."""
    stated = [scenario.settings.imperfections.quantisation.get(name, 0.0) for name in scenario.channels]
    return namespace(stated).array(stated)


def _present(size: Real) -> bool:
    """A traced size counts, even if it is zero for now."""
    return namespace(size) is not np or bool(np.any(size))


def _distribution(scenario: Scenario, key: str, entry: Error[Any], steps: int, stream: int) -> Distribution:
    is_jitter = key == "encoder_jitter"
    per = entry.per or ("turn" if is_jitter else "probe")
    joined = is_jitter and per == "turn"
    applies = np.ones((steps + joined,) if is_jitter else _SHAPES.get(key, ()))
    if key == "layer_registration":
        applies = np.ones((scenario.need("probe").on_layers.shape[-1], 2))
    if key in OF_COILS + OF_CHANNELS:
        names = scenario.need("probe.coils" if key in OF_COILS else "probe.channels")
        applies = np.array([applies * (entry.on in (None, name)) for name in names])
    sign = _BACKWARD.get(key, 1.0) if scenario.settings.probe_reversed else 1.0
    random_phase = isinstance(entry, Oscillation) and entry.phase is None
    return Distribution(
        sigma=namespace(entry.spread).asarray(applies * entry.spread),
        mean=namespace(entry.mean).asarray(applies * sign * entry.mean),
        per=per,
        uniform=entry.half_width is not None,
        random_phase=random_phase,
        joined=joined,
        biased=entry.value is not None and not random_phase,
        stream=stream,
    )


def _white(name: str, per: Scope, sigma: Float[Array, "channels"], steps: int) -> list[Parameter]:
    if not _present(sigma):
        return []
    each_step = sigma[:, None] * np.ones(steps)
    prior = Distribution(each_step, np.zeros(each_step.shape), per=per)
    return [Parameter(("readout", "noise"), "uncertain", prior, name=name)]


def _rounding(noise: Float[Array, "channels"], quanta: Float[Array, "channels"], steps: int) -> list[Parameter]:
    """Rounding as white noise of quantum / sqrt(12). The share that noise does not dither repeats each turn."""
    if not _present(quanta):
        return []
    xp, k = namespace(noise, quanta), np.arange(1, 1001)[:, None]
    dither = xp.minimum(noise / xp.where(quanta > 0, quanta, 1.0), 1.0)
    repeats = xp.sum(xp.exp(-((2 * np.pi * k * dither) ** 2)) / k**2, axis=0) / np.sum(1 / k**2)
    return [
        *_white(QUANTISATION, "turn", quanta * standard_uncertainty((1 - repeats) / 12), steps),
        *_white(QUANTISATION, "position", quanta * standard_uncertainty(repeats / 12), steps),
    ]
