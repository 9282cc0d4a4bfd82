"""Blocks as plain text."""

from collections.abc import Iterator, Sequence

from bench.report.blocks import Blocks, TerminalOnly, Text, TextTable


def plain_text(blocks: Blocks) -> str:
    """The text and the tables, with a blank line between them."""
    return "\n\n".join(_paragraphs(blocks))


def _paragraphs(blocks: Blocks) -> Iterator[str]:
    for block in blocks:
        match block:
            case Text():
                yield "\n".join(block.lines)
            case TextTable():
                yield _aligned(block)
            case TerminalOnly():
                yield from _paragraphs(block.blocks)


def _aligned(table: TextTable) -> str:
    """The first column stands to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        others = map(str.rjust, cells[1:], widths[1:])
        return "  ".join([cells[0].ljust(widths[0]), *others]).rstrip()

    rule = ["-" * width for width in widths]
    body = "\n".join(map(line, [table.header, rule, *table.rows]))
    return f"{table.title}\n{body}" if table.title else body
