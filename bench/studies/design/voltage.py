"""The voltage that the integrator must take."""

from dataclasses import replace
from typing import Any

import numpy as np

from bench.precision import jax, jnp
from bench.sensors.imperfections import Geometry, wound
from bench.studies.design.model import ErrorModel
from bench.studies.design.room import size
from bench.studies.simulation.bench import Bench, distribution

_ANGLES, _PARTS = 1024, 8


def _leak(model: ErrorModel, rig: Bench) -> Any:
    """The flux in V s of the main harmonic that errors of the winding will hardly exceed, (channels,)."""
    magnet, fixed, variance = model.scenario.magnet, 0.0, 1e-60
    for term in (term for term in rig.imperfections if term.name in ("wire_position", "coil_area")):

        def main(value: Any, stage: str = term.name) -> Any:
            built = wound(rig.probe, Geometry(**{stage: value}), rig.coil_of_loop)
            return built.sensitivity(magnet.main_order, magnet.reference_radius)[:, -1]

        slope = jax.jacfwd(main)(jnp.zeros(distribution(term).expectation.shape)).reshape(len(rig.probe.turns), -1)
        fixed += slope @ distribution(term).expectation.ravel()
        variance += (slope.real**2 + slope.imag**2) @ distribution(term).variance.ravel()
    return model.main_field * (size(fixed) + 3 * jnp.sqrt(variance))


def peak_voltages(model: ErrorModel, rig: Bench) -> Any:
    """The peak in V in each part of a turn, (positions, channels, parts), with what imperfect bucking lets through."""
    orders = np.arange(rig.samples // 2 + 1)
    phases = np.exp(2j * np.pi * np.outer(orders, np.arange(_ANGLES)) / _ANGLES)

    def peaks(place: Any) -> Any:
        series = replace(rig, waves={}).coil(place, {}).flux_series(rig.magnet) / place[3]
        sampled = jnp.abs((orders * series @ phases).imag).reshape(len(series), _PARTS, -1).max(axis=-1)
        # A peak between two angles is higher by at most this.
        return sampled + (size(series) @ (orders * (np.pi * orders / _ANGLES) ** 2 / 2))[:, None]

    total = jax.vmap(peaks)(rig.places) + model.scenario.magnet.main_order * _leak(model, rig)[..., None]
    return 2 * np.pi / rig.turn_time * rig.places[:, 3, None, None] * total
