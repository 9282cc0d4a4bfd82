"""Handing a result to a tracking code."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from bench.errors import InputError
from bench.formats.archive import is_zip
from bench.formats.lattices import names, openpmd, targets
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import FIELD_MESH, LATTICE
from bench.formats.results.stored import read_results
from bench.notices import Notice
from bench.studies.fit.result import Failure, FitResult
from bench.studies.lattice import doubts
from bench.studies.lattice.along import WholeField
from bench.studies.lattice.errors import drawn
from bench.studies.lattice.strengths import Strengths, strengths
from bench.studies.lattice.thick import Thick

if TYPE_CHECKING:
    from bench.scenario.scenario import Scenario
    from bench.studies.reconstruction.result import Reconstruction

    Exportable = FitResult | Sequence[FitResult | Failure] | Reconstruction | Scenario | str | Path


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


class _Source(NamedTuple):
    """The results to export, the files behind them, and what gives the field along the orbit if that is known."""

    results: Sequence[FitResult | Failure]
    inputs: Sequence[Path] = ()
    whole: Callable[[np.random.Generator | None], WholeField] | None = None


def export(
    results: "Exportable",
    to: str,
    rigidity: float,
    length: float | None = None,
    *,
    name: str | None = None,
    nominal: float | None = None,
    output: str | Path | None = None,
    force: bool = False,
    design: Mapping[str, float] | None = None,
    relative: bool = False,
    slices: int | None = None,
    fringe: bool = False,
    seed: int | None = None,
) -> Export:
    """A magnet, or its errors, for a tracking code. A curved basis is converted to sector harmonics first.

    Args:
        results: one, several, or a JSON file of them. A reconstruction, or a scenario with a map or conductors, also
            has ends, which "xsuite-line", "bmad" and "openpmd" then keep.
        to: the whole magnet for "xsuite-line", "bmad", "elegant", "pyat-line", "madx-line" or "openpmd"; thin
            multipoles or errors for "madx" (EFCOMP), "madx-table" (TFS, for SETERR), "xsuite" or "pyat".
        rigidity: B rho in T m, with the sign of the charge.
        length: the magnetic length in m. An integrated result needs it only for a thick element, and may know it.
        name: of the element; the default is the magnet's name in the measurement, or MAGNET.
        nominal: MAD-X only, the main strength K_jL that the lattice gives the element. The default is the
            measured one, so that the main error is zero; with 0 the errors are the whole field.
        output: a file to write to.
        force: replace a file that is not an earlier output of the same kind.
        design: export only the errors against these strengths of the lattice, such as `{"k0l": 0.1, "k1l": -0.3}`.
        relative: export only the errors, relative to the main strength.
        slices: share MAD-X's absolute errors among so many slices of MAKETHIN.
        fringe: give a magnet with hard edges the code's own fringe kicks.
        seed: export a random magnet that the result's covariance allows.
    """
    request = targets.Request(to.lower(), nominal, design, relative, slices, fringe)
    request.check()
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"--seed: must be a whole number from 0, got {seed}")
    source = _source(results)
    if not source.results or (name and len(source.results) > 1):
        raise InputError(f"expected {'one result with --name' if name else 'a result'}, got {len(source.results)}")
    random = None if seed is None else np.random.default_rng(seed)
    fits = list(map(_sound, source.results))
    whole = source.whole(random) if source.whole and request.to in targets.WITH_ENDS else None
    if random is not None and whole is None:
        fits = [drawn(fit, random) for fit in fits]
    elements = [strengths(fit, _name(fit, name, request.to), rigidity, length) for fit in fits]
    if output is not None:
        check_output(Path(output), FIELD_MESH if request.to == "openpmd" else LATTICE, source.inputs, force)

    if request.to == "openpmd":
        if whole is None or output is None:
            raise InputError("--to openpmd: needs -o FILE.h5, and a reconstruction or a scenario with a magnet's ends")
        openpmd.write_meshes(elements[0].name, whole, Path(output))
        return Export("", elements, tuple(doubts.repeated(fits[0])))
    if whole is not None:
        text, warnings = _with_ends(elements[0], whole, rigidity, request)
    elif request.to in targets.THIN:
        text, warnings = _thin(fits, elements, request)
    else:
        text, warnings = _thick(fits, elements, length, request)
    if length is not None and any(fit.integrated for fit in fits) and (whole or request.to in targets.THIN):
        warnings.append(Notice("length-not-used", "--length is not used for a result that is integrated already"))
    if output is not None:
        write_text(Path(output), text)
    return Export(text, elements, (*warnings, *(warning for fit in fits for warning in doubts.repeated(fit))))


def _sound(result: FitResult | Failure) -> FitResult:
    if isinstance(result, Failure) or result.status != "ok":
        raise InputError(f"{result.source}: status is {result.status}; only a result that is ok can be exported")
    return result


def _name(result: FitResult, given: str | None, to: str) -> str:
    magnet = result.labels.magnet
    name = names.checked_name(given) if given else names.derived_name("MAGNET" if magnet is None else magnet)
    defined = name if to in targets.THIN else names.defined_name(name)
    if given and defined != given:
        raise InputError(f"--name: {given!r} is a keyword of a code, or leaves no room for its parts; try {defined}")
    return defined


def _thin(fits: Sequence[FitResult], elements: Sequence[Strengths], request: targets.Request) -> targets.Written:
    text, warnings = targets.thin_text(elements, request)
    errors_only = request.errors_only or request.to.startswith("madx")
    curved = [element.name for fit, element in zip(fits, elements, strict=True) if fit.basis.curvature]
    return text, warnings + [
        doubts.thin_in_bend(name, request.to, targets.THIN[request.to], errors_only) for name in curved[:1]
    ]


def _thick(
    fits: Sequence[FitResult], elements: Sequence[Strengths], length: float | None, request: targets.Request
) -> targets.Written:
    magnets = [
        Thick(element, length or _magnetic_length(fit), float(fit.basis.curvature), request.fringe)
        for fit, element in zip(fits, elements, strict=True)
    ]
    text, warnings = targets.thick_text(magnets, request.to)
    return text, [*(warning for magnet in magnets for warning in doubts.off_orbit(magnet)), *warnings]


def _magnetic_length(result: FitResult) -> float:
    """As `reconstruct`, `stations` or `expand` stored it."""
    of_expansion = result.extras.get("integral")
    stored = (of_expansion if isinstance(of_expansion, dict) else result.extras).get("magnetic_length")
    if not isinstance(stored, int | float) or not 0 < stored < 1e6:
        raise InputError(f"--length: missing; a thick element needs it, and {result.source} does not tell it")
    return float(stored)


def _with_ends(element: Strengths, whole: WholeField, rigidity: float, request: targets.Request) -> targets.Written:
    if request.fringe:
        raise InputError("--fringe: is for a magnet with hard edges, and this one has its own ends")
    length = whole.span[1] - whole.span[0]
    angle = sum(stretch.length * stretch.curvature for stretch in whole.stretches)
    warnings = list(doubts.off_orbit(Thick(element, length, angle / length, fringe=False)))
    return targets.text_with_ends(element.name, whole, rigidity, request.to), warnings


def _source(given: "Exportable") -> _Source:
    if isinstance(given, FitResult):
        return _Source([given])
    if isinstance(given, str | Path):
        return _in_file(Path(given))
    if isinstance(given, Sequence):
        return _Source(cast("Sequence[FitResult | Failure]", given))
    return _with_field(given)


def _in_file(path: Path) -> _Source:
    if path.suffix == ".toml":
        from bench.api.scenarios import scenario_for

        return _with_field(scenario_for("expand", path))
    if is_zip(path):
        from bench.formats.results.reconstruction_file import read_reconstruction

        return _with_field(read_reconstruction(path))._replace(inputs=[path])
    return _Source(read_results(path), [path])


def _with_field(given: "Reconstruction | Scenario") -> _Source:
    from bench.scenario.expansion import expansion_of
    from bench.scenario.scenario import Scenario
    from bench.scenario.whole_field import field_of_reconstruction, field_of_scenario

    if not isinstance(given, Scenario):
        integrals = replace(given.integrals, extras={"magnetic_length": given.magnetic_length[0]})
        return _Source([integrals], whole=partial(field_of_reconstruction, given))
    expansion = expansion_of(given, integrated=True)
    integral = expansion.midplane_integral or expansion.chosen
    length = expansion.magnetic_length(integral.values, expansion.middle.values)

    def whole(random: np.random.Generator | None) -> WholeField:
        if random is not None:
            raise InputError(f"--seed: the field of {given.name} has no covariance to draw from")
        return field_of_scenario(given, expansion)

    result = replace(replace(expansion, integral=integral).result, extras={"magnetic_length": length})
    return _Source([result], given.inputs, whole)
