"""What a calibrating fit is to learn, and what it knows beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.sensors.corrections import Corrections
from bench.studies.calibration.parts import Part, Winding
from bench.studies.calibration.record import ProbeCalibration


class ReferenceMagnet(NamedTuple):
    """What is known of the magnet, in its own basis.

    Attributes:
        main: a combination of the fitted coefficients that gives the main field.
        main_field: its value in T and its standard uncertainty, if they are known.
        deviations: combinations that give how far each known harmonic is from what is stated of it, in T.
        spreads: their standard uncertainties, over the main field.
    """

    main: Float[np.ndarray, "2*orders"]
    main_field: tuple[float, float] | None
    deviations: Float[np.ndarray, "harmonics 2*orders"]
    spreads: Float[np.ndarray, "harmonics"]

    def statements(self, coefficients: Float[np.ndarray, "2 orders"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The combinations, their values and their uncertainties, for a magnet of about these coefficients."""
        orders = coefficients.shape[1]
        main, deviations = (_first(rows, orders) for rows in (self.main[None], self.deviations))
        spreads = self.spreads * abs(main @ coefficients.ravel())
        if self.main_field is None:
            return deviations, np.zeros(len(spreads)), spreads
        value, uncertainty = self.main_field
        return np.vstack([deviations, main]), np.append(0 * spreads, value), np.append(spreads, uncertainty)


def _first(rows: Float[np.ndarray, "rows 2*most"], orders: int) -> Float[np.ndarray, "rows 2*orders"]:
    """For a fit that has chosen fewer orders."""
    return rows.reshape(len(rows), 2, rows.shape[1] // 2)[..., :orders].reshape(len(rows), 2 * orders)


class CalibrationRequest(NamedTuple):
    """The fit's probe has been corrected by the amounts of `prior` already."""

    prior: ProbeCalibration
    corrections: Corrections
    """What its parts do to the fit's probe."""
    winding: Winding
    reference: ReferenceMagnet | None


def prior_of(
    earlier: ProbeCalibration,
    winding: Winding,
    wanted: Sequence[Part],
    sizes: Mapping[Part, float],
    scale_setters: Sequence[Part],
) -> ProbeCalibration:
    """An earlier calibration, which may be empty, with the parts that it lacks.

    Args:
        sizes: the standard deviations that are stated.
        scale_setters: the parts that must stay as drawn, since nothing else tells their kind from the main field.
    """
    prior = replace(earlier, undetermined=())
    for part in wanted:
        size, stated = sizes.get(part, winding.assumed_size(part.kind)), part in sizes
        if part in earlier.held and part not in scale_setters:
            # The others of its kind were found relative to it, so they move with it.
            prior = prior.with_cause({each for each in earlier.parts if each.kind == part.kind}, size, stated)
            prior = replace(prior, held=tuple(each for each in prior.held if each != part))
        elif part not in prior.parts:
            prior = prior.with_part(part)
            if part in scale_setters:
                prior = replace(prior, held=(*prior.held, part))
            else:
                prior = prior.with_cause({part}, size, stated)
    return prior
