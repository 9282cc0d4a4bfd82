"""The coil's response to each coefficient, tabulated in the offset so that a batch of fits shares it.

In a straight magnet nothing here needs JAX.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Complex, Float, Int, Same, namespace
from bench.fields.basis import Basis
from bench.pytrees import STATIC, pytree
from bench.sensors.probe import Place, Pose, Probe, insets_of, with_insets
from bench.sensors.quadrature import Quadrature, multipole_quadrature, sagitta_of
from bench.sensors.sensitivity import as_pairs, real_rows, straight_response

if TYPE_CHECKING:
    from bench.fields.field import Field

_DEGREE = 6
_POWERS = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)])
_PADUA_POINTS = np.array(
    [
        (math.cos(math.pi * i / _DEGREE), math.cos(math.pi * j / (_DEGREE + 1)))
        for i in range(_DEGREE + 1)
        for j in range(_DEGREE + 2)
        if (i + j) % 2 == 0
    ]
)
_INTERPOLATE = np.linalg.inv(np.prod(_PADUA_POINTS[:, None] ** _POWERS, axis=-1))
_LOWERED = _POWERS - np.array([(0, 0), (1, 0), (0, 1)])[:, None]
_DERIVATIVES = (_POWERS[:, None, None] == _LOWERED).all(axis=-1) * np.vstack([np.ones(len(_POWERS)), _POWERS.T])
_IS_POWER = np.arange(_DEGREE + 1)[:, None] > 0
_FEW_LOOPS = 32
"""The time of `level_response` grows with the loops. Up to so many, it is less than that of `response`."""

Offsets = Float[np.ndarray, "positions 2"]


class ResponseTable(NamedTuple):
    """The response near each position as a polynomial in the offset, good to 1e-9 within `width` m of `centre`."""

    centre: Offsets
    width: float
    powers: Int[np.ndarray, "terms 2"]
    """Of d_x and d_y."""
    terms: Float[np.ndarray, "positions terms rows 2*orders"]
    """Rows are those of `real_rows`, at roll 0."""

    def monomials(self, offsets: Float[Same, "*batch positions 2"]) -> Float[Same, "*batch positions terms"]:
        """The polynomial's terms at some offsets."""
        scaled = (offsets - self.centre) / self.width
        ladder = namespace(scaled).where(_IS_POWER, scaled[..., None, :], 1.0).cumprod(axis=-2)
        of_x, of_y = self.powers.T
        return ladder[..., of_x, 0] * ladder[..., of_y, 1]

    @property
    def derivatives(self) -> Float[np.ndarray, "terms 3 terms"]:
        """What the `monomials` are multiplied by to give themselves, and their derivatives by d_x and by d_y."""
        count = len(self.powers)
        return _DERIVATIVES[:count, :, :count] / np.array([1, self.width, self.width])[:, None]

    def covers(self, offsets: Float[np.ndarray, "*batch positions 2"]) -> Bool[np.ndarray, "*batch"]:
        return np.all(np.abs(offsets - self.centre) <= self.width, axis=(-2, -1))


@dataclass(frozen=True)
class CoilResponse:
    """A probe in a basis: all that it takes to make a `ResponseTable`."""

    basis: Basis
    sensitivity: Complex[np.ndarray, "channels orders"]
    probe: Probe | None
    """The wires. Without them the magnet must be straight."""
    radius: float
    """How far from its axis the probe sees, in m."""
    harmonics: int
    follows_orbit: bool = False
    """Whether the probe is bent along the orbit. Every slice of it then reads what the middle one does."""

    @property
    def orders(self) -> int:
        return self.sensitivity.shape[1]

    def at(self, offsets: Float[np.ndarray, "count 2"]) -> Complex[np.ndarray, "count channels harmonics 2*orders"]:
        """The exact response at offsets in m, at roll 0."""
        curvature = float(self.basis.curvature)
        if not curvature:
            return np.asarray(straight_response(self.basis, self.sensitivity, offsets))[:, :, : self.harmonics]
        assert self.probe is not None
        sagitta = sagitta_of(self.probe.length, curvature)
        quadrature = multipole_quadrature(self.orders, sagitta, self.radius)
        if self.follows_orbit:
            quadrature = quadrature._replace(axial=1)
        probe = _frozen(*self.probe, insets_of(self.probe))
        return integrated_responses(self.basis, probe, _frozen(offsets), self.orders, self.harmonics, quadrature)

    def tabulate(self, centre: Offsets, movable: bool) -> ResponseTable:
        """The table about some offsets. If they are not `movable`, it has one term and is exact."""
        width = 0.02 * self.radius * min(1, 15 / self.orders)
        count = len(_POWERS) if movable else 1
        nodes = centre[:, None] + (width * _PADUA_POINTS if movable else 0)
        by_coefficient = np.moveaxis(self.at(nodes.reshape(-1, 2)), -1, 1)
        values = real_rows(by_coefficient).swapaxes(1, 2)
        terms = values.reshape(len(centre), count, -1)
        if movable:
            terms = _INTERPOLATE @ terms
        return ResponseTable(centre, width, _POWERS[:count], terms.reshape(len(centre), count, *values.shape[1:]))


_Frozen = tuple[tuple[tuple[int, ...], bytes], ...]


def _frozen(*arrays: float | Array | None) -> _Frozen:
    """Arrays in a form that can be the key of a cache. None is left out."""
    return tuple((np.shape(array), np.asarray(array, float).tobytes()) for array in arrays if array is not None)


def _thawed(frozen: _Frozen) -> list[np.ndarray]:
    return [np.frombuffer(content).reshape(shape) for shape, content in frozen]


@lru_cache(maxsize=32)
def integrated_responses(
    basis: Basis, probe: _Frozen, offsets: _Frozen, orders: int, harmonics: int, quadrature: Quadrature
) -> Complex[np.ndarray, "count channels harmonics 2*orders"]:
    """Kept by value, so that fitting one measurement after another integrates the flux once."""
    from bench.sensors.coil_harmonics import response, samples_for
    from bench.sensors.level_response import level_response

    wires, turns, length, *insets = _thawed(probe)
    winding = with_insets(Probe(wires, turns, float(length)), insets[0] if insets else None)
    (places,) = _thawed(offsets)
    samples = samples_for(harmonics)
    if len(wires) <= _FEW_LOOPS:
        values = level_response(basis, winding, places, orders, samples, quadrature)[:, :, :harmonics]
    else:
        poses = [Pose(dx, dy) for dx, dy in places.tolist()]
        values = np.stack([response(basis, winding, pose, orders, harmonics, samples, quadrature) for pose in poses])
    values.flags.writeable = False
    return values


@pytree
@dataclass(frozen=True, kw_only=True)
class TabulatedCoil:
    """`CoilHarmonics` from a table, for multipoles in the table's basis. It also serves a probe known by its K_n."""

    table: ResponseTable
    pose: Pose
    positions: Place
    harmonics: int = field(metadata=STATIC)

    def read_each_coefficient(self, magnet: "Field") -> Float[Array, "positions channels harmonics 2 2*orders"]:
        xp = namespace(self)
        pose = self.positions.moved(self.pose)
        monomials = self.table.monomials(xp.stack([pose.dx, pose.dy], axis=-1))
        rows = xp.einsum("p,pt,ptrc->prc", self.positions.gain, monomials, self.table.terms)
        pairs = rows.reshape(len(rows), -1, self.harmonics, 2, rows.shape[-1])
        phases = xp.exp(1j * xp.outer(pose.roll, np.arange(1, self.harmonics + 1)))
        return as_pairs((pairs[..., 0, :] + 1j * pairs[..., 1, :]) * phases[:, None, :, None], axis=3)

    def read(self, magnet: "Field") -> Float[Array, "positions channels harmonics 2"]:
        from bench.fields.multipoles import Multipoles

        assert isinstance(magnet, Multipoles)
        return self.read_each_coefficient(magnet) @ magnet.coefficients.ravel()
