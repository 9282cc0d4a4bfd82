"""The JSON keys of `validate`, of the balanced length, and of `run`, which holds both beside a fit's."""

from dataclasses import asdict

from bench.formats.results.fit import JsonObject, basis_record, fit_record
from bench.formats.results.warning_keys import warning_keys
from bench.scenario.run import Run
from bench.studies.balance import Balance
from bench.studies.validation import Validation


def validation_record(validation: Validation) -> JsonObject:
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


def balance_record(balance: Balance) -> JsonObject:
    return {"goal": "balance", **asdict(balance), **warning_keys(balance.warnings)}


def run_record(run: Run) -> JsonObject:
    coefficients, alignment, positions = run.truth
    truth: JsonObject = {
        "B": coefficients[0],
        "A": coefficients[1],
        "dx": alignment.dx,
        "dy": alignment.dy,
        "roll": alignment.roll,
    }
    truth["positions"] = {name: {"gain": place.gain, "roll": place.roll} for name, place in positions.items()}
    return fit_record(run.fit) | {
        "status": run.status,
        **warning_keys(run.warnings),
        "truth": truth,
        "validation": validation_record(run.validation),
        "design": balance_record(run.balance) if run.balance else None,
    }
