"""Blocks as a self-contained HTML page. All text is escaped, and the plots, the style and the script are embedded."""

import base64
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

from bench.report.blocks import Anchor, Answer, Blocks, Fold, Heading, Link, PageOnly, Plot, Text, TextTable, Warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CAUTION = '<p class="caution">Read the <a href="#warnings">warnings</a> before you rely on this.</p>'


def html_page(title: str, blocks: Blocks) -> str:
    page = Page(title)
    page.add(blocks)
    return page.html()


class Page:
    """Add blocks, then take `html()`.

    A page opens with its `Answer`, in a sentence and one figure. Then come all its `Warnings`, and then the
    other blocks in the order in which they were added.
    """

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._sentences: list[str] = []
        self._notes: dict[str, None] = {}
        self._opening_figure: list[str] = []
        self._warnings: list[str] = []
        self._parts: list[str] = []
        self._zooms = False

    def add(self, blocks: Blocks) -> None:
        for block in blocks:
            match block:
                case Answer():
                    self._answer(block)
                case Heading():
                    self._parts.append(f"<h2>{escape(block.text)}</h2>")
                case Text():
                    self._parts += [f"<p>{escape(line)}</p>" for line in block.lines]
                case Warnings():
                    self._warnings += [f'<p class="warning">{escape(text)}</p>' for text in block.texts]
                    self._warnings += self._set_apart(block.tables)
                case TextTable():
                    self.table(block)
                case Plot():
                    self._plot(block)
                case Fold():
                    self._parts.append(f"<details><summary>{escape(block.title)}</summary>")
                    self.add(block.blocks)
                    self._parts.append("</details>")
                case PageOnly():
                    self.add(block.blocks)

    def _answer(self, answer: Answer) -> None:
        self._sentences.append(f'<p class="answer">{escape(answer.sentence)}</p>')
        if answer.note:
            self._notes[f'<p class="note">{escape(answer.note)}</p>'] = None
        if answer.plot and self._opening_figure:
            self.add([answer.plot])
        elif answer.plot:
            self._opening_figure = self._set_apart([answer.plot])

    def _set_apart(self, blocks: Blocks) -> list[str]:
        """The HTML of blocks that do not belong to the detail."""
        start = len(self._parts)
        self.add(blocks)
        parts, self._parts = self._parts[start:], self._parts[:start]
        return parts

    def table(self, table: TextTable) -> None:
        caption = f"<caption>{_cell(table.title)}</caption>"
        head = _row("th", table.header)
        body = "".join(_row("td", row) for row in table.rows)
        self._parts.append(
            f'<div class="scroll{" prose" * table.is_prose}"><table>{caption}\n{head}{body}</table></div>'
        )

    def _plot(self, plot: Plot) -> None:
        from bench.report.plots.points import name_linked_points

        if plot.titles:
            name_linked_points(plot.figure, plot.titles)
        self.figure(plot.figure, plot.caption)

    def figure(self, figure: "Figure", caption: str) -> None:
        """A picture. If its marks have names (`name_points`), the page shows those under the cursor, and zooms."""
        from bench.report.plots.points import zoom_data
        from bench.report.plots.style import png

        address = "data:image/png;base64," + base64.b64encode(png(figure)).decode()
        caption = escape(caption)
        picture = f'<img src="{address}" alt="{caption}">'
        if data := zoom_data(figure):
            text = json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")  # no name can close the element
            picture = f'<div class="zoom">{picture}<script type="application/json">{text}</script></div>'
            self._zooms = True
        self._parts.append(f"<figure>{picture}<figcaption>{caption}</figcaption></figure>")

    def html(self) -> str:
        caution = [_CAUTION] if self._sentences and self._warnings else []
        sections = {
            "answer": [*self._sentences, *self._notes, *caution, *self._opening_figure],
            "warnings": ["<h2>Warnings</h2>", *self._warnings] if self._warnings else [],
            "detail": self._parts,
        }
        has_opening = sections["answer"] or sections["warnings"]
        if has_opening and self._parts and not self._parts[0].startswith("<h2>"):
            sections["detail"] = ["<h2>In detail</h2>", *self._parts]
        body = [f"<h1>{self._title}</h1>"]
        for name, parts in sections.items():
            body += [f'<section id="{name}">', *parts, "</section>"] if parts else []
        if self._zooms:
            body.append(f"<script>\n{_beside('zoom.js')}</script>")
        return (
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta name="generator" content="coilbench">\n'
            f"<title>{self._title}</title>\n<style>\n{_beside('page.css')}</style>\n" + "\n".join(body) + "\n</html>\n"
        )


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>\n"


def _cell(text: str) -> str:
    if isinstance(text, Link):
        return f'<a href="#{text.place}">{escape(text)}</a>'
    return f'<span id="{text.place}">{escape(text)}</span>' if isinstance(text, Anchor) else escape(text)


def _beside(name: str) -> str:
    """The text of a file in this folder."""
    return files(__package__).joinpath(name).read_text("utf-8")
