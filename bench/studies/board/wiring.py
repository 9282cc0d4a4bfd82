"""Which pads to join, and across which each integrator goes."""

from itertools import pairwise
from typing import NamedTuple

from bench.studies.board.layouts import Layout


class Wiring(NamedTuple):
    """Pads are named as "A+" and "A-".

    Attributes:
        links: two pads that a wire joins.
        inputs: by channel, the pads for its integrator's + and - input.
    """

    links: list[tuple[str, str]]
    inputs: dict[str, tuple[str, str]]


def wiring_of(layout: Layout) -> Wiring:
    """A chain enters a coil that it adds at its pad "-", and one that it subtracts at its pad "+"."""
    links: dict[tuple[str, str], None] = {}
    inputs = {}
    for channel, chain in layout.channels.items():
        passes = [[layout.coils[coil] + pad for pad in "-+"[::sign]] for coil, sign in chain]
        links |= dict.fromkeys((leaving, entering) for (_, leaving), (entering, _) in pairwise(passes))
        inputs[channel] = passes[-1][1], passes[0][0]
    return Wiring(list(links), inputs)
