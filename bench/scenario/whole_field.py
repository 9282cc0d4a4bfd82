"""The field along the orbit of a scenario's magnet, or of a reconstruction, for an export with its ends."""

import numpy as np

from bench.errors import InputError
from bench.fields.bore import BoreField, Section
from bench.fields.charges import Charges
from bench.fields.orbit import Arc
from bench.scenario.scenario import Scenario
from bench.studies.expansion.result import Expansion
from bench.studies.lattice.along import WholeField
from bench.studies.reconstruction.design import DesignModel, design_on
from bench.studies.reconstruction.result import Reconstruction
from bench.studies.reconstruction.wall import Wall

_SHARE_OF_BORE = 0.6
"""The field is exported out to the reference radius, but to no more than this share of the bore."""
_MOST_RADII = 400


def field_of_scenario(scenario: Scenario, expansion: Expansion) -> WholeField:
    """A map goes through the wall of a reconstruction, and so obeys Maxwell's equations."""
    if scenario.settings.orbit.rigidity:
        raise scenario.error("orbit.rigidity", "an export follows circles and straights; state orbit.arc_length")
    field, magnet, orbit = scenario.field, scenario.magnet, scenario.design_orbit
    span = float(expansion.path.ends[0]), float(expansion.path.ends[1])
    radius = min(*expansion.path.semi_axes, _SHARE_OF_BORE * (magnet.bore_radius or np.inf))
    if span[1] - span[0] > _MOST_RADII * radius:
        raise scenario.error("orbit.range", f"must span at most {_MOST_RADII * radius:.3g} m for an export with ends")
    if isinstance(field, BoreField):
        return WholeField(field.charges, orbit, span, min(radius, _SHARE_OF_BORE * field.bore.section.radius))
    if scenario.mapped is not None:
        if scenario.mapped.midplane:
            raise scenario.error("magnet.map", "holds one horizontal plane, and an export with ends needs the bore")
        bore = Section(scenario.need("magnet.bore_radius"), magnet.bore_flat)
        wall = Wall.around(orbit, span, bore, radius, expansion.result.orders)
        design = design_on(wall, DesignModel(field, scenario.magnet_model.covers), np.zeros(6))
        assert design is not None
        field = Charges(wall.places, wall.strengths(design.amplitudes))
    return WholeField(field, orbit, span, radius)


def field_of_reconstruction(result: Reconstruction, random: np.random.Generator | None) -> WholeField:
    """With `random`, that of a magnet that its uncertainty allows."""
    (places, strengths), bore, _ = result.field
    curvature = float(result.integrals.basis.curvature)
    headings = np.abs(np.asarray(bore.frames[2]))
    runs_straight = curvature and (headings < curvature * np.abs(bore.s) - 1e-12).any()
    orbit = Arc(curvature, float(headings.max()) / curvature if runs_straight else np.inf)
    if not np.allclose(orbit.at(bore.s), bore.frames, atol=1e-9):
        raise InputError(f"{result.integrals.source}: has a tracked orbit; an export follows circles and straights")
    if random is not None:
        draws = result.deviations.shape[1]
        strengths = strengths + result.deviations @ random.standard_normal(draws) / np.sqrt(draws)
    radius = min(float(result.integrals.basis.reference_radius), _SHARE_OF_BORE * bore.section.radius)
    return WholeField(Charges(places, strengths), orbit, result.span, radius)
