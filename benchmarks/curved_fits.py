"""1,000 curved fits with a free offset, against scipy.optimize.least_squares on a NumPy model.

All sides start from the same simulated turns and solve the same weighted problem. The NumPy model is the exact
flux integral on few nodes, vectorised over nodes and angles. SciPy runs on a sample, and is scaled up. It runs
twice: plainly, as it comes, and tuned, with a linear solution to start from and the exact Jacobian in the harmonics.
"""

import argparse
from functools import cache

import numpy as np
from figures import record_figures
from numpy.polynomial.polynomial import polyval
from scipy.optimize import least_squares
from timing import race, verdict

import bench
from bench.sensors.tabulated import integrated_responses

TARGETS = {"plain SciPy": 100, "tuned SciPy": 40}


class NumpyBench:
    """Toroidal multipoles seen by a straight probe in a bend."""

    def __init__(self, scenario: bench.Scenario) -> None:
        self.orders, self.probe, magnet = scenario.settings.fit.orders, scenario.probe, scenario.magnet
        self.radius, self.bend = magnet.reference_radius, magnet.bend_radius
        self.harmonics = self.orders + 2
        self.angles = np.exp(2j * np.pi * np.arange(2 * self.harmonics + 2) / (2 * self.harmonics + 2))
        (across, first), (along, second) = (np.polynomial.legendre.leggauss(n) for n in (self.orders // 2 + 1, 6))
        # The integrand is even along the probe, so half of those nodes do.
        self.z, self.weights = self.probe.length / 2 * along[3:, None], np.outer(first, second[3:]) / 2
        wires = self.probe.wires @ [1, 1j]
        self.span = (wires[:, 1] - wires[:, 0])[:, None, None, None]
        self.points = wires.mean(axis=1)[:, None, None, None] + self.span * across[:, None, None] / 2
        self.n, self.order = np.arange(1, self.orders + 1), np.arange(1, self.harmonics + 1)
        names = [f"{letter}{n}" for letter in "ba" for n in self.n]
        self.free = np.array([name not in scenario.settings.fit.zero for name in names])
        # The labs' rule: the dipole from the absolute channel, and all above it from the compensated one.
        self.used = np.array([self.order == 1, self.order > 1])

    def _geometry(self, dx: float, dy: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """w at each node, and the factors of dW/dw and of W in the flux density."""
        place, span = self.points * self.angles + complex(dx, dy), self.span * self.angles
        distance = np.hypot(self.bend + place.real, self.z)
        w = (distance - self.bend + 1j * place.imag) / self.radius
        eps, radial = self.radius / self.bend, -span.imag * (self.bend + place.real) / distance
        return w, (1 - eps * w.real / 2) * (span.real - 1j * radial), 0.5j * eps * radial

    def _spectrum(self, density: np.ndarray) -> np.ndarray:
        linked = self.probe.length * self.probe.turns @ np.einsum("...lrza,rz->...la", density, self.weights)
        return np.fft.rfft(linked)[..., self.order] * (2 / len(self.angles))

    def flux(self, free: np.ndarray, dx: float, dy: float) -> np.ndarray:
        """Complex (channels, harmonics) at roll 0."""
        w, of_field, of_potential = self._geometry(dx, dy)
        values = np.zeros(2 * self.orders)
        values[self.free] = free
        series = [1, 1j] @ values.reshape(2, -1)
        return self._spectrum((of_field * polyval(w, series) + of_potential * w * polyval(w, series / self.n)).real)

    def response(self, dx: float, dy: float) -> np.ndarray:
        """The same for each free coefficient, along a last axis."""
        w, of_field, of_potential = self._geometry(dx, dy)
        powers = np.cumprod(np.broadcast_to(w, (self.orders, *w.shape)), axis=0)
        density = (of_field / w + of_potential / self.n[:, None, None, None, None]) * powers
        return np.moveaxis(self._spectrum(np.concatenate([density.real, -density.imag])[self.free]), 0, -1)

    def _data(self, measurement: bench.Measurement) -> tuple[np.ndarray, np.ndarray]:
        """The harmonics of the mean turn, and their weights."""
        turns = np.array(list(measurement.records[""].increments.values()))
        count, steps = turns.shape[1:]
        factor = 2 / steps / (1 - np.exp(2j * np.pi * self.order / steps))
        noise = np.sqrt(turns.var(axis=1, ddof=1).mean(axis=1) * steps / 2 / count)
        return np.fft.rfft(turns.mean(axis=1))[:, self.order] * factor, self.used / np.outer(noise, abs(factor))

    def plain_fit(self, measurement: bench.Measurement) -> np.ndarray:
        """The free coefficients in T, then d_x, d_y and roll, starting from the classical analysis."""
        data, weights = self._data(measurement)

        def residual(p: np.ndarray) -> np.ndarray:
            return rows(weights * (self.flux(p[:-3], *p[-3:-1]) * np.exp(1j * self.order * p[-1]) - data))

        seen = data[0, : self.orders] / self.probe.sensitivity(self.orders, self.radius)[0]
        return least_squares(residual, np.r_[np.r_[seen.real, seen.imag][self.free], 0, 0, 0], x_scale="jac").x

    def tuned_fit(self, measurement: bench.Measurement) -> np.ndarray:
        (data, weights), response = self._data(measurement), cache(self.response)

        def matrix(dx: float, dy: float, roll: float) -> np.ndarray:
            return response(dx, dy) * (weights * np.exp(1j * self.order * roll))[..., None]

        def residual(p: np.ndarray) -> np.ndarray:
            return rows(matrix(*p[-3:]) @ p[:-3] - weights * data)

        def jacobian(p: np.ndarray) -> np.ndarray:
            slopes = [(residual(p + step) - residual(p)) / 1e-8 for step in 1e-8 * np.eye(len(p))[-3:]]
            return np.column_stack([rows(matrix(*p[-3:])), *slopes])

        start = np.linalg.lstsq(rows(matrix(0.0, 0.0, 0.0)), rows(weights * data))[0]
        return least_squares(residual, np.r_[start, 0, 0, 0], jacobian, method="lm", x_scale="jac", ftol=1e-6).x


def rows(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag]).reshape(-1, *values.shape[2:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=1000)
    parser.add_argument("--sample", type=int, default=50, help="How many of them SciPy does.")
    options = parser.parse_args()
    truth = bench.load_scenario("sis100")
    blind = bench.load_scenario(truth, {"probe.offset": None, "probe.roll": None})
    measurements = [bench.simulate(truth, seed=seed) for seed in range(options.fits)]
    baseline, sample = NumpyBench(blind), measurements[: options.sample]
    print(f"Fits of sis100 with 14 orders, free offset and roll: {options.fits} by coilbench, {len(sample)} by SciPy")
    timings = race(
        {
            "plain SciPy": lambda: [baseline.plain_fit(each) for each in sample],
            "tuned SciPy": lambda: [baseline.tuned_fit(each) for each in sample],
            "coilbench": lambda: integrated_responses.cache_clear() or bench.fit_batch(measurements, blind),
            "the same, with its response kept": lambda: bench.fit_batch(measurements, blind),
        }
    )
    ours, _ = timings.pop("coilbench"), timings.popitem()
    assert [result.status for result in ours.result] == ["ok"] * options.fits
    found = np.array([[*r.coefficients.ravel()[baseline.free], *r.alignment[:3]] for r in ours.result[: len(sample)]])
    spread = np.r_[ours.result[0].uncertainty.ravel()[baseline.free], ours.result[0].alignment[4:7]]
    figures = {"time / s": ours.best}
    for name, theirs in timings.items():
        difference = np.max(np.abs(found - theirs.result) / spread)
        print(f"  {name} agrees to {difference:.1e} standard uncertainties")
        assert difference < 0.1
        figures[f"times as fast as {name}"] = ratio = theirs.best / len(sample) / ours.best * options.fits
        verdict(f"times as fast as {name}", ratio, at_least=TARGETS[name])
    if options.fits == parser.get_default("fits"):
        record_figures("curved_fits", figures)


if __name__ == "__main__":
    main()
