"""The view Along the magnet: `coilbench reconstruct`."""

import bench
from bench.app.drawings import stations_from_above
from bench.app.orders import Outcome, Work, command, doubts
from bench.formats.results.reconstruction import reconstruction_record


def reconstruct(work: Work) -> Outcome:
    files = work.order.files
    path = work.scenario_file(work.order.scenario)
    work.progress(0.0, "reading")
    result = bench.reconstruct(
        files,
        path,
        save=work.out / "reconstruction.npz",
        report=work.out / "report.html",
        progress=lambda share: work.progress(share, "reconstructing"),
    )
    work.write_records("result.json", [reconstruction_record(result)])
    return Outcome(
        status=result.status,
        warnings=doubts(result.warnings),
        charts=[stations_from_above(result, bench.load_scenario(path))],
        commands=[command("reconstruct", files, "--scenario", path, "--report", "report.html")],
    )
