"""Point-segment pairs per second of the Biot-Savart sum, beside magpylib and cfsem."""

import cfsem
import magpylib
import numpy as np
from figures import record, rounded
from timing import race, verdict

import bench
from bench.fields.conductors import MU_0


def helix(segments: int) -> np.ndarray:
    angle = np.linspace(0, 40 * np.pi, segments + 1)
    return np.column_stack([0.05 * np.cos(angle), 0.05 * np.sin(angle), 0.004 * angle - 0.25])


def compare(segments: int, count: int, with_magpylib: bool) -> list[str]:
    print(f"{segments:,} segments, {count:,} points")
    vertices, points = helix(segments), np.random.default_rng(0).uniform(-0.03, 0.03, (3, count))
    wire, peer = bench.Segments.join([(vertices, 1.0)]), magpylib.current.Polyline(current=1.0, vertices=vertices)
    starts, spans = (tuple(np.ascontiguousarray(part.T)) for part in (vertices[:-1], np.diff(vertices, axis=0)))
    jobs = {
        "coilbench": lambda: np.array(wire(*points)),
        "cfsem": lambda: np.array(cfsem.flux_density_linear_filament(tuple(points), starts, spans, np.ones(segments))),
    }
    if with_magpylib:
        jobs["magpylib"] = lambda: MU_0 * peer.getH(points.T).T
    timings = race(jobs, rounds=5)
    ours = timings["coilbench"]
    for name, timing in timings.items():
        apart = np.abs(timing.result - ours.result).max() / np.abs(ours.result).max()
        print(f"  {name:34} {segments * count / timing.best:9.3g} pairs/s; differs by {apart:.1g}")
        # cfsem's mu_0 is the measured one, which is 5e-10 from 4 pi 1e-7 at most.
        assert apart < (1e-9 if name == "cfsem" else 1e-10)
    for name, target in (("magpylib", 20), ("cfsem", 1)):
        if name in timings:
            verdict(f"times as fast as {name}", timings[name].best / ours.best, at_least=target)
    ratios = [rounded(timings[name].best / ours.best) if name in timings else "" for name in ("cfsem", "magpylib")]
    return [f"{segments:,}", f"{count:,}", rounded(ours.best), *ratios]


if __name__ == "__main__":
    rows = [
        compare(1000, 2000, with_magpylib=True),
        compare(1000, 100_000, with_magpylib=False),
        compare(100_000, 100, with_magpylib=False),
    ]
    record("biot_savart", rows)
