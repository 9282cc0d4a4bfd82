"""A number of a field or a sensor, and the part that it plays: fitted, uncertain or designed."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, get_args

from bench.arrays import Real, Scalar
from bench.errors import InputError, suggestion
from bench.pytrees import STATIC, pytree

Role = Literal["fitted", "uncertain", "designed", "known"]
Path = tuple[str, ...]
COEFFICIENTS: Path = ("field", "coefficients")
"""The leaf that a fit solves for first, and that needs no starting value where the readings are linear in it."""


@pytree
@dataclass(frozen=True)
class Prior:
    """What is known beforehand of a parameter's difference from its stated value, in the unit of that value.

    Each is a number, or an array with an entry for each part of the parameter. The parts are uncorrelated.

    Attributes:
        sigma: the standard deviation.
        mean: the expected difference.
    """

    sigma: Real
    mean: Real = 0.0

    @property
    def expectation(self) -> Real:
        return self.mean

    @property
    def variance(self) -> Real:
        return self.sigma**2


@pytree
@dataclass(frozen=True)
class Parameter:
    """A leaf of the field or of a sensor, and its role.

    Attributes:
        leaf: the way to it, such as "field.coefficients" or "coil.probe.wires". It begins with "field", or with
            the name of an observation, which stands for that observation's sensor. A tuple of names will also do.
        role: a "fitted" leaf is found from the readings, starting at its stated value. An "uncertain" one is not:
            its prior widens the uncertainty of what is fitted. A "designed" one is for an optimiser to choose,
            and a "known" one is taken as stated.
        prior: an uncertain parameter needs one, and a fitted one may have one. That of a designed one is the range
            of an optimiser's random starts.
        index: the part of the leaf that is meant, such as `(0, 1)`; a tuple in it lists several. None is all.
        name: its key in a result. The default is `leaf`.
        largest_step: the furthest that one step of a fit may move it.
        largest_uncertainty: if it is less certain than this, it counts as undetermined.
        bounds: the least and the most that an optimiser may choose for a designed leaf. A fit takes none.
        scale: the size of a large change in a designed leaf, by which an optimiser divides it. With None the leaf
            must be positive, and an optimiser takes its logarithm.
    """

    leaf: str | Path = field(metadata=STATIC)
    role: Role = field(default="fitted", metadata=STATIC)
    prior: Prior | None = None
    _: KW_ONLY
    index: tuple[int | tuple[int, ...], ...] | None = field(default=None, metadata=STATIC)
    name: str = field(default="", metadata=STATIC)
    largest_step: Scalar = math.inf
    largest_uncertainty: Scalar = math.inf
    bounds: tuple[float, float] = field(default=(-math.inf, math.inf), metadata=STATIC)
    scale: float | None = field(default=None, metadata=STATIC)

    def __post_init__(self) -> None:
        if not self.name:
            object.__setattr__(self, "name", ".".join(self.path))
        if self.role not in get_args(Role):
            raise InputError(f"{self.name}: unknown role '{self.role}'; {suggestion(self.role, get_args(Role))}")
        if self.index is not None and not isinstance(self.index, tuple):
            raise InputError(f"{self.name}: index: expected a tuple such as (0,), got {self.index!r:.40}")
        if not (isinstance(self.bounds, tuple) and len(self.bounds) == 2 and self.bounds[0] <= self.bounds[1]):
            raise InputError(f"{self.name}: bounds: expected a tuple (least, most), got {self.bounds!r:.40}")
        if self.role == "fitted" and self.bounds != (-math.inf, math.inf):
            raise InputError(f"{self.name}: bounds: a fit cannot keep them; give the parameter a prior instead")
        if self.scale is not None and not self.scale > 0:
            raise InputError(f"{self.name}: scale: must be greater than 0, got {self.scale!r:.40}")

    @property
    def path(self) -> Path:
        return tuple(self.leaf.split(".")) if isinstance(self.leaf, str) else self.leaf

    @property
    def linear(self) -> bool:
        return self.path == COEFFICIENTS
