"""Measurements that are not what their scenario says, and sound ones that look odd. The signals are closed forms."""

from pathlib import Path

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import scenario

import bench

TABLES = Path(__file__).parents[1] / "faults" / "tables"
DOUBTS = {"wrong-steps", "wrong-signal", "other-order-dominates", "large-skew", "field-too-large", "far-centre"}
STEPS = 128
FREE_ROLL = {"fit.roll": "free", "fit.zero": ["a2"]}
FREE_OFFSET = {"fit.offset": "free", "fit.zero": ["b1", "a1"]}
orders = pytest.mark.parametrize("order", [1, 2, 3])


def magnet(order=2, main=0.5, **units):
    return lab.seen_from(lab.harmonics(main, order, **{"b4": 3, "a5": -2, "b6": 4} | units), 5e-5)


def doubts(result):
    return {warning.code: str(warning) for warning in result.warnings if warning.code in DOUBTS}


def assert_doubted(result, code, key, status="unidentifiable"):
    assert list(doubts(result)) == [code]
    assert key in doubts(result)[code]
    assert result.status == status


def assert_trusted(result):
    assert (result.status, doubts(result)) == ("ok", {})


@pytest.fixture
def fit(tmp_path):
    """Fit a file of bare columns. `stored` changes each channel's increments, and `keys` the scenario."""

    def run(values, order=2, keys=None, stored=lambda x: x, bucked=True, turns=6, noise=1e-8, title=""):
        channels = {"absolute": lab.ABSOLUTE} | ({"compensated": lab.COMPENSATED} if bucked else {})
        columns = {
            name: stored(lab.increments(values, k, turns, STEPS, noise=noise, seed=seed).ravel())
            for seed, (name, k) in enumerate(channels.items())
        }
        (tmp_path / "signal.csv").write_text(title + lab.csv_text(**columns), "utf-8")
        changes = {"magnet.main_order": order, "acquisition.steps": STEPS}
        changes |= {} if bucked else {"probe.channels.compensated": None}
        return bench.fit(tmp_path / "signal.csv", bench.load_scenario(scenario(lab.PROBE), changes | (keys or {})))

    return run


@pytest.mark.parametrize(
    ("file", "keys", "code", "key", "status"),
    [
        ("rolled.csv", "s.toml", "large-skew", "fit.roll", "ok"),
        ("flux.csv", "s.toml", "wrong-signal", "input.signal", "unidentifiable"),
        ("lab.txt", "s512.toml", "other-order-dominates", "256 steps, and acquisition.steps", "unidentifiable"),
    ],
)
def test_the_known_faults(file, keys, code, key, status):
    result = bench.fit(TABLES / file, bench.load_scenario(TABLES / keys, {"limits.harmonics.b5": 1e9}))
    assert_doubted(result, code, key, status)
    assert (result.verdict.outcome == "pass") == (status == "ok")


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("lab.txt", {}),
        ("cmt.csv", {}),
        ("rolled.csv", FREE_ROLL),
        ("flux.csv", {"input.signal": "flux", "input.sign": -1} | FREE_ROLL),
    ],
)
def test_the_advice_gives_the_truth(file, keys):
    result = bench.fit(TABLES / file, bench.load_scenario(TABLES / "s.toml", keys))
    assert_trusted(result)
    assert result.main == pytest.approx(0.8, rel=1e-6)
    assert result.in_units()[:, 2] == pytest.approx([2.5, -1.2], abs=1e-3)


@orders
@pytest.mark.parametrize("turns", [1, 2, 20])
@pytest.mark.parametrize("stated", [43, 64, 100, 127, 129, 192, 256, 384])
def test_a_wrong_number_of_steps(fit, order, turns, stated):
    try:
        result = fit(magnet(order), order, {"acquisition.steps": stated}, turns=turns, bucked=turns != 2)
    except bench.InputError as refusal:
        assert stated > turns * STEPS
        assert "acquisition.steps" in str(refusal)
        return
    assert result.status != "ok"
    assert "acquisition.steps" in "".join(doubts(result).values())


@pytest.mark.parametrize("stated", [127, 130])
def test_one_step_too_few_stands_out_of_much_noise_and_the_right_number_is_named(fit, stated):
    assert_doubted(fit(magnet(), 2, {"acquisition.steps": stated}, turns=20, noise=5e-5), "wrong-steps", "steps to 64,")
    assert_doubted(fit(magnet(), 2, {"acquisition.steps": stated}), "wrong-steps", "steps to 128,")


def test_a_closing_reading_in_each_turn_is_not_taken_for_a_step(fit):
    def closed(increments):
        return np.pad(-np.cumsum(increments.reshape(-1, STEPS), axis=1), ((0, 0), (1, 0))).ravel()

    assert_doubted(fit(magnet(), 2, {"input.signal": "flux"}, closed), "wrong-steps", "after 129 rows")


@orders
@pytest.mark.parametrize(("turns", "noise", "bucked"), [(1, 0, False), (1, 1e-8, True), (20, 1e-6, False)])
def test_a_running_sum_and_the_reverse(fit, order, turns, noise, bucked):
    options = {"turns": turns, "noise": noise, "bucked": bucked}
    assert_doubted(fit(magnet(order), order, stored=np.cumsum, **options), "wrong-signal", 'input.signal = "flux"')
    reverse = fit(magnet(order), order, {"input.signal": "flux"}, **options)
    assert_doubted(reverse, "wrong-signal", 'input.signal = "increments"')


@pytest.mark.parametrize("roll", [0, 0.1, 0.3, -0.5])
def test_a_running_sum_is_told_though_a_free_roll_takes_up_its_phase(fit, roll):
    rolled = lab.seen_from(magnet(), roll=roll)
    result = fit(rolled, 2, FREE_ROLL, np.cumsum, turns=1)
    assert "start at zero" in doubts(result)["wrong-signal"]
    assert result.status != "ok"
    about_its_mean = fit(rolled, 2, FREE_ROLL, lambda x: np.cumsum(x) - np.cumsum(x).mean(), turns=33)
    assert "noise adds up" in doubts(about_its_mean)["wrong-signal"]


@pytest.mark.parametrize("slope", [0, 1])
def test_drift_and_coloured_noise_are_no_running_sum(fit, slope):
    random = np.random.default_rng(1)

    def noisy(increments):
        spectrum = np.fft.rfft(random.normal(size=len(increments)))
        coloured = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (slope / 2))
        return increments + 1e-6 * coloured + np.linspace(1e-3, 1.001e-3, len(increments))

    for _ in range(10):
        assert not doubts(fit(magnet(), 2, stored=noisy, noise=0))


@pytest.mark.parametrize("start", [5, 9.3, 10, 16.6])
def test_the_start_of_a_ramp_is_no_running_sum(tmp_path, start):
    turns = np.arange(20 * STEPS + 1) / STEPS
    current = 500 + 100 * np.maximum(turns - start, 0)
    flux = 1e-5 * current * np.cos(2 * np.pi * turns)
    readings = np.random.default_rng(2).normal(-np.diff(flux), 2e-8)
    (tmp_path / "ramp.csv").write_text(lab.csv_text(current=(current[1:] + current[:-1]) / 2, absolute=readings))
    keys = {"magnet.main_order": 1, "acquisition.steps": STEPS, "probe.channels.compensated": None}
    for result in bench.fit_campaign([tmp_path / "ramp.csv"], bench.load_scenario(scenario(lab.PROBE), keys)):
        assert_trusted(result)


@orders
def test_a_rolled_probe_and_a_skew_magnet(fit, order):
    rolled = lab.seen_from(magnet(order), roll=np.radians(-8))
    assert_doubted(fit(rolled, order), "large-skew", "further -8 deg", "ok")
    assert_trusted(fit(rolled, order, {"probe.roll": "-8 deg"}))
    assert_trusted(fit(lab.seen_from(magnet(order), roll=5e-3), order))
    assert_doubted(fit(1j * magnet(order), order), "large-skew", "magnet.skew = true", "ok")
    assert_doubted(fit(magnet(order), order, {"magnet.skew": True}), "large-skew", "magnet.skew = false", "ok")
    assert_trusted(fit(-1j * magnet(order), order, {"magnet.skew": True}))


@pytest.mark.parametrize("bucked", [True, False])
@pytest.mark.parametrize(("true", "stated"), [(1, 2), (1, 3), (2, 1), (2, 3), (3, 1), (3, 2), (6, 2)])
def test_another_order_than_the_main_one(fit, true, stated, bucked):
    result = fit(lab.seen_from(lab.harmonics(0.5, true, b4=3), 3e-5), stated, bucked=bucked)
    assert_doubted(result, "other-order-dominates", f"magnet.main_order = {true}")


def test_a_dominant_order_beyond_those_fitted(fit):
    assert_doubted(fit(lab.harmonics(0.5, 6), 2, {"fit.orders": 4}), "other-order-dominates", "main_order = 6")


@pytest.mark.parametrize(
    ("values", "order", "keys"),
    [
        (magnet(1, b2=12_000), 1, {}),
        (magnet(2, 0.05, b1=120_000), 2, {}),
        (magnet(1, 0.02, b2=200_000), 1, {"magnet.harmonics.b2": 200_000}),
        (magnet(1, a1=10_000), 1, {"magnet.harmonics.a1": 10_000}),
        (magnet(1, 0.003, b3=4300), 1, {}),
        (magnet(2, 2e-7, b1=2e6, a1=1e6), 2, {}),
        (magnet(1, 16.0), 1, {}),
        (lab.seen_from(magnet(3, 0.01, b4=0, a5=0, b6=0), 0.06j), 3, {"probe.offset": [0, 0.06], "fit.orders": 3}),
        (lab.seen_from(magnet(1, b2=5000), -0.024), 1, {"probe.offset": [-0.024, 0]}),
        (lab.seen_from(magnet(1, b2=2000), 0.008j), 1, {"probe.offset": [0, 0.008]}),
        (lab.seen_from(magnet(), 0.006), 2, FREE_OFFSET),
        (lab.seen_from(magnet(), 0.02), 2, FREE_OFFSET | {"probe.offset": [0.019, 0]}),
        (0 * magnet(), 2, {}),
    ],
)
def test_odd_but_sound_measurements_are_trusted(fit, values, order, keys):
    assert_trusted(fit(values, order, keys, noise=1e-11))


def test_a_centre_far_from_the_coil(fit):
    assert_doubted(fit(lab.seen_from(magnet(), 0.01), 2, FREE_OFFSET), "far-centre", "probe.offset", "ok")
    combined_function = fit(lab.harmonics(0.1, 2, b1=25_000), 2, FREE_OFFSET | {"fit.orders": 2})
    assert "fit.offset" in doubts(combined_function)["far-centre"]
    assert combined_function.status != "ok"


@orders
def test_a_field_beyond_any_magnet(fit, order):
    assert_doubted(fit(magnet(order), order, stored=lambda x: 1e3 * x), "field-too-large", "input.units.signal")
    assert_doubted(fit(magnet(order, 25.0), order), "field-too-large", "25 T", "ok")


def test_the_field_is_judged_at_the_coil_and_at_the_reference_radius(fit):
    small, large = {"magnet.reference_radius": "1.2 mm"}, {"magnet.reference_radius": "120 mm"}
    assert_doubted(fit(magnet(3, 500.0), 3, small), "field-too-large", "at the coil is 500 T")
    assert_doubted(fit(magnet(3), 3, large), "field-too-large", "magnet.reference_radius", "ok")


def test_a_probe_known_by_its_sensitivities(fit, tmp_path):
    table = np.column_stack([np.conj(k) * lab.RADIUS ** (lab.ORDERS - 1) for k in (lab.ABSOLUTE, lab.COMPENSATED)])
    np.savetxt(tmp_path / "Kn_values.txt", table.astype(complex).view(float))
    keys = {"probe": None, "calibration.file": str(tmp_path / "Kn_values.txt"), "magnet.reference_radius": "1.2 mm"}
    keys["calibration.channels"] = {"absolute": "absolute", "compensated": "compensated"}
    assert_trusted(fit(magnet(3), 3, keys))
    assert_doubted(fit(magnet(3, 500.0), 3, keys), "field-too-large", "calibration.file")
    assert_doubted(fit(magnet(3), 2, keys), "other-order-dominates", "magnet.main_order = 3")
    assert_doubted(fit(magnet(3), 3, keys, np.cumsum), "wrong-signal", "input.signal")


def test_tables_of_harmonics(tmp_path):
    def fit(values, title=""):
        (tmp_path / "table.csv").write_text(title + lab.csv_text(order=lab.ORDERS, B=values.real, A=values.imag))
        return bench.fit(tmp_path / "table.csv", scenario(lab.PROBE))

    assert_trusted(fit(magnet()))
    assert_doubted(fit(1e3 * magnet()), "field-too-large", "header")
    assert_doubted(fit(magnet(3)), "other-order-dominates", "magnet.main_order = 3")
    assert_doubted(fit(1j * magnet()), "large-skew", "magnet.skew", "ok")
    assert fit(1e3 * magnet(), "# harmonics in mT\n").coefficients[0, 1] == pytest.approx(0.5)


def test_a_labs_files(tmp_path):
    def fit(values, order=2, **options):
        (tmp_path / "lab.dat").write_text(lab.lnls_text(values, order, **options))
        return bench.fit(tmp_path / "lab.dat")

    assert_trusted(fit(magnet(1, 120.0), 1))
    assert_doubted(fit(magnet(1, 1e4), 1), "field-too-large", "T m")
    assert_doubted(sextupole := fit(magnet(3)), "other-order-dominates", "taken in its place", status="ok")
    assert sextupole.main_order == 3 and sextupole.main == pytest.approx(0.5, rel=1e-4)
    assert_trusted(fit(magnet(1, 3e-4, b3=150_000), 1, current=0.0))
    remanent = fit(magnet(2, 1e-3, b1=9000), current=0.0)
    assert (remanent.status, remanent.warnings, remanent.alignment.u_dx) == ("ok", (), 0)


@pytest.mark.parametrize(
    ("title", "scale"),
    [
        ("# units: mVs", 1e3),
        ("# Q12, run 3. All values in \u00b5V s", 1e6),
        ("Flux increments [mWb]", 1e3),
        ("# UNIT = MVS", 1e3),
        ("Units:,nV.s", 1e9),
        ("# unit: 1e-6 V s", 1e6),
        ("# data in units of 10^-8 Vs", 1e8),
        ("# absolute and compensated in mV*s, time in ms", 1e3),
        ("# range 10 mVs, noise in uVs: 0.2, flux vs angle, at 100 A", 1),
        ("# gain 5 mVs/V; lengths in mm", 1),
    ],
)
def test_a_unit_in_a_comment_or_a_title_is_read(fit, title, scale):
    result = fit(magnet(), stored=lambda x: scale * x, title=title + "\n")
    assert result.main == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("title", ["# noise is in uVs", "# units: mVs, uVs", "# units: mVs x 10", "# FDI gives mVs"])
def test_a_remark_that_may_be_the_unit_is_refused_until_the_scenario_says(fit, title):
    with pytest.raises(bench.InputError, match=r"signal\.csv: column 'absolute': .*; set input\.units\.signal"):
        fit(magnet(), title=title + "\n")
    result = fit(magnet(), 2, {"input.units.signal": "V s"}, title=title + "\n")
    assert result.main == pytest.approx(0.5, rel=1e-4)


def test_each_column_may_have_its_own_unit_in_a_comment_under_the_header(tmp_path):
    absolute, compensated = (lab.increments(magnet(), k) for k in (lab.ABSOLUTE, lab.COMPENSATED))
    header, rows = lab.signal_text(absolute=1e3 * absolute, compensated=1e6 * compensated, current=2.0).split("\n", 1)
    (tmp_path / "signal.csv").write_text(f"{header}\n# absolute in mVs; compensated: uVs; current in kA\n{rows}")
    result = bench.fit(tmp_path / "signal.csv", scenario(lab.PROBE))
    assert result.coefficients[0] == pytest.approx(magnet().real, abs=1e-9)
    assert result.labels.current == 2000


def test_the_real_faulty_files(data):
    sextupole = {"magnet": {"basis": "circular", "reference_radius": "12 mm", "main_order": 3}}
    weak, strong = sorted((data / "lnls-series" / "wrong-main-order").iterdir())
    for file in (weak, strong):
        assert_doubted(bench.fit(file), "other-order-dominates", "order 3 is 247 times", status="ok")
    quadrupole = bench.load_scenario(scenario(""), {"magnet": sextupole["magnet"] | {"main_order": 2}})
    assert_doubted(bench.fit(strong, quadrupole), "other-order-dominates", "magnet.main_order = 3")
    mended = bench.fit(strong, bench.load_scenario(scenario(""), sextupole))
    assert_trusted(mended)
    assert mended.main == pytest.approx(-0.04766, abs=1e-5)
    (remanent,) = (data / "lnls-series" / "zero-current-centre").iterdir()
    assert_doubted(bench.fit(remanent, scenario('[fit]\noffset = "free"')), "far-centre", 'fit.offset = "known"')
    assert_trusted(bench.fit(remanent))


def test_no_sound_real_file_is_doubted(data):
    files = [*(data / "lnls-rotating-coil").rglob("*_B*.dat"), *(data / "cern-ffmm").glob("*.zip")]
    assert len(files) >= 38
    for file in files:
        assert_trusted(bench.fit(file))
