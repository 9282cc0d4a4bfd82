"""What the name of a map's column means."""

import re

from bench.formats.tables.header_cells import fold

_AXES = {"x": "x", "y": "y", "z": "z", "s": "s", "r": "r", "rho": "r", "radius": "r"}
_AXES |= dict.fromkeys(("theta", "phi", "th", "angle", "azimuth", "\u03b8", "\u03c6"), "theta")
_COMPONENT = re.compile(r"([bh]|vector)\.?(\w+?)(?:re)?")
_IN_EXPRESSION = re.compile(r"\w\.([bh](?:[xyzr]|phi))\b")
_NO_COMPONENT = re.compile(r"[*/^+]|\b(?:imag|abs|sqrt|d|arg|log)\(")
_MIRRORED = re.compile(r"if\([^,]*,-?([\w.]+),-?\1\)")
"""The sign of a component on either side of a mirror plane."""

NAMES = (*_AXES, *(kind + axis for kind in "BH" for axis in _AXES))
"""Those by which a header is told from a title."""


def meaning(name: str, unit: str = "") -> str:
    """A coordinate `x`, `y`, `z`, `s`, `r` or `theta`; one of these after `B` or `H`; or nothing."""
    name = fold(name)
    # CST names a static field's columns by axis and unit alone.
    if name in ("x", "y", "z") and fold(unit) in ("t", "v.s/m^2", "vs/m^2", "a/m"):
        return ("H" if fold(unit) == "a/m" else "B") + name
    if name in _AXES:
        return _AXES[name]
    inside = set(_IN_EXPRESSION.findall(name))
    if len(inside) == 1 and not _NO_COMPONENT.search(name) and ("-" not in name or _MIRRORED.search(name)):
        name = inside.pop()
    match = _COMPONENT.fullmatch(name)
    axis = match and _AXES.get("theta" if match[2] == "t" else match[2])
    return ("H" if match[1] == "h" else "B") + axis if match and axis else ""
