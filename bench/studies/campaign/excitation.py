"""A campaign's table sorted into families of like magnets, excitation curves and their branches."""

from collections import defaultdict

import numpy as np

from bench.arrays import Float, Int

Columns = dict[str, np.ndarray]
"""The campaign's table, or some of its rows, as an array for each column."""
_FAMILY = ("main_order", "reference_radius", "basis", "integrated")
_SAME_CURRENT = 2e-3
"""Currents that differ by less than this share of the largest are one setting."""


def rows_of(columns: Columns, rows: Int[np.ndarray, "rows"] | list[int]) -> Columns:
    return {name: values[np.asarray(rows, int)] for name, values in columns.items()}


def families(columns: Columns) -> list[Columns]:
    """The sound results, grouped so that harmonics compare, the largest group first."""
    groups = defaultdict(list)
    for row in np.flatnonzero(columns["status"] == "ok").tolist():
        family = tuple(columns[name][row] for name in _FAMILY)
        groups[family].append(row)
    return [rows_of(columns, rows) for rows in sorted(groups.values(), key=len, reverse=True)]


def _magnets(family: Columns) -> dict[str, list[int]]:
    """The rows of each magnet in order of time. Files that name no magnet count as one for each folder."""
    rows = defaultdict(list)
    for row in sorted(range(len(family["source"])), key=lambda row: family["time"][row] or ""):
        source = family["source"][row]
        segment = family["segment"][row]
        swept = np.isfinite(family["current"][row]) and np.ma.is_masked(family["plateau"][row])
        folder = source.replace("\\", "/").rpartition("/")[0] or "unnamed"
        name = family["magnet"][row] or (folder if swept else source)
        rows[f"{name} {segment}" if segment else name].append(row)
    return rows


def curves(family: Columns) -> dict[str, Columns]:
    """Each magnet that was measured at more than one current, with its rows in order of time."""
    found = {}
    for name, rows in _magnets(family).items():
        rows = [row for row in rows if np.isfinite(family["current"][row] + family["main_field"][row])]
        current = family["current"][rows]
        if rows and np.ptp(current) > max(10 * _SAME_CURRENT * np.abs(current).max(), 0.01):
            found[name] = rows_of(family, rows)
    return found


def branches(current: Float[np.ndarray, "rows"]) -> list[tuple[bool, slice]]:
    """The stretches over which the current rises (True) or falls. A turning point belongs to both."""
    change = np.diff(current)
    found: list[tuple[bool, slice]] = []
    for index in np.flatnonzero(np.abs(change) > _SAME_CURRENT * np.abs(current).max()).tolist():
        rising = bool(change[index] > 0)
        start = index
        if found and found[-1][0] == rising:
            _, so_far = found.pop()
            start = so_far.start
        found.append((rising, slice(start, index + 2)))
    return found


def hysteresis(curve: Columns) -> tuple[Float[np.ndarray, "points"], Float[np.ndarray, "points"]]:
    """Currents in A, and there the falling branch less the rising one, in 1e-4 of the field at the largest current.

    The two longest branches are compared, by linear interpolation where their currents differ.
    """
    current = curve["current"]
    field = curve["main_field"]
    longest = dict(sorted(branches(current), key=lambda branch: np.ptp(current[branch[1]])))
    if len(longest) < 2:
        return np.empty(0), np.empty(0)
    rows = np.arange(len(current))
    up = rows[longest[True]]
    up = up[np.argsort(current[up])]
    down = rows[longest[False]]
    top = np.abs(current).argmax()
    margin = _SAME_CURRENT * abs(current[top])
    down = down[(current[down] > current[up[0]] - margin) & (current[down] < current[up[-1]] + margin)]
    slope = field[top] / current[top]
    excess = field - slope * current
    gap = excess[down] - np.interp(current[down], current[up], excess[up])
    return current[down], 1e4 * gap / (slope * abs(current[top]))


def comparable(family: Columns, allowed: tuple[float, float] | None) -> list[int]:
    """One row for each magnet: its latest at its largest current, within the range `allowed`."""
    chosen = []
    for rows in _magnets(family).values():
        rows = [row for row in rows if np.isfinite(family["main_field"][row])]
        rows = [row for row in rows if not allowed or allowed[0] <= family["current"][row] <= allowed[1]]
        if rows:
            size = np.abs(np.nan_to_num(family["current"][rows]))
            chosen.append(rows[np.flatnonzero(size >= (1 - _SAME_CURRENT) * size.max())[-1]])
    return chosen
