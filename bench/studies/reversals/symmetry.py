"""Which unknowns the arrangements of a reversal tell apart.

Symmetry alone decides that, so it is worked out for an ideal probe on the axis of a pure multipole. The real data
break the symmetry too weakly to be relied on. Each unknown is scaled to change the harmonics that the probe sees by 1.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.sensors.arrangements import Arrangements, Geometry

_DISTINCT = 0.1
"""An unknown is told from the others if this much of its effect is one that they cannot have."""
_LEAKS = 0.05
"""A result contains an unknown if it takes up this share of it."""
_STEP = 1e-7

Masks = Mapping[str, Bool[np.ndarray, "..."]]
"""By the name of an unknown, some of its entries: (2, orders) of harmonics, or () of an entry of `Geometry`."""


class IdealBench(NamedTuple):
    arrangements: Arrangements
    main: Complex[np.ndarray, "orders"]
    """The magnet: 1 at the main order, or i if that is skew."""

    def main_seen(self) -> Complex[np.ndarray, "positions"]:
        """The main harmonic that the probe sees, over that with nothing turned."""
        return np.asarray(self._powered(self.main, Geometry()) @ self.main.conj())

    def effects(self, name: str) -> Float[np.ndarray, "rows entries"]:
        """What each entry of an unknown adds to the harmonics that the probe sees at all positions."""
        return np.array([seen.ravel().view(float) for seen in self._effects(name)]).T

    def _powered(self, harmonics: Complex[np.ndarray, "orders"], geometry: Geometry) -> np.ndarray:
        return np.asarray(self._centred.excitation[:, None] * self._centred.in_magnet(geometry).seen(harmonics, 1.0))

    @property
    def _centred(self) -> Arrangements:
        return self.arrangements._replace(dx=0 * self.arrangements.dx, dy=0 * self.arrangements.dy)

    def _effects(self, name: str) -> Iterator[np.ndarray]:
        if name in Geometry._fields:
            order = 1 + np.abs(self.main).argmax()
            lever = order if name.endswith("roll") else max(order - 1, 1)
            above, below = (self._powered(self.main, Geometry(**{name: step})) for step in (_STEP, -_STEP))
            yield (above - below) / (2 * _STEP * lever)
            return
        arranged, identity = self._centred, np.eye(len(self.main))
        main_seen = self.main_seen()
        for unit in np.r_[identity, 1j * identity]:
            if name == "coefficients":
                yield self._powered(unit, Geometry())
            elif name == "remanent":
                yield np.asarray(arranged.in_magnet(Geometry()).seen(unit, 1.0) * ~arranged.background[:, None])
            elif name == "stray":
                yield np.asarray(arranged.in_room(Geometry()).seen(unit, 1.0))
            else:
                yield np.outer(main_seen.real if name == "false_harmonics" else main_seen.imag, unit)


class Separation:
    """The unknowns that can be fitted, and what each of them takes up of those that are not.

    Args:
        wanted: the unknowns in their order of precedence. Of two that look alike, the first is fitted.
        further: all others that are there, though nobody asked for them.
    """

    def __init__(self, bench: IdealBench, wanted: Masks, further: Masks) -> None:
        self._present = {**further, **wanted}
        self._effects = {name: bench.effects(name) for name in self._present}
        self.wanted = wanted
        self.fitted = {name: np.zeros(mask.shape, bool) for name, mask in wanted.items()}
        spanned = np.zeros((2 * len(bench.main) * len(bench.arrangements.roll), 0))
        for name, mask in wanted.items():
            for entry in np.flatnonzero(mask):
                effect = self._effects[name][:, entry]
                own = effect - spanned @ (spanned.T @ effect)
                if (size := np.linalg.norm(own)) > _DISTINCT:
                    spanned = np.column_stack([spanned, own / size])
                    self.fitted[name].flat[entry] = True
        columns = [self._effects[name] * mask.ravel() for name, mask in self.fitted.items()]
        inverse = np.linalg.pinv(np.hstack(columns), 1e-9)
        edges = np.cumsum([mask.size for mask in self.fitted.values()])[:-1]
        self._inverse = dict(zip(self.fitted, np.split(inverse, edges), strict=True))

    def contains(self, terms: tuple[str, ...], other: str) -> Bool[np.ndarray, "entries"]:
        """For each entry of a sum of unknowns, whether its value is off by what is not fitted of another unknown."""
        if other not in self._present:
            return np.zeros(1, bool)
        effects = self._effects[other]
        taken_up = sum((self._inverse[name] @ effects for name in terms if name in self._inverse), np.zeros((1, 1)))
        error = taken_up - np.eye(effects.shape[1]) if other in terms else taken_up
        left_out = self._present[other] & ~self.fitted.get(other, np.False_)
        return np.asarray((np.abs(error * left_out.ravel()) > _LEAKS).any(axis=1))
