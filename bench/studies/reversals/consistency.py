"""Whether the positions of a reversal agree, and wider errors for just those things on which they do not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.basis import UNIT
from bench.inference.goodness import excessive
from bench.notices import Notice
from bench.studies.fit.alignment import COIL
from bench.studies.fit.general import Solved, solved
from bench.studies.fit.widening import SIGN_OFF
from bench.studies.reversals.plan import Repeatability
from bench.studies.reversals.problem import LOOSE, Reversal, Sigma
from bench.studies.reversals.side_bands import further_side_bands

_WRONGLY_STATED = 0.4
"""A main field that is off by this share of the home position's is no error of mounting, and no remanence."""
_PROPORTIONAL = 0.02
_ROUNDS = 6
_SHOWN = {"offset": ("um", 1e6), "roll": ("mrad", 1e3), "field": ("units", 1 / UNIT)}


class Settled(NamedTuple):
    """The solution, once its errors are as wide as the data ask for."""

    found: Solved
    chi_squared: float
    """Before anything was widened."""
    widened: bool
    warnings: tuple[Notice, ...]


def check_arrangements(reversal: Reversal, source: str) -> None:
    """The sign and the phase of the main field show most mistakes in saying what was turned."""
    plan = reversal.plan
    for name, seen, expected in zip(plan.names, reversal.main_seen, reversal.main_expected, strict=True):
        if not abs(seen - expected) < _WRONGLY_STATED * max(abs(expected), 1):
            raise InputError(
                f"{source}: position {name}: the main field is {_ratio(seen)} that at {plan.names[plan.home]}, but "
                f"should be {_ratio(expected)}; check magnet_turn, magnet_reversed, probe_reversed, roll and the sign "
                f"of current in positions.{name}"
            )


def _ratio(value: complex) -> str:
    if abs(value.imag) < 0.1 * max(abs(value), 0.1):
        return f"{value.real:z.2f} times"
    return f"{abs(value):.2f} times, with a phase of {np.angle(value, deg=True):.0f} deg against"


def settled(reversal: Reversal) -> Settled:
    plan, noise_dof = reversal.plan, reversal.observed.noise_dof[0]
    orders = reversal.setup.orders
    stated = np.array([own or loose for own, loose in zip(plan.repeatability, LOOSE, strict=True)])
    widening = np.ones(orders + len(stated))
    chi_squared = []
    first = solved(reversal.problem(Repeatability(*stated), reversal.sigma), noise_dof)
    sigma = np.hypot(reversal.sigma, further_side_bands(reversal, first))
    for _ in range(_ROUNDS):
        found = solved(
            reversal.problem(Repeatability(*stated * widening[orders:]), sigma * widening[:orders]), noise_dof
        )
        chi_squared.append(float(found.estimate.chi_squared))
        squares, dof = _by_group(found)
        behind = np.r_[np.full(orders, noise_dof), np.full(len(stated), np.inf)]
        poor = excessive(squares, dof, behind) & (dof > 0.05)
        if not poor.any() or not found.solution.converged:
            break
        widening[poor] *= np.sqrt(squares[poor] / dof[poor])
    warnings = [*_order_warning(reversal, sigma, widening[:orders]), *_current_warning(reversal)]
    warnings += _repeatability_warnings(reversal, found, stated, widening[orders:])
    return Settled(found, chi_squared[0], bool((widening > 1).any()), tuple(warnings))


def _by_group(found: Solved) -> Float[np.ndarray, "2 orders+3"]:
    """Chi squared and its degrees of freedom: for each order, and then for each entry of the repeatability."""
    coil, solution = found.problem.observations[COIL], found.solution
    of_rows = np.array([solution.residual**2, 1 - np.sum(solution.orthogonal**2, axis=1)])
    first = np.size(coil.readings)
    by_order = np.sum(of_rows[:, :first].reshape(2, *np.shape(coil.readings)) * np.isfinite(coil.noise), (1, 2, 4))
    by_name = {}
    for parameter, entries, _ in found.problem.layout():
        if parameter.prior is not None:
            by_name[parameter.name] = of_rows[:, first : first + entries.size].sum(axis=1)
            first += entries.size
    of_priors = [by_name.get(f"{key}_repeatability", np.zeros(2)) for key in Repeatability._fields]
    return np.column_stack([by_order, *of_priors])


def _order_warning(reversal: Reversal, sigma: Sigma, widening: Float[np.ndarray, "orders"]) -> Iterator[Notice]:
    """For the orders whose positions scatter by enough to matter."""
    sensitivity = np.abs(reversal.setup.sensitivity[:, : len(widening)])
    with np.errstate(all="ignore"):
        noise = np.min(sigma / sensitivity, axis=1).mean(axis=0) / abs(UNIT * reversal.alone.main)
    scatter = np.where(widening > 1, widening * noise, 0.0)
    if len(notable := np.flatnonzero(scatter > SIGN_OFF)):
        listed = ", ".join(f"{scatter[column]:.2g} units at order {column + 1}" for column in notable)
        yield Notice(
            "positions-disagree",
            f"the positions scatter by {listed}, which nothing that is separated explains; the uncertainties of "
            "those orders are widened. Check reversals.separate, and that the probe covers the same length each time",
        )


def _current_warning(reversal: Reversal) -> Iterator[Notice]:
    sizes = np.abs(reversal.plan.arrangements.excitation)
    if np.ptp(sizes[sizes > 0]) > _PROPORTIONAL:
        yield Notice(
            "currents-differ",
            "the currents of [positions] differ in size, and the field is taken as proportional to them; saturation "
            "then reads as a remanent or stray field. Use one current, its opposite and zero",
        )


def _repeatability_warnings(
    reversal: Reversal, found: Solved, stated: Float[np.ndarray, "3"], widening: Float[np.ndarray, "3"]
) -> Iterator[Notice]:
    used = {parameter.name for parameter in found.problem.parameters}
    assumed = []
    for (key, (unit, scale)), size, factor in zip(_SHOWN.items(), stated, widening, strict=True):
        name, taken = f"{key}_repeatability", f"{size * factor * scale:.3g} {unit}"
        if name in used and getattr(reversal.plan.repeatability, key) is None:
            assumed.append(f"reversals.{name} as {taken}")
        elif factor > 1:
            text = f"the positions repeat only to {taken}, and that is used in place of reversals.{name}"
            yield Notice("repeatability-exceeded", text)
    if assumed:
        text = f"the uncertainties take {', '.join(assumed)}; state what your bench repeats to"
        yield Notice("repeatability-assumed", text)
