"""What the integrals may owe to the field beyond the last readings."""

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.studies.reconstruction.result import Harmonics
from bench.studies.reconstruction.task import Layout, Task

_DECAY = 4.0
"""Once it is weak, a fringe field adds as much as it would if it lasted for this many radii of the wall."""
_END_HARMONICS, _OTHER_END_HARMONICS = 0.3, 0.02
"""An end adds this share of the main field over one radius of the wall to an allowed harmonic there, and to others."""
_WORTH_SAYING = 1.0


def unseen_fringe(
    task: Task, layout: Layout, at_ends: Harmonics, peak: float, integral: float
) -> tuple[Float[np.ndarray, "2*orders"], list[Notice]]:
    """Standard uncertainties in T m, from the part of the harmonics at both ends of the readings that no design tells.

    Args:
        peak, integral: the largest main harmonic in T, and its integral in T m.
    """
    radius, (first, last) = layout.wall.section.radius, layout.cover
    lengths = (first - task.range[0], task.range[1] - last) if task.range else (np.inf, np.inf)
    order = np.arange(1, task.orders + 1)
    allowed = (order % (2 * task.main_order) == task.main_order) & (np.arange(2)[:, None] == task.skew)
    inward = (task.basis.reference_radius / radius) ** np.maximum(order - task.main_order, 0)
    of_an_end = np.where(allowed, _END_HARMONICS, _OTHER_END_HARMONICS) * inward * radius * peak
    variance, short = np.zeros((2, task.orders)), []
    for harmonics, length, s in zip(at_ends, lengths, layout.cover, strict=True):
        share = min(abs(harmonics[int(task.skew), task.main_order - 1]) / peak, 1.0)
        unseen = np.clip(length, 0, 2 * _DECAY * radius + share * (last - first))
        own = (harmonics * unseen / 2) ** 2 + (share * of_an_end * min(unseen / radius, 1)) ** 2
        variance += own
        if (units := own.max() ** 0.5 / abs(integral) / UNIT) > _WORTH_SAYING:
            short.append(
                f"at s = {s:.4g} m, which adds {units:.2g} units"
                if units < 100
                else f"at s = {s:.4g} m, which adds {units:.0f} units"
            )
    text = f"the readings stop short of the fringe field {', and '.join(short)} to the uncertainty of the integrals"
    return np.sqrt(variance).ravel(), [Notice("fringe-not-covered", text)] if short else []
