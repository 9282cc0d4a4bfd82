"""The probe, its bore and its stations, as they are on the page. All that is drawn is in mm."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from bench.app.chart import Axis, Chart, round_up
from bench.app.documents import Document, in_unit, table_at, value_at
from bench.fields.orbit import Orbit, placed
from bench.report.plots.style import BLUE, COLOURS, GREEN, GREY, ORANGE
from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Coil

if TYPE_CHECKING:
    from bench.fields.bore import Section
    from bench.studies.reconstruction.result import Reconstruction

_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 73))
_WALL = "#222222"
_FREE = "#eef3f7"
_PROBE = "#0072b255"
_MOST_LOOPS = 24


def coils_in_section(document: Document) -> str | None:
    """The coils that are complete so far, seen along the shaft. None if there is none."""
    coils = {}
    for name, keys in table_at(document, "probe", "coils").items():
        with suppress(ValidationError):
            coils[name] = Coil.model_validate({"turns": 1} | keys if isinstance(keys, dict) else keys)
    if not coils:
        return None
    swept = 1e3 * max(np.linalg.norm(coil.loops()[0], axis=-1).max() for coil in coils.values())
    reference = in_unit(value_at(document, ("magnet", "reference_radius")), "mm") or 0.0
    chart = _section_chart("The coils on the shaft", 1.1 * max(swept, reference), (340, 230))
    _circle(chart, 0j, swept, GREY, "swept")
    if reference:
        _circle(chart, 0j, reference, GREEN, "reference radius", dashed=True)
    _coils(chart, coils, centre=0j, roll=0.0)
    return chart.svg()


def probe_in_section(scenario: Scenario) -> str:
    """The circle that the probe sweeps at its middle and at its ends, as the magnet sees them."""
    probe, bore = scenario.need("probe"), _bore(scenario)
    middle, ends = 1e3 * _middle_and_ends(scenario)
    swept = 1e3 * probe.radius
    reach = max(abs(middle) + swept, abs(ends) + swept, 1e3 * scenario.magnet.extent)
    chart = _section_chart("In section", round_up(1.02 * max(reach, 1e3 * sum(bore) if bore else 0.0)))
    if bore:
        x, y = 1e3 * bore.outline(np.linspace(0, 1, 97))
        chart.area(x, y, _FREE)
        chart.line(x, y, _WALL, "bore")
    _circle(chart, 0j, 1e3 * scenario.magnet.reference_radius, GREEN, "reference", dashed=True)
    _circle(chart, middle, swept, GREY, "probe's middle")
    _circle(chart, ends, swept, GREY, "its ends", dashed=True)
    _coils(chart, probe.coils, middle, probe.roll)
    return chart.svg()


def probe_from_above(scenario: Scenario) -> str:
    """The straight probe in the bent bore. Distances across are drawn larger than those along."""
    probe, bore, orbit = scenario.need("probe"), _bore(scenario), scenario.design_orbit
    half_width = sum(bore) if bore else scenario.magnet.extent
    along = round_up(0.7e3 * probe.length)
    across = round_up(1.1e3 * max(half_width + scenario.sagitta, abs(probe.offset[0]) + probe.radius))
    chart = Chart("From above", Axis("z along the probe / mm", -along, along), Axis("x / mm", -across, across))
    farthest = min(1.3e-3 * along, np.pi / 2 * (scenario.magnet.bend_radius or np.inf))
    _orbit(chart, orbit, np.linspace(-farthest, farthest, 41), half_width if bore else None)
    z = 1e3 * probe.length / 2 * np.array([-1, 1, 1, -1])
    x = 1e3 * (probe.offset[0] + probe.radius * np.array([-1, -1, 1, 1]))
    chart.area(z, x, _PROBE, "probe")
    chart.line(z[:2], 1e3 * probe.offset[0], BLUE)
    return chart.svg()


def bore_clearance(scenario: Scenario) -> float | None:
    """The least distance in m from the turning probe to the bore's wall. None if no bore is stated."""
    if (bore := _bore(scenario)) is None:
        return None
    centres = _middle_and_ends(scenario)
    return float(bore.radius - bore.depth(centres.real, centres.imag).max() - scenario.need("probe").radius)


def stations_from_above(result: "Reconstruction", scenario: Scenario) -> str:
    """Each station's middle on the orbit, with the stretch that its probe covers."""
    from bench.scenario.reconstruction import task_of

    orbit, settings = task_of(scenario).orbit, scenario.settings
    bore = scenario.magnet.bore_radius and scenario.magnet.bore_radius + scenario.magnet.bore_flat
    places = [station.s for station in result.stations]
    s = np.linspace(min([result.span[0], *places]), max([result.span[1], *places]), 81)
    x, z, _ = (1e3 * np.asarray(each) for each in orbit.at(s))
    margin = 1.5e3 * (bore or scenario.magnet.extent)
    axes = Axis("z / mm", z.min() - margin, z.max() + margin), Axis("x / mm", x.min() - margin, x.max() + margin)
    chart = Chart("The stations on the orbit, from above", *axes, size=(900, 250), to_scale=True)
    _orbit(chart, orbit, s, bore)
    length = settings.probe.length if settings.probe else (settings.stations and settings.stations.probe_length) or 0.0
    half_width = settings.probe.radius if settings.probe else scenario.magnet.reference_radius
    for station in result.stations:
        colour, label = (BLUE, "station") if station.used else (ORANGE, "left out")
        x, z, heading = map(float, orbit.at(station.s))
        corners = length / 2 * np.array([-1, 1, 1, -1]) + 1j * half_width * np.array([-1, -1, 1, 1])
        outline = 1e3 * (complex(z, x) + corners * np.exp(-1j * heading))
        chart.area(outline.real, outline.imag, colour + "30")
        chart.dots(1e3 * z, 1e3 * x, colour, [f"s = {1e3 * station.s:z.1f} mm: {station.name}"], label)
    return chart.svg()


def _bore(scenario: Scenario) -> "Section | None":
    from bench.fields.bore import Section

    magnet = scenario.magnet
    return Section(magnet.bore_radius, magnet.bore_flat) if magnet.bore_radius else None


def _middle_and_ends(scenario: Scenario) -> np.ndarray:
    """x + i y of the probe's axis there, in m from the orbit."""
    probe = scenario.need("probe")
    dx, dy = probe.offset
    across, _, _ = scenario.design_orbit.locate(np.full(2, dx), np.array([0.0, probe.length / 2]))
    return np.asarray(across) + 1j * dy


def _section_chart(title: str, reach: float, size: tuple[int, int] = (340, 262)) -> Chart:
    return Chart(title, Axis("x / mm", -reach, reach), Axis("y / mm", -reach, reach), size, to_scale=True)


def _circle(chart: Chart, centre: complex, radius: float, colour: str, label: str, dashed: bool = False) -> None:
    points = centre + radius * _CIRCLE
    chart.line(points.real, points.imag, colour, label, dashed)


def _coils(chart: Chart, coils: Mapping[str, Coil], centre: complex, roll: float) -> None:
    for (name, coil), colour in zip(coils.items(), itertools.cycle(COLOURS)):
        loops = centre + 1e3 * np.asarray(coil.loops()[0]) @ [1, 1j] * np.exp(1j * roll)
        for loop in loops[:: 1 + len(loops) // _MOST_LOOPS]:
            chart.line(loop.real, loop.imag, colour)
            chart.dots(loop.real, loop.imag, colour, [f"coil {name}, wire 1", f"coil {name}, wire 2"], name)


def _orbit(chart: Chart, orbit: Orbit, s: np.ndarray, half_width: float | None) -> None:
    """With the walls of the bore, where its width is known."""
    frames = orbit.at(s)
    if half_width:
        outer, inner = (1e3 * np.asarray(placed(side * half_width, 0.0, *frames)) for side in (1, -1))
        x, _, z = np.hstack([outer, inner[:, ::-1]])
        chart.area(z, x, _FREE)
        for x, _, z in (outer, inner):
            chart.line(z, x, _WALL, "bore")
    chart.line(1e3 * np.asarray(frames[1]), 1e3 * np.asarray(frames[0]), GREY, "orbit", dashed=True)
