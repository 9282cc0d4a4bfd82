"""The studies of a probe with printed spirals: each of them counts the ends of the traces."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.results.design import wire_columns
from bench.formats.scenarios.files import from_document
from bench.precision import jax, jnp
from bench.scenario.design.freedoms import candidate_of
from bench.studies.design.layout import layout, spiral_rule
from bench.studies.design.verdict import overlap_warnings

CASE = Path(__file__).parents[1] / "faults" / "probes" / "pcb-spiral-ends"
SPIRAL = {"turns": 4, "inner_radius": 0.002, "outer_radius": 0.02, "pitch": 2e-3}
BOARD = {
    "magnet": {"basis": "sector", "reference_radius": 0.02, "main_order": 1, "main_field": 1.0},
    "probe": {"length": 0.06, "coils": {"A": SPIRAL}, "channels": {"absolute": "A"}},
    "acquisition": {"steps": 16, "turns": 2, "noise": {"absolute": 1e-9}},
    "fit": {"orders": 3},
    "design": {"goal": "error", "vary": ["length"], "targets": {"b3": 1.0}, "constraints": {"length": [0.001, 0.1]}},
}


def board(changes=None):
    return from_document(BOARD, "board", changes=changes)


def area(length, pitch):
    return sum((length - 2 * k * pitch) * (0.018 - 2 * k * pitch) for k in range(4))


def test_each_turn_by_itself_gives_the_main_field():
    assert_allclose(bench.analyse_turns(CASE / "signal.csv", CASE / "scenario.toml")["B2"].mean(), 0.4, rtol=1e-5)


def test_the_table_of_wires_has_the_length_of_each():
    (columns,) = wire_columns(board({"probe.coils.A.layers": [0.0, 0.001]}))
    assert_allclose(1e3 * columns["length [m]"], 2 * [60, 60, 56, 56, 52, 52, 48, 48])


@pytest.mark.parametrize(("traces", "layers"), [(1, 1), (1, 3), (2, 1), (2, 4), (3, 2), (7, 4), (30, 1), (30, 8)])
def test_three_loops_have_the_moments_of_a_spiral_weighted_by_length(traces, layers):
    along, heights = np.arange(traces) - (traces - 1) / 2, 0.8 * (np.arange(layers) - (layers - 1) / 2)
    nodes, shares = map(np.asarray, spiral_rule(float(traces), 1.0, heights.var(), 50.0))
    for power in range(5 if layers == 1 else 4):
        exact = np.mean((50 - 2 * along) * (along + 1j * heights[:, None]) ** power)
        assert shares * (50 - 2 * nodes) @ nodes**power == pytest.approx(exact, abs=1e-9 * (traces + 6) ** power)


def test_the_search_sees_the_flux_of_the_traces_in_a_bend():
    scenario = board({"magnet.bend_radius": 0.3, "magnet.harmonics.b2": 1e4})
    lumped = jax.jit(lambda: layout(candidate_of(scenario)).probe)()
    exact = bench.signal(scenario.field, scenario.probe, bench.Pose(), 16)
    assert_allclose(bench.signal(scenario.field, lumped, bench.Pose(), 16), exact, atol=1e-8 * np.abs(exact).max())


def test_the_search_has_finite_slopes_at_one_trace_on_one_layer():
    def size(traces, layer_variance):
        nodes, shares = spiral_rule(traces, 1.0, layer_variance, 50.0)
        return shares * (50 - 2 * nodes) @ (10 + nodes) ** 2

    # The mean of (50 - 2 t) (10 + t + iy)^2 is 5000 + 10 var(t) - 50 var(y), with var(t) = (traces^2 - 1) / 12.
    assert_allclose(jax.jit(jax.grad(size, (0, 1)))(1.0, 0.0), [10 / 6, -50], rtol=1e-2)


@pytest.mark.parametrize(
    ("changes", "warned"),
    [({}, True), ({"layers": [0.001]}, False), ({"inner_radius": -0.005, "outer_radius": 0.001}, False)],
    ids=["nested", "on another layer", "side by side"],
)
def test_a_printed_coil_inside_another_is_warned_of(changes, warned):
    inner = {"turns": 1, "inner_radius": 0.01, "outer_radius": 0.012, "pitch": 1e-3} | changes
    warnings = list(overlap_warnings(candidate_of(board({"probe.coils.B": inner})), "AB"))
    assert [each.code for each in warnings] == warned * ["coil-ends-overlap"]


@pytest.mark.long
def test_the_predicted_noise_follows_the_area_as_length_and_pitch_are_traced():
    def noise(numbers):
        return jnp.log(bench.predict(board(), numbers).uncertainty[0, 0])

    slopes = jax.jit(jax.grad(noise))({"probe.length": 0.05, "probe.coils.A.pitch": 1.5e-3})
    expected = jax.grad(lambda *sizes: -jnp.log(area(*sizes)), (0, 1))(0.05, 1.5e-3)
    assert_allclose([slopes["probe.length"], slopes["probe.coils.A.pitch"]], expected, rtol=1e-8)


@pytest.mark.long
def test_a_short_probe_gets_no_more_traces_than_its_length_holds():
    """Nine would fit between the radii, and five fit into the length."""
    short = {"probe.length": 0.01, "probe.coils.A.pitch": 1e-3, "design.vary": ["turns"], "design.targets": {"b1": 1.0}}
    result = bench.design(board(short | {"design.constraints": {"wire_spacing": 5e-4, "total_turns": 20}}))
    assert result.scenario.settings.probe.coils["A"].turns == 5
    assert result.scan.lengths.min() > 0.008 and np.isfinite(result.scan.total).all()


@pytest.mark.long
def test_a_range_of_lengths_that_cannot_hold_the_traces_is_refused():
    with pytest.raises(bench.InputError, match="length and the room that the ends of the printed traces need conflict"):
        bench.design(board({"design.constraints.length": [0.001, 0.01]}))


@pytest.mark.long
def test_the_ends_of_a_spiral_are_not_taken_for_curvature_at_a_station():
    changes = {"magnet.bend_radius": None, "probe.coils.A": SPIRAL, "fit.orders": 3, "stations.search_coil": None}
    in_the_end = {"stations.count": 3, "stations.spacing": "350 mm"}
    survey = bench.stations(bench.load_scenario("cos-theta", changes | in_the_end))
    assert np.abs(survey.errors["curvature"]).max() < 1e-6 * np.abs(survey.errors["non_uniform"]).max()
