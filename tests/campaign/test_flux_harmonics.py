"""The Fourier step on JAX arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.precision import jax, jnp

STEPS = 16
TURNS = np.random.default_rng(0).normal(size=(3, STEPS))
pytestmark = pytest.mark.parametrize("orders", [None, 5])


def test_traced_turns_give_the_numbers_of_numpy(orders):
    expected = bench.flux_harmonics(TURNS, orders)
    traced = jax.jit(jax.vmap(lambda turn: bench.flux_harmonics(turn, orders)))(TURNS)
    assert isinstance(expected, np.ndarray) and expected.shape == traced.shape == (3, orders or 7)
    assert_allclose(traced, expected, rtol=0, atol=1e-14)
    concrete = bench.flux_harmonics(jnp.asarray(TURNS), orders)
    assert isinstance(concrete, np.ndarray) and np.array_equal(concrete, expected)


def test_the_gradient_of_a_sextupole_is_a_sine_at_the_middle_of_each_step(orders):
    """Psi_n = i / (steps sin(n pi / steps)) times the sum of increment_k exp(-i n theta_k+1/2)."""
    middles = 2 * np.pi * (np.arange(STEPS) + 0.5) / STEPS
    size = 1 / (STEPS * np.sin(3 * np.pi / STEPS))
    for part, shape in ((jnp.real, np.sin), (jnp.imag, np.cos)):
        gradient = jax.grad(lambda turn, part=part: part(bench.flux_harmonics(turn, orders)[2]))(TURNS[0])
        assert_allclose(gradient, size * shape(3 * middles), rtol=0, atol=1e-14)
