"""Where in a cross-section the field is sampled."""

import math

import numpy as np

from bench.arrays import Float
from bench.fields.ellipse import ellipse_points
from bench.fields.mapped import SLACK, GridMap, Mapped
from bench.studies.expansion.aperture_clearance import SemiAxes

SPARE_ORDERS = 24
"""Orders fitted beyond those reported, at most, so that they do not leak into them."""
_MOST_NODES = 800

Points = Float[np.ndarray, "2 points"]
"""x and y in m from the orbit."""


def nodes_inside(mapped: GridMap, semi_axes: SemiAxes) -> Points:
    """The map's nodes in the aperture; every second, third, ... node if they are very many."""
    wide, high = semi_axes
    x, y = np.meshgrid(_thinned(mapped.nodes(0), wide), _thinned(mapped.nodes(1), high), indexing="ij")
    inside = np.hypot(x / wide, y / high) <= 1 + SLACK / min(semi_axes)
    return np.stack([x[inside], y[inside]])


def _thinned(nodes: Float[np.ndarray, "nodes"], half_width: float) -> Float[np.ndarray, "kept"]:
    nodes = nodes[np.abs(nodes) <= half_width + SLACK]
    most = math.isqrt(int(_MOST_NODES * 4 / math.pi))
    kept = np.linspace(0, len(nodes) - 1, min(most, len(nodes))).round().astype(int)
    return nodes[np.unique(kept)]


def sample_points(mapped: Mapped | None, semi_axes: SemiAxes, orders: int) -> Points:
    """A map's own nodes are best, as they are free of interpolation error. Otherwise three ellipses are used."""
    if mapped is not None and mapped.midplane:
        x = np.linspace(-1, 1, max(41, 2 * orders + 1)) * semi_axes[0]
        return np.stack([x, np.zeros_like(x)])
    if isinstance(mapped, GridMap):
        nodes = nodes_inside(mapped, semi_axes)
        if nodes.shape[1] >= 1.5 * orders + 2:
            return nodes
    ellipses = []
    for share in (1, 0.7, 0.4):
        count = 4 * round(share**2 * (orders + SPARE_ORDERS) / 2)
        ellipses.append(share * np.array(ellipse_points(semi_axes, count)))
    return np.concatenate(ellipses, axis=1)
