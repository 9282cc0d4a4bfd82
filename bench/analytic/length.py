"""The length at which curvature feeds down as much as an offset does."""

import math


def balanced_length(offset: float, bend_radius: float, published: bool = False) -> float:
    """The full length in m whose mean sagitta, L^2 / (24 R_c), equals `offset`. The paper's rule has 12 for 24."""
    factor = 12 if published else 24
    return math.sqrt(factor * offset * bend_radius)
