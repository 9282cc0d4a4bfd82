"""A magnet as the studies along its orbit see it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.errors import InputError, bad_key
from bench.fields.basis import Basis
from bench.fields.bore import BoreField
from bench.fields.field import Field
from bench.fields.mapped import Mapped
from bench.fields.orbit import Arc


class Aperture(NamedTuple):
    """Where a magnet's field is needed, as a `Section` of that radius and `flat`, and what is known of it. In m."""

    orbit: Arc
    needed: float
    flat: float
    bore_radius: float | None
    main_order: int
    skew: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class MagnetModel:
    """A field, and how its multipoles are to be quoted.

    Attributes:
        name: of the scenario, for messages.
        mapped: the map behind `field`, if there is one.
        main_field: the stated main harmonic in T, if there is one.
    """

    name: str
    field: Field
    mapped: Mapped | None
    basis: Basis
    design_orbit: Arc
    main_order: int
    skew: bool
    main_field: float | None

    @property
    def rival_fields(self) -> list[Field]:
        """The field and, for a map, others that it allows."""
        return [self.field, *self.mapped.rivals] if self.mapped else [self.field]

    def covers(self, points: Float[np.ndarray, "3 *points"]) -> Bool[np.ndarray, "*points"]:
        """Whether the field is known at Cartesian points."""
        if isinstance(self.field, BoreField):
            return np.asarray(self.field.bore.covers(*points))
        return np.asarray(self.mapped.field.covers(*points)) if self.mapped else np.ones(points.shape[1:], bool)

    def error(self, key: str, cause: str) -> InputError:
        return bad_key(self.name, key, cause)
