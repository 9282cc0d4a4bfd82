"""The validation page and the performance page, from the figures that the benchmarks have recorded."""

import tomllib
from collections.abc import Iterator
from typing import Any

from manual import ROOT
from manual.markdown import page, table

FIGURES = ROOT / "benchmarks" / "figures.toml"


def measured_page(name: str) -> str:
    document = tomllib.loads(FIGURES.read_text("utf-8"))
    heading = document["pages"][name]
    parts = [heading["preface"].strip()]
    for part, title in heading["parts"].items():
        parts.append(f"## {title}")
        for study in document["studies"].values():
            if study["part"] == part:
                parts += _study(study)
    return page(heading["title"], "benchmarks/figures.toml", parts)


def _study(study: dict[str, Any]) -> Iterator[str]:
    yield f"### {study['title']}"
    yield study["method"].strip()
    yield table(study["columns"], study["rows"])
    yield study.get("remarks", "").strip()
    machine = f" Measured on {study['machine']}." if "machine" in study else ""
    yield f"To repeat it: `{study['command']}`.{machine}"
