"""A prediction, alone or over a result's spectra with their ratio to it."""

from math import ceil
from typing import Any

import numpy as np

from qstar_coffea.drawing.style import GREY, OBSERVABLES, plain
from qstar_coffea.errors import UsageError
from qstar_coffea.kinematics.species import name_of
from qstar_coffea.settings.variables import label_of
from qstar_coffea.studies.plots.measurement import File, drawing
from qstar_coffea.studies.prediction import PredictedCell, Prediction
from qstar_coffea.studies.prediction.comparison import Measured
from qstar_coffea.tallies.totals import Totals

MOST_PANELS = 36
_SYMBOLS = {"abs_q_star": r"|q_*|", "qT": "q_T", "PhT": "P_{hT}"}


def plot_prediction(
    prediction: Prediction, file: File, measured: Measured | None = None, data: Totals | None = None
) -> None:
    """A panel for each cell that has pairs. Bins in which the theory cannot be trusted are hatched."""
    shown = [i for i, cell in enumerate(prediction.cells) if cell.sigma.any()]
    if not 0 < len(shown) <= MOST_PANELS:
        raise UsageError(
            f"a plot takes 1 to {MOST_PANELS} cells with pairs, not {len(shown)}; choose with --bin"
        )
    columns = len(shown) if len(shown) <= 3 else ceil(len(shown) ** 0.5)
    rows, height = ceil(len(shown) / columns), 4.8 if measured else 3.8
    title = f"{name_of(prediction.pdg)}: {prediction.theory}"
    with drawing(file, max(4.6 * columns, 8), height * rows + 1.2, title, data) as figure:
        grid = figure.add_gridspec(rows, columns)
        for place, i in enumerate(shown):
            panel = (
                grid[place].subgridspec(2, 1, height_ratios=(3, 1))
                if measured
                else grid[place].subgridspec(1, 1)
            )
            axes = panel.subplots(sharex=True, squeeze=False)[:, 0]
            _draw(
                axes,
                prediction.cells[i],
                prediction.observable,
                measured and (measured.sigma[i], measured.error[i]),
            )
        labels = {
            label: handle
            for ax in figure.axes
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        names = [measured.label if measured and label == "result" else label for label in labels]
        figure.legend(labels.values(), names, loc="outside lower center", ncols=4, fontsize=12)


def _draw(axes: Any, cell: PredictedCell, observable: str, measured: Any) -> None:
    edges, top = cell.edges, axes[0]
    widths, centres = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    colour = OBSERVABLES["q_star" if observable == "abs_q_star" else "qT"]["color"]
    band = {"color": colour, "alpha": 0.2, "lw": 0, "width": widths}
    top.stairs(cell.sigma / widths, edges, baseline=None, color=colour, lw=2, label="theory")
    if np.isfinite(cell.uncertainty).any():
        low = (cell.sigma - cell.uncertainty) / widths
        top.bar(centres, 2 * cell.uncertainty / widths, bottom=low, label="its uncertainty", **band)
    if measured:
        sigma, error = measured
        theory = np.where(cell.sigma > 0, cell.sigma, np.nan)
        top.errorbar(centres, sigma / widths, error / widths, fmt="ko", ms=4, lw=1, label="result")
        axes[1].errorbar(centres, sigma / theory, error / theory, fmt="ko", ms=4, lw=1)
        axes[1].bar(centres, 2 * cell.uncertainty / theory, bottom=1 - cell.uncertainty / theory, **band)
        axes[1].axhline(1, color=colour, lw=1)
        highest = np.max((sigma + error) / theory, where=cell.trusted, initial=1.8)
        axes[1].set(ylabel="ratio", ylim=(0, 1.1 * highest))
        axes[1].locator_params(axis="y", nbins=4)
    for ax in axes:
        hatch = {"fill": False, "hatch": "//", "edgecolor": "#bbbbbb", "lw": 0, "zorder": 0}
        if not cell.trusted.all():
            rows = ~cell.trusted
            ax.bar(
                centres[rows],
                1,
                widths[rows],
                transform=ax.get_xaxis_transform(),
                label="not trusted",
                **hatch,
            )
    highest = np.nanmax(
        [np.fmax(cell.sigma + cell.uncertainty, cell.sigma), *([sum(measured)] if measured else [])] / widths
    )
    top.set(ylabel=rf"d$\sigma$/d${_SYMBOLS[observable]}$ [pb/GeV]", xlim=edges[[0, -1]])
    top.set_ylim(min(0, 1.1 * np.min(cell.sigma / widths)), 1.2 * highest)
    top.set_title(plain(str(cell)), size=11)
    top.text(
        0.96, 0.95, f"tail: {cell.tail}", transform=top.transAxes, ha="right", va="top", size=11, color=GREY
    )
    axes[-1].set(xlabel=label_of(observable))
