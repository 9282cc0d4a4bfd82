"""Expanding a magnet's field in multipoles along the orbit."""

from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.orbit import tube
from bench.sensors.quadrature import gauss_nodes
from bench.studies.expansion.aperture_clearance import clear_aperture
from bench.studies.expansion.expansion_warnings import expansion_status, expansion_warnings
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.map_quality import map_quality
from bench.studies.expansion.map_soundness import map_soundness
from bench.studies.expansion.midplane import midplane_integral
from bench.studies.expansion.path import OrbitOptions, Path, find_path, integration_weights
from bench.studies.expansion.result import Coefficients, Expansion
from bench.studies.expansion.sample_points import sample_points
from bench.studies.expansion.section_fit import SectionFit, sample, section_matrix

_AUTOMATIC_ORDERS = 15


def expand(magnet: MagnetModel, options: OrbitOptions, orders: int | None, integrated: bool = False) -> Expansion:
    """Expand the field inside the aperture, to `orders` or else to a usual number.

    `integrated` says which result the warnings judge.
    """
    expansion = expand_along(magnet, options, find_path(magnet, options), orders, integrated)
    if expansion.integral is None or (magnet.mapped and magnet.mapped.midplane):
        return replace(expansion, midplane_integral=expansion.integral)
    return replace(
        expansion, midplane_integral=midplane_integral(magnet, expansion.path, _or_automatic(orders, magnet))
    )


def expand_along(
    magnet: MagnetModel, options: OrbitOptions, path: Path, orders: int | None, integrated: bool
) -> Expansion:
    """The same, on the path that `find_path` has given for these options."""
    mapped = magnet.mapped
    orders = _or_automatic(orders, magnet)
    has_length = len(path.slices) > 1
    if integrated and not has_length:
        raise magnet.error("orbit.range", "the source has no length to integrate over")
    points = sample_points(mapped, path.semi_axes, orders)
    try:
        matrix = section_matrix(magnet.basis, points, orders)
    except InputError as error:
        raise magnet.error("fit.orders", str(error)) from None

    fields = magnet.rival_fields
    samples = np.array([sample(field, path.orbit, points, np.r_[path.middle, path.slices]) for field in fields])
    own_middle, *rival_middles = samples[:, 0]
    own_slices, *rival_slices = samples[:, 1:]
    middle = SectionFit(matrix, own_middle, rival_middles)
    slices = SectionFit(matrix, own_slices, rival_slices)
    integral = None
    if has_length:
        own_integral, *rival_integrals = path.weights @ samples[:, 1:]
        from_half_the_slices = integration_weights(path.slices[::2]) @ own_slices[::2]
        integral = SectionFit(matrix, own_integral, [*rival_integrals, from_half_the_slices])

    # On a midplane the convention is a polynomial of the degree asked for; more orders would follow the spline.
    fitted = orders
    if not (mapped and mapped.midplane):
        # One number of orders serves all, so that the slices add up to the integral.
        fitted = max(fit.needed(orders) for fit in (middle, integral) if fit)
    result = Expansion(
        source=mapped.name if mapped else magnet.name,
        basis=magnet.basis,
        main_order=magnet.main_order,
        skew=magnet.skew,
        path=path,
        middle=middle.harmonics(orders, fitted),
        slices=slices.harmonics(orders, fitted),
        integral=integral.harmonics(orders, fitted) if integral else None,
        quality=None,
        integrated=integrated,
    )
    if mapped:
        examined = _between_nodes(path, mapped.midplane)
        quality = map_quality(mapped, examined)
        result = replace(result, quality=quality, soundness=map_soundness(mapped, examined, quality.field))
    result = replace(result, warnings=tuple(expansion_warnings(magnet, options, result)))
    return replace(result, status=expansion_status(magnet, result))


def mean_over_probe(magnet: MagnetModel, length: float, nodes: int, orders: int | None) -> Coefficients:
    """The mean in T, by Gauss's rule, over the arc of the design orbit that a probe of this length spans.

    It has as many orders beyond `orders` as the field needs. Where the aperture has no room, a smaller one is used.
    """
    orbit = magnet.design_orbit
    orders = _or_automatic(orders, magnet)
    span = 2 * np.arctan(length / 2 * orbit.curvature) / orbit.curvature if orbit.curvature else length
    along, weights = gauss_nodes(nodes)
    s = span * along
    points = sample_points(magnet.mapped, clear_aperture(magnet, s), orders)
    mean = weights @ sample(magnet.field, orbit, points, s)
    fit = SectionFit(section_matrix(magnet.basis, points, orders), mean)
    return fit.coefficients(fit.needed(orders))


def _or_automatic(orders: int | None, magnet: MagnetModel) -> int:
    return orders or max(_AUTOMATIC_ORDERS, magnet.main_order)


def _between_nodes(path: Path, midplane: bool) -> Float[np.ndarray, "3 slices points"]:
    """Cartesian points through the aperture that keep no step with a grid."""
    index = np.arange(64) + 0.5
    golden_angle = np.pi * (3 - np.sqrt(5))
    spiral = np.sqrt(index / 64) * np.exp(1j * golden_angle * index)
    wide, high = path.semi_axes
    first, last = path.ends
    s = first + (last - first) * (np.arange(127) + 0.5) / 127
    return tube(path.orbit, wide * spiral.real, 0.0 if midplane else high * spiral.imag, s)
