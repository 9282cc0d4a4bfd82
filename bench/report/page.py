"""A self-contained HTML page. All text is escaped, and the plots are embedded."""

import base64
import io
import warnings
from html import escape

from matplotlib.figure import Figure

from bench.report.table import Table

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
img { max-width: 100%; }
figcaption { color: #555; font-size: .9rem; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .4rem .8rem; }
"""


class Page:
    """Add parts in reading order, then take `html()`."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warnings(self, texts: tuple[str, ...] | list[str]) -> None:
        self._parts += [f'<p class="warning">{escape(text)}</p>' for text in texts]

    def table(self, table: Table) -> None:
        head = "".join(f"<th>{escape(cell)}</th>" for cell in table.header)
        body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>\n" for row in table.rows)
        caption = f"<caption>{escape(table.title)}</caption>"
        self._parts.append(f'<div class="scroll"><table>{caption}\n<tr>{head}</tr>\n{body}</table></div>')

    def figure(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure.savefig(image, format="png", dpi=120)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    def html(self) -> str:
        return (
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta name="generator" content="coilbench">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n" + "\n".join(self._parts) + "\n</html>\n"
        )
