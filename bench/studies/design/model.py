"""The total error of a candidate probe, from the linear propagation through simulation and fit."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bench.fields.basis import UNIT, Basis
from bench.fields.ellipse import ellipse_points
from bench.fields.expansion import basis_fields
from bench.fields.multipoles import Multipoles
from bench.inference.parameters import Parameter
from bench.precision import jax
from bench.scenario.experiment import analysis_of, bench_of
from bench.scenario.scenario import Scenario
from bench.scenario.schema.design import WINDING
from bench.sensors.probe import Probe
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.studies.design.digest import Digest, digest_of
from bench.studies.design.layout import loop_coils
from bench.studies.design.variables import Values
from bench.studies.simulation.bench import Bench, distribution
from bench.studies.uncertainty.linear import Analysis, propagate
from bench.studies.uncertainty.outputs import LinearErrors

_COARSE = 1e-4
"""The share of each multipole to which a long search integrates it. Simulation and fit err alike, so that cancels."""


class Errors(NamedTuple):
    """In units, for b_1 .. b_M, a_1 .. a_M and then the field around the ellipse."""

    bias: Any
    variances: Any
    """(terms, 2 M + 1): from each imperfection, and from the noise."""

    @property
    def uncertainty(self) -> Any:
        return self.variances.sum(axis=0) ** 0.5

    @property
    def mean_square(self) -> Any:
        return self.bias**2 + self.variances.sum(axis=0)

    @property
    def total(self) -> Any:
        return self.mean_square**0.5


def errors_of(linear: LinearErrors, ellipse: Any, numbers: Any = np) -> Errors:
    """Relative to the fitted main field, but for the main harmonic itself. `ellipse` is `ErrorModel.ellipse`."""
    relative, unit = linear.in_units(), UNIT * linear.truth @ linear.main
    main = relative.main > 0
    bias = numbers.where(main, linear.bias @ linear.main / unit, relative.bias)
    own = linear.main @ linear.shares @ linear.main / unit**2
    variances = numbers.where(main, own[:, None], relative.shares.diagonal(axis1=1, axis2=2))
    field_bias = numbers.sqrt(abs(relative.bias @ ellipse @ relative.bias) + 1e-60)
    field_variances = (relative.shares * ellipse).sum(axis=(1, 2))
    return Errors(numbers.append(bias, field_bias), abs(numbers.column_stack([variances, field_variances])))


def resized(scenario: Scenario, length: float) -> Scenario:
    probe = scenario.need("probe").model_copy(update={"length": length})
    return replace(scenario, settings=scenario.settings.model_copy(update={"probe": probe}))


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A bench and a fit that are sampled finely enough for any candidate.

    Attributes:
        digest: stands in for a map or conductors.
        longest: the length in m that they are sampled for.
        limit: the length in m beyond which the probe leaves the source, or is far outside the aperture.
        ellipse: (2 M, 2 M), the mean of |B|^2 around the ellipse as a quadratic form of the harmonics.
    """

    scenario: Scenario
    rig: Bench
    estimator: Analysis
    digest: Digest | None
    longest: float
    limit: float
    ellipse: np.ndarray

    @property
    def main_field(self) -> float:
        return abs(float(self.estimator.truth[self.estimator.main]))

    def terms(self, values: Values) -> tuple[Parameter, ...]:
        """The terms, with any factors on their tolerances that are among `values`."""
        terms = list(self.rig.imperfections)
        for index, term in enumerate(terms):
            if (factor := values.get(("imperfections", index))) is not None:
                prior = distribution(term)
                mean = prior.mean * factor if prior.random_phase else prior.mean
                terms[index] = replace(term, prior=replace(prior, mean=mean, sigma=prior.sigma * factor))
        return tuple(terms)

    def rig_at(self, probe: Probe, places: Any, values: Values) -> Bench:
        field = self.digest.along(probe.length) if self.digest else self.rig.magnet
        return replace(self.rig, magnet=field, probe=probe, places=places, imperfections=self.terms(values))

    def errors(self, rig: Bench, estimator: Analysis | None = None) -> Errors:
        # Plain arrays throughout, so that every candidate of one shape shares one compilation.
        linear = propagate(*jax.tree.map(np.asarray, (rig, estimator or self.estimator))).errors
        return errors_of(jax.tree.map(np.asarray, linear), self.ellipse)

    def coarse(self) -> "ErrorModel":
        """The same with fewer nodes, for a search of many steps."""
        field, fit, radius = self.rig.magnet, self.estimator, self.scenario.need("probe").radius
        orders = fit.truth.shape[1]
        basis = replace(fit.basis, terms=(fit.basis.terms + 1) // 2)
        highest = max(orders, field.coefficients.shape[1]) if isinstance(field, Multipoles) else orders
        nodes = multipole_quadrature(highest, resized(self.scenario, self.longest).sagitta, radius, _COARSE)
        nodes = Quadrature((highest + 1) // 2, min(nodes.axial, 4))
        own = nodes if basis.curvature else nodes._replace(axial=1)
        fit = replace(fit, quadrature=own, harmonics=min(fit.harmonics, orders + 2))
        if not isinstance(field, Multipoles):
            return replace(self, estimator=fit)
        field = field._replace(basis=replace(field.basis, terms=(field.basis.terms + 1) // 2))
        nodes = nodes._replace(axial=max(nodes.axial, min(self.rig.quadrature.axial, 2)))
        return replace(self, rig=replace(self.rig, magnet=field, quadrature=nodes), estimator=replace(fit, basis=basis))

    def exact(self, scenario: Scenario, *others: Scenario) -> tuple[Bench, Analysis]:
        """The bench and fit of a scenario like the model's, trace by trace.

        Loops of no turns bring it to the size of the `others`, so that all share one compilation.
        """
        counts = np.array(
            [[len(c.loops()[0]) for c in each.need("probe.coils").values()] for each in (scenario, *others)]
        )
        coils = np.repeat(np.arange(counts.shape[1]), counts.max(axis=0))
        within = np.concatenate([np.arange(count) for count in counts.max(axis=0)])
        used = within < counts[0, coils]
        loops = (np.cumsum(counts[0]) - counts[0])[coils] + within * used
        probe = Probe(scenario.probe.wires[loops], scenario.probe.turns[:, loops] * used, scenario.probe.length)
        own = bench_of(scenario, _placeholder(scenario))
        rig = replace(
            self.rig_at(probe, own.places, {}), imperfections=own.imperfections, coil_of_loop=tuple(coils.tolist())
        )
        fit = analysis_of(middle(scenario))
        return rig, replace(self.estimator, free=fit.free, alignment=fit.alignment, home=fit.home)


def _placeholder(scenario: Scenario) -> Multipoles:
    """A field for `bench_of` that costs nothing to size."""
    return Multipoles(scenario.basis(), np.zeros((2, scenario.need("fit.orders"))))


def middle(scenario: Scenario) -> Scenario:
    """The scenario whose truth is the slice at the probe's middle."""
    return scenario if scenario.source is None else resized(scenario, 1e-4 * scenario.magnet.reference_radius)


def _plain(basis: Basis) -> Basis:
    """Without a count of terms that it does not use, and that would have it compiled anew."""
    return basis if basis.kind == "sector" else replace(basis, terms=1)


def _lengths(scenario: Scenario) -> tuple[float, float]:
    """The longest probe to sample for, and the longest that a scenario may state, in m."""
    design, magnet, probe = scenario.need("design"), scenario.magnet, scenario.need("probe")
    stated, bend = design.constraints, magnet.bend_radius or math.inf

    def length(sagitta: float) -> float:
        return 2 * math.sqrt(sagitta * (2 * bend + sagitta))

    extent = max(magnet.extent, 0.0 if set(WINDING) & set(design.vary) else probe.radius)
    limit = length(min(3 * extent, 0.2 * bend)) * (1 - 1e-9)
    wanted = stated.length[1] if "length" in design.vary else probe.length * (2 if design.vary else 1)
    return max(min(wanted, limit, length(2 * stated.bore[0]) if stated.bore else math.inf), probe.length), limit


def _ellipse(scenario: Scenario, estimator: Analysis) -> np.ndarray:
    basis, orders = estimator.basis, estimator.truth.shape[1]
    if scenario.need("design").field_target is None:
        return np.zeros((2 * orders, 2 * orders))
    fields = np.asarray(basis_fields(basis, orders, *ellipse_points(basis.aperture, 4 * orders + 8)))
    fields = fields / np.tile(basis.shares(orders), 2)
    return np.einsum("cpi,cpj->ij", fields, fields) / fields.shape[1]


def error_model(scenario: Scenario) -> ErrorModel:
    """The truth of a map or of conductors is the slice at the probe's middle, so their ends count as an error."""
    longest, limit = _lengths(scenario)
    digest = None if scenario.source is None else digest_of(scenario, longest)
    if digest is None:
        sized = resized(scenario, longest)
        rig, estimator = bench_of(sized), analysis_of(sized)
        assert isinstance(rig.magnet, Multipoles)
        rig = replace(rig, magnet=rig.magnet._replace(basis=_plain(rig.magnet.basis)))
    else:
        longest, limit = digest.length, min(limit, digest.length if digest.length < longest else math.inf)
        sized = replace(resized(scenario, longest), source=None)
        rig, (samples, nodes) = bench_of(sized, _placeholder(sized)), digest.sampling
        rig = replace(rig, magnet=digest.along(longest), samples=max(samples, rig.samples), quadrature=nodes)
        estimator = analysis_of(middle(scenario))
        sagitta = sized.sagitta if estimator.basis.curvature else 0.0
        nodes = multipole_quadrature(estimator.truth.shape[1], sagitta, scenario.need("probe").radius, 1e-10)
        estimator = replace(estimator, quadrature=nodes)
    rig = replace(rig, coil_of_loop=loop_coils(scenario))
    estimator = replace(estimator, basis=_plain(estimator.basis))
    return ErrorModel(scenario, rig, estimator, digest, longest, limit, _ellipse(scenario, estimator))
