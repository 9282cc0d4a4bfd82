"""Choosing the number of orders from the data."""

from dataclasses import replace

import numpy as np

from bench.inference.least_squares import SINGULAR
from bench.studies.fit.diagnose import too_few_assumptions
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup

_PENALTY = 8.0
"""What an order must take off chi squared to be kept. Noise alone does so for one order in 55."""


def choose_orders(setup: FitSetup, observed: Observed) -> int:
    """The number of orders, up to `setup.orders`, at which one fit's chi squared plus a penalty on each is least."""
    above_the_zeros = [column + 2 for _, column in setup.zero]
    fewest = min(max([setup.main_order, *above_the_zeros]), setup.orders)
    if too_few_assumptions(setup):
        setup = replace(setup, free_offset=False, free_roll=False, zero=())
    observed = observed.by_classical_rule(setup)
    model = model_of(replace(setup, optimiser="gauss-newton"))
    sigma = observed.first(setup.harmonics).sigma[0]
    least_variance = 1.0 if observed.noise_dof[0] else 1e-300

    chi_squared: dict[int, float] = {}
    variance = 1.0
    for orders in range(fewest, setup.orders + 1):
        kept = np.tile(np.arange(setup.orders) < orders, 2)
        problem = replace(model.problem, free=model.problem.free & kept)
        solution = model._replace(problem=problem).solve(observed, moves=0)
        if chi_squared and solution.inflation[0, : problem.count].max() > SINGULAR:
            break
        chi_squared[orders] = solution.chi_squared[0]
        if (dof := int(problem.dof(sigma))) >= 4:
            variance = max(chi_squared[orders] / dof, least_variance)
    return min(chi_squared, key=lambda orders: chi_squared[orders] / variance + _PENALTY * orders)
