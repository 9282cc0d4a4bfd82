"""Whole magnets for `xtrack.Line.from_dict`.

In a bend, `BFieldExpansion` sums powers of 1 + h x, so that rounding grows as (2 / h)^j and swamps the high orders.
Those go into thin multipoles between its slices.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import factorial

from bench.errors import InputError
from bench.formats.lattices.definitions import SLICES
from bench.studies.lattice.along import Piece, WholeField
from bench.studies.lattice.thick import Polynomial, Thick, as_straight, derivatives

Element = dict[str, object]
Placed = list[tuple[str, Element]]
"""Elements with their names, along the beam. A name may repeat."""

_LEAST_CURVATURE = 1e-4
"""`BFieldExpansion` refuses a weaker bend."""
_ROUNDING, _ROUNDING_IN_ENDS = 1e-10, 2e-7
"""The most that rounding may add to an order's kick, in rad."""
_STEPS, _STEPS_IN_A_PIECE = 2 * SLICES, 2
_SPARE_POWERS_OF_Y, _POWERS_OF_Y_IN_ENDS = 4, 14


def line(magnets: Sequence[Placed]) -> str:
    placed = [each for magnet in magnets for each in magnet]
    document: Mapping[str, object] = {"element_names": [name for name, _ in placed], "elements": dict(placed)}
    return json.dumps({"__class__": "Line", **document}) + "\n"


def _orders_held(terms: Polynomial, curvature: float, rounding: float) -> int:
    """At least the dipole and the quadrupole."""
    growth = (2 / curvature if curvature else 0.0) ** np.arange(terms.shape[1], dtype=float)
    swamped = np.flatnonzero(1e-16 * np.abs(terms).max(axis=0) * growth > rounding)
    return max(int(swamped[0]), 2) if len(swamped) else terms.shape[1]


def _expansion(length: float, curvature: float, powers_of_y: int, steps: int) -> Element:
    """The particle keeps its direction from one element to the next, whatever the gauge of each."""
    sizes = {"length": length, "h": curvature, "num_phi": powers_of_y, "num_integration_steps": steps}
    return {"__class__": "BFieldExpansion", **sizes, "pkin_const": True}


def _kick(terms: Polynomial, curvature: float) -> Element:
    knl, ksl = derivatives(as_straight(terms, curvature)).tolist()
    return {"__class__": "Multipole", "knl": knl, "ksl": ksl}


def thick_elements(magnet: Thick) -> tuple[Placed, float]:
    """With the kick in rad by which they miss the field on the reference circle."""
    name, rest = magnet.strengths.name, magnet.beyond_bend
    held = _orders_held(rest, magnet.curvature, _ROUNDING)
    thick, rest = rest[:, :held].copy(), rest * (np.arange(rest.shape[1]) >= held)
    thick[0, 0] += magnet.angle
    placed = [(name, _body(magnet, thick, 1))]
    if rest.any():
        half, kick = (
            (f"{name}.half", _body(magnet, thick, 2 * SLICES)),
            (f"{name}.kick", _kick(rest / SLICES, magnet.curvature)),
        )
        placed = [half, kick, half] * SLICES
    if magnet.fringe:
        placed = [*_edge(magnet, "entry"), *placed, *_edge(magnet, "exit")]
    return placed, magnet.kick_error(rest) if rest.any() else 0.0


def _body(magnet: Thick, terms: Polynomial, parts: int) -> Element:
    """One of so many equal parts."""
    length, (knl, ksl) = magnet.length / parts, (derivatives(terms) / parts).tolist()
    if 0 < magnet.curvature <= _LEAST_CURVATURE:
        bend = {"__class__": "Bend", "length": length, "angle": magnet.angle / parts, "k0": knl[0] / length}
        edges = {"edge_entry_active": False, "edge_exit_active": False}
        return {**bend, **edges, "knl": [0.0, *knl[1:]], "ksl": ksl, "num_multipole_kicks": _STEPS // parts}
    return _expansion(length, magnet.curvature, len(knl) + _SPARE_POWERS_OF_Y, _STEPS // parts) | {
        "knl": knl,
        "ksl": ksl,
    }


def _edge(magnet: Thick, side: str) -> Placed:
    kn, ks = (magnet.strengths.derivatives / magnet.length).tolist()
    dipole: Element = {"__class__": "DipoleEdge", "k": kn[0], "model": "full", "side": side}
    others: Element = {"__class__": "MultipoleEdge", "kn": [0.0, *kn[1:]], "ks": ks, "order": len(kn) - 1}
    name = f"{magnet.strengths.name}.{side}"
    return [(f"{name}.dipole", dipole), (f"{name}.multipoles", others | {"is_exit": side == "exit"})]


def piece_elements(name: str, whole: WholeField, rigidity: float) -> Placed:
    """An order that is thin in the bend is so everywhere, so that what its fringe leaves out cancels along the end."""
    pieces = list(whole.pieces())
    integrals = [_integral(piece) / rigidity for piece in pieces]
    curvature = max(piece.curvature for piece in pieces)
    if 0 < curvature <= _LEAST_CURVATURE:
        raise InputError(f"--to xsuite-line: holds a field with ends only in bends below {1 / _LEAST_CURVATURE:g} m")
    held = _orders_held(np.abs(integrals).sum(axis=0), curvature, _ROUNDING_IN_ENDS)
    placed = []
    for number, (piece, integral) in enumerate(zip(pieces, integrals, strict=True), 1):
        normal, skew = (piece.transverse[:, :held] / rigidity).tolist()
        profiles = {"knc": normal, "ksc": skew, "ksolc": (piece.solenoid / rigidity).tolist()}
        body = (
            f"{name}.{number}",
            _expansion(piece.length, piece.curvature, _POWERS_OF_Y_IN_ENDS, _STEPS_IN_A_PIECE) | profiles,
        )
        integral[:, :held] = 0
        half_kick = [(f"{name}.{number}.kick", _kick(integral / 2, piece.curvature))] if integral.any() else []
        placed += [*half_kick, body, *half_kick]
    return placed


def _integral(piece: Piece) -> Polynomial:
    """In T m^(1-j)."""
    _, orders, powers = piece.transverse.shape
    raised = np.arange(1, powers + 1)
    return np.asarray(piece.transverse @ (piece.length**raised / raised) / factorial(np.arange(orders)))
