"""Renewing what is stored of a run: the drawings, the tutorials' pictures and the notebooks' outputs."""

import base64
import io
import os
import shutil
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

from manual import DOCS, ROOT
from manual.drawings import draw_all
from manual.examples import follow, pictures_made_by


def redraw(names: list[str]) -> None:
    """Those with these names, or all."""
    jobs = {"drawings": (draw_all, DOCS / "explanations")}
    jobs |= {path.stem: (_redraw_tutorial, path) for path in sorted(DOCS.glob("tutorials/*.md"))}
    jobs |= {path.stem: (_rerun_notebook, path) for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
    if unknown := set(names) - set(jobs):
        raise SystemExit(f"no such pictures: {', '.join(sorted(unknown))}; there are: {', '.join(jobs)}")
    for name in names or jobs:
        print(name, flush=True)
        job, path = jobs[name]
        job(path)


def _redraw_tutorial(page: Path) -> None:
    """If its steps make several pictures of one name, the page shows the first."""
    with tempfile.TemporaryDirectory() as folder:
        follow(page, Path(folder), renew=True)
        for name in pictures_made_by(page):
            shutil.copyfile(min(Path(folder).rglob(name), key=os.path.getmtime), page.with_name(name))


def _rerun_notebook(path: Path) -> None:
    # The labs' measurements may not be published, so the stored outputs are from simulated ones.
    os.environ.pop("COILBENCH_DATA", None)
    notebook = nbformat.read(path, as_version=4)
    options = {"timeout": 600, "record_timing": False, "coalesce_streams": True}
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": path.parent}}, **options).execute()
    _shrink_plots(notebook)
    nbformat.write(notebook, path)


def _shrink_plots(notebook: nbformat.NotebookNode) -> None:
    """With a palette, a plot takes a third of the bytes."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if encoded := output.get("data", {}).get("image/png"):
                small = io.BytesIO()
                plot = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
                plot.quantize(method=Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
                output.data["image/png"] = base64.b64encode(small.getvalue()).decode()
