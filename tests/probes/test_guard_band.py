"""The guard band of `[limits]`, on results whose values and covariance are set by hand."""

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import measured, scenario

import bench
from bench.fields.basis import Basis
from bench.studies.campaign.verdict import judged
from bench.studies.fit.result import Alignment, FitResult

MAIN, B3 = 1, 2
"""Places in the covariance."""


def quadrupole(b3, u_b3=0.1, u_main=0.0, gain=0.0, **more):
    """A field of -2 T. `u_b3` is in units; `u_main` and `gain` are relative, and the gain scales every harmonic."""
    values = -2 * np.array([[0, 1, 1e-4 * b3], [0, 0, 0]])
    own = np.full(6, 1e-9)
    own[[MAIN, B3]] = 2 * u_main, 2e-4 * u_b3
    covariance = np.diag(own**2) + gain**2 * np.outer(values, values)
    return FitResult("q", "ok", (), Basis("circular", 0.017), 2, values, covariance, **more)


def verdict(result, limits):
    return judged(result, scenario(f"[limits]\n{limits}").settings.limits).verdict


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("b3", "guarded", "plain"),
    [(4.79, "pass", "pass"), (4.81, "undecided", "pass"), (5.19, "undecided", "fail"), (5.21, "fail", "fail")],
)
def test_the_band_lies_on_both_sides_of_each_limit(sign, b3, guarded, plain):
    result = quadrupole(sign * b3)
    assert verdict(result, "harmonics.b3 = 5\nguard_band = 2").outcome == guarded
    assert verdict(result, "harmonics.b3 = 5").outcome == plain


def test_the_reason_gives_the_value_and_the_band_and_a_clear_failure_wins():
    reason = "b3 = 4.9 units is inside -5 to 5 by less than the guard band of 2 x 0.1 units"
    assert verdict(quadrupole(4.9), "harmonics.b3 = 5\nguard_band = 2") == ("undecided", (reason,))
    both = verdict(quadrupole(4.9), "harmonics.b3 = 5\nmain_field = [-1, 0]\nguard_band = 2")
    assert both == ("fail", ("main_field = -2 T is outside -1 to 0", reason))


@pytest.mark.parametrize("errors", [{"u_main": 1e-3}, {"gain": 1e-2}, {"u_main": 3e-4, "gain": 1e-3}])
def test_the_band_on_units_is_the_scatter_of_the_ratio(errors):
    result = quadrupole(1000, **errors)
    draws = np.random.default_rng(0).multivariate_normal(result.coefficients.ravel(), result.covariance, 40_000)
    scatter = np.std(1e4 * draws[:, B3] / draws[:, MAIN])
    for share, outcome in ((1.03, "pass"), (0.97, "undecided")):
        assert verdict(result, f"harmonics.b3 = {1000 + 2 * share * scatter}\nguard_band = 2").outcome == outcome


@pytest.mark.parametrize(
    ("limit", "outcome"),
    [
        ('offset = "53 um"', "pass"),
        ('offset = "51 um"', "undecided"),
        ('offset = "47 um"', "fail"),
        ('roll = "1.1 mrad"', "undecided"),
        ("main_field = [-2.003, -1.9]", "undecided"),
        ("main_field = [-2.005, -1.9]", "pass"),
        ("transfer_function = [-0.02003, 0]", "undecided"),
    ],
)
def test_the_band_applies_to_every_limit(limit, outcome):
    alignment = Alignment(dx=30e-6, dy=40e-6, roll=1e-3, u_dx=1e-6, u_dy=1e-6, u_roll=1e-4)
    result = quadrupole(0, gain=1e-3, alignment=alignment, metadata={"current": 100.0})
    assert verdict(result, f"{limit}\nguard_band = 2").outcome == outcome


def test_an_unknown_uncertainty_decides_nothing():
    outcome, (reason,) = verdict(quadrupole(1, u_b3=np.nan), "harmonics.b3 = 5\nguard_band = 2")
    assert outcome == "undecided"
    assert "no uncertainty" in reason


def test_a_magnet_just_out_of_limits_passes_by_chance_only_without_the_band():
    runs = [measured(lab.harmonics(b3=5.001), noise=1e-7, seed=2 * seed) for seed in range(100)]

    def passed(band):
        results = bench.fit_batch(runs, scenario(f"[limits]\nharmonics.b3 = 5\nguard_band = {band}"))
        return sum(result.verdict.outcome == "pass" for result in results)

    assert passed(0) > 30
    assert passed(2) <= 6


@pytest.mark.parametrize("text", ["guard_band = 2", "offset = 1\nguard_band = -1", "offset = 1\nguard_band = true"])
def test_a_band_is_a_size_and_no_limit_by_itself(text):
    with pytest.raises(bench.InputError, match="limits"):
        scenario(f"[limits]\n{text}")
