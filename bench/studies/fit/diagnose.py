"""What the data leave undetermined, and which assumption would help."""

import numpy as np

from bench.fields.names import harmonic_names
from bench.studies.fit.model import ALIGNMENT, Model
from bench.studies.fit.setup import Problem
from bench.studies.fit.solver import LOOSE_OFFSET, SINGULAR

_LOOSE_ROLL, _LOOSE_GAIN = 0.1, 0.1


def too_few_assumptions(problem: Problem) -> set[int]:
    """The kinds of common alignment that no data could determine.

    A shifted or turned field is another field of as many orders, so each free parameter needs a harmonic that
    vanishes. A bend breaks that symmetry only at order R / R_c, far too weakly to rely on.
    """
    offset = problem.free_offset and not problem.offset_prior
    spare = len(problem.zero) - 2 * offset
    if spare < 0:
        return {0, 1} | ({2} if problem.free_roll and not problem.zero else set())
    return {2} if problem.free_roll and spare < 1 else set()


def loose_unknowns(model: Model, uncertainty: np.ndarray, inflation: np.ndarray) -> np.ndarray:
    """Which of the alignment unknowns (..., unknowns) have not been measured, from arrays over all parameters."""
    offset = LOOSE_OFFSET * model.problem.basis.reference_radius
    limits = [np.inf if u.prior else (offset, offset, _LOOSE_ROLL, _LOOSE_GAIN)[u.kind] for u in model.unknowns]
    return (uncertainty[..., model.count :] > limits) | (inflation[..., model.count :] > SINGULAR)


def alignment_advice(problem: Problem, kinds: set[int]) -> list[str]:
    """Why the common offset or roll is undetermined, and which assumption would determine it."""
    main, advice = problem.main_order, []
    if kinds & {0, 1}:
        hint = f'["b{main - 1}", "a{main - 1}"]' if main > 1 else 'high even orders, such as ["b10", "a10"]'
        advice.append(
            "dx and dy are not determined, so the harmonics are about the stated offset. That needs a harmonic that "
            f"vanishes just below one that is well measured (fit.zero = {hint}), a prior (fit.offset_prior), "
            'or fit.offset = "known"'
        )
    if 2 in kinds:
        advice.append(
            "roll is not determined, so the harmonics are at the stated roll. That needs a main field and a "
            f'vanishing partner to it (add "a{main}" to fit.zero, or "b{main}" in a skew magnet), or fit.roll = "known"'
        )
    return advice


def position_advice(model: Model, loose: np.ndarray) -> list[str]:
    """A line for each position whose gain or roll is undetermined."""
    kinds: dict[str, list[str]] = {}
    for unknown, flagged in zip(model.unknowns, loose, strict=True):
        if flagged and unknown.position is not None:
            kinds.setdefault(model.problem.names[unknown.position], []).append(ALIGNMENT[unknown.kind])
    return [
        f"the {' and '.join(names)} of position '{position}' cannot be tied to '{model.problem.reference}': "
        "add a position between them, or fit fewer orders"
        for position, names in kinds.items()
    ]


def harmonic_advice(selected: np.ndarray) -> str:
    return (
        f"{harmonic_names(selected)} cannot be determined, since the probe does not see them or cannot tell them "
        "apart: add a channel or position that does, lower fit.orders, or list them in fit.zero"
    )
