"""A board and its project file for KiCad 6 and later. Each coil is a net, and a footprint with its two pads."""

import json
from collections.abc import Iterator
from itertools import pairwise

from bench.studies.board.board import Board
from bench.studies.board.copper import LEGEND_WIDTH, OUTLINE_WIDTH, Copper, Line, Pad

_MARGIN = 0.03
"""From the corner of KiCad's sheet to that of the board, in m."""
_TITLE_BLOCK = 0.04
_BOTTOM = 31
_OTHER_LAYERS = {36: "B.SilkS", 37: "F.SilkS", 38: "B.Mask", 39: "F.Mask", 44: "Edge.Cuts", 49: "F.Fab"}


def _mm(length: float) -> str:
    """To KiCad's own resolution of a nanometre."""
    return f"{1e3 * length:z.6f}".rstrip("0").removesuffix(".")


def layer_names(layers: int) -> list[str]:
    """Of the copper, from the top."""
    return ["F.Cu", *(f"In{number}.Cu" for number in range(1, layers - 1)), "B.Cu"]


class _Sheet:
    """KiCad's y runs down the sheet, so it is the probe's -x."""

    def __init__(self, copper: Copper) -> None:
        self.copper, self.board, self.rules = copper, copper.board, copper.board.rules
        self.layers = layer_names(self.board.layers)
        self.nets = {coil: number for number, coil in enumerate(self.board.layout.coils, start=1)}
        self.origin = complex(round(_MARGIN - self.board.ends[0], 3), round(_MARGIN + self.board.half_width, 3))

    def at(self, point: complex) -> str:
        return _pair(self.origin + point.conjugate())

    def head(self) -> Iterator[str]:
        board = self.board
        yield f"(general (thickness {_mm(board.thickness)}))"
        size = complex(board.ends[1] - board.ends[0], 2 * board.half_width)
        yield f'(paper "User" {_pair(size + 2 * _MARGIN * (1 + 1j) + _TITLE_BLOCK * 1j)})'
        yield "(layers"
        numbers = [*range(board.layers - 1), _BOTTOM]
        yield from (f'  ({number} "{name}" signal)' for number, name in zip(numbers, self.layers, strict=True))
        yield from (f'  ({number} "{name}" user)' for number, name in _OTHER_LAYERS.items())
        yield ")"
        yield "(setup"
        yield from (f"  {line}" for line in self._stack_up())
        yield f"  (pad_to_mask_clearance 0) (aux_axis_origin {self.at(0)}) (grid_origin {self.at(0)})"
        yield ")"
        yield '(net 0 "")'
        yield from (f'(net {number} "{coil}")' for coil, number in self.nets.items())

    def _stack_up(self) -> Iterator[str]:
        gaps = self.rules.gaps(self.board.layers)
        yield "(stackup"
        for index, name in enumerate(self.layers):
            yield f'  (layer "{name}" (type "copper") (thickness {_mm(self.rules.copper_thickness)}))'
            if index < len(gaps):
                kind = "core" if index % 2 or len(gaps) == 1 else "prepreg"
                made_of = f'(type "{kind}") (thickness {_mm(gaps[index])}) (material "FR4")'
                yield f'  (layer "dielectric {index + 1}" {made_of})'
        yield '  (copper_finish "Immersion silver") (dielectric_constraints no)'
        yield ")"

    def _footprint(self, kind: str, reference: str, at: complex, pads: list[str]) -> Iterator[str]:
        font = "(effects (font (size 1 1) (thickness 0.15)))"
        yield f'(footprint "{kind}" (layer "F.Cu") (at {self.at(at)}) (attr board_only exclude_from_bom)'
        yield f'  (fp_text reference "{reference}" (at 0 0) (layer "F.Fab") hide {font})'
        yield f'  (fp_text value "{kind}" (at 0 0) (layer "F.Fab") hide {font})'
        yield from (f"  {pad}" for pad in pads)
        yield ")"

    def _pad(self, pad: Pad, middle: complex) -> str:
        size, drill = _mm(self.rules.pad_diameter), _mm(self.rules.pad_drill)
        return (
            f'(pad "{pad.sign}" thru_hole circle (at {_pair((pad.at - middle).conjugate())}) (size {size} {size}) '
            f'(drill {drill}) (layers *.Cu *.Mask) (net {self.nets[pad.coil]} "{pad.coil}"))'
        )

    def footprints(self) -> Iterator[str]:
        for coil in self.nets:
            pads = [pad for pad in self.copper.pads if pad.coil == coil]
            middle = sum(pad.at for pad in pads) / len(pads)
            yield from self._footprint("coil", coil, middle, [self._pad(pad, middle) for pad in pads])
        size = _mm(self.rules.dowel_diameter)
        hole = f'(pad "" np_thru_hole circle (at 0 0) (size {size} {size}) (drill {size}) (layers *.Cu *.Mask))'
        for number, dowel in enumerate(self.copper.dowels, start=1):
            yield from self._footprint("dowel", f"dowel{number}", dowel, [hole])

    def _segments(self, line: Line, layer: str, width: float) -> Iterator[str]:
        for start, end in pairwise(line):
            yield f'(start {self.at(start)}) (end {self.at(end)}) (width {_mm(width)}) (layer "{layer}")'

    def drawings(self) -> Iterator[str]:
        yield from (f"(gr_line {each})" for each in self._segments(self.copper.outline, "Edge.Cuts", OUTLINE_WIDTH))
        for stroke in self.copper.legend:
            yield from (f"(gr_line {each})" for each in self._segments(stroke, "F.SilkS", LEGEND_WIDTH))

    def tracks(self) -> Iterator[str]:
        for track in self.copper.tracks:
            segments = self._segments(track.points, self.layers[track.layer], self.board.trace_width)
            yield from (f"(segment {each} (net {self.nets[track.coil]}))" for each in segments)
        sizes = f"(size {_mm(self.rules.via_diameter)}) (drill {_mm(self.rules.via_drill)})"
        for via in self.copper.vias:
            yield f'(via (at {self.at(via.at)}) {sizes} (layers "F.Cu" "B.Cu") (net {self.nets[via.coil]}))'


def _pair(point: complex) -> str:
    return f"{_mm(point.real)} {_mm(point.imag)}"


def board_text(copper: Copper) -> str:
    """The .kicad_pcb file. Its origin for drilling and placing is the middle of the probe."""
    sheet = _Sheet(copper)
    lines = [*sheet.head(), *sheet.footprints(), *sheet.drawings(), *sheet.tracks()]
    return "(kicad_pcb (version 20211014) (generator coilbench)\n" + "".join(f"  {line}\n" for line in lines) + ")\n"


def project_text(board: Board, file_name: str) -> str:
    """The .kicad_pro file, which holds the rules that KiCad checks the board against."""
    rules = board.rules

    def in_mm(**lengths: float) -> dict[str, float]:
        return {key: float(_mm(length)) for key, length in lengths.items()}

    least = in_mm(
        min_clearance=rules.clearance,
        min_track_width=rules.trace_width,
        min_via_diameter=rules.via_diameter,
        min_via_annular_width=rules.annular_ring,
        min_through_hole_diameter=min(rules.via_drill, rules.pad_drill),
        min_hole_to_hole=rules.hole_spacing,
        min_hole_clearance=rules.annular_ring + rules.clearance,
        min_copper_edge_clearance=rules.edge_clearance,
    )
    net_class = in_mm(
        clearance=rules.clearance,
        track_width=board.trace_width,
        via_diameter=rules.via_diameter,
        via_drill=rules.via_drill,
    )
    project = {
        "meta": {"generator": "coilbench", "filename": file_name, "version": 1},
        "board": {"design_settings": {"meta": {"version": 2}, "rules": least}},
        "net_settings": {"meta": {"version": 2}, "classes": [{"name": "Default", **net_class}]},
    }
    return json.dumps(project, indent=2) + "\n"
