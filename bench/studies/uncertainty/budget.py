"""The budget by source: first order from the derivatives, and the rest by running each source alone."""

from collections.abc import Sequence

import numpy as np

from bench.arrays import Float
from bench.studies.simulation.bench import NOISE, distribution, is_random, is_white
from bench.studies.uncertainty.draws import DrawErrors, Sampler
from bench.studies.uncertainty.result import MODEL, Quantities, Share

_PAIRS = 16
"""Draws, each run with its mirror image, that size a source's second order to within a factor of about 1.5."""


def _run(sampler: Sampler, values: Sequence[np.ndarray], count: int) -> DrawErrors:
    """The errors of any number of chosen draws, without rounding."""
    size = sampler.chunk
    varies = [len(value) > 1 for value in sampler.values(0, 2)]

    def chunk(start: int) -> DrawErrors:
        draws = np.arange(start, start + size)
        own = [value[draws % len(value)] if each else value for value, each in zip(values, varies, strict=True)]
        return sampler.errors(own, min(size, count - start), rounded=False)

    return np.vstack([chunk(start) for start in range(0, count, size)])


def _biases(sampler: Sampler, bias: Quantities) -> dict[str, Quantities]:
    """The error with no stated value at all, and what each source's value adds to that."""
    imperfections = sampler.bench.imperfections
    shapes = [value.shape for value in sampler.values(0, 1)]
    names = list(dict.fromkeys(each.name for each in imperfections if distribution(each).expectation.any()))

    def alone(name: str | None) -> Quantities:
        means = (distribution(each).expectation * (each.name == name) for each in imperfections)
        return _run(sampler, [np.broadcast_to(mean, shape) for mean, shape in zip(means, shapes, strict=True)], 1)[0]

    perfect = alone(None) if names else bias
    return {MODEL: perfect} | {name: (alone(name) if len(names) > 1 else bias) - perfect for name in names}


def _second_orders(sampler: Sampler, bias: Quantities) -> tuple[dict[str, Quantities], Quantities]:
    """For each source alone and for all together, the r.m.s. of the part of the error that is even in them."""
    imperfections = sampler.bench.imperfections
    names = list(dict.fromkeys(each.name for each in imperfections if is_random(each) and not is_white(each)))
    groups = [{name} for name in names] + [{*names, NOISE}]
    values = []
    for imperfection, drawn in zip(imperfections, sampler.values(0, _PAIRS), strict=True):
        mean = distribution(imperfection).expectation
        signs = [sign * (imperfection.name in group) for group in groups for sign in (1, -1)]
        values.append(np.concatenate([mean + sign * (drawn - mean) for sign in signs]) if len(drawn) > 1 else drawn)
    errors = _run(sampler, values, 2 * _PAIRS * len(groups)).reshape(len(groups), 2, _PAIRS, -1)
    even = errors.mean(axis=1) - bias
    sound = np.isfinite(even).sum(axis=1)
    *each, together = np.sqrt(np.nansum(even**2, axis=1) / np.where(sound, sound, np.nan))
    return dict(zip(names, each, strict=True)), together


def budget_of(
    sampler: Sampler, bias: Quantities, variances: Float[np.ndarray, "imperfections quantities"]
) -> tuple[dict[str, Share], Quantities]:
    """The lines of the budget, and the second order of all sources together, from the linear bias and variances."""
    names = [each.name for each in sampler.bench.imperfections]
    biases = _biases(sampler, bias)
    second_orders, together = _second_orders(sampler, bias)
    nothing = np.zeros_like(bias)
    budget = {}
    for name in dict.fromkeys([*names, MODEL]):
        variance = variances[np.array([each == name for each in names], bool)].sum(axis=0)
        parts = np.sqrt(np.maximum(variance, 0)), biases.get(name, nothing), second_orders.get(name, nothing)
        budget[name] = Share(*np.where(sampler.known, parts, np.nan))
    return budget, together
