"""The harmonics of every turn of a long two-channel run in memory, and their fit.

    python benchmarks/harmonics.py [--turns 100000]

`analyse_turns` and `fit`, which screen every reading, are timed against one bare matrix product over the same data.
`flux_harmonics`, which screens nothing, is timed against NumPy's drift, cumulative sum and FFT.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from figures import record, rounded
from timing import race, verdict

import bench
from bench.signals.measurement import SINGLE, LabSetup

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_lab as lab

STEPS, ORDERS, CHUNK = 512, len(lab.ORDERS), 256
SENSITIVITY = {"absolute": lab.ABSOLUTE, "compensated": lab.COMPENSATED}


def baseline(increments: np.ndarray) -> np.ndarray:
    """Flux harmonics (turns, orders), in chunks that fit the processor's cache."""
    spectrum = np.empty((len(increments), ORDERS), complex)
    for first in range(0, len(increments), CHUNK):
        turns = increments[first : first + CHUNK]
        flux = np.cumsum(turns - turns.mean(axis=1, keepdims=True), axis=1)
        spectrum[first : first + CHUNK] = np.fft.rfft(flux)[:, 1 : ORDERS + 1]
    return spectrum * (-2 / STEPS * np.exp(-2j * np.pi * lab.ORDERS / STEPS))


def whole_calls(measurement: bench.Measurement) -> list[list[str]]:
    """The product gives as many harmonics as the calls do, on all the threads of NumPy's BLAS."""
    signals = measurement.records[SINGLE].increments.values()
    matrix = np.exp(-2j * np.pi * np.outer(np.arange(STEPS), lab.ORDERS) / STEPS).view(float)
    product, _, table, fit = race(
        {
            "one matrix product": lambda: [values @ matrix for values in signals],
            "a rest, as its threads spin on": lambda: time.sleep(0.2),
            "bench.analyse_turns": lambda: bench.analyse_turns(measurement),
            "bench.fit": lambda: bench.fit(measurement),
        },
        rounds=5,
    ).values()
    assert abs(table.result["b3_units"].mean() - 20) < 0.01 and abs(fit.result.in_units()[0, 2] - 20) < 0.01
    spiked = len(table.result["turn"]) // 3
    assert np.flatnonzero(table.result["fault"]).tolist() == [spiked]
    assert f"turn {spiked} is left out" in " ".join(fit.result.warnings)
    verdict("analyse_turns over the product", table.best / product.best, at_most=3)
    verdict("fit over the product", fit.best / product.best, at_most=3)
    jobs = {"one matrix product": product, "`analyse_turns`": table, "`fit`": fit}
    return [[name, rounded(job.best), rounded(job.best / product.best)] for name, job in jobs.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=100_000)
    turns = parser.parse_args().turns
    print(f"{turns} simulated turns of {STEPS} steps, two channels, {ORDERS} orders")
    field = lab.seen_from(lab.harmonics(b3=20, b6=-8), 1e-4, 1e-3)
    signals = {
        name: lab.increments(field, k, turns, STEPS, noise=1e-9, seed=seed) + 1e-7
        for seed, (name, k) in enumerate(SENSITIVITY.items())
    }
    signals["compensated"][turns // 3, 100] += 5e-8  # a spike of 50 times the noise, which the screening must find
    setup = LabSetup(lab.RADIUS, 2, False, SENSITIVITY, integrated=False)
    measurement = bench.Measurement("run", {SINGLE: bench.Record(signals, np.arange(turns))}, lab=setup)
    plain, ours = race(
        {
            "NumPy: drift, cumulative sum, FFT": lambda: [baseline(values) for values in signals.values()],
            "bench.flux_harmonics": lambda: [bench.flux_harmonics(values, ORDERS) for values in signals.values()],
        }
    ).values()
    difference = np.abs(np.subtract(ours.result, plain.result)).max() / np.abs(plain.result).max()
    assert difference < 1e-12, difference
    print(f"  the harmonics agree to {difference:.1e} of the largest")
    verdict("times as fast as NumPy", plain.best / ours.best, at_least=8)
    rows = whole_calls(measurement)
    unscreened = {"`flux_harmonics`, which screens nothing": ours, "NumPy's drift, cumulative sum and FFT": plain}
    record("harmonics", [*rows, *([name, rounded(job.best), ""] for name, job in unscreened.items())])


if __name__ == "__main__":
    main()
