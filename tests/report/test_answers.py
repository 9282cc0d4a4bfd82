"""The sentences with which reports open claim what is true, and no more. All signals are simulated."""

import re
from dataclasses import replace

import numpy as np
import pytest
import simulated_lab as lab

import bench
from bench.report.run_summary import further_findings, recovery_sentence
from bench.report.uncertainty_answer import uncertainty_answer


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("answers") / "straight.toml"
    path.write_text(lab.PROBE)
    changes = {"magnet.main_field": 0.5, "magnet.harmonics": {"b3": 2.0}, "fit.orders": 4}
    return bench.load_scenario(path, changes | {"acquisition": {"steps": 32, "turns": 4, "noise": {"absolute": 1e-8}}})


@pytest.fixture(scope="module")
def run(scenario):
    return bench.run(scenario)


def with_error(run, units, **changes):
    """Every uncertainty is 0.01 units, but that of a4, which is assumed to vanish."""
    spread = np.full((2, 4), 0.01 * 0.5e-4)
    spread[1, 3] = 0
    coefficients = run.truth.coefficients + 0.5e-4 * np.pad(np.array(units, float), ((0, 0), (2, 0)))
    fit = replace(run.fit, coefficients=coefficients, covariance=np.diag(spread.ravel() ** 2), **changes)
    return replace(run, fit=fit)


@pytest.mark.long
@pytest.mark.parametrize(
    ("units", "ending"),
    [
        ([[0, 0], [0, 0]], "within 0.02 units of the truth, in line with its uncertainties."),
        ([[0.0301, 0], [0, 0]], "within 0.031 units of the truth, in line with its uncertainties."),
        ([[0, 0], [-0.495, 0]], "within 0.5 units of the truth, but a3 is off by 50 times its uncertainty."),
        ([[0, 0], [0, 0.395]], "within 0.4 units of the truth, but a4 was assumed to vanish, and does not."),
    ],
)
def test_a_run_claims_neither_luck_nor_agreement_that_is_not_there(run, units, ending):
    assert recovery_sentence(with_error(run, np.multiply(units, 1.001))).endswith(ending)


@pytest.mark.long
def test_a_run_that_is_not_ok_claims_nothing(run):
    lost = with_error(run, np.zeros((2, 2)), status="unidentifiable", alignment=run.fit.alignment._replace(u_dx=1e-6))
    assert not re.search(r"\d", recovery_sentence(lost)) and further_findings(lost) == []


@pytest.mark.long
def test_a_run_says_when_the_probe_is_further_off_than_its_uncertainty(run):
    def finding(dx):
        found = run.truth.alignment._replace(dx=dx, u_dx=3e-6, u_dy=4e-6)
        return further_findings(with_error(run, np.zeros((2, 2)), alignment=found))

    assert finding(1e-6) == ["The fit finds the probe's offset to within 10 um."]
    assert finding(1e-4)[0].endswith("within 100 um, but understates the uncertainty of the offset.")


@pytest.mark.long
def test_a_budget_names_its_worst_harmonic_and_its_doubts(scenario):
    study = bench.uncertainty(scenario, draws=0)
    others = [name for name in study.names if name[0] in "ab" and name[1] != "2"]
    largest = max(study.linear.uncertainty[study.names.index(name)] for name in others)
    sentence = uncertainty_answer([study]).sentence
    assert float(re.search(r"is (\S+) units", sentence)[1]) == pytest.approx(largest, rel=0.05)
    assert "largest source is noise" in sentence and "trusted" not in sentence
    assert "cannot be trusted" in uncertainty_answer([replace(study, untrusted=("b3",))]).sentence
    assert not re.search(r"\d", uncertainty_answer([replace(study, status="unidentifiable")]).sentence)


def test_the_cost_of_ignoring_the_bend_does_not_depend_on_the_analysis():
    curved, straight = (
        bench.run(bench.load_scenario("sis100", {"fit": {"orders": 13, "analysis": analysis}})).scan.straight_error
        for analysis in ("curved", "straight")
    )
    assert curved.max() > 0.01 and straight == pytest.approx(curved, rel=1e-3)
