"""One frame of a figure, with its data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np

from qstar_coffea.drawing.ink import Ink, width_of
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.style import GREY

TICK_SIZE, LABEL_SIZE = 12, 14
_FRAME: dict[str, Any] = {"color": "black", "linewidth": 1.0, "zorder": 4, "solid_capstyle": "butt"}


class Box(NamedTuple):
    """In inches."""

    left: float
    bottom: float
    width: float
    height: float


def _strokes(*ends: Any) -> np.ndarray:
    """Coordinates of separate strokes from the first ends to the second."""
    start, stop = np.broadcast_arrays(*ends)
    return np.column_stack([start, stop, np.full(start.shape, np.nan)])


class Panel:
    """It notes what to draw, and draws once its scales have seen all the data. Styles are those of `Line2D`."""

    def __init__(self, x: Scale, y: Scale, title: str = "") -> None:
        self.x, self.y, self.title, self.filled = x, y, title, False
        self.labelled = {"x": True, "y": True}
        self.corner: tuple[str, ...] = ()
        """Lines that name the panel's bin."""
        self._marks: list[Callable[[Ink], None]] = []
        self._entries: list[tuple[str, Any]] = []
        self._box = Box(0, 0, 1, 1)

    def _at(self, axis: str, values: Any, clip: bool = True) -> np.ndarray:
        """In inches. What lies outside moves to the frame, or else becomes NaN."""
        share, box = (self.x if axis == "x" else self.y).share(values), self._box
        share = share.clip(0, 1) if clip else np.where(abs(share - 0.5) < 0.5001, share, np.nan)
        return box.left + box.width * share if axis == "x" else box.bottom + box.height * share

    def _see(self, x: Any, y: Any) -> None:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        good = np.isfinite(x + y)
        self.x.seen.append(x[good])
        self.y.seen.append(y[good])
        self.filled |= bool(good.any())

    def _line(self, x: Any, y: Any, clip: bool, style: dict[str, Any]) -> None:
        self._marks.append(lambda ink: ink.line(self._at("x", x, clip), self._at("y", y, clip), **style))

    def points(self, x: Any, y: Any, x_error: Any = None, y_error: Any = None, **style: Any) -> None:
        """Markers with error bars, joined if the style has a linestyle."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        self._see(x, y)
        bar = {"color": style["color"], "linewidth": min(style.get("linewidth", 1.2), 1.2)}
        if x_error is not None:
            self._line(_strokes(x - x_error, x + x_error), _strokes(y, y), True, bar)
            self._see([x if self.x.log else x - x_error, x + x_error], y)
        if y_error is not None:
            self._line(_strokes(x, x), _strokes(y - y_error, y + y_error), True, bar)
            self._see(x, [y if self.y.log else y - y_error, y + y_error])
        self._line(x, y, False, {"linestyle": "none", "marker": "o", "zorder": 3} | style)

    def steps(self, edges: Any, values: Any, **style: Any) -> None:
        x, y = np.repeat(edges, 2)[1:-1], np.repeat(np.asarray(values, float), 2)
        self._see(x, y)
        self._line(x, y, True, {"linewidth": 1.6} | style)

    def band(self, edges: Any, middle: Any, error: Any, color: Any, alpha: float = 0.25) -> None:
        low, high, edges = np.asarray(middle - error), np.asarray(middle + error), np.asarray(edges)
        good = np.isfinite(low + high)
        self._see(edges[:-1], [low, high])
        sides = ("x", edges[:-1]), ("x", edges[1:]), ("y", low), ("y", high)
        self._marks.append(
            lambda ink: ink.boxes(*(self._at(a, v[good]) for a, v in sides), facecolors=color, alpha=alpha)
        )

    def cells(self, x_edges: Any, y_edges: Any, values: np.ndarray, colours: Scale) -> None:
        """A map, whose cells with NaN stay blank."""
        i, j = np.nonzero(np.isfinite(values))
        colours.seen.append(values[i, j])
        sides = ("x", x_edges[i]), ("x", x_edges[i + 1]), ("y", y_edges[j]), ("y", y_edges[j + 1])
        self._see([x_edges[i], x_edges[i + 1]], [y_edges[j], y_edges[j + 1]])

        def draw(ink: Ink) -> None:
            faces = mpl.colormaps["viridis"](colours.share(values[i, j]).clip(0, 1))
            ink.boxes(*(self._at(*side) for side in sides), facecolors=faces, antialiaseds=False)

        self._marks.append(draw)

    def rule(self, axis: str, value: float, color: str = GREY, linewidth: float = 0.8) -> None:
        """A line across the panel, at this value of "x" or "y"."""
        (self.x if axis == "x" else self.y).seen.append(np.array([value]))

        def draw(ink: Ink) -> None:
            (left, bottom, width, height), at = self._box, self._at(axis, [value, value], False)
            ends = (at, [bottom, bottom + height]) if axis == "x" else ([left, left + width], at)
            ink.line(*ends, color=color, linewidth=linewidth, zorder=1.5, solid_capstyle="butt")

        self._marks.append(draw)

    def note(self, text: str) -> None:
        """In the middle, in place of data."""

        def draw(ink: Ink) -> None:
            left, bottom, width, height = self._box
            ink.text(left + width / 2, bottom + height / 2 + 0.05, text, 11, color=GREY)

        self._marks.append(draw)

    def entry(self, text: str, color: Any) -> None:
        """A line of a small legend, in the upper right corner."""
        self._entries.append((text, color))

    def _y_ticks(self, height: float) -> Any:
        return self.y.ticks(max(3, round(height / 0.5)))

    def room_left(self, height: float) -> float:
        """What the vertical axis's numbers and label need."""
        if not self.labelled["y"]:
            return 0.0
        numbers = max((width_of(text, TICK_SIZE) for text in self._y_ticks(height).labels), default=0)
        return 0.08 + numbers + 0.36 * bool(self.y.label)

    def room_below(self) -> float:
        return self.labelled["x"] * (0.27 + 0.32 * bool(self.x.label))

    def draw(self, ink: Ink, box: Box, room_left: float) -> None:
        self._box = left, bottom, width, height = box
        right, top = left + width, bottom + height
        for mark in self._marks:
            mark(ink)
        ink.line(
            [left, right, right, left, left, right], [bottom, bottom, top, top, bottom, bottom], **_FRAME
        )
        x, y = self.x.ticks(max(3, round(width / 0.65))), self._y_ticks(height)
        size = min(0.08, 0.045 * width) * (width > 0.3)
        for values, length in (x.major, size), (x.minor, size / 2):
            at = self._at("x", values)
            for start, stop in (bottom, bottom + length), (top, top - length):
                ink.line(_strokes(at, at), _strokes(start + 0 * at, stop), **_FRAME)
        for values, length in () if self.y.names else ((y.major, size or 0.05), (y.minor, size / 2)):
            at = self._at("y", values)
            for start, stop in (left, left + length), (right, right - length):
                ink.line(_strokes(start + 0 * at, stop), _strokes(at, at), **_FRAME)
        if self.y.names:
            at = self._at("y", y.major)
            ink.line(
                _strokes(left + 0 * at, right), _strokes(at, at), color="#dddddd", linewidth=0.8, zorder=0
            )
        if self.labelled["x"]:
            for at, text in zip(self._at("x", x.major), x.labels, strict=True):
                # In a tight grid, whose panels have no label of their own, those at the ends make way.
                half = 0 if self.x.label else 0.4 * width_of(text, TICK_SIZE)
                ink.text(min(max(at, left + half), right - half), bottom - 0.21, text, TICK_SIZE)
            ink.text(left + width / 2, bottom - 0.5, self.x.label, LABEL_SIZE)
        if self.labelled["y"]:
            for at, text in zip(self._at("y", y.major), y.labels, strict=True):
                ink.text(left - 0.06, np.clip(at - 0.06, bottom - 0.02, top - 0.1), text, TICK_SIZE, "right")
            ink.text(left - room_left + 0.22, bottom + height / 2, self.y.label, LABEL_SIZE, turn=90)
        for i, text in enumerate(self.corner):
            ink.text(right - 0.1, top - 0.2 - 0.15 * i, text, 9, "right")
        for i, (text, color) in enumerate(self._entries):
            baseline = top - 0.26 - 0.18 * i
            ink.line([right - 0.3, right - 0.15], [baseline + 0.05] * 2, color=color, linewidth=3)
            ink.text(right - 0.38, baseline, text, 10, "right")
        ink.text(left + width / 2, top + 0.09, self.title, 13)
