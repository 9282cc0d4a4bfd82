"""The manual: its tutorials and examples, its generated pages, its site, and the notebooks."""

import json
import re
import tomllib

import pytest
import typer

from bench.cli.app import app
from manual import DOCS, ROOT
from manual.examples import PageError, check_excerpt, follow, pictures_made_by
from manual.generated import generated_pages
from manual.measured import FIGURES
from manual.site import build_site

PAGES = {path.relative_to(ROOT).as_posix(): path for path in (ROOT / "README.md", *sorted(DOCS.rglob("*.md")))}
TUTORIALS = [name for name in PAGES if name.startswith("docs/tutorials/")]
EXAMPLES = ["README.md", *(f"docs/{name}.md" for name in ("library", "differentiating", "export", "extending"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.long
@pytest.mark.parametrize("page", TUTORIALS)
def test_the_tutorial_prints_and_draws_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert follow(PAGES[page], tmp_path) > 0
    pictures = pictures_made_by(PAGES[page])
    assert pictures and set(pictures) <= {path.name for path in tmp_path.rglob("*")}


@pytest.mark.long
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_print_what_their_comments_say(page, tmp_path):
    assert follow(PAGES[page], tmp_path, languages=("python",)) > 0


@pytest.mark.parametrize("shown", ["b3 2.002 units", "b3 -2.000 units", "b4 2.000 units", "b3 2.000", "Steps: 129"])
def test_an_excerpt_that_was_not_printed_is_refused(shown):
    printed = "Steps: 128\nb3   2.000 units\n"
    assert check_excerpt(["Steps: ...", "...", "b3 2.001 units"], printed) == 2
    with pytest.raises(PageError):
        check_excerpt([shown], printed)


def test_renewing_a_page_replaces_its_numbers_and_keeps_its_words(tmp_path):
    page, text = tmp_path / "page.md", '```python\nprint("b2 1.0\\nb3 2.5")\n```\n\n```text\n...\nb3 {}\n```\n'
    page.write_text(text.format(7.0))
    assert follow(page, tmp_path, renew=True) == 1 and page.read_text() == text.format(2.5)


def test_a_command_that_fails_stops_its_tutorial(tmp_path):
    (tmp_path / "page.md").write_text("```sh\ncoilbench inspect missing.csv\n```\n")
    with pytest.raises(PageError, match="exit status 2"):
        follow(tmp_path / "page.md", tmp_path)


@pytest.mark.parametrize("page", list(PAGES))
def test_commands_and_their_options_exist(page):
    code = "\n".join(re.findall(r"(?s)```.*?```|`.*?`", PAGES[page].read_text("utf-8")))
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?:^|`)coilbench ([a-z]+)([^`#|\n]*)", code, re.MULTILINE):
        flags = {flag for each in commands[name].params for flag in (*each.opts, *each.secondary_opts)}
        assert set(re.findall(r"(?<![\w-])--[a-z-]+", rest)) <= flags | {"--help"}, name


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in generated_pages().items() if path.read_text("utf-8") != text]
    assert stale == [], "run: make docs"


def test_every_study_has_figures_a_place_and_a_command_that_exists():
    document = tomllib.loads(FIGURES.read_text("utf-8"))
    parts = {part for page in document["pages"].values() for part in page["parts"]}
    for name, study in document["studies"].items():
        assert study["rows"] and study["part"] in parts, name
        paths = re.findall(r"\b(?:tests|benchmarks)/\S+", study["command"])
        paths += [f"benchmarks/{script}.py" for script in re.findall(r"ARGS=(\w+)", study["command"])]
        assert all((ROOT / path).exists() for path in paths), name


@pytest.fixture(scope="module")
def site(peer, tmp_path_factory):
    peer("myst_nb")
    folder = tmp_path_factory.mktemp("built")
    built = build_site(ROOT, folder)
    assert built.returncode == 0, built.stderr
    return folder / "site"


@pytest.mark.long
def test_the_site_has_formulas_and_a_search_and_loads_nothing_from_the_network(site):
    assert "<mfrac>" in (site / "docs" / "explanations" / "g-matrix.html").read_text("utf-8")
    assert '"sagitta"' in (site / "searchindex.js").read_text("utf-8") and (site / "index.html").exists()
    remote = r"""(?:<(?:script|link|img)\b[^>]*\b(?:src|href)=|url\(|@import )["']?(?:https?:)?//"""
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert [path.name for path in files if re.search(remote, path.read_text("utf-8"))] == []


@pytest.mark.long
def test_a_broken_link_fails_the_site(peer, tmp_path):
    peer("myst_nb")
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "unlisted.md").write_text("# A page\n")
    links = "[a](docs/no-page.md) [b](docs/unlisted.md#no-heading) [c](#no-section) ![d](no-picture.png)"
    (tmp_path / "README.md").write_text(f"# Title\n\n{links}\n")
    built = build_site(tmp_path, tmp_path / "build")
    assert built.returncode != 0
    for fault in ("no-page", "no-heading", "no-section", "no-picture", "isn't included in any toctree"):
        assert fault in built.stderr


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_is_stored_with_small_outputs(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells), f"run: make pictures ARGS={path.stem}"
    assert any(cell["outputs"] for cell in cells) and path.stat().st_size < 400_000


@pytest.mark.long
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs(peer, path):
    notebook = peer("nbformat").read(path, as_version=4)
    peer("nbclient").NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert outputs and not [output for output in outputs if "Warning:" in output.get("text", "")]
