"""How well each channel of a measurement bucks the main field."""

import math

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
    flux = [abs(each) for each in spectrum.flux[:, main].tolist()]
    strongest = flux[setup.absolute]
    ratios = {}
    for row, noise in enumerate(spectrum.sigma[:, main].tolist()):
        if row != setup.absolute:
            ratios[setup.channels[row]] = (
                strongest / max(flux[row], noise, 1e-300) if math.isfinite(noise) else math.nan
            )
    return Bucking(ratios)
