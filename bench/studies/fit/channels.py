"""How well each channel of a measurement bucks the main field."""

import numpy as np

from bench.signals.spectra import Spectrum
from bench.studies.fit.findings import Bucking
from bench.studies.fit.result import FitResult, with_finding
from bench.studies.fit.setup import FitSetup


def with_bucking(result: FitResult, spectrum: Spectrum, setup: FitSetup) -> FitResult:
    if len(setup.channels) == 1 or not spectrum.turns:
        return result
    return with_finding(result, _bucking(spectrum, setup))


def _bucking(spectrum: Spectrum, setup: FitSetup) -> Bucking:
    main = setup.main_order - 1
    flux = np.abs(spectrum.flux[:, main])
    absolute = int(np.abs(setup.sensitivity[:, main]).argmax())
    noise = np.maximum(spectrum.sigma[:, main], 1e-300)
    ratios = np.where(np.isfinite(noise), flux[absolute] / np.maximum(flux, noise), np.nan).tolist()
    return Bucking({name: ratios[row] for row, name in enumerate(setup.channels) if row != absolute})
