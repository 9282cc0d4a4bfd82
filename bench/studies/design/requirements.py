"""What a designed probe must keep to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bench.arrays import Array, Complex
from bench.sensors.probe import Probe
from bench.studies.board.rules import BoardRules

_PERFECT = 1e15


@dataclass(frozen=True, kw_only=True)
class BuckingRule:
    """The orders that some of the `channels` must not see, and the least `ratio` by which they must not."""

    channels: tuple[str, ...]
    orders: Mapping[str, Sequence[int]]
    ratio: float
    reference_radius: float

    def shares(self, probe: Probe) -> Iterator[tuple[str, int, Complex[Array, ""]]]:
        """For each channel and order to buck, its K_n over the size of that of the first channel that need not."""
        if not self.orders:
            return
        highest = max(max(orders) for orders in self.orders.values())
        sensitivity = probe.sensitivity(highest, self.reference_radius)
        for channel, orders in self.orders.items():
            for order in orders:
                bucked = sensitivity[self.channels.index(channel), order - 1]
                unbucked = sensitivity[self._first_to_see(order), order - 1]
                yield channel, order, bucked / (unbucked.real**2 + unbucked.imag**2 + 1e-60) ** 0.5

    def ratios(self, probe: Probe) -> dict[str, dict[int, float]]:
        """By channel and order, the ratio on paper; at most 1e15, where arithmetic ends."""
        ratios: dict[str, dict[int, float]] = {}
        for channel, order, share in self.shares(probe):
            ratios.setdefault(channel, {})[order] = 1 / max(abs(complex(share)), 1 / _PERFECT)
        return ratios

    def _first_to_see(self, order: int) -> int:
        return next(row for row, channel in enumerate(self.channels) if order not in self.orders.get(channel, ()))


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """In SI, and named as in `[design.constraints]`. One that is None does not apply.

    Attributes:
        widest: the largest radius that the others could allow a wire.
        moves_wires: whether the search changes where in the magnet's cross-section the wires pass.
        free_radii, free_bands: the coils whose radii, and those whose width of band or window, the search changes.
        board: the rules for the vias of printed coils.
        offset_tolerance: the least play that the bore must leave to the shaft.
        integrator_range: the largest voltage of some of `bucking.channels`.
    """

    widest: float
    moves_wires: bool
    free_radii: frozenset[int]
    free_bands: frozenset[int]
    board: BoardRules
    length: tuple[float, float] | None
    bore: tuple[float, float] | None
    rectangular_bore: bool
    clearance: float
    offset_tolerance: float
    shaft_radius: float | None
    core_radius: float | None
    wire_spacing: float | None
    total_turns: int | None
    layers: int | None
    integrator_range: Mapping[str, float]
    bucking: BuckingRule
