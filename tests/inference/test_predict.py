"""`predict` against the budget of a scenario that is loaded with the same numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.scenarios.files import from_document
from bench.precision import jax, jnp

RICH = {
    "magnet": {
        "basis": "toroidal-elliptic",
        "reference_radius": 0.02,
        "semi_axes": [0.022, 0.016],
        "bend_radius": 20.0,
        "main_order": 1,
        "main_field": 1.5,
        "harmonics": {"a2": -20.0, "b3": 50.0, "b4": 10.0},
    },
    "probe": {
        "length": 0.3,
        "offset": [2e-4, -1e-4],
        "roll": 0.01,
        "coils": {
            "A": {"turns": 2, "inner_radius": 0.008, "outer_radius": 0.016, "pitch": 5e-4, "layers": [1e-3]},
            "T": {"turns": 5, "radius": 0.015, "opening": 0.6, "angle": 0.4},
            "W": {"turns": 3, "wires": [[-0.004, 0.001], [0.005, -0.002]]},
        },
        "channels": {"first": "A", "second": "T - W"},
    },
    "positions": {"only": {"offset": [1e-3, 5e-4], "gain": 1.01, "roll": 0.02}},
    "acquisition": {"steps": 16, "turns": 4, "noise": {"first": 2e-7, "second": 1e-7}},
    "imperfections": {
        "coil_area": {"half_width": 3e-3, "on": "T"},
        "offset": {"value": [5e-5, 2e-5], "sigma": [2e-5, 1e-5]},
        "torsional_vibration": {"value": 1e-4, "order": 2, "phase": 0.3},
        "integrator_offset": {"sigma": 1e-4},
        "speed_ripple": {"value": 0.02, "order": 1, "phase": 0.1},
        "turn_time": 1.0,
        "quantisation": {"first": 8e-7},
    },
    "fit": {"orders": 3, "basis": "toroidal", "offset": "free", "offset_prior": 1e-4},
}


def numbers_of(table, prefix=""):
    """Every continuous number of a document, by its key."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        place = f"{prefix}[{key}]" if isinstance(key, int) else f"{prefix}.{key}".lstrip(".")
        if isinstance(value, dict | list):
            yield from numbers_of(value, place)
        elif isinstance(value, float):
            yield place, value


def scaled(table, factors):
    """A document with each of its continuous numbers times the next of some factors."""
    if isinstance(table, dict):
        return {key: scaled(value, factors) for key, value in table.items()}
    if isinstance(table, list):
        return [scaled(value, factors) for value in table]
    return table * next(factors) if isinstance(table, float) else table


@pytest.mark.long
def test_the_gradient_by_every_number_is_that_of_the_budget():
    scenario, numbers = from_document(RICH, "rich"), dict(numbers_of(RICH))

    def traced(factors):
        found = bench.predict(scenario, {key: numbers[key] * each for key, each in zip(numbers, factors, strict=True)})
        values = found.units[0, 2], found.units[1, 1], found.uncertainty_in_units[0, 2], found.uncertainty[1, 0]
        return jnp.log(jnp.abs(jnp.array(values)))

    def loaded(factors):
        result = bench.uncertainty(from_document(scaled(RICH, iter(factors.tolist())), "rich"), draws=0)
        b3, a2, skew_dipole = map(result.names.index, ("b3", "a2", "A1"))
        fitted = result.truth + result.linear.bias
        return np.log(np.abs([*fitted[[b3, a2]], *result.linear.uncertainty[[b3, skew_dipole]]]))

    ones = np.ones(len(numbers))
    slopes, value = jax.jit(jax.jacrev(lambda factors: (traced(factors),) * 2, has_aux=True))(ones)
    # The budget's harmonics carry rounding errors of 1e-9 of themselves, which a shorter step would enlarge.
    long, short = (
        np.array([loaded(ones + step) - loaded(ones - step) for step in size * np.eye(len(ones))]).T / (2 * size)
        for size in (1e-2, 5e-3)
    )
    differences = (4 * short - long) / 3
    idle = [key for key, own in zip(numbers, differences.T, strict=True) if np.abs(own).max() < 1e-6]
    assert len(numbers) > 40 and idle == []
    assert_allclose(value, loaded(ones), rtol=1e-8)
    assert_allclose(slopes, differences, rtol=1e-3, atol=1e-7)


STRAIGHT = {"magnet.bend_radius": None, "magnet.basis": "circular", "fit": {"orders": 3}, "acquisition.steps": 16}


def test_the_noise_falls_with_the_length_and_the_turns():
    scenario = bench.load_scenario("starter", STRAIGHT | {"probe.channels": {"absolute": "A"}, "acquisition.noise": {}})
    scenario = bench.load_scenario(scenario, {"acquisition.noise.absolute": 0.0})
    numbers = {"probe.length": 0.2, "probe.coils.A.turns": 80.0, "acquisition.noise.absolute": 1e-7}
    slopes = jax.jit(jax.grad(lambda each: jnp.log(bench.predict(scenario, each).uncertainty[0, 2])))(numbers)
    assert_allclose([slopes[key] * value for key, value in numbers.items()], [-1, -1, 1], rtol=1e-9)


def test_an_imperfection_that_is_stated_as_zero_is_sampled_for_its_traced_size():
    """A sag s lowers the mean of the axis by 2 s / 3, which feeds the quadrupole down into a1."""
    scenario = bench.load_scenario("starter", STRAIGHT | {"imperfections.sag": 0.0, "magnet.harmonics": {}})
    found = bench.predict(scenario, {"imperfections.sag": 1e-4, "probe.offset": 0.0, "probe.roll": 0.0})
    assert found.units[1, 0] == pytest.approx(-1e4 * 2 / 3 * 1e-4 / scenario.magnet.reference_radius, rel=1e-6)


@pytest.mark.long
def test_without_the_offset_a_search_gets_no_gradient():
    free = {"fit": {"orders": 3, "offset": "free", "zero": ["b1", "a1"]}, "acquisition.noise.absolute": 1.0}
    scenario = bench.load_scenario("starter", STRAIGHT | free)
    slope = jax.grad(lambda length: bench.predict(scenario, {"probe.length": length}).uncertainty[0, 2])(0.2)
    assert np.isnan(slope)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("probe.lenght", 0.3, "did you mean 'length'"),
        ("probe.length", "300 mm", "expected a number in SI"),
        ("probe.length", [0.3, 0.4], "expected one number"),
        ("probe.offset", [0.0] * 3, "expected one number or 2"),
        ("probe.offset[2]", 0.0, "there is no '2'"),
        ("probe.coils.A.turns", 3.0, "is no continuous number"),
        ("acquisition.steps", 32, "is no continuous number"),
        ("magnet.basis", 1.0, "is no continuous number"),
        ("imperfections.speed_ripple.order", 2.0, "is no continuous number"),
        ("imperfections.yaw.sigma", 1e-3, "state it in the scenario"),
        ("imperfections.coil_area.sigma", 1e-3, "is not stated in the scenario"),
        ("design.offset_tolerance", 1e-3, "is not a number of the magnet"),
    ],
)
def test_a_number_that_cannot_be_traced_is_refused(key, value, message):
    with pytest.raises(bench.InputError, match=message) as refusal:
        bench.predict(from_document(RICH, "rich"), {key: value})
    assert str(refusal.value).startswith(f"rich: {key}: ")
