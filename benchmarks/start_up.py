"""Whole commands against `python -c "import jax"`: on a first run, which starts with an empty cache, and on a second.

The lab file is a simulated one in the LNLS format.
"""

import sys
import tempfile
from pathlib import Path

from figures import record, rounded
from timing import ROOT, Usage, run_coilbench, usage_of, verdict

sys.path.insert(0, str(ROOT / "tests"))
import simulated_lab as lab

ROUNDS = 5


def one_round() -> dict[str, Usage]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lab.dat").write_text(lab.lnls_text(lab.harmonics(0.05, b3=1.0, b6=-8), noise=1e-7))
        return {
            "import jax": usage_of([sys.executable, "-c", "import jax"]),
            "run sis100, first": run_coilbench(ROOT, folder, "run", "sis100"),
            "run sis100, second": run_coilbench(ROOT, folder, "run", "sis100"),
            "fit, one lab file": run_coilbench(ROOT, folder, "fit", "lab.dat"),
            "--help": run_coilbench(ROOT, folder, "--help"),
        }


def main() -> None:
    rounds = [one_round() for _ in range(ROUNDS)]
    best = {name: min(each[name] for each in rounds) for name in rounds[0]}
    print(f"Whole processes, best of {ROUNDS}")
    for name, usage in best.items():
        print(f"  {name:20} {usage}")
    for name, most in (("run sis100, first", 6), ("run sis100, second", 3), ("fit, one lab file", 2.5)):
        verdict(f"{name}, times as long", best[name].seconds / best["import jax"].seconds, at_most=most)
    ratios = {name: usage.seconds / best["import jax"].seconds for name, usage in best.items()}
    record("start_up", [[name, rounded(best[name].seconds), rounded(ratios[name])] for name in best])


if __name__ == "__main__":
    main()
