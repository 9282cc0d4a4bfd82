"""Pieces of Markdown for the generated pages."""

import re
from collections.abc import Iterable, Sequence


def page(title: str, origin: str, parts: Iterable[str]) -> str:
    """`origin` tells whoever opens the file what to edit instead."""
    return "\n\n".join([f"<!-- Written by `make docs` from {origin}. -->", f"# {title}", *filter(None, parts)]) + "\n"


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        if len(cells) != len(columns):
            raise ValueError(f"the row {list(cells)} does not fit the columns {list(columns)}")
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(columns), "|" + "---|" * len(columns), *map(line, rows)])


def literal(text: str) -> str:
    """Text from the code, in which only backticks are markup."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"[*<$\[]|(?<!\w)_", r"\\\g<0>", piece) for piece in pieces[::2]]
    return "".join(pieces)


def codes(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
