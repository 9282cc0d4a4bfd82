"""A campaign of LNLS files against a plain NumPy script that only parses and transforms them.

    python benchmarks/campaign.py [--files 2000] [--data FOLDER_OF_LNLS_FILES]

Without --data the files are simulated. The first call of each job holds its imports, and is shown apart.
"""

import argparse
import contextlib
import csv
import io
import re
import shutil
import sys
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np
from figures import record_figures
from timing import race, verdict

import bench
from bench.cli.fit import fit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_lab as lab


def baseline(folder: Path) -> list[np.ndarray]:
    """B_n + i A_n in the coil's frame, for each file."""
    results, n = [], np.arange(1, 16)
    for path in sorted(folder.iterdir()):
        head, _, raw = path.read_text("latin-1").partition("##### Raw Data")
        keys = {key.strip(): value for key, _, value in (line.partition("\t") for line in head.splitlines())}
        data = np.loadtxt(raw.splitlines()[1:]) * (1 if "id" in keys else 1e-12)
        inner, outer = (float(keys[f"main_coil_{side}_radius(m)"]) for side in ("internal", "external"))
        coil = int(keys["n_turns_main_coil"]) * (outer**n - inner**n) / n
        spectrum = np.fft.rfft(data, axis=0)[1:16].mean(axis=1) * 2 / len(data)
        radius = float(re.search(r"@([\d.]+)mm", head)[1]) / 1000
        results.append(spectrum / (coil * (np.exp(2j * np.pi * n / len(data)) - 1)) * radius ** (n - 1))
    return results


def fill(folder: Path, count: int, data: Path | None) -> None:
    folder.mkdir()
    if data:
        english = [p for p in sorted(data.rglob("*.dat")) if b"main_coil_internal" in p.read_bytes()]
        sound = [path for path in english if path.parent.name != "corrupt"]
        for index, path in zip(range(count), cycle(sound), strict=False):
            shutil.copy(path, folder / f"{index:05d}.dat")
        return
    random = np.random.default_rng(0)
    for index in range(count):
        current = 20.0 * (1 + index % 8)
        field = lab.harmonics(5e-4 * current, b3=random.normal(), b6=-8)
        seen = lab.seen_from(field, complex(*random.normal(0, 3e-5, 2)), random.normal(0, 3e-4))
        name, old = f"Q-{index // 8:03d}", index % 3 == 0
        text = lab.lnls_text(seen, name=name, current=current, minute=index, old=old, noise=1e-7, seed=index)
        (folder / f"{index:05d}.dat").write_text(text)


def to_table(folder: Path) -> Path:
    """`coilbench fit FOLDER --table FOLDER.csv`, with nothing to resume from."""
    table = folder.with_suffix(".csv")
    table.with_name(f".{table.name}.resume").unlink(missing_ok=True)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        fit([folder], table=table)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=2000)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    print(f"{options.files} {'real' if options.data else 'simulated'} LNLS files")
    with tempfile.TemporaryDirectory() as scratch:
        few, many = Path(scratch, "few"), Path(scratch, "many")
        fill(few, options.files // 10, options.data)
        fill(many, options.files, options.data)
        jobs = {
            "NumPy: parse and transform": lambda: baseline(many),
            "bench.fit_campaign": lambda: bench.fit_campaign(many),
            "coilbench fit --table": lambda: to_table(many),
            "the same, a tenth of the files": lambda: to_table(few),
        }
        plain, library, command, tenth = race(jobs).values()
        with command.result.open() as table:
            assert [row["status"] for row in csv.DictReader(table)] == ["ok"] * options.files
    ours = np.array([[1, 1j] @ result.coil_frame for result in library.result])
    difference = (np.abs(ours - plain.result).max(axis=1) / np.abs(ours).max(axis=1)).max()
    assert difference < 1e-9, difference
    print(f"  the harmonics in the coil's frame agree to {difference:.1e} of the largest")
    verdict("fit_campaign over NumPy", library.best / plain.best, at_most=2)
    verdict("fit --table over NumPy", command.best / plain.best, at_most=2)
    verdict("ten times the files, time", command.best / tenth.best, at_most=11)
    if options.data and options.files == parser.get_default("files"):
        figures = {
            "`fit_campaign` / s": library.best,
            "`fit_campaign`, times as long as the baseline": library.best / plain.best,
            "`coilbench fit --table` / s": command.best,
            "`coilbench fit --table`, times as long as the baseline": command.best / plain.best,
            "the same, times as long as for a tenth of the files": command.best / tenth.best,
        }
        record_figures("campaign", figures)


if __name__ == "__main__":
    main()
