"""The report of the multipoles of a field map or of conductors."""

from dataclasses import replace

import numpy as np

from bench.report.blocks import (
    Answer,
    Blocks,
    PageOnly,
    Plot,
    Text,
    TextTable,
    Warnings,
    basis_label,
    field_unit,
    in_mm,
    numbers,
)
from bench.report.fit import harmonics_table, scope_blocks
from bench.report.page import html_page
from bench.report.wording import field_note, field_sentence, file_name
from bench.studies.expansion.result import Expansion

_SHOWN_SLICES = 21
_SHOWN_ORDERS = 5


def expansion_page(expansion: Expansion) -> str:
    from bench.report.measurement import harmonics_plot

    result = expansion.result
    where = "" if expansion.integrated or expansion.integral is None else " in the middle"
    answer = Answer(field_sentence(result, where), harmonics_plot(result), field_note(result))
    return html_page(f"Multipoles of {file_name(expansion.source)}", [answer, *expansion_blocks(expansion)])


def expansion_blocks(expansion: Expansion) -> Blocks:
    """The middle slice, the integral, some of the slices, and a map's quality."""
    path = expansion.path
    a, b = path.semi_axes
    yield Text(
        f"{expansion.source}: {expansion.status}",
        f"{basis_label(expansion.basis)}, fitted inside half axes of {a * 1e3:g} and {b * 1e3:g} mm",
    )
    yield Warnings(expansion.warnings)
    if expansion.integral is not None:
        yield PageOnly(_plot(expansion))

    middle = replace(expansion, integrated=False)
    yield Text(f"Slice at s = {in_mm(path.middle)} mm: {_main_and_residual(middle)}")
    yield harmonics_table(middle.result)

    if expansion.integral is not None:
        integral = replace(expansion, integrated=True)
        length = expansion.magnetic_length(expansion.integral.values, expansion.middle.values)
        yield Text(
            f"Integral from s = {in_mm(path.slices[0])} to {in_mm(path.slices[-1])} mm: "
            f"{_main_and_residual(integral)}, magnetic length {in_mm(length, '.3f')} mm"
        )
        yield harmonics_table(integral.result)
        if midplane := expansion.midplane_integral:
            yield Text(
                "That integral is of multipoles fitted over the aperture. The next is by the midplane definition, "
                "as `reconstruct` gives it: the Taylor coefficients of B_y + i B_x on y = 0."
            )
            yield harmonics_table(replace(integral, integral=midplane).result)
        yield _slices_table(expansion)
    yield from scope_blocks(expansion.result)
    yield from quality_blocks(expansion)


def quality_blocks(expansion: Expansion) -> Blocks:
    """Nothing, unless the field is a map."""
    if (quality := expansion.quality) is None:
        return
    line = (
        f"The map, at its worst in the aperture (up to {quality.field:.4g} T): "
        f"interpolation error {quality.interpolation_error:.2g} T"
    )
    if expansion.soundness and (residual := expansion.soundness.residual) is not None:
        line += f"; its points fill no grid, and their fit leaves {residual:.2g} T rms"
    if quality.divergence is None:
        yield Text(f"{line}; one plane has no divergence or curl to check")
    else:
        yield Text(f"{line}, divergence {quality.divergence:.2g} T/m, curl {quality.curl:.2g} T/m")


def _plot(expansion: Expansion) -> Blocks:
    from bench.report.plots import along_orbit as plots

    caption = "Slice by slice. The residual grows in the ends, where no two-dimensional field describes a slice."
    yield Plot(plots.slices(expansion), caption)


def _main_and_residual(expansion: Expansion) -> str:
    part = expansion.chosen
    unit = field_unit(expansion.integrated)
    in_units = part.residual / abs(expansion.unit(part.values))
    residual = f"{in_units:.2g} units" if np.isfinite(in_units) else f"{part.residual:.2g} {unit}"
    main = expansion.main(part.values)
    return f"main field (order {expansion.main_order}) {main:.7g} {unit}, residual {residual} rms"


def _slices_table(expansion: Expansion) -> TextTable:
    slices = expansion.slices
    count, _, orders = slices.values.shape
    shown = np.unique(np.linspace(0, count - 1, _SHOWN_SLICES).round().astype(int))
    unit = expansion.unit(expansion.middle.values)
    in_units = slices.values[shown] * expansion.basis.shares(orders) / unit

    columns = {
        "s / mm": [in_mm(s) for s in expansion.path.slices[shown]],
        "main / T": numbers(expansion.main(slices.values[shown]), ".6g"),
    }
    row = int(expansion.skew)
    minor_orders = [order for order in range(1, orders + 1) if order != expansion.main_order]
    for order in minor_orders[:_SHOWN_ORDERS]:
        columns[f"{'ba'[row]}{order}"] = numbers(in_units[:, row, order - 1], ".2f")
    columns["residual"] = numbers(slices.residual[shown] / abs(unit), ".2f")
    return TextTable.of_columns(f"{len(shown)} of the {count} slices, in units of the middle one's main field", columns)
