"""Spectra in a grid of x and Q² panels, with a curve for each bin of z, and the species overlaid."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.scale import Scale, short
from qstar_coffea.drawing.sheet import Heading, Sheet
from qstar_coffea.drawing.spectra import Curve, density_label, label_of, per_pair, range_label, shades
from qstar_coffea.drawing.style import GREY
from qstar_coffea.histograms.plane import GRID
from qstar_coffea.histograms.reduction import reduced
from qstar_coffea.settings import variables
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.totals import Totals

_MOST = {"x": 10, "Q2": 8, "z": 8}
"""With more filled bins than these, neighbours are added up."""
_FEWEST_PAIRS = 5
_SPECIES: list[dict[str, Any]] = [
    {"marker": marker, "linestyle": line} | ({"markerfacecolor": "white"} if i % 2 else {})
    for i, (marker, line) in enumerate(zip("os^Dv<", ("-", "--", ":", "-.", "-", "--"), strict=True))
]


class Cells(NamedTuple):
    sums: np.ndarray
    """By species, x, Q², z, the observable, and value or variance."""
    edges: dict[str, np.ndarray]
    """Without a variable in which the result has no bins."""


def cells(result: Totals, variable: str, level: str) -> Cells | None:
    """From the first filled bin to the last, in as many bins as a figure can show."""
    name = variable
    # GRID is empty without a z, as for angles alone; the card's own bins may still serve.
    if (
        variable == "abs_q_star"
        and GRID in result._any
        and reduced(result._sums(GRID), ("z",), {}).variances().any()
    ):
        name = GRID
    axes = {axis.name: axis for axis in result._any[name].axes}
    keep = tuple(n for n in (*_MOST, variable) if n in axes)
    if not {"x", "Q2"} & set(keep):
        return None
    parts = [result._reduced(name, keep, pdg, level=level) for pdg in result.card.hadrons.pdg]
    sums = np.array([np.stack([part.values(), part.variances()], axis=-1) for part in parts])
    if not sums[..., 1].any():
        return None
    edges, pairs = {}, sums[..., 0].sum() ** 2 / sums[..., 1].sum()
    points = 10 if pairs > 1000 * np.count_nonzero(sums[..., 1].any(axis=-1)) ** 0.5 else 5
    for i, (n, most) in enumerate((_MOST | {variable: points}).items(), 1):
        if n not in keep:
            sums = np.expand_dims(sums, i)
            continue
        filled = np.unique(np.nonzero(sums[..., 1])[i]) if n in _MOST else np.arange(axes[n].size)
        first, stop = filled[0], filled[-1] + 1
        starts = np.arange(first, stop, math.ceil((stop - first) / most))
        sums, edges[n] = np.add.reduceat(sums, starts, axis=i), axes[n].edges[[*starts, stop]]
    return Cells(sums, edges)


def _span(edges: dict[str, np.ndarray], name: str, i: int, method: str) -> str:
    symbol = words.symbol(variables.by_method(name, method)).partition(" (")[0]
    if name not in edges:
        return f"all {symbol}"
    low, high = (short(float(f"{edge:.3g}"), 1e-4) for edge in edges[name][i : i + 2])
    return f"{low} < {symbol} < {high}"


def grid(result: Totals, variable: str) -> Figure | None:
    level, hadrons = "reco" if result._total("pairs")["reco"] else "true", result.card.hadrons.pdg
    if (found := cells(result, variable, level)) is None:
        return None
    sums, edges, method = found.sums, found.edges, result.card.selection.method
    what = f"{words.LEVELS[level]} {words.symbol(variable)} in bins of x and Q² [GeV²]"
    heading, precise = (
        Heading.of(result, hadrons, what),
        sums[..., 0] ** 2 > (_FEWEST_PAIRS - 1e-6) * sums[..., 1],
    )
    if sums[precise, 0].sum() > 0.7 * sums[..., 0].sum() > 0:  # a small sample keeps all its points
        sums = sums * precise[..., None]
        heading = heading._replace(details=[*heading.details, f"points of {_FEWEST_PAIRS} pairs or more"])
    sheet, colours = Sheet(heading), shades(sums.shape[3])
    x, ys = Scale.over(edges[variable], ""), [Scale(log=True) for _ in range(sums.shape[2])]
    rows: list[list[Panel | None]] = [[None] * sums.shape[1] for _ in range(sums.shape[2])]
    factor = per_pair(result)
    for i, j in np.argwhere(sums[..., 1].any(axis=(0, 3, 4))):
        rows[-1 - j][i] = panel = Panel(x, ys[j])
        panel.corner = _span(edges, "x", i, method), _span(edges, "Q2", j, method)
        for s, k in product(range(len(hadrons)), range(len(colours))):
            values, variances = sums[s, i, j, k].T
            curve = Curve(edges[variable], values * factor, variances * factor**2, {})
            style = _SPECIES[s % len(_SPECIES)] | {"color": colours[k], "markersize": 3, "linewidth": 0.9}
            curve.draw(panel, place=(s + 1) / (len(hadrons) + 1), **style)
    for y in ys:
        if len(seen := [value for values in y.seen for value in values if value > 0]):
            y.include = [2 * max(seen) * (max(seen) / min(seen)) ** 0.3]  # room for the bin's name
    for k, colour in enumerate(colours if "z" in edges else ()):
        sheet.key(range_label("z", *edges["z"][k : k + 2]), color=colour, linewidth=3)
    for s, pdg in enumerate(hadrons if len(hadrons) > 1 else ()):
        sheet.key(words.hadron(pdg), color=GREY, linewidth=1.2, **_SPECIES[s % len(_SPECIES)])
    sheet.labels = label_of(variable), density_label(variable, bool(result.luminosity))
    used = np.flatnonzero(sums[..., 1].any(axis=(0, 2, 3, 4)))
    rows = [row[used[0] : used[-1] + 1] for row in rows if any(row)]
    width, height = np.clip(8.5 / len(rows[0]), 1.8, 5), np.clip(6 / len(rows), 1.4, 3.5)
    return sheet.figure(rows, width, height, gap=0.14)
