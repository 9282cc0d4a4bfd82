"""What the model leaves out and a misfit may be due to, each as the flux that its parts would add."""

from dataclasses import replace

import numpy as np

from bench.arrays import Complex, Float
from bench.limits import MAX_ORDERS
from bench.sensors.probe import GAIN, OFFSET, ROLL
from bench.sensors.tabulated import CoilResponse
from bench.studies.fit.setup import FitSetup

FURTHER_ORDERS = 15
_LAST_TERMS = 3
"""K_n are continued from the largest of so many, since a coil may be blind to one of them."""

Places = Float[np.ndarray, "positions 4"]
Parts = Complex[np.ndarray, "positions channels harmonics parts"]


def further_orders(setup: FitSetup, coil: CoilResponse, places: Places, harmonics: int) -> Parts:
    """The normal parts of the orders above those fitted, and then their skew parts, each of 1 T."""
    orders = min(setup.orders + FURTHER_ORDERS, MAX_ORDERS + 1)
    if setup.probe is None:
        sensitivity = continued(coil.sensitivity, orders)
    else:
        sensitivity = np.asarray(setup.probe.sensitivity(orders, setup.basis.reference_radius))
    response = replace(coil, sensitivity=sensitivity, harmonics=harmonics).at(places[:, OFFSET])
    is_further = np.tile(np.arange(orders) >= setup.orders, 2)
    return _as_read(response[..., is_further], places, harmonics)


def continued(
    sensitivity: Complex[np.ndarray, "channels known"], orders: int
) -> Complex[np.ndarray, "channels orders"]:
    """K_n beyond the end of a table. The outermost wire rules there, so n K_n goes on as a geometric series."""
    known = sensitivity.shape[1]
    terms = sensitivity * np.arange(1, known + 1)
    count = max(min(_LAST_TERMS, known // 2), 1)
    last, earlier = np.abs(terms[:, -count:]), np.abs(terms[:, -2 * count :][:, :count])
    growth = (last.max() / max(earlier.max(), 1e-300)) ** (1 / count)
    size = np.max(last * growth ** np.arange(count)[::-1], axis=1, keepdims=True)
    phases = np.angle(terms[:, -2:])
    further = np.arange(1, orders - known + 1)
    phase = phases[:, -1:] + (phases[:, -1:] - phases[:, :1]) * further
    return np.hstack([sensitivity, size * growth**further * np.exp(1j * phase) / (known + further)])


def stage_errors(setup: FitSetup, coil: CoilResponse, places: Places, coefficients: np.ndarray) -> Parts:
    """The slopes by d_x and d_y of each position but the one that the results refer to."""
    step = 1e-4 * coil.radius

    def flux(shift: np.ndarray) -> np.ndarray:
        return coil.at(places[:, OFFSET] + shift) @ coefficients

    slopes = np.stack([(flux(shift) - flux(-shift)) / (2 * step) for shift in step * np.eye(2)], axis=-1)
    return _position_by_position(_as_read(slopes, places, coil.harmonics), setup.home)


def gains_and_rolls(setup: FitSetup, coil: CoilResponse, places: Places, coefficients: np.ndarray) -> Parts:
    """The same by the gain and the roll."""
    flux = coil.at(places[:, OFFSET]) @ coefficients
    slopes = np.stack([flux, 1j * np.arange(1, coil.harmonics + 1) * flux], axis=-1)
    return _position_by_position(_as_read(slopes, places, coil.harmonics), setup.home)


def _as_read(parts: Parts, places: Places, harmonics: int) -> Parts:
    """With each position's gain and roll, and with so many harmonics."""
    parts = np.pad(parts, ((0, 0), (0, 0), (0, harmonics - parts.shape[2]), (0, 0)))
    factors = places[:, GAIN, None] * np.exp(1j * np.outer(places[:, ROLL], np.arange(1, harmonics + 1)))
    return parts * factors[:, None, :, None]


def _position_by_position(slopes: Parts, home: int) -> Parts:
    others = np.delete(np.eye(len(slopes)), home, axis=1)
    return np.einsum("pchk,pq->pchqk", slopes, others).reshape(*slopes.shape[:3], -1)
