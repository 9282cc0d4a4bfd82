"""Stations that cannot be right, or are missing, as their places and their main fields show before any fit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from math import remainder

import numpy as np
from scipy.ndimage import median_filter

from bench.errors import InputError
from bench.notices import Notice, first_few
from bench.studies.reconstruction.station import Station

SAME_PLACE = 1e-5
"""Arc lengths this near to each other, in m, are one."""
_STRONG = 0.3
"""No fringe field turns round by this share of the largest field."""
_CLEAR = 5.0
"""A harmonic stands out from the noise by this factor."""
_TURNED = 0.01
"""In rad."""
_REPEAT = 1e-3
"""Two readings of one station agree to this share of the largest field."""
_ON_THE_ROW, _EVEN = 0.02, 0.7
"""A row is even if this share of its spacings are the same to within that share."""
_WIDE_GAP = 1.6
"""A spacing this many times that on both sides of it has lost a station."""


def left_out(station: Station, cause: str) -> Notice:
    return Notice("station-left-out", f"{station.name} {cause}, and is left out")


def plausible(stations: Sequence[Station]) -> tuple[list[Station], list[Notice]]:
    """Those that may be fitted, in the order of their s, and what is wrong with the others."""
    kept, warnings = sorted(stations, key=lambda station: station.s), []
    for check in (_spoilt, _opposed_channels, _wrong_sign, _turned, _doubled, _copied):
        faults = dict(check(kept))
        warnings += [left_out(station, cause) for station, cause in faults.items()]
        kept = [station for station in kept if station not in faults]
    return kept, warnings


def _spoilt(stations: Sequence[Station]) -> Iterator[tuple[Station, str]]:
    for station in stations:
        if station.spectrum.spoilt or not station.classical.any():
            yield station, "has no sound turn"


def _opposed_channels(stations: Sequence[Station]) -> Iterator[tuple[Station, str]]:
    opposed = [station for station in stations if _has_opposed_channels(station)]
    if len(opposed) > len(stations) / 2:
        cause = "its channels read the harmonics with opposite signs, as do most stations'; check input.sign"
        raise InputError(f"{opposed[0].name}: {cause}")
    for station in opposed:
        yield station, "has a channel with the wrong sign"


def _has_opposed_channels(station: Station) -> bool:
    """Vibration spoils some orders of an unbucked channel, but does not negate most of them."""
    count = station.sensitivity.shape[1]
    flux, sigma = station.spectrum.flux[:, :count], station.spectrum.sigma[:, :count]
    expected = station.sensitivity * station.coil_frame
    compared = ~station.classical & (np.abs(expected) > _CLEAR * sigma)
    ratios = (own[some] / by_rule[some] for own, by_rule, some in zip(flux, expected, compared, strict=True))
    return any(len(each) >= 3 and np.mean(np.abs(each + 1) < 0.3) > 0.6 for each in ratios)


def _turned(stations: Sequence[Station]) -> Iterator[tuple[Station, str]]:
    """A lost encoder step turns the main field of one station against those beside it."""
    mains = np.array([station.by_hand(station.setup.main_order)[-1] for station in stations])
    large = np.median(np.sort(np.abs(np.r_[0, mains]))[-3:])
    strong = np.flatnonzero(np.abs(mains) > _STRONG * large).tolist()
    if len(strong) >= 3:
        angles = np.angle(mains[strong] / mains[strong].sum()) / stations[0].setup.main_order
        for index, angle in zip(strong, angles - median_filter(angles, 5, mode="mirror"), strict=True):
            if abs(angle) > _TURNED:
                yield stations[index], f"is turned by {1e3 * abs(angle):.0f} mrad against the stations beside it"


def _wrong_sign(stations: Sequence[Station]) -> Iterator[tuple[Station, str]]:
    mains = np.array([station.main for station in stations])
    strong = np.abs(mains) > _STRONG * np.abs(mains).max(initial=0)
    usual = np.sign(np.sign(mains[strong]).sum() or mains.sum())
    for station, main, is_strong in zip(stations, mains, strong, strict=True):
        if is_strong and main * usual < 0:
            yield station, f"has the wrong sign: its main field is {main:.4g} T, against that of the others"


def _doubled(stations: Sequence[Station]) -> Iterator[tuple[Station, str]]:
    largest = max((abs(station.main) for station in stations), default=0.0)
    for first, second in combinations(stations, 2):
        if abs(first.s - second.s) < SAME_PLACE and first.position == second.position:
            if abs(first.main - second.main) <= _REPEAT * largest:
                yield second, f"doubles {first.name}"
            else:
                yield first, f"has the same s as {second.name} but another field"
                yield second, f"has the same s as {first.name} but another field"


def _copied(stations: Sequence[Station]) -> Iterator[tuple[Station, str]]:
    """Noise never repeats, so two stations with the same noisy readings are one."""
    by_reading = defaultdict(list)
    for station in stations:
        spectrum = station.spectrum
        if spectrum.turns > 1 and spectrum.sigma.min() > 1e-10 * np.abs(spectrum.flux).max():
            by_reading[spectrum.flux.tobytes()].append(station)
    if sum(len(same) for same in by_reading.values() if len(same) > 1) > max(len(stations) / 2, 2):
        return  # They were simulated, with one seed for all.
    for same in by_reading.values():
        for station, other in zip(same, [*same[1:], same[0]], strict=True):
            if other is not station:
                yield station, f"doubles the readings of {other.name} under another s"


def holes(stations: Sequence[Station], planned: Sequence[float]) -> list[float]:
    """The arc lengths of the planned stations that are not there or, without a plan, of those that a row lacks."""
    s = np.unique(np.round([station.s for station in stations], 6))
    if len(planned) and len(s):
        near = min(station.span for station in stations) / 50
        return [each for each in planned if np.abs(s - each).min() > near]
    if len(s) < 4:
        return []
    gaps = np.diff(s)
    spacing = np.median(gaps)
    regular = np.abs(gaps - spacing) < _ON_THE_ROW * spacing
    if regular.mean() < _EVEN:
        beside = np.fmax(np.r_[np.nan, gaps[:-1]], np.r_[gaps[1:], np.nan])
        wide = np.flatnonzero(gaps > _WIDE_GAP * beside)
        return [each for gap in wide for each in _between(s[gap], s[gap + 1], beside[gap])]
    on_row = s[np.r_[regular, False] | np.r_[False, regular] | (s == s[0]) | (s == s[-1])]
    in_step = [pair for pair in pairwise(on_row) if abs(remainder(pair[1] - pair[0], spacing)) < _ON_THE_ROW * spacing]
    found = []
    for first, last in in_step:
        absent = [each for each in _between(first, last, spacing) if np.abs(s - each).min() > _ON_THE_ROW * spacing]
        is_coarser_row = len(absent) > 2 and np.any((s > first) & (s < last))
        found += [] if is_coarser_row else absent
    return found


def _between(first: float, last: float, spacing: float) -> list[float]:
    return list(map(float, np.linspace(first, last, round((last - first) / spacing) + 1)[1:-1]))


def missing(s: Sequence[float]) -> list[Notice]:
    text = f"no station was measured at s = {metres(s)}; the uncertainties allow for it"
    return [Notice("station-missing", text)] if s else []


def metres(s: Sequence[float]) -> str:
    return f"{first_few([format(round(each, 4), 'zg') for each in s])} m"
