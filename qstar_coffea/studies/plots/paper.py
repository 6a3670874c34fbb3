"""The figures of arXiv:2209.11211: resolution, sensitivity and bias."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qstar_coffea.drawing import resolution
from qstar_coffea.drawing.style import GREY, OBSERVABLES, new_figure, save, styled
from qstar_coffea.kinematics import species
from qstar_coffea.results import Result
from qstar_coffea.studies.bias import Strengths
from qstar_coffea.studies.estimate import Estimate
from qstar_coffea.theory import default_parameters, prior_std

_BIASES = {
    "delta_p_e": r"$\delta_{p_e}$",
    "delta_p_e_flat_phi": r"$\delta_{p_e}$, flat $\phi_h$",
    "delta_p_h": r"$\delta_{p_h}$",
    "slope_p_e": r"$\Delta\epsilon_{p_e}$",
    "slope_eta_e": r"$\Delta\epsilon_{\eta_e}$",
    "slope_p_h": r"$\Delta\epsilon_{p_h}$",
    "slope_eta_h": r"$\Delta\epsilon_{\eta_h}$",
}


def _points(name: str) -> dict[str, Any]:
    return OBSERVABLES[name] | {"linestyle": "none", "capsize": 4}


def sensitivity(posteriors: Mapping[str, Estimate]) -> Figure:
    """The prior and each posterior at the paper's point, as mean and standard deviation."""
    figure = new_figure(11, 3.4, r"Sensitivity at 10/fb: $x$ = 0.1, $z$ = 0.15, $Q$ = 20 GeV")
    mean, std = default_parameters(), prior_std()
    for i, ax in enumerate(figure.subplots(1, 3, sharey=True)):
        ax.axvspan(mean[i] - std[i], mean[i] + std[i], color=GREY, alpha=0.12, linewidth=0)
        ax.errorbar(mean[i], "prior", xerr=std[i], color=GREY, marker="D", capsize=4)
        for name, found in posteriors.items():
            label = OBSERVABLES[name]["label"]
            ax.errorbar(found.mean[i], label, xerr=found.std[i], **_points(name))
            gain = f"{std[i] / found.std[i]:.2g}× narrower"
            ax.annotate(
                gain, (found.mean[i], label), (0, 9), textcoords="offset points", ha="center", size=11
            )
        ax.set(xlabel=rf"$\omega_{i + 1}$ [GeV$^2$]", ylim=(len(posteriors) + 0.5, -0.5))
        ax.tick_params(axis="y", length=0)
    return figure


def bias(found: Strengths) -> Figure:
    """The momentum scales above and the efficiency slopes below, as their sizes differ tenfold."""
    title = "Bias strengths of {0}: $x$ = {x:.3g}, $z$ = {z:.3g}, $Q$ = {Q:.3g} GeV"
    figure = new_figure(11, 6.2, title.format(species.latex_of(found.settings["pdg"]), **found.settings))
    groups = [[key for key in _BIASES if key.startswith(kind)] for kind in ("delta", "slope")]
    grid = figure.subplots(2, 3, sharey="row", height_ratios=[len(keys) for keys in groups])
    for axes, keys in zip(grid, groups, strict=True):
        places = np.arange(len(keys))
        for i, ax in enumerate(axes):
            ax.axvline(0, color=GREY, linewidth=1)
            for offset, name in zip((-0.15, 0.15), found.value, strict=True):
                value, error = ([part[name][key][i] for key in keys] for part in (found.value, found.error))
                ax.errorbar(value, places + offset, xerr=error, **_points(name))
            ax.set_yticks(places, [_BIASES[key] for key in keys])
            ax.set_ylim(len(keys) - 0.5, -0.5)
            ax.tick_params(axis="y", length=0)
    for i, ax in enumerate(grid[-1], 1):
        ax.set_xlabel(rf"$\partial\omega_{i}/\partial B$ [GeV$^2$]")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def write_figures(
    folder: Path, result: Result, posteriors: Mapping[str, Estimate], biases: Strengths
) -> None:
    pdg = result.card.hadrons.pdg[0]
    with styled():
        for name, figure in {
            "resolution": resolution.main_region(result, pdg),
            "resolution_regions": resolution.six_regions(result, pdg),
            "sensitivity": sensitivity(posteriors),
            "bias": bias(biases),
        }.items():
            if figure is not None:
                save(figure, folder / name)
