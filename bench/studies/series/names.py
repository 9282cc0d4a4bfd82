"""Which magnet a file is of, and which type of magnet that is."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Literal

from bench.notices import Notice

NamesFrom = Literal["folder", "file"]
UNNAMED = "unnamed"
_NUMBERED = re.compile(r"(.*?[^\W\d_].*?)[-_ .]?\d+")


@lru_cache(maxsize=4096)
def type_of(magnet: str) -> str:
    """The name without its serial number: Q14 for Q14-044."""
    match = _NUMBERED.fullmatch(magnet[:200])
    return match[1] if match else magnet


def _folders(source: str) -> list[str]:
    """From the nearest outward."""
    return source.replace("\\", "/").split("/")[-2::-1]


def _by_folder(source: str, named: str) -> str:
    """The nearest folder that is named like another magnet of this type, if there is one."""
    alike = (folder for folder in _folders(source) if folder != type_of(named) == type_of(folder))
    return next(alike, named)


def _without_name(source: str, has_current: bool) -> str:
    """Files at several currents are of one magnet for each folder. Any other is a magnet of its own."""
    return "/".join(_folders(source)[::-1]) or UNNAMED if has_current else source


def magnets_of(
    sources: Sequence[str], named: Sequence[str | None], has_current: Sequence[bool], names_from: NamesFrom | None
) -> tuple[list[str], list[str], list[tuple[str, Notice]]]:
    """The magnet and the type of each file, and for each type the warnings of names that disagree."""
    magnets, types = [], []
    disagreeing: Counter[tuple[str, str]] = Counter()
    for source, name, is_swept in zip(sources, named, has_current, strict=True):
        if not name:
            magnets.append(_without_name(source, is_swept))
            types.append(UNNAMED)
            continue
        folder = _by_folder(source, name)
        agree = _serial(folder) == _serial(name)
        if not agree and names_from is None:
            disagreeing[name, folder] += 1
        magnets.append(name if names_from == "file" else folder)
        types.append(type_of(name))
    return magnets, types, list(_warnings(disagreeing))


def _serial(magnet: str) -> str:
    return magnet[len(type_of(magnet)) :].lstrip("-_ .0")


def _warnings(disagreeing: Counter[tuple[str, str]]) -> Iterator[tuple[str, Notice]]:
    for (name, folder), count in disagreeing.items():
        files = "a file in the folder {} names" if count == 1 else f"{count} files in the folder {{}} name"
        text = f"{files.format(folder)} the magnet {name}; the folder is believed, unless you give --names file"
        yield type_of(name), Notice("names-disagree", text)
