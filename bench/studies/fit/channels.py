"""What the channels of one measurement say of one another: their bucking, and where they disagree."""

import numpy as np

from bench.fields.basis import UNIT
from bench.notices import Notice, code_of
from bench.sensors.sensitivity import bucked
from bench.signals.spectra import Spectrum
from bench.studies.fit.findings import Bucking
from bench.studies.fit.result import FitResult, with_finding
from bench.studies.fit.setup import FitSetup

_DISAGREEING = 6.0
"""Times their noise."""


def with_channels_compared(result: FitResult, spectrum: Spectrum, setup: FitSetup) -> FitResult:
    if len(setup.channels) == 1 or not spectrum.turns:
        return result
    return with_finding(result, _bucking(spectrum, setup), _disagreement(result, spectrum, setup))


def _disagreement(result: FitResult, spectrum: Spectrum, setup: FitSetup) -> list[Notice]:
    """The cause of a poor fit of a straight magnet, where it is that two channels read one order differently."""
    if setup.basis.curvature or "poor-fit" not in map(code_of, result.warnings):
        return []
    orders = min(setup.orders, spectrum.flux.shape[1])
    sensitivity = setup.sensitivity[:, :orders]
    blind = bucked(sensitivity) | (sensitivity == 0)
    values = spectrum.flux[:, :orders] * (1 / np.where(blind, np.inf, sensitivity))
    variance = np.where(blind, np.inf, spectrum.sigma[:, :orders] / np.maximum(abs(sensitivity), 1e-100)) ** 2
    gaps = np.abs(values[:, None] - values)
    excess = gaps / np.sqrt(variance[:, None] + variance)
    worst = np.unravel_index(excess.argmax(), excess.shape)
    if excess[worst] < _DISAGREEING or np.isnan(result.main):
        return []
    first, second, column = worst
    text = (
        f"channels {setup.channels[first]} and {setup.channels[second]} disagree on order {column + 1} by "
        f"{gaps[worst] / (UNIT * abs(result.main)):.2g} units, {excess[worst]:.0f} times their noise; "
        "vibration, uneven speed or an error in K_n does that"
    )
    return [Notice("channels-disagree", text)]


def _bucking(spectrum: Spectrum, setup: FitSetup) -> Bucking:
    main = setup.main_order - 1
    flux = np.abs(spectrum.flux[:, main])
    absolute = int(np.abs(setup.sensitivity[:, main]).argmax())
    noise = np.maximum(spectrum.sigma[:, main], 1e-300)
    ratios = np.where(np.isfinite(noise), flux[absolute] / np.maximum(flux, noise), np.nan).tolist()
    return Bucking({name: ratios[row] for row, name in enumerate(setup.channels) if row != absolute})
