"""A small instance of every field and every sensor. No number in one is zero, so that each has an effect."""

import numpy as np
from small_bench import PROBE, QUADRATURE, R

import bench
from bench.fields.basis import KINDS
from bench.fields.bore import Bore, BoreField, Section
from bench.fields.charges import Charges
from bench.fields.conductors import Conductors
from bench.fields.maps import FieldMap, FittedField, GridFrame, SummedField
from bench.fields.orbit import Arc, Seen
from bench.fields.spline import Spline
from bench.fields.turned import Turned
from bench.inference.whitening import Whitened
from bench.sensors.arrangements import Arrangements
from bench.sensors.arrangements import Geometry as Standing
from bench.sensors.certificate import Certificate
from bench.sensors.coil_harmonics import CoilHarmonics, CorrectedCoil, StraightCoil
from bench.sensors.corrections import Corrections
from bench.sensors.cross_section import CrossSection
from bench.sensors.imperfections import Geometry, Wave
from bench.sensors.probe import Place, mirrored
from bench.sensors.readout import Readout
from bench.sensors.rotating_coil import RotatingCoil
from bench.sensors.search_coil import SearchCoil
from bench.sensors.tabulated import CoilResponse, TabulatedCoil
from bench.sensors.turned_coil import TurnedCoil
from bench.studies.design.source_polynomial import PolynomialField
from bench.studies.stations.station import MeanSection


def random(*shape, size=1.0):
    return size * np.random.default_rng(shape).normal(size=shape)


def multipoles(kind):
    return bench.Multipoles(bench.Basis(kind, R, 0.5, (0.024, 0.015), terms=4), random(2, 3))


def field_map():
    axes = [np.linspace(-0.04, 0.04, 5)] * 3
    spline = Spline.through(axes, random(5, 5, 5, 3), [3, 3, 2])
    mirrored_in_y = np.array([[0.0, 0, 0], [-1, 1, -1], [0, 0, 0]])
    return FieldMap(spline, GridFrame(Arc(0.5, 0.01), 0.1), np.array([[-0.04, 0.04]] * 3), mirrored_in_y)


def rotating_coil():
    def wave(order, *components):
        return (Wave(order, random(2, *components, size=1e-3), 0.3),)

    geometry = Geometry(
        wire_position=random(2, 2, 2, size=1e-4),
        coil_area=random(2, size=0.01),
        winding_section=np.full((2, 2), 1e-3),
        offset=random(2, size=1e-3),
        roll=0.02,
        pitch=0.01,
        yaw=-0.02,
        axial_position=0.03,
        sag=1e-3,
        twist=0.1,
        transverse_vibration=wave(1, 2),
        bend_radius=0.3,
    )
    readout = Readout(wave(2), wave(1), random(9, size=1e-3), wave(1), wave(2), random(2, size=0.01), 0.02, 1e-3)
    sizes = {"coil_of_loop": (0, 1), "steps": 8, "samples": 12, "quadrature": QUADRATURE}
    return RotatingCoil(probe=PROBE, pose=POSE, gain=1.1, geometry=geometry, readout=readout, turn_time=0.5, **sizes)


def tabulated_coil():
    straight = bench.Basis("circular", R)
    response = CoilResponse(straight, PROBE.sensitivity(3, R), None, radius=0.016, harmonics=3)
    table = response.tabulate(np.column_stack([POSITIONS.dx + POSE.dx, POSITIONS.dy + POSE.dy]), movable=True)
    return TabulatedCoil(table=table, pose=POSE, positions=POSITIONS, harmonics=3)


def turned_coil():
    coils = [StraightCoil(probe=probe, pose=POSE, positions=POSITIONS) for probe in (PROBE, mirrored(PROBE))]
    once, never = np.array([False, True]), np.zeros(2, bool)
    return TurnedCoil(
        coil=coils[0],
        mirrored_coil=coils[1],
        arrangements=Arrangements(*POSITIONS, never, np.array([0.2, 1.0]), once, np.array([1.0, -0.9]), never),
        pose=Standing(*random(6, size=1e-3)),
        remounting=random(2, 3, size=1e-3),
        mounting=np.eye(2),
        field_errors=random(2, size=0.01),
        main_seen=random(2, 2),
        **dict(zip(("false_harmonics", "false_in_quadrature", "remanent", "stray"), random(4, 2, 3), strict=True)),
    )


MULTIPOLES = multipoles("toroidal")
POSE = bench.Pose(1e-3, -5e-4, 0.1, 0.02, 0.01, -0.01, 2e-4, 0.05)
POSITIONS = Place(*np.array([[1e-3, 2e-3, 0.02, 1.1], [-4e-3, 1e-3, -0.03, 0.9]]).T)
SEGMENTS = bench.Segments(random(3, 3, size=0.1), random(3, 3, size=0.1)[::-1] + 0.05, random(3, size=100))
RINGS = bench.Rings(np.array([0.05, -0.04]), np.array([0.02, 0.03]), np.array([100.0, -60.0]), 0.5)
CHARGES = Charges(0.3 + random(3, 4, size=0.03), random(4, size=0.1))
ORBIT = Arc(0.5).at(np.array([-0.1, 0.05]))

FIELDS = {
    **{kind: lambda kind=kind: multipoles(kind) for kind in KINDS},
    "segments": lambda: SEGMENTS,
    "rings": lambda: RINGS,
    "conductors": lambda: Conductors(SEGMENTS, RINGS),
    "map": field_map,
    "fitted map": lambda: FittedField(CHARGES, Arc(0.5, 2.0), Section(0.2, 0.01), (-0.5, 0.6), 0.15, 1.1),
    "summed maps": lambda: SummedField((field_map(),), (0.2,)),
    "charges": lambda: CHARGES,
    "bore": lambda: BoreField(CHARGES, Bore.along(Arc(0.5), (-1.0, 1.1), Section(0.2, 0.01)), (-0.5, 0.6)),
    "seen": lambda: Seen(MULTIPOLES, 1e-3, 0.1, 0.05),
    "turned": lambda: Turned(MULTIPOLES, 1e-3, -2e-3, 0.4, -1.0, 0.9),
    "mean section": lambda: MeanSection(Seen(MULTIPOLES, *ORBIT), np.array([0.4, 0.6])),
    "polynomial": lambda: PolynomialField(random(3, 5, 3, 3), random(2, size=1e-3), np.array([0.02, 0.01]), 0.1),
}
SENSORS = {
    "rotating coil": rotating_coil,
    "coil harmonics": lambda: CoilHarmonics(
        probe=PROBE,
        pose=POSE,
        positions=POSITIONS,
        channel_gain=np.array([1.0, 1.02]),
        harmonics=4,
        samples=12,
        quadrature=QUADRATURE,
    ),
    "straight coil": lambda: StraightCoil(
        probe=PROBE, pose=POSE, positions=POSITIONS, channel_gain=np.array([1.0, 1.02])
    ),
    "corrected coil": lambda: CorrectedCoil(
        SENSORS["straight coil"](),
        Corrections(random(3, 2, 2, size=1e-3), random(3, 2, size=0.1), random(2, 3, size=0.1).T),
        random(3),
    ),
    "certificate": lambda: Certificate(random(4, 6)),
    "turned coil": turned_coil,
    "tabulated coil": tabulated_coil,
    "whitened": lambda: Whitened(tabulated_coil(), random(24, 24)),
    "hall points": lambda: bench.HallPoints(random(4, 3, size=0.01), random(2, 3), np.array([1.01, 0.98]), 0.1),
    "cross-section": lambda: CrossSection(random(4, size=0.01), random(4, size=0.01)[::-1], 1e-3, 0.1, 0.05),
    "search coil": lambda: SearchCoil(random(3, size=0.01), 4e-3, *ORBIT, np.full(2, 0.5), np.array([0.1, 0.2])),
}
