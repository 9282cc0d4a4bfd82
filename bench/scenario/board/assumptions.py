"""What a board's design assumes where its scenario is silent."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.names import harmonic_index, harmonic_name
from bench.scenario.design.tables import quantity
from bench.scenario.scenario import Scenario
from bench.scenario.schema.board import BoardKeys
from bench.scenario.schema.section import written
from bench.studies.board.layouts import ABSOLUTE, CALIBRATION, CHANNELS, COMPENSATED

_LEAST_ORDERS = 12
_ALLOWED, _OTHERS, _FALL = 10.0, 2.0, 2 / 3
"""A typical harmonic is so many units, times the last for each order above the main one."""
_SIGN_OFF, _MAIN_TARGET = 0.1, 10.0
_OWN_SHARE = 0.02
"""No target is assumed to be less than this share of the harmonic, or of what the next one would feed down."""
_LONGEST_COIL, _MOST_BORES, _MOST_LAYERS = 0.5, 10, 6

_IMPERFECTIONS: dict[str, tuple[Any, str]] = {
    "turn_time": ("1 s", "the time of one turn"),
    "winding_offset": ({"sigma": "50 um"}, "the board's place on the shaft"),
    "layer_registration": ({"sigma": ["25 um", "15 um"]}, "each layer's place in the board's plane, and its height"),
    "wire_position": ({"sigma": "2 um"}, "each side of each coil, from imaging and uneven etching"),
    "etching": ({"sigma": "10 um"}, "the width of the traces"),
    "board_scale": ({"sigma": "100 ppm"}, "the size of the whole board"),
    "offset": ({"sigma": "50 um"}, "the shaft's place in the magnet"),
    "roll": ({"sigma": "1 mrad"}, "the encoder's zero"),
    "transverse_vibration": ({"value": "2 um", "order": 2}, "the bearings' run-out"),
    "torsional_vibration": ({"value": "0.1 mrad", "order": 2}, "the coupling's twist"),
    "encoder_eccentricity": ({"value": "0.1 mrad"}, "the encoder's centring"),
    "encoder_jitter": ({"sigma": "20 urad", "per": "probe"}, "each mark of the encoder, the same in every turn"),
    "integrator_gain": ({"sigma": "50 ppm"}, "each integrator's gain"),
}


class Assumption(NamedTuple):
    """A key of the scenario that a design has filled in, its value as it is written there, and what it means."""

    key: str
    value: Any
    meaning: str


def _named(units: np.ndarray) -> dict[str, float]:
    """Those of some harmonics (2, orders) that are not zero, from the lowest order."""
    return {harmonic_name(row, column): float(units[row, column]) for column, row in np.argwhere(units.T).tolist()}


def _orders(scenario: Scenario) -> int:
    stated, magnet = scenario.settings.fit.orders, scenario.magnet
    if isinstance(stated, int):
        return stated
    named = [*magnet.harmonics, *scenario.need("design.targets"), *scenario.settings.fit.zero]
    return max(_LEAST_ORDERS, 3 * magnet.main_order, *(harmonic_index(name)[1] + 1 for name in named))


def _of_source(scenario: Scenario) -> Iterator[Assumption]:
    magnet, coefficients = scenario.magnet, scenario.coefficients
    shares = coefficients * scenario.basis().shares(coefficients.shape[1])
    main = int(magnet.skew), magnet.main_order - 1
    units = np.round(shares / shares[main] / UNIT, 3)
    units[main] = 0
    yield Assumption("magnet.main_field", f"{shares[main]:.6g} T", "that of the stated field at its middle")
    yield Assumption("magnet.harmonics", _named(units), "those of the stated field at its middle, in its place")


def of_magnet(scenario: Scenario) -> Iterator[Assumption]:
    """The field, which the other assumptions depend on."""
    magnet = scenario.magnet
    if magnet.has_source:
        yield from _of_source(scenario)
        return
    if magnet.main_field is None:
        yield Assumption("magnet.main_field", "1 T" if magnet.main_order == 1 else "0.5 T", "at the reference radius")
    if "harmonics" not in magnet.model_fields_set:
        above = np.arange(1, _orders(scenario) + 1) - magnet.main_order
        sizes = np.full((2, len(above)), _OTHERS)
        sizes[int(magnet.skew), above % (2 * magnet.main_order) == 0] = _ALLOWED
        units = np.round(sizes * _FALL**above * (above > 0), 2)
        yield Assumption("magnet.harmonics", _named(units), "typical sizes in units; many errors grow with them")


def _of_alignment(scenario: Scenario) -> Iterator[Assumption]:
    """The labs' custom, unless the magnet has the harmonics that it takes for zero, or `fit.zero` leaves them out."""
    magnet, fit = scenario.magnet, scenario.settings.fit
    present = {name.lower() for name, units in magnet.harmonics.items() if units}
    below = [f"{part}{magnet.main_order - 1}" for part in "ba" if magnet.main_order > 1]
    partner = [f"{'ab'[magnet.skew]}{magnet.main_order}"]
    stated_zero = {name.lower() for name in fit.zero} if "zero" in fit.model_fields_set else {*below, *partner}
    zero = []
    for key, needed, found in (("offset", below, "magnet's centre"), ("roll", partner, "field's direction")):
        is_known = key in fit.model_fields_set and getattr(fit, key) == "known"
        if needed and not is_known and present.isdisjoint(needed) and stated_zero.issuperset(needed):
            zero += needed
            yield Assumption(f"fit.{key}", "free", f"the fit finds the {found}")
    if zero and "zero" not in fit.model_fields_set:
        yield Assumption("fit.zero", zero, "the harmonics that define those")


def _targets(scenario: Scenario, zero: list[str]) -> dict[str, float]:
    magnet, design, orders = scenario.magnet, scenario.need("design"), _orders(scenario)
    main = harmonic_name(magnet.skew, magnet.main_order - 1)
    stated = {name.lower(): most for name, most in design.targets.items()}
    if stated or design.field_target:
        return {main: _MAIN_TARGET} | stated
    sizes = np.zeros(orders + 1)
    for name, units in magnet.harmonics.items():
        if (column := harmonic_index(name)[1]) <= orders:
            sizes[column] = np.hypot(sizes[column], units)
    fed_down = np.arange(1, orders + 1) * sizes[1:] / 2
    allowed = np.maximum(_SIGN_OFF, np.round(_OWN_SHARE * np.maximum(sizes[:-1], fed_down), 1))
    allowed[: magnet.main_order] = np.maximum(allowed[: magnet.main_order], _MAIN_TARGET)
    assumed = {name.lower() for name in zero}
    return {name: most for name, most in _named(np.array([allowed, allowed])).items() if name not in assumed}


def _of_limits(scenario: Scenario) -> Iterator[Assumption]:
    bore = 2 * scenario.need("magnet.bore_radius")
    longest = min(_LONGEST_COIL, _MOST_BORES * bore, scenario.settings.orbit.arc_length or np.inf)
    lengths = [quantity(length, "mm") for length in (min(bore, longest), longest)]
    yield Assumption("design.constraints.length", lengths, "the shortest and the longest coil")
    semi_axes = [quantity(bore / 2 + flat, "mm") for flat in (scenario.magnet.bore_flat, 0.0)]
    yield Assumption("design.constraints.bore", semi_axes, "the magnet's, for the other goals; a board clears both")
    yield Assumption("design.constraints.clearance", "1 mm", "between the shaft and the bore")
    yield Assumption("design.offset_tolerance", "0.3 mm", "the shaft's play in the bore, beside that clearance")
    of_stack_up = len(scenario.need("design.board").dielectrics or ()) + 1
    yield Assumption("design.constraints.layers", max(_MOST_LAYERS, of_stack_up), "the most layers")
    for channel in CHANNELS:
        yield Assumption(f"design.constraints.integrator_range.{channel}", "10 V", "the largest voltage")


def _of_maker(keys: BoardKeys) -> Iterator[Assumption]:
    for key, field in BoardKeys.model_fields.items():
        if field.default is not None and not (key == "thickness" and keys.dielectrics):
            value = f"{1e9 * field.default:.6g} nOhm m" if key == "resistivity" else quantity(field.default, "mm")
            first_sentence = (field.description or "").partition(". ")[0].removesuffix(".")
            yield Assumption(f"design.board.{key}", value, first_sentence[0].lower() + first_sentence[1:])


def _of_bench(scenario: Scenario) -> Iterator[Assumption]:
    steps = max(128, 2 ** (4 * _orders(scenario)).bit_length())
    yield Assumption("acquisition.steps", steps, "of the encoder")
    yield Assumption("acquisition.turns", 10, "in one measurement")
    strong, weak = "100 nV s", "10 nV s"
    noise = {ABSOLUTE: strong, COMPENSATED: weak, CALIBRATION: weak if scenario.magnet.main_order == 1 else strong}
    for channel, size in noise.items():
        yield Assumption(f"acquisition.noise.{channel}", size, "the integrator's noise in one step")
    yield Assumption("acquisition.input_resistance", "10 MOhm", "of each integrator; the fit corrects for its load")
    yield Assumption("acquisition.temperature", "293 K", "of the coils, for their thermal noise")
    yield from (Assumption(f"imperfections.{key}", *entry) for key, entry in _IMPERFECTIONS.items())


def of_the_rest(scenario: Scenario) -> list[Assumption]:
    """For a scenario whose magnet has its field."""
    design = scenario.need("design")
    alignment = list(_of_alignment(scenario))
    zero = next((each.value for each in alignment if each.key == "fit.zero"), scenario.settings.fit.zero)
    offered = [
        *_of_bench(scenario),
        Assumption("fit.orders", _orders(scenario), "the orders that are fitted"),
        *alignment,
        *_of_limits(scenario),
        *_of_maker(design.board),
    ]
    assumed = [each for each in offered if written(scenario.document, each.key) is None]
    if len(targets := _targets(scenario, zero)) > len(design.targets):
        assumed.append(Assumption("design.targets", targets, "the error allowed in units, which weights the search"))
    return assumed


def as_changes(assumptions: list[Assumption]) -> Mapping[str, Any]:
    return {each.key: each.value for each in assumptions}
