"""Monte Carlo with geometric errors against vectorised NumPy, and the memory of a million draws.

Both sides take the same random numbers through the same points of the same five coils in SIS100, and end in the
same fit. Only the imperfect bench between them is written twice.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from timing import peak_memory, race, timed, verdict

import bench
from bench.scenario.experiment import study_of
from bench.sensors.quadrature import gauss_nodes
from bench.signals.fourier import step_factor

GEOMETRIC = ("wire_position", "coil_area", "offset", "roll", "pitch", "yaw", "axial_position", "sag", "twist")
BLOCK = 120_000
"""This many points at a time keep NumPy's arrays in the cache, where it is fastest."""


def scenario_with(keys, changes=None):
    stated = bench.load_scenario("sis100-budget").document["imperfections"]
    return bench.load_scenario("sis100-budget", {"imperfections": {k: stated[k] for k in keys}} | (changes or {}))


def toroidal_field(field, u, y, z):
    """Cartesian B_x, B_y and B_z."""
    curvature, radius = field.basis.curvature, field.basis.reference_radius
    along, across = 1 + curvature * u, curvature * z
    stretch = np.sqrt(along * along + across * across)
    x = (2 * u + curvature * (u * u + z * z)) / (1 + stretch)
    w = np.empty(x.shape, complex)
    w.real, w.imag = x / radius, y / radius
    straight, potential = np.zeros_like(w), np.zeros_like(w)
    for n, coefficient in reversed(list(enumerate([1, 1j] @ field.coefficients, start=1))):
        straight *= w
        straight += coefficient
        potential += coefficient / n
        potential *= w
    factor = 1 - curvature / 2 * x
    radial = factor * straight.imag - field.basis.eps / 2 * potential.imag
    return radial * along / stretch, factor * straight.real, radial * across / stretch


def filaments(rig, errors, section):
    """Complex wires (draws, loops, 2), and turns (draws, channels, loops), with 3 by 3 filaments to a section."""
    wires = (rig.probe.wires + errors["wire_position"]) @ [1, 1j]
    turns = rig.probe.turns * (1 + errors["coil_area"][:, None])
    if section is None:
        return wires, turns
    (nodes, weights), span = gauss_nodes(3), np.diff(wires)
    shifts = (section[0] * nodes[:, None] + 1j * section[1] * nodes).reshape(-1, 1, 1)
    wires = wires[:, None] + shifts * (span / abs(span))[:, None]
    turns = turns[:, :, None] * np.outer(weights, weights).reshape(-1, 1)
    return wires.reshape(len(wires), -1, 2), turns.reshape(*turns.shape[:2], -1)


def linked_flux(rig, errors, section):
    """(draws, channels, angles). Work arrays are (draws, loops, across, along, angles), or broadcast to that."""
    (across, across_weights), (along, along_weights) = map(gauss_nodes, rig.quadrature)
    along, length = along[:, None], rig.probe.length
    roll, pitch, yaw, dz, sag, twist = (errors[key].reshape(-1, 1, 1, 1, 1) for key in GEOMETRIC[3:])
    dx, dy = errors["offset"].T.reshape(2, -1, 1, 1, 1, 1)
    wires, turns = filaments(rig, errors, section)
    first, second = wires.transpose(2, 0, 1)[..., None, None, None]
    spin = np.exp(1j * (2 * np.pi * np.arange(rig.samples) / rig.samples + roll + twist * along))
    middle, span = (first + second) / 2 * spin, (second - first) * spin
    x, y = (part(middle) + across[:, None, None] * part(span) for part in (np.real, np.imag))

    def tilted(x, y, z):
        y, z = y * np.cos(pitch) + z * np.sin(pitch), z * np.cos(pitch) - y * np.sin(pitch)
        return x * np.cos(yaw) + z * np.sin(yaw), y, z * np.cos(yaw) - x * np.sin(yaw)

    axial = -twist * (y * span.imag + x * span.real) - 8 * sag * along * span.real
    area = tilted(-length * span.imag, length * span.real, axial)
    x, y, z = tilted(x, y - sag * (1 - 4 * along**2), length * along)
    density = sum(b * a for b, a in zip(toroidal_field(rig.magnet, x + dx, y + dy, z + dz), area, strict=True))
    loops = np.outer(across_weights, along_weights).ravel() @ density.reshape(*density.shape[:2], -1, rig.samples)
    return turns @ loops


def with_numpy(sampler, draws):
    """The errors of B and A."""
    rig, harmonics = sampler.bench, sampler.fit.sigma.shape[-1]
    values = {
        term.name: value[:, 0, 0] for term, value in zip(rig.imperfections, sampler.values(0, draws), strict=True)
    }
    size, section = (
        max(1, BLOCK // rig.points),
        values["winding_section"][0, 0] if "winding_section" in values else None,
    )
    blocks = [{key: values[key][first : first + size] for key in GEOMETRIC} for first in range(0, draws, size)]
    series = np.fft.rfft(np.concatenate([linked_flux(rig, block, section) for block in blocks])) * (2 / rig.samples)
    noise = np.fft.rfft(values["noise"])[..., 1 : harmonics + 1] * (2 / rig.steps / step_factor(rig.steps)[:harmonics])
    rows = (series[..., 1 : harmonics + 1] + noise).view(float).reshape(draws, 1, -1)
    return (sampler.fit(rows) - sampler.linear.truth)[:, :-3]


def compare(scenario, draws):
    seconds, study = timed(lambda: study_of(scenario, seed=1))
    print(f"  linear result and budget, with compilation: {seconds:.1f} s")
    timings = race(
        {
            "coilbench": lambda: list(study.sample(study.start, draws))[-1],
            "NumPy": lambda: with_numpy(study.sampler, draws),
        },
        rounds=2,
    )
    statistics, errors = timings["coilbench"].result, timings["NumPy"].result
    count = errors.shape[1]
    np.testing.assert_allclose(study.sampler((0, 64))[:, :count], errors[:64], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(statistics.covariance.diagonal()[:count], errors.var(axis=0, ddof=1), 1e-6, 1e-28)
    return timings["NumPy"].best / timings["coilbench"].best


def memory(draws):
    """Of the whole command. A straight magnet needs fewer points, which keeps this short."""
    scenario = scenario_with(GEOMETRIC, {"magnet.bend_radius": None, "magnet.basis": "circular"})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scenario.toml"
        path.write_text(tomli_w.dumps(scenario.document))
        return peak_memory([sys.executable, "-m", "bench", "uncertainty", str(path), "--draws", str(draws)])


if __name__ == "__main__":
    for extra, draws in ((("winding_section",), 2048), ((), 8192)):
        winding = "windings of finite section" if extra else "thin windings"
        print(f"Monte Carlo: {draws} draws of five coils in SIS100, with nine geometric errors, noise and {winding}")
        verdict("times as fast as NumPy", compare(scenario_with(GEOMETRIC + extra), draws), at_least=20)
    print("The same probe in a straight magnet, whole command")
    for draws in (100_000, 1_000_000):
        seconds, gigabytes = memory(draws)
        print(f"  {draws:,} draws: {seconds:.1f} s, {gigabytes:.2f} GB")
    verdict("GB for a million draws", gigabytes, at_most=2)
