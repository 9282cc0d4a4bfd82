"""What a whole run found, in plain words."""

import numpy as np

from bench.report.blocks import in_mm
from bench.report.wording import CLEAR, harmonic_name, listed, magnet_kind, no_result, roughly, within
from bench.scenario.run import Run

_ROUNDING = 1e-6
"""In units. A smaller error is that of the arithmetic."""


def recovery_sentence(run: Run) -> str:
    """How near the fit came to the truth, and whether its uncertainties say so."""
    fit = run.fit
    if fit.status != "ok":
        return no_result(fit.status)
    kind = magnet_kind(fit.main_order)
    if not np.isfinite(fit.main):
        return f"The simulated {kind} field is too weak to be the main one, so there are no errors in units."
    errors, spread = np.abs(fit.in_units(fit.coefficients - run.truth.coefficients)), fit.uncertainty_in_units
    sentence = (
        f"From a simulated measurement of a {kind}, the fit gives orders 1 to {fit.orders} "
        f"to within {within(errors, spread)} units of the truth"
    )
    if not np.isfinite(spread).all():
        return f"{sentence}, but their uncertainties are not known."
    unexplained = np.where(errors > CLEAR * spread + _ROUNDING, errors, 0)
    if not unexplained.any():
        return f"{sentence}, in line with its uncertainties."
    worst = np.unravel_index(unexplained.argmax(), errors.shape)
    name = harmonic_name(*worst)
    if not spread[worst]:
        return f"{sentence}, but {name} was assumed to vanish, and does not."
    return f"{sentence}, but {name} is off by {errors[worst] / spread[worst]:,.0f} times its uncertainty."


def further_findings(run: Run) -> list[str]:
    """A sentence each on the probe's place, the bend and the length, where the run has something to say."""
    of_fit = (_alignment(run), _bend(run)) if run.fit.status == "ok" else ()
    return [sentence for sentence in (*of_fit, _length(run)) if sentence]


def _alignment(run: Run) -> str:
    found, true = run.fit.alignment, run.truth.alignment
    parts = []
    if found.u_dx > 0:
        error, spread = np.hypot(found.dx - true.dx, found.dy - true.dy), np.hypot(found.u_dx, found.u_dy)
        parts.append(f"offset to within {within(1e6 * error, 1e6 * spread)} um")
    if found.u_roll > 0:
        parts.append(f"roll to within {within(1e3 * (found.roll - true.roll), 1e3 * found.u_roll)} mrad")
    return f"The fit finds the probe's {listed(parts)}." if parts else ""


def _bend(run: Run) -> str:
    if run.scan is None or not (run.scan.straight_error > 0).all():
        return ""
    length = float(run.scenario.probe.length)
    if not run.scan.lengths[0] <= length <= run.scan.lengths[-1]:
        return ""
    error = np.exp(np.interp(np.log(length), np.log(run.scan.lengths), np.log(run.scan.straight_error)))
    size = roughly(error)
    if run.fit.basis.curvature:
        return f"The fit allows for the magnet's bend, which would otherwise shift a harmonic by about {size} units."
    return f"The fit ignores the magnet's bend, which shifts a harmonic by about {size} units."


def _length(run: Run) -> str:
    if (balance := run.balance) is None:
        return ""
    if balance.status != "ok":
        return f"The search for the balanced length of the probe gave no result (status: {balance.status})."
    return (
        f"This probe is {in_mm(float(run.scenario.probe.length), 'g')} mm long. At {in_mm(balance.length)} mm, "
        f"the bend would matter as much as an offset of {in_mm(balance.offset_tolerance, 'g')} mm."
    )
