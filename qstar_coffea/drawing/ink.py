"""Lines, areas and text on a bare matplotlib figure, in inches from its lower left corner.

The report's plots use no `Axes`: with their ticks and layout they take several times as long, and a small run
would wait mostly for its pictures. Here all the lines of one style in a figure are a single artist.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.transforms import Affine2D

_POINT = 1 / 72
_ALONG = {"left": 0.0, "center": 0.5, "right": 1.0}


def _is_outlined(text: str) -> bool:
    """A number, or a formula. Users' text is never a formula, since `style.plain` has escaped its dollars."""
    return bool(re.search(r"^−?[\d.×⁻⁰¹²³⁴-⁹]+$|(?<!\\)\$", text))


@lru_cache(maxsize=1024)
def _outline(text: str) -> Path:
    """At a size of 1. As `Text`, a formula or a tick's number would be set again for each use and each format."""
    return TextPath((0, 0), text, size=1)


@lru_cache(maxsize=1024)
def _letter(character: str) -> float:
    return text_to_path.get_text_width_height_descent(f"|{character}|", FontProperties(size=1), False)[0]


def width_of(text: str, size: float) -> float:
    if _is_outlined(text):
        return float(np.asarray(_outline(text).vertices)[:, 0].max()) * size * _POINT
    return sum(_letter(character) - _letter("") for character in text) * size * _POINT


class Ink:
    def __init__(self) -> None:
        self._lines: dict[tuple[Any, ...], list[np.ndarray]] = {}
        self._artists: list[Any] = []
        self._outlines: list[Path] = []

    def line(self, x: Any, y: Any, **style: Any) -> None:
        """NaN breaks it."""
        points = np.append(np.column_stack([np.ravel(x), np.ravel(y)]), [[np.nan, np.nan]], axis=0)
        self._lines.setdefault(tuple(style.items()), []).append(points)

    def boxes(self, left: Any, right: Any, bottom: Any, top: Any, **style: Any) -> None:
        left, right, bottom, top = np.broadcast_arrays(*np.atleast_1d(left, right, bottom, top))
        corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)]).transpose(2, 0, 1)
        self._artists.append(PolyCollection(list(corners), linewidths=0, zorder=1, **style))

    def text(
        self, x: float, y: float, text: str, size: float, align: str = "center", turn: float = 0, **style: Any
    ) -> None:
        """One line, with its baseline through this point."""
        if not text:
            return
        if _is_outlined(text):
            start = -_ALONG[align] * width_of(text, size)
            place = Affine2D().scale(size * _POINT).translate(start, 0).rotate_deg(turn).translate(x, y)
            self._outlines.append(place.transform_path(_outline(text)))
        else:
            anchor: dict[str, Any] = {"ha": align, "rotation": turn, "rotation_mode": "anchor"}
            self._artists.append(Text(x, y, text, size=size, zorder=5, **anchor, **style))

    def figure(self, width: float, height: float) -> Figure:
        figure = Figure(figsize=(width, height))
        lines = [Line2D(*np.concatenate(parts).T, **dict(style)) for style, parts in self._lines.items()]
        outlines = PathPatch(
            Path.make_compound_path(*self._outlines), facecolor="black", linewidth=0, zorder=5
        )
        for artist in (*self._artists, *lines, outlines):
            artist.set_transform(figure.dpi_scale_trans)
            figure.add_artist(artist)
        return figure
