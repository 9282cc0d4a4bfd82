"""`python -m manual` writes the generated pages and builds the site. `python -m manual pictures` redraws instead."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from manual import DOCS, ROOT
from manual.generated import generated_pages
from manual.site import build_site


def write_and_build() -> None:
    for path, text in generated_pages().items():
        path.write_text(text, "utf-8", newline="\n")
    shutil.rmtree(ROOT / "build" / "site", ignore_errors=True)
    built = build_site(ROOT, ROOT / "build")
    if built.returncode:
        sys.exit(built.stdout + built.stderr)
    print("open build/site/index.html")


def redraw(names: list[str]) -> None:
    """The drawings, the tutorials' pictures and the notebooks' outputs, or only those with these names."""
    from manual.drawings import draw_all

    if not names or "drawings" in names:
        draw_all(DOCS / "explanations")
    for path in sorted([*DOCS.glob("tutorials/*.md"), *ROOT.glob("notebooks/*.ipynb")]):
        if not names or path.stem in names:
            print(path.relative_to(ROOT), flush=True)
            (_redraw_tutorial if path.suffix == ".md" else _rerun_notebook)(path)


def _redraw_tutorial(page: Path) -> None:
    from manual.examples import follow, pictures_made_by

    with tempfile.TemporaryDirectory() as folder:
        follow(page, Path(folder))
        for name in pictures_made_by(page):
            shutil.copyfile(next(Path(folder).rglob(name)), page.with_name(name))


def _rerun_notebook(path: Path) -> None:
    import nbclient
    import nbformat

    # The labs' measurements may not be published, so the stored outputs are from simulated ones.
    os.environ.pop("COILBENCH_DATA", None)
    notebook = nbformat.read(path, as_version=4)
    options = {"timeout": 600, "record_timing": False, "coalesce_streams": True}
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": path.parent}}, **options).execute()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m manual", description=__doc__)
    parser.add_argument("task", nargs="?", choices=["site", "pictures"], default="site")
    parser.add_argument("names", nargs="*", help="For pictures: drawings, or the name of a tutorial or a notebook.")
    options = parser.parse_args()
    if options.task == "site":
        write_and_build()
    else:
        redraw(options.names)
