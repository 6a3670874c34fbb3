"""A page that holds its own pictures, and the same pictures in plots/."""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from qstar_coffea.drawing import style
from qstar_coffea.io.progress import stage
from qstar_coffea.tallies.overview.tables import TextTable

_PIXELS_PER_INCH = 90


class Plot(NamedTuple):
    name: str
    """Of its files; never a user's text."""
    draw: Callable[[], Figure | None]
    caption: str


class Section(NamedTuple):
    """It is left out if it has neither a table nor a picture."""

    title: str
    tables: Iterable[TextTable] = ()
    plots: Sequence[Plot] = ()
    hint: str = ""
    folded: Iterable[TextTable] = ()
    """Long tables, which open on a click."""
    absent: str = ""
    """Why there is no picture, if there is none. With this, the section always stays."""


def suffix_of(pdg: int) -> str:
    return f"_{pdg}".replace("-", "minus")


def _picture(plot: Plot, folder: Path) -> dict[str, Any] | None:
    if (figure := plot.draw()) is None:
        return None
    png = base64.b64encode(style.save(figure, folder / plot.name).read_bytes()).decode()
    return plot._asdict() | {"png": png, "width": round(_PIXELS_PER_INCH * figure.get_figwidth())}


def write_page(folder: Path, sections: Sequence[Section], **fields: Any) -> Path:
    """Write report.html and plots/ into `folder`. A plot with nothing to show is left out."""
    (folder / "plots").mkdir(exist_ok=True)
    plots, pictures = [plot for section in sections for plot in section.plots], {}
    with stage("drawing", len(plots)) as report, style.styled():
        for done, plot in enumerate(plots, 1):
            pictures[plot.name] = _picture(plot, folder / "plots")
            report(done)
    shown = [
        section._asdict()
        | {
            "anchor": re.sub(r"\W+", "-", section.title.lower(), flags=re.ASCII).strip("-"),
            "tables": [table for table in section.tables if table.rows],
            "folded": [table for table in section.folded if table.rows],
            "pictures": [pictures[plot.name] for plot in section.plots if pictures[plot.name]],
        }
        for section in sections
    ]
    template = jinja2.Template(
        Path(__file__).with_suffix(".html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = folder / "report.html"
    page.write_text(
        template.render(sections=[s for s in shown if s["tables"] or s["pictures"] or s["absent"]], **fields),
        "utf-8",
    )
    return page
