"""Whole magnets for elegant."""

import math

import numpy as np

from bench.formats.lattices.definitions import SLICES, Definition, attributes, listed
from bench.studies.lattice.thick import Polynomial, Thick, derivatives

_ORDERS = 9
"""`CSBEND` holds up to K8."""
_STEPS = 2 * SLICES


def thick(magnet: Thick) -> Definition:
    """A `CSBEND` or a `KQUAD`. If that lacks some of the field, a line of its slices with `MULT` kicks between."""
    name, rest = magnet.strengths.name, magnet.beyond_bend
    held = np.zeros_like(rest)
    if magnet.curvature:
        held[0, :_ORDERS], held[1, 1:_ORDERS] = rest[0, :_ORDERS], rest[1, 1:_ORDERS]
    else:
        held[0, 1] = rest[0, 1]
    kicks = _kicks(name, magnet.as_straight(rest - held) / SLICES)
    if not kicks:
        return Definition(_body(name, magnet, held, 1, (magnet.fringe, magnet.fringe)))
    edges = {"IN": (magnet.fringe, False), "HALF": (False, False), "OUT": (False, magnet.fringe)}
    parts = [_body(f"{name}.{part}", magnet, held, 2 * SLICES, sides) for part, sides in edges.items()]
    lines = [
        _line(f"{name}.KICK", list(kicks)),
        _line(f"{name}.SLICE", [f"{name}.HALF", f"{name}.HALF", f"{name}.KICK"]),
        _line(name, [f"{name}.IN", f"{name}.KICK", f"{SLICES - 1}*{name}.SLICE", f"{name}.OUT"]),
    ]
    return Definition("".join([*parts, *kicks.values(), *lines]), magnet.kick_error(rest - held))


def _element(name: str, kind: str, values: dict[str, object]) -> str:
    return listed([f"{name}: {kind}", *attributes(values)], " &") + "\n"


def _line(name: str, parts: list[str]) -> str:
    return f"{name}: LINE = ({listed(parts, ' &')})\n"


def _body(name: str, magnet: Thick, held: Polynomial, parts: int, edges: tuple[bool, bool]) -> str:
    """One of so many equal parts. G_j is the skew field at XREFERENCE over the dipole's, with the opposite sign."""
    normal = (derivatives(held)[0] / magnet.length).tolist()
    values: dict[str, object] = {"L": magnet.length / parts, "N_SLICES": _STEPS // parts, "K1": normal[1]}
    method = 1 if magnet.curvature else 2
    values |= {f"EDGE{side}_EFFECTS": method * fringe for side, fringe in enumerate(edges, 1)}
    values |= {"EDGE_ORDER": 2} if magnet.curvature and any(edges) else {}
    if not magnet.curvature:
        return _element(name, "KQUAD", values)
    radius = magnet.strengths.reference_radius
    values |= {"ANGLE": magnet.angle / parts, "FSE_DIPOLE": held.item(0, 0) / magnet.angle}
    values |= {"INTEGRATION_ORDER": 6, "EXPANSION_ORDER": 10, "XREFERENCE": radius}
    values |= {f"K{j}": value for j, value in enumerate(normal) if j > 1 and value}
    values |= {f"G{j}": -value * radius**j / magnet.angle for j, value in enumerate(held[1].tolist()) if value}
    return _element(name, "CSBEND", values)


def _kicks(name: str, terms: Polynomial) -> dict[str, str]:
    """A skew multipole is a normal one that is turned by a quarter of its period."""
    strengths = derivatives(terms)
    kicks = {}
    for skew, j in np.argwhere(strengths).tolist():
        part = f"{name}.{'BA'[skew]}{j + 1}"
        values = {"ORDER": j, "KNL": strengths.item(skew, j), "TILT": -skew * math.pi / (2 * j + 2), "N_SLICES": 1}
        kicks[part] = _element(part, "MULT", values)
    return kicks
