"""The pieces of the sentences with which reports open. None claims more than a status and an uncertainty support."""

import math
from collections import Counter
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

import numpy as np

from bench.arrays import Bool, Real
from bench.fields.names import MAGNET_KINDS, harmonic_name
from bench.notices import MISFITS, code_of, listed
from bench.report.blocks import field_unit, number
from bench.studies.campaign.summary import WARNING_SEPARATOR
from bench.studies.fit.result import FitResult

CLEAR = 4
"""A value stands out if it is so many standard uncertainties from zero. Of 30 harmonics, noise then rarely has one."""
_MOST_DIGITS = 8
_TROUBLES = {
    "unidentifiable": "the data do not determine all that was asked, or do not fit what was stated",
    "not-converged": "the fit did not settle",
}
_VERDICTS = {
    "pass": "It passes the limits.",
    "fail": "It fails the limits",
    "undecided": "Whether it meets the limits is undecided",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def plus_or_minus(value: float, uncertainty: float, unit: str) -> str:
    """'3.502 ± 0.012 units'. The uncertainty has two digits, unless the value would then have over eight."""
    if not (math.isfinite(value) and 0 < uncertainty < math.inf):
        return f"{number(value, '.6g')} {unit} (of unknown uncertainty)"
    last = math.floor(math.log10(uncertainty)) - 1
    if value:
        last = max(last, math.floor(math.log10(abs(value))) + 1 - _MOST_DIGITS)
    form = f".{max(-last, 0)}f"
    pair = number(round(value, -last), form), number(max(round(uncertainty, -last), 10.0**last), form)
    return "\N{NO-BREAK SPACE}".join([pair[0], "\N{PLUS-MINUS SIGN}", pair[1], *unit.split()])


def within(errors: Real, uncertainties: Real) -> str:
    """A bound on the errors of a simulation. A lucky draw of the noise does not bring it under two uncertainties."""
    return rounded_up(float(np.fmax(np.abs(errors), 2 * np.abs(uncertainties)).max()))


def rounded_up(size: float) -> str:
    """To two digits, for a sentence that says 'within' or 'up to'."""
    return _two_digits(size, ROUND_CEILING)


def roughly(size: float) -> str:
    """To two digits, and without an exponent where it can be: 1200, not 1.2e+03."""
    return _two_digits(size, ROUND_HALF_EVEN)


def rounded_down(size: float) -> str:
    """To two digits, for a sentence that says 'at least'."""
    return _two_digits(size, ROUND_FLOOR)


def _two_digits(size: float, rounding: str) -> str:
    return number(float(Context(prec=2, rounding=rounding).create_decimal(f"{size:.9g}")), "g")


def verdict_counts(outcomes: Iterable[str]) -> str:
    """'3 pass, 1 fails and 2 are undecided'."""
    verbs = {"pass": ("passes", "pass"), "fail": ("fails", "fail"), "undecided": ("is undecided", "are undecided")}
    counts = Counter(outcomes)
    return listed([f"{counts[name]:,} {verb[counts[name] > 1]}" for name, verb in verbs.items() if counts[name]])


def one_to_a_line(warnings: str) -> str:
    """From a cell of a campaign's table."""
    return warnings.replace(WARNING_SEPARATOR, "\n")


def file_name(source: str) -> str:
    return source.replace("\\", "/").rpartition("/")[2]


def magnet_kind(order: int) -> str:
    return MAGNET_KINDS[order - 1] if order <= len(MAGNET_KINDS) else f"{2 * order}-pole"


def no_result(status: str, trouble: str | None = None) -> str:
    """The whole answer, for any status but ok."""
    trouble = trouble or _TROUBLES.get(status, "the analysis did not succeed")
    return f"There is no result to rely on: {trouble} (status: {status})."


def misfit(warnings: Iterable[str]) -> str:
    """A sentence to add if the warnings say so, with a space before it."""
    return " The model does not describe all of the signal." * (not MISFITS.isdisjoint(map(code_of, warnings)))


def main_index(result: FitResult) -> tuple[int, int]:
    """The row and the column of the larger of B_m and A_m."""
    column = result.main_order - 1
    return int(np.abs(np.nan_to_num(result.coefficients[:, column])).argmax()), column


def minor_harmonics(result: FitResult) -> Bool[np.ndarray, "2 orders"]:
    """Those that were determined, and not assumed, but for a main field."""
    assumed = (result.coefficients == 0) & (result.uncertainty == 0)
    minor = np.isfinite(result.coefficients) & ~assumed
    if np.isfinite(result.main):
        minor[main_index(result)] = False
    return minor


def field_sentence(result: FitResult, where: str = "") -> str:
    """The main field and the largest other harmonic of any result that has harmonics, and its verdict."""
    if result.status != "ok":
        return no_result(result.status)
    kind, unit = magnet_kind(result.main_order), field_unit(result.integrated)
    if not np.isfinite(result.main):
        return f"The {kind} field{where} is too weak to be the main one, so the harmonics are in {unit}, not in units."
    row, column = main_index(result)
    u_main = (result.uncertainty * result.basis.shares(result.orders))[row, column]
    name = f"{'integrated ' * result.integrated}{'skew ' * row}{kind} field"
    radius = f" at R = {1e3 * result.basis.reference_radius:g} mm"
    main = f"The {name}{where} is {plus_or_minus(result.main, u_main, unit)}"
    return f"{main}{radius}{_largest_other(result)}.{misfit(result.warnings)}{_verdict(result)}"


def _largest_other(result: FitResult) -> str:
    minor = minor_harmonics(result)
    values, spread = result.in_units(), result.uncertainty_in_units
    if not minor.any() or not np.isfinite(spread[minor]).all():
        return ""
    noun = "elliptic coefficient" if result.basis.elliptic else "harmonic"
    clear = minor & (np.abs(values) > CLEAR * spread)
    if not clear.any():
        largest = rounded_up(spread[minor].max())
        return f", and no other {noun} stands out of its uncertainty, which is up to {largest} units"
    row, column = np.unravel_index(np.where(clear, np.abs(values), 0).argmax(), values.shape)
    may_be_larger = (minor & ~clear & (np.abs(values) + 2 * spread > abs(values[row, column]))).any()
    which = " that stands out of its uncertainty" * bool(may_be_larger)
    size = plus_or_minus(values[row, column], spread[row, column], "units")
    return f", and the largest other {noun}{which} is {harmonic_name(row, column)} = {size}"


def _verdict(result: FitResult) -> str:
    if (verdict := result.verdict) is None:
        return ""
    if not verdict.reasons:
        return f" {_VERDICTS[verdict.outcome]}"
    more = f", and {len(verdict.reasons) - 1} more below" * (len(verdict.reasons) > 1)
    return f" {_VERDICTS[verdict.outcome]}: {verdict.reasons[0]}{more}."


def scope_note(covers: object) -> str:
    """What the ± of a sentence means."""
    start = "Error bars and \N{PLUS-MINUS SIGN} give one standard uncertainty"
    return f"{start}, which covers {covers}." if covers else f"{start}."


def field_note(result: FitResult) -> str:
    """The small print of a `field_sentence`."""
    unit = " One unit is 1e-4 of the main field." * bool(np.isfinite(result.main))
    return scope_note(result.uncertainty_scope) + unit
