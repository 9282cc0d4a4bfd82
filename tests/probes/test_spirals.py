"""Printed spirals: each trace is two pitches shorter than the one outside it."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.scenarios.files import from_document
from bench.precision import jax
from bench.sensors.imperfections import Geometry, wound
from bench.sensors.quadrature import Quadrature
from bench.signals.measurement import Record

CASE = Path(__file__).parents[1] / "faults" / "probes" / "pcb-spiral-ends"
R, LENGTH, PITCH, TRACES, HEIGHTS = 0.02, 0.06, 2e-3, 4, (-1e-3, 1e-3)
SPIRAL = {"turns": TRACES, "inner_radius": 0.002, "outer_radius": 0.02, "pitch": PITCH, "layers": list(HEIGHTS)}
BOARD = {
    "magnet": {"basis": "sector", "reference_radius": R, "main_order": 1, "main_field": 1.0},
    "probe": {
        "length": LENGTH,
        "coils": {"A": SPIRAL, "B": {"turns": 3, "inner_radius": -0.015, "outer_radius": -0.004}},
        "channels": {"absolute": "A", "other": "A - B"},
    },
    "acquisition": {"steps": 32, "turns": 2, "noise": {"absolute": 1e-12, "other": 1e-12}},
    "fit": {"orders": 4},
}
ANGLES = np.array([0.0, 0.7, 2.1, 4.0])


def board(changes=None):
    return from_document(BOARD, "board", changes=changes)


def rectangles(length=LENGTH, pitch=PITCH):
    """Wire 1 and wire 2 as x + iy, the length, and the turns in each channel."""
    for height in HEIGHTS:
        for k in range(TRACES):
            yield complex(0.002 + k * pitch, height), complex(0.02 - k * pitch, height), length - 2 * k * pitch, (1, 1)
    yield -0.015 + 0j, -0.004 + 0j, length, (0, -3)


def sensitivity(orders, **sizes):
    n = np.arange(1, orders + 1)
    return sum(
        np.outer(turns, length * R / n * ((second / R) ** n - (first / R) ** n))
        for first, second, length, turns in rectangles(**sizes)
    )


def circulation(potential, angle, sag=0.0, twist=0.0, dz=0.0):
    """The flux in each channel, as the line integral of a vector potential round each trace."""
    nodes, weights = np.polynomial.legendre.leggauss(24)

    def in_space(place, z):
        turned = place * np.exp(1j * (angle + twist * z / LENGTH))
        return np.array([turned.real, turned.imag - sag * (1 - (2 * z / LENGTH) ** 2), z + dz])

    def along(start, end):
        def at(t):
            return in_space(*(a + (b - a) * (t + 1) / 2 for a, b in zip(start, end, strict=True)))

        tangent = (at(nodes + 1e-4) - at(nodes - 1e-4)) / 2e-4
        return np.sum(np.array(potential(*at(nodes))) * tangent, axis=0) @ weights

    total = np.zeros(2)
    for first, second, length, turns in rectangles():
        corners = [(first, -length / 2), (first, length / 2), (second, length / 2), (second, -length / 2)]
        total += np.array(turns) * sum(map(along, corners, corners[1:] + corners[:1]))
    return total


def in_a_bend(bend):
    """The potential of B_y = 1 + 5 (rho^2 - bend^2 - 2 y^2), which solves Maxwell's equations, and that field."""

    def potential(x, y, z):
        half = (1 - 5 * bend**2 - 10 * y**2) / 2 + 5 * ((x + bend) ** 2 + z**2) / 4
        return half * z, 0 * x, -half * (x + bend)

    def field(x, y, z):
        return 10 * y * (x + bend), 1 + 5 * ((x + bend) ** 2 + z**2 - bend**2 - 2 * y**2), 10 * y * z

    return potential, jax.tree_util.Partial(field)


def in_an_end():
    """A dipole that falls off along z, with a solenoid's field."""

    def potential(x, y, z):
        return -0.2 * y, 0.2 * x, -x / (1 + (z / 0.05) ** 2)

    def field(x, y, z):
        return 0 * x, 1 / (1 + (z / 0.05) ** 2) + 0 * x, 0.4 + 0 * x

    return potential, jax.tree_util.Partial(field)


def test_the_measurement_of_a_real_spiral_gives_the_main_field():
    truth = json.loads((CASE / "truth.json").read_text())
    result = bench.fit(CASE / "signal.csv", CASE / "scenario.toml")
    expected = np.array([truth["B"], truth["A"]])[:, :15]
    assert result.status == "ok"
    assert np.abs(result.coefficients - expected).max() < 1e-5 * truth["B"][1]


def test_k_n_is_the_sum_over_rectangles_of_their_own_lengths():
    assert_allclose(board().probe.sensitivity(8, R), sensitivity(8), rtol=1e-12)


@pytest.mark.parametrize("pair", [in_a_bend(0.3), in_an_end()], ids=["bend", "end"])
def test_the_flux_is_the_circulation_of_the_vector_potential(pair):
    potential, field = pair
    for shaft in ({"sag": 0.0, "twist": 0.0, "dz": 0.0}, {"sag": 2e-3, "twist": 0.3, "dz": 0.02}):
        found = bench.flux(field, board().probe, bench.Pose(**shaft), ANGLES, Quadrature(4, 16))
        expected = np.transpose([circulation(potential, angle, **shaft) for angle in ANGLES])
        assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_a_fit_in_a_bend_tells_probes_apart_that_differ_only_in_their_ends():
    bend, (potential, _) = 0.3, in_a_bend(0.3)
    linked = np.transpose([circulation(potential, angle) for angle in 2 * np.pi * np.arange(32) / 32])
    readings = linked - np.roll(linked, -1, axis=1)
    printed = board({"magnet.bend_radius": bend})
    wires = [[wire.real, wire.imag] for loop in list(rectangles())[:-1] for wire in loop[:2]]
    square = board({"magnet.bend_radius": bend, "probe.coils.A": {"turns": 1, "wires": wires}})
    record = Record(dict(zip(printed.channels, readings[:, None], strict=True)), turns=np.arange(1))
    measurement = bench.Measurement("traces", {"": record})
    truth = [[1, 10 * bend * R, 5 * R**2, 0], [0, 0, 0, 0]]
    assert abs(bench.fit(measurement, square).coefficients[0, 0] - 1) > 0.01
    assert_allclose(bench.fit(measurement, printed).coefficients, truth, atol=1e-8)
    found = bench.estimate(readings, printed.probe, bench.Pose(), printed.basis(), 4)
    assert_allclose(found.coefficients, truth, atol=1e-8)


def test_errors_of_the_winding_leave_the_ends_where_they_are():
    errors = Geometry(coil_area=np.array([0.01, 0.01]), winding_section=np.full((2, 2), 1e-4))
    built = wound(board().probe, errors, [0] * 8 + [1])
    assert_allclose(built.sensitivity(3, R), 1.01 * sensitivity(3), rtol=1e-10)


def test_the_formula_for_g_has_the_sagitta_of_each_trace():
    changes = {"magnet.bend_radius": 1000.0, "probe.coils.A.layers": None}
    validation = bench.validate(board(changes))
    assert np.abs(validation.simulated - validation.analytic).max() < 1e-8


def test_the_probe_of_a_scenario_is_still_three_things():
    probe = board().probe
    wires, turns, length = probe
    assert isinstance(probe, bench.Probe) and length == probe.length == LENGTH
    assert wires.shape == (9, 2, 2) and turns.tolist() == [[1] * 8 + [0], [1] * 8 + [-3]]
    assert type(board({"probe.coils.A.pitch": None}).probe) is bench.Probe


@pytest.mark.parametrize(
    "copied",
    [copy.deepcopy, lambda probe: pickle.loads(pickle.dumps(probe)), lambda probe: jax.tree.map(np.array, probe)],
)
def test_a_copy_with_another_length_keeps_the_ends(copied):
    probe = copied(board().probe)._replace(length=0.1)
    assert_allclose(probe.sensitivity(3, R), sensitivity(3, length=0.1), rtol=1e-12)


def test_traces_that_do_not_fit_into_the_length_are_refused():
    assert board({"probe.length": "12.1 mm"}).probe.length == pytest.approx(0.0121)
    with pytest.raises(bench.InputError, match=r"probe\.length: the 4 nested traces of coil A do not fit into 0.012 m"):
        board({"probe.length": "12 mm"})
