"""Reading any measurement. Its format is recognised by its content."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from bench.errors import InputError
from bench.formats.archive import open_zip
from bench.formats.signals import lnls
from bench.formats.signals.ffmm_files import RunFiles, is_raw, run_folder_of
from bench.formats.text import decode, encoding_of, open_bytes
from bench.limits import MAX_RUN_BYTES
from bench.signals.measurement import Measurement

if TYPE_CHECKING:
    from bench.formats.signals.mapping import Expected
    from bench.scenario.schema.settings import Settings

_HEAD = 2**17
_LNLS_BYTES = 2**27


def read_measurement(path: Path, settings: "Settings | None" = None) -> Measurement:
    """The one measurement in a file, or in the folder or zip of an FFMM run."""
    found = list(read_measurements(path, settings))
    if len(found) > 1:
        raise InputError(f"{path}: holds {len(found)} measurements; name the raw file of one")
    if isinstance(found[0], tuple):
        raise found[0][1]
    return found[0]


def read_measurements(path: Path, settings: "Settings | None" = None) -> Iterator[Measurement | tuple[str, InputError]]:
    """Each measurement at a path, or in its place its source and the reason why it cannot be read.

    Only an FFMM run, with several currents or segments, holds more than one.
    """
    try:
        yield from _measurements(path, settings)
    except InputError as error:
        yield str(path), error


def _measurements(path: Path, settings: "Settings | None") -> Iterator[Measurement | tuple[str, InputError]]:
    if is_raw(path.name) and path.is_file():
        folder = run_folder_of(path)
        if folder is None:
            raise InputError(f"{path}: is FFMM raw data, but no *_Parameters.txt is beside it or one folder up")
        inside = path.absolute().parent.resolve().relative_to(folder.resolve()) / path.name
        yield from _run(RunFiles.of_folder(folder), settings, PurePosixPath(inside.as_posix()))
        return
    try:
        with open_bytes(path, MAX_RUN_BYTES) as stream:
            raw = stream.read(_HEAD)
    except InputError:
        if not _is_folder(path):
            raise
        yield from _run(RunFiles.of_folder(path), settings)
        return
    if raw.startswith(b"PK") and encoding_of(raw) is None:
        yield from _archive(path, settings)
    else:
        yield _text(path, raw, settings)


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _text(path: Path, raw: bytes, settings: "Settings | None") -> Measurement:
    if encoding_of(raw) is None:
        hint = "; save it as xlsx or CSV" if raw.startswith(b"\xd0\xcf\x11\xe0") else ""
        raise InputError(f"{path}: is not a measurement: a binary file of no known format{hint}")
    text = decode(raw, str(path))
    if lnls.is_lnls(text[:8192]):
        if len(raw) == _HEAD:
            with open_bytes(path, _LNLS_BYTES) as stream:
                text = decode(stream.read(), str(path))
        return lnls.parse_lnls(text, str(path))
    if lnls.is_coil_definition(text[:8192]):
        raise InputError(f"{path}: is not a measurement: it is the definition of an LNLS coil")
    return _table(path, settings)


def _archive(path: Path, settings: "Settings | None") -> Iterator[Measurement | tuple[str, InputError]]:
    with open_zip(path) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            yield _table(path, settings)
        elif names and all(name.endswith(".npy") for name in names):
            from bench.formats.signals.signal_csv import signals_from_arrays

            yield signals_from_arrays(archive, str(path), _expected(settings))
        else:
            yield from _run(RunFiles.of_archive(path, archive), settings)


def _run(
    files: RunFiles, settings: "Settings | None", only: PurePosixPath | None = None
) -> Iterator[Measurement | tuple[str, InputError]]:
    from bench.formats.signals.ffmm import acquisitions, read_acquisition

    for acquisition in acquisitions(files, only):
        try:
            yield read_acquisition(acquisition, own_probe=not (settings and (settings.probe or settings.calibration)))
        except InputError as error:
            yield acquisition.source, error


def _table(path: Path, settings: "Settings | None") -> Measurement:
    from bench.formats.signals import harmonic_table
    from bench.formats.signals.signal_csv import signals_from_tables
    from bench.formats.tables.table import read_blocks

    expected = _expected(settings)
    mapping = expected.mapping
    wanted = [*expected.names, *harmonic_table.NAMES]
    with closing(read_blocks(path, wanted, mapping.header, mapping.sheet)) as blocks:
        first = next(blocks)
        if not mapping.channels and harmonic_table.is_harmonic_table(first):
            if next(blocks, None) is not None:
                raise InputError(f"{path}: is too long for a table of harmonics")
            return harmonic_table.harmonic_tables(first, str(path), expected.positions)
        if not mapping.channels and not first.find("turn", "step", *expected.channels):
            raise InputError(
                f"{path}: is not a measurement: neither an LNLS or FFMM file, nor a table with the columns "
                "turn and step; other columns need input.channels in a scenario"
            )
        return signals_from_tables(first, blocks, str(path), expected)


def _expected(settings: "Settings | None") -> "Expected":
    from bench.formats.signals.mapping import Expected
    from bench.scenario.schema.input import Input

    if settings is None:
        return Expected(Input())
    probe = settings.probe or settings.calibration
    channels = tuple(probe.channels) if probe else ()
    return Expected(settings.input, channels, tuple(settings.positions), settings.acquisition.steps)
