"""The probe's response to each coefficient, tabulated in the offset so that a batch of fits shares it."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bench.fields.basis import Basis
from bench.fields.convert import conversion_matrix, shift_matrix
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.studies.fit.setup import Problem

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
_LADDER = np.minimum(np.arange(_DEGREE + 1), 1.0)[:, None]
_INTERPOLATE = np.linalg.inv(np.prod(_PADUA_POINTS[:, None] ** _POWERS, axis=-1))


def signal_harmonics(problem: Problem) -> int:
    """How many harmonics of the signal the model fills: in a bend, each power of r / R_c adds one."""
    ratio = problem.basis.curvature * problem.coil_radius
    return problem.orders + (min(math.ceil(math.log(1e-10) / math.log(ratio)), 12) if ratio else 0)


def responses(problem: Problem, offsets: np.ndarray, harmonics: int) -> np.ndarray:
    """Complex (offsets, channels, harmonics, 2 orders) at offsets (offsets, 2) in m, at roll 0."""
    basis, orders, probe = problem.basis, problem.orders, problem.probe
    if not basis.curvature:
        # The flux integral in closed form, which also serves a probe known only by its K_n.
        circular = conversion_matrix(basis, replace(basis, kind="circular"), orders)
        shifted = shift_matrix(offsets @ [1, 1j] / basis.reference_radius, orders)[:, None, :harmonics]
        return problem.sensitivity[:, :harmonics, None] * (shifted @ (circular[:orders] + 1j * circular[orders:]))
    assert probe is not None
    quadrature = multipole_quadrature(orders, probe.length**2 * basis.curvature / 8, problem.coil_radius)
    winding = tuple(np.ravel(probe.wires).tolist()), tuple(np.ravel(probe.turns).tolist()), float(probe.length)
    return integrated_responses(basis, winding, tuple(map(tuple, offsets.tolist())), orders, harmonics, quadrature)


@lru_cache(maxsize=32)
def integrated_responses(
    basis: Basis, winding: tuple[Any, ...], offsets: tuple[Any, ...], orders: int, harmonics: int, nodes: Quadrature
) -> np.ndarray:
    """Kept by value, so that fitting one measurement after another integrates the flux once."""
    from bench.sensors.response import response

    wires = np.reshape(winding[0], (-1, 2, 2))
    probe = Probe(wires, np.reshape(winding[1], (-1, len(wires))), winding[2])
    values = np.stack([response(basis, probe, Pose(*at), orders, harmonics, nodes) for at in offsets])
    values.flags.writeable = False
    return values


def real_rows(values: np.ndarray) -> np.ndarray:
    """Complex (..., channels, harmonics) as real (..., rows), real and imaginary parts in turn."""
    return np.ascontiguousarray(values, complex).view(float).reshape(*values.shape[:-2], -1)


class Table(NamedTuple):
    """The response near each position as a polynomial in the offset, good to 1e-9 within `width` of `centre`."""

    centre: Any
    """(positions, 2) in m."""
    width: Any
    powers: Any
    """(terms, 2): the powers of d_x and d_y."""
    terms: Any
    """(positions, terms, rows, 2 orders)."""

    def monomials(self, offsets: Any, slope: tuple[int, int] = (0, 0)) -> Any:
        """(..., positions, terms) at offsets (..., positions, 2); with `slope`, derived once in d_x or d_y."""
        scaled = ((offsets - self.centre) / self.width)[..., None, :]
        ladder = (scaled * _LADDER + (1 - _LADDER)).cumprod(axis=-2)
        x, y = abs(self.powers - np.array(slope)).T
        return ladder[..., x, 0] * ladder[..., y, 1] * ((self.powers / self.width) ** np.array(slope)).prod(axis=1)

    def covers(self, offsets: np.ndarray) -> np.ndarray:
        return np.all(np.abs(offsets - self.centre) <= self.width, axis=(-2, -1))


def tabulate(problem: Problem, centre: np.ndarray, harmonics: int, movable: bool) -> Table:
    """The table about offsets (positions, 2). If they are not `movable`, it has one term and is exact."""
    width = 0.02 * problem.coil_radius * min(1, 15 / problem.orders)
    count = len(_POWERS) if movable else 1
    nodes = centre[:, None] + (width * _PADUA_POINTS if movable else 0)
    values = responses(problem, nodes.reshape(-1, 2), harmonics)
    values = real_rows(np.moveaxis(values, -1, 1)).swapaxes(1, 2)
    terms = values.reshape(len(centre), count, -1)
    terms = _INTERPOLATE @ terms if movable else terms
    return Table(centre, width, _POWERS[:count], terms.reshape(len(centre), count, *values.shape[1:]))
