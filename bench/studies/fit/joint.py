"""The joint fit: every position, channel and turn in one weighted least-squares problem."""

from dataclasses import replace

import numpy as np

from bench.studies.fit import diagnose
from bench.studies.fit.goodness import goodness
from bench.studies.fit.model import Model, model_of
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.response import signal_harmonics
from bench.studies.fit.result import Alignment, FitResult, Status
from bench.studies.fit.setup import Problem
from bench.studies.fit.solver import SINGULAR, Solution, solve


def fit_jointly(problem: Problem, observed: Observed) -> list[FitResult]:
    """One result, as yet without a source, for each measurement of the batch."""
    if missing := diagnose.too_few_assumptions(problem):
        return _with_alignment_held(problem, observed, missing)
    model = model_of(problem, signal_harmonics(problem))
    solution = solve(model, observed.flux[..., : model.harmonics], observed.sigma[..., : model.harmonics])
    scale, chi_squared, dof, warnings = goodness(model, observed, solution)
    # An unknown noise level cannot show that something is determined, nor that it is not.
    loose = diagnose.loose_unknowns(model, solution.uncertainty * np.nan_to_num(scale)[:, None], solution.inflation)
    solution = solution._replace(root=scale[:, None, None] * solution.root)
    coefficients, covariance, undetermined = _harmonics(model, solution)
    alignments, positions = _alignments(model, solution, loose)
    seen = coil_frame(model, observed)[0][:, problem.home]
    frames = np.where(np.isnan(seen)[:, None], np.nan, np.stack([seen.real, seen.imag], axis=1))
    sound = (solution.converged & ~loose.any(axis=1) & ~undetermined.any(axis=1)).tolist()

    def result(k: int) -> FitResult:
        status: Status = "ok"
        advice: list[str] = []
        if not sound[k]:
            if kinds := {
                u.kind for u, lost in zip(model.unknowns, loose[k], strict=True) if lost and u.position is None
            }:
                return _with_alignment_held(problem, observed.only(k), kinds)[0]
            status, advice = _trouble(model, loose[k], undetermined[k])
        return FitResult(
            "",
            status,
            (*advice, *warnings[k]),
            problem.basis,
            problem.main_order,
            coefficients[k],
            covariance[k],
            problem.integrated,
            alignments[k],
            positions[k],
            frames[k],
            float(chi_squared[k]),
            int(dof[k]),
        )

    return [result(member) for member in range(len(sound))]


def _trouble(model: Model, loose: np.ndarray, undetermined: np.ndarray) -> tuple[Status, list[str]]:
    advice = diagnose.position_advice(model, loose)
    advice += [diagnose.harmonic_advice(undetermined)] if undetermined.any() else []
    if advice:
        return "unidentifiable", advice
    optimiser = model.problem.optimiser
    return "not-converged", [f"{optimiser} did not settle: state the offset and roll more nearly, or free less"]


def _with_alignment_held(problem: Problem, observed: Observed, kinds: set[int]) -> list[FitResult]:
    """The fit with an undetermined offset or roll held where it was stated, marked as unidentifiable."""
    offset, roll = bool(kinds & {0, 1}), 2 in kinds
    held = replace(
        problem,
        free_offset=problem.free_offset and not offset,
        free_roll=problem.free_roll and not roll,
        # Harmonics that were only there to define the centre or the angle are no longer zero.
        zero=tuple(z for z in problem.zero if not (roll if z[1] == problem.main_order - 1 else offset)),
    )
    unknown = dict.fromkeys(("dx", "dy", "u_dx", "u_dy") * offset + ("roll", "u_roll") * roll, np.nan)
    advice = tuple(diagnose.alignment_advice(problem, kinds))
    return [
        replace(
            r,
            status="unidentifiable",
            warnings=advice + r.warnings,
            alignment=r.alignment._replace(**unknown),
        )
        for r in fit_jointly(held, observed)
    ]


def _harmonics(model: Model, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coefficients (batch, 2, orders), their covariance, and which (batch, 2 orders) are undetermined."""
    batch, size = solution.parameters.shape
    coefficients, root = np.zeros((batch, len(model.free))), np.zeros((batch, len(model.free), size))
    coefficients[:, model.free] = solution.parameters[:, : model.count]
    root[:, model.free] = solution.root[:, : model.count]
    undetermined = np.tile(model.unseen, (batch, 1))
    undetermined[:, model.free] |= solution.inflation[:, : model.count] > SINGULAR
    coefficients[undetermined], root[undetermined] = np.nan, np.nan
    return coefficients.reshape(batch, 2, -1), root @ root.swapaxes(1, 2), undetermined


def _alignments(
    model: Model, solution: Solution, loose: np.ndarray
) -> tuple[list[Alignment], list[dict[str, Alignment]]]:
    """For each fit, the probe's own offset and roll, and those of each named position."""
    changes, root = solution.parameters[:, model.count :], solution.root[:, model.count :]
    common = np.array([unknown.position is None for unknown in model.unknowns], bool)

    def combine(start: np.ndarray, mixing: np.ndarray) -> list[Alignment]:
        spread = np.where(mixing.any(axis=1), np.linalg.norm(mixing @ root, axis=-1), 0.0)
        lost = np.where(loose @ mixing.T, np.nan, 0.0)
        return list(map(Alignment._make, np.hstack([start + changes @ mixing.T + lost, spread + lost]).tolist()))

    named = {}
    for index, (name, place) in enumerate(model.problem.positions):
        if name:
            start, mixing = model.nominal[index].copy(), model.mixing[index].copy()
            start[2], mixing[2] = place.roll, mixing[2] * ~common
            named[name] = combine(start, mixing)
    positions = [{name: each[member] for name, each in named.items()} for member in range(len(changes))]
    return combine(np.array([*model.problem.alignment, 1.0]), model.mixing[0] * common), positions
