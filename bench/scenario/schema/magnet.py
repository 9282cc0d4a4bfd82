"""The `[magnet]` table."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, StrictFloat, model_validator

from bench.fields.basis import Kind
from bench.fields.names import harmonic_index, is_harmonic
from bench.limits import MAX_ORDERS
from bench.scenario.schema.quantities import Count, FluxDensity, PositiveLength, Ratio
from bench.scenario.schema.section import BadKey, Missing, Section, Written
from bench.scenario.schema.sources import Map, Winding

SOURCES = "map", "conductors", "reconstruction"
ELLIPTIC_BASES: tuple[Kind, ...] = ("elliptic", "toroidal-elliptic")


def _harmonic_name(name: object) -> str:
    if not isinstance(name, str) or not is_harmonic(name):
        raise ValueError(f"{name!r} is not a harmonic; expected a name such as b3 or a2, order 1 being the dipole")
    if int(name[1:]) > MAX_ORDERS:
        raise ValueError(f"{name} is beyond the limit of {MAX_ORDERS} orders")
    return name


def _spreads(given: object) -> object:
    for units in given.values() if isinstance(given, dict) else [given]:
        if isinstance(units, bool) or not isinstance(units, int | float) or not 1e-9 <= units <= 1e9:
            raise ValueError(f"expected a positive number of units, or a table of them, got {units!r:.40}")
    return {_harmonic_name(name): units for name, units in given.items()} if isinstance(given, dict) else given


HarmonicName = Annotated[str, BeforeValidator(_harmonic_name)]


class Magnet(Section):
    """The magnet, and the basis in which its field is expressed."""

    basis: Kind = Field(description="The family of multipoles.")
    reference_radius: PositiveLength = Field(description="R, at which harmonics are quoted.")
    main_order: Count = Field(le=MAX_ORDERS, description="1 for a dipole, 2 for a quadrupole, and so on.")
    bend_radius: PositiveLength | None = Field(None, description="R_c. Absent in a straight magnet.")
    semi_axes: tuple[PositiveLength, PositiveLength] | None = Field(
        None,
        description="Horizontal and vertical half axis of the reference ellipse. The elliptic bases need it; "
        "in the others it marks the aperture over which the field's uncertainty is reported.",
    )
    bore_radius: PositiveLength | None = Field(
        None, description="No iron and no current lies this near the orbit. In a flat bore, half its height."
    )
    bore_half_width: PositiveLength | None = Field(
        None,
        description="Half the width of a flat bore, whose sides are half circles of `bore_radius`. "
        "Absent: the bore is wider than it is high by as much as `semi_axes` are.",
    )
    main_field: FluxDensity | None = Field(
        None,
        description="The main harmonic at R, needed to simulate. In an elliptic dipole, the uniform part E_1 / 2.",
    )
    skew: StrictBool = Field(False, description="The main harmonic is A_m, not B_m.")
    harmonics: dict[HarmonicName, Annotated[StrictFloat, Field(ge=-1e9, le=1e9)]] = Field(
        {}, description="`b3`, `a2`, ... in units of 1e-4 of `main_field`."
    )
    u_main_field: Ratio | None = Field(
        None,
        gt=0,
        description="The relative standard uncertainty of `main_field`. It makes this a reference magnet for "
        "`fit.calibrate`.",
    )
    u_harmonics: Annotated[float | dict[str, float] | None, PlainValidator(_spreads)] = Field(
        None,
        description="The same for `harmonics`, in units. One number stands for every harmonic, and those that are not "
        "listed are then zero. A table such as `{ b3 = 0.02 }` names those that are known.",
    )
    map: Map | None = Field(None, description="A field map in place of `harmonics`: a path, or a table.")
    conductors: Winding | None = Field(None, description="Conductors in place of `harmonics`.")
    reconstruction: str | None = Field(
        None, min_length=1, description="A file that `coilbench reconstruct --save` wrote, in place of `harmonics`."
    )

    @property
    def has_source(self) -> bool:
        """Whether the field is given by something other than harmonics."""
        return any(getattr(self, key) for key in SOURCES)

    @property
    def bore_flat(self) -> float:
        """By how much the bore's half width exceeds its radius, in m."""
        if self.bore_half_width and self.bore_radius:
            return self.bore_half_width - self.bore_radius
        return max(self.semi_axes[0] - self.semi_axes[1], 0.0) if self.semi_axes else 0.0

    @property
    def curvature(self) -> float:
        return 0.0 if self.bend_radius is None else 1 / self.bend_radius

    @property
    def extent(self) -> float:
        """How far the reference circle or ellipse reaches from the orbit, in m."""
        return max(self.reference_radius, *(self.semi_axes or (0.0,)))

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        if table.get("basis") in ELLIPTIC_BASES and "semi_axes" not in table:
            yield Missing("semi_axes", f"the {table['basis']} basis needs it")
        if "bore_half_width" in table and "bore_radius" not in table:
            yield Missing("bore_radius", "bore_half_width needs it")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.curvature * self.extent > 0.4:
            raise BadKey(
                "bend_radius",
                f"must be at least 2.5 times the reference_radius and semi_axes ({self.extent:g} m), "
                f"got {self.bend_radius:g} m",
            )
        if len(given := [key for key in ("harmonics", *SOURCES) if getattr(self, key)]) > 1:
            raise BadKey(given[1], f"the field is already given by magnet.{given[0]}; keep one of them")
        if self.u_main_field and not self.main_field:
            raise BadKey("u_main_field", "needs a main_field")
        if self.u_harmonics and self.has_source:
            raise BadKey("u_harmonics", "applies to magnet.harmonics, not to a map or conductors")
        if self.bore_flat < 0:
            raise BadKey("bore_half_width", "must be at least bore_radius")
        seen = set()
        for name, value in self.harmonics.items():
            if harmonic_index(name) == (int(self.skew), self.main_order - 1) and value != 1e4:
                raise BadKey(f"harmonics.{name}", "is the main harmonic, 10000 units by definition; set main_field")
            if name.lower() in seen:
                raise BadKey(f"harmonics.{name}", "is given twice")
            seen.add(name.lower())
        return self
