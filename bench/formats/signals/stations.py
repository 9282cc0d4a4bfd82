"""The rows of a file with a column `s`, station by station."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from bench.arrays import Int
from bench.errors import InputError
from bench.formats.signals.turns import Rows, row_count
from bench.limits import MAX_STATION_ROWS, MAX_STATIONS

_JITTER = 5e-5
"""A stage that stands still reports arc lengths within this of each other, in m."""


def at_station(source: str, s: float) -> str:
    return f"{source}: the station at s = {round(s, 6):zg} m"


@contextmanager
def pointing_to_reconstruct(has_s: bool) -> Iterator[None]:
    """Stations that are read as one measurement repeat each other's steps or orders."""
    try:
        yield
    except InputError as error:
        if has_s and str(error).endswith("appears twice"):
            raise InputError(f"{error}; stations with a column s are for `coilbench reconstruct`") from None
        raise


def by_station(blocks: Iterable[Rows], source: str) -> Iterator[tuple[float, Rows]]:
    """The arc length and the other columns of each station. One that was written twice comes twice."""
    columns = _whole(blocks, source)
    s = columns.pop("s")
    order = np.argsort(s, kind="stable")
    stations = np.split(order, 1 + np.flatnonzero(np.diff(s[order]) > _JITTER))
    if len(stations) > MAX_STATIONS or any(np.ptp(s[rows]) > 4 * _JITTER for rows in stations):
        raise InputError(f"{source}: column s must stay the same at each of at most {MAX_STATIONS:,} stations")
    for rows in map(np.sort, stations):
        visits = _visits({role: values[rows] for role, values in columns.items()})
        for own in (rows[visits == visit] for visit in range(visits.max() + 1)):
            yield float(np.median(s[own])), {role: values[own] for role, values in columns.items()}


def _whole(blocks: Iterable[Rows], source: str) -> Rows:
    held, count = [], 0
    for block in blocks:
        held.append(block)
        count += row_count(block)
        if count > MAX_STATION_ROWS:
            raise InputError(f"{source}: has more than {MAX_STATION_ROWS:,} rows; write a file for each station")
    if not count:
        raise InputError(f"{source}: has no rows of data")
    return {role: np.concatenate([block.pop(role) for block in held]) for role in list(held[0])}


def _visits(rows: Rows) -> Int[np.ndarray, "rows"]:
    """How often each row's step or order came before. A few rows that repeat are a fault, and no second visit."""
    within = "order" if "order" in rows else "step"
    once = np.zeros(row_count(rows), int)
    if within == "step" and not {"turn", "step"} <= rows.keys():
        return once
    key = once
    for role in rows.keys() & {"position", "direction", "turn", within}:
        distinct, codes = np.unique(rows[role], return_inverse=True)
        key = key * len(distinct) + codes
    order = np.argsort(key, kind="stable")
    visits = np.empty_like(once)
    visits[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return visits if np.bincount(visits).min() >= len(np.unique(rows[within])) else once
