"""The simulated G matrix beside the analytic one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.analytic.g_matrix import classical_analysis, first_order_inverse, g_matrix, ideal_g
from bench.analytic.terms import terms
from bench.arrays import Array, Bool, Float, Scalar, namespace
from bench.fields.basis import Basis
from bench.notices import Notice
from bench.sensors.coil_harmonics import response, samples_for
from bench.sensors.probe import Pose, Probe, length_shares, outer_radius, rotated
from bench.sensors.quadrature import Quadrature

SIGN_OFF = 1e-5
"""0.1 unit."""

G = Float[np.ndarray, "2*orders 2*orders"]


class KnownMagnet(NamedTuple):
    """Toroidal harmonics in T on which to try the classical analysis, and the size of one unit."""

    harmonics: Float[np.ndarray, "2 orders"]
    unit: float


@dataclass(frozen=True)
class Validation:
    """G for the probe's first coil: rows are toroidal (B, A), columns the (cos, sin) harmonics."""

    source: str
    coil: str
    basis: Basis
    simulated: G
    analytic: G | None
    """None, as is `published`, unless the coil is radial."""
    published: G | None
    classical_errors: dict[str, float]
    """By the form of G^-1: the largest error in units that K^-1 G^-1 makes on this magnet's noise-free signal."""
    warnings: tuple[Notice, ...]

    def difference_by_order(self, formula: G) -> Float[np.ndarray, "orders"]:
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


def simulated_g(basis: Basis, coil: Probe, dx: Scalar, dy: Scalar, orders: int, quadrature: Quadrature) -> Array:
    """G of a one-channel probe from the flux integral; differentiable in every argument but the last two."""
    seen = response(basis, coil, Pose(dx, dy), orders, orders, samples_for(orders), quadrature)[0]
    seen = seen / coil.sensitivity(orders, basis.reference_radius)[0, :, None]
    return namespace(seen).concatenate([seen.real, -seen.imag]).T


def blind_orders(coil: Probe, orders: int) -> Bool[np.ndarray, "orders"]:
    """Orders at which the wires' contributions to K_n cancel."""
    radius = outer_radius(coil.wires)
    return np.abs(coil.sensitivity(orders, radius)[0]) < 1e-10 * coil.length * radius * coil.turns.sum()


def _laid_flat(coil: Probe) -> Probe | None:
    """The coil turned onto the x axis, if all its wires lie on one line through the shaft's axis."""
    points = coil.wires.reshape(-1, 2)
    x, y = points[np.linalg.norm(points, axis=1).argmax()]
    wires = rotated(coil.wires, -np.arctan2(y, x))
    return coil._replace(wires=wires) if np.abs(wires[..., 1]).max() < 1e-9 * np.hypot(x, y) else None


def _classical_errors(magnet: KnownMagnet, simulated: G, analytic: G, published: G) -> dict[str, float]:
    orders = len(simulated) // 2
    cosine, sine = (magnet.harmonics.ravel() @ simulated).reshape(2, -1)
    inverses = {
        "none": ideal_g(orders),
        "published": np.linalg.inv(published),
        "first_order": first_order_inverse(analytic),
        "corrected": np.linalg.inv(analytic),
    }
    found = {name: classical_analysis(cosine - 1j * sine, np.ones(orders), each) for name, each in inverses.items()}
    return {name: float(np.abs(each - magnet.harmonics).max() / magnet.unit) for name, each in found.items()}


def _by_formula(flat: Probe, offset: tuple[float, float], basis: Basis, orders: int, published: bool) -> G:
    radius = float(basis.reference_radius)
    sensitivity = np.asarray(flat.sensitivity(orders + 2, radius))[0].real
    parts = terms(orders, complex(*offset) / radius, float(flat.length) / radius, sensitivity, published=published)
    # The mean sagitta of each loop goes as the square of its own length.
    by_sagitta = flat._replace(turns=flat.turns * length_shares(flat) ** 2).sensitivity(orders + 2, radius)[0].real
    shares = np.divide(by_sagitta, sensitivity, out=np.ones(orders + 2), where=sensitivity != 0)
    return g_matrix(float(basis.eps), parts._replace(L=parts.L * shares[:orders]))


def validate(
    *,
    source: str,
    coil_name: str,
    coil: Probe,
    offset: tuple[float, float],
    basis: Basis,
    orders: int,
    quadrature: Quadrature,
    magnet: KnownMagnet | None,
) -> Validation:
    """Simulate G for one coil at an offset in m, and set the formula beside it. The basis is toroidal."""
    warnings = []
    blind = np.tile(blind_orders(coil, orders), 2)
    if blind.any():
        listed = ", ".join(str(column + 1) for column in np.flatnonzero(blind[:orders]))
        text = f"coil {coil_name} has K_n = 0 at orders {listed}, so G has no columns for them"
        warnings.append(Notice("coil-blind", text))
    with np.errstate(all="ignore"):
        simulated = np.where(blind, np.nan, simulated_g(basis, coil, *offset, orders, quadrature))
        if (flat := _laid_flat(coil)) is None:
            text = f"coil {coil_name} is not radial: the formula does not apply, only the simulation"
            warnings.append(Notice("coil-not-radial", text))
            return Validation(source, coil_name, basis, simulated, None, None, {}, tuple(warnings))
        analytic = np.where(blind, np.nan, _by_formula(flat, offset, basis, orders, published=False))
        published = np.where(blind, np.nan, _by_formula(flat, offset, basis, orders, published=True))
    errors = {}
    if magnet is not None and not np.isnan(simulated).any():
        errors = _classical_errors(magnet, simulated, analytic, published)
    return Validation(source, coil_name, basis, simulated, analytic, published, errors, tuple(warnings))
