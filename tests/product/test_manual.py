"""The manual's examples, links and commands, and the notebooks."""

import re
from pathlib import Path

import pytest
import typer

from bench.cli.app import app

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", PAGES[page].read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.long
@pytest.mark.parametrize("page", ["README.md", "library.md", "differentiating.md", "export.md"])
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    """Each `print(...)  # text` must print what its comment says."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(examples(page))
    exec(compile(code, page, "exec"), {"__name__": "__main__"})
    promised = re.findall(r"^(?:print\(.*)?\)  # (.*)$", code, re.MULTILINE)
    assert promised and set(promised) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.parametrize("page", list(PAGES))
def test_links_and_commands_exist(page):
    text, commands = PAGES[page].read_text("utf-8"), typer.main.get_command(app).commands
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (PAGES[page].parent / target).exists(), target
    for name, rest in re.findall(
        r"(?:^|`)coilbench ([a-z]+)([^`#|\n]*)", "\n".join(re.findall(r"(?s)```.*?```|`.*?`", text)), re.M
    ):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts} | {"--help"}
        assert set(re.findall(r"(?<![\w-])--[a-z-]+", rest)) <= flags, name
    assert page == "README.md" or f"(docs/{page})" in PAGES["README.md"].read_text("utf-8")


@pytest.mark.long
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs(peer, path):
    notebook = peer("nbformat").read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit notebooks without their outputs"
    peer("nbclient").NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert outputs and not [output for output in outputs if "Warning:" in output.get("text", "")]
