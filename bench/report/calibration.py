"""What a fit has learnt of its probe."""

import math

from bench.report.blocks import TextTable, number
from bench.studies.calibration.parts import FACTORS
from bench.studies.calibration.record import ProbeCalibration


def calibration_table(calibration: ProbeCalibration) -> TextTable:
    values, uncertainties = calibration.values, calibration.uncertainties
    rows = []
    for part in calibration.parts:
        value, uncertainty = values[part.name], uncertainties[part.name]
        is_factor = part.kind in FACTORS
        row = [f"{part.name} / {'ppm' if is_factor else 'um'}"]
        if math.isnan(value):
            row += ["undetermined", ""]
        else:
            row.append(number(1e6 * (value - is_factor), ".2f" if is_factor else ".3f"))
            row.append("sets the scale" if part in calibration.held else number(1e6 * uncertainty, ".2g"))
        rows.append(row)
    return TextTable("Calibration: the probe as built, less the probe as drawn", ["", "value", "u"], rows)
