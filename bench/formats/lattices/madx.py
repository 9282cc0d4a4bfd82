"""Whole magnets for MAD-X."""

from bench.formats.lattices.definitions import SLICES, Definition, attributes, listed
from bench.formats.lattices.thin_multipoles import MADX_ORDERS
from bench.studies.lattice.thick import Thick, derivatives


def thick(magnet: Thick) -> Definition:
    """A sequence of thick slices with the bend and the gradient, and of thin multipoles with the rest.

    A thick element's own higher strengths are lost in TRACK, and its errors in MAKETHIN. These are lost in neither.
    """
    name, rest = magnet.strengths.name, magnet.beyond_bend
    gradient = rest.item(0, 1) / magnet.length
    rest[0, 1] = 0
    strengths = derivatives(magnet.as_straight(rest))[:, :MADX_ORDERS] / SLICES
    # The dipole terms of a MULTIPOLE would bend the reference orbit.
    normal, skew = (f"{{0, {listed(map(repr, row[1:]))}}}" for row in strengths.tolist())
    steering = {"HKICK": -strengths.item(0, 0), "VKICK": strengths.item(1, 0)}
    definitions = [
        *(_body(f"{name}.{part}", magnet, gradient, part) for part in ("IN", "BODY", "OUT")),
        _element(f"{name}.THIN", "MULTIPOLE", {"KNL": normal, "KSL": skew}),
        _element(f"{name}.KICK", "KICKER", dict(steering)),
    ]
    step = magnet.length / SLICES
    thin = ["THIN", "KICK"] if any(steering.values()) else ["THIN"]
    parts = [("IN", 0.0)]
    for number in range(SLICES):
        parts += [(part, step * (number + 0.5)) for part in (*thin, "BODY" if number < SLICES - 1 else "OUT")]
    placed = "".join(f"  {name}.{part}, AT = {at!r};\n" for part, at in parts)
    sequence = f"{name}: SEQUENCE, L = {magnet.length!r}, REFER = ENTRY;\n{placed}ENDSEQUENCE;\n"
    # TWISS knows that a gradient acts over a longer path on the outside of a bend. TRACK and MAKETHIN do not.
    lost_in_track = abs(magnet.angle * gradient) * magnet.strengths.reference_radius**2
    return Definition("".join([*definitions, sequence]), magnet.kick_error(rest, MADX_ORDERS) + lost_in_track)


def _element(name: str, kind: str, values: dict[str, object]) -> str:
    return listed([f"{name}: {kind}", *attributes(values)]) + ";\n"


def _body(name: str, magnet: Thick, gradient: float, part: str) -> str:
    share = (1.0 if part == "BODY" else 0.5) / SLICES
    values: dict[str, object] = {"L": share * magnet.length, "K1": gradient}
    if not magnet.curvature:
        return _element(name, "QUADRUPOLE", values)
    kills = {"KILL_ENT_FRINGE": part != "IN", "KILL_EXI_FRINGE": part != "OUT"}
    values |= {key: str(inner or not magnet.fringe).upper() for key, inner in kills.items()}
    return _element(name, "SBEND", values | {"ANGLE": share * magnet.angle})
