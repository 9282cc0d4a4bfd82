"""Time, peak memory and error of `coilbench reconstruct` on a simulated magnet, from 23 stations to a large survey."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from figures import record, rounded
from timing import peak_memory, verdict

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "reconstruction"))
from measured_magnets import HALL_NOISE, Bench, rings, write_points

import bench


def measure(name: str, setting: Bench, files: list[Path], scenario: Path) -> tuple[float, float]:
    stored = scenario.with_name("magnet.npz")
    arguments = ["reconstruct", *files, "--scenario", scenario, "--save", stored]
    seconds, memory = peak_memory([sys.executable, "-m", "bench", *map(str, arguments)])
    result = bench.load_reconstruction(stored)
    integrals, points = (np.abs(errors).max() for errors, _ in (setting.errors(result), setting.point_errors(result)))
    print(f"  {name:34} {seconds:5.1f} s, {memory:.2f} GB; errors of {integrals:.3f} units, {points:.2f} at points")
    return seconds, memory


def survey_points(setting: Bench, path: Path) -> Path:
    points = rings(setting.magnet, np.linspace(-setting.end, setting.end, 2500), setting.magnet.radius, 40)
    noise = HALL_NOISE * np.random.default_rng(0).normal(size=points.shape)
    return write_points(path, points, 1.002 * setting.magnet.field(points) + noise)


if __name__ == "__main__":
    small = Bench()
    large = replace(small, spacing=0.185)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("coilbench reconstruct, from start to end")
        stations = small.stations_file(folder)
        usual = [
            measure("coil alone", small, [stations], small.scenario(folder)),
            measure("coil and design model", small, [stations], small.scenario(folder, small.magnet.design)),
            measure("coil and 496 Hall points", small, [stations, small.hall_file(folder)], small.scenario(folder)),
        ]
        files = [large.stations_file(folder), survey_points(large, folder / "hall.csv")]
        seconds, memory = measure(f"{len(large.s)} stations, 100,000 Hall points", large, files, large.scenario(folder))
    longest, most = np.max(usual, axis=0)
    verdict("seconds for 23 stations", longest, at_most=30)
    verdict("GB for 23 stations", most, at_most=2)
    verdict("GB for the large survey", memory, at_most=4)
    verdict("times as long for the large survey, with 130 times the readings", seconds / longest, at_most=15)
    shortest = min(taken for taken, _ in usual)
    rows = [
        [f"{len(small.s)} stations", f"{shortest:.0f} to {longest:.0f}", rounded(most)],
        [f"{len(large.s)} stations and 100,000 Hall points", rounded(seconds), rounded(memory)],
    ]
    record("reconstruction", rows)
