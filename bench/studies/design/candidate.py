"""A probe by the sizes on its drawing: the pytree whose leaves a design varies. Lengths are in m, and angles in rad."""

from dataclasses import dataclass, field

import numpy as np

from bench.arrays import Float, Scalar
from bench.pytrees import STATIC, pytree
from bench.sensors.probe import Place, Pose

Point = tuple[Scalar, Scalar]


@pytree
@dataclass(frozen=True, kw_only=True)
class CoilSizes:
    """What every coil has. During a search, `turns` need not be whole."""

    turns: Scalar
    angle: Scalar


@pytree
@dataclass(frozen=True, kw_only=True)
class ListedCoil(CoilSizes):
    """A coil that is given by wire 1 and wire 2 of each loop in turn."""

    wires: tuple[Point, ...]


@pytree
@dataclass(frozen=True, kw_only=True)
class TangentialCoil(CoilSizes):
    radius: Scalar
    opening: Scalar


@pytree
@dataclass(frozen=True, kw_only=True)
class RadialCoil(CoilSizes):
    """A wound coil, or with a `pitch` a printed one.

    Attributes:
        heights: of its layers.
        restacked: it takes the candidate's `layers`, about the middle of its own.
    """

    inner_radius: Scalar
    outer_radius: Scalar
    pitch: Scalar | None
    heights: tuple[float, ...] = field(metadata=STATIC)
    restacked: bool = field(metadata=STATIC)

    @property
    def banded(self) -> bool:
        """Whether its wires fill a band on each side, and do not lie in one bundle."""
        return self.pitch is not None or len(self.heights) > 1


@pytree
@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One probe at its positions.

    Attributes:
        layers, layer_spacing: of the coils that are `restacked`; the number is None if none is.
        channel_weights: the signed weight of each coil in each channel.
        pose: what all positions share.
        reversed: whether it is put in from the other end.
        tolerance_factors: what multiplies the spread of some of the bench's imperfections, by their index.
    """

    length: Scalar
    coils: tuple[CoilSizes, ...]
    layers: Scalar | None
    layer_spacing: float = field(metadata=STATIC)
    channel_weights: Float[np.ndarray, "channels coils"]
    pose: Pose
    positions: tuple[Place, ...]
    reversed: bool = field(default=False, metadata=STATIC)
    tolerance_factors: dict[int, Scalar] = field(default_factory=dict)

    @property
    def least_length(self) -> float:
        """The length at which nothing would be left of the innermost trace of a printed coil."""
        radial = [coil for coil in self.coils if isinstance(coil, RadialCoil)]
        return max((2 * float((coil.turns - 1) * (coil.pitch or 0.0)) for coil in radial), default=0.0)

    @property
    def fixed_layers(self) -> list[int]:
        """The number of layers of each coil that keeps its own."""
        counts = []
        for coil in self.coils:
            if not isinstance(coil, RadialCoil):
                counts.append(1)
            elif not coil.restacked:
                counts.append(len(coil.heights))
        return counts
