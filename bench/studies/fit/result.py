"""What a fit returns. A number that the data do not determine is NaN here, and null in JSON."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bench.arrays import Float, Real
from bench.fields.basis import UNIT, Basis, Kind
from bench.fields.convert import convert, convert_covariance, from_other_end
from bench.notices import Notice
from bench.signals.labels import Labels
from bench.studies.calibration.record import ProbeCalibration
from bench.studies.fit.findings import (
    ApertureField,
    Bucking,
    ChannelGaps,
    Extras,
    Finding,
    UncertaintyParts,
    UncertaintyScope,
    Verdict,
)

Status = Literal["ok", "unidentifiable", "not-converged", "error"]


class Alignment(NamedTuple):
    """The probe in the magnet's frame, in m and rad, with standard uncertainties (0 for what was taken as known)."""

    dx: float = 0.0
    dy: float = 0.0
    roll: float = 0.0
    gain: float = 1.0
    u_dx: float = 0.0
    u_dy: float = 0.0
    u_roll: float = 0.0
    u_gain: float = 0.0


@dataclass(frozen=True)
class FitResult:
    """Harmonics and alignment from one measurement."""

    source: str
    status: Status
    warnings: tuple[Notice, ...]
    basis: Basis
    main_order: int
    coefficients: Float[np.ndarray, "2 orders"]
    """(B_n, A_n) as (2, orders), in T, or in T m if `integrated`."""
    covariance: Float[np.ndarray, "2*orders 2*orders"]
    """Of (B_1 .. B_M, A_1 .. A_M)."""
    integrated: bool = False
    alignment: Alignment = field(default_factory=Alignment)
    positions: dict[str, Alignment] = field(default_factory=dict)
    """By name: the position's offset in the magnet, its gain, and its roll on top of `alignment.roll`."""
    coil_frame: Float[np.ndarray, "2 orders"] | None = None
    """Circular (B_n, A_n) as the coil saw them, before any centring, rotation or correction for the bend."""
    chi_squared: float = 0.0
    dof: int = 0
    noise: dict[str, float] = field(default_factory=dict)
    """By channel, the standard deviation of one step's reading in V s."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """What the file told, such as the magnet's name and current."""
    extras: Extras = field(default_factory=dict)
    """Further JSON keys. Properties such as `verdict` and `uncertainty_scope` give the same with types."""

    @property
    def labels(self) -> Labels:
        """The magnet's name, the current and the like, from `metadata`."""
        return Labels.of(self.metadata)

    @property
    def verdict(self) -> Verdict | None:
        """None if no limit applies."""
        return Verdict.of(self.extras)

    @property
    def bucking(self) -> Bucking | None:
        """None unless the raw signals of several channels were fitted."""
        return Bucking.of(self.extras)

    @property
    def channel_gaps(self) -> ChannelGaps | None:
        """None unless two channels read the same order."""
        return ChannelGaps.of(self.extras)

    @property
    def uncertainty_scope(self) -> UncertaintyScope | None:
        """What the uncertainties cover. None in a stored result that does not say."""
        return UncertaintyScope.of(self.extras)

    @property
    def calibration(self) -> ProbeCalibration | None:
        """None unless `fit.calibrate` asks for one."""
        return ProbeCalibration.of(self.extras)

    @property
    def aperture(self) -> ApertureField | None:
        """None unless the magnet has `semi_axes`."""
        return ApertureField.of(self.extras)

    @property
    def uncertainty_parts(self) -> UncertaintyParts | None:
        """None unless the scenario states imperfections."""
        return UncertaintyParts.of(self.extras)

    @property
    def orders(self) -> int:
        return self.coefficients.shape[1]

    @property
    def uncertainty(self) -> Float[np.ndarray, "2 orders"]:
        """Standard uncertainties of the coefficients, (2, orders)."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0)).reshape(2, -1)

    @property
    def main(self) -> float:
        """The larger of B_m and A_m, with its sign; NaN if it does not stand out enough to divide by."""
        return main_fields([self]).item()

    @property
    def uncertainty_in_units(self) -> Float[np.ndarray, "2 orders"]:
        return np.abs(self.in_units(self.uncertainty))

    def in_units(self, values: np.ndarray | None = None) -> np.ndarray:
        """The coefficients, or other `values` (..., orders), in 1e-4 of `main`, whose sign they take."""
        values = self.coefficients if values is None else values
        return values * self.basis.shares(values.shape[-1]) / (UNIT * self.main)

    def converted(
        self, kind: Kind | None = None, reference_radius: float | None = None, orders: int | None = None
    ) -> "FitResult":
        """The same result in another basis or at another radius in m, with its covariance carried along."""
        basis = replace(
            self.basis,
            kind=kind or self.basis.kind,
            reference_radius=reference_radius or self.basis.reference_radius,
        )
        frame = self.coil_frame
        if frame is not None:
            frame = frame * (basis.reference_radius / self.basis.reference_radius) ** np.arange(frame.shape[1])
        return replace(
            self,
            basis=basis,
            coefficients=convert(self.coefficients, self.basis, basis, orders),
            covariance=convert_covariance(self.covariance, self.basis, basis, orders),
            coil_frame=frame,
        )

    def field_at(self, x: Real, y: Real, from_centre: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """B_x, B_y and the root sum square of their standard uncertainties, at x, y in m from the orbit.

        With `from_centre`, all three are those of the difference from the field on the orbit.
        """
        from bench.fields.expansion import basis_fields

        points = np.array(np.broadcast_arrays(x, y), float)
        matrix = np.asarray(basis_fields(self.basis, self.orders, *points))
        if from_centre:
            matrix = matrix - np.asarray(basis_fields(self.basis, self.orders, *(0 * points)))
        bx, by = matrix @ self.coefficients.ravel()
        return bx, by, np.sqrt(np.maximum(np.sum((matrix @ self.covariance) * matrix, axis=(0, -1)), 0))


def main_fields(results: Sequence[FitResult]) -> Float[np.ndarray, "results"]:
    """The `main` of each of some results that share their basis and their orders."""
    basis, column = results[0].basis, results[0].main_order - 1
    coefficients = np.array([result.coefficients for result in results])
    variances = np.array([result.covariance.diagonal() for result in results]).reshape(coefficients.shape)
    significant = 5 * np.sqrt(np.maximum(variances, 0))
    values = coefficients * basis.shares(results[0].orders) if basis.elliptic else coefficients
    largest = np.where(abs(coefficients) > significant, abs(values), 0).max(axis=(1, 2))
    normal, skew = values[:, :, column].T
    is_skew = (abs(skew) > abs(normal)) | np.isnan(normal)
    main = np.where(is_skew, skew, normal)
    least = np.fmax(0.01 * largest, np.where(is_skew, significant[:, 1, column], significant[:, 0, column]))
    return np.where(abs(main) > least, main, np.nan)


def changed(result: FitResult, **changes: Any) -> FitResult:
    """As `dataclasses.replace`, which would take a tenth of the time of a fit in a batch."""
    copy = object.__new__(type(result))
    vars(copy).update(vars(result), **changes)
    return copy


def with_finding(result: FitResult, finding: Finding, warnings: Iterable[Notice] = ()) -> FitResult:
    """The result with what a further analysis found, and what that warns of."""
    return changed(result, warnings=(*result.warnings, *warnings), extras=result.extras | finding.as_extras())


def with_coil_frame_reversed(result: FitResult) -> FitResult:
    """The fit of a reversed probe's forward twin, with the `coil_frame` that the probe itself saw."""
    if result.coil_frame is None:
        return result
    normal, skew = result.coil_frame
    seen = from_other_end(normal + 1j * skew)
    return replace(result, coil_frame=np.array([seen.real, seen.imag]))


@dataclass(frozen=True)
class Failure:
    """A measurement that could not be read or fitted."""

    source: str
    reason: str
    status: Status = "error"

    @property
    def notice(self) -> Notice:
        return Notice("no-measurement" if isinstance(self, NoMeasurement) else "error", self.reason)


class NoMeasurement(Failure):
    """A file that was never meant as one."""
