"""Doubting a result that fits its data well and is no magnet's: the scenario or the file is then not what it says.

Only measurements are doubted. A simulation is made from its own scenario, and cannot contradict it.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.notices import Code, Notice, code_of
from bench.sensors.channel_choice import reads_well
from bench.signals.measurement import Evidence, Measurement
from bench.signals.spectra import Spectrum
from bench.studies.fit.coil_field import CoilField, coil_fields, wire_radius
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup


class _Levels(NamedTuple):
    """The sizes above which something is doubted, and above which the result is wrong."""

    doubtful: float
    wrong: float


_FIELD = _Levels(20.0, 30.0)
"""In T. The strongest accelerator magnets reach about 16 T."""
_LONGEST_MAGNET = 20.0
"""In m, to bound an integrated field."""
_HIGHER_ORDER = _Levels(2.0, 10.0)
"""Times the main harmonic, at the coil."""
_LOWER_ORDER = _Levels(20.0, 100.0)
"""Feed-down and combined functions make a lower order large in a sound measurement."""
_CENTRE = _Levels(0.6, 2.0)
"""Coil radii from the stated offset."""
_LARGE_SKEW = 0.03
"""The angle of the main harmonic in rad: 300 units."""
_QUARTER_PERIOD = math.radians(10)
"""How nearly the main harmonic must be a quarter of its period off to suggest a sum or a difference."""
_CLEAR, _ALIKE = 10.0, 0.2
"""Two channels are compared on a harmonic of so many times its noise, and are alike within this share of it."""
_USUAL_WHEN_IDLE: set[Code] = {"signal-beyond-orders", "weak-main-field", "large-roll", "main-harmonic-guessed"}
"""With every winding off, these leave nothing to act on."""
_STRAY_FIELD = 1e-3
"""In T; in T m, a tenth of it. Remanence and the earth's field may have any shape."""


class _Doubt(NamedTuple):
    code: Code
    text: str
    is_wrong: bool


@dataclass
class _Case:
    """A result, and all that it is judged by."""

    result: FitResult
    setup: FitSetup
    measurement: Measurement
    spectrum: Spectrum
    field: CoilField
    radius: float
    """Of the coil, in m."""

    @property
    def evidence(self) -> Evidence:
        return self.measurement.evidence or Evidence()

    @property
    def stray_field(self) -> float:
        return _STRAY_FIELD * (0.1 if self.setup.integrated else 1)

    @property
    def is_unpowered(self) -> bool:
        return self.field.strongest < self.stray_field or not self.result.labels.main_is_on

    def angle_of(self, main: complex) -> float:
        """From the main harmonic that the scenario describes, of either polarity, in rad."""
        expected = self.setup.expected[self.setup.main_order]
        return math.remainder(cmath.phase(main / expected), math.pi)


def with_doubts(
    results: Sequence[FitResult], setup: FitSetup, batch: Sequence[tuple[Measurement, list[Spectrum]]]
) -> list[FitResult]:
    """The results of a batch with a warning for each doubt. One that is surely wrong is no longer `ok`."""
    radius = wire_radius(setup)
    spectra = [own[setup.home] for _, own in batch]
    members = zip(results, batch, spectra, coil_fields(setup, spectra, radius), strict=True)
    return [
        _doubted(_Case(result, setup, measurement, spectrum, field, radius))
        for result, (measurement, _), spectrum, field in members
    ]


def _doubted(case: _Case) -> FitResult:
    result = case.result
    if result.warnings and result.labels.is_idle:
        result = replace(result, warnings=tuple(each for each in result.warnings if each.code not in _USUAL_WHEN_IDLE))
    was_cut_wrongly = "wrong-steps" in map(code_of, case.measurement.warnings)
    doubts = [] if was_cut_wrongly else list(_doubts(case))
    if not doubts and not was_cut_wrongly:
        return result
    is_wrong = was_cut_wrongly or any(doubt.is_wrong for doubt in doubts)
    return replace(
        result,
        status="unidentifiable" if is_wrong and result.status == "ok" else result.status,
        warnings=(*(Notice(doubt.code, doubt.text) for doubt in doubts), *result.warnings),
    )


def _doubts(case: _Case) -> Iterator[_Doubt]:
    """With the wrong main order, its angle and its centre mean nothing; and a running sum explains a large skew."""
    if order := _other_order(case):
        yield order
    else:
        yield from filter(None, (_wrong_signal(case) or _large_skew(case), _far_centre(case)))
    yield from filter(None, (_swapped_channels(case) or _opposed_channels(case), _large_field(case)))


def _swapped_channels(case: _Case) -> _Doubt | None:
    """However badly a channel bucks, it cannot read far more of the main field than one that does not buck."""
    setup, main = case.setup, case.setup.main_order - 1
    if len(setup.channels) == 1 or case.spectrum.flux.shape[1] <= main or not case.result.labels.main_is_on:
        return None
    flux, to_main = np.abs(case.spectrum.flux[:, main]), np.abs(setup.sensitivity[:, main])
    sigma = case.spectrum.sigma[:, main]
    strongest, absolute = int(flux.argmax()), int(to_main.argmax())
    if reads_well(setup.sensitivity)[strongest, main] or not flux[strongest] > case.stray_field * to_main[absolute] > 0:
        return None
    sizes = np.abs(setup.sensitivity).max(axis=1)
    most = max(1, sizes[strongest] / sizes[absolute]) * (flux[absolute] + sigma[absolute] + sigma[strongest])
    if not flux[strongest] > _CLEAR * most:
        return None
    text = (
        f"channel {setup.channels[strongest]} should buck the main field, and reads far more of it than "
        f"{setup.channels[absolute]}: check that their cables, or their columns in input.channels, are not swapped"
    )
    return _Doubt("channels-disagree", text, is_wrong=True)


def _opposed_channels(case: _Case) -> _Doubt | None:
    """A channel whose leads are reversed reads every harmonic with the other sign. Side bands hardly do."""
    setup, above_main = case.setup, np.s_[:, case.setup.main_order : case.setup.orders]
    if len(setup.channels) == 1 or not case.spectrum.turns or case.spectrum.flux.shape[1] < setup.orders:
        return None
    sensitivity = setup.sensitivity[:, : setup.orders]
    is_read_well = reads_well(sensitivity)
    readable = is_read_well[above_main]
    divisor = np.where(readable, sensitivity[above_main], np.inf)
    seen = case.spectrum.flux[above_main] / divisor
    clear = readable & (np.abs(case.spectrum.flux[above_main]) > _CLEAR * case.spectrum.sigma[above_main])
    absolute = int(np.argmax(is_read_well[:, setup.main_order - 1] * (1 + readable.sum(axis=1))))
    both, size = clear & clear[absolute], _ALIKE * np.abs(seen)
    opposed, alike = (np.sum(both & (np.abs(seen + sign * seen[absolute]) < size), axis=1) for sign in (1, -1))
    channel = int(np.argmax(opposed * (alike == 0)))
    if alike[channel] or not opposed[channel]:
        return None
    text = (
        f"channel {setup.channels[channel]} reads the harmonics with the opposite sign to {setup.channels[absolute]}: "
        "check its leads, or give it the other sign in input.sign"
    )
    return _Doubt("channels-disagree", text, is_wrong=opposed[channel] > 1)


def _other_order(case: _Case) -> _Doubt | None:
    order, main, times = case.field.order, case.setup.main_order, case.field.dominance
    levels = _HIGHER_ORDER if order > main else _LOWER_ORDER
    if not times > levels.doubtful or case.is_unpowered:
        return None
    scale = (case.radius / case.setup.basis.reference_radius) ** (order - main)
    if times < levels.doubtful * abs(case.setup.expected.get(order, 0)) * scale:
        return None
    labels = case.result.labels
    if order < main and any((labels.ch_current, labels.cv_current, labels.qs_current)):
        return None
    size = f"is {times:.3g} times as strong at the coil as" if case.field.main_is_clear else "is there, but not"
    text = f"order {order} {size} the main order {main}: set magnet.main_order = {order} if that is the magnet"
    if (steps := case.evidence.counted_steps) and steps * main % order == 0:
        text += f"; if not, a turn has {steps * main // order} steps, and acquisition.steps = {steps} is wrong"
    if case.measurement.tables and abs(order - main) == 1:
        text += "; if not, check input.first_order, the table's number for the dipole"
    return _Doubt("other-order-dominates", text, times > levels.wrong)


def _wrong_signal(case: _Case) -> _Doubt | None:
    """Summing or differencing the readings turns each harmonic by a quarter of its period, and by half a step."""
    if case.measurement.lab is not None or not case.spectrum.turns:
        return None
    evidence = case.evidence
    signs = []
    from_quarter = math.pi / 2 - abs(case.angle_of(case.field.main))
    half_step = math.pi * case.setup.main_order / (2 * case.spectrum.flux.shape[1] + 2)
    is_exact = case.field.main_is_clear and abs(from_quarter - half_step) < 0.3 * min(half_step, _QUARTER_PERIOD)
    if is_exact:
        signs.append("the main harmonic is a quarter of its period and half a step off")
    elif case.field.main_is_clear and from_quarter < _QUARTER_PERIOD:
        signs.append("the main harmonic is a quarter of its period off")
    if evidence.noise_accumulates:
        signs.append("the noise adds up from step to step")
    if evidence.starts_at_zero:
        signs.append("the readings start at zero and swing about another level")
    is_wrong = len(signs) > 1 or ((is_exact or evidence.starts_at_zero) and not case.is_unpowered)
    if not is_wrong and not evidence.noise_accumulates:
        return None
    if evidence.signal == "flux":
        seem, advice = "increments", 'set input.signal = "increments"'
    else:
        seem = "a running sum"
        advice = 'set input.signal = "flux", and input.sign = -1 if they are the integrated voltage'
    text = f"the readings look like {seem}, not {evidence.signal}: {', and '.join(signs)}; {advice}"
    return _Doubt("wrong-signal", text, is_wrong)


def _large_skew(case: _Case) -> _Doubt | None:
    """Feed-down can turn the main harmonic that the coil sees, so the fitted one must be turned too."""
    setup, main = case.setup, case.setup.main_order
    angle = case.angle_of(case.field.main)
    if setup.free_roll or not abs(angle) > _LARGE_SKEW or not case.field.main_is_clear or case.is_unpowered:
        return None
    if not setup.assumed[:, main - 1].any():
        angle = case.angle_of(complex(*case.result.coefficients[:, main - 1]))
        noise = case.result.uncertainty[:, main - 1].max() / abs(case.result.main)
        if not abs(angle) > _LARGE_SKEW or math.isnan(case.result.main) or abs(angle) < 5 * noise:
            return None
    is_skew = abs(setup.expected[main].imag) > abs(setup.expected[main].real)
    partner = f"{'b' if is_skew else 'a'}{main}"
    text = (
        f"the main harmonic is far from {'skew' if is_skew else 'normal'}, as if the probe were rolled by a further "
        f'{math.degrees(angle / main):.3g} deg: state probe.roll, or set fit.roll = "free" with "{partner}" in fit.zero'
    )
    if abs(angle) > math.pi / 4:
        text += f"; if the magnet is {'normal' if is_skew else 'skew'}, set magnet.skew = {str(not is_skew).lower()}"
    if abs(angle) > math.pi / 2 - _QUARTER_PERIOD and case.spectrum.turns and case.measurement.lab is None:
        text += "; a wrong input.signal looks the same"
    return _Doubt("large-skew", text, is_wrong=False)


def _far_centre(case: _Case) -> _Doubt | None:
    """Harmonics about a point near the coil's circle, or beyond it, rest on orders that the coil hardly measured."""
    found, (dx, dy, _) = case.result.alignment, case.setup.alignment
    distance = math.hypot(found.dx - dx, found.dy - dy)
    if not distance > _CENTRE.doubtful * case.radius:
        return None
    text = (
        f"the centre is found {1e3 * distance:.3g} mm from where it was stated, by a coil of {1e3 * case.radius:.3g} "
        "mm radius, and the harmonics are moved that far"
    )
    if case.is_unpowered:
        text += '; a remanent or stray field has no such centre: set fit.offset = "known"'
    else:
        text += '; state probe.offset if that is right, or else check magnet.main_order, or set fit.offset = "known"'
    return _Doubt("far-centre", text, case.is_unpowered or distance > _CENTRE.wrong * case.radius)


def _large_field(case: _Case) -> _Doubt | None:
    setup = case.setup
    length, unit = (_LONGEST_MAGNET, "T m") if setup.integrated else (1.0, "T")
    at_coil = case.field.strongest
    if at_coil > _FIELD.doubtful * length:
        text = f"the field at the coil is {at_coil:.3g} {unit}, beyond any accelerator magnet's: check {_scales(case)}"
        return _Doubt("field-too-large", text, at_coil > _FIELD.wrong * length)
    at_reference = abs(case.field.main) * (setup.basis.reference_radius / case.radius) ** (setup.main_order - 1)
    if at_reference > _FIELD.doubtful * length and case.field.main_is_clear:
        text = (
            f"the main field is {at_reference:.3g} {unit} at the reference radius, beyond any accelerator magnet's, "
            f"and {abs(case.field.main):.3g} {unit} at the coil: check magnet.reference_radius, {_scales(case)}"
        )
        return _Doubt("field-too-large", text, is_wrong=False)
    return None


def _scales(case: _Case) -> str:
    """What sets the scale of the field."""
    if case.measurement.tables:
        return "the unit of the table, which is T unless its header or input.units.harmonics names another"
    if case.measurement.lab is not None and case.setup.probe is None:
        return "the unit of the file's raw data, and its coil's size and turns, or give a [probe] or a [calibration]"
    probe = "calibration.file" if case.setup.probe is None else "probe.length and probe.coils"
    return f"input.units.signal, input.signal, {probe}"
