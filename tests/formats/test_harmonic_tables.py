"""Tables of harmonics in tesla or in units, numbered from 0 or from 1."""

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import scenario

import bench
from bench.formats.signals.measurements import read_measurement
from bench.scenario.schema.settings import Settings

TRUTH = np.array([0, 0.5, 1e-4 - 0.5e-4j, 0.25e-4])
UNITS = np.array([0, 1e4, 2 - 1j, 0.5])
MIXED = np.array([0, 0.5, 0.2 - 0.1j, 0.05])
MAIN = {"main_field": "0.5 T"}


def text(header, values, first=1):
    rows = (f"{n},{value.real},{value.imag}\n" for n, value in enumerate(np.asarray(values, complex), first))
    return f"{header}\n{''.join(rows)}"


def unit(name):
    return {"units": {"harmonics": name}}


@pytest.fixture
def read(tmp_path):
    def run(content, keys, **magnet):
        (tmp_path / "t.csv").write_text(content)
        magnet = {"basis": "circular", "reference_radius": 0.017, "main_order": 2} | magnet
        return read_measurement(tmp_path / "t.csv", Settings.model_validate({"magnet": magnet, "input": keys}))

    return run


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (text("n,Bn,An", TRUTH), {}),
        (text("order,b,a", TRUTH), {}),
        (text("Harmonic,Normal (mT),Skew (mT)", 1e3 * TRUTH), {}),
        (text("n,B [1e-4 T],A [1e-4 T]", 1e4 * TRUTH), {}),
        (text("# in units of 1e-4 T\nn,B,A", 1e4 * TRUTH), {}),
        (text("# relative humidity 40 %\nn,B_n,A_n", TRUTH), {}),
        (text("# harmonics in mT, precision of 1e-4\nn,B,A", 1e3 * TRUTH), {}),
        (text("n,b,a", 1e4 * TRUTH), unit("G")),
        (text("order,b,a", UNITS), MAIN),
        (text("n,B,A", UNITS), MAIN),
        (text("n,bn (units),an (units)", UNITS), MAIN),
        (text("n,b [1e-4],a [1e-4]", UNITS), MAIN | unit("units")),
        (text("# field in T, harmonics in units\nn,B,A", UNITS), MAIN),
        (text("n,b (ppm),a (ppm)", 100 * UNITS), MAIN),
        (text("n,b,a", UNITS * [1, 0, 1, 1]), MAIN | {"first_order": 1}),
        (text("n,b,a", UNITS, first=0), MAIN),
        (text("order,B,A", TRUTH, first=0), {}),
        (text("order,B,A", TRUTH, first=0), {"first_order": 0}),
        (text("order,B,A", [0, *TRUTH], first=0), {"first_order": 1}),
        (lab.csv_text(n=np.arange(1, 5), b=UNITS.real, a=UNITS.imag, Bn=TRUTH.real, An=TRUTH.imag), {}),
    ],
)
def test_each_form_gives_the_field(read, content, keys):
    np.testing.assert_allclose(read(content, keys).tables[""].values, TRUTH, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "keys", "named"),
    [
        (text("order,b,a", UNITS), {}, "input.main_field"),
        (text("order,b (units),a (units)", UNITS), {}, "input.main_field"),
        (text("# in units\nn,B,A", UNITS), {}, "input.main_field"),
        (text("n,B,A", UNITS), {}, "input.units.harmonics"),
        (text("n,B,A", 0.999 * UNITS), {}, "input.units.harmonics"),
        (text("n,b,a", 1e-4 * UNITS), {}, "input.units.harmonics"),
        (text("# normalised\nn,B,A", 1e-4 * UNITS), {}, "input.units.harmonics"),
        (text("n,b,a", UNITS * [1, 0, 1, 1]), {}, "input.units.harmonics"),
        (text("n,b,a", UNITS * [1, 0, 1, 1]), MAIN, "input.first_order"),
        (text("n,b,a", MIXED), {}, "input.units.harmonics"),
        (text("n,b,a", MIXED), MAIN, "not 10000"),
        (text("# field in T, harmonics in units\nn,B,A", MIXED), {}, "input.units.harmonics"),
        (text("n,b,a", UNITS[1:]), MAIN, "magnet.main_order"),
        (text("n,b (units),a (units)", UNITS), unit("T"), "input.units.harmonics is T"),
        (text("# in units\nn,B,A", UNITS), unit("G"), "input.units.harmonics"),
        (text("# harmonics in T\nn,B,A", TRUTH), unit("mT"), "input.units.harmonics is mT"),
        (text("n,B (T),A (T)", TRUTH), MAIN, "input.main_field must not"),
        (text("n,B (T),a (units)", TRUTH), {}, "one column is in units"),
        (text("n,B (T m),A (T m)", TRUTH), unit("T"), "not a unit of flux density"),
        (text("# integrated, in T.m\nn,B,A", TRUTH), {}, "not as a field"),
        (text("n,B,A", [0, *TRUTH], first=0), {}, "input.first_order"),
        (text("n,B,A", [1, *TRUTH], first=0), {"first_order": 1}, "input.first_order"),
        (text("n,B,A", TRUTH), {"first_order": 0}, "order 0 is missing"),
        ("position,n,b,a\nl,1,0,0\nl,2,10000,0\nr,1,0,0\nr,2,10000,0\n", MAIN, "its own main field"),
    ],
)
def test_what_cannot_be_told_is_refused(read, content, keys, named):
    with pytest.raises(bench.InputError, match=named):
        read(content, keys)


@pytest.mark.parametrize("written", [UNITS, -UNITS])
def test_a_negative_main_field_is_not_counted_twice(read, written):
    found = read(text("n,b,a", written), {"main_field": -0.5})
    np.testing.assert_allclose(found.tables[""].values, -TRUTH, rtol=1e-12)


def test_a_skew_magnet_and_its_uncertainties_in_units(read):
    content = "n,b,a,u_b,u_a\n1,0,0,0.2,0.2\n2,0,0,0.2,0.2\n3,2,0,0.1,0.1\n"
    table = read(content, MAIN | {"first_order": 1}, skew=True).tables[""]
    np.testing.assert_allclose(table.values, [0, 0.5j, 1e-4], rtol=1e-12)
    np.testing.assert_allclose(table.uncertainty, [1e-5, 1e-5, 5e-6], rtol=1e-12)


def test_a_table_in_units_from_zero_is_fitted_with_a_warning(tmp_path):
    (tmp_path / "t.csv").write_text(text("n,bn,an", UNITS, first=0))
    result = bench.fit(tmp_path / "t.csv", bench.load_scenario(scenario(lab.PROBE), {"input": MAIN, "fit.orders": 4}))
    np.testing.assert_allclose(result.coefficients, [TRUTH.real, TRUTH.imag], atol=1e-12)
    assert result.status == "ok"
    assert "numbered-from-zero" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("keys", [unit("mm"), unit(""), {"main_field": 0}, MAIN | unit("T"), {"first_order": 2}])
def test_bad_keys(keys):
    with pytest.raises(bench.InputError, match=r"input\."):
        bench.load_scenario(scenario(lab.PROBE), {"input": keys})
