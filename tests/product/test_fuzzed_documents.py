"""Scenarios and stored results with any one value replaced are read rightly, or refused in words."""

import copy
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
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
    """A copy with one value replaced, and the keys that lead to that value."""
    document = node = copy.deepcopy(document)
    keys = []
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        keys.append(key)
        if not (isinstance(node[key], dict | list) and node[key] and draw(st.integers(0, 4))):
            node[key] = draw(VALUES)
            return document, keys
        node = node[key]


@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if name not in ("lhc", "sis300", "nica")])
def test_a_scenario(name):
    original = bench.load_scenario(name)
    before = original.settings.model_dump()
    outcomes = Counter()

    @settings(max_examples=150, derandomize=True)
    @given(st.data())
    def check(data):
        document, keys = mutated(original.document, data.draw)
        try:
            scenario = from_document(document, "mine.toml")
        except bench.InputError as error:
            assert str(error).startswith("mine.toml: ")
            outcomes["refused"] += 1
            return
        outcomes["accepted"] += 1
        after = scenario.settings.model_dump()
        assert {table for table in before if after[table] != before[table]} <= {keys[0]}
        json.dumps(after, allow_nan=False, default=str)

    check()
    assert outcomes["accepted"] >= 3 and outcomes["refused"] >= 50, outcomes
    reworded = from_document(original.document | {"description": "mine"}, "mine.toml")
    assert reworded.settings.model_dump() == before | {"description": "mine"}


def test_a_result(tmp_path):
    original = json.loads((STORED / "fit-curved.json").read_text())
    harmless = original.keys() - {"basis", "reference_radius", "bend_radius", "main_order", "integrated", "B", "A"}
    harmless.remove("metadata")  # it names the element
    path = tmp_path / "result.json"
    outcomes = Counter()

    def exported(record, target):
        path.write_text(json.dumps(record))
        return bench.export(path, target, rigidity=10.0, length=2.0)

    texts = {target: exported(original, target).text for target in ("madx", "xsuite")}
    assert exported(original | {"dx": 0, "note": "mine"}, "madx").text == texts["madx"]

    @settings(max_examples=400, derandomize=True)
    @given(st.data(), st.sampled_from(list(texts)))
    def check(data, target):
        record, keys = mutated(original, data.draw)
        try:
            export = exported(record, target)
        except bench.InputError:
            outcomes["refused"] += 1
            return
        assert "nan" not in export.text.lower() and "inf" not in export.text.lower()
        if keys[0] in harmless:
            outcomes["harmless"] += 1
            assert export.text == texts[target]
        else:
            outcomes["changed"] += 1
            strengths = np.array([record["B"], record["A"]], float) * (1 if record["integrated"] else 2.0) / 10.0
            expected = strengths / float(record["reference_radius"]) ** np.arange(len(record["B"]))
            np.testing.assert_allclose(export.elements[0].polynomial, expected, rtol=1e-12)

    check()
    assert outcomes["harmless"] >= 30 and outcomes["changed"] >= 5 and outcomes["refused"] >= 100, outcomes
