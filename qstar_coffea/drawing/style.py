"""The look of every plot. It is applied around the drawing, never globally, and needs no pyplot."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

OBSERVABLES: dict[str, dict[str, Any]] = {
    "q_star": {"label": r"$q_*$", "color": "#c8102e", "linestyle": "-", "marker": "o"},
    "qT": {"label": r"$q_T = P_{hT}/z$", "color": "#1f5fbf", "linestyle": "--", "marker": "s"},
    "sin_phi_h_qT": {"label": r"$\sin\phi_h\, q_T$", "color": "#1a8a3c", "linestyle": ":", "marker": "^"},
}
"""Keywords for a curve of each observable, in the paper's colours."""

GREY = "#555555"
RED, BLUE = OBSERVABLES["q_star"]["color"], OBSERVABLES["qT"]["color"]

_COLOURS = (RED, BLUE, "#1a8a3c", "#e08a00", "#7b3fa0", "#00a0b0", "#8c564b", "#e060b0", "#222222")

_STYLE = Path(__file__).with_name("qstar.mplstyle")


def look(i: int) -> dict[str, Any]:
    """A colour and a marker for the i-th of several things."""
    return {"color": _COLOURS[i % len(_COLOURS)], "marker": "os^Dv<>"[i % 7]}


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's name; the page has it in full
        yield


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title)
    return figure


def log_scale(ax: Any, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, once its data are drawn, with ticks that read 0.01, 0.1, 1."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def plain(text: str) -> str:
    """Text that a label shows as it is, without reading formulas into it."""
    return text.replace("$", r"\$")


def save(figure: Figure, stem: Path) -> Path:
    """Write the figure as PNG and PDF, and return the PNG's path."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    png = stem.with_name(f"{stem.name}.png")
    figure.savefig(png, pil_kwargs={"compress_level": 3})
    figure.set_layout_engine("none")  # the layout is settled, and working it out is half of the time
    figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return png
