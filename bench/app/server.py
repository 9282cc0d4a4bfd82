"""Starting and stopping the app."""

import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from bench.app.guard import LOOPBACK, Guard
from bench.app.jobs import Jobs
from bench.app.routes import create_app
from bench.app.uploads import Uploads
from bench.errors import InputError


class Listening(NamedTuple):
    server: BaseWSGIServer
    address: str
    """It holds the token."""
    signpost: Path
    """A private page that leads to `address`. Every user of a machine can read a browser's command line."""


class _Quiet(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """A line for each request would bury the address."""


@contextmanager
def listening(port: int) -> Iterator[Listening]:
    """A server on the loopback address; port 0 takes a free one. Its workers and its files end with the block."""
    with (
        _bound(port) as bound,
        tempfile.TemporaryDirectory(prefix="coilbench-", ignore_cleanup_errors=True) as private,
        closing(Jobs(Path(private, "results"))) as jobs,
    ):
        port = bound.getsockname()[1]
        token = secrets.token_urlsafe(24)
        app = create_app(Uploads(Path(private, "uploads")), jobs)
        guarded = Guard(app, port, token)
        server = make_server(LOOPBACK, port, guarded, threaded=True, request_handler=_Quiet, fd=bound.fileno())
        address = f"http://{LOOPBACK}:{port}/{token}/"
        signpost = Path(private, "open.html")
        signpost.write_text(f'<!doctype html><meta http-equiv="refresh" content="0; url={address}">', "utf-8")
        try:
            yield Listening(server, address, signpost)
        finally:
            server.server_close()


def _bound(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"--port {port}: {cause}; give another, or leave it out to take a free one") from None
