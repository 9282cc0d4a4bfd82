"""`python -m manual` writes the generated pages and builds the site. `python -m manual pictures` redraws instead."""

import argparse
import shutil
import sys

from manual import ROOT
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m manual", description=__doc__)
    parser.add_argument("task", nargs="?", choices=["site", "pictures"], default="site")
    parser.add_argument("names", nargs="*", help="For pictures: drawings, or the name of a tutorial or a notebook.")
    options = parser.parse_args()
    if options.task == "site":
        write_and_build()
    else:
        from manual.pictures import redraw  # It needs the extra `notebooks`, and the site does not.

        redraw(options.names)
