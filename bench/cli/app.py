"""The list of commands."""

from typing import Annotated

import typer

from bench.cli import (
    design,
    export,
    fit,
    inspect,
    ramp,
    reconstruct,
    run,
    scenarios,
    series,
    serve,
    simulate,
    sources,
    uncertainty,
    validate,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("coilbench", version("coilbench"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A virtual rotating-coil bench for straight and curved accelerator magnets.

    Start with: coilbench run sis100
    """


app.command()(run.run)
app.command("app")(serve.serve)
app.command()(simulate.simulate)
app.command()(inspect.inspect)
app.command()(fit.fit)
app.command()(series.series)
app.command()(ramp.ramp)
app.command()(validate.validate)
app.command()(design.design)
app.command()(uncertainty.uncertainty)
app.command()(export.export)
app.command()(sources.expand)
app.command()(sources.stations)
app.command()(reconstruct.reconstruct)
app.command()(scenarios.init)
app.command()(scenarios.scenarios)
app.command()(scenarios.keys)
