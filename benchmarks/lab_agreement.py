"""coilbench against the labs' own results, for the validation page. COILBENCH_DATA names the folder of their files."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from figures import record, rounded

import bench
from bench.formats.signals.calibration import read_coefficients

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "campaign"))
from lab_results import ORDERS, STEP, cern_units, columns_of, lnls_table


def lnls(folder: Path) -> list[list[str]]:
    paths = [path for path in folder.rglob("*.dat") if path.parent.name != "corrupt" and not path.match("SBG*")]
    differences = []
    for path in paths:
        result, (listed, _) = bench.fit(path), lnls_table(path)
        differences.append(np.abs([1, 1j] @ result.coil_frame - listed).max() / abs(listed[result.main_order - 1]))
    return [[str(len(paths)), f"{rounded(max(differences), 1)} of the main harmonic"]]


def ffmm_turns(run: Path) -> list[list[str]]:
    ours, theirs = bench.analyse_turns(run), columns_of(next(run.rglob("*A_Main_results.txt")), "\t")
    units = np.array([ours[f"b{n}_units"] + 1j * ours[f"a{n}_units"] for n in ORDERS])
    centre = np.hypot(ours["dx"] + theirs["dx(mm)"] / 1e3, ours["dy"] + theirs["dy(mm)"] / 1e3)
    angle = np.abs(ours["roll"] + STEP - theirs["phi(rad)"])
    return [
        ["harmonics 1 to 15", f"{rounded(np.abs(units - cern_units(theirs)).max())} units"],
        ["centre", f"{rounded(centre.max(), 1)} m"],
        ["angle, after adding one step", f"{rounded(angle.max(), 1)} rad"],
    ]


def ffmm_fit(run: Path) -> list[list[str]]:
    theirs, fit = columns_of(next(run.rglob("*Average_results.txt")), "\t"), bench.fit(run)
    harmonics = cern_units(theirs)[:, 0] * 1e-4 * theirs["B_main(T)"][0]
    offset = -(theirs["dx(mm)"][0] + 1j * theirs["dy(mm)"][0]) / 1e3
    roll = theirs["phi(rad)"][0] - STEP
    turn = np.arctan(harmonics[1].imag / harmonics[1].real) / 2

    def shown(harmonics: np.ndarray, offset: complex, roll: float, main: float) -> list[str]:
        units = 1e4 * harmonics / main
        return [
            f"{1e3 * harmonics[1].real:.4f}",
            *(f"{value:.3f}" for value in (units[2].real, units[2].imag, units[3].real)),
            *(f"{1e6 * value:.1f}" for value in (offset.real, offset.imag)),
            f"{1e3 * roll:.3f}",
        ]

    turned, probe = harmonics * np.exp(-1j * ORDERS * turn), fit.alignment
    columns = [
        ["B_2 / mT", "b_3 / units", "a_3 / units", "b_4 / units", "d_x / um", "d_y / um", "roll / mrad"],
        shown(harmonics, offset, roll, harmonics[1].real),
        shown(turned, offset * np.exp(1j * turn), roll + turn, turned[1].real),
        shown([1, 1j] @ fit.coefficients, complex(probe.dx, probe.dy), probe.roll, fit.main),
        shown([1, 1j] @ fit.uncertainty, complex(probe.u_dx, probe.u_dy), probe.u_roll, abs(fit.main)),
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def cern_head(folder: Path) -> list[list[str]]:
    table, rows = read_coefficients(folder / "CRMMMMH_AT-00000001_kn.csv"), []
    for label, cold in (("as written", False), ("with `cold = true`", True)):
        ours, differences = read_coefficients(folder / "CRMMMMH_AT-00000001.csv", cold=cold), []
        for coil, listed in table.items():
            seen = slice(None, None, 2 if coil.endswith(".2") else 1)  # a central coil sees no even order
            differences.append(np.abs(ours[coil][seen] / listed[seen] - 1))
        rows.append([label, *(rounded(max(each[order] for each in differences)) for order in (0, -1))])
    return rows


def main(data: Path) -> None:
    record("lnls", lnls(data / "lnls-rotating-coil"))
    with tempfile.TemporaryDirectory() as run:
        shutil.unpack_archive(next((data / "cern-ffmm").glob("*.zip")), run)
        record("ffmm_turns", ffmm_turns(Path(run)))
        record("ffmm_fit", ffmm_fit(Path(run)))
    record("cern_head", cern_head(data / "cern-ffmm"))


if __name__ == "__main__":
    if "COILBENCH_DATA" in os.environ:
        main(Path(os.environ["COILBENCH_DATA"]))
    else:
        print("skipped: COILBENCH_DATA does not name the folder of the real measurements")
