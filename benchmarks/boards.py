"""Three printed boards: how long the command takes, and its claims beside simulated measurements with the copper.

The measurements come from the tests' own code, which shares nothing with the design.
"""

import json
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w
from figures import record, rounded
from threadpoolctl import threadpool_limits
from timing import ROOT, Usage, run_coilbench, verdict

import bench

sys.path.insert(0, str(ROOT / "tests" / "boards"))
import made_boards as made
from board_cases import named_request
from simulated_boards import Bench

DRAWS = 400


def fitted_errors(simulated: Bench, scenario: bench.Scenario) -> tuple[dict[str, float], int]:
    """The root mean square error of each harmonic, and how many fits were not ok or had a warning."""
    results = []
    for readings in simulated.measurements(seed=7, draws=DRAWS, exact=True):
        turns = bench.Record(dict(zip(simulated.channels, readings, strict=True)), np.arange(readings.shape[1]))
        results.append(bench.fit(bench.Measurement("simulated", {"": turns}), scenario))
    errors = simulated.errors(np.array([[1, 1j] @ result.coefficients for result in results]))
    remarked = sum(result.status != "ok" or bool(result.warnings) for result in results)
    return {name: float(np.sqrt(np.mean(own**2))) for name, own in errors.items()}, remarked


def designed(folder: Path) -> Usage:
    folder.mkdir()
    (folder / "magnet.toml").write_text(tomli_w.dumps(named_request(folder.name).document))
    return run_coilbench(ROOT, str(folder), "design", "magnet.toml", "--out", ".", "--json")


def figures_of(folder: Path, usage: Usage) -> dict[str, str]:
    claimed = json.loads(usage.output)
    drawn, pads = made.from_kicad(folder / "probe.kicad_pcb")
    tables = tomllib.loads((folder / "scenario.toml").read_text())
    simulated = Bench(tables, drawn, made.coils_of(drawn, pads), made.channels_of(folder / "wiring.csv"))
    scenario = bench.load_scenario(folder / "scenario.toml")

    of_copper = simulated.signs @ simulated.drawn
    mismatch = np.abs((scenario.probe.sensitivity(simulated.orders, simulated.radius) - of_copper) / of_copper[0]).max()
    pieces, wiring = simulated.built(np.random.default_rng(0), 2000)
    absolute, compensated, *_ = (wiring @ simulated.sensitivities(pieces))[..., simulated.main].T
    with threadpool_limits(1):
        errors, remarked = fitted_errors(simulated, scenario)
    ratios = [errors[harmonic] / own["total"] for harmonic, own in claimed["after"]["errors"].items()]
    after, textbook = claimed["after"], claimed["textbook"]["classical"]

    print(folder.name)
    verdict("seconds", usage.seconds, at_most=45)
    verdict("largest difference from a claimed error", np.abs(np.subtract(ratios, 1)).max(), at_most=0.15)
    return {
        "layout": claimed["layout"],
        "length / mm": f"{1e3 * claimed['length']:g}",
        "time / s": rounded(usage.seconds),
        "error of the main field / units": rounded(after["main_field"]),
        "the same for the textbook probe, analysed classically": rounded(textbook["main_field"]),
        "error over that of the textbook probe, analysed classically": rounded(after["merit"] / textbook["merit"]),
        "error over the floor": rounded(after["merit"] / claimed["floor"]["merit"], 3),
        "K_n of the copper less the claimed ones, over the unbucked": rounded(mismatch, 1),
        "bucking of the main order, claimed": rounded(claimed["expected_bucking"][str(simulated.main + 1)]),
        "the same, of the copper with errors": rounded(np.mean(np.abs(compensated / absolute) ** 2) ** -0.5),
        "simulated over claimed error, of any harmonic": f"{min(ratios):.2f} to {max(ratios):.2f}",
        "fits with a warning": str(remarked),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, name) for name in ("sis100-board", "tight-bend", "quadrupole")]
        usages = [designed(folder) for folder in folders]
        with ProcessPoolExecutor(len(folders)) as pool:
            columns = list(pool.map(figures_of, folders, usages))
    record("boards", [[quantity, *(column[quantity] for column in columns)] for quantity in columns[0]])


if __name__ == "__main__":
    main()
