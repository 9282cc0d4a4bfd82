"""What the page asks of a worker, and the parts of which every answer is made."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict

from pydantic import BaseModel, ConfigDict, field_validator

from bench.app.mends import keys_for
from bench.app.uploads import check_name
from bench.formats.output import write_text
from bench.notices import code_of
from bench.report.blocks import Blocks
from bench.report.page import html_page

View = Literal["analyse", "explore", "along", "board"]
Task = Literal["example", "open", "inspect", "analyse", "explore", "board", "along"]


class Order(BaseModel):
    """One piece of work. Names of files are relative to the folder of the `upload`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    view: View
    task: Task
    upload: int | None = None
    files: list[str] = []
    scenario: str = ""
    """As TOML."""
    beside: str = ""
    """The uploaded scenario that this one was made from, to which its paths are relative."""
    sliders: dict[str, float] = {}
    example: str = ""

    @field_validator("files", "beside")
    @classmethod
    def _inside_the_upload(cls, names: str | list[str]) -> str | list[str]:
        for name in filter(None, [names]) if isinstance(names, str) else names:
            check_name(name)
        return names


class Work(NamedTuple):
    """An order as a worker gets it. It works in the upload's folder, so results name files as the user does."""

    order: Order
    out: Path
    """The page offers every file that is written here."""
    progress: Callable[[float, str], None]

    def scenario_file(self, text: str) -> str:
        """Write a scenario where the command will look for it, and among the downloads."""
        path = Path(self.order.beside).parent / f"{self.order.view}.toml"
        write_text(path, text)
        write_text(self.out / path.name, text)
        return path.as_posix()

    def write_records(self, name: str, records: Iterable[dict[str, Any]]) -> None:
        """What the command prints with `--json`."""
        from bench.formats.results.fit import json_line

        write_text(self.out / name, "".join(json_line(record) + "\n" for record in records))


class Doubt(TypedDict):
    """A warning, with the keys of the scenario that would mend it."""

    text: str
    keys: Sequence[str]


class Outcome(TypedDict, total=False):
    status: str
    warnings: list[Doubt]
    commands: list[str]
    lines: list[str]
    """The answer in words, where no report gives it."""
    charts: list[str]
    """As SVG."""
    tables: str
    """As HTML."""
    scenario: str
    board_scenario: str
    """That of a board for the same magnet."""
    sliders: list[dict[str, Any]]


def doubts(warnings: Iterable[str]) -> list[Doubt]:
    return [Doubt(text=str(warning), keys=keys_for(code_of(warning))) for warning in dict.fromkeys(warnings)]


def as_html(blocks: Blocks) -> str:
    """Text and tables for the app's own page: a report without its title and its style."""
    return html_page("", blocks).partition("</h1>")[2]


def worst(statuses: Iterable[str]) -> str:
    return next((status for status in statuses if status != "ok"), "ok")


def command(name: str, files: Iterable[str], *options: str) -> str:
    """A line for a POSIX shell, in which no file's name can be taken for an option or for code."""
    paths = [f"./{file}" if file.startswith("-") else file for file in files]
    return shlex.join(["coilbench", name, *paths, *options])
