"""The shape of the package: imports, types, the public names, and the manual's references."""

import ast
import os
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import get_args

import pytest
import simulated_lab as lab

import bench
from bench.notices import Code
from bench.report.key_reference import key_reference, tables

ROOT = Path(__file__).parents[2]
INNER = ["fields", "analytic", "sensors", "signals", "inference", "studies", "scenario"]
FOLDERS = [*INNER, "formats", "report", "api", "app", "cli"]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in (ROOT / "bench").rglob("*.py")
}


def nodes(folder=""):
    return [(name, node) for name in TREES if name.startswith(f"bench.{folder}") for node in ast.walk(TREES[name])]


def imports(folder=""):
    """Each module with a module that it imports, also inside a function or for its types alone."""
    for module, node in nodes(folder):
        if isinstance(node, ast.Import):
            yield from ((module, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            submodules = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from ((module, name if name in TREES else node.module) for name in submodules)


def test_every_folder_has_its_place_in_the_order():
    assert {path.parent.name for path in (ROOT / "bench").glob("*/__init__.py")} == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_those_before_it(folder):
    later = tuple(f"bench.{name}." for name in FOLDERS[FOLDERS.index(folder) + 1 :])
    assert [pair for pair in imports(folder) if f"{pair[1]}.".startswith(later)] == []


def test_the_formula_shares_no_code_with_the_simulation():
    assert [name for _, name in imports("analytic") if name.startswith("bench.fields")] == []
    assert [name for _, name in imports("sensors") if name.startswith("bench.analytic")] == []


def test_no_modules_import_in_a_circle():
    sorter = TopologicalSorter()
    for module, imported in imports():
        sorter.add(module, imported)
    try:
        order = list(sorter.static_order())
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))
    assert order.index("bench.sensors.flux") < order.index("bench.api.run")


@pytest.mark.parametrize("folder", INNER)
def test_inner_folders_never_print_plot_or_open_files(folder):
    called = {(module, ast.unparse(node.func)) for module, node in nodes(folder) if isinstance(node, ast.Call)}
    assert [call for call in called if call[1].split(".")[-1] in ("print", "open", "read_text", "write_text")] == []
    assert [pair for pair in imports(folder) if pair[1].split(".")[0] in ("matplotlib", "rich")] == []


def test_jax_comes_only_from_the_module_that_turns_float64_on():
    """`arrays` names its array type for the type checker."""
    assert {module for module, name in imports() if name.split(".")[0] == "jax"} == {"bench.precision", "bench.arrays"}


def test_every_warning_code_is_given_somewhere_and_is_in_the_manual():
    manual = re.findall(r"^\| `([a-z-]+)` \|", (ROOT / "docs" / "warnings.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(manual) == sorted(set(get_args(Code)))
    texts = {node.value for module, node in nodes() if isinstance(node, ast.Constant) and module != "bench.notices"}
    assert set(get_args(Code)) - texts <= {"uncoded"}


def test_a_labs_file_is_fitted_without_jax(tmp_path):
    (tmp_path / "lab.dat").write_text(lab.lnls_text(lab.harmonics(0.05, b3=1.0), noise=1e-7))
    command = [sys.executable, "-X", "importtime", "-m", "bench", "fit", tmp_path / "lab.dat", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert '"status": "ok"' in done.stdout and " numpy" in done.stderr
    assert " jax" not in done.stderr


TYPED_PROGRAM = """
import bench

result = bench.fit("lab.dat")
reveal_type(result.alignment.dx)
reveal_type(bench.run("sis100").fit.verdict)
reveal_type(bench.expand("cos-theta"))
bench.simulate("sis100", seed="one")
bench.fitt
"""


@pytest.mark.long
def test_a_users_type_checker_sees_through_the_import(peer, tmp_path):
    peer("mypy")
    (tmp_path / "program.py").write_text(TYPED_PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--ignore-missing-imports", "program.py"]
    settings = os.environ | {"MYPYPATH": str(ROOT)}
    *lines, _ = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True).stdout.splitlines()
    for line, expected in zip(lines, ("float", "Verdict", "Expansion", '"seed"', 'no attribute "fitt"'), strict=True):
        assert expected in line


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "bench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout and " typer" in done.stderr
    assert " jax" not in done.stderr and " numpy" not in done.stderr


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    manual = (ROOT / "docs" / "library.md").read_text("utf-8")
    assert [name for name in bench.__all__ if len(getattr(bench, name).__doc__ or "") < 20] == []
    assert [name for name in bench.__all__ if f"`{name}" not in manual] == []


def test_every_scenario_key_is_described_and_the_manual_is_current():
    found = dict(tables())
    for path, table in found.items():
        for name, field in table.model_fields.items():
            place = f"{path}.{name}".lstrip(".")
            assert field.description or place in found or f"{place}.NAME" in found, place
    assert (ROOT / "docs" / "keys.md").read_text("utf-8") == key_reference() + "\n", "run: make docs"
