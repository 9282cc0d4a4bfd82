"""One small bench that the tests of the estimator share, so that little is compiled."""

import numpy as np

import bench

R, LENGTH, ORDERS, STEPS = 0.02, 0.3, 4, 16
BASIS = bench.Basis("toroidal", R, curvature=0.2)
QUADRATURE = bench.Quadrature(3, 3)
WIRES = np.array([[[0.010, 0.0], [0.016, 0.0]], [[-0.003, 0.0], [0.003, 0.0]]])
PROBE = bench.Probe(WIRES, np.array([[40.0, 0.0], [40.0, -40.0]]), LENGTH)
QUADRUPOLE = np.array([[0.0, 0.5, 0.02, -0.03], [0.0, 0.0, -0.01, 0.015]])
POSE = bench.Pose(dx=8e-4, dy=-5e-4, roll=0.05)
CENTRING = {"free": ("offset", "roll"), "zero": ("b1", "a1", "a2"), "quadrature": QUADRATURE}


def clean(coefficients=QUADRUPOLE, probe=PROBE, pose=POSE, basis=BASIS):
    return np.asarray(bench.signal(bench.Multipoles(basis, coefficients), probe, pose, STEPS, QUADRATURE))


def noisy(noise, *draws, seed=0):
    """Readings (*draws, channels, steps), with white noise for all channels or for each."""
    return np.random.default_rng(seed).normal(clean(), np.reshape(noise, (-1, 1)), (*draws, 2, STEPS))
