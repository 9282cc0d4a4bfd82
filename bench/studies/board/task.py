"""What a board is designed for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bench.fields.multipoles import Multipoles
from bench.studies.board.board import Board
from bench.studies.board.layouts import Layout
from bench.studies.board.rules import BoardRules
from bench.studies.design.targets import EllipseForm, Targets
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Experiment


class Bore(NamedTuple):
    """An outline that follows the orbit, under the scenario's key for it."""

    key: str
    semi_axes: tuple[float, float]
    rectangle: bool = False


class Station(NamedTuple):
    """A probe on its bench, and the fit of its readings."""

    experiment: Experiment
    setup: FitSetup


@dataclass(frozen=True, eq=False, kw_only=True)
class BoardTask:
    """In SI. The limits are named as in `[design.constraints]`, and one that is None does not apply.

    Attributes:
        layer_counts: from the fewest.
        integrator_noise, integrator_range: by channel.
        station_of: for a board with a whole number of traces, the station of the scenario that describes it.
    """

    magnet: Multipoles
    main_order: int
    skew: bool
    targets: Targets
    ellipse: EllipseForm
    rules: BoardRules
    layouts: tuple[Layout, ...]
    layer_counts: tuple[int, ...]
    length: tuple[float, float]
    bores: tuple[Bore, ...]
    clearance: float
    offset_tolerance: float
    shaft_radius: float | None
    total_turns: int | None
    integrator_range: Mapping[str, float]
    integrator_noise: Mapping[str, float]
    input_resistance: float
    temperature: float
    station_of: Callable[[Board], Station]

    @property
    def curvature(self) -> float:
        return float(self.magnet.basis.curvature)

    @property
    def bore_radius(self) -> float:
        """That of the largest circle in every bore."""
        return min(min(bore.semi_axes) for bore in self.bores)
