"""Sorting magnets into families that share a power supply, so that each has the least spread of strength."""

from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np

from bench.arrays import Float
from bench.errors import InputError

_MOST_STATES = 20_000


def sorted_into(strengths: Float[np.ndarray, "magnets"], sizes: Sequence[int]) -> list[int | None]:
    """The family of each magnet, from 1 in the order of `sizes`, or None for a spare.

    It gives the least sum of squares about the families' means. The best families are runs of the sorted strengths.
    """
    order = np.argsort(strengths)
    values = strengths[order] - np.mean(strengths)
    sums, squares = (np.r_[0, np.cumsum(values**power)] for power in (1, 2))
    kinds, wanted = zip(*Counter(sizes).items(), strict=True)
    if np.prod(np.add(wanted, 1), dtype=float) > _MOST_STATES:
        raise InputError(f"--families: {len(kinds)} different sizes are too many to sort")

    # For each set of families and each count of the weakest magnets, the least cost of filling them from those.
    best = {(0,) * len(kinds): np.zeros(len(values) + 1)}

    def ending_with(filled: tuple[int, ...], kind: int) -> tuple[tuple[int, ...], np.ndarray]:
        size, rest = kinds[kind], tuple(count - (at == kind) for at, count in enumerate(filled))
        own = squares[size:] - squares[:-size] - (sums[size:] - sums[:-size]) ** 2 / size
        return rest, np.r_[np.full(size, np.inf), best[rest][:-size] + own]

    for filled in list(product(*(range(count + 1) for count in wanted)))[1:]:
        costs = [ending_with(filled, kind)[1] for kind, count in enumerate(filled) if count]
        best[filled] = np.minimum.accumulate(np.min(costs, axis=0))

    families: list[int | None] = [None] * len(values)
    numbers = list(enumerate(sizes, 1))
    filled, end = wanted, len(values)
    while any(filled):
        options = {kind: ending_with(filled, kind) for kind, count in enumerate(filled) if count}
        kind = min(options, key=lambda kind: options[kind][1][: end + 1].min())
        filled, cost = options[kind]
        end = int(cost[: end + 1].argmin()) - kinds[kind]
        numbers.remove(family := next(each for each in reversed(numbers) if each[1] == kinds[kind]))
        for magnet in order[end : end + kinds[kind]].tolist():
            families[magnet] = family[0]
    return families
