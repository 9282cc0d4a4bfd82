"""Gerber X2, Excellon and Gerber job files. X is the probe's z and Y its x, from the middle of the probe."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

from bench.formats.boards.kicad import layer_names
from bench.studies.board.copper import LEGEND_WIDTH, OUTLINE_WIDTH, Copper, Line

_NOTES = (
    "The magnetic sensitivity depends on the stack-up: keep the dielectrics as they are given.",
    "Use no nickel, which is magnetic. Do not add thieving copper, and do not scale or move tracks.",
)


class _Marks(NamedTuple):
    """What one round aperture draws. A line of one point is a flash."""

    function: str
    diameter: float
    lines: Iterable[Line]


class _Image(NamedTuple):
    function: str
    marks: list[_Marks]
    polarity: str = "Positive"


def _flashes(function: str, diameter: float, places: Iterable[complex]) -> _Marks:
    return _Marks(function, diameter, [(place,) for place in places])


def _gerber(image: _Image) -> str:
    def at(point: complex) -> str:
        return f"X{round(point.real * 1e9)}Y{round(point.imag * 1e9)}"

    lines = [
        f"%TF.GenerationSoftware,coilbench,coilbench,{version('coilbench')}*%",
        "%TF.SameCoordinates,Original*%",
        f"%TF.FileFunction,{image.function}*%",
        f"%TF.FilePolarity,{image.polarity}*%",
        "%FSLAX46Y46*%",
        "%MOMM*%",
        "%LPD*%",
        "G01*",
    ]
    for number, marks in enumerate(image.marks, start=10):
        lines += [f"%TA.AperFunction,{marks.function}*%", f"%ADD{number}C,{1e3 * marks.diameter:.6f}*%", "%TD*%"]
    for number, marks in enumerate(image.marks, start=10):
        lines.append(f"D{number}*")
        for first, *rest in marks.lines:
            lines.append(f"{at(first)}D02*" if rest else f"{at(first)}D03*")
            lines += [f"{at(point)}D01*" for point in rest]
    return "\n".join([*lines, "M02*", ""])


def _images(copper: Copper) -> dict[str, _Image]:
    """The solder mask covers the vias."""
    board, rules = copper.board, copper.board.rules
    pads = [pad.at for pad in copper.pads]
    images = {}
    for layer, name in enumerate(layer_names(board.layers)):
        side = {"F.Cu": "Top", "B.Cu": "Bot"}.get(name, "Inr")
        marks = [
            _Marks("Conductor", board.trace_width, [track.points for track in copper.tracks if track.layer == layer]),
            _flashes("ViaPad", rules.via_diameter, [via.at for via in copper.vias]),
            _flashes("ComponentPad", rules.pad_diameter, pads),
        ]
        images[name] = _Image(f"Copper,L{layer + 1},{side}", marks)
    openings = [
        _flashes("Material", rules.pad_diameter, pads),
        _flashes("Material", rules.dowel_diameter, copper.dowels),
    ]
    images["F.Mask"] = _Image("Soldermask,Top", openings, "Negative")
    images["B.Mask"] = _Image("Soldermask,Bot", openings, "Negative")
    images["F.SilkS"] = _Image("Legend,Top", [_Marks("Material", LEGEND_WIDTH, copper.legend)])
    images["Edge.Cuts"] = _Image("Profile,NP", [_Marks("Profile", OUTLINE_WIDTH, [copper.outline])])
    return images


def _excellon(function: str, holes: list[tuple[float, list[complex]]]) -> str:
    """`holes` has the diameter and the places for each drill."""
    lines = ["M48", "; #@! TF.GenerationSoftware,coilbench", f"; #@! TF.FileFunction,{function}", "FMAT,2", "METRIC"]
    lines += [f"T{tool}C{1e3 * diameter:.3f}" for tool, (diameter, _) in enumerate(holes, start=1)]
    lines += ["%", "G05"]
    for tool, (_, places) in enumerate(holes, start=1):
        lines += [f"T{tool}", *(f"X{1e3 * at.real:z.4f}Y{1e3 * at.imag:z.4f}" for at in places)]
    return "\n".join([*lines, "M30", ""])


def _job(copper: Copper, images: Mapping[str, _Image]) -> str:
    """What the maker must know beside the images: the stack-up and the finish."""
    board, rules = copper.board, copper.board.rules
    stack: list[dict[str, Any]] = []
    for name, gap in zip(layer_names(board.layers), [*rules.gaps(board.layers), None], strict=True):
        stack.append({"Type": "Copper", "Thickness": _mm(rules.copper_thickness), "Name": name})
        stack += [{"Type": "Dielectric", "Thickness": _mm(gap), "Material": "FR4"}] if gap else []
    job = {
        "Header": {"GenerationSoftware": {"Vendor": "coilbench", "Application": "coilbench"}},
        "GeneralSpecs": {
            "Size": {"X": _mm(board.ends[1] - board.ends[0]), "Y": _mm(2 * board.half_width)},
            "LayerNumber": board.layers,
            "BoardThickness": _mm(board.thickness),
            "Finish": "Immersion silver",
            "Notes": " ".join(_NOTES),
        },
        "FilesAttributes": [
            {"Path": name, "FileFunction": image.function, "FilePolarity": image.polarity}
            for name, image in images.items()
        ],
        "MaterialStackup": stack,
    }
    return json.dumps(job, indent=2) + "\n"


def _mm(length: float) -> float:
    return round(1e3 * float(length), 6)


def fabrication_files(copper: Copper, stem: str) -> dict[str, str]:
    """The text of each file by its name, which is the one that KiCad would give it."""
    rules, span = copper.board.rules, f"1,{copper.board.layers}"
    images = {f"{stem}-{name.replace('.', '_')}.gbr": image for name, image in _images(copper).items()}
    plated = [(rules.via_drill, [via.at for via in copper.vias]), (rules.pad_drill, [pad.at for pad in copper.pads])]
    return {
        **{name: _gerber(image) for name, image in images.items()},
        f"{stem}-PTH.drl": _excellon(f"Plated,{span},PTH", plated),
        f"{stem}-NPTH.drl": _excellon(f"NonPlated,{span},NPTH", [(rules.dowel_diameter, copper.dowels)]),
        f"{stem}-job.gbrjob": _job(copper, images),
    }


def zipped(files: Mapping[str, str]) -> bytes:
    """The same files give the same bytes."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.comment = b"Written by coilbench design."
        for name, text in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
