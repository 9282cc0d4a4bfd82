"""A seeded population of simulated imperfect probes, in plain NumPy. It shares no code with bench.

`draw(seed)` gives the signal, the scenarios, the truth, and what the labs' classical rule makes of the same signal.
The flux is the line integral of the vector potential round each loop, and a straight magnet has curvature 0.
"""

from typing import NamedTuple

import numpy as np

STEPS = 128
ORDERS = 10
_N = np.arange(1, ORDERS + 1)
_POWERS = ORDERS + 10
"""Of x and of y in the potential: what is left out is under (R / R_c)^9."""
_BENDS = ((0.018, 7.0), (0.0008, 15.0))
"""R / R_c and L / R, of a tight bend and of a synchrotron's. Each further shape would have to be compiled."""
_TRIGGERS = 2 * np.pi * np.arange(STEPS + 1) / STEPS
_TO_FLUX = 2 / STEPS / (1 - np.exp(2j * np.pi * _N / STEPS))


class Structure(NamedTuple):
    """What the probes of one family share. Their coils are equal and evenly spaced, from A on the outside."""

    name: str
    main_order: int
    tangential: bool
    curved: bool
    channels: dict[str, tuple[int, ...]]
    """The weight of each coil in each channel."""
    torsion: tuple[int, ...]
    transverse: tuple[int, ...]
    torsion_per_turn: tuple[int, ...] = ()


_DIPOLE = {"absolute": (1, 0), "compensated": (1, -1)}
_QUADRUPOLE = {"absolute": (1, 0, 0, 0), "compensated": (1, -1, -1, 1)}
_THREE = {"absolute": (1, 0, 0, 0), "dipole_bucked": (1, -1, 0, 0), "compensated": (1, -1, -1, 1)}
_SEXTUPOLE = {"compensated": (1, -3, 3, -1), "absolute": (1, 0, 0, 0)}
STRUCTURES = (
    Structure("radial dipole", 1, False, False, _DIPOLE, (2, 4), (1,)),
    Structure("radial quadrupole, three channels", 2, False, False, _THREE, (1, 3), (2,)),
    Structure("tangential quadrupole", 2, True, False, _QUADRUPOLE, (2,), (1, 3), (4,)),
    Structure("radial sextupole", 3, False, False, _SEXTUPOLE, (1, 2), (2,)),
    Structure("tangential dipole in a bend", 1, True, True, _DIPOLE, (1, 2), (2,)),
    Structure("radial quadrupole in a bend, three channels", 2, False, True, _THREE, (2, 3), (1,)),
)


class Values(NamedTuple):
    """B_n and A_n in T as (2, orders) in the magnet's frame, and the probe's place there in m and rad."""

    coefficients: np.ndarray
    dx: float
    dy: float
    roll: float

    @property
    def flat(self):
        return np.r_[self.coefficients.ravel(), self.dx, self.dy, self.roll]

    @classmethod
    def of(cls, flat):
        return cls(flat[:-3].reshape(2, -1), *flat[-3:].tolist())


class RandomProbe(NamedTuple):
    structure: Structure
    increments: np.ndarray
    """(channels, turns, steps) in V s, in the order of `structure.channels`."""
    scenario: dict
    """As a TOML file would be read, with nothing stated."""
    stated: dict
    """The same, with the `[imperfections]` from which the errors were drawn."""
    truth: Values
    classical: Values
    """The labs' rule. In a bend it inverts the nominal curved response, with the same choice of channels."""
    classical_noise: Values
    """The standard deviation of `classical` from all that changes between turns."""
    straight: Values
    """The labs' rule with the bend ignored. In a straight magnet it is `classical`."""
    bucking_ratio: float
    """On paper; infinite for a perfect one."""
    noise_ratio: float
    """The absolute channel's white noise over the compensated one's."""
    digital: bool
    """Each coil is read by itself, so that the channels share its noise."""

    @property
    def by_channel(self):
        return dict(zip(self.structure.channels, self.increments, strict=True))


class Bench(NamedTuple):
    """A winding in a magnet. `wires` are complex, (coils, 2), and `turns` are (channels, coils)."""

    wires: np.ndarray
    turns: np.ndarray
    length: float
    radius: float
    curvature: float

    @property
    def sensitivity(self):
        """K_n, (channels, orders)."""
        powers = (self.wires[..., None] / self.radius) ** _N
        return self.turns @ (powers[:, 1] - powers[:, 0]) * self.length * self.radius / _N

    def potentials(self):
        """For each of B_n and A_n, the coefficients of x^i y^j in (1 + x / R_c) A_s, with lengths in R."""
        eps, identity = self.curvature * self.radius, np.eye(_POWERS)
        metric = identity + eps * np.eye(_POWERS, k=-1)
        slope = np.diag(np.arange(1.0, _POWERS), 1)
        integral = np.diag(1 / np.arange(1.0, _POWERS), -1)
        curl_free = -metric @ slope @ np.linalg.inv(metric) @ slope
        terms = np.zeros((_POWERS, _POWERS, 2 * ORDERS))
        terms[0, :, :ORDERS] = (integral @ metric)[:, :ORDERS]
        terms[1, :, ORDERS:] = -metric[:, :ORDERS]
        for j in range(2, _POWERS):
            terms[j] = curl_free @ terms[j - 2] / (j * (j - 1))
            terms[j, _POWERS - j :] = 0
        return terms.swapaxes(0, 1).reshape(-1, 2 * ORDERS)

    def flux(self, potentials, angles, offset):
        """(angles, channels, fields), with the axis at a complex `offset`, which may differ from angle to angle."""
        eps, half = self.curvature * self.radius, self.length / self.radius / 2
        wires = (self.wires * np.exp(1j * angles)[:, None, None] + np.reshape(offset, (-1, 1, 1))) / self.radius
        nodes, weights = _GAUSS if eps else (np.array([0.5]), np.ones(1))
        first, second = wires[..., :1], wires[..., 1:]
        points = np.concatenate([first + 0 * nodes, second + 0 * nodes, first + (second - first) * nodes], axis=-1)
        z = half * np.r_[nodes, nodes, np.ones_like(nodes)]
        u, metric = points.real, 1 + eps * points.real
        squared = metric**2 + (eps * z) ** 2
        x = (2 * u + eps * (u**2 + z**2)) / (1 + np.sqrt(squared))
        along = np.r_[-weights, weights, 0 * weights] * metric
        across = np.r_[0 * weights, 0 * weights, weights] * eps * (second - first).real
        arcs = self.length * (along + across) / squared
        moments = np.moveaxis(_powers(x) * arcs, 0, -2) @ np.moveaxis(_powers(points.imag), 0, -1)
        return self.radius * self.turns @ (moments.reshape(*wires.shape[:2], -1) @ potentials)


_GAUSS = (np.polynomial.legendre.leggauss(7)[0] + 1) / 2, np.polynomial.legendre.leggauss(7)[1] / 2


def _powers(values):
    powers = np.ones((_POWERS, *values.shape))
    for power in range(1, _POWERS):
        powers[power] = powers[power - 1] * values
    return powers


def _around(count):
    return 2 * np.pi * np.arange(count) / count


def _between(random, low, high):
    """Evenly in the logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _nominal(structure, random):
    """The bench on paper, and its bucking ratio: coil B is too wide or too narrow by what gives that."""
    radius, weights = random.uniform(0.015, 0.04), np.array(list(structure.channels.values()))
    outermost, length, curvature = radius * random.uniform(0.85, 1.05), random.uniform(0.1, 0.8), 0.0
    if structure.curved:
        bend, relative_length = _BENDS[random.integers(len(_BENDS))]
        outermost, length, curvature = 0.95 * radius, relative_length * radius, bend / radius
    spacing = 1.0 if structure.main_order == 1 else 0.5
    width = outermost * random.uniform(0.2, 0.35) * (1j if structure.tangential else 1)
    middles = (outermost - abs(width) / 2) * (1 - spacing * np.arange(weights.shape[1]))
    wires = (middles[:, None] + width * np.array([-0.5, 0.5])) * np.exp(1j * random.uniform(-0.3, 0.3))
    bench = Bench(wires, weights * int(random.integers(10, 100)), length, radius, curvature)
    ratio = np.inf if random.random() < 0.2 else _between(random, 10, 1e5)
    main, (absolute, compensated) = structure.main_order, _rule(structure)[[0, -1]]
    # K_m goes as the difference of the m-th powers, so the change that gives the ratio has a closed form.
    change = random.choice([-1, 1]) * np.diff(wires[0] ** main)[0] / ratio / weights[compensated, 1]
    wires[1, 1] *= (1 + change / wires[1, 1] ** main) ** (1 / main)
    assert np.isclose(abs(np.divide(*bench.sensitivity[[compensated, absolute], main - 1])), 1 / ratio, atol=1e-12)
    return bench, ratio


def _rule(structure):
    """The channel that the labs take each order from."""
    names = list(structure.channels)
    return np.where(structure.main_order >= _N, names.index("absolute"), names.index("compensated"))


def _truth(structure, radius, random):
    main = structure.main_order - 1
    coefficients = 1e-4 * _between(random, 1, 30) * random.standard_normal((2, ORDERS)) * 0.7 ** abs(_N - 1 - main)
    coefficients[:, main] = 1, 0
    if main:
        coefficients[:, main - 1] = 0
    dx, dy = (0.015 * radius * random.standard_normal(2)).tolist() if main else (0.0, 0.0)
    return Values(coefficients * random.choice([-1, 1]) * _between(random, 0.1, 2), dx, dy, random.normal(0, 0.005))


def _scenario(structure, bench):
    main, names = structure.main_order, "ABCD"
    magnet = {"basis": "circular", "reference_radius": bench.radius, "main_order": main}
    if structure.curved:
        magnet |= {"basis": "sector", "bend_radius": 1 / bench.curvature}
    coils = {
        name: {"turns": int(bench.turns[0, 0]), "wires": [[wire.real, wire.imag] for wire in wires]}
        for name, wires in zip(names, bench.wires.tolist(), strict=False)
    }
    channels = {
        channel: " ".join(f"{weight:+d} * {name}" for weight, name in zip(weights, names, strict=False) if weight)
        for channel, weights in structure.channels.items()
    }
    fit = {"orders": ORDERS, "roll": "free", "zero": [f"a{main}"]}
    if main > 1:
        fit |= {"offset": "free", "zero": [f"b{main - 1}", f"a{main - 1}", f"a{main}"]}
    probe = {"length": bench.length, "coils": coils, "channels": channels}
    return {"magnet": magnet, "probe": probe, "acquisition": {"steps": STEPS}, "fit": fit}


def _tolerances(structure, random):
    """The `[imperfections]` table. Torsion is a normal cosine and a normal sine; the other waves have any phase."""

    def torsion(orders, largest, per):
        sigmas = {order: _between(random, 1e-6, largest) for order in orders}
        phases = (0.0, np.pi / 2)
        return [{"sigma": sigmas[k], "order": k, "phase": phase, "per": per} for k in orders for phase in phases]

    return {
        "wire_position": {"sigma": _between(random, 0.3e-6, 20e-6)},
        "coil_area": {"sigma": _between(random, 1e-5, 1e-3)},
        "integrator_gain": {"sigma": _between(random, 3e-6, 3e-4)},
        "torsional_vibration": [
            *torsion(structure.torsion, 3e-4, "probe"),
            *torsion(structure.torsion_per_turn, 3e-5, "turn"),
        ],
        "transverse_vibration": [{"sigma": _between(random, 0.1e-6, 5e-6), "order": k} for k in structure.transverse],
        "encoder_eccentricity": {"sigma": _between(random, 3e-6, 2e-4)},
        "encoder_jitter": {"sigma": _between(random, 3e-8, 1e-5)},
    }


def _wave(entry, angles, random, scale, count=1):
    """(count, angles): independent draws of amplitude * cos(order * angle + phase)."""
    phase = entry["phase"] if "phase" in entry else random.uniform(0, 2 * np.pi, (count, 1))
    return scale * random.normal(0, entry["sigma"], (count, 1)) * np.cos(entry.get("order", 1) * angles + phase)


def _signal(bench, truth, tolerances, turns, random, scale):
    """The increments (channels, turns, steps) of the probe as built, with its errors times `scale`, without noise."""

    def error(key, *shape):
        return scale * random.normal(0, tolerances[key]["sigma"], shape)

    coils, angles = len(bench.wires), _around(64)
    built = bench._replace(
        wires=bench.wires + error("wire_position", coils, 2, 2) @ [1, 1j],
        turns=bench.turns * (1 + error("coil_area", coils)) * (1 + error("integrator_gain", len(bench.turns), 1)),
    )
    shaking = sum([1, 1j] @ _wave(entry, angles, random, scale, 2) for entry in tolerances["transverse_vibration"])
    potential = bench.potentials() @ truth.coefficients.reshape(-1, 1)
    linked = built.flux(potential, angles + truth.roll, truth.dx + 1j * truth.dy + shaking)[..., 0]
    series = np.fft.rfft(linked, axis=0)[:-1] * 2 / len(angles)

    jitter = error("encoder_jitter", turns * STEPS + 1)
    true_angles = _TRIGGERS + jitter[STEPS * np.arange(turns)[:, None] + np.arange(STEPS + 1)]
    for entry in (*tolerances["torsional_vibration"], tolerances["encoder_eccentricity"]):
        true_angles += _wave(entry, _TRIGGERS, random, scale, turns if entry.get("per") == "turn" else 1)
    return -np.diff(np.polynomial.polynomial.polyval(np.exp(1j * true_angles), series).real)


def voltage_noise(random, shape, turns, steps, corner, exponent=1):
    """(*shape, turns, steps), cut from a longer series of power 1 + (corner / f)^exponent, f in cycles a turn."""
    count = 4 * turns * steps
    frequencies = np.fft.rfftfreq(count, 1 / steps)[1:]
    spectrum = np.fft.rfft(random.standard_normal((*shape, count)))
    spectrum[..., 1:] *= np.sqrt(1 + (corner / frequencies) ** exponent)
    return np.fft.irfft(spectrum)[..., : turns * steps].reshape(*shape, turns, steps)


def _mixing(structure, digital, random):
    """(channels, sources): the white noise of each channel, as a sum of independent ones. The absolute one has 1."""
    weights = np.array(list(structure.channels.values()), float)
    if digital:
        return weights * np.r_[1, random.uniform(0.7, 1.4, weights.shape[1] - 1)]
    ratio = _between(random, 0.1, 1) if random.random() < 0.12 else _between(random, 1, 1000)
    levels = {"absolute": 1, "compensated": 1 / ratio, "dipole_bucked": ratio ** -random.random()}
    return np.diag([levels[name] for name in structure.channels])


def _harmonics(increments):
    """Psi_n of turns (..., steps)."""
    return np.fft.rfft(increments)[..., _N] * _TO_FLUX


def _parts(values):
    return np.concatenate([values.real, values.imag], axis=-1)


def _by_hand(seen, main, radius):
    """Rotate, centre and feed down the harmonics (..., orders) that the coil saw, until they settle."""
    offset, roll = np.zeros(seen.shape[:-1], complex), np.zeros(seen.shape[:-1])
    harmonics = seen.copy()
    for _ in range(5):
        angle = np.arctan(harmonics[..., main - 1].imag / harmonics[..., main - 1].real) / main
        harmonics *= np.exp(-1j * _N * angle[..., None])
        roll, offset = roll + angle, offset * np.exp(1j * angle)
        if main > 1:
            centre = -harmonics[..., main - 2] / ((main - 1) * harmonics[..., main - 1])
            for lowest in range(ORDERS - 1):
                for k in range(ORDERS - 2, lowest - 1, -1):
                    harmonics[..., k] += centre * harmonics[..., k + 1]
            offset -= radius * centre
    return np.concatenate([_parts(harmonics), np.stack([offset.real, offset.imag, roll], axis=-1)], axis=-1)


def _straight_rule(structure, bench, chosen):
    """The flat values, and their slopes in the real and imaginary parts of the `chosen` Psi_n."""
    sensitivity = bench.sensitivity[_rule(structure), _N - 1]
    seen = chosen / sensitivity
    nudge = 1e-7 * abs(seen).max()
    nudged = seen + nudge * np.vstack([np.zeros(ORDERS), np.eye(ORDERS), 1j * np.eye(ORDERS)]) * (
        abs(sensitivity) / sensitivity
    )
    values = _by_hand(nudged, structure.main_order, bench.radius)
    return values[0], (values[1:] - values[0]).T / (nudge * np.tile(abs(sensitivity), 2))


def _curved_rule(structure, bench, chosen, start):
    """The same by Newton's method on the nominal curved response."""
    main, potentials, angles = structure.main_order, bench.potentials(), _around(32)
    zero = [ORDERS + main - 1] + ([main - 2, ORDERS + main - 2] if main > 1 else [-3, -2])
    free = np.delete(np.arange(len(start)), zero)
    values = np.zeros_like(start)
    values[free] = start[free]

    def response(offset):
        linked = bench.flux(potentials, angles, offset)
        return (np.fft.rfft(linked, axis=0)[_N, _rule(structure)] * 2 / len(angles)).T

    for _ in range(12):
        offset, nudge, field = values[-3] + 1j * values[-2], 1e-6 * bench.radius, values[:-3]
        here = response(offset)
        moved = [field @ (response(offset + way * nudge) - here) / nudge if main > 1 else 0 * _N for way in (1, 1j)]
        rolled = np.exp(1j * _N * values[-1])
        columns = np.vstack([here, *moved, 1j * _N * (field @ here)]) * rolled
        slopes = np.zeros((len(start), 2 * ORDERS))
        slopes[free] = np.linalg.inv(_parts(columns)[free].T)
        step = slopes @ _parts(chosen - field @ here * rolled)
        values += step
        if abs(step[-3:] / [bench.radius, bench.radius, 1]).max() < 1e-7:
            return values, slopes
    raise AssertionError("the classical rule does not settle")


def _covariance_of_a_turn(structure, mean_flux, tolerances, step_variance, scale):
    """Of the parts of the chosen Psi_n. `step_variance` is (channels, orders)."""
    rule = _rule(structure)
    slope = (1j * _N * mean_flux @ np.exp(1j * np.outer(_N, _TRIGGERS))).real
    at_each_trigger = np.eye(STEPS)[:, np.arange(STEPS + 1) % STEPS]
    modes = [tolerances["encoder_jitter"]["sigma"] * at_each_trigger]
    for entry in tolerances["torsional_vibration"]:
        if entry["per"] == "turn":
            modes.append(entry["sigma"] * np.cos(entry["order"] * _TRIGGERS + entry["phase"]))
    effects = _parts(_harmonics(-np.diff(scale * np.vstack(modes)[:, None] * slope))[:, rule, _N - 1])
    electric = step_variance[rule, _N - 1] * STEPS / 2 * abs(_TO_FLUX) ** 2
    return effects.T @ effects + np.diag(np.tile(electric, 2))


def draw(seed, errors=1.0, noise=1.0):
    """Probe number `seed`, of `STRUCTURES[seed % 6]`.

    `errors` and `noise` scale what was drawn, and leave the scenarios alone: with 0 and 0 the probe is perfect.
    """
    structure, random = STRUCTURES[seed % len(STRUCTURES)], np.random.default_rng([seed, 2024])
    bench, bucking_ratio = _nominal(structure, random)
    truth, tolerances = _truth(structure, bench.radius, random), _tolerances(structure, random)
    turns, digital = int(random.integers(2, 11)), bool(random.random() < 0.25)
    increments = _signal(bench, truth, tolerances, turns, random, errors)

    absolute, compensated = _rule(structure)[[0, -1]]
    mixing = _mixing(structure, digital, random)
    levels = np.linalg.norm(mixing, axis=1)
    mixing *= noise * _between(random, 3e-6, 3e-4) * abs(increments[absolute]).max()
    corner = 0.0 if random.random() < 0.3 else _between(random, 1, 100)
    increments += np.tensordot(mixing, voltage_noise(random, mixing.shape[1:], turns, STEPS, corner), 1)

    mean_flux = _harmonics(increments.mean(axis=1))
    chosen = mean_flux[_rule(structure), _N - 1]
    straight, slopes = _straight_rule(structure, bench, chosen)
    classical, slopes = _curved_rule(structure, bench, chosen, straight) if structure.curved else (straight, slopes)
    step_variance = np.outer(np.sum(mixing**2, axis=1), 1 + corner / _N)
    covariance = _covariance_of_a_turn(structure, mean_flux, tolerances, step_variance, errors) / turns
    scenario = _scenario(structure, bench)
    return RandomProbe(
        structure=structure,
        increments=increments,
        scenario=scenario,
        stated=scenario | {"imperfections": tolerances},
        truth=truth,
        classical=Values.of(classical),
        classical_noise=Values.of(np.sqrt(np.maximum(np.sum(slopes @ covariance * slopes, axis=1), 0))),
        straight=Values.of(straight),
        bucking_ratio=bucking_ratio,
        noise_ratio=float(levels[absolute] / levels[compensated]),
        digital=digital,
    )
