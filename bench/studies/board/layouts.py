"""The known ways to set equal coils side by side on a board, and to join them into channels.

Coils that are equal buck each other whatever their ends are like. With signs s_j at places x_j, they buck every order
up to k if the sum of s_j x_j^p vanishes for each p below k. So each layout keeps its places in fixed proportions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np

from bench.arrays import Float

ABSOLUTE, COMPENSATED, CALIBRATION = CHANNELS = "absolute", "compensated", "calibration"
_ROWS = {
    1: {0: 1, 1: -1},
    2: {0: 1, 1: -1, 2: -1, 3: 1},
    3: {0: 1, 1: -1, 2: -1, 4: 1, 5: 1, 6: -1},
    4: {0: 1, 1: -1, 2: -1, 4: 1, 7: 1, 9: -1, 10: -1, 11: 1},
}
"""By the highest order that it bucks, the sign of the coil in each slot of an evenly spaced row, from the outside."""
_COUNTS = {2: "two", 3: "three", 4: "four", 5: "five", 6: "six", 7: "seven", 8: "eight", 9: "nine"}

Chain = tuple[tuple[int, int], ...]
"""The coils of a channel in the order in which they are joined, each by its index and with its sign."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Coils from the outermost one, A, across the board.

    Attributes:
        places: takes the spacings, which a design chooses, to the centre of each coil.
        even_spacings: those of an evenly spaced row, if the centre of A is at 1.
        channels: they all start with A, and never join again once they have parted.
        bucked: the orders that the compensated channel does not see.
    """

    name: str
    places: Float[np.ndarray, "coils spacings"]
    even_spacings: Float[np.ndarray, "spacings"]
    channels: dict[str, Chain]
    bucked: tuple[int, ...]

    @property
    def coils(self) -> str:
        """A letter for each."""
        return ascii_uppercase[: len(self.places)]

    @property
    def weights(self) -> Float[np.ndarray, "channels coils"]:
        signs = [dict(chain) for chain in self.channels.values()]
        return np.array([[own.get(coil, 0.0) for coil in range(len(self.places))] for own in signs], float)

    @property
    def sums(self) -> dict[str, str]:
        """Each channel as a scenario writes it."""

        def written(chain: Chain) -> str:
            return " ".join(f"{'+' if sign > 0 else '-'} {self.coils[coil]}" for coil, sign in chain).removeprefix("+ ")

        return {name: written(chain) for name, chain in self.channels.items()}


def _row(highest: int, mirror_sign: int | None) -> Layout:
    """With a `mirror_sign`, a further coil lies opposite A and calibrates with it. Without one, A - B does."""
    slots = np.array(list(_ROWS[highest]))
    step = 2 / (slots[-1] + 1)
    if highest == 2:  # A - B and C - D need only be equally far apart.
        places = np.array([[1, 0, 0], [1, -1, 0], [1, 0, -1], [1, -1, -1]])
        spacings = np.array([1, step, 2 * step])
    else:
        places = np.column_stack([np.ones_like(slots), -slots])
        spacings = np.array([1, step])
    compensated = tuple(enumerate(_ROWS[highest].values()))
    calibration = compensated[:2]
    if mirror_sign is not None:
        calibration = compensated[0], (len(places), mirror_sign)
        places = np.vstack([places, -places[0]])
    channels = {ABSOLUTE: compensated[:1], COMPENSATED: compensated, CALIBRATION: calibration}
    return Layout(f"{_COUNTS[len(places)]}-coil", places, spacings, channels, tuple(range(1, highest + 1)))


def _opposed_pair(main_order: int) -> Layout:
    """Two coils that buck every second order. What is left of the main one shows where the board sits."""
    channels: dict[str, Chain] = {ABSOLUTE: ((0, 1),), COMPENSATED: ((0, 1), (1, (-1) ** main_order))}
    return Layout("two-coil", np.array([[1], [-1]]), np.ones(1), channels, (main_order,))


def known_layouts(main_order: int) -> Iterator[Layout]:
    """From the fewest coils to the most. Each lets the fit find where the board sits on its shaft."""
    yield _opposed_pair(main_order)
    # The main field does not show a dipole's board to be out of place, but the harmonics in two bucked channels do.
    mirror_sign = 1 if main_order % 2 and main_order > 1 else -1
    for highest in (main_order - 1, main_order, main_order + 1):
        if highest in _ROWS:
            yield from [_row(highest, None)] if highest > 1 else []
            yield _row(highest, mirror_sign)


def textbook_layout(main_order: int) -> Layout:
    """An evenly spaced row across the shaft, with an absolute and a compensated channel."""
    row = _row(main_order, None) if main_order in _ROWS else _opposed_pair(main_order)
    channels = {name: row.channels[name] for name in (ABSOLUTE, COMPENSATED)}
    in_half_slots = np.round(row.places @ row.even_spacings * (reach := _half_slots(main_order)))
    return Layout("textbook", in_half_slots[:, None], np.array([1 / reach]), channels, row.bucked)


def _half_slots(main_order: int) -> int:
    """From the axis to the centre of A."""
    return max(_ROWS[main_order]) + 1 if main_order in _ROWS else 1
