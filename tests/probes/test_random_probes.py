"""The population of random probes is itself right: its truth, its classical rule and that rule's noise."""

import numpy as np
import pytest
import random_probes

import bench
from bench.formats.scenarios.files import from_document


@pytest.mark.parametrize("seed", range(len(random_probes.STRUCTURES)))
def test_a_perfect_probe_gives_the_truth_by_the_fit_and_by_the_classical_rule(seed):
    probe = random_probes.draw(seed, errors=0, noise=1e-6)
    record = bench.Record(probe.by_channel, np.arange(probe.increments.shape[1]))
    result = bench.fit(bench.Measurement("simulated", {"": record}), from_document(probe.scenario, "scenario"))
    fitted = random_probes.Values(result.coefficients, *result.alignment[:3])
    assert result.status == "ok"
    assert from_document(probe.stated, "scenario").settings.imperfections.stated
    for found in (fitted, probe.classical):
        np.testing.assert_allclose(found.flat, probe.truth.flat, rtol=0, atol=1e-9)
    assert (abs(probe.straight.flat - probe.truth.flat).max() > 1e-6) == probe.structure.curved


def test_the_noise_of_the_classical_rule_is_its_scatter():
    probes = [random_probes.draw(seed, errors=0) for seed in range(90)]
    errors = np.array([probe.classical.flat - probe.truth.flat for probe in probes])
    noise = np.array([probe.classical_noise.flat for probe in probes])
    varies = np.array([probe.truth.flat != 0 for probe in probes])
    assert np.std(errors[varies] / noise[varies]) == pytest.approx(1, abs=0.06)
