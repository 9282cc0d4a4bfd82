"""The voltage that a board gives its integrators."""

import numpy as np

from bench.arrays import Float
from bench.fields.convert import shift_matrix
from bench.fields.multipoles import Multipoles
from bench.sensors.multipole_flux import sizes_at
from bench.sensors.quadrature import gauss_nodes
from bench.studies.board.board import Board
from bench.studies.simulation.bench import Bench

_ALONG, _WEIGHTS = gauss_nodes(3)


def peak_voltages(board: Board, bench: Bench, sagitta: float) -> Float[np.ndarray, "channels"]:
    """What each channel will hardly exceed in V: all harmonics in phase, with the bench's errors at their worst."""
    magnet = bench.magnet
    assert isinstance(magnet, Multipoles)
    radius = float(magnet.basis.reference_radius)
    sizes = sizes_at(magnet, radius)
    orders = np.arange(1, len(sizes) + 1)
    off_orbit = sagitta * (2 * _ALONG) ** 2 + bench.reach("offset", "sag")
    seen = _WEIGHTS @ shift_matrix(off_orbit / radius, len(sizes)).real.dot(sizes)

    probe = board.condensed()
    sensitivity = np.abs(probe.sensitivity(len(sizes), radius))
    # Feed-down adds to the lower orders. A board that is out of place adds the lower K_n to the higher.
    out_of_place = bench.reach("winding_offset", "layer_registration") / radius
    sensitivity = sensitivity @ shift_matrix(out_of_place, len(sizes)).real
    unequal = 2 * bench.reach("wire_position") / (board.width - board.band) + bench.reach("coil_area")
    coils = np.count_nonzero(board.layout.weights, axis=1)
    sensitivity = sensitivity + unequal * np.sqrt(coils)[:, None] * sensitivity[0]

    speed = 2 * np.pi / bench.turn_time * (1 + bench.reach("speed_ripple", "current_ripple", "integrator_gain"))
    return np.asarray(speed * sensitivity @ (orders * seen) + bench.reach("integrator_offset"))
