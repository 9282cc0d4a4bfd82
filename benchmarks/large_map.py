"""Loading a map of 10 million points from CSV, beside the first release; and measuring in it, beside a million."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from figures import record_figures
from pyarrow import csv
from timing import ROOT, first_release, peak_memory, verdict

SCENARIO = """
[magnet]
basis = "circular"
reference_radius = "20 mm"
main_order = 1
map = "map.csv"

[probe]
length = "200 mm"
coils.A = { turns = 1, inner_radius = 0, outer_radius = "20 mm" }
channels = { absolute = "A" }

[acquisition]
steps = 64
turns = 1
"""


def write_map(path: Path, planes: int) -> None:
    """A simulated dipole with a ripple along z: 100 by 100 points on each plane."""
    x, y = np.reshape(np.meshgrid(*[np.linspace(-0.0495, 0.0495, 100).round(6)] * 2), (2, -1))
    schema = pa.schema([(name, pa.float64()) for name in ("x", "y", "z", "Bx", "By", "Bz")])
    with csv.CSVWriter(path, schema) as writer:
        for z in np.linspace(-1, 1, planes) * max(planes - 1, 250) / 2000:
            by, bz = 1 + 0.1 * np.cosh(10 * y) * np.cos(10 * z), -0.1 * np.sinh(10 * y) * np.sin(10 * z)
            columns = [x, y, np.full_like(x, z), 0.3 * y, by + 0.3 * x, bz]
            writer.write(pa.table([column.round(10) for column in columns], schema=schema))


def measure(folder: Path, planes: int) -> tuple[float, float]:
    write_map(folder / "map.csv", planes)
    command = [sys.executable, "-m", "bench", "simulate", str(folder / "map.toml"), "-o", str(folder / "signal.csv")]
    seconds, memory = peak_memory(command)
    size = (folder / "map.csv").stat().st_size / 1e6
    print(f"  {planes * 10_000:>10,} points, {size:4.0f} MB: {seconds:5.1f} s, {memory:.2f} GB")
    # In half a turn from the midplane the flux reverses, but for the quadrupole's.
    half_turn = np.loadtxt(folder / "signal.csv", delimiter=",", skiprows=1)[:32, -1].sum()
    assert abs(half_turn / (2 * 0.02 * (0.2 + 0.02 * np.sin(1))) - 1) < 1e-8
    return seconds, memory


def seconds_to_load(scenario: Path, code: Path) -> float:
    """In a new process, after its imports."""
    program = (
        "import sys, time, bench.api.scenarios, bench.precision, jax; start = time.perf_counter(); "
        "bench.load_scenario(sys.argv[1]); print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", program, scenario], cwd=code))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        Path(name, "map.toml").write_text(SCENARIO)
        print("coilbench simulate, from start to end")
        (small, _), (large, memory) = (measure(Path(name), planes) for planes in (100, 1000))
        with first_release() as release:
            rounds = [[seconds_to_load(Path(name, "map.toml"), code) for code in (release, ROOT)] for _ in range(3)]
    before, now = np.min(rounds, axis=0)
    print(f"  loading alone: {now:.1f} s, and {before:.1f} s in the first release")
    verdict("share of the first release's time", now / before, at_most=0.5)
    verdict("GB for 10 million points", memory, at_most=4)
    verdict("times as long for ten times the points", large / small, at_most=12)
    figures = {
        "time / s": large,
        "memory / GB": memory,
        "times as long as for a tenth of the points": large / small,
        "loading alone / s": now,
        "the same, times as long as in the first release": now / before,
    }
    record_figures("large_map", figures)
