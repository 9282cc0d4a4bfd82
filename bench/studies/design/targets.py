"""The total error of each harmonic, and how large it may be."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Int, Scalar, namespace
from bench.fields.basis import UNIT
from bench.fields.names import harmonic_index
from bench.notices import Notice
from bench.studies.uncertainty.outputs import LinearErrors

FIELD = "field"
"""The name of the target for the field around the ellipse."""

EllipseForm = Float[Array, "2*orders 2*orders"]
"""The mean of |B|^2 around the ellipse, as a quadratic form of the harmonics."""
ByTarget = Float[np.ndarray, "targets"]


def quantity_names(orders: int) -> list[str]:
    """In the order of `TotalErrors`."""
    return [*(f"{part}{order}" for part in "ba" for order in range(1, orders + 1)), FIELD]


class TotalErrors(NamedTuple):
    """In units, for b_1 .. b_M, a_1 .. a_M and then the field around the ellipse."""

    bias: Float[Array, "quantities"]
    variances: Float[Array, "imperfections quantities"]
    """From each imperfection, and from the noise."""

    @classmethod
    def of(cls, linear: LinearErrors, ellipse: EllipseForm) -> "TotalErrors":
        """Relative to the fitted main field, but for the main harmonic itself."""
        xp = namespace(linear)
        relative = linear.in_units()
        is_main = relative.main > 0
        unit = UNIT * linear.truth @ linear.main
        main_bias = linear.bias @ linear.main / unit
        main_variances = linear.main @ linear.shares @ linear.main / unit**2
        bias = xp.where(is_main, main_bias, relative.bias)
        variances = xp.where(is_main, main_variances[:, None], relative.shares.diagonal(axis1=1, axis2=2))
        field_bias = xp.sqrt(abs(relative.bias @ ellipse @ relative.bias) + 1e-60)
        field_variances = (relative.shares * ellipse).sum(axis=(1, 2))
        return cls(xp.append(bias, field_bias), abs(xp.column_stack([variances, field_variances])))

    @property
    def uncertainty(self) -> Float[Array, "quantities"]:
        return self.variances.sum(axis=0) ** 0.5

    @property
    def mean_square(self) -> Float[Array, "quantities"]:
        return self.bias**2 + self.variances.sum(axis=0)

    @property
    def total(self) -> Float[Array, "quantities"]:
        return self.mean_square**0.5


class Targets(NamedTuple):
    """What is asked: names such as `b3` or `field`, their places in `TotalErrors`, and the errors allowed in units."""

    names: tuple[str, ...]
    indices: Int[np.ndarray, "targets"]
    allowed: ByTarget

    @classmethod
    def of(cls, allowed: Mapping[str, float], orders: int) -> "Targets":
        def index(name: str) -> int:
            return 2 * orders if name == FIELD else int(np.ravel_multi_index(harmonic_index(name), (2, orders)))

        return cls(tuple(allowed), np.array([index(name) for name in allowed]), np.array(list(allowed.values())))

    def weights(self, quantities: int) -> Float[np.ndarray, "quantities"]:
        """As `log_mean` takes them."""
        weights = np.zeros(quantities)
        weights[self.indices] = self.allowed**-2.0
        return weights

    def relative(self, errors: Float[Array, "quantities"]) -> ByTarget:
        """Those of some errors that have a target, each over its own."""
        return np.asarray(errors)[self.indices] / self.allowed

    def ratios(self, errors: TotalErrors) -> ByTarget:
        """Each total error over its target."""
        return self.relative(errors.total)

    def root_mean_square(self, errors: Float[Array, "quantities"]) -> float:
        return float(np.sqrt(np.mean(self.relative(errors) ** 2)))

    def merit(self, errors: TotalErrors) -> float:
        """The root mean square of the `ratios`."""
        return self.root_mean_square(errors.total)


def missed_targets(targets: Targets, errors: TotalErrors) -> list[Notice]:
    """One warning, if any target is missed."""
    ratios = zip(targets.names, targets.ratios(errors), strict=True)
    missed = ", ".join(f"{name} by {ratio:.3g} times" for name, ratio in ratios if ratio > 1)
    return [Notice("target-missed", f"the best probe found misses the target of {missed}")] if missed else []


def log_mean(errors: TotalErrors, weights: Float[Array, "quantities"], power: Scalar) -> Scalar:
    """The logarithm of the power mean of error over target. `weights` is 1 / target^2, or 0 where there is none."""
    xp = namespace(errors)
    squares = xp.where(weights > 0, errors.mean_square, 0.0) * weights
    largest = squares.max() + 1e-60
    mean = xp.sum((squares / largest + 1e-60) ** (power / 2)) / xp.sum(weights > 0)
    return xp.log(largest) / 2 + xp.log(mean) / power
