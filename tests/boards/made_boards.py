"""A board as its files describe it. Nothing here uses coilbench.

Points are (x, y, z) in m in the probe's frame. The files are drawn with z to the right and x up, seen from +y.
"""

import csv
import json
import re
import zipfile
from collections import defaultdict
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np


class Drawn(NamedTuple):
    """Places are (z, x) in whole nanometres."""

    heights: list
    copper_thickness: float
    tracks: list
    """Each has its layer, its two ends, and its width in m."""
    vias: set
    via_diameter: float
    pads: set
    pad_diameter: float


def _expression(text):
    stack = [[]]
    for token in re.findall(r'"[^"]*"|[()]|[^\s()]+', text):
        if token == "(":
            stack.append([])
        else:
            item = stack.pop() if token == ")" else token.strip('"')
            stack[-1].append(item)
    return stack[0][0]


def _all(node, name):
    return [child for child in node if isinstance(child, list) and child[0] == name]


def _numbers(node, name):
    return np.array(_all(node, name)[0][1:], float)


def _nanometres(z, x):
    return round(1e6 * z), round(1e6 * x)


def _heights(stack):
    """From the thickness in mm of copper and dielectric in turn."""
    middles = np.cumsum(stack) - np.array(stack) / 2
    return (1e-3 * (sum(stack) / 2 - middles[::2])).tolist()


def from_kicad(path):
    """The board, and the place of each pad by a name such as "A+"."""
    board = _expression(path.read_text())
    (setup,) = _all(board, "setup")
    stack = _all(_all(setup, "stackup")[0], "layer")
    layers = [layer[1] for layer in stack[::2]]
    origin = _numbers(setup, "aux_axis_origin")

    def place(on_sheet):
        return _nanometres(on_sheet[0] - origin[0], origin[1] - on_sheet[1])

    tracks = [
        (
            layers.index(_all(each, "layer")[0][1]),
            place(_numbers(each, "start")),
            place(_numbers(each, "end")),
            1e-3 * _numbers(each, "width")[0],
        )
        for each in _all(board, "segment")
    ]
    plated = [(part, pad) for part in _all(board, "footprint") for pad in _all(part, "pad") if pad[2] == "thru_hole"]
    pads = {_all(pad, "net")[0][2] + pad[1]: place(_numbers(part, "at") + _numbers(pad, "at")) for part, pad in plated}
    thicknesses = [_numbers(layer, "thickness")[0] for layer in stack]
    vias = _all(board, "via")
    of_vias = {place(_numbers(via, "at")) for via in vias}, 1e-3 * _numbers(vias[0], "size")[0]
    of_pads = set(pads.values()), 1e-3 * _numbers(plated[0][1], "size")[0]
    return Drawn(_heights(thicknesses), 1e-3 * thicknesses[0], tracks, *of_vias, *of_pads), pads


def from_gerber(path, gerbonara):
    """As a board maker reads the archive: layers join wherever a plated hole goes through a disc of copper."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    (job,) = (json.loads(text) for name, text in files.items() if name.endswith(".gbrjob"))
    drills = gerbonara.ExcellonFile.from_string(files["probe-PTH.drl"], filename="probe-PTH.drl")
    holes = {_nanometres(hole.x, hole.y) for hole in drills.objects}
    tracks, discs = [], defaultdict(list)
    for entry in job["FilesAttributes"]:
        if not entry["FileFunction"].startswith("Copper"):
            continue
        image = gerbonara.GerberFile.from_string(files[entry["Path"]])
        layer = int(image.file_attrs[".FileFunction"][1][1:]) - 1
        for mark in image.objects:
            size = 1e-3 * mark.aperture.diameter
            if hasattr(mark, "x1"):
                tracks.append((layer, _nanometres(mark.x1, mark.y1), _nanometres(mark.x2, mark.y2), size))
            else:
                discs[size].append(_nanometres(mark.x, mark.y))
    thicknesses = [layer["Thickness"] for layer in job["MaterialStackup"]]
    heights = _heights(thicknesses)
    assert sorted(chain(*discs.values())) == sorted([*holes] * len(heights))
    via, pad = sorted(discs)
    return Drawn(heights, 1e-3 * thicknesses[0], tracks, set(discs[via]), via, set(discs[pad]), pad)


class Path(NamedTuple):
    """The straight pieces of one coil's track, from its pad "-" to its pad "+"."""

    starts: np.ndarray
    ends: np.ndarray
    layers: np.ndarray
    widths: np.ndarray


def coils_of(drawn, pads):
    """Follow each track. It must never fork, and no copper may be left over."""

    def joint(layer, place):
        return (None if place in drawn.vias or place in drawn.pads else layer), place

    onward = defaultdict(list)
    for number, (layer, first, second, _) in enumerate(drawn.tracks):
        onward[joint(layer, first)].append((number, first, second))
        onward[joint(layer, second)].append((number, second, first))
    unused, coils = set(range(len(drawn.tracks))), {}
    for name in sorted({pad[:-1] for pad in pads}):
        here, pieces = (None, pads[name + "-"]), []
        while here != (None, pads[name + "+"]):
            ((number, start, end),) = (each for each in onward[here] if each[0] in unused)
            unused.remove(number)
            layer, _, _, width = drawn.tracks[number]
            pieces.append((*([1e-9 * x, drawn.heights[layer], 1e-9 * z] for z, x in (start, end)), layer, width))
            here = joint(layer, end)
        coils[name] = Path(*map(np.array, zip(*pieces, strict=True)))
    assert not unused
    return coils


def channels_of(wiring):
    """From wiring.csv: the sign of each coil on the way from an integrator's - input to its + input."""
    with wiring.open() as stream:
        rows = list(csv.DictReader(stream))
    links = [(row["pad 1"], row["pad 2"]) for row in rows if row["connection"] == "link"]

    def ways(pad, goal, seen):
        if pad == goal:
            yield {}
        other_pad = pad[:-1] + {"+": "-", "-": "+"}[pad[-1]]
        for further in {other_pad, *(end for link in links if pad in link for end in link)} - seen:
            through = {pad[:-1]: 1 if further[-1] == "+" else -1} if further == other_pad else {}
            yield from (through | rest for rest in ways(further, goal, seen | {further}))

    channels = {}
    for row in rows[len(links) :]:
        (channels[row["channel"]],) = ways(row["pad 2"], row["pad 1"], {row["pad 2"]})
    return channels


def sensitivity(starts, ends, orders, radius):
    """K_n, as the integral of the vector potential A_z = -Re R / n (w / R)^n along straight pieces."""
    places = (starts[..., 0] + 1j * starts[..., 1]) / radius
    lengths = ends[..., 2] - starts[..., 2]
    assert np.all((lengths == 0) | np.all(starts[..., :2] == ends[..., :2], axis=-1))
    found, power = [], np.ones_like(places)
    for order in range(1, orders + 1):
        power = power * places
        found.append(-radius / order * np.sum(lengths * power, axis=-1))
    return np.stack(found, axis=-1)


def resistance(path, copper_thickness, resistivity):
    return resistivity * np.sum(np.linalg.norm(path.ends - path.starts, axis=1) / path.widths) / copper_thickness


def _gaps(low, high, other_low, other_high):
    """Between boxes in the board's plane."""
    apart = np.maximum(np.maximum(low[:, None] - other_high, other_low - high[:, None]), 0)
    return np.hypot(apart[..., 0], apart[..., 2])


def least_gap(drawn, coils):
    """Between any two pieces of copper that do not follow one another on a track.

    KiCad does not check this within a net, which is where a spiral would be shorted.
    """
    starts, ends, layers, widths = (np.concatenate(part) for part in zip(*coils.values(), strict=True))
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    lengths = np.linalg.norm(ends - starts, axis=1)
    finish = np.cumsum(lengths) + np.repeat(np.arange(len(coils)), [len(path.layers) for path in coils.values()])
    between = np.maximum((finish - lengths)[:, None] - finish, (finish - lengths) - finish[:, None])
    gaps = _gaps(low, high, low, high) - widths
    found = [gaps[(layers[:, None] == layers) & (between > 2 * widths.max())].min()]

    places = [*drawn.vias, *drawn.pads]
    centres = 1e-9 * np.array([(x, 0, z) for z, x in places])
    radii = np.repeat([drawn.via_diameter / 2, drawn.pad_diameter / 2], [len(drawn.vias), len(drawn.pads)])
    for centre, radius in zip(centres, radii, strict=True):
        distances = _gaps(low, high, centre[None], centre[None])[:, 0]
        joined = np.flatnonzero(distances < 1e-9)
        leads_to_it = (between[joined] <= radius + widths.max()).any(axis=0) & np.isin(layers, layers[joined])
        found.append((distances - radius - widths / 2)[~leads_to_it].min())
    of_discs = _gaps(centres, centres, centres, centres) - radii - radii[:, None]
    return min(
        *found, *(of_discs[first, second] for first, second in zip(*np.triu_indices(len(radii), 1), strict=True))
    )


def outline_of(path):
    """The least and the greatest z, and the greatest |x|."""
    board = _expression(path.read_text())
    origin = _numbers(_all(board, "setup")[0], "aux_axis_origin")
    edges = [line for line in _all(board, "gr_line") if _all(line, "layer")[0][1] == "Edge.Cuts"]
    corners = [_numbers(edge, "start") - origin for edge in edges]
    assert all(_all(one, "end")[0][1:] == _all(other, "start")[0][1:] for one, other in pairwise([*edges, edges[0]]))
    z, x = 1e-3 * np.transpose(corners)
    return z.min(), z.max(), np.abs(x).max()
