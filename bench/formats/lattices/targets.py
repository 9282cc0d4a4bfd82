"""What an export is asked for, and which writer gives it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from bench.errors import InputError, suggestion
from bench.formats.lattices import bmad, elegant, madx, pyat, thin_multipoles, xsuite
from bench.formats.lattices.definitions import HEADING
from bench.formats.lattices.names import check_distinct
from bench.formats.lattices.thin_multipoles import MADX_ORDERS, Errors
from bench.notices import Notice
from bench.studies.lattice.along import WholeField
from bench.studies.lattice.errors import less_design, strength_name, with_main
from bench.studies.lattice.strengths import Strengths
from bench.studies.lattice.thick import Thick

THIN = {"madx": "madx-line", "madx-table": "madx-line", "xsuite": "xsuite-line", "pyat": "pyat-line"}
"""Each target for thin multipoles or errors, to that for the whole magnet in the same code."""
WITH_ENDS = "xsuite-line", "bmad", "openpmd"
_WRITERS = {"bmad": bmad.thick, "elegant": elegant.thick, "madx-line": madx.thick, "pyat-line": pyat.thick}
TARGETS = (*THIN, "xsuite-line", *_WRITERS, "openpmd")
_WORTH_SAYING = 1e-7
"""A kick in rad."""
_MOST_SLICES = 10_000

Written = tuple[str, list[Notice]]


class Request(NamedTuple):
    """As the arguments of `export`."""

    to: str
    nominal: float | None
    design: Mapping[str, float] | None
    relative: bool
    slices: int | None
    fringe: bool

    def check(self) -> None:
        to, is_madx = self.to, self.to in ("madx", "madx-table")
        if to not in TARGETS:
            raise InputError(f"--to: unknown target '{to}'; {suggestion(to, TARGETS)}")
        if self.nominal is not None and not (is_madx and math.isfinite(self.nominal)):
            raise InputError("--nominal: must be a finite number, and applies only to MAD-X's errors; see --design")
        if self.nominal is not None and self.design is not None:
            raise InputError("--nominal: give the main strength in --design, with the others")
        if self.design is not None and to not in THIN:
            raise InputError(f"--design: asks for errors only, which are for {', '.join(THIN)}")
        if self.relative and to not in ("madx", "xsuite"):
            raise InputError("--relative: applies only to madx and xsuite")
        if self.slices is not None and not (is_madx and not self.relative and 1 <= self.slices <= _MOST_SLICES):
            raise InputError(f"--slices: must be 1 to {_MOST_SLICES}, and applies only to MAD-X's absolute errors")
        if self.fringe and to in THIN:
            raise InputError(f"--fringe: applies only to a whole magnet, such as --to {THIN[to]}")

    @property
    def errors_only(self) -> bool:
        return self.design is not None or self.relative


def thin_text(elements: Sequence[Strengths], request: Request) -> Written:
    to = request.to
    if to.startswith("madx"):
        check_distinct(element.name for element in elements)
    errors = [_errors(element, request) for element in elements]
    if to == "madx":
        return thin_multipoles.madx_commands(errors, request.relative, request.slices), list(_beyond_madx(elements))
    if to == "madx-table":
        return thin_multipoles.madx_table(errors, request.slices), list(_beyond_madx(elements))
    if request.relative:
        return thin_multipoles.xsuite_relative_lines(errors), []
    lines = thin_multipoles.xsuite_lines if to == "xsuite" else thin_multipoles.pyat_lines
    return lines([each.strengths for each in errors] if request.errors_only else elements), []


def _errors(element: Strengths, request: Request) -> Errors:
    stated = {} if request.nominal is None else {strength_name(element.main): request.nominal}
    design = with_main(element, request.design or stated)
    rest = less_design(element, design)
    if design[strength_name(element.main)] == element.derivatives[element.main]:
        rest.polynomial[element.main] = 0.0  # and not what rounding leaves
    return Errors(rest, design)


def _beyond_madx(elements: Sequence[Strengths]) -> Iterator[Notice]:
    for element in elements:
        if element.polynomial[:, MADX_ORDERS:].any():
            text = f"{element.name}: MAD-X holds {MADX_ORDERS} orders; those above are left out"
            yield Notice("orders-not-exported", text)


def thick_text(magnets: Sequence[Thick], to: str) -> Written:
    check_distinct(magnet.strengths.name for magnet in magnets)
    if to == "xsuite-line":
        elements, errors = zip(*map(xsuite.thick_elements, magnets), strict=True)
        text = xsuite.line(elements)
    else:
        texts, errors = zip(*map(_WRITERS[to], magnets), strict=True)
        text = "".join(texts if to == "pyat-line" else [HEADING, "\n", *texts])
    warnings = [
        Notice(
            "field-approximated",
            f"{magnet.strengths.name}: --to {to} cannot hold this field exactly, and misses its kick by up to "
            f"{1e6 * error:.3g} urad at {1e3 * magnet.strengths.reference_radius:g} mm from the orbit",
        )
        for magnet, error in zip(magnets, errors, strict=True)
        if error > _WORTH_SAYING
    ]
    return text, warnings


def text_with_ends(name: str, whole: WholeField, rigidity: float, to: str) -> str:
    if to == "bmad":
        return f"{HEADING}\n{bmad.with_ends(name, whole, rigidity).text}"
    return xsuite.line([xsuite.piece_elements(name, whole, rigidity)])
