"""Small scenarios, and checks of a design that share no code with the search."""

import numpy as np

import bench
from bench.formats.scenarios.files import from_document

STRAIGHT = {
    "magnet": {
        "basis": "circular",
        "reference_radius": "20 mm",
        "main_order": 1,
        "main_field": "1 T",
        "harmonics": {"b3": 10.0, "b5": 1.0},
    },
    "probe": {
        "length": "300 mm",
        "coils": {"T": {"turns": 20, "radius": "18 mm", "opening": "4 deg"}},
        "channels": {"absolute": "T"},
    },
    "acquisition": {"steps": 16, "turns": 4, "noise": {"absolute": "10 nV s"}},
    "fit": {"orders": 5},
    "design": {
        "goal": "error",
        "vary": ["openings"],
        "targets": {"b3": 0.1},
        "constraints": {"shaft_radius": "19 mm", "wire_spacing": "0.5 mm"},
    },
}


def straight(changes=None):
    return from_document(STRAIGHT, "straight", changes=changes)


def classical_errors(scenario, length, truth, quadrature):
    """Total errors in units of b_1, b_2, ... by Fourier transform and division by K_n, for a centred probe."""
    probe, steps, turns = (
        scenario.probe._replace(length=length),
        *(scenario.need(f"acquisition.{key}") for key in ("steps", "turns")),
    )
    n = np.arange(1, len(truth) + 1)
    factor = 1 - np.exp(2j * np.pi * n / steps)
    flux = np.fft.rfft(bench.signal(scenario.field, probe, bench.Pose(), steps, quadrature))[:, n] * 2 / steps / factor
    sensitivity = probe.sensitivity(len(n), scenario.magnet.reference_radius)
    weights = steps * turns / 2 * np.abs(factor / scenario.noise[:, None]) ** 2
    # The classical rule reads the main order from the first channel, and the others from the last.
    weights[1:, 0] = 0
    weights[:-1, 1:] = 0
    information = np.sum(weights * np.abs(sensitivity) ** 2, axis=0)
    found = np.sum(weights * np.conj(sensitivity) * flux, axis=0).real / information
    return 1e4 * np.hypot(found / found[0] - truth / truth[0], information**-0.5 / found[0])


def bore_gap(scenario, radius, semi_axes, rectangle=False):
    """The least distance in m from a shaft of this radius to the wall, if that is small."""
    bend, psi = scenario.magnet.bend_radius, np.linspace(0, 2 * np.pi, 1441)
    gaps = []
    for name in scenario.positions:
        rim = complex(*scenario.pose(name)[:2]) + radius * np.exp(1j * psi)
        for z in np.linspace(0, scenario.probe.length / 2, 3):
            x, y = np.hypot(bend + rim.real, z) - bend if bend else rim.real, rim.imag
            if rectangle:
                gaps.append(np.minimum(semi_axes[0] - abs(x), semi_axes[1] - abs(y)).min())
            else:
                level = np.hypot(x / semi_axes[0], y / semi_axes[1])
                gaps.append(np.min((1 - level) * level / np.hypot(x / semi_axes[0] ** 2, y / semi_axes[1] ** 2)))
    return min(gaps)


def least_wire_distance(scenario):
    wires = (scenario.probe.wires @ [1, 1j]).ravel()
    return np.abs(wires[:, None] - wires)[np.triu_indices(len(wires), 1)].min()
