"""A magnet's design model as charges on the wall, so that it obeys Maxwell's equations and can be moved and scaled."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from bench.arrays import Bool, Float
from bench.fields.charges import fields_of
from bench.fields.field import Field
from bench.fields.orbit import tube
from bench.fields.sampling import evaluate
from bench.studies.reconstruction.wall import Amplitudes, Points, Wall

Pose = Float[np.ndarray, "6"]
"""The shifts in m and the turns in rad about x, y and z that take the model to the magnet."""
Samples = Float[np.ndarray, "3 points sets"]

_NUDGE = 1e-6
_NONE = 1e-7
_LEAST_RIDGE = 1e-5
"""An amplitude of 1 T costs as much as this misfit in T, or as the misfit that the model's own errors leave."""
_WINDOW, _OVERLAP, _SWEEPS = 260, 60, 3
"""A wall with more rings is fitted in overlapping pieces, and what that leaves is fitted again."""


class DesignModel(NamedTuple):
    field: Field
    covers: Callable[[Points], Bool[np.ndarray, "points"]]
    """Where it is known."""


class Design(NamedTuple):
    """The model on the wall, at some scale and pose."""

    amplitudes: Amplitudes
    by_pose: Float[np.ndarray, "unknowns 6"]
    pose: Pose
    scale: float = 1.0

    def scaled(self, factor: float) -> "Design":
        return Design(factor * self.amplitudes, factor * self.by_pose, self.pose, factor * self.scale)


def design_on(wall: Wall, model: DesignModel, pose: Pose) -> Design | None:
    """None if the model is known nowhere near the orbit."""
    poses = pose + _NUDGE * np.eye(7, 6, -1)
    points, rings = _samples(wall, lambda points: np.all([_known(model, each, points) for each in poses], axis=0))
    if not len(rings):
        return None
    above, below = (np.stack([_posed(model, each, side) for each in poses], -1) for side in (points, _mirror(points)))
    for side in (above, below):
        side[..., 1:] = (side[..., 1:] - side[..., :1]) / _NUDGE
    # The orbit is flat, so the cosines alone make the part whose B_y is odd in y, and the sines the rest.
    amplitudes = np.zeros((len(wall.patterns), len(wall.s), 7))
    size = np.abs(above[..., 0]).max()
    for modes, sign in ((~wall.sines, 1), (wall.sines, -1)):
        fields = (above + sign * _mirror(below)) / 2
        # Most designs have only one of the two parts. The other then serves only the slopes by the pose.
        needed = modes & (wall.orders <= wall.orders[-1] // 2) if np.abs(fields[..., 0]).max() < _NONE * size else modes
        amplitudes[needed] = _fitted(wall._replace(patterns=wall.patterns[needed]), points, rings, fields, size)
    return Design(amplitudes[..., 0].ravel(), amplitudes[..., 1:].reshape(-1, 6), pose)


def _mirror(vectors: Float[np.ndarray, "3 *_"]) -> Float[np.ndarray, "3 *_"]:
    return np.array([vectors[0], -vectors[1], vectors[2]])


def _in_model(pose: Pose, points: Points) -> Points:
    return np.asarray(Rotation.from_rotvec(pose[3:]).as_matrix().T @ (points - pose[:3, None]))


def _known(model: DesignModel, pose: Pose, points: Points) -> Bool[np.ndarray, "points"]:
    return model.covers(_in_model(pose, points)) & model.covers(_in_model(pose, _mirror(points)))


def _posed(model: DesignModel, pose: Pose, points: Points) -> Points:
    return np.asarray(Rotation.from_rotvec(pose[3:]).as_matrix() @ evaluate(model.field, _in_model(pose, points)))


def _samples(wall: Wall, known: Callable[[Points], np.ndarray]) -> tuple[Points, np.ndarray]:
    """Points above the midplane, as far out as the readings, and the ring of each.

    Each ring is turned against the last. Where the model does not reach that far, they move in toward the orbit.
    """
    count = wall.patterns.shape[1] // 4 + 1
    rings = np.arange(2, len(wall.s) - 2)
    shares = (np.arange(count) + 0.25 + 0.5 * (rings[:, None] % 2)) / (2 * count)
    x, y = wall.section._replace(radius=wall.reach).outline(shares)
    points, found = np.zeros((3, x.size)), np.zeros(x.size, bool)
    for inward in np.linspace(1, 0.3, 15):
        trial = tube(wall.orbit, inward * x, inward * y, wall.s[rings] + wall.step / 4).reshape(3, -1)
        new = ~found & known(trial)
        points[:, new], found = trial[:, new], found | new
        if found.all():
            break
    return points[:, found], rings.repeat(count)[found]


def _fitted(wall: Wall, points: Points, rings: np.ndarray, fields: Samples, size: float) -> np.ndarray:
    """The amplitudes (modes, rings, sets) that make these fields."""
    amplitudes = np.zeros((len(wall.patterns), len(wall.s), fields.shape[-1]))
    windows = list(_windows(len(wall.s)))
    for sweep in range(1 if len(windows) == 1 else _SWEEPS):
        made = fields_of(wall.places, wall.strengths(amplitudes.reshape(wall.unknowns, -1)), points) if sweep else 0
        for window, weights in windows:
            near = (rings >= window.start + 2) & (rings < window.stop - 2)
            if near.any():
                found = _least_squares(wall.of_rings(window), points[:, near], (fields - made)[:, near], size)
                amplitudes[:, window] += weights[:, None] * found.reshape(len(amplitudes), len(weights), -1)
    return amplitudes


def _windows(rings: int) -> Iterator[tuple[slice, Float[np.ndarray, "rings"]]]:
    """Pieces of the wall, with weights for their rings that add up to 1."""
    count = -(-max(rings - _OVERLAP, 1) // (_WINDOW - _OVERLAP))
    joints = np.linspace(_OVERLAP / 2, rings - _OVERLAP / 2, count + 1)[1:-1]
    past = np.clip(0.5 + 3 * (np.arange(rings) - joints[:, None]) / _OVERLAP, 0, 1)
    weights = -np.diff([np.ones(rings), *past**2 * (3 - 2 * past), np.zeros(rings)], axis=0)
    for own, start, end in zip(weights, [0, *joints], [*joints, rings], strict=True):
        window = slice(max(int(start) - _OVERLAP // 2, 0), min(int(end) + _OVERLAP // 2, rings))
        yield window, own[window]


def _least_squares(wall: Wall, points: Points, fields: Samples, size: float) -> Float[np.ndarray, "unknowns sets"]:
    slopes = wall.field_slopes(points).reshape(wall.unknowns, -1)
    wanted = fields.reshape(-1, fields.shape[-1])
    normal, pull = slopes @ slopes.T, slopes @ wanted

    def solved(ridge: float) -> Float[np.ndarray, "unknowns sets"]:
        held = normal.copy()
        held[np.diag_indices_from(held)] += ridge**2
        return np.asarray(cho_solve(cho_factor(held.T, overwrite_a=True, check_finite=False), pull))

    amplitudes = solved(_LEAST_RIDGE)
    misfit = float(np.std(wanted[:, 0] - amplitudes[:, 0] @ slopes) / size)
    return solved(10 * misfit) if misfit > _LEAST_RIDGE else amplitudes
