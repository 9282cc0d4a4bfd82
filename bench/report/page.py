"""Blocks as a self-contained HTML page. All text is escaped, and the plots are embedded."""

import base64
import re
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from bench.report.blocks import Anchor, Answer, Blocks, Fold, Heading, Link, PageOnly, Plot, Text, TextTable, Warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.4rem; }
.answer { font-size: 1.2rem; margin: .6rem 0; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4; }
th:first-child, td:first-child { text-align: left; }
figure { margin: 1rem 0; }
img, svg { max-width: 100%; height: auto; }
svg a:hover * { stroke: #000 !important; stroke-width: 2 !important; }
.prose th, .prose td { text-align: left; vertical-align: top; }
.prose td:first-child { overflow-wrap: anywhere; }
.prose td:first-child:has(a, span) { width: 26rem; }
.prose td:nth-child(2):not(:last-child), .scroll:not(.prose) td a { white-space: nowrap; }
summary { cursor: pointer; }
.note, .caution { margin: .3rem 0; }
.caution { color: #a34700; font-weight: 600; }
:target:not(section) { background: #ffe9a8; scroll-margin-top: 6rem; }
figcaption, .note { color: #555; font-size: .9rem; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .4rem .8rem; }
"""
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
                case Plot(titles=None):
                    self.figure(block.figure, block.caption)
                case Plot():
                    self._parts.append(_linked_figure(block))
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

    def figure(self, figure: "Figure", caption: str) -> None:
        from bench.report.plots.style import png

        address = "data:image/png;base64," + base64.b64encode(png(figure)).decode()
        caption = escape(caption)
        self._parts.append(f'<figure><img src="{address}" alt="{caption}"><figcaption>{caption}</figcaption></figure>')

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
        return (
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta name="generator" content="coilbench">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n" + "\n".join(body) + "\n</html>\n"
        )


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>\n"


def _cell(text: str) -> str:
    if isinstance(text, Link):
        return f'<a href="#{text.place}">{escape(text)}</a>'
    return f'<span id="{text.place}">{escape(text)}</span>' if isinstance(text, Anchor) else escape(text)


def _linked_figure(plot: Plot) -> str:
    from bench.report.plots.style import svg

    def link(match: re.Match[str]) -> str:
        return f'<a href="#{match[1]}"><title>{escape((plot.titles or {})[match[1]])}</title>'

    drawing = svg(plot.figure)
    drawing = re.sub(r"<(metadata|style)\b.*?</\1>|(?<=\n) +", "", drawing[drawing.index("<svg") :], flags=re.DOTALL)
    drawing = re.sub(r'<a xlink:href="#([\w-]+)"[^>]*>', link, drawing)
    return f"<figure>{drawing}<figcaption>{escape(plot.caption)}</figcaption></figure>"
