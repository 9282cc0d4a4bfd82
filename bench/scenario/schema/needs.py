"""The keys that the schema leaves optional and a command needs. They are judged on the scenario as it was written,
so that one error can name them together with those that the schema requires."""

from collections.abc import Iterator, Mapping
from typing import Literal

from bench.scenario.schema.design import Design
from bench.scenario.schema.magnet import SOURCES, Magnet
from bench.scenario.schema.probe import Probe
from bench.scenario.schema.section import Missing, Section, Written, written

Command = Literal["fit", "simulate", "run", "uncertainty", "validate", "expand", "stations", "reconstruct", "design"]

_FIELD = ("magnet", "magnet.main_field")
_SIMULATION = (*_FIELD, "probe", "acquisition.steps", "acquisition.turns")
_WHOLE_BENCH = (*_SIMULATION, "fit.orders")
_ANALYSIS = ("magnet", "probe", "fit.orders")
_NEEDED: dict[Command, tuple[str, ...]] = {
    "simulate": _SIMULATION,
    "run": _WHOLE_BENCH,
    "uncertainty": _WHOLE_BENCH,
    "validate": _ANALYSIS,
    "expand": (*_FIELD, "fit.orders"),
    "reconstruct": ("magnet", "fit.orders"),
}
_TABLES: dict[str, type[Section]] = {"magnet": Magnet, "probe": Probe, "design": Design}


def lacking_for(command: Command, document: Written) -> Iterator[Missing]:
    if command == "design":
        return _for_design(document)
    if command == "fit":
        return _for_fit(document)
    if command == "stations":
        return _for_stations(document)
    return _absent(document, *_NEEDED[command])


def _absent(document: Written, *keys: str) -> Iterator[Missing]:
    """A table that is absent stands for each key that it requires."""
    has_source = any(written(document, f"magnet.{key}") is not None for key in SOURCES)
    for key in keys:
        if written(document, key) is not None or (key == "magnet.main_field" and has_source):
            continue
        if key in _TABLES:
            fields = _TABLES[key].model_fields
            required = ", ".join(f"{key}.{name}" for name, field in fields.items() if field.is_required())
            yield Missing(key, f"give {required}")
        else:
            yield Missing(key, "")


def _for_stations(document: Written) -> Iterator[Missing]:
    if written(document, "stations") is None:
        yield Missing("stations", "give stations.count or stations.at")
    elif all(written(document, f"stations.{key}") is None for key in ("count", "at", "target")):
        yield Missing("stations.count", "give either count or at")
    if written(document, "stations.target") is not None:
        yield from _absent(document, "magnet.bore_radius")
    yield from _absent(document, *_WHOLE_BENCH)


def _for_fit(document: Written) -> Iterator[Missing]:
    """A lab's file describes its own probe and magnet."""
    if written(document, "calibration") is not None:
        yield from _absent(document, "magnet")
    elif written(document, "probe") is not None and list(_table(document, "probe")) != ["reversed"]:
        yield from _absent(document, *_ANALYSIS)


def _for_design(document: Written) -> Iterator[Missing]:
    goal = written(document, "design.goal")
    if goal == "board":
        yield from _absent(document, "magnet", "magnet.bore_radius")
        return
    yield from _absent(document, "design", "magnet", "probe")
    if goal == "balance" and written(document, "magnet.bend_radius") is None:
        yield Missing("magnet.bend_radius", "in a straight magnet no length balances an offset")
    if goal not in ("error", "tolerances"):
        return
    yield from _absent(document, *_WHOLE_BENCH)
    for channel in _table(document, "probe.channels"):
        if all(channel not in _table(document, key) for key in ("acquisition.noise", "imperfections.quantisation")):
            yield Missing(f"acquisition.noise.{channel}", "without noise, any signal is large enough")
    if _table(document, "design.constraints.integrator_range") and written(document, "imperfections.turn_time") is None:
        yield Missing("imperfections.turn_time", "design.constraints.integrator_range needs it")
    vary = written(document, "design.vary")
    printed = any(written(coil, "pitch") is not None for coil in _table(document, "probe.coils").values())
    if printed and isinstance(vary, list | tuple) and "turns" in vary:
        yield from _absent(document, "design.constraints.wire_spacing")


def _table(document: Written, key: str) -> Written:
    table = written(document, key)
    return table if isinstance(table, Mapping) else {}
