"""The forms and the sliders as views of a scenario, and what is drawn from it."""

import math
import re
import tomllib
from typing import get_args
from xml.etree.ElementTree import fromstring

import pytest
import simulated_lab as lab
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.app.chart import Axis, Chart
from bench.app.drawings import bore_clearance
from bench.app.examples import explorable
from bench.app.form import FormRequest, filled_form
from bench.app.mends import MENDS
from bench.app.sliders import move, sliders_of
from bench.formats.scenarios.files import from_document
from bench.notices import Code
from bench.report.key_reference import tables

TABLE = {"needs_probe": True, "channels": ["absolute", "compensated"]}
LAB_FILE = {"channels": ["absolute"], "reference_radius": 0.012, "main_order": 2}
SCHEMA = {f"{path}.{name}".lstrip(".") for path, table in tables() for name in table.model_fields}


def filled(scenario, known, view="analyse", **change):
    form = filled_form(FormRequest(view=view, scenario=scenario, known=known, **change))
    return form | {"fields": {field["key"]: field for group in form["groups"] for field in group["fields"]}}


def test_every_mend_is_of_a_warning_and_leads_to_a_key():
    assert set(MENDS) <= set(get_args(Code))
    assert {key for keys in MENDS.values() for key in keys} - SCHEMA == set()


@pytest.mark.parametrize("view", ["analyse", "along"])
def test_every_field_sets_a_key_that_the_schema_takes_and_shows_it_again(view):
    start = lab.PROBE.replace("[probe]", 'semi_axes = ["14 mm", "9 mm"]\n[probe]') + "[stations]\ncount = 3\n"
    start += '[orbit]\nrange = ["-1 m", "1 m"]\n'
    texts = {"input.units.signal": "mV s", "fit.zero": "b1, a1", "acquisition.steps": "64", "fit.orders": "9"}
    texts |= {"analysis.current_lag": "0.01", "input.columns.current": "I"}
    for key, field in filled(start, TABLE, view)["fields"].items():
        for text in field["choices"] or [texts.get(key) or field["text"] or "3"]:
            form = filled(start, TABLE, view, typed={key: text})
            from_document(tomllib.loads(form["scenario"]), key)
            assert form["fields"][key]["text"] == text


@pytest.mark.parametrize(("typed", "metres"), [("17", 0.017), (" 1.7e1 ", 0.017), ("2 cm", 0.02), ("1 in", 0.0254)])
def test_a_bare_number_has_the_unit_of_its_field(typed, metres):
    form = filled(lab.PROBE, TABLE, typed={"magnet.reference_radius": typed})
    assert from_document(tomllib.loads(form["scenario"]), "s").magnet.reference_radius == pytest.approx(metres)
    assert float(form["fields"]["magnet.reference_radius"]["text"]) == pytest.approx(1e3 * metres)


def test_a_change_to_a_labs_magnet_starts_from_its_file_and_can_be_taken_back():
    changed = filled("", LAB_FILE, typed={"magnet.main_order": "3"})["scenario"]
    assert tomllib.loads(changed) == {"magnet": {"basis": "circular", "reference_radius": "12 mm", "main_order": 3}}
    assert filled(changed, LAB_FILE, typed={"magnet.main_order": ""})["scenario"] == ""


def test_only_the_columns_of_channels_that_are_used_are_read():
    known = {"needs_probe": True, "channels": ["channel1", "a.b"], "columns": {"channel1": "1", "a.b": "a.b"}}
    both = filled("", known, typed={"probe.channels.channel1": "A", "probe.channels.a.b": "A - B"})["scenario"]
    assert tomllib.loads(both)["input"]["channels"] == known["columns"]
    one = filled(both, known, typed={"probe.channels.channel1": ""})["scenario"]
    assert tomllib.loads(one) == {"probe": {"channels": {"a.b": "A - B"}}, "input": {"channels": {"a.b": "a.b"}}}


def test_coils_come_and_go_and_an_unchanged_scenario_keeps_its_comments():
    assert filled("# mine" + lab.PROBE, TABLE)["scenario"] == "# mine" + lab.PROBE
    fewer = filled(lab.PROBE, TABLE, remove_coil="B")["scenario"]
    assert list(tomllib.loads(fewer)["probe"]["coils"]) == ["A", "C"]
    again = filled(fewer, TABLE, add_coil=True)["fields"]
    missing = [key.removeprefix("probe.coils.") for key, field in again.items() if field["is_missing"]]
    assert missing == ["B.turns", "B.inner_radius", "B.outer_radius"]


@given(st.data())
def test_whatever_is_typed_gives_a_form_again(data):
    scenario = lab.PROBE
    for _ in range(4):
        key = data.draw(st.sampled_from(list(filled(scenario, TABLE)["fields"])))
        text = data.draw(st.sampled_from(["", "0", "-1", "1e999", "1e-320", "nan", "9" * 30]) | st.text(max_size=6))
        form = filled(scenario, TABLE, typed={key: text})
        scenario = form["scenario"]
        assert isinstance(tomllib.loads(scenario), dict) and not re.search(r"\b(nan|inf)\b", form["drawing"] or "")


@pytest.mark.parametrize("example", explorable(), ids=lambda example: example["name"])
def test_every_slider_gives_a_scenario_that_has_its_value(example):
    start = from_document(tomllib.loads(example["scenario"]), "start", command="uncertainty")
    sliders = {slider.key: slider for slider in sliders_of(start)}
    for key, slider in sliders.items():
        value = float(math.ceil(0.55 * slider.high + 0.45 * slider.low))
        document = tomllib.loads(example["scenario"])
        move(document, sliders, {key: value})
        moved = {each.key: each.value or 0 for each in sliders_of(from_document(document, key))}
        others = {name: each.value or 0 for name, each in sliders.items()}
        assert moved == pytest.approx(others | {key: value}, rel=1e-5)


def test_a_scaled_winding_still_bucks():
    start = bench.load_scenario("starter")
    document = tomllib.loads(start.path.read_text("utf-8"))
    move(document, {slider.key: slider for slider in sliders_of(start)}, {"probe.coils": 13.3, "probe.coils.turns": 7})
    absolute, compensated = abs(from_document(document, "scaled").probe.sensitivity(2, 0.017))
    assert absolute[0] == pytest.approx(7 * 0.4 * 0.006 * 13.3 / 17, rel=1e-7)
    assert (compensated < 1e-7 * absolute).all()


@pytest.mark.parametrize(("dx", "farthest"), [(0.002, math.hypot(2.002, 0.2) - 2), (-0.009, 0.009)])
def test_the_clearance_is_that_of_the_ends_or_of_the_middle(dx, farthest):
    changes = {"magnet.bend_radius": 2.0, "magnet.bore_radius": 0.03, "probe.offset": [dx, 0.0]}
    assert bore_clearance(bench.load_scenario("starter", changes)) == pytest.approx(0.03 - 0.017 - farthest)


def test_a_chart_puts_marks_where_its_axes_say_and_keeps_names_as_text():
    chart = Chart("<b>", Axis("x", 0, 10), Axis("y", 0.01, 100, is_log=True))
    chart.dots([4, 5], [10, math.nan], "red", ["</title><script>", "not determined"], label="a & b")
    svg = fromstring(chart.svg())
    area = svg.find("{*}svg")
    (dot,) = area
    assert float(dot.get("cx")) / float(area.get("width")) == pytest.approx(0.4, abs=1e-3)
    assert float(dot.get("cy")) / float(area.get("height")) == pytest.approx(0.25, abs=1e-3)
    assert dot[0].text == "</title><script>" and "a & b" in "".join(svg.itertext())
