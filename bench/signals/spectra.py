"""The mean harmonics of a record's sound turns, with their noise and with warnings of what was wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bench.arrays import Bool, Complex, Float, Real
from bench.notices import Notice
from bench.signals.correlation import correlations
from bench.signals.fourier import resolved, rfft_to_flux, step_factor
from bench.signals.measurement import Record, resolutions
from bench.signals.noise import noise_of_drift, noise_of_tail, noise_of_turns, noisier_than, upper_tail
from bench.signals.screening import ROUNDING_SPIKE, lone_spikes
from bench.signals.tally import Fault, Slip, real_products, tally

PRECISION = 1e-11
"""No reading is trusted to less than this share of the peak: the model is not computed more exactly."""
_TURNS_NAMED = 10
_HARMLESS_IN_ANY_CHANNEL = 1e-6
"""A spike that moves the harmonics by less than this share of the strongest signal, 0.01 unit."""
_SEAM = 4
"""A step where a turn closes looks like a spike up to this many steps away."""


@dataclass(frozen=True)
class Spectrum:
    """The mean flux of one position: flux = Re sum Psi_n exp(i n theta)."""

    flux: Complex[np.ndarray, "channels harmonics"]
    """Psi_n in V s, from n = 1."""
    sigma: Float[np.ndarray, "channels harmonics"]
    """The standard uncertainty of each part of each Psi_n; infinite for one that was not measured."""
    noise_dof: float
    """Degrees of freedom behind `sigma`: infinite if it was stated, 0 if it gives only relative weights."""
    noise: Float[np.ndarray, "channels"] | None = None
    """The standard deviation of one step's reading in V s."""
    turns: int = 0
    """How many turns were used."""
    warnings: tuple[str, ...] = ()
    spoilt: bool = False
    """A fault, such as saturation, is in every turn, so that the flux is wrong by more than `sigma`."""
    correlation: Float[np.ndarray, "channels channels"] | None = None
    """Between the channels' noise, for every harmonic and both its parts. Positive definite; None if none shows."""


def harmonic_sigma(noise: Real, steps: int, turns: int) -> Float[np.ndarray, "... harmonics"]:
    """The uncertainty of each part of the mean Psi_n, for white noise on each step."""
    return np.asarray(noise)[..., None] * np.sqrt(2 / (steps * turns)) / np.abs(step_factor(steps))


def spectrum(
    record: Record, channels: Sequence[str], orders: int, stated: Float[np.ndarray, "channels"] | None = None
) -> Spectrum:
    """Average the sound turns of a record. `stated` is the noise to use if they show none."""
    return spectra([record], channels, orders, stated)[0]


def spectra(
    records: Sequence[Record], channels: Sequence[str], orders: int, stated: Float[np.ndarray, "channels"] | None = None
) -> list[Spectrum]:
    """The `spectrum` of each of several records of one shape, whose turns all run forward."""
    sums = tally(records, channels)
    steps = records[0].steps
    flux = sums.transform[..., resolved(steps)] * rfft_to_flux(steps)
    covariance = sums.covariance[..., resolved(steps)]
    variance = np.einsum("bcch->bch", covariance)
    sigma_per_noise = harmonic_sigma(sums.averaged**-0.5, steps, 1)
    floor = np.maximum(PRECISION * sums.peak, 1e-30)[:, None]
    warnings = list(map(_turn_warnings, records, sums.faults, sums.slips, sums.spoilt))

    spike_step, spike_size = lone_spikes(np.fft.irfft(sums.transform, steps))
    resolution = resolutions(records, channels)
    smallest_spike = np.maximum(1e3 * floor, ROUNDING_SPIKE * resolution)
    # A bucked channel's own signal is tiny, so its spikes are also judged beside the strongest channel's.
    smallest_spike = np.maximum(smallest_spike, _HARMLESS_IN_ANY_CHANNEL * steps / 2 * sums.peak[:, None])
    # Harmonics that move along a ramp leave a step where the mean turn closes, smaller than the turns' scatter.
    ramps = np.array([record.treatment.scale_to is not None for record in records])
    at_seam = ramps[:, None] & (np.minimum(spike_step, steps - 1 - spike_step) < _SEAM)
    smallest_spike = np.maximum(smallest_spike, at_seam * np.sqrt(variance.mean(axis=-1)))
    in_every_turn = (spike_size > smallest_spike) & ~sums.spiky & ~sums.spoilt[:, None]
    for member, channel in np.argwhere(in_every_turn | sums.spiky):
        cause = "spikes in most turns"
        if in_every_turn[member, channel]:
            size = spike_size[member, channel]
            cause = f"a spike of {size:.3g} V s at step {spike_step[member, channel]} of every turn"
        text = f"channel {channels[channel]} has {cause}, which cannot be left out"
        warnings[member].append(Notice("spikes-not-removed", text))

    quiet = variance.mean(axis=-1) <= floor**2
    dead = quiet & ~quiet.all(axis=1, keepdims=True) & (np.abs(flux).max(axis=-1) <= floor)
    stated = np.zeros(len(channels)) if stated is None else stated
    scaled = flux / sigma_per_noise[:, None]
    from_tail = quiet & ~dead & (stated <= 0)
    if (relied_on := quiet & ~dead & ~from_tail).any():
        from_tail |= relied_on & noisier_than(np.maximum(stated, floor), scaled, orders)
    for member, channel in np.argwhere(dead | from_tail):
        warnings[member].append(_without_scatter(channels[channel], dead[member, channel], stated[channel] > 0))

    drift = sums.drift_change**2 * sums.drift_weight[:, None]
    noise = np.broadcast_to(stated[:, None] ** 2, variance.shape).copy()
    white = np.ones_like(quiet)
    dof = np.where(quiet.all(axis=1), np.inf, sums.dof * float(flux.shape[-1]))
    own_dof = np.broadcast_to(sums.dof[:, None], quiet.shape)
    noise[~quiet], white[~quiet] = noise_of_turns(variance[~quiet], own_dof[~quiet], drift[~quiet])
    if from_tail.any():
        (noise[from_tail], white[from_tail]), tail_dof = noise_of_tail(scaled[from_tail], orders)
        dof = np.where(from_tail.any(axis=1), np.minimum(dof, tail_dof), dof)
    noise = np.maximum(noise, floor[..., None] ** 2)
    step_noise = np.sqrt(np.where(quiet, noise.mean(axis=-1), variance.mean(axis=-1)))
    with_drift = noise + noise_of_drift(sums.drift_change, drift, noise, sums.averaged, steps)
    sigma = np.where(dead[..., None], np.inf, np.sqrt(with_drift) * sigma_per_noise[:, None])
    if resolution.any():
        # Every turn is rounded alike, so that their mean is no better than one.
        sigma = np.hypot(sigma, harmonic_sigma(resolution / np.sqrt(12), steps, 1))

    correlation: Sequence[Float[np.ndarray, "channels channels"] | None] = [None] * len(records)
    if len(channels) > 1:
        shown, shown_dof = _shown_together(covariance, sums.dof, scaled, quiet.all(axis=1), orders)
        correlation = correlations(shown / np.sqrt(real_products(noise)), shown_dof, white.all(axis=1), orders)
    spoilt = sums.spoilt | in_every_turn.any(axis=1) | [record.treatment.mistaken for record in records]
    return [
        Spectrum(
            flux=flux[member],
            sigma=sigma[member],
            noise_dof=dof.item(member),
            noise=step_noise[member],
            turns=int(sums.turns.item(member)),
            warnings=tuple(warnings[member]),
            spoilt=spoilt.item(member),
            correlation=correlation[member],
        )
        for member in range(len(records))
    ]


def dead_channel(channel: str) -> Notice:
    return Notice("dead-channel", f"channel {channel} reads nothing, not even noise, and is not used")


def _without_scatter(channel: str, dead: bool, noise_stated: bool) -> Notice:
    if dead:
        return dead_channel(channel)
    cause = "is far noisier than acquisition.noise says" if noise_stated else "no acquisition.noise"
    text = (
        f"channel {channel} has no scatter between turns and {cause}: "
        "its uncertainties come from what the fitted orders leave over"
    )
    return Notice("no-turn-scatter", text)


def _shown_together(
    covariance: Float[np.ndarray, "batch channels channels harmonics"],
    dof: Float[np.ndarray, "batch"],
    scaled: Complex[np.ndarray, "batch channels harmonics"],
    quiet: Bool[np.ndarray, "batch"],
    orders: int,
) -> tuple[Float[np.ndarray, "batch channels channels harmonics"], Float[np.ndarray, "batch harmonics"]]:
    """The channels' covariance with its degrees of freedom: of the scatter, or of the tail where there is none."""
    in_tail = np.zeros(scaled.shape[-1])
    in_tail[upper_tail(len(in_tail), orders)] = 2
    shown = covariance.copy()
    shown[quiet] = real_products(scaled[quiet]) / 2
    return shown, np.where(quiet[:, None], in_tail, dof[:, None])


def _turn_warnings(record: Record, faults: list[Fault], slips: list[Slip], spoilt: bool) -> list[Notice]:
    warnings = list(_left_out(record, faults, spoilt)) if faults else []
    for slip in slips[:_TURNS_NAMED]:
        text = (
            f"a reading was lost or doubled: the turns from number {record.turns[slip.row]} on are {slip.steps:+d} "
            "steps ahead of the first ones, and are moved back"
        )
        warnings.append(Notice("steps-slipped", text))
    return warnings


def _left_out(record: Record, faults: list[Fault], spoilt: bool) -> Iterator[Notice]:
    """A warning for each of the first faulty turns, and one for the rest."""
    if spoilt:
        row, cause = faults[0]
        text = f"no turn is sound, so the harmonics are not to be trusted; turn {record.turns[row]}: {cause}"
        yield Notice("no-sound-turn", text)
        return
    for row, cause in sorted(faults)[:_TURNS_NAMED]:
        yield Notice("turn-left-out", f"turn {record.turns[row]} is left out: {cause}")
    if (unnamed := len(faults) - _TURNS_NAMED) > 0:
        yield Notice("turn-left-out", f"{unnamed} more turns are left out; the per-turn table names them")
