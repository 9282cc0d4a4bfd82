"""The voltage that the integrator must take."""

from dataclasses import replace

import numpy as np

from bench.arrays import Array, Complex, Float, Real
from bench.precision import jax, jnp
from bench.sensors.imperfections import Geometry, wound
from bench.sensors.probe import GAIN
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.wire_clearance import modulus
from bench.studies.simulation.bench import Bench, distribution

_ANGLES, _SECTORS = 1024, 8


def _main_slope(
    bench: Bench, stage: str, shape: tuple[int, ...], order: int, radius: Real
) -> Complex[Array, "channels parts"]:
    """The derivative of one order's K_n by an error of the winding."""

    def sensitivity(error: Array) -> Array:
        errors = Geometry(wire_position=error) if stage == "wire_position" else Geometry(coil_area=error)
        return wound(bench.probe, errors, bench.coil_of_loop).sensitivity(order, radius)[:, -1]

    return jax.jacfwd(sensitivity)(jnp.zeros(shape)).reshape(len(bench.probe.turns), -1)


def _leak(model: ErrorModel, bench: Bench) -> Float[Array, "channels"]:
    """The amplitude in V s per radian of the main harmonic that errors of the winding will hardly exceed."""
    main_order = model.analysis.main[1] + 1
    radius = model.analysis.basis.reference_radius
    fixed: Array = np.zeros(1)
    variance: Array = np.full(1, 1e-60)
    for imperfection in bench.imperfections:
        if imperfection.name in ("wire_position", "coil_area"):
            prior = distribution(imperfection)
            slope = _main_slope(bench, imperfection.name, prior.expectation.shape, main_order, radius)
            fixed = fixed + slope @ prior.expectation.ravel()
            variance = variance + (slope.real**2 + slope.imag**2) @ prior.variance.ravel()
    return main_order * (model.main_field * (modulus(fixed) + 3 * jnp.sqrt(variance)))


def peak_voltages(model: ErrorModel, bench: Bench) -> Float[Array, "positions channels sectors"]:
    """The peak in V in each sector of a turn, with what imperfect bucking lets through."""
    orders = np.arange(bench.samples // 2 + 1)
    phases = np.exp(2j * np.pi * np.outer(orders, np.arange(_ANGLES)) / _ANGLES)
    steady = replace(bench, waves={})

    def peaks(place: Float[Array, "4"]) -> Float[Array, "channels sectors"]:
        series = steady.coil(place, {}).flux_series(bench.magnet) / place[GAIN]
        sampled = jnp.abs((orders * series @ phases).imag).reshape(len(series), _SECTORS, -1).max(axis=-1)
        between_angles = modulus(series) @ (orders * (np.pi * orders / _ANGLES) ** 2 / 2)
        return sampled + between_angles[:, None]

    per_radian = jax.vmap(peaks)(bench.places) + _leak(model, bench)[:, None]
    return 2 * np.pi / bench.turn_time * bench.places[:, GAIN, None, None] * per_radian
