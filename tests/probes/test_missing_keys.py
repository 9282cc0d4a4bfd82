"""A scenario that lacks several keys gets one error that names them all."""

import re

import pytest

import bench

SIMULATION = {"magnet.main_field", "acquisition.steps", "acquisition.turns"}
SCHEMA = {"magnet.basis", "magnet.reference_radius", "probe.length", "probe.coils.A.turns", "probe.coils.A.opening"}
SPARSE = """
[magnet]
main_order = 2
[probe]
coils.A = { radius = "20 mm" }
channels = { absolute = "A" }
"""


def named(message):
    return set(re.findall(r"([\w.\[\]]+): missing", str(message)))


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        (["fit", "signal.csv", "--scenario"], {"fit.orders"}),
        (["simulate", "-o", "out.csv"], SIMULATION),
        (["run"], {*SIMULATION, "fit.orders"}),
        (["uncertainty"], {*SIMULATION, "fit.orders"}),
        (["stations"], {*SIMULATION, "fit.orders", "stations"}),
        (["validate"], {"fit.orders"}),
        (["expand"], {"magnet.main_field", "fit.orders"}),
        (["design"], {"design"}),
    ],
)
def test_one_line_names_what_the_schema_and_the_command_need(coilbench, tmp_path, command, needed):
    (tmp_path / "sparse.toml").write_text(SPARSE)
    (tmp_path / "signal.csv").write_text("turn,step,absolute\n")
    code, _, error = coilbench(*command, "sparse.toml")
    assert (code, error.count("\n")) == (2, 1)
    assert named(error) == SCHEMA | needed


def test_a_scenario_that_is_loaded_already_is_checked_as_a_whole():
    scenario = bench.load_scenario("sis100", dict.fromkeys([*SIMULATION, "fit.orders"]))
    for call in (bench.run, bench.uncertainty, bench.predict):
        with pytest.raises(bench.InputError) as refusal:
            call(scenario)
        assert named(refusal.value) == {*SIMULATION, "fit.orders"}


def test_an_absent_table_is_named_with_the_keys_that_it_requires(tmp_path):
    (tmp_path / "empty.toml").write_text("description = 'nothing yet'")
    with pytest.raises(bench.InputError) as refusal:
        bench.validate(tmp_path / "empty.toml")
    assert named(refusal.value) == {"magnet", "probe", "fit.orders"}
    for key in ("magnet.basis", "magnet.reference_radius", "magnet.main_order", "probe.coils", "probe.channels"):
        assert key in str(refusal.value)


def test_keys_that_other_keys_call_for_are_named_across_tables():
    changes = {
        "magnet.main_order": None,
        "fit.basis": "elliptic",
        "imperfections": {"integrator_offset": "1 uV", "speed_ripple": 0.01, "current_ripple": [{"value": 1e-5}] * 2},
        "stations": {},
        "design": {"goal": "error", "vary": ["length", "radii"], "constraints": {"bucking_ratio": 100}},
        "acquisition.noise": None,
    }
    constraints = {f"design.constraints.{key}" for key in ("length", "wire_spacing", "shaft_radius", "buck")}
    orders = {f"imperfections.{key}.order" for key in ("speed_ripple", "current_ripple[0]", "current_ripple[1]")}
    others = {"magnet.main_order", "magnet.semi_axes", "imperfections.turn_time", "stations.count", "design.targets"}
    with pytest.raises(bench.InputError) as refusal:
        bench.load_scenario("sis100", changes)
    assert named(refusal.value) == constraints | orders | others


def test_a_design_names_the_noise_of_every_channel_with_the_rest():
    scenario = bench.load_scenario("sis100-design", {"acquisition": None})
    with pytest.raises(bench.InputError) as refusal:
        bench.design(scenario)
    noise = {f"acquisition.noise.{name}" for name in scenario.channels}
    assert named(refusal.value) == {"acquisition.steps", "acquisition.turns", *noise}


def test_a_misspelt_key_is_not_called_missing(tmp_path):
    (tmp_path / "typo.toml").write_text(SPARSE.replace("main_order", "main_ordre") + "[fit]\nordres = 5")
    with pytest.raises(bench.InputError, match="did you mean 'main_order'") as refusal:
        bench.validate(tmp_path / "typo.toml")
    assert all(key.startswith("probe.") for key in named(refusal.value))


@pytest.mark.parametrize(
    "text",
    [
        "magnet = 3\nprobe = []\nfit = 'x'",
        "[design]\ngoal = 'error'\nvary = [['turns'], {}]\nconstraints = 1\n[probe]\ncoils = { A = 1 }\nchannels = 2",
        "[magnet]\nbasis = ['elliptic']\n[imperfections]\nspeed_ripple = [1, {}]",
    ],
)
def test_nonsense_is_refused_in_one_line_too(tmp_path, text):
    (tmp_path / "odd.toml").write_text(text)
    with pytest.raises(bench.InputError, match=r"odd\.toml: [^\n]+$"):
        bench.design(tmp_path / "odd.toml")
