"""Choosing the number of orders from the data."""

from copy import copy
from dataclasses import replace

import numpy as np

from bench.studies.fit.diagnose import too_few_assumptions
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.response import signal_harmonics
from bench.studies.fit.setup import Problem
from bench.studies.fit.solver import SINGULAR, solve

_PENALTY = 8.0
"""What an order must take off chi squared to be kept. Noise alone does so for one order in 55."""


def choose_orders(problem: Problem, observed: Observed) -> int:
    """The number of orders, up to `problem.orders`, at which one fit's chi squared plus a penalty on each is least."""
    lowest = min(max([problem.main_order] + [order + 2 for _, order in problem.zero]), problem.orders)
    if too_few_assumptions(problem):
        problem = replace(problem, free_offset=False, free_roll=False, zero=())
    full = model_of(replace(problem, optimiser="gauss-newton"), signal_harmonics(problem))
    flux, sigma = observed.flux[..., : full.harmonics], observed.sigma[..., : full.harmonics]
    rows = 2 * np.sum(full.used & np.isfinite(sigma)) + len(full.prior_rows)
    misfit: dict[int, float] = {}
    variance = 1.0
    for orders in range(lowest, problem.orders + 1):
        model = copy(full)
        model.free = full.free & np.tile(np.arange(problem.orders) < orders, 2)
        solution = solve(model, flux, sigma, moves=0)
        if misfit and solution.inflation[0, : model.count].max() > SINGULAR:
            break
        misfit[orders] = solution.chi_squared[0]
        if (dof := rows - solution.parameters.shape[1]) >= 4:
            variance = max(misfit[orders] / dof, 1.0 if observed.noise_dof[0] else 1e-300)
    return min(misfit, key=lambda orders: misfit[orders] / variance + _PENALTY * orders)
