"""The headers of field maps: plain tables and the text exports of Opera, COMSOL, CST and the LNLS Hall bench."""

import math
import re
from dataclasses import dataclass, replace

from bench.errors import InputError
from bench.formats.tables.layout import Layout, find_layout, fold, number

COLUMNS = ("x", "y", "z", "Bx", "By", "Bz")
_OPERA_COLUMN = re.compile(r"\s*(\d{1,3})\s+([A-Za-z][^\s\[]*)\s*(?:\[([^\]]*)\]\s*)?")
_COMSOL_COLUMN = re.compile(r'([^\s(,;|"]+)(?: ?\(([^()]*)\))?')
# A parameter's value may have a unit: a word that, unlike the next column's name, has no dot, unit or @ of its own.
_PARAMETER = r'[^\s=,;]{1,99}=[^\s,;|"]+(?: [^\s=,;|".(]+(?![^\s,;|"]| [(@]))?'
_COMSOL_PARAMETERS = re.compile(rf"@ ?(?:\d+: )?{_PARAMETER}(?:[,;]? ?{_PARAMETER})*")
_COMPONENT = re.compile(r"(?:.*\.)?([bh])\.?([xyzs])(?:re)?")


@dataclass(frozen=True)
class Header:
    layout: Layout
    program: str = ""
    """The program that wrote the file, if its exports are not in SI as a rule."""
    rows: int | None = None
    """The number of rows that the header announces."""


def read_header(text: str, source: str, wanted: list[str]) -> Header:
    """The layout of a map whose text starts like this. Its header may name the `wanted` columns."""
    lines = [line[:65536] for line in text.split("\n", 500)[:500]]
    header = _opera(lines, source) or _comsol(lines, source)
    if header is not None:
        return header
    first = next((line for line in lines if line.strip()), "")
    bare = all(number(cell) is not None for cell in re.findall(r"[^\s,;]+", first))
    layout = find_layout(text, source, [*COLUMNS, *wanted], header=not bare)
    # CST and LNLS rule off the header with dashes, which is no row of units.
    rule = next((at for at in (layout.skip - 1, layout.skip) if _is_rule(lines[at : at + 1])), None)
    if rule is not None:
        rows = lines[rule + 1 :]
        without_rule = "\n".join([*lines[:rule], "", *rows])
        layout = find_layout(without_rule, source, [*COLUMNS, *wanted])
        layout = replace(layout, skip=rule + 1, separator=_separator(rows))
    return Header(layout)


def comsol_facts(lines: list[str]) -> dict[str, str]:
    """The `% Key: value` lines of a COMSOL export; in its CSV files a comma stands for the colon."""
    matches = (re.match(r"%\s*([A-Z][a-z]+(?: unit)?) *[:,;\t]\s*([^,;]*)", line.replace('"', "")) for line in lines)
    return {match[1]: match[2].strip() for match in matches if match}


def comsol_columns(line: str) -> list[tuple[str, str]]:
    """The name and unit of each column in `% x  y  z  mf.Bx (T) @ I=5 ...`."""
    return _COMSOL_COLUMN.findall(_COMSOL_PARAMETERS.sub("", line.lstrip('"%# ')))


def find_columns(layout: Layout, source: str, chosen: list[str | int] | None) -> list[int]:
    """The index of the column that holds each of x, y, z, Bx, By, Bz."""
    if chosen is not None:
        found = [_chosen(layout, source, name) for name in chosen]
        if len(set(found)) < len(COLUMNS):
            raise InputError(f"{source}: magnet.map.columns: names one column twice")
        return found
    meanings = [_meaning(name, unit) for name, unit in zip(layout.names, layout.units, strict=True)]
    has_flux_density = any(meaning.startswith("b") for meaning in meanings)
    kind = "h" if "hy" in meanings and not has_flux_density else "b"
    found = []
    for name, meaning in zip(COLUMNS, ("x", "y", "z", kind + "x", kind + "y", kind + "z"), strict=True):
        if meanings.count(meaning) != 1:
            problem = "several columns" if meaning in meanings else "no column"
            raise InputError(
                f"{source}: has {problem} for {name} among {', '.join(layout.names)[:200]}; "
                "a map has x, y, z, Bx, By, Bz, or magnet.map.columns says which they are"
            )
        found.append(meanings.index(meaning))
    return found


def _meaning(name: str, unit: str) -> str:
    """'x' to 'z', 'bx' to 'bz' or 'hx' to 'hz'. CST names a static field's columns by axis and unit alone."""
    name = fold(name)
    unit = fold(unit)
    if match := _COMPONENT.fullmatch(name):
        return match[1] + match[2].replace("s", "z")
    if name in ("x", "y", "z") and unit in ("t", "v.s/m^2", "vs/m^2", "a/m"):
        return ("h" if unit == "a/m" else "b") + name
    return {"x": "x", "y": "y", "z": "z", "s": "z"}.get(name, "")


def _chosen(layout: Layout, source: str, name: str | int) -> int:
    if isinstance(name, int):
        found = [name - 1] if 1 <= name <= len(layout.names) else []
    else:
        spellings = zip(layout.names, layout.header, strict=True)
        found = [index for index, pair in enumerate(spellings) if fold(name) in map(fold, pair)]
    if len(found) != 1:
        raise InputError(
            f"{source}: magnet.map.columns: {len(found)} of its columns are {name!r}; "
            f"it has {', '.join(layout.names)[:200]}"
        )
    return found[0]


def _is_rule(lines: list[str]) -> bool:
    return any(re.fullmatch(r"\s*-{5}[-\s,;]*", line) for line in lines)


def _separator(rows: list[str]) -> str | None:
    """What separates the cells of the first row. A comma beside blanks is a decimal mark."""
    row = next((row.replace('"', "").strip() for row in rows if row.strip()), "")
    if ";" in row:
        return ";"
    return "," if "," in row and not re.search(r"\d\s+[-+]?\d", row) else None


def layout_of(columns: list[tuple[str, str]], lines: list[str], skip: int) -> Layout:
    """The layout of columns of these names and units, whose rows follow the first `skip` lines."""
    names, units = zip(*columns, strict=True)
    return Layout(_separator(lines[skip:]), header=names, names=names, units=units, skip=skip)


def _opera(lines: list[str], source: str) -> Header | None:
    """Counts of points; a line `number name [unit]` for each column; a line starting with 0; the rows."""
    start = next((at for at, line in enumerate(lines) if line.strip()), 0)
    counts = lines[start].split()
    if not 3 <= len(counts) <= 4 or not all(re.fullmatch(r"[0-9]{1,12}", count) for count in counts):
        return None
    columns: list[tuple[str, str]] = []
    for at, line in enumerate(lines[start + 1 :], start + 1):
        if columns and re.fullmatch(r"\s*0(\s+\[.*)?\s*", line):
            sizes = list(map(int, counts[:3]))
            # A list of points that is no grid repeats its length three times.
            rows = None if len(set(sizes)) == 1 else math.prod(sizes)
            return Header(layout_of(columns, lines, at + 1), "Opera", rows)
        if match := _OPERA_COLUMN.fullmatch(line):
            columns.append((match[2], (match[3] or "").strip()))
        elif columns and line.strip():
            raise InputError(f"{source}: line {at + 1}: expected an Opera column like '4 BX [TESLA]', or 0")
        elif line.strip():
            break
    return None


def _comsol(lines: list[str], source: str) -> Header | None:
    """The spreadsheet format: comment lines, of which the last names the columns."""
    skip = next((at for at, line in enumerate(lines) if re.match(r'[\s"]*[-+\u2212]?\.?\d', line)), len(lines))
    remarks = [line for line in lines[:skip] if line.strip(",; \t")]
    facts = comsol_facts(remarks)
    marked = remarks and re.search(r"[a-z]\d?\.[BH][xyz]", remarks[-1])
    if not (marked or {"Nodes", "Length unit"} & set(facts) or "COMSOL" in facts.get("Version", "")):
        return None
    columns = comsol_columns(remarks[-1])
    if len(columns) < len(COLUMNS) or facts.get("Dimension", "3") != "3":
        raise InputError(
            f"{source}: line {skip}: a COMSOL export needs three coordinates and three components, "
            "in the spreadsheet or grid format"
        )
    # The coordinates come first, under the names of the data set's frame, unless someone has moved them.
    names = [fold(name) for name, _ in columns]
    places = [names.index(axis) for axis in "xyz"] if set("xyz") <= set(names) else range(3)
    for axis, at in zip("xyz", places, strict=True):
        columns[at] = axis, columns[at][1] or facts.get("Length unit", "")
    nodes = facts.get("Nodes", "")
    rows = int(nodes) if re.fullmatch("[0-9]{1,12}", nodes) else None
    return Header(layout_of(columns, lines, skip), "COMSOL", rows)
