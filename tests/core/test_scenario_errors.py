"""Each bad scenario gets one line that names the key."""

import pytest
import tomli_w

import bench
from bench import InputError
from bench.formats.scenarios.files import locate

CASES = [
    ({"magnet.reference_radius": None}, "magnet.reference_radius: missing"),
    ({"magnet.main_order": None}, "magnet.main_order: missing"),
    ({"magnet.main_field": None}, "magnet.main_field: missing"),
    ({"acquisition.turns": None}, "acquisition.turns: missing"),
    ({"probe": None}, "probe"),
    ({"probe.lenght": 1}, "probe.lenght: unknown key; did you mean 'length'?"),
    ({"magnett": {}}, "magnett: unknown key; did you mean 'magnet'?"),
    ({"probe.length": "600 T"}, "probe.length: 'T' is not a unit of length"),
    ({"probe.length": "600"}, "probe.length: '600' has no unit"),
    ({"probe.length": "0,6 m"}, "probe.length: '0,6 m' has a comma"),
    ({"probe.length": "-1 m"}, "probe.length: must be greater than 0"),
    ({"probe.length": float("nan")}, "probe.length: expected a finite length"),
    ({"probe.length": True}, "probe.length: expected a quantity of length"),
    ({"probe.length": 600}, "probe.length: with a bend_radius of 52.5 m"),
    ({"probe.length": 600, "magnet.bend_radius": None}, "probe.length: is 600 m; a bare number is in metres"),
    ({"magnet.reference_radius": 40, "magnet.bend_radius": None}, "magnet.reference_radius: is 40 m, but probe.coils"),
    ({"probe.offset": ["60 m", 0]}, "probe.offset: an offset of 60 m"),
    ({"probe.offset": ["1 mm"]}, "probe.offset[1]: missing"),
    ({"probe.offset": "1 mm"}, "probe.offset: expected a list"),
    ({"magnet.bend_radius": "30 mm"}, "magnet.bend_radius: must be at least"),
    ({"magnet.bend_radius": 0}, "magnet.bend_radius: must be greater than 0"),
    ({"magnet.basis": "elliptic"}, "magnet.semi_axes: missing"),
    ({"magnet.basis": "round"}, "magnet.basis: must be 'circular'"),
    ({"magnet.harmonics.c3": 1}, "magnet.harmonics.c3: 'c3' is not a harmonic"),
    ({"magnet.harmonics.b0": 1}, "magnet.harmonics.b0"),
    ({"magnet.harmonics.b1": 5}, "magnet.harmonics.b1: is the main harmonic"),
    ({"magnet.harmonics.B3": 5}, "magnet.harmonics.B3: is given twice"),
    ({"probe.coils.A.outer_radius": "20 mm"}, "probe.coils.A.outer_radius: must be larger than inner_radius"),
    ({"probe.coils.A.outer_radius": 34}, "probe.coils: a wire 34 m from the axis"),
    ({"probe.coils.A.outer_radius": None}, "probe.coils.A.outer_radius: missing"),
    ({"probe.coils.A.turns": 0}, "probe.coils.A.turns"),
    ({"probe.coils.A.pitch": "1 mm"}, "probe.coils.A.pitch: 64 nested traces do not fit"),
    ({"probe.coils.A": {"turns": 1, "wires": [[0, 0.01], [0, 0.01]]}}, "probe.coils.A.wires: the two wires"),
    ({"probe.channels.compensated": "A - D"}, "probe.channels.compensated: there is no coil 'D'"),
    ({"probe.channels.compensated": "A - A"}, "probe.channels.compensated: 'A - A' cancels"),
    ({"probe.channels.compensated": "A C"}, "probe.channels.compensated: expected a signed sum"),
    ({"probe.channels.step": "A"}, "probe.channels.step"),
    ({"acquisition.steps": 28}, "acquisition.steps: 28 steps cannot resolve fit.orders = 14"),
    ({"acquisition.noise.absolut": 1e-7}, "acquisition.noise.absolut: no such channel; did you mean 'absolute'?"),
    ({"acquisition.noise.absolute": -1e-7}, "acquisition.noise.absolute"),
    ({"fit.orders": 10**6}, "fit.orders"),
    ({"fit.zero": ["b20"]}, "fit.zero: b20 is beyond fit.orders"),
    ({"fit.zero": ["b1"]}, "fit.zero: b1 is the main harmonic"),
    ({"fit.reference_position": "centre"}, "fit.reference_position: no position 'centre'"),
    ({"format_version": 2}, "format_version: 2 is newer"),
]


@pytest.mark.parametrize(("changes", "message"), CASES, ids=[message for _, message in CASES])
def test_error_names_the_file_and_the_key(coilbench, tmp_path, changes, message):
    document = dict(bench.load_scenario("sis100").document)
    for key, value in changes.items():
        *tables, last = key.split(".")
        table = document
        for name in tables:
            table = table[name]
        table.pop(last) if value is None else table.update({last: value})
    (tmp_path / "bad.toml").write_text(tomli_w.dumps(document))
    outcome = coilbench("simulate", "bad.toml", "-o", "signal.csv")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert outcome.err.startswith(f"error: bad.toml: {message}")
    assert not (tmp_path / "signal.csv").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = locate("sis100").read_text().replace("uV s", "\u00b5V s").replace("\n", "\r\n")
    (tmp_path / "saved.toml").write_bytes(text.encode(encoding))
    assert bench.load_scenario(tmp_path / "saved.toml").settings == bench.load_scenario("sis100").settings


def test_unknown_names_and_broken_toml(tmp_path):
    with pytest.raises(InputError, match="did you mean 'sis100'"):
        bench.load_scenario("sis1000")
    (tmp_path / "broken.toml").write_text("[magnet]\nbasis = sector\n")
    with pytest.raises(InputError, match=r"broken\.toml: not valid TOML.*line 2"):
        bench.load_scenario(tmp_path / "broken.toml")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("length = 600 mm", "in double quotes"),
        ("length = 0,6", "decimal point"),
        ("length = \u201c600 mm\u201d", "Retype"),
        ('map = "C:\\maps\\a.csv"', "write / for each backslash"),
        ("turns = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:12],
)
def test_common_slips_in_toml_get_advice(tmp_path, line, advice):
    (tmp_path / "slip.toml").write_text(f"[probe]\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=advice):
        bench.load_scenario(tmp_path / "slip.toml")
