"""The JSON keys of `validate`, of the balanced length, and of `run`, which holds both beside a fit's."""

from dataclasses import asdict
from typing import Any

from bench.formats.results.fit import basis_record, fit_record
from bench.formats.results.warning_keys import warning_keys
from bench.scenario.run import Run
from bench.studies.balance import Balance
from bench.studies.validation import Validation


def validation_record(validation: Validation) -> dict[str, Any]:
    return {
        "source": validation.source,
        "status": "ok",
        **warning_keys(validation.warnings),
        **basis_record(validation.basis),
        "coil": validation.coil,
        "G_simulated": validation.simulated,
        "G_analytic": validation.analytic,
        "G_published": validation.published,
        "first_order_orders": validation.first_order_orders,
        "first_order_bend_radius": validation.first_order_bend_radius,
        "classical_errors": validation.classical_errors,
    }


def balance_record(balance: Balance) -> dict[str, Any]:
    return {"goal": "balance", **asdict(balance), **warning_keys(balance.warnings)}


def run_record(run: Run) -> dict[str, Any]:
    coefficients, alignment, positions = run.truth
    truth = {"B": coefficients[0], "A": coefficients[1], "dx": alignment.dx, "dy": alignment.dy, "roll": alignment.roll}
    return fit_record(run.fit) | {
        "status": run.status,
        **warning_keys(run.warnings),
        "truth": truth | {"positions": {name: {"gain": p.gain, "roll": p.roll} for name, p in positions.items()}},
        "validation": validation_record(run.validation),
        "design": balance_record(run.balance) if run.balance else None,
    }
