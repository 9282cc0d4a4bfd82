"""A field given by its coefficients in one of the five bases."""

from typing import NamedTuple

from bench.arrays import Array, Float, JaxArray, Real
from bench.fields import holomorphic, sector
from bench.fields.basis import Basis
from bench.fields.field import Vector, to_bend
from bench.precision import jit, jnp


class Multipoles(NamedTuple):
    """A field that is the same in every cross-section along the orbit.

    Attributes:
        basis: what the coefficients mean.
        coefficients: in T. Row 0 is B_n and row 1 is A_n, from the dipole up;
            in the elliptic bases they are the real and imaginary parts of E_k.
    """

    basis: Basis
    coefficients: Float[Array, "2 orders"]

    def potential(self, x: Real, y: Real) -> JaxArray:
        """V in T, with (B_x, B_y) = R grad V, at x, y in m from the orbit."""
        return _potential(self.basis, jnp.asarray(self.coefficients, float), x, y)

    def transverse(self, x: Real, y: Real) -> tuple[JaxArray, JaxArray]:
        """(B_x, B_y) in T in the cross-section, at x, y in m from the orbit."""
        return _transverse(self.basis, jnp.asarray(self.coefficients, float), x, y)

    def elliptic_components(self, x: Real, y: Real) -> tuple[JaxArray, JaxArray]:
        """(B_eta, B_psi) in T: across and along the confocal ellipse through x, y.

        On the line between the foci this is the limit from above (from the right, if the foci are vertical),
        and at a focus the limit from outside along the major axis.
        """
        a, b = self.basis.aperture
        point = jnp.asarray(x + 1j * y)
        square = point**2 - (a**2 - b**2)
        regular = jnp.abs(square) > 1e-14 * (a**2 + b**2)
        at_focus = jnp.where(point == 0, 1, point)
        normal = jnp.where(regular, jnp.sqrt(jnp.where(regular, square, 1)), at_focus)
        outward = jnp.real(normal * jnp.conj(point))
        sign = jnp.sign(jnp.where(outward == 0, normal.real + normal.imag, outward))
        normal *= sign / jnp.abs(normal)
        bx, by = self.transverse(x, y)
        return normal.real * bx + normal.imag * by, normal.real * by - normal.imag * bx

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        """Cartesian (B_x, B_y, B_z) in T at Cartesian points in m."""
        distance, cosine, sine = to_bend(x, z, self.basis.curvature)
        radial, vertical = self.transverse(distance, y)
        return radial * cosine, vertical, radial * sine


def _bend_factor(basis: Basis, x: Real) -> JaxArray:
    """A toroidal multipole's potential over the straight one's."""
    return jnp.asarray(1 - basis.curvature * x / 2)


@jit()
def _potential(basis: Basis, coefficients: Float[JaxArray, "2 orders"], x: Real, y: Real) -> JaxArray:
    if basis.kind == "sector":
        table = sector.potential_table(basis, coefficients)
        return sector.evaluate(table[None], x / basis.reference_radius, y / basis.reference_radius)[0]
    straight = holomorphic.potential(basis, coefficients, x, y)
    return _bend_factor(basis, x) * straight if basis.toroidal else straight


@jit()
def _transverse(basis: Basis, coefficients: Float[JaxArray, "2 orders"], x: Real, y: Real) -> tuple[JaxArray, JaxArray]:
    if basis.kind == "sector":
        tables = sector.field_tables(basis, coefficients)
        by, bx = sector.evaluate(tables, x / basis.reference_radius, y / basis.reference_radius)
        return bx, by
    by, bx = holomorphic.derivative(basis, coefficients, x, y)
    if not basis.toroidal:
        return bx, by
    factor = _bend_factor(basis, x)
    return factor * bx - basis.eps / 2 * holomorphic.potential(basis, coefficients, x, y), factor * by
