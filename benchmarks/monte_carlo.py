"""`coilbench uncertainty sis100-budget` against the first release, and the time and memory of a million draws.

Each command is a whole process, and starts with an empty cache.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from figures import record_figures
from timing import ROOT, Usage, first_release, run_coilbench, verdict


def study(code: Path, draws: int) -> tuple[Usage, dict]:
    with tempfile.TemporaryDirectory() as cache:
        usage = run_coilbench(code, cache, "uncertainty", "sis100-budget", "--draws", str(draws), "--json")
    print(f"  {draws:>9,} draws: {usage}")
    return usage, json.loads(usage.output)


def spreads(result: dict, method: str) -> np.ndarray:
    return np.r_[result[method]["u_B"], result[method]["u_A"]]


def main() -> None:
    print("The first release")
    with first_release() as release:
        before, old = study(release, 100_000)
    print("Today")
    now, new = study(ROOT, 100_000)
    million, _ = study(ROOT, 1_000_000)
    # The releases weight the channels differently, so each Monte Carlo is set against its own linear result.
    old_ratios, new_ratios = (spreads(each, "monte_carlo") / spreads(each, "linear") for each in (old, new))
    np.testing.assert_allclose(new_ratios, old_ratios, rtol=0.02)
    verdict("times as fast as the first release", before.seconds / now.seconds, at_least=6)
    verdict("the same in processor time", before.processor_seconds / now.processor_seconds, at_least=6)
    verdict("million draws a minute", 60 / million.seconds, at_least=1)
    verdict("GB for a million draws", million.gigabytes, at_most=2)
    figures = {
        "100,000 draws / s": now.seconds,
        "the same, times as fast as the first release": before.seconds / now.seconds,
        "a million draws / s": million.seconds,
        "memory for a million draws / GB": million.gigabytes,
    }
    record_figures("monte_carlo", figures)


if __name__ == "__main__":
    main()
