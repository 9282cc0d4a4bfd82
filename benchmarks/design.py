"""Designing a probe. Every magnet, tolerance and noise here is invented, and every measurement simulated.

    python benchmarks/design.py            how long a length design and a winding design take
    python benchmarks/design.py lengths    the best length for the paper's four machines
    python benchmarks/design.py CASE       an optimised probe beside a textbook one, by Monte Carlo

CASE is sis100, sis100-noise, sis100-straight, tight-bend or tight-bend-straight.
"""

import os
import sys
import tempfile

import numpy as np
from figures import record, rounded
from timing import timed, verdict

# An empty cache, so that the first call of each design compiles.
_cache = tempfile.TemporaryDirectory()
os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name

import bench  # noqa: E402
from bench.analytic.length import balanced_length  # noqa: E402

CENTRED = {"probe.offset": None, "probe.roll": None}
LENGTH = {
    "goal": "error",
    "vary": ["length"],
    "targets": {"b3": 0.1, "b4": 0.1, "b5": 0.1},
    "constraints": {"length": ["50 mm", "1.5 m"]},
}
TOLERANCES = {
    "wire_position": {"sigma": "20 um"},
    "offset": {"sigma": "50 um"},
    "torsional_vibration": {"value": "0.2 mrad", "order": 2},
}
TIGHT_BEND = {"magnet.basis": "sector", "magnet.bend_radius": "2 m", "probe.length": "200 mm"}
# The outer and the central coil of the classical array of five, given by their wires so that these may go anywhere.
TEXTBOOK = {
    "A": {"turns": 64, "wires": [["20 mm", "0 mm"], ["34 mm", "0 mm"]]},
    "C": {"turns": 64, "wires": [["-7 mm", "0 mm"], ["7 mm", "0 mm"]]},
}
CASES = ("sis100", "sis100-noise", "sis100-straight", "tight-bend", "tight-bend-straight")
DRAWS = 4000


def machine(name, analysis):
    return bench.load_scenario(name, CENTRED | {"fit": {"orders": 13, "analysis": analysis}, "design": LENGTH})


def times():
    rows = []
    for what, scenario, most in (("length", machine("sis100", "straight"), 20), ("winding", "sis100-design", 120)):
        (first, result), (later, again) = (timed(lambda case=scenario: bench.design(case)) for _ in range(2))
        assert result.status == "ok" and result.scenario.document == again.scenario.document
        print(f"A {what} design: {later:.1f} s once compiled")
        verdict("seconds with compilation", first, at_most=most)
        rows += [[f"a {what}, with compilation / s", rounded(first)], ["the same, once compiled / s", rounded(later)]]
    record("design", rows)


def lengths():
    print("full length / mm: straight analysis, curvature-aware analysis, corrected rule, published rule")
    for name in ("lhc", "sis100", "sis300", "nica"):
        results = [bench.design(machine(name, analysis)) for analysis in ("straight", "curved")]
        rules = [
            balanced_length(1e-3, results[0].scenario.magnet.bend_radius, published=each) for each in (False, True)
        ]
        found = [f"{1e3 * each.length:.1f} {list(each.active)}" for each in results]
        print(f"  {name:7}", *found, *(f"{1e3 * rule:.1f}" for rule in rules), sep="  ")


def textbook(case):
    straight = case.endswith("-straight")
    changes = CENTRED | {"imperfections": TOLERANCES, "magnet.harmonics.b11": None, "magnet.harmonics.b13": None}
    changes |= {"fit": {"orders": 9, "analysis": "straight" if straight else "curved"}}
    changes |= {"probe.coils": TEXTBOOK} | ({"imperfections": None} if case.endswith("-noise") else {})
    before = bench.load_scenario("sis100", changes | (TIGHT_BEND if case.startswith("tight") else {}))
    constraints = {
        "length": [0.02, before.probe.length],
        "shaft_radius": "34 mm",
        "wire_spacing": "2 mm",
        "total_turns": 128,
        "buck": {"compensated": [1]},
    }
    targets = {f"{kind}{order}": 0.1 for order in range(3, 10) for kind in "ba"}
    design = {"goal": "error", "vary": ["length", "wires", "turns"], "targets": targets, "constraints": constraints}
    result = bench.design(bench.load_scenario(before, {"design": design}), seed=0)
    errors = []
    for seed, scenario in enumerate((before, result.scenario), start=1001):
        drawn = bench.uncertainty(scenario, draws=DRAWS, seed=seed).monte_carlo
        errors.append(np.sqrt(np.mean(np.hypot(drawn.bias, drawn.uncertainty)[-18:][result.targets.indices] ** 2)))
    print(f"{case}: {result.scenario.document['probe']}; active: {', '.join(result.active)}")
    print(f"  linear: {0.1 * result.targets.merit(result.before):.4f} to {0.1 * result.merit:.4f} units")
    print(f"  {DRAWS} draws: {errors[0]:.4f} to {errors[1]:.4f} units")
    verdict("optimised over textbook error", errors[1] / errors[0], at_most=0.5)


if __name__ == "__main__":
    task = sys.argv[1] if sys.argv[1:] else "times"
    if task in CASES:
        textbook(task)
    else:
        {"times": times, "lengths": lengths}.get(task, lambda: sys.exit(__doc__))()
