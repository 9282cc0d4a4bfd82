"""What the lines above a map's numbers say, in a plain table and in the exports of several programs."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bench.errors import InputError
from bench.formats.maps.names import NAMES, meaning
from bench.formats.tables.header_cells import fold
from bench.formats.tables.layout import (
    SEARCHED_LINES,
    Layout,
    NoHeader,
    find_layout,
    first_of_block,
    number,
    row_separator,
    split,
)
from bench.formats.tables.units import factor_of
from bench.notices import Notice
from bench.scenario.schema.sources import MAP_LENGTH

NUMBER = r"[-+]?(?<![\d.])(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?\d+)?"
_LONGEST_LINE = 4096
_OPERA_COLUMN = re.compile(r"\s*(\d{1,3})\s+([A-Za-z][^\s\[]*)\s*(?:\[([^\]]*)\]\s*)?")
_OPERA_END = re.compile(r"\s*0(?:\s+\[([^\]]*)\]?.*)?\s*")
# An expression may hold commas and blanks inside its brackets, three deep. Its unit stands after a blank.
_INNER = r"[^()]*+"
_BRACKETS = rf"\({_INNER}(?:\({_INNER}(?:\({_INNER}\){_INNER})*+\){_INNER})*+\)"
_COMSOL_COLUMN = re.compile(rf'((?:[^\s(),;|"]|(?<![BH][xyz]){_BRACKETS})++)(?: ?\(([^()]*)\))?')
# A parameter's value may have a unit: a word that, unlike the next column's name, has no dot, unit or @ of its own.
_PARAMETER = r'[^\s=,;]{1,99}=[^\s,;|"]+(?: [^\s=,;|".(]+(?![^\s,;|"]| [(@]))?'
_COMSOL_PARAMETERS = re.compile(rf"@ ?(?:\d+: )?{_PARAMETER}(?:[,;]? ?{_PARAMETER})*")

Column = tuple[str, str]
"""A name and a unit."""


@dataclass(frozen=True)
class Header:
    layout: Layout
    program: str = ""
    """The program that wrote the file. Where a plain table names no unit it is in SI, but an export need not be."""
    rows: int | None = None
    """The number of rows that the header announces."""
    scale: float = 1.0
    flips: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each axis across which the map is to be mirrored, the components that change their sign."""
    warnings: tuple[Notice, ...] = ()


def read_header(text: str, source: str, wanted: list[str]) -> Header:
    """The layout of a map whose text starts like this. Its header may name the `wanted` columns."""
    lines = [line[:_LONGEST_LINE] for line in text.split("\n", SEARCHED_LINES)[:SEARCHED_LINES]]
    for describe in _EXPORTS:
        if header := describe(lines, source):
            return header
    try:
        layout = find_layout(text, source, [*NAMES, *wanted])
    except NoHeader:
        return Header(find_layout(text, source, header=False))
    named = sum(
        bool(meaning(*column)) or column[0] in wanted for column in zip(layout.names, layout.units, strict=True)
    )
    start = first_of_block(lines)
    if named > 1 or start is None or len(split(lines[start], layout.separator)) == len(layout.names):
        return Header(layout)
    return Header(find_layout(text, source, header=False))


def layout_of(columns: Sequence[Column], lines: Sequence[str] = (), skip: int = 0) -> Layout:
    """The layout of columns of these names and units, whose rows follow the first `skip` lines."""
    names, units = zip(*columns, strict=True)
    first = next((line for line in lines[skip:] if line.strip()), "")
    return Layout(row_separator(first), header=names, names=names, units=units, skip=skip)


def cartesian(length: str, field: str, axes: str = "xyz") -> list[Column]:
    return [*((axis, length) for axis in axes), *((f"B{axis}", field) for axis in "xyz")]


def _opera(lines: list[str], source: str) -> Header | None:
    """Counts of points; a line `number name [unit]` for each column; a line `0 [unit of length]`; the rows."""
    start = next((at for at, line in enumerate(lines[:20]) if re.match(r"\s*\d", line)), 0)
    counts = lines[start].split()
    if not 3 <= len(counts) <= 4 or not all(re.fullmatch(r"[0-9]{1,12}", count) for count in counts):
        return None
    columns: list[Column] = []
    for at, line in enumerate(lines[start + 1 :], start + 1):
        if columns and (end := _OPERA_END.fullmatch(line)):
            sizes = list(map(int, counts[:3]))
            # A list of points that is no grid repeats its length three times.
            rows = None if len(set(sizes)) == 1 else math.prod(sizes)
            return _in_operas_units(Header(layout_of(columns, lines, at + 1), "Opera", rows), end[1] or "")
        if match := _OPERA_COLUMN.fullmatch(line):
            columns.append((match[2], (match[3] or "").strip()))
        elif columns and line.strip():
            raise InputError(f"{source}: line {at + 1}: expected an Opera column like '4 BX [TESLA]', or 0")
        elif line.strip():
            break
    return None


def _in_operas_units(header: Header, length: str) -> Header:
    names, units = header.layout.names, header.layout.units
    length = length.strip() if factor_of(length.strip(), MAP_LENGTH) else ""
    lacks_it = [
        fold(name) in ("x", "y", "z", "r") and unit in ("", "LENGU", "1")
        for name, unit in zip(names, units, strict=True)
    ]
    units = tuple(length if lacks and length else unit for lacks, unit in zip(lacks_it, units, strict=True))
    return replace(header, layout=replace(header.layout, units=units))


def comsol_facts(lines: list[str]) -> dict[str, str]:
    """The `% Key: value` lines of a COMSOL export; in its CSV files a comma stands for the colon."""
    matches = (re.match(r"%\s*([A-Z][a-z]+(?: unit)?) *[:,;\t]\s*([^,;]*)", line.replace('"', "")) for line in lines)
    return {match[1]: match[2].strip() for match in matches if match}


def comsol_columns(line: str) -> list[Column]:
    """Those in `% x  y  z  real(mf.Bx) (T) @ I=5 ...`."""
    line = re.sub(r"(?<![\w.])([xyzrXYZR])\(", r"\1 (", line.lstrip('"%# '))
    return _COMSOL_COLUMN.findall(_COMSOL_PARAMETERS.sub("", line))


def _comsol(lines: list[str], source: str) -> Header | None:
    """The spreadsheet format: comment lines, of which the last names the columns."""
    skip = next((at for at, line in enumerate(lines) if re.match(r'[\s"]*[-+\u2212]?\.?\d', line)), len(lines))
    remarks = [line for line in lines[:skip] if line.strip(",; \t")]
    facts = comsol_facts(remarks)
    marked = remarks and re.search(r"[a-z]\d?\.[BH][xyz]", remarks[-1])
    if not (marked or {"Nodes", "Length unit"} & set(facts) or "COMSOL" in facts.get("Version", "")):
        return None
    columns = comsol_columns(remarks[-1])
    dimension = 2 if facts.get("Dimension") == "2" else 3
    if len(columns) <= dimension or facts.get("Dimension", "3") not in ("2", "3"):
        raise InputError(
            f"{source}: line {skip}: a COMSOL export needs two or three coordinates and the field, "
            "in the spreadsheet or grid format"
        )
    # The coordinates come first, under the names of the data set's frame, unless someone has moved them.
    names = [fold(name) for name, _ in columns]
    axes = [name for name in names if name in ("r", "x", "y", "z")]
    if len(axes) < (dimension if "Dimension" in facts else 2):
        names[:dimension] = axes = list("xyz"[:dimension])
    for axis in axes:
        columns[names.index(axis)] = axis, columns[names.index(axis)][1] or facts.get("Length unit", "")
    nodes = facts.get("Nodes", "")
    rows = int(nodes) if re.fullmatch("[0-9]{1,12}", nodes) else None
    return Header(layout_of(columns, lines, skip), "COMSOL", rows)


def _bdsim(lines: list[str], source: str) -> Header | None:
    """Lines like `nx> 21`, and then `! X Y Z Fx Fy Fz`. It is in cm and T."""
    at = next((at for at, line in enumerate(lines) if re.match(r"\s*!.*\bFx\s+Fy\s+Fz\b", line)), 0)
    counts = re.findall(r"^\s*n[xyzt]>\s*(\d{1,9})\b", "\n".join(lines[:at]), re.MULTILINE)
    if not counts:
        return None
    axes = "".join(lines[at].lower().replace("!", " ").split()[:-3])
    if not re.fullmatch("[xyz]{1,3}", axes):
        raise InputError(f"{source}: line {at + 1}: a BDSIM map must be static, with coordinates among X, Y and Z")
    return Header(layout_of(cartesian("cm", "T", axes), lines, at + 1), "BDSIM", math.prod(map(int, counts)))


def g4beamline_commands(lines: list[str], source: str) -> dict[str, dict[str, str]] | None:
    """The arguments of each command, such as `grid X0=-12 nX=9`, if this is a map of G4beamline."""
    commands: dict[str, dict[str, str]] = {}
    for line in re.sub(r"#.*|\\ *\n", " ", "\n".join(lines[:200])).split("\n"):
        if match := re.match(r"\s*(param|grid|cylinder|extend[XYZ])\b(.*)", line):
            commands.setdefault(match[1], {}).update(re.findall(r"\b(\w++)\s*+=\s*+(\S+)", match[2]))
    if "nR" in commands.get("cylinder", {}):
        raise InputError(f"{source}: is a G4beamline map with rotational symmetry, which has no multipoles")
    return commands if "nX" in commands.get("grid", {}) else None


def g4beamline_header(commands: dict[str, dict[str, str]], layout: Layout, source: str) -> Header:
    counts = [commands["grid"].get(f"n{axis}", "") for axis in "XYZ"]
    scale = number(commands.get("param", {}).get("normB", "1"))
    if not scale or not all(re.fullmatch("[0-9]{1,9}", count) for count in counts):
        raise InputError(f"{source}: nX, nY and nZ must be counts, and normB a number")
    extended = {name[-1].lower(): each for name, each in commands.items() if name.startswith("extend")}
    flips = {axis: re.findall("B([xyz])", each.get("flip", "")) for axis, each in extended.items()}
    return Header(layout, "G4beamline", math.prod(map(int, counts)), scale, flips)


def _g4beamline(lines: list[str], source: str) -> Header | None:
    """Commands, the word `data`, and rows in mm and T, which may end with an electric field."""
    commands = g4beamline_commands(lines, source)
    skip = next((at + 1 for at, line in enumerate(lines) if line.strip(" ,;\t") == "data"), None)
    if commands is None or skip is None:
        return None
    columns = cartesian("mm", "T")
    first = next((line for line in lines[skip:] if line.strip()), "")
    if len(split(first, row_separator(first))) > len(columns):
        columns += [(f"E{axis}", "MV/m") for axis in "xyz"]
    return g4beamline_header(commands, layout_of(columns, lines, skip), source)


def _ansys(lines: list[str], source: str) -> Header | None:
    """Maxwell's `Grid Output Min: [-12mm ...`, and `X, Y, Z, Vector data "<Bx,By,Bz>"`."""
    at = next((at for at, line in enumerate(lines[:5]) if re.search(r"Z\W+(Vector|Scalar|Complex) data", line)), None)
    if at is None:
        return None
    if not (kind := re.search(r'Vector data\W+(?:Smooth\()?(?:<([BH])x,\s*\1y,\s*\1z>|([BH])_Vector)\)?"', lines[at])):
        raise InputError(f"{source}: line {at + 1}: an ANSYS export must be of the real vector <Bx,By,Bz>")
    above = " ".join(lines[:at])
    length = match[1] if (match := re.search(r"Unit:\W*(\w+)", above)) else _ansys_length(above, lines[at + 1 :])
    columns = cartesian(length, "A/m" if "H" in kind.groups() else "T")
    return Header(layout_of(columns, lines, at + 1), "ANSYS")


def _ansys_length(grid_line: str, rows: list[str]) -> str:
    """The first row is the grid's first corner. It is in m, or in the unit in which the header gives that corner."""
    corner = re.findall(rf"({NUMBER})([a-z]+)", grid_line.partition("]")[0])
    first = re.findall(NUMBER, next(filter(str.strip, rows), ""))
    for (written, unit), cell in zip(corner, first, strict=False):
        value, factor = number(written), factor_of(unit, MAP_LENGTH)
        if value and factor:
            readings = {unit: value, "m": value * factor}
            return next(
                (name for name, each in readings.items() if math.isclose(number(cell) or 0, each, rel_tol=1e-4)), ""
            )
    return "m"


def _bmad_table(lines: list[str], source: str) -> Header | None:
    """The units in m and in T; three ranges of indices; the steps; the origin; the rows."""
    filled = [at for at, line in enumerate(lines[:50]) if line.partition("!")[0].strip()][:7]
    cells = [lines[at].partition("!")[0].replace(",", " ").split() for at in filled]
    values = [number(cell) for row in cells for cell in row]
    if list(map(len, cells)) != [1, 1, 2, 2, 2, 3, 3] or not all(
        each is not None and abs(each) < 1e9 for each in values
    ):
        return None
    length, field, *ranges = (each or 0.0 for each in values[:8])
    if length <= 0 or not field:
        raise InputError(
            f"{source}: the first two lines of a Bmad table are its units in m and in T, which cannot be 0"
        )
    rows = math.prod(round(last - first) + 1 for first, last in zip(ranges[::2], ranges[1::2], strict=True))
    layout = layout_of(cartesian(f"{length!r} m", f"{abs(field)!r} T"), lines, filled[-1] + 1)
    return Header(layout, "Bmad", rows, math.copysign(1, field))


_EXPORTS: list[Callable[[list[str], str], Header | None]] = [_opera, _bdsim, _g4beamline, _ansys, _bmad_table, _comsol]
"""Each gives the header, if the lines are of its program. A new kind of text export is one more of these."""
