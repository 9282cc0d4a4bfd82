"""A printed spiral with its vias and leads, as the loops that its tracks along the shaft form.

The layers are joined in pairs. On the first of a pair the track winds inward, to a via in the coil's window, and on the
second it winds outward, to a via beyond the coil's end or at last to a pad. All vias and pads are at one end.

Only tracks along the shaft link the flux of a long magnet. Each has a partner of equal length on the coil's other side
and on another layer, so the two are a loop, and these loops give the copper's K_n exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Int, Scalar, namespace
from bench.sensors.probe import Insets, Wires


class Spiral(NamedTuple):
    """Sizes are in m, to the centres of the tracks, and may be traced.

    Attributes:
        traces: on each layer.
        heights: of an even number of layers, in the order in which the track passes through them.
        via_pitch: from a trace's end to the first via, and from each via to the next.
        lead: from the end of the outermost trace to the pads.
    """

    inner_radius: Scalar
    outer_radius: Scalar
    traces: int
    pitch: Scalar
    heights: Sequence[Scalar]
    via_pitch: Scalar
    lead: Scalar

    @property
    def _loops(self) -> tuple[Int[np.ndarray, "loops"], Int[np.ndarray, "loops"]]:
        """For each loop, the layer of its wire 1, and the number of its trace from the outside."""
        return np.divmod(np.arange(len(self.heights) * self.traces), self.traces)

    @property
    def wire_layers(self) -> Int[np.ndarray, "loops 2"]:
        """The place in `heights` of each wire's layer."""
        layer, trace = self._loops
        inward = layer % 2 == 0
        partner = np.where(inward & (trace > 0), layer + 1, layer - 1) % len(self.heights)
        return np.stack([layer, partner], axis=-1)

    @property
    def wires(self) -> Wires:
        xp = namespace(self)
        _, trace = self._loops
        x = xp.array([self.inner_radius, self.outer_radius]) + np.outer(trace, [1, -1]) * self.pitch
        return xp.stack([x, xp.array(self.heights, float)[self.wire_layers]], axis=-1)

    @property
    def insets(self) -> Insets:
        """A track that is longer at one end counts as longer by half as much at both."""
        layer, trace = self._loops
        pair, inward = layer // 2, layer % 2 == 0
        to_next_trace = (inward & (trace > 0)) * self.pitch
        to_outer_via = (inward & (trace == 0)) * pair * self.via_pitch
        to_pad = ((layer == 0) & (trace == 0)) * self.lead
        short_of_inner_via = (~inward & (trace == self.traces - 1)) * (pair + 1) * self.via_pitch
        return trace * self.pitch - (to_next_trace + to_outer_via + to_pad - short_of_inner_via) / 2
