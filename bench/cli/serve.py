"""`coilbench app`."""

import signal
import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from typing import Annotated

import typer

from bench.cli.common import note, show_text
from bench.errors import InputError


def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; default a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page, or only print its address.")] = True,
) -> None:
    """Open the bench in a browser: analyse files, explore a probe with sliders, or reconstruct a magnet."""
    if find_spec("flask") is None:
        raise InputError('the app needs Flask; in a clone of coilbench, run `make app` or `pip install ".[app]"`')
    from bench.app.server import listening

    # Any way of being told to stop then deletes the copies of the user's files, as Ctrl+C does.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is not signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with suppress(KeyboardInterrupt), listening(port) as (server, address, signpost):
        note("The app is at this address, which is for you alone. Stop it with Ctrl+C.")
        show_text(address)
        if browser:  # A browser that runs in the terminal would not return.
            threading.Thread(target=webbrowser.open, args=(signpost.as_uri(),), daemon=True).start()
        server.serve_forever()
