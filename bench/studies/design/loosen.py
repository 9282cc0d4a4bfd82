"""The goal "tolerances": the loosest that still meet the targets.

The product of the tolerances is made as large as it can be. Against one target, that gives each the same share.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.errors import suggestion
from bench.scenario.scenario import Scenario
from bench.scenario.schema.imperfections import Error
from bench.studies.design.changes import Rebuild, editable
from bench.studies.design.constraints import Constraint, Limits
from bench.studies.design.cost import Targets
from bench.studies.design.descent import Region, descend
from bench.studies.design.model import ErrorModel, Errors, error_model
from bench.studies.design.monte_carlo import allowance, simulated_errors
from bench.studies.design.request import conflict_error
from bench.studies.design.result import Design, Tolerance
from bench.studies.design.search import Impossible
from bench.studies.design.variables import Variable, Variables
from bench.studies.design.verdict import exact_errors, judged
from bench.studies.simulation.bench import distribution, is_random

DRAWS = 2000
_LINEAR = 0.05
"""No tolerance is loosened beyond this share of what it changes, or this many radians, at three deviations."""
_TIGHTEST = 1e-6
_ROUNDS = 12
_LENGTHS = ("wire_position", "winding_section", "offset", "axial_position", "sag", "transverse_vibration")
_RATIOS = ("coil_area", "speed_ripple", "current_ripple", "integrator_gain")


class _Entry(NamedTuple):
    """A random imperfection: the index of its term, and where and how the scenario states it."""

    term: int
    key: str
    place: str
    stated: Error[Any]
    sizes: tuple[str, ...]


def tolerance_unit(key: str) -> tuple[str, float]:
    """The unit in which an imperfection is written, and its size in SI."""
    units = dict.fromkeys(_LENGTHS, "um") | dict.fromkeys(_RATIOS, "ppm") | {"integrator_offset": "uV"}
    return ("m", 1.0) if key == "bend_radius" else (units.get(key, "urad"), 1e-6)


def _entries(model: ErrorModel) -> list[_Entry]:
    scenario, found = model.scenario, []
    stated, keep = list(scenario.settings.imperfections.entries()), scenario.need("design.keep")
    for name in keep:
        if name not in (keys := [key for key, _, _ in stated]):
            raise scenario.error("design.keep", f"no imperfection '{name}' is stated; {suggestion(name, keys)}")
    for index, ((key, place, entry), term) in enumerate(zip(stated, model.rig.imperfections, strict=False)):
        sizes = tuple(
            size
            for size in ("sigma", "half_width", "value")[: 2 + distribution(term).random_phase]
            if np.any(getattr(entry, size))
        )
        if is_random(term) and key not in keep:
            found.append(_Entry(index, key, place, entry, sizes))
    if not found:
        raise scenario.error(
            "imperfections", 'has no tolerance to loosen; give one, as in offset = { sigma = "0.1 mm" }'
        )
    return found


def _cap(scenario: Scenario, entry: _Entry) -> float:
    """The factor on a tolerance at which it stops being small."""
    probe, stated = scenario.need("probe"), scenario.settings.imperfections
    scales = dict.fromkeys(_LENGTHS, probe.radius) | dict.fromkeys(
        ("pitch", "yaw"), min(2 * probe.radius / probe.length, 1)
    )
    scales |= {"axial_position": probe.length, "bend_radius": scenario.magnet.bend_radius, "integrator_offset": 1.0}
    scales["encoder_jitter"] = min(20 * math.pi / scenario.need("acquisition.steps"), 1)
    return max(_LINEAR * scales.get(entry.key, 1.0) / stated.reach(entry.key), 1.0)


def _rounded_down(value: float, unit: str, size: float) -> str:
    """To three digits."""
    step = 10.0 ** (math.floor(math.log10(abs(value) / size)) - 2) if value else 1.0
    return f"{math.trunc(value / size / step * (1 + 1e-12)) * step:.6g} {unit}"


def _loosened(scenario: Scenario, entries: list[_Entry], factors: np.ndarray, rebuild: Rebuild) -> Scenario:
    tables = editable(scenario.document["imperfections"])
    for entry, factor in zip(entries, factors, strict=True):
        table = tables[entry.key]
        table = table[int(entry.place.partition("[")[2][:-1] or 0)] if isinstance(table, list) else table
        if not isinstance(table, dict):
            table = tables[entry.key] = {"value": table}
        for size in entry.sizes:
            parts = [
                _rounded_down(factor * part, *tolerance_unit(entry.key))
                for part in np.ravel(getattr(entry.stated, size))
            ]
            table[size] = parts if len(set(parts)) > 1 else parts[0]
    return rebuild(scenario, {"imperfections": tables})


def _shares(
    model: ErrorModel, targets: Targets, errors: Errors, entries: list[_Entry]
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each squared target that is left for the tolerances, and that each takes, (targets, entries)."""
    variances = (errors.variances[:, targets.indices] / targets.allowed**2).T
    loose = [entry.term for entry in entries]
    fixed = np.delete(variances, loose, axis=1), (errors.bias[targets.indices] / targets.allowed) ** 2
    left = 1 - fixed[0].sum(axis=1) - fixed[1]
    if not left.min() > 0:
        worst = int(np.argmin(np.nan_to_num(left, nan=-np.inf)))
        name, error = targets.names[worst], targets.allowed[worst] * np.sqrt(1 - left[worst])
        causes = ["the bias", *(term.name for index, term in enumerate(model.rig.imperfections) if index not in loose)]
        largest = causes[np.argmax([fixed[1][worst], *fixed[0][worst]])]
        cause = f"with no tolerance at all the error is {error:.3g} units, most of it from {largest}"
        key = "design.field_target" if name == "field" else f"design.targets.{name}"
        raise model.scenario.error(
            key, f"cannot be met: {cause if np.isfinite(error) else 'the probe does not see it'}"
        )
    return left, variances[:, loose]


def _solve(limits: Limits, targets: Targets, left: np.ndarray, shares: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """The logarithms of the factors."""
    given, count = limits.region, len(caps)

    def rows(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (slack, slope), taken = given.rows(point), shares * np.exp(2 * point) + 1e-300
        total = taken.sum(axis=1)
        own = np.log(left / total) / 2, -taken / total[:, None]
        return np.r_[slack, own[0], np.log(caps) - point], np.r_[slope, own[1], -np.eye(count)]

    names = np.r_[given.names, [f"the target of {name}" for name in targets.names], [limits.unstated[0]] * count]
    keep = ~np.r_[given.equal, np.zeros(len(left) + count, bool)]
    none = np.zeros(keep.sum())
    region = Region(lambda point: tuple(part[keep] for part in rows(point)), names[keep], none > 0, none, given.free)
    points = [np.full(count, math.log(size)) for size in (1.0, 1e-3, _TIGHTEST)]
    start = next((found for point in points if (found := region.project(point)) is not None), None)
    if start is None:
        raise conflict_error(limits.scenario, Impossible(region.conflict(points, never=limits.unstated)))
    return descend(lambda point: (-point.mean(), np.full(count, -1 / count)), region, start, 1e-9, 1000).point


def _tolerance(entry: _Entry, answer: Scenario, capped: bool) -> Tolerance:
    after = list(answer.settings.imperfections.entries())[entry.term][2]
    sizes = (float(np.abs(getattr(each, entry.sizes[0])).max()) for each in (entry.stated, after))
    return Tolerance(entry.place, entry.sizes[0], next(sizes), next(sizes), capped)


def loosen(scenario: Scenario, rebuild: Rebuild, seed: int, draws: int) -> Design:
    """Solve with the linear budget, and tighten until `draws` simulated measurements agree."""
    model, targets = error_model(scenario), Targets.of(scenario)
    entries, before = _entries(model), exact_errors(model, scenario)
    bounds = (_TIGHTEST, math.inf)
    limits = Limits(
        model, Variables(Variable(("imperfections", e.term), 1.0, "factor", None, None, bounds) for e in entries)
    )
    caps, (left, shares) = (
        np.array([_cap(scenario, entry) for entry in entries]),
        _shares(model, targets, before, entries),
    )
    simulated, confirmed, reserve = None, False, np.ones(len(left))
    for attempt in range(_ROUNDS):
        point = _solve(limits, targets, left * reserve, shares, caps)
        answer, capped = _loosened(scenario, entries, np.exp(point), rebuild), point > np.log(caps) - 1e-3
        after, simulated = exact_errors(model, answer), None
        linear = targets.ratios(after) ** 2
        # What changes from turn to turn also changes the fit's weights, and with them the budget.
        if linear.max() > 1:
            reserve /= np.maximum(1 + 1.5 * (linear - 1) / left, 1)
            continue
        simulated = simulated_errors(model, answer, targets, draws, seed + attempt) if draws else None
        found = linear if simulated is None else (simulated / targets.allowed) ** 2
        over = ~(found <= allowance(draws))
        if confirmed := not over.any():
            break
        if capped.any() and not (found - linear)[over].max() < 0.3:
            caps = np.where(capped, caps / 2, caps)
        else:
            reserve = np.where(over, reserve * left / (left + np.nan_to_num(found, nan=4.0) - 1), reserve)
    on_targets = [
        Constraint(f"targets.{name}", float(most * (1 - ratio)), "units", bool(share > 0.999))
        for name, most, ratio, share in zip(
            targets.names,
            targets.allowed,
            targets.ratios(after),
            shares @ np.exp(2 * point) / (left * reserve),
            strict=True,
        )
    ]
    standing = [each for each in limits.standing(point, 0, point) if each.name not in limits.unstated]
    tolerances = tuple(_tolerance(entry, answer, bool(cap)) for entry, cap in zip(entries, capped, strict=True))
    design = Design(
        scenario, answer, targets, before, after, (*on_targets, *standing), tolerances=tolerances, monte_carlo=simulated
    )
    design = judged(model, design, draws)
    unsettled = "the Monte Carlo does not confirm these tolerances"
    return design if confirmed else replace(design, status="not-converged", warnings=(*design.warnings, unsettled))
