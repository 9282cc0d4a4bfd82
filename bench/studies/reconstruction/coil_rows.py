"""A station's harmonics as rows, with the errors of its probe and of its place."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from bench.arrays import Complex, Float, Int
from bench.fields.orbit import in_frame
from bench.sensors.charge_flux import ChargeFlux
from bench.sensors.probe import outer_radius
from bench.sensors.sensitivity import as_pairs
from bench.studies.reconstruction.probe_errors import ProbeErrors, probe_errors
from bench.studies.reconstruction.rows import Cause, Rows, Scatter
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.task import Task, Tolerance
from bench.studies.reconstruction.wall import Amplitudes, Points, Wall

Flux = Complex[np.ndarray, "*sets channels harmonics"]

_WALL_ERROR = 7e-7
"""What the wall's finite steps leave of a flux, as a share of that which the main field would make at its order."""
_FIRST_SCATTER = 3e-7
_FIRST_SHIFT, _FIRST_ROLL, _FIRST_GAIN = 1e-5, 3e-7, 3e-7
"""First guesses at errors that were not stated, too small to matter unless the readings bear them out."""
_FREE = 0.01
"""The spread of a gain or of a roll in rad that the fit is to find."""
_NUDGE = 1e-6
_BENDS = 3e-3
"""Beyond an offset of this share of the wall's radius, its second order counts."""
_MOVES = {
    "x": lambda x, y, z: (1 + 0 * x, 0 * x, 0 * x),
    "y": lambda x, y, z: (0 * x, 1 + 0 * x, 0 * x),
    "axial_position": lambda x, y, z: (0 * x, 0 * x, 1 + 0 * x),
    "pitch": lambda x, y, z: (0 * x, z, -y),
    "yaw": lambda x, y, z: (z, 0 * x, -x),
}


class CoilReading:
    """One station before the wall.

    Args:
        size: that of the main field at the wall, in T.
    """

    def __init__(
        self,
        station: Station,
        wall: Wall,
        table: ChargeFlux,
        size: float,
        tolerances: Sequence[Tolerance],
    ) -> None:
        self.station = station
        self._wall, self._table, self._size = wall, table, size
        self._tolerances, self._free_scale = tolerances, False
        self.harmonics = min(wall.highest_order - 2, station.sensitivity.shape[1])
        self._classical = station.classical[:, : self.harmonics]
        self._used = station.measured[:, : self.harmonics] if station.setup.bench_in else self._classical
        self._observed = station.spectrum.flux[:, : self.harmonics]

    def moved(self, s: float) -> "CoilReading":
        """The same readings, as if taken at another arc length."""
        orbit, station = self._wall.orbit, self.station
        x, z, heading = (np.add(station.frame, orbit.at(s)) - orbit.at(station.s)).tolist()
        return self._of(replace(station, s=s, frame=(x, z, heading)))

    def with_free_scale(self) -> "CoilReading":
        """For where something else, such as an NMR probe, fixes the scale of all stations."""
        freed = copy(self)
        freed._free_scale = True
        return freed

    def in_field(self, field: Amplitudes) -> "CoilReading":
        """With the readings that a field would give."""
        flux = self.station.spectrum.flux.copy()
        flux[:, : self.harmonics] = self._read(np.tensordot(self._wall.strengths(field), self._table(self._places), 1))
        return self._of(replace(self.station, spectrum=replace(self.station.spectrum, flux=flux)))

    def _of(self, station: Station) -> "CoilReading":
        return CoilReading(station, self._wall, self._table, self._size, self._tolerances)

    @property
    def _places(self) -> Points:
        """Of the charges, in the probe's frame before its roll."""
        place = self.station.place
        return np.asarray(in_frame(self._wall.places, *self.station.frame) - np.array([[place.dx], [place.dy], [0.0]]))

    def _read(self, of_wires: Flux) -> Flux:
        """From the flux through the station's `probe` to the harmonics of its signal."""
        station, order = self.station, np.arange(1, of_wires.shape[-1] + 1)
        flux = of_wires * (station.place.gain * np.exp(1j * order * station.place.roll))
        if station.setup.probe is None:
            of_loop = station.probe.sensitivity(self.harmonics, station.setup.basis.reference_radius)
            return flux[..., : self.harmonics] * (station.sensitivity[:, : self.harmonics] / of_loop)
        read = flux[..., : self.harmonics]
        for alias in order[order > (station.steps or np.inf) / 2]:
            if station.steps and 1 <= station.steps - alias <= self.harmonics:
                read[..., station.steps - alias - 1] += flux[..., alias - 1].conj()
        return read

    def _as_rows(self, flux: Flux) -> Float[np.ndarray, "*sets rows"]:
        return np.asarray(as_pairs(flux[..., self._used]).reshape(*flux.shape[:-2], -1))

    def _of_each_part(self, values: Float[np.ndarray, "channels harmonics"]) -> Float[np.ndarray, "rows"]:
        return values[:, : self.harmonics][self._used].repeat(2)

    @property
    def orders(self) -> Int[np.ndarray, "rows"]:
        return 1 + self._of_each_part(np.indices(self._used.shape)[1])

    def as_field(self, rows: Float[np.ndarray, "rows"]) -> Complex[np.ndarray, "harmonics"]:
        """Values for its rows, as harmonics in T."""
        flux = np.zeros(self._used.shape, complex)
        flux[self._used] = rows.reshape(-1, 2) @ [1, 1j]
        return self.station.as_field(flux)

    @cached_property
    def _plain_rows(self) -> Rows:
        wall, spectrum = self._wall, self.station.spectrum
        slopes = wall.by_mode(self._as_rows(self._read(self._table(self._places))))
        uniform = slopes.reshape(len(wall.patterns), len(wall.s), -1, 2).sum(axis=1)
        response = np.sum(uniform**2, axis=-1).max(axis=0).repeat(2) * self._size**2
        noise = self._of_each_part(spectrum.sigma) ** 2
        low = self.orders <= self.station.setup.main_order
        other = ~self._of_each_part(self._classical)
        scatter = {
            Scatter("main_harmonic", _FIRST_SCATTER): _FIRST_SCATTER**2 * response * (low & ~other),
            Scatter("higher_harmonics", _FIRST_SCATTER): _FIRST_SCATTER**2 * response * (~low & ~other),
        }
        if other.any():
            scatter[Scatter("other_channels", _FIRST_SCATTER)] = _FIRST_SCATTER**2 * response * other
        if not spectrum.noise_dof:
            scatter[Scatter("coil_noise", _FIRST_SCATTER)], noise = (
                noise * (_FIRST_SCATTER**2 * response / noise).min(),
                0 * noise,
            )
        return Rows(slopes, self._as_rows(self._observed), noise + _WALL_ERROR**2 * response, scatter, {})

    @cached_property
    def _probe_errors(self) -> ProbeErrors | None:
        return probe_errors(self.station, self.harmonics)

    def rows(self, field: Amplitudes | None = None) -> Rows:
        """With a first fit of the field, also what an error of the station's place would do."""
        rows, name = self._plain_rows, self.station.name
        flux, causes = self._observed, {}
        if field is not None:
            strengths = self._wall.strengths(field)
            of_wires = np.tensordot(strengths, self._table(self._places), 1)
            flux, causes = self._read(of_wires), self._of_place(strengths, of_wires)
        causes |= dict(self._of_signal(flux))
        if self._probe_errors:
            shared, own, variances = (each[self._used] for each in self._probe_errors.in_signal(flux))
            causes[Cause("imperfections")] = shared.reshape(len(rows.values), -1)
            causes[Cause("imperfections", name)] = own.reshape(len(rows.values), -1)
            rows = rows._replace(variances=rows.variances + variances.ravel())
        return rows._replace(causes=causes)

    def _of_signal(self, flux: Flux) -> Iterator[tuple[Cause, Float[np.ndarray, "rows parts"]]]:
        station = self.station
        by_gain, by_roll = self._as_rows(flux), self._as_rows(1j * np.arange(1, self.harmonics + 1) * flux)
        yield Cause("station_gain", station.name, _FIRST_GAIN), _FIRST_GAIN * by_gain[:, None]
        yield Cause("station_roll", station.name, _FIRST_ROLL), _FIRST_ROLL * by_roll[:, None]
        if station.setup.reference not in (None, station.position):
            yield Cause("position_gain_and_roll", station.position), _FREE * np.column_stack([by_gain, by_roll])
        if self._free_scale:
            yield Cause("coil_gain"), _FREE * by_gain[:, None]

    def _of_place(
        self, strengths: Float[np.ndarray, "charges"], here: Flux
    ) -> dict[Cause, Float[np.ndarray, "rows parts"]]:
        places, name = self._places, self.station.name

        def slope(move: str) -> Float[np.ndarray, "rows 1"]:
            there = np.tensordot(strengths, self._table(places - _NUDGE * np.array(_MOVES[move](*places))), 1)
            return self._as_rows(self._read((there - here) / _NUDGE))[:, None]

        def bend(angle: float) -> Float[np.ndarray, "rows 1"]:
            step = _BENDS * self._wall.section.radius
            shift = step * np.array([[np.cos(angle)], [np.sin(angle)], [0]])
            both = np.tensordot(strengths, self._table(places + shift) + self._table(places - shift), 1)
            return self._as_rows(self._read((both - 2 * here) / step**2))[:, None]

        slopes = {move: slope(move) for move in {"x", "y", "axial_position", *(each.name for each in self._tolerances)}}
        guess = _FIRST_SHIFT * self._wall.section.radius
        causes = {
            Cause("station_offset", name, guess): guess * np.hstack([slopes["x"], slopes["y"]]),
            Cause("station_s", name, guess): guess * slopes["axial_position"],
        }
        for number, (move, size, shared) in enumerate(self._tolerances):
            causes[Cause(f"{move} {number}", "" if shared else name, moves_all=shared)] = size * slopes[move]
        offset = max((each.size for each in self._tolerances if each.name in ("x", "y") and each.shared), default=0.0)
        if offset > _BENDS * self._wall.section.radius:
            causes[Cause("the square of the offset", moves_all=True)] = offset**2 * np.hstack(
                [bend(0.0), bend(np.pi / 4)]
            )
        return causes


def coil_readings(task: Task, wall: Wall, stations: Sequence[Station], size: float) -> list[CoilReading]:
    tables: dict[object, ChargeFlux] = {}
    for station in stations:
        if station.setup not in tables:
            clearance = min(
                0.85 * (wall.section.radius - wall.reach), wall.section.radius - outer_radius(station.probe.wires)
            )
            farthest = 1.1 * (np.ptp(wall.s) + wall.section.perimeter)
            tables[station.setup] = ChargeFlux(station.probe, wall.highest_order + 2, clearance, farthest)
    return [CoilReading(each, wall, tables[each.setup], size, task.tolerances) for each in stations]
