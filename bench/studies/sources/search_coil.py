"""A curved search coil: flat loops that follow the orbit in the midplane, and read the flux as it is ramped."""

from dataclasses import replace

import numpy as np

from bench.fields.convert import convert
from bench.fields.orbit import tube
from bench.fields.sampling import evaluate
from bench.scenario.scenario import Scenario
from bench.sensors.quadrature import gauss_nodes
from bench.studies.sources.expand import Expansion, integrate
from bench.studies.sources.room import check_on_map


def search_coil(scenario: Scenario, truth: Expansion) -> np.ndarray:
    """The integrated harmonics (2, orders) in T m that the loops give, over the whole of the truth's path.

    There is one order for each loop at most, and no skew harmonic; the rest is NaN.
    """
    keys, path, basis = scenario.need("stations.search_coil"), truth.path, truth.basis
    nodes, weights = gauss_nodes(6)
    x = np.array(keys.offsets)[:, None] + keys.width * nodes
    points = tube(path.orbit, x.ravel(), 0.0, path.slices)
    check_on_map(scenario, points, "stations.search_coil", "a loop")
    stretch = 1 + np.gradient(path.orbit.at(path.slices)[2], path.slices)[:, None] * x.ravel()
    flux = integrate(path.slices, evaluate(scenario.field, points)[1] * stretch).reshape(x.shape) @ weights
    # The analysis knows the loops' width, and that the outer ones are longer in the bend.
    wanted = truth.middle.values.shape[1]
    orders = min(wanted, len(x))
    powers = (x[..., None] / basis.reference_radius) ** np.arange(orders)
    response = np.einsum("lw,w,lwn->ln", 1 + basis.curvature * x, weights, powers)
    normal = np.linalg.lstsq(response, flux)[0]
    found = np.full((2, wanted), np.nan)
    found[0, :orders] = convert(np.array([normal, np.zeros(orders)]), replace(basis, kind="sector"), basis)[0]
    return found
