"""Why the model does not describe a signal, and what that does to each result.

A cause that the misfit bears out widens the results that it reaches, by the error that it is estimated to make.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bench.arrays import Float
from bench.inference.evidence import Cause, causes_of
from bench.sensors.sensitivity import as_pairs, weights_of
from bench.studies.fit.linearised import Linearised
from bench.studies.fit.model import FitModel
from bench.studies.fit.observed import Observed
from bench.studies.fit.suspects import FURTHER_ORDERS, Parts, further_orders, gains_and_rolls, stage_errors

Suspect = Literal["further orders", "offsets of positions", "gains and rolls of positions"]
_CONTINUED_WITHIN = 0.3
"""How far off a K_n may be that was continued beyond its table, as a share of itself."""


class Explanation(NamedTuple):
    """The causes of a misfit, each with the covariance that it adds to what is fitted, and the misfit that is left."""

    covariances: dict[Suspect, Float[np.ndarray, "parts parts"]]
    chi_squared: float
    further_dof: int
    """Of the harmonics beyond the model's, which count in that chi squared."""


def explain(model: FitModel, observed: Observed, values: Float[np.ndarray, "parts"], fit: Linearised) -> Explanation:
    """For a batch of one measurement, with the channels that the fit used."""
    modelled = model.problem.coil.harmonics
    harmonics = min(modelled + FURTHER_ORDERS, observed.flux.shape[-1])
    beyond = np.s_[:, :, modelled:harmonics]
    tail_weights = weights_of(observed.sigma[0][beyond]).ravel()
    residual = np.r_[fit.residual, as_pairs(observed.flux[0][beyond]).ravel() * tail_weights]

    columns, effects = {}, {}
    for name, parts in _suspects(model, values, harmonics):
        in_model, in_tail = _rows(parts[:, :, :modelled]), _rows(parts[beyond])
        weighted = fit.weighted(in_model)
        in_tail = in_tail * tail_weights[:, None]
        lengths = _lengths(name, np.linalg.norm(np.vstack([weighted, in_tail]), axis=0))
        columns[name] = np.vstack([fit.unabsorbed(weighted), in_tail]) / lengths
        effects[name] = fit.sensitivity @ in_model / lengths

    causes, chi_squared = causes_of(residual, columns)
    doubt = _CONTINUED_WITHIN if model.setup.probe is None else 0.0
    covariances = {
        name: _mean_square(effects[name], cause, doubt * (name == "further orders")) for name, cause in causes.items()
    }
    return Explanation(covariances, chi_squared, int(np.count_nonzero(tail_weights)))


def _suspects(model: FitModel, values: np.ndarray, harmonics: int) -> Iterator[tuple[Suspect, Parts]]:
    setup, problem = model.setup, model.problem
    places = problem.places(values)
    yield "further orders", further_orders(setup, problem.coil, places, harmonics)
    if len(places) == 1:
        return
    coefficients = np.zeros(len(problem.free))
    coefficients[problem.free] = values[: problem.count]
    to_all_harmonics = ((0, 0), (0, 0), (0, harmonics - problem.coil.harmonics), (0, 0))
    if setup.position_prior is None:
        yield "offsets of positions", np.pad(stage_errors(setup, problem.coil, places, coefficients), to_all_harmonics)
    if setup.reference is None:
        slopes = gains_and_rolls(setup, problem.coil, places, coefficients)
        yield "gains and rolls of positions", np.pad(slopes, to_all_harmonics)


def _rows(parts: Parts) -> Float[np.ndarray, "rows parts"]:
    return as_pairs(parts, axis=3).reshape(-1, parts.shape[-1])


def _lengths(name: Suspect, norms: Float[np.ndarray, "parts"]) -> Float[np.ndarray, "parts"]:
    """What a suspect's columns are divided by, which sets the sizes of its parts against one another.

    Each further order is expected to add as much to the signal as the next, unless the probe is blind to it.
    """
    if name != "further orders":
        return np.full_like(norms, norms.max() + 1e-300)
    by_order = np.pad(norms.reshape(2, -1).max(axis=0), 1)
    return np.tile(np.maximum.reduce([by_order[:-2], by_order[1:-1], by_order[2:]]), 2) + 1e-300


def _mean_square(effect: Float[np.ndarray, "outputs parts"], cause: Cause, doubt: float) -> np.ndarray:
    errors = effect @ np.column_stack([cause.mean, cause.root, doubt * np.diag(cause.mean)])
    return np.asarray(errors @ errors.T)
