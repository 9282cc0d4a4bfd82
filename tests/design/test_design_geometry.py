"""The parts of the search, each against brute force or another code."""

import numpy as np
import pytest
from design_cases import bore_gap, least_wire_distance, straight
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from bench.precision import jax
from bench.scenario.design.freedoms import candidate_of
from bench.studies.design.aperture_clearance import largest_shaft
from bench.studies.design.bands import band_rule
from bench.studies.design.descent import descend
from bench.studies.design.layout import coil_of_loop, layout
from bench.studies.design.region import Region
from bench.studies.design.wire_clearance import axis_distances, corner_radii, wire_gaps

COILS = {
    "P": {"turns": 5, "inner_radius": 0.006, "outer_radius": 0.017, "pitch": 4e-4, "layers": [-6e-4, 0.0, 6e-4]},
    "Q": {"turns": 3, "inner_radius": 0.004, "outer_radius": 0.012, "pitch": 5e-4, "angle": 2.0},
    "R": {"turns": 9, "inner_radius": -0.002, "outer_radius": 0.003, "angle": -1.0},
    "T": {"turns": 7, "radius": 0.018, "opening": 0.5, "angle": 3.0},
    "W": {"turns": 2, "wires": [[0.001, -0.01], [0.008, -0.012]], "angle": 0.1},
}
_band_rule = jax.jit(band_rule)


@given(st.integers(1, 40), st.integers(1, 8), st.floats(0.1, 3.0))
def test_three_loops_have_the_moments_of_all_traces(traces, layers, spacing):
    heights = spacing * (np.arange(layers) - (layers - 1) / 2)
    places = (np.arange(traces) - (traces - 1) / 2 + 1j * heights[:, None]).ravel()
    nodes, shares = map(np.asarray, _band_rule(float(traces), 1.0, heights.var()))
    for power in range(6 if layers == 1 else 4):
        assert shares @ nodes**power == pytest.approx(np.mean(places**power), abs=1e-10 * (traces + 24) ** power)


def test_layout_has_the_sensitivities_and_distances_of_the_scenario():
    scenario = straight({"probe.coils": COILS, "probe.channels": {"absolute": "P - 2 * Q + R", "other": "T + W"}})

    @jax.jit
    def measures():
        built = layout(candidate_of(scenario))
        return built.probe, *(each(built.coils) for each in (corner_radii, axis_distances, wire_gaps))

    probe, radii, nearest, gaps = jax.tree.map(np.asarray, measures())
    exact, distances = scenario.probe.sensitivity(7, 0.02), np.linalg.norm(scenario.probe.wires, axis=-1)
    assert len(probe.wires) == len(coil_of_loop(candidate_of(scenario)))
    np.testing.assert_allclose(probe.sensitivity(7, 0.02)[:, :4], exact[:, :4], rtol=1e-12)
    np.testing.assert_allclose(probe.sensitivity(7, 0.02), exact, rtol=1e-3)
    assert (radii.max(), nearest.min()) == pytest.approx((distances.max(), distances.min()), rel=1e-12, abs=0)
    assert gaps.min() == pytest.approx(least_wire_distance(scenario), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("inner", "outer", "gap"),
    [(0.017, 0.025, 0.001), (0.006, 0.0125, 0.0015), (0.010, 0.025, -0.006)],
    ids=["apart", "nested", "crossed"],
)
def test_printed_coils_may_not_cross(inner, outer, gap):
    board = {"turns": 2, "pitch": 0.002}
    coils = {
        "T": board | {"inner_radius": 0.001, "outer_radius": 0.016},
        "U": board | {"inner_radius": inner, "outer_radius": outer},
    }
    scenario = straight({"probe.coils": coils})
    least = jax.jit(lambda: wire_gaps(layout(candidate_of(scenario)).coils).min())()
    assert least == pytest.approx(gap)


@pytest.mark.parametrize("rectangle", [False, True])
def test_the_largest_shaft_just_touches_a_curved_bore(rectangle):
    random, bore = np.random.default_rng(1), (0.05, 0.03)
    largest = jax.jit(lambda at, length, radius: largest_shaft(at[None], length, radius, 1.0, bore, rectangle).min())
    for x, y, length in random.uniform((-0.03, -0.006, 0.05), (0.02, 0.006, 0.35), (5, 3)).tolist():
        radius = 0.01
        for _ in range(4):
            radius = float(largest(np.array([x, y]), length, radius))
        scenario = straight({"magnet.bend_radius": 1.0, "probe.offset": [x, y], "probe.length": length})
        assert -1e-8 < bore_gap(scenario, radius, bore, rectangle) < 5e-6


@pytest.mark.parametrize("seed", range(6))
def test_descent_reaches_what_slsqp_does(seed):
    random = np.random.default_rng(seed)
    matrix, wanted, planes = random.normal(size=(9, 6)), 3 * random.normal(size=9), random.normal(size=(5, 6))

    def cost(x):
        return np.sum((matrix @ x - wanted) ** 2) / 20, matrix.T @ (matrix @ x - wanted) / 10

    def rows(x):
        return np.r_[planes @ x + 0.2, 1 - x @ x], np.r_[planes, -2 * x[None]]

    region = Region(rows, np.array(list("abcdef")), np.arange(6) == 0, np.zeros(6), np.ones(6, bool))
    found = descend(cost, region, region.project(random.normal(size=6)), 1e-10)
    stated = [{"type": "eq", "fun": lambda x: rows(x)[0][:1]}, {"type": "ineq", "fun": lambda x: rows(x)[0][1:]}]
    other = minimize(cost, np.zeros(6), jac=True, constraints=stated, method="SLSQP", tol=1e-13)
    assert found.converged and rows(found.point)[0].min() > -1e-11
    assert found.cost == pytest.approx(other.fun, rel=1e-7)
    assert np.all(np.diff(found.history) <= 0)


def test_a_conflict_leaves_out_the_constraints_that_have_no_part_in_it():
    slopes, levels = np.array([[1.0, 0], [0, 1], [-1, -1], [1, -1], [0, -1]]), np.array([-1, -1, 1.5, 5, 9])
    region = Region(
        lambda x: (slopes @ x + levels, slopes), np.array(list("abcde")), levels > 99, 0 * levels, np.ones(2, bool)
    )
    assert region.project(np.zeros(2)) is None
    assert region.conflict([np.zeros(2)]) == ["a", "b", "c"]
