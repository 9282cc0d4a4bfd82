"""Linear and Monte Carlo results against formulas, another package, and the real simulation and fit."""

from dataclasses import replace

import numpy as np
import pytest
from benches import BUCKED, FIELD, LENGTH, NOISE, ORDERS, RADII, STEPS, TURNS, R, k_n, pick, scenario
from numpy.testing import assert_allclose
from scipy import stats

import bench
from bench.api.fit import plan_for
from bench.precision import jax
from bench.scenario.experiment import study_of
from bench.studies.campaign.batch import fit_many
from bench.studies.uncertainty.statistics import Statistics

FREE = BUCKED | {"fit.offset": "free", "fit.roll": "free", "fit.zero": ["a1", "b4", "a4"]}
SMALL = {
    "wire_position": {"sigma": 1e-5},
    "coil_area": {"half_width": 3e-4},
    "offset": {"value": [5e-5, 0], "sigma": 2e-5},
    "roll": {"sigma": 1e-4},
    "integrator_gain": {"sigma": 2e-5},
}


def fit_all(scenario, measurements):
    return [result for _, result in fit_many(enumerate(measurements), plan_for(scenario))]


def vector(fit):
    return np.r_[fit.coefficients.ravel(), fit.alignment[:3]]


def spreads(fit):
    return np.r_[fit.uncertainty.ravel(), fit.alignment[4:7]]


def test_white_noise_gives_the_formula():
    result, n = bench.uncertainty(scenario(), draws=20_000), np.arange(1, ORDERS + 1)
    formula = np.tile(NOISE * np.sqrt(2 / (STEPS * TURNS)) / (2 * k_n(*RADII["A"]) * np.sin(np.pi * n / STEPS)), 2)
    assert_allclose(result.linear.uncertainty[:10], formula, rtol=1e-12)
    assert_allclose(result.precision.uncertainty[:10], formula / np.sqrt(2 * 20_000), rtol=0.06)
    assert np.all(np.abs(result.monte_carlo.uncertainty[:10] - formula) < 3.5 * result.precision.uncertainty[:10])
    ends = np.outer([-1.96, 1.96], formula)
    assert np.all(np.abs(result.monte_carlo.interval[:, :10] - ends) < 4 * result.precision.interval[:, :10])
    assert (result.status, result.untrusted, result.failed, result.warnings) == ("ok", (), 0, ())


@pytest.mark.long
def test_the_fits_intervals_cover_the_truth_with_the_noise_estimated_from_ten_turns():
    stated = scenario(FREE | {"probe.offset": [2e-4, -1e-4], "probe.roll": 3e-3})
    clean = bench.simulate(bench.load_scenario(stated, {"acquisition.noise": {}})).records[""]
    random = np.random.default_rng(1)

    def measured():
        noisy = zip(clean.increments.items(), stated.noise, strict=True)
        record = replace(clean, increments={name: random.normal(turns, noise) for (name, turns), noise in noisy})
        return bench.Measurement("simulated", {"": record})

    fits = fit_all(scenario(FREE | {"acquisition.noise": {}}), (measured() for _ in range(10_000)))
    assert {fit.status for fit in fits} == {"ok"}
    errors = np.array([vector(fit) for fit in fits]) - np.r_[FIELD.real, FIELD.imag, 2e-4, -1e-4, 3e-3]
    stated_u = np.array([spreads(fit) for fit in fits])
    fitted = stated_u[0] > 0
    coverage = np.mean(np.abs(errors) <= 1.96 * stated_u, axis=0)[fitted]
    assert len(coverage) == 10
    assert np.all((coverage >= 0.94) & (coverage <= 0.96))
    # The study predicts the scatter of these fits.
    predicted = bench.uncertainty(stated, draws=0).linear.uncertainty[:13]
    assert_allclose(errors.std(axis=0)[fitted], predicted[fitted], rtol=0.03)


def test_a_small_budget_agrees_with_gtc(peer):
    gtc = peer("GTC")
    stated = {key: SMALL[key] for key in ("wire_position", "coil_area", "roll", "integrator_gain")}
    result = bench.uncertainty(scenario(**stated, offset={"sigma": 2e-5}), draws=0)
    inputs = {
        "wire_position": [gtc.ureal(0, 1e-5) for _ in range(4)],
        "coil_area": [gtc.ureal(0, gtc.type_b.uniform(3e-4))],
        "offset": [gtc.ureal(0, 2e-5) for _ in range(2)],
        "roll": [gtc.ureal(0, 1e-4)],
        "integrator_gain": [gtc.ureal(0, 2e-5)],
        "noise": [gtc.ureal(0, NOISE / np.sqrt(TURNS)) for _ in range(STEPS)],
    }
    (x1, y1, x2, y2), (area,), (dx, dy), (roll,), (gain,), noise = inputs.values()

    def potential(wire, step):
        w = (dx + 1j * dy + wire * gtc.exp(1j * (2 * np.pi * step / STEPS + roll))) / R
        return sum(complex(c) * w**n / n for n, c in enumerate(FIELD, start=1)).real

    first, second = RADII["A"][0] + x1 + 1j * y1, RADII["A"][1] + x2 + 1j * y2
    linked = [50 * LENGTH * R * (1 + area) * (potential(second, k) - potential(first, k)) for k in range(STEPS)]
    readings = [(1 + gain) * (linked[k] - linked[(k + 1) % STEPS]) + noise[k] for k in range(STEPS)]

    def harmonic(n):
        factors = np.exp(-2j * np.pi * n * np.arange(STEPS) / STEPS) / (1 - np.exp(2j * np.pi * n / STEPS))
        return sum(complex(2 / STEPS * f / k_n(*RADII["A"])[n - 1]) * r for f, r in zip(factors, readings, strict=True))

    dipole, quadrupole, sextupole = map(harmonic, (1, 2, 3))
    outputs = {"B1": dipole.real, "A2": quadrupole.imag, "B3": sextupole.real, "b3": 1e4 * sextupole.real / dipole.real}
    totals = np.array([each.u for each in outputs.values()])
    assert_allclose(pick(result, result.linear.uncertainty, *outputs), totals, rtol=1e-9)
    for source, own in inputs.items():
        expected = [np.linalg.norm([gtc.reporting.u_component(y, x) for x in own]) for y in outputs.values()]
        shares = (pick(result, result.budget[source].uncertainty, *outputs) / totals) ** 2
        assert_allclose(shares, (expected / totals) ** 2, rtol=1e-8, atol=1e-14)
    correlation = result.correlation()[result.names.index("B1"), result.names.index("B3")]
    assert correlation == pytest.approx(gtc.get_correlation(dipole.real, sextupole.real), abs=1e-9)


@pytest.fixture(scope="module")
def tied():
    """Two positions, a free alignment, errors of every scope, and rounding."""
    changes = FREE | {"positions": {"here": {}, "there": {"offset": [0.005, 0], "gain": 1.01, "roll": 0.02}}}
    changes |= {"fit.reference_position": "here", "probe.roll": 0.2}
    stated = SMALL | {
        "wire_position": {"sigma": 2e-8},
        "coil_area": {"sigma": 3e-6},
        "roll": {"sigma": 2e-5},  # More of it, times the offset, would move d_x at second order.
        "offset": {"value": [5e-5, 0], "sigma": 3e-7, "per": "position"},
        "torsional_vibration": {"value": 2e-5, "order": 2, "per": "turn"},
        "encoder_jitter": {"sigma": 1e-5},
        "quantisation": {"bucked": 2e-8},
    }
    study = study_of(scenario(changes, **stated), seed=3)
    return scenario(changes, **stated), study, study.result(list(study.sample(study.start, 3000))[-1], 3000)


@pytest.mark.long
def test_linear_and_monte_carlo_agree_with_errors_of_every_scope(tied):
    *_, result = tied
    assert (result.status, result.untrusted, result.failed) == ("ok", (), 0)
    assert_allclose(*(errors.uncertainty / result.unit for errors in (result.best, result.linear)), 0.05, 1e-9)
    assert_allclose(result.correlation(), result.correlation(result.linear), atol=0.08)
    lines = np.array([share.uncertainty for share in result.budget.values()])
    assert_allclose(np.linalg.norm(lines, axis=0), result.linear.uncertainty, atol=1e-13)


@pytest.mark.long
def test_the_monte_carlo_gives_the_scatter_of_simulate_and_fit(tied):
    stated, _, result = tied
    fits = fit_all(stated, (bench.simulate(stated, seed=k) for k in range(400)))
    errors = np.array([fit.coefficients.ravel() for fit in fits]) - result.truth[:10]
    # The fit weights by the scatter that ten turns happen to show, and the study by the expected one.
    assert_allclose(errors.std(axis=0), result.monte_carlo.uncertainty[:10], rtol=0.15, atol=1e-13)


@pytest.mark.long
def test_a_draw_does_not_depend_on_its_chunk(tied):
    _, study, result = tied
    whole, part = study.sampler((0, 300)), study.sampler((123, 50))
    assert_allclose((part - whole[123:173]) / result.unit, 0, atol=1e-8)


@pytest.mark.long
def test_the_differentiable_propagation_equals_the_study_and_has_a_gradient_in_the_tolerances():
    stated = scenario(FREE, offset={"sigma": 2e-5}, coil_area=SMALL["coil_area"])
    result = bench.uncertainty(stated, draws=0)

    def variance_of_main(factor):
        predicted = bench.predict(stated, {"imperfections.coil_area.half_width": factor * 3e-4})
        return predicted.uncertainty[0, 0] ** 2, predicted

    slope, predicted = jax.jit(jax.grad(variance_of_main, has_aux=True))(1.0)
    assert_allclose(slope, 2 * pick(result, result.budget["coil_area"].uncertainty, "B1")[0] ** 2, rtol=1e-6)
    uncertainty = np.r_[predicted.uncertainty.ravel(), predicted.alignment_uncertainty]
    assert_allclose(uncertainty, result.linear.uncertainty[:13], rtol=1e-6, atol=1e-16)
    fitted = np.r_[predicted.coefficients.ravel(), predicted.alignment]
    assert_allclose(fitted - result.truth[:13], result.linear.bias[:13], atol=1e-11)


@pytest.mark.long
def test_a_second_order_source_makes_the_linear_result_untrusted():
    """A pitch p scales the dipole by cos p, so that the error is -p^2 / 2: chi squared of one degree of freedom."""
    stated = scenario(pitch={"sigma": 0.01})
    result, size = bench.uncertainty(stated, draws=8000), 1.5 * 0.01**2 / 2
    assert "B1" in result.untrusted
    assert "pitch acts at second order; use the Monte Carlo's" in result.warnings[-1]
    assert result.limiting(0) == "pitch"
    pure = bench.uncertainty(bench.load_scenario(stated, {"magnet.harmonics": {"b5": 0.0}}), draws=8000)
    assert pure.linear.uncertainty[0] < 0.01 * size
    assert (pure.best.bias[0], pure.best.uncertainty[0]) == pytest.approx((-size, np.sqrt(2) * size), rel=0.06)
    assert pure.best.interval[0, 0] == pytest.approx(-size * stats.chi2.ppf(0.975, 1), rel=0.06)
    assert "B1" in bench.uncertainty(stated, draws=0).untrusted


def test_a_uniform_error_has_a_narrower_interval_than_the_linear_one_and_a_value_is_a_bias():
    result = bench.uncertainty(scenario(integrator_gain={"value": 2e-3, "half_width": 1e-3}), draws=20_000)
    assert_allclose(result.monte_carlo.interval[:, 0], [1.5 * 1.05e-3, 1.5 * 2.95e-3], rtol=5e-3)
    assert result.budget["integrator_gain"].bias[0] == pytest.approx(3e-3)
    assert "B1" in result.untrusted
    assert "b3" not in result.untrusted
    assert abs(pick(result, result.linear.bias, "b3")) < 1e-9


def test_failed_draws_are_counted():
    """An offset that noise leaves barely measurable is lost in some draws."""
    spread = bench.uncertainty(scenario(FREE), draws=0).linear.uncertainty[10]
    result = bench.uncertainty(scenario(FREE | {"magnet.harmonics.b5": 10 * spread / (0.0095 * R)}), draws=400)
    assert 4 < result.failed < 400
    assert result.status == "not-converged"
    assert result.statistics.used == 400 - result.failed
    assert any(f"{result.failed} of 400 draws failed" in warning for warning in result.warnings)


def test_streamed_statistics_equal_those_of_the_whole_sample():
    sample = np.random.default_rng(0).standard_t(6, (30_000, 3)) @ [[1, 0.5, 0], [0, 2, 0], [0, 0, 40]] + [5, -3, 0]
    statistics = Statistics.empty(np.array([4.0, -3, 0]), np.array([1.0, 3, 1]))
    for chunk in np.array_split(np.vstack([sample, np.full((2, 3), np.nan)]), 7):
        statistics = statistics.added(chunk)
    assert (statistics.draws, statistics.used) == (30_002, 30_000)
    assert_allclose(statistics.mean, sample.mean(axis=0), rtol=1e-12)
    assert_allclose(statistics.covariance, np.cov(sample.T), rtol=1e-10)
    shares = np.array([0.025, 0.975])
    assert_allclose(
        (statistics.quantiles(shares) - np.quantile(sample, shares, axis=0)) / sample.std(axis=0), 0, atol=5e-3
    )
    blocks = sample.reshape(100, 300, 3).std(axis=1, ddof=1)
    assert_allclose(statistics.deviation_error, blocks.std(axis=0) / 10, rtol=0.25)


@pytest.mark.long
def test_a_fit_adds_the_systematic_part_and_then_covers_the_truth():
    stated = scenario(BUCKED, **SMALL)
    fits = fit_all(stated, (bench.simulate(stated, seed=seed) for seed in range(150)))
    noise, systematic = (np.r_[part["B"], part["A"]] for part in map(fits[0].extras.get, ("u_noise", "u_systematic")))
    study = bench.uncertainty(stated, draws=0)
    mean_square = study.linear.uncertainty**2 + study.linear.bias**2
    assert_allclose(systematic, np.sqrt(mean_square - study.budget["noise"].uncertainty ** 2)[:10], rtol=0.15)
    assert_allclose(noise, study.budget["noise"].uncertainty[:10], rtol=0.15)
    assert_allclose(spreads(fits[0]), np.hypot(study.linear.uncertainty, study.linear.bias)[:13], rtol=0.15)
    assert not any("poor fit" in warning for fit in fits for warning in fit.warnings)
    pulls = [(fit.coefficients.ravel() - study.truth[:10]) / fit.uncertainty.ravel() for fit in fits]
    assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=0)), 1, atol=0.2)


def test_imperfections_that_are_too_small_to_explain_the_residual_are_named():
    measurement = bench.simulate(scenario(BUCKED, **SMALL | {"coil_area": {"half_width": 0.1}}))
    assert "imperfections-exceeded" in [
        each.code for each in bench.fit(measurement, scenario(BUCKED, **SMALL)).warnings
    ]
