"""Whole magnets for pyAT."""

import json

from bench.formats.lattices.definitions import Definition
from bench.studies.lattice.thick import Thick

_STEPS = 64


def thick(magnet: Thick) -> Definition:
    """The arguments of `at.Dipole`. Its exact pass methods follow the bend, but kick as straight multipoles do."""
    normal, skew = (magnet.as_straight(magnet.beyond_bend) / magnet.length).tolist()
    arguments = {
        "family_name": magnet.strengths.name,
        "length": magnet.length,
        "bending_angle": magnet.angle,
        "PolynomB": normal,
        "PolynomA": skew,
        "MaxOrder": len(normal) - 1,
        "NumIntSteps": _STEPS,
        "PassMethod": "ExactSectorBendPass" if magnet.curvature else "ExactMultipolePass",
        **{f"Fringe{kind}{side}": int(magnet.fringe) for kind in ("Bend", "Quad") for side in ("Entrance", "Exit")},
    }
    return Definition(json.dumps(arguments) + "\n", magnet.kick_error(magnet.beyond_bend))
