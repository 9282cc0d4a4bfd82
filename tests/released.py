"""What a release gives its users, in a form that can be stored and compared.

Run on a checkout of a new release, `python tests/released.py tests/stored/VERSION` stores it.
"""

import contextlib
import gzip
import inspect
import io
import json
import sys
import tempfile
import typing
from pathlib import Path
from unittest import mock

import numpy as np
import typer
from pydantic import BaseModel

import bench
from bench.cli import main
from bench.cli.app import app

SCENARIOS = ("cos-theta", "lhc", "nica", "sis100", "sis100-budget", "sis100-design", "sis100-wide", "sis300", "starter")
_KEPT_READINGS = 64


def _command(*arguments):
    """The exit status and standard output."""
    out = io.StringIO()
    argv = mock.patch.object(sys, "argv", ["coilbench", *map(str, arguments)])
    with argv, contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        try:
            main()
        except SystemExit as stop:
            return stop.code, out.getvalue()


def _json_of(*arguments):
    code, out = _command(*arguments, "--json")
    return {"exit": code, "json": [json.loads(line) for line in out.splitlines()]}


def _readings(path):
    """The header of a simulated measurement, and rows from all through it."""
    header, *rows = (line.split(",") for line in Path(path).read_text().splitlines())
    columns = dict(zip(header, zip(*rows[:: len(rows) // _KEPT_READINGS + 1], strict=True), strict=True))
    numbers = {name: list(map(float, values)) for name, values in columns.items() if name != "position"}
    return {"header": header, "rows": len(rows), "readings": numbers}


def outputs(scenario):
    """What each command gives for a shipped scenario, with seeded draws."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = {"simulate": _json_of("simulate", scenario, "-o", "signal.csv", "--seed", 7) | _readings("signal.csv")}
        found["fit"] = _json_of("fit", "signal.csv", "--scenario", scenario)
        Path("fit.json").write_text(json.dumps(found["fit"]["json"][0]))
        found["export"] = _json_of("export", "fit.json", "--to", "xsuite", "--rigidity", 10, "--length", 2)
        found["uncertainty"] = _json_of("uncertainty", scenario, "--draws", 200, "--seed", 3)
        for command in ("run", "validate", "design", "expand", "stations"):
            found[command] = _json_of(command, scenario)
        return found


def _nested(annotation):
    yield annotation
    for part in typing.get_args(annotation):
        yield from _nested(part)


def _literals(annotation):
    literals = (part for part in _nested(annotation) if typing.get_origin(part) is typing.Literal)
    return [value for literal in literals for value in typing.get_args(literal)]


def _keys(table, prefix=""):
    for name, field in table.model_fields.items():
        key = prefix + (field.alias or name)
        if not field.is_required() and field.default_factory is None:
            yield f"{key} defaults to {field.default!r}"
        yield from (f"{key} may be {value!r}" for value in _literals(field.annotation))
        for part in [*field.metadata, *_nested(field.annotation)]:
            units = getattr(getattr(part, "func", None), "units", {})
            yield from (f"{key} takes {unit!r} as {size:.12g}" for unit, size in units.items())
            bounds = (bound for bound in ("ge", "gt", "le", "lt") if type(part).__name__ == bound.title())
            yield from (f"{key} is {bound} {getattr(part, bound)}" for bound in bounds)
            if inspect.isclass(part) and issubclass(part, BaseModel):
                yield from _keys(part, f"{key}.")


def defaults():
    """The default of every option, argument and scenario key, and the values and units that a key allows."""
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield f"coilbench {name} {option.opts[0]} " + ("is needed" if option.required else f"= {option.default}")
    for name in set(bench.__all__) - {"InputError", "Scenario", "Uncertainty"}:
        with contextlib.suppress(ValueError, TypeError):
            for argument in inspect.signature(getattr(bench, name)).parameters.values():
                if argument.default is not argument.empty:
                    yield f"bench.{name}({argument.name} = {argument.default!r})"
    yield from _keys(type(bench.load_scenario("starter").settings))


def _attributes(value, path, depth):
    """The attributes and methods of a result, and the attributes of its parts."""
    for name in dir(value):
        if name.startswith("_") or hasattr(tuple, name):
            continue
        try:
            part = getattr(value, name)
        except (bench.InputError, AssertionError):
            part = None
        if not callable(part) or not inspect.isroutine(part):
            yield f"{path}.{name}"
        elif not depth:
            yield f"{path}.{name}({', '.join(inspect.signature(part).parameters)})"
        if isinstance(part, dict | list | tuple) and part and not hasattr(part, "_fields"):
            part = next(iter(part.values() if isinstance(part, dict) else part))
        if not depth and type(part).__module__.startswith("bench.") and not isinstance(part, BaseModel | str):
            yield from _attributes(part, f"{path}.{name}", depth + 1)


def attributes():
    """Every attribute of what the library's functions return, and of its classes."""
    starter = bench.load_scenario("starter")
    measurement = bench.simulate(starter)
    length = {"goal": "error", "vary": ["length"], "targets": {"b3": 0.1}, "constraints": {"length": [0.1, 0.5]}}
    loose = {"design": {"goal": "tolerances", "targets": {"b3": 0.1}}, "imperfections.offset": {"sigma": 1e-5}}
    fixed = bench.load_scenario(starter, {"fit": {"orders": 6}, "design": length})
    stations = bench.load_scenario("cos-theta", {"stations.count": 3, "fit.orders": 3})
    results = {
        "load_scenario": starter,
        "simulate": measurement,
        "fit": bench.fit(measurement, starter),
        "Failure": bench.Failure("", ""),
        "export": bench.export(bench.fit(measurement, starter), "xsuite", 10.0, 1.0),
        "run": bench.run(starter),
        "validate": bench.validate(starter),
        "design balance": bench.design(starter),
        "design error": bench.design(fixed),
        "design tolerances": bench.design(bench.load_scenario(fixed, loose), draws=0),
        "uncertainty": bench.uncertainty(starter, draws=100),
        "expand": bench.expand(stations),
        "stations": bench.stations(stations),
        "Multipoles": starter.field,
        "Probe": starter.probe,
        "Segments": bench.Segments.join([(np.eye(3), 1.0)]),
    }
    for name, result in results.items():
        yield from _attributes(result, name, 0)


def store(folder):
    (folder / "outputs").mkdir(parents=True, exist_ok=True)
    for name, lines in (("defaults", defaults()), ("attributes", attributes())):
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))
    for scenario in SCENARIOS:
        text = json.dumps(outputs(scenario)).encode()
        (folder / "outputs" / f"{scenario}.json.gz").write_bytes(gzip.compress(text, mtime=0))


if __name__ == "__main__":
    store(Path(sys.argv[1]).resolve())
