"""The rotating coil of a reversal: it reads the magnet in each arrangement, and what the bench adds to that."""

from dataclasses import dataclass, replace

import numpy as np

from bench.arrays import Array, Complex, Float
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.precision import jnp
from bench.pytrees import pytree
from bench.sensors.arrangements import Arrangements, Geometry, Placement
from bench.sensors.coil_harmonics import CoilHarmonics, StraightCoil
from bench.sensors.probe import Place, Pose
from bench.sensors.sensitivity import as_pairs

Harmonics = Float[Array, "2 orders"]


@pytree
@dataclass(frozen=True, kw_only=True)
class TurnedCoil:
    """Reads Psi_1 .. Psi_orders in V s at each position. The fields beside the magnet's own are circular, in T.

    Attributes:
        coil: the probe. Its own pose and positions are not used.
        mirrored_coil: its forward twin; None if it never faces the magnet's other end.
        pose: the probe in the magnet's frame and the magnet in the room, with nothing turned.
        remounting: for each mounting, what it adds to the probe's d_x, d_y and roll in the room.
        mounting: 1 where a position has that mounting.
        field_errors: the relative error of the magnet's strength at each position.
        false_harmonics, false_in_quadrature: what the probe seems to read when it sees the main field as it does with
            nothing turned, and when it sees it a quarter of a period later. They are in the magnet's frame.
        main_seen: at each position, the shares of those two.
        remanent, stray: fixed in the magnet's frame and in the room.
    """

    coil: StraightCoil | CoilHarmonics
    mirrored_coil: StraightCoil | CoilHarmonics | None
    arrangements: Arrangements
    pose: Geometry
    remounting: Float[Array, "mountings 3"]
    mounting: Float[Array, "positions mountings"]
    field_errors: Float[Array, "positions"]
    false_harmonics: Harmonics
    false_in_quadrature: Harmonics
    main_seen: Float[Array, "positions 2"]
    remanent: Harmonics
    stray: Harmonics

    @property
    def as_mounted(self) -> Arrangements:
        """The arrangements with their errors."""
        stated = self.arrangements
        dx, dy, roll = (self.mounting @ self.remounting).T
        excitation = stated.excitation * (1 + self.field_errors)
        return stated._replace(dx=stated.dx + dx, dy=stated.dy + dy, roll=stated.roll + roll, excitation=excitation)

    def read(self, magnet: Field) -> Float[Array, "positions channels orders 2"]:
        assert isinstance(magnet, Multipoles)
        radius, orders = magnet.basis.reference_radius, magnet.coefficients.shape[1]
        mounted = self.as_mounted
        in_magnet = mounted.in_magnet(self.pose)
        powered = mounted.excitation[:, None, None] * self._flux(magnet, in_magnet)[..., :orders]

        remanent = in_magnet.seen(_complex(self.remanent), radius) * ~mounted.background[:, None]
        stray = mounted.in_room(self.pose).seen(_complex(self.stray), radius)
        unpowered = mounted.gain[:, None] * (remanent + stray)
        false = self.main_seen @ jnp.stack([_complex(self.false_harmonics), _complex(self.false_in_quadrature)])
        false = false * jnp.exp(1j * np.arange(1, orders + 1) * self.pose.roll)
        return as_pairs(powered + self.coil.probe.sensitivity(orders, radius) * (unpowered + false)[:, None])

    def _flux(self, magnet: Multipoles, placed: Placement) -> Complex[Array, "positions channels harmonics"]:
        places = Place(placed.offset.real, placed.offset.imag, placed.roll, self.arrangements.gain)

        def of(coil: StraightCoil | CoilHarmonics) -> Array:
            return replace(coil, pose=Pose(), positions=places).read(magnet) @ np.array([1, 1j])

        if self.mirrored_coil is None:
            return of(self.coil)
        # A turn that is read backward has the harmonics -conj(Psi_n).
        return jnp.where(placed.reversed[:, None, None], -of(self.mirrored_coil).conj(), of(self.coil))


def _complex(harmonics: Harmonics) -> Complex[Array, "orders"]:
    return harmonics[0] + 1j * harmonics[1]
