"""Handing a result to a tracking code."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bench.errors import InputError, suggestion
from bench.formats.archive import is_zip
from bench.formats.lattices import thin_multipoles
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import LATTICE
from bench.formats.results.stored import read_results
from bench.notices import MISFITS, Notice, about, code_of
from bench.studies.fit.result import Failure, FitResult
from bench.studies.lattice import Strengths, strengths

TARGETS = ("madx", "madx-table", "xsuite", "pyat")


class Export(NamedTuple):
    """A lattice file's text, the elements in it, and what its user should know."""

    text: str
    elements: list[Strengths]
    warnings: tuple[Notice, ...]


def load_results(path: str | Path) -> list[FitResult | Failure]:
    """The results that `coilbench fit --json` or `coilbench run` stored in a file."""
    if is_zip(Path(path)):
        from bench.formats.results.reconstruction_file import read_reconstruction

        return [read_reconstruction(Path(path)).integrals]
    return read_results(Path(path))


def _element(result: FitResult | Failure, name: str | None, rigidity: float, length: float | None) -> Strengths:
    if isinstance(result, Failure) or result.status != "ok":
        raise InputError(f"{result.source}: status is {result.status}; only a result that is ok can be exported")
    if name:
        return strengths(result, thin_multipoles.checked_name(name), rigidity, length)
    magnet = result.labels.magnet
    return strengths(result, thin_multipoles.derived_name("MAGNET" if magnet is None else magnet), rigidity, length)


def _text(elements: list[Strengths], to: str, nominal: float | None) -> str:
    if to == "xsuite":
        return thin_multipoles.xsuite_lines(elements)
    if to == "pyat":
        return thin_multipoles.pyat_lines(elements)
    ((name, count),) = Counter(element.name.upper() for element in elements).most_common(1)
    if count > 1:
        raise InputError(f"{count} results are for the element {name}; export one result for each magnet")
    if to == "madx":
        return thin_multipoles.madx_commands(elements, nominal)
    return thin_multipoles.madx_table(elements, nominal)


def _warnings(fits: list[FitResult], elements: list[Strengths], to: str, length: float | None) -> Iterator[Notice]:
    for element in elements:
        if to.startswith("madx") and element.polynomial[:, thin_multipoles.MADX_ORDERS :].any():
            text = f"{element.name}: MAD-X holds {thin_multipoles.MADX_ORDERS} orders; those above are left out"
            yield Notice("orders-not-exported", text)
    if length is not None and any(fit.integrated for fit in fits):
        yield Notice("length-not-used", "--length is not used for a result that is integrated already")
    for fit in fits:
        yield from (about(fit.source, warning) for warning in fit.warnings if code_of(warning) in MISFITS)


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
        inputs.append(Path(results))
        results = load_results(results)
    found = [results] if isinstance(results, FitResult) else results
    if not found or (name and len(found) > 1):
        raise InputError(f"expected {'one result with --name' if name else 'a result'}, got {len(found)}")
    elements = [_element(result, name, rigidity, length) for result in found]
    fits = [result for result in found if isinstance(result, FitResult)]
    text = _text(elements, to, nominal)
    if output is not None:
        check_output(Path(output), LATTICE, inputs, force)
        write_text(Path(output), text)
    return Export(text, elements, tuple(_warnings(fits, elements, to, length)))
