"""The kinds of file that we write, and how an earlier one is told from a file that someone else made."""

import hashlib
import json
import os
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bench.formats.cache import cache_folder

_HEAD_BYTES = 4096
_WHOLE_BYTES = 2**26


class OutputKind(NamedTuple):
    name: str
    recognise: Callable[[Path], bool]
    """Whether an existing file is one that we wrote as this kind."""


def _starts_with(pattern: str) -> Callable[[Path], bool]:
    def recognise(path: Path) -> bool:
        with path.open("rb") as stream:
            return re.match(pattern.encode(), stream.read(_HEAD_BYTES), re.DOTALL) is not None

    return recognise


def _table_of(*columns: str) -> Callable[[Path], bool]:
    """A CSV or Parquet table that begins with these columns. One without rows has only the first two."""

    def recognise(path: Path) -> bool:
        names = _column_names(path)
        return names[: len(columns)] == list(columns) or names == list(columns[:2])

    return recognise


def _column_names(path: Path) -> list[str]:
    with path.open("rb") as stream:
        header = stream.readline(_HEAD_BYTES)
        if not header.startswith(b"PAR1"):
            return header.decode("latin-1").rstrip().replace('"', "").split(",")
        from pyarrow import ArrowException, parquet

        try:
            return list(parquet.read_schema(stream).names)
        except ArrowException:
            return []


def _result_with(*keys: str) -> Callable[[Path], bool]:
    """One JSON object with these keys."""

    def recognise(path: Path) -> bool:
        with path.open("rb") as stream, suppress(ValueError, RecursionError):
            record = json.loads(stream.read(_WHOLE_BYTES))
            return isinstance(record, dict) and {"format_version", *keys} <= record.keys()
        return False

    return recognise


def _receipt(path: Path) -> Path | None:
    """Where the digest of a simulated measurement is kept."""
    folder = cache_folder()
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()
    return None if folder is None else folder / "simulated" / name


def _content_digest(path: Path) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def remember_simulated(path: Path) -> None:
    """Nothing in a simulated measurement tells it from a real one, so its digest is kept in the cache."""
    if receipt := _receipt(path):
        with suppress(OSError):
            receipt.parent.mkdir(exist_ok=True)
            receipt.write_bytes(_content_digest(path))


def _is_simulated(path: Path) -> bool:
    receipt = _receipt(path)
    return receipt is not None and receipt.is_file() and receipt.read_bytes() == _content_digest(path)


def _is_drawing(path: Path) -> bool:
    with path.open("rb") as stream:
        text = stream.read(_WHOLE_BYTES)
    return text.startswith(b"<?xml") and b"Sizes in mm, to the centres of wires" in text


def _is_reconstruction(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return {"record.npy", "charge_places.npy"} <= set(archive.namelist())
    return False


def _is_gerber_archive(path: Path) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.comment == b"Written by coilbench design."
    return False


# Pages of the first release name no generator, and are known by a line of their style.
_PAGE = r'<!doctype html>.*(<meta name="generator" content="coilbench">|\.warning \{ background: #fff4e0; border-left)'
_LATTICE = (
    r"! Field errors that give the measured field on ",
    r'@ NAME %06s "EFIELD"\n@ TYPE %06s "EFIELD"\n@ ON_1 ',
    r"! The whole magnet, written by coilbench export\.",
    r'\{"__class__": "Line", "element_names": \[',
    r'\{"family_name": "[^"]*", "length": [^,]*, "bending_angle": ',
    r'\{"knl_rel": \[',
    r'\{"knl": \[[^]]*\], "ksl": \[[^]]*\]\}\n',
    r'\{"family_name": "[^"]*", "poly_a": \[',
)

SIMULATED_MEASUREMENT = OutputKind("simulated measurement", _is_simulated)
REPORT = OutputKind("report", _starts_with(_PAGE))
RESULT_TABLE = OutputKind("table of results", _table_of("source", "format_version", "status"))
TURN_TABLE = OutputKind("table of turns", _table_of("source", "format_version", "position", "turn"))
MAGNET_TABLE = OutputKind("table of magnets", _table_of("source", "format_version", "type", "magnet"))
EXCITATION_TABLE = OutputKind("excitation table", _table_of("source", "format_version", "winding", "branch"))
RAMP_TABLE = OutputKind("table of a ramp", _table_of("source", "format_version", "segment", "turn"))
LATTICE = OutputKind("export", _starts_with("|".join(_LATTICE)))
FIELD_MESH = OutputKind("field map of coilbench", _starts_with(r".HDF.*coilbench"))
RUN_RESULT = OutputKind("result of `run`", _result_with("truth", "validation"))
DESIGN_RESULT = OutputKind("result of `design`", _result_with("goal", "after"))
CALIBRATION = OutputKind("calibration", _result_with("parts", "measured_errors"))
DESIGNED_SCENARIO = OutputKind("designed scenario", _starts_with(r"# Written by coilbench design\."))
SENSITIVITY_TABLE = OutputKind("table of K_n", _table_of("name", "format_version", "array", "coil"))
WIRE_TABLE = OutputKind("table of wires", _table_of("coil", "format_version", "loop", "wire"))
WIRING_TABLE = OutputKind("wiring table", _table_of("connection", "format_version", "pad 1", "pad 2"))
# KiCad puts its own name into a board that it saves, and sorts the keys of a project.
KICAD_BOARD = OutputKind("board of coilbench", _starts_with(r"\(kicad_pcb \(version \d+\) \(generator coilbench\)"))
KICAD_PROJECT = OutputKind("project of coilbench", _starts_with(r'\{\s*"meta": \{\s*"generator": "coilbench"'))
FABRICATION_FILE = OutputKind(
    "Gerber or drill file of coilbench", _starts_with(r".{0,60}GenerationSoftware.{1,30}coilbench")
)
GERBER_ARCHIVE = OutputKind("archive of Gerber files", _is_gerber_archive)
RECONSTRUCTION = OutputKind("reconstruction", _is_reconstruction)
DRAWING = OutputKind("drawing", _is_drawing)
