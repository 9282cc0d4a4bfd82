"""The parameters that say where the coil was: its offset and roll, and the gain of each position."""

import math

from bench.arrays import Scalar
from bench.inference.parameters import Parameter, Prior

COIL = "coil"
"""The name of the rotating coil's observation."""
Position = tuple[int, str]
"""The number and the name of a position."""


def _fitted(
    entry: str, position: Position | None, largest_step: Scalar, largest_uncertainty: Scalar, prior: Prior | None = None
) -> Parameter:
    """An entry of the pose that all positions share, or of one position's `Place`."""
    leaf, index, name = (COIL, "pose", entry), None, entry
    if position is not None:
        leaf, index, name = (COIL, "positions", entry), (position[0],), f"{position[1]}.{entry}"
    return Parameter(
        leaf,
        "fitted",
        prior,
        index=index,
        name=name,
        largest_step=largest_step,
        largest_uncertainty=largest_uncertainty,
    )


def free_offset(
    coil_radius: Scalar, reference_radius: Scalar, prior: Scalar | None, position: Position | None = None
) -> list[Parameter]:
    """d_x and d_y. Unless they are known beforehand to `prior`, they must be found to 1 % of the reference radius."""
    largest_uncertainty = 0.01 * reference_radius if prior is None else math.inf
    known = None if prior is None else Prior(prior)
    return [_fitted(entry, position, 0.2 * coil_radius, largest_uncertainty, known) for entry in ("dx", "dy")]


def free_roll(main_order: int, position: Position | None = None) -> Parameter:
    return _fitted("roll", position, largest_step=0.3 / main_order, largest_uncertainty=0.1)


def free_gain(position: Position) -> Parameter:
    return _fitted("gain", position, largest_step=0.3, largest_uncertainty=0.1)
