"""Maps that give their grid once, and then the field alone: those of COMSOL, G4beamline and Bmad."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.formats.maps.headers import (
    NUMBER,
    Header,
    cartesian,
    comsol_columns,
    comsol_facts,
    g4beamline_commands,
    g4beamline_header,
    layout_of,
)
from bench.formats.tables.layout import number
from bench.formats.text import open_bytes, quoted, read_text, text_blocks
from bench.limits import MAX_MAP_POINTS, MAX_RUN_BYTES
from bench.notices import Notice

Values = Float[np.ndarray, "rows"]
_BMAD_ROW = re.compile(r"\bpt\s*\(([^()]*+)\)\s*=\s*\(((?:[^()]|\([^()]*+\))*+)\)|([-\d][-\d ]*+):([^,}(]*+)")


class WholeMap(NamedTuple):
    """A map with a column for each coordinate and component."""

    header: Header
    columns: list[Values]


def check_count(points: int, source: object) -> None:
    if points > MAX_MAP_POINTS:
        raise InputError(f"{source}: has more than {MAX_MAP_POINTS:,} points; export the aperture alone")


def with_x_fastest(axes: Sequence[Values]) -> list[Values]:
    """The x, y and z of each node."""
    return [part.ravel() for part in np.meshgrid(*axes[::-1], indexing="ij")][::-1]


def read_grid(path: Path, head: str) -> WholeMap | None:
    """None if a text that starts like this is of none of these kinds."""
    lines = head.split("\n")
    if re.search(r"^%\s*Grid\W*$", head, re.MULTILINE):
        return _comsol(path)
    if re.search(r"^B[xyz]\s*$", head, re.MULTILINE) and (commands := g4beamline_commands(lines, str(path))):
        return _g4beamline(path, commands)
    if all(re.search(rf"\b{key}\s*=", head, re.IGNORECASE) for key in ("geometry", "field_type")):
        return _bmad(path)
    return None


@dataclass
class _Block:
    """Lines of numbers under a title, and the comments between the two."""

    comments: list[str]
    rows: list[Values] = field(default_factory=list)

    def values(self, counts: Sequence[int], name: str, path: Path) -> Values:
        """A row along x for each y and z."""
        rows = math.prod(counts[1:])
        if len(self.rows) != rows or any(len(row) != counts[0] for row in self.rows):
            raise InputError(f"{path}: {quoted(name)} is missing values: it needs {rows} rows of {counts[0]}")
        return np.concatenate(self.rows)


def _blocks(path: Path, title: str, comment: str, most_rows: int = MAX_MAP_POINTS) -> list[_Block]:
    """The first is what stands above any title."""
    blocks = [_Block([])]
    for at, line in enumerate(_lines(path), 1):
        if re.fullmatch(title, line):
            blocks.append(_Block([line]))
        elif len(blocks) == 1 or line.startswith(tuple(comment)):
            blocks[-1].comments += [] if blocks[-1].rows else [line]
        elif len(blocks[-1].rows) > most_rows:
            raise InputError(f"{path}: line {at}: the block has more rows than the grid")
        elif line.strip():
            blocks[-1].rows.append(_row(line, f"{path}: line {at}"))
    return blocks


def _lines(path: Path) -> Iterator[str]:
    with open_bytes(path, MAX_RUN_BYTES) as stream:
        yield from chain.from_iterable(block.splitlines() for block in text_blocks(stream, str(path)))


def _row(line: str, place: str) -> Values:
    try:
        return np.array(re.findall(r"[^\s,;]+", line) or [line], float)
    except ValueError as error:
        raise InputError(f"{place}: {quoted(line)} is not a row of numbers") from error


def _comsol(path: Path) -> WholeMap:
    """`% Grid` and a line of nodes per axis; then for each component `% Data`, its name and its rows."""
    top, *blocks = _blocks(path, r"%\s*(Grid\W*|Data\b.*)", "%")
    if len(blocks) < 2 or len(blocks[0].rows) not in (2, 3):
        raise InputError(f"{path}: '% Grid' must be followed by a line of nodes for each axis, and by '% Data'")
    grid, *components = blocks
    counts = list(map(len, grid.rows))
    check_count(math.prod(counts), path)
    length_unit = comsol_facts(top.comments).get("Length unit", "")
    columns = [(axis, length_unit) for axis in "xyz"[: len(counts)]]
    values = []
    for component in components:
        named = (comsol_columns(re.sub(r"^%\s*Data\W*", "", line)) for line in reversed(component.comments))
        columns.append(next(filter(None, named), [("", "")])[0])
        values.append(component.values(counts, columns[-1][0], path))
    return WholeMap(Header(layout_of(columns), "COMSOL"), with_x_fastest(grid.rows) + values)


def _g4beamline(path: Path, commands: dict[str, dict[str, str]]) -> WholeMap:
    """The commands; then for each component that is not 0, its name and its rows."""
    header = g4beamline_header(commands, layout_of(cartesian("mm", "T")), str(path))
    grid = commands["grid"]
    counts = [int(grid[f"n{axis}"]) for axis in "XYZ"]
    blocks = {
        block.comments[0].strip(): block for block in _blocks(path, r"[BE][xyz]\s*", "#*", counts[1] * counts[2])[1:]
    }
    given = {name: block.values(counts, name, path) for name, block in blocks.items() if name.startswith("B")}
    if not given:
        raise InputError(f"{path}: has no block Bx, By or Bz")
    axes = []
    for axis, count in zip("XYZ", counts, strict=True):
        first, step = number(grid.get(f"{axis}0", "0")), number(grid.get(f"d{axis}", ""))
        if first is None or step is None:
            raise InputError(f"{path}: the grid command needs numbers for {axis}0 and d{axis}")
        axes.append(first + step * np.arange(count))
    points = with_x_fastest(axes)
    return WholeMap(header, points + [given.get(f"B{axis}", np.zeros_like(points[0])) for axis in "xyz"])


def _bmad(path: Path) -> WholeMap:
    """A `grid_field`, with rows `pt(i, j, k) = (Bx, By, Bz)` or `i j k: Bx By Bz`."""
    text = re.sub(r"!.*", "", read_text(path)).lower()
    if len(grids := re.findall(r"\bgeometry\s*=", text)) != 1:
        raise InputError(f"{path}: holds {len(grids)} grid fields; save one of them in a file of its own")
    keys = dict(re.findall(r"\b([a-z]\w*+)\s*=\s*(\([^()]*+\)|[^,{}\n]*+)", text[:8192] + "\n" + text[-1024:]))
    keys = {key: value.strip() for key, value in keys.items()}
    if keys.get("geometry") != "xyz" or keys.get("field_type") != "magnetic" or number(keys.get("harmonic", "0")):
        raise InputError(f"{path}: a grid_field must be static, with geometry = xyz and field_type = magnetic")
    origin = _vector(keys.get("r0", "0 0 0"), "r0", path)
    steps = _vector(keys.get("dr", ""), "dr", path)
    rows = [
        _vector(match[1] or match[3] or "", match[0], path) + _real_vector(match[2] or match[4] or "", match[0], path)
        for match in _BMAD_ROW.finditer(text)
    ]
    if not rows:
        raise InputError(f"{path}: has no rows of data")
    indices, values = np.split(np.array(rows).T, 2)
    points = [first + step * index for first, step, index in zip(origin, steps, indices, strict=True)]
    axes = "xys" if keys.get("curved_ref_frame", "f").startswith("t") else "xyz"
    header = Header(layout_of(cartesian("m", "T", axes)), "Bmad")
    scale = number(keys.get("field_scale", "1"))
    if scale is None or keys.get("master_parameter", "none") != "none":
        text = "its field depends on the lattice through field_scale or master_parameter; give that in magnet.map.scale"
        header = replace(header, warnings=(Notice("scale-not-applied", text),))
    return WholeMap(replace(header, scale=1.0 if scale is None else scale), [*points, *values])


def _vector(text: str, name: str, path: Path) -> list[float]:
    values = [number(cell) for cell in re.findall(r"[^\s,()]+", text)]
    if len(values) != 3 or None in values:
        raise InputError(f"{path}: {quoted(name.strip())} needs three plain numbers")
    return [value or 0.0 for value in values]


def _real_vector(text: str, name: str, path: Path) -> list[float]:
    """Its parts may be complex, as `(0.5, 0)`."""
    return _vector(re.sub(rf"\(\s*({NUMBER})[\s,]+[-+]?0\.?0*(?:e[-+]?\d+)?\s*\)", r" \1 ", text), name, path)
