"""A checked scenario, and the field and the probe that it describes.

What needs JAX is imported where it is used, so that a lab's file can be fitted with a scenario and without JAX.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.arrays import Float, namespace
from bench.errors import InputError, bad_key
from bench.fields.basis import UNIT, Basis, Kind, series_terms
from bench.fields.names import harmonic_index
from bench.notices import Notice
from bench.scenario.schema.magnet import Magnet
from bench.scenario.schema.probe import Position
from bench.scenario.schema.settings import Settings
from bench.sensors.corrections import Corrections
from bench.sensors.probe import Pose, Probe, mirrored
from bench.sensors.quadrature import Quadrature, multipole_quadrature, sagitta_of
from bench.signals.measurement import SINGLE
from bench.studies.calibration.record import ProbeCalibration

if TYPE_CHECKING:
    from bench.fields.field import Field
    from bench.fields.mapped import Mapped
    from bench.fields.orbit import Arc
    from bench.studies.expansion.aperture_clearance import SweptCoil
    from bench.studies.expansion.magnet import MagnetModel
    from bench.studies.expansion.path import OrbitOptions


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A magnet, a probe and what to do with them. Get one from `bench.load_scenario`."""

    name: str
    settings: Settings
    document: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    """The tables as they were written, units and all."""
    path: Path | None = None
    source: "Field | None" = dataclasses.field(default=None, repr=False)
    """The magnet's field, where it is not given by harmonics."""
    mapped: "Mapped | None" = dataclasses.field(default=None, repr=False)
    """The grid behind `source`, where that is a map."""
    files: tuple[Path, ...] = ()
    """The files that `source` and `calibration` were read from."""
    vertices: Mapping[str, Float[np.ndarray, "vertices 3"]] = dataclasses.field(default_factory=dict, repr=False)
    """What the file of each polyline holds, in m, by the file's name."""
    calibration: ProbeCalibration | None = dataclasses.field(default=None, repr=False)
    """What the file of `calibration.corrections` holds."""
    corrections: Corrections | None = dataclasses.field(default=None, repr=False)
    """What its parts do to the wires of `[probe]`."""

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files behind this scenario, which no output may replace."""
        return (self.path, *self.files) if self.path else self.files

    def error(self, key: str, cause: str) -> InputError:
        return bad_key(self.name, key, cause)

    def need(self, key: str) -> Any:
        """The value of a dotted key that the schema leaves optional, or an error that names it.

        A command has checked all its keys at once beforehand, by `schema/needs.py`.
        """
        value: Any = self.settings
        for part in key.split("."):
            value = getattr(value, part)
            if value is None:
                raise self.error(key, "missing, and needed for this")
        return value

    def with_probe_length(self, length: float) -> "Scenario":
        """The terms of its basis, and the truth of its source, follow from that length in m."""
        probe = self.need("probe").model_copy(update={"length": length})
        return dataclasses.replace(self, settings=self.settings.model_copy(update={"probe": probe}))

    @property
    def magnet(self) -> Magnet:
        return self.need("magnet")

    @cached_property
    def probe(self) -> Probe:
        """The winding, with a row of turns for each of `channels`, and with any `calibration`."""
        drawn = self.need("probe").build()
        if self.calibration is None or self.corrections is None:
            return drawn
        return self.corrections.of_probe(drawn, self.calibration.amounts)

    @property
    def forward_probe(self) -> Probe:
        """The winding as the studies take it, with the integrators' load.

        A reversed one is mirrored, and its turns are read backward.
        """
        probe = self.probe
        if (input_resistance := self.settings.acquisition.input_resistance) is not None:
            probe = self.need("probe").circuit.loaded(probe, input_resistance)
        return mirrored(probe) if self.settings.probe_reversed else probe

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.need("probe.channels"))

    @property
    def noise(self) -> Float[np.ndarray, "channels"]:
        """The standard deviation of one step's reading in V s, with the coils' thermal noise."""
        acquisition = self.settings.acquisition
        stated = [acquisition.noise.get(name, 0.0) for name in self.channels]
        noise = namespace(stated).array(stated)
        if acquisition.temperature is None:
            return noise
        step_time = self.need("imperfections.turn_time") / self.need("acquisition.steps")
        thermal = self.need("probe").circuit.thermal_noise(acquisition.temperature, step_time)
        return namespace(noise, thermal).hypot(noise, thermal)

    @property
    def positions(self) -> dict[str, Position]:
        """The lateral positions; a scenario that names none has one."""
        return self.settings.positions or {SINGLE: Position()}

    def pose(self, position: str | None = None) -> Pose:
        """Where the probe is at a named position; with none, `probe.offset` and `probe.roll` alone.

        A reversed probe has a yaw of pi. A `Pose` rolls before it yaws, so its roll has the opposite sign.
        """
        pose = self.forward_pose(position)
        return pose._replace(roll=-pose.roll, yaw=math.pi) if self.settings.probe_reversed else pose

    def forward_pose(self, position: str | None = None) -> Pose:
        """That of the `forward_probe`."""
        probe = self.need("probe")
        common = Pose(probe.offset[0], probe.offset[1], probe.roll)
        return self.positions[position].place.moved(common) if position else common

    @property
    def sagitta(self) -> float:
        """How far the probe's ends are from the orbit that touches its middle, in m."""
        return sagitta_of(self.need("probe.length"), self.magnet.curvature)

    def basis(self, kind: Kind | None = None, straight: bool = False) -> Basis:
        """The magnet's basis, or another kind on the same geometry."""
        magnet = self.magnet
        probe = self.settings.probe
        reach = self.settings.farthest_offset + probe.radius + self.sagitta if probe else 0.0
        curvature = 0.0 if straight else magnet.curvature
        terms = series_terms(curvature, 1.2 * max(reach, magnet.extent))
        return Basis(kind or magnet.basis, magnet.reference_radius, curvature, magnet.semi_axes, terms)

    @property
    def coefficients(self) -> Float[np.ndarray, "2 orders"]:
        """The magnet's harmonics in T, in its own basis; for a `source`, their mean over the probe."""
        if self.source is not None:
            return self._source_truth
        magnet = self.magnet
        units = {harmonic_index(name): value for name, value in magnet.harmonics.items()}
        units[int(magnet.skew), magnet.main_order - 1] = 1 / UNIT
        orders = 1 + max(column for _, column in units)
        rows = [[units.get((row, column), 0.0) for column in range(orders)] for row in range(2)]
        return namespace(rows).array(rows) * UNIT * self.need("magnet.main_field") / self.basis().shares(orders)

    @cached_property
    def _source_truth(self) -> Float[np.ndarray, "2 orders"]:
        from bench.studies.expansion.expand import mean_over_probe

        asked = self.settings.fit.orders
        orders = asked if isinstance(asked, int) else None
        if self.settings.probe is None:
            return mean_over_probe(self.magnet_model, length=0.0, nodes=1, orders=orders)
        return mean_over_probe(self.magnet_model, self.settings.probe.length, self.quadrature.axial, orders)

    @cached_property
    def source_warnings(self) -> tuple[Notice, ...]:
        """What is doubtful about a map on the probe's path."""
        if self.mapped is None:
            return ()
        from bench.studies.expansion.map_soundness import warnings_on_coil_path

        coil = self.swept_coil
        on_path = warnings_on_coil_path(self.mapped, coil.surface(angles=32, rings=31), coil.radius)
        return (*self.mapped.warnings, *on_path)

    @property
    def design_orbit(self) -> "Arc":
        """The circle of `magnet.bend_radius`, which runs on straight beyond `orbit.arc_length`."""
        from bench.fields.orbit import Arc

        return Arc(self.magnet.curvature, (self.settings.orbit.arc_length or math.inf) / 2)

    @property
    def orbit_options(self) -> "OrbitOptions":
        from bench.studies.expansion.path import OrbitOptions
        from bench.studies.expansion.tracking import Particle

        keys = self.settings.orbit
        return OrbitOptions(keys.range, Particle(keys.rigidity, keys.start, keys.angle) if keys.rigidity else None)

    @property
    def magnet_model(self) -> "MagnetModel":
        """The magnet as the studies along its orbit take it."""
        from bench.studies.expansion.magnet import MagnetModel

        return MagnetModel(
            name=self.name,
            field=self.field,
            mapped=self.mapped,
            basis=self.basis(),
            design_orbit=self.design_orbit,
            main_order=self.magnet.main_order,
            skew=self.magnet.skew,
            main_field=self.magnet.main_field,
        )

    @property
    def swept_coil(self) -> "SweptCoil":
        """The room that the probe takes up as it turns at each position."""
        from bench.studies.expansion.aperture_clearance import SweptCoil

        keys = self.need("probe")
        poses = [self.pose(name) for name in self.positions]
        first_wires, second_wires = self.probe.wires.swapaxes(0, 1)
        return SweptCoil(
            centres=np.array([complex(pose.dx, pose.dy) for pose in poses]),
            radius=keys.radius,
            length=keys.length,
            widest_loop=float(np.linalg.norm(second_wires - first_wires, axis=-1).max()),
        )

    @property
    def field(self) -> "Field":
        """The magnet's field: call it with Cartesian x, y, z in m."""
        from bench.fields.multipoles import Multipoles

        return Multipoles(self.basis(), self.coefficients) if self.source is None else self.source

    @cached_property
    def quadrature(self) -> Quadrature:
        """Enough nodes to integrate `field` over the probe."""
        if self.source is None:
            return multipole_quadrature(self.coefficients.shape[1], self.sagitta, self.need("probe").radius)
        from bench.studies.expansion.aperture_clearance import check_coil_on_map
        from bench.studies.expansion.coil_quadrature import coil_quadrature

        magnet, coil = self.magnet_model, self.swept_coil
        check_coil_on_map(magnet, coil, "probe", "the coil")
        return coil_quadrature(magnet, coil)
