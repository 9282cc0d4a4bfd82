"""One board by the sizes on its drawing, and the winding that follows from them. Lengths are in m.

The board lies in the probe's x-z plane with its middle on the axis, and its pads are at the end toward -z.
"""

from dataclasses import dataclass

import numpy as np

from bench.arrays import Float
from bench.sensors.circuit import Circuit
from bench.sensors.probe import PrintedProbe
from bench.sensors.spiral import Spiral
from bench.studies.board.layouts import Layout
from bench.studies.board.rules import BoardRules
from bench.studies.design.bands import spiral_rule

CONDENSED_LOOPS = 6
LABEL_ROOM = 2.4e-3
"""Along the board, for the names of the coils beside their pads."""
_DOWEL_WALL = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Board:
    """Equal spirals side by side.

    Attributes:
        length, width: of a coil's outermost trace, between the centres of its tracks.
        traces: of a coil on each layer. During a search their number need not be whole.
        spacings: what `layout.places` takes.
    """

    layout: Layout
    rules: BoardRules
    layers: int
    length: float
    width: float
    traces: float
    pitch: float
    spacings: Float[np.ndarray, "spacings"]

    @property
    def centres(self) -> Float[np.ndarray, "coils"]:
        return self.layout.places @ self.spacings

    @property
    def trace_width(self) -> float:
        return self.pitch - self.rules.clearance

    @property
    def band(self) -> float:
        """From the outermost trace to the innermost."""
        return (self.traces - 1) * self.pitch

    @property
    def lead(self) -> float:
        """From the coils' end, past the outer vias, to the pads."""
        return (self.layers // 2 - 1) * self.rules.via_pitch + max(self.rules.via_pitch, self.rules.pad_pitch)

    @property
    def thickness(self) -> float:
        return float(2 * self.rules.heights(self.layers)[0] + self.rules.copper_thickness)

    @property
    def half_widths(self) -> Float[np.ndarray, "5"]:
        """How far from the axis the board must reach for the traces and the pads on each side, and for the dowels."""
        rules = self.rules
        beyond_centre = np.array([self.width + self.trace_width, rules.pad_pitch + rules.pad_diameter]) / 2
        of_copper = np.add.outer(self.centres[[0, -1]] * [1, -1], beyond_centre).ravel() + rules.edge_clearance
        return np.append(of_copper, rules.dowel_diameter / 2 + _DOWEL_WALL)

    @property
    def half_width(self) -> float:
        return float(self.half_widths.max())

    @property
    def shaft_radii(self) -> Float[np.ndarray, "5"]:
        """What each of the `half_widths` asks for."""
        return np.hypot(self.half_widths, self.thickness / 2) + self.rules.shaft_wall

    @property
    def shaft_radius(self) -> float:
        return float(self.shaft_radii.max())

    @property
    def pad_row(self) -> float:
        """Its z."""
        return -self.length / 2 - self.lead

    @property
    def dowels(self) -> tuple[float, float]:
        """The z of the two holes on the axis."""
        rules = self.rules
        beyond_copper = rules.dowel_diameter / 2 + max(_DOWEL_WALL, rules.edge_clearance, rules.hole_spacing)
        near = self.pad_row - rules.pad_diameter / 2 - LABEL_ROOM - beyond_copper
        return near, self.length / 2 + rules.via_diameter / 2 + beyond_copper

    @property
    def ends(self) -> tuple[float, float]:
        """The z of the board's two ends."""
        near, far = self.dowels
        beyond_dowel = self.rules.dowel_diameter / 2 + _DOWEL_WALL
        return near - beyond_dowel, far + beyond_dowel

    @property
    def resistance(self) -> float:
        """Of one coil in Ohm."""
        rules = self.rules
        rectangles = self.layers * self.traces * 2 * (self.length + self.width - 2 * self.band)
        to_pads = 2 * self.lead + abs(self.width - rules.pad_pitch)
        between_traces = self.layers * self.band
        cut_short_by_vias = self.layers * rules.via_pitch
        track = rectangles + between_traces - cut_short_by_vias + to_pads - self.width
        return rules.resistivity * track / (self.trace_width * rules.copper_thickness)

    @property
    def circuit(self) -> Circuit:
        each = np.ones(len(self.centres))
        return Circuit(self.layout.weights, self.resistance * each, self.trace_width * each)

    def spirals(self) -> list[Spiral]:
        """Of a board with a whole number of traces."""
        heights = self.rules.heights(self.layers).tolist()
        others = round(self.traces), self.pitch, heights, self.rules.via_pitch, self.lead
        return [Spiral(centre - self.width / 2, centre + self.width / 2, *others) for centre in self.centres.tolist()]

    def condensed(self) -> PrintedProbe:
        """A few loops that stand for the copper, for any number of traces. Each coil has `CONDENSED_LOOPS`.

        They lie on two layers, which have the spread of the true ones, and move as those do on average.
        """
        heights = self.rules.heights(self.layers)
        spread = heights.std()
        nodes, shares = map(np.asarray, spiral_rule(self.traces, self.pitch, 0.0, self.length - self.band))
        insets = self.band / 2 + nodes
        x = self.centres[:, None, None, None] + np.outer(self.width / 2 - insets, [-1, 1])
        y = heights.mean() + spread * np.array([1, -1])[:, None, None]
        on_layers = (1 + np.outer([1, -1], heights - heights.mean()) / spread) / self.layers
        x, y = np.broadcast_arrays(x, y)
        turns = np.tile(self.traces * self.layers / 2 * shares, 2)
        return PrintedProbe(
            wires=np.stack([x, y], axis=-1).reshape(-1, 2, 2),
            turns=np.kron(self.layout.weights, turns),
            length=self.length,
            insets=np.tile(insets, 2 * len(x)),
            on_layers=np.broadcast_to(on_layers[:, None, None], (*x.shape, self.layers)).reshape(-1, 2, self.layers),
        )
