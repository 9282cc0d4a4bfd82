"""How the wall's amplitudes may vary along the magnet, before the readings say how they do.

Each mode is a random walk from ring to ring. The log of a step's variance is the sum of a size for the mode and of
some smooth profiles along s: one for all modes, and others for the main mode, the allowed ones and the low orders.
So the field may change fast in the ends and slowly in the body, wherever the readings put those.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d

from bench.arrays import Bool, Float
from bench.inference.variances import Hierarchy
from bench.studies.reconstruction.wall import Amplitudes, Wall

_FIRST_STEP, _FIRST_STEP_OF_DIFFERENCE = 3e-3, 1e-3
"""Where the search starts, as a share of the main field."""
_SCATTER, _TREND = 1.5, 1.0
"""By how much the log of a mode's variance differs from its neighbours', and drifts from one order to the next."""
_WANDER = {"all": 1.5, "main": 1.5, "allowed": 1.0, "low": 1.0}
"""By how much each profile changes over one radius of the wall."""
_QUIET = 1e-3
"""The variance of the difference starts this much lower in the body than in the ends, and lower again outside."""


def allowed_modes(wall: Wall, main_order: int, skew: bool) -> Bool[np.ndarray, "modes"]:
    return np.asarray((wall.orders % (2 * main_order) == main_order) & (wall.sines != skew))


def step_hierarchy(
    wall: Wall, main_order: int, skew: bool, size: float, design: Amplitudes | None, step: float = 0.0
) -> Hierarchy:
    """For the steps of one mode after another, in T^2, in a magnet whose field is about `size` in T.

    `step` is that of the difference from a design where it is roughest, if it is known.
    """
    orders, radius = wall.orders, wall.section.radius
    allowed = allowed_modes(wall, main_order, skew)
    main = allowed & (orders == main_order)
    groups = {"all": orders >= 0, "main": main, "allowed": allowed, "low": np.exp(-np.abs(orders - 1) / 2)}
    s = np.r_[wall.s, wall.s[-1] + wall.step]

    covariance = 100 + _SCATTER**2 * np.eye(len(orders)) + _TREND**2 * np.minimum.outer(orders, orders)
    patterns = [sparse.kron(sparse.eye(len(orders)), np.ones((len(s), 1)))]
    if design is None:
        centres = [2 * np.log(_FIRST_STEP * size) + 4 * main + 2 * allowed]
        covariance += 16 * np.diag(main) + 9 * np.outer(allowed, allowed)
    else:
        centres = [np.full(len(orders), 2 * np.log(step or _FIRST_STEP_OF_DIFFERENCE * size))]
    precisions = [np.linalg.inv(covariance)]

    for name, weights in groups.items():
        spacing = radius * (0.5 if name in ("all", "main") else 1.0)
        knots = np.linspace(s[0], s[-1], 2 + min(int((s[-1] - s[0]) / spacing), 300))
        hats = np.maximum(0, 1 - np.abs(s[:, None] - knots) / (knots[1] - knots[0]))
        changes = np.diff(np.eye(len(knots)), axis=0) / (_WANDER[name] * np.sqrt((knots[1] - knots[0]) / radius))
        patterns.append(sparse.kron(sparse.csr_array(1.0 * weights[:, None]), sparse.csr_array(hats)))
        precisions.append(changes.T @ changes + 1 / len(knots) ** 2)
        centre = _roughness(wall, design) if name == "all" and design is not None else np.zeros(len(s))
        centres.append(np.interp(knots, s, centre))
    return Hierarchy(sparse.csr_array(sparse.hstack(patterns)), np.concatenate(centres), block_diag(*precisions))


def _roughness(wall: Wall, design: Amplitudes) -> Float[np.ndarray, "rings+1"]:
    """The log of how fast the design changes. An error of building counts most where it changes fastest."""
    seen = (wall.reach / wall.section.radius) ** wall.orders[:, None] * design.reshape(len(wall.orders), -1)
    steps = np.diff(gaussian_filter1d(seen, 1.0, axis=1), axis=1)
    squares = gaussian_filter1d(np.pad(np.sum(steps**2, axis=0), 1, "edge"), 1.0)
    sizes = gaussian_filter1d(np.pad(np.sum(seen**2, axis=0), (0, 1), "edge"), 2.0)
    return np.asarray(np.log(_QUIET * (_QUIET + sizes / sizes.max()) + squares / squares.max()))
