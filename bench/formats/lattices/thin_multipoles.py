"""Lattice files for MAD-X, Xsuite and pyAT."""

import json
import re
from collections.abc import Sequence

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.studies.lattice import Strengths

MADX_ORDERS = 21
"""MAD-X holds field errors up to K20L."""
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,39}")


def _columns(letter: str) -> list[str]:
    return [f"{letter}{j}{suffix}" for j in range(MADX_ORDERS) for suffix in ("L", "SL")]


# SETERR reads by position, and silently ignores a table that has other columns or another order than ESAVE's.
_ALIGNMENT = ["DX", "DY", "DS", "DPHI", "DTHETA", "DPSI", "MREX", "MREY", "MREDX", "MREDY", "AREX", "AREY"]
_TFS_COLUMNS = [*_columns("K"), *_ALIGNMENT, "MSCALX", "MSCALY", "RFM_FREQ", "RFM_HARMON", "RFM_LAG", *_columns("P")]


def checked_name(name: str) -> str:
    """A name that a user gave, if every code reads it as a name and as nothing more."""
    if not _NAME.fullmatch(name):
        raise InputError(f"--name: {name!r} must be a letter followed by at most 39 letters, digits, '_' or '.'")
    return name


def derived_name(magnet: str) -> str:
    """An element's name from a magnet's, with '_' for what a lattice code would read as syntax."""
    name = re.sub(r"[^A-Za-z0-9_.]", "_", magnet)
    return (name if name[:1].isalpha() else f"M{name}")[:40]


def _errors(element: Strengths, nominal: float | None) -> Float[np.ndarray, "2 madx_orders"]:
    """What is to be added to an element whose own main strength is `nominal`."""
    errors = np.zeros((2, MADX_ORDERS))
    errors[:, : element.polynomial.shape[1]] = element.derivatives[:, :MADX_ORDERS]
    _, j = element.main
    if j >= MADX_ORDERS:
        raise InputError(f"{element.name}: MAD-X holds no error of order {j + 1}")
    errors[element.main] = 0.0 if nominal is None else errors[element.main] - nominal
    return errors


def _own_strength(element: Strengths, nominal: float | None) -> str:
    skew, j = element.main
    value = float(element.derivatives[element.main]) if nominal is None else nominal
    return f"{element.name} with K{j}{'SL' if skew else 'L'} = {value!r}"


def madx_commands(elements: Sequence[Strengths], nominal: float | None) -> str:
    """SELECT and EFCOMP for each element, to be called after USE."""
    lines = []
    for element in elements:
        rows = _errors(element, nominal)[:, : element.polynomial.shape[1]]
        normal, skew = (",\n    ".join(map(repr, row.tolist())) for row in rows)
        pattern = element.name.lower().replace(".", "[.]")
        lines += [
            f"! Field errors that give the measured field on {_own_strength(element, nominal)}",
            "SELECT, FLAG=ERROR, CLEAR;",
            f'SELECT, FLAG=ERROR, PATTERN="^{pattern}$";',
            f"EFCOMP, ORDER={element.main[1]}, RADIUS={element.reference_radius!r},",
            f"  DKN={{\n    {normal}}},\n  DKS={{\n    {skew}}};",
        ]
    return "\n".join([*lines, "SELECT, FLAG=ERROR, CLEAR;", ""])


def madx_table(elements: Sequence[Strengths], nominal: float | None) -> str:
    """The TFS error table that READTABLE and SETERR take."""
    lines = ['@ NAME %06s "EFIELD"', '@ TYPE %06s "EFIELD"']
    for index, element in enumerate(elements, start=1):
        own = _own_strength(element, nominal)
        lines.append(f'@ ON_{index} %{len(own):02d}s "{own}"')
    lines += ["* NAME " + " ".join(_TFS_COLUMNS), "$ %s" + " %le" * len(_TFS_COLUMNS)]
    for element in elements:
        values = _errors(element, nominal).T.ravel().tolist()
        values += [0.0] * (len(_TFS_COLUMNS) - len(values))
        lines.append(f' "{element.name.upper()}" ' + " ".join(map(repr, values)))
    return "\n".join([*lines, ""])


def xsuite_lines(elements: Sequence[Strengths]) -> str:
    """One line of JSON for each element: the arguments of `xtrack.Multipole`."""
    lines = []
    for element in elements:
        normal, skew = element.derivatives.tolist()
        lines.append(json.dumps({"knl": normal, "ksl": skew}) + "\n")
    return "".join(lines)


def pyat_lines(elements: Sequence[Strengths]) -> str:
    """One line of JSON for each element: the arguments of `at.ThinMultipole`, which tracks only up to MaxOrder."""
    lines = []
    for element in elements:
        normal, skew = element.polynomial.tolist()
        arguments = {"family_name": element.name, "poly_a": skew, "poly_b": normal, "MaxOrder": len(normal) - 1}
        lines.append(json.dumps(arguments) + "\n")
    return "".join(lines)
