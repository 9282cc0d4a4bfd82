"""The multipoles of a source: in its middle, slice by slice along the orbit, and integrated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from bench.errors import InputError
from bench.fields.basis import UNIT, Basis
from bench.fields.conductors import Conductors, clearance
from bench.fields.ellipse import ellipse_points
from bench.fields.orbit import Orbit, tube
from bench.scenario.scenario import Scenario
from bench.studies.fit.result import FitResult, Status
from bench.studies.sources.doubts import expansion_doubts
from bench.studies.sources.path import Path, design_orbit, find_path
from bench.studies.sources.quality import Quality, map_quality
from bench.studies.sources.section import Expander, Harmonics, sample, sample_points

_AUTO_ORDERS = 15


@dataclass(frozen=True, eq=False)
class Expansion:
    """Coefficients are arrays (2, orders) of B_n and A_n in `basis`: in T, or integrated in T m."""

    source: str
    basis: Basis
    main_order: int
    skew: bool
    path: Path
    middle: Harmonics
    slices: Harmonics
    """One for each of `path.slices`."""
    integral: Harmonics | None
    """None for a source with no length, such as a single cross-section or rings."""
    quality: Quality | None
    """Of a map, in the aperture."""
    integrated: bool
    """Whether `result`, the status and the warnings are those of the integral, or of the middle slice."""
    status: Status = "ok"
    warnings: tuple[str, ...] = ()

    @property
    def chosen(self) -> Harmonics:
        return self.integral if self.integrated and self.integral else self.middle

    @property
    def result(self) -> FitResult:
        """The middle slice or the integral in the form of a fit, to convert or to export."""
        part = self.chosen
        head = self.source, self.status, self.warnings, self.basis, self.main_order
        return FitResult(*head, part.values, np.diag(part.uncertainty.ravel() ** 2), self.integrated)

    def main(self, values: np.ndarray) -> Any:
        """The main field of coefficients (..., 2, orders); in an elliptic dipole, E_1 / 2."""
        return (values * self.basis.shares(values.shape[-1]))[..., int(self.skew), self.main_order - 1]

    def unit(self, values: np.ndarray) -> float:
        """One unit of coefficients (2, orders): 1e-4 of their main field, or NaN if they have none."""
        main = float(self.main(values))
        return UNIT * main if abs(main) > 1e-9 * np.abs(values).max() else np.nan

    def magnetic_length(self, integral: np.ndarray, middle: np.ndarray) -> float:
        """The integrated main field over that in the middle, in m."""
        return UNIT * float(self.main(integral)) / self.unit(middle)

    def between(self, first: Any, last: Any) -> np.ndarray:
        """The integral (..., 2, orders) of the slices between arc lengths, which are held to the path."""
        first, last = (np.clip(end, *self.path.slices[[0, -1]]) for end in (first, last))
        return self._running(last) - self._running(first)

    def at(self, s: Any) -> np.ndarray:
        """The coefficients (..., 2, orders) interpolated between the slices."""
        return self._running(np.clip(s, *self.path.slices[[0, -1]]), 1)

    @cached_property
    def _running(self) -> Any:
        return make_interp_spline(self.path.slices, self.slices.values, 5).antiderivative()


def expand(scenario: Scenario, integrated: bool = False) -> Expansion:
    """Expand the scenario's field inside its aperture. `integrated` says which result the warnings judge."""
    magnet, mapped, asked = scenario.magnet, scenario.mapped, scenario.need("fit.orders")
    orders = max(_AUTO_ORDERS, magnet.main_order) if asked == "auto" else asked
    basis = scenario.basis(scenario.settings.fit.basis)
    path = find_path(scenario)
    if integrated and len(path.slices) == 1:
        raise scenario.error("orbit.range", "the source has no length to integrate over")
    x, y = sample_points(mapped, path.semi_axes, orders)
    try:
        expander = Expander.on(basis, x, y, orders)
    except InputError as error:
        raise scenario.error("fit.orders", str(error)) from None
    fields = [scenario.field, *([mapped.rival] if mapped else [])]
    own, *rivals = (sample(field, path.orbit, x, y, [path.middle, *path.slices]) for field in fields)

    totals = [integrate(path.slices, samples[1:]) for samples in (own, *rivals)] if len(path.slices) > 1 else []
    # One number of orders serves all, so that the slices add up to the integral. On a midplane the convention
    # is a polynomial of the degree asked for; more would follow the spline.
    needed = (expander.needed(samples, orders) for samples in (own[0], *totals[:1]))
    fitted = orders if mapped and mapped.midplane else max(needed)
    middle, slices = (expander.fit(own[at], orders, fitted, [r[at] for r in rivals]) for at in (0, slice(1, None)))
    integral = None
    if totals:
        integral = expander.fit(totals[0], orders, fitted, [*totals[1:], integrate(path.slices[::2], own[1::2])])
    quality = map_quality(mapped, _between_nodes(path, mapped.midplane)) if mapped else None
    source = mapped.name if mapped else scenario.name
    result = Expansion(
        source, basis, magnet.main_order, magnet.skew, path, middle, slices, integral, quality, integrated
    )
    status, warnings = expansion_doubts(scenario, result)
    return replace(result, status=status, warnings=tuple(warnings))


def integrate(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The integral over the first axis of values at 7 or more places."""
    return make_interp_spline(places, values, 5).integrate(places[0], places[-1])


def _between_nodes(path: Path, midplane: bool) -> np.ndarray:
    """Cartesian points through the aperture that keep no step with a grid."""
    index = np.arange(64) + 0.5
    spiral = np.sqrt(index / 64) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    first, last = path.slices[[0, -1]]
    places = first + (last - first) * (np.arange(127) + 0.5) / 127
    return tube(path.orbit, path.semi_axes[0] * spiral.real, path.semi_axes[1] * spiral.imag * (not midplane), places)


def probe_truth(scenario: Scenario) -> np.ndarray:
    """Coefficients (2, M) in T in the magnet's basis: the source's mean over the arc that the probe spans.

    M is as large as the field needs. Where the aperture has no room in the source, a smaller one is used.
    """
    basis, orbit, probe = scenario.basis(), design_orbit(scenario), scenario.settings.probe
    nodes, weights = np.polynomial.legendre.leggauss(scenario.quadrature.axial if probe else 1)
    half = probe.length / 2 if probe else 0.0
    places = nodes * (np.arctan(half * orbit.curvature) / orbit.curvature if orbit.curvature else half)
    asked = scenario.settings.fit.orders
    orders = asked if isinstance(asked, int) else max(_AUTO_ORDERS, scenario.magnet.main_order)
    x, y = sample_points(scenario.mapped, _with_room(scenario, orbit, places), orders)
    mean = weights @ sample(scenario.field, orbit, x, y, places) / 2
    expander = Expander.on(basis, x, y, orders)
    return expander.solve(mean, expander.needed(mean, orders))


def _with_room(scenario: Scenario, orbit: Orbit, places: np.ndarray) -> tuple[float, float]:
    """The aperture, shrunk until a map covers it, or it is clear of conductors, at these arc lengths."""
    wide, high = scenario.basis().aperture
    axis, source = tube(orbit, np.zeros(1), 0.0, places), scenario.source
    room = clearance(source, axis) if isinstance(source, Conductors) else np.inf
    for share in np.linspace(1, 0.2, 17):
        rim = tube(orbit, *ellipse_points((share * wide, share * high), 64), places)
        if share * max(wide, high) < 0.9 * room and (not scenario.mapped or scenario.mapped.field.covers(*rim).all()):
            return share * wide, share * high
    raise scenario.error("magnet", "has no room about the orbit along the probe, where the true harmonics lie")
