"""The `dotted.key: value` lines in which FFMM records how a run was set up."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from bench.errors import InputError
from bench.fields.names import MAGNET_KINDS
from bench.formats.signals.keys import LabKeys
from bench.formats.tables.layout import number
from bench.formats.text import quoted
from bench.limits import MAX_ORDERS, MAX_STEPS

_ORDER = "magnetAnalyzer.magnetOrder"
_OFF = ("false", "0", "no", "off")
_TABLE = re.compile(r"TABLE\{[^{}:]*\}")
_INTEGRATOR = re.compile(r"(\d{1,2})(?:\.0*)?")
_MOST_SEGMENTS = 100


class Segment(NamedTuple):
    """One set of coils along the shaft in an aperture."""

    aperture: int
    name: str


class Parameters(LabKeys):
    """Keys match in any letter case, with or without `Parameters.` in front."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._values: dict[str, set[str]] = defaultdict(set)
        tables_on_one_line = _TABLE.sub(lambda table: table[0].replace("\n", "\\n"), text)
        for line in tables_on_one_line.split("\n"):
            key, _, value = line.strip().partition(":")
            if not key.startswith("#"):
                self._values[key.strip().lower().removeprefix("parameters.")].add(value.strip())

    def get(self, key: str) -> str:
        value, *others = sorted(self._values.get(key.lower(), {""}))
        if others:
            raise InputError(f"{self.source}: {self.label(key)}: is both {quoted(value)} and {quoted(others[0])}")
        return value

    def has(self, key: str) -> bool:
        return bool(self.get(key))

    def label(self, key: str) -> str:
        return f"Parameters.{key}"

    def choice(self, key: str, choices: tuple[str, ...]) -> int:
        if self.get(key).lower() not in choices:
            raise self.refuse(key, "one of " + ", ".join(choices))
        return choices.index(self.get(key).lower())

    def _count(self, key: str, least: int, most: int) -> int:
        value = self.number(key, least, most)
        if not value.is_integer():
            raise self.refuse(key, "a whole number")
        return int(value)

    def steps(self) -> int:
        return self._count("Measurement.samples", 4, MAX_STEPS)

    def main_order(self) -> int:
        """The order that the lab's analysis was given. If that is left at 0, the magnet's type tells it."""
        stated = number(self.get(_ORDER) or "0")
        if stated is not None and stated <= 0:
            return self.choice("magnetInfo.magnetType", MAGNET_KINDS) + 1
        return self._count(_ORDER, 1, MAX_ORDERS)

    def turn_time(self) -> float | None:
        """In s, from the motor's speed in turns a minute."""
        speed = number(self.get("Measurement.v") or self.get("Measurement.MotorAngularSpeed"))
        return 60 / abs(speed) if speed else None

    def segments(self) -> dict[Segment, tuple[int, int]]:
        """Each segment of the enabled apertures, to its absolute and its compensated integrator."""
        keys = [key for key in self._values if key.endswith(".fdis")]
        by_aperture = {int(match[1]): key for key in keys if (match := re.search(r"\bap(\d{1,3})\.fdis", key))}
        tables = list(by_aperture.items())
        if 1 not in by_aperture:
            tables += [(1, key) for key in keys if key not in by_aperture.values()]
        found: dict[Segment, tuple[int, int]] = {}
        for aperture, key in tables:
            if self.get(f"Measurement.AP{aperture}.enabled").lower() in _OFF:
                continue
            for name, pair in self._segment_rows(key):
                if found.setdefault(Segment(aperture, name), pair) != pair or len(found) > _MOST_SEGMENTS:
                    raise self.refuse(key, f"up to {_MOST_SEGMENTS} segments, each with one pair of integrators")
        return found

    def _segment_rows(self, key: str) -> Iterator[tuple[str, tuple[int, int]]]:
        table = self.get(key).removeprefix("TABLE{").removesuffix("}").replace("\\t", "\t")
        for line in filter(str.strip, table.split("\\n")):
            name, *cells = (cell.strip() for cell in line.strip().split("\t" if "\t" in line else None))
            pair = [int(match[1]) for cell in cells[:2] if (match := _INTEGRATOR.fullmatch(cell))]
            if len(pair) != 2:
                raise self.refuse(key, "a segment's name and its two integrators on each row")
            yield name, (pair[0], pair[1])
