"""The simulated examples with which the views open. All that they need is in the package."""

import shutil
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

import bench
from bench.app.orders import Work
from bench.errors import InputError, suggestion
from bench.formats.output import write_text
from bench.formats.scenarios.shipped import shipped_scenario, shipped_scenarios
from bench.scenario.schema.section import written

_OWN = Path(__file__).with_name("example_files")
_MAGNETS = 12
_ODD_MAGNET = 7


def explorable() -> list[dict[str, Any]]:
    """The name and the text of each scenario that has harmonics and a probe at one position, the app's own first."""
    found = []
    for path in (*sorted(_OWN.glob("*.toml")), *shipped_scenarios().values()):
        text = path.read_text("utf-8")
        document = tomllib.loads(text)
        if written(document, "magnet.harmonics") and "probe" in document and "positions" not in document:
            found.append({"name": path.stem, "description": document["description"], "scenario": text})
    return found


def write_example(work: Work) -> None:
    """Fill the working folder as if the user had dropped the files, and offer them as one archive."""
    makers = {"measurement": _measurement, "series": _series, "stations": _stations}
    if work.order.example not in makers:
        raise InputError(f"{work.order.example}: no such example; {suggestion(work.order.example, makers)}")
    work.progress(0.0, "simulating the example")
    makers[work.order.example]()
    shutil.make_archive(str(work.out / "simulated-example"), "zip")


def _copy_of(name: str) -> str:
    write_text(Path(f"{name}.toml"), shipped_scenario(name).read_text("utf-8"))
    return f"{name}.toml"


def _measurement() -> None:
    bench.simulate(_copy_of("starter"), output="simulated-quadrupole.csv")


def _series() -> None:
    """Quadrupoles that scatter a little, and one whose b3 is far off."""
    scenario = bench.load_scenario(_copy_of("starter"))
    random = np.random.default_rng(0)
    for number in range(1, _MAGNETS + 1):
        harmonics = {name: units + random.normal(0, 0.2) for name, units in scenario.magnet.harmonics.items()}
        if number == _ODD_MAGNET:
            harmonics["b3"] += 5
        main_field = scenario.need("magnet.main_field") * random.normal(1, 3e-4)
        magnet = bench.load_scenario(scenario, {"magnet.harmonics": harmonics, "magnet.main_field": main_field})
        bench.simulate(magnet, seed=number, output=f"simulated-series/Q-{number:02}.csv")


def _stations() -> None:
    """These are stored, since simulating them takes ten times as long as their reconstruction."""
    for name in ("short-dipole.toml", "simulated-stations.csv"):
        shutil.copyfile(_OWN / name, name)
