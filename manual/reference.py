"""The reference of the commands and of the formats, from the code that defines them."""

from collections.abc import Iterator
from inspect import cleandoc
from typing import Any

import typer

from bench.cli.app import app
from bench.formats import output_kinds
from bench.formats.lattices.targets import TARGETS, THIN, WITH_ENDS
from bench.formats.maps.headers import _EXPORTS
from bench.formats.signals.measurements import READERS
from bench.scenario.schema import quantities
from manual.markdown import codes, literal, page, table


def commands_page() -> str:
    parts = [
        "Every command with its arguments and options, as `coilbench COMMAND --help` prints them.\n"
        "[Commands and results](../commands.md) explains the outputs, the exit status and the JSON keys."
    ]
    for name, command in typer.main.get_command(app).commands.items():
        parts += [f"## coilbench {name}", literal(cleandoc(command.help))]
        if command.params:
            parts.append(table(["argument or option", "meaning"], map(_parameter, command.params)))
    return page("Command options", "the help texts in bench/cli/", parts)


def _parameter(parameter: Any) -> tuple[str, str]:
    meaning = literal(parameter.help or "")
    is_option = parameter.opts[0].startswith("-")
    if is_option and parameter.required:
        meaning += " Required."
    if not parameter.required and parameter.default not in (None, False):
        default = parameter.opts[0] if parameter.default is True else parameter.default
        meaning += f" The default is `{default}`."
    value = parameter.metavar or parameter.name.upper()
    if not is_option:
        return f"`{value}`", meaning
    flags = [*parameter.opts, *parameter.secondary_opts]
    return codes(flag if parameter.is_flag else f"{flag} {value}" for flag in flags), meaning


def formats_page() -> str:
    return page("Formats and units", "the lists of readers and writers in bench/formats/", _formats())


def _formats() -> Iterator[str]:
    yield "## Measurements"
    yield (
        "coilbench asks these questions of a file in turn, and the first yes decides how it is read.\n"
        "[Measurement files](../measurements.md) describes each format."
    )
    yield "\n".join(f"{number}. Is it {reader.name}?" for number, reader in enumerate(READERS, start=1))

    yield "## Field maps"
    yield (
        "A map in a text file is first compared with these layouts, and is otherwise read as a plain table.\n"
        "[Field maps and conductors](../sources.md#map-files) has their units, and the grids and HDF5 files too."
    )
    layouts = [
        (each.__name__.strip("_").replace("_", " "), literal(" ".join(each.__doc__.split()))) for each in _EXPORTS
    ]
    yield table(["program", "layout"], layouts)

    yield "## Exports"
    yield "These are the targets of [`coilbench export --to`](../export.md)."
    yield table(["target", "holds", "can include the magnet's ends"], map(_target, TARGETS))

    yield "## Outputs"
    yield "coilbench recognises these kinds of file as its own. Without `--force`, each replaces only one of its kind."
    kinds = [each for each in vars(output_kinds).values() if isinstance(each, output_kinds.OutputKind)]
    yield "\n".join(f"- {kind.name}" for kind in kinds)

    yield "## Units"
    yield 'A quantity in a scenario is a string with one of these units, such as `"40 mm"`, or a bare number in SI.'
    dimensions = [each for each in vars(quantities).values() if isinstance(each, quantities.Dimension)]
    yield table(["quantity", "units"], [(each.name, codes(filter(None, each.units))) for each in dimensions])


def _target(name: str) -> tuple[str, str, str]:
    holds = "thin multipoles or errors" if name in THIN else "the whole magnet"
    return f"`{name}`", holds, "yes" if name in WITH_ENDS else "no"
