"""A magnet, a nominal probe at its positions, and the parameters by which the real probe differs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real, Scalar, namespace
from bench.errors import InputError, bad_key
from bench.fields.field import Field
from bench.inference.distributions import Distribution
from bench.inference.parameters import Parameter
from bench.notices import Notice
from bench.pytrees import STATIC, pytree
from bench.sensors.corrections import CalibrationError
from bench.sensors.imperfections import SECTION_NODES, Geometry, Wave
from bench.sensors.probe import GAIN, Places, Pose, Probe
from bench.sensors.quadrature import Quadrature
from bench.sensors.readout import Readout, at_each_trigger
from bench.sensors.rotating_coil import RotatingCoil

NOISE, QUANTISATION = "noise", "quantisation"
"""The names of the two imperfections that add to each reading."""
CALIBRATION = "calibration"
_POINTS = 2**16
"""Field points in one vectorised pass."""

Values = Sequence[Float[Array, "#draws #positions #turns *parts"]]
"""A value for each imperfection. Along an axis of length 1 it does not vary, and what follows is computed once."""
ByImperfection = dict[int, Array]
"""Something for some of a bench's imperfections, by their index."""


def distribution(imperfection: Parameter) -> Distribution:
    assert isinstance(imperfection.prior, Distribution)
    return imperfection.prior


def is_random(imperfection: Parameter) -> bool:
    return imperfection.role == "uncertain"


def is_geometric(imperfection: Parameter) -> bool:
    """Whether it acts before the flux integral."""
    return imperfection.path[0] == "geometry"


def is_white(imperfection: Parameter) -> bool:
    return imperfection.name in (NOISE, QUANTISATION)


def misalignment_by(imperfection: Parameter) -> Float[np.ndarray, "3 parts"]:
    """What each of its parts adds to the true d_x, d_y and roll."""
    if imperfection.name == "offset":
        return np.eye(3)[:, :2]
    if imperfection.name == "roll":
        return np.eye(3)[:, 2:]
    return np.zeros((3, distribution(imperfection).expectation.size))


def _with_error(stated: Any, imperfection: Parameter, error: Real) -> Any:
    """An entry of `Geometry` or `Readout`, with the value of an imperfection added to the leaf that it names."""
    if stated is None:
        return error
    if isinstance(stated, CalibrationError):
        return stated._replace(amounts=stated.amounts + error)
    if not isinstance(stated, tuple):
        return stated + error
    xp, number = namespace(stated, error), int(imperfection.path[2])
    wave = stated[number]
    of_phases = -wave.amplitudes.ndim
    if imperfection.index is not None:  # Its phase is known.
        error = xp.stack([error, xp.zeros_like(error)], axis=of_phases)
    wave = replace(wave, amplitudes=xp.moveaxis(wave.amplitudes + error, of_phases, 0))
    return (*stated[:number], wave, *stated[number + 1 :])


@pytree
@dataclass(frozen=True, kw_only=True)
class Bench:
    """Every number that is not STATIC may be traced.

    Attributes:
        magnet: its field.
        places: of each position, in the magnet's frame.
        imperfections: leaves of a `RotatingCoil`, each with a `Distribution`, and named by its line in a budget.
            An "uncertain" one is drawn, and a "known" one stays at its mean.
        waves: by their key in `Geometry` or `Readout`, the oscillations whose amplitudes are among the imperfections.
        calibration: where the probe has one, the causes of its error. Their amounts are among the imperfections.
        turn_time, coil_of_loop, samples: as in `RotatingCoil`.
    """

    magnet: Field
    probe: Probe
    places: Places
    imperfections: tuple[Parameter, ...]
    waves: dict[str, tuple[Wave, ...]]
    turn_time: Scalar
    calibration: CalibrationError | None = None
    coil_of_loop: tuple[int, ...] = field(metadata=STATIC)
    steps: int = field(metadata=STATIC)
    turns: int = field(metadata=STATIC)
    samples: int = field(metadata=STATIC)
    quadrature: Quadrature = field(metadata=STATIC)

    def coil(self, place: Float[Array, "*batch 4"], errors: Mapping[int, Array]) -> RotatingCoil:
        """The sensor at a place, with values for some of the imperfections, by their index. All may be batches."""
        stated: dict[str, Any] = {"calibration": self.calibration}
        for index, error in errors.items():
            key = self.imperfections[index].path[1]
            own = at_each_trigger(error, self.steps) if key == "encoder_jitter" else error
            stated[key] = _with_error(stated.get(key, self.waves.get(key)), self.imperfections[index], own)
        return RotatingCoil(
            probe=self.probe,
            pose=Pose(*(place[..., column] for column in range(GAIN))),
            gain=place[..., GAIN],
            geometry=Geometry(**{key: value for key, value in stated.items() if key in Geometry._fields}),
            readout=Readout(**{key: value for key, value in stated.items() if key in Readout._fields}),
            turn_time=self.turn_time,
            coil_of_loop=self.coil_of_loop,
            steps=self.steps,
            samples=self.samples,
            quadrature=self.quadrature,
        )

    def reach(self, *names: str) -> Scalar:
        """The size that these imperfections together will hardly exceed."""
        return sum(distribution(each).reach for each in self.imperfections if each.name in names)

    @property
    def points(self) -> int:
        """How often the field is evaluated for one turn."""
        filaments = SECTION_NODES**2 if any(each.name == "winding_section" for each in self.imperfections) else 1
        return len(self.coil_of_loop) * filaments * math.prod(self.quadrature) * self.samples

    @property
    def batch(self) -> int:
        """How many turns to integrate at once."""
        return max(1, _POINTS // self.points)

    @property
    def states_imperfections(self) -> bool:
        """Whether more than noise and a calibration is stated. A fit then weights every channel by it all."""
        return any(each.name not in (NOISE, CALIBRATION) for each in self.imperfections)

    @property
    def turns_differ(self) -> bool:
        """Whether they do by more than white noise."""
        drawn = [each for each in self.imperfections if is_random(each) and not is_white(each)]
        return any(distribution(each).per == "turn" for each in drawn)

    @property
    def means(self) -> Values:
        """The expectation of each imperfection, as one draw."""
        return [distribution(each).expectation[None, None, None] for each in self.imperfections]

    def means_but(self, chosen: Mapping[int, Array]) -> Values:
        return [chosen.get(index, mean) for index, mean in enumerate(self.means)]

    def misalignment(self, values: Values, position: int) -> Float[Array, "#draws 3"]:
        """What the imperfections add to the true d_x, d_y and roll at one position, over the turns."""
        total: Array = np.zeros((1, 3))
        for imperfection, value in zip(self.imperfections, values, strict=True):
            if (effect := misalignment_by(imperfection)).any():
                own = value[:, min(position, value.shape[1] - 1)].mean(axis=1)
                total = total + own.reshape(len(own), -1) @ effect.T
        return total


class Experiment(NamedTuple):
    """A bench, with the names of its parts and what is known of its integrator."""

    name: str
    bench: Bench
    positions: tuple[str, ...]
    channels: tuple[str, ...]
    noise: Float[np.ndarray, "channels"]
    """The standard deviation of one step's reading in V s."""
    quanta: Float[np.ndarray, "channels"]
    """The resolution of one step's reading in V s; 0 if it has none."""
    warnings: tuple[Notice, ...]
    """What is doubtful about the magnet's field on the probe's path."""

    def error(self, key: str, cause: str) -> InputError:
        return bad_key(self.name, key, cause)
