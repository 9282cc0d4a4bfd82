"""Whole magnets for `xtrack.Line.from_dict`."""

import json
import math
from collections.abc import Mapping, Sequence

from bench.studies.lattice.along import WholeField
from bench.studies.lattice.thick import Thick

Elements = dict[str, dict[str, object]]
_LEAST_CURVATURE = 1e-4
"""`BFieldExpansion` refuses a weaker bend."""
_STEPS, _STEPS_IN_A_PIECE = 64, 2
_SPARE_POWERS_OF_Y = 6
_POWERS_OF_Y_IN_ENDS = 16


def line(magnets: Sequence[Mapping[str, dict[str, object]]]) -> str:
    elements = {name: element for magnet in magnets for name, element in magnet.items()}
    return json.dumps({"__class__": "Line", "element_names": list(elements), "elements": elements}) + "\n"


def thick_elements(magnet: Thick) -> Elements:
    name, (knl, ksl) = magnet.strengths.name, magnet.strengths.derivatives.tolist()
    if 0 < magnet.curvature <= _LEAST_CURVATURE:
        edges = {"edge_entry_active": False, "edge_exit_active": False}
        body = {"__class__": "Bend", "angle": magnet.angle, "k0": knl[0] / magnet.length, **edges}
        body |= {"length": magnet.length, "knl": [0.0, *knl[1:]], "ksl": ksl, "num_multipole_kicks": _STEPS}
    else:
        body = _expansion(magnet.length, magnet.curvature, len(knl) + _SPARE_POWERS_OF_Y, _STEPS)
        body |= {"knl": knl, "ksl": ksl}
    if not magnet.fringe:
        return {name: body}
    return _edge(magnet, "entry") | {name: body} | _edge(magnet, "exit")


def _expansion(length: float, curvature: float, powers_of_y: int, steps: int) -> dict[str, object]:
    """The particle keeps its direction from one element to the next, whatever the gauge of each."""
    sizes = {"length": length, "h": curvature, "num_phi": powers_of_y, "num_integration_steps": steps}
    return {"__class__": "BFieldExpansion", **sizes, "pkin_const": True}


def _edge(magnet: Thick, side: str) -> Elements:
    kn, ks = (magnet.strengths.derivatives / magnet.length).tolist()
    dipole = {"__class__": "DipoleEdge", "k": kn[0], "model": "full", "side": side}
    others = {"__class__": "MultipoleEdge", "kn": [0.0, *kn[1:]], "ks": ks, "order": len(kn) - 1}
    name = f"{magnet.strengths.name}.{side}"
    return {f"{name}.dipole": dipole, f"{name}.multipoles": others | {"is_exit": side == "exit"}}


def piece_elements(name: str, whole: WholeField, rigidity: float) -> Elements:
    pieces = list(whole.pieces())
    elements = {}
    for number, piece in enumerate(pieces, 1):
        normal, skew = (piece.transverse / rigidity).tolist()
        element = _expansion(piece.length, piece.curvature, _POWERS_OF_Y_IN_ENDS, _STEPS_IN_A_PIECE)
        profiles = {"knc": normal, "ksc": skew, "ksolc": (piece.solenoid / rigidity).tolist()}
        elements[f"{name}.{number:0{1 + int(math.log10(len(pieces)))}d}"] = element | profiles
    return elements
