"""Metadata label a result, and change none of its numbers."""

from dataclasses import replace

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import BOTH, FIELD, STEPS, measured, scenario

import bench
from bench.formats.signals.measurements import read_measurement
from bench.signals.labels import Labels
from bench.studies.campaign.summary import Summary

ODD = [{"format": "my-lab"}, {"format": "ffmm"}, {"current": "high"}, {"status": 3, "magnet": 7}, {"current": 10**400}]
BY_TIME, EVENLY = '[analysis]\ndrift = "time"', '[analysis]\ndrift = "even"'


def drifting(metadata):
    """An integrator drifts while the shaft turns unevenly, so that the two drift corrections differ in b3."""
    angles = 2 * np.pi * np.arange(STEPS + 1) / STEPS
    durations = np.tile(np.diff(angles + 0.05 * np.cos(3 * angles)) / (2 * np.pi), (6, 1))
    increments = {name: lab.increments(FIELD, k) + 1e-3 * durations for name, k in BOTH.items()}
    return replace(measured(FIELD, increments=increments, durations=durations), metadata=metadata)


def b3(*arguments):
    return bench.fit(*arguments).in_units()[0, 2]


@pytest.mark.parametrize("metadata", ODD)
def test_metadata_do_not_choose_the_drift_correction(metadata):
    assert b3(drifting(metadata)) == b3(drifting({})) == pytest.approx(20, abs=1e-6)
    assert bench.analyse_turns(drifting(metadata))["b3_units"] == pytest.approx(20, abs=1e-6)
    assert abs(b3(drifting(metadata), scenario(EVENLY)) - 20) > 0.01


def test_an_ffmm_run_keeps_the_labs_even_correction_without_its_metadata(tmp_path):
    lab.ffmm_run(tmp_path / "run", FIELD)
    run = read_measurement(tmp_path / "run")
    uneven = drifting({}).records[""]
    record = replace(uneven, treatment=run.records[""].treatment)
    measurement = replace(drifting({}), records={"": record})
    assert b3(measurement) == b3(measurement, scenario(EVENLY)) != b3(measurement, scenario(BY_TIME))


@pytest.mark.parametrize("metadata", ODD)
def test_odd_metadata_break_no_verdict_table_or_export(metadata):
    limits = scenario("[limits]\nharmonics = { b3 = 25 }\ntransfer_function = [0.0, 1.0]")
    result = bench.fit(replace(measured(FIELD, noise=1e-10), metadata=metadata), limits)
    assert result.metadata == metadata
    assert result.verdict == ("undecided", ("transfer_function was not measured",))
    summary = Summary()
    summary.add(result)
    columns = summary.columns()
    assert columns["status"][0] == "ok" and np.isnan(columns["current"][0])
    (element,) = bench.export(result, "pyat", 10.0, 1.0).elements
    assert element.name == ("M7" if "magnet" in metadata else "MAGNET")


def test_a_label_is_any_finite_number_but_no_flag_or_text():
    metadata = {"current": np.array(5.0), "plateau": 2, "temperature": np.nan, "ch_current": True, "cv_current": "1"}
    assert Labels.of(metadata) == Labels(current=5.0, plateau=2.0)
