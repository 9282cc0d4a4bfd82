"""Simulated measurements with the copper of a board's files. Nothing here uses coilbench.

The flux is the line integral of the exact vector potential along the tracks. For many draws that is taken once, and
what the errors change of it is taken in a straight magnet, with the harmonics that the probe sees on average.
"""

import math

import numpy as np
from made_boards import resistance, sensitivity
from numpy.polynomial import polynomial

_DEGREE = 18
_UNITS = {"um": 1e-6, "mm": 1e-3, "mrad": 1e-3, "urad": 1e-6, "ppm": 1e-6, "nV s": 1e-9, "MOhm": 1e6, "nOhm m": 1e-9}


def si(text):
    if isinstance(text, list):
        return np.array([si(each) for each in text])
    number, unit = text.split(" ", 1)
    return float(number) * _UNITS.get(unit, 1.0)


def harmonics_of(magnet, orders):
    """B_n + i A_n in T."""
    units = np.zeros(orders, complex)
    units[magnet["main_order"] - 1] = 1e4
    for name, value in magnet["harmonics"].items():
        units[int(name[1:]) - 1] += value * 1j ** "ba".index(name[0])
    return 1e-4 * si(magnet["main_field"]) * units


def _flux_function(harmonics, eps):
    """The polynomial in x / R and y / R of psi = (1 + eps x) A_s / R, with these harmonics on the midplane.

    It solves psi_yy = -psi_xx + eps psi_x / (1 + eps x), with (1 + eps x) (B_x, B_y) = (psi_y, -psi_x).
    """

    def cut(series):
        return np.pad(series, (0, _DEGREE))[:_DEGREE]

    rows = [-polynomial.polyint(np.convolve(harmonics.real, [1, eps])), np.convolve(harmonics.imag, [1, eps])]
    rows, inverse = [cut(row) for row in rows], (-eps) ** np.arange(_DEGREE)
    for power in range(_DEGREE - 2):
        slope = polynomial.polyder(rows[power])
        second = cut(eps * np.convolve(slope, inverse)) - cut(polynomial.polyder(slope))
        rows.append(second / ((power + 1) * (power + 2)))
    return np.transpose(rows)


def _exact_flux(starts, ends, potential, radius, curvature, angles, offsets):
    """The sum of psi d(phi) round the bend. Vias and the wire between the pads close the path."""
    starts, ends = np.concatenate([starts, ends]), np.concatenate([ends, np.roll(starts, -1, axis=0)])
    real = np.any(starts != ends, axis=1)
    nodes, weights = np.polynomial.legendre.leggauss(5 if curvature else 1)
    steps = (ends - starts)[real, None] / 2
    points = (starts + ends)[real, None] / 2 + nodes[:, None] * steps
    turned, step = ((each[..., 0] + 1j * each[..., 1]) * np.exp(1j * angles)[:, None, None] for each in (points, steps))
    turned = turned + np.reshape(offsets, (-1, 1, 1))
    u, z = turned.real, points[..., 2]
    square = (1 + curvature * u) ** 2 + (curvature * z) ** 2
    x = (2 * u + curvature * (u**2 + z**2)) / (1 + np.sqrt(square)) / radius
    along_orbit = ((1 + curvature * u) * steps[..., 2] - curvature * z * step.real) / square
    of_x, of_y = (polynomial.polyvander(each, _DEGREE - 1) for each in (x, turned.imag / radius))
    return radius * np.sum(np.sum(of_x @ potential * of_y, axis=-1) * along_orbit * weights, axis=(1, 2))


def _about(harmonics, shift):
    """The harmonics about a point, in units of R, as a last axis."""
    orders = len(harmonics)
    terms = [[math.comb(high, low) * harmonics[high] for high in range(low, orders)] for low in range(orders)]
    return np.stack([polynomial.polyval(shift, each) for each in terms], axis=-1)


class Bench:
    """A board in the magnet of a scenario's tables, with the imperfections that a design assumes."""

    def __init__(self, tables, drawn, coils, channels):
        magnet, self.stated, self.acquisition = tables["magnet"], tables["imperfections"], tables["acquisition"]
        self.radius, self.orders = si(magnet["reference_radius"]), tables["fit"]["orders"]
        self.curvature = 1 / si(magnet["bend_radius"]) if "bend_radius" in magnet else 0.0
        self.truth, self.main = harmonics_of(magnet, self.orders), magnet["main_order"] - 1
        self.coils, self.channels, self.layers = coils, list(channels), len(drawn.heights)
        self.signs = np.array([[own.get(coil, 0) for coil in coils] for own in channels.values()])
        resistivity = si(tables["design"]["board"]["resistivity"])
        self.resistances = np.array([resistance(path, drawn.copper_thickness, resistivity) for path in coils.values()])
        self.width = drawn.tracks[0][3]
        self.angles = 2 * np.pi * np.arange(self.acquisition["steps"]) / self.acquisition["steps"]
        self.potential = _flux_function(self.truth, self.radius * self.curvature)
        self.drawn = np.array([sensitivity(*path[:2], self.orders, self.radius) for path in coils.values()])
        z = max(path.ends[:, 2].max() for path in coils.values()) * (np.arange(50) + 0.5) / 50
        self.seen = _about(self.truth, self.curvature * z**2 / 2 / self.radius).mean(axis=0)

    def _normal(self, random, key, *shape):
        return random.normal(size=shape) * si(self.stated[key]["sigma"])

    def _wave(self, random, key, draws):
        order, phases = self.stated[key].get("order", 1), random.uniform(0, 2 * np.pi, (draws, 1))
        return si(self.stated[key]["value"]) * np.cos(order * self.angles + phases)

    def built(self, random, draws):
        """The starts and ends of each coil's pieces, and the matrix from the coils to the integrators."""
        scale = 1 + self._normal(random, "board_scale", draws, 1, 1)
        of_layers = self._normal(random, "layer_registration", draws, self.layers, 2)
        of_layers = of_layers + self._normal(random, "winding_offset", draws, 1, 2)
        pieces = []
        for path in self.coils.values():
            sense = np.sign(path.ends[:, 2] - path.starts[:, 2])
            of_sides = self._normal(random, "wire_position", draws, 2, 2)[:, 1 * (sense > 0)] * abs(sense)[:, None]
            shifts = np.pad(of_layers[:, path.layers] + of_sides, [(0, 0), (0, 0), (0, 1)])
            pieces.append((scale * path.starts + shifts, scale * path.ends + shifts))
        resistances = self.resistances / (1 + self._normal(random, "etching", draws, 1, 1) / self.width)
        shared = (self.signs * resistances) @ self.signs.T / si(self.acquisition["input_resistance"])
        return pieces, np.linalg.inv(np.eye(len(self.signs)) + shared) @ self.signs

    def sensitivities(self, pieces):
        """K_n, (draws, coils, orders)."""
        return np.stack([sensitivity(*each, self.orders, self.radius) for each in pieces], axis=1)

    def _exact(self, pieces, angles, offsets):
        return [_exact_flux(*each, self.potential, self.radius, self.curvature, angles, offsets) for each in pieces]

    def _straight(self, sensitivities, angles, offsets):
        phases = np.exp(1j * angles[..., None] * np.arange(1, self.orders + 1))
        return (sensitivities @ (_about(self.seen, offsets / self.radius) * phases).swapaxes(-1, -2)).real

    def measurements(self, seed, draws, exact=False):
        """The readings in V s, (draws, channels, turns, steps)."""
        random = np.random.default_rng(seed)
        pieces, wiring = self.built(random, draws)
        angles = self.angles + self._normal(random, "roll", draws, 1)
        angles += self._normal(random, "encoder_jitter", draws, len(self.angles))
        angles += sum(self._wave(random, key, draws) for key in ("torsional_vibration", "encoder_eccentricity"))
        along_x, along_y = (self._wave(random, "transverse_vibration", draws) for _ in "xy")
        offsets = self._normal(random, "offset", draws, 1, 2) @ [1, 1j] + along_x + 1j * along_y
        if exact:
            flux = np.array(
                [self._exact([(a[k], b[k]) for a, b in pieces], angles[k], offsets[k]) for k in range(draws)]
            )
        else:
            change = self._straight(self.sensitivities(pieces), angles, offsets)
            change -= self._straight(self.drawn, self.angles, 0j)
            flux = self._exact([path[:2] for path in self.coils.values()], self.angles, 0j) + change
        flux = wiring @ flux * (1 + self._normal(random, "integrator_gain", draws, len(self.signs), 1))

        step_time = si(self.stated["turn_time"]) / len(self.angles)
        thermal = (
            2 * 1.380649e-23 * si(self.acquisition["temperature"]) * step_time * np.abs(self.signs) @ self.resistances
        )
        noise = np.sqrt(si([self.acquisition["noise"][name] for name in self.channels]) ** 2 + thermal)
        shape = draws, len(self.signs), self.acquisition["turns"], len(self.angles)
        return (flux - np.roll(flux, -1, axis=-1))[:, :, None] + noise[:, None, None] * random.normal(size=shape)

    def errors(self, fitted):
        """From B_n + i A_n (draws, orders), the errors in units by name. That of the main field is relative."""
        main = fitted[:, self.main].real
        units = 1e4 * (fitted / main[:, None] - self.truth / self.truth[self.main].real)
        units[:, self.main] = 1e4 * (main / self.truth[self.main].real - 1)
        parts = {"b": units.real, "a": units.imag}
        return {f"{part}{n + 1}": values[:, n] for part, values in parts.items() for n in range(self.orders)}

    def classical(self, readings):
        """The labs' analysis by hand: divide by the drawn K_n, take each order from its channel, centre and turn."""
        steps, n = len(self.angles), np.arange(1, self.orders + 1)
        flux = np.fft.rfft(readings.mean(axis=2))[..., n] * 2 / steps / (1 - np.exp(2j * np.pi * n / steps))
        channel = 1 * (n > self.main + 1)
        seen = flux[:, channel, n - 1] / (self.signs @ self.drawn)[channel, n - 1]
        if self.main:
            centres = -seen[:, self.main - 1] / (self.main * seen[:, self.main])
            seen = np.array([_about(each, centre) for each, centre in zip(seen, centres, strict=True)])
        return seen * np.exp(-1j * n * np.angle(seen[:, self.main, None]) / (self.main + 1))
