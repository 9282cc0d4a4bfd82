"""Which aperture, segment and set current each raw file of an FFMM run holds, and which K_n are its own."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from bench.errors import InputError
from bench.formats.signals.ffmm_files import FLUXES, PLATEAU, STREAMING, RunFiles, is_parameters, is_raw, nearest
from bench.formats.signals.ffmm_parameters import Parameters, Segment

_AMPERES = r"[-+]?\d{1,6}(?:[.,]\d*)?"
_SET_CURRENTS = re.compile(
    rf"(?:_I_(?P<current>{_AMPERES})A|IH_(?P<ch_current>{_AMPERES})A?_?IV_(?P<cv_current>{_AMPERES})A?)", re.I
)
_APERTURE = re.compile(r"(?<![a-z])(?:aperture[_ ]?|ap_|ap(?=\d+(?:/|_seg)))(\d{1,3})(?!\d)", re.I)
_KN_FILE = re.compile(r"(?:[^.].*_)?kn_values(?:.*?_seg(?:ment)?_?(?P<segment>.+)|.*)\.txt", re.I)
_ONLY_SEGMENT = {Segment(1, "Main"): (0, 1)}


@dataclass(frozen=True)
class Acquisition:
    """The raw data of one segment of the shaft, at one set current or over a whole streaming run."""

    files: RunFiles
    raw: PurePosixPath
    parameters: Parameters
    folder: PurePosixPath
    """That of the parameters."""
    matches: tuple[Segment, ...]
    """The segments that the file's name allows."""
    run_segments: frozenset[Segment]
    """All that the parameters list or that have raw data."""
    source: str

    @property
    def place(self) -> str:
        return self.files.label(self.raw)

    @property
    def segment(self) -> Segment:
        if len(self.matches) > 1:
            listed = ", ".join(f"{name} of aperture {aperture}" for aperture, name in self.matches)
            raise InputError(f"{self.place}: neither its name nor its folder tells which segment it holds: {listed}")
        return self.matches[0]

    def set_currents(self) -> dict[str, float]:
        """From the name, in A: `current`, or a steerer's `ch_current` and `cv_current`."""
        match = _SET_CURRENTS.search(self.raw.name)
        written = match.groupdict() if match else {}
        return {label: float(value.replace(",", ".")) for label, value in written.items() if value}

    def integrators(self) -> tuple[tuple[int, int], int]:
        """The segment's two, and how many a `_fluxes` file holds."""
        pairs = self.parameters.segments() or _ONLY_SEGMENT
        own = pairs[self.segment]
        if any(pair == own and segment.aperture != self.segment.aperture for segment, pair in pairs.items()):
            raise InputError(f"{self.source}: two apertures list the same integrators, so it could be of either")
        return own, max(map(max, pairs.values())) + 1

    def kn_file(self) -> PurePosixPath:
        found = nearest([name for name in self.files.names if self._owns(name)], self.raw)
        if len(found) != 1:
            aperture, name = self.segment
            has_apertures = STREAMING.fullmatch(self.raw.name) or self._has_namesake()
            wanted = f"Kn_values_Ap_{aperture}_Seg_{name}" if has_apertures else f"Kn_values_Seg_{name}"
            advice = "keep one" if found else "add it"
            raise InputError(
                f"{self.source}: expected one {wanted}.txt, found {len(found)}; "
                f"{advice}, or give [calibration] in a scenario"
            )
        return found[0]

    def _has_namesake(self) -> bool:
        """Whether another aperture has a segment of the same name."""
        return sum(other.name.lower() == self.segment.name.lower() for other in self.run_segments) > 1

    def _owns(self, name: PurePosixPath) -> bool:
        """A file of K_n may leave out the aperture or the segment only where no other could be meant."""
        if not (match := _KN_FILE.fullmatch(name.name)):
            return False
        aperture = _aperture_of(name, self.folder)
        if aperture != self.segment.aperture and (aperture is not None or self._has_namesake()):
            return False
        own = self.segment.name.lower()
        if match["segment"]:
            return match["segment"].lower() == own
        rivals = [other for other in self.run_segments - {self.segment} if aperture in (None, other.aperture)]
        return not rivals or name.stem.lower().endswith(f"values_{own}")


def acquisitions(files: RunFiles, only: PurePosixPath | None = None) -> list[Acquisition]:
    """Each measurement among the files, or those in `only`."""
    parameter_files = [name for name in files.names if is_parameters(name.name)]
    runs = defaultdict(list)
    for raw in files.names:
        if is_raw(raw.name):
            runs[tuple(nearest(parameter_files, raw))].append(raw)
    found = []
    for names, raws in runs.items():
        wanted = [raw for raw in raws if only in (None, raw)]
        if wanted and len(names) != 1:
            raise InputError(f"{files.label(wanted[0])}: expected one *_Parameters.txt in its run, found {len(names)}")
        if wanted:
            found += _of_run(files, names[0], raws, wanted)
    if not found:
        raise InputError(f"{files.root}: holds no FFMM raw data (*{PLATEAU}, *{FLUXES} or *_corr_sigs_Ap_*_Seg*)")
    if len(found) == 1 and not only:
        return [replace(found[0], source=str(files.root))]
    return sorted(found, key=lambda acquisition: acquisition.raw)


def _of_run(
    files: RunFiles, parameter_file: PurePosixPath, raws: list[PurePosixPath], wanted: list[PurePosixPath]
) -> list[Acquisition]:
    """Those in the `wanted` ones of a run's raw files. Data that were saved in two forms are read once."""
    parameters = Parameters(files.text(parameter_file), files.label(parameter_file))
    folder = parameter_file.parent
    listed = list(parameters.segments())
    matches = {raw: _segments_of(raw, _aperture_of(raw, folder), listed) for raw in raws}
    run_segments = frozenset(listed).union(*matches.values())
    found: dict[object, Acquisition] = {}
    for raw in sorted(wanted, key=_preference):
        holds_several = raw.name.lower().endswith(FLUXES) and len(matches[raw]) > 1
        for own in [(segment,) for segment in matches[raw]] if holds_several else [matches[raw]]:
            source = files.label(raw) + (f":{label_of(own[0], run_segments)}" if holds_several else "")
            identity = (raw.parent, _stem(raw, own), own)
            found.setdefault(identity, Acquisition(files, raw, parameters, folder, own, run_segments, source))
    return list(found.values())


def label_of(segment: Segment, run_segments: frozenset[Segment]) -> str:
    """A name that no other segment of the magnet has."""
    if all(other.aperture == 1 for other in run_segments):
        return segment.name
    return f"{segment.name} (aperture {segment.aperture})"


def _preference(raw: PurePosixPath) -> tuple[bool, bool, bool]:
    """A plateau's text has the current, which its binary lacks. A streaming run's binary has all the digits."""
    streaming = STREAMING.fullmatch(raw.name)
    is_generic = bool(streaming and streaming["generic"])
    return raw.name.lower().endswith(FLUXES), raw.suffix.lower() != ".bin", is_generic


def _stem(raw: PurePosixPath, segments: tuple[Segment, ...]) -> str:
    """What the names of all forms of one acquisition share."""
    if streaming := STREAMING.fullmatch(raw.name):
        return f"{streaming['run']}/streaming"
    return raw.name.lower().removesuffix(FLUXES).removesuffix(PLATEAU).removesuffix(f"_{segments[0].name.lower()}")


def _aperture_of(name: PurePosixPath, folder: PurePosixPath) -> int | None:
    """The last that a file's path names below the run's `folder`."""
    named = _APERTURE.findall(str(name).removeprefix(f"{folder}/"))
    return int(named[-1]) if named else None


def _segments_of(raw: PurePosixPath, aperture: int | None, listed: list[Segment]) -> tuple[Segment, ...]:
    """Those that a raw file may hold. One that its name states need not be listed in the parameters."""
    if raw.name.lower().endswith(FLUXES):
        return tuple(listed or _ONLY_SEGMENT)
    possible = [segment for segment in listed if aperture in (None, segment.aperture)]
    name = _segment_name(raw.name, listed)
    if name:
        possible = [segment for segment in possible if segment.name.lower() == name.lower()]
    return tuple(possible) or (Segment(1 if aperture is None else aperture, name or "Main"),)


def _segment_name(file_name: str, listed: list[Segment]) -> str:
    if streaming := STREAMING.fullmatch(file_name):
        return streaming["segment"]
    stem = file_name[: -len(PLATEAU)]
    if known := [name for _, name in listed if stem.lower().endswith(f"_{name.lower()}")]:
        return max(known, key=len)
    currents = _SET_CURRENTS.search(stem)
    return stem[currents.end() :].lstrip("_") if currents else ""
