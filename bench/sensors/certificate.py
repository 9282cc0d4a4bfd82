"""What is known of a reference magnet, as a sensor that reads its coefficients."""

from typing import TYPE_CHECKING, NamedTuple

from bench.arrays import Array, Float

if TYPE_CHECKING:
    from bench.fields.field import Field


class Certificate(NamedTuple):
    """It reads combinations of (B_1 .. B_M, A_1 .. A_M), one for each row."""

    combinations: Float[Array, "statements 2*orders"]

    def read_each_coefficient(self, magnet: "Field") -> Float[Array, "statements 2*orders"]:
        return self.combinations

    def read(self, magnet: "Field") -> Float[Array, "statements"]:
        from bench.fields.multipoles import Multipoles

        assert isinstance(magnet, Multipoles)
        return self.combinations @ magnet.coefficients.ravel()
