"""The plot of the spin asymmetries."""

import math
import textwrap
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from qstar_coffea.drawing.sheet import Heading
from qstar_coffea.drawing.style import GREY, OBSERVABLES, log_scale, new_figure, plain
from qstar_coffea.settings import variables
from qstar_coffea.tallies.overview import words
from qstar_coffea.tallies.totals import Totals

_PANELS = {
    r"$q_*$: $S_T$": {"q_star_UT_cos": r"$\cos\phi_S$", "q_star_UT_sin": r"$\sin\phi_S$ (null test)"},
    r"$q_*$: $S_T\cos\phi_S$, split by $\epsilon$": {
        "q_star_sivers": "Sivers",
        "q_star_collins": "Collins + pretzelosity",
    },
    r"$q_*$: $\lambda_e S_T$": {
        "q_star_LT_sin": r"$\sin\phi_S$",
        "q_star_LT_cos": r"$\cos\phi_S$ (null test)",
    },
    r"$q_*$: $\lambda_e S_L$": {"q_star_LL": r"$A_{LL}$"},
    r"$q_*$: no nucleon spin": {"q_star_LU": r"$\lambda_e$", "q_star_UU": "unpolarised (null test)"},
    r"$\phi_h$: $S_T$": {
        "phi_h_sivers": "Sivers",
        "phi_h_collins": "Collins",
        "phi_h_pretzelosity": "pretzelosity",
    },
    r"$\phi_h$: other moments": {
        "phi_h_LL": r"$A_{LL}$",
        "phi_h_worm_gear_T": "worm-gear T",
        "phi_h_worm_gear_L": "worm-gear L",
        "phi_h_LU": r"$\lambda_e \sin\phi_h$",
    },
}
_MARKS = [{key: look[key] for key in ("color", "marker")} for look in OBSERVABLES.values()]
_MARKS.append({"color": GREY, "marker": "D"})


def _across(rows: pd.DataFrame, log: bool, share: float) -> pd.Series:
    """The place that lies this share of the way across each bin."""
    start, stop = rows["low"].fillna(0), rows["high"].fillna(1)
    return start * (stop / start) ** share if log else start + share * (stop - start)


def _panel(ax: Any, table: pd.DataFrame, labels: dict[str, str]) -> None:
    low, high, variable = table["low"].min(), table["high"].max(), table["variable"].iloc[0]
    log = low > 0 and high > 30 * low
    ax.use_sticky_edges = False
    for i, (name, label) in enumerate(labels.items()):
        rows, place = table[table["name"] == name], 0.5 + 0.14 * (i - (len(labels) - 1) / 2)
        across = partial(_across, rows, log)
        x = across(place)
        ax.errorbar(x, rows["value"], rows["error"], linestyle="", elinewidth=1.3, label=label, **_MARKS[i])
        if "systematic" in rows:
            left, right = (across(place + side) for side in (-0.055, 0.055))
            size, look = rows["systematic"], {"color": _MARKS[i]["color"], "alpha": 0.3, "linewidth": 0}
            ax.bar(left, 2 * size, right - left, rows["value"] - size, align="edge", **look)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if variable == "all":
        ax.set(xlim=(0, 1), xticks=[], xlabel="all pairs")
    else:
        ax.set(xlim=(low, high), xlabel=variables.label_of(variable))
    if log:
        log_scale(ax, "x")
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + (0.1 + 0.14 * len(labels)) * (top - bottom))
    ax.legend(loc="upper left", fontsize=11, labelspacing=0.25)
    if table["value"].isna().all():
        reason = textwrap.fill(plain(table["note"].iloc[0].partition(":")[0]), 30)
        ax.text(0.5, 0.5, reason, ha="center", color=GREY, transform=ax.transAxes)


def plot(table: pd.DataFrame, title: str = "") -> Figure:
    """A table of `studies.asymmetries.asymmetries`, with the sample's errors as bars, and systematic ones as boxes."""
    present = set(table["name"])
    panels = {
        heading: shown
        for heading, labels in _PANELS.items()
        if (shown := {name: label for name, label in labels.items() if name in present})
    }
    columns = max(1, min(len(panels), 2 if len(panels) == 4 else 3))
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(max(7.5, 4.6 * columns), 3.9 * rows + 0.3, title)
    for i, (heading, labels) in enumerate(panels.items()):
        ax = figure.add_subplot(
            rows, columns, i + 1, title=heading, ylabel="" if i % columns else "asymmetry"
        )
        _panel(ax, table[table["name"].isin(list(labels))], labels)
    return figure


def labelled(table: pd.DataFrame, result: Totals, cell: str = "") -> Figure:
    """The plot, with what it is of above it, and the cuts and the table's notes below."""
    what = f"{words.LEVELS[table.attrs['level']]} pairs" + f", {cell}" * bool(cell)
    heading = Heading.of(result, [table.attrs["pdg"]], what)
    figure = plot(table, plain("Simulation, " * heading.simulation + heading.title))
    errors = ["Bars are statistical errors, and boxes systematic ones."] * ("systematic" in table)
    notes = [";  ".join(heading.details), *errors, *table.attrs["notes"]]
    lines = (textwrap.fill(plain(note), int(12.5 * figure.get_figwidth())) for note in notes)
    figure.supxlabel("\n".join(lines), fontsize=10, color=GREY)
    return figure


def of_result(result: Totals, pdg: int) -> Figure | None:
    """The report's figure, against |q*|."""
    if not (result.card.spin.flips and any(result._total("pairs").values())):
        return None
    from qstar_coffea.tallies.asymmetries import asymmetries  # the theory loads only when it is needed

    table = asymmetries(result, pdg=pdg)
    return None if table["value"].isna().all() else labelled(table, result)
