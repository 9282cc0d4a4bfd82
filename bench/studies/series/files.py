"""The results of one type of magnet, as arrays with a row for each file."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import count, takewhile

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.studies.campaign.excitation import Columns, rows_of

STRENGTH, CENTRE_X, CENTRE_Y, ROLL = range(4)
FIRST_HARMONIC = 4
_SCALE_WITH_RADIUS = ("circular", "sector", "toroidal")
_EPOCH = datetime(2000, 1, 1)

Rows = Int[np.ndarray, "some"]
PerQuantity = Float[np.ndarray, "files quantities"]


@dataclass(frozen=True, eq=False)
class Files:
    """Attributes:
    columns: those of a campaign's table, with the `magnet` that counts.
    radius: the reference radius in m to which all are brought.
    """

    name: str
    columns: Columns
    main_order: int
    radius: float

    def __len__(self) -> int:
        return len(self.columns["source"])

    @cached_property
    def orders(self) -> int:
        """The highest that any file has."""
        orders = takewhile(lambda order: f"B{order}" in self.columns, count(1))
        return max((order for order in orders if np.isfinite(self.columns[f"B{order}"]).any()), default=self.main_order)

    @cached_property
    def quantities(self) -> list[str]:
        """The strength in T or T m, the centre in m, the roll in rad, and the harmonics in units."""
        orders = [order for order in range(1, self.orders + 1) if order != self.main_order]
        return ["strength", "centre_x", "centre_y", "roll", *(f"{kind}{order}" for order in orders for kind in "ba")]

    @cached_property
    def is_ok(self) -> Bool[np.ndarray, "files"]:
        return np.asarray(self.columns["status"] == "ok")

    @cached_property
    def magnet(self) -> Int[np.ndarray, "files"]:
        """An index into `magnet_names`."""
        return np.unique(self.columns["magnet"].astype(str), return_inverse=True)[1]

    @cached_property
    def magnet_names(self) -> list[str]:
        return sorted(set(self.columns["magnet"]))

    @cached_property
    def seconds(self) -> Float[np.ndarray, "files"]:
        """When each was measured. NaN where that is not told."""
        return np.array(list(map(_seconds, self.columns["time"])))

    def _to_radius(self, power: int | np.ndarray) -> Float[np.ndarray, "files"]:
        return np.asarray((self.radius / self.columns["reference_radius"]) ** power)

    def fields(self, prefix: str = "") -> Float[np.ndarray, "files 2 orders"]:
        """B_n and A_n or, with the prefix `u_`, their uncertainties."""
        orders = range(1, self.orders + 1)
        parts = [[self.columns[f"{prefix}{kind}{n}"] * self._to_radius(n - 1) for n in orders] for kind in "BA"]
        return np.moveaxis(np.array(parts), -1, 0)

    def figures(self) -> tuple[PerQuantity, PerQuantity]:
        """The `quantities` and their uncertainties. What a fit assumed is NaN. The centre is seen from the probe."""
        columns = self.columns
        main, u_main = (self.fields(prefix)[..., self.main_order - 1] for prefix in ("", "u_"))
        larger = np.arange(len(self)), np.nan_to_num(np.abs(main)).argmax(axis=1)
        pairs = [(main[larger], u_main[larger])]
        pairs += [(sign * columns[name], columns[f"u_{name}"]) for name, sign in (("dx", -1), ("dy", -1), ("roll", 1))]
        own_order = np.asarray(columns["main_order"])
        for name in self.quantities[FIRST_HARMONIC:]:
            factor = np.where(own_order == self.main_order, self._to_radius(int(name[1:]) - self.main_order), np.nan)
            pairs.append((factor * columns[f"{name}_units"], factor * columns[f"u_{name}_units"]))
        values, uncertainties = np.transpose(pairs, (1, 2, 0)).copy()
        values[:, CENTRE_X:][uncertainties[:, CENTRE_X:] == 0] = np.nan
        values[~self.is_ok] = np.nan
        return values, uncertainties


def _seconds(time: str | None) -> float:
    try:
        return (datetime.fromisoformat(time or "").replace(tzinfo=None) - _EPOCH).total_seconds()
    except ValueError:
        return np.nan


def groups(*keys: np.ndarray) -> list[Rows]:
    """The rows that have each combination of some whole numbers, in the order of those."""
    if not len(keys[0]):
        return []
    order = np.lexsort(keys[::-1])
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


def by_type(columns: Columns, types: Sequence[str], main_alone: Bool[np.ndarray, "files"]) -> Iterator[Files]:
    """Results compare only in one basis and one segment, and at one main order unless a further winding is on."""
    members = defaultdict(list)
    for row, name in enumerate(types):
        basis, segment = columns["basis"][row], columns["segment"][row]
        radius = None if basis in _SCALE_WITH_RADIUS else columns["reference_radius"][row]
        members[name, segment, basis, bool(columns["integrated"][row]), radius].append(row)
    for (name, segment, *_), rows in sorted(members.items(), key=lambda member: -len(member[1])):
        orders, is_main = np.asarray(columns["main_order"])[rows], main_alone[rows]
        usual = _commonest(orders[is_main] if is_main.any() else orders)
        title = f"{name} segment {segment}" if segment else name
        for own in groups(np.where(is_main & (orders != usual), orders, 0)):
            part = rows_of(columns, np.array(rows)[own])
            order = int(orders[own[0]] if is_main[own[0]] else usual)
            name = title if order == usual else f"{title} of order {order}"
            yield Files(name, part, order, float(_commonest(part["reference_radius"])))


def _commonest(values: np.ndarray) -> float:
    return Counter(values.tolist()).most_common(1)[0][0]
