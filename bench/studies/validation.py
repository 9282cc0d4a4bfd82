"""The simulated G matrix beside the analytic one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.analytic.g_matrix import classical_analysis, first_order_inverse, g_matrix, ideal_g
from bench.analytic.terms import terms
from bench.fields.basis import UNIT, Basis
from bench.fields.convert import convert
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.sensors.probe import Pose, Probe, rotated
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.sensors.response import response

SIGN_OFF = 1e-5
"""0.1 unit."""


@dataclass(frozen=True)
class Validation:
    """G for the probe's first coil, each (2M, 2M): rows are toroidal (B, A), columns the (cos, sin) harmonics."""

    source: str
    coil: str
    basis: Basis
    simulated: np.ndarray
    analytic: np.ndarray | None
    """None, as is `published`, unless the coil is radial."""
    published: np.ndarray | None
    classical_errors: dict[str, float]
    """By the form of G^-1: the largest error in units that K^-1 G^-1 makes on this magnet's noise-free signal."""
    warnings: tuple[str, ...]

    def difference_by_order(self, formula: np.ndarray) -> np.ndarray:
        """For each order of the field, the largest difference between simulation and a formula."""
        return np.nan_to_num(np.abs(self.simulated - formula)).reshape(2, len(formula) // 2, -1).max(axis=(0, 2))

    @property
    def first_order_orders(self) -> int | None:
        """Up to which order the formula is right to 0.1 unit of each harmonic."""
        if self.analytic is None:
            return None
        return int(np.cumprod(self.difference_by_order(self.analytic) <= SIGN_OFF).sum())

    @property
    def first_order_bend_radius(self) -> float | None:
        """The R_c in m above which that holds for every order: what the formula leaves out falls as eps^2."""
        if self.analytic is None or not self.basis.curvature:
            return None
        return float(np.sqrt(self.difference_by_order(self.analytic).max() / SIGN_OFF) / self.basis.curvature)


def simulated_g(basis: Basis, coil: Probe, dx: Any, dy: Any, orders: int, quadrature: Quadrature) -> jax.Array:
    """G of a one-channel probe from the flux integral; differentiable in every argument but the last two."""
    seen = response(basis, coil, Pose(dx, dy), orders, orders, quadrature)[0]
    seen = seen / coil.sensitivity(orders, basis.reference_radius)[0, :, None]
    return jnp.concatenate([seen.real, -seen.imag]).T


def single_coil(scenario: Scenario, name: str) -> Probe:
    """One of the probe's coils as a probe with one channel."""
    wires, turns = scenario.need("probe.coils")[name].loops()
    return Probe(wires, np.full((1, len(wires)), float(turns)), scenario.need("probe.length"))


def blind_orders(coil: Probe, orders: int) -> np.ndarray:
    """Orders at which the wires' contributions to K_n cancel."""
    radius = np.linalg.norm(coil.wires, axis=-1).max()
    return np.abs(coil.sensitivity(orders, radius)[0]) < 1e-10 * coil.length * radius * coil.turns.sum()


def _laid_flat(coil: Probe) -> Probe | None:
    """The coil turned onto the x axis, if all its wires lie on one line through the shaft's axis."""
    points = coil.wires.reshape(-1, 2)
    x, y = points[np.linalg.norm(points, axis=1).argmax()]
    wires = rotated(coil.wires, -np.arctan2(y, x))
    return coil._replace(wires=wires) if np.abs(wires[..., 1]).max() < 1e-9 * np.hypot(x, y) else None


def _classical_errors(
    scenario: Scenario, simulated: np.ndarray, analytic: np.ndarray, published: np.ndarray
) -> dict[str, float]:
    orders = len(simulated) // 2
    if scenario.source is not None or not scenario.magnet.main_field or np.isnan(simulated).any():
        return {}
    truth = convert(scenario.coefficients, scenario.basis(), scenario.basis("toroidal"), orders)
    cosine, sine = (truth.ravel() @ simulated).reshape(2, -1)
    inverses = {
        "none": ideal_g(orders),
        "published": np.linalg.inv(published),
        "first_order": first_order_inverse(analytic),
        "corrected": np.linalg.inv(analytic),
    }
    unit = abs(UNIT * scenario.magnet.main_field)
    return {
        name: float(np.abs(classical_analysis(cosine - 1j * sine, np.ones(orders), inverse) - truth).max() / unit)
        for name, inverse in inverses.items()
    }


def validate(scenario: Scenario, orders: int | None = None) -> Validation:
    """Simulate G at `probe.offset` for `orders` (default: `fit.orders`), and set the formula beside it."""
    orders = orders or scenario.need("fit.orders")
    if not isinstance(orders, int):
        raise scenario.error("fit.orders", "must be a number here: it sets the size of G")
    name, basis, pose = next(iter(scenario.need("probe.coils"))), scenario.basis("toroidal"), scenario.pose()
    coil, radius, warnings = single_coil(scenario, name), basis.reference_radius, []
    quadrature = multipole_quadrature(orders, scenario.sagitta, scenario.need("probe").radius)
    blind = np.tile(blind_orders(coil, orders), 2)
    if blind.any():
        listed = ", ".join(str(order + 1) for order in np.flatnonzero(blind[:orders]))
        warnings.append(f"coil {name} has K_n = 0 at orders {listed}, so G has no columns for them")
    with np.errstate(all="ignore"):
        simulated = np.where(blind, np.nan, simulated_g(basis, coil, pose.dx, pose.dy, orders, quadrature))
        if (flat := _laid_flat(coil)) is None:
            warnings.append(f"coil {name} is not radial: the formula does not apply, only the simulation")
            return Validation(scenario.name, name, basis, simulated, None, None, {}, tuple(warnings))
        geometry = (
            complex(pose.dx, pose.dy) / radius,
            coil.length / radius,
            flat.sensitivity(orders + 2, radius)[0].real,
        )
        analytic, published = (
            np.where(blind, np.nan, g_matrix(basis.eps, terms(orders, *geometry, published=form)))
            for form in (False, True)
        )
    errors = _classical_errors(scenario, simulated, analytic, published)
    return Validation(scenario.name, name, basis, simulated, analytic, published, errors, tuple(warnings))
