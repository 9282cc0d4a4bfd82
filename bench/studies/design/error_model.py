"""The total error of any candidate probe, from the linear propagation through simulation and fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bench.arrays import Scalar
from bench.fields.basis import Basis
from bench.fields.ellipse import ellipse_points
from bench.fields.expansion import basis_fields
from bench.fields.multipoles import Multipoles
from bench.precision import jax
from bench.pytrees import pytree
from bench.sensors.probe import Places, Probe, of_loops, outer_radius
from bench.sensors.quadrature import Quadrature, multipole_quadrature, sagitta_of
from bench.studies.design.source_polynomial import SourcePolynomial
from bench.studies.design.targets import EllipseForm, TotalErrors
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Bench, distribution
from bench.studies.uncertainty.linear import Analysis, propagate

_COARSE = 1e-4
"""The share of each multipole to which a long search integrates it. Simulation and fit err alike, so that cancels."""


@pytree
@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorModel:
    """A bench and its analysis, sampled finely enough for any candidate.

    Attributes:
        bench: with the `coil_of_loop` of a candidate's layout, for which `bench_with` gives it the probe.
        polynomial: stands in for a map or conductors.
        curvature: of the orbit, in 1/m.
        longest: the length in m that all is sampled for.
        length_limit: the length in m beyond which the probe leaves the source, or is far outside the aperture.
    """

    bench: Bench
    analysis: Analysis
    polynomial: SourcePolynomial | None
    curvature: float
    longest: float
    length_limit: float
    ellipse: EllipseForm

    @property
    def main_field(self) -> float:
        return abs(float(self.analysis.truth[self.analysis.main]))

    def bench_with(self, probe: Probe, places: Places) -> Bench:
        magnet = self.polynomial.along(probe.length) if self.polynomial else self.bench.magnet
        return replace(self.bench, magnet=magnet, probe=probe, places=places)

    def errors(self, bench: Bench) -> TotalErrors:
        # Plain arrays throughout, so that every candidate of one shape shares one compilation.
        linear = propagate(*jax.tree.map(np.asarray, (bench, self.analysis))).errors
        return TotalErrors.of(jax.tree.map(np.asarray, linear), self.ellipse)

    def coarse(self) -> "ErrorModel":
        """The same with fewer nodes and terms, for a search of many steps."""
        magnet, analysis = self.bench.magnet, self.analysis
        highest = analysis.orders
        if isinstance(magnet, Multipoles):
            highest = max(highest, magnet.coefficients.shape[1])
        sagitta = sagitta_of(self.longest, self.curvature)
        radial = (highest + 1) // 2
        axial = min(multipole_quadrature(highest, sagitta, outer_radius(self.bench.probe.wires), _COARSE).axial, 4)
        analysis = replace(
            analysis,
            quadrature=Quadrature(radial, axial if analysis.basis.curvature else 1),
            harmonics=min(analysis.harmonics, analysis.orders + 2),
        )
        if not isinstance(magnet, Multipoles):
            return replace(self, analysis=analysis)
        bench = replace(
            self.bench,
            magnet=magnet._replace(basis=_with_half_the_terms(magnet.basis)),
            quadrature=Quadrature(radial, max(axial, min(self.bench.quadrature.axial, 2))),
        )
        return replace(self, bench=bench, analysis=replace(analysis, basis=_with_half_the_terms(analysis.basis)))

    def exact_bench(self, written: Bench, *others: Bench) -> Bench:
        """The model's bench with the probe, the places and the imperfections of a written one, trace by trace.

        Loops of no turns bring it to the size of the `others`, so that all share one compilation.
        """
        counts = np.array([np.bincount(each.coil_of_loop) for each in (written, *others)])
        own, padded = counts[0], counts.max(axis=0)
        coils = np.repeat(np.arange(len(padded)), padded)
        within_coil = np.concatenate([np.arange(count) for count in padded])
        real = within_coil < own[coils]
        first_loops = np.cumsum(own) - own
        loops = first_loops[coils] + within_coil * real
        probe = of_loops(written.probe, loops)
        bench = self.bench_with(probe._replace(turns=probe.turns * real), written.places)
        return replace(bench, imperfections=written.imperfections, coil_of_loop=tuple(coils.tolist()))

    def exact_errors(self, setup: FitSetup, written: Bench, *others: Bench) -> TotalErrors:
        """Of the `exact_bench` with its own fit. A harmonic that the probe cannot see has an infinite error."""
        own = Analysis.of(setup, self.analysis.truth, skew=bool(self.analysis.main[0]))
        analysis = replace(self.analysis, free=own.free, alignment=own.alignment, home=own.home)
        with np.errstate(all="ignore"):
            errors = replace(self, analysis=analysis).errors(self.exact_bench(written, *others))
        blind = ~np.array(own.free) & ~setup.assumed.ravel()
        lost = np.append(blind, blind.any()) | ~np.isfinite(errors.mean_square)
        return TotalErrors(np.where(lost, 0.0, errors.bias), np.where(lost, np.inf, errors.variances))


def _with_half_the_terms(basis: Basis) -> Basis:
    return replace(basis, terms=(basis.terms + 1) // 2)


def with_tolerances(bench: Bench, factors: Mapping[int, Scalar]) -> Bench:
    """The bench with the spreads of some imperfections multiplied. A wave of unknown phase is all spread."""
    imperfections = list(bench.imperfections)
    for index, factor in factors.items():
        prior = distribution(imperfections[index])
        mean = prior.mean * factor if prior.random_phase else prior.mean
        imperfections[index] = replace(
            imperfections[index], prior=replace(prior, mean=mean, sigma=prior.sigma * factor)
        )
    return replace(bench, imperfections=tuple(imperfections))


def ellipse_form(basis: Basis, orders: int) -> EllipseForm:
    fields = np.asarray(basis_fields(basis, orders, *ellipse_points(basis.aperture, 4 * orders + 8)))
    fields = fields / np.tile(basis.shares(orders), 2)
    return np.einsum("cpi,cpj->ij", fields, fields) / fields.shape[1]
