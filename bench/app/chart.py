"""Small charts as SVG, for what must follow a slider. Matplotlib takes longer for one than a slider may for all."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 12, 24, 34
"""The margins, in pixels."""
_LETTER = 6
_LEGEND_ROW = 14
_LEGEND_ROWS = 2


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    is_log: bool = False
    is_count: bool = False

    def share(self, values: ArrayLike) -> np.ndarray:
        """How far along the axis each value lies. On a logarithmic one, what is too small lies on its end."""
        values = np.asarray(values, float)
        if self.is_log:
            return np.log(np.maximum(values, self.low) / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self) -> list[float]:
        if self.is_log:
            return (10.0 ** np.arange(np.ceil(np.log10(self.low)), np.floor(np.log10(self.high)) + 1)).tolist()
        low, high = sorted((self.low, self.high))
        locator = MaxNLocator(10 if self.is_count else 6, steps=[1, 2, 5, 10], integer=self.is_count)
        return [tick for tick in locator.tick_values(low, high) if low <= tick <= high]


def round_up(size: float) -> float:
    """A limit for an axis that stays put while the size changes a little, so that the change is seen."""
    if not 0 < size < np.inf:
        return 1.0
    decade = 10.0 ** np.floor(np.log10(size))
    return float(next(step for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 15) if step * decade >= size) * decade)


class Chart:
    """Add marks from the back to the front, then take `svg()`. Every text in it is escaped."""

    def __init__(
        self, title: str, x: Axis, y: Axis, size: tuple[int, int] = (340, 262), to_scale: bool = False
    ) -> None:
        """With `to_scale`, one axis is widened until a length is the same on both."""
        width, height = size
        self._size = size
        self._width = width - _LEFT - _RIGHT
        self._height = height - _TOP - _BOTTOM - _LEGEND_ROWS * _LEGEND_ROW
        if to_scale:
            per_pixel = max((x.high - x.low) / self._width, (y.high - y.low) / self._height)
            x, y = _spanning(x, per_pixel * self._width), _spanning(y, per_pixel * self._height)
        self._x, self._y = x, y
        self._legend: dict[str, tuple[str, str]] = {}
        self._root = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}", role="img")
        self._root.attrib |= {"class": "chart", "aria-label": title}
        self._text(title, 4, 14, "title")
        self._axes()
        self._marks = _add(self._root, "svg", x=_LEFT, y=_TOP, width=self._width, height=self._height)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", dashed: bool = False) -> None:
        mark = _add(self._marks, "path", d=self._path(x, y), stroke=colour, fill="none")
        mark.set("class", "line dashed" if dashed else "line")
        self.explain(label, colour, "- -" if dashed else "\N{EM DASH}")

    def area(self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "") -> None:
        _add(self._marks, "path", d=self._path(x, y) + "Z", fill=colour)
        self.explain(label, colour)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, names: Sequence[str], label: str = "") -> None:
        for across, down, name in zip(*self._pixels(x, y), names, strict=True):
            if np.isfinite(across + down):
                _name(_add(self._marks, "circle", cx=across, cy=down, r=3, fill=colour), name)
        self.explain(label, colour, "\N{BLACK CIRCLE}")

    def cells(self, x: ArrayLike, y: ArrayLike, colours: Sequence[str], names: Sequence[str]) -> None:
        """Rectangles of size 1 by 1 about these middles."""
        width, height = self._width / abs(self._x.high - self._x.low), self._height / abs(self._y.high - self._y.low)
        for across, down, colour, name in zip(*self._pixels(x, y), colours, names, strict=True):
            outline = f"M{across - width / 2:.1f} {down - height / 2:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}Z"
            _name(_add(self._marks, "path", d=outline, fill=colour), name)

    def explain(self, label: str, colour: str, sign: str = "\N{BLACK SQUARE}") -> None:
        """An entry of the legend."""
        if label:
            self._legend.setdefault(label, (colour, sign))

    def svg(self) -> str:
        width, height = self._size
        across, row = 4, 0
        for label, (colour, sign) in self._legend.items():
            length = _LETTER * (len(label) + 4)
            if across > 4 and across + length > width:
                across, row = 4, row + 1
            entry = self._text("", across, height - 4 - _LEGEND_ROW * (_LEGEND_ROWS - 1 - row), "legend")
            swatch = _add(entry, "tspan", fill=colour)
            swatch.text, swatch.tail = sign, f" {label}"
            across += length
        self._root.set("viewBox", f"0 0 {width} {height + _LEGEND_ROW * max(0, row + 1 - _LEGEND_ROWS)}")
        return tostring(self._root, encoding="unicode")

    def _pixels(self, x: ArrayLike, y: ArrayLike) -> tuple[list[float], list[float]]:
        """From the top left corner of the plotting area."""
        across, down = np.broadcast_arrays(self._width * self._x.share(x), self._height * (1 - self._y.share(y)))
        return across.ravel().tolist(), down.ravel().tolist()

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        """It has a gap wherever a value is not determined."""
        steps, verb = [], "M"
        for across, down in zip(*self._pixels(x, y), strict=True):
            is_known = abs(across + down) < np.inf
            if is_known:
                steps.append(f"{verb}{across:.1f} {down:.1f}")
            verb = "L" if is_known else "M"
        return "".join(steps)

    def _axes(self) -> None:
        bottom = _TOP + self._height
        grid = []
        for tick in self._x.ticks():
            across = _LEFT + self._width * float(self._x.share(tick))
            grid.append(f"M{across:.1f} {_TOP}V{bottom}")
            self._text(f"{tick:z.6g}", across, bottom + 13, "middle")
        for tick in self._y.ticks():
            down = bottom - self._height * float(self._y.share(tick))
            grid.append(f"M{_LEFT} {down:.1f}h{self._width}")
            self._text(f"{tick:z.6g}", _LEFT - 3, down + 4, "end")
        _add(self._root, "path", d="".join(grid)).set("class", "grid")
        _add(self._root, "rect", x=_LEFT, y=_TOP, width=self._width, height=self._height).set("class", "frame")
        self._text(self._x.label, _LEFT + self._width / 2, bottom + 27, "middle")
        self._text(self._y.label, -_TOP - self._height / 2, 10, "middle").set("transform", "rotate(-90)")

    def _text(self, text: str, x: float, y: float, style: str) -> Element:
        element = _add(self._root, "text", x=x, y=y)
        element.set("class", style)
        element.text = text
        return element


def _spanning(axis: Axis, span: float) -> Axis:
    middle = (axis.low + axis.high) / 2
    return axis._replace(low=middle - span / 2, high=middle + span / 2)


def _add(parent: Element, tag: str, **attributes: str | float) -> Element:
    texts = {name: value if isinstance(value, str) else f"{value:.1f}" for name, value in attributes.items()}
    return SubElement(parent, tag, texts)


def _name(mark: Element, name: str) -> None:
    """It shows under the pointer."""
    SubElement(mark, "title").text = name
