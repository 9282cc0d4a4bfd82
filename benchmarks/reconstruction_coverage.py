"""The errors of reconstructions of 20 random simulated magnets, and how often their uncertainties cover them."""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import verdict

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "reconstruction"))
from measured_magnets import random_bench

CASES = {"model": "coil and design model", "hall": "coil and Hall points", "coil": "coil alone"}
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


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        by_magnet = list(pool.map(figures, range(MAGNETS)))
    for case, title in CASES.items():
        found = {name: np.array([each[case][name] for each in by_magnet]) for name in by_magnet[0][case]}
        deviations = found["deviations"]
        print(f"{title}: {found['warnings'].sum()} warnings")
        for overlap, some in (("even", slice(0, None, 2)), ("uneven", slice(1, None, 2))):
            errors, classical = found["error"][some], found["classical"][some]
            print(
                f"  {overlap} overlap: median error {np.median(errors):.3f} units, classical {np.median(classical):.2f}"
            )
            if case == "coil":
                verdict("largest error over the classical sum's", (errors / classical).max(), at_most=1)
            else:
                verdict("largest error in units", errors.max(), at_most=0.05)
        print(f"  integrals within 2 u: {np.mean(deviations < 2):.1%}; within 3 u: {np.mean(deviations < 3):.1%}")
        verdict("least share of a magnet's points within 3 u", found["points covered"].min(), at_least=0.9)
        if case == "hall":
            verdict("largest error at a point, in units", found["at points"].max(), at_most=6)
