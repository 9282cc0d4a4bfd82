"""Answering only the user who started the app, and only the app's own page."""

import secrets
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.wrappers import Response

LOOPBACK = "127.0.0.1"
_READS = ("GET", "HEAD")


class Guard:
    """Checks the host, the origin and the token of every request before the app sees it.

    The token is the first part of each path. It is no cookie, since a browser sends a cookie to every port of a host,
    and so to other users' servers too.
    """

    def __init__(self, app: WSGIApplication, port: int, token: str) -> None:
        self._app = app
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
        self._token = token

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        token, slash, path = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        if reason := self._refusal(environ, token, is_front_page=not path):
            return Response(f"coilbench app: {reason}\n", 403)(environ, start_response)
        return self._app(environ | {"SCRIPT_NAME": f"/{token}", "PATH_INFO": slash + path}, start_response)

    def _refusal(self, environ: WSGIEnvironment, token: str, is_front_page: bool) -> str | None:
        host = environ.get("HTTP_HOST")
        if host not in self._hosts:
            return "this is not the host that it listens on."
        if not secrets.compare_digest(token.encode(), self._token.encode()):
            return "open the whole address that the command printed. It is new at every start."
        origin = environ.get("HTTP_ORIGIN")
        is_foreign = origin != f"http://{host}" if origin else environ["REQUEST_METHOD"] not in _READS
        # A browser names no origin when a page embeds an image or a script, but it does tell where that page is.
        is_from_elsewhere = environ.get("HTTP_SEC_FETCH_SITE", "none") not in ("none", "same-origin")
        opens_the_app = is_front_page and environ.get("HTTP_SEC_FETCH_DEST") == "document"
        if is_foreign or (is_from_elsewhere and not opens_the_app):
            return "it answers no other page than its own."
        return None
