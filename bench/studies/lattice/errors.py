"""A magnet's errors against its design, and random magnets that its uncertainty allows."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench.errors import InputError
from bench.limits import MAX_ORDERS
from bench.studies.fit.result import FitResult
from bench.studies.lattice.strengths import Strengths


def less_design(element: Strengths, design: Mapping[str, float]) -> Strengths:
    """`design` has integrated strengths under MAD-X's names, such as k1l and k2sl."""
    rest = element.polynomial
    for name, value in design.items():
        row, j = _index(name)
        if not math.isfinite(value):
            raise InputError(f"--design: {name} must be a finite number, got {value}")
        rest = np.pad(rest, ((0, 0), (0, max(j + 1 - rest.shape[1], 0))))
        rest[row, j] -= value / math.factorial(j)
    return element._replace(polynomial=rest)


def with_main(element: Strengths, design: Mapping[str, float]) -> dict[str, float]:
    """The design, with the measured main strength if it states none."""
    stated = {_index(name): value for name, value in design.items()}
    if len(stated) < len(design):
        raise InputError("--design: names one strength twice")
    stated.setdefault(element.main, float(element.derivatives[element.main]))
    return {strength_name(index): value for index, value in sorted(stated.items())}


def strength_name(index: tuple[int, int]) -> str:
    skew, j = index
    return f"K{j}{'SL' if skew else 'L'}"


def _index(name: str) -> tuple[int, int]:
    match = re.fullmatch(r"k(\d{1,2})(s?)l", name.strip().lower())
    if match is None or int(match[1]) > MAX_ORDERS:
        raise InputError(f"--design: {name!r} is no integrated strength; expected names such as k0l, k1l and k2sl")
    return int(bool(match[2])), int(match[1])


def drawn(result: FitResult, random: np.random.Generator) -> FitResult:
    """With coefficients from the normal distribution that has the result's covariance."""
    spreads = result.uncertainty.ravel()
    if not np.isfinite(result.covariance).all() or not spreads.any():
        raise InputError(f"--seed: {result.source} has no covariance to draw from")
    scale = np.where(spreads > 0, spreads, 1.0)
    variances, axes = np.linalg.eigh(result.covariance / np.outer(scale, scale))
    # The symmetric root is the same on every machine, whatever signs its eigenvectors get.
    change = spreads * (axes * np.sqrt(np.maximum(variances, 0)) @ axes.T @ random.standard_normal(len(spreads)))
    return replace(result, coefficients=result.coefficients + change.reshape(2, -1))
