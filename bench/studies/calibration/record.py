"""What is known of one probe beyond its drawing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bench.arrays import Float
from bench.studies.calibration.parts import AXES, FACTORS, KINDS, Kind, Part

Drawing = Mapping[str, tuple[float, ...]]
"""The numbers that tell a probe from another, by what they describe, such as "coil A"."""


@dataclass(frozen=True, eq=False)
class ProbeCalibration:
    """How a probe differs from its drawing, with the covariance of that.

    Attributes:
        parts: what was calibrated.
        amounts: of each part: a length in m, or the logarithm of a factor.
        measured: the errors of the amounts, with a column for one standard deviation of each independent cause.
        assumed: the same for what the data leave open, at the size that is assumed where no prior is stated.
        undetermined: the parts that are not known by themselves. Their combinations may be.
        held: the parts that set the scale, since no reference field did. The others of their kind are relative to them.
    """

    drawing: Drawing
    parts: tuple[Part, ...]
    amounts: Float[np.ndarray, "parts"]
    measured: Float[np.ndarray, "parts causes"]
    assumed: Float[np.ndarray, "parts assumptions"]
    undetermined: tuple[Part, ...] = ()
    held: tuple[Part, ...] = ()

    @classmethod
    def empty(cls, drawing: Drawing) -> Self:
        return cls(drawing, (), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))

    @property
    def root(self) -> Float[np.ndarray, "parts all_causes"]:
        """The covariance is root @ root.T. It keeps a small variance beside a large one, which that product loses."""
        return np.hstack([self.measured, self.assumed])

    @property
    def covariance(self) -> Float[np.ndarray, "parts parts"]:
        """Of the `amounts`."""
        return self.root @ self.root.T

    @property
    def values(self) -> dict[str, float]:
        """By a name such as "coil_area.B": a factor, or a length in m. It is NaN if it is undetermined."""
        return self._by_name(self._physical)

    @property
    def uncertainties(self) -> dict[str, float]:
        """The standard uncertainties of the `values`."""
        return self._by_name(np.linalg.norm(self.root, axis=1) * np.where(self._is_factor, self._physical, 1.0))

    @property
    def _is_factor(self) -> np.ndarray:
        return np.array([part.kind in FACTORS for part in self.parts], bool)

    @property
    def _physical(self) -> Float[np.ndarray, "parts"]:
        return np.where(self._is_factor, np.exp(self.amounts), self.amounts)

    def _by_name(self, numbers: Float[np.ndarray, "parts"]) -> dict[str, float]:
        pairs = zip(self.parts, numbers.tolist(), strict=True)
        return {part.name: np.nan if part in self.undetermined else number for part, number in pairs}

    def with_part(self, part: Part) -> Self:
        """With a further part, which is as drawn and as yet has no uncertainty."""
        measured, assumed = (np.pad(root, ((0, 1), (0, 0))) for root in (self.measured, self.assumed))
        amounts = np.append(self.amounts, 0.0)
        return replace(self, parts=(*self.parts, part), amounts=amounts, measured=measured, assumed=assumed)

    def with_cause(self, moved: set[Part], size: float, stated: bool) -> Self:
        """With a further cause of error, which moves some parts together."""
        column = np.array([[size * (part in moved)] for part in self.parts])
        if stated:
            return replace(self, measured=np.hstack([self.measured, column]))
        return replace(self, assumed=np.hstack([self.assumed, column]))

    @classmethod
    def of(cls, extras: Mapping[str, Any]) -> Self | None:
        return cls.from_record(extras["calibration"]["record"]) if "calibration" in extras else None

    def as_extras(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for kind in KINDS:
            if any(part.kind == kind for part in self.parts):
                keys[kind] = self._of_kind(kind, self.values)
                keys[f"u_{kind}"] = self._of_kind(kind, self.uncertainties)
        keys["undetermined"] = [part.name for part in self.undetermined]
        keys["relative_to"] = dict(self.held)
        return {"calibration": keys | {"record": self.as_record()}}

    def _of_kind(self, kind: Kind, by_name: dict[str, float]) -> dict[str, float] | list[float]:
        own = {part.member: by_name[part.name] for part in self.parts if part.kind == kind}
        return [own.get(axis, 0.0) for axis in AXES] if kind == "winding_offset" else own

    def as_record(self) -> dict[str, Any]:
        """All of it as plain JSON."""
        return {
            "parts": [part.name for part in self.parts],
            "values": self._physical.tolist(),
            "undetermined": [part.name for part in self.undetermined],
            "held": [part.name for part in self.held],
            "measured_errors": self.measured.tolist(),
            "assumed_errors": self.assumed.tolist(),
            "probe": {label: list(numbers) for label, numbers in self.drawing.items()},
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `as_record`. Raises KeyError for a missing key, and ValueError for a wrong one."""
        parts, undetermined, held = (_parts(record, key) for key in ("parts", "undetermined", "held"))
        if not parts or not {*undetermined, *held} <= set(parts):
            raise ValueError("parts: must name at least one part, and all that are undetermined or held")
        amounts = _numbers(record["values"], "values", 1, len(parts))
        is_factor = np.array([part.kind in FACTORS for part in parts])
        if np.any(amounts[is_factor] <= 0):
            raise ValueError("values: a gain or an area is a factor, and must be greater than 0")
        amounts[is_factor] = np.log(amounts[is_factor])
        measured, assumed = (_numbers(record[key], key, 2, len(parts)) for key in ("measured_errors", "assumed_errors"))
        if not isinstance(probe := record["probe"], dict):
            raise ValueError("probe: expected an object")
        drawing = {label: tuple(_numbers(own, f"probe.{label}", 1).tolist()) for label, own in probe.items()}
        return cls(drawing, parts, amounts, measured, assumed, undetermined, held)


def _parts(record: Mapping[str, Any], key: str) -> tuple[Part, ...]:
    names = record[key]
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f'{key}: expected a list of different names, such as "coil_area.B"')
    try:
        return tuple(map(Part.named, names))
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _numbers(values: object, key: str, axes: int, rows: int | None = None) -> Float[np.ndarray, "..."]:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if array.ndim != axes or rows not in (None, len(array)) or not np.all(np.abs(array) < 1e9):
        form = "a list of finite numbers" if axes == 1 else "equal rows of finite numbers"
        raise ValueError(f"{key}: expected {form}" + (f", one for each of the {rows} parts" if rows else ""))
    return array


def difference(calibrated: Drawing, used: Drawing) -> str | None:
    """Why a calibration is not of the probe that is used, if it is not. That probe may read fewer of the channels."""
    if ("length" in calibrated) != ("length" in used):
        return "one probe is given by its wires, and the other by its K_n"
    for label, numbers in used.items():
        if label not in calibrated:
            return f"it has no {label}"
        # A table of K_n may go to more orders than another. The wires of a coil begin with their count.
        count = min(len(numbers), len(calibrated[label]))
        if not count or not np.allclose(numbers[:count], calibrated[label][:count], rtol=1e-9, atol=0):
            return f"its {label} is different"
    further = [label for label in calibrated if label not in used and label.startswith("coil ")]
    return f"it also has {further[0]}" if further else None
