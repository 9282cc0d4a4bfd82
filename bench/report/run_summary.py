"""What a whole run found, in plain words."""

import numpy as np

from bench.fields.names import harmonic_name
from bench.notices import listed
from bench.report.blocks import in_mm
from bench.report.wording import CLEAR, magnet_kind, no_result, roughly, within
from bench.scenario.run import Run

_ROUNDING = 1e-6
"""In units, um or mrad. A smaller error is that of the arithmetic."""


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
    of_assumed = spread.min(where=spread > 0, initial=spread.max())
    unexplained = np.where(errors > CLEAR * np.maximum(spread, of_assumed) + _ROUNDING, errors, 0)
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
    offset = 1e6 * np.hypot([found.dx - true.dx, found.u_dx], [found.dy - true.dy, found.u_dy])
    roll = 1e3 * np.abs([found.roll - true.roll, found.u_roll])
    parts, unexplained = [], []
    for name, (error, spread), unit in (("offset", offset, "um"), ("roll", roll, "mrad")):
        if spread > 0:
            parts.append(f"{name} to within {within(error, spread)} {unit}")
            unexplained += [name] * bool(error > CLEAR * spread + _ROUNDING)
    doubt = f", but understates the uncertainty of the {listed(unexplained)}" * bool(unexplained)
    return f"The fit finds the probe's {listed(parts)}{doubt}." if parts else ""


def _bend(run: Run) -> str:
    if (scan := run.scan) is None:
        return ""
    if not run.fit.basis.curvature:
        return "The fit ignores the magnet's bend, as the scenario asks."
    length = float(run.scenario.probe.length)
    if not (scan.straight_error > 0).all() or not scan.lengths.min(initial=np.inf) <= length:
        return "The fit allows for the magnet's bend."
    error = np.exp(np.interp(np.log(length), np.log(scan.lengths), np.log(scan.straight_error)))
    size = roughly(error)
    return f"The fit allows for the magnet's bend, which would otherwise shift a harmonic by about {size} units."


def _length(run: Run) -> str:
    if (balance := run.balance) is None:
        return ""
    if balance.status != "ok":
        return f"The search for the balanced length of the probe gave no result (status: {balance.status})."
    return (
        f"This probe is {in_mm(float(run.scenario.probe.length), 'g')} mm long. At {in_mm(balance.length)} mm, "
        f"the bend would matter as much as an offset of {in_mm(balance.offset_tolerance, 'g')} mm."
    )
