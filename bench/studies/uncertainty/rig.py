"""The imperfect bench: the forward model with a value for each term, over draws, positions and turns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.scenario.schema.imperfections import OF_COILS
from bench.sensors.imperfections import SECTION_NODES, Geometry, Wave, flux_series
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.sensors.readout import Readout, readings
from bench.signals.fourier import step_factor
from bench.studies.uncertainty.terms import NOISE, Term, terms_of

_TOLERANCE = 1e-10
"""Of each multipole's own size, for the quadrature and for the harmonics that the flux's series leaves out."""
_POINTS = 2**16
"""Field points in one vectorised pass."""


@dataclass(frozen=True)
class Rig:
    """A magnet, a nominal probe and the terms by which the real one differs. The first five may be traced.

    Attributes:
        places: d_x, d_y, roll and gain of each position in the magnet's frame, (positions, 4).
        turn_time: in s.
        coils: for each loop of the probe, the coil that it belongs to.
        samples: the angles at which the flux is integrated.
    """

    field: Field
    probe: Probe
    places: Any
    terms: tuple[Term, ...]
    turn_time: Any
    coils: tuple[int, ...]
    steps: int
    turns: int
    samples: int
    quadrature: Quadrature

    @property
    def points(self) -> int:
        """How often the field is evaluated for one turn."""
        bundle = SECTION_NODES**2 if any(term.stage == "winding_section" for term in self.terms) else 1
        return len(self.coils) * bundle * math.prod(self.quadrature) * self.samples

    @property
    def batch(self) -> int:
        """How many turns to integrate at once."""
        return max(1, _POINTS // self.points)

    @property
    def turns_differ(self) -> bool:
        """Whether they do by more than white noise."""
        return any(term.random and term.per == "turn" and term.stage != NOISE for term in self.terms)

    @property
    def means(self) -> list[Any]:
        """The expectation of each term, as `values` of one draw."""
        return [term.mean[None, None, None] for term in self.terms]


jax.tree_util.register_dataclass(
    Rig,
    data_fields=["field", "probe", "places", "terms", "turn_time"],
    meta_fields=["coils", "steps", "turns", "samples", "quadrature"],
)


def geometric(term: Term) -> bool:
    """Whether a term acts before the flux integral."""
    return term.stage in Geometry._fields


def _errors(kind: Any, rig: Rig, values: dict[int, Any]) -> Any:
    """A `Geometry` or a `Readout` from the parts of some terms, by their index."""
    stages: dict[str, Any] = {}
    for index, value in values.items():
        term = rig.terms[index]
        if term.order is None:
            value = value[np.array(rig.coils)] if term.stage in OF_COILS else value
            stages[term.stage] = stages.get(term.stage, 0.0) + value
            continue
        if term.phase is not None:
            value = value * math.cos(term.phase), -value * math.sin(term.phase)
        stages[term.stage] = (*stages.get(term.stage, ()), Wave(term.order, *value))
    return kind(**stages)


def _each(function: Callable[..., Any], first: Any, values: dict[int, Any], batch: int) -> jax.Array:
    """`function(first, values)` over three leading axes that broadcast, at most `batch` at a time."""
    shape = np.broadcast_shapes(first.shape[:3], *(value.shape[:3] for value in values.values()))
    count = math.prod(shape)
    fixed = {index: value[0, 0, 0] for index, value in values.items() if value.shape[:3] == (1, 1, 1)}
    flat = jax.tree.map(
        lambda value: jnp.broadcast_to(value, shape + value.shape[3:]).reshape(count, *value.shape[3:]),
        (first, {index: value for index, value in values.items() if index not in fixed}),
    )
    result = in_batches(lambda pair: function(pair[0], fixed | pair[1]), flat, count, batch)
    return result.reshape(shape + result.shape[1:])


def in_batches(function: Callable[[Any], Any], arguments: Any, count: int, most: int) -> Any:
    """`function` mapped over a leading axis of length `count`, in equal vectorised passes of at most `most`."""
    if count <= most:
        return jax.vmap(function)(arguments)
    size = next(size for size in range(most, 0, -1) if count % size == 0)
    return jax.lax.map(function, arguments, batch_size=size if size > 1 else None)


def series_of(rig: Rig, values: Sequence[Any]) -> jax.Array:
    """The `flux_series`, complex (draws, positions, turns, channels, harmonics).

    `values` has an array (draws, positions, turns, *parts) for each term. Any of these three axes may have
    length 1, here and in the result, and what does not vary is computed once.
    """

    def one(place: Any, parts: dict[int, Any]) -> jax.Array:
        errors, pose = _errors(Geometry, rig, parts), Pose(*place[:3])
        return place[3] * flux_series(rig.field, rig.probe, pose, errors, rig.samples, rig.quadrature)

    chosen = {index: value for index, value in enumerate(values) if geometric(rig.terms[index])}
    return _each(one, rig.places[None, :, None], chosen, rig.batch)


def turns_of(rig: Rig, series: Any, values: Sequence[Any]) -> jax.Array:
    """The readings in V s before any rounding, (draws, positions, turns, channels, steps)."""

    def one(own: Any, parts: dict[int, Any]) -> jax.Array:
        return readings(own, _errors(Readout, rig, parts), rig.steps, rig.turn_time)

    chosen = {index: value for index, value in enumerate(values) if not geometric(rig.terms[index])}
    return _each(one, series, chosen, max(1, _POINTS // rig.steps))


def rows_of(turns: Any, harmonics: int) -> jax.Array:
    """What the fit is given: Psi_1 .. Psi_harmonics of the mean turn, as real rows (draws, positions, rows).

    The rows run over channels, harmonics, and real and imaginary part. Those beyond the steps' reach are 0.
    """
    factor = step_factor(turns.shape[-1])[:harmonics]
    spectrum = jnp.fft.rfft(turns.mean(axis=2))[..., 1 : len(factor) + 1] * (2 / turns.shape[-1] / factor)
    spectrum = jnp.pad(spectrum, [(0, 0)] * 3 + [(0, harmonics - len(factor))])
    return jnp.stack([spectrum.real, spectrum.imag], axis=-1).reshape(*turns.shape[:2], -1)


def misalignment(rig: Rig, values: Sequence[Any], position: int) -> Any:
    """What the terms add to the true d_x, d_y and roll at one position, over the turns: (draws, 3)."""
    total = np.zeros((1, 3))
    for term, value in zip(rig.terms, values, strict=True):
        if term.misalignment.any():
            own = value[:, min(position, value.shape[1] - 1)].mean(axis=1)
            total = total + own.reshape(len(own), -1) @ term.misalignment.T
    return total


def _sampling(scenario: Scenario, field: Field, steps: int) -> tuple[int, Quadrature]:
    """Enough angles and nodes for the field, with the shaft as far out of line as it is likely to be."""
    stated, probe = scenario.settings.imperfections, scenario.need("probe")
    if isinstance(field, Multipoles):
        orders, bend = field.coefficients.shape[1], field.basis.curvature * probe.radius
        highest = orders + (math.ceil(math.log(_TOLERANCE) / math.log(bend)) - 1 if bend else 0)
        # A shift that is linear in z is integrated as well as a sagitta of its square.
        slant = (stated.reach("pitch", "yaw") * probe.length / probe.radius + stated.reach("twist")) / 2
        slant += stated.reach("axial_position") * probe.length / 2 * bend / probe.radius**2
        sagitta = scenario.sagitta + stated.reach("sag") + probe.radius * slant**2
        quadrature = multipole_quadrature(orders, sagitta, probe.radius, _TOLERANCE)
    else:
        highest, quadrature = min(max(steps // 2, 32), 64) - 1, scenario.quadrature
        orders = highest
    if shake := orders * stated.reach("transverse_vibration") / probe.radius:
        bands = min(orders, math.ceil(math.log(_TOLERANCE) / math.log(min(shake, 0.5))) - 1)
        highest += max(bands, 1) * int(max(wave.order or 0 for wave in stated.transverse_vibration))
    return 8 * (highest // 4 + 1), quadrature


def rig_of(scenario: Scenario, field: Field | None = None, steps: int | None = None, turns: int | None = None) -> Rig:
    """The scenario's bench. Where given, `field`, `steps` and `turns` replace its own."""
    field = scenario.field if field is None else field
    steps, turns = steps or scenario.need("acquisition.steps"), turns or scenario.need("acquisition.turns")
    coils = scenario.need("probe.coils").values()
    return Rig(
        field,
        scenario.probe,
        np.array([(*scenario.pose(name)[:3], place.gain) for name, place in scenario.positions.items()]),
        terms_of(scenario, steps),
        scenario.settings.imperfections.turn_time or 0.0,
        tuple(index for index, coil in enumerate(coils) for _ in coil.loops()[0]),
        steps,
        turns,
        *_sampling(scenario, field, steps),
    )
