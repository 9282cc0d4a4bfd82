"""What every sensor has in common."""

from typing import Protocol, runtime_checkable

from bench.arrays import Array, Float
from bench.fields.field import Field


class Sensor(Protocol):
    """An instrument at its place in the magnet: any JAX pytree, such as a NamedTuple, with this method.

    Its placement and its calibration are leaves of the pytree, so a `Parameter` can name them.
    """

    def read(self, field: Field, /) -> Float[Array, "*readings"]:
        """What it reads in a field, without noise: real numbers in an array of any shape."""
        ...


@runtime_checkable
class LinearSensor(Sensor, Protocol):
    """A sensor whose readings are a matrix times the field's coefficients, and which can give that matrix at once."""

    def read_each_coefficient(self, field: Field, /) -> Float[Array, "*readings coefficients"]:
        """What it reads for each coefficient alone, in the order of `field.coefficients.ravel()`."""
        ...
