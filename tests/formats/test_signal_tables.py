"""Tables of signals with a column for each turn, with units that disagree, or with too few digits."""

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import scenario

import bench
from bench.formats.signals.measurements import read_measurement

FIELD = lab.harmonics(b3=2.5, a3=-1.2, b4=0.7, b6=-4)
TURNS, STEPS = 4, 64
ABSOLUTE = lab.increments(FIELD, lab.ABSOLUTE, TURNS, STEPS, noise=1e-9)
COMPENSATED = lab.increments(FIELD, lab.COMPENSATED, TURNS, STEPS, noise=1e-9, seed=1)
STEP = np.arange(STEPS)
DEGREES = np.round(STEP * 360 / STEPS, 2)
ONE = {"probe.channels.compensated": None}
BARE = ONE | {"input.header": False}


def named(form, turns=ABSOLUTE, first=1):
    return {form.format(number): turn for number, turn in enumerate(turns, first)}


def wide(form="turn{}", **before):
    return lab.csv_text(**before, **named(form))


def bare(content):
    return content.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def run(content, keys):
        (tmp_path / "m.csv").write_text(content)
        return read_measurement(tmp_path / "m.csv", bench.load_scenario(scenario(lab.PROBE), keys).settings)

    return run


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (wide(), ONE),
        ("Bench 2\n" + wide("Rev #{}", step=STEP + 1), ONE),
        (wide("absolute{}", **{"angle (deg)": DEGREES}), ONE),
        (wide(theta=(STEP + 0.5) * 2 * np.pi / STEPS), ONE),
        (wide("U_{}"), ONE | {"input.channels.absolute": "U"}),
        (lab.csv_text(**named("turn {} (mVs)", 1e3 * ABSOLUTE, first=0)), ONE),
        ("# units: uVs\n" + lab.csv_text(**named("turn{}", 1e6 * ABSOLUTE)), ONE),
        (lab.csv_text(step=STEP[::-1], **dict(reversed(named("turn{}", ABSOLUTE[:, ::-1], 8).items()))), ONE),
        (bare(wide()), BARE),
        (bare(wide(step=STEP, angle=DEGREES)), BARE),
        (wide("{}"), BARE),
        (wide("{}", step=STEP), BARE),
    ],
    ids=lambda value: "",
)
def test_a_column_for_each_turn(read, content, keys):
    measurement = read(content, keys)
    np.testing.assert_allclose(measurement.records[""].increments["absolute"], ABSOLUTE, rtol=1e-12)
    assert not measurement.warnings


@pytest.mark.parametrize("form", ["NAME_{}", "NAME turn {}", "Turn{}.NAME"])
def test_several_channels_and_the_current(read, form):
    current = np.full(ABSOLUTE.shape, 100.0) + np.arange(TURNS)[:, None]
    columns = {"mean": ABSOLUTE.mean(axis=0)}
    for name, turns in {"compensated": COMPENSATED, "Absolute": ABSOLUTE, "current": current}.items():
        columns |= named(form.replace("NAME", name), turns)
    measurement = read(lab.csv_text(**columns), {})
    record = measurement.records[""]
    np.testing.assert_equal(record.increments, {"absolute": ABSOLUTE, "compensated": COMPENSATED})
    np.testing.assert_equal(record.current, current)
    assert [warning.code for warning in measurement.warnings] == ["unused-columns"]


def test_flux_with_a_closing_row(read):
    degrees = np.linspace(0, 360, STEPS + 1)
    flux = lab.flux(FIELD, lab.ABSOLUTE, np.radians(degrees))
    content = lab.csv_text(angle=degrees, turn1=flux, turn2=flux + 1e-3)
    with pytest.raises(bench.InputError, match=r"acquisition\.steps"):
        read(content, ONE | {"input.signal": "flux"})
    found = read(content, ONE | {"input.signal": "flux", "acquisition.steps": STEPS})
    np.testing.assert_allclose(found.records[""].increments["absolute"], [-np.diff(flux)] * 2, atol=1e-15)


def long(header, title=""):
    return title + lab.signal_text(**{header: ABSOLUTE})


@pytest.mark.parametrize(
    ("content", "keys", "key"),
    [
        (wide(), {}, "probe.channels"),
        (wide("coil{}"), ONE, "input.channels"),
        (wide("compensated turn {}"), ONE, "input.channels"),
        (wide(), ONE | {"acquisition.steps": 32}, "acquisition.steps"),
        (wide(angle=2 * DEGREES), ONE, "acquisition.steps"),
        (wide(angle=-DEGREES), ONE, "input.direction"),
        (wide(angle=DEGREES - 180), ONE, "probe.roll"),
        (wide(angle=DEGREES**2), ONE, "input.columns.angle"),
        (wide("absolute_{}", compensated_1=COMPENSATED[0]), {}, "no column for turn 2"),
        (wide(rev1=ABSOLUTE[0]), ONE, "the same turn"),
        (bare(wide()), ONE, "input.header"),
        (bare(lab.csv_text(a=ABSOLUTE[0], b=COMPENSATED[0])), BARE, "input.channels"),
        (bare(lab.csv_text(**named("{}", ABSOLUTE.T))), BARE, "input.channels"),
        (long("absolute"), ONE | {"input.columns.time": "t"}, "input.columns.time"),
        (long("absolute (mV)"), ONE, 'input.signal = "voltage"'),
        (long("absolute (mV)"), ONE | {"input.units.signal": "mVs"}, 'input.signal = "voltage"'),
        (long("absolute (mT)"), ONE | {"input.units.signal": "mVs"}, "input.channels"),
        (long("absolute (counts)"), ONE, "input.units.signal"),
        (long("absolute (1e-6 V s)"), ONE | {"input.units.signal": "mVs"}, "input.units.signal is mVs"),
        (long("absolute", "# units: Vs\n"), ONE | {"input.units.signal": "mVs"}, "input.units.signal is mVs"),
        (long("absolute", "# units: mV\n"), ONE, 'input.signal = "voltage"'),
        (long("absolute", "# units: mVs\n"), ONE | {"input.signal": "voltage"}, 'input.signal = "increments"'),
        (long("absolute", "# units: mT\n"), ONE, "input.channels"),
        (long("absolute", "# absolute in mA\n"), ONE, "input.channels"),
    ],
    ids=lambda value: "",
)
def test_a_refusal_names_the_key(read, content, keys, key):
    with pytest.raises(bench.InputError, match=key):
        read(content, keys)


@pytest.mark.parametrize(
    ("header", "title"),
    [
        ("absolute (raw)", ""),
        ("absolute", "# units: mWb\n"),
        ("absolute", "# field in T, current in A, time in ms\n"),
        ("absolute", "# flux in mVs, voltage in V\n"),
    ],
)
def test_what_does_not_contradict_the_key_is_read(read, header, title):
    found = read(long(header, title), ONE | {"input.units.signal": "mVs"})
    np.testing.assert_allclose(found.records[""].increments["absolute"], 1e-3 * ABSOLUTE, rtol=1e-12)


def fit_rounded(path, form, turns=8, noise=1e-9, spoil=lambda readings: readings):
    rounded = np.vectorize(lambda value: float(format(value, form)))
    channels = {"absolute": lab.ABSOLUTE, "compensated": lab.COMPENSATED}
    field = lab.seen_from(FIELD, roll=2e-3)
    columns = {name: lab.increments(field, k, turns, 256, noise=noise, seed=len(name)) for name, k in channels.items()}
    columns["absolute"] = spoil(columns["absolute"])
    path.write_text(lab.signal_text(**{name: rounded(values) for name, values in columns.items()}))
    result = bench.fit(path, scenario(lab.PROBE))
    errors = (result.coefficients - [field.real, field.imag]) / result.uncertainty
    return result, {warning.code: warning for warning in result.warnings}, np.abs(errors).max()


@pytest.mark.parametrize(
    ("form", "turns", "digits"),
    [(".2e", 8, "three"), (".2e", 1, "three"), (".3e", 2, "four"), (".6f", 8, "four"), (".5f", 8, "three")],
)
def test_rounding_is_named_and_covered(tmp_path, form, turns, digits):
    result, warnings, worst = fit_rounded(tmp_path / "m.csv", form, turns)
    assert f"rounded to {digits} digits" in warnings["readings-rounded"]
    assert warnings.keys() <= {"readings-rounded", "no-turn-scatter", "dead-channel"}
    assert result.status == "ok"
    assert worst < 4


@pytest.mark.parametrize(("form", "noise"), [(".9e", 1e-9), (".3e", 1e-6)])
def test_rounding_below_the_noise_is_not_mentioned(tmp_path, form, noise):
    assert "readings-rounded" not in fit_rounded(tmp_path / "m.csv", form, noise=noise)[1]


def test_saturation_and_spikes_show_through_rounding(tmp_path):
    result, warnings, _ = fit_rounded(tmp_path / "m.csv", ".2e", spoil=lambda x: np.minimum(x, 0.9 * x.max()))
    assert "saturation" in warnings["no-sound-turn"]
    assert result.status == "unidentifiable"
    spike = 1e-4 * (np.arange(8 * 256).reshape(8, 256) == 700)
    assert "turn 2" in fit_rounded(tmp_path / "m.csv", ".2e", spoil=lambda x: x + spike)[1]["turn-left-out"]
