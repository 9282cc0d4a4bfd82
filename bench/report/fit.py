"""The report of a fit: in full, or in one line among those of a campaign."""

import math
from collections.abc import Mapping

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.report.blocks import (
    ALIGNMENT_UNITS,
    Blocks,
    Text,
    TextTable,
    basis_label,
    field_unit,
    number,
    numbers,
    order_column,
)
from bench.report.calibration import calibration_table
from bench.report.reversals import reversal_blocks
from bench.studies.fit.findings import NOISE_ONLY, UncertaintyParts, Verdict
from bench.studies.fit.result import Alignment, Failure, FitResult

_GAPS_SHOWN = 3


def fit_blocks(result: FitResult) -> Blocks:
    yield headline(result)
    yield from fit_tables(result)
    yield from reversal_blocks(result)
    ratios = result.bucking.ratios if result.bucking else {}
    if known := [f"{channel} {ratio:.4g}" for channel, ratio in ratios.items() if math.isfinite(ratio)]:
        yield Text("bucking ratio: " + ", ".join(known))
    if gaps := _largest_gaps(result):
        yield Text(f"the channels differ most by {gaps}")
    if result.verdict:
        yield Text(verdict_line(result.verdict))


def result_line(result: FitResult | Failure) -> str:
    if isinstance(result, Failure):
        return f"{result.source}: error"
    parts = [f"{result.source}: {result.status}"]
    if (current := result.labels.current) is not None:
        parts.append(f"{current:z.6g} A")
    main = result.main
    parts.append(f"main field {main:.7g} {field_unit(result.integrated)}" if math.isfinite(main) else "no main field")
    alignment = result.alignment
    if alignment.u_dx > 0:
        parts.append(f"dx {alignment.dx * 1e6:z.1f} um, dy {alignment.dy * 1e6:z.1f} um")
    if alignment.u_roll > 0:
        parts.append(f"roll {alignment.roll * 1e3:z.3f} mrad")
    if scope := result.uncertainty_scope:
        parts.append(f"u covers {scope.covers}")
    if verdict := result.verdict:
        parts.append(verdict_line(verdict))
    return ", ".join(parts)


def _largest_gaps(result: FitResult) -> str:
    if result.channel_gaps is None or not math.isfinite(result.main):
        return ""
    units = np.nan_to_num(np.abs(result.channel_gaps.sizes / (UNIT * result.main)))
    columns = [column for column in sorted(np.argsort(-units)[:_GAPS_SHOWN]) if units[column] > 0]
    return ", ".join(f"{units[column]:.2g} units at order {column + 1}" for column in columns)


def scope_blocks(result: FitResult) -> Blocks:
    """What the uncertainties cover, and how to make them cover more."""
    if scope := result.uncertainty_scope:
        hint = " The probe is taken as perfect: state its errors in [imperfections]." * (scope.covers == NOISE_ONLY)
        yield Text(f"The uncertainties u cover {scope}.{hint}")


def verdict_line(verdict: Verdict) -> str:
    reasons = f" ({'; '.join(verdict.reasons)})" if verdict.reasons else ""
    return f"verdict: {verdict.outcome}{reasons}"


def headline(result: FitResult) -> Text:
    """Status, basis, main field and goodness of fit."""
    main = f"{result.main:.7g} {field_unit(result.integrated)}" if np.isfinite(result.main) else "too weak for units"
    goodness = f", chi^2 / dof = {result.chi_squared:.5g} / {result.dof}" if result.dof else ""
    return Text(
        f"{result.source}: {result.status}",
        f"{basis_label(result.basis)}, main field (order {result.main_order}) {main}{goodness}",
    )


def fit_tables(
    result: FitResult,
    true_coefficients: Float[np.ndarray, "2 orders"] | None = None,
    true_alignment: Alignment | None = None,
    true_positions: Mapping[str, Alignment] | None = None,
) -> Blocks:
    """What was fitted, beside the true values where a simulation knows them."""
    yield harmonics_table(result, true_coefficients)
    yield _alignment_table(result.alignment, true_alignment)
    yield from scope_blocks(result)
    if parts := result.uncertainty_parts:
        yield _harmonic_parts_table(result, parts)
        yield _alignment_parts_table(parts)
    if result.positions:
        yield _positions_table(result.positions, true_positions)
    if calibration := result.calibration:
        yield calibration_table(calibration)


def harmonics_table(result: FitResult, truth: Float[np.ndarray, "2 orders"] | None = None) -> TextTable:
    """In units where there is a main field to divide by, and in tesla where there is not."""
    values, uncertainty = result.coefficients, result.uncertainty
    if np.isfinite(result.main):
        what = "Elliptic coefficients (the first is E_1 / 2)" if result.basis.elliptic else "Harmonics"
        title = f"{what}, in units of 1e-4 of the main field"
        letters, form = "ba", ".4f"
        values, uncertainty = result.in_units(), result.uncertainty_in_units
        truth = None if truth is None else result.in_units(truth)
    else:
        title = f"Harmonics, in {field_unit(result.integrated)}"
        letters, form = "BA", ".4e"

    columns = {"n": order_column(result.orders)}
    for row, letter in enumerate(letters):
        if truth is not None:
            columns[f"true {letter}"] = numbers(truth[row], form)
        columns[letter] = numbers(values[row], form)
        columns[f"u({letter})"] = [
            "assumed" if spread == 0 and value == 0 else number(spread, ".2g")
            for value, spread in zip(values[row], uncertainty[row], strict=True)
        ]
    return TextTable.of_columns(title, columns)


def _alignment_table(alignment: Alignment, truth: Alignment | None) -> TextTable:
    rows = []
    for key, (unit, scale) in ALIGNMENT_UNITS.items():
        row = [f"{key} / {unit}"]
        if truth is not None:
            row.append(number(getattr(truth, key) * scale, ".3f"))
        row.append(number(getattr(alignment, key) * scale, ".3f"))
        uncertainty = getattr(alignment, f"u_{key}")
        row.append(number(uncertainty * scale, ".2g") if uncertainty else "known")
        rows.append(row)
    header = ["", "value", "u"] if truth is None else ["", "true", "value", "u"]
    return TextTable("The probe in the magnet's frame", header, rows)


def _harmonic_parts_table(result: FitResult, parts: UncertaintyParts) -> TextTable:
    relative = np.isfinite(result.main)
    columns = {"n": order_column(result.orders)}
    for key in "BA":
        letter = key.lower() if relative else key
        for cause, part in parts._asdict().items():
            values = getattr(part, key)
            columns[f"u({letter}) {cause}"] = numbers(np.abs(result.in_units(values)) if relative else values, ".2g")
    unit = "units" if relative else "T"
    return TextTable.of_columns(f"The parts of u, which add in quadrature, in {unit}", columns)


def _alignment_parts_table(parts: UncertaintyParts) -> TextTable:
    rows = []
    for key, (unit, scale) in ALIGNMENT_UNITS.items():
        sizes = [getattr(part, key) * scale for part in (parts.noise, parts.systematic)]
        rows.append([f"{key} / {unit}", *numbers(sizes, ".2g")])
    return TextTable("", ["", "u noise", "u systematic"], rows)


def _positions_table(positions: Mapping[str, Alignment], truth: Mapping[str, Alignment] | None) -> TextTable:
    fitted = positions.values()
    columns = {
        "position": list(positions),
        "dx / mm": [number(place.dx * 1e3, ".4f") for place in fitted],
        "dy / mm": [number(place.dy * 1e3, ".4f") for place in fitted],
        "gain": [number(place.gain, ".7f") for place in fitted],
        "u(gain)": [number(place.u_gain, ".2g") for place in fitted],
        "roll / mrad": [number(place.roll * 1e3, ".4f") for place in fitted],
        "u(roll) / mrad": [number(place.u_roll * 1e3, ".2g") for place in fitted],
    }
    if truth:
        columns["true gain"] = [number(truth[name].gain, ".7f") for name in positions]
        columns["true roll / mrad"] = [number(truth[name].roll * 1e3, ".4f") for name in positions]
    return TextTable.of_columns("Positions", columns)
