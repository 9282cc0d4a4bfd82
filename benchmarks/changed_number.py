"""From one changed number to the linear budget of `sis100-budget`, in a running process, against the first release.

Each change is timed once, as a user would make it, after one call with the scenario as it is shipped.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from figures import record_figures
from timing import ROOT, first_release, verdict

CHANGES = {
    "probe.length": "900 mm",
    "magnet.bend_radius": "20 m",
    "probe.offset": ["1 mm", "-0.5 mm"],
    "probe.coils.A.outer_radius": "36 mm",
    "imperfections.wire_position.sigma": "20 um",
    "imperfections.sag.value": "100 um",
    "magnet.harmonics.b3": 12.0,
}


def time_changes() -> None:
    """Print each change's seconds, processor seconds and compilations, in whichever release is imported."""
    import jax

    import bench

    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, seconds, **_: events.append(event))
    bench.uncertainty("sis100-budget", draws=0)
    for key, value in CHANGES.items():
        events.clear()
        start, processor_start = time.perf_counter(), time.process_time()
        bench.uncertainty(bench.load_scenario("sis100-budget", {key: value}), draws=0)
        seconds = time.perf_counter() - start, time.process_time() - processor_start
        compilations = sum(event.endswith("jaxpr_to_mlir_module_duration") for event in events)
        print(json.dumps([*seconds, compilations]))


def measured(code: Path) -> np.ndarray:
    settings = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    command = [sys.executable, __file__, "--time-changes"]
    output = subprocess.check_output(command, env=settings | {"PYTHONPATH": str(code)}, text=True)
    return np.array([json.loads(line) for line in output.splitlines()])


def main() -> None:
    with first_release() as release:
        before = measured(release)
    now = measured(ROOT)
    print(f"  {'s, s of the processor, compilations':36} {'today':>16} {'first release':>20}")
    for key, *rows in zip(CHANGES, now, before, strict=True):
        print(f"  {key:36}", *("{:9.3f} {:6.3f} {:2.0f}".format(*row) for row in rows))
    print(f"  median, times as fast as the first release: {np.median(before[:, 0] / now[:, 0]):.3g}")
    verdict("seconds of the slowest change", now[:, 0].max(), at_most=0.2)
    verdict("compilations", now[:, 2].sum(), at_most=0)
    figures = {
        "the median change / s": np.median(now[:, 0]),
        "the slowest change / s": now[:, 0].max(),
        "compilations": now[:, 2].sum(),
        "times as fast as the first release, in the median": np.median(before[:, 0] / now[:, 0]),
    }
    record_figures("changed_number", figures)


if __name__ == "__main__":
    time_changes() if "--time-changes" in sys.argv else main()
