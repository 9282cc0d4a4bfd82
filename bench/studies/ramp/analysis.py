"""Fitting each turn of a run, and gathering what the fits have to say."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.arrays import Complex
from bench.errors import InputError
from bench.notices import Code, Notice, as_notice, code_of
from bench.signals.course import Timeline, timeline
from bench.signals.instants import instants
from bench.signals.measurement import Measurement, Record, turning_forward
from bench.signals.neighbours import FEWEST_TURNS
from bench.signals.plateaus import Options, plateaus_of, treated
from bench.signals.spectra import Spectrum
from bench.studies.fit.matching import channel_names
from bench.studies.fit.measurements import fit_spectra
from bench.studies.fit.plausibility import with_doubts
from bench.studies.fit.result import FitResult, Status
from bench.studies.fit.setup import FitSetup
from bench.studies.ramp.decay import plateau
from bench.studies.ramp.eddy_lag import eddy_lag, suspected_lag
from bench.studies.ramp.result import Ramp, Turns

_FEWEST_STEPS = 16
_TURNS_NAMED = 10
_WEAK = 0.05
"""Where the field is below this share of its largest, a turn's fit may fail without spoiling the run."""


def analyse_ramp(measurement: Measurement, setup: FitSetup, options: Options) -> Ramp:
    record = _only_record(treated(measurement, options), setup)
    assert record.current is not None
    channels = channel_names(record, setup, measurement.source)
    line = timeline(record)
    steady = plateaus_of(record.current, options)
    for rows in steady:
        line.rate[rows] = 0
    if setup.choose_orders:
        setup = _with_orders_chosen(measurement, record, channels, setup, line)
    fits = _Fits(measurement, record, setup, line)
    for piece in instants(record, channels, setup.harmonics, line):
        fits.add(piece.spectra, piece.faults)
    ramp = Ramp(
        source=measurement.source,
        status=fits.status,
        warnings=(*map(as_notice, measurement.warnings), *_of_timeline(record, line), *fits.warnings()),
        basis=setup.basis,
        main_order=setup.main_order,
        skew=setup.skew,
        integrated=setup.integrated,
        timed=record.durations is not None,
        turns=fits.turns,
        noise=fits.noise,
        metadata=dict(measurement.metadata),
        stated_lag=options.current_lag or 0.0,
    )
    lag = eddy_lag(ramp, line)
    plateaus = tuple(plateau(ramp, line, rows) for rows in steady)
    return replace(ramp, lag=lag, plateaus=plateaus, warnings=(*ramp.warnings, *suspected_lag(ramp, lag)))


def _only_record(measurement: Measurement, setup: FitSetup) -> Record:
    source = measurement.source
    if not measurement.records:
        raise InputError(f"{source}: is a table of harmonics, and has no turns")
    if len(measurement.records) > 1 or len(setup.positions) > 1:
        raise InputError(f"{source}: positions: a ramp is analysed at one position of the probe; give each by itself")
    if setup.calibrating is not None:
        raise InputError(f"{source}: fit.calibrate: needs a steady field; calibrate with `coilbench fit` first")
    (record,) = measurement.records.values()
    if record.current is None:
        raise InputError(f"{source}: current: a ramp needs the current at each step, which the file lacks")
    forward = turning_forward(record)
    if (turns := max(forward.sum(), (~forward).sum())) < FEWEST_TURNS:
        raise InputError(
            f"{source}: turns: a ramp needs {FEWEST_TURNS} in one direction, and there are {turns}; use `coilbench fit`"
        )
    if record.steps < _FEWEST_STEPS:
        raise InputError(f"{source}: steps: a ramp needs {_FEWEST_STEPS} a turn, and there are {record.steps}")
    if record.durations is not None and not record.durations.min() > 0:
        turn = record.turns[record.durations.min(axis=1).argmin()]
        raise InputError(f"{source}: turn {turn}: a step takes no time, or less")
    return record


def _with_orders_chosen(
    measurement: Measurement, record: Record, channels: list[str], setup: FitSetup, line: Timeline
) -> FitSetup:
    """All turns get the orders that the strongest one shows."""
    pieces = instants(record, channels, setup.harmonics, line)
    spectra = (spectrum for piece in pieces for spectrum in piece.spectra.values())
    strongest = max(spectra, key=lambda spectrum: np.abs(spectrum.flux).max(), default=None)
    if strongest is None:
        return setup.with_orders(setup.main_order)
    (result,) = fit_spectra(setup, [(measurement, [strongest])])
    notes = tuple(warning for warning in result.warnings if warning.code == "orders-chosen")
    return replace(setup.with_orders(result.orders), notes=(*setup.notes, *notes))


def _of_timeline(record: Record, line: Timeline) -> Iterator[Notice]:
    if line.pause:
        unit = "turns" if record.durations is None else "s"
        text = (
            f"the current jumps from each turn to the next as in a pause of {line.pause:.3g} {unit}, which is counted"
        )
        yield Notice("time-uncertain", text)
    elif record.forward is not None and len(set(record.forward.tolist())) > 1:
        yield Notice(
            "time-uncertain", "the coil turns both ways, and the times leave out any pause in which it reverses"
        )
    moves = np.abs(np.diff(line.current)) > max(10 * line.current_noise, 1e-4 * np.abs(line.current).max())
    if not line.rate.any() and (moves[1:] & moves[:-1]).any():
        text = (
            "the current moves from turn to turn but never within one, as if it were read once a turn: the field is "
            "taken to move smoothly, and branches and lag are unknown. If the current does step, use `coilbench fit`"
        )
        yield Notice("current-uncertain", text)


class _Fits:
    """The fits so far, as arrays. Of each kind of warning, only the first is kept."""

    def __init__(self, measurement: Measurement, record: Record, setup: FitSetup, line: Timeline) -> None:
        count = len(record.turns)
        self._setup = setup
        self._steps = record.steps
        self._evidence = replace(measurement, records={}, warnings=())
        self._statuses = np.full(count, "", object)
        self._main_flux: Complex[np.ndarray, "turns"] = np.zeros(count, complex)
        self._forward = turning_forward(record)
        self._noises: list[np.ndarray] = []
        self._first: dict[Code, tuple[int, str]] = {}
        self._counts: Counter[Code] = Counter()
        self._faults: dict[int, str] = {}
        self.turns = Turns(
            number=record.turns,
            time=line.time,
            current=line.current,
            ramp_rate=line.rate,
            coefficients=np.full((count, 2, setup.orders), np.nan),
            uncertainty=np.full((count, 2, setup.orders), np.nan),
            alignment=np.full((count, 6), np.nan),
            fault=np.full(count, "", object),
        )

    def add(self, spectra: dict[int, Spectrum], faults: dict[int, str]) -> None:
        self._faults |= faults
        for row, cause in faults.items():
            self.turns.fault[row] = cause
        if not spectra:
            return
        batch = [(self._at(row), [spectrum]) for row, spectrum in spectra.items()]
        results = with_doubts(fit_spectra(self._setup, batch), self._setup, batch)
        absolute = np.abs(self._setup.sensitivity[:, self._setup.main_order - 1]).argmax()
        for (row, spectrum), result in zip(spectra.items(), results, strict=True):
            self._keep(row, result)
            self._main_flux[row] = spectrum.flux[absolute, self._setup.main_order - 1]
        self._noises.append(np.array(list(results[0].noise.values())))

    def _at(self, row: int) -> Measurement:
        return replace(self._evidence, metadata=self._evidence.metadata | {"current": float(self.turns.current[row])})

    def _keep(self, row: int, result: FitResult) -> None:
        turns, found = self.turns, result.alignment
        turns.coefficients[row] = result.coefficients
        turns.uncertainty[row] = result.uncertainty
        turns.alignment[row] = found.dx, found.dy, found.roll, found.u_dx, found.u_dy, found.u_roll
        self._statuses[row] = result.status
        if result.status != "ok":
            turns.fault[row] = f"the fit is {result.status}"
        for code, warning in {code_of(warning): warning for warning in result.warnings}.items():
            self._first.setdefault(code, (row, warning))
            self._counts[code] += 1

    @property
    def noise(self) -> dict[str, float]:
        if not self._noises:
            return {}
        return dict(zip(self._setup.channels, np.median(self._noises, axis=0).tolist(), strict=True))

    @property
    def _strong(self) -> np.ndarray:
        size = np.abs(self._main_flux)
        return np.asarray(size > _WEAK * size.max())

    @property
    def status(self) -> Status:
        """A few faulty turns leave the others sound."""
        statuses = set(self._statuses[self._strong])
        if not statuses or "unidentifiable" in statuses or self._slip or 2 * len(self._faults) > len(self._statuses):
            return "unidentifiable"
        return "not-converged" if "not-converged" in statuses else "ok"

    @property
    def _slip(self) -> int | None:
        """The first row from which on the main flux is turned by half a step or more."""
        main = np.s_[:, int(self._setup.skew), self._setup.main_order - 1]
        clear = self._strong & (np.abs(self.turns.coefficients[main]) > 5 * self._steps * self.turns.uncertainty[main])
        for forward in (True, False):
            rows = np.flatnonzero(clear & (self._forward == forward))
            flux = self._main_flux[rows]
            angle = np.angle((flux[1:] * flux[:-1].conj()) ** 2) / (2 * self._setup.main_order)
            jumps = np.flatnonzero(np.abs(angle) > np.pi / self._steps)
            if len(jumps):
                return int(rows[jumps[0] + 1])
        return None

    def warnings(self) -> Iterator[Notice]:
        number = self.turns.number
        if self._slip:
            text = (
                f"the field turns by a step or so at turn {number[self._slip]}, as if a reading was lost or doubled; "
                "the turns from there on are not to be trusted"
            )
            yield Notice("steps-slipped", text)
        for row, cause in sorted(self._faults.items())[:_TURNS_NAMED]:
            yield Notice("turn-left-out", f"turn {number[row]} is left out: {cause}")
        if (unnamed := len(self._faults) - _TURNS_NAMED) > 0:
            yield Notice("turn-left-out", f"{unnamed} more turns are left out; the table names them")
        fitted = len(number) - len(self._faults)
        for code, (row, text) in self._first.items():
            some = f"in {self._counts[code]} of {fitted} turns, such as turn {number[row]}: "
            yield Notice(code, text if text in self._setup.notes else some + text)
