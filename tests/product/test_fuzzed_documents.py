"""Scenarios and stored results with any one value replaced are read, or refused in words."""

import contextlib
import copy
import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.formats.scenarios.files import from_document
from bench.formats.scenarios.shipped import shipped_scenarios

STORED = Path(__file__).parents[1] / "stored" / "1"
AWKWARD = [None, True, 0, -1, 1, 10**400, 2**63, 1e308, 1e-320, math.nan, math.inf, "", " ", "auto", "1e999 m", "0 mm"]
AWKWARD += ["\0", "-1 mm", "1e-29 m", "9e29 m", [], [[]], [None], [1, 2], ["1 mm"] * 3, {}, {"": {}}, {"a": 1}]
VALUES = st.sampled_from(AWKWARD) | st.text(max_size=6) | st.lists(st.sampled_from(AWKWARD), max_size=3)


def mutated(document, draw):
    document = node = copy.deepcopy(document)
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and draw(st.integers(0, 4))):
            node[key] = draw(VALUES)
            return document
        node = node[key]


@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if name not in ("lhc", "sis300", "nica")])
def test_a_scenario(name):
    document = bench.load_scenario(name).document

    @settings(max_examples=150)
    @given(st.data())
    def check(data):
        try:
            assert from_document(mutated(document, data.draw), "mine.toml").name == "mine.toml"
        except bench.InputError as error:
            assert str(error).startswith("mine.toml: ")

    check()


def test_a_result(tmp_path):
    record, path = json.loads((STORED / "fit-curved.json").read_text()), tmp_path / "result.json"

    @settings(max_examples=400)
    @given(st.data(), st.sampled_from(["madx", "xsuite"]))
    def check(data, target):
        path.write_text(json.dumps(mutated(record, data.draw)))
        with contextlib.suppress(bench.InputError):
            text = bench.export(path, target, 10.0, 1.0).text.lower()
            assert "nan" not in text and "inf" not in text

    check()
