"""Matching a measurement's positions and channels to those of a fit, and reducing each position to a spectrum."""

from collections.abc import Sequence

import numpy as np

from bench.arrays import Float
from bench.errors import InputError, suggestion
from bench.sensors.channel_choice import classical_channels
from bench.signals.measurement import SINGLE, HarmonicTable, Measurement, Record
from bench.signals.spectra import Spectrum, spectrum
from bench.studies.fit.setup import FitSetup

Noise = Float[np.ndarray, "channels"]
"""The stated standard deviation of one step's reading in V s."""


def _plain(name: str) -> str:
    return name.strip().lower()


def _matched(given: Sequence[str], wanted: Sequence[str], what: str, source: str) -> list[str]:
    """The name in the data of each name in the scenario, whatever its letter case."""
    found = {_plain(name): name for name in given}
    for name in wanted:
        if _plain(name) not in found:
            held = f"they have: {', '.join(given)}" if any(given) else f"they name no {what}"
            advice = "; name its column in input.channels, or take it out of probe.channels" * (what == "channel")
            raise InputError(f"{source}: {what} '{name}' of the scenario is missing from the data; {held}{advice}")
    return [found[_plain(name)] for name in wanted]


def position_names(measurement: Measurement, setup: FitSetup) -> list[str]:
    given = list(measurement.records or measurement.tables)
    if len(given) == len(setup.names) == 1 and SINGLE in (given[0], setup.names[0]):
        return given
    known = [_plain(name) for name in setup.names]
    for name in given:
        if name and _plain(name) not in known:
            hint = suggestion(name, setup.names) if any(known) else "add a [positions] table"
            raise InputError(f"{measurement.source}: position '{name}' of the data is not in the scenario; {hint}")
    return _matched(given, setup.names, "position", measurement.source)


def channel_names(record: Record, setup: FitSetup, source: str) -> list[str]:
    """The record's name of each of the setup's channels. Its steps must resolve the orders."""
    fewest_orders = setup.main_order if setup.choose_orders else setup.orders
    if record.steps <= 2 * fewest_orders:
        raise InputError(
            f"{source}: {record.steps} steps a turn cannot resolve fit.orders = {fewest_orders}; "
            f"that needs at least {2 * fewest_orders + 1}"
        )
    return _matched(list(record.increments), setup.channels, "channel", source)


def _table_spectrum(table: HarmonicTable, setup: FitSetup, stated: Noise | None) -> Spectrum:
    """The flux that gave a table of harmonics, each order in the channel that the labs' rule takes it from."""
    if setup.probe is None:
        sensitivity = setup.sensitivity[:, : len(table.values)]
    else:
        sensitivity = np.asarray(setup.probe.sensitivity(len(table.values), setup.basis.reference_radius))
    channels, orders = sensitivity.shape
    noise = np.ones(channels) if stated is None or not stated.all() else stated / stated.max()
    chosen = classical_channels(sensitivity, setup.main_order, np.ones(sensitivity.shape, bool))
    flux = sensitivity * table.values[:orders]
    if table.uncertainty is None:
        sigma = 1e-6 * np.abs(sensitivity).max() * noise[:, None] / np.arange(1, orders + 1)
        noise_dof = 0.0
    else:
        sigma = np.maximum(np.abs(sensitivity) * table.uncertainty[:orders], 1e-12 * np.abs(flux).max())
        noise_dof = np.inf
    return Spectrum(flux, np.where(chosen & (sigma > 0), sigma, np.inf), noise_dof)


def spectra_of(measurement: Measurement, setup: FitSetup, stated: Noise | None = None) -> list[Spectrum]:
    """The spectrum at each of the setup's positions."""
    spectra = []
    for name in position_names(measurement, setup):
        if name in measurement.tables:
            spectra.append(_table_spectrum(measurement.tables[name], setup, stated))
            continue
        record = measurement.records[name]
        channels = channel_names(record, setup, measurement.source)
        spectra.append(spectrum(record, channels, setup.orders, stated))
    return spectra
