"""Thin multipoles and errors for MAD-X, Xsuite and pyAT."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.studies.lattice.errors import strength_name
from bench.studies.lattice.strengths import Strengths

MADX_ORDERS = 21
"""MAD-X holds field errors up to K20L."""


def _columns(letter: str) -> list[str]:
    return [f"{letter}{j}{suffix}" for j in range(MADX_ORDERS) for suffix in ("L", "SL")]


# SETERR reads by position, and silently ignores a table that has other columns or another order than ESAVE's.
_ALIGNMENT = ["DX", "DY", "DS", "DPHI", "DTHETA", "DPSI", "MREX", "MREY", "MREDX", "MREDY", "AREX", "AREY"]
_TFS_COLUMNS = [*_columns("K"), *_ALIGNMENT, "MSCALX", "MSCALY", "RFM_FREQ", "RFM_HARMON", "RFM_LAG", *_columns("P")]


class Errors(NamedTuple):
    """What is to be added to an element whose own integrated strengths, by MAD-X's names, are `design`."""

    strengths: Strengths
    design: Mapping[str, float]

    @property
    def main(self) -> float:
        """The design's main strength."""
        value = self.design[strength_name(self.strengths.main)]
        if not value:
            raise InputError(f"--relative: {self.strengths.name} has no main strength for its errors to be relative to")
        return value

    @property
    def for_madx(self) -> Float[np.ndarray, "2 orders"]:
        if (j := self.strengths.main[1]) >= MADX_ORDERS:
            raise InputError(f"{self.strengths.name}: MAD-X holds no error of order {j + 1}")
        return self.strengths.derivatives[:, :MADX_ORDERS]

    @property
    def of_element(self) -> str:
        return f"{self.strengths.name} with " + ", ".join(f"{name} = {value!r}" for name, value in self.design.items())


def madx_commands(elements: Sequence[Errors], relative: bool, slices: int | None) -> str:
    """SELECT and EFCOMP for each element, to be called after USE.

    Relative errors follow the main strength of each slice, so they need not know how many there are.
    """
    lines = []
    for errors in elements:
        name, _, (skew, j), radius = errors.strengths
        rows, kind = errors.for_madx / (slices or 1), ""
        pattern = name.lower().replace(".", "[.]") + ("[.][.]" if slices and slices > 1 else "$")
        patterns = [pattern]
        if relative:
            if skew:
                raise InputError(f"--relative: MAD-X refers errors to a normal main field, and that of {name} is skew")
            powers = np.arange(rows.shape[1]) - j
            rows, kind = (
                errors.strengths.polynomial[:, :MADX_ORDERS] * radius**powers * math.factorial(j) / errors.main,
                "R",
            )
            patterns.append(pattern.replace("$", "[.][.]"))
        normal, skew_row = (",\n    ".join(map(repr, row.tolist())) for row in rows)
        lines += [
            f"! Field errors that give the measured field on {errors.of_element}",
            "SELECT, FLAG=ERROR, CLEAR;",
            *(f'SELECT, FLAG=ERROR, PATTERN="^{each}";' for each in patterns),
            f"EFCOMP, ORDER={j}, RADIUS={radius!r},",
            f"  DKN{kind}={{\n    {normal}}},\n  DKS{kind}={{\n    {skew_row}}};",
        ]
    return "\n".join([*lines, "SELECT, FLAG=ERROR, CLEAR;", ""])


def madx_table(elements: Sequence[Errors], slices: int | None) -> str:
    """The TFS error table that READTABLE and SETERR take."""
    lines = ['@ NAME %06s "EFIELD"', '@ TYPE %06s "EFIELD"']
    for index, errors in enumerate(elements, start=1):
        lines.append(f'@ ON_{index} %{len(errors.of_element):02d}s "{errors.of_element}"')
    lines += ["* NAME " + " ".join(_TFS_COLUMNS), "$ %s" + " %le" * len(_TFS_COLUMNS)]
    suffixes = [f"..{number}" for number in range(1, slices + 1)] if slices and slices > 1 else [""]
    for errors in elements:
        values = (errors.for_madx / len(suffixes)).T.ravel().tolist()
        values += [0.0] * (len(_TFS_COLUMNS) - len(values))
        lines += [f' "{errors.strengths.name.upper()}{suffix}" ' + " ".join(map(repr, values)) for suffix in suffixes]
    return "\n".join([*lines, ""])


def xsuite_relative_lines(elements: Sequence[Errors]) -> str:
    """One line of JSON for each element: `knl_rel` and `ksl_rel`, which multiply its main strength."""
    rows = ((errors.strengths.derivatives / errors.main).tolist() for errors in elements)
    return "".join(json.dumps({"knl_rel": normal, "ksl_rel": skew}) + "\n" for normal, skew in rows)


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
