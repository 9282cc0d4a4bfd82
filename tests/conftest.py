import json
import os
import re
import shutil
import sys
from contextlib import ExitStack, closing
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jaxtyping  # noqa: F401 - once it is loaded, the package hands it every shape, and a malformed one fails
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]
_HALF_THE_COMPILING = (
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 --xla_backend_optimization_level=1"
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick-compile", action="store_true", help="Let XLA skip most optimisations, as `make test` does."
    )


def pytest_configure(config):
    """Small cases spend their time compiling, so all workers, subprocesses and later runs share what is compiled."""
    if kept := getattr(config, "cache", None):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(kept.mkdir("compiled")))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if config.getoption("quick_compile"):
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "true"
    if version("jaxlib").startswith("0.10."):  # a release aborts on a flag that it does not know
        os.environ.setdefault("XLA_FLAGS", _HALF_THE_COMPILING)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session", autouse=True)
def _cache_of_our_own(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def reference():
    """Simulated measurements with known truth, computed independently of this package."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def data():
    """Real files from LNLS and CERN. They have no stated licence, so they stay outside the project."""
    folder = Path(os.environ.get("COILBENCH_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"the real measurements are not at {folder}; set COILBENCH_DATA"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return folder


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        (line,) = self.out.splitlines()
        return json.loads(line, parse_constant=pytest.fail)


@pytest.fixture
def coilbench(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder."""
    from bench.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["coilbench", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / ".cache")})
    return run


@pytest.fixture(scope="session")
def peer():
    """Import another code to compare with. CI must have it; elsewhere the test is skipped without it."""

    def load(name):
        if os.environ.get("CI") == "true":
            return import_module(name)
        return pytest.importorskip(name, reason=f"{name} is not installed; `make everything` installs it")

    return load


_INSPECT = """({
  images: document.images.length,
  broken: [...document.images].filter(image => !image.naturalWidth || !image.alt).length,
  scripts: document.querySelectorAll("script:not(.zoom > [type='application/json'])").length,
  zooms: document.querySelectorAll(".zoom button").length,
  overflow: document.documentElement.scrollWidth > document.documentElement.clientWidth,
  sections: [...document.querySelectorAll("section")].map(section => section.id),
  answer: [...document.querySelectorAll(".answer")].map(line => line.innerText).join(" "),
  opening: [...document.querySelectorAll("#answer img")].map(image => image.getBoundingClientRect().bottom),
  warnings: document.querySelector("#warnings")?.innerText ?? "",
  text: document.body.innerText,
})"""
_LAPTOP = {"width": 1366, "height": 768}


@pytest.fixture
def browser(peer):
    """Open a report in Chromium at a laptop's size, and check that it is whole, self-contained and in order.

    It gives the number of `images`, the `answer`, the `warnings`, all the `text`, and the Playwright page as `tab`.
    """
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    errors = []

    def inspect(page):
        if program is None:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not installed")
        tab = chromium().new_page(viewport=_LAPTOP, offline=True)
        fetched = []
        tab.on("request", lambda request: fetched.append(request.url))
        tab.on("pageerror", lambda error: errors.append(error))
        tab.goto(page.as_uri())
        seen = tab.evaluate(_INSPECT)
        assert fetched == [page.as_uri()] and not seen["broken"] and not seen["overflow"], seen
        assert seen["scripts"] == bool(seen["zooms"])
        assert seen["sections"] == [name for name in ("answer", "warnings", "detail") if name in seen["sections"]]
        assert len(seen["opening"]) <= 1
        assert not re.search(r"\b(nan|inf)\b", seen["text"])
        return seen | {"tab": tab}

    @cache
    def chromium():
        playwright = stack.enter_context(peer("playwright.sync_api").sync_playwright())
        return stack.enter_context(closing(playwright.chromium.launch(executable_path=program)))

    with ExitStack() as stack:
        yield inspect
    assert errors == []


@pytest.fixture(autouse=True)
def _plots_have_labelled_axes(monkeypatch):
    """Every plot that a test puts on a page has both axes labelled, with a unit unless it counts or names things."""
    from bench.report.page import Page

    def checked(page, figure, caption, add=Page.figure):
        for axes in figure.axes:
            for name, axis in zip("xy", (axes.xaxis, axes.yaxis), strict=True):
                if axes.axison and axis.get_visible() and len(axis.get_ticklocs()):
                    siblings = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
                    label = "".join(getattr(each, f"get_{name}label")() for each in siblings)
                    assert re.search(r" / \S|order|harmonic|number|count|step|source|coefficient", label), (
                        caption,
                        label,
                    )
        add(page, figure, caption)

    monkeypatch.setattr(Page, "figure", checked)
