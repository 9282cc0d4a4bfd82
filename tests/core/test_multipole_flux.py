"""The flux of multipoles from circles and moments, against the integral over each loop's surface."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import Basis, Multipoles, Pose, Probe, Quadrature, flux
from bench.fields.basis import KINDS
from bench.sensors.circles import circles_for
from bench.sensors.flux import encoder_angles
from bench.sensors.multipole_flux import at_triggers, exact_series, flux_series, shaft_of, shaken_flux, sizes_at
from bench.sensors.probe import with_insets

R, ORDERS, STEPS = 0.04, 9, 7


def random_case(random, kind, printed):
    """From a straight magnet to a bend in which the sagitta is several times the coil's radius."""
    curvature = random.choice([0, 1, 1]) * 10 ** random.uniform(-3.5, 0)
    length = min(10 ** random.uniform(-1.3, 0.3), 0.5 / (curvature + 1e-9))
    coefficients = random.normal(size=(2, ORDERS)) * 10 ** random.uniform(-5, 0)
    coefficients[random.integers(2), random.integers(3)] = 1
    probe = Probe(random.uniform(-0.02, 0.02, (3, 2, 2)), random.normal(size=(2, 3)), length)
    probe = with_insets(probe, random.uniform(-0.05, 0.4, 3) * length if printed else None)
    out_of_line = random.normal(size=5) * 10 ** random.uniform(-4, -1.7, 5) * [5, 1, 1, 0.03, 5]
    pose = Pose(*random.normal(size=2) * 10 ** random.uniform(-4, -2), 0.3, *out_of_line * random.integers(2, size=5))
    return Multipoles(Basis(kind, R, curvature, (0.05, 0.03), terms=10), coefficients), probe, pose


@pytest.mark.parametrize("kind", KINDS)
def test_it_equals_the_surface_integral_to_its_tolerance_whatever_the_bend_and_the_pose(kind):
    random = np.random.default_rng(KINDS.index(kind))
    for _ in range(20):
        magnet, probe, pose = random_case(random, kind, printed=kind in ("toroidal", "elliptic"))
        shake = 10 ** random.uniform(-6, -3.3)
        moves = shake * random.uniform(-1, 1, (2, STEPS))

        def integral(dx, dy, magnet=magnet, probe=probe, pose=pose):
            moved = pose._replace(dx=pose.dx + dx, dy=pose.dy + dy)
            return np.asarray(flux(magnet, probe, moved, encoder_angles(STEPS), Quadrature(12, 24)))

        steady, curvature = integral(*0 * moves), magnet.basis.curvature
        size = np.abs(steady).max()
        assert_allclose(at_triggers(exact_series(magnet, probe, pose), STEPS)[:, :-1], steady, 0, 3e-12 * size)
        shaft = shaft_of(probe, pose, curvature)._replace(shake=shake)
        circles = circles_for(sizes_at(magnet, shaft.radius + shaft.offset), curvature, shaft, 1e-10)
        assert_allclose(shaken_flux(magnet, probe, pose, moves, circles), integral(*moves), 0, 3e-10 * size)


@pytest.mark.parametrize("kind", ["toroidal", "sector"])
def test_a_batch_gives_what_each_of_its_members_gives_alone(kind):
    random = np.random.default_rng(5)
    magnet, probe, pose = random_case(random, kind, printed=True)
    curvatures, rolls = np.array([[0.02], [0.03]]), random.normal(size=700)
    wires = probe.wires + 1e-4 * random.normal(size=(2, 1, 3, 2, 2))
    circles = circles_for(np.ones(ORDERS), 0.03, shaft_of(probe, pose, 0.03), 1e-6)

    def series(curvature, wires, roll):
        field = magnet._replace(basis=Basis(kind, R, curvature, terms=6))
        return flux_series(field, probe._replace(wires=wires), pose._replace(roll=roll), circles)

    together = series(curvatures, wires, rolls)
    for row, column in ((0, 0), (1, 3), (1, 699)):
        assert_allclose(together[row, column], series(curvatures[row, 0], wires[row, 0], rolls[column]), 0, 1e-15)


def test_a_high_order_of_a_small_coil_keeps_its_digits():
    coil = Probe(np.array([[[0.002, 0.0], [0.007, 0.001]]]), np.ones((1, 1)), 0.5)
    series = exact_series(Multipoles(Basis("circular", R), np.eye(60)[29].reshape(2, 30)), coil, Pose())
    assert series[0, 30] == pytest.approx(coil.sensitivity(30, R)[0, 29], rel=1e-11, abs=0)
