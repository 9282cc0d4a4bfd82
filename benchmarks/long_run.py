"""Peak memory and time of `coilbench fit` on a long FFMM run on disk, beside a run of a tenth of the turns.

    python benchmarks/long_run.py [--turns 100000] [--text]

The run is simulated, and is binary unless --text is given. It needs 2 GB in the temporary folder, and 7 GB as text.
"""

import argparse
import csv
import sys
import tempfile
from pathlib import Path

from figures import record_figures
from timing import peak_memory, verdict

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_lab as lab

STEPS = 512


def fit(turns: int, text: bool) -> tuple[float, float]:
    """Seconds and GB of the whole process, whose result is checked against the simulated field."""
    with tempfile.TemporaryDirectory() as scratch:
        run = lab.ffmm_run(Path(scratch, "run"), lab.harmonics(b3=20), turns, STEPS, text=text, noise=1e-9)
        table = Path(scratch, "table.csv")
        seconds, memory = peak_memory([sys.executable, "-m", "bench", "fit", str(run), "--table", str(table)])
        with table.open() as stream:
            (row,) = csv.DictReader(stream)
    assert abs(float(row["b3_units"]) - 20) < 0.01 and "left out" not in row["warnings"], row
    print(f"  {turns:9} turns {seconds:7.2f} s {memory:6.3f} GB")
    return seconds, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=100_000)
    parser.add_argument("--text", action="store_true")
    options = parser.parse_args()
    print(f"A simulated run of {STEPS} steps a turn, two channels, {'text' if options.text else 'binary'}")
    (start_up, _), (tenth, _), (seconds, memory) = (
        fit(turns, options.text) for turns in (10, options.turns // 10, options.turns)
    )
    verdict("peak memory in GB", memory, at_most=1)
    verdict("ten times the turns, time after start-up", (seconds - start_up) / (tenth - start_up), at_most=11)
    if options.turns == parser.get_default("turns") and not options.text:
        figures = {
            "time / s": seconds,
            "memory / GB": memory,
            "times as long as for a tenth of the turns, after start-up": (seconds - start_up) / (tenth - start_up),
        }
        record_figures("long_run", figures)


if __name__ == "__main__":
    main()
