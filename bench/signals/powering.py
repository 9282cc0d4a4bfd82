"""What a lab's standard analysis may assume of a magnet, given which of its windings are on."""

from dataclasses import replace

import numpy as np

from bench.arrays import Complex
from bench.notices import Notice
from bench.signals.labels import Labels
from bench.signals.measurement import LabSetup

_HIGHER_DOMINATES, _LOWER_DOMINATES = 10.0, 100.0
"""Times the harmonic that is said to be the main one. Feed-down makes a lower order large in a sound measurement."""
_FAR_CENTRE = 0.5
"""In reference radii."""


def as_powered(
    lab: LabSetup, harmonics: Complex[np.ndarray, "orders"], labels: Labels
) -> tuple[LabSetup, tuple[Notice, ...]]:
    """`harmonics` are the lowest that the file itself lists."""
    main, sizes = lab.main_order, np.abs(harmonics)
    made = labels.orders_of_further_windings
    if main > len(sizes):
        return lab, ()
    if made:
        is_remanent = not labels.main_is_on and main not in made
        return replace(lab, has_centre=not (is_remanent or main - 1 in made), has_roll=not is_remanent), ()
    if labels.is_idle:
        is_far = main > 1 and sizes[main - 2] > _FAR_CENTRE * (main - 1) * sizes[main - 1]
        return (replace(lab, has_centre=False) if is_far else lab), ()
    strongest = int(sizes.argmax()) + 1
    if not sizes.max() > (_HIGHER_DOMINATES if strongest > main else _LOWER_DOMINATES) * sizes[main - 1] > 0:
        return lab, ()
    text = (
        f"the file calls order {main} the main one, but order {strongest} is {sizes.max() / sizes[main - 1]:.3g} times "
        "as strong, and is taken in its place"
    )
    is_skew = bool(abs(harmonics[strongest - 1].imag) > abs(harmonics[strongest - 1].real))
    return replace(lab, main_order=strongest, skew=is_skew), (Notice("other-order-dominates", text),)
