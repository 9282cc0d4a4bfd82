"""Priors that can be drawn from, and that say how often a new value comes."""

import zlib
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

from bench.arrays import Array, Float, namespace
from bench.inference.normal_quantile import exact_quantile, quick_quantile
from bench.inference.parameters import Prior
from bench.pytrees import STATIC, pytree

Scope = Literal["probe", "position", "turn"]
_NUMBERS_IN_CACHE = 2**16


@pytree
@dataclass(frozen=True)
class Distribution(Prior):
    """A normal or uniform distribution, with `sigma` and `mean` for each part.

    Attributes:
        per: drawn once for the probe, anew at each position, or anew for each turn.
        random_phase: `sigma` and `mean` are of a wave's amplitude. The parts are then its cosine and its sine.
        joined: the last part in one turn is the first part in the next, as the encoder's triggers are.
        biased: its expectation is not zero, or is traced and need not be.
        stream: tells apart the random numbers of parameters that have one name.
    """

    sigma: Float[Array, "*shape"]
    mean: Float[Array, "*shape"]
    _: KW_ONLY
    per: Scope = field(default="probe", metadata=STATIC)
    uniform: bool = field(default=False, metadata=STATIC)
    random_phase: bool = field(default=False, metadata=STATIC)
    joined: bool = field(default=False, metadata=STATIC)
    biased: bool = field(default=False, metadata=STATIC)
    stream: int = field(default=0, metadata=STATIC)

    @property
    def expectation(self) -> Float[Array, "*parts"]:
        return np.zeros((2, *self.mean.shape)) if self.random_phase else self.mean

    @property
    def variance(self) -> Float[Array, "*parts"]:
        return self.expectation + (self.mean**2 + self.sigma**2) / 2 if self.random_phase else self.sigma**2

    @property
    def reach(self) -> Float[Array, ""]:
        """The size that a part will hardly exceed."""
        xp = namespace(self)
        return xp.max(xp.abs(self.mean) + 3 * self.sigma)

    def draw(self, name: str, seed: int, first: int, count: int) -> Float[np.ndarray, "count *parts"]:
        """Numbers `first` to `first + count` of an endless sequence, which the parameter's name and the seed choose."""
        size = (1 + self.random_phase) * self.mean.size
        bits = np.random.PCG64([zlib.crc32(name.encode()), self.stream, seed])
        random = np.random.Generator(bits.advance(first * size))
        drawn = np.empty((count, *self.expectation.shape))
        at_once = max(1, _NUMBERS_IN_CACHE // max(size, 1))
        for start in range(0, count, at_once):
            some = drawn[start : start + at_once]
            some[:] = self._at(random.random((len(some), 1 + self.random_phase, *self.mean.shape)))
        return drawn

    def _at(self, shares: Float[np.ndarray, "count _ *shape"]) -> Float[np.ndarray, "count *parts"]:
        """The values below which these shares of all lie. A second share is that of the phase."""
        quantile = quick_quantile if self.per == "turn" else exact_quantile
        standard = np.sqrt(12) * (shares[:, 0] - 0.5) if self.uniform else quantile(shares[:, 0])
        drawn = np.asarray(self.mean + self.sigma * standard)
        if not self.random_phase:
            return drawn
        phase = 2 * np.pi * shares[:, 1]
        return np.stack([drawn * np.cos(phase), drawn * np.sin(phase)], axis=1)
