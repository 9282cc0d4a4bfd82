"""The multipoles of a magnet: in its middle, slice by slice along the orbit, and integrated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from bench.arrays import Float, Real
from bench.fields.basis import UNIT, Basis
from bench.notices import Notice
from bench.studies.expansion.map_quality import Quality
from bench.studies.expansion.map_soundness import Soundness
from bench.studies.expansion.path import SLICE_DEGREE, Path
from bench.studies.expansion.section_fit import Harmonics
from bench.studies.fit.findings import UncertaintyScope
from bench.studies.fit.result import FitResult, Status

Coefficients = Float[np.ndarray, "2 orders"]
ManyCoefficients = Float[np.ndarray, "*batch 2 orders"]
_SCOPE = UncertaintyScope("the scatter about the fit, further orders and the interpolation of a map")


@dataclass(frozen=True, eq=False)
class Expansion:
    """Coefficients are arrays (2, orders) of B_n and A_n in `basis`: in T, or integrated in T m."""

    source: str
    basis: Basis
    main_order: int
    skew: bool
    path: Path
    middle: Harmonics
    slices: Harmonics
    """One for each of `path.slices`."""
    integral: Harmonics | None
    """None for a source with no length, such as a single cross-section or rings."""
    quality: Quality | None
    """Of a map, in the aperture."""
    integrated: bool
    """Whether `result`, the status and the warnings are those of the integral, or of the middle slice."""
    status: Status = "ok"
    warnings: tuple[Notice, ...] = ()
    midplane_integral: Harmonics | None = None
    """From the field on y = 0 alone, as `reconstruct` gives it. `integral` is a fit over the aperture."""
    soundness: Soundness | None = None
    """Of a map, in the aperture."""

    @property
    def chosen(self) -> Harmonics:
        return self.integral if self.integrated and self.integral else self.middle

    @property
    def result(self) -> FitResult:
        """The middle slice or the integral in the form of a fit, to convert or to export."""
        return FitResult(
            source=self.source,
            status=self.status,
            warnings=self.warnings,
            basis=self.basis,
            main_order=self.main_order,
            coefficients=self.chosen.values,
            covariance=np.diag(self.chosen.uncertainty.ravel() ** 2),
            integrated=self.integrated,
            extras=_SCOPE.as_extras(),
        )

    def main(self, values: ManyCoefficients) -> Float[np.ndarray, "*batch"]:
        """The main field of coefficients; in an elliptic dipole, E_1 / 2."""
        return (values * self.basis.shares(values.shape[-1]))[..., int(self.skew), self.main_order - 1]

    def unit(self, values: Coefficients) -> float:
        """One unit of coefficients: 1e-4 of their main field, or NaN if they have none."""
        main = float(self.main(values))
        return UNIT * main if abs(main) > 1e-9 * np.abs(values).max() else np.nan

    def magnetic_length(self, integral: Coefficients, middle: Coefficients) -> float:
        """The integrated main field over that in the middle, in m."""
        return UNIT * float(self.main(integral)) / self.unit(middle)

    def between(self, first: Real, last: Real) -> ManyCoefficients:
        """The integral of the slices between arc lengths, which are held to the path."""
        return self._running(np.clip(last, *self.path.ends)) - self._running(np.clip(first, *self.path.ends))

    def at(self, s: Real) -> ManyCoefficients:
        """The coefficients interpolated between the slices."""
        return self._running(np.clip(s, *self.path.ends), nu=1)

    @cached_property
    def _running(self) -> BSpline:
        """The integral from the first slice, as a function of the arc length."""
        return make_interp_spline(self.path.slices, self.slices.values, SLICE_DEGREE).antiderivative()
