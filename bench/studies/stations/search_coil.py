"""A measurement with a curved search coil."""

from dataclasses import replace

import numpy as np

from bench.fields.convert import convert
from bench.fields.multipoles import Multipoles
from bench.fields.sampling import evaluate
from bench.inference.least_squares import factorise
from bench.inference.parameters import COEFFICIENTS, Parameter
from bench.inference.problem import Observation, Problem, linearised_at_start
from bench.sensors.search_coil import SearchCoil
from bench.studies.expansion.aperture_clearance import check_on_map
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.result import Coefficients, Expansion
from bench.studies.stations.plan import Loops


def search_coil_harmonics(magnet: MagnetModel, loops: Loops, truth: Expansion) -> Coefficients:
    """The integrated harmonics in T m that the loops give, over the whole of the truth's path.

    There is one order for each loop at most, and no skew harmonic; the rest is NaN.
    """
    path, basis = truth.path, truth.basis
    offsets = np.array(loops.offsets)
    x, z, heading = path.orbit.at(path.slices)
    curvature = np.gradient(heading, path.slices)
    coil = SearchCoil(offsets, loops.width, x=x, z=z, heading=heading, curvature=curvature, lengths=path.weights)
    points = np.asarray(coil.points)
    check_on_map(magnet, points, "stations.search_coil", "a loop")
    flux = coil.read_values(evaluate(magnet.field, points))

    # One metre of the nominal arc reads the same flux, in multipoles as strong as the integrated ones.
    # On the midplane the circular ones are the powers of x, as the exact sector ones are, and are quicker.
    nominal = SearchCoil.on_arc(offsets, loops.width, basis.curvature)
    circular = replace(basis, kind="circular")
    found = np.full_like(truth.middle.values, np.nan)
    most = min(found.shape[1], len(offsets))
    normal = Parameter(COEFFICIENTS, index=(0,))
    problem = Problem(Multipoles(circular, np.zeros((2, most))), {"coil": Observation(nominal, flux, 1.0)}, (normal,))
    factorisation, _ = factorise(*map(np.asarray, linearised_at_start(problem)))
    orders = factorisation.determined()
    coefficients = np.stack([factorisation.leading(orders).step, np.zeros(orders)])
    found[0, :orders] = convert(coefficients, circular, basis)[0]
    return found
