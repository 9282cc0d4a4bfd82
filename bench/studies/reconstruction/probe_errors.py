"""What a probe's stated imperfections and its calibration do to one station, taken as a slice of an endless magnet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float
from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.precision import jax
from bench.sensors.probe import Place
from bench.sensors.sensitivity import as_pairs
from bench.signals.measurement import SINGLE
from bench.studies.calibration.errors import calibration_errors
from bench.studies.fit.setup import FitSetup
from bench.studies.reconstruction.station import Station
from bench.studies.simulation.bench import distribution
from bench.studies.uncertainty.effects import signal_errors
from bench.studies.uncertainty.slopes import slopes_of
from bench.studies.uncertainty.systematic import not_shown

_MANY_PARTS = 8
"""An error with more parts at one station, such as the encoder's jitter, is taken as a further noise."""
_OF_PLACE = "offset", "axial_position", "pitch", "yaw"
"""Each of these is a `Tolerance`, and acts in the fitted field itself."""
_SAME_SIGNAL = 1e-6
_ROUGH = 0.05
_ON_AXIS = np.array([Place()], float)


class ProbeErrors(NamedTuple):
    """In V s: what one standard deviation of each source adds to the two parts of each harmonic."""

    shared: Float[np.ndarray, "channels harmonics 2 sources"]
    """Of the sources that are the same at every station."""
    own: Float[np.ndarray, "channels harmonics 2 others"]
    variances: Float[np.ndarray, "channels harmonics 2"]
    of_slice: Complex[np.ndarray, "channels harmonics"]
    """The signal of the endless magnet for which these hold."""

    def in_signal(self, flux: Complex[np.ndarray, "channels harmonics"]) -> tuple[np.ndarray, ...]:
        """`shared`, `own` and `variances` where the signal is this one, as it is in a magnet's end.

        The part of an error that only scales, mixes or turns the channels is carried over exactly. The rest is rough.
        """
        channels, harmonics = flux.shape
        effects = np.concatenate([self.shared, self.own], axis=-1).reshape(channels, 2 * harmonics, -1)
        of_slice, of_flux = (
            as_pairs(np.vstack([each, 1j * np.arange(1, harmonics + 1) * each])).reshape(2 * channels, -1).T
            for each in (self.of_slice, flux)
        )
        mixing = np.linalg.pinv(of_slice, _SAME_SIGNAL) @ effects
        rest = effects - of_slice @ mixing
        shared, own = np.split(
            (rest + of_flux @ mixing).reshape(channels, harmonics, 2, -1), [self.shared.shape[-1]], -1
        )
        return shared, own, self.variances + _ROUGH**2 * np.sum(rest**2, axis=-1).reshape(self.variances.shape)


def probe_errors(station: Station, harmonics: int) -> ProbeErrors | None:
    """None if nothing is stated."""
    setup = station.setup
    if setup.bench_in is None and setup.calibration_errors is None:
        return None
    orders = min(harmonics, setup.sensitivity.shape[1]) if setup.bench_in is None else harmonics
    seen = station.coil_frame[:orders]
    field = Multipoles(Basis("circular", setup.basis.reference_radius), np.array([seen.real, seen.imag]))
    of_slice = np.pad(station.sensitivity[:, :orders] * seen, ((0, 0), (0, harmonics - orders)))

    def shaped(rows: Array) -> np.ndarray:
        values = np.reshape(rows, (len(setup.channels), orders, 2, *rows.shape[1:]))
        return np.pad(values, [(0, 0), (0, harmonics - orders), *[(0, 0)] * (values.ndim - 2)])

    if setup.bench_in is None:
        shared = _of_calibration(setup, field) * (station.length if setup.integrated else 1.0)
        return ProbeErrors(shaped(shared), shaped(shared[:, :0]), shaped(np.zeros(len(shared))), of_slice)

    bench = setup.bench_in(field, station.steps or 4 * harmonics)
    bench = replace(not_shown(bench, station.spectrum), places=_ON_AXIS)
    slopes = jax.tree.map(np.asarray, slopes_of(bench, harmonics))
    by_kind: dict[str, dict[int, Array]] = {"shared": {}, "own": {}, "many": {}}
    for index, slope in slopes.by_imperfection.items():
        if bench.imperfections[index].name in _OF_PLACE:
            continue
        of_station = "many" if slope.shape[-1] > _MANY_PARTS else "own"
        by_kind["shared" if distribution(bench.imperfections[index]).per == "probe" else of_station][index] = slope
    shared, own, many = (
        signal_errors(bench, slopes._replace(by_imperfection=each), 0).shared for each in by_kind.values()
    )
    whole = signal_errors(bench, slopes, 0)
    # The first source of each is the bias of the stated values.
    variances = whole.leakage + whole.neglected + np.sum(many[:, 1:] ** 2, axis=1)
    return ProbeErrors(shaped(shared), shaped(own[:, 1:]), shaped(variances), of_slice)


def _of_calibration(setup: FitSetup, field: Multipoles) -> Float[np.ndarray, "rows sources"]:
    assert setup.calibration_errors is not None
    orders = field.coefficients.shape[1]
    straight = replace(setup.with_orders(orders), basis=field.basis, positions=((SINGLE, Place()),), reference=None)
    return np.asarray(
        calibration_errors(straight, setup.calibration_errors, np.asarray(field.coefficients), _ON_AXIS).shared
    )
