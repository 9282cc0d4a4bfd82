"""The spectrum of each turn of a ramp, at the instant of the turn's middle, with its noise and its faults."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from bench.arrays import Bool, Complex, Float, Int
from bench.signals import screening
from bench.signals.chunks import release
from bench.signals.correlation import correlations
from bench.signals.course import Course, Timeline, course, durations_of
from bench.signals.fourier import flux_harmonics
from bench.signals.measurement import Record, resolutions, turning_forward
from bench.signals.neighbours import FEWEST_TURNS, WINDOW, Increments, Neighbours, Steadied, neighbours, steadied
from bench.signals.noise import noise_of_turns
from bench.signals.rounded_corners import rounded, rounding_time
from bench.signals.spectra import PRECISION, Spectrum, dead_channel, harmonic_sigma
from bench.signals.tally import real_products

_PIECE = 512
"""Turns are worked on so many at a time, with a margin on each side."""
_MARGIN = 3 * WINDOW
_SPIKE = 4.0
"""A spike is this many times the usual peak of the noise, and as many times the smooth misfit around it."""
_SEARCHES = 6
_ROUNDINGS = 3
_USUAL = 7.0
"""A squared deviation of more than this many times its mean is not counted as noise."""
_SLOPE_PER_MISFIT = 2.5
"""How wrong the change within a turn may be, for each unit of misfit in its window."""
_NEAR_TAIL = 8

_Variances = Float[np.ndarray, "channels turns harmonics"]


class Instants(NamedTuple):
    """Some turns of a run."""

    rows: Int[np.ndarray, "turns"]
    spectra: dict[int, Spectrum]
    """Of the sound turns, by row."""
    faults: dict[int, str]
    """What is wrong with each of the others."""


def instants(record: Record, channels: Sequence[str], harmonics: int, line: Timeline) -> Iterator[Instants]:
    """The turns piece by piece. Only turns that ran the same way are neighbours. The field fills `harmonics`."""
    forward = turning_forward(record)
    for track in filter(len, (np.flatnonzero(forward), np.flatnonzero(~forward))):
        count = max(1, len(track) // _PIECE)
        for index in range(count):
            start, stop = index * len(track) // count, (index + 1) * len(track) // count
            wide = track[max(start - _MARGIN, 0) : stop + _MARGIN]
            yield _Piece(record, channels, harmonics, line, wide).instants(track[start:stop])
            release(*record.increments.values(), record.durations, record.current)


class _Piece:
    """Successive turns of one direction."""

    def __init__(
        self, record: Record, channels: Sequence[str], harmonics: int, line: Timeline, rows: Int[np.ndarray, "turns"]
    ) -> None:
        self.rows = rows
        self.channels = channels
        self.steps = record.steps
        self.harmonics = min(harmonics, (record.steps - 1) // 2)
        self.time = line.time[rows]
        self.corner = line.corner[rows]
        self.course: Course = course(record, rows, line.current_noise)
        self.raw: Increments = np.array([record.increments[name][rows] for name in channels], float)
        self.resolution = resolutions([record], channels)[0]
        self.floor = max(PRECISION * float(np.median(np.abs(self.raw).max(axis=(0, 2)))), 1e-30)
        durations = durations_of(record, rows) if record.treatment.drift_by_time else np.ones(self.raw.shape[1:])
        self.drift_shares = durations / durations.sum(axis=1, keepdims=True)
        self.faults: dict[int, str] = {}
        if record.saturated is None:
            audible = np.abs(self.raw).mean(axis=(1, 2)) > 100 * self.floor
            clipped = screening.saturated(self.raw) & audible[:, None]
        else:
            clipped = np.array([record.saturated[name][rows] for name in channels])
        for channel, turn in np.argwhere(clipped).tolist():
            self.faults[turn] = f"saturation in channel {channels[channel]}"

    @property
    def sound(self) -> Bool[np.ndarray, "turns"]:
        return ~np.isin(np.arange(len(self.rows)), list(self.faults))

    def instants(self, wanted: Int[np.ndarray, "turns"]) -> Instants:
        spectra: dict[int, Spectrum] = {}
        for search in range(_SEARCHES + 1):
            if self.sound.sum() < FEWEST_TURNS:
                break
            around, steady = self._steadied()
            spikes = self._spikes(steady.increments, around) if search < _SEARCHES else {}
            if not spikes:
                spectra = self._spectra(steady, around)
                break
            self.faults |= spikes
        places = dict(zip(wanted.tolist(), np.searchsorted(self.rows, wanted).tolist(), strict=True))
        alone = "too few sound turns are near it"
        return Instants(
            wanted,
            {row: spectra[turn] for row, turn in places.items() if turn in spectra},
            {row: self.faults.get(turn, alone) for row, turn in places.items() if turn not in spectra},
        )

    def _steadied(self) -> tuple[Neighbours, Steadied]:
        """How the corners are rounded shows in the steady turns, which in turn depend on it."""
        changing = max(self.harmonics, min(2 * self.harmonics, self.steps // 4))
        around = neighbours(self.time, self.course, self.sound)
        steady = steadied(self.raw, self.drift_shares, around, changing)
        for _ in range(_ROUNDINGS):
            constant = rounding_time(self.course, self.time, _main_flux(steady.increments), self.sound, self.corner)
            if not constant:
                break
            around = neighbours(self.time, rounded(self.course, self.time, constant), self.sound)
            steady = steadied(self.raw, self.drift_shares, around, changing)
        return around, steady

    def _spikes(self, steady: Increments, around: Neighbours) -> dict[int, str]:
        """A spike also pulls the curves of the turns around it, so only the worst turn of a window is named."""
        sound = np.flatnonzero(self.sound)
        in_time = neighbours(self.time, self.course, self.sound, with_current=False)
        left = in_time.scatter(steady)[:, sound]
        low = np.fft.rfft(left)[..., : min(self.harmonics, self.steps // 8) + 1]
        smooth = np.fft.irfft(low, self.steps)
        sharp = np.abs(left - smooth)
        peak = sharp.max(axis=-1)
        usual = np.maximum(median_filter(peak, (1, 7 * WINDOW), mode="mirror"), self.resolution[:, None])
        misfit = maximum_filter1d(smooth.std(axis=-1), 3, axis=1)
        jitter = maximum_filter1d(np.abs(steady[:, sound]).max(axis=-1) * around.jitter[sound], WINDOW, axis=1)
        least = _SPIKE * np.maximum.reduce([usual * around.noise_gain[sound], misfit, jitter])
        least = np.maximum(least, 1e3 * self.floor)

        # The field rounds a corner in its own way, so what the ramp itself induces there is no spike.
        induced = np.ptp(self.raw - steady, axis=-1) * self.corner
        least = np.maximum(least, 2 * maximum_filter1d(induced, WINDOW, axis=1)[:, sound] * self._near_corner[sound])
        worst = (peak > least) & (peak == maximum_filter1d(peak, 2 * WINDOW - 1, axis=1))
        return {
            int(sound[turn]): f"spike in channel {self.channels[channel]} at step {sharp[channel, turn].argmax()}"
            for channel, turn in np.argwhere(worst).tolist()
        }

    @property
    def _near_corner(self) -> Float[np.ndarray, "turns"]:
        """1 at a corner, and the share of its error that reaches the other turns of a window."""
        return np.asarray(np.maximum(self.corner, 0.5 * maximum_filter1d(self.corner.astype(float), WINDOW)))

    def _spectra(self, steady: Steadied, around: Neighbours) -> dict[int, Spectrum]:
        sound = self.sound
        flux = flux_harmonics(steady.increments)
        per_noise = harmonic_sigma(1.0, self.steps, 1)
        scatter = around.scatter(flux) / per_noise
        calm = sound & ~self.corner[around.rows].any(axis=1)
        calm = calm if calm.sum() >= WINDOW else sound
        dof = 2 * float(np.sum(1 - np.sum(around.middle * around.own, axis=1), where=calm))
        noise, correlation = self._noise(scatter[:, calm], dof)
        own = noise[:, None] * self._louder(scatter, noise)[..., None] * around.noise_gain[:, None]
        variance = own * per_noise**2
        variance += self._of_change(flux, variance, around)
        variance += self._of_tail(scatter * per_noise, variance)
        variance += np.abs(flux_harmonics(steady.unsettled)) ** 2 * 10
        variance += harmonic_sigma(self.resolution / np.sqrt(12), self.steps, 1)[:, None] ** 2
        dead = np.abs(self.raw).max(axis=(1, 2)) <= self.floor
        dead &= ~dead.all()
        warnings = tuple(map(dead_channel, compress(self.channels, dead)))
        sigma = np.where(dead[:, None, None], np.inf, np.sqrt(variance))
        step_noise = np.sqrt(screening.median(noise))
        return {
            turn: Spectrum(
                flux[:, turn], sigma[:, turn], dof * flux.shape[-1], step_noise, 1, warnings, correlation=correlation
            )
            for turn in np.flatnonzero(sound).tolist()
        }

    def _noise(
        self, scatter: Complex[np.ndarray, "channels turns harmonics"], dof: float
    ) -> tuple[Float[np.ndarray, "channels harmonics"], Float[np.ndarray, "channels channels"] | None]:
        """The variance of one reading at each harmonic, without the turns where the curves miss the field."""
        variance, usual = _usual_variance(scatter)
        if scatter.shape[1] >= 2 * WINDOW:
            # What the curves miss of a smooth field is smooth itself, and drops out of the differences.
            variance = np.minimum(variance, _usual_variance(np.diff(scatter, 2, axis=1))[0] / 6)
        channels = len(variance)
        noise, white = noise_of_turns(variance, np.full(channels, dof), np.zeros(channels))
        noise = np.maximum(noise, self.floor**2)
        if channels == 1:
            return noise, None
        scaled = (scatter * usual / np.sqrt(2 * noise[:, None])).swapaxes(0, 1)
        products = real_products(scaled).mean(axis=0, keepdims=True)
        (correlation,) = correlations(
            products, np.full((1, noise.shape[1]), dof), np.array([white.all()]), self.harmonics
        )
        return noise, correlation

    def _louder(
        self, scatter: Complex[np.ndarray, "channels turns harmonics"], noise: Float[np.ndarray, "channels harmonics"]
    ) -> Float[np.ndarray, "channels turns"]:
        """Noise may grow with the field. The upper harmonics of nearby turns show by how much, in variance."""
        upper = slice(scatter.shape[-1] // 2, None)
        ratio = np.mean(np.abs(scatter[..., upper]) ** 2 / (2 * noise[:, None, upper]), axis=-1)
        ratio[:, ~self.sound] = 1
        return np.asarray(np.maximum(uniform_filter1d(median_filter(ratio, (1, WINDOW), mode="mirror"), 3, axis=1), 1))

    def _of_change(
        self, flux: Complex[np.ndarray, "channels turns harmonics"], variance: _Variances, around: Neighbours
    ) -> _Variances:
        """Where the curves miss the turns of a window, the change within the turn is in doubt, and leaks."""
        filled = np.s_[..., : self.harmonics]
        left = np.einsum("tvw,ctwh->ctvh", around.misfit, flux[filled][:, around.rows])
        spare = np.trace(around.misfit, axis1=1, axis2=2)[:, None]
        excess = np.maximum(np.sum(np.abs(left) ** 2, axis=2) / spare - 8 * variance[filled], 0)
        slope = _SLOPE_PER_MISFIT**2 * excess * around.noise_gain[:, None] ** 2
        slope += (np.abs(flux[filled])[:, around.rows].max(axis=2) * around.jitter[:, None]) ** 2
        return np.asarray(slope @ _leakage(self.steps, self.harmonics))

    def _of_tail(self, scatter: Complex[np.ndarray, "channels turns harmonics"], variance: _Variances) -> _Variances:
        """What a turn alone has just beyond the field's harmonics is an error, and larger at the lower ones."""
        tail = np.s_[..., self.harmonics : self.harmonics + _NEAR_TAIL]
        if not scatter[tail].size:
            return np.zeros_like(variance)
        orders = np.arange(1, scatter.shape[-1] + 1)
        excess = np.mean((np.abs(scatter[tail]) ** 2 - 6 * variance[tail]) * orders[tail] ** 2, axis=-1)
        return np.asarray(_SLOPE_PER_MISFIT**2 * np.maximum(excess, 0)[..., None] / orders**2)


def _usual_variance(
    deviations: Complex[np.ndarray, "channels turns harmonics"],
) -> tuple[Float[np.ndarray, "channels harmonics"], Bool[np.ndarray, "channels turns harmonics"]]:
    """The variance of each part, and which deviations count towards it."""
    squares = np.abs(deviations) ** 2 / 2
    usual = squares <= _USUAL * np.median(squares, axis=1, keepdims=True) / np.log(2)
    return np.mean(squares, axis=1, where=usual), usual


def _main_flux(increments: Increments) -> Float[np.ndarray, "turns"]:
    """The largest harmonic of any channel, with its sign."""
    flux = flux_harmonics(increments)
    channel, turn, harmonic = np.unravel_index(np.abs(flux).argmax(), flux.shape)
    return np.asarray((flux[channel, :, harmonic] * flux[channel, turn, harmonic].conj()).real)


def _leakage(steps: int, filled: int) -> Float[np.ndarray, "filled harmonics"]:
    """The square of what each harmonic of a turn gains if another one changes by 1 in it, evenly or in a curve."""
    place = np.linspace(-0.5, 0.5, steps + 1)
    waves = np.exp(2j * np.pi * np.outer(np.arange(1, filled + 1), place + 0.5))
    fluxes = np.array([part * shape for part in (waves.real, waves.imag) for shape in (place, place**2)])
    return np.asarray(np.sum(np.abs(flux_harmonics(np.diff(fluxes))) ** 2, axis=0) / 2)
