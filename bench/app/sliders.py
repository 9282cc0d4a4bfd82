"""The sliders of Explore. Each stands for numbers of a scenario, and is shown in a unit of its own."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bench.app.documents import Document, in_unit, place_of, put, table_at, value_at
from bench.errors import InputError
from bench.scenario.scenario import Scenario

_WINDING = "probe.coils"
_RADII = ("inner_radius", "outer_radius", "radius", "pitch", "layers", "wires")
_TOLERANCES = {
    "wire_position": ("Wire position", "µm", 100.0),
    "coil_area": ("Coil area", "ppm", 1000.0),
    "offset": ("Offset", "µm", 1000.0),
    "roll": ("Roll", "mrad", 2.0),
    "sag": ("Sag", "µm", 200.0),
}


class Slider(NamedTuple):
    key: str
    group: str
    label: str
    unit: str
    value: float | None
    """None where the scenario states none."""
    low: float
    high: float
    is_log: bool = False
    absent: str = ""


def sliders_of(scenario: Scenario) -> Iterator[Slider]:
    """With the scenario's own values, and ranges about them."""
    document = dict(scenario.document)

    def slider(key: str, group: str, label: str, unit: str, low: float, high: float, absent: str = "0") -> Slider:
        value = in_unit(value_at(document, place_of(key)), unit)
        if value is not None:
            low, high = min(low, value), max(high, value)
        return Slider(key, group, label, unit, value, low, high, absent=absent)

    magnet, probe = scenario.magnet, scenario.need("probe")
    reference, length, radius = 1e3 * magnet.reference_radius, 1e3 * probe.length, 1e3 * probe.radius
    tightest = max(1.0, 3 * scenario.settings.imperfections.reach("bend_radius"))
    yield slider("magnet.bend_radius", "Magnet", "Bend radius", "m", tightest, 1000, "straight")._replace(is_log=True)
    yield slider("magnet.bore_radius", "Magnet", "Bore radius", "mm", reference, 3 * reference, "none")
    yield slider("probe.length", "Probe", "Length", "mm", length / 8, 3 * length)
    yield slider("probe.offset.0", "Probe", "Offset in x", "mm", -reference / 5, reference / 5)
    yield slider("probe.offset.1", "Probe", "Offset in y", "mm", -reference / 5, reference / 5)
    winding = "Winding, all coils in proportion"
    yield Slider(_WINDING, winding, "Outer radius", "mm", float(f"{radius:.6g}"), radius / 2, 1.5 * radius)
    name, coil = next(iter(probe.coils.items()))
    if coil.pitch is None:
        most_turns = max(each.turns for each in probe.coils.values())
        yield Slider(f"{_WINDING}.turns", winding, f"Turns of {name}", "", coil.turns, 1, 4 * most_turns)
    for key, (label, unit, high) in _TOLERANCES.items():
        stated = value_at(document, ("imperfections", key))
        if stated is None or (isinstance(stated, dict) and "half_width" not in stated and _is_single(stated)):
            yield slider(f"imperfections.{key}.sigma", "Tolerances, one sigma", label, unit, 0, high)


def _is_single(error: Document) -> bool:
    return not isinstance(error.get("sigma"), list)


def move(document: Document, sliders: Mapping[str, Slider], values: Mapping[str, float]) -> None:
    """Write the values of those that were moved into the tables from which the `sliders` were made."""
    for key, value in values.items():
        if key not in sliders:
            raise InputError(f"{key}: this scenario has no such slider")
        slider = sliders[key]
        if not key.startswith(_WINDING):
            put(document, place_of(key), f"{value:.12g} {slider.unit}")
            continue
        if value <= 0:
            raise InputError(f"{key}: must be positive, got {value:g}")
        assert slider.value is not None
        for coil in table_at(document, "probe", "coils").values():
            if key == _WINDING:
                coil |= {name: _scaled(coil[name], value / slider.value) for name in _RADII if name in coil}
            else:
                coil["turns"] = max(1, round(coil["turns"] * value / slider.value))


def _scaled(lengths: object, factor: float) -> object:
    """Nine digits keep the coils as well matched as they were."""
    if isinstance(lengths, list):
        return [_scaled(each, factor) for each in lengths]
    size = factor * (in_unit(lengths, "mm") or 0.0)
    return f"{np.format_float_positional(size, precision=9, fractional=False, trim='-')} mm"
