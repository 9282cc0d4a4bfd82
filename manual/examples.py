"""Following a page of the manual as its reader would, and checking what the page says will be printed.

| block | what happens |
|---|---|
| `toml`, whose first line is `# NAME.toml` or `# add to NAME.toml` | that file is written, or added to |
| `sh` | each `coilbench` command is run, and must succeed unless its comment gives an `exit status` |
| `python` | it is run. A line `print(...)  # text` must print that text |
| `text` | its lines must come, in this order, in what the block before it printed. `...` stands for what is left out |
"""

import io
import re
import shlex
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt

from bench.cli import main

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_LANGUAGES = "toml", "sh", "python", "text"
_NUMBER = re.compile(r"((?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?)")


class PageError(AssertionError):
    """The page says something that the program does not do."""


def follow(page: Path, folder: Path, languages: tuple[str, ...] = _LANGUAGES, renew: bool = False) -> int:
    """Work through the blocks in those languages, in `folder`. Returns how many printed lines were checked.

    With `renew`, the numbers in the page's `text` blocks are first replaced by those that are printed.
    """
    names: dict[str, Any] = {"__name__": "__main__"}
    printed, checked = "", 0
    with chdir(folder):
        for language, text in _BLOCK.findall(page.read_text("utf-8")):
            if language not in languages:
                continue
            if language == "toml":
                _write_scenario(text)
            elif language == "sh":
                printed = "".join(map(_run_command, text.splitlines()))
            elif language == "python":
                printed = _run_python(text, page.name, names)
                checked += check_excerpt(re.findall(r"^(?:print\(.*)?\)  # (.*)$", text, re.MULTILINE), printed)
            elif language == "text":
                if renew:
                    text = _renew_excerpt(page, text, printed)
                checked += check_excerpt(text.splitlines(), printed)
    plt.close("all")
    return checked


def pictures_made_by(page: Path) -> list[str]:
    """A tutorial's own pictures lie beside it, under the names that its steps give them."""
    return re.findall(r"!\[[^]]*\]\(([^/)]+)\)", page.read_text("utf-8"))


def _write_scenario(text: str) -> None:
    if named := re.match(r"# (add to )?(\S+\.toml)\n", text):
        with Path(named[2]).open("a" if named[1] else "w", encoding="utf-8") as file:
            file.write(text)


def _run_command(line: str) -> str:
    """In this process, so that the commands of a page share their imports and what they compile."""
    command, _, comment = line.partition("  #")
    command, _, target = command.partition(" > ")
    words = shlex.split(command)
    if words[:1] != ["coilbench"]:
        raise PageError(f"only coilbench can be run, and not: {line}")
    out, err, status = io.StringIO(), io.StringIO(), None
    with patch.object(sys, "argv", words), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    expected = re.search(r"exit status (\d)", comment)
    if status != (int(expected[1]) if expected else 0):
        raise PageError(f"{line}: exit status {status}\n{err.getvalue()}{out.getvalue()}")
    if target:
        Path(target.strip()).write_text(out.getvalue(), "utf-8")
        return err.getvalue()
    return err.getvalue() + out.getvalue()


def _run_python(code: str, source: str, names: dict[str, Any]) -> str:
    with redirect_stdout(io.StringIO()) as out:
        exec(compile(code, source, "exec"), names)
    return out.getvalue()


def check_excerpt(excerpt: list[str], printed: str) -> int:
    wanted = [line for line in excerpt if line.strip(" .-")]
    remaining = iter(printed.splitlines())
    for line in wanted:
        if not any(_reads_as(line, candidate) for candidate in remaining):
            raise PageError(f"the page shows\n\n{line}\n\nbut this was printed:\n\n{printed}")
    return len(wanted)


def _renew_excerpt(page: Path, excerpt: str, printed: str) -> str:
    """Each line becomes the printed one that has the same words and the same first cell."""

    def outline(line: str) -> tuple[list[str], list[str]]:
        return line.split()[:1], _NUMBER.split(" ".join(line.split()))[::2]

    lines = [
        next((new for new in printed.splitlines() if outline(new) == outline(old)), old) for old in excerpt.splitlines()
    ]
    renewed = "\n".join(lines) + "\n"
    page.write_text(page.read_text("utf-8").replace(f"```text\n{excerpt}```", f"```text\n{renewed}```"), "utf-8")
    return renewed


def _reads_as(shown: str, printed: str) -> bool:
    """The same words, and the same numbers but for 1 in the last decimal, which may be rounded the other way."""
    is_cut = shown.endswith("...")
    ours, theirs = (_NUMBER.split(" ".join(line.split())) for line in (shown.removesuffix("..."), printed))
    if is_cut and len(theirs) >= len(ours):
        theirs = [*theirs[: len(ours) - 1], theirs[len(ours) - 1][: len(ours[-1])]]
    return ours[::2] == theirs[::2] and all(map(_is_near, ours[1::2], theirs[1::2]))


def _is_near(shown: str, printed: str) -> bool:
    last_place = int(Decimal(shown).as_tuple().exponent)
    return abs(Decimal(shown) - Decimal(printed)) <= (Decimal(10) ** last_place if last_place < 0 else 0)
