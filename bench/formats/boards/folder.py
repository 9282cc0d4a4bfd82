"""The files of a board in a design's folder."""

from collections.abc import Iterable
from pathlib import Path

from bench.formats import output_kinds
from bench.formats.boards.gerber import fabrication_files, zipped
from bench.formats.boards.kicad import board_text, project_text
from bench.formats.output import atomic, check_output, write_text
from bench.studies.board.copper import Copper

_STEM = "probe"
BOARD, PROJECT, ARCHIVE, LOOSE = f"{_STEM}.kicad_pcb", f"{_STEM}.kicad_pro", "gerber.zip", "gerber"
_KINDS = {BOARD: output_kinds.KICAD_BOARD, PROJECT: output_kinds.KICAD_PROJECT, ARCHIVE: output_kinds.GERBER_ARCHIVE}


def _loose_files(folder: Path) -> list[Path]:
    return sorted((folder / LOOSE).glob(f"{_STEM}-*"))


def check_board_files(folder: Path, inputs: Iterable[Path], force: bool) -> None:
    """Refuse to write where something would be lost, such as a board that has since been saved in KiCad."""
    for name, kind in _KINDS.items():
        check_output(folder / name, kind, inputs, force)
    for path in (folder / LOOSE / f"{_STEM}-PTH.drl", *_loose_files(folder)):
        check_output(path, output_kinds.FABRICATION_FILE, inputs, force)


def write_board_files(folder: Path, copper: Copper) -> None:
    """An earlier board's further layers are removed, so that they cannot be ordered with this one."""
    write_text(folder / BOARD, board_text(copper))
    write_text(folder / PROJECT, project_text(copper.board, PROJECT))
    files = fabrication_files(copper, _STEM)
    with atomic(folder / ARCHIVE) as scratch:
        scratch.write_bytes(zipped(files))
    for name, text in files.items():
        write_text(folder / LOOSE / name, text)
    for path in _loose_files(folder):
        if path.name not in files and output_kinds.FABRICATION_FILE.recognise(path):
            path.unlink()
