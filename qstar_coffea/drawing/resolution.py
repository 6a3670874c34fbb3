"""Plots of resolutions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.sheet import Heading, Sheet
from qstar_coffea.drawing.style import BLUE, GREY, OBSERVABLES, RED
from qstar_coffea.settings import variables
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.totals import Totals

_Y_LABELS = {"relative": "resolution / true size", "absolute": "resolution [GeV]"}
_HOLLOW: dict[str, Any] = {"markerfacecolor": "white", "linestyle": "none"}
_FEWEST_DRAWN = 25
_BELOW = f"true qT below {TMD_REGION:g} GeV"


def add_widths(panel: Panel, table: pd.DataFrame, width: str, **style: Any) -> None:
    """Draw a column of a resolution table, in the bins that have enough pairs."""
    bounded = (table["low"] > 0) & np.isfinite(table["high"])
    table = table[(table["entries"] >= _FEWEST_DRAWN) & (table[width] > 1e-9) & bounded]
    centres, errors = (table["low"] + table["high"]) / 2, table[f"{width}_error"].to_numpy()
    panel.points(centres, table[width], None, errors, **style)


def _true_size(result: Totals) -> Scale:
    return Scale("true size of the observable [GeV]", limits=(0, result.card.resolution.edges[-1]))


def _curves(panel: Panel, result: Totals, pdg: int, kind: str, electron: str, hadron: str) -> Panel:
    pairs = result._reduced("regions", ("electron", "hadron"), pdg, level="true")[electron, hadron]
    for name, style in OBSERVABLES.items() if pairs.value**2 > _FEWEST_DRAWN * pairs.variance else ():
        table = result.resolution(name, kind, electron=electron, hadron=hadron, pdg=pdg)
        add_widths(panel, table, "rms", **style)
        add_widths(panel, table, "width68", **style | _HOLLOW)
    if not panel.filled:
        panel.note("too few pairs")
    return panel


def _figure(heading: Heading, rows: list[list[Panel]], height: float) -> Figure | None:
    if not any(panel.filled for row in rows for panel in row):
        return None
    sheet, dot = Sheet(heading), {"color": GREY, "marker": "o"}
    for style in (
        *OBSERVABLES.values(),
        dot | {"label": "rms"},
        dot | _HOLLOW | {"label": "central 68% width"},
    ):
        sheet.key(**style)
    return sheet.figure(rows, 4.4, height, gap=0.35)


def _pairs_by_region(result: Totals, pdg: int) -> Any:
    return result._reduced("regions", ("electron", "hadron"), pdg, level="true").values()


def main_region(result: Totals, pdg: int) -> Figure | None:
    """The paper's figure, for the region with the most pairs, and its absolute twin."""
    shares, x = _pairs_by_region(result, pdg), _true_size(result)
    electron, hadron = (variables.REGIONS[i] for i in np.unravel_index(np.argmax(shares), shares.shape))
    panels = [
        _curves(Panel(x, Scale(label, log=True)), result, pdg, kind, electron, hadron)
        for kind, label in _Y_LABELS.items()
    ]
    return _figure(Heading.of(result, [pdg], f"{electron} electron, {hadron} hadron"), [panels], 3.6)


def six_regions(result: Totals, pdg: int) -> Figure | None:
    x, y = _true_size(result), Scale(_Y_LABELS["relative"], log=True)
    rows = [
        [
            _curves(Panel(x, y, f"{e} electron, {h} hadron"), result, pdg, "relative", e, h)
            for e in variables.REGIONS[:2]
        ]
        for h in reversed(variables.REGIONS)
    ]
    return _figure(Heading.of(result, [pdg]), rows, 2.4)


def _by_method(result: Totals, pdg: int, names: tuple[str, ...], x: Scale, color: str) -> list[Panel]:
    methods = variables.methods_for(names[0]).copy()
    if names[0] in variables.BY_PHOTON:
        del methods["angular"]  # that is q* again
    y, panels = Scale(names=list(methods.values())), []
    for name in names:
        table = result.compare(name, pdg=pdg, below=TMD_REGION).set_index("method").loc[list(methods)]
        widths, errors = table["width68"].where(table["width68"] > 0), table["width68_error"].to_numpy()
        panels.append(Panel(x, y, OBSERVABLES[name]["label"] if name in OBSERVABLES else words.symbol(name)))
        panels[-1].points(widths, range(len(methods)), errors, color=color, markersize=7)
    return panels


def rivals(result: Totals, pdg: int) -> Figure | None:
    """q* against qT and sin φ_h qT by every method, on the same pairs."""
    q_star = result.compare("q_star", pdg=pdg, below=TMD_REGION).iloc[0]["width68"]
    if not q_star > 0:
        return None
    x = Scale("central 68% width [GeV]", log=True)
    panels, sheet = (
        _by_method(result, pdg, ("qT", "sin_phi_h_qT"), x, BLUE),
        Sheet(Heading.of(result, [pdg], _BELOW)),
    )
    for panel in panels:
        panel.rule("x", q_star, RED, 2)
    sheet.key(OBSERVABLES["q_star"]["label"], color=RED)
    sheet.key("by each method, on the same pairs", color=BLUE, marker="o", linestyle="none")
    return sheet.figure([panels], 3.5, 3.5)


def invariants(result: Totals, pdg: int) -> Figure | None:
    """x, y, Q² and z by every method, on the same pairs."""
    panels = _by_method(result, pdg, variables.COMPARED_RELATIVE, Scale(log=True), BLUE)
    if not any(panel.filled for panel in panels):
        return None
    sheet = Sheet(Heading.of(result, [pdg], _BELOW))
    sheet.labels = "central 68% width of (reconstructed − true)/true", ""
    return sheet.figure([panels], 2.05, 2.3)
