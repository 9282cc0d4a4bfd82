"""A cos-theta winding bent along the orbit."""

import math

import numpy as np

from bench.arrays import Array, Float, Scalar, namespace
from bench.fields.orbit import Arc, placed

_END_SEGMENTS = 12


def chords_along(radius: float, length: float, curvature: float) -> int:
    """How many segments follow the arc. Chords of half the radius stray from it by curvature radius^2 / 32."""
    return math.ceil(2 * length / radius) if curvature else 1


def cos_theta(
    order: int, turns: int, radius: Scalar, length: Scalar, end_length: Scalar, curvature: Scalar, chords: int
) -> Float[Array, "turns*poles vertices 3"]:
    """The vertices in m of each closed saddle turn; a positive current gives a positive B_order.

    Each of the 2 `order` poles has `turns` turns on a tube of `radius`, at equal steps of sin(order theta).
    All run along the arc over `length`, in `chords` segments. Their ends are half ellipses on the tube, nested,
    of which one spanning a whole pole would reach `end_length` further.
    """
    round_end = np.linspace(0, math.pi, _END_SEGMENTS + 1)[1:-1]
    straight = np.ones(chords + 1)
    # One turn that spans a whole pole: across it from -1 to 1, and along it in lengths and in end lengths.
    across = _closed(np.r_[straight, np.cos(round_end)])
    in_lengths = _closed(np.r_[np.linspace(-0.5, 0.5, chords + 1), np.full_like(round_end, 0.5)])
    in_end_lengths = _closed(np.r_[0 * straight, np.sin(round_end)])

    share_of_pole = np.arccos((np.arange(turns)[:, None, None] + 0.5) / turns) / (math.pi / 2)
    pole = np.arange(2 * order)[:, None]
    theta = (2 * pole + 1 + (-1) ** pole * share_of_pole * across) * math.pi / (2 * order)
    s = length * in_lengths + end_length * (share_of_pole * in_end_lengths)
    orbit = Arc(curvature)  # type: ignore[arg-type]  # Only here is an arc's curvature traced.
    vertices = placed(radius * np.cos(theta), radius * np.sin(theta), *orbit.at(s))
    return namespace(vertices).moveaxis(vertices, 0, -1).reshape(-1, len(across), 3)


def _closed(half: Float[np.ndarray, "half"]) -> Float[np.ndarray, "2*half+1"]:
    """A coordinate round a whole turn, from its values along one side and round one end."""
    return np.concatenate([half, -half, half[:1]])
