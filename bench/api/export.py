"""Handing a result to a tracking code."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bench.errors import InputError, suggestion
from bench.formats.lattices import thin_multipoles
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import LATTICE
from bench.formats.results.fit import read_results
from bench.notices import code_of
from bench.studies.fit.result import Failure, FitResult
from bench.studies.lattice import Strengths, strengths

TARGETS = ("madx", "madx-table", "xsuite", "pyat")


class Export(NamedTuple):
    """A lattice file's text, the elements in it, and what its user should know."""

    text: str
    elements: list[Strengths]
    warnings: tuple[str, ...]


def load_results(path: str | Path) -> list[FitResult | Failure]:
    """The results that `coilbench fit --json` or `coilbench run` stored in a file."""
    return read_results(Path(path))


def _element(result: FitResult | Failure, name: str | None, rigidity: float, length: float | None) -> Strengths:
    if isinstance(result, Failure) or result.status != "ok":
        raise InputError(f"{result.source}: status is {result.status}; only a result that is ok can be exported")
    name = (
        thin_multipoles.checked_name(name)
        if name
        else thin_multipoles.derived_name(str(result.metadata.get("magnet", "MAGNET")))
    )
    return strengths(result, name, rigidity, length)


def _for_madx(elements: list[Strengths], to: str, nominal: float | None) -> tuple[str, list[str]]:
    name, count = Counter(element.name.upper() for element in elements).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} results are for the element {name}; export one result for each magnet")
    warnings = [
        f"{element.name}: MAD-X holds {thin_multipoles.MADX_ORDERS} orders; those above are left out"
        for element in elements
        if element.polynomial[:, thin_multipoles.MADX_ORDERS :].any()
    ]
    return (thin_multipoles.madx_commands if to == "madx" else thin_multipoles.madx_table)(elements, nominal), warnings


def export(
    results: FitResult | Sequence[FitResult | Failure] | str | Path,
    to: str,
    rigidity: float,
    length: float | None = None,
    *,
    name: str | None = None,
    nominal: float | None = None,
    output: str | Path | None = None,
    force: bool = False,
) -> Export:
    """Fit results as thin multipoles, a curved basis being converted to sector harmonics first.

    Args:
        results: one, several, or a JSON file of them.
        to: "madx" (EFCOMP), "madx-table" (TFS, for SETERR), "xsuite" or "pyat".
        rigidity: B rho in T m, with the sign of the charge.
        length: the magnetic length in m; not used for a result that is integrated already.
        name: of the element; the default is the magnet's name in the measurement, or MAGNET.
        nominal: MAD-X only, the main strength K_jL that the lattice gives the element. The default is the
            measured one, so that the main error is zero; with 0 the errors are the whole field.
        output: a file to write the text to.
        force: replace a file that is not an earlier output of the same kind.
    """
    to = to.lower()
    if to not in TARGETS:
        raise InputError(f"--to: unknown target '{to}'; {suggestion(to, TARGETS)}")
    if nominal is not None and not (to.startswith("madx") and math.isfinite(nominal)):
        raise InputError(
            "--nominal: must be a finite number, and applies only to MAD-X; the others get the whole field"
        )
    inputs: list[Path] = []
    if isinstance(results, str | Path):
        inputs, results = [Path(results)], load_results(results)
    found = [results] if isinstance(results, FitResult) else results
    if not found or (name and len(found) > 1):
        raise InputError(f"expected {'one result with --name' if name else 'a result'}, got {len(found)}")
    elements = [_element(result, name, rigidity, length) for result in found]
    if to.startswith("madx"):
        text, warnings = _for_madx(elements, to, nominal)
    else:
        text, warnings = (thin_multipoles.xsuite_lines if to == "xsuite" else thin_multipoles.pyat_lines)(elements), []
    if length is not None and any(isinstance(result, FitResult) and result.integrated for result in found):
        warnings.append("--length is not used for a result that is integrated already")
    for result in found:
        warnings += [
            f"{result.source}: {text}"
            for text in getattr(result, "warnings", ())
            if code_of(text) in ("poor-fit", "signal-beyond-orders")
        ]
    if output is not None:
        check_output(Path(output), LATTICE, inputs, force)
        write_text(Path(output), text)
    return Export(text, elements, tuple(warnings))
