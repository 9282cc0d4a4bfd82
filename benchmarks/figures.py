"""Recording figures in figures.toml, from which `make docs` writes the validation page and the performance page."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

import tomlkit

FIGURES = Path(__file__).with_name("figures.toml")


def record(study: str, rows: Sequence[Sequence[str]]) -> None:
    """Print a study's table. With COILBENCH_RECORD set, also put it and this machine in place of the stored ones."""
    document = tomlkit.parse(FIGURES.read_text("utf-8"))
    entry = document["studies"][study]
    print(entry["title"])
    for row in (entry["columns"], *rows):
        if len(row) != len(entry["columns"]):
            raise ValueError(f"{study}: the row {list(row)} does not fit the columns in {FIGURES.name}")
        print("  " + " | ".join(row))
    if os.environ.get("COILBENCH_RECORD"):
        entry["rows"] = tomlkit.item([list(row) for row in rows]).multiline(True)
        entry["machine"] = machine()
        FIGURES.write_text(tomlkit.dumps(document), "utf-8")


def record_figures(study: str, figures: Mapping[str, float]) -> None:
    """For a study whose table has a quantity and its figure in each row."""
    record(study, [[quantity, rounded(figure)] for quantity, figure in figures.items()])


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.+)", listing.read_text(), re.MULTILINE) if listing.exists() else None
    processor = named[1].strip() if named else platform.processor() or platform.machine()
    python, jax, numpy = (
        ".".join(each.split(".")[:2]) for each in (platform.python_version(), version("jax"), version("numpy"))
    )
    return f"{os.cpu_count()} cores ({processor}), {platform.system()}, Python {python}, JAX {jax}, NumPy {numpy}"


def rounded(value: float, digits: int = 2) -> str:
    """As the manual writes numbers: 0.0029, 12, 1700 or 9e-10."""
    return f"{float(f'{value:.{digits}g}'):g}".replace("e-0", "e-")
