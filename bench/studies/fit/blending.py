"""The paper's method: blend three measurements along the ellipse, then take the Fourier integral.

The paper tunes the gain and roll of the outer measurements by hand. Here they are fitted where the coils overlap.
"""

from dataclasses import replace

import numpy as np

from bench.errors import InputError
from bench.fields.convert import conversion_matrix
from bench.fields.ellipse import ellipse_points, fourier_coefficients
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.result import Alignment, FitResult
from bench.studies.fit.setup import Problem

_LOCAL_ORDERS = 10
"""Orders kept of each measurement, as in the paper: higher ones blow up outside the coil's circle."""
_SAMPLES = 720


def local_field(harmonics: np.ndarray, w: np.ndarray, roll: float, gain: float) -> np.ndarray:
    """B_y + i B_x at w = (x + iy) / R from the coil's axis, from the complex harmonics that the coil saw."""
    turn = np.exp(-1j * roll)
    return turn / gain * np.polynomial.polynomial.polyval(turn * w, harmonics)


class Blend:
    """The geometry of a blend. Points are complex, in m; position 0 is the left one and 1 the centre."""

    def __init__(self, problem: Problem) -> None:
        if len(problem.positions) != 3 or problem.basis.semi_axes is None:
            raise InputError('fit.method: "blending" needs magnet.semi_axes and exactly three positions')
        self.problem, self.order = problem, np.argsort(problem.places[:, 0])
        self.names, self.places = [problem.names[k] for k in self.order], problem.places[self.order]
        if problem.reference not in (None, self.names[1]):
            raise InputError(f"fit.reference_position: blending ties the others to the middle one, '{self.names[1]}'")
        sagitta = problem.probe.length**2 * problem.basis.curvature / 24 if problem.probe else 0.0
        self.centres = self.places[:, 0] + sagitta + 1j * self.places[:, 1]
        self.psi = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
        x, y = ellipse_points(problem.basis.semi_axes, _SAMPLES)
        self.ellipse = x + 1j * y

    def field(self, harmonics: np.ndarray, position: int, points: np.ndarray, roll: float, gain: float) -> np.ndarray:
        """B_y + i B_x from one position's coil-frame harmonics."""
        return local_field(
            harmonics, (points - self.centres[position]) / self.problem.basis.reference_radius, roll, gain
        )

    def overlap(self, outer: int) -> np.ndarray:
        """Points that both an outer coil and the central one enclose."""
        radius, span = self.problem.coil_radius, self.centres[outer] - self.centres[1]
        if abs(span) >= 2 * radius:
            raise InputError(f"positions.{self.names[outer]}: its coil does not overlap that of '{self.names[1]}'")
        half_axes = radius - abs(span) / 2, np.sqrt(radius**2 - abs(span) ** 2 / 4)
        ring = half_axes[0] * np.cos(self.psi[::30]) + 1j * half_axes[1] * np.sin(self.psi[::30])
        return self.centres[1] + span / 2 + 0.7 * ring * span / max(abs(span), 1e-300)

    def tie(self, harmonics: np.ndarray, outer: int) -> tuple[float, float]:
        """The roll and gain that make an outer measurement agree with the central one in their overlap."""
        points, (roll, gain) = self.overlap(outer), self.places[outer, 2:]
        target = self.field(harmonics[1], 1, points, *self.places[1, 2:])
        turns = np.arange(1, harmonics.shape[1] + 1)
        for _ in range(8):
            field = self.field(harmonics[outer], outer, points, roll, gain)
            slopes = np.stack([self.field(-1j * turns * harmonics[outer], outer, points, roll, gain), -field / gain])
            step = np.linalg.lstsq(slopes.view(float).T, (target - field).view(float))[0]
            roll, gain = roll + step[0], gain + step[1]
        return roll, gain

    def central_weight(self, outer: int) -> np.ndarray:
        """Along the ellipse: 0 until 3/4 of the way to where it leaves the outer coil, rising to 1 at the top."""
        from_tip = np.arccos(np.clip(np.cos(self.psi) * (outer - 1), 0, 1))
        outside = np.abs(self.ellipse - self.centres[outer]) > self.problem.coil_radius
        first = 0.75 * from_tip[outside].min(initial=np.pi / 2)
        p = np.clip((from_tip - first) / (np.pi / 2 - first), 0, 1)
        return 3 * p**2 - 2 * p**3

    def __call__(self, harmonics: np.ndarray) -> np.ndarray:
        """Straight elliptic (B, A), then roll and gain on the left and on the right, from harmonics (3, orders)."""
        central = self.field(harmonics[1], 1, self.ellipse, *self.places[1, 2:])
        field = central.copy()
        ties: list[float] = []
        for outer in (0, 2):
            ties += self.tie(harmonics, outer)
            own = self.field(harmonics[outer], outer, self.ellipse, *ties[-2:])
            field += (1 - self.central_weight(outer)) * (own - central)
        elliptic = fourier_coefficients(field, self.problem.orders)
        return np.concatenate([elliptic.real, elliptic.imag, ties])


def fit_by_blending(problem: Problem, observed: Observed) -> FitResult:
    """The blended field of one measurement in the problem's basis, with the noise propagated through every step."""
    blend, orders = Blend(problem), problem.orders
    model = model_of(replace(problem, basis=replace(problem.basis, curvature=0.0)), orders)
    seen, sigma = (part[0, blend.order] for part in coil_frame(model, observed))
    local, sigma = seen[:, :_LOCAL_ORDERS], sigma[:, :_LOCAL_ORDERS]
    if np.isnan(local).any():
        raise InputError(f"fit.method: blending needs every order up to {local.shape[1]} from every position")
    values = blend(local)
    nudges = np.diag(sigma.ravel()).reshape(-1, *local.shape) * 1e-2
    root = np.array([blend(local + part * nudge) - values for nudge in nudges for part in (1, 1j)]).T / 1e-2
    root = root if observed.noise_dof[0] else root * np.nan
    straight = replace(problem.basis, kind="elliptic", curvature=0.0)
    matrix = conversion_matrix(straight, problem.basis, orders)
    ties = zip(values[-4:].reshape(2, 2), np.linalg.norm(root[-4:], axis=1).reshape(2, 2), strict=True)
    positions = {
        name: Alignment(place[0], place[1], place[2] - problem.alignment[2], place[3])
        for name, place in zip(blend.names, blend.places.tolist(), strict=True)
    }
    for name, ((roll, gain), (u_roll, u_gain)) in zip(blend.names[::2], ties, strict=True):
        positions[name] = positions[name]._replace(
            roll=roll - problem.alignment[2], gain=gain, u_roll=u_roll, u_gain=u_gain
        )
    return FitResult(
        "",
        "ok",
        (f"blending keeps {local.shape[1]} orders of each position; its uncertainties leave out the error of that",),
        problem.basis,
        problem.main_order,
        (matrix @ values[:-4]).reshape(2, -1),
        matrix @ root[:-4] @ root[:-4].T @ matrix.T,
        alignment=Alignment(*problem.alignment),
        positions=positions,
        coil_frame=np.array([seen[1].real, seen[1].imag]),
    )
