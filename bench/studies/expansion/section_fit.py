"""The multipoles of cross-sections by least squares, and how many orders their samples need."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.basis import Basis
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.fields.orbit import Orbit
from bench.fields.sampling import evaluate
from bench.inference.least_squares import factorise
from bench.inference.parameters import COEFFICIENTS, Parameter
from bench.inference.problem import Observation, Problem, linearised_at_start
from bench.sensors.cross_section import CrossSection
from bench.studies.expansion.sample_points import SPARE_ORDERS, Points

_MOST_INFLATION = 1e9
"""An order is of no use once the lower ones inflate its uncertainty by more than this."""

Matrix = Float[np.ndarray, "rows 2*most"]
"""What a cross-section reads for each of B_1, A_1, B_2, ... Its leading columns are those of fewer orders."""
Samples = Float[np.ndarray, "*sections rows"]
"""The flattened readings of a `CrossSection`: in T, or integrated in T m."""


class Harmonics(NamedTuple):
    """Fits to one or more cross-sections, in the unit of the samples."""

    values: Float[np.ndarray, "*sections 2 orders"]
    """B_n and A_n."""
    uncertainty: Float[np.ndarray, "*sections 2 orders"]
    """The standard uncertainty of each value."""
    residual: Float[np.ndarray, "*sections"]
    """The rms of the field that the values leave over."""
    unexplained: Float[np.ndarray, "*sections"]
    """The rms that higher orders do not account for either."""


def sample(field: Field, orbit: Orbit, points: Points, s: Float[np.ndarray, "sections"]) -> Samples:
    """What the cross-section at each arc length reads."""
    x, y = points
    sections = CrossSection(x, y, *orbit.at(s[:, None]))
    return np.reshape(sections.read_values(evaluate(field, np.asarray(sections.points))), (len(s), -1))


def section_matrix(basis: Basis, points: Points, orders: int) -> Matrix:
    """For `orders` and as many spare ones as the points determine."""
    count = points.shape[1]
    most = max(min(orders + SPARE_ORDERS, 3 * count // 4), orders)
    by_order = (0, 1) * most, tuple(np.arange(most).repeat(2).tolist())
    problem = Problem(
        field=Multipoles(basis, np.zeros((2, most))),
        observations={"section": Observation(CrossSection(*points), np.zeros((2, count)), noise=1.0)},
        parameters=(Parameter(COEFFICIENTS, index=by_order),),
    )
    matrix = np.asarray(linearised_at_start(problem)[0])
    factorisation, _ = factorise(matrix, np.zeros(len(matrix)))
    determined = factorisation.determined(_MOST_INFLATION) // 2
    if determined < orders:
        raise InputError(f"this aperture determines {determined} orders at most")
    return matrix[:, : 2 * determined]


class SectionFit:
    """Least squares for samples of equal weight. One factorisation serves every number of orders.

    `rivals` are the same samples obtained in other ways. The fit starts from no field, so samples are residuals.
    """

    def __init__(self, matrix: Matrix, samples: Samples, rivals: Sequence[Samples] = ()) -> None:
        self._matrix = matrix
        self._samples = samples
        self._most = matrix.shape[1] // 2
        self._factorisation, _ = factorise(matrix, np.stack([samples, *rivals]))

    def needed(self, orders: int) -> int:
        """The fewest orders, from `orders` up, that leave little more of one section than any number does."""
        counts = range(orders, self._most + 1)
        scatter = np.array([self._scatter(count) for count in counts])
        rounding = 1e-14 * np.abs(self._samples).max()
        return counts[np.argmax(scatter <= 2 * scatter.min() + rounding)]

    def coefficients(self, fitted: int) -> Float[np.ndarray, "*sections 2 fitted"]:
        return _in_rows(self._solutions(fitted)[0])

    def harmonics(self, orders: int, fitted: int) -> Harmonics:
        """The first `orders` of `fitted` orders.

        Their uncertainty joins the scatter about the fit, the change that two more orders make, and the
        change from each rival.
        """
        reported = np.s_[..., : 2 * orders]
        values, *of_rivals = self._solutions(fitted)[reported]
        with_more_orders = self._solutions(min(fitted + 2, self._most))[0][reported]
        scatter = self._scatter(fitted)
        per_scatter = self._factorisation.leading(2 * fitted).spread().uncertainty[reported]
        variance = np.multiply.outer(scatter, per_scatter) ** 2
        variance += sum((other - values) ** 2 for other in (with_more_orders, *of_rivals))
        left = self._samples - values @ self._matrix[reported].T
        return Harmonics(
            values=_in_rows(values),
            uncertainty=_in_rows(np.sqrt(variance)),
            residual=np.sqrt(2 * np.mean(left**2, axis=-1)),
            unexplained=math.sqrt(2) * scatter,
        )

    def _solutions(self, fitted: int) -> Float[np.ndarray, "1+rivals *sections 2*fitted"]:
        leading = self._factorisation.leading(2 * fitted)
        return np.asarray(leading.projected @ leading.spread().root.T)

    def _scatter(self, fitted: int) -> Float[np.ndarray, "*sections"]:
        """The standard deviation of one sample about the fit."""
        chi_squared = self._factorisation.leading(2 * fitted).chi_squared[0]
        return np.sqrt(chi_squared / max(len(self._matrix) - 2 * fitted, 1))


def _in_rows(by_order: Float[np.ndarray, "*sections 2*orders"]) -> Float[np.ndarray, "*sections 2 orders"]:
    return np.stack([by_order[..., 0::2], by_order[..., 1::2]], axis=-2)
