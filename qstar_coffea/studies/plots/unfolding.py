"""Unfolded spectra and their correlations."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from qstar_coffea.drawing.style import log_scale
from qstar_coffea.kinematics.species import name_of
from qstar_coffea.settings.variables import label_of
from qstar_coffea.studies.plots.measurement import File, drawing
from qstar_coffea.studies.unfolding import Corrected, Unfolded
from qstar_coffea.tallies.totals import Totals

MOST_CELLS = 8


def _cell_label(cell: dict[str, tuple[float, float]]) -> str:
    return ", ".join(
        f"{low:.3g} < {label_of(name).partition(' [')[0]} < {high:.3g}" for name, (low, high) in cell.items()
    )


def _spectra(ax: Any, found: Unfolded, quantity: Corrected, shown: np.ndarray, label: str) -> None:
    """Per unit of the observable, with statistical bars and systematic boxes."""
    widths = np.diff(found.edges)
    centres, parts = found.edges[:-1] + widths / 2, (quantity.value, quantity.error, quantity.systematic)
    for colour, i in zip(colormaps["tab10"].colors, shown, strict=False):  # type: ignore[attr-defined]
        value, error, systematic = (
            np.where(quantity.value[i] != 0, part[i] / widths, np.nan) for part in parts
        )
        name = _cell_label(found.cells[i])
        ax.errorbar(centres, value, error, widths / 2, fmt="o", ms=3.5, lw=1, color=colour, label=name)
        ax.bar(centres, 2 * systematic, widths, value - systematic, color=colour, alpha=0.25)
    values = (quantity.value[shown] / widths).ravel()
    ax.set(xlabel=label_of(found.observable), ylabel=label, xlim=found.edges[[0, -1]])
    if (
        len(positive := values[values > 0])
        and positive.max() > 30 * positive.min()
        and not (values < 0).any()
    ):
        ax.set_ylim(positive.min() / 3, 2 * positive.max())
        log_scale(ax, "y")
    else:
        ax.set_ylim(min(0, 1.1 * np.nanmin(values, initial=0)), 1.2 * positive.max(initial=0) or 1)


def draw_correlations(ax: Any, found: Unfolded, shown: np.ndarray) -> Any:
    """Of the pairs in these cells."""
    size = len(found.edges) - 1
    places = (shown[:, None] * size + np.arange(size)).ravel()
    matrix = found.pairs._among(places)
    errors = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.nan))
    edges = found.edges if len(shown) == 1 else np.arange(len(places) + 1) / size + 0.5
    colours = colormaps["RdBu_r"].with_extremes(bad="0.8")
    image = ax.pcolormesh(
        edges, edges, matrix / np.outer(errors, errors), cmap=colours, vmin=-1, vmax=1, rasterized=True
    )
    label = label_of(found.observable) if len(shown) == 1 else "cell, in the legend's order"
    ax.set(xlabel=label, ylabel=label, aspect="equal")
    if len(shown) > 1:
        ax.set(xticks=np.arange(len(shown)) + 1, yticks=np.arange(len(shown)) + 1)
        for border in edges[size:-1:size]:
            ax.axhline(border, color="0.6", lw=0.5)
            ax.axvline(border, color="0.6", lw=0.5)
    return image


def plot_unfolded(found: Unfolded, file: File, data: Totals | None = None) -> None:
    """Cross sections, multiplicities and correlations of the fullest cells, in a PNG, PDF or SVG file.

    With the `data` that was unfolded, the plot carries its beams and cuts.
    """
    totals = np.nansum(found.pairs.value, axis=1)
    shown = np.sort(np.argsort(-totals, kind="stable")[: np.clip(np.count_nonzero(totals), 1, MOST_CELLS)])
    symbol, _, unit = label_of(found.observable).partition(" [")
    symbol, per = symbol.replace(" = P_{hT}/z", ""), f"/{unit.removesuffix(']')}" * bool(unit)
    panels = [(found.pairs, f"d$N$/d{symbol}" + f" [1{per}]" * bool(per))]
    if sigma := found.sigma:
        panels = [(sigma, rf"d$\sigma$/d{symbol} [pb{per}]")]
    if found.multiplicity:
        panels.append((found.multiplicity, f"d$M$/d{symbol}" + f" [1{per}]" * bool(per)))
    title = f"{name_of(found.pdg)}, unfolded by {found._how}. Bars: statistical errors"
    title += "; boxes: systematic" * bool(found.pairs.shifts)
    title += f". The {len(shown)} fullest of {len(totals)} cells" * (len(shown) < len(totals))
    legend_rows = -(-len(shown) // len(panels)) * bool(found.cells[0])
    with drawing(file, 5.2 * len(panels) + 5.6, 5 + 0.3 * legend_rows, title, data) as figure:
        *axes, last = figure.subplots(1, len(panels) + 1)
        for ax, (quantity, label) in zip(axes, panels, strict=True):
            _spectra(ax, found, quantity, shown, label)
        figure.colorbar(draw_correlations(last, found, shown), label="correlation", shrink=0.85)
        if legend_rows:
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(panels))
