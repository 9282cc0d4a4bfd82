"""The traced fit of a setup gives what the NumPy one does, and takes further parameters."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.signals.measurements import read_measurement
from bench.inference.parameters import Parameter, Prior
from bench.notices import code_of
from bench.scenario.fit import fit_setup
from bench.studies.fit.general import fit_generally, with_parameters
from bench.studies.fit.joint import fit_jointly
from bench.studies.fit.matching import spectra_of
from bench.studies.fit.observed import Observed


def case(folder, **changes):
    scenario = bench.load_scenario(folder / "scenario.toml")
    setup = replace(fit_setup(scenario), **changes)
    spectra = spectra_of(read_measurement(folder / "signal.csv", scenario.settings), setup)
    return setup, Observed.of([spectra], setup.harmonics)


@pytest.fixture(scope="module")
def straight(reference):
    return case(reference / "shifted-board", orders=12)


def assert_same(found, expected):
    assert found.status == expected.status
    assert_allclose((found.coefficients - expected.coefficients) / (expected.uncertainty + 1e-30), 0, atol=0.05)
    assert_allclose(found.uncertainty, expected.uncertainty, rtol=1e-3)
    for name in ["", *expected.positions]:
        one, other = (np.array(each.positions.get(name, each.alignment)) for each in (found, expected))
        assert_allclose(np.nan_to_num(one[:4] - other[:4]) / (np.nan_to_num(other[4:]) + 1e-12), 0, atol=0.05)
        assert_allclose(one[4:], other[4:], rtol=1e-3)


def one_channel(setup, observed, row=0):
    sigma = np.where(np.arange(len(setup.channels))[:, None] == row, observed.sigma, np.inf)
    return setup, observed._replace(sigma=sigma)


@pytest.mark.parametrize("by_wires", [True, False])
def test_with_nothing_added_it_is_the_ordinary_fit(straight, by_wires):
    setup, observed = one_channel(*straight)
    setup = setup if by_wires else replace(setup, probe=None)
    assert_same(fit_generally(setup, observed, lambda problem: problem).result, fit_jointly(setup, observed)[0])


@pytest.mark.long
def test_the_same_in_a_bend_with_several_positions(reference):
    setup, observed = case(reference / "three-positions")
    assert_same(fit_generally(setup, observed, lambda problem: problem).result, fit_jointly(setup, observed)[0])


def test_an_offset_without_vanishing_harmonics_is_held(straight):
    setup, observed = one_channel(*straight)
    setup = replace(setup, zero=((1, 1),))
    result = fit_generally(setup, observed, lambda problem: problem).result
    assert_same(result, fit_jointly(setup, observed)[0])
    assert np.isnan(result.alignment.dx) and "offset-undetermined" in map(code_of, result.warnings)


def test_an_uncertain_parameter_widens_the_result(straight):
    length = Parameter("coil.probe.length", "uncertain", Prior(0.5e-3))
    result = fit_generally(*one_channel(*straight), lambda problem: with_parameters(problem, length)).result
    assert_allclose(result.uncertainty_in_units[0, 1], 10, rtol=1e-3)


@pytest.mark.long
def test_what_cannot_be_told_apart_leaves_the_rest_determined(straight):
    """A gain of the only channel scales every harmonic, but does not move the centre."""
    gain = Parameter("coil.channel_gain", index=(0,), name="gain")
    setup, observed = one_channel(*straight)
    found = fit_generally(setup, observed, lambda problem: with_parameters(problem, gain))
    assert found.result.status == "unidentifiable"
    assert found.estimate.undetermined["gain"][0] and np.isnan(found.result.coefficients[0, 1])
    assert_allclose(found.result.alignment[:3], fit_jointly(setup, observed)[0].alignment[:3], rtol=1e-4)
