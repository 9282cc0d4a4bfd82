"""Marks that have names. A page names the one under the cursor, and zooms, from what `zoom_data` finds in a figure."""

import base64
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from bench.arrays import Float

_MOST_NAMED = 1_200_000
"""A figure with more marks stays a picture: each adds about 6 bytes to the page."""
_PIXELS = 96 / 72
"""In a typographic point."""

_Points = Float[np.ndarray, "points 2"]
_Layer = dict[str, Any]


class _Names(NamedTuple):
    texts: Sequence[str]
    places: Sequence[str]
    """Where on the page a click leads; empty if nowhere."""


_NAMES: WeakKeyDictionary[Artist, _Names] = WeakKeyDictionary()


def name_points(marks: Line2D | PathCollection, names: Sequence[str], places: Sequence[str] = ()) -> None:
    """Give a name to each point of a line or a scatter on linear axes. Points that are NaN count too."""
    _NAMES[marks] = _Names(names, places)


def name_linked_points(figure: Figure, titles: Mapping[str, str]) -> None:
    """Name the marks whose URLs lead to places on the page."""
    for marks in (each for axes in figure.axes for each in axes.collections if isinstance(each, PathCollection)):
        if places := [url.removeprefix("#") for url in marks.get_urls() if url]:
            name_points(marks, [titles[place] for place in places], places)


def zoom_data(figure: Figure) -> dict[str, Any] | None:
    """What zoom.js needs of a figure that has been drawn. None if no mark has a name."""
    counts = {
        axes: sum(len(_NAMES[each].texts) for each in (*axes.lines, *axes.collections) if each in _NAMES)
        for axes in figure.axes
    }
    if not 0 < sum(counts.values()) <= _MOST_NAMED:
        return None
    shared = _Shared()
    panels = [_panel(axes, shared) for axes, count in counts.items() if count]
    return {"panels": panels, "shared": shared.items}


class _Shared:
    """Panels have many of their numbers and names in common. Each list is stored once, and known by its index."""

    def __init__(self) -> None:
        self.items: list[object] = []
        self._indices: dict[Hashable, int] = {}

    def texts(self, texts: Sequence[str]) -> int:
        return self._index(tuple(texts))

    def numbers(self, values: Float[np.ndarray, "points"]) -> int:
        """As 32 bits about their median, which keeps the digits of a field that hardly changes."""
        known = values[np.isfinite(values)]
        middle = float(np.median(known)) if len(known) else 0.0
        packed = base64.b64encode((values - middle).astype("<f4").tobytes()).decode()
        return self._index((middle, packed))

    def _index(self, item: Hashable) -> int:
        if item not in self._indices:
            self._indices[item] = len(self.items)
            self.items.append(item)
        return self._indices[item]


def _panel(axes: Axes, shared: _Shared) -> dict[str, Any]:
    layers = []
    for artist in sorted((*axes.patches, *axes.collections, *axes.lines), key=Artist.get_zorder):
        for points, layer in _layers(artist, axes):
            layers.append(layer | {"x": shared.numbers(points[:, 0]), "y": shared.numbers(points[:, 1])})
            if layer["kind"] == "marks" and (names := _NAMES.get(artist)):
                layers[-1] |= {"names": shared.texts(names.texts), "places": shared.texts(names.places)}
    return {
        "box": list(axes.get_position().extents),
        "x": axes.get_xlim(),
        "y": axes.get_ylim(),
        "labels": [" ".join(label.split()) for label in (axes.get_xlabel(), axes.get_ylabel())],
        "layers": layers,
    }


def _layers(artist: Artist, axes: Axes) -> Iterator[tuple[_Points, _Layer]]:
    """An artist as marks, lines and areas, in the coordinates of the data."""

    def joined(paths: Sequence[Path]) -> _Points:
        to_data = artist.get_transform() - axes.transData
        gap = np.full((1, 2), np.nan)
        return np.vstack([gap, *(part for path in paths for part in (to_data.transform(path.vertices), gap))])

    def colours(given: Any) -> list[str]:
        rgba = (255 * to_rgba_array(given, artist.get_alpha())).round().astype(np.uint8)
        return [f"#{each.tobytes().hex()}" for each in rgba]

    match artist:
        case Line2D():
            points, colour = np.asarray(artist.get_xydata()), colours(artist.get_color())
            if artist.get_linestyle() != "None" and artist.get_linewidth():
                dashed = artist.get_linestyle() != "-"
                yield joined([artist.get_path()]), {"kind": "line", "colours": colour, "dashed": dashed}
            if artist.get_marker() != "None":
                yield points, {"kind": "marks", "colours": colour, "size": _PIXELS * artist.get_markersize()}
        case PathCollection() if len(points := np.ma.filled(artist.get_offsets(), np.nan)):
            size = _PIXELS * float(np.sqrt(artist.get_sizes()[0]))
            yield points, {"kind": "marks", "colours": colours(artist.get_facecolor()), "size": size}
        case LineCollection():
            yield joined(artist.get_paths()), {"kind": "line", "colours": colours(artist.get_edgecolor())}
        case Collection() if not isinstance(artist, PathCollection):
            yield joined(artist.get_paths()), {"kind": "area", "colours": colours(artist.get_facecolor())}
        case Patch():
            yield joined([artist.get_path()]), {"kind": "area", "colours": colours(artist.get_facecolor())}
