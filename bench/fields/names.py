"""The names of harmonics, such as `b3` and `a2`, and their places in coefficients (2, orders)."""

import re
from operator import index
from typing import SupportsIndex

import numpy as np

from bench.arrays import Bool

MAGNET_KINDS = ("dipole", "quadrupole", "sextupole", "octupole", "decapole", "dodecapole")
"""By main order, from 1."""


def is_harmonic(name: object) -> bool:
    return isinstance(name, str) and re.fullmatch(r"[abAB][1-9][0-9]{0,3}", name) is not None


def harmonic_name(row: SupportsIndex, column: SupportsIndex) -> str:
    """In units, such as 'b3'."""
    return f"{'ba'[row]}{index(column) + 1}"


def harmonic_index(name: str) -> tuple[int, int]:
    """The row and the column of a harmonic."""
    return "ba".index(name[0].lower()), int(name[1:]) - 1


def harmonic_names(selected: Bool[np.ndarray, "..."]) -> str:
    """'b2, a2, b7' for a mask over (B_1 .. B_M, A_1 .. A_M)."""
    orders, rows = np.nonzero(selected.reshape(2, -1).T)
    return ", ".join(harmonic_name(row, order) for order, row in zip(orders, rows, strict=True))
