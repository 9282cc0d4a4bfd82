"""What `inspect` says of a file."""

from bench.formats.inspection.result import Inspection
from bench.report.blocks import Blocks, Text, TextTable

_KINDS = {
    "signals": "the signals of a rotating coil",
    "harmonics": "a table of harmonics",
    "map": "a field map",
    "measurement": "a measurement that describes its own probe",
}
_COLUMNS_SHOWN = 12


def inspection_blocks(found: Inspection) -> Blocks:
    yield Text(f"{found.source}: {_KINDS[found.kind]}", f"Layout: {found.layout}")
    if found.columns:
        rows = [(name, unit or "-", role or "not used") for name, unit, role in found.columns[:_COLUMNS_SHOWN]]
        more = f", the first {len(rows)} of {len(found.columns)}" if len(found.columns) > len(rows) else ""
        yield TextTable(f"Columns{more}", ("name", "unit", "taken as"), rows)
    if found.facts:
        yield Text(*(f"{name.capitalize()}: {_in_words(name, value)}" for name, value in found.facts.items()))
    if found.unknown:
        yield Text("The file does not tell:", *(f"- {each}" for each in found.unknown))
    if found.scenario:
        yield Text("These lines of a scenario read it:", "", *found.scenario.splitlines())
    elif found.kind == "measurement":
        yield Text("`coilbench fit` reads it without a scenario.")
    else:
        yield Text("A scenario for it needs [magnet] and [probe], and any key named above.")


def _in_words(name: str, value: object) -> str:
    if name == "grid" and value is None:
        return "none along these coordinates; the points may follow the bend, and are otherwise fitted"
    if isinstance(value, list):
        joint = " by " if name == "grid" else " to " if name.startswith("range") else ", "
        return joint.join(_in_words("", each) for each in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)
