"""Plots of what each variation does to q* and to qT."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing.panel import Panel
from qstar_coffea.drawing.scale import Scale
from qstar_coffea.drawing.sheet import Heading, Sheet, shortened
from qstar_coffea.drawing.spectra import Curve, divided, label_of
from qstar_coffea.drawing.style import GREY, OBSERVABLES, look
from qstar_coffea.tallies.effects import effects
from qstar_coffea.tallies.figures import TMD_REGION
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.totals import Totals

_EFFECTS = {
    "shift": ("shift of the mean [MeV]", 1000),
    "spectrum_change": ("largest bin change [%]", 100),
}


def ratios(result: Totals, pdg: int) -> Figure | None:
    """The change of each bin of |q*| and of qT, on one scale."""
    if not result.variations:
        return None
    level = "reco" if result._total("pairs")["reco"] else "true"
    sheet = Sheet(Heading.of(result, [pdg], f"change of the {words.LEVELS[level]} spectra"))
    y, panels = Scale("varied / nominal − 1 [%]", include=[-0.1, 0.1]), []
    for name in "abs_q_star", "qT":
        curve = Curve.of(result, name, level, pdg)
        panels.append(panel := Panel(Scale.over(curve.edges, label_of(name)), y))
        panel.band(curve.edges, 0, 100 * divided(curve.error, curve.contents), GREY, 0.15)
        for i, (variation, contents) in enumerate(curve.varied.items()):
            style = {"color": look(i)["color"], "linestyle": ("-", "--", ":")[i // 9 % 3], "linewidth": 1.6}
            panel.steps(curve.edges, 100 * (divided(contents, curve.contents) - 1), **style)
            sheet.key(shortened(variation), **style)
    sheet.key("statistical error of the nominal", color=GREY, alpha=0.15)
    shown = [panel for panel in panels if panel.filled]
    return sheet.figure([shown], 4.5, 3.3, gap=0.35) if shown else None


def sizes(result: Totals, pdg: int) -> Figure | None:
    """A row for each variation: its effects on q* and qT, and the false asymmetry."""
    if not (result.variations and result._total("pairs")["reco"]):
        return None
    table, sheet = effects(result, pdg), Sheet(Heading.of(result, [pdg], "effect of each variation"))
    y, rows, panels = Scale(names=[shortened(name) for name in table["variation"]]), np.arange(len(table)), []
    styles: dict[str, Any] = {
        name: OBSERVABLES[name] | {"linestyle": "none", "markersize": 7} for name in ("q_star", "qT")
    }
    for effect, (label, factor) in _EFFECTS.items():
        panels.append(Panel(Scale(label, include=[-0.1, 0.1]), y, f"below {TMD_REGION:g} GeV"))
        for offset, (name, style) in zip((-0.13, 0.13), styles.items(), strict=True):
            panels[-1].points(factor * table[f"{name}_{effect}"], rows + offset, **style)
            sheet.key(**style)
    panels.append(Panel(Scale("false asymmetry [%]", include=[-0.01, 0.01]), y, "q* → −q*"))
    panels[-1].points(
        100 * table["false_asymmetry"],
        rows,
        100 * table["false_asymmetry_error"].to_numpy(),
        **styles["q_star"],
    )
    for panel in panels:
        panel.rule("x", 0)
    shown = [panel for panel in panels if panel.filled]
    return sheet.figure([shown], 2.8, max(1.5, 0.42 * len(table))) if shown else None
