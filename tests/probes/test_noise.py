"""The intervals of a spectrum cover the truth for noise of any colour. The signals are simulated, and hold no field."""

import numpy as np
import pytest

from bench.signals.measurement import Record
from bench.signals.spectra import harmonic_sigma, spectra, spectrum

STEPS, ORDERS = 128, 10
ANGLES = 2 * np.pi * np.arange(STEPS) / STEPS
BANDS = (slice(0, 3), slice(3, 10), slice(10, None))


def series(count, turns, power=np.ones_like, seed=0):
    """(count, turns, steps), each the start of one long series whose power is a function of the cycles in a turn."""
    length = 4 * turns * STEPS
    frequencies = np.maximum(np.fft.rfftfreq(length, 1 / STEPS), 1 / (4 * turns))
    white = np.random.default_rng([seed, turns]).standard_normal((count, length))
    long = np.fft.irfft(np.fft.rfft(white) * np.sqrt(power(frequencies)))
    return long[:, : turns * STEPS].reshape(count, turns, STEPS)


def reduced(*channels, stated=None, **record):
    names = list("abc"[: len(channels)])
    turns = np.arange(channels[0].shape[1])
    records = [Record(dict(zip(names, each, strict=True)), turns, **record) for each in zip(*channels, strict=True)]
    return spectra(records, names, ORDERS, stated)


def coverage(found):
    """For each harmonic, the share of real and imaginary parts that are within 1.96 sigma of zero."""
    pulls = np.array([each.flux[0] / each.sigma[0] for each in found])
    return np.mean(np.abs([pulls.real, pulls.imag]) < 1.96, axis=(0, 1))


def step_noise(found, turns):
    return np.array([each.sigma[0] for each in found]) / harmonic_sigma(1.0, STEPS, turns)


@pytest.mark.parametrize("turns", [1, 2, 3, pytest.param(10, marks=pytest.mark.long)])
@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_the_intervals_cover_in_every_band(turns, exponent):
    covered = coverage(reduced(series(2000, turns, lambda f: f**-exponent)))
    shares = [covered[band].mean() for band in BANDS]
    print(f"{turns} turns, 1/f^{exponent}:", np.round(100 * np.array(shares), 1))  # the manual's table
    assert all(0.93 <= share <= 0.97 for share in shares)


@pytest.mark.parametrize(
    "power",
    [
        lambda f: 1 + 30 / f,
        lambda f: 1 + (10 / f) ** 2,
        lambda f: 1 + 20 / f + 100 * np.sin(np.pi * f / STEPS) ** 2,
        lambda f: 1 + 10 / f + 1000 / (1 + ((f - 30) / 1.5) ** 2) ** 2 + 30 * (f > 30),
    ],
    ids=["1/f", "1/f^2", "jitter", "resonance"],
)
def test_two_turns_cover_a_mixture(power):
    covered = coverage(reduced(series(2000, 2, power)))
    assert all(0.93 <= covered[band].mean() <= 0.97 for band in BANDS)


@pytest.mark.parametrize(("turns", "corner", "share"), [(1, 10, 0.72), (2, 3, 0.88), (3, 3, 0.92)])
def test_colour_that_few_turns_hardly_show_is_covered_as_far_as_the_manual_says(turns, corner, share):
    covered = coverage(reduced(series(2000, turns, lambda f: 1 + corner / f)))
    assert covered[BANDS[0]].mean() == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(("turns", "share"), [(2, 0.97), (3, 0.97), (10, 0.985)])
def test_white_noise_is_nearly_always_pooled(turns, share):
    noise = series(600, turns)
    pooled = np.sqrt(np.var(np.fft.rfft(noise)[..., 1:-1], axis=1, ddof=1).mean(axis=1) / STEPS)
    assert np.isclose(step_noise(reduced(noise), turns), pooled[:, None], rtol=1e-9).all(axis=1).mean() >= share


@pytest.mark.parametrize("turns", [2, 3, 10])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_line_counts_at_its_own_harmonic(turns, order):
    amplitudes = np.random.default_rng(1).normal(0, 5, (800, turns, 2))
    found = reduced(series(800, turns) + amplitudes @ [np.cos(order * ANGLES), np.sin(order * ANGLES)])
    assert 0.925 <= coverage(found)[order - 1] <= 0.975
    assert np.median(step_noise(found, turns)[:, order + 2 :]) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("turns", [2, 10])
@pytest.mark.parametrize("timed", [False, True])
def test_a_drift_that_changes_steadily_is_covered_though_it_shows_no_scatter(turns, timed):
    drift = 8 * np.arange(turns * STEPS).reshape(turns, STEPS) / STEPS
    found = reduced(series(300, turns) + drift, durations=np.ones((turns, STEPS)) if timed else None)
    sawtooth = abs(np.fft.rfft(drift[0])[1] * 2 / STEPS / (1 - np.exp(1j * ANGLES[1])))
    assert sawtooth > 20 * harmonic_sigma(1.0, STEPS, turns)[0]
    assert coverage(found)[:ORDERS].min() > 0.88 and coverage(found)[:ORDERS].mean() > 0.93
    assert np.median([each.sigma[0, 0] for each in found]) == pytest.approx(sawtooth / 2**0.5, rel=0.05)


def test_the_drift_of_backward_turns_adds_to_that_of_forward_ones():
    forward = np.arange(8) % 2 == 0
    read = series(1, 8)[0] + 8 * np.arange(8 * STEPS).reshape(8, STEPS) / STEPS
    stored = np.where(forward[:, None], read, -read[:, ::-1])
    found = spectrum(Record({"a": stored}, np.arange(8), forward=forward), ["a"], ORDERS)
    assert abs(found.flux[0, 0]) / found.sigma[0, 0] == pytest.approx(2**0.5, rel=0.1)


def test_a_harmonic_of_the_field_in_the_tail_of_a_single_turn_is_not_noise():
    found = reduced(series(100, 1) + 30 * np.cos(14 * ANGLES))
    assert np.median(step_noise(found, 1)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("steps", [3, 4, 8, 16, 4096])
@pytest.mark.parametrize("turns", [1, 2, 12])
def test_any_number_of_steps_gives_finite_uncertainties(steps, turns):
    walks = np.random.default_rng(0).standard_normal((2, turns * steps)).cumsum(axis=1).reshape(2, turns, steps)
    found = spectrum(Record(dict(zip("ab", walks, strict=True)), np.arange(turns)), ["a", "b"], 1)
    assert np.isfinite(found.sigma).all() and (found.sigma > 0).all()


def test_a_record_gives_the_same_alone_as_in_a_batch():
    first, second = series(6, 3, lambda f: 1 + 9 / f), series(6, 3, seed=1)
    first[2, 1, 7] += 1e4
    together = reduced(first, first - second)
    assert [each.turns for each in together] == [3, 3, 2, 3, 3, 3]
    for member, each in enumerate(together):
        (alone,) = reduced(first[[member]], (first - second)[[member]])
        np.testing.assert_allclose(each.sigma, alone.sigma, rtol=1e-9)
        np.testing.assert_allclose(each.correlation, alone.correlation, rtol=1e-9)


@pytest.mark.parametrize("turns", [1, 2, 10])
def test_digital_bucking_shows_as_a_correlation_and_analogue_bucking_does_not(turns):
    first, second = series(200, turns), series(200, turns, seed=1)
    digital = [each.correlation for each in reduced(first, first - second)]
    found = [each[0, 1] for each in digital if each is not None]
    assert len(found) >= 185 and np.mean(found) == pytest.approx(0.5**0.5, abs=0.02)
    assert all(each.correlation is None for each in (*reduced(first, second), *reduced(first)))


@pytest.mark.parametrize("power", [np.ones_like, lambda f: 1 + 30 / f], ids=["white", "1/f"])
@pytest.mark.parametrize("turns", [2, 10])
def test_a_channel_that_is_the_sum_of_others_adds_no_false_precision(turns, power):
    first, second = series(300, turns, power), series(300, turns, power, seed=1)
    sensitivity, pulls = np.array([1.0, 0.3, 0.7]), []
    for each in reduced(first, second, first - second):
        assert np.linalg.eigvalsh(each.correlation)[0] > 0.009 and np.allclose(each.correlation.diagonal(), 1)
        slopes, readings = (values[:, :ORDERS] / each.sigma[:, :ORDERS] for values in (sensitivity[:, None], each.flux))
        weights = np.linalg.solve(each.correlation, slopes)
        pulls.append(np.sum(weights * readings, axis=0) / np.sqrt(np.sum(weights * slopes, axis=0)))
    assert 0.925 <= np.mean(np.abs(np.array(pulls).view(float)) < 1.96) <= 0.97


def test_jitter_that_correlates_only_the_high_harmonics_gives_the_low_ones_no_correlation():
    jitter = 10 * np.fft.irfft(np.fft.rfft(series(50, 10, seed=2)) * (np.arange(STEPS // 2 + 1) > 20))
    assert all(each.correlation is None for each in reduced(series(50, 10) + jitter, series(50, 10, seed=1) + jitter))


def test_a_noiseless_turn_with_a_stated_noise_has_no_correlation():
    turn = 1e-3 * np.cos(50 * ANGLES)[None, None]
    assert reduced(turn, 2 * turn, stated=np.ones(2))[0].correlation is None


def test_one_turn_that_is_far_noisier_than_stated_gets_the_noise_that_it_shows():
    found = reduced(series(500, 1), stated=np.array([0.01]))
    assert coverage(found)[:ORDERS].mean() > 0.92
    assert all("far noisier than acquisition.noise" in each.warnings[0] for each in found)


def test_a_stated_noise_stands_beside_a_field_of_many_orders():
    field = np.sum(0.7 ** np.arange(60)[:, None] * np.cos(np.outer(np.arange(1, 61), ANGLES)), axis=0)
    (found,) = reduced(field[None, None], stated=np.array([1e-10]))
    assert found.warnings == () and found.noise == pytest.approx(1e-10)
