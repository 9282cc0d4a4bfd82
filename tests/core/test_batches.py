"""What makes a batch of fits fast, each against the slower way to the same number."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import bench
import bench.threads
from bench.fields.basis import Basis
from bench.inference import batch_solver
from bench.inference.least_squares import factorise_batch, factorise_roughly
from bench.sensors.coil_harmonics import response
from bench.sensors.level_response import level_response
from bench.sensors.probe import Pose, Probe, with_insets
from bench.sensors.quadrature import Quadrature
from bench.studies.campaign import batch

BLIND = {"probe.offset": None, "probe.roll": None}


@pytest.fixture(scope="module")
def measurements():
    """On three tables of responses, and so noisy at times that the offset is barely found, or not at all."""
    random = np.random.default_rng(0)
    found = []
    for offset in ([0.0002, 0.0], [0.0008, -0.0005], [-0.002, 0.001]):
        exact = bench.simulate(bench.load_scenario("sis100", {"probe.offset": offset}))
        record = exact.records[""]
        for level in np.geomspace(1e-7, 2e-5, 35):
            noisy = {name: each + random.normal(0, level, each.shape) for name, each in record.increments.items()}
            found.append(replace(exact, records={"": replace(record, increments=noisy)}))
    return found


def numbers(results):
    values = np.array([[*each.coefficients.ravel(), *each.alignment[:3]] for each in results])
    return values, np.array([[*each.uncertainty.ravel(), *each.alignment[4:7]] for each in results])


def test_a_batch_gives_the_same_bits_on_any_number_of_cores(measurements, monkeypatch):
    monkeypatch.setattr(batch_solver, "_CHUNK", 33)
    monkeypatch.setattr(batch, "_PIECE", 20)
    found = []
    for cores in (1, 2, 5):
        monkeypatch.setattr(bench.threads, "cores", lambda cores=cores: cores)
        found.append(numbers(bench.fit_batch(measurements, bench.load_scenario("sis100", BLIND))))
    assert_array_equal(found[1], found[0])
    assert_array_equal(found[2], found[0])


def test_a_batch_ends_where_patient_single_fits_by_qr_do(measurements, monkeypatch):
    scenario = bench.load_scenario("sis100", BLIND)
    together = bench.fit_batch(measurements, scenario)[::4]
    monkeypatch.setattr(batch_solver, "factorise_roughly", factorise_batch)
    monkeypatch.setattr(batch_solver, "_NEARLY", 1e-6)
    alone = [bench.fit(each, scenario) for each in measurements[::4]]
    assert [each.status for each in together] == [each.status for each in alone]
    assert {each.status for each in alone} == {"ok", "unidentifiable"}
    (values, uncertainty), (expected, expected_uncertainty) = numbers(together), numbers(alone)
    fitted = expected_uncertainty > 0
    assert_allclose((values - expected)[fitted] / uncertainty[fitted], 0, atol=1e-3)
    assert_allclose(uncertainty, expected_uncertainty, rtol=1e-4)


def test_a_descent_that_is_cut_short_too_soon_goes_on(measurements, monkeypatch):
    scenario = bench.load_scenario("sis100", BLIND)
    expected, uncertainty = numbers(bench.fit_batch(measurements[:5], scenario))
    monkeypatch.setattr(batch_solver, "_NEARLY", 1e9)
    results = bench.fit_batch(measurements[:5], scenario)
    assert [each.status for each in results] == ["ok"] * 5
    assert (np.abs(numbers(results)[0] - expected) <= 1e-4 * uncertainty).all()


@pytest.mark.parametrize("count", [3, 60])
def test_the_normal_equations_give_way_to_qr_where_they_would_lose_digits(count):
    random = np.random.default_rng(count)
    systems = random.normal(size=(count, 12, 6))
    systems[..., 1] = systems[..., 0] + np.geomspace(1, 1e-8, count)[:, None] * systems[..., 1]
    truth = random.normal(size=(count, 5))
    systems[..., -1] = (systems[..., :-1] @ truth[..., None])[..., 0]
    scales = np.r_[10.0 ** random.integers(-9, 9, 5), 1]
    found = factorise_roughly(systems * scales)
    assert_allclose(found.step * scales[:-1], truth, atol=1e-5)
    assert_allclose(found.chi_squared, 0, atol=1e-6)
    covariance = np.linalg.inv(systems[0, :, :-1].T @ systems[0, :, :-1]) / np.outer(scales, scales)[:-1, :-1]
    assert_allclose(found.trailing(3).spread().covariance[0], covariance[3:, 3:], rtol=1e-8)


def test_one_singular_system_spoils_no_other():
    systems = np.random.default_rng(0).normal(size=(40, 12, 6))
    systems[1, :, 2] = 0
    systems[2, :, 2] = systems[2, :, 3]
    systems[3, 0, 0] = np.nan
    found = factorise_roughly(systems)
    assert np.flatnonzero(~found.regular).tolist() == [1, 2, 3]
    for member in (0, 39):
        assert_allclose(found.step[member], np.linalg.lstsq(systems[member, :, :-1], systems[member, :, -1])[0], 1e-9)


@pytest.mark.parametrize("kind", ["circular", "toroidal", "sector", "elliptic"])
@pytest.mark.parametrize(("insets", "axial"), [(None, 9), (np.array([0.0, 0.03, 0.1]), 10)])
def test_the_level_response_is_that_of_the_forward_model(kind, insets, axial):
    random = np.random.default_rng(0)
    probe = with_insets(Probe(random.uniform(-0.015, 0.015, (3, 2, 2)), random.normal(size=(2, 3)), 0.4), insets)
    basis = Basis(kind, 0.025, 1 / 3.0, (0.04, 0.02))
    offsets = random.uniform(-0.005, 0.005, (2, 2))
    quadrature = Quadrature(10, axial)
    found = level_response(basis, probe, offsets, 6, 41, quadrature)[:, :, :10]
    expected = np.array([response(basis, probe, Pose(*offset), 6, 10, 41, quadrature) for offset in offsets])
    assert_allclose((found - expected) / np.abs(expected).max(axis=(0, 1, 2)), 0, atol=1e-11)


def test_threads_start_no_threads_and_keep_the_callers_settings():
    def task(_):
        inner = set(bench.threads.map_in_threads(lambda _: threading.get_ident(), range(4)))
        return inner == {threading.get_ident()}, np.geterr()["over"]

    with np.errstate(over="ignore"):
        assert set(bench.threads.map_in_threads(task, range(4))) == {(True, "ignore")}


def test_the_blas_gets_its_threads_back_from_callers_that_overlap():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        first, second = bench.threads.one_blas_thread(), bench.threads.one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() <= {1}
        assert threads() == before
