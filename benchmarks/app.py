"""The time from the move of a slider in Explore until Chromium has painted the new charts.

Each slider is moved to values that it has not had before. The library's own calls for one move are timed beside it.
It needs Chromium on the path.
"""

import os
import statistics
import sys
import tempfile

from figures import record, rounded
from threadpoolctl import threadpool_limits
from timing import ROOT, race, timed, verdict

sys.path.insert(0, str(ROOT / "tests" / "app"))
from driven_app import CHROMIUM, View, chromium_page, running_app

import bench

NOTCHES = (0, 1000, 250, 750, 500)
"""From end to end. Then the slider goes back to where it started."""
SCENARIOS = ("curved-dipole", "sis100-budget")
"""The example, and the shipped scenario with the most imperfections."""
_MOVE = """async (slider, notch) => {
  const results = slider.closest("main").querySelector(":scope > .results");
  const start = performance.now();
  slider.value = notch;
  slider.dispatchEvent(new Event("input"));
  await new Promise((done) => new MutationObserver(done).observe(results, { attributeFilter: ["aria-busy"] }));
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return (performance.now() - start) / 1000;
}"""


def slider_times(view: View, scenario: str) -> list[float]:
    print(scenario)
    view.root.get_by_label("Start from").select_option(scenario)
    view.settle()
    times = []
    for slider in view.root.get_by_role("slider").all():
        start = int(slider.input_value())
        own = []
        for notch in (*NOTCHES, start):
            own.append(slider.evaluate(_MOVE, notch))
            if message := view.settle():
                sys.exit(message)
        print(f"  {slider.get_attribute('aria-label'):24} median {statistics.median(own):.3f} s, most {max(own):.3f} s")
        times += own
    return times


def library_calls() -> None:
    scenario = bench.load_scenario(ROOT / "bench" / "app" / "example_files" / "curved-dipole.toml")
    bench.uncertainty(scenario, draws=0)
    bench.sweep(scenario, {"fit.analysis": ["straight"], "imperfections": [{}]}, draws=0)
    bench.simulate(scenario)
    bench.validate(scenario)


def main() -> None:
    if CHROMIUM is None:
        sys.exit("Chromium is not installed")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        with running_app() as address, chromium_page() as page:
            page.goto(f"{address}#explore")
            view = View.opened(page, "explore")
            print(f"  first result, with an empty cache: {timed(view.settle)[0]:.1f} s")
            times = {name: slider_times(view, name) for name in SCENARIOS}
    with threadpool_limits(1, "blas"):
        (library,) = race({"the library's calls alone": library_calls}).values()
    print(
        f"  the example's median move takes {statistics.median(times[SCENARIOS[0]]) / library.best:.1f} times as long"
    )
    for name, own in times.items():
        verdict(f"{name}, median move, s", statistics.median(own), at_most=0.3)
        verdict(f"{name}, slowest move, s", max(own), at_most=0.3)
    record("app", [[f"`{name}`", rounded(statistics.median(own)), rounded(max(own))] for name, own in times.items()])


if __name__ == "__main__":
    main()
