"""The paper's method: blend three measurements along the ellipse, then take the Fourier integral.

The paper tunes the gain and roll of the outer measurements by hand. Here they are fitted where the coils overlap.
"""

from dataclasses import replace

import numpy as np

from bench.arrays import Complex, Float
from bench.errors import InputError
from bench.fields.convert import conversion_matrix
from bench.fields.ellipse import ellipse_points, fourier_coefficients
from bench.inference.least_squares import factorise
from bench.inference.propagation import covariance_from
from bench.notices import Notice
from bench.sensors.probe import GAIN, OFFSET, ROLL
from bench.studies.fit.findings import NOISE_ONLY, UncertaintyScope
from bench.studies.fit.observed import CoilFrame, Observed, coil_frame
from bench.studies.fit.result import Alignment, FitResult
from bench.studies.fit.setup import FitSetup

_LOCAL_ORDERS = 10
"""Orders kept of each measurement, as in the paper: higher ones blow up outside the coil's circle."""
_SAMPLES = 720
_LEFT, _MIDDLE, _RIGHT = range(3)
_TIES = 4
"""The roll and the gain of each outer position."""

Points = Complex[np.ndarray, "points"]
Local = Complex[np.ndarray, "3 orders"]
"""The harmonics that the coil saw at each position, from left to right."""


def local_field(harmonics: Complex[np.ndarray, "orders"], w: np.ndarray, roll: float, gain: float) -> np.ndarray:
    """B_y + i B_x at w = (x + iy) / R from the coil's axis, from the complex harmonics that the coil saw."""
    turn = np.exp(-1j * roll)
    return turn / gain * np.polynomial.polynomial.polyval(turn * w, harmonics)


class Blend:
    """The geometry of a blend. Points are complex, in m."""

    def __init__(self, setup: FitSetup) -> None:
        if len(setup.positions) != 3 or setup.basis.semi_axes is None:
            raise InputError('fit.method: "blending" needs magnet.semi_axes and exactly three positions')
        self.setup = setup
        self.left_to_right = np.argsort(setup.places[:, 0])
        self.names = [setup.names[index] for index in self.left_to_right]
        self.places = setup.places[self.left_to_right]
        if setup.reference not in (None, middle := self.names[_MIDDLE]):
            raise InputError(f"fit.reference_position: blending ties the others to the middle one, '{middle}'")
        mean_sagitta = setup.sagitta / 3
        self.centres = self.places[:, OFFSET] @ [1, 1j] + mean_sagitta
        self.psi = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
        wide, high = map(float, setup.basis.semi_axes)
        x, y = ellipse_points((wide, high), _SAMPLES)
        self.ellipse = x + 1j * y
        straight = replace(setup.basis, kind="elliptic", curvature=0.0)
        self.to_basis = conversion_matrix(straight, setup.basis, setup.orders)

    def local(self, observed: Observed) -> CoilFrame:
        """The orders that are kept, with the positions from left to right."""
        return CoilFrame(*(part[:, self.left_to_right, :_LOCAL_ORDERS] for part in coil_frame(self.setup, observed)))

    def _field(self, harmonics: np.ndarray, position: int, points: Points, roll: float, gain: float) -> Points:
        """B_y + i B_x from one position's coil-frame harmonics."""
        w = (points - self.centres[position]) / float(self.setup.basis.reference_radius)
        return local_field(harmonics, w, roll, gain)

    def _middle_field(self, local: Local, points: Points) -> Points:
        return self._field(local[_MIDDLE], _MIDDLE, points, self.places[_MIDDLE, ROLL], self.places[_MIDDLE, GAIN])

    def _overlap(self, outer: int) -> Points:
        """Points that both an outer coil and the middle one enclose."""
        radius, span = self.setup.coil_radius, self.centres[outer] - self.centres[_MIDDLE]
        if abs(span) >= 2 * radius:
            cause = f"its coil does not overlap that of '{self.names[_MIDDLE]}'"
            raise InputError(f"positions.{self.names[outer]}: {cause}")
        along, across = radius - abs(span) / 2, np.sqrt(radius**2 - abs(span) ** 2 / 4)
        ring = along * np.cos(self.psi[::30]) + 1j * across * np.sin(self.psi[::30])
        return self.centres[_MIDDLE] + span / 2 + 0.7 * ring * span / max(abs(span), 1e-300)

    def _tie(self, local: Local, outer: int) -> tuple[float, float]:
        """The roll and gain that make an outer measurement agree with the middle one in their overlap."""
        points = self._overlap(outer)
        target = self._middle_field(local, points)
        roll, gain = self.places[outer, ROLL], self.places[outer, GAIN]
        orders = np.arange(1, local.shape[1] + 1)
        for _ in range(8):
            field = self._field(local[outer], outer, points, roll, gain)
            by_roll = self._field(-1j * orders * local[outer], outer, points, roll, gain)
            jacobian = np.stack([by_roll, -field / gain]).view(float).T
            step = factorise(jacobian, (target - field).view(float))[0].step
            roll, gain = roll + step[0], gain + step[1]
        return roll, gain

    def _middle_weight(self, outer: int) -> Float[np.ndarray, "points"]:
        """Along the ellipse: 0 until 3/4 of the way to where it leaves the outer coil, rising to 1 at the top."""
        from_tip = np.arccos(np.clip(np.cos(self.psi) * (outer - _MIDDLE), 0, 1))
        outside = np.abs(self.ellipse - self.centres[outer]) > self.setup.coil_radius
        first = 0.75 * from_tip[outside].min(initial=np.pi / 2)
        p = np.clip((from_tip - first) / (np.pi / 2 - first), 0, 1)
        return 3 * p**2 - 2 * p**3

    def __call__(self, local: Local) -> Float[np.ndarray, "2*orders+4"]:
        """(B, A) in the setup's basis, and then the roll and the gain on the left and on the right."""
        middle = self._middle_field(local, self.ellipse)
        field = middle.copy()
        ties: list[float] = []
        for outer in (_LEFT, _RIGHT):
            roll, gain = self._tie(local, outer)
            own = self._field(local[outer], outer, self.ellipse, roll, gain)
            field += (1 - self._middle_weight(outer)) * (own - middle)
            ties += [roll, gain]
        elliptic = fourier_coefficients(field, self.setup.orders)
        return np.r_[self.to_basis @ np.r_[elliptic.real, elliptic.imag], ties]

    def slopes(self, local: Local) -> Float[np.ndarray, "2*orders+4 3 local_orders 2"]:
        """The derivatives of a blend by the real and imaginary part of each harmonic, by central differences."""
        size = 1e-8 * np.abs(local).max()
        nudges = size * np.eye(2 * local.size).view(complex).reshape(-1, *local.shape)
        differences = np.array([self(local + nudge) - self(local - nudge) for nudge in nudges])
        return differences.T.reshape(-1, *local.shape, 2) / (2 * size)


def fit_by_blending(setup: FitSetup, observed: Observed) -> FitResult:
    """The blended field of one measurement in the setup's basis, with the noise propagated through every step."""
    blend = Blend(setup)
    local, sigma = (part[0] for part in blend.local(observed))
    if np.isnan(local).any():
        raise InputError(f"fit.method: blending needs every order up to {local.shape[1]} from every position")
    values = blend(local)
    variance = sigma[..., None] ** 2 if observed.noise_dof[0] else np.nan
    covariance = np.asarray(covariance_from(blend.slopes(local), variance))

    common_roll = setup.alignment[ROLL]
    positions = {
        name: Alignment(dx, dy, roll - common_roll, gain)
        for name, (dx, dy, roll, gain) in zip(blend.names, blend.places.tolist(), strict=True)
    }
    ties = values[-_TIES:].reshape(2, 2)
    their_uncertainties = np.sqrt(covariance.diagonal()[-_TIES:]).reshape(2, 2)
    for outer, (roll, gain), (u_roll, u_gain) in zip((_LEFT, _RIGHT), ties, their_uncertainties, strict=True):
        name = blend.names[outer]
        positions[name] = positions[name]._replace(roll=roll - common_roll, gain=gain, u_roll=u_roll, u_gain=u_gain)
    seen = coil_frame(setup, observed).harmonics[0, blend.left_to_right[_MIDDLE]]
    text = f"blending keeps {local.shape[1]} orders of each position; its uncertainties leave out the error of that"
    return FitResult(
        source="",
        status="ok",
        warnings=(Notice("blending-truncated", text),),
        basis=setup.basis,
        main_order=setup.main_order,
        coefficients=values[:-_TIES].reshape(2, -1),
        covariance=covariance[:-_TIES, :-_TIES],
        alignment=Alignment(*setup.alignment),
        positions=positions,
        coil_frame=np.array([seen.real, seen.imag]),
        extras=UncertaintyScope(NOISE_ONLY).as_extras(),
    )
