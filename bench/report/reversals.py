"""What a reversal separated, and what it did not."""

from collections.abc import Sequence

import numpy as np

from bench.fields.names import harmonic_index, is_harmonic
from bench.report.blocks import Blocks, Text, TextTable, field_unit, number, numbers, order_column
from bench.studies.fit.result import FitResult
from bench.studies.reversals.separated import FIELDS, Measured, Separated

_NAMES = {
    "magnet_centre": "magnet's centre",
    "magnet_roll": "magnet's roll",
    "probe_axis": "probe's axis",
    "encoder_zero": "encoder's zero",
    "false_harmonics": "false harmonics",
    "remanent": "remanent field",
    "stray": "stray field",
    "remanent_and_stray": "remanent and stray fields together",
}


def reversal_blocks(result: FitResult) -> Blocks:
    separated = Separated.of(result.extras)
    if separated is None:
        return
    if any(np.isfinite(part.value).any() for name, part in separated.parts.items() if name not in FIELDS):
        yield _geometry_table(separated)
    for name, field in separated.parts.items():
        if name in FIELDS and np.isfinite(field.value).any():
            yield _field_table(result, _NAMES[name], field)
    lines = [
        f"  the {_NAMES[name]}: {_listed(results, result.orders)}" for name, results in separated.not_separated.items()
    ]
    yield Text("These positions do not separate the following from the results that are named:", *lines)


def _geometry_table(separated: Separated) -> TextTable:
    rows = []
    for name, (value, uncertainty) in separated.parts.items():
        if name not in FIELDS:
            labels, scale = ((" x / um", " y / um"), 1e6) if value.ndim else ((" / mrad",), 1e3)
            for label, own, spread in zip(labels, value.ravel() * scale, uncertainty.ravel() * scale, strict=True):
                rows.append([_NAMES[name] + label, number(own, ".3f"), number(spread, ".2g")])
    return TextTable("Against the axes of turning; a dash is not separated", ["", "value", "u"], rows)


def _field_table(result: FitResult, name: str, field: Measured) -> TextTable:
    relative = np.isfinite(result.main)
    values, uncertainty = np.array(field) * (1e4 / result.main if relative else 1.0)
    columns = {"n": order_column(values.shape[1])}
    for row, letter in enumerate("ba" if relative else "BA"):
        columns[letter] = numbers(values[row], ".4f" if relative else ".4e")
        columns[f"u({letter})"] = numbers(np.abs(uncertainty[row]), ".2g")
    unit = "units" if relative else field_unit(result.integrated)
    return TextTable.of_columns(f"The {name}, in {unit}", columns)


def _listed(results: Sequence[str], orders: int) -> str:
    """With a word for a long run of harmonics."""
    harmonics = [name for name in results if is_harmonic(name)]
    others = [name for name in results if name not in harmonics]
    if len(harmonics) > 3 * orders / 2:
        lowest = min(harmonic_index(name)[1] for name in harmonics) + 1
        every = [f"{letter}{order}" for order in range(lowest, orders + 1) for letter in "ba"]
        but = ", ".join(name for name in every if name not in harmonics)
        harmonics = [f"every harmonic from order {lowest}" + (f" (but not {but})" if but else "")]
    return ", ".join([*harmonics, *others])
