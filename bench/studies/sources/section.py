"""Multipoles of one cross-section: where to sample it, and how many orders the samples need."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bench.errors import InputError
from bench.fields.basis import Basis
from bench.fields.ellipse import ellipse_points
from bench.fields.expansion import basis_fields
from bench.fields.field import Field
from bench.fields.mapped import SLACK, Mapped
from bench.fields.orbit import Orbit, tube, turned
from bench.fields.sampling import evaluate

_MOST_NODES = 800
_SPARE_ORDERS = 24
"""Orders fitted beyond those reported, at most, so that they do not leak into them."""


class Harmonics(NamedTuple):
    """Fits to one or more cross-sections, in the unit of the samples."""

    values: np.ndarray
    """(..., 2, orders): B_n and A_n."""
    uncertainty: np.ndarray
    """The standard uncertainty of each value."""
    residual: np.ndarray
    """(...,): the rms of the field that the values leave over."""
    unexplained: np.ndarray
    """(...,): the rms that higher orders do not account for either."""


def nodes_inside(mapped: Mapped, semi_axes: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """x and y of the map's nodes in the aperture; of every second, third, ... node if they are very many."""
    axes = [
        nodes[np.abs(nodes) <= half + SLACK] for nodes, half in zip(map(mapped.nodes, (0, 1)), semi_axes, strict=True)
    ]
    most = math.isqrt(int(_MOST_NODES * 4 / math.pi))
    thinned = [
        nodes[np.unique(np.linspace(0, len(nodes) - 1, min(most, len(nodes))).round().astype(int))] for nodes in axes
    ]
    x, y = np.meshgrid(*thinned, indexing="ij")
    inside = np.hypot(x / semi_axes[0], y / semi_axes[1]) <= 1 + SLACK / min(semi_axes)
    return x[inside], y[inside]


def sample_points(mapped: Mapped | None, semi_axes: tuple[float, float], orders: int) -> tuple[np.ndarray, np.ndarray]:
    """Where to sample a cross-section. A map's own nodes are best: they are free of interpolation error."""
    if mapped is not None and mapped.midplane:
        return np.linspace(-1, 1, max(41, 2 * orders + 1)) * semi_axes[0], np.zeros(max(41, 2 * orders + 1))
    if mapped is not None and len((nodes := nodes_inside(mapped, semi_axes))[0]) >= 1.5 * orders + 2:
        return nodes
    count = orders + _SPARE_ORDERS
    rings = [
        np.multiply(share, ellipse_points(semi_axes, round(2 * share**2 * count / 4) * 4)) for share in (1, 0.7, 0.4)
    ]
    x, y = np.concatenate(rings, axis=1)
    return x, y


def sample(field: Field, orbit: Orbit, x: np.ndarray, y: np.ndarray, s: Any) -> np.ndarray:
    """(len(s), 2 points): B_x and then B_y at each point of the cross-section at each arc length."""
    bx, by, bz = evaluate(field, tube(orbit, x, y, s))
    heading = orbit.at(np.asarray(s, float)[:, None])[2]
    return np.concatenate([turned(bx, bz, -heading)[0], by], axis=1)


@dataclass(frozen=True)
class Expander:
    """Least squares for one set of points. One QR factorisation serves every number of orders."""

    orthogonal: np.ndarray
    """(2 points, 2 most), with columns in the order B_1, A_1, B_2, ..."""
    triangular: np.ndarray

    @classmethod
    def on(cls, basis: Basis, x: np.ndarray, y: np.ndarray, orders: int) -> "Expander":
        most = max(min(orders + _SPARE_ORDERS, 3 * len(x) // 4), orders)
        columns = np.asarray(basis_fields(basis, most, x, y)).reshape(2 * len(x), 2, most)
        matrix = columns.transpose(0, 2, 1).reshape(2 * len(x), -1)
        orthogonal, triangular = np.linalg.qr(matrix)
        sound = np.abs(np.diag(triangular)) > 1e-9 * np.linalg.norm(matrix, axis=0)
        size = 2 * (np.logical_and.accumulate(sound).sum() // 2)
        if size < 2 * orders:
            raise InputError(f"this aperture determines {size // 2} orders at most")
        return cls(orthogonal[:, :size], triangular[:size, :size])

    @property
    def most(self) -> int:
        return len(self.triangular) // 2

    def needed(self, samples: np.ndarray, orders: int) -> int:
        """The fewest orders, from `orders` up, that leave little more of the samples than any number does."""
        counts = range(orders, self.most + 1)
        scatter = np.array([self._scatter(samples, count) for count in counts])
        return int(counts[np.argmax(scatter <= 2 * scatter.min() + 1e-14 * np.abs(samples).max())])

    def solve(self, samples: np.ndarray, fitted: int) -> np.ndarray:
        """Coefficients (..., 2, fitted) of samples (..., 2 points)."""
        solution = samples @ self.orthogonal[:, : 2 * fitted] @ self._inverse(fitted).T
        return np.swapaxes(solution.reshape(*samples.shape[:-1], fitted, 2), -1, -2)

    def fit(self, samples: np.ndarray, orders: int, fitted: int, rivals: list[np.ndarray]) -> Harmonics:
        """The first `orders` of `fitted` orders.

        Their uncertainty joins the scatter about the fit, the change that two more orders make, and the
        change from each of `rivals`, which are the same samples obtained another way.
        """
        values = self.solve(samples, fitted)[..., :orders]
        gains = np.linalg.norm(self._inverse(fitted), axis=1).reshape(fitted, 2).T[:, :orders]
        scatter = self._scatter(samples, fitted)
        others = [
            self.solve(samples, min(fitted + 2, self.most)),
            *(self.solve(rival, fitted) for rival in rivals),
        ]
        variance = (scatter[..., None, None] * gains) ** 2 + sum(
            (other[..., :orders] - values) ** 2 for other in others
        )
        series = np.swapaxes(values, -1, -2).reshape(*samples.shape[:-1], -1)
        left = samples - series @ (self.orthogonal @ self.triangular[:, : 2 * orders]).T
        return Harmonics(values, np.sqrt(variance), np.sqrt(2 * np.mean(left**2, axis=-1)), math.sqrt(2) * scatter)

    def _inverse(self, fitted: int) -> np.ndarray:
        return np.linalg.inv(self.triangular[: 2 * fitted, : 2 * fitted])

    def _scatter(self, samples: np.ndarray, fitted: int) -> np.ndarray:
        """The standard deviation of one sample about the fit."""
        columns = self.orthogonal[:, : 2 * fitted]
        left = samples - samples @ columns @ columns.T
        return np.linalg.norm(left, axis=-1) / math.sqrt(max(len(columns) - 2 * fitted, 1))
