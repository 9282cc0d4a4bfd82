"""Start the app of the environment that runs this, load its page with its files, and let it simulate an example."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import ProxyHandler, Request, build_opener

MOST_SECONDS = 300


def fetch(address: str, path: str, order: dict[str, object] | None = None) -> bytes:
    headers = {"Origin": urljoin(address, "/").rstrip("/"), "Content-Type": "application/json"}
    request = Request(urljoin(address, path), json.dumps(order).encode() if order is not None else None, headers)
    with build_opener(ProxyHandler({})).open(request, timeout=MOST_SECONDS) as response:
        return response.read()


def check(address: str) -> None:
    files = re.findall(r'(?:src|href)="(static/[^"]+)"', fetch(address, "").decode())
    assert files and all(fetch(address, name) for name in files), files
    assert json.loads(fetch(address, "scenarios")), "the app has no scenarios to explore"

    upload = json.loads(fetch(address, "uploads", {}))["upload"]
    order = {"view": "analyse", "task": "example", "example": "measurement", "upload": upload}
    news = json.loads(fetch(address, "jobs", order))
    deadline = time.monotonic() + MOST_SECONDS
    while news["state"] == "running" and time.monotonic() < deadline:
        news = json.loads(fetch(address, f"jobs/{news['job']}"))
    assert news["state"] == "done" and news["files"], news


if __name__ == "__main__":
    command = [Path(sys.executable).with_name("coilbench"), "app", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as app:
        try:
            check(app.stdout.readline().strip())
        finally:
            app.terminate()
