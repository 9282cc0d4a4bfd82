"""The fit on a seeded population of imperfect probes, whose signals were made without its forward model."""

import numpy as np
import pytest
import random_probes

import bench
from bench.formats.scenarios.files import from_document

pytestmark = pytest.mark.long
PROBES = 504


class Population:
    """Arrays over the probes and over (B, A, dx, dy, roll). What a fit assumes is NaN."""

    def __init__(self, stated):
        probes = [random_probes.draw(seed) for seed in range(PROBES)]
        results = [self.fit(probe, probe.stated if stated else probe.scenario) for probe in probes]
        self.statuses = {result.status for result in results}
        self.uncertainty = np.array([np.r_[each.uncertainty.ravel(), each.alignment[4:7]] for each in results])
        self.uncertainty[self.uncertainty == 0] = np.nan
        truth = np.array([probe.truth.flat for probe in probes]) + 0 * self.uncertainty
        self.error = np.abs([np.r_[each.coefficients.ravel(), each.alignment[:3]] for each in results] - truth)
        self.classical_error = np.abs([probe.classical.flat for probe in probes] - truth)
        self.noise = np.array([probe.classical_noise.flat for probe in probes])
        self.fitted = np.isfinite(self.uncertainty)

    @staticmethod
    def fit(probe, document):
        record = bench.Record(probe.by_channel, np.arange(probe.increments.shape[1]))
        return bench.fit(bench.Measurement("simulated", {"": record}), from_document(document, "scenario"))


def test_with_nothing_stated_no_probe_is_worse_than_by_the_classical_rule():
    found = Population(stated=False)
    assert found.statuses == {"ok"} and found.fitted.mean() > 0.8
    assert (found.error <= 1.5 * found.classical_error + found.noise)[found.fitted].all()


def test_with_tolerances_stated_the_intervals_cover_and_the_errors_are_smaller():
    found = Population(stated=True)
    coverage = (found.error < 1.96 * found.uncertainty)[found.fitted].mean()
    harmonics = found.fitted & (np.arange(found.error.shape[1]) < 2 * random_probes.ORDERS)
    ratio = np.exp(np.log(found.error / found.classical_error)[harmonics].mean())
    print(f"coverage {coverage:.4f}; error over the classical one, in the geometric mean, {ratio:.3f}")
    assert found.statuses == {"ok"} and 0.93 < coverage < 0.97
    assert ratio < 0.9
