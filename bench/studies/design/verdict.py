"""Judging an answer as it is written: its status, and what to warn of."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Literal

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.names import harmonic_names
from bench.notices import Notice
from bench.precision import jax
from bench.sensors.probe import Probe
from bench.signals.fourier import flux_harmonics
from bench.studies.design.candidate import Candidate, RadialCoil
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.layout import layout
from bench.studies.design.monte_carlo import allowance
from bench.studies.design.requirements import BuckingRule
from bench.studies.design.targets import ByTarget, Targets, TotalErrors, missed_targets
from bench.studies.design.wire_clearance import end_gaps
from bench.studies.simulation.bench import Bench
from bench.studies.simulation.simulate import perfect_turns

Status = Literal["ok", "target-missed", "unidentifiable", "not-converged"]

_NONLINEAR = 1.1
_SACRIFICED = 10.0
"""A harmonic without a target is worth a warning if its error grows this much, to above a unit."""


def verdict(
    *,
    targets: Targets,
    errors: TotalErrors,
    monte_carlo: ByTarget | None,
    draws: int,
    probe: Probe,
    bucking: BuckingRule,
    settled: bool,
) -> tuple[Status, list[Notice]]:
    """`settled` says whether the search had."""
    status: Status = "ok"
    warnings = []
    ratios = targets.ratios(errors)
    blind = ~np.isfinite(errors.total[:-1])
    if blind.any():
        warnings.append(Notice("probe-blind", f"this probe cannot determine {harmonic_names(blind)}"))
    if missed := missed_targets(targets, errors):
        status = "target-missed"
        warnings += missed
    if monte_carlo is not None:
        simulated = monte_carlo / targets.allowed
        by_chance = allowance(draws) ** 0.5
        warnings += _monte_carlo_warnings(targets, ratios, simulated, by_chance)
        if not (simulated <= by_chance).all():
            status = "target-missed"
    least = min((min(by_order.values()) for by_order in bucking.ratios(probe).values()), default=bucking.ratio)
    if least < bucking.ratio:
        status = "target-missed"
        warnings.append(Notice("bucking-missed", f"trace by trace, the bucking ratio is only {least:.3g}"))
    if not settled:
        status = "not-converged"
        warnings.append(Notice("search-unsettled", "the descent had not settled; design again from its answer"))
    if not np.isfinite(ratios).all():
        status = "unidentifiable"
    return status, warnings


def _monte_carlo_warnings(
    targets: Targets, ratios: ByTarget, simulated: ByTarget, by_chance: float
) -> Iterator[Notice]:
    for name, linear, found in zip(targets.names, ratios, simulated, strict=True):
        expected = max(min(_NONLINEAR * linear, 1), linear)
        if not found <= by_chance * expected:
            outcome = f"give {name} {found / linear:.3g} times the linear error" if found > 0 else "do not all fit"
            yield Notice("monte-carlo-disagrees", f"simulated measurements {outcome}")


def sacrifice_warnings(targets: Targets, before: TotalErrors, after: TotalErrors) -> Iterator[Notice]:
    total = np.asarray(after.total)
    worse = (total > np.maximum(1.0, _SACRIFICED * before.total)) & np.isfinite(total)
    worse[targets.indices] = False
    harmonics = worse[:-1]
    if harmonics.any():
        largest = total[:-1][harmonics].max()
        text = (
            f"the errors of {harmonic_names(harmonics)}, which have no target, grow to as much as {largest:.3g} units"
        )
        yield Notice("other-harmonics-worse", text)


def overlap_warnings(candidate: Candidate, names: Sequence[str]) -> Iterator[Notice]:
    """Every printed coil reaches the probe's ends, so one that lies inside another runs into its traces there."""
    coils = zip(names, candidate.coils, strict=True)
    printed = [name for name, coil in coils if isinstance(coil, RadialCoil) and coil.pitch is not None]
    if len(printed) < 2:
        return
    gaps = jax.jit(lambda sizes: end_gaps([coil for coil in layout(sizes).coils if coil.printed]))(candidate)
    pairs = [" and ".join(pair) for pair, gap in zip(combinations(printed, 2), gaps.tolist(), strict=True) if gap < 0]
    if pairs:
        text = (
            f"the ends of the printed coils {'; '.join(pairs)} overlap, and shortening one of them changes the "
            "bucking; give them layers at different heights, or set them side by side and name them in design.keep"
        )
        yield Notice("coil-ends-overlap", text)


def interpolation_warnings(
    model: ErrorModel, written: Bench, targets: Targets, errors: TotalErrors
) -> Iterator[Notice]:
    """Compare the model's polynomial with the source itself, which is the magnet of `written`, on the probe's path."""
    orders = model.analysis.orders
    difference = perfect_turns(model.exact_bench(written)) - perfect_turns(written)
    flux = np.abs(flux_harmonics(difference)[..., :orders]).max(axis=(0, 1))
    sensitivity = np.abs(written.probe.sensitivity(orders, model.analysis.basis.reference_radius)).max(axis=0)
    by_order = flux / np.maximum(sensitivity, 1e-30) / (UNIT * model.main_field)
    units = np.r_[by_order, by_order, np.linalg.norm(by_order)][targets.indices]
    if (units > 0.1 * np.maximum(errors.total[targets.indices], targets.allowed)).any():
        text = f"the source is too rough to interpolate: the errors may be {units.max():.2g} units off"
        yield Notice("source-too-rough", text)
