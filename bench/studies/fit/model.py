"""The parameters of a fit, and its weighted residuals and Jacobian for a batch of measurements."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bench.sensors.sensitivity import bucked, vanishing
from bench.studies.fit.response import Table, real_rows, responses, tabulate
from bench.studies.fit.setup import Problem

ALIGNMENT = ("dx", "dy", "roll", "gain")
_BUCKED = 1e-3
"""A channel does not measure an order that it sees this much more weakly than another channel does:
what it reads there is the error of its winding."""
_BLIND = 1e-8


class Unknown(NamedTuple):
    """A fitted change to one of `ALIGNMENT`, at one position or (None) at all together."""

    kind: int
    position: int | None
    prior: float | None = None


def unknowns(problem: Problem) -> list[Unknown]:
    """The alignment parameters that a problem leaves free."""
    free = [Unknown(kind, None, problem.offset_prior) for kind in (0, 1) if problem.free_offset]
    free += [Unknown(2, None)] if problem.free_roll else []
    for position, name in enumerate(problem.names):
        if problem.reference not in (None, name):
            free += [Unknown(2, position), Unknown(3, position)]
            free += [Unknown(kind, position, problem.position_prior) for kind in (0, 1) if problem.position_prior]
    return free


def layout(free: Sequence[Unknown], positions: int) -> tuple[np.ndarray, np.ndarray]:
    """What the unknowns add to each position, (positions, 4, unknowns), and a weighted row for each prior."""
    mixing = np.zeros((positions, len(ALIGNMENT), len(free)))
    for column, (kind, position, _) in enumerate(free):
        mixing[slice(None) if position is None else position, kind, column] = 1
    priors = np.array([1 / unknown.prior if unknown.prior else 0.0 for unknown in free])
    return mixing, np.diag(priors)[priors > 0]


def _seen_only_through_the_bend(problem: Problem) -> np.ndarray:
    straight = replace(problem, basis=replace(problem.basis, curvature=0.0))
    response = np.abs(responses(straight, problem.places[:, :2], problem.orders))
    return vanishing(response.max(axis=(0, 1, 2)).reshape(2, -1))


class Model:
    """A problem made ready for batches. A parameter vector is the free coefficients, then the `unknowns`."""

    def __init__(self, problem: Problem, harmonics: int) -> None:
        self.problem, self.harmonics = problem, harmonics
        self.unknowns = unknowns(problem)
        self.nominal = problem.places
        self.mixing, self.prior_rows = layout(self.unknowns, len(self.nominal))
        self.table = self.tabulate(self.nominal[:, :2])
        sizes = np.linalg.norm(self.table.terms[:, 0], axis=(0, 1)).reshape(2, -1)
        assumed = np.zeros(sizes.shape, bool)
        for row, order in problem.zero:
            assumed[row, order : order + 1] = True
        self.blind = (vanishing(sizes) & ~assumed).ravel()
        """Coefficients (2 orders,) that the probe cannot see at all."""
        self.free = ~assumed.ravel() & ~self.blind
        self.unseen = self.blind | (_seen_only_through_the_bend(problem) & ~assumed).ravel()
        """Those, and the ones whose only trace is of order R / R_c, which is too weak to rely on."""
        self.used = np.ones((len(problem.channels), harmonics), bool)
        """The signal's harmonics (channels, harmonics) that take part."""
        self.used[:, : problem.orders] = ~bucked(problem.sensitivity[:, : problem.orders])[:, :harmonics]
        self.measured = ~vanishing(np.abs(problem.sensitivity[:, : problem.orders]).max(axis=0))
        """Orders whose K_n does not vanish."""

    @property
    def count(self) -> int:
        """The number of free coefficients."""
        return int(self.free.sum())

    def tabulate(self, centre: np.ndarray) -> Table:
        return tabulate(self.problem, centre, self.harmonics, movable=bool(self.mixing[:, :2].any()))

    def places(self, changes: Any) -> Any:
        """d_x, d_y, roll and gain (..., positions, 4) for values of the unknowns (..., unknowns)."""
        return self.nominal + (self.mixing @ changes[..., None, :, None])[..., 0]

    def weights(self, sigma: np.ndarray) -> np.ndarray:
        """1 / sigma for each real row, (batch, positions, rows)."""
        return np.repeat((self.used / sigma).reshape(*sigma.shape[:2], -1), 2, axis=-1)

    def linearise(self, table: Table, parameters: np.ndarray, flux: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted Jacobian with the residual as a last column, (batch, rows, parameters + 1).

        A roll only turns the phase of each harmonic, so the data are turned back instead of the model on.
        """
        count, batch = self.count, len(parameters)
        coefficients, changes = parameters[:, :count], parameters[:, count:]
        places, terms = self.places(changes), table.terms[..., self.free]
        order = np.arange(1, self.harmonics + 1)
        data = real_rows(flux * np.exp(-1j * order * places[..., 2, None, None]))
        positions, _, rows, _ = terms.shape
        system = np.zeros((batch, positions * rows + len(self.prior_rows), parameters.shape[1] + 1))
        basis = np.stack([table.monomials(places[..., :2], slope) for slope in ((0, 0), (1, 0), (0, 1))], axis=2)
        for p, gain in enumerate(places[..., 3].T[..., None]):
            value, *slopes = (basis[:, p] @ np.tensordot(coefficients, terms[p], (1, 2))).swapaxes(0, 1)
            turned = real_rows(1j * order * np.ascontiguousarray(value).view(complex).reshape(batch, -1, len(order)))
            block = system[:, p * rows : (p + 1) * rows]
            block[..., :count] = np.tensordot(gain * basis[:, p, 0], terms[p], 1)
            block[..., count:-1] = np.stack([*(gain * part for part in (*slopes, turned)), value], -1) @ self.mixing[p]
            block[..., -1] = data[:, p] - gain * value
            block *= weights[:, p, :, None]
        system[:, positions * rows :, count:-1] = self.prior_rows
        system[:, positions * rows :, -1] = -changes @ self.prior_rows.T
        return system


@lru_cache(maxsize=32)
def model_of(problem: Problem, harmonics: int) -> Model:
    """The model of a problem, built once for all the measurements that share it."""
    return Model(problem, harmonics)
