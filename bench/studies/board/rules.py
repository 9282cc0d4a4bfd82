"""A board maker's rules, and the room that they ask of a spiral. Lengths are in m."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Float


class BoardRules(NamedTuple):
    """Named as in `[design.board]`."""

    trace_width: float
    clearance: float
    edge_clearance: float
    via_diameter: float
    via_drill: float
    pad_diameter: float
    pad_drill: float
    annular_ring: float
    hole_spacing: float
    dowel_diameter: float
    thickness: float
    copper_thickness: float
    dielectrics: list[float] | None
    longest: float
    resistivity: float
    shaft_wall: float

    def window(self, trace_width: float) -> float:
        """Between the centres of the innermost trace's two sides, for the vias to pass."""
        return self.via_diameter + 2 * self.clearance + trace_width

    @property
    def via_pitch(self) -> float:
        return max(self.via_diameter + self.clearance, self.via_drill + self.hole_spacing)

    @property
    def pad_pitch(self) -> float:
        return max(self.pad_diameter + self.clearance, self.pad_drill + self.hole_spacing)

    def gaps(self, layers: int) -> Float[np.ndarray, "layers-1"]:
        """The dielectric between the layers of copper, from the top. Even ones are in whole micrometres."""
        if self.dielectrics is not None:
            return np.array(self.dielectrics)
        return np.full(layers - 1, round((self.thickness - layers * self.copper_thickness) / (layers - 1), 6))

    def heights(self, layers: int) -> Float[np.ndarray, "layers"]:
        """Of the middle of each layer above that of the board, from the top."""
        depths = np.cumsum([0.0, *(self.gaps(layers) + self.copper_thickness)])
        return depths[-1] / 2 - depths
