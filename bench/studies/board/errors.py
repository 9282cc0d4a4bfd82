"""The errors of a board's results, to first order, through the simulation and the fit that every study uses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.differences import STEP, rough_derivative
from bench.fields.basis import Basis
from bench.fields.convert import convert
from bench.fields.expansion import unit_coefficients
from bench.fields.multipoles import Multipoles
from bench.inference.batch import mixing_matrix
from bench.inference.parameters import Parameter
from bench.sensors.channel_choice import classical_channels
from bench.sensors.circles import circles_for
from bench.sensors.multipole_flux import EXACT, flux_series, shaft_of, sizes_at
from bench.sensors.probe import Pose
from bench.sensors.sensitivity import real_rows
from bench.studies.board.board import CONDENSED_LOOPS, Board
from bench.studies.board.task import BoardTask, Station
from bench.studies.design.targets import TotalErrors
from bench.studies.fit.linearised import Linearised
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.simulation.bench import NOISE, distribution
from bench.studies.simulation.sampling import sampled
from bench.studies.uncertainty.by_differences import ROUGH
from bench.studies.uncertainty.effects import covariances, signal_errors
from bench.studies.uncertainty.outputs import LinearErrors, output_matrix, true_outputs
from bench.studies.uncertainty.slopes import Slopes, slopes_of

LEAKAGE = "side bands through imperfect bucking"
_ROUGH_RESPONSE = 1e-4
"""Of each multipole. It changes the weights a little, and no bias."""
_LIKE_ANOTHER_FIELD = ("offset", "roll", "board_scale")
"""What no signal can tell from a change of the field."""


class Budget(NamedTuple):
    """`sources` names each row of the errors' `variances`."""

    errors: TotalErrors
    sources: tuple[str, ...]

    def of(self, *sources: str) -> TotalErrors:
        """The part that some sources make, without the bias."""
        return TotalErrors(0 * self.errors.bias, self.errors.variances[np.isin(self.sources, sources)])


def floor_of(budget: Budget, station: Station) -> TotalErrors:
    """The errors that no winding and no fit could avoid."""
    found = {"offset": station.setup.free_offset, "roll": station.setup.free_roll}
    return budget.of(*(source for source in _LIKE_ANOTHER_FIELD if not found.get(source)))


def with_board(task: BoardTask, station: Station, board: Board) -> Station:
    """The station with the `condensed` loops of another board of the same layout and layers."""
    experiment, setup = station
    bench, circuit = experiment.bench, board.circuit
    probe = circuit.loaded(board.condensed(), task.input_resistance)
    thermal = circuit.thermal_noise(task.temperature, bench.turn_time / bench.steps)
    noise = np.hypot([task.integrator_noise[channel] for channel in board.layout.channels], thermal)
    bench = replace(
        bench,
        probe=probe,
        coil_of_loop=tuple(np.arange(len(board.centres)).repeat(CONDENSED_LOOPS).tolist()),
        imperfections=tuple(_with_noise(each, noise) if each.name == NOISE else each for each in bench.imperfections),
    )
    sensitivity = np.asarray(probe.sensitivity(setup.orders, setup.basis.reference_radius))
    experiment = experiment._replace(bench=sampled(bench, task.curvature), noise=noise)
    return Station(experiment, replace(setup, probe=probe, sensitivity=sensitivity))


def _with_noise(imperfection: Parameter, noise: Float[np.ndarray, "channels"]) -> Parameter:
    prior = distribution(imperfection)
    return replace(imperfection, prior=replace(prior, sigma=np.broadcast_to(noise[:, None], prior.sigma.shape)))


@dataclass(frozen=True)
class Forecast:
    """A station's signal to first order in its imperfections, to be analysed in either of two ways.

    A `rough` one is good enough to compare boards by, and far quicker.
    """

    task: BoardTask
    station: Station
    rough: bool = False

    @cached_property
    def _slopes(self) -> Slopes:
        return slopes_of(self.station.experiment.bench, self.station.setup.harmonics, self.rough)

    @cached_property
    def _signal_errors(self) -> SignalErrors:
        return signal_errors(self.station.experiment.bench, self._slopes, home=0)

    def fitted(self) -> Budget:
        """As `fit` analyses the signal, with every channel weighted by the stated imperfections."""
        sigma = np.asarray(self._slopes.sigma)
        return self._budget(self.station.setup.basis, sigma, np.asarray(self._signal_errors.whitening(sigma)))

    def classical(self) -> Budget:
        """With the labs' rule for the channels, and without the bend."""
        setup, sigma = self.station.setup, np.asarray(self._slopes.sigma)
        chosen = classical_channels(setup.sensitivity, setup.main_order, np.isfinite(sigma))
        return self._budget(replace(setup.basis, curvature=0.0), np.where(chosen, sigma, np.inf), whitening=None)

    def _budget(self, basis: Basis, sigma: np.ndarray, whitening: np.ndarray | None) -> Budget:
        """The fit is taken one step from the truth."""
        bench, setup, magnet = self.station.experiment.bench, self.station.setup, self.task.magnet
        truth = np.asarray(convert(magnet.coefficients, magnet.basis, basis, setup.orders))
        start, free = truth * ~setup.assumed, ~setup.assumed.ravel()
        jacobian, modelled = self._model(Multipoles(basis, start), free)
        misfit = self._slopes.rows[0] - modelled
        fit = Linearised(np.column_stack([jacobian, misfit]), _priors(setup, jacobian.shape[1]), sigma, whitening)

        by_rows = output_matrix(free, setup.parameters, positions=1, home=0) @ fit.sensitivity
        shares = covariances(bench, self._slopes.by_imperfection, by_rows[:, None], home=0)
        leakage = (by_rows * self._signal_errors.leakage) @ by_rows.T
        linear = LinearErrors.of(
            truth=true_outputs(truth, np.zeros(3), bench, home=0),
            fitted=np.pad(start.ravel(), (0, 3)) + by_rows @ misfit,
            shares=np.concatenate([shares, [leakage]]),
            basis=basis,
            main=(int(self.task.skew), setup.main_order - 1),
        )
        return Budget(
            TotalErrors.of(linear, self.task.ellipse), (*(each.name for each in bench.imperfections), LEAKAGE)
        )

    def _model(self, field: Multipoles, free: Bool[np.ndarray, "2*orders"]) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the rows by what is fitted, and the rows that the fit expects in this field."""
        setup, probe = self.station.setup, self.station.experiment.bench.probe
        curvature = float(field.basis.curvature)
        shaft = shaft_of(probe, Pose(), curvature)

        def rows(magnet: Multipoles, pose: Pose, sizes: np.ndarray, tolerance: float) -> np.ndarray:
            series = flux_series(magnet, probe, pose, circles_for(sizes, curvature, shaft, tolerance))
            padding = [(0, 0)] * (series.ndim - 1) + [(0, setup.harmonics)]
            return real_rows(np.pad(series, padding)[..., 1 : setup.harmonics + 1])

        each = Multipoles(field.basis, unit_coefficients(setup.orders))
        by_coefficient = rows(each, Pose(), np.ones(setup.orders), _ROUGH_RESPONSE if self.rough else EXACT)
        sizes = sizes_at(field, shaft.radius)

        def moved(steps: np.ndarray) -> np.ndarray:
            dx, dy, roll = np.multiply.outer(steps, np.diag([shaft.radius, shaft.radius, 1.0])).transpose(2, 0, 1)
            return rows(field, Pose(dx, dy, roll), sizes, ROUGH if self.rough else EXACT)

        by_place = rough_derivative(moved, STEP / setup.orders) / np.array([shaft.radius, shaft.radius, 1.0])[:, None]
        by_alignment = by_place.T @ mixing_matrix(setup.parameters, 1)[0, :3]
        return np.hstack([by_coefficient[free].T, by_alignment]), rows(field, Pose(), sizes, EXACT)


def _priors(setup: FitSetup, parts: int) -> Float[np.ndarray, "priors parts+1"]:
    """As `Linearised` takes them. The alignment is the last of the parts."""
    columns = np.eye(parts + 1)[parts - len(setup.parameters) : parts]
    weighted = [column / each.prior.sigma for column, each in zip(columns, setup.parameters, strict=True) if each.prior]
    return np.reshape(weighted, (-1, parts + 1))
