"""The joint fit: every position, channel and turn in one weighted least-squares problem."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.inference.batch import Values
from bench.inference.parameters import Parameter
from bench.notices import Notice
from bench.sensors.probe import ROLL
from bench.studies.fit import diagnose
from bench.studies.fit.diagnose import Undetermined
from bench.studies.fit.findings import NOISE_ONLY, ChannelGaps, UncertaintyScope
from bench.studies.fit.model import FitModel, model_of
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.result import Alignment, FitResult, Status
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.widening import Assessment

Covariances = Float[np.ndarray, "batch parts parts"]


class Weights(NamedTuple):
    """For one measurement: the harmonics to use, and the `whitening_matrix` of those that the model fills."""

    used: Observed
    whitening: Float[np.ndarray, "rows rows"]


def fit_jointly(setup: FitSetup, observed: Observed, weights: Weights | None = None) -> list[FitResult]:
    """One result, as yet without a source, for each measurement of the batch. Without `weights`, by the labs' rule."""
    if lacking := diagnose.too_few_assumptions(setup):
        return _with_alignment_held(setup, observed, weights, lacking)
    model, used = model_of(setup), observed.by_classical_rule(setup)
    if weights is not None:
        model, used = model.whitened(weights.whitening), weights.used
    solution = model.solve(used)
    assessment = Assessment(model, observed, used, solution)
    widened = list(assessment.each())
    total = np.array([each.of_noise for each in widened])
    undetermined = model.problem.undetermined(solution.inflation, np.sqrt(total.diagonal(axis1=1, axis2=2)))
    for covariance, each in zip(total, widened, strict=True):
        for added in each.added.values():
            covariance += added

    lost_harmonics = np.tile(model.unseen, (len(undetermined), 1))
    lost_harmonics[:, model.problem.free] |= undetermined[:, : model.problem.count]
    lost_alignment = undetermined[:, model.problem.count :]
    coefficients, covariance = fitted_harmonics(model, solution.values, total, lost_harmonics)
    alignments, positions = fitted_alignments(model, solution.values, total, lost_alignment)
    seen = coil_frame(setup, observed).harmonics[:, setup.home]
    frames = np.where(np.isnan(seen)[:, None], np.nan, np.stack([seen.real, seen.imag], axis=1))
    sound = (solution.converged & ~lost_alignment.any(axis=1) & ~lost_harmonics.any(axis=1)).tolist()
    quality = assessment.quality
    gaps = None if assessment.gaps is None else assessment.gaps.in_field(setup.home)
    has_gaps = [] if gaps is None else np.isfinite(gaps).any(axis=1).tolist()
    chi_squared = (quality.chi_squared + quality.tail_squared).tolist()
    dof = (quality.dof + quality.tail_dof).tolist()

    def result(member: int) -> FitResult:
        status: Status = "ok"
        advice: list[Notice] = []
        if not sound[member]:
            lost = list(compress(model.problem.alignment, lost_alignment[member]))
            if common := Undetermined.among(lost):
                return _with_alignment_held(setup, observed.only(member), weights, common)[0]
            status, advice = trouble(setup, lost, lost_harmonics[member])
        extras = UncertaintyScope(NOISE_ONLY, widened[member].causes).as_extras()
        if gaps is not None and has_gaps[member]:
            extras |= ChannelGaps(gaps[member]).as_extras()
        return FitResult(
            source="",
            status=status,
            warnings=(*advice, *widened[member].warnings),
            basis=setup.basis,
            main_order=setup.main_order,
            coefficients=coefficients[member],
            covariance=covariance[member],
            integrated=setup.integrated,
            alignment=alignments[member],
            positions=positions[member],
            coil_frame=frames[member],
            chi_squared=chi_squared[member],
            dof=dof[member],
            extras=extras,
        )

    return [result(member) for member in range(len(sound))]


def trouble(
    setup: FitSetup, lost_alignment: list[Parameter], lost_harmonics: Bool[np.ndarray, "2*orders"]
) -> tuple[Status, list[Notice]]:
    advice = diagnose.position_advice(setup, lost_alignment)
    if lost_harmonics.any():
        advice.append(diagnose.harmonic_advice(lost_harmonics))
    if advice:
        return "unidentifiable", advice
    text = f"{setup.optimiser} did not settle: state the offset and roll more nearly, or free less"
    return "not-converged", [Notice("not-converged", text)]


def _with_alignment_held(
    setup: FitSetup, observed: Observed, weights: Weights | None, held: Undetermined
) -> list[FitResult]:
    """The fit with an undetermined offset or roll held where it was stated, marked as unidentifiable."""
    simpler = fit_jointly(diagnose.without_freedoms(setup, held), observed, weights)
    return [diagnose.marked_as_held(result, held) for result in simpler]


def fitted_harmonics(
    model: FitModel, values: Values, of_parts: Covariances, lost: Bool[np.ndarray, "batch 2*orders"]
) -> tuple[Float[np.ndarray, "batch 2 orders"], Float[np.ndarray, "batch 2*orders 2*orders"]]:
    """The coefficients and their covariance, with NaN for those that are `lost`."""
    free, count = model.problem.free, model.problem.count
    coefficients = np.zeros(lost.shape)
    coefficients[:, free] = values[:, :count]
    coefficients[lost] = np.nan
    covariance = np.zeros((*lost.shape, len(free)))
    covariance[:, np.outer(free, free)] = of_parts[:, :count, :count].reshape(len(lost), -1)
    covariance[lost] = covariance.swapaxes(1, 2)[lost] = np.nan
    return coefficients.reshape(len(lost), 2, -1), covariance


def fitted_alignments(
    model: FitModel, fitted: Values, of_parts: Covariances, lost: Bool[np.ndarray, "batch parameters"]
) -> tuple[list[Alignment], list[dict[str, Alignment]]]:
    """For each fit, the probe's own offset and roll, and those of each named position."""
    problem = model.problem
    changes, covariance = fitted[:, problem.count :], of_parts[:, problem.count :, problem.count :]
    common = np.array([parameter.index is None for parameter in problem.alignment], bool)

    def combine(start: Float[np.ndarray, "4"], mixing: Float[np.ndarray, "4 parameters"]) -> list[Alignment]:
        blank = np.where(lost @ mixing.T, np.nan, 0.0)
        values = start + changes @ mixing.T + blank
        variances = np.sum(mixing @ covariance * mixing, axis=-1)
        uncertainties = np.where(mixing.any(axis=1), np.sqrt(np.abs(variances)), 0.0) + blank
        return list(map(Alignment._make, np.hstack([values, uncertainties]).tolist()))

    named = {}
    for index, (name, place) in enumerate(model.setup.positions):
        if name:
            # A position's offset is in the magnet's frame, but its roll is on top of the probe's.
            start, mixing = problem.nominal[index].copy(), problem.mixing[index].copy()
            start[ROLL] = place.roll
            mixing[ROLL] *= ~common
            named[name] = combine(start, mixing)
    positions = [{name: each[member] for name, each in named.items()} for member in range(len(changes))]
    return combine(np.array([*model.setup.alignment, 1.0]), problem.mixing[0] * common), positions
