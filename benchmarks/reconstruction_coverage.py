"""The errors of reconstructions of 20 random simulated magnets, and how often their uncertainties cover them."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from figures import record, rounded
from threadpoolctl import threadpool_limits
from timing import verdict

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "reconstruction"))
from measured_magnets import random_bench

CASES = {"coil": "coil", "model": "coil and design model", "hall": "coil and Hall points"}
OVERLAPS = {"even": slice(0, None, 2), "uneven": slice(1, None, 2)}
MAGNETS = 20


def figures(seed: int) -> dict[str, dict[str, np.ndarray]]:
    setting, found = random_bench(seed), {}
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1, "blas"):
            result = setting.reconstructed(Path(folder), case)
        (errors, spreads), (at_points, point_spreads) = setting.errors(result), setting.point_errors(result)
        found[case] = {
            "error": np.abs(errors).max(),
            "classical": np.abs(result.classical - setting.integrals).max() / setting.unit,
            "deviations": np.abs(errors / spreads),
            "at points": np.abs(at_points).max(),
            "points covered": np.mean(np.abs(at_points) < 3 * point_spreads),
            "warnings": len(result.warnings),
        }
    return found


def summary(case: str, found: dict[str, np.ndarray]) -> list[str]:
    """A row of the validation page, from the figures of all magnets."""
    print(f"{CASES[case]}: {found['warnings'].sum()} warnings")
    row = [CASES[case]]
    for overlap, some in OVERLAPS.items():
        errors = found["error"][some]
        if case == "coil":
            ratio = (errors / found["classical"][some]).max()
            verdict(f"{overlap} overlap, largest error over the classical sum's", ratio, at_most=1)
            row.append(f"{rounded(np.median(errors))}, and at most {rounded(ratio)} times the classical")
        else:
            verdict(f"{overlap} overlap, largest error in units", errors.max(), at_most=0.05)
            row.append(f"{np.median(errors):.3f}, {errors.max():.3f}")
    points_covered = found["points covered"].min()
    verdict("least share of a magnet's points within 3 u", points_covered, at_least=0.9)
    if case == "hall":
        verdict("largest error at a point, in units", found["at points"].max(), at_most=6)
    within_2, within_3 = (100 * np.mean(found["deviations"] < limit) for limit in (2, 3))
    return [*row, f"{within_2:.0f} and {within_3:.0f} %", f"{100 * points_covered:.0f} %"]


def table(by_magnet: list[dict[str, dict[str, np.ndarray]]]) -> list[list[str]]:
    found = {
        case: {name: np.array([each[case][name] for each in by_magnet]) for name in by_magnet[0][case]}
        for case in CASES
    }
    classical = [rounded(np.median(found["coil"]["classical"][some])) for some in OVERLAPS.values()]
    return [["the classical sum", *classical, "", ""], *(summary(case, found[case]) for case in CASES)]


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        record("reconstruction_coverage", table(list(pool.map(figures, range(MAGNETS)))))
