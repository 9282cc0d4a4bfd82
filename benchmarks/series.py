"""Time and memory of `coilbench series` with its page, for a simulated series of Q14's size and for ten times that."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from figures import record_figures
from timing import ROOT, peak_memory, verdict

sys.path.insert(0, str(ROOT / "tests"))
import simulated_lab as lab

RISING = (0, 2, 4, 6, 8, 10, 20, 30, 40, 50, 70, 90, 110, 130, 140)
SWEEP = (*RISING, 148, *RISING[::-1])[:30]


def write_series(folder: Path, magnets: int) -> None:
    """Magnets take their signals from a few, since it is the number of files that counts."""
    random = np.random.default_rng(0)
    sweeps = []
    for seed in range(10):
        gain, b3 = 1 + 5e-4 * random.normal(), random.normal()
        fields = (lab.harmonics(4e-4 * gain * (current + 0.7), b3=b3) for current in SWEEP)
        sweeps.append(
            [
                lab.lnls_text(field, name="NAME", current=SWEEP[at], minute=at, seed=seed)
                for at, field in enumerate(fields)
            ]
        )
    for number in range(magnets):
        (folder / f"Q-{number}").mkdir(exist_ok=True)
        for at, text in enumerate(sweeps[number % len(sweeps)]):
            (folder / f"Q-{number}" / f"{at}.dat").write_text(text.replace("NAME", f"Q-{number}"))


if __name__ == "__main__":
    figures = []
    with tempfile.TemporaryDirectory() as name:
        page = Path(name, "series.html")
        for magnets in (79, 790):
            write_series(Path(name), magnets)
            seconds, memory = peak_memory([sys.executable, "-m", "bench", "series", name, "--report", str(page)])
            size = page.stat().st_size / 1e6
            print(f"  {magnets * len(SWEEP):6,} files: {seconds:.1f} s, {memory:.2f} GB, a page of {size:.1f} MB")
            figures.append((seconds, memory))
    for what, ratio in zip(("time", "memory"), np.divide(*figures[::-1]), strict=True):
        verdict(f"times the {what} for ten times the files", ratio, at_most=10)
    largest = {"time / s": seconds, "memory / GB": memory, "size of the page / MB": size}
    record_figures("series", largest | {"times as long as for a tenth of the files": seconds / figures[0][0]})
