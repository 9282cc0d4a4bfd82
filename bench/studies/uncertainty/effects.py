"""From the slopes of a bench to errors: those of its signal, by which a fit weights it, and those of the results."""

import numpy as np

from bench.arrays import Array, Complex, Float, namespace
from bench.differences import STEP
from bench.fields.convert import rising_powers
from bench.inference.propagation import covariance_from, standard_uncertainty
from bench.precision import jax
from bench.sensors.imperfections import OF_WINDING, wound
from bench.sensors.probe import Probe, coil_radius, effective_turns
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.simulation.bench import NOISE, Bench, ByImperfection, Values, distribution, misalignment_by
from bench.studies.uncertainty.by_differences import slopes_along
from bench.studies.uncertainty.slopes import Slopes

_FIRST_ORDER_WITHIN = 1e-3
"""No error of a harmonic is known to better than this share of itself from its slopes."""
_HIGHEST_MAIN_ORDER = 12
_SHIFTS = ("winding_offset", "layer_registration")

Rows = Float[Array, "rows"]
ByOrder = Float[Array, "channels orders"]


def _standardised(bench: Bench, index: int, slope: Float[Array, "... parts"]) -> Float[Array, "... parts"]:
    """From the slopes by an imperfection's parts to the effect of independent errors of size 1 on the mean turn."""
    prior = distribution(bench.imperfections[index])
    effect = slope * standard_uncertainty(prior.variance.ravel() / (bench.turns if prior.per == "turn" else 1))
    if not prior.joined:
        return effect
    # All turns but one begin at the trigger with which another ends.
    correlation = 1 - 1 / bench.turns
    first, last = effect[..., :1], effect[..., -1:]
    parts = [first + correlation * last, effect[..., 1:-1], (1 - correlation**2) ** 0.5 * last]
    return namespace(effect).concatenate(parts, axis=-1)


def covariances(
    bench: Bench, slopes: ByImperfection, sensitivity: Float[Array, "outputs positions rows"], home: int
) -> Float[Array, "imperfections outputs outputs"]:
    """Each imperfection's share of the covariance of the errors of outputs that end in d_x, d_y and roll.

    `sensitivity` is the derivative of the outputs by the rows. An error of the offset or roll at the position `home`
    moves the true alignment too, and so is an error only as far as it is not found.
    """
    xp, outputs = namespace(sensitivity), len(sensitivity)
    shares = [xp.zeros((outputs, outputs)) for _ in bench.imperfections]
    for index, slope in slopes.items():
        on_truth = np.zeros((outputs, len(bench.places), slope.shape[-1]))
        on_truth[-3:, home] = misalignment_by(bench.imperfections[index])
        effect = xp.einsum("opr,prk->opk", sensitivity, slope) - on_truth
        if distribution(bench.imperfections[index]).per == "probe":
            effect = effect.sum(axis=1, keepdims=True)
        shares[index] = covariance_from(_standardised(bench, index, effect), 1.0)
    return xp.array(shares).reshape(len(shares), outputs, outputs)


def signal_errors(bench: Bench, slopes: Slopes, home: int, measured: Rows | None = None) -> SignalErrors:
    """The errors that a fit cannot read from the scatter between turns. The bias of stated values counts as one.

    `measured` are the rows of a measurement at the position `home`, which show how well this one probe bucks.
    """
    xp, positions = namespace(slopes), len(bench.places)
    effects = {}
    shared, on_alignment = [slopes.bias.reshape(-1, 1)], [bench.misalignment(bench.means, home).T]
    for index, slope in slopes.by_imperfection.items():
        imperfection = bench.imperfections[index]
        per = distribution(imperfection).per
        if imperfection.name == NOISE or (per == "turn" and bench.turns > 1):
            continue
        effects[index] = _standardised(bench, index, slope)
        draws = np.ones((positions, 1)) if per == "probe" else np.eye(positions)
        shared.append(xp.einsum("prk,pd->prdk", effects[index], draws).reshape(slopes.rows.size, -1))
        on_alignment.append(xp.kron(draws[home], _standardised(bench, index, misalignment_by(imperfection))))
    columns = xp.concatenate(shared, axis=1)
    leakage, of_second_order = _side_bands(
        bench, slopes, effects, 0.0 if measured is None else measured - slopes.rows[home]
    )
    of_second_order = of_second_order + _of_shifts_squared(bench, slopes, effects)
    neglected = of_second_order + _FIRST_ORDER_WITHIN**2 * xp.sum(columns**2, axis=1)
    return SignalErrors(columns, xp.concatenate(on_alignment, axis=1), leakage, neglected)


def _of_shifts_squared(bench: Bench, slopes: Slopes, effects: ByImperfection) -> Float[Array, "rows"] | float:
    """A variance for the second order in the shift of a whole board or layer, which is far larger than a wire's.

    At order n that is n shift / radius times the first order. It has long tails, so the shift is taken at its reach.
    """
    shifts = [index for index in effects if bench.imperfections[index].name in _SHIFTS]
    if not shifts:
        return 0.0
    orders = np.broadcast_to(np.arange(1, slopes.sigma.shape[-1] + 1), slopes.sigma.shape).repeat(2)
    share = orders * bench.reach(*_SHIFTS) / coil_radius(bench.probe)
    return share**2 * sum((effects[index] ** 2).sum(axis=-1).ravel() for index in shifts)


def _side_bands(bench: Bench, slopes: Slopes, effects: ByImperfection, residual: Rows | float) -> tuple[Array, Array]:
    """The variances, for each row, of the side bands that first order leaves out.

    A channel that is bucked on paper has none to first order. But its winding is imperfect, and so it lets through a
    share of those of the channel that has the largest: the share that its tolerances give, or more if the `residual`
    shows more of the main field. Side bands of the side bands are of the square of their relative size.
    """
    xp = namespace(slopes)
    positions, channels, harmonics = slopes.sigma.shape
    leakage = second_order = xp.zeros(slopes.sigma.shape)
    moving = [index for index in effects if bench.imperfections[index].name in (*bench.waves, "encoder_jitter")]
    if not moving:
        return leakage.repeat(2), second_order.repeat(2)

    power = xp.sum(slopes.rows.reshape(positions, channels, harmonics, 2) ** 2, axis=(0, 3)) / positions
    main = power.argmax() % harmonics
    squares, variances = map(xp.asarray, winding_spread(bench, min(harmonics, _HIGHEST_MAIN_ORDER)))
    of_residual = xp.sum((xp.zeros_like(slopes.rows[0]) + residual).reshape(channels, harmonics, 2) ** 2, axis=-1)
    let_through = of_residual[:, main] / (power.max() + 1e-300)
    relative = 0.0
    for index in moving:
        # A shaft that moves sideways feeds the main field down, and so is seen through the K_n below the main one.
        through = main - (bench.imperfections[index].name == "transverse_vibration")
        order = xp.clip(through, 0, squares.shape[1] - 1)
        unbucked, strongest = squares[:, order].argmax(), squares[:, order].max()
        variance = xp.sum(effects[index].reshape(positions, channels, harmonics, -1)[:, unbucked] ** 2, axis=-1) / 2
        seen = strongest > variances[:, order].max()  # or else no channel shows how large they are
        shares = xp.where(seen, variances[:, order] / xp.where(seen, strongest, 1.0), 0.0)
        shares = xp.maximum(shares, let_through * (order == main))
        leakage = leakage + shares[:, None] * variance[:, None]
        relative = relative + 2 * variance.sum() / (positions * power.max() + 1e-300)
    second_order = second_order + relative**2 * power[:, main, None]
    return leakage.repeat(2), second_order.repeat(2)


def winding_spread(bench: Bench, orders: int) -> tuple[ByOrder, ByOrder]:
    """|K_n|^2, and the variance of K_n from the errors of the winding. Both are up to one factor for each order."""

    def sensitivity(values: Values) -> Complex[Array, "draws channels orders"]:
        coil = bench.coil(bench.places[0], {index: values[index][:, 0, 0] for index in of_winding})
        return _sensitivities(wound(coil.probe, coil.geometry, coil.coil_of_loop), orders)

    def slopes_by(index: int) -> Complex[Array, "parts channels orders"]:
        mean = bench.means[index]
        if xp is np:
            return slopes_along(sensitivity, bench, index, STEP / orders, np.eye(mean.size))
        slopes = jax.jacfwd(lambda value: sensitivity(bench.means_but({index: value})))(xp.asarray(mean))
        return xp.moveaxis(slopes.reshape(*nominal.shape, -1), -1, 0)

    xp = namespace(bench)
    of_winding = [index for index, each in enumerate(bench.imperfections) if each.name in OF_WINDING]
    nominal = xp.abs(_sensitivities(bench.probe, orders) ** 2)
    variance = xp.zeros(nominal.shape)
    for index in of_winding:
        slopes = slopes_by(index)
        of_parts = distribution(bench.imperfections[index]).variance.ravel()
        variance += xp.tensordot(of_parts, slopes.real**2 + slopes.imag**2, 1)
    return nominal, variance


def _sensitivities(probes: Probe, orders: int) -> Complex[Array, "*batch channels orders"]:
    """K_n of a batch of windings, up to a factor for each order."""
    powers = rising_powers(probes.wires[..., 0] + 1j * probes.wires[..., 1], orders + 1)[..., 1:]
    return effective_turns(probes) @ (powers[..., 1, :] - powers[..., 0, :])
