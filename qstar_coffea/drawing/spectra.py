"""Plots of spectra, coverage and response."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import mplhep
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qstar_coffea.drawing.style import GREY, OBSERVABLES, log_scale, new_figure
from qstar_coffea.histograms.family import cell_axes
from qstar_coffea.settings import variables
from qstar_coffea.tallies.totals import Totals

_RED = OBSERVABLES["q_star"]["color"]
_PERFORMANCE = {"efficiency": (GREY, "o"), "purity": (_RED, "s"), "stability": ("#1f5fbf", "^")}
_MOST_CURVES = 8


def _y_label(result: Totals, variable: str) -> str:
    symbol, _, unit = variables.label_of(variable).partition(" [")
    symbol, unit = r"$q_T$" if variable == "qT" else symbol, unit.removesuffix("]")
    if result.luminosity is None:
        return f"pairs / {unit}" if unit else f"pairs per unit of {symbol}"
    symbol = f"({symbol})" if variable == "sin_phi_h_qT" else symbol
    return rf"d$\sigma$/d{symbol} [pb{'/' * bool(unit)}{unit}]"


def _draw(
    ax: Any, result: Totals, variable: str, level: str, pdg: int, bins: dict[str, float], **style: Any
) -> bool:
    table = result.spectrum(variable, level, pdg=pdg, **bins)
    if not table["pairs"].any():
        return False
    edges = np.array([*table["low"], table["high"].iloc[-1]])
    values, errors = table[["dsigma", "dsigma_error"]].to_numpy().T
    if result.luminosity is None:
        values, errors = table[["pairs", "pairs_error"]].to_numpy().T / np.diff(edges)
    marks = {"histtype": "errorbar", "yerr": errors, "markersize": 7} if level == "reco" else {"yerr": False}
    mplhep.histplot(values, edges, ax=ax, flow="none", **marks, **style)
    log = getattr(result.card.spectra[variable], "log", False)
    ax.set(xlabel=variables.label_of(variable), ylabel=_y_label(result, variable))
    ax.set(xscale="log" if log else "linear", xlim=(edges[0], edges[-1]))
    return True


def _panels(count: int, title: str) -> tuple[Figure, Sequence[Any]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(max(7.5, 4.6 * columns), 5 if count == 1 else 3.9 * rows + 0.3, title)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _leave_room(ax: Any, factor: float) -> None:
    ax.set_ylim(min(0, ax.dataLim.y0), factor * ax.dataLim.y1)


def spectra(result: Totals, pdg: int, title: str, names: Sequence[str] | None = None) -> Figure | None:
    """True and reconstructed spectra: of these variables, or of all the card's."""
    names = [
        n
        for n in names or result.card.spectra
        if any(result.counts(n, level, pdg=pdg).values().any() for level in variables.LEVELS)
    ]
    if not names:
        return None
    figure, axes = _panels(len(names), title)
    for ax, name in zip(axes, names, strict=True):
        _draw(ax, result, name, "true", pdg, {}, color=GREY, linewidth=1.6, label="true")
        _draw(ax, result, name, "reco", pdg, {}, color=_RED, label="reconstructed")
        _leave_room(ax, 1.15)
    axes[0].legend(loc="lower center")
    return figure


def q_star(result: Totals, pdg: int, title: str) -> Figure | None:
    return spectra(result, pdg, title, ["q_star"])


def binned(result: Totals, pdg: int, title: str) -> Figure | None:
    """The |q*| spectrum in the bins of each of the card's variables, summed over the others."""
    binning = cell_axes(result.card, but="abs_q_star")
    if not binning:
        return None
    figure, axes = _panels(len(binning), f"{title}: true (lines) and reconstructed (points)")
    drawn = False
    for ax, axis in zip(axes, binning, strict=True):
        shown = range(0, axis.size, math.ceil(axis.size / _MOST_CURVES))
        for i, color in zip(shown, mpl.colormaps["viridis"](np.linspace(0, 0.85, len(shown))), strict=True):
            label, bins = f"{axis.edges[i]:.3g} to {axis.edges[i + 1]:.3g}", {axis.name: axis.centers[i]}
            true = _draw(ax, result, "abs_q_star", "true", pdg, bins, color=color, label=label)
            drawn |= (
                _draw(ax, result, "abs_q_star", "reco", pdg, bins, color=color, label=None if true else label)
                or true
            )
        if ax.has_data():
            _leave_room(ax, 1.15)
            ax.legend(
                title=variables.label_of(variables.by_method(axis.name, result.card.selection.method)),
                loc="upper right",
            )
    return figure if drawn else None


def _map(ax: Any, histogram: Any, values: np.ndarray, label: str, norm: Any) -> None:
    filled = np.ma.masked_less_equal(values.T, 0)
    mesh = ax.pcolormesh(*(axis.edges for axis in histogram.axes), filled, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=histogram.axes[0].label, ylabel=histogram.axes[1].label)


def coverage(result: Totals, pdg: int, title: str) -> Figure | None:
    both = result.histogram("coverage")[{"pdg": result.card.hadrons.pdg.index(pdg)}]
    level = "true" if both[{"level": "true"}].values().any() else "reco"
    histogram = both[{"level": level}]
    if not (histogram.values() > 0).any():
        return None
    figure = new_figure(7.5, 5.5, f"{title}: {level} pairs")
    ax = figure.subplots()
    unit = f"pairs per {result.luminosity:g}/fb" if result.luminosity else "pairs"
    _map(ax, histogram, histogram.values(), unit, LogNorm())
    log_scale(ax, "x")
    log_scale(ax, "y")
    for limit, axis, filled in zip(
        ("xlim", "ylim"), histogram.axes, np.nonzero(histogram.values()), strict=True
    ):
        ax.set(**{limit: axis.edges[[max(filled.min() - 2, 0), min(filled.max() + 3, axis.size)]]})
    return figure


def response(result: Totals, pdg: int, title: str) -> Figure | None:
    """Each response matrix, with the efficiency, purity and stability of its bins."""
    matrices = {name: result.response(name, pdg=pdg) for name in result.card.resolution.response}
    matrices = {name: matrix for name, matrix in matrices.items() if (matrix.values() > 0).any()}
    if not matrices:
        return None
    figure = new_figure(max(7.5, 4.8 * len(matrices)), 7.8, title)
    grid = figure.subplots(2, len(matrices), squeeze=False)
    for (top, bottom), (name, matrix) in zip(grid.T, matrices.items(), strict=True):
        totals = matrix.project("true").values()[:, None]
        shares = matrix.values() / np.where(totals > 0, totals, np.inf)
        _map(top, matrix, shares, "fraction of the true bin", LogNorm(1e-3, 1))
        table = result.performance(name, pdg=pdg)
        for column, (color, marker) in _PERFORMANCE.items():
            look = {"fmt": marker, "color": color, "label": column, "markersize": 4, "elinewidth": 1}
            bottom.errorbar(
                (table["low"] + table["high"]) / 2, table[column], table[f"{column}_error"], **look
            )
        bottom.set(xlabel=variables.label_of(name), ylim=(0, 1.05))
    grid[1, 0].legend(loc="lower left")
    return figure
