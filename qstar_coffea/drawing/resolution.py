"""Plots of resolutions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qstar_coffea.drawing.style import GREY, OBSERVABLES, log_scale, new_figure
from qstar_coffea.settings import variables
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.totals import Totals

_Y_LABELS = {"relative": r"$\sigma_\mathcal{O}\,/\,|\mathcal{O}|$", "absolute": r"$\sigma_\mathcal{O}$ [GeV]"}
_HOLLOW: dict[str, Any] = {"markerfacecolor": "white", "linestyle": "none"}
_FEWEST_DRAWN = 25
_X_LABEL = r"true $|\mathcal{O}|$ [GeV]"


def _drawable(table: pd.DataFrame) -> pd.DataFrame:
    bounded = (table["low"] > 0) & np.isfinite(table["high"])
    return table[(table["entries"] >= _FEWEST_DRAWN) & (table["rms"] > 1e-9) & bounded]


def _curves(ax: Any, result: Totals, pdg: int, kind: str, electron: str, hadron: str) -> bool:
    """Draw the three observables' curves, and say whether there was any."""
    drawn = False
    for name, style in OBSERVABLES.items():
        table = _drawable(result.resolution(name, kind, electron=electron, hadron=hadron, pdg=pdg))
        if len(table):
            centres = (table["low"] + table["high"]) / 2
            ax.errorbar(centres, table["rms"], table["rms_error"], **style)
            hollow = style | _HOLLOW | {"label": None, "elinewidth": 1, "alpha": 0.75}
            ax.errorbar(centres, table["width68"], table["width68_error"], **hollow)
            drawn = True
    if drawn:
        ax.set_xlim(0, result.card.resolution.edges[-1])
        log_scale(ax, "y")
    else:
        ax.text(0.5, 0.5, "too few pairs", color=GREY, ha="center", transform=ax.transAxes)
    return drawn


def _legend(figure: Figure) -> None:
    dot: dict[str, Any] = {"color": GREY, "marker": "o"}
    widths = Line2D([], [], label="rms", **dot), Line2D([], [], label="central 68% width", **dot | _HOLLOW)
    handles = [*(Line2D([], [], **style) for style in OBSERVABLES.values()), *widths]
    figure.legend(handles=handles, loc="outside lower center", ncols=5)


def main_region(result: Totals, pdg: int, title: str) -> Figure | None:
    """The paper's figure, for the region with the most pairs, and its absolute twin."""
    shares = result._reduced("regions", ("electron", "hadron"), pdg, level="true").values()
    electron, hadron = (variables.REGIONS[i] for i in np.unravel_index(np.argmax(shares), shares.shape))
    figure = new_figure(11, 5, f"{title}: {electron} electron, {hadron} hadron")
    drawn = False
    for ax, kind in zip(figure.subplots(1, 2), _Y_LABELS, strict=True):
        drawn |= _curves(ax, result, pdg, kind, electron, hadron)
        ax.set(xlabel=_X_LABEL, ylabel=_Y_LABELS[kind])
    _legend(figure)
    return figure if drawn else None


def six_regions(result: Totals, pdg: int, title: str) -> Figure | None:
    figure = new_figure(11, 11, title)
    grid, drawn = figure.subplots(3, 2, sharex=True, sharey=True), False
    for row, hadron in zip(grid, reversed(variables.REGIONS), strict=True):
        for ax, electron in zip(row, variables.REGIONS, strict=False):
            drawn |= _curves(ax, result, pdg, "relative", electron, hadron)
            ax.set(
                title=f"{electron} electron, {hadron} hadron", xlabel=_X_LABEL, ylabel=_Y_LABELS["relative"]
            )
            ax.label_outer()
    _legend(figure)
    return figure if drawn else None


def _bars(ax: Any, result: Totals, pdg: int, variable: str, color: str) -> bool:
    table = result.compare(variable, pdg=pdg, below=TMD_REGION)
    if variable in variables.BY_PHOTON:
        table = table[table["method"] != "angular"]  # that is q* again
    labels = [variables.methods_for(variable)[method] for method in table["method"]]
    if not (table["width68"] > 0).any():
        return False
    ax.errorbar(table["width68"], labels, xerr=table["width68_error"], fmt="o", color=color, markersize=8)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(axis="y", color="#dddddd")
    ax.tick_params(axis="y", length=0)
    return True


def rivals(result: Totals, pdg: int, title: str) -> Figure | None:
    """q* against qT and sin φ_h qT by every method, on the same pairs."""
    q_star = result.compare("q_star", pdg=pdg, below=TMD_REGION).iloc[0]["width68"]
    if not q_star > 0:
        return None
    figure = new_figure(11, 5.5, f"{title}: true $q_T$ below {TMD_REGION:g} GeV")
    for ax, name in zip(figure.subplots(1, 2, sharex=True, sharey=True), ("qT", "sin_phi_h_qT"), strict=True):
        _bars(ax, result, pdg, name, OBSERVABLES[name]["color"])
        red = OBSERVABLES["q_star"]["color"]
        ax.axvline(q_star, color=red)
        ax.text(q_star, 0.96, r" $q_*$", transform=ax.get_xaxis_transform(), va="top", size=16, color=red)
        ax.set(title=OBSERVABLES[name]["label"], xlabel="central 68% width [GeV]")
        ax.margins(x=0.12)
        log_scale(ax, "x")
    return figure


def invariants(result: Totals, pdg: int, title: str) -> Figure | None:
    """x, y, Q² and z by every method, on the same pairs."""
    figure = new_figure(11, 4, f"{title}: true $q_T$ below {TMD_REGION:g} GeV")
    drawn = False
    for ax, name in zip(
        figure.subplots(1, 4, sharex=True, sharey=True), variables.COMPARED_RELATIVE, strict=True
    ):
        drawn |= _bars(ax, result, pdg, name, OBSERVABLES["qT"]["color"])
        ax.set_title(variables.label_of(name).partition(" [")[0])
    figure.axes[0].set_xlim(0, 1.05 * figure.axes[0].get_xlim()[1])
    figure.supxlabel("central 68% width of (reco − true)/true", size=14)
    return figure if drawn else None
