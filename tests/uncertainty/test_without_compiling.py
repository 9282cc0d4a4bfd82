"""In a field of multipoles NumPy does the work: it compiles nothing, and gives what JAX gives."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from benches import BUCKED, scenario
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bench
from bench.inference.normal_quantile import quick_quantile
from bench.precision import jax
from bench.scenario.experiment import bench_of
from bench.studies.simulation.bench import distribution
from bench.studies.uncertainty import by_autodiff, by_differences, study

CHANGES = {
    "probe.length": "1.9 m",
    "magnet.bend_radius": "8 m",
    "probe.offset": ["3 mm", "-1 mm"],
    "probe.coils.A.outer_radius": "38 mm",
    "imperfections.sag.sigma": 0,
    "imperfections.transverse_vibration.value": "50 um",
    "magnet.harmonics.b13": 2.0,
    "acquisition.steps": 96,
}


@pytest.fixture
def compilations():
    """The programs that JAX makes ready, whether or not it then finds them in its cache on disk."""
    names = []

    def note(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


def test_a_changed_number_compiles_nothing(compilations):
    budgets = set()
    for key, value in CHANGES.items():
        changed = bench.load_scenario("sis100-budget", {key: value})
        budgets.add(bench.uncertainty(changed, draws=0).linear.uncertainty.tobytes())
        bench.fit(bench.simulate(changed), bench.load_scenario(changed, {"fit.analysis": "straight"}))
        bench.validate(changed)
    assert (compilations, len(budgets)) == ([], len(CHANGES))
    jax.jit(lambda x: x + 1)(1.0)
    assert len(compilations) == 1


PROGRAM = """
import sys
import bench

bench.run("sis100")
bench.uncertainty("sis100-budget", draws=10)
field = bench.load_scenario("sis100").field
assert "jax" not in sys.modules

import jax

assert jax.numpy.zeros(()).dtype == "float64"
assert len(jax.tree.leaves(field.basis)) == 2
"""


def test_a_run_and_a_budget_need_no_jax_which_is_still_set_up_for_a_program_that_imports_it_later():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)


@pytest.mark.long
def test_the_slopes_by_differences_are_those_of_automatic_differentiation():
    stated = {key: {"value": 1e-4, "sigma": 1e-4} for key in ("wire_position", "offset", "sag", "pitch", "twist")}
    stated |= {
        "bend_radius": {"sigma": 0.1},
        "transverse_vibration": {"value": 1e-5, "order": 2},
        "torsional_vibration": {"value": 1e-3, "sigma": 1e-4, "order": 1, "phase": 0.3},
        "encoder_jitter": [{"sigma": 1e-5}, {"sigma": 1e-5, "per": "probe"}],
        "current_ripple": {"value": 1e-4, "order": 2.3, "per": "turn"},
    }
    changes = {"magnet.basis": "toroidal", "magnet.bend_radius": 5.0, "acquisition.steps": 15}
    changes |= {"positions": {"here": {}, "there": {"offset": [0.003, 0], "gain": 1.01}}}
    rig = replace(bench_of(scenario(BUCKED | changes, **stated)), quadrature=bench.Quadrature(8, 12), samples=48)
    ours, theirs = by_differences.linearised(rig, 8), by_autodiff.linearised(rig, 8)
    size = np.abs(theirs.rows).max()
    assert_allclose(ours.rows, theirs.rows, 0, 1e-12 * size)
    assert ours.by_imperfection.keys() == theirs.by_imperfection.keys() == set(range(len(rig.imperfections)))
    for index, slope in theirs.by_imperfection.items():
        name = rig.imperfections[index].name
        spread = np.sqrt(distribution(rig.imperfections[index]).variance.ravel())
        assert_allclose(ours.by_imperfection[index] * spread, slope * spread, 1e-8, 1e-13 * size, err_msg=name)


def test_the_tabulated_quantiles_are_those_of_the_normal_distribution():
    shares = np.r_[np.random.default_rng(0).random(100_000), np.arange(1, 4096) / 4096, 1e-16, 1 - 2**-53]
    assert_allclose(quick_quantile(shares), stats.norm.ppf(shares), 0, 2e-8)


def test_the_draws_do_not_depend_on_the_number_of_threads(monkeypatch):
    threaded = bench.uncertainty("sis100-budget", draws=1100).statistics
    monkeypatch.setattr(study, "map_in_threads", map)
    alone = bench.uncertainty("sis100-budget", draws=1100).statistics
    assert_array_equal(alone.histogram, threaded.histogram)
    assert_allclose(alone.products, threaded.products, rtol=1e-12, atol=1e-9)


def test_a_bench_of_jax_arrays_gives_the_slopes_of_one_of_numpy_arrays():
    rig = bench_of(scenario(roll={"sigma": 1e-4}))
    given = replace(rig, probe=jax.tree.map(jax.numpy.asarray, rig.probe))
    assert_array_equal(study.slopes_of(given, 5).by_imperfection[0], study.slopes_of(rig, 5).by_imperfection[0])
