"""From the solution of a reversal to the numbers that are reported, each with its derivatives and its doubts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Float
from bench.fields.names import harmonic_names
from bench.inference.problem import Changes, Problem
from bench.precision import jax, jnp
from bench.sensors.arrangements import Geometry
from bench.sensors.turned_coil import TurnedCoil
from bench.studies.fit.alignment import COIL
from bench.studies.fit.general import Solved
from bench.studies.reversals.problem import UNKNOWNS_OF, Reversal

_GEOMETRY: dict[str, dict[str, tuple[str, ...]]] = {
    "magnet_centre": {"magnet_centre.x": ("centre_x",), "magnet_centre.y": ("centre_y",)},
    "magnet_roll": {"magnet_roll": ("magnet_roll",)},
    "probe_axis": {"probe_axis.x": ("dx", "centre_x"), "probe_axis.y": ("dy", "centre_y")},
    "encoder_zero": {"encoder_zero": ("roll", "magnet_roll")},
}
"""The entries of each part, and the unknowns of which each is the sum."""
_FIELDS: dict[str, tuple[str, ...]] = {part: (part,) for part in sorted(UNKNOWNS_OF)}
_FIELDS["remanent_and_stray"] = "remanent", "stray"


class Output(NamedTuple):
    """Its covariance from the noise and the repeatability is root @ root.T, and it is NaN where it is `lost`."""

    value: Float[np.ndarray, "*entries"]
    root: Float[np.ndarray, "entries causes"]
    by_readings: Float[np.ndarray, "entries rows"]
    lost: Bool[np.ndarray, "*entries"]


@jax.jit
def _with_slopes(problem: Problem, changes: Changes) -> tuple[dict[str, Array], dict[str, Array]]:
    def twice(changes: Changes) -> tuple[dict[str, Array], dict[str, Array]]:
        tree = problem.changed(problem.expected, changes)
        coil: TurnedCoil = tree[COIL]
        geometry, mounted = Geometry(*map(jnp.asarray, coil.pose)), coil.as_mounted
        offset, roll, _ = mounted.in_magnet(geometry)
        gain = mounted.gain * (1 + coil.field_errors)
        values = {
            "coefficients": tree["field"].coefficients,
            "alignment": jnp.array(geometry[:3]),
            "positions": jnp.column_stack([offset.real, offset.imag, roll - geometry.roll, gain]),
            "magnet_centre": jnp.array([geometry.centre_x, geometry.centre_y]),
            "magnet_roll": jnp.asarray(geometry.magnet_roll),
            "probe_axis": jnp.array([geometry.probe_axis.real, geometry.probe_axis.imag]),
            "encoder_zero": jnp.asarray(geometry.encoder_zero),
        }
        values |= {part: sum(getattr(coil, name) for name in terms) for part, terms in _FIELDS.items()}
        return values, values

    return jax.jacfwd(twice, has_aux=True)(changes)


def outputs_of(found: Solved) -> dict[str, Output]:
    """The magnet's `coefficients`, the `alignment`, a `Place` for each of the `positions`, and every part."""
    slopes, values = jax.device_get(_with_slopes(found.problem, found.solution.changes))
    weights = 1 / np.ravel(found.problem.observations[COIL].noise)
    by_readings = np.asarray(found.solution.sensitivity)[:, : len(weights)] * weights

    def output(name: str) -> Output:
        value = np.asarray(values[name])
        by_parts = slopes[name].reshape(value.size, -1)
        lost = by_parts[:, found.lost].any(axis=1).reshape(value.shape)
        return Output(value, by_parts @ found.root, by_parts @ by_readings, lost)

    return {name: output(name) for name in values}


def separated_entries(reversal: Reversal) -> dict[str, Bool[np.ndarray, "..."]]:
    """For each part that is to be reported, the entries that the arrangements determine."""
    separation = reversal.separation
    entries = {
        part: np.squeeze([_located(reversal, terms) for terms in own.values()]) for part, own in _GEOMETRY.items()
    }
    for part, terms in _FIELDS.items():
        if set(terms) <= set(reversal.plan.sought):
            mixed = np.any([separation.contains(terms, other) for other in _sought_fields(reversal)], axis=0)
            entries[part] = separation.wanted[terms[0]] & ~mixed.reshape(2, -1)
    both = entries.pop("remanent_and_stray", None)
    if both is not None and (both & ~entries["remanent"]).any():
        entries["remanent_and_stray"] = both
    return entries


def _sought_fields(reversal: Reversal) -> list[str]:
    return [name for part in reversal.plan.sought for name in UNKNOWNS_OF[part]]


def _located(reversal: Reversal, terms: tuple[str, ...]) -> bool:
    """Whether a sum of entries of the geometry is told from the other entries, and from the magnet's harmonics."""
    separation = reversal.separation
    return all(separation.fitted[name] for name in terms if name in separation.wanted) and terms[0] in separation.wanted


def not_separated(reversal: Reversal) -> dict[str, tuple[str, ...]]:
    """For each thing that is not the magnet's own, the results that still contain it."""
    others: dict[str, tuple[str, ...]] = {part: UNKNOWNS_OF[part] for part in sorted(UNKNOWNS_OF)}
    held = [name for name in ("dx", "dy", "roll") if not reversal.fitted[name]]
    others |= {
        "probe_axis": tuple(name for name in held if name != "roll"),
        "encoder_zero": ("roll",) * ("roll" in held),
    }
    found = {part: tuple(_containing(reversal, names)) for part, names in others.items() if names}
    return {part: results for part, results in found.items() if results}


def harmonics_with(reversal: Reversal, unknowns: tuple[str, ...]) -> Bool[np.ndarray, "2 orders"]:
    """The magnet's harmonics that contain some of these unknowns."""
    mixed = np.any([reversal.separation.contains(("coefficients",), other) for other in unknowns], axis=0)
    return np.asarray(mixed.reshape(2, -1))


def _containing(reversal: Reversal, unknowns: tuple[str, ...]) -> Iterator[str]:
    if (harmonics := harmonics_with(reversal, unknowns)).any():
        yield from harmonic_names(harmonics).split(", ")
    results: dict[str, tuple[str, ...]] = {name: (name,) for name in ("dx", "dy", "roll")}
    for own in _GEOMETRY.values():
        results |= own
    for name, terms in results.items():
        if _located(reversal, terms) and any(reversal.separation.contains(terms, other).any() for other in unknowns):
            yield name
