"""A figure: a heading that says what it is of, a legend, and rows of panels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing.ink import Ink, width_of
from qstar_coffea.drawing.panel import LABEL_SIZE, Box, Panel
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.style import GREY, plain
from qstar_coffea.tallies.overview import run, words
from qstar_coffea.tallies.totals import Totals

_EDGE, _SMALL, _LONGEST_NAME = 0.15, 10, 64
_KEY = 0.45
"""The room for a legend's sample of a line."""


class Heading(NamedTuple):
    """All of it is plain text."""

    title: str
    details: Sequence[str] = ()
    simulation: bool = False

    @classmethod
    def of(cls, result: Totals, hadrons: Iterable[int], what: str = "") -> "Heading":
        """With the beams, the kind of tracks and the cuts, so that the plot can leave the report."""
        flows, (beams,) = result._total("cutflow"), result.by_beams()
        title = ", ".join(map(words.hadron, hadrons)) + f": {what}" * bool(what)
        beams_text = str(beams).replace("x", "×", 0 if beams.fixed_target else 1)
        tracks = run.tracks(result._total("reconstruction"))
        return cls(title, [beams_text, tracks, *(run.cuts(flows) or ["no cuts"])], "true" in flows)


def shortened(name: str) -> str:
    """A user's name as a label: on one line, never a formula, and without its middle if it is very long."""
    name, half = " ".join(name.split()), _LONGEST_NAME // 2
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")


def _flow(widths: Sequence[float], room: float) -> Iterator[tuple[int, float]]:
    """The line and the place in it of things that follow each other like words."""
    line, used = 0, 0.0
    for width in widths:
        if used and used + width > room:
            line, used = line + 1, 0.0
        yield line, used
        used += width


def in_rows(panels: Sequence[Any], columns: int = 3) -> list[list[Any]]:
    columns = 2 if len(panels) == 4 else min(columns, len(panels))
    filled = [*panels, *[None] * (-len(panels) % columns)]
    return [filled[i : i + columns] for i in range(0, len(filled), columns)]


def colour_bar(colours: Scale) -> Panel:
    """To stand in a narrow column. Make it after the maps."""
    values = np.concatenate([colours.include, *colours.seen])
    low, high = colours.limits or (values.min(), max(values.max(), 3 * values.min()))
    colours.limits = low, high
    panel = Panel(Scale(limits=(0, 1)), replace(colours, seen=[]))
    edges = (np.geomspace if colours.log else np.linspace)(low, high, 65)
    panel.cells(np.arange(2), edges, edges[None, 1:], colours)
    panel.labelled["x"] = False
    return panel


class Sheet:
    def __init__(self, heading: Heading) -> None:
        self.heading, self.ink = heading, Ink()
        self.labels = "", ""
        """Of the horizontal and the vertical axis, for all panels at once."""
        self._legend: dict[str, dict[str, Any]] = {}

    def key(self, label: str, **style: Any) -> None:
        """An entry of the legend. With an `alpha`, it is a band."""
        self._legend[label] = {name: value for name, value in style.items() if name != "label"}

    def _head(self, width: float, bottom: float) -> float:
        """Draw the legend and the heading above `bottom`, and return their top."""
        ink, heading, room = self.ink, self.heading, width - 2 * _EDGE
        places = list(_flow([_KEY + width_of(label, 12) + 0.25 for label in self._legend], room + 0.25))
        top = bottom + (0.27 * (places[-1][0] + 1) + 0.05 if places else 0)
        for (label, style), (line, x) in zip(self._legend.items(), places, strict=True):
            x, y = x + _EDGE, top - 0.27 * line - 0.14
            if "alpha" in style:
                ink.boxes(x, x + 0.36, y - 0.07, y + 0.07, facecolors=style["color"], alpha=style["alpha"])
            else:
                ink.line([x, x + 0.36], [y, y], **style | {"marker": "none"})
                ink.line([x + 0.18], [y], **style | {"linestyle": "none"})
            ink.text(x + _KEY, y - 0.06, label, 12, "left")
        lines: dict[int, list[str]] = {}
        details = [shortened(text) for text in heading.details]
        widths = [width_of(f"{text};  ", _SMALL) for text in details]
        for text, (line, _) in zip(details, _flow(widths, room), strict=True):
            lines.setdefault(line, []).append(text)
        for texts in reversed(lines.values()):
            ink.text(_EDGE, top + 0.07, ";  ".join(texts), _SMALL, "left", color=GREY)
            top += 0.19
        stamp = 1.3 * heading.simulation
        size = 14 * min(1, (room - stamp) / max(width_of(heading.title, 14), 1))
        ink.text(_EDGE, top + 0.12, "Simulation" * heading.simulation, 14, "left", weight="bold")
        ink.text(_EDGE + stamp, top + 0.12, plain(heading.title), size, "left")
        return top + 0.42

    def figure(
        self,
        rows: Sequence[Sequence[Panel | None]],
        widths: float | Sequence[float] = 3.3,
        heights: float | Sequence[float] = 2.8,
        gap: float = 0.25,
    ) -> Figure:
        """Sizes are of the frames, in inches. A panel that shares a scale with its neighbour leaves the labels to it."""
        columns = list(zip(*rows, strict=True))
        across, up = np.broadcast_to(widths, len(columns)), np.broadcast_to(heights, len(rows))
        for axis, lines in ("y", rows), ("x", [column[::-1] for column in columns]):
            for line in lines:
                for first, second in pairwise(panel for panel in line if panel):
                    second.labelled[axis] &= getattr(first, axis) is not getattr(second, axis)
        # Labels that have an empty place beside them, or below, need no room of their own.
        rooms = [
            max(
                (
                    panel.room_left(h)
                    for row, h in zip(rows, up, strict=True)
                    if (panel := row[i]) and (i == 0 or row[i - 1])
                ),
                default=0,
            )
            for i in range(len(columns))
        ]
        below, beside = (0.35 * bool(label) for label in self.labels)
        rights = _EDGE + beside - gap + np.cumsum(across + rooms + gap)
        y = _EDGE / 2 + below
        for row, lower, height in zip(rows[::-1], [rows[-1], *rows[:0:-1]], up[::-1], strict=True):
            y += max((p.room_below() for p, under in zip(row, lower, strict=True) if p and under), default=0)
            for panel, right, width, room in zip(row, rights, across, rooms, strict=True):
                if panel:
                    panel.draw(
                        self.ink, Box(right - width, y, width, height), max(room, panel.room_left(height))
                    )
            y += height + 0.14 + 0.24 * any(panel.title for panel in row if panel)
        self.ink.text((rights[-1] + 1) / 2, 0.17, self.labels[0], LABEL_SIZE)
        self.ink.text(0.35, (y + 0.6) / 2, self.labels[1], LABEL_SIZE, turn=90)
        width = max(
            rights[-1] + 0.25, 7.0, *(width_of(label, 12) + _KEY + 2 * _EDGE for label in self._legend)
        )
        return self.ink.figure(width, self._head(width, y))
