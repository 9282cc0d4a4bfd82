"""A fit that also learns how its probe differs from the drawing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.inference.evidence import sizes_of
from bench.inference.parameters import Parameter, Prior
from bench.inference.problem import Observation, Problem
from bench.inference.whitening import whitening_matrix
from bench.notices import Notice, code_of
from bench.sensors.certificate import Certificate
from bench.sensors.coil_harmonics import CoilHarmonics, CorrectedCoil, StraightCoil
from bench.signals.spectra import Spectrum
from bench.studies.calibration import separation
from bench.studies.calibration.disturbances import LARGEST, OF_THE_PROBE, Columns, Disturbance, disturbances
from bench.studies.calibration.record import ProbeCalibration
from bench.studies.calibration.request import CalibrationRequest
from bench.studies.calibration.separation import Errors
from bench.studies.fit.alignment import COIL
from bench.studies.fit.coil_problem import whitened, wrapped
from bench.studies.fit.findings import NOISE_AND_CALIBRATION, UncertaintyScope
from bench.studies.fit.general import GeneralFit, Solved, fit_generally, solved, with_parameters
from bench.studies.fit.observed import Observed
from bench.studies.fit.result import FitResult, with_finding
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.uncertainty.outputs import ALIGNMENT, HARMONICS
from bench.studies.uncertainty.systematic import left_out, located, stated_errors, with_systematics

_AMOUNTS = "calibration"
"""The name of the parameter: so many standard deviations of each cause of the prior."""
_REFERENCE = "reference"
_LEAST_NOISE = 1e-9
"""Of the largest flux. Quieter readings would weigh too much beside the priors for the arithmetic."""
_FIRST_GUESS = 3e-4
"""The size of each disturbance before the residual has been looked at."""
_ROUNDS = 5
_FAR_FROM_REFERENCE = 0.25

Sizes = dict[Disturbance, float]


def fit_calibrating(ordinary: FitResult, spectra: Sequence[Spectrum], setup: FitSetup) -> FitResult:
    """From the result of the labs' rule, which gives the number of orders and the field to start from."""
    request = setup.calibrating
    assert request is not None
    setup = setup.with_orders(ordinary.orders)
    observed = Observed.of([spectra], setup.harmonics)
    observed = observed._replace(sigma=np.maximum(observed.sigma, _LEAST_NOISE * np.abs(observed.flux).max()))
    stated = stated_errors(ordinary, spectra[setup.home], setup) if setup.bench_in and located(ordinary) else None
    weighting = _Weighting(setup, observed, stated)
    fit = fit_generally(
        setup,
        observed,
        lambda problem: weighting.weighted(_with_calibration(problem, request)),
        count_zeros=request.reference is None or not len(request.reference.spreads),
        as_found=_corrected,
    )

    scope = fit.result.uncertainty_scope
    widened_for = (*(scope.widened_for if scope else ()), *weighting.sizes)
    result = with_finding(fit.result, UncertaintyScope(NOISE_AND_CALIBRATION, widened_for))
    if stated is not None:
        result = _with_stated_part(result, fit, stated, weighting.matrix)
    warnings = [warning for warning in ordinary.warnings if code_of(warning) == "orders-chosen"]
    warnings += [left_out(setup)] * (setup.bench_in is not None and stated is None)
    if not fit.solved.solution.converged:
        return replace(result, warnings=(*result.warnings, *warnings))
    calibration, inseparable = _learnt(request, fit)
    if inseparable:
        result = replace(result, status="unidentifiable")
    warnings += [*inseparable, *separation.relative(calibration.held), *_winding_warnings(weighting.sizes)]
    return with_finding(result, calibration, warnings)


def _with_calibration(problem: Problem, request: CalibrationRequest) -> Problem:
    coil, root = problem.observations[COIL], request.prior.root
    assert isinstance(coil.sensor, StraightCoil | CoilHarmonics)
    sensor = CorrectedCoil(coil.sensor, request.corrections.combined(root), np.zeros(root.shape[1]))
    problem = wrapped(problem, coil._replace(sensor=sensor))
    problem = with_parameters(problem, Parameter((COIL, "amounts"), "fitted", Prior(1.0), name=_AMOUNTS))
    if (reference := request.reference) is None:
        return problem
    start = np.asarray(problem.field.coefficients)  # type: ignore[attr-defined]
    combinations, values, uncertainties = reference.statements(start)
    if reference.main_field and abs((read := combinations[-1] @ start.ravel()) / values[-1] - 1) > _FAR_FROM_REFERENCE:
        raise InputError(
            f"magnet.main_field: is {values[-1]:.6g} T, but the probe as drawn reads {read:.6g} T. That is too far to "
            "calibrate by; check its sign, probe.roll and the turns of the coils"
        )
    certificate = Observation(Certificate(combinations), values, uncertainties)
    return replace(problem, observations=problem.observations | {_REFERENCE: certificate}) if len(values) else problem


class _Weighting:
    """The weights of every channel: by the noise, the stated imperfections, and the disturbances that the data show.

    Attributes:
        sizes: of the disturbances, and `matrix`, the whitening, as they were last chosen.
    """

    def __init__(self, setup: FitSetup, observed: Observed, stated: SignalErrors | None) -> None:
        sigma = observed.first(setup.harmonics).sigma[0]
        stated = stated or SignalErrors.of(np.zeros((2 * sigma.size, 0)))
        self._setup, self._observed = setup, observed
        self._known = np.asarray(stated.whitening(sigma, observed.correlation[0]))
        self.sizes: Sizes = {}
        self.matrix = self._known

    def weighted(self, problem: Problem) -> Problem:
        """The sizes depend on the fit and the fit on them, so each is found in turn until they settle."""
        coil = problem.observations[COIL]
        readings = np.ravel(coil.readings)
        columns = self._columns(self._setup, readings)
        sizes = dict.fromkeys(columns, _FIRST_GUESS)
        for _ in range(_ROUNDS):
            shared = np.hstack([self._known[:, :0], *(size * columns[name] for name, size in sizes.items())])
            further = np.asarray(whitening_matrix(np.ones(len(shared)), shared))
            self.sizes, self.matrix = sizes, further @ self._known
            weighted = whitened(problem, self.matrix)
            fit = solved(weighted)
            if not fit.solution.converged:
                break
            misfit = np.linalg.lstsq(self.matrix, fit.solution.residual[: len(readings)])[0]
            columns = self._columns(_corrected(self._setup, fit), readings - misfit)
            sizes = _shown_by(fit, further, columns)
            if sizes.keys() == self.sizes.keys() and np.allclose([*sizes.values()], [*self.sizes.values()], 0.3, 0):
                break
        return weighted

    def _columns(self, setup: FitSetup, modelled: Float[np.ndarray, "rows"]) -> dict[Disturbance, Columns]:
        """Whitened for the known errors."""
        assert setup.calibrating is not None
        found = disturbances(setup, self._observed, modelled, setup.calibrating.winding.coil_of_loop)
        return {name: whitened for name, own in found.items() if (whitened := self._known @ own).any()}


def _shown_by(fit: Solved, further: Float[np.ndarray, "rows rows"], columns: dict[Disturbance, Columns]) -> Sizes:
    """From what the fit would leave of the data and of each disturbance, without the `further` whitening."""
    system = np.column_stack([fit.solution.orthogonal, fit.solution.residual])
    rows = len(further)
    system[:rows] = np.linalg.solve(further, system[:rows])
    not_absorbed = np.linalg.qr(system[:, :-1], mode="complete").Q[:, system.shape[1] - 1 :].T
    lengths = {name: np.linalg.norm(own, axis=0).max() for name, own in columns.items()}
    suspects = {name: not_absorbed[:, :rows] @ own / lengths[name] for name, own in columns.items()}
    largest = {name: LARGEST[name] * length for name, length in lengths.items()}
    sizes = sizes_of(not_absorbed @ system[:, -1], suspects, largest)
    return {name: size / lengths[name] for name, size in sizes.items()}


def _changes(request: CalibrationRequest, fit: Solved) -> Float[np.ndarray, "parts"]:
    """What the fit adds to each amount of the prior."""
    return np.asarray(request.prior.root @ fit.solution.changes[fit.parts(_AMOUNTS)])


def _corrected(setup: FitSetup, fit: Solved) -> FitSetup:
    """The setup with the probe as it was found."""
    assert setup.calibrating is not None
    return setup.corrected(setup.calibrating.corrections, _changes(setup.calibrating, fit))


def _learnt(request: CalibrationRequest, fit: GeneralFit) -> tuple[ProbeCalibration, list[Notice]]:
    """The calibration, and warnings of what it leaves open.

    The error of a fitted number is a sum over the rows of the residual. The last of those are the prior's assumptions.
    """
    prior, found = request.prior, fit.solved
    by_row = np.asarray(found.solution.sensitivity)
    first_assumed = by_row.shape[1] - prior.assumed.shape[1]
    measured, assumed = np.split(prior.root @ by_row[found.parts(_AMOUNTS)], [first_assumed], axis=1)
    measured = found.widening * np.asarray(np.linalg.qr(measured.T, mode="r")).T
    calibration = replace(prior, amounts=prior.amounts + _changes(request, found), measured=measured, assumed=assumed)

    uncertainties = np.linalg.norm(calibration.root, axis=1)
    sizes = [request.winding.assumed_size(part.kind) for part in prior.parts]
    of_parts = dict(zip(prior.parts, map(Errors, assumed, uncertainties, sizes), strict=True))
    outputs = fit.outputs @ by_row
    main = np.abs(np.nan_to_num(fit.result.coefficients))
    main[:, np.arange(fit.setup.orders) != fit.setup.main_order - 1] = 0
    dx, dy, roll = outputs[ALIGNMENT]
    of_magnet = {
        name: Errors(row[first_assumed:], float(np.linalg.norm(row)), 0.02 * scale)
        for name, row, scale in (
            ("the main field", outputs[main.argmax()], main.max()),
            ("dx", dx, fit.setup.coil_radius),
            ("dy", dy, fit.setup.coil_radius),
            ("the roll", roll, 1.0),
        )
    }
    undetermined = tuple(part for part, errors in of_parts.items() if errors.open)
    return replace(calibration, undetermined=undetermined), list(separation.inseparable(of_parts, of_magnet))


def _with_stated_part(
    result: FitResult, fit: GeneralFit, stated: SignalErrors, whitening: Float[np.ndarray, "rows rows"]
) -> FitResult:
    """The weights have put the stated errors into the covariance. Here they are told from the rest."""
    by_rows = fit.outputs @ np.asarray(fit.solved.solution.sensitivity)[:, : len(whitening)] @ whitening
    counted = stated._replace(on_alignment=0 * stated.on_alignment).covariance(by_rows)
    found = result.alignment
    variances = np.square([found.u_dx, found.u_dy, found.u_roll]) - counted.diagonal()[ALIGNMENT]
    u_dx, u_dy, u_roll = np.sqrt(np.maximum(variances, 0)).tolist()
    rest = replace(
        result,
        covariance=result.covariance - counted[HARMONICS, HARMONICS],
        alignment=found._replace(u_dx=u_dx, u_dy=u_dy, u_roll=u_roll),
    )
    return with_systematics(rest, stated.covariance(by_rows), fit.setup)


def _winding_warnings(sizes: Sizes) -> list[Notice]:
    if not (suspects := [name for name in sizes if name in OF_THE_PROBE]):
        return []
    text = (
        f"once calibrated, the channels still disagree, as they would from {separation.listed(suspects, 'or')}, and "
        "the uncertainties are widened for that; name more in fit.calibrate, state [imperfections], or check "
        "fit.calibration_prior and what is stated of the magnet"
    )
    return [Notice("calibration-incomplete", text)]
