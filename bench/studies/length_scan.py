"""How the errors of a measurement in a bend change with the probe's length."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT, Basis
from bench.fields.convert import convert, shift_matrix
from bench.fields.multipoles import Multipoles
from bench.sensors.flux import one_turn
from bench.sensors.probe import Pose, Probe, effective_turns, least_length
from bench.sensors.quadrature import Quadrature
from bench.sensors.sensitivity import vanishing
from bench.signals.fourier import flux_harmonics
from bench.studies.balance import feed_down
from bench.studies.fit.result import FitResult


class LengthScan(NamedTuple):
    """Errors in units at each of `lengths`, in m."""

    lengths: Float[np.ndarray, "lengths"]
    feed_down: Float[np.ndarray, "lengths"]
    """The share of B_2 that a centred coil reads as B_1."""
    straight_error: Float[np.ndarray, "lengths"]
    """The largest error of any harmonic of this magnet when the bend is ignored."""
    noise: Float[np.ndarray, "lengths"]
    """The largest standard uncertainty of any harmonic."""


def length_scan(
    *,
    fit: FitResult,
    truth: Multipoles,
    probe: Probe,
    dipole_coil: Probe,
    toroidal: Basis,
    pose: Pose,
    steps: int,
    quadrature: Quadrature,
    longest: float,
) -> LengthScan:
    """From a twentieth of `longest` to half as long again. `fit` is that of the probe at its own length."""
    lengths = longest * np.geomspace(0.05, 1.5, 25)
    lengths = lengths[lengths > least_length(probe)]
    radius, orders = fit.basis.reference_radius, fit.orders
    normal, skew = convert(truth.coefficients, truth.basis, replace(toroidal, kind="circular", curvature=0.0))
    about_the_axis = shift_matrix((pose.dx + 1j * pose.dy) / radius, orders) @ (normal + 1j * skew)

    def straight_error(length: float) -> float:
        resized = probe._replace(length=length)
        alike = Probe(probe.wires, effective_turns(resized), probe.length)
        per_metre = np.asarray(alike.sensitivity(orders, radius) / probe.length)
        power = np.sum(np.abs(per_metre) ** 2, axis=0)
        seen = ~vanishing(np.sqrt(power))
        turn = one_turn(truth, resized, pose._replace(roll=0.0), steps, quadrature)
        flux = np.sum(np.conj(per_metre) * flux_harmonics(turn)[:, :orders], axis=0)
        return np.abs(flux[seen] / (length * power[seen]) - about_the_axis[seen]).max()

    return LengthScan(
        lengths=lengths,
        feed_down=np.array([feed_down(toroidal, dipole_coil, length) for length in lengths.tolist()]) / UNIT,
        straight_error=np.array([straight_error(length) for length in lengths.tolist()]) / abs(UNIT * fit.main),
        noise=np.nan_to_num(fit.uncertainty_in_units).max() * float(probe.length) / lengths,
    )
