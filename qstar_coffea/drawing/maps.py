"""Maps: coverage, efficiency and purity in x and Q², and response matrices."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.sheet import Heading, Sheet, colour_bar
from qstar_coffea.drawing.spectra import divided, label_of
from qstar_coffea.drawing.style import BLUE, GREY, RED
from qstar_coffea.histograms.plane import MIGRATION
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.totals import Totals

FEWEST_PAIRS = 5
"""A bin with fewer effective pairs shows no fraction."""
_PERFORMANCE = {"efficiency": (GREY, "o"), "purity": (RED, "s"), "stability": (BLUE, "^")}
_BAR = 0.18


def _plane(histogram: Any) -> tuple[Scale, Scale]:
    x, Q2 = (Scale(label_of(name), log=histogram.axes[name].edges[0] > 0) for name in ("x", "Q2"))
    return x, Q2


def coverage(result: Totals, pdg: int) -> Figure | None:
    level = "true" if result._total("pairs")["true"] else "reco"
    histogram = result._reduced("coverage", ("x", "Q2"), pdg, level=level)
    if not ((values := histogram.values()) > 0).any():
        return None
    colours = Scale(f"pairs per {result.luminosity:g}/fb" if result.luminosity else "pairs", log=True)
    panel = Panel(*_plane(histogram))
    panel.cells(
        histogram.axes[0].edges, histogram.axes[1].edges, np.where(values > 0, values, np.nan), colours
    )
    sheet = Sheet(Heading.of(result, [pdg], f"{words.LEVELS[level]} pairs"))
    return sheet.figure([[panel, colour_bar(colours)]], [5.0, _BAR], 3.9)


def fractions(result: Totals, pdg: int) -> dict[str, np.ndarray]:
    """Efficiency and purity by x and Q², as in `Result.performance`."""
    histogram = result._reduced(MIGRATION, ("count", "x", "Q2"), pdg)
    (true, reco, found, stayed), variances = histogram.values(), histogram.variances()
    return {
        name: np.where(whole**2 >= (FEWEST_PAIRS - 1e-6) * variance, divided(part, whole), np.nan)
        for name, part, whole, variance in (
            ("efficiency", found, true, variances[0]),
            ("purity", stayed, reco, variances[1]),
        )
    }


def efficiency_and_purity(result: Totals, pdg: int) -> Figure | None:
    if MIGRATION not in result._any or not all(result._total("pairs").values()):
        return None
    histogram, colours, panels = result._reduced(MIGRATION, ("x", "Q2"), pdg), Scale(limits=(0, 1)), []
    x, y = _plane(histogram)
    for name, values in fractions(result, pdg).items():
        panels.append(Panel(x, y, name))
        panels[-1].cells(histogram.axes[0].edges, histogram.axes[1].edges, values, colours)
    if not any(panel.filled for panel in panels):
        return None
    return Sheet(Heading.of(result, [pdg])).figure([[*panels, colour_bar(colours)]], [4.2, 4.2, _BAR], 3.5)


def response(result: Totals, pdg: int) -> Figure | None:
    """Each response matrix, with the efficiency, purity and stability of its bins."""
    sheet = Sheet(Heading.of(result, [pdg]))
    columns: list[tuple[Panel, Panel]] = []
    colours, fraction = Scale("share of the true bin", True, (1e-3, 1)), Scale("fraction", limits=(0, 1.08))
    for name in result.card.resolution.response:
        matrix = result.response(name, pdg=pdg)
        if not (matrix.values() > 0).any():
            continue
        edges, shares = (
            matrix.axes[0].edges,
            divided(matrix.values(), matrix.values(flow=True)[1:-1].sum(1)[:, None]),
        )
        x = Scale.over(edges, label_of(name))
        top, bottom = (
            Panel(x, Scale.over(edges, "" if columns else "reconstructed value")),
            Panel(x, fraction),
        )
        top.cells(edges, edges, np.where(shares > 0, shares, np.nan), colours)
        table = result.performance(name, pdg=pdg)
        for column, (color, marker) in _PERFORMANCE.items():
            style: dict[str, Any] = {"color": color, "marker": marker, "markersize": 4, "linestyle": "none"}
            bottom.points(x.within(edges), table[column], None, table[f"{column}_error"], **style)
            sheet.key(column, **style)
        columns.append((top, bottom))
    if not columns:
        return None
    rows = list(zip(*columns, (colour_bar(colours), None), strict=True))
    return sheet.figure(rows, [2.9] * len(columns) + [_BAR], [2.7, 1.9])
