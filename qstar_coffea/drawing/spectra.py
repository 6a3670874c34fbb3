"""Plots of spectra."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.sheet import Heading, Sheet, in_rows
from qstar_coffea.drawing.style import GREY, RED
from qstar_coffea.histograms.family import cell_axes
from qstar_coffea.settings import variables
from qstar_coffea.tallies.by_event import spectrum_variances
from qstar_coffea.tallies.normalisation import PB_PER_FB
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.systematics import total_error
from qstar_coffea.tallies.totals import Totals

_MOST_CURVES = 8


def divided(top: Any, bottom: Any) -> np.ndarray:
    """NaN where `bottom` is not positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def label_of(variable: str) -> str:
    label = variables.label_of(variable)
    unit = words.unit(variable).strip()
    return label if label != variable else words.symbol(variable) + f" [{unit}]" * bool(unit)


def density_label(variable: str, normalised: bool) -> str:
    symbol, _, unit = label_of(variable).partition(" [")
    symbol, unit = r"$q_T$" if variable == "qT" else symbol, unit.removesuffix("]")
    if not normalised:
        return f"pairs / {unit}" if unit else f"pairs per unit of {symbol}"
    symbol = f"({symbol})" if variable == "sin_phi_h_qT" else symbol
    return f"dσ/d{symbol} [pb{'/' * bool(unit)}{unit}]"


def per_pair(result: Totals) -> float:
    """The factor from the histograms to pb, or 1 if there is none."""
    return 1 / (result.luminosity * PB_PER_FB) if result.luminosity else 1.0


def shades(count: int) -> list[Any]:
    """Colours for bins in rising order."""
    return [tuple(colour) for colour in mpl.colormaps["viridis"](np.linspace(0, 0.88, count))]


def range_label(name: str, low: float, high: float) -> str:
    return f"{float(f'{low:.3g}'):g} < {words.symbol(name)} < {float(f'{high:.3g}'):g}{words.unit(name)}"


class Curve(NamedTuple):
    """A spectrum's bin contents: in pb, in sums of weights, or as shares of all selected pairs."""

    edges: np.ndarray
    contents: np.ndarray
    variances: np.ndarray
    varied: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, result: Totals, variable: str, level: str, pdg: int, shape: bool = False, **bins: Any
    ) -> "Curve":
        def contents(variation: str | None) -> tuple[Any, float]:
            counts = result.counts(variable, level, pdg=pdg, variation=variation, **bins)
            return counts, float(divided(1, counts.sum(flow=True).value)) if shape else per_pair(result)

        (counts, factor), varied = contents(None), {name: contents(name) for name in result.variations}
        others = {name: own.values() * scale for name, (own, scale) in varied.items()}
        by_event = spectrum_variances(result, variable, level, pdg, **bins)
        variances = counts.variances() if by_event is None else by_event
        return cls(counts.axes[0].edges, counts.values() * factor, variances * factor**2, others)

    @property
    def filled(self) -> bool:
        return bool((self.variances > 0).any())

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variances)

    @property
    def systematic(self) -> np.ndarray:
        shifts = {name: other - self.contents for name, other in self.varied.items()}
        return total_error(shifts) + 0 * self.contents

    def merged(self, edges: np.ndarray) -> "Curve":
        """In wider bins, whose edges are among its own."""
        places = abs(self.edges[:, None] - edges).argmin(axis=0)

        def add(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values[: places[-1]], places[:-1])

        return Curve(
            edges, add(self.contents), add(self.variances), {n: add(v) for n, v in self.varied.items()}
        )

    def draw(self, panel: Panel, over: Any = None, place: float = 0.5, **style: Any) -> None:
        """Divided by `over`, by default the bins' widths: as points if the style has a marker, and else as steps."""
        over = np.diff(self.edges) if over is None else over
        values = divided(self.contents, over)
        if self.varied and "marker" in style:
            panel.band(self.edges, values, divided(self.systematic, over), style["color"])
        if "marker" in style:
            values = np.where(self.variances > 0, values, np.nan)
            panel.points(panel.x.within(self.edges, place), values, None, divided(self.error, over), **style)
        else:
            panel.steps(self.edges, values, **style)


def _panel(result: Totals, variable: str, edges: np.ndarray) -> Panel:
    y = Scale(density_label(variable, bool(result.luminosity)), include=[0])
    return Panel(Scale.over(edges, label_of(variable)), y)


def _levels(result: Totals, variable: str, pdg: int, **bins: Any) -> dict[str, Curve]:
    curves = {level: Curve.of(result, variable, level, pdg, **bins) for level in variables.LEVELS}
    return {level: curve for level, curve in curves.items() if curve.filled}


def spectra(result: Totals, pdg: int, names: Sequence[str] | None = None) -> Figure | None:
    """True and reconstructed spectra. With variations, a strip below each shows both errors, relative."""
    sheet, stacks = Sheet(Heading.of(result, [pdg])), []
    for name in names or result.card.spectra:
        if not (curves := _levels(result, name, pdg)):
            continue
        *_, (last, measured) = curves.items()
        panel = _panel(result, name, measured.edges)
        for level, curve in curves.items():
            style: dict[str, Any] = {"color": GREY, "linewidth": 1.6}
            if level == last:
                style = {"color": RED, "marker": "o", "markersize": 4.5, "linestyle": "none"}
            curve.draw(panel, **style)
            sheet.key(words.LEVELS[level] + ", with statistical error" * (level == last), **style)
        stacks.append([panel])
        if measured.varied:
            sheet.key("systematic error", color=RED, alpha=0.25)
            stacks[-1].append(strip := Panel(panel.x, Scale("1 ± error", include=[0.99, 1.01])))
            measured.draw(strip, measured.contents, color=RED, marker="o", markersize=2.5)
    if not stacks:
        return None
    return stacked(sheet, stacks, 0.95)


def stacked(sheet: Sheet, stacks: Sequence[Sequence[Panel]], strip: float) -> Figure:
    """Of panels that may each have a strip of this height below them."""
    depth, (width, height) = len(stacks[0]), (6.0, 3.9) if len(stacks) == 1 else (3.0, 2.4)
    rows = [[stack and stack[i] for stack in row] for row in in_rows(stacks) for i in range(depth)]
    return sheet.figure(rows, width, [height, strip][:depth] * (len(rows) // depth))


def q_star(result: Totals, pdg: int) -> Figure | None:
    return spectra(result, pdg, ["q_star"])


def binned(result: Totals, pdg: int) -> Figure | None:
    """The |q*| spectrum in the bins of each of the card's variables, summed over the others."""
    sheet, panels = Sheet(Heading.of(result, [pdg], "true as lines, reconstructed as points")), []
    for axis in cell_axes(result.card, but="abs_q_star"):
        name = variables.by_method(axis.name, result.card.selection.method)
        totals = result._reduced("abs_q_star", (axis.name, "abs_q_star"), pdg).variances()
        if not len(filled := np.flatnonzero(totals.any(axis=1))):
            continue
        shown = filled[:: math.ceil(len(filled) / _MOST_CURVES)]
        panel = _panel(result, "abs_q_star", result.counts("abs_q_star").axes[0].edges)
        for i, colour in zip(shown, shades(len(shown)), strict=True):
            for level, curve in _levels(result, "abs_q_star", pdg, **{axis.name: axis.centers[i]}).items():
                marks = {"marker": "o", "markersize": 4} if level == "reco" else {"linewidth": 1.3}
                curve.draw(panel, color=colour, **marks)
            panel.entry(range_label(name, *axis.edges[i : i + 2]), colour)
        panels.append(panel)
    return (
        sheet.figure(in_rows(panels), *((6.0, 3.9) if len(panels) == 1 else (3.5, 3.2))) if panels else None
    )
