"""The scenarios that ship with the package."""

import os
import tomllib
from pathlib import Path

from bench.errors import InputError, suggestion
from bench.formats.output import write_text

_PACKAGE = Path(__file__).parents[2]


def shipped_scenarios() -> dict[str, Path]:
    """Name to file. A wheel holds them inside the package, a checkout beside it."""
    folder = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def shipped_scenario(name: str, what: str = "shipped scenario") -> Path:
    shipped = shipped_scenarios()
    if name.lower() not in shipped:
        raise InputError(f"{name}: no such {what}; {suggestion(name, shipped)}")
    return shipped[name.lower()]


def descriptions() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in shipped_scenarios().items()}


def copy_shipped(name: str, path: Path, force: bool = False) -> None:
    """Write a shipped scenario, comments and all, to a file that does not exist yet, unless `force` is given."""
    text = shipped_scenario(name).read_text("utf-8")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: exists already, and is left as it is; give another name, or --force to replace it")
    write_text(path, text)
