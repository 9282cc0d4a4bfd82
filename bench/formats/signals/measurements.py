"""Reading any measurement. Its format is recognised by its content.

A new format is one entry in `READERS`. A reader that needs the schema imports its modules only when it is called,
so that a lab's file is fitted without them.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from bench.errors import InputError, NotAMeasurement
from bench.formats.archive import open_zip
from bench.formats.signals import lnls
from bench.formats.signals.discovery import is_folder
from bench.formats.signals.ffmm_files import RunFiles, is_raw, run_folder_of
from bench.formats.tables.workbook import WORKBOOK_MEMBER
from bench.formats.text import decode, encoding_of, open_bytes
from bench.limits import MAX_RUN_BYTES
from bench.signals.measurement import Measurement

if TYPE_CHECKING:
    from bench.formats.signals.mapping import Expected
    from bench.scenario.schema.settings import Settings

TABLE = "a table"
_HEAD_BYTES = 2**17
_TITLE_CHARACTERS = 8192
_LNLS_BYTES = 2**27
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Unreadable(NamedTuple):
    """What stands in the place of a measurement that cannot be read."""

    source: str
    error: InputError


_Found = Iterable[Measurement | Unreadable]


class Candidate:
    """A path whose format is to be found, with the scenario's settings. Each view of it is read once, if at all."""

    def __init__(self, path: Path, settings: "Settings | None", along: bool = False) -> None:
        self.path = path
        self.settings = settings
        self.along = along
        """Whether a column `s` tells stations apart."""
        self.is_folder = False
        self.head = b""
        """The first bytes, which for a short file are all of it."""
        try:
            with open_bytes(path, MAX_RUN_BYTES) as stream:
                self.head = stream.read(_HEAD_BYTES)
        except InputError:
            self.is_folder = is_folder(path)
            if not self.is_folder:
                raise
        self.is_text = not self.is_folder and encoding_of(self.head) is not None
        self.is_zip = not self.is_text and self.head.startswith(b"PK")

    @cached_property
    def text(self) -> str:
        """The `head` as text; empty if it is none."""
        return decode(self.head, str(self.path)) if self.is_text else ""

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive; none for any other file."""
        if not self.is_zip:
            return []
        with open_zip(self.path) as archive:
            return archive.namelist()


class Reader(NamedTuple):
    name: str
    recognise: Callable[[Candidate], bool]
    read: Callable[[Candidate], _Found]


def read_measurement(path: Path, settings: "Settings | None" = None) -> Measurement:
    """The one measurement in a file, or in the folder or zip of an FFMM run."""
    first, *others = read_measurements(path, settings)
    if others:
        raise InputError(f"{path}: holds {1 + len(others)} measurements; name the raw file of one")
    if isinstance(first, Unreadable):
        raise first.error
    return first


def read_measurements(
    path: Path, settings: "Settings | None" = None, along: bool = False
) -> Iterator[Measurement | Unreadable]:
    """Each measurement at a path: the currents and segments of an FFMM run or, with `along`, a table's stations."""
    try:
        file = Candidate(path, settings, along)
        yield from reader_of(file).read(file)
    except InputError as error:
        yield Unreadable(str(path), error)


def reader_of(file: Candidate) -> Reader:
    for reader in READERS:
        if reader.recognise(file):
            return reader
    hint = "; save it as xlsx or CSV" if file.head.startswith(_OLD_EXCEL) else ""
    raise NotAMeasurement(f"{file.path}: is not a measurement: a binary file of no known format{hint}")


def _read_lnls(file: Candidate) -> _Found:
    source = str(file.path)
    text = file.text
    if len(file.head) == _HEAD_BYTES:
        with open_bytes(file.path, _LNLS_BYTES) as stream:
            text = decode(stream.read(), source)
    return [lnls.parse_lnls(text, source)]


def _refuse_coil_definition(file: Candidate) -> NoReturn:
    raise NotAMeasurement(f"{file.path}: is not a measurement: it is the definition of an LNLS coil")


def _read_ffmm_folder(file: Candidate) -> _Found:
    return _read_ffmm(RunFiles.of_folder(file.path), file.settings)


def _read_ffmm_raw_file(file: Candidate) -> _Found:
    path = file.path
    folder = run_folder_of(path)
    if folder is None:
        raise InputError(f"{path}: is FFMM raw data, but no *_Parameters.txt is beside it or up to two folders above")
    inside = path.absolute().parent.resolve().relative_to(folder.resolve()) / path.name
    return _read_ffmm(RunFiles.of_folder(folder), file.settings, only=PurePosixPath(inside.as_posix()))


def _read_ffmm_zip(file: Candidate) -> _Found:
    with open_zip(file.path) as archive:
        yield from _read_ffmm(RunFiles.of_archive(file.path, archive), file.settings)


def _read_ffmm(files: RunFiles, settings: "Settings | None", only: PurePosixPath | None = None) -> _Found:
    from bench.formats.signals.ffmm import read_acquisition
    from bench.formats.signals.ffmm_run import acquisitions

    probe_is_given = settings is not None and (settings.probe or settings.sensitivities)
    current_column = settings.input.columns.current if settings else None
    for acquisition in acquisitions(files, only):
        try:
            yield read_acquisition(acquisition, own_probe=not probe_is_given, current_column=current_column)
        except InputError as error:
            yield Unreadable(acquisition.source, error)


def _is_npz(file: Candidate) -> bool:
    return bool(file.members) and all(name.endswith(".npy") for name in file.members)


def _read_npz(file: Candidate) -> _Found:
    from bench.formats.signals.signal_csv import signals_from_arrays

    with open_zip(file.path) as archive:
        return signals_from_arrays(archive, str(file.path), _expected(file))


def _read_table(file: Candidate) -> _Found:
    """Signals or harmonics, in delimited text or in a workbook."""
    from bench.formats.signals import harmonic_table
    from bench.formats.signals.signal_csv import signals_from_tables
    from bench.formats.signals.turn_columns import header_names
    from bench.formats.tables.layout import NoHeader
    from bench.formats.tables.table import read_blocks

    path = file.path
    expected = _expected(file)
    mapping = expected.mapping
    wanted = [*expected.names, *harmonic_table.NAMES, *header_names(expected)]
    with closing(read_blocks(path, wanted, mapping.header, mapping.sheet)) as blocks:
        try:
            first = next(blocks)
        except NoHeader:
            raise InputError(
                f"{path}: has no header; set input.header = false and, unless each column is a turn, "
                'number the columns in input.channels, as in { absolute = "1" }. '
                "A table of harmonics needs the header order, B, A"
            ) from None
        if not mapping.channels and harmonic_table.is_harmonic_table(first):
            if next(blocks, None) is not None:
                raise InputError(f"{path}: is too long for a table of harmonics")
            return harmonic_table.harmonic_tables(first, str(path), expected)
        return signals_from_tables(first, blocks, str(path), expected)


def _expected(file: Candidate) -> "Expected":
    from bench.formats.signals.mapping import Expected
    from bench.scenario.schema.input import Input

    settings = file.settings
    if settings is None:
        return Expected(Input(), along=file.along)
    probe = settings.probe or settings.sensitivities
    return Expected(
        mapping=settings.input,
        channels=tuple(probe.channels) if probe else (),
        positions=tuple(settings.positions),
        steps=settings.acquisition.steps,
        along=file.along,
        main_order=settings.magnet.main_order if settings.magnet else None,
        skew=bool(settings.magnet and settings.magnet.skew),
    )


READERS = [
    Reader("the folder of an FFMM run", lambda file: file.is_folder, _read_ffmm_folder),
    Reader("a raw file of an FFMM run", lambda file: is_raw(file.path.name), _read_ffmm_raw_file),
    Reader("an LNLS rotating-coil file", lambda file: lnls.is_lnls(file.text[:_TITLE_CHARACTERS]), _read_lnls),
    Reader(
        "an LNLS coil", lambda file: lnls.is_coil_definition(file.text[:_TITLE_CHARACTERS]), _refuse_coil_definition
    ),
    Reader(TABLE, lambda file: file.is_text or WORKBOOK_MEMBER in file.members, _read_table),
    Reader("NumPy arrays", _is_npz, _read_npz),
    Reader("the zip of an FFMM run", lambda file: file.is_zip, _read_ffmm_zip),
]
"""The first entry that recognises a file reads it, so a special form of text or zip goes above the general one."""
