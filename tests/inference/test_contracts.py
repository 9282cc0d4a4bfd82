"""Every field and every sensor works under jit and vmap, and has the gradient that differences give."""

import inspect
import pkgutil
from importlib import import_module

import numpy as np
import pytest
from contract_cases import FIELDS, MULTIPOLES, SENSORS
from numpy.testing import assert_allclose

import bench
from bench.precision import jax, jnp
from bench.sensors.sensor import LinearSensor

POINTS = np.array([[0.004, -0.007, 0.011], [0.006, 0.002, -0.005], [0.013, -0.021, 0.008]])
STEP = 1e-5


def classes_with(method, arguments):
    """The package's classes that have a method whose arguments pass a test. Protocols only describe others."""
    found = set()
    for module in pkgutil.walk_packages(bench.__path__, "bench."):
        if module.name.split(".")[1] in ("fields", "sensors", "inference", "studies", "scenario"):
            for _, kind in inspect.getmembers(import_module(module.name), inspect.isclass):
                function = inspect.getattr_static(kind, method, None)
                own = kind.__module__ == module.name and function and not vars(kind).get("_is_protocol")
                if own and not issubclass(kind, type) and arguments(list(inspect.signature(function).parameters)):
                    found.add(kind)
    return found


def test_every_class_has_a_case():
    assert {type(make()) for make in FIELDS.values()} == classes_with("__call__", lambda a: a[1:] == ["x", "y", "z"])
    assert {type(make()) for make in SENSORS.values()} == classes_with("read", lambda names: len(names) == 2)


def check_contract(outputs, model):
    """Each finite real leaf of the model is stretched by a factor, so that every derivative is of order 1 or less."""
    leaves, structure = jax.tree.flatten(model)
    real = [k for k, leaf in enumerate(leaves) if np.asarray(leaf).dtype.kind == "f" and np.isfinite(leaf).all()]
    plain = np.asarray(outputs(model))
    weights = np.random.default_rng(0).normal(size=plain.shape) / np.abs(plain).max()

    def stretched(factors):
        changed = {k: leaves[k] * factor for k, factor in zip(real, factors, strict=True)}
        return structure.unflatten([changed.get(k, leaf) for k, leaf in enumerate(leaves)])

    def total(model):
        return jnp.sum(outputs(model) * weights)

    ones = np.ones(len(real))
    value, gradient = jax.jit(jax.value_and_grad(lambda factors: total(stretched(factors))))(ones)
    steps = STEP * np.concatenate([np.eye(len(real)), -np.eye(len(real))])
    above, below = np.split(jax.jit(jax.vmap(lambda factors: total(stretched(factors))))(ones + steps), 2)
    assert_allclose(value, np.sum(plain * weights), rtol=1e-11)
    assert_allclose((above + below) / 2, value, rtol=0, atol=1e-6)
    assert np.abs(gradient).max() > 0.01
    assert_allclose(gradient, (above - below) / (2 * STEP), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", FIELDS)
def test_a_field(name):
    check_contract(lambda model: jnp.stack(model[0](*model[1])), (FIELDS[name](), tuple(POINTS)))


@pytest.mark.parametrize("name", SENSORS)
def test_a_sensor(name):
    sensor = SENSORS[name]()
    check_contract(lambda model: model[0].read(model[1]), (sensor, MULTIPOLES))
    if isinstance(sensor, LinearSensor):
        readings = sensor.read(MULTIPOLES)
        by_matrix = sensor.read_each_coefficient(MULTIPOLES) @ MULTIPOLES.coefficients.ravel()
        assert_allclose(by_matrix, readings, rtol=0, atol=1e-12 * np.abs(readings).max())


def test_the_contract_finds_a_wrong_gradient():
    with pytest.raises(AssertionError):
        check_contract(lambda model: 1e-8 * model[0] * jax.lax.stop_gradient(model[1]), (np.ones(2), np.ones(2)))
