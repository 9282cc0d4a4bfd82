"""The inverse of `signal`, as one JAX function."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Complex, Float, Real, Scalar, is_traced
from bench.errors import InputError, suggestion
from bench.fields.basis import Basis
from bench.fields.names import harmonic_index, is_harmonic
from bench.inference.checks import as_numbers, check_shapes, checked_observations, checked_parameters, positive
from bench.inference.estimate import Covariance, Estimate, estimate_of, total_covariance, uncertain_share
from bench.inference.parameters import Parameter, Prior
from bench.inference.problem import Observation, Problem
from bench.inference.propagation import covariance_from
from bench.inference.solver import Solution, solve
from bench.limits import MAX_ORDERS
from bench.precision import jax, jnp, require_float64
from bench.sensors.channel_choice import classical_channels, reads_well
from bench.sensors.coil_harmonics import CoilHarmonics, samples_for
from bench.sensors.probe import Place, Pose, Probe, coil_radius, insets_of, with_insets
from bench.sensors.quadrature import Quadrature
from bench.sensors.sensitivity import MOST_SPARE_HARMONICS, as_pairs, unseen_when_straight
from bench.signals.fourier import flux_harmonics
from bench.signals.spectra import PRECISION, harmonic_sigma
from bench.studies.fit.alignment import COIL, free_offset, free_roll
from bench.studies.fit.coil_problem import coil_problem, free_coefficients
from bench.studies.fit.diagnose import lacking_zeros
from bench.studies.fit.setup import Zeros, zero_mask

_FREEDOMS = ("offset", "roll", "channel_gain")
_HELD = 1e-20
"""In T: the prior that holds a coefficient at zero where the probe is blind to it."""


class _Options(NamedTuple):
    """What sets the shape of the computation."""

    orders: int
    free: tuple[str, ...]
    zero: Zeros
    quadrature: Quadrature


class _Inputs(NamedTuple):
    readings: Float[Array, "channels turns steps"]
    probe: Probe
    pose: Pose
    basis: Basis
    noise: Real | None
    offset_prior: Scalar | None
    observations: dict[str, Observation]
    parameters: tuple[Parameter, ...]


def estimate(
    readings: Float[Array, "channels *turns steps"],
    probe: Probe,
    pose: Pose,
    basis: Basis,
    orders: int,
    *,
    noise: Real | Sequence[float] | None = None,
    free: Collection[str] = (),
    zero: Collection[str] = (),
    offset_prior: Scalar | None = None,
    quadrature: Quadrature | None = None,
    observations: Mapping[str, Observation] | None = None,
    parameters: Iterable[Parameter] = (),
) -> Estimate:
    """The harmonics that a rotating coil's readings show: the inverse of `signal`, under jit, vmap and grad.

    It is the joint fit of `fit` at one position, without the screening of faulty turns. Its derivatives are those
    of the minimum itself, in the readings and in every number of the probe, the pose and the basis. Under jit,
    `orders`, `free`, `zero` and `quadrature` are static.

    Args:
        readings: in V s, (channels, steps) as `signal` gives them, or (channels, turns, steps). Drift drops out.
        pose: where the probe is, or for what is `free`, where the fit starts.
        noise: the standard deviation of one step's reading in V s, for all channels or for each. Without it the
            channels have equal weights, and the noise of each is taken from what the fit leaves of it.
        free: what to fit beside the harmonics: "offset" (found as `dx` and `dy`), "roll", and "channel_gain",
            which is that of each channel against the first. A roll is found only within 90 / m degrees of the pose's,
            for a main order m: beyond that, the main field comes out reversed.
        zero: harmonics that are assumed to vanish, such as "b1" and "a2". A free offset needs two, and a free roll one.
        offset_prior: the standard uncertainty in m to which a free offset is known beforehand.
        quadrature: the default is that of `signal`, with more nodes across the coil for over 28 orders.
        observations: by name, what other sensors read of the same field.
        parameters: further leaves that are fitted or uncertain. The coil's begin with "coil.probe" or "coil.pose".

    Returns:
        An `Estimate`, with the `coefficients` (2, orders) in T and their `covariance`.
    """
    require_float64()
    _check_probe(probe)
    inputs = _Inputs(
        readings=_as_turns(readings, len(probe.turns)),
        probe=with_insets(Probe(*(jnp.asarray(part, float) for part in probe)), insets_of(probe)),
        pose=Pose(*(jnp.asarray(part, float) for part in pose)),
        basis=basis,
        noise=None if noise is None else as_numbers(noise, "noise"),
        offset_prior=None if offset_prior is None else positive(offset_prior, "offset_prior"),
        observations=checked_observations(observations or {}),
        parameters=checked_parameters(parameters),
    )
    _check_orders(orders, inputs.readings.shape[-1])
    quadrature = quadrature or Quadrature(radial=max(Quadrature().radial, orders // 2 + 2))
    options = _Options(int(orders), _freedoms(free), _zeros(zero, orders), quadrature)
    _check_assumptions(inputs, options)
    return _estimate(inputs, options)


@partial(jax.jit, static_argnames="options")
def _estimate(inputs: _Inputs, options: _Options) -> Estimate:
    steps = inputs.readings.shape[-1]
    sigma = _sigma(inputs)
    spectrum = flux_harmonics(inputs.readings.mean(axis=1))
    harmonics = min(options.orders + MOST_SPARE_HARMONICS, spectrum.shape[1])
    modelled, beyond = np.s_[:, :harmonics], np.s_[:, harmonics:]

    nominal = jax.lax.stop_gradient(inputs)
    sensitivity = nominal.probe.sensitivity(options.orders, nominal.basis.reference_radius)
    used = _used_harmonics(sensitivity, jax.lax.stop_gradient(spectrum[modelled]), inputs, options)
    noise = jnp.where(used, sigma[modelled], np.inf)
    coil = Observation(_sensor(inputs, options, harmonics), as_pairs(spectrum[modelled])[None], noise[..., None])
    fitted = ~zero_mask(options.zero, options.orders)
    offset = jnp.array([[jnp.mean(nominal.pose.dx), jnp.mean(nominal.pose.dy)]])
    unseen = unseen_when_straight(nominal.basis, sensitivity, offset)[fitted] & (not inputs.observations)
    # One that shows through the bend stays in the fit, where it keeps the others honest. A straight magnet has none.
    held = Prior(jnp.where(unseen & (nominal.basis.curvature == 0), _HELD, np.inf))
    parameters = free_coefficients(fitted, held), *_coil_parameters(inputs, options), *inputs.parameters
    problem = coil_problem(inputs.basis, jnp.zeros(fitted.shape), coil, parameters, inputs.observations)
    check_shapes(problem)

    solution = solve(problem)
    if inputs.noise is None:
        least = (_least_noise(inputs) / _least_noise(nominal)) ** 2
        covariance = _covariance_from_residual(problem, solution, as_pairs(spectrum[beyond] / sigma[beyond]), least)
    else:
        covariance = total_covariance(problem, solution)
    found = estimate_of(problem, solution, covariance, jnp.pad(unseen, (0, len(solution.changes) - len(unseen))))

    def rows(readings: Array) -> Array:
        return as_pairs(flux_harmonics(readings)[modelled])[None]

    _, transposed = jax.vjp(rows, jnp.zeros((len(spectrum), steps)))
    (by_step,) = jax.vmap(transposed)(found.sensitivity[COIL])
    return replace(found, sensitivity=found.sensitivity | {COIL: by_step})


def _used_harmonics(
    sensitivity: Complex[Array, "channels orders"],
    flux: Complex[Array, "channels harmonics"],
    inputs: _Inputs,
    options: _Options,
) -> Bool[Array, "channels harmonics"]:
    """Those of the labs' rule, with the strongest harmonic as the main one. A calibration compares the channels."""
    harmonics = flux.shape[1]
    of_probe = [each for each in inputs.parameters if each.role == "fitted" and each.path[:2] == (COIL, "probe")]
    if of_probe:
        return np.ones(flux.shape, bool)
    main_order = 1 + jnp.abs(flux[:, : options.orders]).max(axis=0).argmax()
    chosen = classical_channels(sensitivity, main_order, np.ones(flux.shape, bool))
    if inputs.noise is None:  # Each channel's noise is then read from its harmonics beyond the orders.
        chosen |= np.arange(harmonics) >= options.orders
    if "channel_gain" not in options.free:
        return chosen
    return chosen | jnp.pad(reads_well(sensitivity), ((0, 0), (0, harmonics - options.orders)))


def _least_noise(inputs: _Inputs) -> jax.Array:
    """No reading is trusted to less than the model's own arithmetic."""
    return PRECISION * jnp.abs(inputs.readings).max() + 1e-30


def _sigma(inputs: _Inputs) -> Float[Array, "channels harmonics"]:
    """The uncertainty of each harmonic of the mean turn."""
    channels, turns, steps = inputs.readings.shape
    floor = jax.lax.stop_gradient(_least_noise(inputs))
    noise = floor if inputs.noise is None else jnp.maximum(inputs.noise, floor)
    return jnp.broadcast_to(noise, (channels,))[:, None] * harmonic_sigma(np.ones(()), steps, turns)


def _sensor(inputs: _Inputs, options: _Options, harmonics: int) -> CoilHarmonics:
    """Few steps alias the signal's harmonics, and a pose may move from step to step. Then the model has them all."""
    steps = inputs.readings.shape[-1]
    moves = any(np.ndim(entry) for entry in inputs.pose)
    return CoilHarmonics(
        probe=inputs.probe,
        pose=inputs.pose,
        positions=Place(*(np.array([entry]) for entry in Place())),
        channel_gain=np.ones(len(inputs.readings)),
        harmonics=harmonics,
        samples=steps if moves else min(steps, samples_for(harmonics)),
        quadrature=options.quadrature,
    )


def _coil_parameters(inputs: _Inputs, options: _Options) -> list[Parameter]:
    free = []
    if "offset" in options.free:
        radii = jax.lax.stop_gradient((coil_radius(inputs.probe), inputs.basis.reference_radius))
        free += free_offset(*radii, inputs.offset_prior)
    if "roll" in options.free:
        # The order that defines the roll is the one of which only one part vanishes.
        halves = [column + 1 for row, column in options.zero if (1 - row, column) not in options.zero]
        free.append(free_roll(main_order=min(halves, default=1)))
    if "channel_gain" in options.free:
        others = tuple(range(1, len(inputs.readings)))
        free.append(Parameter((COIL, "channel_gain"), index=(others,), name="channel_gain", largest_uncertainty=0.1))
    return free


def _covariance_from_residual(
    problem: Problem, solution: Solution, beyond: Float[Array, "channels _ 2"], least: Scalar
) -> Covariance:
    """With each channel's noise from what is left of it, in the fit and in the weighted harmonics `beyond` it.

    Variances are in units of that by which the fit was weighted, and are at least `least`.
    """
    channels, weights = len(beyond), problem.observations[COIL].weights
    rows = len(weights)

    def by_channel(of_rows: Array) -> Array:
        return of_rows[:rows].reshape(channels, -1).sum(axis=1)

    squares = by_channel(solution.residual**2) + jnp.sum(beyond**2, axis=(1, 2))
    taken_by_the_fit = by_channel(jnp.sum(solution.orthogonal**2, axis=1))
    dof = by_channel(weights > 0) - taken_by_the_fit + beyond[0].size
    variance = jnp.where(dof > 0.5, jnp.maximum(squares / jnp.maximum(dof, 0.5), least), np.nan)
    of_noise = covariance_from(solution.sensitivity[:, :rows], jnp.repeat(variance, rows // channels))
    return of_noise + uncertain_share(problem, solution)[0]


def _as_turns(readings: Array, channels: int) -> Float[Array, "channels turns steps"]:
    array = as_numbers(readings, "readings")
    if array.ndim not in (2, 3) or len(array) != channels or not array.size:
        expected = f"({channels}, steps) or ({channels}, turns, steps), with a row for each channel of the probe"
        raise InputError(f"readings: expected {expected}, got an array of {array.shape}")
    if not is_traced(array) and not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"readings: the entry {place} is {np.asarray(array)[place]}")
    return array.reshape(channels, -1, array.shape[-1])


def _check_probe(probe: Probe) -> None:
    wires, turns, length = map(np.shape, probe)
    if len(turns) != 2 or wires != (turns[1], 2, 2) or length:
        expected = "wires (loops, 2, 2), turns (channels, loops) and one length"
        raise InputError(f"probe: expected {expected}, got arrays of {wires}, {turns} and {length}")


def _check_orders(orders: object, steps: int) -> None:
    if not isinstance(orders, int | np.integer) or not 1 <= orders <= MAX_ORDERS:
        raise InputError(f"orders: expected a whole number from 1 to {MAX_ORDERS} (static under jit), got {orders!r}")
    if steps <= 2 * orders:
        raise InputError(f"orders: {steps} steps a turn cannot resolve {orders}; that needs at least {2 * orders + 1}")


def _names(given: Collection[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _freedoms(free: Collection[str]) -> tuple[str, ...]:
    for name in _names(free):
        if name not in _FREEDOMS:
            raise InputError(f"free: unknown name '{name}'; {suggestion(name, _FREEDOMS)}")
    return tuple(sorted(set(_names(free))))


def _zeros(zero: Collection[str], orders: int) -> Zeros:
    for name in _names(zero):
        if not is_harmonic(name) or harmonic_index(name)[1] >= orders:
            raise InputError(f"zero: {name!r} is not a harmonic up to order {orders}; expected a name such as b1 or a2")
    return tuple(sorted(set(map(harmonic_index, _names(zero)))))


def _check_assumptions(inputs: _Inputs, options: _Options) -> None:
    channels, _, steps = inputs.readings.shape
    if inputs.noise is not None and np.shape(inputs.noise) not in ((), (channels,)):
        raise InputError(f"noise: expected one number or {channels}, got an array of {np.shape(inputs.noise)}")
    if isinstance(inputs.noise, np.ndarray) and not np.all(inputs.noise >= 0):
        raise InputError(f"noise: must be a standard deviation, which is not negative, got {inputs.noise}")
    if any(np.shape(entry) not in ((), (steps,)) for entry in inputs.pose):
        raise InputError(f"pose: each entry must be one number, or one for each of the {steps} steps")
    if COIL in inputs.observations:
        raise InputError(f'observations: the name "{COIL}" is that of the rotating coil; choose another')
    has_offset_prior = inputs.offset_prior is not None
    if has_offset_prior and "offset" not in options.free:
        raise InputError('offset_prior: needs "offset" in free')
    has_prior = has_offset_prior or any(each.role == "fitted" and each.prior for each in inputs.parameters)
    if inputs.noise is None and (has_prior or inputs.observations):
        raise InputError("noise: missing; it is needed to weigh the coil against a prior or another sensor")
    lacking = lacking_zeros(
        len(options.zero), "offset" in options.free and not has_offset_prior, "roll" in options.free
    )
    if lacking.offset and not inputs.observations:
        raise InputError(
            'zero: a free offset needs two harmonics that vanish, such as "b1" and "a1" in a quadrupole, '
            "or an offset_prior: a shifted field is just another field"
        )
    if lacking.roll and not inputs.observations:
        raise InputError(
            'zero: a free roll needs a vanishing partner of the main harmonic, such as "a2" in a quadrupole'
        )
