"""The budget by source: first order from the derivatives, and the rest by running each source alone."""

import numpy as np

from bench.arrays import Float
from bench.studies.simulation.bench import NOISE, Values, distribution, is_random, is_white
from bench.studies.uncertainty.draws import Sampler
from bench.studies.uncertainty.result import MODEL, Quantities, Share

_PAIRS = 16
"""Draws, each run with its mirror image, that size a source's second order to within a factor of about 1.5."""


def _biases(sampler: Sampler, bias: Quantities) -> dict[str, Quantities]:
    """The error with no stated value at all, and what each source's value adds to that."""
    bench = sampler.bench
    names = list(dict.fromkeys(each.name for each in bench.imperfections if distribution(each).expectation.any()))
    if not names:
        return {MODEL: bias}

    def alone(name: str | None) -> Values:
        return [mean * (each.name == name) for each, mean in zip(bench.imperfections, bench.means, strict=True)]

    perfect, *each = sampler.errors([alone(name) for name in (None, *names)], 1, rounded=False)
    return {MODEL: perfect} | dict(zip(names, (each if len(names) > 1 else [bias]) - perfect, strict=True))


def _second_orders(sampler: Sampler, bias: Quantities) -> tuple[dict[str, Quantities], Quantities]:
    """For each source alone and for all together, the r.m.s. of the part of the error that is even in them."""
    imperfections, means, drawn = sampler.bench.imperfections, sampler.bench.means, sampler.values(0, _PAIRS)
    names = list(dict.fromkeys(each.name for each in imperfections if is_random(each) and not is_white(each)))

    def mirrored(group: set[str]) -> Values:
        varied = (index for index, each in enumerate(imperfections) if each.name in group and len(drawn[index]) > 1)
        pairs = {index: np.concatenate([drawn[index], 2 * means[index] - drawn[index]]) for index in varied}
        return sampler.bench.means_but(pairs)

    groups = [{name} for name in names] + [{*names, NOISE}]
    errors = sampler.errors([mirrored(group) for group in groups], 2 * _PAIRS, rounded=False)
    even = errors.reshape(len(groups), 2, _PAIRS, -1).mean(axis=1) - bias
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
