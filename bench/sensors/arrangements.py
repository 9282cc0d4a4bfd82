"""Where probe and magnet stand at each position of a reversal. Everything here takes NumPy or JAX arrays.

The room's z axis is the one about which the magnet is turned, and its y axis is the one about which the magnet or
the probe is turned end for end.
"""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Complex, Float, Real, Scalar, namespace
from bench.fields.convert import from_other_end, shift_matrix


class Placement(NamedTuple):
    """The probe in another frame, at each position: mirrored if `reversed`, rolled in rad, and moved by x + iy in m."""

    offset: Complex[Array, "positions"]
    roll: Float[Array, "positions"]
    reversed: Bool[Array, "positions"]

    def seen(self, harmonics: Complex[Array, "orders"], radius: Scalar) -> Complex[Array, "positions orders"]:
        """The circular harmonics of a straight field in that frame, as the probe sees them."""
        xp, orders = namespace(self, harmonics, radius), len(harmonics)
        moved = shift_matrix(self.offset / radius, orders) @ harmonics
        rolled = moved * xp.exp(1j * xp.outer(self.roll, np.arange(1, orders + 1)))
        return xp.where(self.reversed[:, None], from_other_end(rolled), rolled)


class Geometry(NamedTuple):
    """What a reversal finds of the bench and of the magnet's place on it, in m and rad.

    Attributes:
        dx, dy, roll: the probe in the magnet's frame, with nothing turned.
        centre_x, centre_y, magnet_roll: the magnet's frame in the room, with nothing turned.
    """

    dx: Scalar = 0.0
    dy: Scalar = 0.0
    roll: Scalar = 0.0
    centre_x: Scalar = 0.0
    centre_y: Scalar = 0.0
    magnet_roll: Scalar = 0.0

    @property
    def centre(self) -> complex | Complex[Array, ""]:
        return self.centre_x + 1j * self.centre_y

    @property
    def probe_axis(self) -> complex | Complex[Array, ""]:
        """x + iy in the room."""
        return self.centre + namespace(self).exp(1j * self.magnet_roll) * (self.dx + 1j * self.dy)

    @property
    def encoder_zero(self) -> Scalar:
        """The probe's angle in the room when the encoder reads 0. It turns end for end with the probe."""
        return self.roll + self.magnet_roll


class Arrangements(NamedTuple):
    """What was done at each position, in m and rad.

    Attributes:
        dx, dy, roll: how the probe was moved in the room.
        gain: multiplies the readings.
        magnet_turn: about the room's axis, after the magnet was turned end for end if it is `magnet_reversed`.
        excitation: the current over that to which the result refers.
        background: whether the magnet was taken away.
    """

    dx: Float[Array, "positions"]
    dy: Float[Array, "positions"]
    roll: Float[Array, "positions"]
    gain: Float[Array, "positions"]
    probe_reversed: Bool[Array, "positions"]
    magnet_turn: Float[Array, "positions"]
    magnet_reversed: Bool[Array, "positions"]
    excitation: Float[Array, "positions"]
    background: Bool[Array, "positions"]

    def in_room(self, geometry: Geometry) -> Placement:
        roll = self.roll + _sense(self.probe_reversed) * geometry.encoder_zero
        return Placement(geometry.probe_axis + self.dx + 1j * self.dy, roll, self.probe_reversed)

    def in_magnet(self, geometry: Geometry) -> Placement:
        xp, sense = namespace(self, geometry), _sense(self.magnet_reversed)
        offset, roll, _ = self.in_room(geometry)
        turned_back = offset * xp.exp(-1j * self.magnet_turn)
        unturned = sense * turned_back.real + 1j * turned_back.imag
        return Placement(
            offset=(unturned - geometry.centre) * xp.exp(-1j * geometry.magnet_roll),
            roll=sense * (roll - self.magnet_turn) - geometry.magnet_roll,
            reversed=self.probe_reversed != self.magnet_reversed,
        )


def _sense(reversed: Bool[Array, "positions"]) -> Real:
    return 1.0 - 2.0 * reversed
