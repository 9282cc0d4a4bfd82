"""The app's server: whom it answers, what it stores, and how it starts and stops. None of this needs a browser."""

import multiprocessing
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
import simulated_lab as lab
from werkzeug.test import Client

from bench.app.guard import Guard
from bench.app.jobs import Jobs
from bench.app.routes import create_app
from bench.app.server import listening
from bench.app.uploads import Uploads
from bench.limits import MAX_RUN_BYTES, MAX_ZIP_MEMBERS

HOST = "127.0.0.1:8123"
OWN = {"Host": HOST, "Origin": f"http://{HOST}", "Sec-Fetch-Site": "same-origin"}


class App:
    """The guarded app, called in this process as its own page calls it."""

    def __init__(self, root):
        self.root = root
        self.jobs = Jobs(root / "results")
        self.client = Client(Guard(create_app(Uploads(root / "uploads"), self.jobs), 8123, "secret"))

    def call(self, method, address, headers=None, token="secret", **options):
        sent = {name: value for name, value in (OWN | (headers or {})).items() if value is not None}
        return self.client.open(f"/{token}/{address}", method=method, headers=sent, buffered=True, **options)

    def upload(self, files):
        number = self.call("POST", "uploads", json={name: len(data) for name, data in files.items()}).json["upload"]
        for name, data in files.items():
            assert self.call("PUT", f"uploads/{number}", query_string={"name": name}, data=data).status_code == 200
        return number

    def job(self, task, **order):
        news = self.call("POST", "jobs", json={"view": "analyse", "task": task, **order}).json
        while news["state"] == "running":
            news = self.call("GET", f"jobs/{news['job']}").json
        return news

    def close(self):
        self.jobs.close()


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    with closing(App(tmp_path_factory.mktemp("app"))) as app:
        yield app


ELSEWHERE = {"Origin": None, "Sec-Fetch-Site": "cross-site"}


@pytest.mark.parametrize(
    ("method", "address", "headers", "token", "status"),
    [
        ("GET", "", {}, "secret", 200),
        ("GET", "", {"Host": "localhost:8123", "Origin": None}, "secret", 200),
        ("GET", "", ELSEWHERE | {"Sec-Fetch-Dest": "document"}, "secret", 200),
        ("GET", "", {}, "", 403),
        ("GET", "", {}, "secre", 403),
        ("GET", "", {}, "s\N{LATIN SMALL LETTER E WITH ACUTE}cret", 403),
        ("GET", "main.js", {}, "static", 403),
        ("GET", "", {"Host": "other.example:8123", "Origin": None}, "secret", 403),
        ("GET", "", {"Host": "127.0.0.1:8124", "Origin": None}, "secret", 403),
        ("GET", "", ELSEWHERE | {"Sec-Fetch-Dest": "iframe"}, "secret", 403),
        ("GET", "static/main.js", ELSEWHERE | {"Sec-Fetch-Dest": "script"}, "secret", 403),
        ("GET", "scenarios", {"Origin": None, "Sec-Fetch-Site": "same-site"}, "secret", 403),
        ("POST", "uploads", {}, "secret", 200),
        ("POST", "uploads", {}, "wrong", 403),
        ("POST", "uploads", {"Origin": None}, "secret", 403),
        ("POST", "uploads", {"Origin": "null"}, "secret", 403),
        ("POST", "uploads", {"Origin": "http://127.0.0.1:8124"}, "secret", 403),
    ],
)
def test_only_its_own_page_with_the_token_is_answered(app, method, address, headers, token, status):
    response = app.call(method, address, headers, token, json={})
    assert response.status_code == status
    assert status == 200 or "secret" not in response.text


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ({"run.csv": MAX_RUN_BYTES + 2**20}, "run.csv: holds 65,537 MiB, more than the limit"),
        ({f"{number}.csv": MAX_RUN_BYTES for number in range(MAX_ZIP_MEMBERS)}, "has no room for a copy"),
        ({f"{number}.csv": 1 for number in range(MAX_ZIP_MEMBERS + 1)}, "20,001 files are more than the limit"),
        *(({name: 1}, "is not the name of a file inside") for name in ("../a", "a/../../b", "/a", "..\\a", "C:a", "")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_beyond_the_limits_or_outside_their_folder_are_refused_unsent(app, sizes, cause):
    before = sorted(app.root.rglob("*"))
    response = app.call("POST", "uploads", json=sizes)
    assert response.status_code == 400 and cause in response.json["error"]
    assert sorted(app.root.rglob("*")) == before


@pytest.mark.parametrize(("name", "data"), [("a.csv", b"12345"), ("b.csv", b"1234")])
def test_only_what_was_announced_is_stored(app, name, data):
    number = app.call("POST", "uploads", json={"a.csv": 4}).json["upload"]
    response = app.call("PUT", f"uploads/{number}", query_string={"name": name}, data=data)
    assert f"{name}: is not the file that was chosen" in response.json["error"]
    assert list((app.root / "uploads" / str(number)).iterdir()) == []


def test_a_job_stays_among_its_files_and_only_its_report_is_shown(app):
    number = app.upload({"-lab $(x).dat": lab.lnls_text(lab.harmonics(b3=2.0), noise=1e-7).encode()})
    for order in ({"files": ["../1/a.csv"]}, {"beside": "../a.toml"}):
        refused = app.call("POST", "jobs", json={"view": "analyse", "task": "analyse", "upload": number, **order})
        assert "is not the name of a file inside" in refused.json["error"]
    news = app.job("analyse", upload=number, files=["-lab $(x).dat"])
    assert news["answer"]["commands"] == ["coilbench fit './-lab $(x).dat' --report report.html"]
    report, result = (app.call("GET", f"jobs/{news['job']}/{name}") for name in ("report.html", "result.json"))
    assert "default-src 'none'" in report.headers["Content-Security-Policy"]
    assert result.headers["Content-Disposition"].startswith("attachment")
    assert app.call("GET", f"jobs/{news['job']}/../../uploads/{number}/-lab $(x).dat").status_code == 404
    app.call("DELETE", f"uploads/{number}")
    assert not (app.root / "uploads" / str(number)).exists()


def test_a_folder_opens_without_what_its_scenario_names_as_a_measurement(app):
    sensitivities = "".join(f"{k.real} {k.imag} {k.real} {k.imag}\n" for k in lab.ABSOLUTE)
    scenario = lab.PROBE.partition("[probe]")[0] + '[calibration]\nfile = "Kn_values.txt"\n'
    files = {"run/a.csv": b"1", "run/Kn_values.txt": sensitivities.encode(), "run/s.toml": scenario.encode()}
    found = app.job("open", upload=app.upload(files))["answer"]
    assert (found["sources"], found["whole"]) == (["run/a.csv"], ["run"])
    assert found["scenarios"] == [["run/s.toml", scenario]]


def test_a_worker_that_dies_gives_a_message_and_is_replaced(app):
    number = app.upload({"a.csv": b"1"})
    order = {"view": "along", "task": "open", "upload": number}
    others = set(multiprocessing.active_children())
    with ThreadPoolExecutor(1) as waiting:
        news = waiting.submit(app.job, **order)
        while not (started := set(multiprocessing.active_children()) - others):
            time.sleep(0.001)
        started.pop().kill()
    assert news.result()["state"] == "failed" and "stopped from outside" in news.result()["answer"]
    assert app.job(**order)["answer"]["sources"] == ["a.csv"]


def test_it_listens_on_the_loopback_address_with_a_new_token_that_others_cannot_read():
    with listening(0) as first, listening(0) as second:
        assert first.server.socket.getsockname()[0] == "127.0.0.1"
        tokens = {each.address.split("/")[3] for each in (first, second)}
        assert len(tokens) == 2 and min(map(len, tokens)) >= 32
        assert first.address in first.signpost.read_text("utf-8")
        assert os.name != "posix" or first.signpost.parent.stat().st_mode & 0o077 == 0


@pytest.mark.skipif(os.name != "posix", reason="only POSIX tells a process to stop")
def test_the_command_prints_its_address_and_leaves_nothing_behind(tmp_path):
    command = [sys.executable, "-m", "bench", "app", "--no-browser"]
    settings = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, env=settings, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        address, private = server.stdout.readline(), list(tmp_path.glob("coilbench-*"))
        server.terminate()
        assert "Traceback" not in server.communicate(timeout=60)[1]
    assert address.startswith("http://127.0.0.1:") and server.returncode == 0
    assert len(private) == 1 and not private[0].exists()


def test_a_port_that_is_taken_is_named(coilbench, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *handling: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = coilbench("app", "--port", port, "--no-browser")
    assert done.code == 2 and done.err.startswith(f"error: --port {port}: ") and "give another" in done.err


def test_without_its_extra_the_command_says_what_to_install(coilbench, monkeypatch):
    monkeypatch.setitem(sys.modules, "flask", None)
    done = coilbench("app")
    assert done.code == 2 and 'pip install ".[app]"' in done.err


def test_the_page_names_no_other_machine():
    static = Path(sys.modules["bench.app"].__file__).with_name("static")
    assert [path.name for path in static.iterdir() if "://" in path.read_text("utf-8")] == []
