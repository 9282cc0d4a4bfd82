"""Requests that have no answer, and those that are only partly met."""

import numpy as np
import pytest
import tomli_w
from design_cases import straight

import bench
from bench.inference.leaves import value_of
from bench.scenario.design.freedoms import design_space

LIMITS = "design.constraints."


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.targets": None}, "design.targets: missing"),
        ({"design.targets": {"b9": 0.1}}, "design.targets.b9: is beyond fit.orders = 5"),
        ({"design.targets": {"b3": 0}}, "design.targets.b3: must be greater"),
        ({"fit.zero": ["b3"]}, "design.targets.b3: is in fit.zero"),
        ({"fit.orders": "auto"}, "fit.orders: must be a number"),
        ({"fit.offset": "free"}, "fit: dx and dy are not determined"),
        ({"acquisition.noise": None}, "acquisition.noise.absolute: missing"),
        ({"design.vary": None}, "design.vary: missing"),
        ({"design.vary": ["length"]}, 'design.constraints.length: missing; to vary "length"'),
        ({"design.vary": ["pitch"]}, '"pitch" changes nothing'),
        ({"design.keep": ["t"]}, "design.keep: no coil 't'; did you mean 'T'"),
        ({"design.position_count": [1, 2]}, 'needs "positions" in vary'),
        ({"design.goal": "balance", "design.offset_tolerance": 1e-3}, 'has no effect on the goal "balance"'),
        ({"design.goal": "tolerances", "design.vary": None}, "imperfections: has no tolerance to loosen"),
        ({LIMITS + "length": [2, 1]}, r"expected \[least, most\]"),
        ({LIMITS + "clearance": "1 mm"}, "constraints.bore: missing; clearance needs it"),
        ({LIMITS + "buck": {"absolut": [1]}}, "did you mean 'absolute'"),
        ({LIMITS + "buck": {"absolute": [1]}}, "every channel bucks order 1"),
        ({LIMITS + "integrator_range": {"absolute": "10 V"}}, "imperfections.turn_time: missing"),
    ],
)
def test_a_bad_request_is_refused_with_its_key(changes, message):
    with pytest.raises(bench.InputError, match=message):
        bench.design(straight(changes))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        (
            {"design.vary": ["radii", "openings"], LIMITS + "wire_spacing": "39 mm"},
            "shaft_radius and wire_spacing conflict",
        ),
        (
            {"design.vary": ["length"], "magnet.bend_radius": "2 m", LIMITS + "bore": "25 mm"},
            "length, bore and shaft_radius conflict: .* sagitta",
        ),
    ],
)
def test_an_impossible_request_names_what_conflicts_and_nothing_else(changes, named):
    harmless = {LIMITS + "total_turns": 100, LIMITS + "core_radius": "3 mm", LIMITS + "length": ["320 mm", "1 m"]}
    changes = harmless | {"probe.length": "330 mm"} | changes
    with pytest.raises(bench.InputError, match=f"design.constraints: {named}"):
        bench.design(straight(changes))


def test_what_varies_is_a_designed_parameter_named_by_its_key():
    coils = {
        "T": {"turns": 20, "radius": "18 mm", "opening": "4 deg"},
        "A": {"turns": 2, "wires": [["1 mm", "2 mm"], ["3 mm", "4 mm"]]},
    }
    vary = ["positions", "wires", "openings"]
    changes = {"probe.coils": coils, "positions.left.offset": ["-5 mm", "0 mm"], LIMITS + "bore": "30 mm"}
    space = design_space(straight(changes | {"design.vary": vary}), longest=1.0)
    assert [(each.name, float(value_of(space.stated, each))) for each in space.parameters] == [
        ("probe.coils.T.opening", pytest.approx(np.radians(4))),
        ("probe.coils.A.wires[0][0]", 0.001),
        ("probe.coils.A.wires[0][1]", 0.002),
        ("probe.coils.A.wires[1][0]", 0.003),
        ("probe.coils.A.wires[1][1]", 0.004),
        ("positions.left.offset[0]", -0.005),
        ("positions.left.offset[1]", 0.0),
    ]
    assert {each.role for each in space.parameters} == {"designed"}
    random = np.random.default_rng(0)
    starts = np.array([space.values(space.drawn(random)) for _ in range(2000)])
    assert starts.min(axis=0) == pytest.approx([0.05, *[-0.019] * 4, -0.012, -0.012], rel=0.02)
    assert starts.max(axis=0) == pytest.approx([np.pi, *[0.019] * 4, 0.012, 0.012], rel=0.02)


@pytest.mark.parametrize("given", [{"bounds": (2.0, 1.0)}, {"bounds": [1.0, 2.0]}, {"scale": 0.0}])
def test_a_parameter_refuses_impossible_bounds_and_scales(given):
    with pytest.raises(bench.InputError, match=f"length: {next(iter(given))}: "):
        bench.Parameter("length", "designed", **given)


def test_a_missed_target_has_its_code():
    result = bench.design(straight({"design.targets.b3": 1e-4}))
    assert "target-missed" in [warning.code for warning in result.warnings]


def test_a_missed_target_is_an_answer_with_exit_status_1(coilbench, tmp_path):
    (tmp_path / "hard.toml").write_text(tomli_w.dumps(straight({"design.targets.b3": 1e-4}).document))
    outcome = coilbench("design", "hard.toml")
    assert outcome.code == 1 and "misses the target of b3" in outcome.err
    assert "target-missed" in outcome.out and "60 deg" in outcome.out
    assert "60°" in (tmp_path / "results" / "hard-probe" / "cross-section.svg").read_text(encoding="utf-8")
