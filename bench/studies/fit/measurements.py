"""Fitting measurements: choosing the method, and giving each result its name and its warnings."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bench.notices import Notice, about, as_notice
from bench.sensors.probe import ROLL
from bench.signals.measurement import Measurement
from bench.signals.spectra import Spectrum
from bench.studies.fit.blending import fit_by_blending
from bench.studies.fit.coverage import untied_positions, with_aperture
from bench.studies.fit.joint import fit_jointly
from bench.studies.fit.matching import Noise, spectra_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.orders import choose_orders
from bench.studies.fit.result import FitResult, changed, main_fields
from bench.studies.fit.setup import FitSetup


def fit_measurement(measurement: Measurement, setup: FitSetup, noise: Noise | None) -> FitResult:
    return fit_spectra(setup, [(measurement, spectra_of(measurement, setup, noise))])[0]


def fit_spectra(setup: FitSetup, batch: Sequence[tuple[Measurement, list[Spectrum]]]) -> list[FitResult]:
    """Fit measurements that share a setup, each with its `spectra_of`. Only their names and notes are used."""
    observed = Observed.of([spectra for _, spectra in batch], setup.harmonics)
    if setup.method == "joint" and not setup.choose_orders:
        results = fit_jointly(setup, observed)
    else:
        results = [fit_alone(setup, observed.only(member)) for member in range(len(batch))]
    if setup.calibrating is not None:
        from bench.studies.calibration.fit import fit_calibrating

        results = [fit_calibrating(result, own, setup) for result, (_, own) in zip(results, batch, strict=True)]
    elif setup.bench_in is not None or setup.calibration_errors is not None:
        from bench.studies.uncertainty.systematic import with_imperfections

        results = [with_imperfections(result, own, setup) for result, (_, own) in zip(results, batch, strict=True)]
    mains = [result.main for result in results] if setup.choose_orders else main_fields(results).tolist()
    return [labelled(setup, result, *member, main) for result, member, main in zip(results, batch, mains, strict=True)]


def fit_alone(setup: FitSetup, observed: Observed) -> FitResult:
    if setup.method == "blending":
        return fit_by_blending(setup, observed)
    if not setup.choose_orders:
        return fit_jointly(setup, observed)[0]
    orders = choose_orders(setup, observed)
    result = fit_jointly(setup.with_orders(orders), observed)[0]
    note = Notice("orders-chosen", f"chose {orders} orders from the data, of up to {setup.orders} tried")
    return replace(result, warnings=(*result.warnings, note))


def labelled(
    setup: FitSetup, result: FitResult, measurement: Measurement, spectra: list[Spectrum], main: float | None = None
) -> FitResult:
    """`main` is the result's, if that has been found for a whole batch."""
    warnings = [*map(as_notice, measurement.warnings), *setup.notes]
    for name, spectrum in zip(setup.names, spectra, strict=True):
        warnings += [about(name and f"position {name}", warning) for warning in spectrum.warnings]
    if abs(result.alignment.roll - setup.alignment[ROLL]) > math.pi / (4 * setup.main_order):
        text = (
            f"the roll is large, and a further {180 / setup.main_order:.3g} deg with the main field reversed fits as "
            "well; this is the one nearer the stated roll. Check probe.roll, magnet.skew and input.signal"
        )
        warnings.append(Notice("large-roll", text))
    if math.isnan(result.main if main is None else main):
        text = f"order {setup.main_order} is too weak to be the main field, so there are no units"
        warnings.append(Notice("weak-main-field", text))
    if setup.basis.semi_axes:
        result = with_aperture(setup, result)
    else:
        warnings += untied_positions(setup)
    noise = spectra[setup.home].noise
    return changed(
        result,
        source=measurement.source,
        status="unidentifiable" if any(spectrum.spoilt for spectrum in spectra) else result.status,
        warnings=(*result.warnings, *warnings),
        noise={} if noise is None else dict(zip(setup.channels, noise.tolist(), strict=True)),
        metadata=dict(measurement.metadata),
    )
