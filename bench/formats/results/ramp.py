"""A ramp as JSON, and as a table with a row for each turn."""

import numpy as np

from bench.formats.results.fit import ALIGNMENT_KEYS, JsonObject, basis_record
from bench.formats.results.warning_keys import warning_keys
from bench.studies.ramp.result import Plateau, Ramp


def _of_each_turn(ramp: Ramp) -> dict[str, np.ndarray]:
    turns = ramp.turns
    return {
        "turn": turns.number,
        "time": turns.time,
        "current": turns.current,
        "ramp_rate": turns.ramp_rate,
        "branch": turns.branch,
        "fault": turns.fault,
        "transfer_function": ramp.transfer_function,
        **dict(zip(ALIGNMENT_KEYS, turns.alignment.T, strict=True)),
    }


def ramp_record(ramp: Ramp) -> JsonObject:
    normal, skew = ramp.turns.coefficients.swapaxes(0, 1)
    u_normal, u_skew = ramp.turns.uncertainty.swapaxes(0, 1)
    return {
        "source": ramp.source,
        "status": ramp.status,
        **warning_keys(ramp.warnings),
        **basis_record(ramp.basis),
        "main_order": ramp.main_order,
        "integrated": ramp.integrated,
        "timed": ramp.timed,
        "turns": _of_each_turn(ramp) | {"B": normal, "A": skew, "u_B": u_normal, "u_A": u_skew},
        "lag": ramp.lag._asdict(),
        "plateaus": [_plateau_record(plateau) for plateau in ramp.plateaus],
        "noise": ramp.noise,
        "metadata": ramp.metadata,
    }


def _plateau_record(plateau: Plateau) -> JsonObject:
    decays = None if plateau.decays is None else [decay._asdict() for decay in plateau.decays]
    return plateau._asdict() | {"decays": decays}


def ramp_columns(ramp: Ramp, orders: int) -> dict[str, np.ndarray]:
    """With columns for so many `orders`, of which those that were not fitted are empty."""
    turns = ramp.turns
    count = len(turns.number)
    columns = {"source": np.full(count, ramp.source, object), "segment": np.full(count, ramp.labels.segment, object)}
    columns |= _of_each_turn(ramp)
    forms = {
        ("B{}", "A{}"): turns.coefficients,
        ("u_B{}", "u_A{}"): turns.uncertainty,
        ("b{}_units", "a{}_units"): ramp.in_units(),
        ("u_b{}_units", "u_a{}_units"): ramp.uncertainty_in_units,
    }
    for names, values in forms.items():
        for index, row in np.ndindex(orders, 2):
            fitted = index < values.shape[-1]
            columns[names[row].format(index + 1)] = values[:, row, index] if fitted else np.full(count, np.nan)
    return columns
