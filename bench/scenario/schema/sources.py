"""The keys of a magnet given as a field map or as conductors."""

from collections.abc import Callable, Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictInt, StrictStr, field_validator, model_validator

from bench.arrays import Float
from bench.scenario.schema.quantities import (
    ANGLE,
    FIELD,
    LENGTH,
    Angle,
    Count,
    Current,
    Dimension,
    Length,
    PositiveLength,
)
from bench.scenario.schema.section import BadKey, Missing, Section, Written

_MU_0 = 4e-7 * np.pi
MAP_LENGTH = Dimension(
    "length", '"mm"', LENGTH.units | dict.fromkeys(("metre", "meter", "metres", "meters"), 1.0) | {"inch": 0.0254}
)
MAP_FIELD = Dimension(
    "flux density",
    '"T"',
    FIELD.units
    | {
        "tesla": 1.0,
        "gauss": 1e-4,
        "kgauss": 0.1,
        "Vs/m^2": 1.0,
        "Wb/m^2": 1.0,
        "weber/m^2": 1.0,
        "A/m": _MU_0,
        "kA/m": 1e3 * _MU_0,
    },
)

Axis = Literal["x", "y", "z"]
SignedAxis = Literal["x", "y", "z", "-x", "-y", "-z"]
Position = tuple[Length, Length, Length]


def _file_name(name: str) -> str:
    if not name or "\0" in name:
        raise ValueError("is no file name")
    return name


FileName = Annotated[str, AfterValidator(_file_name)]


class OneMap(Section):
    """`[[magnet.map.add]]`: a further map, with the keys of `[magnet.map]`. Its field is added."""

    file: FileName = Field(description="A table of points, or the export of a program. It may be gzip.")
    columns: Annotated[list[StrictStr | StrictInt], Field(min_length=6, max_length=6)] | None = Field(
        None,
        description="The columns of x, y, z, Bx, By, Bz, by name or by number from 1, and 0 for one that is absent. "
        "Default: by name.",
    )
    length_unit: str | None = Field(
        None, description="The unit of the coordinates, if the file names none. Default for CSV: m."
    )
    field_unit: str | None = Field(
        None,
        description="The unit of the field, if the file names none. Default for CSV: T. A/m is H in air.",
    )
    angle_unit: str | None = Field(None, description="The unit of a polar angle, if the file names none.")
    mesh: Count | None = Field(None, description="Which mesh of an openPMD file to take, from 1, if it holds several.")
    scale: float = Field(1.0, strict=True, gt=-1e30, lt=1e30, description="A factor on the field.")
    origin: Position = Field(
        (0.0, 0.0, 0.0), description="The middle of the magnet, on the orbit, in the file's coordinates."
    )
    axes: tuple[SignedAxis, SignedAxis, SignedAxis] = Field(
        ("x", "y", "z"),
        description="The file's axes that point outward, up and along the orbit. They must be right-handed.",
    )
    yaw: Angle = Field(
        0.0,
        description="The angle from the third of `axes` to the orbit at `origin`, toward the bend's centre.",
    )
    roll: Angle = Field(
        0.0, description="The angle by which to roll the field about the orbit at `origin`, from x toward y."
    )
    coordinates: Literal["cartesian", "orbit"] = Field(
        "cartesian",
        description="`orbit`: the third coordinate is the arc length, and the components turn with the orbit.",
    )
    mirror: dict[Axis, Literal["normal", "tangential"]] = Field(
        {}, description="Planes through `origin` to mirror the map in, with the field's direction on each."
    )
    within: dict[Axis, tuple[Length, Length]] = Field(
        {}, description="Keep only the nodes in these ranges, from `origin`: leave out iron, coils and NaNs."
    )
    degree: Literal[3, 5, 7] | None = Field(
        None, description="The degree of the spline. Absent: 5, or 3 for a midplane map, as Hall benches use."
    )

    @model_validator(mode="wrap")
    @classmethod
    def _from_path(cls, value: object, handler: Callable[[object], Self]) -> Self:
        return handler({"file": value} if isinstance(value, str) else value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, dimension in (("length_unit", MAP_LENGTH), ("field_unit", MAP_FIELD), ("angle_unit", ANGLE)):
            if (unit := getattr(self, key)) is None:
                continue
            try:
                dimension.factor(unit)
            except ValueError as error:
                raise BadKey(key, str(error)) from error
        if round(np.linalg.det(self.rotation)) != 1:
            raise BadKey("axes", 'must name each axis once and be right-handed, like ["x", "z", "-y"]')
        if self.columns and not (any(self.columns[:3]) and any(self.columns[3:])):
            raise BadKey("columns", "must name a coordinate and a component at least")
        if self.scale == 0:
            raise BadKey("scale", "must not be 0")
        if self.coordinates == "orbit" and self.yaw:
            raise BadKey("yaw", 'has no meaning with coordinates = "orbit"')
        if any(low > high for low, high in self.within.values()):
            raise BadKey("within", "each range runs from the lower value to the higher")
        return self

    @property
    def rotation(self) -> Float[np.ndarray, "3 3"]:
        """The matrix that takes the file's axes to outward, up and along."""
        rotation = np.zeros((3, 3))
        for row, name in enumerate(self.axes):
            rotation[row, "xyz".index(name[-1])] = -1 if name.startswith("-") else 1
        return rotation


class Map(OneMap):
    """`[magnet.map]`: a field that is known at many points. A plain path stands for a table with `file` alone."""

    add: list[OneMap] = Field([], max_length=20, description="Further maps, whose fields are added to this one's.")


class Polyline(Section):
    """`[[magnet.conductors.polylines]]`: a thin wire through points. Repeat the first point to close it."""

    current: Current = Field(description="Flows from the first point to the last.")
    points: Annotated[list[Position], Field(min_length=2)] | None = Field(
        None, description="The vertices, each [x, y, z] in the Cartesian frame."
    )
    file: FileName | None = Field(None, description="A table with columns x, y, z, in place of `points`.")

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        if table.get("points") is None and table.get("file") is None:
            yield Missing("points", "give either points or file")

    @model_validator(mode="after")
    def _one_of(self) -> Self:
        if self.points is not None and self.file is not None:
            raise BadKey("points", "give either points or file")
        return self


class CosTheta(Section):
    """`[magnet.conductors.cos_theta]`: saddle turns for the main order, on a tube bent along the orbit."""

    radius: PositiveLength = Field(description="The radius of the tube.")
    length: PositiveLength = Field(description="The arc length between the two ends.")
    end_length: PositiveLength = Field(description="How far each end reaches beyond that, at most.")
    turns: Count = Field(le=1000, description="Turns per pole.")
    current: Current = Field(description="In each turn. Positive gives a positive normal main harmonic.")

    @model_validator(mode="after")
    def _not_absurd(self) -> Self:
        if self.turns * self.length > 1e5 * self.radius:
            raise BadKey("length", "turns times length is more than 100,000 radii; check the units")
        return self


class Winding(Section):
    """`[magnet.conductors]`: thin conductors in air. Their fields add."""

    rings: list[tuple[Length, Length, Current]] = Field(
        [], description="Full circles coaxial with the bend, each [x, y, current], positive along +z."
    )
    polylines: list[Polyline] = Field([], description="Wires of straight segments.")
    cos_theta: CosTheta | None = Field(None, description="A generated winding.")

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.rings or self.polylines or self.cos_theta):
            raise ValueError("is empty; give rings, polylines or cos_theta")
        return self

    @field_validator("rings", mode="before")
    @classmethod
    def _triples(cls, rings: object) -> object:
        if isinstance(rings, list) and not all(isinstance(ring, list | tuple) and len(ring) == 3 for ring in rings):
            raise ValueError('each ring is [x, y, current], such as ["75 mm", "20 mm", "-38 kA"]')
        return rings
