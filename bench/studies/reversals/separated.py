"""What a reversal adds to the result of a fit."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from bench.arrays import Float
from bench.studies.fit.findings import Extras

FIELDS = ("false_harmonics", "remanent", "stray", "remanent_and_stray")


class Measured(NamedTuple):
    """Values in SI units with their standard uncertainties. NaN marks what the arrangements do not separate."""

    value: Float[np.ndarray, "..."]
    uncertainty: Float[np.ndarray, "..."]


class Separated(NamedTuple):
    """What a reversal tells apart, and what it does not.

    Attributes:
        parts: `magnet_centre` and `probe_axis` as (x, y), `magnet_roll` and `encoder_zero`, and the fields that were
            sought as (2, orders): `false_harmonics`, `remanent`, `stray` and `remanent_and_stray`.
        not_separated: for each thing that is not the magnet's own, the names of the results that still contain it.
    """

    parts: Mapping[str, Measured]
    not_separated: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, extras: Extras) -> Self | None:
        if "separated" not in extras:
            return None
        keys, parts = extras["separated"], {}
        for name, entry in keys.items():
            if name in FIELDS:
                both = [entry["B"], entry["A"]], [entry["u_B"], entry["u_A"]]
                parts[name] = Measured(*np.array(both, float))
            elif not name.startswith("u_"):
                parts[name] = Measured(np.array(entry, float), np.array(keys[f"u_{name}"], float))
        return cls(parts, {name: tuple(results) for name, results in extras.get("not_separated", {}).items()})

    def as_extras(self) -> Extras:
        keys: Extras = {}
        for name, (value, uncertainty) in self.parts.items():
            if name in FIELDS:
                keys[name] = {"B": value[0], "A": value[1], "u_B": uncertainty[0], "u_A": uncertainty[1]}
            else:
                keys |= {name: value, f"u_{name}": uncertainty}
        return {"separated": keys, "not_separated": {name: list(each) for name, each in self.not_separated.items()}}
