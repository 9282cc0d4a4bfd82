"""Blocks as a self-contained HTML page. All text is escaped, and the plots are embedded."""

import base64
import re
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from bench.report.blocks import Anchor, Blocks, Fold, Heading, Link, PageOnly, Plot, Text, TextTable, Warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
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
:target { background: #ffe9a8; scroll-margin-top: 6rem; }
figcaption { color: #555; font-size: .9rem; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .4rem .8rem; }
"""


def html_page(title: str, blocks: Blocks) -> str:
    page = Page(title)
    page.add(blocks)
    return page.html()


class Page:
    """Add blocks in reading order, then take `html()`."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def add(self, blocks: Blocks) -> None:
        for block in blocks:
            match block:
                case Heading():
                    self._parts.append(f"<h2>{escape(block.text)}</h2>")
                case Text():
                    self._parts += [f"<p>{escape(line)}</p>" for line in block.lines]
                case Warnings():
                    self._parts += [f'<p class="warning">{escape(text)}</p>' for text in block.texts]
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
        return (
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta name="generator" content="coilbench">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n" + "\n".join(self._parts) + "\n</html>\n"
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
