"""Everything that is made on a board, as the files for its maker take it.

A point is z + i x in m, in the probe's frame. That is the view from +y, with z to the right. Layer 0 is the top.
"""

from collections.abc import Iterator
from typing import NamedTuple

from bench.sensors.spiral import Spiral
from bench.studies.board.board import LABEL_ROOM, Board

Line = tuple[complex, ...]
LEGEND_WIDTH, OUTLINE_WIDTH = 0.15e-3, 0.05e-3
_LETTER_HEIGHT = 1.2e-3
_GLYPHS = {
    "A": "00 04 26 44 40, 02 42",
    "B": "03 33 44 45 36 06 00 30 41 42 33",
    "C": "45 36 16 05 01 10 30 41",
    "D": "00 06 26 44 42 20 00",
    "E": "46 06 00 40, 03 33",
    "F": "46 06 00, 03 33",
    "G": "45 36 16 05 01 10 40 43 23",
    "H": "00 06, 40 46, 03 43",
    "I": "10 30, 20 26, 16 36",
    "+": "03 43, 21 25",
}
"""Strokes on a grid of 4 by 6, each point as its column and its row."""


class Track(NamedTuple):
    coil: str
    layer: int
    points: Line


class Via(NamedTuple):
    coil: str
    at: complex


class Pad(NamedTuple):
    """A coil's voltage is that of its pad "+" less that of its pad "-"."""

    coil: str
    sign: str
    at: complex

    @property
    def name(self) -> str:
        return self.coil + self.sign


class Copper(NamedTuple):
    """With the holes, the outline, and the legend that is printed on the top."""

    board: Board
    tracks: list[Track]
    vias: list[Via]
    pads: list[Pad]
    dowels: list[complex]
    outline: Line
    legend: list[Line]


def _inward(spiral: Spiral, length: float, start: complex, via: complex) -> Line:
    """From a point beyond the near end to a via in the window, up the side at the inner radius first."""
    points = [start, complex(start.real, spiral.inner_radius)]
    for trace in range(spiral.traces):
        inset = trace * float(spiral.pitch)
        up, down = float(spiral.inner_radius) + inset, float(spiral.outer_radius) - inset
        far = length / 2 - inset
        is_last = trace == spiral.traces - 1
        near = via.real if is_last else -far
        points += [complex(far, up), complex(far, down), complex(near, down)]
        points.append(via if is_last else complex(near, up + spiral.pitch))
    return tuple(point for point, before in zip(points, [None, *points], strict=False) if _differ(point, before))


def _differ(point: complex, other: complex | None) -> bool:
    return other is None or abs(point - other) > 1e-10


def _coil(board: Board, name: str, spiral: Spiral, centre: float) -> tuple[list[Track], list[Via], list[Pad]]:
    """Each way outward is the mirror image of a way inward, so the current keeps its sense."""

    def mirrored(point: complex) -> complex:
        return complex(point.real, 2 * centre - point.imag)

    pairs, via_pitch = board.layers // 2, board.rules.via_pitch
    near_end = complex(-board.length / 2, centre)
    inner = [near_end + board.band + (pair + 1) * via_pitch for pair in range(pairs)]
    outer = [near_end - (pair + 1) * via_pitch for pair in range(pairs - 1)]
    first_pad = complex(board.pad_row, centre - board.rules.pad_pitch / 2)
    tracks = []
    for pair, (start, via, end) in enumerate(zip([first_pad, *outer], inner, [*outer, first_pad], strict=True)):
        outward = tuple(map(mirrored, reversed(_inward(spiral, board.length, end, via))))
        tracks += [Track(name, 2 * pair, _inward(spiral, board.length, start, via)), Track(name, 2 * pair + 1, outward)]
    pads = [Pad(name, "-", first_pad), Pad(name, "+", mirrored(first_pad))]
    return tracks, [Via(name, at) for at in (*inner, *outer)], pads


def _glyph(letter: str, middle: complex, height: float) -> Iterator[Line]:
    """It reads upright when the pads' end of the board is at the bottom."""
    for stroke in _GLYPHS[letter].split(", "):
        on_grid = [complex(int(point[1]) - 3, 2 - int(point[0])) for point in stroke.split()]
        yield tuple(middle + point * height / 6 for point in on_grid)


def _legend(board: Board, pads: list[Pad]) -> Iterator[Line]:
    """A plus beside each pad "+", and the coil's letter beside its other pad."""
    height = min(_LETTER_HEIGHT, board.rules.pad_diameter)
    for pad in pads:
        middle = pad.at - (board.rules.pad_diameter + LABEL_ROOM) / 2
        yield from _glyph("+" if pad.sign == "+" else pad.coil, middle, height)


def copper_of(board: Board) -> Copper:
    """For a board with a whole number of traces."""
    tracks: list[Track] = []
    vias: list[Via] = []
    pads: list[Pad] = []
    for name, spiral, centre in zip(board.layout.coils, board.spirals(), board.centres.tolist(), strict=True):
        own_tracks, own_vias, own_pads = _coil(board, name, spiral, centre)
        tracks += own_tracks
        vias += own_vias
        pads += own_pads
    (near, far), side = board.ends, 1j * board.half_width
    outline = near - side, far - side, far + side, near + side, near - side
    return Copper(board, tracks, vias, pads, [complex(z) for z in board.dowels], outline, list(_legend(board, pads)))
