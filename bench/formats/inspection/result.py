"""What `inspect` finds."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import tomli_w

from bench.formats.tables.layout import Layout

_SEPARATORS = {None: "blanks", "\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars"}


class Column(NamedTuple):
    name: str
    unit: str
    """As the file gives it."""
    role: str
    """What it is taken as. It is empty for one that is not used."""


@dataclass
class Inspection:
    """What a file is taken to be, and how to read it.

    Attributes:
        kind: `signals`, `harmonics`, `map`, or `measurement` for a lab's file that describes its own probe.
        layout: the program that wrote it, or how its table is laid out.
        facts: by name, such as `steps`, `turns` and `grid`.
        unknown: what the file does not tell, each with the key that would.
        tables: those of a scenario that read it.
    """

    source: str
    kind: str
    layout: str
    columns: list[Column] = field(default_factory=list)
    facts: dict[str, object] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, dict[str, object]] = field(default_factory=dict)

    @property
    def scenario(self) -> str:
        """The `tables` as lines of TOML."""
        text = tomli_w.dumps({name: keys for name, keys in self.tables.items() if keys})
        return re.sub(r"\[\n((?: +\d+,\n)+)\]", lambda match: f"[{' '.join(match[1].split())[:-1]}]", text)


def described(layout: Layout, is_workbook: bool) -> str:
    if is_workbook:
        return f"a sheet of a workbook, with numbers from row {layout.skip + 1}"
    return f"text separated by {_SEPARATORS[layout.separator]}, with numbers from line {layout.skip + 1}"
