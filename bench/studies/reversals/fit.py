"""One result from all the positions of a reversal."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bench.arrays import Array, Float
from bench.errors import InputError
from bench.notices import Notice, about, code_of, listed
from bench.sensors.arrangements import Geometry
from bench.signals.measurement import Measurement
from bench.signals.spectra import Spectrum
from bench.studies.fit import diagnose
from bench.studies.fit.diagnose import Undetermined
from bench.studies.fit.findings import UncertaintyScope
from bench.studies.fit.general import Solved
from bench.studies.fit.measurements import fit_alone, labelled
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.plausibility import with_doubts
from bench.studies.fit.result import Alignment, FitResult, Status
from bench.studies.fit.setup import FitSetup
from bench.studies.reversals.consistency import check_arrangements, settled
from bench.studies.reversals.imperfections import errors_in_arrangements
from bench.studies.reversals.outputs import Output, harmonics_with, not_separated, outputs_of, separated_entries
from bench.studies.reversals.plan import ReversalPlan
from bench.studies.reversals.problem import UNKNOWNS_OF, Reversal
from bench.studies.reversals.separated import Measured, Separated
from bench.studies.reversals.side_bands import possible_side_bands

_DISAGREEMENT = "disagreement between positions"
_MOVE_WITH_ALIGNMENT = {"alignment": [0, 1, 2], "probe_axis": [0, 1], "encoder_zero": [2]}
"""The outputs whose true values change with the true d_x, d_y and roll, and with which of those."""
_SHOW_IMPERFECTIONS = "false_harmonics", "positions"
"""The outputs that are the effect of the imperfections, and so are not uncertain by them."""

Covariance = Callable[[str], Float[np.ndarray, "entries entries"]]
"""Of an output, by its name."""


def fit_reversal(plan: ReversalPlan, setup: FitSetup, measurement: Measurement, spectra: list[Spectrum]) -> FitResult:
    """`setup` has all the positions, and `spectra` are theirs. Of the measurement, only its labels are used."""
    source = measurement.source
    if min(spectrum.noise_dof for spectrum in spectra) == 0:
        raise InputError(f"{source}: states no uncertainties, which a reversal needs; add the columns u_B and u_A")
    at_home = replace(setup, positions=(setup.positions[plan.home],))
    alone = fit_alone(at_home, Observed.of([[spectra[plan.home]]], setup.harmonics))
    alone = _believable(alone, at_home, measurement, spectra[plan.home])
    held = Undetermined(offset=bool(np.isnan(alone.alignment.dx)), roll=bool(np.isnan(alone.alignment.roll)))
    at_home = diagnose.without_freedoms(at_home.with_orders(alone.orders), held)
    start = np.where(np.isnan(alone.alignment[:3]), setup.alignment, alone.alignment[:3])
    observed = Observed.of([spectra], setup.harmonics)
    reversal = Reversal(plan, at_home, observed, replace(alone, alignment=Alignment(*start.tolist())))
    check_arrangements(reversal, source)
    result = _result(reversal, spectra)
    return labelled(setup, diagnose.marked_as_held(result, held) if held else result, measurement, spectra)


def _believable(alone: FitResult, at_home: FitSetup, measurement: Measurement, spectrum: Spectrum) -> FitResult:
    """The home position's result with its doubts. All else is judged against it, so a wrong one is refused."""
    as_if_sound = replace(alone, status="ok", warnings=(), metadata=dict(measurement.metadata))
    (doubted,) = with_doubts([as_if_sound], at_home, [(measurement, [spectrum])])
    place = f"{measurement.source}: position {at_home.names[0]}"
    if doubted.status != "ok":
        raise InputError(f"{place}: {'; '.join(doubted.warnings or measurement.warnings)}")
    if np.isnan(alone.main):
        raise InputError(f"{place}: has no main field of order {at_home.main_order}; check magnet.main_order")
    return replace(alone, warnings=(*doubted.warnings, *alone.warnings))


def _result(reversal: Reversal, spectra: Sequence[Spectrum]) -> FitResult:
    plan, setup, alone = reversal.plan, reversal.setup, reversal.alone
    found, chi_squared, widened, warnings = settled(reversal)
    outputs = outputs_of(found)
    covariance = _covariance(reversal, outputs, spectra[plan.home])

    def measured(name: str, known: Array | bool = True) -> Measured:
        value, sound = outputs[name].value, known & ~outputs[name].lost
        uncertainty = np.sqrt(covariance(name).diagonal()).reshape(value.shape)
        return Measured(np.where(sound, value, np.nan), np.where(sound, uncertainty, np.nan))

    coefficients = measured("coefficients", reversal.visible | setup.assumed).value
    further = np.diag(_shown_at_home(reversal).ravel()) + _fed_down(reversal, outputs["coefficients"])
    blank = 0 * coefficients.ravel()
    (dx, dy, roll), (u_dx, u_dy, u_roll) = np.array(measured("alignment")).tolist()
    places = np.hstack(measured("positions", ~plan.arrangements.background[:, None]))
    parts = {part: measured(part, entries) for part, entries in separated_entries(reversal).items()}
    causes = alone.uncertainty_scope.widened_for if alone.uncertainty_scope else ()
    scope = UncertaintyScope(_covers(setup), (*causes, *[_DISAGREEMENT] * widened))
    status, trouble = _status(reversal, found)
    return replace(
        alone,
        status=status,
        warnings=(*trouble, *warnings, *_warnings_of_home(reversal)),
        coefficients=coefficients,
        covariance=covariance("coefficients") + further + np.outer(blank, blank),
        alignment=Alignment(dx, dy, roll, u_dx=u_dx, u_dy=u_dy, u_roll=u_roll),
        positions=dict(zip(plan.names, map(Alignment._make, places.tolist()), strict=True)),
        chi_squared=chi_squared,
        dof=int(found.estimate.dof),
        extras=alone.extras | scope.as_extras() | Separated(parts, not_separated(reversal)).as_extras(),
    )


def _covariance(reversal: Reversal, outputs: dict[str, Output], at_home: Spectrum) -> Covariance:
    """From the noise and the repeatability, and from the stated imperfections and the calibration."""
    geometry = np.hstack([outputs[name].value for name in ("alignment", "magnet_centre", "magnet_roll")])
    errors = errors_in_arrangements(reversal, Geometry(*geometry.tolist()), at_home)

    def covariance(name: str) -> np.ndarray:
        _, root, sensitivity, _ = outputs[name]
        if errors is None or name in _SHOW_IMPERFECTIONS:
            return np.asarray(root @ root.T)
        effect = sensitivity @ errors.shared
        if moved := _MOVE_WITH_ALIGNMENT.get(name):
            effect -= errors.on_alignment[moved] * sensitivity.any(axis=1, keepdims=True)
        return np.asarray(root @ root.T + effect @ effect.T + (sensitivity * errors.leakage) @ sensitivity.T)

    return covariance


def _fed_down(reversal: Reversal, coefficients: Output) -> Float[np.ndarray, "2*orders 2*orders"]:
    """The covariance that false harmonics give to those harmonics of the magnet which are reported as free of them."""
    free_of_them = ~harmonics_with(reversal, UNKNOWNS_OF["false_harmonics"]).reshape(-1, 1)
    unstated = reversal.setup.bench_in is None
    effect = coefficients.by_readings @ possible_side_bands(reversal) * (free_of_them & unstated)
    return np.asarray(effect @ effect.T)


def _covers(setup: FitSetup) -> str:
    covered = ["noise", "the repeatability"]
    covered += ["the calibration"] * (setup.calibration_errors is not None)
    covered += ["the stated imperfections"] * (setup.bench_in is not None)
    return listed(covered)


def _shown_at_home(reversal: Reversal) -> Float[np.ndarray, "2 orders"]:
    """The variance that the home position alone shows beyond its noise, where its cause is not separated."""
    setup, alone, home = reversal.setup, reversal.alone, reversal.plan.home
    if not (alone.uncertainty_scope and alone.uncertainty_scope.widened_for):
        return np.zeros((2, setup.orders))
    noise = coil_frame(setup, reversal.observed).uncertainty[0, home]
    excess = np.nan_to_num(np.maximum(alone.uncertainty**2 - noise**2, 0.0))
    if "signal-beyond-orders" in map(code_of, alone.warnings):
        return np.asarray(excess)
    return np.asarray(excess * harmonics_with(reversal, UNKNOWNS_OF["false_harmonics"]))


def _warnings_of_home(reversal: Reversal) -> list[Notice]:
    """Those of the home position alone that still hold."""
    subject = f"position {reversal.plan.names[reversal.plan.home]} by itself"
    answered = ["offset-undetermined", "roll-undetermined", "not-converged"]
    matter = reversal.alone.in_units(np.sqrt(_shown_at_home(reversal)))
    if np.abs(matter[:, reversal.setup.main_order :]).max(initial=0) < 0.1 and np.abs(matter).max() < 100:
        answered.append("channels-disagree")
    return [about(subject, each) for each in reversal.alone.warnings if code_of(each) not in answered]


def _status(reversal: Reversal, found: Solved) -> tuple[Status, list[Notice]]:
    if lost := [each.name for each, _, place in found.problem.layout() if found.lost[place].any()]:
        text = f"the positions do not determine {', '.join(lost)}: fit fewer orders, or list less in reversals.separate"
        return "unidentifiable", [Notice("position-undetermined", text)]
    if not found.solution.converged:
        text = "the fit of the reversal did not settle: state the offset and roll more nearly, or free less"
        return "not-converged", [Notice("not-converged", text)]
    return "ok" if (reversal.visible | reversal.setup.assumed).all() else "unidentifiable", []
